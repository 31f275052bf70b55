//! Taking in other federations' feeds.

use std::io::Write;

use chrono::TimeDelta;
use metaseal_registry::Actor;
use metaseal_registry::sources::{Kind, NewSource, Options};
use metaseal_saml::names::{ASSURANCE, ENTITY_CATEGORY, ENTITY_CATEGORY_SUPPORT, HIDE_FROM_DISCOVERY};
use metaseal_saml::sample::{Identity, Sample, aggregate};
use metaseal_saml::time;
use serde_json::{Value, json};

use crate::support::client::entity_path;
use crate::support::clocked::Federation;
use crate::support::decorated::{RESEARCH, SIRTFI, registered, with_attribute};
use crate::support::signing::{DAY, at, signed_feed, signed_root};
use crate::support::web::{Reply, Web};
use crate::support::{Outcome, Site, encoded, entity_ids, eventually};

fn members(count: usize) -> Vec<Sample> {
    (0..count).map(|number| Sample::sp(&format!("{number}.example.org"))).collect()
}

fn add(site: &Site, url: &str, key: &Identity, flags: &[&str]) {
    site.folder.write("upstream.pem", key.certificate_pem());
    site.run(&[&["source", "add", "--kind", "upstream", "--cert", "upstream.pem", url], flags].concat()).exits(0);
}

fn fetch(site: &Site) -> Outcome {
    site.run(&["job", "run", "fetch"])
}

#[test]
fn an_upstream_that_fails_in_any_way_leaves_the_feed_as_it_was() {
    let web = Web::start();
    let key = Identity::ec();
    let next = Identity::ec();
    let site = web.site().with("METASEAL_FETCH_TIMEOUT", "8s").with("METASEAL_LIMITS_AGGREGATE_SIZE", "1MB").started();
    site.run(&["source", "add", "--kind", "upstream", &web.url("/feed")]).exits(2).says("at least one certificate");
    let gzip = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        Reply::ok(encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()).with("Content-Encoding", "gzip")
    };
    web.set("/feed", gzip(signed_feed(&members(3), 7 * DAY, &key).as_bytes()).with("ETag", "\"1\""));
    site.folder.write("next.pem", next.certificate_pem());
    add(&site, &web.url("/feed"), &key, &["--cert", "next.pem"]);
    fetch(&site).exits(0).says("3 of its 3 entities pass");
    fetch(&site).exits(0);
    assert!(web.requests("/feed").last().unwrap().0.contains("if-none-match: \"1\""));
    let before = site.get("/feeds/all.xml").ok();
    assert!(!before.contains("RegistrationInfo"), "we claim no entity of theirs");

    let newer = signed_feed(&members(4), 8 * DAY, &key);
    web.set("/loop", Reply::status(302).with("Location", "/loop"));
    let cases = [
        (Reply::status(500), "answered 500"),
        (Reply::ok("<!DOCTYPE html><html><body>Sign in</body></html>"), "HTML page"),
        (Reply::ok(""), "is empty"),
        (Reply::ok(&newer[..newer.len() / 2]), "cut off"),
        (Reply::ok(&newer[..newer.len() / 2]).with("Content-Length", &newer.len().to_string()), "cut off"),
        (Reply::ok(aggregate(&members(4))), "not signed"),
        (Reply::ok(newer.replace("/acs", "/evil")), "altered"),
        (Reply::ok(signed_feed(&members(4), 8 * DAY, &Identity::ec())), "not made with the key"),
        (Reply::ok(signed_feed(&members(4), -DAY, &key)), "has expired"),
        (Reply::ok(signed_feed(&members(4), 29 * DAY, &key)), "valid for too long"),
        (Reply::ok(signed_root(&aggregate(&members(4)), "", &key)), "no `validUntil`"),
        (Reply::ok(signed_feed(&members(4), 6 * DAY, &key)), "older than the one that we hold"),
        (gzip(&vec![b' '; 2 << 20]), "larger than the limit of 1 MB"),
        (Reply::status(302).with("Location", "/loop"), "more than 5 times"),
        (Reply::status(302).with("Location", &format!("http://127.0.0.2:{}/", web.port)), "not a public address"),
        (Reply::status(302).with("Location", "file:///feed.xml"), "only https"),
        (Reply::status(Reply::SILENCE), "did not answer in time"),
    ];
    for (reply, cause) in cases {
        web.set("/feed", reply);
        fetch(&site).exits(1).says(cause).says("last success");
        assert_eq!(site.get("/feeds/all.xml").ok(), before, "{cause}");
    }
    web.set("/feed", Reply::ok(signed_feed(&members(4), 8 * DAY, &next)));
    fetch(&site).exits(0);
    assert_eq!(
        (site.initials("all"), site.sql("SELECT count(*) FROM revisions").out),
        ("0123".to_owned(), "4\n".to_owned())
    );
}

