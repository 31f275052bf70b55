//! What a credential made ends with it.

use serde_json::{Value, json};

use crate::support::client::{Client, PASSWORD, path_of};
use crate::support::{Answer, Site, eventually};

const ADMIN: &str = "admin@north.example.org";

/// Sends a request that begins before `change` is committed, and ends after it.
fn overtaken(site: &Site, change: &str, request: impl FnOnce() -> Answer) -> Answer {
    let sql = format!(
        "BEGIN; {change}; DELETE FROM sessions; LOCK sessions, tokens IN EXCLUSIVE MODE;
         DO 'BEGIN WHILE NOT EXISTS (SELECT FROM pg_locks WHERE NOT granted) LOOP PERFORM pg_sleep(0.05); END LOOP; END';
         COMMIT"
    );
    std::thread::scope(|scope| {
        scope.spawn(|| site.sql(&sql).exits(0));
        let is_waiting =
            || site.sql("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'").out.trim() == "1";
        eventually("the change is under way", || is_waiting().then_some(()));
        request()
    })
}

fn token_of(site: &Site, session: &Client) -> Client {
    let issued = session.post("/tokens", json!({"name": "a", "scope": "write", "days": 9}));
    site.client(issued["secret"].as_str().unwrap())
}

fn invite(inviter: &Client, email: &str) {
    inviter.post("/invitations", json!({"email": email, "role": "member", "organisation": 1}));
}

#[test]
fn a_request_under_way_gets_no_credential_that_a_change_meanwhile_would_have_ended() {
    let site = Site::quick().started();
    let member = site.member("north");
    let sign_in = || site.client("").call("POST", "/sessions", json!({"email": ADMIN, "password": PASSWORD}));
    let create_token = || member.call("POST", "/tokens", json!({"name": "a", "scope": "read", "days": 1}));
    overtaken(&site, "UPDATE people SET name = name", create_token).refused(401, "has ended");
    assert_eq!(overtaken(&site, "UPDATE people SET role = 'operator'", sign_in).done()["stage"], "enrol");
    overtaken(&site, "UPDATE people SET password = NULL", sign_in).refused(401, "password is wrong");
}

#[test]
fn a_reset_a_recovery_and_signing_out_everywhere_end_tokens_and_invitations() {
    let endings: [fn(&Site); 3] = [
        |site| {
            site.client("").post("/password-resets", json!({"email": ADMIN}));
            site.client("").post(&path_of(&site.mail(ADMIN, "new password").text), json!({"password": PASSWORD}));
        },
        |site| _ = site.run(&["user", "recover", ADMIN]).exits(0),
        |site| _ = site.operator().call("DELETE", "/people/1/sessions", Value::Null).done(),
    ];
    for end in endings {
        let site = Site::quick().started();
        let session = site.member("north");
        let token = token_of(&site, &session);
        invite(&session, "a@example.org");
        invite(&token, "b@example.org");
        end(&site);
        token.call("GET", "/account", Value::Null).refused(401, "has ended");
        assert_eq!(site.operator().get("/invitations")["total"], 0);
    }
}

#[test]
fn revoking_a_token_ends_its_invitations_but_the_end_of_a_session_ends_nothing_else() {
    let site = Site::quick().started();
    site.operator().post("/invitations", json!({"email": "intruder@example.org", "role": "operator"}));
    let link = path_of(&site.mail("intruder@example.org", "Invitation").text);
    site.run(&["token", "revoke", "1"]).exits(0);
    site.client("").call("POST", &link, json!({"name": "A", "password": PASSWORD})).refused(404, "has been used");

    let session = site.member("north");
    let token = token_of(&site, &session);
    invite(&session, "a@example.org");
    session.call("DELETE", &format!("/sessions/{}", session.get("/sessions")["items"][0]["id"]), Value::Null).done();
    assert_eq!(token.get("/invitations?organisation=1")["total"], 1);
}

#[test]
fn disabling_a_person_ends_their_link_for_a_reset_for_good() {
    let site = Site::quick().started();
    site.member("north");
    site.client("").post("/password-resets", json!({"email": ADMIN}));
    let link = path_of(&site.mail(ADMIN, "new password").text);
    for action in ["disable", "enable"] {
        site.run(&["user", action, ADMIN]).exits(0);
    }
    site.client("").call("POST", &link, json!({"password": PASSWORD})).refused(404, "has been used");
}
