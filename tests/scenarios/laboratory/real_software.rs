//! Chromium runs the tests against software that we did not write.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::shibboleth::{self, Shibboleth};
use super::simplesamlphp::{self, SimpleSamlPhp};
use super::{results, start_run, with_laboratory};
use crate::support::client::{Client, entity_path};
use crate::support::tools::script;
use crate::support::{Run, Site, get};

/// Runs tests in Chromium, and returns what the last one showed.
fn browse(member: &Client, entity_id: &str, arguments: &str) -> String {
    let mut browser = script("laboratory.py");
    browser.arg(format!("{}{}/laboratory", member.url, entity_path(entity_id))).arg(&member.secret);
    browser.args(arguments.split_whitespace()).envs(std::env::var("SCREENSHOTS").map(|folder| ("SCREENSHOTS", folder)));
    browser.run().exits(0).out
}

#[track_caller]
fn assert_verdicts(results: &BTreeMap<String, Value>, verdict: &str, checks: &str) {
    let wrong: Vec<_> =
        checks.split_whitespace().map(|check| &results[check]).filter(|part| part["verdict"] != verdict).collect();
    assert!(wrong.is_empty(), "not {verdict}: {wrong:#?}");
}

/// The checks that have a fault in one report and not in the other.
fn flipped(before: &BTreeMap<String, Value>, after: &BTreeMap<String, Value>) -> Vec<String> {
    let is_fault = |part: &Value| part["verdict"] == "fail" || part["verdict"] == "warn";
    before.keys().filter(|check| is_fault(&before[*check]) != is_fault(&after[*check])).cloned().collect()
}

#[test]
fn simplesamlphp_is_tested_as_an_idp_and_one_setting_flips_one_result() {
    const IDP: &str = simplesamlphp::ENTITY_ID;
    let site = with_laboratory(Site::quick()).started();
    let member = site.member("north");
    let idp = SimpleSamlPhp::start();
    site.import(&["--org", "north"], &[&idp.metadata()]).exits(0);
    let run = start_run(&member, IDP, "saml2int");
    let feed = get(&format!("{run}feed.xml")).ok();
    idp.trust(&feed);

    let har = site.folder.path().join("sign-in.har");
    let shown = browse(&member, IDP, &format!("--audit --har {} idp-sign-in", har.display()));
    assert!(shown.contains("first-address@example.org") && shown.contains("t35t3r@example.org"), "{shown}");
    site.folder.write("metadata/idp.xml", idp.metadata().0);
    site.folder.write("metadata/peers.xml", feed);
    let traced = site.folder.run("trace --metadata metadata sign-in.har").exits(1);
    traced.says("pass[SDP-SP03]").says("pass[SDP-IDP09]").says("fail[SDP-ALG01]: the content is encrypted with");

    // CATS 3.0 allows the AES-128-CBC that it encrypts with.
    let before = results(&member, IDP, "cats-3.0");
    assert_verdicts(&before, "pass", "algorithms-used assertion-encrypted");
    for (setting, check) in [
        ("'assertion.encryption' => false", "assertion-encrypted"),
        ("'signature.algorithm' => 'http://www.w3.org/2000/09/xmldsig#rsa-sha1'", "algorithms-used"),
    ] {
        idp.set(setting);
        browse(&member, IDP, "idp-sign-in");
        assert_eq!(flipped(&before, &results(&member, IDP, "cats-3.0")), [check], "{setting}");
    }

    idp.set("");
    let tests = "idp-sign-in idp-new-session idp-unlisted-consumer idp-consumer-in-capitals idp-second-key \
        idp-altered-request idp-unsigned-request idp-promise-true idp-broken-promise-true idp-promise-1 idp-broken-promise-1 \
        idp-ahead-170 idp-behind-170 idp-force-true idp-force-1 idp-force-passive";
    browse(&member, IDP, tests);
    let all = results(&member, IDP, "saml2int");
    let passed = "response-binding response-signed response-addressing one-assertion name-id-format name-id-changes \
        identifier-form released-name-format separate-values answers-its-request redirect-endpoints-work \
        compares-consumer-exactly trusts-each-request-key demands-promised-signature serves-skewed-request forces-authentication";
    assert_verdicts(&all, "pass", passed);
    // It verifies a request only if the SP promises to sign.
    assert_verdicts(&all, "fail", "verifies-requests");
    assert_eq!(all["response-signed"]["evidence"], "test");
    let stored = site.sql(
        "SELECT record FROM lab_records UNION ALL SELECT state FROM lab_runs UNION ALL SELECT details FROM audit_log",
    );
    assert!(!(stored.exits(0).says("response-signed").out + &site.log()).contains("@example.org"));
}

