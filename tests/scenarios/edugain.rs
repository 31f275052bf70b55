//! An export for eduGAIN: built from files, published by the registry, and judged by `verify`.

use metaseal_saml::names::{MDRPI, MDUI, SHIBMD};
use metaseal_saml::sample::{Identity, Sample, aggregate};
use metaseal_saml::time;

use crate::support::client::{each, entity_path};
use crate::support::consumers::xmlsec1_accepts;
use crate::support::signing::{DAY, at, signed_root};
use crate::support::{Folder, Run, Site, entity_ids, metaseal};

const VERIFY: &str = "verify --policy edugain --cert cert.pem feed.xml";

fn exportable(host: &str) -> Sample {
    Sample::sp(host).before(
        "<md:ContactPerson",
        "<md:Organization><md:OrganizationName xml:lang='en'>A</md:OrganizationName>\
         <md:OrganizationDisplayName xml:lang='en'>A</md:OrganizationDisplayName>\
         <md:OrganizationURL xml:lang='en'>https://example.org/</md:OrganizationURL></md:Organization>",
    )
}

fn registered_by(authority: &str, entity: Sample) -> Sample {
    entity.before("<mdattr:", &format!("<RegistrationInfo xmlns='{MDRPI}' registrationAuthority='{authority}'/>"))
}

#[test]
fn build_keeps_the_demands_on_the_feed_or_writes_nothing() {
    let folder = Folder::with_key(&Identity::rsa(2048));
    folder.write("in/ours.xml", exportable("ours.example.org").0);
    folder.write("in/theirs.xml", registered_by("urn:theirs", exportable("theirs.example.org")).0);
    let build =
        |flags: &str| folder.run(&format!("build --policy edugain --key key.pem --cert cert.pem -o feed.xml {flags}"));

    build("--valid-for 119h in").exits(2).says("5 to 28 days");
    build("--valid-for 29d in").exits(2).says("5 to 28 days");
    build("--registration-authority urn:ours in").exits(1).says("registered by `urn:theirs`");
    assert!(!folder.path().join("feed.xml").exists());
    build("--registration-authority urn:ours --valid-for 5d --skip-invalid in").exits(0);
    assert!(xmlsec1_accepts(&folder.read("feed.xml"), &folder.read("cert.pem")));
    folder.run(&format!("{VERIFY} --registration-authority urn:ours")).exits(0).says("verified: 1 entity");
    folder.run(&format!("{VERIFY} --registration-authority urn:theirs")).exits(1).says("registration-authority");

    build("--valid-for 28d in").exits(0);
    let mut from_pipe = metaseal();
    from_pipe.current_dir(folder.path()).args(["verify", "--policy", "edugain", "--cert", "cert.pem", "-"]);
    from_pipe.run_with(folder.read("feed.xml").as_bytes()).exits(0).says("several registration authorities");

    let folder = Folder::with_key(&Identity::ec());
    folder.write("in.xml", exportable("ours.example.org").0);
    folder
        .run("build --policy edugain --key key.pem --cert cert.pem -o feed.xml in.xml")
        .exits(2)
        .says("not an RSA key");
}

