//! Dynamic SAML: self-hosted entities and external authorities, from both sides.

use metaseal_saml::sample::{Identity, Sample, aggregate};
use serde_json::{Value, json};

use crate::support::client::{each, entity_path};
use crate::support::hosting::{ASSURANCE, AUTHORITY, assertion, entity, feed, fetch, host, pending, referring, trust};
use crate::support::signing::{DAY, at, sign, signed_feed, signed_root};
use crate::support::web::{Reply, Web};
use crate::support::{Run, Site, isolated};

#[test]
fn a_document_is_taken_only_if_it_is_the_entity_at_its_own_url_signed_by_itself_and_in_time() {
    let web = Web::start();
    let key = Identity::ec();
    let site = web.site().started();
    let good = entity(&web, &key);
    let url = web.url("/sp");
    site.run(&["source", "add", "--kind", "dynamic", &format!("{url}?a=b")]).exits(2).says("has no query");
    site.run(&["source", "add", "--kind", "dynamic", "--org", "North", &url]).exits(0);
    let until = |seconds: i64| format!("validUntil='{}'", at(seconds));
    let for_encryption = good.clone().replace(&key.base64(), &Identity::shared().base64());
    let cases = [
        (good.0.clone(), "it is not signed"),
        (signed_root(&good.0, &until(DAY), &Identity::ec()), "in its own `KeyDescriptor`"),
        (signed_root(&for_encryption.0, &until(DAY), &key), "stands for signing"),
        (signed_root(&good.0, &until(DAY), &key).replace("/acs", "/evil"), "altered"),
        (
            signed_root(&good.clone().replace(&url, &format!("{url}/")).0, &until(DAY), &key),
            "must be the URL that was asked for",
        ),
        (signed_root(&aggregate([&good]), &until(DAY), &key), "must be an `EntityDescriptor`"),
        (signed_root(&good.0, "", &key), "no `validUntil`"),
        (signed_root(&good.0, &until(-300), &key), "has expired"),
        (signed_root(&good.0, &until(29 * DAY), &key), "valid for too long"),
        (signed_root(&good.clone().replace("https://sp.example.org/acs", "acs").0, &until(DAY), &key), "`acs`"),
    ];
    for (document, cause) in cases {
        web.set("/sp", Reply::ok(document));
        fetch(&site).exits(1).says(cause);
        site.run(&["dynamic", "resolve", &url]).exits(1).says("ok       fetched").says(cause);
    }
    assert_eq!(site.get("/feeds/all.xml").status, 404);

    // A redirect is followed, but the entityID is the URL that was asked for.
    let end = at(DAY);
    web.set("/sp", Reply::status(301).with("Location", "/elsewhere"));
    web.set("/elsewhere", Reply::ok(signed_root(&good.0, &format!("validUntil='{end}'"), &key)));
    fetch(&site).exits(0).says("is approved");
    assert!(feed(&site).contains(&format!("entityID=\"{url}\" validUntil=\"{end}\"")));
    web.set("/sp", Reply::ok(signed_root(&good.0, &until(DAY / 2), &key)));
    fetch(&site).exits(1).says("older than the one that we hold");

    web.set("/sp", Reply::ok(signed_root(&good.0, "", &key)));
    site.run(&["source", "set", "1", "--max-age", "2d"]).exits(0);
    fetch(&site).exits(0).says(&format!("good until {}", &at(2 * DAY)[..10]));
    assert_eq!(site.operator().get(&format!("{}/revisions", entity_path(&url)))["total"], 1);
    site.run(&["source", "remove", "1"]).exits(0);
    assert!(!feed(&site).contains(&url));
}