#[test]
fn nothing_is_fetched_from_a_private_address_and_a_silent_source_delays_no_other() {
    let web = Web::start();
    let key = Identity::ec();
    web.set("/feed", Reply::ok(signed_feed(&members(1), DAY, &key)));
    // No worker runs, so the command does the fetching.
    let guarded = web.site().with("METASEAL_FETCH_ALLOW", "");
    add(&guarded, &web.url("/feed"), &key, &[]);
    add(&guarded, &format!("https://localhost:{}/feed", web.port), &key, &[]);
    assert_eq!(fetch(&guarded).exits(1).out.matches("is not a public address").count(), 2);
    assert!(web.requests("/feed").is_empty());
    fetch(&guarded.with("METASEAL_FETCH_ALLOW", "127.0.0.1").with("METASEAL_FETCH_CA_BUNDLE", ""))
        .exits(1)
        .says("certificate");

    let site = web.site().started();
    web.set("/silent", Reply::status(Reply::SILENCE));
    add(&site, &web.url("/silent"), &key, &[]);
    eventually("it is being asked", || web.requests("/silent").pop());
    add(&site, &web.url("/feed"), &key, &[]);
    eventually("the other is published", || (site.get("/feeds/all.xml").status == 200).then_some(()));
    assert_eq!(site.operator().get("/sources/1")["attempted_at"], Value::Null);
}

#[test]
fn each_entity_is_filtered_and_judged_alone_and_none_can_claim_what_is_ours() {
    let web = Web::start();
    let key = Identity::ec();
    let site = web.site().with("METASEAL_REGISTRATION_AUTHORITY", "https://ours.example.org").started();
    let [a, b, c, d, e] = <[Sample; 5]>::try_from(members(5)).unwrap();
    let entities = [
        registered(a, "urn:theirs"),
        registered(b, "urn:others"),
        registered(c, "https://ours.example.org/"),
        registered(d, "urn:theirs").replace("https://3.example.org/acs", "acs"),
        registered(e, "urn:theirs").replace("pairwise-id", "any"),
        registered(Sample::idp("5.example.org"), "urn:theirs"),
    ];
    web.set("/feed", Reply::ok(signed_feed(&entities, DAY, &key)));
    add(&site, &web.url("/feed"), &key, &[]);
    fetch(&site).exits(0);
    assert_eq!(site.initials("all"), "0145");
    assert!(!site.get("/feeds/all.xml").ok().contains("loa2"));
    site.run(&["source", "show", "1"])
        .exits(0)
        .says("2.example.org/sp: it claims to be registered by this federation")
        .says("(endpoint-url)");

    let with = |flags: &str| {
        site.run(&format!("source set 1 --cert upstream.pem {flags}").split(' ').collect::<Vec<_>>()).exits(0);
        fetch(&site).exits(0);
        site.initials("all")
    };
    assert_eq!(with("--registrar urn:theirs"), "045");
    assert_eq!(with("--except-registrar urn:theirs"), "1");
    assert_eq!(
        with(
            "--attribute urn:oasis:names:tc:SAML:profiles:subject-id:req=pairwise-id --except-entity https://0.example.org/sp"
        ),
        "1"
    );
    assert_eq!(
        with(
            "--entity https://5.example.org/idp --keep-attribute urn:oasis:names:tc:SAML:attribute:assurance-certification"
        ),
        "5"
    );
    assert!(site.get("/feeds/all.xml").ok().contains("loa2"));
}

