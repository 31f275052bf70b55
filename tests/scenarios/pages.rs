//! The portal, in Chromium and on the wire.

use metaseal_saml::sample::{Identity, Sample};
use serde_json::json;

use crate::support::client::{PASSWORD, all_mail, entity_path, path_of};
use crate::support::consumers::xmlsec1_accepts;
use crate::support::tools::script;
use crate::support::{Run, Site, entity_ids, request};

fn link<'s>(site: &'s Site, label: &str) -> &'s str {
    site.banner.lines().find(|line| line.contains(label)).unwrap().split_whitespace().last().unwrap()
}

#[test]
fn in_chromium_an_invited_member_mends_an_upload_and_it_ends_in_a_verified_feed() {
    let site = Site::quick().started();
    let broken = Sample::sp_with("sp.example.org", "Café <script>alert(1)</script>", &Identity::shared().base64());
    let declared = format!(
        "<?xml version='1.0' encoding='ISO-8859-1'?>\n{}",
        broken.replace("https://sp.example.org/acs", "acs").0
    );
    let file = site.folder.write("broken.xml", declared.chars().map(|c| c as u8).collect::<Vec<_>>());
    script("journey.py").arg(link(&site, "first operator")).args([site.data.join("mail"), file]).run().exits(0);

    site.publish(&[]);
    let feed = site.get("/feeds/saml2int.xml").ok();
    assert_eq!(entity_ids(&feed), ["https://sp.example.org/sp"]);
    assert!(xmlsec1_accepts(&feed, &site.get("/signing-cert.pem").ok()));
}

#[test]
fn axe_finds_no_violation_on_any_page_of_the_demonstration() {
    let mut site = Site::quick();
    site.start(&["--demo"]);
    let audited =
        script("every_page.py").args([link(&site, "as operator"), link(&site, "as member")]).run().exits(0).out;
    let fits = |route: &str, path: &str| {
        route.matches('/').count() == path.matches('/').count()
            && route.split('/').zip(path.split('/')).all(|(wanted, part)| wanted == part || wanted.starts_with('{'))
    };
    // The first three are in the journeys, and the others are files.
    let elsewhere = [
        "/second-factor",
        "/sign-in/organisation",
        "/saml",
        ".css",
        ".svg",
        ".js",
        ".png",
        "/metadata",
        "/{number}",
        "/file",
        "/audit/export",
        "/proposal",
    ];
    for (_, route) in metaseal_web_ui::routes().iter().filter(|(method, _)| method == "GET") {
        // The pages of the test peers are audited while the laboratory's tests run.
        let is_audited = route.starts_with("/lab/") || audited.lines().any(|path| fits(route, path));
        assert!(is_audited || elsewhere.iter().any(|end| route.ends_with(end)), "no link leads to {route}");
    }
}

#[test]
fn a_members_markup_and_links_stay_inert_on_every_page_and_in_every_mail() {
    const MARKUP: &str = "\"'><img src=x>`<img>`{{7*7}}";
    let site = Site::quick().started();
    let member = site.member("north");
    let (operator, _) = site.operator_in_person("op@example.org");
    let escaped = metaseal_saml::xml::escape(MARKUP);
    let id = "javascript:alert(1)//'";
    let entity =
        Sample::sp_with("a.example.org", &format!("{MARKUP}\nBcc: b@example.org"), &Identity::shared().base64())
            .replace("https://a.example.org/sp", id)
            .replace("https://a.example.org/about", "javascript:alert(2)")
            .replace("Help desk", &escaped)
            .replace("pairwise-id", &escaped)
            .before("<mdui:UIInfo>", "<img xmlns='http://www.w3.org/1999/xhtml' src='x'/>");
    operator.call("PUT", "/organisations/1", json!({"name": MARKUP})).done();
    member.call("PUT", "/account", json!({"name": MARKUP, "language": "fr"})).done();
    member.post("/invitations", json!({"email": "b@example.org", "role": "member", "organisation": 1}));
    member.post("/tokens", json!({"name": MARKUP, "scope": "read", "days": 1}));
    let until = (chrono::Utc::now() + chrono::TimeDelta::days(9)).date_naive();
    operator.post("/waivers", json!({"entity_id": id, "rule": "link-url", "reason": MARKUP, "until": until}));
    operator.post("/grants", json!({"entity_id": id, "name": "urn:a", "value": MARKUP}));
    operator.post(&format!("{}/reject", member.submitted(&entity)), json!({"reason": MARKUP}));
    operator.approve(&member.submitted(&entity)).done();
    site.publish(&[]);
    let path = entity_path(id);
    member.post("/submissions/1/messages", json!({"text": MARKUP}));
    member.post(&format!("{path}/questions"), json!({"text": MARKUP}));
    member.post(&format!("{path}/editors"), json!({"email": "c@example.org"}));
    member.post(&format!("{path}/draft"), json!(null));
    member.call("PUT", "/drafts/1", json!({"details": {"description": {"en": MARKUP}}})).done();
    operator.post("/campaigns", json!({"rule": "security-contact", "due": until, "note": MARKUP}));
    operator.call("PUT", "/branding", json!({"name": {"en": MARKUP, "fr": MARKUP}})).done();

    let query = serde_html_form::to_string([("q", MARKUP)]).unwrap();
    let form = serde_html_form::to_string([("xml", &entity.0)]).unwrap();
    let link = path_of(&site.mail("b@example.org", "Invitation").text);
    let mut pages =
        vec![member.form("/check/file", &form), member.form("/submit/file", &format!("{form}&dry_run=true"))];
    for (_, route) in metaseal_web_ui::routes().into_iter().filter(|(method, _)| method == "GET") {
        let path = route.replace("/entities/{entity}", &entity_path(id)).replace("/links/{secret}", &link);
        let path = path.replace("{feed}", "cats").replace("{id}", "1").replace("{number}", "1");
        pages.extend(
            [&member, &operator]
                .iter()
                .flat_map(|client| [client.page(&path), client.page(&format!("{path}?{query}"))]),
        );
    }
    let (html, files): (Vec<_>, Vec<_>) =
        pages.iter().partition(|page| page.header("content-type").starts_with("text/html"));
    assert!(html.iter().filter(|page| page.text().contains("&lt;img")).count() > 30);
    for page in html {
        let text = page.text();
        assert!(page.header("content-security-policy").starts_with("default-src 'none'; style-src 'self'"));
        let mut embedded = text.split("<img").skip(1).chain(text.split("<script").skip(1));
        assert!(embedded.all(|tag| tag.starts_with(" src=\"/static/")) && !text.contains(" style="), "{text}");
        assert!(
            text.split("href=\"").skip(1).all(|target| target.starts_with(['/', '#']) || target.starts_with("&#x2f;")),
            "{text}"
        );
    }
    for file in files.iter().filter(|file| file.text().contains("<img")) {
        assert!(file.header("content-disposition").starts_with("attachment"));
    }
    site.mail("admin@north.example.org", "Approuvée");
    for mail in all_mail(&site.data.join("mail")) {
        assert!(
            !mail.html.contains("<img")
                && mail.html.split("href=\"").skip(1).all(|target| target.starts_with(&site.url)),
            "{mail:?}"
        );
        assert!(!mail.subject.contains('\n') && !mail.text.contains("\nBcc"), "{mail:?}");
    }
}