#[test]
fn a_members_first_revision_waits_and_only_a_rollover_by_an_approved_key_does_not() {
    let web = Web::start();
    let old = Identity::ec();
    let new = Identity::ec();
    let site = web.site().started();
    let member = site.member("north");
    let operator = site.operator();
    let first = entity(&web, &old);
    host(&web, &first, &old);
    let source = json!({"kind": "dynamic", "url": web.url("/sp"), "organisation": 1});
    member
        .call(
            "POST",
            "/sources",
            json!({"kind": "dynamic", "url": web.url("/sp"), "organisation": 1, "options": {"max_age_hours": 9}}),
        )
        .refused(403, "operators");
    member.post("/sources", source);
    fetch(&site).exits(0).says("waits for review");
    assert_eq!((site.get("/feeds/all.xml").status, pending(&operator).len()), (404, 1));
    operator.approve(&pending(&operator)[0]).done();

    // A stranger's key moves no date, so it cannot make the owner's next copy look older.
    let far = at(20 * DAY);
    web.set("/sp", Reply::ok(signed_root(&entity(&web, &new).0, &format!("validUntil='{far}'"), &new)));
    fetch(&site).exits(0).says("waits for review");
    assert!(!feed(&site).contains(&far));

    let both = first.clone().with_key("signing", &new.base64());
    for (changed, key) in [(both.clone(), &new), (both.clone().replace("/acs", "/moved"), &old)] {
        host(&web, &changed, key);
        fetch(&site).exits(0).says("waits for review");
        assert!(!feed(&site).contains(&new.base64()));
    }
    operator.post(&format!("{}/reject", pending(&operator)[0]), json!({"reason": "No"}));
    fetch(&site).exits(0).says("is not submitted again");

    host(&web, &both, &old);
    fetch(&site).exits(0);
    assert!(feed(&site).contains(&new.base64()));
    host(&web, &entity(&web, &new), &new);
    fetch(&site).exits(0);
    assert!(!feed(&site).contains(&old.base64()) && pending(&operator).is_empty());

    site.run(&["withdraw", &web.url("/sp"), "--reason", "Gone"]).exits(0);
    fetch(&site).exits(0);
    assert!(!feed(&site).contains("Hosted") && pending(&operator).is_empty());
}

#[test]
fn a_source_neither_displaces_a_submission_by_hand_nor_keeps_an_entity_that_is_given_away() {
    let web = Web::start();
    let key = Identity::ec();
    let site = web.site().started();
    let url = web.url("/sp");
    let member = site.member("north");
    let operator = site.operator();
    let first = entity(&web, &key);
    host(&web, &first, &key);
    member.post("/sources", json!({"kind": "dynamic", "url": url, "organisation": 1}));
    fetch(&site).exits(0).says("waits for review");
    let by_hand = member.submitted(&first.clone().replace("/acs", "/by-hand"));
    fetch(&site).exits(0);
    assert_eq!(pending(&operator), [by_hand]);

    host(&web, &first.replace("/acs", "/hosted"), &key);
    fetch(&site).exits(0).says("waits for review");
    operator.approve(&pending(&operator)[0]).done();
    site.run(&["org", "add", "south"]).exits(0);
    operator.call("PUT", &format!("{}/organisation", entity_path(&url)), json!({"organisation": 2})).done();
    fetch(&site).exits(1).says("another organisation");
    member.call("DELETE", "/sources/1", Value::Null).done();
    assert!(feed(&site).contains("/hosted"));
}

#[test]
fn no_authority_can_vouch_for_an_upstreams_entity_that_was_withdrawn_here() {
    let web = Web::start();
    let key = Identity::ec();
    let authority = Identity::ec();
    let site = web.site().started();
    let url = web.url("/sp");
    let vouched = referring(entity(&web, &key), AUTHORITY, &[web.url("/assertion")]);
    web.set("/assertion", Reply::ok(sign(&assertion(&url, &key).0, "Assertion", "a", &authority)));
    web.set("/feed", Reply::ok(signed_feed(&[entity(&web, &key)], DAY, &authority)));
    host(&web, &vouched, &key);
    trust(&site, &authority, &["--replaces-review"]);
    site.run(&["source", "add", "--kind", "upstream", "--cert", "authority.pem", &web.url("/feed")]).exits(0);
    fetch(&site).exits(0);
    site.run(&["withdraw", &url, "--reason", "Abuse"]).exits(0);
    site.member("north").post("/sources", json!({"kind": "dynamic", "url": url, "organisation": 1}));
    fetch(&site).exits(0).says("waits for review");
    assert!(!feed(&site).contains(&url));
}

