//! Revoking a key, wherever it stands or could come back from.

use metaseal_saml::Certificate;
use metaseal_saml::sample::{CertificateSpec, Identity, Sample};
use openssl::ec::PointConversionForm;
use serde_json::{Value, json};

use crate::support::client::{each, entity_path};
use crate::support::hosting::{feed, fetch};
use crate::support::idp::Idp;
use crate::support::signing::{DAY, signed_feed};
use crate::support::web::{Reply, Web};
use crate::support::{Outcome, Site, encoded, entity_ids};

fn fingerprint(identity: &Identity) -> String {
    Certificate::read(identity.der()).unwrap().fingerprint()
}

fn revoke(site: &Site, identity: &Identity) -> Outcome {
    site.run(&["revoke", &fingerprint(identity), "--reason", "Leaked"]).exits(0)
}

fn sp(identity: &Identity) -> Sample {
    Sample::sp_with("a.example.org", "A", &identity.base64())
}

fn in_another_certificate(identity: &Identity) -> Identity {
    Identity::new(identity.key.clone(), &CertificateSpec { name: "other".to_owned(), ..CertificateSpec::default() })
}

#[test]
fn a_revoked_key_leaves_every_entity_in_any_certificate_and_cannot_come_back() {
    let site = Site::quick().started();
    let member = site.member("north");
    let operator = site.operator();
    let leaked = Identity::ec();
    let rewrapped =
        Identity::new(leaked.key.clone(), &CertificateSpec { name: "other".to_owned(), ..CertificateSpec::default() });
    let spare = Sample::idp("a.example.org").with_key("signing", &rewrapped.base64());
    let only =
        Sample::sp_with("b.example.org", "B", &leaked.base64()).with_key("signing", &Identity::shared().base64());
    site.import(&["--org", "north"], &[&spare, &only, &Sample::sp("c.example.org")]).exits(0);
    site.publish(&[]);
    let waiting = member.submitted(&Sample::sp_with("d.example.org", "D", &leaked.base64()));

    let fingerprint = Certificate::read(leaked.der()).unwrap().fingerprint();
    assert_eq!(operator.get(&format!("/entities?q={fingerprint}"))["total"], 2);
    site.run(&["revoke", "AB:CD", "--reason", "Leaked"]).exits(2).says("64 hexadecimal digits");
    site.run(&["revoke", &fingerprint, "--reason", "Leaked"])
        .exits(0)
        .says("from https://a.example.org/idp")
        .says("withdrew https://b.example.org/sp");
    site.publish(&[]);
    let feed = site.get("/feeds/all.xml").ok();
    let own = site.get(&format!("/mdq/all/entities/{}", encoded("https://a.example.org/idp"))).ok();
    assert_eq!(entity_ids(&feed), ["https://a.example.org/idp", "https://c.example.org/sp"]);
    assert!(
        !feed.contains(&rewrapped.base64())
            && !own.contains(&rewrapped.base64())
            && own.contains(&Identity::shared().base64())
    );
    assert!(
        site.mail("admin@north.example.org", "b.example.org/sp has been revoked").text.contains("has been withdrawn")
    );

    assert_eq!(each(&member.get("/entities?attention=true")["items"], "name"), ["B"]);
    operator.approve(&waiting).refused(422, "revoked");
    member.submit(&spare).refused(422, "revoked");
    operator
        .call("POST", &format!("{}/revisions/1/restore", entity_path("https://a.example.org/idp")), Value::Null)
        .refused(422, "revoked");
    site.import(&[], &[&only]).exits(1).says("revoked-key");
}

#[test]
fn a_key_that_was_replaced_or_only_submitted_is_revoked_by_its_fingerprint() {
    let site = Site::quick().started();
    let member = site.member("north");
    let [replaced, present, submitted] = [(); 3].map(|()| Identity::ec());
    site.import(&["--org", "north"], &[&sp(&replaced)]).exits(0);
    site.import(&["--org", "north"], &[&sp(&present)]).exits(0);
    member.submitted(&sp(&submitted));
    for key in [&replaced, &submitted] {
        assert!(!revoke(&site, key).err.contains("never seen"));
        member.submit(&sp(&in_another_certificate(key))).refused(422, "revoked");
    }
    let restore = format!("{}/revisions/1/restore", entity_path("https://a.example.org/sp"));
    site.operator().call("POST", &restore, Value::Null).refused(422, "revoked");
    assert!(feed(&site).contains(&present.base64()));
}

