//! The FastFed handshake, against a provider whose tokens PyJWT signs.

use metaseal_saml::sample::{Identity, Sample};
use openssl::hash::MessageDigest;
use serde_json::{Value, json};

use crate::support::client::{Client, each, path_of};
use crate::support::hosting::{feed, fetch, pending};
use crate::support::idp::{Idp, portal_certificates, with_attribute};
use crate::support::tools::script;
use crate::support::web::{Reply, Web};
use crate::support::{Run, Site, encoded, request};

const PROFILE: &str = "urn:ietf:params:fastfed:1.0:authentication:saml:2.0:enterprise";

/// The token, and the key set that verifies it.
fn signed(key: &Identity, algorithm: &str, claims: &Value) -> (String, String) {
    let out = script("sign_jwt.py").args([algorithm, &claims.to_string()]).run_with(&key.key_pem()).exits(0).out;
    out.split_once('\n').map(|(token, keys)| (token.to_owned(), keys.to_owned())).unwrap()
}

fn site_for(web: &Web) -> Site {
    web.site().with("METASEAL_SSO_CONTACT", "help@example.org").with("METASEAL_SSO_PHONE", "+1 555 0100").started()
}

/// Goes through a whole handshake for an IdP whose metadata is at this path.
fn shake_hands(site: &Site, web: &Web, member: &Client, path: &str) {
    let ours = &site.get("/fastfed/provider-metadata").json()["application_provider"];
    let claims = json!({
        "iss": "https://tenant.example.org", "aud": ours["entity_id"], "exp": chrono::Utc::now().timestamp() + 600,
        "authentication_profiles": [PROFILE], PROFILE: {"saml_metadata_uri": web.url(path)},
    });
    let (token, keys) = signed(&Identity::ec(), "ES256", &claims);
    let provider = json!({"identity_provider": {
        "entity_id": "https://tenant.example.org", "provider_domain": "127.0.0.1", "capabilities": ours["capabilities"],
        "jwks_uri": web.url("/keys"), "fastfed_handshake_start_uri": web.url("/start"),
    }});
    web.set("/keys", Reply::ok(keys));
    web.set("/fastfed", Reply::ok(provider.to_string()));
    member.post("/handshakes", json!({"organisation": 1, "url": web.url("/fastfed")}));
    for step in ["register", "finalize"] {
        request("POST", &format!("{}/fastfed/{step}", site.url), &[], token.as_bytes()).done();
    }
}

#[test]
fn a_new_handshake_retires_the_old_source_and_sign_in_ends_with_the_last() {
    let web = Web::start();
    let site = site_for(&web);
    let member = site.member("north");
    let operator = site.operator();
    let [first, second, third] = [(); 3].map(|()| Idp::new("north.example.org"));
    web.set("/first", Reply::ok(&first.metadata.0));
    shake_hands(&site, &web, &member, "/first");
    fetch(&site).exits(0);
    operator.post("/submissions/1/reject", json!({"reason": "Not yet"}));
    shake_hands(&site, &web, &member, "/first");
    fetch(&site).exits(0).says("waits for review");
    site.run(&["submission", "show", "2"])
        .says("can change the entity's keys without review")
        .says("lets people sign in");
    operator.approve("/submissions/2").done();
    shake_hands(&site, &web, &member, "/first");
    assert_eq!(each(&member.get("/sources")["items"], "url"), [web.url("/first")]);

    web.set("/second", Reply::ok(&second.metadata.0));
    shake_hands(&site, &web, &member, "/second");
    fetch(&site).exits(0);
    let submission = pending(&operator).remove(0);
    assert!(each(&operator.get(&submission)["consequences"], "kind").contains(&"ends-source"));
    operator.approve(&submission).done();
    web.set("/first", Reply::ok(&third.metadata.0));
    fetch(&site).exits(0);
    assert!(feed(&site).contains(&second.key.base64()));
    assert_eq!(each(&member.get("/sources")["items"], "url"), [web.url("/second")]);

    second.sign_in(&member, "alice", "linking=yes");
    let session = site.client(&second.sign_in(&site.client(""), "alice", "").session().unwrap());
    member.call("DELETE", &format!("/sources/{}", member.get("/sources")["items"][0]["id"]), Value::Null).done();
    session.call("GET", "/account", Value::Null).refused(401, "has ended");
    assert_eq!(member.get("/identity-providers")["total"], 0);
}

