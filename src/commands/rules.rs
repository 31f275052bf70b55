//! Runs `metaseal rules`.

use std::io::{self, Write};

use metaseal_policies::{Policy, RULES, explain, reference};

use crate::cli::Rules;
use crate::{Verdict, report};

pub fn run(rules: &Rules) -> anyhow::Result<Verdict> {
    let chosen = rules.policy.as_deref().map(Policy::load).transpose()?;
    let policies = chosen.clone().map_or_else(Policy::all_built_in, |policy| vec![policy]);
    let explanation =
        rules.name.as_ref().map(|name| explain(name, &policies)).transpose().map_err(anyhow::Error::msg)?;
    report::result(|out| match (explanation, chosen) {
        _ if rules.markdown => out.write_all(reference().as_bytes()),
        _ if rules.laboratory => out.write_all(metaseal_lab::reference().as_bytes()),
        (Some(text), _) => out.write_all(text.trim_start_matches("## ").as_bytes()),
        (None, Some(policy)) => of_policy(out, &policy),
        (None, None) => catalogue(out, &policies),
    })?;
    Ok(Verdict::Passed)
}

fn catalogue(out: &mut dyn Write, policies: &[Policy]) -> io::Result<()> {
    writeln!(out, "{:<29} holds when", "rule")?;
    RULES.iter().try_for_each(|rule| writeln!(out, "{:<29} {}", rule.name, rule.holds_when))?;
    writeln!(out, "\npolicy")?;
    policies.iter().try_for_each(|policy| writeln!(out, "{:<29} {}", policy.name, policy.title))?;
    writeln!(out, "\n`metaseal rules NAME` explains a rule; `metaseal rules --policy NAME` lists a policy's.")
}

fn of_policy(out: &mut dyn Write, policy: &Policy) -> io::Result<()> {
    writeln!(out, "{}: {}\n", policy.name, policy.title)?;
    for setting in policy.settings() {
        let grace =
            setting.grace_until.map(|end| format!("; a warning until {}", end.date_naive())).unwrap_or_default();
        writeln!(
            out,
            "{:<29} {:<8} {} [{}{grace}]",
            setting.name,
            setting.severity,
            setting.holds_when(),
            setting.citation
        )?;
    }
    Ok(())
}
