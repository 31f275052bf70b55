//! The API as a whole: its description, its errors and its limits.

use metaseal_saml::sample::Sample;
use serde_json::{Value, json};

use crate::support::tools::installed;
use crate::support::{Run, Site};

#[test]
fn schemathesis_finds_no_server_error_and_no_answer_outside_the_description() {
    let mut site = Site::quick().with("METASEAL_LIMITS_UPLOADS_PER_MINUTE", "100000");
    // Nothing answers there, so no generated name or URL leads anywhere.
    site = site.with("METASEAL_FETCH_DNS_SERVER", "127.0.0.1:9").with("METASEAL_FETCH_PROXY", "http://127.0.0.1:9");
    site.start(&["--demo"]);
    let (operator, _) = site.operator_in_person("op@example.org");
    let entity = &operator.get("/entities")["items"][0]["id"];
    site.folder
        .write("schemathesis.toml", format!("[parameters]\n\"path.entity\" = {entity}\n\"path.feed\" = \"cats\"\n"));
    let options = "--checks not_a_server_error,response_schema_conformance,content_type_conformance --phases coverage,fuzzing \
        --max-examples 5 --seed 1 --generation-database none --request-timeout 120 --suppress-health-check all \
        --exclude-path-regex sessions/.|/people/.|/domains/.*/check|/fetch|/register/url";
    let outcome = installed("schemathesis")
        .current_dir(site.folder.path())
        .args([
            "run",
            &format!("{}/api/openapi.json", site.url),
            "-H",
            &format!("Authorization: Bearer {}", operator.secret),
        ])
        .args(options.split_whitespace())
        .run();
    outcome.exits(0).says("generated");
    assert_eq!(operator.get("/account")["role"], "operator", "it was signed in to the end");
}

#[test]
fn the_public_check_gives_the_json_of_the_command_for_files_as_members_send_them() {
    let site = Site::quick().started();
    let stranger = site.client("");
    let member = site.member("north");
    let xml = Sample::sp("a.example.org").replace("Help desk", "Équipe").replace("mailto:", "").0;
    let printed = site
        .command(&["check", "--format", "json", "--policy", "cats", "--policy", "base", "-"])
        .run_with(xml.as_bytes());
    let printed: Value = serde_json::from_str(&printed.exits(1).out).unwrap();
    let utf16: Vec<u8> =
        format!("\u{feff}{}", xml.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let declared = format!("<?xml version='1.0' encoding='ISO-8859-1'?>{xml}");
    let latin1: Vec<u8> = declared.chars().map(|c| c as u8).collect();
    for file in [xml.as_bytes(), &utf16, &latin1] {
        assert_eq!(stranger.raw("POST", "/api/v1/check?policy=cats&policy=base", file).done(), printed);
        assert_eq!(member.raw("POST", "/api/v1/submissions", file).done()["submission"]["id"], 1);
    }
    let pasted = member.form("/submit/file", &serde_html_form::to_string([("xml", declared)]).unwrap());
    assert_eq!(pasted.header("location"), "/submissions/1");
    assert_eq!(stranger.raw("POST", "/api/v1/check", b"").done()["entities"][0]["entity_id"], Value::Null);
    stranger.raw("POST", "/api/v1/check?policy=/etc/passwd", b"").refused(400, "there is no policy");
}

#[test]
fn every_refusal_is_a_problem_and_floods_and_large_bodies_are_turned_away() {
    let site = Site::quick()
        .with("METASEAL_LIMITS_UPLOADS_PER_MINUTE", "3")
        .with("METASEAL_LIMITS_ENTITY_SIZE", "1KB")
        .started();
    let stranger = site.client("");
    let operator = site.operator();
    stranger.call("GET", "/nothing", Value::Null).refused(404, "no such route");
    assert_eq!(stranger.call("GET", "/audit", Value::Null).header("www-authenticate"), "Bearer");
    assert_eq!(stranger.call("DELETE", "/tokens", Value::Null).header("allow"), "GET, POST");
    operator.call("POST", "/organisations", json!({"nam": "a"})).refused(400, "unknown field `nam`");
    operator.call("GET", "/entities?page=first", Value::Null).refused(400, "the query");
    operator.call("GET", "/entities?q=%00", Value::Null).refused(400, "NUL");

    stranger.raw("POST", "/api/v1/check", &[b' '; 4097]).refused(413, "4 kB");
    let statuses: Vec<_> = (0..12).map(|_| stranger.raw("POST", "/api/v1/check", b"<a/>").status).collect();
    assert!(statuses[..2] == [200; 2] && statuses.contains(&429), "{statuses:?}");
    operator.raw("POST", "/api/v1/check", b"<a/>").done();
}
