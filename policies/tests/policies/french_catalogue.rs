//! The files of the French catalogue must keep up with the sources.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The folders whose messages the catalogue may hold.
const SOURCES: [&str; 8] = [
    "policies/src",
    "policies/builtin",
    "lab/src",
    "saml/src",
    "registry/src",
    "worker/src",
    "server/src",
    "web-ui/src",
];

fn files_in(folder: &str, extensions: &[&str]) -> Vec<String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder);
    let paths = walkdir::WalkDir::new(folder).into_iter().map(|entry| entry.unwrap().into_path());
    paths
        .filter(|path| path.extension().is_some_and(|found| extensions.iter().any(|wanted| found == *wanted)))
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect()
}

fn entries() -> Vec<(String, String)> {
    let files = files_in("policies/translations", &["toml"]);
    files.iter().flat_map(|text| toml::from_str::<BTreeMap<String, String>>(text).unwrap()).collect()
}

/// Drops the characters in which a message differs from its source, through line wrapping, escaping and quoting.
fn squeezed(text: &str) -> String {
    text.chars().filter(|c| !c.is_whitespace() && !"\\`_".contains(*c)).collect()
}

fn reversed(text: &str) -> String {
    text.chars().rev().collect()
}

/// The runs of text between the quotation marks and braces of the sources. Messages are put together from these.
struct Fragments {
    forwards: BTreeSet<String>,
    backwards: BTreeSet<String>,
}

impl Fragments {
    fn read() -> Self {
        let mut forwards = BTreeSet::new();
        for file in SOURCES.iter().flat_map(|folder| files_in(folder, &["rs", "toml"])) {
            let without_tests = file.split("#[cfg(test)]\nmod tests").next().unwrap();
            let code: String = without_tests.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
            forwards.extend(code.split(['"', '{', '}']).map(squeezed));
        }
        let backwards = forwards.iter().map(|fragment| reversed(fragment)).collect();
        Self { forwards, backwards }
    }

    /// Returns whether each fixed part of an English pattern can still be put together from the sources.
    fn have(&self, pattern: &str) -> bool {
        let parts: Vec<&str> = pattern.split(['{', '}']).step_by(2).collect();
        parts.iter().enumerate().all(|(index, part)| {
            let runs: Vec<String> = part.split('"').map(squeezed).collect();
            runs.iter().enumerate().all(|(position, run)| {
                let follows_placeholder = index > 0 && position == 0;
                let precedes_placeholder = index + 1 < parts.len() && position + 1 == runs.len();
                self.make_up(run, follows_placeholder, precedes_placeholder)
            })
        })
    }

    /// Returns whether a run is a row of whole fragments. Next to a placeholder, a part of a fragment is enough.
    fn make_up(&self, run: &str, follows_placeholder: bool, precedes_placeholder: bool) -> bool {
        let mut reached = vec![0];
        for end in (1..=run.len()).filter(|end| run.is_char_boundary(*end)) {
            let ends_a_fragment = reached.iter().any(|start| self.forwards.contains(&run[*start..end]));
            if ends_a_fragment || follows_placeholder && any_starts_with(&self.backwards, &reversed(&run[..end])) {
                reached.push(end);
            }
        }
        reached.contains(&run.len())
            || precedes_placeholder && reached.iter().any(|start| any_starts_with(&self.forwards, &run[*start..]))
            || follows_placeholder && precedes_placeholder && self.forwards.iter().any(|whole| whole.contains(run))
    }
}

fn any_starts_with(texts: &BTreeSet<String>, start: &str) -> bool {
    texts.range(start.to_owned()..).next().is_some_and(|text| text.starts_with(start))
}

#[test]
fn the_english_of_every_entry_still_stands_in_the_sources() {
    let fragments = Fragments::read();
    let stale: Vec<_> = entries().into_iter().map(|(english, _)| english).filter(|one| !fragments.have(one)).collect();
    assert!(stale.is_empty(), "change or remove these entries: {stale:#?}");

    assert!(!fragments.have("the scope `{scope}` is not a proper domain"));
    assert!(!fragments.have("the federation has revoked this"));
}

#[test]
fn no_two_files_have_the_same_entry() {
    let mut seen = BTreeSet::new();
    for (english, _) in entries() {
        assert!(seen.insert(english.clone()), "{english}");
    }
}

#[test]
fn the_french_has_french_typography_and_the_same_quoted_names() {
    let quoted = |text: &str| -> BTreeSet<String> {
        let names = text.split('`').skip(1).step_by(2);
        names.filter(|name| !name.contains('{') && *name != "not a URI").map(str::to_owned).collect()
    };
    for (english, french) in entries() {
        assert!(!["'", " :", " ;"].iter().any(|wrong| french.contains(wrong)), "{french}");
        assert_eq!(quoted(&english), quoted(&french), "{french}");
    }
}
