//! Writes findings as SARIF 2.1.0, which code hosts show beside the offending line.

use std::collections::BTreeMap;

use metaseal_policies::{Finding, Judged, Policy, Severity};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

const ESCAPED_IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

/// A SARIF log. Its results are built one at a time as they are written, to save memory.
#[derive(Serialize)]
#[serde(bound = "")]
pub struct Log<'j, T> {
    #[serde(rename = "$schema")]
    schema: &'static str,
    runs: [Run<'j, T>; 1],
    version: &'static str,
}

#[derive(Serialize)]
#[serde(bound = "")]
struct Run<'j, T> {
    #[serde(serialize_with = "results")]
    results: &'j [Judged<T>],
    tool: Value,
}

pub fn log<'j, T>(policies: &[Policy], judged: &'j [Judged<T>]) -> Log<'j, T> {
    let rules: BTreeMap<&str, String> =
        policies.iter().flat_map(Policy::settings).map(|setting| (&*setting.name, setting.holds_when())).collect();
    let rules = rules
        .into_iter()
        .map(|(id, holds)| json!({"id": id, "shortDescription": {"text": format!("Holds when {holds}.")}}));
    let driver = json!({"name": "metaseal", "version": env!("CARGO_PKG_VERSION"), "rules": rules.collect::<Vec<_>>()});
    Log {
        schema: "https://json.schemastore.org/sarif-2.1.0.json",
        runs: [Run { results: judged, tool: json!({"driver": driver}) }],
        version: "2.1.0",
    }
}

fn results<T, S: Serializer>(judged: &[Judged<T>], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(
        judged.iter().flat_map(|entity| entity.findings.iter().map(move |finding| result(entity, finding))),
    )
}

fn result<T>(entity: &Judged<T>, finding: &Finding) -> Value {
    let path = utf8_percent_encode(&entity.file, ESCAPED_IN_PATH);
    let uri = if entity.file.starts_with('/') { format!("file://{path}") } else { path.to_string() };
    // Viewers turn `[text](url)` into a link, and the message quotes the member's text.
    let text = format!("{}. {}", finding.message, finding.fix).replace('[', "\\[").replace(']', "\\]");
    json!({
        "ruleId": finding.rule,
        "level": if finding.severity == Severity::Notice { "note".to_owned() } else { finding.severity.to_string() },
        "message": {"text": text},
        "locations": [{
            "physicalLocation": {"artifactLocation": {"uri": uri}, "region": {"startLine": finding.place.line}},
        }],
        "properties": {"entityID": entity.entity_id, "policy": finding.policy, "citation": finding.citation},
    })
}
