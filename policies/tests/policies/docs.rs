//! The pages that must keep up with the rules.

use metaseal_policies::{BUILT_IN_POLICIES, Policy, reference, rule};

use crate::policy;

fn page(name: &str) -> String {
    std::fs::read_to_string(format!("{}/../docs/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn the_rule_reference_is_current() {
    assert!(page("rules.md") == reference(), "run: cargo run -- rules --markdown > docs/rules.md");
}

#[test]
fn every_citation_has_a_row_that_names_its_rule() {
    let page = page("conformance.md");
    let rows_of = |policy: &str| {
        let section = page
            .split("\n## ")
            .find(|section| section.lines().next().unwrap().contains(&format!("`{policy}`")))
            .unwrap();
        section.lines().filter(|line| line.starts_with("| ")).collect::<Vec<_>>()
    };
    for (name, _) in BUILT_IN_POLICIES {
        let rows = [rows_of(name), rows_of("base")].concat();
        for setting in policy(name).settings() {
            for citation in setting.citation.split(", ") {
                let is_its_row = |row: &&str| {
                    row.starts_with(&format!("| {citation} |")) && row.contains(&format!("`{}`", setting.name))
                };
                assert!(rows.iter().any(is_its_row), "{name}: no row for {citation} names `{}`", setting.name);
            }
        }
    }
    for row in page.lines().filter_map(|row| row.split_once("Rule ")) {
        let first = row.1.split('`').nth(1).unwrap();
        assert!(rule(first).is_some(), "there is no rule `{first}`");
    }
}

#[test]
fn the_example_in_the_manual_is_a_policy() {
    let page = page("policies.md");
    let examples = page.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let policies: Vec<Policy> = examples.map(|example| Policy::from_definition(example).unwrap()).collect();
    assert!(policies[0].setting("organisation-name").is_some());
}