#[test]
fn local_entities_win_and_then_rank_and_a_withdrawn_one_stays_away() {
    let web = Web::start();
    let key = Identity::ec();
    let site = web.site().started();
    let from = |origin: &str, count: usize| {
        members(count).into_iter().map(|one| one.replace("/acs", &format!("/{origin}"))).collect::<Vec<_>>()
    };
    let origins = || {
        site.publish(&[]);
        let feed = site.get("/feeds/all.xml").ok();
        feed.split(" Location=\"https://")
            .skip(1)
            .map(|rest| format!("{}{}", &rest[..1], &rest[14..15]))
            .collect::<Vec<_>>()
            .join(" ")
    };
    site.publish(&[&from("local", 1)[0]]);
    web.set("/a", Reply::ok(signed_feed(&from("a", 4), DAY, &key)));
    web.set("/b", Reply::ok(signed_feed(&from("b", 3), DAY, &key)));
    add(&site, &web.url("/a"), &key, &["--rank", "2"]);
    add(&site, &web.url("/b"), &key, &["--rank", "1"]);
    fetch(&site).exits(0);
    assert_eq!(origins(), "0l 1b 2b 3a");
    site.run(&["source", "show", "1"])
        .exits(0)
        .says("it is registered here")
        .says(&format!("it is taken from {}", web.url("/b")));
    site.run(&["feed", "set", "own", "--source", "local", "--source", "1"]).exits(0);
    assert_eq!(site.initials("own"), "03");

    let member = site.member("north");
    let operator = site.operator();
    operator.approve(&member.submitted(&from("member", 2)[1])).done();
    site.run(&["withdraw", "https://2.example.org/sp", "--reason", "Abuse"]).exits(0);
    web.set("/b", Reply::ok(signed_feed(&from("changed", 3), 2 * DAY, &key)));
    fetch(&site).exits(0);
    assert_eq!(origins(), "0l 1m 3a");
    operator.post(&format!("{}/release", entity_path("https://2.example.org/sp")), Value::Null);
    assert_eq!(origins(), "0l 1m 2c 3a");

    site.run(&["source", "remove", "2"]).exits(0);
    assert_eq!(origins(), "0l 1m 2a 3a");
    site.run(&["source", "remove", "1"]).exits(0);
    assert_eq!(
        (origins().as_str(), site.get(&format!("/mdq/all/entities/{}", encoded("https://3.example.org/sp"))).status),
        ("0l 1m", 404)
    );
}

#[test]
fn a_copy_that_would_remove_more_than_a_tenth_is_held_until_the_operator_agrees_to_those() {
    let web = Web::start();
    let key = Identity::ec();
    let site = web.site().started();
    let serve = |count: usize| {
        web.set("/feed", Reply::ok(signed_feed(&members(count), DAY, &key)));
        fetch(&site)
    };
    web.set("/feed", Reply::ok(signed_feed(&members(10), DAY, &key)));
    add(&site, &web.url("/feed"), &key, &[]);
    serve(10).exits(0);
    serve(9).exits(0);
    serve(8).exits(1).says("would remove 1 of 9 entities, and is held");
    assert_eq!(site.initials("all"), "012345678");
    site.run(&["source", "show", "1"]).exits(0).says("would leave: https://8.example.org/sp");
    web.set("/feed", Reply::ok(signed_feed(&members(7), DAY, &key)));
    site.run(&["source", "accept", "1"]).exits(0);
    fetch(&site).exits(1).says("would remove 2 of 9");
    site.run(&["source", "accept", "1"]).exits(0);
    serve(7).exits(0);
    assert_eq!(site.initials("all"), "0123456");
    serve(6).exits(1).says("is held");
}

#[test]
fn new_filters_excuse_only_the_loss_that_they_cause() {
    let web = Web::start();
    let key = Identity::ec();
    // No worker runs, so nothing is fetched between the steps.
    let site = web.site();
    web.set("/feed", Reply::ok(signed_feed(&members(10), DAY, &key)));
    add(&site, &web.url("/feed"), &key, &[]);
    fetch(&site).exits(0);
    web.set("/feed", Reply::ok(signed_feed(&members(5), DAY, &key)));
    site.run(&["source", "set", "1", "--cert", "upstream.pem", "--except-entity", "https://0.example.org/sp"]).exits(0);
    fetch(&site).exits(1).says("would remove 6 of 10 entities, and is held");
}

