//! Defines the laboratory's pages for members: captures, an entity's tests, and its conformance report.

use metaseal_lab::Declaration;
use metaseal_lab::run::Departure;
use metaseal_registry::entities::EntityKey;
use metaseal_registry::laboratory::{ReportOptions, Step, TraceOptions};
use metaseal_registry::{Actor, Registry, Result, Text, TokenScope, text};
use serde_json::json;

use super::{done, show};
use crate::page::{Outcome, Page, download};
use crate::request::PageRequest;

pub fn pages() -> Vec<Page> {
    vec![trace_page(), tests_page(), report_page(), report_file()]
}

fn trace_page() -> Page {
    Page::new("/trace", "laboratory/trace.html", async |registry, actor, _| {
        let may_keep = actor.authorized_organisations(TokenScope::Write).is_ok();
        show!(policies: registry.laboratory_policies(actor).await?, may_keep: may_keep)
    })
    .action("file", async |registry, actor, request| {
        let options = TraceOptions { policy: request.optional("policy"), keep: request.has_field("keep") };
        show!(applied: options.policy.clone(), traced: registry.trace(actor, request.capture(), options).await?)
    })
    .with_capture()
}

fn tests_page() -> Page {
    Page::new("/entities/{entity}/laboratory", "laboratory/tests.html", async |registry, actor, request| {
        let key: EntityKey = request.segment(0)?;
        show!(
            lab: registry.laboratory(actor, key.clone()).await?,
            entity: registry.listing(actor, key).await?,
            policies: registry.laboratory_policies(actor).await?,
        )
    })
    .leading_away()
    .action("declare", async |registry, actor, request| {
        done!(registry.declare(actor, request.segment(0)?, declaration(request)?).await, "Saved.")
    })
    .action("begin", async |registry, actor, request| {
        registry.start_run(actor, request.segment(0)?, request.field("policy").to_owned()).await?;
        Ok(back_to_tests(request, None))
    })
    .action("end", async |registry, actor, request| {
        done!(
            registry.end_run(actor, request.segment(0)?).await,
            "The run has ended. Remove its feed from your software."
        )
    })
    .action("publish", async |registry, actor, request| {
        let step = Step::Publish(request.field("id").to_owned());
        done!(
            registry.take_step(actor, request.segment(0)?, step).await,
            "The test's feed is published. Let your software refresh it, and then run the test."
        )
    })
    .action("start", async |registry, actor, request| {
        let step = Step::Start(request.field("id").to_owned());
        Ok(match registry.take_step(actor, request.segment(0)?, step).await? {
            Some(Departure::Redirect(url)) => Outcome::Go(url, None),
            Some(Departure::Post(form)) => Outcome::Other("laboratory/post.html", json!({"message": form})),
            _ => back_to_tests(
                request,
                Some(text!("Now open your service in this browser, and sign in through the test IdP.")),
            ),
        })
    })
    .action("finish", async |registry, actor, request| {
        let answers = request.fields.iter().filter(|(_, word)| word == "yes" || word == "no");
        let answers = answers.map(|(key, word)| (key.clone(), word == "yes")).collect();
        let step = Step::Finish(request.field("id").to_owned(), answers);
        done!(registry.take_step(actor, request.segment(0)?, step).await, "The outcome is recorded.")
    })
    .action("abandon", async |registry, actor, request| {
        done!(registry.take_step(actor, request.segment(0)?, Step::Abandon).await, "The test is dropped.")
    })
}

fn declaration(request: &PageRequest) -> Result<Declaration> {
    let contexts: Vec<String> = request.lines("contexts");
    Ok(Declaration {
        contexts: (!contexts.is_empty() || request.has_field("needs_no_context")).then_some(contexts),
        sign_in_url: request.optional("sign_in_url"),
        has_no_accounts: request.has_field("has_no_accounts"),
        is_collaborative: request.has_field("is_collaborative"),
        is_proxy: request.has_field("is_proxy"),
        proxy_sp: request.optional("proxy_sp"),
        context_map: request.pairs("context_map")?,
        derived_context: request.optional("derived_context"),
    })
}

/// Returns the path of the page whose form has been posted.
fn page_path(request: &PageRequest) -> &str {
    request.http.path().rsplit_once('/').map_or("", |(page, _)| page)
}

fn back_to_tests(request: &PageRequest, notice: Option<Text>) -> Outcome {
    Outcome::Go(page_path(request).to_owned(), notice)
}

fn back_to_report(request: &PageRequest, notice: Text) -> Outcome {
    let query = serde_html_form::to_string([("policy", request.field("policy"))]).unwrap_or_default();
    Outcome::Go(format!("{}?{query}", page_path(request)), Some(notice))
}

fn report_page() -> Page {
    Page::new("/entities/{entity}/conformance", "laboratory/report.html", view_report)
        .action("attest", async |registry, actor, request| {
            registry.attest(actor, request.segment(0)?, request.field("id").to_owned(), request.form()?).await?;
            Ok(back_to_report(request, text!("Your attestation is recorded.")))
        })
        .action("retract", async |registry, actor, request| {
            registry.retract_attestation(actor, request.segment(0)?, request.field("id").to_owned()).await?;
            Ok(back_to_report(request, text!("Removed.")))
        })
        .action("probe", async |registry, actor, request| {
            registry.ask_for_probes(actor, request.segment(0)?).await?;
            Ok(back_to_report(
                request,
                text!("The probes will run in a moment. Load this page again to see their results."),
            ))
        })
}

async fn view_report(registry: &Registry, actor: &Actor, request: &PageRequest) -> Result<Outcome> {
    let key: EntityKey = request.segment(0)?;
    let asked: ReportOptions = request.query()?;
    // The page puts each sentence into its own language.
    let options = ReportOptions { policy: asked.policy.or(request.optional("policy")), ..ReportOptions::default() };
    let report = registry.conformance(actor, key.clone(), options).await?;
    let entity = registry.listing(actor, key).await?;
    let is_own = actor.authorize_for_entity(TokenScope::Write, &entity.entity_id, entity.organisation).is_ok();
    show!(
        may_test: is_own && registry.config.lab.enabled && !entity.is_upstream && !entity.withdrawn,
        has_probes: registry.config.fetch.live_checks,
        policies: registry.policies(actor).await?,
        report: report,
        entity: entity,
    )
}

fn report_file() -> Page {
    Page::new("/entities/{entity}/conformance/file", "", async |registry, actor, request| {
        let options = ReportOptions { language: request.language, ..request.query()? };
        let report = registry.conformance(actor, request.segment(0)?, options).await?;
        Ok(Outcome::Download(download("conformance.json", "application/json").json(report)))
    })
}
