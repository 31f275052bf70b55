//! What is damaged on its way to consumers never reaches them. Triggers do the damage, as a faulty disk or writer would.

use chrono::TimeDelta;
use metaseal_saml::sample::Sample;
use metaseal_schema::jobs::Kind;
use nix::sys::signal::Signal;

use crate::support::clocked::Federation;
use crate::support::consumers::xmlsec1_accepts;
use crate::support::{Site, encoded, entity_ids, eventually};

const OPERATOR: &str = "operator@example.org";
const FLIP_A_CHUNK: &str = "set_byte(deflated, 40, get_byte(deflated, 40) # 1)";

fn site_with_two_entities() -> Site {
    let site = Site::quick().with("METASEAL_ALERTS_OPERATORS", OPERATOR).started();
    site.publish(&[&Sample::sp("a.example.org"), &Sample::idp("b.example.org")]);
    site
}

/// From now on, each row that is written to the table is first changed by this statement.
fn damaging(table: &str, statement: &str) -> String {
    format!(
        "CREATE FUNCTION damage() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {statement}; RETURN NEW; END $$;
         CREATE TRIGGER damage BEFORE INSERT OR UPDATE ON {table} FOR EACH ROW EXECUTE FUNCTION damage()"
    )
}

fn stop_damaging(site: &Site) {
    site.sql("DROP FUNCTION damage CASCADE").exits(0);
}

/// Returns the feed `all`, once xmlsec1 has accepted it and its gzip form has proved the same.
#[track_caller]
fn good_feed(site: &Site) -> String {
    let feed = site.get("/feeds/all.xml").ok();
    let gzipped = site.request("GET", "/feeds/all.xml", &[("Accept-Encoding", "gzip")]).body;
    assert_eq!(std::io::read_to_string(flate2::read::GzDecoder::new(&gzipped[..])).unwrap(), feed);
    assert!(xmlsec1_accepts(&feed, &site.get("/signing-cert.pem").ok()));
    feed
}

fn wait_for_mail(site: &Site, words: &str) {
    let has_words = || {
        let all = crate::support::client::all_mail(&site.data.join("mail"));
        all.iter().any(|mail| mail.text.split_whitespace().collect::<Vec<_>>().join(" ").contains(words))
    };
    eventually(words, || has_words().then_some(()));
}

#[test]
fn an_entity_whose_fragment_is_damaged_is_left_out_by_name_and_the_others_are_published() {
    let site = site_with_two_entities();
    let damage = "IF NEW.entity_id LIKE '%//a.%' THEN NEW.served := set_byte(NEW.served, 300, 63); END IF";
    site.sql(&damaging("fragments", damage)).exits(0);
    site.publish(&[&Sample::sp("a.example.org").replace("/acs", "/new"), &Sample::sp("c.example.org")]);
    assert_eq!(entity_ids(&good_feed(&site)), ["https://b.example.org/idp", "https://c.example.org/sp"]);
    assert_eq!(site.get(&format!("/mdq/all/entities/{}", encoded("https://a.example.org/sp"))).status, 404);
    wait_for_mail(&site, "The entity https://a.example.org/sp is left out of every feed");
    site.run(&["doctor"]).exits(1).says("https://a.example.org/sp is left out");
    site.run_line("feed why https://a.example.org/sp").says("could not publish it correctly");
    assert!(site.get("/metrics").ok().contains("metaseal_entities_check_failed 1"));

    stop_damaging(&site);
    site.run_line("job run recheck").exits(0);
    assert!(good_feed(&site).contains("a.example.org/new"));
    assert!(site.get("/metrics").ok().contains("metaseal_entities_check_failed 0"));
}

