//! Merging an organisation into another, and removing one.

use metaseal_saml::sample::Sample;
use serde_json::Value;

use crate::support::Site;
use crate::support::client::{each, entity_path};

const SP: &str = "https://a.example.org/sp";

#[test]
fn a_merger_moves_entities_people_domains_tokens_and_feeds_and_publishes_the_same() {
    let site = Site::quick().started();
    let [north, south] = ["north", "south"].map(|name| site.member(name));
    site.run_line("org vouch north a.example.org").exits(0);
    let pipeline = site.client(&site.run_line("token create --org north --scope submit").exits(0).out);
    site.import(&["--org", "north"], &[&Sample::sp("a.example.org")]).exits(0);
    site.import(&["--org", "south"], &[&Sample::sp("b.example.org")]).exits(0);
    site.run_line("feed set own --org north").exits(0);
    let waiting = north.submitted(&Sample::sp("a.example.org").replace("/acs", "/moved"));

    site.run_line("org merge north --into north").exits(2).says("into itself");
    site.run_line("org merge north --into west").exits(1).says("west");
    site.run_line("org merge north --into south").exits(0);
    assert_eq!(["all", "own"].map(|feed| site.initials(feed)), ["ab", "ab"]);
    assert_eq!(each(&site.operator().get("/organisations")["items"], "name"), ["south"]);
    assert!(south.get("/organisations/2").to_string().contains("a.example.org"));
    assert_eq!(south.get(&waiting)["submission"]["state"], "pending");
    site.operator().approve(&waiting).done();
    north.submitted(&Sample::sp("b.example.org").replace("/acs", "/moved"));
    pipeline.submitted(&Sample::sp("a.example.org").replace("/acs", "/again"));
}

#[test]
fn a_removed_organisation_loses_its_entities_and_rights_but_the_history_stays() {
    let site = Site::quick().started();
    let member = site.member("north");
    let pipeline = site.client(&site.run_line("token create --org north --scope submit").exits(0).out);
    site.import(&["--org", "north"], &[&Sample::sp("a.example.org")]).exits(0);
    site.publish(&[&Sample::sp("b.example.org")]);
    let waiting = member.submitted(&Sample::sp("c.example.org"));
    site.run_line("feed set own --org north").exits(0);
    site.run_line("org remove north --reason Resigned").exits(1).says("the feed `own` selects by that");
    site.run_line("feed remove own").exits(0);

    site.run_line("org remove north --reason Resigned").exits(0);
    assert_eq!(site.initials("all"), "b");
    assert!(site.mail("admin@north.example.org", "a.example.org").text.contains("Resigned"));
    assert_eq!(pipeline.call("GET", "/submissions", Value::Null).status, 401);
    assert!(member.submit(&Sample::sp("a.example.org")).status >= 400);
    let operator = site.operator();
    assert_eq!(operator.get(&waiting)["submission"]["state"], "cancelled");
    assert_eq!(operator.get(&format!("{}/revisions", entity_path(SP)))["total"], 1);
    site.run_line("audit --action organisation.removed").says("Resigned").says(SP);

    // A new organisation of the same name inherits nothing.
    site.run_line("org add north").exits(0);
    assert!(member.submit(&Sample::sp("d.example.org")).status >= 400);
}
