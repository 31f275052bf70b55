//! Real metadata, from the folder that `METASEAL_CORPUS` names.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use metaseal_policies::{BUILT_IN, Checker, Context};
use metaseal_saml::{Limits, Splitter, time};

use crate::policy;

/// A change in these numbers is a change in behaviour: read the new findings, then copy them in.
const PINNED: &str = include_str!("corpus-counts.txt");

#[test]
fn the_counts_by_rule_over_the_corpus_are_pinned() {
    let Some(corpus) = std::env::var_os("METASEAL_CORPUS") else {
        return writeln!(std::io::stderr(), "skipped: METASEAL_CORPUS is not set").unwrap();
    };
    let files = walkdir::WalkDir::new(Path::new(&corpus))
        .sort_by_file_name()
        .into_iter()
        .map(|entry| entry.unwrap().into_path());
    let inputs = files.filter(|path| path.extension().is_some_and(|extension| extension == "xml")).flat_map(|path| {
        Splitter::new(std::fs::File::open(&path).unwrap(), Limits::default())
            .map(move |piece| (path.to_string_lossy().into(), piece))
    });
    let policies = BUILT_IN.map(|(name, _)| policy(name));
    let context = Context::at(time::parse("2020-06-01T00:00:00Z").unwrap());
    let judged = Checker { policies: &policies, context: &context }.check_all(inputs, |_, _| Some(()));

    let mut counts: BTreeMap<&str, [usize; BUILT_IN.len()]> = BTreeMap::new();
    for finding in judged.iter().flat_map(|one| &one.findings) {
        counts.entry(&finding.rule).or_default()
            [policies.iter().position(|policy| policy.name == finding.policy).unwrap()] += 1;
    }
    let mut table = format!(
        "{:<26}{}\n",
        format!("{} entities", judged.len()),
        BUILT_IN.map(|(name, _)| format!("{name:>14}")).concat()
    );
    for (rule, counts) in counts {
        table += &format!("{rule:<26}{}\n", counts.map(|count| format!("{count:>14}")).concat());
    }
    assert!(table == PINNED, "the counts are now:\n{table}");
}