#[test]
fn a_trusted_authoritys_attributes_are_published_and_any_fault_leaves_the_entity_without_them() {
    let web = Web::start();
    let key = Identity::ec();
    let authority = Identity::ec();
    let site = web.site().started();
    let url = web.url("/sp");
    let referring = referring(entity(&web, &key), AUTHORITY, &[web.url("/gone"), web.url("/assertion")]);
    host(&web, &referring, &key);
    let good = || assertion(&url, &key);
    let operator = site.operator();
    let signed = |assertion: Sample| sign(&assertion.0, "Assertion", "a", &authority);
    let outcome = |reply: Reply| {
        web.set("/assertion", reply);
        fetch(&site).exits(0);
        let feed = feed(&site);
        assert!(feed.contains(&url) && !feed.contains("unlisted"));
        (
            feed.contains(">urn:loa2<"),
            operator.get(&format!("{}/status", entity_path(&url)))["testimonies"][0]["problem"].to_string(),
        )
    };
    site.run(&["source", "add", "--kind", "dynamic", &url]).exits(0);
    let (is_published, problem) = outcome(Reply::ok(signed(good())));
    assert!(!is_published && problem.contains("does not trust") && web.requests("/assertion").is_empty());

    trust(&site, &authority, &[]);
    let time = |name: &str, nth: usize, seconds: i64| {
        let mut text = good().0;
        let start = text.match_indices(&format!("{name}='")).nth(nth).unwrap().0 + name.len() + 2;
        text.replace_range(start..start + 20, &at(seconds));
        signed(Sample(text))
    };
    let cases = [
        (good().replace("SIGNATURE", "").0, "not signed"),
        (sign(&good().0, "Assertion", "a", &key), "not made with the key"),
        (signed(good()).replace("urn:loa2", "urn:loa4"), "altered"),
        (signed(good().replace(AUTHORITY, "urn:else")), "its issuer is"),
        (signed(assertion("https://other.example.org", &key)), "its subject is"),
        (signed(assertion(&url, &authority)), "holder-of-key certificate"),
        (signed(good().replace("cm:holder-of-key", "cm:bearer")), "no `SubjectConfirmation`"),
        (time("NotOnOrAfter", 0, -200), "`SubjectConfirmationData` expired"),
        (time("NotOnOrAfter", 1, -200), "it expired"),
        (time("NotBefore", 0, DAY), "not valid before"),
        (time("IssueInstant", 0, DAY), "`IssueInstant` is not valid"),
        (signed(good().replace(" />", "><saml:AudienceRestriction><saml:Audience>urn:else</saml:Audience></saml:AudienceRestriction></saml:Conditions>")), "audience"),
        ("<html/>".to_owned(), "not XML"),
        (Sample::sp("a.example.org").0, "root element"),
    ];
    for (document, cause) in cases {
        assert!(outcome(Reply::ok(signed(good()))).0, "before {cause}");
        let (is_published, problem) = outcome(Reply::ok(document));
        assert!(!is_published && problem.contains(cause), "{cause}: {problem}");
    }
    assert!(outcome(Reply::ok(signed(good()))).0);
    assert_eq!(each(&site.client("").get(&entity_path(&url))["asserted"], "authority"), [AUTHORITY]);
    site.run(&["dynamic", "resolve", &url, "--authority", &format!("{AUTHORITY}=authority.pem")])
        .exits(0)
        .says("= urn:loa2");
    assert!(!outcome(Reply::status(404)).0);

    // While the authority is only down, what it said last holds until it ends.
    assert!(outcome(Reply::ok(signed(good()))).0);
    web.set("/gone", Reply::status(503));
    assert!([503, 429, 408].into_iter().all(|status| outcome(Reply::status(status)).0));
    site.run(&["authority", "remove", "1"]).exits(0);
    assert!(!feed(&site).contains("urn:loa2"));
}

