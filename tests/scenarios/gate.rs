//! What may skip review, and what the reviewer is told.

use metaseal_saml::names::{ASSURANCE, URI_FORMAT};
use metaseal_saml::sample::{Identity, Sample};
use serde_json::{Value, json};

use crate::support::Site;
use crate::support::client::{Client, each, entity_path};
use crate::support::hosting::{feed, fetch, pending};
use crate::support::web::{Reply, Web};

const IDP: &str = "https://idp.example.org/idp";

fn idp(key: &Identity) -> Sample {
    Sample::idp_with("idp.example.org", "IdP", &key.base64())
}

fn attribute(name: &str, value: &str) -> String {
    format!(
        "<saml:Attribute Name='{name}' NameFormat='{URI_FORMAT}'><saml:AttributeValue>{value}</saml:AttributeValue></saml:Attribute>"
    )
}

fn prove(operator: &Client, organisation: i64, name: &str) {
    let domain = operator.post("/domains", json!({"organisation": organisation, "name": name}));
    operator.post(&format!("/domains/{}/vouch", domain["id"]), Value::Null);
}

#[test]
fn a_polled_key_is_only_a_key_and_the_reviewer_of_an_upload_sees_what_else_it_holds() {
    let web = Web::start();
    let site = web.site().started();
    let member = site.member("north");
    site.import(&["--org", "north"], &[&idp(&Identity::ec())]).exits(0);
    site.run(&["source", "add", "--kind", "keys-only", "--entity", IDP, &web.url("/keys")]).exits(0);
    let foreign = "<x:note xmlns:x='urn:x'>smuggled</x:note>";
    for intruder in [
        format!("<mdattr:EntityAttributes>{}</mdattr:EntityAttributes>", attribute(ASSURANCE, "smuggled")),
        "<md:IDPSSODescriptor protocolSupportEnumeration='urn:a'><md:Extensions><shibmd:Scope>smuggled.example</shibmd:Scope>\
         </md:Extensions></md:IDPSSODescriptor>"
            .to_owned(),
        foreign.to_owned(),
        "<ds:MgmtData>smuggled</ds:MgmtData><ds:RetrievalMethod URI='urn:smuggled'/>".to_owned(),
    ] {
        let key = Identity::ec();
        web.set("/keys", Reply::ok(idp(&key).before("</ds:KeyInfo>", &intruder).0));
        fetch(&site).exits(0);
        let feed = feed(&site);
        assert!(feed.contains(&key.base64()) && !feed.contains("smuggled"), "{intruder}");
    }

    let nested = attribute("urn:outer", &attribute(ASSURANCE, "nested"));
    let upload = idp(&Identity::ec()).before("</ds:KeyInfo>", foreign).before("</mdattr:EntityAttributes>", &nested);
    let submission = member.submitted(&upload);
    assert!(member.get(&submission)["changes"].to_string().contains("smuggled"));
    site.operator().approve(&submission).done();
    assert!(!feed(&site).contains("nested"));
}

#[test]
fn an_operators_source_changes_no_entity_that_was_not_named_or_was_withdrawn() {
    let web = Web::start();
    let site = web.site().started();
    let operator = site.operator();
    let [approved, stolen] = [(); 2].map(|()| Identity::ec());
    site.import(&["--org", "north"], &[&idp(&approved), &Sample::sp("other.example.org")]).exits(0);

    // Nor by first delivering what is published already.
    for (path, first) in [("/at-once", &stolen), ("/later", &approved)] {
        web.set(path, Reply::ok(idp(first).0));
        site.run(&["source", "add", "--kind", "keys-only", &web.url(path)]).exits(0);
        fetch(&site).exits(0);
        web.set(path, Reply::ok(idp(&stolen).0));
        fetch(&site).exits(0).says("waits for review");
        assert!(feed(&site).contains(&approved.base64()));
    }

    site.run(&["withdraw", IDP, "--reason", "Compromised"]).exits(0);
    web.set("/named", Reply::ok(idp(&stolen).0));
    site.run(&["source", "add", "--kind", "keys-only", "--entity", IDP, &web.url("/named")]).exits(0);
    fetch(&site).exits(0);
    assert!(!feed(&site).contains(IDP) && pending(&operator).len() == 1);

    web.set("/another", Reply::ok(Sample::sp("new.example.org").0));
    site.run(&["source", "add", "--kind", "keys-only", "--entity", IDP, &web.url("/another")]).exits(0);
    fetch(&site).exits(1).says("the entityID is now");
    site.import(&[], &[&idp(&approved)]).exits(0).says(&format!("brought back: {IDP}")).says("Compromised");
}

