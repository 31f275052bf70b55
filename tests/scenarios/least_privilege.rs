//! What somebody can do who has the server's database role.

use metaseal_saml::sample::{Identity, Sample, aggregate};

use crate::support::consumers::xmlsec1_accepts;
use crate::support::{OwnDatabase, Site, encoded, entity_ids};

const GOOD: &str = "https://good.example.org/sp";

/// The statements by which a server approves a revision. `sha1_of` is the entityID that the row is found by.
fn approval(entity_id: &str, sha1_of: &str, xml: &str) -> String {
    let sha1 = hex::encode(metaseal_saml::EntityId::new(sha1_of).sha1());
    let xml = hex::encode(xml);
    format!(
        "INSERT INTO entities (entity_id, sha1, registered_at) VALUES ('{entity_id}', '\\x{sha1}', now());
         INSERT INTO revisions (entity, number, original, curated, curated_sha256, origin, created_by, approved_by, created_at)
             SELECT max(id), 1, '', '\\x{xml}', sha256(''), '', '', '', now() FROM entities;
         UPDATE entities SET revision = (SELECT max(id) FROM revisions) WHERE id = (SELECT max(id) FROM entities)"
    )
}

#[test]
fn the_servers_role_cannot_write_what_is_signed_or_alter_the_record() {
    let database = OwnDatabase::new();
    let site = Site::quick().started_apart(&database);
    site.publish(&[&Sample::sp("good.example.org")]);
    let signed = ["fragments", "placements", "chunks", "publications", "mdq_documents", "attestations", "signing_keys"];
    let mut forbidden = Vec::new();
    for table in signed {
        let column = database.sql(&format!(
            "SELECT max(attname::text) FROM pg_attribute WHERE attrelid = '{table}'::regclass AND attnum = 2"
        ));
        forbidden.push(format!("INSERT INTO {table} DEFAULT VALUES"));
        forbidden.push(format!("UPDATE {table} SET {column} = {column}"));
        forbidden.push(format!("TRUNCATE {table} CASCADE"));
    }
    for table in ["audit_log", "revisions", "revocations", "placement_history", "signing_keys", "fragments"] {
        forbidden.push(format!("DELETE FROM {table}"));
        forbidden.push(format!("ALTER TABLE {table} DISABLE TRIGGER USER"));
    }
    forbidden.extend(
        [
            "UPDATE audit_log SET actor = ''",
            "UPDATE entities SET entity_id = 'urn:other'",
            "UPDATE installation SET id = gen_random_uuid()",
            "CREATE FUNCTION hashtext(varchar) RETURNS integer LANGUAGE sql AS 'SELECT 1'",
            "CREATE TRIGGER t BEFORE INSERT ON jobs EXECUTE FUNCTION refuse_change()",
            "SET ROLE registry",
        ]
        .map(str::to_owned),
    );
    for statement in forbidden {
        let error = OwnDatabase::sql_at(&database.server_url(), &statement).exits(1).err;
        assert!(error.contains("permission denied") || error.contains("must be owner"), "{statement}: {error}");
    }
}

#[test]
fn with_the_servers_role_nothing_gets_signed_that_fails_the_policy() {
    let database = OwnDatabase::new();
    let site = Site::quick().started_apart(&database);
    let revoked = Identity::ec();
    site.folder.write("revoked.pem", revoked.certificate_pem());
    site.publish(&[&Sample::sp("good.example.org")]);
    site.run(&["revoke", "revoked.pem", "--reason", "Leaked"]).exits(0);
    let as_server = |sql: &str| OwnDatabase::sql_at(&database.server_url(), sql).exits(0);

    let bad = |number: usize| Sample::sp(&format!("bad{number}.example.org"));
    let documents = [
        "any bytes".to_owned(),
        bad(1).before("<mdui:UIInfo>", "<shibmd:Scope>ac.uk</shibmd:Scope>").0,
        bad(2).with_key("signing", &revoked.base64()).0,
        bad(3).replace("entityID=", "validUntil='2020-01-01T00:00:00Z' entityID=").0,
        bad(4).before("<md:ContactPerson", "<md:Unknown/>").0,
        bad(5).0 + &bad(0).0,
        aggregate([&bad(6)]).replacen('>', " entityID='https://bad6.example.org/sp'>", 1),
        "<x:a xmlns:x='urn:x' entityID='https://bad7.example.org/sp'/>".to_owned(),
        format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{}", bad(8).0),
        // A second entity under a published entityID.
        Sample::sp("good.example.org").replace("/acs", "/bad").0,
    ];
    for (number, xml) in documents.iter().enumerate() {
        let id = format!("https://bad{number}.example.org/sp");
        as_server(&approval(&id, &id, xml));
    }
    as_server(&approval(GOOD, "urn:other", &documents[9]));
    as_server(
        "INSERT INTO waivers (entity_id, sha1, rule, reason, ends_at, created_by)
         SELECT entity_id, sha1, rule, '', now() + interval '1 day', ''
         FROM entities, unnest(ARRAY['xml', 'schema', 'revoked-key', 'valid-until', 'entity-id-unique']) rule",
    );
    // What passes is signed, since a server may approve.
    let approved = "https://approved.example.org/sp";
    as_server(&approval(approved, approved, &Sample::sp("approved.example.org").0));

    site.publish(&[]);
    let feed = site.get("/feeds/all.xml").ok();
    assert_eq!(entity_ids(&feed), [approved, GOOD]);
    assert!(xmlsec1_accepts(&feed, &site.get("/signing-cert.pem").ok()));
    assert_eq!(database.sql("SELECT count(*) FROM fragments"), "2");
    assert!(site.get(&format!("/mdq/all/entities/{}", encoded(GOOD))).ok().contains("good.example.org/acs"));
}

#[test]
fn doctor_says_how_to_split_one_role_and_notices_a_server_with_too_many_rights() {
    let database = OwnDatabase::new();
    let site = database.site().started();
    site.run(&["doctor"]).exits(0).says("warning  roles").says("CREATE ROLE \"postgres_server\" LOGIN");
    database.sql("CREATE ROLE postgres_server LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC");
    site.run(&["doctor"]).exits(0).says("a server with the role registry can have anything signed");

    let database = OwnDatabase::new();
    let site = Site::quick().started_apart(&database);
    site.run(&["doctor"]).exits(0).says("ok       roles");
    database.sql("GRANT UPDATE (served) ON fragments TO postgres_server");
    site.run(&["doctor"]).exits(0).says("a server with the role postgres_server can");
}
