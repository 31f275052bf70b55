//! Members change their metadata without writing XML: in the portal, through the API and with `metaseal edit`.

use metaseal_saml::sample::{Identity, Sample, aggregate};
use serde_json::{Value, json};

use crate::corpus::corpus;
use crate::support::client::{Client, each, entity_path};
use crate::support::consumers::xmlsec1_accepts;
use crate::support::tools::script;
use crate::support::web::{Reply, Web};
use crate::support::{Folder, Run, Site, entity_ids, exports, hosting, metaseal};

const DETAILS: &str = r#"
display_name = { en = "Library", fr = "Bibliothèque" }
privacy_url = { en = "https://example.org/privacy" }
logos = [{ url = "https://example.org/logo.png", width = 80, height = 60 }]
contacts = [{ type = "technical", name = "Help desk", email = "help@example.org" }]
error_url = "https://example.org/help"
scopes = ["example.org"]
subject_id = "pairwise-id"
"#;

/// Makes a file a draft, and returns the draft's path.
fn draft_of(member: &Client, file: impl AsRef<[u8]>) -> String {
    format!("/drafts/{}", member.raw("POST", "/api/v1/drafts", file.as_ref()).done()["id"])
}

fn edit(member: &Client, draft: &str, details: Value) {
    member.call("PUT", draft, json!({"details": details})).done();
}

fn submit(member: &Client, draft: &str, options: Value) -> String {
    format!("/submissions/{}", member.post(&format!("{draft}/submit"), options)["submission"]["id"])
}

#[test]
fn in_chromium_a_member_registers_and_changes_entities_without_typing_xml() {
    let site = Site::quick().started();
    let member = site.member("north");
    site.operator_in_person("op@example.org");
    site.folder.write("shibboleth.xml", exports::shibboleth(&[]).0);
    site.folder.write("shibboleth-next.xml", exports::shibboleth(&["-A"]).0);
    site.folder.write("entra.xml", exports::entra().0);
    site.folder.write("logo.png", exports::image(300, 100));
    site.folder.write("cert.pem", Identity::shared().certificate_pem());
    let arguments = [&site.url, &member.secret, &site.operator().secret];
    script("member_journeys.py").args(arguments).arg(site.folder.path()).run().exits(0);

    site.publish(&[]);
    let feed = site.get("/feeds/saml2int.xml").ok();
    assert_eq!(entity_ids(&feed), ["https://sp.example.org/shibboleth"]);
    for text in ["Course catalogue", "/SAML2/Artifact", "mailto:help@example.org", "height=\"60\" width=\"80\""] {
        assert!(feed.contains(text), "no {text} in {feed}");
    }
    let all = site.get("/feeds/all.xml").ok();
    assert!(entity_ids(&all).len() == 3 && all.contains("Collège de l’Est"));
    assert!(xmlsec1_accepts(&all, &site.get("/signing-cert.pem").ok()));
    assert!(site.mail("op@example.org", "Question about").text.contains("idp-assurance"));
}

#[test]
fn the_command_takes_exports_into_a_profile_and_writes_nothing_after_a_mistake() {
    let folder = Folder::new();
    folder.write("details.toml", DETAILS);
    for (export, unused) in [(exports::shibboleth(&[]), "`scopes` fits none"), (exports::entra(), "signature")] {
        folder.write("export.xml", export.0);
        folder.run("check --policy saml2int export.xml").exits(1);
        folder.run("edit --details details.toml -o edited.xml export.xml").exits(0).says(unused);
        folder.run("check --policy saml2int edited.xml").exits(0);
        assert_eq!(folder.run("edit --details details.toml edited.xml").exits(0).out, folder.read("edited.xml"));
    }

    folder.write("short.toml", "display_name = ''\nvalid_until = 2090-01-01T00:00:00Z");
    let short = folder.run("edit --details short.toml edited.xml").exits(0).says("validUntil=\"2090-01-01T00:00:00Z\"");
    assert!(!short.out.contains("Library"));

    let before = folder.read("edited.xml");
    let edit = || folder.run("edit --details details.toml -o edited.xml edited.xml");
    folder.write("details.toml", "error_url = 'help'\nscopes = ['a b']");
    edit().exits(1).says("error_url: ").says("scopes.0");
    folder.write("details.toml", "displayname = { en = 'A' }");
    edit().exits(2).says("display_name");
    assert_eq!(folder.read("edited.xml"), before);
    folder.write("details.toml", DETAILS);
    folder.write("edited.xml", aggregate(&[Sample::sp("a.example.org"), Sample::sp("b.example.org")]));
    edit().exits(1).says("exactly one entity");
}

