//! Every route, called by everybody.
//!
//! A row names who is let in: a Stranger, an Auditor, a member of another organisation (X), the
//! Owner, the oPerator. Then come the method, the route, the values for its variable parts and its
//! query, and the body. The first who is let in must succeed, unless the row starts with `~`: its
//! request is wrong on purpose, so that nobody loses their session.

use std::collections::BTreeSet;

use metaseal_registry::publishing::feeds::OWN_PATHS;
use metaseal_saml::sample::{Identity, Sample};
use serde_json::json;

use crate::support::client::{PASSWORD, entity_path, path_of};
use crate::support::{Answer, OwnDatabase, Site};

const API: &str = r##"
SAXOP GET /mdq /all/entities
SAXOP GET /feeds/{file} all.xml
SAXOP GET /signing-cert.pem
SAXOP GET /next/feeds/{feed}.xml all
~SAXOP GET /next/signing-cert.pem
~SAXOP GET /calendars/{secret}.ics wrong
SAXOP GET /assertions/{entity} $entity
SAXOP GET /saml/metadata
SAXOP GET /.well-known/oauth-authorization-server
SAXOP GET /fastfed/provider-metadata
----- POST /fastfed/register | a.b.c
----- POST /fastfed/finalize | a.b.c
-AXOP GET @/account/identities
~-AXOP DELETE @/account/identities/{id} 999
SAXOP GET @/identity-providers
----P PUT @/entities/{entity}/sign-in $entity | {"allowed": false}
---OP POST @/handshakes | {"organisation": 1, "url": "https://127.0.0.1:9/"}
-A-OP GET @/handshakes ?organisation=1
~S---- POST /oauth/token | grant_type=password
SAXOP GET /healthz
SAXOP GET /readyz
SAXOP GET /metrics
SAXOP GET /api/openapi.json
SAXOP POST @/check | $xml
SAXOP GET @/policies
SAXOP GET @/feeds
SAXOP GET @/feeds/{feed} all
----P PUT @/feeds/{feed} new | {"policy": "base"}
----P POST @/feeds/{feed}/preview new | {"policy": "cats"}
-A--P GET @/feeds/{feed}/exclusions cats
-A--P GET @/feeds/{feed}/publications all
-A--P GET @/feeds/{feed}/history all
----P DELETE @/feeds/{feed} new
---OP POST @/entities/{entity}/confirm $entity
-A-OP GET @/organisations/{id}/deadlines 1
---OP POST @/organisations/{id}/calendar 1
----P POST @/publications
SAXOP GET @/entities
SAXOP GET @/entities/{entity} $entity
SAXOP GET @/entities/{entity}/metadata $entity
-A-OP GET @/entities/{entity}/status $entity
-AXOP POST @/trace | $request
---OP PUT @/entities/{entity}/declaration $entity | {"has_no_accounts": true}
-A-OP GET @/entities/{entity}/declaration $entity
---OP PUT @/entities/{entity}/attestations/{check} $entity stable-entity-id | {"statement": "a"}
---OP DELETE @/entities/{entity}/attestations/{check} $entity stable-entity-id
~---OP POST @/entities/{entity}/probes $entity
-A-OP GET @/entities/{entity}/conformance $entity
-A-OP GET @/entities/{entity}/revisions $entity
-A-OP GET @/entities/{entity}/revisions/{number} $entity 1
-A-OP GET @/entities/{entity}/diff $entity ?from=1&to=1
---OP POST @/entities/{entity}/revisions/{number}/restore $entity 1
-A-OP GET @/submissions ?organisation=1
-AXOP GET @/submissions
---OP POST @/submissions | $xml
-A-OP GET @/submissions/{id} 1
-A-OP GET @/submissions/{id}/file 1
----P POST @/submissions/{id}/approve 1
----P POST @/submissions/{id}/reject 2 | {"reason": "No"}
---OP POST @/submissions/{id}/cancel 3
---OP POST @/submissions/{id}/messages 1 | {"text": "a"}
-A-OP GET @/submissions/{id}/messages 1
---OP POST @/entities/{entity}/questions $entity | {"text": "a"}
---OP POST @/entities/{entity}/draft $entity
--XOP GET @/drafts
---OP POST @/drafts | $xml
---OP GET @/drafts/{id} 1
---OP PUT @/drafts/{id} 1 | {"details": {"description": {"en": "a"}}}
---OP PUT @/drafts/{id}/goal 1 | {"feed": "cats"}
---OP GET @/drafts/{id}/tasks 1
---OP POST @/drafts/{id}/fixes 1 | {"fix": "remove-subject-id"}
---OP GET @/drafts/{id}/file 1
---OP POST @/drafts/{id}/submit 1 | {"even_if_stale": true}
---OP POST @/register/values | {"organisation": 1, "role": "sp", "entity_id": "urn:new", "url": "https://example.org/"}
~---OP POST @/register/url | {"organisation": 1, "url": "https://127.0.0.1:9/"}
---OP DELETE @/drafts/{id} $spare_draft
---OP POST @/entities/{entity}/rollover $rolling | {"old": "$old", "certificate": $json_next, "can_decrypt": true}
-A-OP GET @/entities/{entity}/rollover $rolling
~---OP POST @/entities/{entity}/rollover/finish $rolling
---OP DELETE @/entities/{entity}/rollover $rolling
---OP POST @/entities/{entity}/editors $entity | {"email": "h@example.org"}
-A-OP GET @/entities/{entity}/editors $entity
~---OP DELETE @/entities/{entity}/editors/{person} $entity 999
----P POST @/selection | {"entities": ["$rolling"], "action": {"transfer": 1}}
----P POST @/campaigns/preview | {"rule": "security-contact", "due": "$day"}
----P POST @/campaigns | {"rule": "security-contact", "due": "$day"}
-A--P GET @/campaigns
-A--P GET @/campaigns/{id} 1
----P POST @/campaigns/{id}/remind 1
----P POST @/campaigns/{id}/end 1
SAXOP GET @/branding
----P PUT @/branding | {"colour": "#003366"}
----P POST @/grants/preview | {"entity_id": "urn:a", "name": "urn:b", "value": "c"}
-A--P GET @/grants
----P POST @/grants | {"entity_id": "urn:a", "name": "urn:b", "value": "c"}
----P DELETE @/grants/{id} 1
-A--P GET @/waivers
----P POST @/waivers | {"entity_id": "urn:a", "rule": "scope", "reason": "c", "until": "$day"}
----P DELETE @/waivers/{id} 1
-A--P GET @/revocations
----P POST @/revocations | {"fingerprint": "$fingerprint", "reason": "a"}
-AXOP GET @/organisations
----P POST @/organisations | {"name": "east"}
-A-OP GET @/organisations/{id} 1
----P PUT @/organisations/{id} 1 | {"name": "North"}
---OP DELETE @/organisations/{id}/people/{person} 1 $colleague
---OP POST @/domains | {"organisation": 1, "name": "example.org"}
-A-OP GET @/domains ?organisation=1
----P POST @/domains/{id}/vouch 1
---OP POST @/domains/{id}/check 1
---OP DELETE @/domains/{id} 1
-A-OP GET @/people ?organisation=1
----P PUT @/people/{id} $colleague | {"role": "auditor"}
----P DELETE @/people/{id}/sessions $colleague
-A-OP GET @/invitations ?organisation=1
---OP DELETE @/invitations/{id} $invitation
---OP POST @/invitations | {"email": "c@example.org", "role": "member", "organisation": 1}
----P POST @/invitations | {"email": "d@example.org", "role": "operator"}
~SAXOP POST @/password-resets | {"email": "no address"}
SAXOP GET @/links/{secret} $link
SAXOP POST @/links/{secret} $link | {"name": "N", "password": "$password"}
SAXOP POST @/sessions | {"email": "admin@south.example.org", "password": "$password"}
-AXOP GET @/sessions
~-AXOP POST @/sessions/code | {"code": "1"}
~-AXOP DELETE @/sessions/{id} 999
-AXOP GET @/account
-AXOP PUT @/account | {"name": "N", "language": "en"}
-AXOP PUT @/account/password | {"password": "$password", "new_password": "$password"}
-AXOP POST @/account/totp
~-AXOP PUT @/account/totp | {"code": "1"}
~-AXOP POST @/account/recovery-codes | {"password": "wrong"}
~-AXOP POST @/account/totp/remove | {"password": "wrong"}
-AXOP GET @/tokens
-AXOP POST @/tokens | {"name": "a", "scope": "read", "days": 1}
--XOP POST @/tokens | {"name": "a", "scope": "write", "days": 1}
---OP DELETE @/tokens/{id} $token
---OP POST @/sources | {"kind": "keys-only", "url": "https://127.0.0.1:9/", "organisation": 1}
----P POST @/sources | {"kind": "keys-only", "url": "https://127.0.0.1:9/"}
-A-OP GET @/sources ?organisation=1
-A-OP GET @/sources/{id} 1
-A-OP GET @/sources/{id}/untaken 1
----P PUT @/sources/{id} 1 | {"policy": "fastfed"}
---OP POST @/sources/{id}/fetch 1
~----P POST @/sources/{id}/accept 1
---OP DELETE @/sources/{id} 1
----P POST @/authorities | {"entity_id": "urn:a", "certificates": $json_pem}
-AXOP GET @/authorities
----P DELETE @/authorities/{id} 1
----P PUT @/labels/{label} edugain | {"on_request": true}
----P PUT @/labels/{label} test | {"on_request": true}
-AXOP GET @/labels
---OP POST @/entities/{entity}/label-requests $entity | {"label": "edugain", "wanted": true}
---OP POST @/entities/{entity}/label-requests $entity | {"label": "test", "wanted": true}
-A-OP GET @/label-requests ?organisation=1
----P POST @/label-requests/{id}/approve 1
~----P POST @/label-requests/{id}/reject 999 | {"reason": "No"}
---OP DELETE @/label-requests/{id} 3
----P POST @/entities/{entity}/labels $entity | {"add": ["test"], "remove": ["edugain"]}
----P DELETE @/labels/{label} test
----P POST @/holds | {}
-A--P GET @/holds
----P POST @/holds/release | {}
-A--P GET @/proposal
----P POST @/apply | {"organisations": [{"name": "west", "domains": ["west.example.org"]}], "feeds": {"west": {}}}
----P POST @/sync ?note=a | $other_xml
----P DELETE @/sync
----P POST @/organisations/{id}/merge 4 | {"into": 3}
----P POST @/organisations/{id}/remove 3 | {"reason": "a"}
-A--P GET @/dashboard
-A--P GET @/audit
-A--P GET @/audit/export
----P PUT @/entities/{entity}/organisation $entity | {"organisation": 1}
---OP POST @/entities/{entity}/withdraw $entity | {"reason": "a"}
-A-OP GET @/entities/{entity} $entity
----P POST @/entities/{entity}/release $entity
"##;

