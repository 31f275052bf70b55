//! The conformance report, and feeds that demand its results.

use metaseal_saml::sample::{Identity, Sample};
use serde_json::{Value, json};

use super::{SP, request_url, results, with_laboratory};
use crate::support::Site;
use crate::support::client::entity_path;

#[test]
fn a_feed_admits_only_what_has_passed_and_drops_it_when_a_result_lapses() {
    let site = with_laboratory(Site::quick()).started();
    let member = site.member("north");
    let operator = site.operator();
    let sp = Sample::sp("sp.example.org");
    site.import(&["--org", "north"], &[&sp]).exits(0);
    let set_feed = |demands: &str| {
        let policy = format!("name = 'tested'\nextends = 'saml2int'\n[laboratory]\n{demands}");
        site.folder.write("tested.toml", &policy);
        operator.call("PUT", "/feeds/tested", json!({"policy": policy}))
    };
    set_feed("require = ['SDP-SP6']").refused(400, "did you mean `SDP-SP06`");
    set_feed("require = ['SDP-SP06', 'SDP-G04', 'SDP-IDP09']\ngrace_until = 2999-01-01").done();
    assert_eq!(site.initials("tested"), "s");
    set_feed("require = ['SDP-SP06', 'SDP-G04', 'SDP-IDP09']").done();
    assert_eq!(site.initials("tested"), "");
    assert!(operator.get("/feeds/tested/exclusions").to_string().contains("`consumer-url-exact` has not passed"));
    site.run_line("build --policy tested.toml --key k --cert c -o feed.xml .").exits(2).says("only a registry has");

    let attestation = |check: &str| format!("{}/attestations/{check}", entity_path(SP));
    let statement = json!({"statement": "The name <b>is</b> ours."});
    member.call("PUT", &attestation("consumer-url-exact"), statement.clone()).refused(400, "cannot be attested");
    member.call("PUT", &attestation("stable-entity-id"), statement).done();
    assert_eq!(site.initials("tested"), "");
    let url = request_url("https://idp.example.org/", r#"AssertionConsumerServiceURL="https://sp.example.org/acs""#);
    member.raw("POST", "/api/v1/trace?keep=true", url.as_bytes()).done();
    assert_eq!(site.initials("tested"), "s");

    let report = member.get(&format!("{}/conformance?policy=tested&language=fr", entity_path(SP)));
    let requirement =
        |name: &str| report["requirements"].as_array().unwrap().iter().find(|one| one["requirement"] == name);
    let verdicts =
        ["SDP-G04", "SDP-MD08", "SDP-SP06", "SDP-SP10"].map(|name| requirement(name).unwrap()["verdict"].clone());
    assert_eq!(verdicts, ["attested", "pass", "pass", "not-shown"].map(Value::from));
    assert!(requirement("SDP-IDP09").is_none());
    assert!(requirement("SDP-SP06").unwrap()["parts"][0]["message"].as_str().unwrap().contains("métadonnées"));
    let page = member.page(&format!("{}/conformance?policy=tested&lang=fr", entity_path(SP))).ok();
    assert!(page.contains("The name &lt;b&gt;is") && !page.contains("<span lang=\"en\">The "), "{page}");

    let with_next_key = sp.clone().with_key("signing", &Identity::ec().base64());
    site.publish(&[&with_next_key]);
    assert_eq!(site.initials("tested"), "s");
    let moved = with_next_key.replace("/acs", "/moved");
    assert_eq!(
        member.raw("POST", "/api/v1/submissions?dry_run=true", moved.0.as_bytes()).done()["leaves"],
        json!(["tested"])
    );
    site.publish(&[&moved]);
    assert_eq!(site.initials("tested"), "");
    assert_eq!(results(&member, SP, "tested")["consumer-url-exact"]["has_lapsed"], true);
    let until = (chrono::Utc::now() + chrono::TimeDelta::days(9)).date_naive();
    operator
        .post("/waivers", json!({"entity_id": SP, "rule": "laboratory", "reason": "It is moving.", "until": until}));
    assert_eq!(site.initials("tested"), "s");
    member.call("DELETE", &attestation("stable-entity-id"), Value::Null).done();
    assert_eq!(results(&member, SP, "tested")["stable-entity-id"]["verdict"], "not-shown");
}

#[test]
fn a_fault_in_one_role_fails_no_requirement_of_the_other() {
    let site = with_laboratory(Site::quick()).started();
    let member = site.member("north");
    let idp = Sample::idp("idp.example.org").0;
    let end = "</md:IDPSSODescriptor>";
    let role = &idp[idp.find("<md:IDPSSODescriptor").unwrap()..idp.find(end).unwrap() + end.len()];
    let both = Sample::sp("sp.example.org").replace("<md:SPSSODescriptor", &format!("{role}<md:SPSSODescriptor"));
    let saml2 = r#"<md:IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol""#;
    let saml1 = saml2.replace("2.0", "1.1");
    let of_tls = ("endpoint-tls", ["SDP-SP09", "SDP-IDP03"]);
    for (from, to, (rule, requirements), expected) in [
        ("Location=\"https://sp.", "Location=\"http://sp.", of_tls, ["fail", "pass"]),
        ("Location=\"https://idp.", "Location=\"http://idp.", of_tls, ["pass", "fail"]),
        (saml2, &saml1, ("saml2-role", ["SDP-SP01", "SDP-IDP01"]), ["pass", "fail"]),
    ] {
        site.import(&["--org", "north"], &[&Sample(both.0.replace(from, to))]).exits(0);
        let report = member.get(&format!("{}/conformance", entity_path(SP)));
        let verdict = |name: &str| {
            let requirement = report["requirements"].as_array().unwrap().iter().find(|one| one["requirement"] == name);
            let parts = requirement.unwrap()["parts"].as_array().unwrap();
            parts.iter().find(|part| part["check"] == rule).unwrap()["verdict"].clone()
        };
        assert_eq!(requirements.map(verdict), expected, "{to}");
    }
}
