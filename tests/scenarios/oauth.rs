//! SAML assertions at the token endpoint (RFC 7522).

use metaseal_registry::accounts::sso::oauth::{CLIENT_ASSERTION, GRANT};
use metaseal_saml::names::PERSISTENT;
use metaseal_saml::sample::{Identity, Sample};
use serde_json::{Value, json};

use crate::support::client::entity_path;
use crate::support::idp::{Idp, MFA, encrypted, portal_certificates, with_subject_id};
use crate::support::signing::{DAY, at};
use crate::support::{Answer, Site, request};

const PUBLIC: &str = "https://federation.example.org";
const ENDPOINT: &str = "https://federation.example.org/oauth/token";

fn site() -> Site {
    Site::quick().with("METASEAL_PUBLIC_URL", PUBLIC).with("METASEAL_LIMITS_UPLOADS_PER_MINUTE", "1000").started()
}

fn base64url(text: &str) -> String {
    openssl::base64::encode_block(text.as_bytes()).replace('+', "-").replace('/', "_").replace('=', "")
}

fn post(site: &Site, fields: &[(&str, &str)]) -> Answer {
    let answer = request(
        "POST",
        &format!("{}/oauth/token", site.url),
        &[],
        serde_html_form::to_string(fields).unwrap().as_bytes(),
    );
    assert_eq!(answer.header("cache-control"), "no-store");
    answer
}

fn grant(site: &Site, assertion: &str, more: &[(&str, &str)]) -> Answer {
    post(site, &[&[("grant_type", GRANT), ("assertion", &base64url(assertion))], more].concat())
}

fn as_client(site: &Site, assertion: &str, more: &[(&str, &str)]) -> Answer {
    let own = [
        ("grant_type", "client_credentials"),
        ("client_assertion_type", CLIENT_ASSERTION),
        ("client_assertion", &base64url(assertion)),
    ];
    post(site, &[&own, more].concat())
}

#[track_caller]
fn denied(answer: &Answer, code: &str, cause: &str) {
    let body = answer.json();
    assert!(
        answer.status == 400 && body["error"] == code && body["error_description"].as_str().unwrap().contains(cause),
        "{cause}: {body}"
    );
}

fn about(issuer: &Idp, subject: &str) -> Sample {
    issuer.assertion(subject, ENDPOINT, &format!("Recipient='{ENDPOINT}'"))
}

/// With `Conditions` that start and end this many seconds from now.
fn with_conditions(assertion: Sample, start: i64, end: i64) -> Sample {
    let (before, rest) = assertion.0.split_once("<saml:Conditions ").unwrap();
    let after = rest.split_once('>').unwrap().1;
    Sample(format!("{before}<saml:Conditions NotBefore='{}' NotOnOrAfter='{}'>{after}", at(start), at(end)))
}

fn link(site: &Site, email: &str, subject: &str) {
    site.sql(&format!("INSERT INTO identities (person, issuer, subject, created_at) SELECT id, 1, '{subject}', now() FROM people WHERE email = '{email}'")).exits(0);
}