const PAGES: &str = "
SAXOP GET /static/style.css
SAXOP GET /static/icon.svg
SAXOP GET /static/portal.js
SAXOP GET /help
----P GET /branding
----P POST /branding/save | name.en=A&colour=%23003366
~----P POST /branding/upload-logo
~SAXOP GET /branding/logo.png
SAXOP GET /branding/colour.css
----P POST /branding/remove-logo
SAXOP GET /
SAXOP GET /feed/{feed} all
-A--P GET /publishing
----P POST /publishing/sign
----P GET /publishing/feed ?name=all
----P POST /publishing/feed/preview | name=new&policy=cats
----P POST /publishing/feed/apply | name=new&policy=cats&role=sp&organisations=north&attributes=a%3Db
----P POST /publishing/feed/remove | feed=new&confirmation=new
-AXOP GET /home
SAXOP GET /entities
SAXOP GET /entities/{entity} $entity
SAXOP GET /entities/{entity}/metadata $entity
-A-OP GET /entities/{entity}/history $entity
-A-OP GET /entities/{entity}/revisions/{number} $entity 1
---OP POST /entities/{entity}/history/restore $entity | number=1
---OP POST /entities/{entity}/confirm $entity
---OP POST /organisations/{id}/renew-calendar 1
SAXOP GET /sign-in/organisation
~SAXOP POST /sign-in/organisation/start | provider=urn:a
----- GET /saml ?ticket=a
----- POST /saml/acs | SAMLResponse=a
~-AXOP POST /account/unlink | id=999
----P POST /entities/{entity}/sign-in $entity | allowed=false
-A-OP GET /handshakes ?organisation=1
---OP POST /handshakes/start | organisation=1&url=https://127.0.0.1:9/
-AXOP GET /trace
-AXOP POST /trace/file | capture=$request
---OP POST /entities/{entity}/laboratory/declare $entity | has_no_accounts=true
---OP POST /entities/{entity}/laboratory/begin $entity | policy=cats
---OP GET /entities/{entity}/laboratory $entity
~---OP POST /entities/{entity}/laboratory/publish $entity | id=sp-good-feed
---OP POST /entities/{entity}/laboratory/start $entity | id=sp-sign-in
~---OP POST /entities/{entity}/laboratory/finish $entity | id=sp-sign-in
---OP POST /entities/{entity}/laboratory/abandon $entity
SAXOP GET /lab/{run}/feed.xml $run
SAXOP GET /lab/{run}/certificate.pem $run
SAXOP GET /lab/{run}/help $run
SAXOP GET /lab/{run}/revocation $run
SAXOP POST /lab/{run}/revocation/ask $run
~---O- GET /lab/{run}/sign-on/{endpoint} $run one
SAXOP GET /lab/{run}/consumers/{consumer} $run consumer
~SAXOP POST /lab/{run}/consumers/{consumer}/post $run consumer | SAMLResponse=a
---OP POST /entities/{entity}/laboratory/end $entity
-A-OP GET /entities/{entity}/conformance $entity
-A-OP GET /entities/{entity}/conformance/file $entity
---OP POST /entities/{entity}/conformance/attest $entity | id=stable-entity-id&statement=a&policy=cats
---OP POST /entities/{entity}/conformance/retract $entity | id=stable-entity-id&policy=cats
~---OP POST /entities/{entity}/conformance/probe $entity | policy=cats
SAXOP GET /check
SAXOP POST /check/file | $form&policy=cats&policy=base
--XOP GET /submit
---OP POST /submit/file | $form&organisation=&note=
-A-OP GET /submissions ?organisation=1
-A-OP GET /submissions/{id} 1
-A-OP GET /submissions/{id}/file 1
----P POST /submissions/{id}/approve 1
----P POST /submissions/{id}/reject 2 | reason=No
---OP POST /submissions/{id}/cancel 3
---OP POST /submissions/{id}/message 1 | text=a
---OP POST /entities/{entity}/ask $entity | text=a
---OP POST /entities/{entity}/edit $entity
--XOP GET /register
--XOP GET /drafts
---OP POST /register/file | $form
---OP POST /register/values | organisation=1&role=sp&entity_id=urn:new&url=https://example.org/
~---OP POST /register/url | organisation=1&metadata_url=https://127.0.0.1:9/
---OP GET /drafts/{id} 1
---OP POST /drafts/{id}/goal 1 | feed=cats
---OP POST /drafts/{id}/fix 1 | fix=remove-subject-id
---OP POST /drafts/{id}/ask 1 | text=a
---OP GET /drafts/{id}/export 1
---OP POST /drafts/{id}/export/upload 1 | $form
---OP GET /drafts/{id}/file 1
---OP GET /drafts/{id}/names 1
---OP POST /drafts/{id}/names/save 1 | display_name.en=A
---OP GET /drafts/{id}/logos 1
---OP POST /drafts/{id}/logos/save 1
~---OP POST /drafts/{id}/logos/upload 1
---OP GET /drafts/{id}/contacts 1
---OP POST /drafts/{id}/contacts/save 1 | contacts.0.type=technical&contacts.0.email=a@example.org
---OP GET /drafts/{id}/organisation 1
---OP POST /drafts/{id}/organisation/save 1
---OP GET /drafts/{id}/scopes 1
---OP POST /drafts/{id}/scopes/save 1
---OP GET /drafts/{id}/attributes 1
---OP POST /drafts/{id}/attributes/save 1 | requested_attributes.0.name=mail&service_name.en=A
---OP GET /drafts/{id}/error-page 1
---OP POST /drafts/{id}/error-page/save 1
---OP GET /drafts/{id}/behaviour 1
---OP POST /drafts/{id}/behaviour/save 1 | signs_requests=true
---OP GET /drafts/{id}/check 1
---OP POST /drafts/{id}/check/submit 1 | even_if_stale=true
---OP GET /drafts/{id}/endpoints $spare_draft
~---OP POST /drafts/{id}/endpoints/save $spare_draft
---OP GET /drafts/{id}/certificates $spare_draft
---OP POST /drafts/{id}/certificates/save $spare_draft
---OP POST /drafts/{id}/discard $spare_draft
---OP POST /entities/{entity}/rollover/start $rolling | old=$old&can_decrypt=true&$form_next
-A-OP GET /entities/{entity}/rollover $rolling
~---OP POST /entities/{entity}/rollover/finish $rolling
---OP POST /entities/{entity}/rollover/cancel $rolling
---OP POST /entities/{entity}/editors/invite $entity | email=h@example.org&language=en
-A-OP GET /entities/{entity}/editors $entity
~---OP POST /entities/{entity}/editors/remove $entity | id=999
---OP POST /entities/{entity}/editors/uninvite $entity | id=$editor_invitation
---OP GET /entities/{entity}/withdrawal $entity
-A--P GET /selection
-A--P POST /selection/ticked | entity=$entity
-A--P POST /selection/csv | entity=$entity
-A--P POST /selection/xml | entity=$entity
----P POST /selection/change | entity=$rolling&action=transfer&organisation=1
----P POST /campaigns/preview | rule=security-contact&due=$day
----P POST /campaigns/start | rule=security-contact&due=$day
-A--P GET /campaigns
-A--P GET /campaigns/{id} 1
----P POST /campaigns/{id}/remind 1
----P POST /campaigns/{id}/end 1
-A--P GET /dashboard/mail
----P POST /dashboard/hide-checklist
----P POST /grants/preview | entity_id=urn:a&name=urn:b&value=c
-AXOP GET /organisations
----P POST /organisations/add | name=east
-A-OP GET /organisations/{id} 1
----P POST /organisations/{id}/rename 1 | name=North
---OP POST /organisations/{id}/add-domain 1 | organisation=1&name=example.org
----P POST /organisations/{id}/vouch 1 | id=1
---OP POST /organisations/{id}/check-domain 1 | id=1
---OP POST /organisations/{id}/remove-domain 1 | id=1
---OP POST /organisations/{id}/remove-person 1 | id=$colleague
---OP POST /organisations/{id}/uninvite 1 | id=$invitation
---OP POST /organisations/{id}/invite 1 | email=c@example.org&role=member&organisation=1&language=fr
-A--P GET /people
----P POST /people/access | id=$colleague&role=auditor&disabled=true
----P POST /people/sign-out | id=$colleague
SAXOP GET /links/{secret} $link
----P POST /people/invite | email=d@example.org&role=operator&language=en
----P POST /people/uninvite | id=$second_invitation
---OP POST /sources/add | kind=keys-only&url=https://127.0.0.1:9/&organisation=1
-AXOP GET /sources
-A-OP GET /sources/{id} 1
----P POST /sources/{id}/options 1 | policy=fastfed&rank=&max_age_hours=
---OP POST /sources/{id}/fetch 1
~----P POST /sources/{id}/accept 1
---OP POST /sources/{id}/remove 1
----P POST /authorities/trust | entity_id=urn:a&attributes=urn:b&$form_pem
-AXOP GET /authorities
----P POST /authorities/remove | id=1
----P POST /labels/define | name=edugain&on_request=true
----P POST /labels/define | name=test&on_request=true&for_idp=true
---OP POST /entities/{entity}/request-label $entity | label=edugain&wanted=true
---OP POST /entities/{entity}/request-label $entity | label=test&wanted=true
-A--P GET /labels
----P POST /labels/approve | id=1
~----P POST /labels/reject | id=999&reason=No
---OP POST /entities/{entity}/cancel-label-request $entity | id=3
----P POST /entities/{entity}/labels $entity | label=test&shown=edugain
----P POST /labels/delete | id=test
----P POST /moving/hold | only=alerts
-A--P GET /moving
----P POST /moving/release | only=alerts
-A--P GET /moving/proposal
----P POST /organisations/add | name=west
----P POST /organisations/{id}/merge 4 | organisation=3&confirmation=west
----P POST /organisations/{id}/remove 3 | reason=a&confirmation=east
-A--P GET /dashboard
-A--P GET /audit
-A--P GET /audit/export
-A--P GET /grants
----P POST /grants/add | entity_id=urn:a&name=urn:b&value=c
----P POST /grants/remove | id=1
-A--P GET /waivers
----P POST /waivers/add | entity_id=urn:a&rule=scope&reason=c&until=$day
----P POST /waivers/remove | id=1
-A--P GET /revocations ?q=$fingerprint
----P POST /revocations/revoke | fingerprint=$fingerprint&reason=a
SAXOP GET /sign-in
SAXOP POST /sign-in/password | email=admin@south.example.org&password=$password
~SAXOP GET /sign-in/second-factor
~SAXOP POST /sign-in/second-factor/code | code=1
SAXOP GET /reset
~SAXOP POST /reset/request | email=none
SAXOP POST /links/{secret}/use $link | name=N&language=fr&password=$password
-AXOP GET /account
-AXOP POST /account/profile | name=N&language=en
-AXOP POST /account/password | password=$password&new_password=$password
~-AXOP POST /account/enable-totp | code=1
~-AXOP POST /account/recovery-codes | password=wrong
~-AXOP POST /account/remove-totp | password=wrong
~-AXOP POST /account/end-session | id=999
-AXOP GET /tokens
-AXOP POST /tokens/create | name=a&scope=read&days=1
---OP POST /tokens/revoke | id=$token
----P POST /entities/{entity}/transfer $entity | organisation=1
---OP POST /entities/{entity}/withdraw $entity | reason=a
-A-OP GET /entities/{entity} $entity
----P POST /entities/{entity}/release $entity
SAXOP POST /sign-in/end
";