#[test]
fn a_key_that_the_registry_has_never_seen_is_revoked_too() {
    let site = Site::quick().started();
    let member = site.member("north");
    let [by_fingerprint, by_flag, by_file, by_api] = [(); 4].map(|()| Identity::ec());
    revoke(&site, &by_fingerprint).says("never seen");
    member.submit(&sp(&by_fingerprint)).refused(422, "revoked");

    site.folder.write("flag.pem", by_flag.certificate_pem());
    site.folder.write("file.der", by_file.der());
    site.folder.write("chain.pem", [by_flag.certificate_pem(), by_file.certificate_pem()].concat());
    site.run(&["revoke", "--cert", "chain.pem", "--reason", "Leaked"]).exits(2).says("exactly one certificate");
    site.run(&["revoke", "--cert", "flag.pem", "--reason", "Leaked"]).exits(0);
    site.run(&["revoke", "file.der", "--reason", "Leaked"]).exits(0);
    let pem = String::from_utf8(by_api.certificate_pem()).unwrap();
    site.operator().post("/revocations", json!({"certificate": pem, "reason": "Leaked"}));
    for key in [by_flag, by_file, by_api] {
        member.submit(&sp(&in_another_certificate(&key))).refused(422, "revoked");
    }
}

#[test]
fn a_revoked_key_leaves_a_key_authority_and_is_known_as_a_compressed_point() {
    let site = Site::quick().started();
    let leaked = Identity::ec();
    let info = format!("<ds:X509Data><ds:X509Certificate>{}</ds:X509Certificate></ds:X509Data>", leaked.base64());
    let authority = format!("<shibmd:KeyAuthority><ds:KeyInfo>{info}</ds:KeyInfo></shibmd:KeyAuthority>");
    let with_authority = Sample::sp("a.example.org").before("<mdattr:EntityAttributes>", &authority);
    let key = leaked.key.ec_key().unwrap();
    let mut scratch = openssl::bn::BigNumContext::new().unwrap();
    let point = key.public_key().to_bytes(key.group(), PointConversionForm::COMPRESSED, &mut scratch).unwrap();
    let point = openssl::base64::encode_block(&point);
    let bare = format!(
        "<md:KeyDescriptor use='signing'><ds:KeyInfo><ds:KeyValue><ECKeyValue xmlns='http://www.w3.org/2009/xmldsig11#'>\
         <NamedCurve URI='urn:oid:1.2.840.10045.3.1.7'/><PublicKey>{point}</PublicKey></ECKeyValue></ds:KeyValue></ds:KeyInfo></md:KeyDescriptor>"
    );
    let with_point = Sample::sp("b.example.org").before("<md:KeyDescriptor", &bare);
    site.publish(&[&with_authority, &with_point]);

    revoke(&site, &leaked).says("from https://a.example.org/sp").says("from https://b.example.org/sp");
    let feed = feed(&site);
    assert!(entity_ids(&feed).len() == 2 && !feed.contains("KeyAuthority") && !feed.contains(&point));
    for entity in [with_authority, with_point] {
        site.import(&[], &[&entity]).exits(1).says("revoked-key");
    }
}

#[test]
fn a_revoked_key_leaves_stored_upstream_copies_and_no_longer_verifies_one() {
    let web = Web::start();
    let site = web.site().started();
    let [signer, leaked] = [(); 2].map(|()| Identity::ec());
    site.publish(&[&Sample::sp("a.example.org"), &Sample::sp("b.example.org")]);
    web.set("/feed", Reply::ok(signed_feed(&[sp(&leaked)], DAY, &signer)));
    site.folder.write("signer.pem", signer.certificate_pem());
    site.run(&["source", "add", "--kind", "upstream", "--cert", "signer.pem", &web.url("/feed")]).exits(0);
    fetch(&site).exits(0);

    revoke(&site, &leaked);
    site.run(&["source", "show", "1"]).says("has revoked this key");
    site.run(&["withdraw", "https://a.example.org/sp", "--reason", "Moved"]).exits(0);
    site.operator().post(&format!("{}/release", entity_path("https://a.example.org/sp")), Value::Null);
    assert_eq!(site.operator().get(&format!("{}/revisions", entity_path("https://a.example.org/sp")))["total"], 1);

    web.set("/feed", Reply::ok(signed_feed(&[Sample::sp("c.example.org")], DAY, &signer)));
    fetch(&site).exits(0);
    assert!(feed(&site).contains("c.example.org"));
    assert!(!revoke(&site, &signer).says("had no other pinned key").err.contains("never seen"));
    assert!(!feed(&site).contains("c.example.org"));
    fetch(&site).exits(1).says("each pinned certificate has been revoked");
}

#[test]
fn revoking_a_replaced_key_ends_the_sessions_and_tokens_that_came_through_it() {
    let site = Site::quick().started();
    let idp = Idp::allowed(&site, "north.example.org");
    idp.sign_in(&site.member("north"), "alice", "linking=yes");
    let session = site.client(&idp.sign_in(&site.client(""), "alice", "").session().unwrap());
    let token = session.post("/tokens", json!({"name": "kept", "scope": "write", "days": 700}));
    let token = site.client(token["secret"].as_str().unwrap());
    site.publish(&[&Idp::new("north.example.org").metadata]);
    token.get("/account");

    revoke(&site, &idp.key);
    for client in [session, token] {
        client.call("GET", "/account", Value::Null).refused(401, "has ended");
    }
}
