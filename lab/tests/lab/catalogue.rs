//! The list of checks, and the pages and examples that must keep up with it.

use std::collections::HashSet;

use metaseal_lab::{Class, Profile, Verdict, all_checks, reference};

use crate::{has_french, idp_tests, messages, probes, sp_tests};

fn page(name: &str) -> String {
    std::fs::read_to_string(format!("{}/../docs/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn each_check_has_its_own_name_and_its_french() {
    let mut names = HashSet::new();
    for check in all_checks() {
        assert!(names.insert(check.name) && metaseal_policies::rule(check.name).is_none(), "{}", check.name);
        has_french(check.holds_when);
        has_french(check.fix);
    }
}

#[test]
fn each_check_that_the_laboratory_decides_has_an_example_that_does_not_pass() {
    for check in all_checks().filter(|check| check.is_built() && matches!(check.class(), Class::Test | Class::Probe)) {
        let has_example = messages::has_examples(check.name)
            || idp_tests::FLAWS.iter().any(|(name, _)| *name == check.name)
            || sp_tests::is_tested_here(check)
            || probes::EXAMPLES.iter().any(|(name, _, verdict, _)| *name == check.name && *verdict == Verdict::Fail);
        assert!(has_example, "{}", check.name);
    }
}

#[test]
fn nothing_that_cats_2018_demands_is_left_unbuilt() {
    let unbuilt = all_checks().filter(|check| !check.is_built());
    assert!(
        unbuilt
            .into_iter()
            .all(|check| check.requirement(Profile::Cats2018).or(check.requirement(Profile::Kantara2018)).is_none())
    );
}

#[test]
fn the_reference_is_current() {
    assert!(page("checks.md") == reference(), "run: cargo run -- rules --laboratory > docs/checks.md");
}

#[test]
fn the_conformance_page_names_each_check_in_the_row_of_its_requirement() {
    let page = page("conformance.md");
    assert!(!page.to_lowercase().contains("| not visible"));
    for profile in Profile::ALL {
        let heading = format!("`{}`", profile.policy_name());
        let section = page.split("\n## ").find(|section| section.lines().next().unwrap().contains(&heading)).unwrap();
        for (check, requirement) in all_checks().filter_map(|check| Some((check.name, check.requirement(profile)?))) {
            let is_its_row =
                |row: &str| row.starts_with(&format!("| {requirement} |")) && row.contains(&format!("`{check}`"));
            assert!(section.lines().any(is_its_row), "{heading}: no row for {requirement} names `{check}`");
        }
    }
}