#[test]
fn each_rule_of_section_3_refuses_alone_both_a_grant_and_a_client() {
    let site = site();
    let idp = Idp::allowed(&site, "north.example.org");
    let stranger = Idp::new("else.example.org");
    site.member("north");
    link(&site, "admin@north.example.org", "alice");
    let ours = portal_certificates(&site, "encryption").remove(0);
    let theirs = Identity::shared().certificate.clone();
    type Send = fn(&Site, &str, &[(&str, &str)]) -> Answer;
    for (subject, send, code) in [("alice", grant as Send, "invalid_grant"), (&idp.id, as_client, "invalid_client")] {
        let good = || about(&idp, subject);
        let with = |old: &str, new: &str| idp.signed(&good().replace(old, new));
        let without = |name: &str| idp.signed(&good().without(name));
        let name = format!("<saml:NameID Format='{PERSISTENT}'>{subject}</saml:NameID>");
        let endless = |one: Sample| Sample(one.0.replace("NotOnOrAfter", "Address"));
        let statement =
            "<saml:AuthnStatement AuthnInstant='2020-01-01T00:00:00Z'><saml:AuthnContext/></saml:AuthnStatement>";
        let for_another = format!(
            "<saml:SubjectConfirmation Method='urn:oasis:names:tc:SAML:2.0:cm:bearer'><saml:SubjectConfirmationData \
             NotOnOrAfter='{}' Recipient='https://else.example.org/'/></saml:SubjectConfirmation>",
            at(DAY)
        );
        let mut cases = vec![
            (1, without("saml:Issuer"), "its issuer"),
            (1, with("https://north", "https://NORTH"), "its issuer"),
            (1, stranger.signed(&about(&stranger, subject)), "its issuer"),
            (2, without("saml:AudienceRestriction"), "AudienceRestriction"),
            (2, with("token</saml:Audience>", "token/</saml:Audience>"), "audience"),
            (
                2,
                with(
                    "</saml:Conditions>",
                    "<saml:AudienceRestriction><saml:Audience>urn:a</saml:Audience></saml:AudienceRestriction></saml:Conditions>",
                ),
                "audience",
            ),
            (3, without("saml:Subject"), "no `Subject`"),
            (3, without("saml:NameID"), "NameID"),
            (3, idp.signed(&about(&idp, "bob")), "subject"),
            (4, idp.signed(&endless(good()).without("saml:SubjectConfirmationData")), "NotOnOrAfter"),
            (5, with("cm:bearer", "cm:holder-of-key"), "cm:bearer"),
            (5, with("token'", "else'"), "Recipient"),
            (5, with("Data NotOnOrAfter", "Data Address"), "NotOnOrAfter"),
            (6, with("' NotOnOrAfter='20", "' NotOnOrAfter='19"), "it expired"),
            (6, with("Data NotOnOrAfter='20", "Data NotOnOrAfter='19"), "`SubjectConfirmationData` expired"),
            (6, idp.signed(&Sample(good().0.replace("NotOnOrAfter='20", "NotOnOrAfter='21"))), "more than an hour"),
            (7, idp.signed(&good().before("</saml:Assertion>", statement)), "more than one `AuthnStatement`"),
            (9, good().replace("SIGNATURE", "").0, "not signed"),
            (9, idp.signed(&good()).replace(MFA, "urn:else"), "altered"),
            (9, stranger.signed(&good()), "not made with the key"),
            (10, with(&name, &encrypted("EncryptedID", &name, &theirs, "aes128-gcm")), "cannot be decrypted"),
            (11, idp.signed(&with_conditions(good(), 600, 900)), "not valid before"),
            (11, with("</saml:Conditions>", "<saml:Condition/></saml:Conditions>"), "unknown condition"),
            (3, with(&name, &name.replace("saml:", "")), "namespace"),
            (11, idp.signed(&with_conditions(good(), 60, -60)), "is never valid"),
            (11, with("</saml:Conditions>", "<saml:OneTimeUse/><saml:OneTimeUse/></saml:Conditions>"), "more than one"),
            (11, with("Version='2.0'", "Version='1.1'"), "Version"),
        ];
        if subject == "alice" {
            cases.push((8, idp.signed(&with_subject_id(good(), "alice@else.example.org")), "outside the scopes"));
        }
        for (rule, assertion, cause) in cases {
            println!("rule {rule}");
            denied(&send(&site, &assertion, &[]), code, cause);
        }
        let accepted = [
            without("saml:SubjectConfirmationData"),
            without("saml:AuthnStatement"),
            with(&format!("{ENDPOINT}<"), &format!("{PUBLIC}/saml/metadata<")),
            idp.signed(&with_conditions(good(), 0, DAY).before("</saml:Subject>", &for_another)),
            with("' NotOnOrAfter", "' Address"),
            idp.signed(&with_subject_id(good(), "a@north.example.org")),
            with(&name, &encrypted("EncryptedID", &name, &ours, "aes128-gcm")),
            encrypted("EncryptedAssertion", &idp.signed(&good()), &ours, "aes256-gcm"),
        ];
        for assertion in accepted {
            assert_eq!(send(&site, &assertion, &[]).done()["token_type"], "Bearer");
            denied(&send(&site, &assertion, &[]), code, "used already");
        }
    }
}

