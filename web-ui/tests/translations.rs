//! Every sentence that a page, a mail or a refusal can say has its French, and none is left over.
#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

fn catalogue(krate: &str) -> BTreeMap<String, String> {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(krate).join("translations/fr.toml");
    toml::from_str(&std::fs::read_to_string(file).unwrap()).unwrap()
}

/// The first string after each call that translates.
fn sentences(folders: &[&str]) -> BTreeSet<String> {
    let files = folders
        .iter()
        .flat_map(|folder| walkdir::WalkDir::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder)));
    let mut found = BTreeSet::new();
    for file in files.map(Result::unwrap).filter(|file| file.file_type().is_file()) {
        let text = std::fs::read_to_string(file.path()).unwrap();
        let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        for (call, before) in [("text!(", ""), ("t(", ""), ("done!(", ".await,")] {
            let calls = code
                .match_indices(call)
                .filter(|(at, _)| !code[..*at].ends_with(|c: char| c.is_alphanumeric() || c == '_'));
            let rests = calls
                .filter_map(|(at, _)| code[at + call.len()..].split_once(before)?.1.trim_start().strip_prefix('"'));
            found.extend(rests.map(|rest| rest.split('"').next().unwrap().to_owned()));
        }
    }
    found
}

#[test]
fn every_sentence_has_its_french_and_no_other_is_kept() {
    let of_registry = catalogue("registry");
    let of_pages = catalogue("web-ui");
    let said = sentences(&["registry/src", "worker/src", "server/src"]);
    let shown = sentences(&["web-ui/src", "web-ui/templates"]);
    let mut faults = Vec::new();
    faults.extend(said.iter().filter(|sentence| !of_registry.contains_key(*sentence)));
    faults.extend(
        shown.iter().filter(|sentence| !of_pages.contains_key(*sentence) && !of_registry.contains_key(*sentence)),
    );
    assert!(faults.is_empty(), "without French: {faults:#?}");
    faults.extend(of_registry.keys().filter(|sentence| !said.contains(*sentence)));
    faults.extend(of_pages.keys().filter(|sentence| !shown.contains(*sentence)));
    assert!(faults.is_empty(), "no longer said: {faults:#?}");
}

#[test]
fn the_french_has_the_same_values() {
    let names = |text: &str| {
        text.split('{').skip(1).map(|rest| rest.split('}').next().unwrap().to_owned()).collect::<BTreeSet<_>>()
    };
    for (english, french) in catalogue("registry").iter().chain(&catalogue("web-ui")) {
        assert_eq!(names(english), names(french), "{english}");
    }
}