#[test]
fn a_publication_with_a_damaged_chunk_or_signature_never_becomes_current() {
    let ways = [
        ("chunks", format!("NEW.deflated := {}", FLIP_A_CHUNK.replace("deflated", "NEW.deflated")), "a chunk"),
        ("publications", "NEW.head := replace(NEW.head, '</ds:SignedInfo>', ' </ds:SignedInfo>')".to_owned(), "key"),
        ("publications", "NEW.head := replace(NEW.head, 'PT1H', 'PT2H')".to_owned(), "altered"),
        ("publications", "NEW.chunks := NEW.chunks || NEW.chunks".to_owned(), "the publication"),
    ];
    let site = site_with_two_entities();
    for (number, (table, damage, cause)) in ways.into_iter().enumerate() {
        let last_good = good_feed(&site);
        let host = format!("new{number}.example.org");
        site.sql(&damaging(table, &damage)).exits(0);
        site.import(&[], &[&Sample::sp(&host)]).exits(0);
        site.run(&["publish"]).exits(2).says("the feed `all` failed its check").says(cause);
        assert_eq!(good_feed(&site), last_good);
        site.get(&format!("/mdq/all/entities/{}", encoded(&format!("https://{host}/sp")))).ok();
        site.run(&["doctor"]).exits(1).says("the last good one stays");
        site.run_line("feed list").says("UPDATE REFUSED");
        let status = site.get("/api/v1/feeds/all").json();
        assert_eq!((&status["failed_verification"], &status["update_refused"]), (&false.into(), &true.into()));
        assert!(site.get("/metrics").ok().contains("metaseal_feed_refused{feed=\"all\"} 1"));

        stop_damaging(&site);
        site.publish(&[]);
        assert!(good_feed(&site).contains(&host));
        assert!(site.get("/metrics").ok().contains("metaseal_feed_refused{feed=\"all\"} 0"));
    }
    wait_for_mail(&site, "The new publication of the feed all failed its check");
}

#[test]
fn refused_publications_push_out_no_good_one_and_are_tried_again_without_a_change() {
    let federation = Federation::new("0 0 29 2 *");
    federation.import(&[&Sample::sp("a.example.org")]);
    federation.publish();
    let last_good = federation.get("/feeds/all.xml").ok();
    federation.database.sql(&damaging("publications", "NEW.head := replace(NEW.head, 'PT1H', 'PT2H')"));
    federation.import(&[&Sample::sp("b.example.org")]);
    for _ in 0..12 {
        federation.pass(TimeDelta::minutes(1));
    }
    let sql = "SELECT count(*) FILTER (WHERE is_refused), count(*) FROM publications WHERE feed = 'all'";
    assert_eq!(federation.database.sql(sql), "10|11");
    assert_eq!(
        federation.database.sql("SELECT count(*) FROM audit_log WHERE action = 'feed.refused' AND subject = 'all'"),
        "1"
    );
    assert_eq!(federation.get("/feeds/all.xml").ok(), last_good);

    federation.database.sql("DROP FUNCTION damage CASCADE");
    federation.pass(TimeDelta::minutes(1));
    assert_eq!(entity_ids(&federation.get("/feeds/all.xml").ok()).len(), 2);
}

