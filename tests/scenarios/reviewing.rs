//! From a member's submission to the operator's decision.

use metaseal_saml::sample::{Identity, Sample};
use serde_json::{Value, json};

use crate::support::client::{each, entity_path};
use crate::support::{Run, Site};

const ID: &str = "https://sp.north.example.org/sp";
const ADMIN: &str = "admin@north.example.org";
const CATEGORY: &str = "http://macedir.org/entity-category";

fn sp() -> Sample {
    Sample::sp("sp.north.example.org")
}

fn published(site: &Site) -> String {
    site.publish(&[]);
    site.get("/feeds/all.xml").text()
}

fn with_attribute(entity: Sample, name: &str, value: &str) -> Sample {
    let attribute =
        format!("<saml:Attribute Name='{name}'><saml:AttributeValue>{value}</saml:AttributeValue></saml:Attribute>");
    entity.before("</mdattr:EntityAttributes>", &attribute)
}

#[test]
fn nothing_is_published_until_it_passes_and_is_approved_and_each_decision_is_mailed() {
    let site = Site::quick().started();
    let member = site.member("north");
    let operator = site.operator();
    let problem = member.submit(&sp().replace("https://sp.north.example.org/acs", "acs")).refused(422, "line 28");
    assert_eq!(
        (&problem["findings"][0]["rule"], &problem["findings"][0]["excerpt"][1]),
        (&json!("endpoint-url"), &json!("Location=\"acs\""))
    );
    member.submit(&Sample("<html>".to_owned())).refused(422, "HTML page");
    member
        .submit(&Sample(metaseal_saml::sample::aggregate([&sp(), &Sample::sp("b.example.org")])))
        .refused(400, "one at a time");
    assert_eq!(operator.get("/submissions")["total"], 0);

    let first = member.submitted(&sp().replace("mailto:", ""));
    let review = operator.get(&first);
    assert_eq!(each(&review["findings"], "rule"), ["entity-id-domain", "curated"]);
    let entering = review["feeds"].as_array().unwrap().iter().filter(|feed| feed["errors"] == json!([]));
    assert_eq!(each(&entering.cloned().collect(), "feed"), ["all", "saml2int", "sps"]);
    assert_eq!(member.submitted(&sp()), first, "the same content again is the same submission");
    operator.call("POST", &format!("{first}/reject"), json!({"reason": " "})).refused(400, "the reason");
    operator.post(&format!("{first}/reject"), json!({"reason": "Not yours"}));
    assert!(site.mail(ADMIN, "Rejected").text.contains("> Not yours"));
    assert!(!published(&site).contains(ID));
    site.client("").call("GET", &entity_path(ID), Value::Null).refused(404, "no entity");

    operator.approve(&member.submitted(&sp())).done();
    assert!(site.mail(ADMIN, "Approved").text.contains("all, saml2int, sps"));
    assert!(published(&site).contains(ID));
    assert_eq!(
        member.submit(&Sample(sp().0.replace("md:", "m:").replace("xmlns:md=", "xmlns:m="))).done()["outcome"],
        "unchanged"
    );
    let log = operator.get("/audit?action=submission.");
    assert_eq!(
        each(&log["items"], "action"),
        ["submission.approved", "submission.made", "submission.rejected", "submission.made"]
    );
    assert_eq!(log["items"][0]["details"]["submitted_by"], ADMIN);
}

#[test]
fn of_two_reviewers_one_wins_and_a_stale_or_own_submission_is_not_approved() {
    let mut site = Site::quick().started();
    let north = site.member("north");
    let south = site.member("south");
    let one = site.operator();
    let two = site.operator();
    let ours = north.submitted(&sp());
    let theirs = south.submitted(&sp().replace("/acs", "/theirs"));
    let mut answers = std::thread::scope(|scope| {
        [&one, &two, &one, &two]
            .map(|operator| scope.spawn(|| operator.approve(&ours)))
            .map(|thread| thread.join().unwrap())
    });
    answers.sort_by_key(|answer| answer.status);
    answers[0].done();
    answers[1..].iter().for_each(|answer| _ = answer.refused(409, "approved already (command line (token"));
    one.approve(&theirs).refused(409, "has changed since");
    south.submit(&sp()).refused(403, "belongs to another organisation");
    assert_eq!(one.get(&format!("{}/revisions", entity_path(ID)))["total"], 1);

    let earlier = north.submitted(&sp().replace("/acs", "/a"));
    let later = north.submitted(&sp().replace("/acs", "/b"));
    one.approve(&earlier).refused(409, "taken its place");
    site.import(&[], &[&sp().replace("/acs", "/imported")]).exits(0);
    assert_eq!(one.get(&later)["submission"]["is_stale"], true);
    one.approve(&later).refused(409, "has changed since");
    assert!(published(&site).contains("/imported"));

    let (person, _) = site.operator_in_person("op@example.org");
    let token = site
        .client(person.post("/tokens", json!({"name": "a", "scope": "submit", "days": 1}))["secret"].as_str().unwrap());
    let own = token.submitted(&Sample::sp("own.example.org"));
    person.approve(&own).refused(403, "another operator");
    site.stop(nix::sys::signal::Signal::SIGTERM);
    site = site.with("METASEAL_REVIEW_SELF_APPROVAL", "true").started();
    site.client(&person.secret).approve(&own).done();
}

