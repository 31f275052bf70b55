//! The JSON that discovery services read, judged by pyFF and by the thiss client.

use metaseal_saml::EntityId;
use metaseal_saml::names::{ENTITY_CATEGORY, HIDE_FROM_DISCOVERY};
use metaseal_saml::sample::{Identity, Sample};
use serde_json::Value;

use crate::corpus::corpus;
use crate::support::client::each;
use crate::support::decorated::with_attribute;
use crate::support::tools::{installed, script};
use crate::support::{Answer, Run, Site, encoded, eventually};

const IDP: &str = "https://a.example.org/idp";
const HIDDEN: &str = "https://b.example.org/idp";
const SP: &str = "https://c.example.org/sp";
const PIPELINE: &str = "
- load: [all.xml]
- select
- discojson
- publish: {output: ./pyff.json, raw: true, update_store: false}
";

fn federation() -> Site {
    let site = Site::quick().started();
    let named = Sample::idp_with("a.example.org", "Université de Montréal", &Identity::shared().base64());
    let hidden = with_attribute(Sample::idp("b.example.org"), ENTITY_CATEGORY, HIDE_FROM_DISCOVERY);
    site.publish(&[&named, &hidden, &Sample::sp("c.example.org")]);
    site
}

fn json_at(site: &Site, path: &str) -> Answer {
    site.request("GET", &format!("/mdq/all/entities{path}"), &[("Accept", "application/json")])
}

fn transformed(id: &str) -> String {
    format!("%7Bsha1%7D{}", hex::encode(EntityId::new(id).sha1()))
}

#[test]
fn mdq_gives_json_only_to_those_who_ask_for_it() {
    let site = federation();
    assert_eq!(each(&site.get("/feeds/all.json").json(), "entityID"), [IDP], "a hidden IdP is not in the DiscoFeed");
    for path in ["", "/", ".json"] {
        let all = json_at(&site, path).done();
        assert_eq!(each(&all, "entityID"), [IDP, HIDDEN, SP]);
        assert_eq!([&all[0]["hidden"], &all[1]["hidden"], &all[2]["type"]], ["false", "true", "sp"]);
    }
    for path in [transformed(SP), transformed(SP) + ".json", encoded(SP)] {
        assert_eq!(json_at(&site, &format!("/{path}")).done()["entity_id"], SP);
    }
    let one = format!("/mdq/all/entities/{}", transformed(IDP));
    for (path, accept, kind) in [
        (one.clone(), "*/*", "application/samlmetadata+xml"),
        (one.clone(), "application/json, */*;q=0.1", "application/samlmetadata+xml"),
        (one.clone(), "application/json", "application/json"),
        (one + ".json", "*/*", "application/json"),
        ("/mdq/all/entities/?q=a".to_owned(), "*/*", "application/json"),
    ] {
        let answer = site.request("GET", &path, &[("Accept", accept)]);
        assert!(answer.header("content-type").starts_with(kind), "{path} {accept}");
        assert!(answer.header("vary").starts_with("Accept,") && answer.header("access-control-allow-origin") == "*");
    }
    let as_xml = site.get("/mdq/all/entities");
    let headers = [("Accept", "application/json"), ("If-None-Match", as_xml.header("etag"))];
    assert_eq!(site.request("GET", "/mdq/all/entities", &headers).status, 200, "each form has a tag of its own");

    site.run(&["withdraw", IDP, "--reason", "Gone"]).exits(0);
    site.publish(&[]);
    assert_eq!(json_at(&site, &format!("/{}", transformed(IDP))).status, 404);
    assert_eq!(json_at(&site, "/?q=montreal").done(), serde_json::json!([]));
}

#[test]
fn a_search_finds_idps_by_name_and_scope_whatever_the_case_and_accents() {
    let site = federation();
    for (words, found) in [
        ("MONTREAL", &[IDP][..]),
        ("montr%C3%A9al+univ", &[IDP]),
        ("montreal+toronto", &[]),
        ("b.example.org", &[HIDDEN]),
        ("c.example.org", &[]),
        ("%22%5C.*", &[]),
    ] {
        assert_eq!(each(&json_at(&site, &format!("/?q={words}")).done(), "entityID"), found, "{words}");
    }
    assert_eq!(json_at(&site, &format!("?q={}", "a".repeat(501))).status, 400);
}

#[test]
fn the_thiss_client_finds_an_idp_through_us_from_another_origin() {
    let site = federation();
    let library = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("test-tools/thiss-ds/dist");
    let base = format!("{}/mdq/all/entities/", site.url);
    let found = script("thiss.py").arg(library.join("thiss-ds.js")).args([&base, "montreal", SP]).run().exits(0).out;
    assert_eq!(found, format!("found {IDP}\nlooked up Université de Montréal\nfor the sp {SP}\n"));
}

/// Brings one of pyFF's entries to what it means: without the name of its file, and without space round its texts.
fn tidied(mut entry: Value) -> Value {
    entry.as_object_mut().unwrap().remove("md_source");
    for field in ["title_langs", "descr_langs"] {
        for text in entry[field].as_object_mut().unwrap().values_mut() {
            *text = text.as_str().unwrap().trim().into();
        }
    }
    entry
}

#[test]
fn our_discojson_agrees_with_pyffs_on_real_entities() {
    let Some(corpus) = corpus() else { return };
    let mut site = Site::quick();
    site.command(&["import", "--skip-invalid"]).arg(corpus.join("entities")).run().exits(0);
    for feed in ["idps", "sps", "saml2int", "cats"] {
        site.run(&["feed", "remove", feed]).exits(0);
    }
    site.start(&[]);
    let feed = eventually("it is signed", || Some(site.get("/feeds/all.xml")).filter(|feed| feed.status == 200)).text();
    // pyFF would fetch the addresses in these two elements.
    assert!(!feed.contains("MetadataSource") && !feed.contains("MetadataList"));
    site.folder.write("all.xml", feed);
    site.folder.write("disco.fd", PIPELINE);
    installed("pyff").current_dir(site.folder.path()).arg("disco.fd").run().exits(0);

    let mut theirs: Vec<Value> = serde_json::from_str(&site.folder.read("pyff.json")).unwrap();
    theirs.retain(|entry| entry.get("type").is_some());
    theirs.sort_by_key(|entry| entry["entityID"].as_str().unwrap().to_owned());
    let ours: Vec<Value> = serde_json::from_slice(&json_at(&site, "").body).unwrap();
    assert!(ours.len() > 2000 && ours.len() == theirs.len());
    for (ours, mut theirs) in ours.into_iter().zip(theirs.into_iter().map(tidied)) {
        if let Some(position) = theirs.get_mut("geo") {
            // pyFF loses the latitude's first character, and takes the URI's parameters for part of the longitude.
            let text = |position: &Value, name: &str| position[name].as_str().unwrap().trim().to_owned();
            assert!(text(&ours["geo"], "lat").ends_with(&text(position, "lat")), "{ours} {position}");
            assert!(text(position, "long").starts_with(&text(&ours["geo"], "long")), "{ours} {position}");
            *position = ours["geo"].clone();
        }
        assert_eq!(ours, theirs);
    }
}
