//! Getting an account, signing in, and losing access.

use serde_json::{Value, json};

use crate::support::client::{PASSWORD, code, path_of};
use crate::support::{Answer, Site, request};

fn sign_in(site: &Site, email: &str, password: &str) -> Answer {
    site.client("").call("POST", "/sessions", json!({"email": email, "password": password}))
}

#[test]
fn the_first_link_makes_one_operator_who_has_no_rights_without_a_code() {
    let mut site = Site::quick().started();
    let stranger = site.client("");
    let link = path_of(&site.banner);
    let account = |email: &str| json!({"email": email, "name": "Operator", "password": PASSWORD});
    let session = stranger.post(&link, account("First@Example.org"))["session"].take();
    stranger.call("POST", &link, account("second@example.org")).refused(404, "has been used");
    let operator = site.client(session["secret"].as_str().unwrap());
    operator.call("GET", "/dashboard", Value::Null).refused(401, "sign in");
    let secret = operator.post("/account/totp", Value::Null)["secret"].as_str().unwrap().to_owned();
    let first = code(&secret, 0);
    operator.call("PUT", "/account/totp", json!({"code": "12345"})).refused(400, "code is wrong");
    operator.call("PUT", "/account/totp", first.clone()).done();
    assert_eq!(operator.get("/account")["role"], "operator");
    operator.call("PUT", "/people/1", json!({"role": "auditor"})).refused(409, "at least one operator");

    let again = site.client(sign_in(&site, "first@example.org", PASSWORD).done()["secret"].as_str().unwrap());
    again.call("GET", "/dashboard", Value::Null).refused(401, "sign in");
    again.call("POST", "/account/totp", Value::Null).refused(401, "sign in");
    again.call("POST", "/sessions/code", first).refused(400, "has been used");
    again.post("/sessions/code", code(&secret, 1));
    assert_eq!(again.get("/sessions")["total"], 2);

    let stored = site.sql("SELECT p, s FROM people p, sessions s").out;
    assert!(stored.contains("$argon2id$") && !stored.contains(PASSWORD) && !stored.contains(&again.secret[4..]));
    site.stop(nix::sys::signal::Signal::SIGTERM);
    site.start(&[]);
    assert!(!site.banner.contains("/links/"), "{}", site.banner);
}

#[test]
fn a_reset_keeps_the_authenticator_and_recovery_removes_it() {
    let site = Site::quick().started();
    let (operator, _) = site.operator_in_person("op@example.org");
    let stranger = site.client("");
    let token = operator.post("/tokens", json!({"name": "a", "scope": "read", "days": 1}))["secret"].take();
    for email in ["op@example.org", "unknown@example.org"] {
        assert_eq!(stranger.call("POST", "/password-resets", json!({"email": email})).status, 204);
    }
    let link = path_of(&site.mail("op@example.org", "new password").text);
    assert_eq!(stranger.get(&link)["purpose"], "reset");
    assert_eq!(stranger.post(&link, json!({"password": "a new long password"}))["session"]["stage"], "code");
    operator.call("GET", "/account", Value::Null).refused(401, "has ended");
    sign_in(&site, "op@example.org", PASSWORD).refused(401, "wrong");

    let link = path_of(&site.run(&["user", "recover", "op@example.org"]).exits(0).out);
    sign_in(&site, "op@example.org", "a new long password").refused(401, "wrong");
    site.client(token.as_str().unwrap()).call("GET", "/account", Value::Null).refused(401, "has ended");
    assert_eq!(stranger.post(&link, json!({"password": PASSWORD}))["session"]["stage"], "enrol");

    let link = path_of(&site.run(&["user", "recover", "op@example.org"]).exits(0).out);
    site.sql("UPDATE links SET expires_at = expires_at - interval '1 hour'").exits(0);
    stranger.call("GET", &link, Value::Null).refused(404, "expired");
}