#[test]
fn only_contacts_and_descriptions_skip_review_and_only_if_the_operator_says_so() {
    let mut site = Site::quick().started();
    let member = site.member("north");
    let base = || {
        sp().before(
            "<md:AttributeConsumingService",
            "<md:AssertionConsumerService Binding='urn:b' Location='https://b.example.org' index='2'/>",
        )
    };
    site.import(&["--org", "north"], &[&base()]).exits(0);
    site.publish(&[]);
    let harmless = || {
        base().replace("help@", "desk@").before("<mdui:Logo", "<mdui:Description xml:lang='en'>New</mdui:Description>")
    };
    member.submitted(&harmless());
    site.stop(nix::sys::signal::Signal::SIGTERM);
    site = site.with("METASEAL_REVIEW_HARMLESS_CHANGES", "true").started();
    let member = site.client(&member.secret);

    let second = "<md:AssertionConsumerService Binding='urn:b' Location='https://b.example.org' index='2'/>";
    let cases = [
        ("key", harmless().with_key("signing", &Identity::ec().base64())),
        ("endpoint", harmless().replace("index='2'", "index='2' isDefault='true'")),
        ("order", harmless().replace(second, "").before("<md:AssertionConsumerService", second)),
        ("scope", harmless().before("<mdui:UIInfo>", "<shibmd:Scope>example.org</shibmd:Scope>")),
        ("entity-attribute", harmless().replace("pairwise-id", "any")),
        ("role", harmless().replace("WantAssertionsSigned=\"true\"", "")),
        ("attribute", harmless().replace("100.1.3", "100.1.1")),
        // Without a technical contact it would leave `saml2int`.
        ("contact", base().without("md:ContactPerson")),
        ("name", harmless().replace("Service at", "Bank at")),
        ("logo", harmless().replace("logo.png", "other.png")),
        ("link", harmless().replace("/privacy", "/other")),
        (
            "other",
            harmless()
                .before("<md:GivenName>", "<md:Extensions><shibmd:Scope>example.org</shibmd:Scope></md:Extensions>"),
        ),
        ("other", harmless().before("<mdui:UIInfo>", "<x:Any xmlns:x='urn:x'/>")),
        ("other", harmless().replace("entityID=", "validUntil='2090-01-01T00:00:00Z' entityID=")),
    ];
    for (area, entity) in cases {
        let answer = member.submit(&entity).done();
        assert_eq!((answer["outcome"].as_str(), answer["changes"][0]["area"].as_str()), (Some("pending"), Some(area)));
    }
    assert_eq!(member.submit(&harmless()).done()["submission"]["state"], "approved");
    assert!(published(&site).contains("desk@"));
}

#[test]
fn reserved_attributes_and_registration_come_only_from_the_operator() {
    let site = Site::quick().started();
    let member = site.member("north");
    let operator = site.operator();
    let idp = || Sample::idp("north.example.org").without("md:SingleLogoutService");
    let claims = format!(
        "<mdattr:EntityAttributes><saml:Attribute Name=' {CATEGORY}'><saml:AttributeValue>urn:hidden</saml:AttributeValue></saml:Attribute></mdattr:EntityAttributes>"
    );
    let forged = with_attribute(idp(), "urn:own", "kept")
        .before(
            "<mdattr:EntityAttributes>",
            "<r:RegistrationInfo xmlns:r='urn:oasis:names:tc:SAML:metadata:rpi' registrationAuthority='urn:forged'/>",
        )
        .before("<mdui:UIInfo>", &claims);
    operator.approve(&member.submitted(&forged)).done();
    let feed = published(&site);
    assert!(
        feed.contains(">kept<") && ["urn:forged", "urn:hidden", "loa2"].iter().all(|claim| !feed.contains(claim)),
        "{feed}"
    );
    assert_eq!(site.get("/feeds/cats.xml").status, 404);

    let assurance = "urn:oasis:names:tc:SAML:attribute:assurance-certification";
    site.run(&["grant", "https://north.example.org/idp", assurance, "urn:gc-ca:cyber-auth:assurance:loa1"]).exits(0);
    let grant = operator.post(
        "/grants",
        json!({"entity_id": "https://north.example.org/idp", "name": assurance, "value": "urn:a&<b>"}),
    );
    let feed = published(&site);
    assert_eq!(
        (feed.matches(assurance).count(), feed.contains("urn:a&amp;&lt;b&gt;"), site.get("/feeds/cats.xml").status),
        (1, true, 200)
    );
    operator.call("DELETE", &format!("/grants/{}", grant["id"]), Value::Null).done();
    assert!(!published(&site).contains("urn:a&amp;"));

    // What an import gave survives the member's next change.
    site.import(&["--org", "north"], &[&with_attribute(sp(), CATEGORY, "urn:imported")]).exits(0);
    operator.approve(&member.submitted(&sp().replace("/acs", "/new"))).done();
    assert!(published(&site).contains("urn:imported"));
}

