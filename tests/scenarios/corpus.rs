//! Real metadata, from the folder that `METASEAL_CORPUS` names.

use std::collections::HashSet;
use std::io::Write;
use std::path::PathBuf;

use chrono::TimeDelta;
use metaseal_saml::time;
use serde_json::Value;

use crate::support::consumers::{Source, shibboleth_finds, xmlsec1_accepts};
use crate::support::{Run, Site, entity_ids, metaseal};

pub fn corpus() -> Option<PathBuf> {
    let corpus = std::env::var_os("METASEAL_CORPUS").map(PathBuf::from);
    if corpus.is_none() {
        std::io::stderr().write_all(b"skipped: METASEAL_CORPUS is not set\n").unwrap();
    }
    corpus
}

#[test]
fn real_entities_are_served_as_a_feed_that_consumers_accept() {
    let Some(corpus) = corpus() else { return };
    let site = Site::new().with("METASEAL_SIGNING_NEW_KEY", "ec-p256").started();
    let folders = ["entities", "vendors"].map(|name| corpus.join(name));
    let import = site.command(&["import", "--skip-invalid"]).args(&folders).run().exits(0);
    site.publish(&[]);
    let feed = site.get("/feeds/all.xml").ok();
    let certificate = site.get("/signing-cert.pem").ok();
    assert!(xmlsec1_accepts(&feed, &certificate));
    assert_eq!(shibboleth_finds(Source::Document(&feed), &certificate, entity_ids(&feed)[0]), Ok(()));

    let published: HashSet<String> = entity_ids(&feed).iter().map(|id| id.replace("&amp;", "&")).collect();
    let report: Value = serde_json::from_str(
        &metaseal().args(["check", "--policy", "base", "--format", "json"]).args(&folders).run().out,
    )
    .unwrap();
    let mut edugain = Vec::new();
    for entity in report["entities"].as_array().unwrap() {
        let file = entity["file"].as_str().unwrap();
        let is_in = entity["entity_id"].as_str().is_some_and(|id| published.contains(id));
        assert!(is_in || import.err.contains(&format!("left out: {file}:")), "{file} is neither served nor named");
        assert!(is_in || !["/adfs/", "/entra/"].iter().any(|vendor| file.contains(vendor)), "{file}");
        edugain.extend(file.contains("/edugain-2020/").then_some(is_in));
    }
    assert!(!edugain.is_empty() && edugain.iter().filter(|is_in| **is_in).count() * 100 >= edugain.len() * 99);
}

#[test]
fn verify_agrees_with_xmlsec1_on_real_signatures() {
    let Some(signed) = corpus().map(|corpus| corpus.join("signed")) else { return };
    let expected = std::fs::read_to_string(signed.join("EXPECTED.tsv")).unwrap();
    assert!(expected.lines().count() > 1);
    for row in expected.lines().skip(1) {
        let [file, signature, method, digest, valid_until, entities] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let at = time::parse(valid_until).map_or("2020-01-01".to_owned(), |end| time::show(end - TimeDelta::days(1)));
        let verify = |flags: &[&str]| {
            metaseal()
                .current_dir(&signed)
                .args(["verify", file, "--at", &at, "--cert", &file.replace(".xml", ".pem")])
                .args(flags)
                .run()
        };
        let lenient = verify(&["--allow-sha1", "--max-validity", "none"]);
        if signature == "altered" {
            lenient.exits(1).says("altered");
            continue;
        }
        lenient.exits(0).says(&format!("verified: {entities} entit")).says(method);
        verify(&[]).exits(i32::from(valid_until == "-" || [method, digest].iter().any(|name| name.ends_with("sha1"))));
    }
}