#[test]
fn every_task_of_a_real_export_can_be_done_in_a_form_or_says_who_else_must() {
    let Some(corpus) = corpus() else { return };
    let site = Site::quick().with("METASEAL_LIMITS_UPLOADS_PER_MINUTE", "1000").started();
    let member = site.member("north");
    let details: Value = toml::from_str(DETAILS).unwrap();
    let vendors = std::fs::read_dir(corpus.join("vendors")).unwrap().map(|vendor| vendor.unwrap().path());
    let mut completed = 0;
    for file in vendors.flat_map(std::fs::read_dir).flatten().map(|file| file.unwrap().path()) {
        let answer = member.raw("POST", "/api/v1/drafts", &std::fs::read(&file).unwrap());
        if answer.status != 201 {
            metaseal().args(["check", "--policy", "base"]).arg(&file).run().exits(1);
            continue;
        }
        let draft = format!("/drafts/{}", answer.json()["id"]);
        member.call("PUT", &format!("{draft}/goal"), json!({"feed": "saml2int"})).done();
        edit(&member, &draft, details.clone());
        let errors = || {
            let tasks = member.get(&format!("{draft}/tasks"))["tasks"].as_array().unwrap().clone();
            tasks.into_iter().filter(|task| task["severity"] == "error").collect::<Vec<_>>()
        };
        while let Some(task) = errors().iter().find(|task| task["remedies"][0]["kind"] == "button") {
            member.post(&format!("{draft}/fixes"), json!({"fix": task["remedies"][0]["fix"]}));
        }
        let left = errors();
        for remedy in left.iter().map(|task| &task["remedies"][0]) {
            let is_entered = details.get(remedy["field"].as_str().unwrap_or_default()).is_some();
            assert!(remedy.is_object() && !is_entered, "{}: {}", file.display(), json!(left));
        }
        completed += usize::from(left.is_empty());
        member.page(&draft).ok();
        member.call("DELETE", &draft, Value::Null).done();
    }
    println!("{completed} exports reach saml2int");
    assert!(completed >= 15, "only {completed} exports reach saml2int");
}

#[test]
fn an_export_keeps_the_details_only_when_asked_and_the_check_leads_with_what_it_loses() {
    let site = Site::quick().started();
    let member = site.member("north");
    let operator = site.operator();
    let draft = draft_of(&member, exports::shibboleth(&[]).0);
    edit(&member, &draft, toml::from_str(DETAILS).unwrap());
    operator.approve(&submit(&member, &draft, Value::Null)).done();
    site.publish(&[]);

    let next = exports::shibboleth(&["-A"]).0;
    let form = serde_html_form::to_string([("xml", next.as_str()), ("dry_run", "true")]).unwrap();
    let losing = member.form("/submit/file", &format!("{form}&keep_details=false")).ok();
    let losses = losing.split("What would be lost").nth(1).unwrap().split("</section>").next().unwrap();
    assert!(["leave the feed saml2int", "Library", "help@example.org"].iter().all(|lost| losses.contains(lost)));
    assert!(!losing.split("What would be lost").next().unwrap().contains("banner good"));

    site.folder.write("next.xml", &next);
    site.folder.write(
        "token",
        member.post("/tokens", json!({"name": "a", "scope": "submit", "days": 1}))["secret"].as_str().unwrap(),
    );
    let send =
        |flags: &str| site.folder.run(&format!("submit --server {} --token-file token {flags} next.xml", site.url));
    send("--dry-run").exits(0).says("lost:").says("saml2int");
    let kept = send("--keep-details").exits(0).says("kept:");
    assert!(!kept.out.contains("lost:"), "{kept:?}");
    operator.approve("/submissions/2").done();
    site.publish(&[]);
    let feed = site.get("/feeds/saml2int.xml").ok();
    assert!(feed.contains("Bibliothèque") && feed.contains("/SAML2/Artifact"));
}

#[test]
fn a_draft_never_undoes_other_work_unseen_and_is_reviewed_like_an_upload() {
    let site = Site::quick().started();
    let member = site.member("north");
    let operator = site.operator();
    let entity = Sample::idp("a.example.org");
    site.import(&["--org", "north"], &[&entity]).exits(0);
    let path = entity_path("https://a.example.org/idp");
    let grant = json!({"entity_id": "https://a.example.org/idp", "name": "urn:example:kind", "value": "granted"});
    operator.post("/grants", grant);
    site.publish(&[]);

    let draft = format!("/drafts/{}", member.post(&format!("{path}/draft"), Value::Null)["id"]);
    assert!(!member.call("GET", &format!("{draft}/file"), Value::Null).ok().contains("granted"));
    edit(&member, &draft, json!({"scopes": ["b.example.org"]}));
    let behind = json!({"version": 0, "details": {"error_url": ""}});
    member.call("PUT", &draft, behind).refused(409, "in the meantime");
    let problem = member.call("PUT", &draft, json!({"details": {"error_url": "help"}})).refused(400, "error_url");
    assert!(problem.to_string().contains("help"));

    let waiting = member.submitted(&entity.replace("/sso/post", "/sso/moved"));
    member.call("POST", &format!("{draft}/submit"), Value::Null).refused(409, "would undo");
    operator.approve(&waiting).done();
    member.call("POST", &format!("{draft}/submit"), Value::Null).refused(409, "would undo");
    let submission = submit(&member, &draft, json!({"even_if_stale": true}));
    assert_eq!(member.get(&submission)["submission"]["state"], "pending");
    assert_eq!(member.get("/drafts")["total"], 0);
    site.publish(&[]);
    assert!(!site.get("/feeds/all.xml").ok().contains("b.example.org"));
}

