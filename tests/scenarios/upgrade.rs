//! What each release stored, in `tests/stored`, opened by the present code. `ops/store` adds a release.

use std::path::Path;

use metaseal_saml::sample::Sample;
use serde_json::json;

use crate::support::client::{PASSWORD, all_mail, entity_path};
use crate::support::consumers::xmlsec1_accepts;
use crate::support::{OwnDatabase, Run, Site, encoded, entity_ids, eventually, isolated};

fn with_data_folder(stored: &Path, database: &OwnDatabase) -> Site {
    let site = database.site();
    std::fs::create_dir_all(site.data.parent().unwrap()).unwrap();
    isolated("cp").arg("-r").arg(stored.join("data")).arg(&site.data).run().exits(0);
    site
}

fn load_dump(stored: &Path, database: &OwnDatabase) {
    let dump = isolated("gzip").arg("-dc").arg(stored.join("database.sql.gz")).run().exits(0).out;
    let mut psql = isolated("psql");
    psql.env("PGPASSWORD", OwnDatabase::PASSWORD);
    psql.args(["-qX", "-vON_ERROR_STOP=1", &database.url("localhost", "require")]).run_with(dump.as_bytes()).exits(0);
}

#[test]
fn each_stored_database_and_backup_opens_whole_and_is_served_under_its_own_key() {
    let releases = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored")).unwrap();
    let releases: Vec<_> = releases.map(|entry| entry.unwrap().path()).collect();
    assert!(!releases.is_empty());
    for (stored, from_backup) in releases.iter().flat_map(|stored| [(stored, false), (stored, true)]) {
        let read = |name: &str| std::fs::read_to_string(stored.join(name)).unwrap();
        let database = OwnDatabase::new();
        let mut site = with_data_folder(stored, &database);
        if from_backup {
            site.run(&["restore", stored.join("backup.gz").to_str().unwrap()]).exits(0);
        } else {
            load_dump(stored, &database);
        }
        site.start(&[]);
        site.publish(&[]);
        assert!(site.run(&["audit"]).exits(0).out.starts_with(&read("audit.csv")));
        assert_eq!(entity_ids(&site.get("/feeds/all.xml").ok()), read("entities.txt").lines().collect::<Vec<_>>());

        let session = site.client("").post("/sessions", json!({"email": "stored@example.org", "password": PASSWORD}));
        let submission = site.client(session["secret"].as_str().unwrap()).submitted(&Sample::sp("new.example.org"));
        site.operator().approve(&submission).done();
        site.publish(&[]);
        let feed = site.get("/feeds/all.xml").ok();
        assert!(feed.contains("new.example.org") && xmlsec1_accepts(&feed, &read("data/token/certificate.pem")));
    }
}

