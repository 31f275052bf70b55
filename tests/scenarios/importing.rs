//! `import`, `withdraw` and `publish`, and the record that they leave.

use metaseal_saml::sample::Sample;

use crate::support::{Run, Site, encoded, entity_ids, eventually};

const SP: &str = "https://sp.example.org/sp";

fn site() -> Site {
    Site::quick()
}

#[test]
fn an_import_is_all_or_nothing_unless_told_to_skip() {
    let site = site().started();
    let good = Sample::sp("sp.example.org");
    let bad = Sample::sp("bad.example.org").replace("index=\"1\"", "index=\"x\"");
    site.import(&["--org", "North"], &[&good, &bad]).exits(1).says("error[schema]").says("nothing was imported");
    assert_eq!(site.sql("SELECT (SELECT count(*) FROM entities) + (SELECT count(*) FROM organisations)").out, "0\n");

    site.import(&["--org", "North'; --", "--skip-invalid"], &[&good, &bad])
        .exits(0)
        .says("https://bad.example.org/sp: error[schema]")
        .says("1 new");
    site.import(&[], &[&good]).exits(0).says("1 unchanged");
    site.import(&["--org", "South"], &[&Sample::idp("idp.example.org"), &good])
        .exits(1)
        .says("belongs to the organisation `North'; --`");
    site.import(&["--org", "nörth'; --"], &[&Sample::idp("idp.example.org")]).exits(1).says("`North'; --` already");

    // No `publish`: a change is enough.
    assert_eq!(
        entity_ids(
            &eventually("it is served", || Some(site.get("/feeds/all.xml")).filter(|answer| answer.status == 200))
                .text()
        ),
        [SP]
    );
    let certificate: String =
        site.get("/signing-cert.pem").ok().lines().filter(|line| !line.starts_with('-')).collect();
    site.import(&[], &[&Sample::sp_with("thief.example.org", "A", &certificate)]).exits(1).says("federation-key");
}

#[test]
fn revisions_keep_the_original_bytes_and_nothing_rewrites_history() {
    let site = site().started();
    let first = Sample::sp("sp.example.org").replace("mailto:", "").0;
    let as_utf16: Vec<u8> = format!("\u{feff}{first}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    site.command(&["import", "-"]).run_with(&as_utf16).exits(0);
    site.publish(&[&Sample(first.replace("/acs", "/new"))]);

    let stored = site
        .sql("SELECT encode(original, 'hex'), position('mailto:' IN curated) > 0 FROM revisions WHERE number = 1")
        .out;
    assert_eq!(stored.trim(), format!("{}|t", hex::encode(as_utf16)));
    assert!(site.get("/feeds/all.xml").ok().contains("/new"));
    assert_eq!(site.sql("SELECT details->>'revision' FROM audit_log WHERE action = 'entity.imported' AND actor LIKE '%(command line)' ORDER BY id").out, "1\n2\n");
    for statement in ["UPDATE revisions SET origin = ''", "DELETE FROM audit_log", "TRUNCATE audit_log"] {
        site.sql(statement).exits(1).says("cannot be changed");
    }
}

#[test]
fn an_empty_list_in_the_settings_replaces_the_default() {
    let site = site();
    std::fs::create_dir_all(&site.data).unwrap();
    std::fs::write(site.data.join("metaseal.toml"), "name = 'a]]>b'\nregistration.reserved_attributes = []").unwrap();
    let site = site.started();
    site.operator().approve(&site.member("north").submitted(&Sample::idp("idp.example.org"))).done();
    site.publish(&[]);
    assert!(site.get("/feeds/all.xml").ok().contains("loa2") && site.get("/saml/metadata").ok().contains("a]]&gt;b"));
}

#[test]
fn a_withdrawn_entity_is_gone_and_can_come_back() {
    let site = site().started();
    let sp = Sample::sp("sp.example.org");
    let mdq = format!("/mdq/all/entities/{}", encoded(SP));
    site.publish(&[&sp, &Sample::idp("idp.example.org")]);
    site.run(&["withdraw", "urn:absent", "--reason", "a"]).exits(1).says("no entity");
    site.run(&["withdraw", SP, "--reason", " "]).exits(2).says("reason");

    site.run(&["withdraw", SP, "--reason", "key stolen"]).exits(0);
    eventually("it is gone", || {
        (site.get(&mdq).status == 404 && site.get("/feeds/sps.xml").status == 404).then_some(())
    });
    assert_eq!(entity_ids(&site.get("/feeds/all.xml").ok()), ["https://idp.example.org/idp"]);
    assert_eq!(
        site.sql("SELECT details->>'reason' FROM audit_log WHERE action = 'entity.withdrawn'").out,
        "key stolen\n"
    );
    site.run(&["withdraw", SP, "--reason", "again"]).exits(1).says("already withdrawn");

    site.publish(&[&sp]);
    assert_eq!(site.get(&mdq).status, 200);
}

#[test]
fn without_a_worker_nothing_unsigned_is_called_absent_and_publish_stands_in() {
    let mut site = site();
    let idp = Sample::idp("idp.example.org");
    let sp = Sample::sp("sp.example.org");
    site.import(&[], &[&sp, &idp]).exits(0);
    site.start(&["--no-worker"]);
    let mdq = format!("/mdq/all/entities/{}", encoded(SP));
    for path in ["/feeds/all.xml", &mdq, "/readyz", "/signing-cert.pem"] {
        let answer = site.get(path);
        assert_eq!((answer.status, answer.header("retry-after")), (503, "5"), "{path}");
    }
    assert!(!site.data.join("token").exists(), "a server alone never touches the token");

    site.run(&["publish"]).exits(0).says("all");
    assert_eq!((site.get(&mdq).status, site.get("/readyz").status), (200, 200));
    // MDQ needs no signature to stop.
    site.run(&["withdraw", SP, "--reason", "gone"]).exits(0);
    eventually("MDQ stops", || (site.get(&mdq).status == 404).then_some(()));

    let mut worker = site
        .command(&["worker"])
        .stdout(std::process::Stdio::null())
        .stderr(std::process::Stdio::null())
        .spawn()
        .unwrap();
    eventually("the worker signs", || (entity_ids(&site.get("/feeds/all.xml").ok()).len() == 1).then_some(()));
    worker.kill().unwrap();
    worker.wait().unwrap();
}

#[test]
fn a_large_import_and_its_publication_have_the_database_count_their_rows() {
    let mut site = site();
    site.start(&["--no-worker"]);
    site.sql("ALTER TABLE entities SET (autovacuum_enabled = off)").exits(0);
    site.sql("ALTER TABLE placements SET (autovacuum_enabled = off)").exits(0);
    let believed = |table: &str| site.sql(&format!("SELECT reltuples FROM pg_class WHERE relname = '{table}'")).out;
    let entities: Vec<_> = (0..1001).map(|number| Sample::sp(&format!("{number}.example.org"))).collect();

    site.import(&[], &entities.iter().collect::<Vec<_>>()).exits(0);
    assert_eq!([believed("entities"), believed("placements")], ["1000\n", "0\n"]);
    site.publish(&[]);
    assert_eq!([believed("entities"), believed("placements")], ["1001\n", "750\n"]);
}