#[test]
fn kept_details_outlive_a_restore_and_never_include_a_grant() {
    let site = Site::quick().started();
    let member = site.member("north");
    let operator = site.operator();
    let export = Sample::sp("a.example.org");
    let path = entity_path("https://a.example.org/sp");
    operator.approve(&member.submitted(&export)).done();
    for name in ["Typed", "Typed again"] {
        let draft = format!("/drafts/{}", member.post(&format!("{path}/draft"), Value::Null)["id"]);
        edit(&member, &draft, json!({"display_name": {"en": name}}));
        operator.approve(&submit(&member, &draft, Value::Null)).done();
    }
    member.post(&format!("{path}/revisions/2/restore"), Value::Null);
    operator.approve("/submissions/4").done();
    let try_export = || member.raw("POST", "/api/v1/submissions?keep_details=true&dry_run=true", export.0.as_bytes());
    assert_eq!(try_export().done()["changes"], json!([]));

    operator.post("/grants", json!({"entity_id": "https://a.example.org/sp", "name": "urn:tier", "value": "gold"}));
    site.publish(&[]);
    let download = Sample(member.call("GET", &format!("{path}/metadata"), Value::Null).ok());
    assert!(download.0.contains("gold"));
    member.submitted(&download.replace("/acs", "/moved"));
    operator.call("DELETE", "/grants/1", Value::Null).done();
    assert!(!try_export().ok().contains("gold"));
    let draft = member.post(&format!("{path}/draft"), Value::Null)["id"].clone();
    let file = member.call("GET", &format!("/drafts/{draft}/file"), Value::Null).ok();
    assert!(file.contains("/moved") && !file.contains("urn:tier"), "{file}");
}

#[test]
fn a_form_asks_before_it_declares_what_the_software_can_do() {
    let site = Site::quick().started();
    let member = site.member("north");
    let values = json!({"role": "sp", "entity_id": "urn:example:sp", "url": "https://example.org/acs"});
    let draft = format!("/drafts/{}", member.post("/register/values", values)["id"]);
    let pem = String::from_utf8(Identity::shared().certificate_pem()).unwrap();
    let form = serde_html_form::to_string([("certificate", pem.as_str()), ("use", "encryption")]).unwrap();
    let save = |fields: &str| member.form(&format!("{draft}/certificates/save"), &format!("{form}{fields}"));
    assert!(save("").text().contains("your software can do"));
    assert_eq!(member.get(&draft)["details"]["certificates"], json!([]));
    assert_eq!(save("&confirmed=true").status, 303);
    assert_eq!(each(&member.get(&draft)["details"]["certificates"], "use"), ["encryption"]);
}

#[test]
fn a_url_becomes_a_draft_or_a_source_by_what_it_gives() {
    let web = Web::start();
    let site = web.site().started();
    let member = site.member("north");
    let register = |url: String| member.call("POST", "/register/url", json!({"url": url}));

    web.set("/export", Reply::ok(exports::entra().0));
    let draft = format!("/drafts/{}", register(web.url("/export")).done()["draft"]["id"]);
    let submission = submit(&member, &draft, json!({"follow_keys": true}));
    assert_eq!(member.get("/sources")["total"], 0);
    site.operator().approve(&submission).done();
    assert_eq!(each(&member.get("/sources")["items"], "kind"), ["keys-only"]);

    member.call("DELETE", "/sources/1", Value::Null).done();
    let draft = format!("/drafts/{}", register(web.url("/export")).done()["draft"]["id"]);
    assert_eq!(member.post(&format!("{draft}/submit"), json!({"follow_keys": true}))["outcome"], "unchanged");
    assert_eq!(member.get("/sources")["total"], 1);

    let key = Identity::shared();
    hosting::host(&web, &hosting::entity(&web, key), key);
    assert_eq!(register(web.url("/sp")).done()["source"]["kind"], "dynamic");
    web.set("/many", Reply::ok(aggregate(&[Sample::sp("a.example.org"), Sample::sp("b.example.org")])));
    register(web.url("/many")).refused(400, "several entities");
    register(web.url("/missing")).refused(400, "404");
    register("https://127.0.0.2:9/".to_owned()).refused(400, "not a public address");

    let pasted = serde_html_form::to_string([("xml", web.url("/export"))]).unwrap();
    assert!(member.form("/register/file", &pasted).header("location").starts_with("/drafts/"));
}
