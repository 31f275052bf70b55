//! `check` and `rules`.

use metaseal_saml::sample::{Sample, aggregate};
use serde_json::{Value, json};

use crate::support::{Folder, Run, isolated, metaseal};

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("good.xml", Sample::sp("sp.example.org").0);
    folder.write(
        "bad.xml",
        Sample::idp("idp.example.org")
            .replace("https://idp.example.org/sso/post", "http://idp.example.org/&lt;b>#]]>")
            .0,
    );
    folder
}

#[test]
fn text_shows_the_line_the_citation_and_the_fix_and_ends_with_each_verdict() {
    let outcome =
        folder().run("check --policy base --policy saml2int --policy saml2int-2018 bad.xml good.xml").exits(1);
    let expected = "\
https://idp.example.org/idp

error[endpoint-tls]: the `SingleSignOnService` at `http://idp.example.org/<b>#]]>` is not protected by TLS
  --> bad.xml:28:86
   |
28 |     <md:SingleSignOnService Binding=\"urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST\" Location=\"http://idp.example.org/&lt;b>#]]>\"/>
";
    let verdicts = "\
base: passed (2 entities; 0 errors, 0 warnings, 0 notices)
saml2int: FAILED (1 of 2 entities; 1 error, 0 warnings, 0 notices)
saml2int-2018: FAILED (1 of 2 entities; 1 error, 0 warnings, 0 notices)
";
    assert!(
        outcome.out.starts_with(expected) && outcome.out.ends_with(verdicts) && !outcome.out.contains('\u{1b}'),
        "{}",
        outcome.out
    );
    outcome.says("= fix: Serve it over https").says("= see: SDP-IDP03, SDP-SP09 (saml2int, saml2int-2018)");
}

#[test]
fn a_terminal_gets_colour() {
    let command = format!("{} check bad.xml", env!("CARGO_BIN_EXE_metaseal"));
    isolated("script").current_dir(folder().path()).args(["-qc", &command, "/dev/null"]).run().says("\u{1b}[");
}

#[test]
fn many_entities_get_counts_by_rule_first() {
    let entities: Vec<_> =
        (0..60).map(|n| Sample::sp(&format!("sp{n}.example.org")).without("md:ContactPerson")).collect();
    let outcome = metaseal().args(["check", "-"]).run_with(aggregate(&entities).as_bytes()).exits(1);
    let second_line: Vec<_> = outcome.out.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!(second_line, ["error", "technical-contact", "60", "60"]);
    outcome.says("https://sp59.example.org/sp: error[technical-contact]");
}

#[test]
fn json_has_the_fixed_shape_and_a_null_id_for_an_unreadable_file() {
    let folder = folder();
    folder.write("login.xml", "<html><body>Sign in</body></html>");
    let report: Value =
        serde_json::from_str(&folder.run("check --format json --policy cats good.xml login.xml").exits(1).out).unwrap();
    let finding = json!({"rule": "sp-no-entity-attributes", "severity": "error", "policy": "cats", "citation": "SDP-SP40", "line": 6,
        "message": "the SP has entity attributes, which this profile forbids", "fix": "Remove the `EntityAttributes`."});
    assert_eq!(
        report["entities"][0],
        json!({"file": "good.xml", "entity_id": "https://sp.example.org/sp", "findings": [finding]})
    );
    assert_eq!(
        (&report["entities"][1]["entity_id"], &report["entities"][1]["findings"][0]["rule"]),
        (&Value::Null, &json!("xml"))
    );
}

#[test]
fn sarif_and_junit_carry_the_findings() {
    let folder = folder();
    let sarif: Value = serde_json::from_str(&folder.run("check --format sarif bad.xml").exits(1).out).unwrap();
    let result = &sarif["runs"][0]["results"][0];
    assert_eq!(
        (&sarif["version"], &result["ruleId"], &result["level"]),
        (&json!("2.1.0"), &json!("endpoint-tls"), &json!("error"))
    );
    assert_eq!(
        result["locations"][0]["physicalLocation"],
        json!({"artifactLocation": {"uri": "bad.xml"}, "region": {"startLine": 28}})
    );

    let junit = folder.run("check --format junit bad.xml good.xml").exits(1).out;
    let query = "concat(count(//testcase), ' ', //testsuite/@failures, ' ', //testcase[failure]/@name, ' ', contains(//failure, '<b>#]]>'))";
    assert_eq!(
        isolated("xmllint").args(["--xpath", query, "-"]).run_with(junit.as_bytes()).out.trim(),
        "2 1 https://idp.example.org/idp true"
    );
}

#[test]
fn a_command_that_cannot_run_exits_with_2() {
    let folder = folder();
    folder.write("empty/notes.txt", "");
    folder.write("ours.toml", "extends = 'base'\n\n[rules.scopes]\nseverity = 'off'\n");
    folder.run("check good.xml").exits(0);
    folder.run("check good.xml missing.xml").exits(2).says("missing.xml");
    folder.run("check empty").exits(2).says("no .xml file");
    folder.run("check --policy saml3 good.xml").exits(2).says("saml2int");
    folder.run("check --policy ours.toml good.xml").exits(2).says("ours.toml, line 3:");
    folder.run("check --at tomorrow good.xml").exits(2).says("not a time");
    folder.run("check --clock-skew 6m good.xml").exits(2).says("3m to 5m");
}

#[test]
fn time_and_limits_are_settable() {
    let folder = folder();
    folder.run("check --policy cats --at 2061-01-01 good.xml").says("expired on 2060-01-01");
    folder.run("check --max-entity-size 1kB good.xml").exits(1).says("limit of 1 kB");
    folder.run("check --max-depth 3 good.xml").exits(1).says("limit of 3 levels");
    std::fs::File::create(folder.path().join("huge.xml")).unwrap().set_len(3 << 30).unwrap();
    folder.run("check huge.xml").exits(1).says("limit of 2 GB");
}

#[test]
fn rules_lists_the_catalogue_and_explains_one() {
    let folder = Folder::new();
    let cats = folder.run("rules --policy cats").exits(0).says("idp-no-logout").out;
    assert!(!cats.contains("ui-info") && folder.run("rules").out.contains("ui-info"));
    folder.run("rules rsa-key-size").exits(0).says("SDP-MD06").says("Passes").says("2047 bits");
    folder.run("rules rsa-keysize").exits(2).says("did you mean `rsa-key-size`");
}
