//! `metaseal diff`, which compares by meaning.

use metaseal_saml::sample::{Identity, Sample, aggregate};
use serde_json::{Value, json};

use crate::support::client::each;
use crate::support::signing::{DAY, signed_feed};
use crate::support::{Folder, Outcome};

fn diff(flags: &str, old: &str, new: &str) -> Outcome {
    let folder = Folder::new();
    folder.write("old.xml", old);
    folder.write("new.xml", new);
    folder.run(&format!("diff {flags}old.xml new.xml"))
}

fn services() -> [Sample; 3] {
    ["a", "b", "c"].map(|name| Sample::sp(&format!("{name}.example.org")))
}

#[test]
fn order_prefixes_spelling_and_signatures_make_no_difference() {
    let [first, second, third] = services();
    let old = aggregate([&first, &second, &third]);
    let respelt = Sample(second.0.replace("mdui:", "ui:").replace("xmlns:mdui", "xmlns:ui").replace("><", ">\n  <"));
    let with_id = third.replace(" entityID=", " ID='c' entityID=");
    let new = signed_feed(&[with_id, respelt, first], DAY, &Identity::ec());
    diff("", &old, &new).exits(0).says("0 removed, 0 added, 0 changed, 3 the same");
}

#[test]
fn each_removed_added_and_changed_entity_is_named() {
    let [first, second, third] = services();
    let old = aggregate([&first, &second]);
    let new = aggregate([&second.replace("/acs", "/moved"), &third]);
    diff("", &old, &new)
        .exits(1)
        .says("removed https://a.example.org/sp\nadded https://c.example.org/sp\nchanged https://b.example.org/sp\n")
        .says("https://b.example.org/moved")
        .says("1 removed, 1 added, 1 changed, 0 the same");
    let report: Value = serde_json::from_str(&diff("--format json ", &old, &new).exits(1).out).unwrap();
    assert_eq!(report["removed"], json!(["https://a.example.org/sp"]));
    assert_eq!(each(&report["changed"], "entity_id"), ["https://b.example.org/sp"]);
}

#[test]
fn what_a_consumer_would_notice_is_a_difference() {
    let [entity, ..] = services();
    let named = |name: &str| aggregate([&entity]).replacen('>', &format!(" Name='{name}'>"), 1);
    diff("", &named("urn:old"), &named("urn:new")).exits(1).says("Name was `urn:old`, and is `urn:new`");
    diff("", &named("urn:old"), &entity.0).exits(0);
    diff("", &entity.0, &aggregate([&entity, &entity])).exits(1).says("the entityID stands 2 times");
    let foreign = entity.clone().before("<mdattr:EntityAttributes>", "<x:Note xmlns:x='urn:x'>new</x:Note>");
    diff("", &entity.0, &foreign.0).exits(1).says("Note");
}

#[test]
fn a_file_that_cannot_be_read_whole_is_never_the_same() {
    let whole = aggregate(&services());
    diff("", &whole, &whole[..whole.len() - 200]).exits(2).says("\"new.xml\" cannot be compared");
    diff("", "<html><body>Sign in</body></html>", &whole).exits(2).says("\"old.xml\" cannot be compared");
    Folder::new().run("diff missing.xml missing.xml").exits(2).says("missing.xml");
    Folder::new().run("diff - -").exits(2).says("only once");
}