fn upstream(federation: &Federation, url: String, options: Options) {
    let new = NewSource { kind: Kind::Upstream, url, organisation: None, options };
    federation.runtime.block_on(federation.registry.add_source(&Actor::Worker, new)).unwrap();
}

#[test]
fn entities_leave_when_the_last_good_copy_or_their_own_group_expires_and_return_with_the_next() {
    let web = Web::start();
    let key = Identity::ec();
    let federation = Federation::fetching_from(&web);
    let certificates = String::from_utf8(key.certificate_pem()).unwrap();
    let [a, b] = <[Sample; 2]>::try_from(members(2)).unwrap();
    let group = Sample(aggregate([&b])).replace("Descriptor ", &format!("Descriptor validUntil='{}' ", at(DAY)));
    web.set("/feed", Reply::ok(signed_feed(&[a, group], 3 * DAY, &key)));
    upstream(&federation, web.url("/feed"), Options { certificates, ..Options::default() });
    let hosted =
        Sample::sp_with("h.example.org", "H", &key.base64()).replace("https://h.example.org/sp", &web.url("/sp"));
    web.set("/sp", Reply::ok(signed_root(&hosted.0, "", &key)));
    let new = NewSource {
        kind: Kind::Dynamic,
        url: web.url("/sp"),
        organisation: None,
        options: Options { max_age_hours: Some(48), ..Options::default() },
    };
    federation.runtime.block_on(federation.registry.add_source(&Actor::Worker, new)).unwrap();
    federation.import(&[&Sample::sp("local.example.org")]);
    let after = |hours: i64| {
        federation.pass(TimeDelta::hours(hours));
        entity_ids(&federation.get("/feeds/all.xml").ok()).iter().map(|id| &id[8..10]).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(after(0), "0. 1. 12 lo");
    ["/feed", "/sp"].iter().for_each(|path| web.set(path, Reply::status(500)));
    assert_eq!([after(23), after(2), after(24), after(24)], ["0. 1. 12 lo", "0. 12 lo", "0. lo", "lo"]);
    web.set("/feed", Reply::ok(signed_feed(&members(2), 9 * DAY, &key)));
    web.set("/sp", Reply::ok(signed_root(&hosted.0, "", &key)));
    assert_eq!(after(2), "0. 1. 12 lo");
}

#[test]
fn a_source_is_fetched_again_after_the_clock_was_put_back() {
    let web = Web::start();
    let key = Identity::ec();
    let federation = Federation::fetching_from(&web);
    let certificates = String::from_utf8(key.certificate_pem()).unwrap();
    web.set("/feed", Reply::ok(signed_feed(&members(1), 9 * DAY, &key)));
    upstream(&federation, web.url("/feed"), Options { certificates, ..Options::default() });
    federation.pass(TimeDelta::days(3));
    federation.pass(TimeDelta::days(-3));
    assert_eq!(web.requests("/feed").len(), 2);
}

#[test]
fn real_upstreams_come_in_as_of_their_day() {
    let Some(corpus) = crate::corpus::corpus() else { return };
    for (name, day, least) in
        [("wayf-edugain", "2019-07-20T00:00:00Z", 76), ("switch-aaitest-old", "2009-12-20T00:00:00Z", 76)]
    {
        let web = Web::start();
        let file = |extension: &str| std::fs::read(corpus.join(format!("signed/{name}.{extension}"))).unwrap();
        let federation = Federation::fetching_from(&web);
        web.set("/feed", Reply::ok(file("xml")));
        federation.registry.clock.advance(time::parse(day).unwrap() - federation.registry.clock.now());
        let options = Options {
            certificates: String::from_utf8(file("pem")).unwrap(),
            allow_sha1: name.starts_with("switch"),
            ..Options::default()
        };
        upstream(&federation, web.url("/feed"), options);
        federation.pass(TimeDelta::zero());
        let left_out = federation
            .database
            .sql("SELECT last_error FROM sources UNION ALL SELECT refusal FROM offers WHERE refusal IS NOT NULL");
        assert!(entity_ids(&federation.get("/feeds/all.xml").text()).len() >= least, "{name}: {left_out}");
    }
}

#[test]
fn a_copy_from_the_future_is_refused_so_that_it_cannot_block_the_next() {
    let web = Web::start();
    let key = Identity::ec();
    let site = web.site().started();
    let made = |seconds| {
        let info = format!(
            "<md:Extensions><p:PublicationInfo xmlns:p='urn:oasis:names:tc:SAML:metadata:rpi' publisher='urn:a' creationInstant='{}'/></md:Extensions>",
            at(seconds)
        );
        let feed = aggregate(&members(1)).replacen('\n', &info, 1);
        web.set("/feed", Reply::ok(signed_root(&feed, &format!("validUntil='{}'", at(DAY)), &key)));
    };
    made(300 * DAY);
    add(&site, &web.url("/feed"), &key, &["--except-entity", "urn:b"]);
    fetch(&site).exits(1).says("`creationInstant`");
    made(0);
    fetch(&site).exits(0);
    site.run(&["source", "show", "1"]).says("option except_entity_ids = [\"urn:b\"]");
}

#[test]
fn an_entity_id_that_stands_twice_is_counted_and_named() {
    let web = Web::start();
    let key = Identity::ec();
    let site = web.site().started();
    let second = Sample::sp("1.example.org").replace("/acs", "/second");
    web.set("/feed", Reply::ok(signed_feed(&[members(2), vec![second]].concat(), 7 * DAY, &key)));
    add(&site, &web.url("/feed"), &key, &[]);
    fetch(&site).exits(0).says("2 of its 3 entities pass").says("only the first counts: `https://1.example.org/sp`");
    assert!(site.initials("all") == "01" && !site.get("/feeds/all.xml").ok().contains("/second"));
}

#[test]
fn an_upstream_is_trusted_by_value_and_says_how_many_it_lost() {
    const OURS: &str = "https://federation.example.org/category/members";
    const THEIRS: &str = "https://other.example.org/category/library";
    let site =
        Site::quick().with("METASEAL_REGISTRATION_RESERVED_VALUES", &format!("{ENTITY_CATEGORY}={OURS}")).started();
    let service = [RESEARCH, OURS, THEIRS]
        .iter()
        .fold(Sample::sp("a.example.org"), |entity, value| with_attribute(entity, ENTITY_CATEGORY, value));
    let provider = [(ENTITY_CATEGORY_SUPPORT, RESEARCH), (ASSURANCE, SIRTFI), (ENTITY_CATEGORY, HIDE_FROM_DISCOVERY)]
        .iter()
        .fold(Sample::idp("b.example.org"), |entity, (name, value)| with_attribute(entity, name, value));
    let key = Identity::ec();
    site.folder.write("feed.xml", signed_feed(&[service, provider], 7 * DAY, &key));
    add(&site, "feed.xml", &key, &[]);
    let kept = |flags: &str| {
        site.run_line(format!("source set 1 --cert upstream.pem {flags}").trim()).exits(0);
        fetch(&site).exits(0);
        site.publish(&[]);
        let feed = site.get("/feeds/all.xml").ok();
        [RESEARCH, SIRTFI, THEIRS, OURS, "loa2", HIDE_FROM_DISCOVERY].map(|value| feed.matches(value).count())
    };

    assert_eq!(kept(""), [0, 0, 0, 0, 0, 1]);
    site.run_line("source show 1").says("stripped 6 values").says("--keep-refeds");
    assert_eq!(kept("--keep-refeds"), [2, 1, 0, 0, 0, 1]);
    site.run_line("source show 1").says("stripped 3 values");
    assert_eq!(kept(&format!("--keep-value {ENTITY_CATEGORY}={THEIRS}")), [0, 0, 1, 0, 0, 1]);
    assert_eq!(kept(&format!("--keep-attribute {ENTITY_CATEGORY}")), [1, 0, 1, 0, 0, 1]);
}

#[test]
fn only_the_command_line_can_name_a_file_as_an_upstream() {
    let site = Site::quick().started();
    let key = Identity::ec();
    let file = site.folder.write("feed.xml", signed_feed(&members(1), 7 * DAY, &key));
    let options = json!({"certificates": String::from_utf8(key.certificate_pem()).unwrap()});
    let source = json!({"kind": "upstream", "url": format!("file://{}", file.display()), "options": options});
    site.operator().call("POST", "/sources", source).refused(400, "command line");
    add(&site, "feed.xml", &key, &[]);
    site.run_line("source add --kind upstream --cert upstream.pem missing.xml").exits(2).says("nor a file");
    fetch(&site).exits(0);
    assert_eq!(site.initials("all"), "0");

    site.folder.write("feed.xml", signed_feed(&members(2), 8 * DAY, &key).replace("/acs", "/evil"));
    fetch(&site).exits(1).says("altered");
    site.folder.write("feed.xml", signed_feed(&members(2), 8 * DAY, &key));
    fetch(&site).exits(0);
    assert_eq!(site.initials("all"), "01");

    // A server that is taken over can write this column.
    site.sql("UPDATE sources SET url = 'file:///etc/hostname'").exits(0);
    fetch(&site).exits(1).says("did not name this file");
    assert_eq!(site.initials("all"), "01");
}

#[test]
fn plain_http_for_an_upstream_stays_behind_the_address_guard() {
    let web = Web::start();
    let key = Identity::ec();
    let site = Site::quick().started();
    let url = format!("http://localhost:{}/feed", web.port);
    web.set("/feed", Reply::ok(signed_feed(&members(1), 7 * DAY, &key)));
    add(&site, &url, &key, &[]);
    fetch(&site).exits(1).says("not a public address");
    assert!(web.requests("/feed").is_empty());
}

#[test]
fn an_upstreams_entity_has_no_default_label_and_no_label_of_an_earlier_registration() {
    let site = Site::quick().started();
    let key = Identity::ec();
    let leaked = Identity::ec();
    site.run_line("label define ours --default-for sp").exits(0);
    site.publish(&[&Sample::sp("b.example.org")]);
    site.run_line("audit label.added").says("https://b.example.org/sp");
    site.run_line("withdraw https://b.example.org/sp --reason Left").exits(0);
    site.operator().post(&format!("{}/release", entity_path("https://b.example.org/sp")), Value::Null);
    let theirs = [Sample::sp("a.example.org").with_key("signing", &leaked.base64()), Sample::sp("b.example.org")];
    add(&site, site.folder.write("feed.xml", signed_feed(&theirs, 7 * DAY, &key)).to_str().unwrap(), &key, &[]);
    fetch(&site).exits(0);
    site.folder.write("leaked.pem", leaked.certificate_pem());
    site.run_line("revoke leaked.pem --reason Leaked").exits(0);
    assert_eq!(site.initials("all"), "ab");
    assert_eq!(site.run_line("label list ours").out, "");

    site.publish(&[&Sample::sp("a.example.org")]);
    assert_eq!(site.run_line("label list ours").out, "https://a.example.org/sp\n");
}

#[test]
fn a_first_copy_never_scans_the_revisions_that_it_is_adding() {
    let key = Identity::ec();
    let mut site = Site::quick();
    site.start(&["--no-worker"]);
    site.import(&[], &[&Sample::idp("own.example.org")]).exits(0);
    // The planner now takes the table for a small one. The trigger counts the scans that begin once it has grown.
    site.sql(
        "ANALYZE revisions;
         CREATE TABLE scans (count bigint);
         CREATE FUNCTION count_scans() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             INSERT INTO scans SELECT pg_stat_get_xact_numscans(TG_RELID); RETURN NEW; END $$;
         CREATE TRIGGER count_scans BEFORE INSERT ON revisions FOR EACH ROW EXECUTE FUNCTION count_scans()",
    )
    .exits(0);
    let file = site.folder.write("upstream.xml", signed_feed(&members(50), 7 * DAY, &key));
    add(&site, file.to_str().unwrap(), &key, &[]);
    fetch(&site).exits(0).says("50 of its 50 entities pass");
    assert_eq!(site.sql("SELECT count(*), max(count) - min(count) FROM scans").out, "50|0\n");
}
