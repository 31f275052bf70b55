//! Labels, and the feeds that select by them.

use metaseal_saml::sample::Sample;
use serde_json::{Value, json};

use crate::support::Site;
use crate::support::client::{each, entity_path};
use crate::support::decorated::registered;

const IDP: &str = "https://a.example.org/idp";
const SP: &str = "https://b.example.org/sp";

#[test]
fn an_entity_moves_from_the_test_feed_to_production_in_one_step_and_its_page_says_why() {
    let site = Site::quick().started();
    let member = site.member("north");
    site.run_line("label define on-trial --default-for idp --default-for sp").exits(0);
    site.run_line("label define opted-in --default-for idp").exits(0);
    site.run_line("feed set test --label on-trial").exits(0);
    site.run_line("feed set production --without-label on-trial").exits(0);
    site.run_line("feed set export --label opted-in --without-label on-trial").exits(0);
    site.import(&["--org", "north"], &[&Sample::idp("a.example.org")]).exits(0);
    let submission = member.submitted(&Sample::sp("b.example.org"));
    let operator = site.operator();
    assert!(operator.get(&submission).to_string().contains("it gets the label on-trial"));
    operator.approve(&submission).done();
    let feeds = || ["test", "production", "export"].map(|feed| site.initials(feed));
    assert_eq!(feeds(), ["ab", "", ""]);

    site.run_line(&format!("label remove {IDP} on-trial")).exits(0);
    site.run_line(&format!("label add {SP} local-only --instead-of on-trial")).exits(0).says("labels: local-only");
    assert_eq!(feeds(), ["", "ab", "a"]);
    assert_eq!(site.get(&format!("/mdq/test/entities/{}", crate::support::encoded(SP))).status, 404);
    site.publish(&[&Sample::sp("b.example.org").replace("/acs", "/moved")]);
    assert_eq!(feeds(), ["", "ab", "a"], "a default is given only once");

    site.run_line(&format!("feed why {SP}")).says("export         out  It does not have the label opted-in.");
    let page = member.page(&entity_path(SP)).ok();
    assert!(page.contains("It does not have the label opted-in.") && page.contains("It is not an IdP."), "{page}");
    let status = member.get(&format!("{}/status", entity_path(SP)));
    assert_eq!(each(&status["memberships"], "feed").len(), 8);
    assert_eq!(each(&operator.get("/entities?label=opted-in")["items"], "entity_id"), [IDP]);

    let stranger = site.client("");
    let entity = entity_path(IDP);
    let public = ["/feeds/export.xml", "/api/v1/feeds", "/feed/export", "/", &entity, &format!("/api/v1{entity}")];
    for path in public {
        assert!(!stranger.page(path).ok().contains("opted-in"), "{path}");
    }
    assert_eq!(stranger.call("GET", "/entities?label=opted-in", Value::Null).status, 401);
    site.run_line("label delete opted-in").exits(1).says("the feed `export` selects by that");
    site.run_line("label add https://nobody.example.org/sp test").exits(1).says("no entity has the entityID");
    site.run_line(&format!("label add {SP} Test")).exits(2).says("not a valid label");
}

#[test]
fn a_member_asks_for_a_label_and_only_an_operator_gives_it() {
    let site = Site::quick().started();
    let member = site.member("north");
    let (operator, _) = site.operator_in_person("op@example.org");
    site.run_line("label define edugain --on-request").exits(0);
    site.run_line("label define watched").exits(0);
    site.run_line("feed set export --label edugain").exits(0);
    site.import(&["--org", "north"], &[&Sample::sp("b.example.org")]).exits(0);
    let path = format!("{}/label-requests", entity_path(SP));
    let ask = |label: &str, wanted: bool| member.call("POST", &path, json!({"label": label, "wanted": wanted}));

    assert_eq!(each(&member.get("/labels"), "name"), ["edugain"]);
    ask("watched", true).refused(400, "not a label that members can ask for");
    ask("edugain", false).refused(409, "labelled already");
    let request = ask("edugain", true).done()["id"].to_string();
    ask("edugain", true).refused(409, "waiting already");
    site.mail("op@example.org", "To review");
    assert_eq!(site.initials("export"), "");
    assert!(operator.page("/labels").ok().contains("Asks for the label edugain"));
    site.run(&["label", "approve", &request]).exits(0);
    site.mail("admin@north.example.org", "Approved");
    assert_eq!(site.initials("export"), "b");

    let request = ask("edugain", false).done()["id"].to_string();
    site.run_line("label requests").says("to lose `edugain`");
    assert_eq!(operator.form("/labels/reject", &format!("id={request}&reason=Contract")).status, 303);
    assert!(site.mail("admin@north.example.org", "Rejected").text.contains("Contract"));
    assert_eq!(site.initials("export"), "b");
    let log = operator.get("/audit?action=label.");
    assert_eq!(each(&log["items"], "action")[..3], ["label.request-rejected", "label.requested", "label.added"]);
}

#[test]
fn feeds_select_by_several_labels_and_by_registration_authority() {
    let site = Site::quick().with("METASEAL_REGISTRATION_AUTHORITY", "urn:ours").started();
    let [first, second, third] = ["a", "b", "c"].map(|name| Sample::sp(&format!("{name}.example.org")));
    site.publish(&[&first, &registered(second, "urn:theirs"), &third]);
    for (name, label) in [("a", "red"), ("a", "blue"), ("b", "blue")] {
        site.run_line(&format!("label add https://{name}.example.org/sp {label}")).exits(0);
    }
    for (flags, selected) in [
        ("--label red --label blue", "a"),
        ("--any-label red --any-label blue", "ab"),
        ("--without-label red --without-label blue", "c"),
        ("--registrar urn:ours", "ac"),
        ("--except-registrar urn:ours", "b"),
        ("--registrar urn:ours --without-label red", "c"),
    ] {
        site.run_line(&format!("feed set some {flags}")).exits(0);
        assert_eq!(site.initials("some"), selected, "{flags}");
    }
}
