//! Prints a judged exchange for people: the messages first, and then the results.

use metaseal_lab::Verdict;
use metaseal_lab::trace::{ShownMessage, Trace, TraceResult};

pub fn lines(trace: &Trace, policy: &str, verbose: bool) -> Vec<String> {
    let mut lines = Vec::new();
    for message in &trace.messages {
        lines.extend(describe(message));
        lines.extend(message.xml.lines().filter(|_| verbose).map(|line| format!("    {}", line.replace('\t', " "))));
        lines.push(String::new());
    }
    lines.extend(trace.notes.iter().map(|note| format!("note: {note}")));
    lines.extend(trace.results.iter().filter(|result| verbose || result.verdict <= Verdict::Pass).flat_map(explain));

    let count = |verdict: Verdict| trace.results.iter().filter(|result| result.verdict == verdict).count();
    lines.push(format!(
        "{policy}: {} fail, {} warn, {} pass, {} not shown, {} not applicable",
        count(Verdict::Fail),
        count(Verdict::Warn),
        count(Verdict::Pass),
        count(Verdict::NotShown),
        count(Verdict::NotApplicable),
    ));
    lines
}

fn describe(message: &ShownMessage) -> Vec<String> {
    let binding = serde_json::json!(message.binding);
    let mut facts = vec![("binding", binding.as_str().unwrap_or_default().to_owned())];
    facts.extend(message.issuer.clone().map(|issuer| ("from", issuer)));
    facts.extend(message.destination.clone().map(|url| ("to", url)));
    facts.extend(message.issued_at.clone().map(|time| ("at", time)));
    facts.extend(message.status.iter().map(|code| ("status", code.clone())));
    for signature in &message.signatures {
        let state = if signature.is_verified { "verified" } else { "not verified" };
        facts.push(("signature", format!("on the {}, {state}, {}", signature.covers, signature.algorithm)));
    }
    facts.extend(message.is_encrypted.then(|| ("assertion", "encrypted".to_owned())));
    facts.extend(message.name_id.clone().map(|name| ("NameID", name)));
    facts.extend(
        message.attributes.iter().map(|one| ("attribute", format!("{} = {}", one.name, one.values.join(" | ")))),
    );
    let heading = format!("message {}: {:?}", message.number, message.kind);
    [heading].into_iter().chain(facts.into_iter().map(|(name, value)| format!("  {name:<10} {value}"))).collect()
}

fn explain(result: &TraceResult) -> Vec<String> {
    let TraceResult { verdict, requirement, check, message, fix, .. } = result;
    let mut lines = vec![format!("{verdict}[{requirement}]: {message}")];
    if result.entity_id.is_some() || verdict.is_fault() {
        let sender = result.entity_id.as_deref().unwrap_or("an unknown sender");
        let place = result.shown_by.map(|number| format!(", message {number}")).unwrap_or_default();
        lines.push(format!("  --> {sender}{place}, check {check}"));
    }
    if verdict.is_fault() {
        lines.push(format!("  fix: {fix}"));
    }
    lines
}
