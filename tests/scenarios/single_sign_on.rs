//! The portal as an SP.

use metaseal_saml::names::{DS, SAML, XENC, XENC11};
use metaseal_saml::sample::{CertificateSpec, Identity, Sample};
use openssl::base64::encode_block;
use openssl::hash::MessageDigest;
use openssl::x509::X509;
use serde_json::{Value, json};

use crate::support::client::{Client, entity_path, path_of};
use crate::support::consumers::xmlsec1_accepts;
use crate::support::idp::{Asked, Idp, MFA, encrypted, portal_certificates, with_attribute, with_subject_id};
use crate::support::signing::at;
use crate::support::tools::{Service, script};
use crate::support::{Answer, Run, Site, isolated};

const ADMIN: &str = "admin@north.example.org";

/// A site where the subject `alice` is the administrator of North.
fn linked() -> (Site, Idp, Client) {
    let site = Site::quick().with("METASEAL_LIMITS_UPLOADS_PER_MINUTE", "1000").started();
    let idp = Idp::allowed(&site, "north.example.org");
    let member = site.member("north");
    assert_eq!(idp.sign_in(&member, "alice", "linking=yes").header("location"), "/account");
    (site, idp, member)
}

fn who(site: &Site, answer: &Answer) -> String {
    let session = answer.session().unwrap_or_else(|| panic!("nobody is signed in: {}", answer.text()));
    site.client(&session).get("/account")["email"].as_str().unwrap().to_owned()
}

#[track_caller]
fn refused(answer: &Answer, cause: &str) {
    assert!(
        answer.status == 403 && answer.session().is_none() && answer.text().contains(cause),
        "{cause}: {} {}",
        answer.status,
        answer.text()
    );
}

#[test]
fn chromium_signs_in_through_pysaml2_with_an_encrypted_assertion_and_lands_on_the_deep_link() {
    let site = Site::quick().started();
    let idp = Idp::new("north.example.org");
    let key = Identity::rsa(2048);
    site.folder.write("key.pem", key.key_pem());
    site.folder.write("cert.pem", key.certificate_pem());
    site.folder.write("sp.xml", site.get("/saml/metadata").ok());
    let program = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/tools/idp.py");
    let server = Service::start(
        isolated("/usr/bin/python3").current_dir(site.folder.path()).arg("-B").arg(program).arg(&idp.id),
    );
    let endpoint = format!("http://localhost:{}/sso", server.port);
    site.publish(&[&idp
        .metadata
        .with_key("signing", &key.base64())
        .replace("https://north.example.org/sso/redirect", &endpoint)]);
    site.run(&["sso", "allow", &idp.id]).exits(0);
    site.run(&["org", "add", "north"]).exits(0);
    let invitation = path_of(&site.run(&["user", "invite", ADMIN, "--org", "north"]).exits(0).out);
    script("single_sign_on.py").args([&site.url, &invitation]).run().exits(0);
    site.run(&["user", "list"]).says("Alice Liddell");
}

#[test]
fn the_portals_metadata_is_self_signed_with_its_own_keys_and_passes_saml2int() {
    let site = Site::quick()
        .with("METASEAL_PUBLIC_URL", "https://federation.example.org")
        .with("METASEAL_NAME", "A & <B>")
        .with("METASEAL_SSO_LOGO_URL", "https://federation.example.org/logo.png")
        .with("METASEAL_SSO_PRIVACY_URL", "https://federation.example.org/privacy")
        .with("METASEAL_SSO_CONTACT", "help@example.org")
        .started();
    let metadata = site.get("/saml/metadata").ok();
    let pem = portal_certificates(&site, "signing")[0].to_pem().unwrap();
    assert!(metadata.contains("entityID=\"https://federation.example.org/saml/metadata\""));
    assert!(xmlsec1_accepts(&metadata, &String::from_utf8(pem).unwrap()));
    assert!(!xmlsec1_accepts(&metadata, &site.get("/signing-cert.pem").ok()));
    site.command(&["check", "--policy", "saml2int", "-"]).run_with(metadata.as_bytes()).exits(0);
    site.command(&["import", "-"]).run_with(metadata.as_bytes()).exits(0);
}