#[test]
fn a_handshake_needs_our_contact_details_and_an_idp() {
    let web = Web::start();
    let site = web.site().with("METASEAL_SSO_CONTACT", "help@example.org").started();
    let start = json!({"organisation": 1, "url": web.url("/fastfed")});
    site.member("north").call("POST", "/handshakes", start).refused(409, "`sso.phone`");
    site.run(&["doctor"]).says("warning  FastFed").says("`sso.phone`");

    let site = site_for(&web);
    web.set("/sp", Reply::ok(Sample::sp("north.example.org").0));
    shake_hands(&site, &web, &site.member("north"), "/sp");
    fetch(&site).exits(1).says("no `IDPSSODescriptor`");
    assert_eq!(pending(&site.operator()), [""; 0]);
}

#[test]
fn a_handshake_ends_in_a_sign_in_and_takes_no_message_that_is_not_the_providers() {
    let web = Web::start();
    let key = Identity::rsa(2048);
    let idp = Idp::new("north.example.org");
    let site = site_for(&web);
    let member = site.member("north");
    let operator = site.operator();
    let ours = &site.get("/fastfed/provider-metadata").json()["application_provider"];
    assert_eq!(ours[PROFILE]["saml_subject"]["urn:ietf:params:fastfed:1.0:schemas:scim:2.0"], "externalId");
    let provider = json!({"identity_provider": {
        "entity_id": "https://tenant.example.org", "provider_domain": "127.0.0.1", "display_settings": {"display_name": "North"},
        "capabilities": {"authentication_profiles": [PROFILE], "schema_grammars": ours["capabilities"]["schema_grammars"], "signing_algorithms": ["RS256"]},
        "jwks_uri": web.url("/keys"), "fastfed_handshake_start_uri": web.url("/start?tenant=1"),
    }}).to_string();
    let claims = json!({
        "iss": "https://tenant.example.org", "aud": ours["entity_id"], "exp": chrono::Utc::now().timestamp() + 600,
        "authentication_profiles": [PROFILE], PROFILE: {"saml_metadata_uri": web.url("/saml")},
    });
    let send = |url: &Value, token: &str| {
        request("POST", url.as_str().unwrap(), &[("Content-Type", "application/jwt")], token.as_bytes())
    };
    let register = &ours["fastfed_handshake_register_uri"];
    let finalise = json!(format!("{}/fastfed/finalize", site.url));
    let (token, keys) = signed(&key, "RS256", &claims);
    web.set("/keys", Reply::ok(keys));
    web.set("/saml", Reply::ok(&idp.metadata.0));
    send(register, &token).refused(401, "no handshake");

    for (metadata, cause) in [
        (provider.replace("RS256", "HS256"), "`signing_algorithms`"),
        (provider.replace("saml:2.0:enterprise", "oidc"), "`authentication_profiles`"),
        (provider.replace("\"127.0.0.1\"", "\"27.0.0.1\""), "`provider_domain`"),
        (provider.replace(&web.url("/start"), "javascript:a"), "not an https URL"),
        ("<html>".to_owned(), "not JSON"),
    ] {
        web.set("/fastfed", Reply::ok(metadata));
        let started = member.post("/handshakes", json!({"organisation": 1, "url": web.url("/fastfed")}));
        assert!(
            started["state"] == "failed" && started["error"].as_str().unwrap().contains(cause),
            "{cause}: {started}"
        );
    }
    web.set("/fastfed", Reply::ok(provider));
    let redirect = member.form("/handshakes/start", &format!("organisation=1&url={}", encoded(&web.url("/fastfed"))));
    let start = url::Url::parse(redirect.header("location")).unwrap();
    let query: std::collections::BTreeMap<_, _> = start.query_pairs().collect();
    assert_eq!(
        (&*query["tenant"], &*query["app_metadata_uri"]),
        ("1", &*format!("{}/fastfed/provider-metadata", site.url))
    );
    assert!(query["expiration"].parse::<i64>().unwrap() > chrono::Utc::now().timestamp());

    send(&finalise, &token).refused(401, "no registration");
    let with = |name: &str, value: Value| {
        let mut claims = claims.clone();
        claims[name] = value;
        signed(&key, "RS256", &claims).0
    };
    for (token, status, cause) in [
        (with("iss", json!("https://else.example.org")), 401, "no handshake"),
        (with("aud", json!("https://else.example.org")), 401, "audience"),
        (with("exp", json!(1_000_000_000)), 401, "expired"),
        (with("exp", Value::Null), 401, "`exp`"),
        (signed(&Identity::ec(), "ES256", &claims).0, 401, "no key"),
        (signed(&key, "none", &claims).0, 401, "must be signed"),
        (with("authentication_profiles", json!([])), 400, "only profile"),
        (with(PROFILE, json!({})), 400, "saml_metadata_uri"),
    ] {
        send(register, &token).refused(status, cause);
    }
    send(register, &token).done();
    // The provider changes its key in mid-handshake.
    let (token, keys) = signed(&Identity::on_curve(openssl::nid::Nid::SECP521R1), "ES512", &claims);
    web.set("/keys", Reply::ok(keys));
    let registered = send(register, &token).done();
    assert_eq!(registered[PROFILE]["saml_metadata_uri"], format!("{}/saml/metadata", site.url));
    for _ in 0..2 {
        send(&registered["fastfed_handshake_finalize_uri"], &token).done();
    }
    send(register, &token).refused(401, "finalised");
    let source = &member.get("/sources")["items"];
    assert_eq!(
        (source.as_array().unwrap().len(), &source[0]["kind"], &source[0]["options"]["policy"]),
        (1, &json!("keys-only"), &json!("fastfed"))
    );
    assert!(member.page("/handshakes").ok().contains("/sources/1"));

    site.run(&["job", "run", "fetch"]).exits(0).says("waits for review");
    assert_eq!(member.get("/identity-providers")["total"], 0);
    operator.approve("/submissions/1").done();
    site.publish(&[]);
    let link = path_of(&site.run(&["user", "invite", "babs@north.example.org", "--org", "north"]).out);
    let browser = site.client("");
    let asked = browser.ask(&idp, &format!("invitation={}", &link["/links/".len()..]));
    assert_eq!(asked.query["LoginHint"], "babs@north.example.org");
    let (covered, _) = asked.url.split_once('?').unwrap().1.split_once("&Signature=").unwrap();
    let public = portal_certificates(&site, "signing")[0].public_key().unwrap();
    let signature = openssl::base64::decode_block(&asked.query["Signature"]).unwrap();
    let mut verifier = openssl::sign::Verifier::new(MessageDigest::sha256(), &public).unwrap();
    assert!(!covered.contains("LoginHint") && verifier.verify_oneshot(&signature, covered.as_bytes()).unwrap());
    let answer = with_attribute(
        with_attribute(idp.answer(&site.url, &asked, "1fc58220"), "givenName", "Barbara"),
        "familyName",
        "Jensen",
    );
    assert!(browser.deliver(&asked.response(&idp.signed(&answer))).session().is_some());
    let again = site.client(&idp.sign_in(&browser, "1fc58220", "").session().unwrap());
    assert_eq!(again.get("/account")["name"], "Barbara Jensen");
}
