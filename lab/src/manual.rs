//! Writes the reference page of the checks.

use std::fmt::Write;

use crate::{Check, Class, Party, Profile, all_checks};

const INTRODUCTION: &str = "# Checks of the laboratory

`metaseal rules --laboratory` writes this page. [The laboratory](laboratory.md) says how to use the checks.

Each check names its requirement under each built-in policy. Missing a MUST fails. Missing a requirement that is marked SHOULD only warns.
";

/// Returns the text of `docs/checks.md`.
pub fn reference() -> String {
    type Section = (&'static str, fn(&Check) -> bool);
    let sections: [Section; 7] = [
        ("In a capture", |check| check.class() == Class::Capture),
        ("In a test", |check| check.class() == Class::Test && check.is_built()),
        ("By a probe", |check| check.class() == Class::Probe && check.is_built()),
        ("By attestation", |check| check.class() == Class::Attestation),
        ("Permissions", |check| check.class() == Class::Permission),
        ("Tests that are not built", |check| check.class() == Class::Test && !check.is_built()),
        ("Probes that are not built", |check| check.class() == Class::Probe && !check.is_built()),
    ];
    let mut page = INTRODUCTION.to_owned();
    for (heading, is_listed) in sections {
        _ = write!(page, "\n## {heading}\n\n| Check | Of | Holds when | Requirement |\n|---|---|---|---|\n");
        for check in all_checks().filter(|check| is_listed(check)) {
            let party = match check.party {
                Party::Sp => "SP",
                Party::Idp => "IdP",
                Party::Both => "both",
                Party::Proxy => "proxy",
            };
            _ = writeln!(page, "| `{}` | {party} | {} | {} |", check.name, check.holds_when, citations(check));
        }
    }
    page
}

fn citations(check: &Check) -> String {
    let cited = check.citations.iter().map(|citation| {
        let policies: Vec<&str> = citation.profiles.iter().copied().map(Profile::policy_name).collect();
        let level = if citation.is_must { "" } else { ", SHOULD" };
        format!("{}{level} ({})", citation.requirement, policies.join(", "))
    });
    cited.collect::<Vec<_>>().join("; ")
}