#[test]
fn a_response_that_is_not_wholly_right_signs_nobody_in() {
    let (site, idp, _) = linked();
    let browser = site.client("");
    let other = Idp::allowed(&site, "south.example.org");
    let asked = browser.ask(&idp, "");
    let about = |subject: &str| idp.answer(&site.url, &asked, subject);
    let with = |old: &str, new: &str| idp.signed(&about("alice").replace(old, new));
    let genuine = idp.signed(&about("mallory"));
    let forged = about("alice").replace("SIGNATURE", "").0;
    let signature = &genuine[genuine.find("<ds:Signature").unwrap()..genuine.find("<saml:Subject>").unwrap()];
    let wrapping = about("alice")
        .replace("SIGNATURE", signature)
        .before("<saml:AuthnStatement", &format!("<saml:Advice>{genuine}</saml:Advice>"));
    let cases = [
        (forged.clone(), "not signed"),
        (genuine.replace("mallory", "alice"), "altered"),
        (other.signed(&about("alice")), "not made with the key"),
        (other.signed(&other.answer(&site.url, &asked, "alice")), "not made with the key"),
        (format!("{forged}{genuine}"), "exactly one assertion"),
        (format!("{genuine}{forged}"), "exactly one assertion"),
        (wrapping.0, "covers"),
        (with(&idp.id, &other.id), "its issuer is"),
        (with("/saml/metadata<", "/else<"), "audience"),
        (idp.signed(&about("alice").without("saml:AudienceRestriction")), "AudienceRestriction"),
        (with("/saml/acs", "/else"), "Recipient"),
        (with(&asked.id, "_other"), "does not answer our request"),
        (with("<saml:Conditions NotBefore='20", "<saml:Conditions NotBefore='21"), "not valid before"),
        (with("Data NotOnOrAfter='20", "Data NotOnOrAfter='19"), "expired"),
        (idp.signed(&about("alice").without("saml:AuthnStatement")), "AuthnStatement"),
        (idp.signed(&with_subject_id(about("alice"), "alice@south.example.org")), "outside the scopes"),
        (
            idp.signed(&with_attribute(
                about(ADMIN).replace("2.0:nameid-format:persistent", "1.1:nameid-format:emailAddress"),
                "email",
                ADMIN,
            )),
            "no subject-id",
        ),
    ];
    for (content, cause) in cases {
        let answer = browser.deliver(&asked.response(&content));
        refused(&answer, cause);
        assert!(
            answer.text().contains("north.example.org/help") || answer.text().contains("north.example.org&#x2f;help"),
            "{cause}"
        );
    }
    let failed = asked
        .response("")
        .replace("Success'/>", "Responder'><samlp:StatusCode Value='urn:x:AuthnFailed'/></samlp:StatusCode>");
    refused(&browser.deliver(&failed), "AuthnFailed");
    refused(&browser.deliver("<!DOCTYPE a [<!ENTITY b 'c'>]><a/>"), "not accepted");

    let good = asked.response(&idp.signed(&about("alice")));
    let ticket = browser.post_response(&good);
    refused(&site.client("visitor-2").page(ticket.header("location")), "not started in this browser");
    assert_eq!(who(&site, &browser.page(ticket.header("location"))), ADMIN);
    refused(&browser.page(ticket.header("location")), "has been used");
    refused(&browser.deliver(&good), "has been used");
    refused(&browser.deliver(&good.replacen(&asked.id, &browser.ask(&idp, "").id, 1)), "does not answer our request");

    // The same subject at another IdP is somebody else, and a comment cuts no subject short.
    refused(&other.sign_in(&browser, "alice", ""), "account here is linked");
    let asked = browser.ask(&idp, "");
    let cut = idp.signed(&idp.answer(&site.url, &asked, "alice.evil")).replace("alice.evil", "alice<!---->.evil");
    refused(&browser.deliver(&asked.response(&cut)), "account here is linked");
}

