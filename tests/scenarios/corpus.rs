//! Real metadata, from the folder that `METASEAL_CORPUS` names.

use std::collections::HashSet;
use std::io::Write;
use std::path::PathBuf;

use chrono::TimeDelta;
use metaseal_saml::{Certificate, Verifier, time};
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
    let site = Site::quick().started();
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

#[test]
fn the_streaming_verifier_and_xmlsec1_agree_on_real_documents_as_they_are_and_altered() {
    let Some(signed) = corpus().map(|corpus| corpus.join("signed")) else { return };
    let files = std::fs::read_dir(signed).unwrap().map(|entry| entry.unwrap().path());
    let mut streamed = [0, 0];
    for file in files.filter(|file| file.extension().is_some_and(|extension| extension == "xml")) {
        let good = std::fs::read_to_string(&file).unwrap();
        let certificate = std::fs::read_to_string(file.with_extension("pem")).unwrap();
        let pinned = [Certificate::read_all(certificate.as_bytes()).remove(0).der];
        let verifier =
            Verifier { allow_sha1: true, ..Verifier::of_own(&pinned, time::parse("2000-01-01T00:00:00Z").unwrap()) };
        let ends: Vec<usize> = good.match_indices("</").map(|(at, _)| at).collect();
        let places = [2, ends.len() / 3, ends.len() / 2, ends.len() - 1].map(|index| ends[index]);
        let alterations = places.into_iter().flat_map(|at| [" ", "<!-- new -->"].map(|new| (at, new)));
        for (at, new) in [(0, "")].into_iter().chain(alterations) {
            let document = [&good[..at], new, &good[at..]].concat();
            let expected = xmlsec1_accepts(&document, &certificate);
            assert_eq!(verifier.verify(document.as_bytes()).is_ok(), expected, "{file:?} with {new:?} at {at}");
            // Each entity is a section of its own here.
            if let Some(verdict) = verifier.verify_streamed(document.as_bytes(), 1).transpose() {
                assert_eq!(verdict.is_ok(), expected, "{file:?} with {new:?} at {at}");
                streamed[usize::from(expected)] += 1;
            } else {
                assert!(!good.contains("EntitiesDescriptor"), "{file:?} is not streamed");
            }
        }
    }
    assert!(streamed.iter().all(|count| *count > 0), "{streamed:?}");
}
