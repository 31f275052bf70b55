//! The operator's own PostgreSQL and HSM, and what happens when they fail.

use metaseal_saml::sample::{Identity, Sample};
use nix::sys::signal::Signal;

use crate::support::consumers::xmlsec1_accepts;
use crate::support::{Folder, OwnDatabase, OwnToken, Site, entity_ids, eventually};

const SERVE: &[&str] = &["serve", "--listen", "127.0.0.1:0"];

fn site(database: &OwnDatabase, token: &OwnToken) -> Site {
    Site::new()
        .with("METASEAL_LOG", "debug")
        .with("METASEAL_DATABASE_URL", &database.url("localhost", "verify-full"))
        .with("METASEAL_DATABASE_PASSWORD", OwnDatabase::PASSWORD)
        .with("SOFTHSM2_CONF", &token.configuration)
        .with("METASEAL_SIGNING_KEY", &token.uri(""))
        .with("METASEAL_SIGNING_PIN_FILE", &token.file("pin"))
        .with("METASEAL_SIGNING_CERTIFICATE", &token.file("cert.pem"))
}

#[test]
fn feeds_stay_up_while_the_database_or_the_hsm_is_away_and_work_resumes() {
    let database = OwnDatabase::new();
    let token = OwnToken::new(&Identity::rsa(2048));
    let mut site = site(&database, &token).started();
    site.publish(&[&Sample::sp("a.example.org")]);
    let feed = site.get("/feeds/all.xml").ok();
    assert!(xmlsec1_accepts(&feed, &token.folder.read("cert.pem")));
    assert!(!site.data.join("postgres").exists() && !site.data.join("token").exists());

    database.control("stop");
    assert_eq!((site.get("/feeds/all.xml").ok(), site.get("/readyz").status), (feed.clone(), 200));
    site.import(&[], &[&Sample::sp("b.example.org")]).exits(2).says("cannot be reached");
    database.control("start");
    eventually("the worker is back", || {
        (database.sql("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'metaseal worker'") == "1")
            .then_some(())
    });

    std::fs::rename(token.file("tokens"), token.file("away")).unwrap();
    site.import(&[], &[&Sample::sp("b.example.org")]).exits(0);
    site.run(&["publish"]).exits(2).says("what was published before stays");
    assert_eq!(site.get("/feeds/all.xml").ok(), feed);

    std::fs::rename(token.file("away"), token.file("tokens")).unwrap();
    let feed = eventually("the change is signed", || {
        Some(site.get("/feeds/all.xml").ok()).filter(|feed| entity_ids(feed).len() == 2)
    });
    assert!(xmlsec1_accepts(&feed, &token.folder.read("cert.pem")));
    site.stop(Signal::SIGTERM);
    assert!(!site.log().contains("s3cret"));
}

#[test]
fn it_starts_while_the_hsm_is_away_and_a_withdrawal_still_reaches_the_export() {
    let database = OwnDatabase::new();
    let token = OwnToken::new(&Identity::ec());
    let site = site(&database, &token).with("METASEAL_PUBLISHING_EXPORT_DIR", "export");
    site.publish(&[&Sample::sp("a.example.org"), &Sample::sp("b.example.org")]);
    std::fs::rename(token.file("tokens"), token.file("away")).unwrap();
    let site = site.started();
    assert!(site.log().contains("nothing is signed until the HSM is back"));

    let id = "https://b.example.org/sp";
    let name = format!("export/mdq/all/entities/{{sha1}}{}", hex::encode(metaseal_saml::EntityId::new(id).sha1()));
    let document = site.folder.path().join(name);
    eventually("it is exported", || document.exists().then_some(()));
    site.run(&["withdraw", id, "--reason", "Gone"]).exits(0);
    eventually("it is removed", || (!document.exists()).then_some(()));
    assert_eq!(entity_ids(&site.get("/feeds/all.xml").ok()).len(), 2);

    std::fs::rename(token.file("away"), token.file("tokens")).unwrap();
    eventually("it signs", || (entity_ids(&site.get("/feeds/all.xml").ok()).len() == 1).then_some(()));
}

#[test]
fn a_pin_that_was_refused_is_never_tried_again() {
    let database = OwnDatabase::new();
    let token = OwnToken::new(&Identity::ec());
    let site = site(&database, &token).started();
    std::fs::rename(token.file("tokens"), token.file("away")).unwrap();
    site.import(&[], &[&Sample::sp("a.example.org")]).exits(0);
    eventually("the HSM is missed", || site.log().contains("failed").then_some(()));
    token.folder.write("pin", "wrong-pin");
    std::fs::rename(token.file("away"), token.file("tokens")).unwrap();
    site.run(&["publish"]).exits(2).says("refused the PIN");

    // A second login would now succeed, so a refusal shows that there was none.
    token.folder.write("pin", OwnToken::PIN);
    site.run(&["publish"]).exits(2).says("refused the PIN");
}

#[test]
fn a_wrong_certificate_or_an_unverified_database_stops_the_start() {
    let database = OwnDatabase::new();
    let token = OwnToken::new(&Identity::ec());
    let stranger = Folder::with_key(&Identity::ec());
    let other = stranger.path().join("cert.pem");
    let url = database.url("localhost", "verify-full");
    for (variable, value, complaint) in [
        ("METASEAL_SIGNING_CERTIFICATE", other.to_str().unwrap(), "does not match the certificate"),
        ("METASEAL_SIGNING_CERTIFICATE", "", "no certificate"),
        ("METASEAL_SIGNING_PIN", "wrong-s3cret", "refused the PIN"),
        ("METASEAL_DATABASE_PASSWORD", "wrong-s3cret", "password authentication failed"),
        ("METASEAL_DATABASE_URL", &database.url("127.0.0.1", "verify-full"), "mismatch"),
        ("METASEAL_DATABASE_URL", &format!("{url}&sslrootcert={}", other.display()), "certificate verify failed"),
        ("METASEAL_DATABASE_URL", &database.url("localhost", "disable"), "no encryption"),
    ] {
        assert!(
            !site(&database, &token).with(variable, value).run(SERVE).exits(2).says(complaint).err.contains("s3cret")
        );
    }
    site(&database, &token)
        .with("METASEAL_DATABASE_URL", &database.url("127.0.0.1", "verify-ca"))
        .run(&["feed", "list"])
        .exits(0);

    database.sql("INSERT INTO refinery_schema_history (version) VALUES (999)");
    site(&database, &token).run(SERVE).exits(2).says("newer version of metaseal");
}
