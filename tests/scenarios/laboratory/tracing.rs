//! `metaseal trace`, and its page and route.

use metaseal_saml::sample::Sample;
use serde_json::{Value, json};

use super::{SP, request_url, results, with_laboratory};
use crate::support::{Folder, Run, Site, metaseal};

const IDP_URL: &str = "https://idp.example.org/sso";
const BY_INDEX: &str = r#"AssertionConsumerServiceIndex="1""#;

fn result<'v>(trace: &'v Value, requirement: &str) -> &'v Value {
    trace["results"].as_array().unwrap().iter().find(|result| result["requirement"] == requirement).unwrap()
}

#[test]
fn the_command_judges_a_capture_against_metadata_in_files() {
    let folder = Folder::new();
    folder.write("sp.xml", Sample::sp("sp.example.org").0);
    folder.write("good", request_url(IDP_URL, r#"AssertionConsumerServiceURL="https://sp.example.org/acs""#));
    folder.write("bad", request_url(IDP_URL, BY_INDEX));
    folder.run("trace --metadata sp.xml good").exits(0).says("message 1: AuthnRequest").says("pass[SDP-SP06]");
    folder
        .run("trace -v good")
        .exits(0)
        .says("no metadata was found")
        .says("not-shown[SDP-SP06]")
        .says("<AuthnRequest");
    folder.run("trace --context urn:a good").exits(1).says("fail[SDP-SP07]");
    folder.run("trace --policy cats --proxy https://sp.example.org/sp good").exits(1).says("fail[CIP-PIP06]");

    let trace: Value =
        serde_json::from_str(&folder.run("trace --policy cats --metadata . --format json bad").exits(1).out).unwrap();
    let failed = result(&trace, "SDP-SP05");
    assert_eq!((&failed["verdict"], &failed["entity_id"]), (&json!("fail"), &json!(SP)));
    assert!(failed["fix"].as_str().unwrap().contains("AssertionConsumerServiceURL"));
    assert_eq!(result(&trace, "CIP-SP01")["verdict"], "pass");

    metaseal().args(["trace", "-"]).run_with(folder.read("bad").as_bytes()).exits(1).says("fail[SDP-SP05]");
    metaseal().args(["trace", &folder.read("good")]).run().exits(0);
    folder.run("trace sp.xml").exits(1).says("it is metadata");
    folder.run("trace --max-capture-size 100 good").exits(1).says("larger than the limit of 100 bytes");
    folder.run("trace --policy base good").exits(2).says("has no requirements on messages");
    folder.run("trace --metadata bad good").exits(2).says("cannot be read");
    folder.run("trace missing").exits(2).says("missing");
}

#[test]
fn the_page_and_the_route_keep_only_verdicts_and_only_on_ones_own_entities() {
    let site = with_laboratory(Site::quick())
        .with("METASEAL_LOG", "debug")
        .with("METASEAL_LIMITS_CAPTURE_SIZE", "10kB")
        .started();
    let owner = site.member("north");
    let other = site.member("south");
    site.import(&["--org", "north"], &[&Sample::sp("sp.example.org")]).exits(0);
    site.publish(&[]);
    let url = request_url(IDP_URL, &format!(r#"{BY_INDEX} ProviderName="&lt;img src=private-name>""#));
    let request = json!({"url": url, "headers": [{"name": "Cookie", "value": "private-cookie"}]});
    let har = json!({"log": {"entries": [{"request": request}]}}).to_string();

    let traced = other.raw("POST", "/api/v1/trace?policy=cats&keep=true", har.as_bytes()).done();
    assert_eq!((&result(&traced, "CIP-SP01")["verdict"], &traced["kept_for"]), (&json!("pass"), &json!([])));
    let page = owner.upload("/trace/file?lang=fr", har.as_bytes()).ok();
    assert!(
        page.contains("SDP-SP05")
            && page.contains("private-name")
            && !page.contains("<img src=p")
            && !page.contains("private-cookie")
    );
    assert!(!page.contains("<span lang=\"en\">The "), "{page}");
    assert_eq!(results(&owner, SP, "saml2int")["consumer-by-url"]["verdict"], "not-shown");

    assert_eq!(owner.raw("POST", "/api/v1/trace?keep=true", har.as_bytes()).done()["kept_for"], json!([SP]));
    let kept = &results(&owner, SP, "cats")["consumer-by-url"];
    assert_eq!(
        (&kept["verdict"], &kept["evidence"], &kept["revision"]),
        (&json!("fail"), &json!("capture"), &json!(1))
    );
    owner.raw("POST", "/api/v1/trace", b"{\"private-cookie\"").refused(400, "cut off");
    owner.raw("POST", "/api/v1/trace", &[b' '; 11_000]).refused(413, "10 kB");
    let stored = site.sql("SELECT record FROM lab_records UNION ALL SELECT details FROM audit_log").exits(0).out;
    assert!(stored.contains("consumer-by-url") && !(stored + &site.log()).contains("private-"));
}
