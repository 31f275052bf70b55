//! The `RegistrationInfo` that entities are published with.

use metaseal_saml::sample::{Identity, Sample, aggregate};

use crate::support::decorated::{registered, registered_long_ago};
use crate::support::{Folder, Site, encoded};

const AUTHORITY: &str = "https://federation.example.org";

/// Returns the first `RegistrationInfo` in a document, from its attributes on.
fn registration(document: &str) -> &str {
    let rest = &document[document.find(" registrationAuthority=").unwrap()..];
    &rest[..rest.find("RegistrationInfo>").unwrap()]
}

#[test]
fn an_imported_registration_survives_every_later_change() {
    let statements = "en=https://example.org/new-en,fr=https://example.org/new-fr";
    let site = Site::quick()
        .with("METASEAL_REGISTRATION_AUTHORITY", AUTHORITY)
        .with("METASEAL_REGISTRATION_PRACTICE_STATEMENTS", statements)
        .started();
    let member = site.member("north");
    let operator = site.operator();
    let published = |host: &str| {
        site.publish(&[]);
        site.get(&format!("/mdq/all/entities/{}", encoded(&format!("https://{host}/sp")))).ok()
    };
    let assert_kept_with = |endpoint: &str| {
        let document = published("a.example.org");
        let info = registration(&document);
        assert!(["2014-03-04T05:06:07Z", "/2014-en", "/2014-de"].iter().all(|part| info.contains(part)), "{info}");
        assert!(document.contains(endpoint) && !document.contains("/new-en"), "{document}");
    };
    let version = |endpoint: &str| Sample::sp("a.example.org").replace("/acs", endpoint);

    site.import(&["--org", "north"], &[&registered_long_ago(version("/first"), AUTHORITY)]).exits(0);
    assert_kept_with("/first");
    let forged = registered_long_ago(version("/second"), AUTHORITY).replace("2014-03", "1999-03");
    operator.approve(&member.submitted(&forged)).done();
    assert_kept_with("/second");
    site.import(&[], &[&version("/third")]).exits(0);
    assert_kept_with("/third");
    site.run_line("withdraw https://a.example.org/sp --reason Pause").exits(0);
    operator.approve(&member.submitted(&version("/fourth"))).done();
    assert_kept_with("/fourth");
    site.import(&[], &[&registered(version("/fifth"), AUTHORITY)]).exits(0);
    assert_kept_with("/fifth");

    let mistyped = registered(version("/sixth"), "https://federation.example.org/");
    site.import(&[], &[&mistyped]).exits(0).says("the registration authority of 1 entity is");
    assert!(!published("a.example.org").contains("/2014-en"), "another authority has its own practice");

    operator.approve(&member.submitted(&Sample::sp("b.example.org"))).done();
    let newcomer = published("b.example.org");
    for statement in [r#"xml:lang="en">https://example.org/new-en"#, r#"xml:lang="fr">https://example.org/new-fr"#] {
        assert!(registration(&newcomer).contains(statement), "{newcomer}");
    }
}

#[test]
fn build_registers_only_the_entities_that_have_no_registration() {
    let folder = Folder::with_key(&Identity::ec());
    let entities =
        [Sample::sp("a.example.org"), registered_long_ago(Sample::sp("b.example.org"), "https://old.example.org")];
    folder.write("in.xml", aggregate(&entities));
    let flags = "--registration-policy https://example.org/en --registration-policy fr=https://example.org/fr";
    let build = format!("build --key key.pem --cert cert.pem -o - in.xml {flags}");
    folder.run(&build).exits(2).says("--registration-authority");
    let feed = folder.run(&format!("{build} --registration-authority {AUTHORITY}")).exits(0).out;
    let (first, second) = feed.split_once("entityID=\"https://b.example.org/sp\"").unwrap();
    assert!([AUTHORITY, "example.org/en", "example.org/fr"].iter().all(|part| registration(first).contains(part)));
    assert!(registration(second).contains("2014-03-04") && !second.contains(AUTHORITY));
}