#[test]
fn guessing_is_throttled_for_one_client_and_only_a_trusted_proxy_can_name_another() {
    let site = Site::quick().with("METASEAL_TRUSTED_PROXIES", "127.0.0.1/32").started();
    site.member("north");
    let from = |chain: &str, password: &str| {
        let body = json!({"email": "admin@north.example.org", "password": password}).to_string();
        request("POST", &format!("{}/api/v1/sessions", site.url), &[("X-Forwarded-For", chain)], body.as_bytes()).status
    };
    let guesses: Vec<_> = (0..6).map(|forged| from(&format!("192.0.2.{forged}, 198.51.100.1"), "wrong")).collect();
    assert_eq!(guesses, [401, 401, 401, 401, 401, 429]);
    assert_eq!([from("198.51.100.1", PASSWORD), from("198.51.100.2", PASSWORD)], [429, 201]);
    site.sql("UPDATE attempts SET at = at - interval '15 minutes'").exits(0);
    assert_eq!(from("198.51.100.1", PASSWORD), 201);

    let (_, secret) = site.operator_in_person("op@example.org");
    let half = site.client(sign_in(&site, "op@example.org", PASSWORD).done()["secret"].as_str().unwrap());
    (0..5).for_each(|_| _ = half.call("POST", "/sessions/code", json!({"code": "x"})).refused(400, "wrong"));
    half.call("POST", "/sessions/code", code(&secret, 1)).refused(429, "too many");
}

#[test]
fn an_invitation_to_an_existing_account_adds_the_organisation_and_nothing_else() {
    let site = Site::quick().started();
    let north = site.member("north");
    let south = site.member("south");
    let id = south.get("/account")["organisations"][0]["id"].clone();
    let invited = south.post(
        "/invitations",
        json!({"email": "admin@north.example.org", "role": "member", "organisation": id, "language": "fr"}),
    );
    assert!(!invited.to_string().contains("/links/"));
    south
        .call("POST", "/invitations", json!({"email": "a@example.org", "role": "operator", "organisation": id}))
        .refused(403, "operators");
    let mail = site.mail("admin@north.example.org", "Invitation à");
    assert!(
        mail.text.contains("?lang=fr")
            && mail.text.contains("gérer les métadonnées SAML de south")
            && mail.html.contains("lang=\"fr\"")
    );
    let accepted = site.client("").post(&path_of(&mail.text), json!({"password": "somebody else's password"}));
    assert_eq!(accepted["session"], Value::Null);
    sign_in(&site, "admin@north.example.org", PASSWORD).done();
    assert_eq!(north.get("/organisations")["total"], 2);
    assert!(!south.get("/people").to_string().contains("\"name\":\"north\""), "other memberships are not shown");

    let entity = metaseal_saml::sample::Sample::sp("a.example.org");
    north.submit(&entity).refused(400, "which of your organisations");
    south.call("DELETE", &format!("/organisations/{id}/people/{}", north.get("/account")["id"]), Value::Null).done();
    south
        .call("DELETE", &format!("/organisations/{id}/people/{}", south.get("/account")["id"]), Value::Null)
        .refused(409, "last administrator");
    north.call("GET", &format!("/organisations/{id}"), Value::Null).refused(403, "another organisation");
}

#[test]
fn a_token_has_its_scope_and_ends_with_its_time_its_revocation_or_its_owner() {
    let site = Site::quick().started();
    let member = site.member("north");
    let issue = |scope: &str| {
        let issued = member.post("/tokens", json!({"name": scope, "scope": scope, "days": 30}));
        (site.client(issued["secret"].as_str().unwrap()), issued["id"].clone())
    };
    let [(reader, expiring), (submitter, revoked), (writer, _)] = ["read", "submit", "write"].map(issue);
    let entity = metaseal_saml::sample::Sample::sp("a.example.org");
    let domain = json!({"organisation": 1, "name": "example.org"});
    reader.submit(&entity).refused(403, "scope");
    submitter.submitted(&entity);
    submitter.call("POST", "/domains", domain.clone()).refused(403, "scope");
    writer.post("/domains", domain);
    writer.call("POST", "/tokens", json!({"name": "more", "scope": "read", "days": 1})).refused(403, "needs a session");
    assert!(!site.sql("SELECT t FROM tokens t").out.contains(&writer.secret[4..]));
    assert_eq!(writer.page("/home").header("location"), "/sign-in", "a token is no cookie");

    site.sql(&format!("UPDATE tokens SET expires_at = now() - interval '1 second' WHERE id = {expiring}")).exits(0);
    member.call("DELETE", &format!("/tokens/{revoked}"), Value::Null).done();
    let statuses =
        || [&reader, &submitter, &writer, &member].map(|client| client.call("GET", "/submissions", Value::Null).status);
    assert_eq!(statuses(), [401, 401, 200, 200]);
    site.run(&["user", "disable", "admin@north.example.org"]).exits(0);
    assert_eq!(statuses(), [401; 4]);
    sign_in(&site, "admin@north.example.org", PASSWORD).refused(401, "wrong");
}