#[test]
fn simplesamlphp_is_tested_as_a_proxy() {
    const PROXY: &str = simplesamlphp::ENTITY_ID;
    let site = with_laboratory(Site::quick()).started();
    let member = site.member("north");
    let proxy = SimpleSamlPhp::start();
    proxy.set("'auth' => 'behind'");
    site.import(&["--org", "north"], &[&proxy.metadata(), &proxy.sp_metadata()]).exits(0);
    let declaration = json!({"is_proxy": true, "proxy_sp": simplesamlphp::SP_SIDE});
    member.call("PUT", &format!("{}/declaration", entity_path(PROXY)), declaration).done();
    let run = start_run(&member, PROXY, "cats");
    proxy.trust(&get(&format!("{run}feed.xml")).ok());

    let tests = "--proxy idp-sign-in idp-proxy-1 idp-list-of-one idp-list-of-two idp-list-for-next-proxy";
    assert!(browse(&member, PROXY, tests).contains("Test Account One"));
    let all = results(&member, PROXY, "cats");
    assert_verdicts(&all, "pass", "requester-id names-authenticating-authority follows-idp-list");
    // It does not pass the requested context on.
    assert_verdicts(&all, "fail", "maps-requested-context");
}

#[test]
fn the_shibboleth_sp_is_tested_and_an_unsigned_request_flips_one_result() {
    const SP: &str = shibboleth::ENTITY_ID;
    let site = with_laboratory(Site::quick()).started();
    let member = site.member("north");
    let mut sp = Shibboleth::new();
    site.import(&["--org", "north"], &[&sp.metadata()]).exits(0);
    member.call("PUT", &format!("{}/declaration", entity_path(SP)), json!({"sign_in_url": sp.sign_in_url()})).done();
    let run = start_run(&member, SP, "saml2int-2018");
    sp.start(&run, true);

    let tests = "--audit sp-sign-in sp-replayed sp-altered sp-other-audience sp-other-recipient sp-expired sp-unsigned \
        sp-unlisted-key sp-unknown-request sp-second-key sp-no-key-info sp-ahead-310 sp-ended-310 sp-error-authnfailed sp-doctype \
        sp-no-name-id sp-other-name-id sp-other-identifier sp-only-identifier sp-second-idp sp-foreign-scope sp-unowned-scope \
        sp-consumer-1 sp-good-feed sp-altered-feed sp-awkward-values";
    assert!(browse(&member, SP, tests).contains("Τεστ d'Essai 試験"));
    let all = results(&member, SP, "saml2int-2018");
    let passed = "request-binding request-not-framed consumer-url-exact decrypts trusts-each-signing-key refuses-doctype \
        needs-no-name-id knows-subject-identifiers keeps-identifiers-apart checks-scopes takes-awkward-values post-consumers-work";
    assert_verdicts(&all, "pass", passed);
    assert_verdicts(&all, "not-shown", "clock-skew handles-errors verifies-metadata");
    // By default it does not hold an answer against its own request. It has refused all the others.
    assert_verdicts(&all, "fail", "accepts-only-good-answers");
    assert!(all["accepts-only-good-answers"]["message"].as_str().unwrap().contains("sp-unknown-request"));
    let page = member.page(&format!("{}/laboratory", entity_path(SP))).ok();
    assert_eq!(page.matches(">Fails<").count(), 1);
    assert!(page.contains("Leave <code>NameIDPolicy</code> out"), "the faults in its messages are shown");
    let report = member.get(&format!("{}/conformance", entity_path(SP))).to_string();
    assert!(report.contains("SDP-SP09") && !report.contains("SDP-IDP03"), "an SP fails no requirement of IdPs");
    assert_eq!(all["decrypts"]["evidence"], "observed-by-member");

    let before = results(&member, SP, "cats");
    sp.start(&run, false);
    browse(&member, SP, "sp-sign-in");
    assert_eq!(flipped(&before, &results(&member, SP, "cats")), ["request-signed"]);
}
