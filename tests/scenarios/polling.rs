//! Polling an entity's keys, and trying its endpoints and links.

use metaseal_saml::sample::{Identity, Sample};
use serde_json::{Value, json};

use crate::support::client::entity_path;
use crate::support::web::{Reply, Web};
use crate::support::{Site, eventually};

fn idp(key: &Identity) -> Sample {
    Sample::idp_with("idp.example.org", "IdP", &key.base64())
}

fn fetched(site: &Site, code: i32) -> String {
    site.run(&["job", "run", "fetch"]).exits(code).out + &site.get("/feeds/all.xml").text()
}

#[test]
fn only_keys_are_taken_a_tag_is_offered_and_a_permanent_move_is_remembered() {
    let web = Web::start();
    let old = Identity::ec();
    let new = Identity::ec();
    let site = web.site().with("METASEAL_FETCH_SCHEDULE", "0 0 1 1 *").started();
    site.publish(&[&idp(&old)]);
    web.set("/old", Reply::status(301).with("Location", "/new"));
    web.set("/new", Reply::status(302).with("Location", "/today"));
    web.set(
        "/today",
        Reply::ok(idp(&old).with_key("signing", &new.base64()).replace("/sso/post", "/evil").replace("loa2", "loa4").0)
            .with("ETag", "\"2\""),
    );
    site.run(&["source", "add", "--kind", "keys-only", "--entity", "https://idp.example.org/idp", &web.url("/old")])
        .exits(0);
    let feed = fetched(&site, 0);
    assert!(
        feed.contains(&new.base64())
            && feed.contains(&old.base64())
            && feed.contains("loa2")
            && !feed.contains("/evil")
    );
    fetched(&site, 0);
    assert!(web.requests("/old").len() == 1 && web.requests("/new").last().unwrap().0.contains("if-none-match: \"2\""));
    let source = site.operator().get("/sources/1");
    assert!(source["next_attempt_at"].as_str().unwrap() < crate::support::signing::at(86_400).as_str(), "{source}");

    let cases = [
        (idp(&new).without("md:KeyDescriptor"), "left without a key"),
        (idp(&new).replace("/idp\"", "/other\""), "the entityID is now"),
        (Sample::sp("idp.example.org").replace("/sp\"", "/idp\""), "has no `IDPSSODescriptor`"),
        (idp(&new).replace("entityID=", "validUntil='2020-01-01T00:00:00Z' entityID="), "expired"),
        (idp(&new).replace(&new.base64(), "AAAA"), "certificate"),
    ];
    for (document, cause) in cases {
        web.set("/new", Reply::ok(document.0));
        let outcome = fetched(&site, 1);
        assert!(outcome.contains(cause) && outcome.contains(&old.base64()), "{cause}: {outcome}");
    }
    web.set("/new", Reply::ok(idp(&new).0));
    assert!(!fetched(&site, 0).contains(&old.base64()));
    site.run(&["source", "remove", "1"]).exits(0);
    assert!(fetched(&site, 0).contains(&new.base64()));
}

#[test]
fn a_url_that_a_member_names_changes_keys_by_itself_only_once_an_operator_has_approved_it() {
    let web = Web::start();
    let keys = [Identity::ec(), Identity::ec(), Identity::ec()];
    let site = web.site().started();
    let member = site.member("north");
    let other = site.member("south");
    let operator = site.operator();
    site.import(&["--org", "north"], &[&idp(&keys[0])]).exits(0);
    web.set("/idp", Reply::ok(idp(&keys[1]).0));
    other.post("/sources", json!({"kind": "keys-only", "url": web.url("/idp"), "organisation": 2}));
    assert!(fetched(&site, 1).contains("belongs to another organisation"));
    other.call("DELETE", "/sources/1", Value::Null).done();
    member.post("/sources", json!({"kind": "keys-only", "url": web.url("/idp"), "organisation": 1}));
    assert!(fetched(&site, 0).contains(&keys[0].base64()));
    operator.approve("/submissions/1").done();
    web.set("/idp", Reply::ok(idp(&keys[2]).0));
    assert!(fetched(&site, 0).contains(&keys[2].base64()));
}

fn png(width: u32, alpha: u8) -> Reply {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, 16);
    encoder.set_color(png::ColorType::GrayscaleAlpha);
    encoder.write_header().unwrap().write_image_data(&vec![alpha; 32 * width as usize]).unwrap();
    Reply::ok(bytes)
}

