//! What each release stored, in `tests/stored`, opened by the present code. `ops/store` adds a release.

use std::path::Path;

use metaseal_saml::sample::Sample;
use serde_json::json;

use crate::support::client::PASSWORD;
use crate::support::consumers::xmlsec1_accepts;
use crate::support::{OwnDatabase, Run, entity_ids, isolated};

#[test]
fn each_stored_database_and_backup_opens_whole_and_is_served_under_its_own_key() {
    let releases = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored")).unwrap();
    let releases: Vec<_> = releases.map(|entry| entry.unwrap().path()).collect();
    assert!(!releases.is_empty());
    for (stored, from_backup) in releases.iter().flat_map(|stored| [(stored, false), (stored, true)]) {
        let (database, read) = (OwnDatabase::new(), |name: &str| std::fs::read_to_string(stored.join(name)).unwrap());
        let mut site = database.site();
        std::fs::create_dir_all(site.data.parent().unwrap()).unwrap();
        isolated("cp").arg("-r").arg(stored.join("data")).arg(&site.data).run().exits(0);
        if from_backup {
            site.run(&["restore", stored.join("backup.gz").to_str().unwrap()]).exits(0);
        } else {
            let dump = isolated("gzip").arg("-dc").arg(stored.join("database.sql.gz")).run().exits(0).out;
            let mut psql = isolated("psql");
            psql.env("PGPASSWORD", OwnDatabase::PASSWORD).args([
                "-qX",
                "-vON_ERROR_STOP=1",
                &database.url("localhost", "require"),
            ]);
            psql.run_with(dump.as_bytes()).exits(0);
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
