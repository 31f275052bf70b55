//! Probes of an entity's servers.

use metaseal_saml::sample::Sample;
use serde_json::Value;

use super::{results, with_laboratory};
use crate::support::client::entity_path;
use crate::support::tools::{Service, free_port};
use crate::support::web::{Reply, Web};
use crate::support::{Folder, eventually, isolated};

#[test]
fn probes_judge_versions_suites_and_roots_by_each_policy() {
    const IDP: &str = "https://idp.example.org/idp";
    let web = Web::start();
    let stores = Folder::new();
    stores.write("first.pem", std::fs::read(&web.authority).unwrap());
    let site = with_laboratory(web.site())
        .with("METASEAL_FETCH_LIVE_CHECKS", "true")
        .with("METASEAL_LAB_ROOT_STORES", stores.path().to_str().unwrap())
        .started();
    let member = site.member("north");
    web.set("/help", Reply::ok("Help").with("Content-Type", "text/html"));
    let port = free_port();
    let idp =
        Sample::idp("idp.example.org").0.replace("https://idp.example.org/sso", &format!("https://127.0.0.1:{port}"));
    let idp =
        Sample(idp.replace(IDP, "ENTITY").replace("https://idp.example.org/", &web.url("/")).replace("ENTITY", IDP));
    site.import(&["--org", "north"], &[&idp]).exits(0);

    let status = format!("{}/status", entity_path(IDP));
    let checked_at = || member.get(&status)["live_check"]["checked_at"].clone();
    eventually("it has been probed", || checked_at().as_str().map(drop));
    let probe = |options: Option<&str>| {
        let _server = options.map(|options| {
            let mut server = isolated("openssl");
            server.args([
                "s_server",
                "-www",
                "-quiet",
                "-accept",
                &format!("127.0.0.1:{port}"),
                "-cert",
                &web.authority,
            ]);
            Service::on(
                port,
                server
                    .args(["-key", &web.authority.replace(".pem", ".key")])
                    .args(options.split(' '))
                    .stderr(std::process::Stdio::null()),
            )
        });
        member.post(&format!("{}/probes", entity_path(IDP)), Value::Null);
        // Two probes can fall into one second, so their times would not tell them apart.
        eventually("it has been probed again", || {
            (site.sql("SELECT count(*) FROM polls WHERE asked > answered").out == "0\n").then_some(())
        });
        ["saml2int", "cats"]
            .map(|policy| results(&member, IDP, policy)["sign-on-tls"]["verdict"].as_str().unwrap().to_owned())
    };
    let strict = "-ciphersuites TLS_AES_128_GCM_SHA256 -cipher ECDHE-ECDSA-AES128-GCM-SHA256";
    assert_eq!(probe(Some(&format!("{strict}:ECDHE-ECDSA-CHACHA20-POLY1305"))), ["pass", "fail"]);
    assert_eq!(probe(Some(&format!("{strict}:ECDHE-ECDSA-AES128-SHA"))), ["pass", "warn"]);
    assert_eq!(
        probe(Some(&format!("-min_protocol TLSv1 {strict}:ECDHE-ECDSA-AES128-SHA:@SECLEVEL=0"))),
        ["pass", "fail"]
    );
    assert_eq!(probe(Some(strict)), ["pass", "pass"]);
    // An outage may be our own, so it takes no result away.
    assert_eq!(probe(None), ["pass", "pass"]);
    assert_eq!(results(&member, IDP, "cats")["tls-issuer"]["verdict"], "pass");
    assert_eq!(results(&member, IDP, "saml2int")["error-page"]["evidence"], "probe");
    assert_eq!(results(&member, IDP, "saml2int")["error-page"]["verdict"], "pass");
}
