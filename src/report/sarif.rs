//! SARIF 2.1.0, which code hosts show beside the offending line.

use std::collections::BTreeMap;

use metaseal_policies::{Finding, Judged, Policy, Severity};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

const ESCAPED_IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

pub fn log<T>(policies: &[Policy], judged: &[Judged<T>]) -> Value {
    let rules: BTreeMap<&str, String> =
        policies.iter().flat_map(Policy::settings).map(|setting| (&*setting.name, setting.holds_when())).collect();
    let rules = rules
        .into_iter()
        .map(|(id, holds)| json!({"id": id, "shortDescription": {"text": format!("Holds when {holds}.")}}));
    let results = judged.iter().flat_map(|one| one.findings.iter().map(move |finding| result(one, finding)));
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {"name": "metaseal", "version": env!("CARGO_PKG_VERSION"), "rules": rules.collect::<Vec<_>>()}},
            "results": results.collect::<Vec<_>>(),
        }],
    })
}

fn result<T>(one: &Judged<T>, finding: &Finding) -> Value {
    let path = utf8_percent_encode(&one.file, ESCAPED_IN_PATH);
    let uri = if one.file.starts_with('/') { format!("file://{path}") } else { path.to_string() };
    // Viewers turn `[text](url)` into a link, and the message quotes the member's text.
    let text = format!("{}. {}", finding.message, finding.fix).replace('[', "\\[").replace(']', "\\]");
    json!({
        "ruleId": finding.rule,
        "level": if finding.severity == Severity::Notice { "note".to_owned() } else { finding.severity.to_string() },
        "message": {"text": text},
        "locations": [{"physicalLocation": {"artifactLocation": {"uri": uri}, "region": {"startLine": finding.place.line}}}],
        "properties": {"entityID": one.entity_id, "policy": finding.policy, "citation": finding.citation},
    })
}
