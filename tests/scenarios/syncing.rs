//! A folder as the master of its entities, and the registry written to a folder.

use chrono::{TimeDelta, Utc};
use metaseal_registry::Actor;
use metaseal_saml::names::ENTITY_CATEGORY;
use metaseal_saml::sample::{Sample, aggregate};
use serde_json::{Value, json};

use crate::support::Site;
use crate::support::clocked::Federation;
use crate::support::decorated::RESEARCH;
use crate::support::signing::{DAY, ending};

fn service(name: char) -> Sample {
    Sample::sp(&format!("{name}.example.org"))
}

/// Makes the folder `git` hold a service for each of these letters, and nothing else.
fn check_out(site: &Site, names: &str) {
    _ = std::fs::remove_dir_all(site.folder.path().join("git"));
    for name in names.chars() {
        site.folder.write(&format!("git/{name}.xml"), service(name).0);
    }
}

#[test]
fn a_sync_is_all_or_nothing_and_withdraws_only_what_it_brought() {
    let site = Site::quick().started();
    site.publish(&[&service('z')]);
    check_out(&site, "abcde");
    site.run_line("sync --dry-run git").exits(0).says("would add https://a.example.org/sp");
    assert_eq!(site.initials("all"), "z");
    site.run_line("sync --note 1f2e3d git").exits(0).says("synced: 5 new, 0 changed, 0 unchanged, 0 withdrawn");
    site.run_line("sync git").exits(0).says("0 new, 0 changed, 5 unchanged, 0 withdrawn");
    assert_eq!(site.initials("all"), "abcdez");
    site.run_line("audit a.example.org").says("1f2e3d");

    check_out(&site, "bcdef");
    site.folder.write("git/b.xml", service('b').replace("/acs", "/moved").0);
    for broken in ["<EntityDescriptor", "", &service('f').0] {
        site.folder.write("git/g.xml", broken);
        site.run_line("sync git").exits(1).says("g.xml").says("nothing was synced");
    }
    assert_eq!(site.initials("all"), "abcdez");
    std::fs::remove_file(site.folder.path().join("git/g.xml")).unwrap();
    site.run_line("sync git").exits(0).says("withdrew https://a.example.org/sp").says("1 new, 1 changed");
    assert_eq!(site.initials("all"), "bcdefz");

    check_out(&site, "ab");
    site.run_line("sync git").exits(1).says("would withdraw 4 of the 5").says("--allow-removals 4");
    assert_eq!(site.initials("all"), "bcdefz");
    site.run_line("sync --allow-removals 4 git").exits(0);
    assert_eq!(site.initials("all"), "abz");
}

#[test]
fn a_synced_entity_cannot_be_changed_in_the_portal_and_an_operators_withdrawal_holds() {
    let site = Site::quick().started();
    let member = site.member("north");
    site.import(&["--org", "north"], &[&service('a')]).exits(0);
    let moved = service('a').replace("/acs", "/moved");
    let waiting = member.submitted(&moved);
    check_out(&site, "ab");
    site.run_line("sync git").exits(0).says("took over https://a.example.org/sp");
    assert_eq!(site.operator().approve(&waiting).status, 409);
    member.submit(&moved).refused(409, "sync");

    site.run_line("withdraw https://b.example.org/sp --reason Incident").exits(0);
    for files in ["ab", "a", "ab"] {
        check_out(&site, files);
        let outcome = site.run_line("sync git").exits(0);
        assert_eq!(outcome.err.contains("stays withdrawn"), files.contains('b'));
        assert_eq!(site.initials("all"), "a");
    }

    site.run_line("sync --end").exits(0).says("can be changed in the portal again");
    assert_eq!(site.initials("all"), "a");
    member.submitted(&moved);
}

#[test]
fn the_api_syncs_an_aggregate() {
    let site = Site::quick().started();
    let operator = site.operator();
    let sync = |query: &str, xml: &str| operator.raw("POST", &format!("/api/v1/sync{query}"), xml.as_bytes());
    let both = aggregate(&[service('a'), service('b')]);
    assert_eq!(sync("?dry_run=true", &both).done()["added"].as_array().unwrap().len(), 2);
    assert_eq!(site.initials("all"), "");
    sync("", &both).done();
    sync("", &both[..both.len() - 200]).refused(400, "nothing was synced");
    assert_eq!(sync("", &service('a').0).done()["withdrawn"], json!(["https://b.example.org/sp"]));
    assert_eq!(operator.call("DELETE", "/sync", Value::Null).done(), 1);
    assert_eq!(site.initials("all"), "a");
}

#[test]
fn the_entities_are_written_to_a_folder_with_stable_names_and_bytes() {
    let site = Site::quick().started();
    let awkward = ["https://x.example.org/../A", "https://x.example.org/../a"]
        .map(|id| service('x').replace("https://x.example.org/sp", id));
    site.run(&["grant", "https://a.example.org/sp", ENTITY_CATEGORY, RESEARCH]).exits(0);
    site.publish(&[&service('a'), &awkward[0], &awkward[1]]);
    site.folder.write("git/README.md", "the operator's own");
    site.run_line("export --entities git").exits(0).says("3 written now, and 0 removed");
    site.run_line("publish --force").exits(0);
    site.run_line("export --entities git").exits(0).says("0 written now, and 0 removed");
    site.folder.write("feed.xml", site.get("/feeds/all.xml").ok());
    site.folder.run("diff git feed.xml").exits(0).says("3 the same");

    site.run_line("withdraw https://a.example.org/sp --reason Gone").exits(0);
    site.run_line("export --entities git").exits(0).says("0 written now, and 1 removed");
    assert_eq!(site.folder.read("git/README.md"), "the operator's own");
    site.run_line("sync git").exits(0);
    site.run_line("export --entities git").exits(0).says("0 written now, and 0 removed");
}

#[test]
fn a_sync_does_not_bring_back_an_expired_certificate_that_the_worker_removed() {
    let federation = Federation::new("17 3 * * *");
    federation
        .runtime
        .block_on(federation.registry.hold_mail(&Actor::CommandLine("operator".into()), Default::default()))
        .unwrap();
    let strict =
        serde_json::from_value(json!({"policy": "[rules.certificate-expired]\nseverity = 'error'\n"})).unwrap();
    federation
        .runtime
        .block_on(federation.registry.set_feed(&Actor::Worker, "strict".parse().unwrap(), strict))
        .unwrap();
    let entity = service('a').with_key("signing", &ending(Utc::now().timestamp() + DAY));
    federation.sync(&[&entity]);
    federation.pass(TimeDelta::zero());
    federation.pass(TimeDelta::days(2));
    let count = |rows: &str| federation.database.sql(&format!("SELECT count(*) FROM {rows}"));
    assert_eq!(count("audit_log WHERE action = 'entity.certificate-removed'"), "1");
    assert_eq!(count("jobs WHERE kind = 'mail'"), "0", "the mail to members is held");

    assert_eq!(federation.sync(&[&entity]).unchanged, 1);
    assert_eq!(federation.sync(&[&entity.replace("/acs", "/moved")]).changed.len(), 1);
}
