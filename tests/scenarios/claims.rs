//! The categories that members claim for their entities.

use metaseal_saml::names::{ASSURANCE, ENTITY_CATEGORY, HIDE_FROM_DISCOVERY};
use metaseal_saml::sample::Sample;
use serde_json::json;

use crate::support::client::each;
use crate::support::decorated::{RESEARCH, SIRTFI, with_attribute};
use crate::support::{Folder, Site};

#[test]
fn a_claimed_category_is_published_only_when_the_reviewer_ticks_it() {
    let site = Site::quick().with("METASEAL_REVIEW_HARMLESS_CHANGES", "true").started();
    let member = site.member("north");
    let (operator, _) = site.operator_in_person("op@example.org");
    let plain = Sample::sp("a.example.org");
    site.import(&["--org", "north"], &[&plain]).exits(0);
    let published = || {
        site.publish(&[]);
        let feed = site.get("/feeds/all.xml").ok();
        [RESEARCH, SIRTFI].map(|value| feed.contains(value))
    };

    let claiming = with_attribute(with_attribute(plain, ENTITY_CATEGORY, RESEARCH), ASSURANCE, SIRTFI);
    let submission = member.submitted(&claiming);
    assert_eq!(published(), [false, false]);
    site.run_line("submission show 1").says("it meets the obligations of").says("security contact");
    let page = operator.page(&submission).ok();
    assert!(page.contains("Obligations met") && page.contains("Obligations not met"), "{page}");
    assert_eq!(page.matches("name=\"grant\"").count(), 2);
    assert!(!member.page(&submission).ok().contains("name=\"grant\""));

    let approve = format!("{submission}/approve");
    operator.call("POST", &approve, json!({"grant": ["urn:other"]})).refused(409, "does not ask for");
    let tick = serde_html_form::to_string([("grant", format!("{ENTITY_CATEGORY}={RESEARCH}"))]).unwrap();
    assert_eq!(operator.form(&approve, &tick).status, 303);
    assert_eq!(published(), [true, false]);
    assert_eq!(each(&operator.get("/grants")["items"], "value"), [RESEARCH]);
    let mail = site.mail("admin@north.example.org", "Approved").text;
    assert!(mail.contains(&format!("Granted: {RESEARCH}")) && mail.contains(&format!("Not granted: {SIRTFI}")));

    // A pipeline sends the same file on every deployment.
    assert_eq!(member.submit(&claiming).done()["outcome"], "unchanged");
    member.submitted(&claiming.replace("/acs", "/moved"));
    site.run_line(&format!("submission approve 2 --grant {SIRTFI}")).exits(0);
    assert_eq!(published(), [true, true]);
}

#[test]
fn a_reserved_value_needs_a_grant_while_the_other_values_of_its_name_do_not() {
    let site = Site::quick().with("METASEAL_REGISTRATION_RESERVED_VALUES", "urn:example:tier=gold").started();
    let entity = ["gold", "GOLD", "bronze"]
        .iter()
        .fold(Sample::sp("a.example.org"), |entity, value| with_attribute(entity, "urn:example:tier", value));
    site.operator().approve(&site.member("north").submitted(&entity)).done();
    site.publish(&[]);
    let feed = site.get("/feeds/all.xml").ok();
    assert!(feed.contains(">bronze<") && !feed.to_lowercase().contains(">gold<"), "{feed}");
}

#[test]
fn a_member_can_hide_an_idp_from_discovery() {
    let site = Site::quick().started();
    let hidden = with_attribute(Sample::idp("a.example.org"), ENTITY_CATEGORY, HIDE_FROM_DISCOVERY);
    let answer = site.member("north").submit(&hidden).done();
    assert_eq!(answer["claims"], json!([]));
    site.run_line("submission approve 1").exits(0);
    site.publish(&[&Sample::idp("b.example.org")]);
    assert!(site.get("/feeds/all.xml").ok().contains(HIDE_FROM_DISCOVERY));
    assert_eq!(each(&site.get("/feeds/all.json").json(), "entityID"), ["https://b.example.org/idp"]);
}

#[test]
fn hiding_an_entity_breaks_no_rule_of_any_policy() {
    let folder = Folder::new();
    let policies = "base saml2int saml2int-2018 cats cats-3.0 deployment-wg fastfed edugain";
    let flags: String = policies.split(' ').map(|policy| format!("--policy {policy} ")).collect();
    let errors = |entity: &Sample| {
        folder.write("entity.xml", &entity.0);
        let report: serde_json::Value =
            serde_json::from_str(&folder.run(&format!("check {flags}--format json entity.xml")).out).unwrap();
        let findings = report["entities"][0]["findings"].as_array().unwrap().iter();
        let errors = findings.filter(|finding| finding["severity"] == "error");
        errors.map(|finding| format!("{} {}", finding["policy"], finding["rule"])).collect::<Vec<_>>()
    };
    for entity in [Sample::idp("a.example.org"), Sample::sp("a.example.org")] {
        let hidden = with_attribute(entity.clone().without("saml:Attribute"), ENTITY_CATEGORY, HIDE_FROM_DISCOVERY);
        assert_eq!(errors(&hidden), errors(&entity.without("mdattr:EntityAttributes")));
    }
}