/// As XML Encryption 1.1 has it, which xmlsec 1.2 cannot write.
fn under_sha256_oaep(plain: &str, certificate: &X509) -> String {
    let public = certificate.public_key().unwrap();
    let key = [7; 32];
    let vector = [9; 12];
    let mut tag = [0; 16];
    let body = openssl::symm::encrypt_aead(
        openssl::symm::Cipher::aes_256_gcm(),
        &key,
        Some(&vector),
        &[],
        plain.as_bytes(),
        &mut tag,
    )
    .unwrap();
    let mut wrapper = openssl::encrypt::Encrypter::new(&public).unwrap();
    let mut wrapped = vec![0; public.size()];
    wrapper.set_rsa_padding(openssl::rsa::Padding::PKCS1_OAEP).unwrap();
    wrapper.set_rsa_oaep_md(MessageDigest::sha256()).unwrap();
    wrapper.set_rsa_mgf1_md(MessageDigest::sha1()).unwrap();
    wrapper.encrypt(&key, &mut wrapped).unwrap();
    let value = |bytes: &[u8]| format!("<CipherData><CipherValue>{}</CipherValue></CipherData>", encode_block(bytes));
    format!(
        "<saml:EncryptedAssertion xmlns:saml='{SAML}' xmlns='{XENC}'><EncryptedData><EncryptionMethod Algorithm='{XENC11}aes256-gcm'/>{}</EncryptedData>\
         <EncryptedKey><EncryptionMethod Algorithm='{XENC11}rsa-oaep'><DigestMethod xmlns='{DS}' Algorithm='{XENC}sha256'/></EncryptionMethod>{}</EncryptedKey></saml:EncryptedAssertion>",
        value(&[&vector[..], &body, &tag].concat()),
        value(&wrapped)
    )
}

#[test]
fn any_of_the_portals_keys_decrypts_and_cbc_needs_a_signed_response() {
    let (site, idp, _) = linked();
    site.run(&["sso", "add-key"]).exits(0);
    let ([new, old], browser) = (&portal_certificates(&site, "encryption")[..], site.client("")) else {
        panic!("two keys")
    };
    let attempt = |wrap: &dyn Fn(&Asked, Sample) -> String| {
        let asked = browser.ask(&idp, "");
        browser.deliver(&wrap(&asked, idp.answer(&site.url, &asked, "alice")))
    };
    let sealed = |key: &X509, cipher: &str| {
        attempt(&|asked, one| asked.response(&encrypted("EncryptedAssertion", &idp.signed(&one), key, cipher)))
    };
    for (key, cipher) in [(new, "aes128-gcm"), (old, "aes192-gcm"), (old, "aes256-gcm")] {
        assert_eq!(who(&site, &sealed(key, cipher)), ADMIN);
    }
    assert_eq!(who(&site, &attempt(&|asked, one| asked.response(&under_sha256_oaep(&idp.signed(&one), new)))), ADMIN);
    refused(&sealed(new, "aes128-cbc"), "use AES-GCM");
    let unsigned = |one: Sample, cipher| encrypted("EncryptedAssertion", &one.replace("SIGNATURE", "").0, new, cipher);
    refused(&attempt(&|asked, one| asked.response(&unsigned(one, "aes128-gcm"))), "not signed");
    let under_signature = |asked: &Asked, one| {
        let response = Sample(asked.response(&unsigned(one, "aes128-cbc")));
        idp.signed(
            &response
                .replace("><samlp:Status>", &format!(" Destination='{}/saml/acs'>SIGNATURE<samlp:Status>", site.url)),
        )
    };
    assert_eq!(who(&site, &attempt(&under_signature)), ADMIN);
    let hidden = "<saml:Attribute Name='urn:oasis:names:tc:SAML:attribute:pairwise-id'><saml:AttributeValue>a@else.org</saml:AttributeValue></saml:Attribute>";
    let statement = format!(
        "<saml:AttributeStatement>{}</saml:AttributeStatement>",
        encrypted("EncryptedAttribute", hidden, new, "aes128-gcm")
    );
    refused(
        &attempt(&|asked, one| asked.response(&idp.signed(&one.before("</saml:Assertion>", &statement)))),
        "a@else.org",
    );

    site.run(&["sso", "remove-key", "1"]).exits(0);
    site.run(&["sso", "remove-key", "2"]).exits(1).says("last key");
    refused(&sealed(old, "aes128-gcm"), "cannot be decrypted");
}

#[test]
fn an_operator_must_authenticate_afresh_in_the_required_context() {
    let (site, idp, member) = linked();
    let operator = site.operator_in_person("op@example.org").0;
    let browser = site.client("");
    assert!(idp.sign_in(&operator, "alice", "linking=yes").text().contains("linked to an account already"));
    idp.sign_in(&operator, "olga", "linking=yes");
    site.mail("op@example.org", "A new way to sign in");
    assert!(
        !browser.ask(&idp, "").xml.contains("ForceAuthn")
            && !member.ask(&idp, "linking=yes").xml.contains("AuthnContext")
    );

    let again = Asked::read(&idp.sign_in(&browser, "olga", ""));
    assert!(
        again.xml.contains("ForceAuthn=\"true\"")
            && again.xml.contains(&format!("\"exact\"><saml:AuthnContextClassRef>{MFA}<"))
    );
    let answer = |one: Sample| browser.deliver(&again.response(&idp.signed(&one)));
    let good = idp.answer(&site.url, &again, "olga");
    refused(&answer(good.clone().replace(MFA, "urn:password")), "authentication context");
    refused(&answer(good.clone().replace("AuthnInstant='20", "AuthnInstant='19")), "older session");
    assert_eq!(answer(good).header("location"), "/sign-in/second-factor");
}

