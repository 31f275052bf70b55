//! Taking over the key that consumers have pinned.

use metaseal_saml::sample::{Identity, Sample};

use crate::support::consumers::xmlsec1_accepts;
use crate::support::{OwnToken, Site};

const ADOPT: &str = "key adopt --key old.key --cert old.crt";

/// Puts a key into the site's folder, and returns its certificate.
fn give_key(site: &Site, identity: &Identity) -> String {
    site.folder.write("old.key", identity.key_pem());
    site.folder.write("old.crt", identity.certificate_pem());
    site.folder.read("old.crt")
}

#[track_caller]
fn assert_signs_with(site: &Site, certificate: &str) {
    site.publish(&[&Sample::sp("a.example.org")]);
    assert_eq!(site.get("/signing-cert.pem").ok(), certificate);
    assert!(xmlsec1_accepts(&site.get("/feeds/all.xml").ok(), certificate));
}

#[test]
fn an_adopted_key_is_the_first_key_of_an_empty_data_folder() {
    for identity in [Identity::rsa(2048), Identity::ec()] {
        let mut site = Site::new();
        let certificate = give_key(&site, &identity);
        site.folder.write("other.key", Identity::ec().key_pem());
        site.run_line("key adopt --key other.key --cert old.crt").exits(2).says("does not match");
        assert!(!site.data.exists());

        let listed = site.run_line(ADOPT).exits(0).says("active").out;
        assert_eq!(site.run_line(ADOPT).exits(0).out, listed, "it can be repeated");
        std::fs::remove_file(site.folder.path().join("old.key")).unwrap();
        site.start(&[]);
        assert_signs_with(&site, &certificate);
    }
}

#[test]
fn a_registry_that_has_a_key_stages_the_adopted_one() {
    let site = Site::quick().started();
    let own = site.get("/signing-cert.pem").ok();
    give_key(&site, &Identity::rsa(1024));
    site.run_line(ADOPT).exits(2).says("2048");
    let certificate = give_key(&site, &Identity::rsa(2048));
    site.run_line(ADOPT).exits(0).says("staged");
    assert_signs_with(&site, &own);
    site.run_line("key announce").exits(0);
    site.run_line("key activate --now").exits(0);
    assert_signs_with(&site, &certificate);
}

#[test]
fn a_key_is_adopted_into_the_operators_own_token() {
    let token = OwnToken::new(&Identity::ec());
    let uri = token.uri(&format!("pin-source={}", token.file("pin"))).replace(";object=signer", "");
    let mut site = Site::new().with("SOFTHSM2_CONF", &token.configuration).with("METASEAL_SIGNING_KEY", &uri);
    let certificate = give_key(&site, &Identity::rsa(2048));
    site = site.with("METASEAL_SIGNING_CERTIFICATE", "old.crt");
    site.run_line(&format!("{ADOPT} --label old")).exits(0).says("label old");
    site.start(&[]);
    assert_signs_with(&site, &certificate);
}