#[test]
fn every_route_for_programs_lets_in_exactly_whom_it_should() {
    call_all(&API.replace(" @/", " /api/v1/"), metaseal_server::routes(), false);
}

#[test]
fn every_page_and_form_lets_in_exactly_whom_it_should() {
    call_all(PAGES, metaseal_web_ui::routes(), true);
}

#[test]
fn no_feed_can_be_given_a_path_that_a_route_needs() {
    let is_own =
        |route: &str| OWN_PATHS.split_whitespace().any(|own| format!("{route}/").starts_with(&format!("{own}/")));
    for (_, route) in metaseal_server::routes().into_iter().chain(metaseal_web_ui::routes()) {
        // A path above one of ours is refused too.
        assert!(is_own(&route) || ["/", "/saml"].contains(&route.as_str()), "`OWN_PATHS` lacks {route}");
    }
}

fn call_all(table: &str, routes: Vec<(String, String)>, is_page: bool) {
    let rows = || table.trim().lines().map(|row| row.split_once(" | ").unwrap_or((row, "")));
    let listed: BTreeSet<_> =
        rows().map(|(row, _)| row.split(' ').skip(1).take(2).collect::<Vec<_>>().join(" ")).collect();
    let served: BTreeSet<_> = routes.into_iter().map(|(method, route)| format!("{method} {route}")).collect();
    assert_eq!(listed.symmetric_difference(&served).collect::<Vec<_>>(), [""; 0], "the table and the routes differ");

    // So this also shows that the server's own database role is enough for every route.
    let database = OwnDatabase::new();
    let site = Site::quick()
        .with("METASEAL_SSO_CONTACT", "help@example.org")
        .with("METASEAL_LAB_ENABLED", "true")
        .with("METASEAL_SSO_PHONE", "+1 555 0100")
        .started_apart(&database);
    let owner = site.member("north");
    let other = site.member("south");
    let auditor = site.invited("a@example.org", &["--auditor"]);
    let (operator, _) = site.operator_in_person("op@example.org");
    let entity = Sample::sp("a.example.org");
    let spare = Identity::ec();
    let others = [Sample::sp_with("b.example.org", "B", &spare.base64()), Sample::sp("r.example.org")];
    site.import(&["--org", "north"], &[&entity, &others[0], &others[1]]).exits(0);
    site.publish(&[]);
    (1..=3).for_each(|number| _ = owner.submitted(&Sample::sp(&format!("s{number}.example.org"))));
    let invite = |by: &crate::support::client::Client, body| by.post("/invitations", body)["id"].to_string();
    let changed = entity.clone().replace("/acs", "/moved").0;
    let key_of = |entity_id: &str| entity_path(entity_id)["/entities/".len()..].to_owned();
    let draft_of = |xml: &str| owner.raw("POST", "/api/v1/drafts", xml.as_bytes()).done()["id"].to_string();
    assert_eq!(draft_of(&entity.0), "1");
    let editors = format!("{}/editors", entity_path("https://a.example.org/sp"));
    let next = String::from_utf8(Identity::rsa(2048).certificate_pem()).unwrap();
    owner.form(&format!("{}/laboratory/begin", entity_path("https://a.example.org/sp")), "policy=cats");
    let values = [
        ("$run", database.sql("SELECT token FROM lab_runs").trim().to_owned()),
        ("$request", "<AuthnRequest xmlns='urn:oasis:names:tc:SAML:2.0:protocol'/>".to_owned()),
        ("$entity", key_of("https://a.example.org/sp")),
        ("$rolling", key_of("https://r.example.org/sp")),
        ("$old", hex::encode(openssl::sha::sha256(&Identity::shared().der()))),
        ("$json_next", json!(next).to_string()),
        ("$form_next", serde_html_form::to_string([("certificate", &next)]).unwrap()),
        ("$spare_draft", draft_of(&Sample::sp("d.example.org").0)),
        ("$editor_invitation", owner.post(&editors, json!({"email": "i@example.org"}))["id"].to_string()),
        ("$colleague", site.invited("b@example.org", &["--org", "north"]).get("/account")["id"].to_string()),
        ("$invitation", invite(&owner, json!({"email": "e@example.org", "role": "member", "organisation": 1}))),
        ("$second_invitation", invite(&operator, json!({"email": "f@example.org", "role": "auditor"}))),
        (
            "$link",
            path_of(&site.run(&["user", "invite", "g@example.org", "--auditor"]).out)["/links/".len()..].to_owned(),
        ),
        ("$token", owner.post("/tokens", json!({"name": "a", "scope": "read", "days": 1}))["id"].to_string()),
        ("$fingerprint", hex::encode(openssl::sha::sha256(&spare.der()))),
        ("$day", (chrono::Utc::now() + chrono::TimeDelta::days(9)).date_naive().to_string()),
        ("$password", PASSWORD.to_owned()),
        ("$json_pem", json!(String::from_utf8(spare.certificate_pem()).unwrap()).to_string()),
        (
            "$form_pem",
            serde_html_form::to_string([("certificates", String::from_utf8(spare.certificate_pem()).unwrap())])
                .unwrap(),
        ),
        ("$form", serde_html_form::to_string([("xml", &changed)]).unwrap()),
        ("$xml", changed),
        ("$other_xml", Sample::sp("c.example.org").0),
    ];
    let filled = |text: &str| values.iter().fold(text.to_owned(), |text, (name, value)| text.replace(name, value));
    let people = [site.client(""), auditor, other, owner, operator];
    let logged = || database.sql("SELECT count(*) FROM audit_log WHERE actor <> 'worker'");

    for (row, body) in rows() {
        let [who, method, route, parts @ ..] = &row.split(' ').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let path = parts.iter().fold((*route).to_owned(), |path, part| match (path.find('{'), path.find('}')) {
            (Some(start), Some(end)) => format!("{}{}{}", &path[..start], filled(part), &path[end + 1..]),
            _ => path + &filled(part),
        });
        let call = |index: usize| match (is_page, *method) {
            (true, "GET") => people[index].page(&path),
            (true, _) => people[index].form(&path, &filled(body)),
            (false, _) => people[index].raw(method, &path, filled(body).as_bytes()),
        };
        let (let_in, kept_out): (Vec<_>, Vec<_>) =
            (0..5).partition(|index| who.trim_start_matches('~').as_bytes()[*index] != b'-');
        let before = logged();
        for index in kept_out {
            // An entity that is in no feed is not even known to exist.
            let answer = call(index);
            let is_hidden = answer.status == 404 && route.ends_with("{entity}");
            assert!(is_refusal(&answer) || is_hidden, "{row}: person {index} got {}: {}", answer.status, answer.text());
        }
        assert_eq!(logged(), before, "{row}");
        for (turn, index) in let_in.into_iter().enumerate() {
            let answer = call(index);
            let is_wrong = who.starts_with('~');
            let worst = if turn == 0 && !is_wrong { 303 } else { 409 };
            let is_refused = is_refusal(&answer) && !(is_wrong && route.starts_with("/sign-in/"));
            assert!(
                !is_refused && answer.status <= worst,
                "{row}: person {index} got {}: {}",
                answer.status,
                answer.text()
            );
        }
    }
}

fn is_refusal(answer: &Answer) -> bool {
    matches!(answer.status, 401 | 403) || answer.header("location") == "/sign-in"
}