fn damage_at_rest() -> [(String, &'static str); 4] {
    [
        ("UPDATE fragments SET served = set_byte(served, 300, 63)".to_owned(), "does not match its digest"),
        (format!("UPDATE chunks SET deflated = {FLIP_A_CHUNK}"), "differs from its plain form"),
        ("UPDATE chunks SET crc32 = 0".to_owned(), "differs from its plain form"),
        ("UPDATE publications SET head = replace(head, 'PT1H', 'PT2H')".to_owned(), "altered"),
    ]
}

#[test]
fn the_check_from_scratch_finds_what_was_damaged_at_rest_and_it_is_made_again() {
    let federation = Federation::new("17 3 * * *");
    federation.import(&[&Sample::sp("a.example.org"), &Sample::idp("b.example.org")]);
    federation.pass(TimeDelta::zero());
    let sql = |statement: &str| federation.database.sql(statement);
    let alarms = "FROM audit_log WHERE action = 'feed.verification-failed'";
    for (damage, cause) in damage_at_rest() {
        federation.registry.clock.advance(TimeDelta::days(1));
        federation.enqueue_due();
        federation.work(&[Kind::Place, Kind::Publish]);
        sql(&damage);
        let before = sql(&format!("SELECT coalesce(max(id), 0) {alarms}"));
        federation.work(&[Kind::Verify]);
        let alarm = sql(&format!("SELECT details ->> 'error' {alarms} AND id > {before} AND subject = 'all'"));
        assert!(alarm.contains(cause), "{damage}: {alarm}");

        federation.pass(TimeDelta::zero());
        assert_eq!(sql(&format!("SELECT count(*) {alarms} AND id > {before} AND subject = 'all'")), "1");
        let newest =
            "SELECT verified_at IS NOT NULL AND verify_error IS NULL FROM publications ORDER BY id DESC LIMIT 1";
        assert_eq!([sql(newest), sql("SELECT count(*) FROM jobs WHERE kind IN ('place', 'verify')")], ["t", "0"]);
    }
}

#[test]
fn a_server_that_starts_on_damaged_rows_serves_none_of_them_until_they_are_repaired() {
    let mut site = site_with_two_entities();
    let certificate = site.get("/signing-cert.pem").ok();
    for (damage, cause) in damage_at_rest() {
        site.stop(Signal::SIGTERM);
        site.start(&["--no-worker"]);
        site.sql(&damage).exits(0);
        site.stop(Signal::SIGTERM);
        site.start(&["--no-worker"]);
        assert_eq!(site.get("/feeds/all.xml").status, 503, "{damage}");
        eventually("it asks for a repair", || site.run(&["doctor"]).out.contains(cause).then_some(()));

        site.publish(&[]);
        assert_eq!(entity_ids(&good_feed(&site)).len(), 2);
        let document = site.get(&format!("/mdq/all/entities/{}", encoded("https://a.example.org/sp"))).ok();
        assert!(xmlsec1_accepts(&document, &certificate));
    }
}

#[test]
fn while_nothing_can_be_signed_damage_causes_one_repair_and_the_export_keeps_its_feeds() {
    let mut site = Site::quick().with("METASEAL_PUBLISHING_EXPORT_DIR", "export").started();
    site.publish(&[&Sample::sp("a.example.org"), &Sample::sp("b.example.org")]);
    site.run_line("export export").exits(0);
    site.sql("UPDATE chunks SET crc32 = 0").exits(0);
    site.sql(&damaging("publications", "RAISE 'nothing can be signed'")).exits(0);
    site.stop(Signal::SIGTERM);
    let last_good = site.folder.read("export/feeds/all.xml");
    site.start(&[]);

    let document = site.folder.path().join("export/mdq/all/entities/https%3A%2F%2Fa.example.org%2Fsp");
    assert!(document.exists());
    site.run(&["withdraw", "https://a.example.org/sp", "--reason", "Gone"]).exits(0);
    eventually("the withdrawal reaches the folder", || (!document.exists()).then_some(()));
    let failures = || site.sql("SELECT id FROM jobs WHERE kind = 'export' AND attempts > 2 LIMIT 1").out;
    eventually("the export has failed several times", || (!failures().is_empty()).then_some(()));
    assert_eq!(site.folder.read("export/feeds/all.xml"), last_good);
    assert_eq!(site.sql("SELECT count(*) FROM audit_log WHERE action = 'storage.damaged'").out.trim(), "1");

    stop_damaging(&site);
    site.publish(&[]);
    eventually("the folder is current", || {
        (site.folder.read("export/feeds/all.xml") == good_feed(&site)).then_some(())
    });
}

#[test]
fn a_damaged_mdq_document_is_never_served_and_is_signed_again() {
    let mut site = site_with_two_entities();
    let certificate = site.get("/signing-cert.pem").ok();
    let path = |host: &str| format!("/mdq/all/entities/{}", encoded(&format!("https://{host}/sp")));
    site.sql(&damaging("mdq_documents", "NEW.head := replace(NEW.head, 'PT1H', 'PT2H')")).exits(0);
    site.import(&[], &[&Sample::sp("c.example.org")]).exits(0);
    site.run(&["publish"]).exits(2).says("the MDQ document of https://c.example.org/sp");
    assert_ne!(site.get(&path("c.example.org")).status, 200);
    stop_damaging(&site);
    eventually("it is signed", || (site.get(&path("c.example.org")).status == 200).then_some(()));

    site.sql("UPDATE mdq_documents SET head = replace(head, 'PT1H', 'PT2H')").exits(0);
    site.stop(Signal::SIGTERM);
    site.start(&["--no-worker"]);
    assert_eq!(site.get(&path("a.example.org")).status, 503);
    eventually("it asks for a repair", || site.run(&["doctor"]).out.contains("was altered").then_some(()));
    site.publish(&[]);
    for host in ["a.example.org", "c.example.org"] {
        assert!(xmlsec1_accepts(&site.get(&path(host)).ok(), &certificate));
    }
}
