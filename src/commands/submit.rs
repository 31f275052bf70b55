//! `metaseal submit`, for members' pipelines.

use std::io::Read;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use reqwest::{Client, RequestBuilder, header};
use serde_json::Value;
use url::{Host, Url};

use crate::cli::Submit;
use crate::report::{self, assessment};
use crate::{Verdict, inputs};

/// More than any registry takes as one entity.
const MOST_BYTES: u64 = 256 << 20;

pub fn run(submit: &Submit) -> anyhow::Result<Verdict> {
    let token = match &submit.token_file {
        Some(file) => std::fs::read_to_string(file).with_context(|| format!("cannot read {}", file.display()))?,
        None => std::env::var("METASEAL_TOKEN")
            .ok()
            .context("put an API token in METASEAL_TOKEN, or name its file with --token-file")?,
    };
    let mut xml = Vec::new();
    inputs::reader(&submit.file)?.take(MOST_BYTES).read_to_end(&mut xml)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (status, answer) = runtime.block_on(send(submit, token.trim(), xml))?;

    let detail = answer["detail"].as_str().unwrap_or_default();
    let (verdict, summary) = match (status, answer["outcome"].as_str(), &answer["submission"]["id"]) {
        (200, Some("unchanged"), _) => {
            (Verdict::Passed, "unchanged: it says the same as the approved revision".to_owned())
        }
        (200, Some(outcome), _) => (Verdict::Passed, format!("nothing was submitted; it would be {outcome}")),
        (201, Some("approved"), id) => {
            (Verdict::Passed, format!("submission {id} needs no review, and is being published"))
        }
        (201, _, id) => (Verdict::Passed, format!("submission {id} waits for review")),
        (422, ..) => (Verdict::Failed, "refused: it does not pass the admission policy".to_owned()),
        (400 | 409 | 413, ..) => (Verdict::Failed, format!("refused: {detail}")),
        _ => bail!("the server answered {status}: {}", detail.escape_debug()),
    };
    match submit.json {
        true => report::result_line(format_args!("{answer:#}"))?,
        false => report::lines(assessment::lines(&answer).into_iter().chain([summary]))?,
    }
    Ok(verdict)
}

async fn send(submit: &Submit, token: &str, xml: Vec<u8>) -> anyhow::Result<(u16, Value)> {
    let is_local = match submit.server.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    };
    ensure!(
        submit.server.scheme() == "https" || is_local,
        "--server must be an https URL, since the token is a secret"
    );
    let client = Client::builder().redirect(reqwest::redirect::Policy::none()).timeout(Duration::from_secs(120));
    let client = if is_local { client.no_proxy() } else { client }.build()?;
    let route = |path: &str| Url::parse(&format!("{}/api/v1/{path}", submit.server.as_str().trim_end_matches('/')));

    let mut query = vec![("dry_run", submit.dry_run.to_string())];
    query.extend(submit.note.clone().map(|note| ("note", note)));
    if let Some(name) = &submit.org {
        let url =
            Url::parse_with_params(route("organisations")?.as_str(), [("q", name.as_str()), ("per_page", "200")])?;
        let (status, found) = ask(client.get(url), token).await?;
        let Some(list) = found["items"].as_array() else { return Ok((status, found)) };
        let own = list.iter().find(|organisation| organisation["name"] == **name);
        query.push((
            "organisation",
            own.with_context(|| format!("you administer no organisation called `{name}`"))?["id"].to_string(),
        ));
    }
    let request = client.post(Url::parse_with_params(route("submissions")?.as_str(), query)?);
    ask(request.header(header::CONTENT_TYPE, "application/samlmetadata+xml").body(xml), token).await
}

async fn ask(request: RequestBuilder, token: &str) -> anyhow::Result<(u16, Value)> {
    let response = request.bearer_auth(token).send().await.context("the server cannot be reached")?;
    let status = response.status();
    let answer = serde_json::from_slice(&response.bytes().await?).ok();
    Ok((
        status.as_u16(),
        answer.with_context(|| format!("the server answered {status} without JSON; is it a metaseal registry?"))?,
    ))
}