#[test]
fn an_assertion_stands_in_for_review_only_if_the_operator_allows_it_and_it_names_the_key_that_signed() {
    let web = Web::start();
    let key = Identity::ec();
    let other = Identity::ec();
    let authority = Identity::ec();
    let site = web.site().started();
    let url = web.url("/sp");
    let both = referring(entity(&web, &key).with_key("signing", &other.base64()), AUTHORITY, &[web.url("/assertion")]);
    web.set("/assertion", Reply::ok(sign(&assertion(&url, &key).0, "Assertion", "a", &authority)));
    host(&web, &both, &key);
    trust(&site, &authority, &[]);
    site.member("north").post("/sources", json!({"kind": "dynamic", "url": url, "organisation": 1}));
    fetch(&site).exits(0).says("waits for review");
    host(&web, &both, &other);
    fetch(&site).exits(0);
    trust(&site, &authority, &["--replaces-review"]);
    fetch(&site).exits(0).says("waits for review; http://authority.example.org does not vouch for it");
    host(&web, &both, &key);
    fetch(&site).exits(0);
    assert!(feed(&site).contains(">urn:loa2<"));
    site.run(&["audit", "vouched"]).exits(0).says(AUTHORITY);
}

#[test]
fn one_metaseal_takes_in_anothers_feed_and_believes_its_assertions_until_the_entity_is_withdrawn() {
    let web = Web::start();
    let key = Identity::rsa(2048);
    let home = Site::new().with("METASEAL_REGISTRATION_AUTHORITY", AUTHORITY).started();
    let url = web.url("/sp");
    home.publish(&[&entity(&web, &key), &Sample::idp("idp.example.org")]);
    home.run(&["grant", &url, ASSURANCE, "urn:loa3"]).exits(0);
    home.publish(&[]);
    let reference = home.client("").get(&entity_path(&url))["reference"].as_str().unwrap().to_owned();
    let retrieval = entity_path(&url).replace("entities", "assertions");
    let answer = home.get(&retrieval);
    assert_eq!(answer.header("content-type"), "application/samlassertion+xml");

    let abroad = web.site().started();
    abroad.folder.write("home.pem", home.get("/signing-cert.pem").ok());
    abroad.folder.write("assertion.xml", answer.ok());
    let verify = "--verify --id-attr:ID Assertion --enabled-key-data key-name --pubkey-cert-pem home.pem assertion.xml";
    isolated("xmlsec1").current_dir(abroad.folder.path()).args(verify.split(' ')).run().exits(0);

    abroad.folder.write("key.pem", key.key_pem());
    abroad.folder.write("other.pem", Identity::ec().key_pem());
    abroad.folder.write("sp.xml", entity(&web, &key).before("<mdattr:EntityAttributes>", &reference).0);
    abroad.run(&["dynamic", "sign", "sp.xml", "--key", "other.pem"]).exits(1).says("no `KeyDescriptor` for signing");
    let document = abroad.run(&["dynamic", "sign", "sp.xml", "--key", "key.pem"]).exits(0).out;
    assert!(crate::support::consumers::xmlsec1_accepts(&document, &String::from_utf8(key.certificate_pem()).unwrap()));
    web.set("/sp", Reply::ok(document));
    let trusted = [ASSURANCE, "urn:mace:feide:attr:federation", "urn:mace:feide:attr:profiles"];
    abroad.operator().post(
        "/authorities",
        json!({"entity_id": AUTHORITY, "certificates": abroad.folder.read("home.pem"), "attributes": trusted}),
    );
    abroad.run(&["source", "add", "--kind", "dynamic", &url]).exits(0);
    abroad
        .run(&["source", "add", "--kind", "upstream", "--cert", "home.pem", &format!("{}/feeds/all.xml", home.url)])
        .exits(0);
    fetch(&abroad).exits(0);
    let taken = feed(&abroad);
    assert!(
        [">urn:loa3<", ">member<", ">urn:metaseal:policy:saml2int<", "idp.example.org/idp"]
            .iter()
            .all(|part| taken.contains(part)),
        "{taken}"
    );

    home.run(&["withdraw", &url, "--reason", "Left"]).exits(0);
    assert_eq!(home.get(&retrieval).status, 404);
    fetch(&abroad);
    assert!(!feed(&abroad).contains(">member<"));
    assert_eq!(abroad.client("").get(&entity_path("https://idp.example.org/idp"))["reference"], Value::Null);
}