#[test]
fn a_waiver_admits_one_entity_for_one_rule_and_a_preview_names_who_would_leave() {
    let site = Site::quick().with("METASEAL_REGISTRATION_POLICY", "saml2int").started();
    let member = site.member("north");
    let operator = site.operator();
    let bare = sp().without("md:ContactPerson");
    member.submit(&bare).refused(422, "technical contact");
    let tomorrow = (chrono::Utc::now() + chrono::TimeDelta::days(2)).date_naive().to_string();
    let waive = |rule: &str, until: &str| {
        operator.call("POST", "/waivers", json!({"entity_id": ID, "rule": rule, "reason": "For now", "until": until}))
    };
    waive("schema", &tomorrow).refused(400, "cannot be waived");
    waive("technical", &tomorrow).refused(400, "no policy has");
    waive("technical-contact", "2020-01-01").refused(400, "after today");
    let waiver = waive("technical-contact", &tomorrow).done();
    member.submit(&Sample::sp("other.example.org").without("md:ContactPerson")).refused(422, "technical contact");
    operator.approve(&member.submitted(&bare)).done();
    site.publish(&[&Sample::idp("north.example.org")]);
    assert!(site.get("/feeds/saml2int.xml").ok().contains(ID));
    assert_eq!(each(&member.get("/entities?attention=true")["items"], "entity_id"), [ID]);

    let before = site.get("/feeds/all.xml").ok();
    let preview = operator.post("/feeds/all/preview", json!({"policy": "[rules.idp-no-logout]\nseverity = 'error'"}));
    assert_eq!(
        (each(&preview["leaving"], "entity_id"), &preview["staying"]),
        (vec!["https://north.example.org/idp"], &json!(1))
    );
    site.run(&["feed", "set", "sps", "--policy", "cats", "--preview"])
        .exits(0)
        .says(&format!("- {ID}: error[sp-no-entity-attributes]"));
    assert_eq!(published(&site), before);

    operator.call("DELETE", &format!("/waivers/{}", waiver["id"]), Value::Null).done();
    site.publish(&[]);
    assert!(!site.get("/feeds/saml2int.xml").ok().contains(ID));
}

#[test]
fn a_pipeline_submits_and_an_operator_decides_from_the_command_line() {
    let site = Site::quick().started();
    site.run(&["org", "add", "north"]).exits(0);
    site.run(&["org", "vouch", "north", "north.example.org"]).exits(0);
    let token = site.run(&["token", "create", "--org", "north", "--scope", "submit"]).exits(0).out;
    let submit = |token: &str, flags: &[&str], entity: &Sample| {
        site.command(&["submit", "-", "--server", &site.url])
            .args(flags)
            .env("METASEAL_TOKEN", token)
            .run_with(entity.0.as_bytes())
    };
    submit("mst_wrong", &[], &sp()).exits(2).says("401");
    submit(&token, &[], &sp().replace("https://sp.north.example.org/acs", "acs"))
        .exits(1)
        .says("line 28: error[endpoint-url]");
    submit(&token, &["--dry-run"], &sp()).exits(0).says("nothing was submitted");
    let sent = submit(&token, &["--org", "north", "--note", "Please"], &sp()).exits(0).says("submission 1 waits");
    assert!(!sent.out.contains("entity-id-domain"));
    site.run(&["submission", "list"]).exits(0).says(ID);
    site.run(&["submission", "show", "1"]).exits(0).says("note: Please").says("+ key").says("feed cats: not admitted");
    site.run(&["submission", "approve", "1"]).exits(0);
    site.run(&["submission", "reject", "1", "--reason", "Late"]).exits(1).says("approved already");
    submit(&token, &[], &sp()).exits(0).says("unchanged");
}

#[test]
fn a_change_that_replaces_every_key_at_once_is_warned_of() {
    let site = Site::quick().started();
    let idp = Sample::idp("idp.example.org");
    site.publish(&[&idp]);
    let next = Identity::ec().base64();
    let warns = |entity: &Sample| site.operator().submit(entity).text().contains("replaces every signing key");
    assert!(warns(&Sample::idp_with("idp.example.org", "Renamed", &next)));
    assert!(!warns(&idp.with_key("signing", &next)));
}