#[test]
fn forms_need_their_token_and_links_never_come_from_the_host_header() {
    let site = Site::quick().with("METASEAL_PUBLIC_URL", "https://federation.example.org");
    let site = site.with("METASEAL_LAB_ENABLED", "true").with("METASEAL_LIMITS_UPLOADS_PER_MINUTE", "1000").started();
    let (operator, _) = site.operator_in_person("op@example.org");
    let stranger = site.client("");
    let token_of = |page: String| page.split("name=\"csrf\" value=\"").nth(1).unwrap()[..64].to_owned();
    let own = token_of(operator.page("/people").ok());
    let foreign = token_of(stranger.page("/reset").ok());
    let logged = || operator.get("/audit?action=person")["total"].clone();
    let before = logged();
    // An IdP's form carries a signature instead, and the test peers are posted to by members' software.
    let is_ours =
        |(method, route): &(String, String)| method == "POST" && route != "/saml/acs" && !route.starts_with("/lab/");
    for (_, route) in metaseal_web_ui::routes().into_iter().filter(is_ours) {
        let path = route.replace("{id}", "1").replace(['{', '}'], "");
        let cross_site = [("Sec-Fetch-Site", "cross-site")];
        for (fields, headers) in
            [(String::new(), &[][..]), (format!("csrf={foreign}"), &[]), (format!("csrf={own}"), &cross_site)]
        {
            let answer = operator.form_with(&path, &format!("{fields}&email=a@example.org&role=auditor"), headers);
            assert!(
                answer.status == 403 && answer.text().contains("came from another site"),
                "{path}: {}",
                answer.status
            );
        }
    }
    assert_eq!(logged(), before);

    let forged = [("Host", "evil.example.org"), ("X-Forwarded-Host", "evil.example.org")];
    request("POST", &format!("{}/api/v1/password-resets", site.url), &forged, br#"{"email": "op@example.org"}"#).done();
    assert!(site.mail("op@example.org", "new password").text.contains("\nhttps://federation.example.org/links/"));
    assert!(!request("GET", &format!("{}/feed/all", site.url), &forged, b"").ok().contains("evil"));

    let signed_in = stranger.form("/sign-in/password", &format!("email=op@example.org&password={PASSWORD}"));
    let cookie = signed_in.header("set-cookie");
    assert!(
        cookie.starts_with("__Host-metaseal-session=") && cookie.ends_with("HttpOnly; SameSite=Lax; Secure"),
        "{cookie}"
    );
}

#[test]
fn no_link_on_the_page_for_an_unknown_path_leads_to_another_host() {
    let site = Site::quick().started();
    for path in ["//other.example/x", "///other.example/x"] {
        let page = site.get(path).text().replace("&#x2f;", "/");
        assert!(page.contains("lang=fr") && !page.contains("=\"//"), "{page}");
    }
}