#[test]
fn unlinking_an_identity_ends_the_sessions_that_came_through_it() {
    let (site, idp, member) = linked();
    let through_idp = site.client(&idp.sign_in(&site.client(""), "alice", "").session().unwrap());
    let identity = &through_idp.get("/account/identities")["items"][0]["id"];
    member.call("DELETE", &format!("/account/identities/{identity}"), Value::Null).done();
    assert_eq!([through_idp, member].map(|client| client.raw("GET", "/api/v1/account", b"").status), [401, 200]);
}

#[test]
fn a_revoked_key_or_a_withdrawal_takes_effect_at_once_even_without_a_worker() {
    let (mut site, idp, _) = linked();
    let second = Idp { key: Identity::ec(), id: idp.id.clone(), metadata: idp.metadata.clone() };
    site.publish(&[&idp.metadata.clone().with_key("signing", &second.key.base64())]);
    site.stop(nix::sys::signal::Signal::SIGTERM);
    site.start(&["--no-worker"]);
    let browser = site.client("");
    let session = site.client(&idp.sign_in(&browser, "alice", "").session().unwrap());
    site.run(&["revoke", &hex::encode(openssl::sha::sha256(&idp.key.der())), "--reason", "Lost"]).exits(0);
    assert_eq!(session.call("GET", "/account", ().into()).status, 401);
    refused(&idp.sign_in(&browser, "alice", ""), "not made with the key");

    let asked = browser.ask(&idp, "");
    let brief = second
        .answer(&site.url, &asked, "alice")
        .replace("AuthnInstant", &format!("SessionNotOnOrAfter='{}' AuthnInstant", at(600)));
    let session = site.client(&browser.deliver(&asked.response(&second.signed(&brief))).session().unwrap());
    assert!(session.get("/sessions")["items"][0]["expires_at"].as_str().unwrap() < at(700).as_str());
    let asked = browser.ask(&idp, "");
    site.run(&["withdraw", &idp.id, "--reason", "Gone"]).exits(0);
    refused(
        &browser.deliver(&asked.response(&second.signed(&second.answer(&site.url, &asked, "alice")))),
        "obody can sign in",
    );
    assert_eq!(browser.get("/identity-providers")["total"], 0);
}

#[test]
fn an_expired_certificate_counts_unless_the_admission_policy_forbids_it() {
    let (mut site, mut idp, _) = linked();
    let spec = CertificateSpec { not_after: 1_700_000_000, ..CertificateSpec::default() };
    let expired = Identity::new(Identity::ec().key, &spec);
    // To keep the entity in a profile's feed, the worker would remove the expired certificate.
    for feed in ["saml2int", "cats"] {
        site.operator().call("DELETE", &format!("/feeds/{feed}"), Value::Null).done();
    }
    site.publish(&[&idp.metadata.clone().with_key("signing", &expired.base64())]);
    let valid = std::mem::replace(&mut idp.key, expired);
    assert_eq!(who(&site, &idp.sign_in(&site.client(""), "alice", "")), ADMIN);

    site.stop(nix::sys::signal::Signal::SIGTERM);
    let site = site.with("METASEAL_REGISTRATION_POLICY", "cats").started();
    refused(&idp.sign_in(&site.client(""), "alice", ""), "expired on 2023-11-14 does not count");
    idp.key = valid;
    assert_eq!(who(&site, &idp.sign_in(&site.client(""), "alice", "")), ADMIN);
}

#[test]
fn linked_identities_and_the_leave_to_sign_in_end_when_the_idp_gets_another_owner() {
    let (site, idp, member) = linked();
    let session = site.client(&idp.sign_in(&site.client(""), "alice", "").session().unwrap());
    site.run(&["org", "add", "south"]).exits(0);
    site.operator().call("PUT", &format!("{}/organisation", entity_path(&idp.id)), json!({"organisation": 2})).done();
    session.call("GET", "/account", Value::Null).refused(401, "has ended");
    assert_eq!([&member.get("/account/identities")["total"], &member.get("/identity-providers")["total"]], [0, 0]);
}
