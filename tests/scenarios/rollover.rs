//! Changing the federation's own key.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use metaseal_saml::sample::{CertificateSpec, Identity, Sample};
use nix::sys::signal::Signal;
use openssl::x509::{X509, X509Req};

use crate::support::consumers::{Source, shibboleth_finds, xmlsec1_accepts};
use crate::support::signing::DAY;
use crate::support::{Outcome, OwnToken, Site, encoded, get};

const SP: &str = "https://a.example.org/sp";

fn key(site: &Site, arguments: &str) -> Outcome {
    site.run(&["key"].into_iter().chain(arguments.split(' ')).collect::<Vec<_>>())
}

/// Has a CA answer the request, with a certificate that lasts some days.
fn certify(site: &Site, days: i64) -> String {
    let request = X509Req::from_pem(key(site, "request --subject CN=Signer,C=CA").exits(0).out.as_bytes()).unwrap();
    let public = request.public_key().unwrap();
    assert!(request.verify(&public).unwrap() && request.subject_name().entries().count() == 2);
    let spec = CertificateSpec { not_after: chrono::Utc::now().timestamp() + days * DAY, ..CertificateSpec::default() };
    let issued =
        X509::from_der(&openssl::base64::decode_block(&Identity::ec().issue(&public, &spec)).unwrap()).unwrap();
    site.folder.write("issued.pem", issued.to_pem().unwrap());
    key(site, "import issued.pem").exits(0);
    site.folder.read("issued.pem")
}

#[test]
fn a_rollover_completes_while_a_consumer_keeps_verifying() {
    let mut site = Site::new().with("METASEAL_ALERTS_OPERATORS", "operator@example.org").started();
    site.member("north");
    site.publish(&[&Sample::sp("a.example.org")]);
    let old = certify(&site, 20);
    assert_eq!(site.get("/signing-cert.pem").ok(), old);
    site.run(&["job", "run", "alerts"]).exits(0);
    assert!(site.mail("operator@example.org", "Action needed").text.contains("signing certificate ends"));

    let trusted = Mutex::new(vec![old.clone()]);
    let is_over = AtomicBool::new(false);
    let paths = ["/feeds/all.xml".to_owned(), format!("/mdq/all/entities/{}", encoded(SP))];
    let consume = || {
        let mut seen = std::collections::BTreeSet::new();
        loop {
            let is_last = is_over.load(Ordering::Relaxed);
            for path in &paths {
                let document = get(&format!("{}{path}", site.url)).ok();
                let certificates = trusted.lock().unwrap().clone();
                seen.insert((
                    path,
                    certificates.iter().position(|one| xmlsec1_accepts(&document, one)).expect("it verifies"),
                ));
            }
            if is_last {
                return seen.len();
            }
        }
    };
    let roll = || {
        key(&site, "announce").exits(1).says("no key is staged");
        key(&site, "generate --label spare --type ec-p256").exits(0).says("staged");
        key(&site, "generate").exits(1).says("under way");
        key(&site, "announce").exits(0);
        key(&site, "abandon").exits(0);
        key(&site, "generate --label spare").exits(2).says("already");
        key(&site, "generate --label next --type ec-p256").exits(0).says("Next: `metaseal key announce`");
        certify(&site, 20);
        key(&site, "announce").exits(1).says("too soon");
        let next = certify(&site, 900);
        key(&site, "list").exits(0).says("an earlier certificate of a key above");
        assert_eq!(site.get("/next/signing-cert.pem").status, 404);
        key(&site, "activate --now").exits(1).says("no key is announced");

        key(&site, "announce").exits(0).says("/next/feeds/");
        site.mail("admin@north.example.org", "signing key will change");
        assert!(site.get("/").ok().contains("/next/feeds/all.xml"));
        assert_eq!(site.get("/next/signing-cert.pem").ok(), next);
        site.publish(&[&Sample::sp("b.example.org")]);
        let under_next = site.get("/next/feeds/all.xml").ok();
        assert!(under_next.contains("b.example.org") && !xmlsec1_accepts(&under_next, &old));
        shibboleth_finds(Source::Document(&under_next), &next, SP).unwrap();
        assert!(xmlsec1_accepts(&site.get(&paths[0]).ok(), &old));
        trusted.lock().unwrap().push(next.clone());

        key(&site, "activate").exits(1).says("consumers have until");
        key(&site, "activate --now").exits(0).says("retired");
        assert!(site.mail("admin@north.example.org", "has changed early").text.contains("remove the old one"));
        next
    };
    let next = std::thread::scope(|scope| {
        let consumer = scope.spawn(consume);
        let operator = scope.spawn(roll).join();
        is_over.store(true, Ordering::Relaxed);
        let next = operator.unwrap();
        assert_eq!(consumer.join().unwrap(), 4, "both documents came under both keys");
        next
    });

    site.stop(Signal::SIGKILL);
    site.start(&[]);
    site.publish(&[&Sample::sp("c.example.org")]);
    assert_eq!(site.get("/signing-cert.pem").ok(), next);
    for path in paths.iter().map(String::as_str).chain(["/next/feeds/all.xml"]) {
        assert!(xmlsec1_accepts(&site.get(path).ok(), &next), "{path}");
    }
    assert!(!site.run(&["audit", "verification-failed"]).out.contains("feed."));
}

#[test]
fn a_key_made_with_the_hsms_own_tool_is_staged_only_with_its_own_certificate() {
    let token = OwnToken::new(&Identity::ec());
    let next = Identity::ec();
    token.add(&next, "next", "02");
    let site = Site::new()
        .with("SOFTHSM2_CONF", &token.configuration)
        .with("METASEAL_SIGNING_KEY", &token.uri(&format!("pin-source={}", token.file("pin"))))
        .with("METASEAL_SIGNING_CERTIFICATE", &token.file("cert.pem"))
        .started();
    site.publish(&[&Sample::sp("a.example.org")]);
    site.folder.write("next.pem", next.certificate_pem());
    key(&site, "import next.pem").exits(1).says("--label");
    key(&site, "import next.pem --label signer").exits(2).says("does not match the certificate");
    for step in ["import next.pem --label next", "announce", "activate --now"] {
        key(&site, step).exits(0);
    }
    assert!(xmlsec1_accepts(&site.get("/feeds/all.xml").ok(), &site.folder.read("next.pem")));
}