#[test]
fn a_grant_gives_no_more_than_the_persons_rights_and_works_once_across_servers() {
    let site = site();
    let idp = Idp::allowed(&site, "north.example.org");
    let _ = site.member("north");
    let _ = site.invited("audit@example.org", &["--auditor"]);
    let _ = site.operator_in_person("op@example.org");
    [("admin@north.example.org", "alice"), ("audit@example.org", "ada"), ("op@example.org", "olga")]
        .iter()
        .for_each(|(email, subject)| link(&site, email, subject));
    let signed = |subject: &str| idp.signed(&about(&idp, subject));
    let token = |answer: Answer| site.client(answer.done()["access_token"].as_str().unwrap());
    let member = token(grant(&site, &signed("alice"), &[]));
    member.submitted(&Sample::sp("a.example.org"));
    member.call("GET", "/audit", Value::Null).refused(403, "operators");
    token(grant(&site, &signed("alice"), &[("scope", "read")]))
        .submit(&Sample::sp("b.example.org"))
        .refused(403, "scope");
    denied(&grant(&site, &signed("ada"), &[("scope", "read write")]), "invalid_scope", "read");
    denied(
        &grant(&site, &idp.signed(&about(&idp, "olga").replace(MFA, "urn:password")), &[]),
        "invalid_grant",
        "context",
    );
    token(grant(&site, &signed("olga"), &[])).get("/audit");

    let beside = |client: &str| {
        grant(
            &site,
            &signed("alice"),
            &[("client_assertion_type", CLIENT_ASSERTION), ("client_assertion", &base64url(client))],
        )
    };
    let confined = token(beside(&signed(&idp.id)));
    assert_eq!(confined.get("/account")["email"], "admin@north.example.org");
    assert_eq!([&idp.metadata, &Sample::sp("a.example.org")].map(|entity| confined.submit(entity).status), [403, 403]);
    site.import(&["--org", "north"], &[&idp.metadata]).exits(0);
    confined.submitted(&idp.metadata.clone().replace("/sso/post", "/moved"));
    site.sql("UPDATE people SET totp_secret = NULL").exits(0);
    denied(&grant(&site, &signed("olga"), &[]), "invalid_grant", "authenticator");
    denied(&beside(&signed("somebody")), "invalid_client", "same entityID");
    denied(&post(&site, &[("grant_type", "password")]), "unsupported_grant_type", "use");
    denied(&post(&site, &[("grant_type", GRANT)]), "invalid_request", "missing");
    denied(&post(&site, &[("grant_type", GRANT), ("assertion", "YQ==")]), "invalid_grant", "base64url");
    denied(&grant(&site, &signed("alice"), &[("assertion", "a")]), "invalid_request", "once");
    denied(&post(&site, &[("grant_type", "client_credentials")]), "invalid_client", "client_assertion");
    assert_eq!(site.get("/.well-known/oauth-authorization-server").json()["token_endpoint"], ENDPOINT);

    let mut second = Site::quick().with("METASEAL_PUBLIC_URL", PUBLIC);
    second.data.clone_from(&site.data);
    second.start(&["--no-worker"]);
    let once = signed("alice");
    let mut statuses = std::thread::scope(|scope| {
        [&site, &second]
            .map(|server| scope.spawn(|| grant(server, &once, &[]).status))
            .map(|thread| thread.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 400]);

    site.run(&["sso", "disallow", &idp.id]).exits(0);
    assert_eq!(member.call("GET", "/account", Value::Null).status, 401);
    denied(&grant(&site, &signed("alice"), &[]), "invalid_grant", "may sign people in");
}

#[test]
fn an_entity_submits_its_next_certificate_with_the_key_that_it_has_and_can_do_nothing_else() {
    let site = Site::quick().started();
    let key = Identity::ec();
    let next = Identity::ec();
    let own = Sample::sp_with("a.example.org", "A", &key.base64());
    let sibling = Sample::sp("b.example.org");
    site.import(&["--org", "north"], &[&own, &sibling]).exits(0);
    site.publish(&[]);
    site.folder.write("key.pem", key.key_pem());
    site.folder.write("next.pem", next.key_pem());
    site.folder.write("sp.xml", own.clone().with_key("signing", &next.base64()).0);
    site.run(&["submit", "--server", &site.url, "--key", "next.pem", "sp.xml"]).exits(2).says("not made with the key");
    site.run(&["submit", "--server", &site.url, "--key", "key.pem", "sp.xml"])
        .exits(0)
        .says("submission 1 waits for review");

    let entity = Idp { key, id: "https://a.example.org/sp".to_owned(), metadata: own };
    let endpoint = format!("{}/oauth/token", site.url);
    let assertion = || entity.signed(&entity.assertion(&entity.id, &endpoint, &format!("Recipient='{endpoint}'")));
    denied(
        &as_client(&site, &assertion(), &[("client_id", "https://b.example.org/sp")]),
        "invalid_client",
        "client_id",
    );
    denied(&as_client(&site, &assertion(), &[("scope", "write")]), "invalid_scope", "submit");
    let client = site.client(as_client(&site, &assertion(), &[]).done()["access_token"].as_str().unwrap());
    assert!(client.get("/submissions/1").to_string().contains("\"organisation_name\":\"north\""));
    for other in [&sibling, &Sample::sp("new.example.org")] {
        client.submit(other).refused(403, "another entity");
    }
    client
        .call("GET", &format!("{}/status", entity_path("https://b.example.org/sp")), Value::Null)
        .refused(403, "another entity");
    assert_eq!(client.approve("/submissions/1").status, 403);
    assert_eq!(
        client.call("POST", &format!("{}/withdraw", entity_path(&entity.id)), json!({"reason": "a"})).status,
        403
    );
    assert_eq!((&client.get("/people")["total"], client.call("GET", "/audit", Value::Null).status), (&json!(0), 403));

    site.run(&["withdraw", &entity.id, "--reason", "Gone"]).exits(0);
    assert_eq!(client.submit(&entity.metadata).status, 401);
    denied(&as_client(&site, &assertion(), &[]), "invalid_client", "no published entity");
}
