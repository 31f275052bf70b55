//! Describes the rules in words: one rule for the terminal, or all of them as the reference page.

use std::fmt::Write;

use crate::policy_file::suggestion;
use crate::{Base, Policy, RULES, Rule, Setting, Slot, rule};

/// Describes a rule in Markdown: its parameters, its examples and its severity in each of `policies`.
pub fn explain(name: &str, policies: &[Policy]) -> Result<String, String> {
    let from_policy = policies.iter().find_map(|policy| policy.setting(name));
    // An operator's own rule may have the name of a built-in one.
    let built_in = rule(name).filter(|_| from_policy.is_none_or(Setting::is_built_in));
    let Some(holds_when) = built_in.map(|rule| rule.holds_when.to_owned()).or(from_policy.map(Setting::holds_when))
    else {
        let hint = suggestion(name, RULES.iter().map(|rule| rule.name));
        return Err(format!("there is no rule `{name}`{hint}; `metaseal rules` lists them"));
    };
    let mut text = format!("## {name}\n\nHolds when {holds_when}.\n\n");
    for (policy, setting) in policies.iter().filter_map(|policy| Some((policy, policy.setting(name)?))) {
        _ = write!(text, "- `{}`: {}, {}", policy.name, setting.severity, setting.citation);
        for param in built_in.filter(|_| setting.is_built_in()).map_or(&[][..], |rule| rule.params) {
            let value = &setting.params[param.name];
            if param.default.parse().ok().as_ref() != Some(value) {
                _ = write!(text, "; `{} = {value}`", param.name);
            }
        }
        text.push('\n');
    }
    if let Some(rule) = built_in {
        describe(rule, &mut text);
    }
    Ok(text)
}

fn describe(rule: &Rule, text: &mut String) {
    if !rule.params.is_empty() {
        text.push_str("\nParameters:\n\n");
    }
    for param in rule.params {
        _ = writeln!(text, "- `{} = {}`: {}", param.name, param.default, param.about);
    }
    let role = if rule.example.base == Base::Idp { "an IdP" } else { "an SP" };
    let left_out = match rule.example.slot {
        Slot::Element(name) | Slot::Attribute(name) => format!("<!-- no {name} -->"),
        Slot::Before(_) => "<!-- left out -->".to_owned(),
    };
    for (verdict, xml) in [("Passes", rule.example.passes), ("Fails", rule.example.fails)] {
        let lines: String =
            if xml.is_empty() { &left_out } else { xml }.lines().map(|line| format!("    {line}\n")).collect();
        _ = write!(text, "\n{verdict}, in {role}:\n\n{lines}");
    }
}

/// Returns the text of `docs/rules.md`.
pub fn reference() -> String {
    let policies = Policy::all_built_in();
    let mut text = String::from(
        "# Rules\n\n\
         `metaseal rules --markdown` writes this page; `metaseal rules NAME` shows one rule.\n\
         [Policies](policies.md) says how to change them and add your own.\n\n\
         E is an error, W a warning, N a notice. Only errors block. \"IdP\" and \"SP\" mean an\n\
         `IDPSSODescriptor` or `SPSSODescriptor` that lists the SAML 2.0 protocol. A key without `use` serves\n\
         both uses. In the examples, words in braces stand for a value too long to print.\n\n| Rule |",
    );
    policies.iter().for_each(|policy| _ = write!(text, " {} |", policy.name));
    _ = writeln!(text, "\n|---|{}", "---|".repeat(policies.len()));
    for rule in RULES.iter() {
        _ = write!(text, "| [`{0}`](#{0}) |", rule.name);
        for setting in policies.iter().map(|policy| policy.setting(rule.name)) {
            let letter = setting.map(|setting| setting.severity.to_string()[..1].to_uppercase());
            _ = write!(text, " {} |", letter.unwrap_or_default());
        }
        text.push('\n');
    }
    for rule in RULES.iter() {
        _ = write!(text, "\n{}", explain(rule.name, &policies).unwrap_or_default());
    }
    text
}