#[test]
fn what_was_approved_before_the_normal_form_is_mended_or_leaves_with_an_alert() {
    const MENDED: &str = "https://coastal.example.org/idp";
    const UNMENDABLE: &str = "https://portal.coastal.example.org/sp";
    const OVERSIZED: &str = "https://portal.northern.example.org/sp";
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/0.1.0");
    let database = OwnDatabase::new();
    let mut site = with_data_folder(&stored, &database);
    load_dump(&stored, &database);
    // Version 0.1.0 stored each of these as it came.
    let long_namespace = format!(r#"<x:a xmlns:x="urn:{}"></x:a></md:Extensions>"#, "x".repeat(5000));
    for (id, old, new) in [
        (MENDED, " entityID=", r#" validUntil="2090-01-01T01:00:00+01:00" entityID="#),
        (MENDED, "/logo.png", "/the logo.png"),
        (UNMENDABLE, "/acs", "/a&#x9;cs"),
        (OVERSIZED, "</md:Extensions>", &long_namespace),
    ] {
        database.sql(&format!(
            "ALTER TABLE revisions DISABLE TRIGGER immutable;
             UPDATE revisions SET curated = convert_to(replace(convert_from(curated, 'UTF8'), '{old}', '{new}'), 'UTF8')
             WHERE entity = (SELECT id FROM entities WHERE entity_id = '{id}');
             ALTER TABLE revisions ENABLE TRIGGER immutable"
        ));
    }

    site.start(&[]);
    for path in ["/feeds/all.xml".to_owned(), format!("/mdq/all/entities/{}", encoded(MENDED))] {
        let is_mended = |xml: &String| xml.contains("/the%20logo.png");
        let document = eventually("it is published anew", || Some(site.get(&path).text()).filter(is_mended));
        assert!(!document.contains("+01:00"));
    }
    assert_eq!(entity_ids(&site.get("/feeds/all.xml").ok()), ["https://archive.northern.example.org/sp", MENDED]);
    for (id, cause) in [(UNMENDABLE, "is not a URI"), (OVERSIZED, "longer than the limit")] {
        let tells = |text: &str| text.contains(id) && text.contains("has left") && text.contains(cause);
        eventually("its owner is told", || {
            all_mail(&site.data.join("mail")).into_iter().find(|mail| tells(&mail.text))
        });
        for part in ["", "/status", "/metadata"] {
            site.operator().get(&format!("{}{part}", entity_path(id)));
        }
    }
}

#[test]
fn trust_that_was_lent_before_it_was_recorded_still_ends_with_its_lender() {
    const VOUCHED: &str = "https://coastal.example.org/idp";
    const POLLED: &str = "https://portal.coastal.example.org/sp";
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/0.1.0");
    let database = OwnDatabase::new();
    let mut site = with_data_folder(&stored, &database);
    load_dump(&stored, &database);
    database.sql(&format!(
        "ALTER TABLE revisions DISABLE TRIGGER immutable;
         UPDATE revisions SET approved_by = 'no review: vouched for by urn:authority'
         WHERE entity = (SELECT id FROM entities WHERE entity_id = '{VOUCHED}');
         ALTER TABLE revisions ENABLE TRIGGER immutable;
         INSERT INTO authorities (entity_id, certificates, attributes, replaces_review) VALUES ('urn:authority', '', '{{}}', true);
         INSERT INTO sources (kind, url, organisation, options, is_vetted, created_by, entity_id)
         VALUES ('keys-only', 'https://127.0.0.1:9/a', 1, '{{}}', true, '', '{POLLED}'),
                ('keys-only', 'https://127.0.0.1:9/b', 1, '{{}}', false, '', '{POLLED}');
         INSERT INTO tokens (digest, name, scope, created_by, created_at, expires_at) VALUES ('a', 'a', 'write', '', now(), '2100-01-01');
         INSERT INTO links (digest, purpose, email, role, created_by, expires_at)
         VALUES ('a', 'invitation', 'a@example.org', 'operator', 'a (token 1)', '2100-01-01'),
                ('b', 'invitation', 'b@example.org', 'operator', 'revoked (token 99)', '2100-01-01')"
    ));

    site.start(&[]);
    let operator = site.operator();
    assert_eq!(
        database.sql("SELECT entity_id, key_source FROM entities WHERE key_source IS NOT NULL"),
        format!("{POLLED}|1")
    );
    assert_eq!(operator.get("/invitations")["total"], 1);
    site.run(&["token", "revoke", "1"]).exits(0);
    assert_eq!(operator.get("/invitations")["total"], 0);
    site.run(&["authority", "remove", "1"]).exits(0);
    site.publish(&[]);
    let feed = site.get("/feeds/all.xml").ok();
    assert!(feed.contains(POLLED) && !feed.contains(VOUCHED));
}

#[test]
fn a_stricter_reading_gives_a_published_entity_thirty_days_and_reminders() {
    const MISREAD: &str = "https://portal.coastal.example.org/sp";
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/0.1.0");
    let database = OwnDatabase::new();
    let mut site = with_data_folder(&stored, &database);
    load_dump(&stored, &database);
    // Version 0.1.0 published this logo under `saml2int`, and let an operator call a policy `edugain`.
    database.sql(&format!(
        "ALTER TABLE revisions DISABLE TRIGGER immutable;
         UPDATE revisions SET curated = convert_to(replace(convert_from(curated, 'UTF8'),
             'https://portal.coastal.example.org/logo.png', 'data:image/png;base64,AAAA'), 'UTF8')
         WHERE entity = (SELECT id FROM entities WHERE entity_id = '{MISREAD}');
         ALTER TABLE revisions ENABLE TRIGGER immutable;
         INSERT INTO feeds VALUES ('second', '{{}}', 'saml2int'), ('named', '{{}}', 'name = \"edugain\"');
         UPDATE placements SET feeds = feeds || '{{second}}'"
    ));
    site.start(&[]);
    let has = |feed: &str, id: &str| {
        site.publish(&[]);
        site.get(&format!("/feeds/{feed}.xml")).ok().contains(id)
    };
    assert!(has("saml2int", MISREAD) && has("second", MISREAD) && has("named", MISREAD));
    assert_eq!(
        database.sql("SELECT DISTINCT ceil(extract(epoch FROM ends_at - now()) / 86400) FROM transitions"),
        "30"
    );
    site.run(&["job", "run", "alerts"]).exits(0);
    let reminds = |text: &str| text.contains(MISREAD) && text.contains("logo-image");
    eventually("its owner is reminded", || {
        all_mail(&site.data.join("mail")).into_iter().find(|mail| reminds(&mail.text))
    });

    // The time is only for those who were in the feed, and only under the policy that it had.
    let newcomer =
        Sample::sp("new.example.org").replace("https://new.example.org/logo.png", "data:image/png;base64,AAAA");
    site.publish(&[&newcomer]);
    assert!(has("all", "new.example.org") && !has("saml2int", "new.example.org"));
    let api = site.operator();
    let published = api.raw("GET", &format!("/api/v1{}/metadata", entity_path(MISREAD)), b"").ok();
    let import_under_saml2int = |xml: &str| {
        site.command(&["import", "-"]).env("METASEAL_REGISTRATION_POLICY", "saml2int").run_with(xml.as_bytes())
    };
    import_under_saml2int(&published.replace("/acs", "/new-acs")).exits(0);
    import_under_saml2int(&newcomer.0).exits(1).says("logo-image");
    assert!(has("saml2int", "portal.coastal.example.org/new-acs"));
    site.run(&["feed", "set", "second", "--policy", "saml2int"]).exits(0);
    assert!(has("second", MISREAD));
    site.folder.write("changed.toml", "extends = 'saml2int'");
    site.run(&["feed", "set", "second", "--policy", "changed.toml", "--preview"]).exits(0).says(MISREAD);
    site.run(&["feed", "set", "second", "--policy", "changed.toml"]).exits(0);
    assert!(!has("second", MISREAD));

    let is_due = "SELECT count(*) FROM placements WHERE recheck_at IN (SELECT ends_at FROM transitions)";
    assert_eq!(database.sql(is_due), "1");
    database.sql(
        "UPDATE placements SET recheck_at = now() - interval '1s' WHERE recheck_at IN (SELECT ends_at FROM transitions);
         UPDATE transitions SET ends_at = now() - interval '1s'",
    );
    assert!(!has("saml2int", MISREAD) && has("all", MISREAD));
}