#[test]
fn verify_names_each_demand_that_somebody_elses_feed_breaks() {
    let created = at(-60);
    let publication = format!("<PublicationInfo xmlns='{MDRPI}' publisher='urn:a' creationInstant='{created}'/>");
    let entity = registered_by("urn:a", exportable("sp.example.org"));
    let good = aggregate([&entity])
        .replacen('>', &format!(" xmlns:mdrpi='{MDRPI}' xmlns:mdui='{MDUI}' xmlns:shibmd='{SHIBMD}'>"), 1)
        .replacen(
            "<md:EntityDescriptor",
            &format!("<md:Extensions>{publication}</md:Extensions><md:EntityDescriptor"),
            1,
        );
    let verify = |xml: &str, days: i64, identity: &Identity| {
        let folder = Folder::with_key(identity);
        folder.write("feed.xml", signed_root(xml, &format!("validUntil='{}'", at(days * DAY)), identity));
        folder.run("verify --max-validity none --cert cert.pem feed.xml").exits(0);
        folder.run(&format!("{VERIFY} --max-validity none"))
    };
    let rsa = &Identity::rsa(2048);

    verify(&good, 5, rsa).exits(0).says("verified");
    verify(&good, 4, rsa).exits(1).says("5 to 28 days");
    verify(&good, 28, rsa).exits(1).says("5 to 28 days");
    verify(&good, 7, &Identity::ec()).exits(1).says("not an RSA key");
    verify(&entity.0.replacen('\n', " ", 3), 7, rsa).exits(1).says("must be an `EntitiesDescriptor`");
    for (old, new, cause) in [
        (&format!(" xmlns:shibmd='{SHIBMD}'")[..], "", "namespaces of shibmd"),
        ("publisher='urn:a'", "publisher=''", "needs a `PublicationInfo`"),
        (&created, &at(DAY), "in the future"),
        (
            &format!("<RegistrationInfo xmlns='{MDRPI}' registrationAuthority='urn:a'/>"),
            "",
            "has no `RegistrationInfo`",
        ),
        ("example.org/sp\"", "example.org/sp \"", "space in its `entityID`"),
        ("registrationAuthority='urn:a'", "registrationAuthority='urn:a '", "space in its `registrationAuthority`"),
        ("<mdattr:", "<mdattr:EntityAttributes/><mdattr:", "blank `EntityAttributes`"),
        ("Help desk", " ", "blank `GivenName`"),
        ("\"technical\"", "'billing'", "technical-or-support-contact"),
    ] {
        verify(&Sample(good.clone()).replace(old, new).0, 7, rsa).exits(1).says(cause).says("refused");
    }
}

#[test]
fn a_feed_of_the_registry_has_only_our_own_entities_and_stays_within_the_demands() {
    let site = Site::new()
        .with("METASEAL_PUBLISHING_VALID_FOR", "2d")
        .with("METASEAL_REGISTRATION_AUTHORITY", "urn:ours")
        .started();
    site.run(&["feed", "set", "export", "--policy", "edugain"]).exits(0);
    let foreign = registered_by("urn:theirs", exportable("theirs.example.org"));
    site.publish(&[&exportable("ours.example.org"), &foreign, &Sample::sp("bare.example.org")]);

    let feed = site.get("/feeds/export.xml").ok();
    assert_eq!(entity_ids(&feed), ["https://ours.example.org/sp"]);
    site.run(&["feed", "excluded", "export"]).exits(0).says("urn:theirs").says("Organization");
    site.folder.write("feed.xml", &feed);
    site.folder.write("cert.pem", site.get("/signing-cert.pem").ok());
    site.folder.run(&format!("{VERIFY} --registration-authority urn:ours")).exits(0);
    let days = |feed: &str| {
        let instant = |name: &str| time::parse(&feed.split_once(&format!("{name}=\"")).unwrap().1[..20]).unwrap();
        (instant("validUntil") - instant("creationInstant")).num_days()
    };
    assert_eq!([days(&feed), days(&site.get("/feeds/all.xml").ok())], [5, 2]);

    site.run(&["key", "generate", "--type", "ec-p256"]).exits(1).says("`export` has the policy `edugain`");
    let page = site.get(&entity_path("https://ours.example.org/sp")).ok();
    assert!(page.contains(">mail</strong>"), "{page}");
}

#[test]
fn a_key_that_edugain_would_refuse_is_named_and_an_own_policy_of_that_name_wins() {
    let site = Site::quick().started();
    site.run(&["feed", "set", "export", "--policy", "edugain"]).exits(1).says("not an RSA key");

    site.folder.write("edugain.toml", "[rules.security-contact]\nassert = 'md:Organization'\nmessage = 'our own rule'");
    site.run(&["feed", "set", "export", "--policy", "edugain.toml"]).exits(0);
    site.publish(&[&exportable("a.example.org"), &Sample::sp("b.example.org")]);
    assert_eq!(entity_ids(&site.get("/feeds/export.xml").ok()), ["https://a.example.org/sp"]);
    let public = site.client("");
    let checked = public.raw("POST", "/api/v1/check?policy=edugain", Sample::sp("b.example.org").0.as_bytes()).json();
    assert_eq!(each(&checked["entities"][0]["findings"], "message"), ["our own rule"]);
    assert_eq!(each(&public.get("/policies"), "name").iter().filter(|name| **name == "edugain").count(), 1);

    site.sql("UPDATE feeds SET policy = 'edugain' WHERE name = 'export'").exits(0);
    site.run(&["doctor"]).exits(1).says("does not fit a feed");
}