#[test]
fn a_scope_in_a_domain_that_another_has_proved_is_named_and_waits() {
    let site = Site::quick().with("METASEAL_REVIEW_HARMLESS_CHANGES", "true").started();
    let north = site.member("north");
    site.member("south");
    let operator = site.operator();
    prove(&operator, 2, "south.example");
    prove(&operator, 2, "lab.north.example");
    prove(&operator, 1, "north.example");
    prove(&operator, 1, "guest.south.example");
    let with_scope = |scope: &str, is_pattern: bool| {
        let scope = format!("<shibmd:Scope regexp='{is_pattern}'>{scope}</shibmd:Scope>");
        Sample::idp("north.example").before("<mdui:UIInfo>", &scope)
    };
    for (scope, is_pattern, clashes) in [
        ("SOUTH.example", false, &["south.example"][..]),
        ("a.south.example", false, &["south.example"]),
        ("lab.north.example", false, &["lab.north.example"]),
        (r"^.+\.north\.example$", true, &["lab.north.example"]),
        ("guest.south.example", false, &[]),
        ("notsouth.example", false, &[]),
    ] {
        let answer = north.raw("POST", "/api/v1/submissions?dry_run=true", with_scope(scope, is_pattern).0.as_bytes());
        assert_eq!(each(&answer.done()["clashes"], "domain"), clashes, "{scope}");
    }

    let clashing = with_scope("south.example", false);
    let submission = north.submitted(&clashing);
    site.run(&["submission", "show", "1"]).says("reaches into the domain south.example, which south has proved");
    operator.approve(&submission).done();
    north.submitted(&clashing.replace("help@", "desk@"));
}

#[test]
fn a_grant_does_not_come_back_through_a_download() {
    let site = Site::quick().started();
    let member = site.member("north");
    let operator = site.operator();
    site.import(&["--org", "north"], &[&Sample::idp("idp.example.org")]).exits(0);
    let grant = || operator.post("/grants", json!({"entity_id": IDP, "name": "urn:unreserved", "value": "granted"}));
    let remove = |grant: Value| operator.call("DELETE", &format!("/grants/{}", grant["id"]), Value::Null).done();
    let download = || Sample(member.call("GET", &format!("{}/metadata", entity_path(IDP)), Value::Null).ok());

    let first = grant();
    assert_eq!(member.submit(&download()).done()["outcome"], "unchanged");
    operator.approve(&member.submitted(&download().replace("/sso/post", "/moved"))).done();
    assert!(feed(&site).contains(">granted<"));
    remove(first);
    assert!(!feed(&site).contains("urn:unreserved"));

    let second = grant();
    let submission = member.submitted(&download().replace("/moved", "/moved-again"));
    remove(second);
    operator.approve(&submission).done();
    let feed = feed(&site);
    assert!(feed.contains("/moved-again") && !feed.contains("urn:unreserved"));
}

#[test]
fn the_page_the_api_and_the_command_show_the_same_consequences() {
    let site = Site::quick().started();
    let member = site.member("north");
    let (operator, _) = site.operator_in_person("op@example.org");
    let entity = Sample::idp("idp.example.org");
    site.publish(&[&entity]);
    site.run(&["sso", "allow", IDP]).exits(0);
    let shown = |submission: &str| {
        let consequences = operator.get(submission)["consequences"].take();
        let page = operator.page(submission).ok();
        let printed = site.run(&["submission", "show", submission.rsplit('/').next().unwrap()]).exits(0).out;
        for message in each(&consequences, "message") {
            let escaped = message.replace('/', "&#x2f;");
            assert!(page.contains(&escaped) && printed.contains(message), "{message}\n{page}\n{printed}");
        }
        each(&consequences, "kind").join(" ")
    };

    let submission = member.submitted(&entity.clone().without("mdui:UIInfo"));
    assert_eq!(shown(&submission), "takes-over leaves-feeds publishes-grant ends-sign-in");
    assert!(operator.page(&format!("{submission}?lang=fr")).ok().contains("quitte"));

    let dated = entity.clone().replace("entityID=", "validUntil='2090-01-01T00:00:00Z' entityID=");
    assert!(shown(&member.submitted(&dated)).contains("expires"));

    site.run(&["withdraw", IDP, "--reason", "Compromised"]).exits(0);
    let submission = member.submitted(&entity);
    assert_eq!(shown(&submission), "brings-back takes-over ends-sign-in");
    assert_eq!(operator.get(&submission)["submission"]["withdrawal"]["reason"], "Compromised");
    assert!(!member.get(&submission).to_string().contains("Compromised"));
}
