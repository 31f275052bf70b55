//! Runs `metaseal check`.

use anyhow::ensure;
use metaseal_policies::{Checker, Policy};

use crate::cli::Check;
use crate::{Verdict, inputs, report};

pub fn run(check: &Check) -> anyhow::Result<Verdict> {
    let mut policies: Vec<Policy> = Vec::new();
    for policy in check.policies.iter().map(|name| check.registrar.load_policy(name)) {
        let policy = policy?;
        match policies.iter().find(|known| known.name == policy.name) {
            Some(known) => ensure!(
                known.definition() == policy.definition(),
                "two of the policies are called `{}`; give one another `name`",
                policy.name
            ),
            None => policies.push(policy),
        }
    }
    for policy in policies.iter().filter(|policy| !policy.laboratory_demands().require.is_empty()) {
        metaseal_lab::report::check_demands(policy).map_err(anyhow::Error::msg)?;
        report::note(format_args!(
            "note: the policy `{}` also demands results of the laboratory, which only a registry has",
            policy.name
        ));
    }
    let inputs = inputs::open(&check.paths, check.judging.limits(), None)?;
    let judged = Checker { policies: &policies, context: &check.judging.context() }.check_all(inputs, |_, _| Some(()));
    report::result(|out| report::findings(out, check.format, check.verbose, &policies, &judged))?;
    Ok(if judged.iter().all(|entity| entity.passed.is_some()) { Verdict::Passed } else { Verdict::Failed })
}