#[test]
fn live_checks_are_off_until_asked_for_and_then_only_warn() {
    let web = Web::start();
    let entity = Sample(Sample::idp("idp.example.org").0.replace("https://idp.example.org/", &web.url("/")))
        .replace("width=\"80\" height=\"60\"", "width=\"20\" height=\"16\"");
    let mut site = web.site().started();
    site.publish(&[&entity]);
    let warnings = |site: &Site| {
        assert!(fetched(site, 0).contains("entityID"));
        site.operator().get(&format!("{}/status", entity_path(&web.url("/idp"))))["live_check"]["warnings"].to_string()
    };
    assert!(warnings(&site) == "null" && web.requests("/").is_empty());
    site.stop(nix::sys::signal::Signal::SIGTERM);
    site = site.with("METASEAL_FETCH_LIVE_CHECKS", "true").started();
    site.publish(&[]);
    web.set("/logo.png", png(21, 0));
    web.set("/icon.png", png(16, 255));
    web.set("/help", Reply::ok("Help").with("Content-Type", "text/html"));
    assert!(!warnings(&site).contains("no transparent background"));
    let demands_png = "extends = 'saml2int-2018'\n[rules]\nlogo-size = { severity = 'off' }";
    site.operator().call("PUT", "/feeds/draft", serde_json::json!({"policy": demands_png})).done();
    site.publish(&[]);
    let found = warnings(&site);
    assert!(
        ["is 21×16, not 20×16", "no transparent background", "/privacy`: the server answered 404"]
            .iter()
            .all(|part| found.contains(part)),
        "{found}"
    );
    web.set("/logo.png", Reply::ok("GIF89a"));
    assert!(warnings(&site).contains("not a PNG"));
    [("/logo.png", png(20, 0)), ("/icon.png", png(16, 0)), ("/privacy", Reply::ok(""))]
        .into_iter()
        .for_each(|(path, reply)| web.set(path, reply));
    assert_eq!(warnings(&site), "[]");

    let untrusted = Web::start();
    let outdated = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let origin = format!("https://{}/", outdated.local_addr().unwrap());
    // The alert by which a server says that it has none of the offered versions.
    std::thread::spawn(move || {
        for mut stream in outdated.incoming().flatten() {
            _ = (
                std::io::Read::read(&mut stream, &mut [0; 4096]),
                std::io::Write::write(&mut stream, &[21, 3, 1, 0, 2, 2, 70]),
            );
        }
    });
    site.publish(&[&entity.replace(&web.url("/sso/post"), &untrusted.url("/")).replace(&web.url("/logout"), &origin)]);
    let found = warnings(&site);
    assert!(found.contains("certificate verify failed") && found.contains("does not offer TLS 1.2"), "{found}");
}

#[test]
fn a_document_that_stopped_a_worker_is_not_read_again_until_an_operator_asks() {
    let web = Web::start();
    let mut site = web.site();
    site.start(&["--no-worker"]);
    let is_so = |query: &str| (site.sql(query).out.trim() == "t").then_some(());
    // The worker hangs in the middle of the document, and is killed there.
    site.sql(
        "CREATE FUNCTION hang() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(600); RETURN NULL; END';
         CREATE TRIGGER hang BEFORE INSERT ON submissions EXECUTE FUNCTION hang()",
    )
    .exits(0);
    web.set("/idp", Reply::ok(idp(&Identity::ec()).0));
    site.run(&["source", "add", "--kind", "keys-only", &web.url("/idp")]).exits(0);
    let worker = site.worker();
    eventually("it hangs", || is_so("SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"));
    drop(worker);
    site.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'").exits(0);
    site.sql("DROP TRIGGER hang ON submissions; UPDATE polls SET leased_until = '-infinity'").exits(0);
    assert!(site.operator().get("/sources/1")["attempted_at"].is_string());

    let _worker = site.worker();
    let error =
        eventually("it is refused", || site.operator().get("/sources/1")["last_error"].as_str().map(str::to_owned));
    assert!(error.contains("a worker stopped while it was reading this document"), "{error}");
    assert_eq!(is_so("SELECT count(*) = 0 FROM submissions"), Some(()));
    site.run(&["job", "run", "fetch"]).exits(0).says("is approved");
}
