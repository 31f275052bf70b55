//! Revisions and the audit log.

use metaseal_saml::Certificate;
use metaseal_saml::sample::{Identity, Sample};
use serde_json::{Value, json};

use crate::support::client::{each, entity_path};
use crate::support::{Site, encoded};

#[test]
fn any_two_revisions_compare_and_an_old_one_comes_back_as_a_new_one() {
    let site = Site::quick().started();
    let member = site.member("north");
    let operator = site.operator();
    let next = Identity::ec();
    let first = Sample::sp("a.example.org");
    let second = first.clone().replace("help@", "desk@");
    let third = second.clone().replace("/acs", "/moved").with_key("signing", &next.base64());
    [&first, &second, &third].iter().for_each(|entity| _ = site.import(&["--org", "north"], &[entity]).exits(0));
    let path = entity_path("https://a.example.org/sp");

    let diff = member.get(&format!("{path}/diff?from=1&to=3"));
    assert_eq!(each(&diff["changes"], "area"), ["key", "endpoint", "contact"]);
    let key = &diff["changes"][0];
    let endpoint = &diff["changes"][1];
    assert_eq!((&key["before"], &key["after"]["detail"]), (&Value::Null, &json!("EC-256, 2020-01-01 – 2060-01-01")));
    assert_eq!(key["after"]["value"], Certificate::read(next.der()).unwrap().fingerprint());
    assert_eq!(
        [&endpoint["before"]["value"], &endpoint["after"]["value"]],
        ["https://a.example.org/acs", "https://a.example.org/moved"]
    );
    assert!(diff["hunks"].to_string().contains("mailto:desk@"));
    member.call("GET", &format!("{path}/diff?from=1&to=4"), Value::Null).refused(404, "revision");

    assert_eq!(member.post(&format!("{path}/revisions/1/restore"), Value::Null)["outcome"], "pending");
    member.post(&format!("{path}/withdraw"), json!({"reason": "Retired"}));
    assert!(site.mail("admin@north.example.org", "Withdrawn").text.contains("> Retired"));
    assert_eq!(site.client("").get("/entities")["total"], 0);
    assert!(
        site.operator_in_person("o@example.org").0.page(&member.submitted(&third)).ok().contains("Retired"),
        "the reviewer is told why it was withdrawn"
    );
    assert_eq!(operator.post(&format!("{path}/revisions/2/restore"), Value::Null)["outcome"], "approved");
    let history = member.get(&format!("{path}/revisions?per_page=1"));
    assert_eq!((&history["total"], each(&history["items"], "origin")), (&json!(4), vec!["restore of revision 2"]));
    site.publish(&[]);
    let feed = site.get("/feeds/all.xml").ok();
    assert!(feed.contains("desk@") && !feed.contains("/moved"));
    let by_id = site.client("").get(&format!("/entities/{}", encoded("https://a.example.org/sp")));
    assert_eq!(by_id["organisation_name"], "north");
}

#[test]
fn the_audit_log_is_searched_exported_as_inert_text_and_written_with_its_change_or_not_at_all() {
    let site = Site::quick().started();
    let operator = site.operator();
    operator.post("/organisations", json!({"name": "=1+1, \"100%\""}));
    operator.post("/organisations", json!({"name": "1000"}));
    assert_eq!(each(&operator.get("/audit?q=100%25")["items"], "action"), ["organisation.created"]);
    assert_eq!(operator.get("/audit?to=2020-01-01")["total"], 0);
    let csv = operator.call("GET", "/audit/export?action=organisation", Value::Null).ok();
    assert!(csv.lines().count() == 3 && csv.contains(",organisation.created,\"'=1+1, \"\"100%\"\"\",{}"), "{csv}");
    assert_eq!(site.run(&["audit", "--action", "organisation"]).exits(0).out, csv);

    site.sql("INSERT INTO audit_log (at, actor, action, subject, details) SELECT now(), 'a', 'many', n, '{}' FROM generate_series(1, 2500) n").exits(0);
    assert_eq!(operator.call("GET", "/audit/export?action=many", Value::Null).ok().lines().count(), 2501);

    site.sql("ALTER TABLE audit_log ADD CHECK (subject <> 'Unlogged')").exits(0);
    operator.call("POST", "/organisations", json!({"name": "Unlogged"})).refused(503, "database");
    assert_eq!(operator.get("/organisations")["total"], 2);
}

#[test]
fn the_directory_finds_by_words_and_a_renamed_organisation_keeps_its_feed() {
    let site = Site::quick().started();
    let certificate = Identity::shared().base64();
    let entities = [
        Sample::idp_with("a.example.org", "Université de l'Été", &certificate),
        Sample::sp_with("b.example.org", "Archive", &certificate),
    ];
    site.import(&["--org", "Old"], &[&entities[0], &entities[1]]).exits(0);
    site.run(&["feed", "set", "theirs", "--org", "Olde"]).exits(2).says("no organisation is called");
    site.run(&["feed", "set", "theirs", "--org", "Old"]).exits(0);
    site.operator().call("PUT", "/organisations/1", json!({"name": "New"})).done();
    site.publish(&[]);
    let names = |query: &str| each(&site.client("").get(&format!("/entities?{query}"))["items"], "name").join("; ");
    assert_eq!([names("q=new"), names("q=l%E2%80%99ete")], ["Archive; Université de l'Été", "Université de l'Été"]);
    assert_eq!(names("feed=theirs"), "Archive; Université de l'Été");
    assert_eq!([names("q=ETE+universit"), names("role=idp"), names("per_page=1&page=2")], ["Université de l'Été"; 3]);
    assert_eq!([names("q=%25"), names("feed=cats"), names("page=9")], [""; 3]);
}

#[test]
fn a_feed_is_removed_only_under_its_own_name_and_its_history_then_holds_nothing() {
    let site = Site::quick().started();
    site.publish(&[&Sample::sp("a.example.org")]);
    let (operator, _) = site.operator_in_person("o@example.org");
    let remove = |typed: &str| operator.form("/publishing/feed/remove", &format!("feed=sps&confirmation={typed}"));
    assert!(remove("all").text().contains("not the name of this feed"));
    assert_eq!(operator.get("/feeds/sps/history")["entities"]["total"], 1);

    assert_eq!(remove("sps").status, 303);
    site.publish(&[]);
    assert_eq!(["all", "sps"].map(|feed| site.get(&format!("/feeds/{feed}.xml")).status), [200, 404]);
    let history = operator.get("/feeds/sps/history");
    assert_eq!((&history["signature"]["action"], &history["entities"]["total"]), (&json!("feed.removed"), &json!(0)));
}
