//! Says what the laboratory has against an entity's place in a feed.

use metaseal_lab::report::Reporter;
use metaseal_lab::{Criteria, run};
use metaseal_policies::{Context, Finding, Policy, Severity};
use metaseal_saml::{Curated, Entity, quote, time};
use metaseal_schema::placements::EntityContext;

use super::record_of;

/// The name under which these findings are shown, and can be waived.
pub const RULE: &str = "laboratory";

/// Returns a finding for each result that a policy demands and that an entity lacks. A test peer always gets an error.
pub fn findings(
    policy: &Policy,
    curated: &Curated,
    entity: &Entity<'_>,
    entity_context: &EntityContext,
    context: &Context,
) -> Vec<Finding> {
    let error = |citation: &str, message: String, fix: &str| Finding {
        rule: RULE.into(),
        severity: Severity::Error,
        policy: policy.name.clone(),
        citation: citation.into(),
        place: curated.place(entity.element, Some("entityID")),
        message,
        fix: fix.to_owned(),
        error_from: None,
    };
    if run::is_peer(entity.id) {
        let message = "it is a test peer of the laboratory, and no feed may have one".to_owned();
        return vec![error("metaseal registry", message, "Give your software the run's own feed instead.")];
    }
    let demands = policy.laboratory_demands();
    if demands.require.is_empty() {
        return Vec::new();
    }
    let waivers = context.waivers.get(entity.id).into_iter().flatten().filter(|(rule, _)| rule == RULE);
    let excused_until = waivers.map(|(_, end)| *end).chain(demands.grace_until).max().filter(|end| *end > context.at);

    let record = record_of(entity_context);
    let criteria = Vec::from_iter(Criteria::of(policy));
    let unmet =
        Reporter::new(entity, &record, &criteria).unmet_demands(policy).into_iter().map(|(requirement, part)| {
            let check = quote(&part.check);
            let why = part.message;
            let message = format!("the laboratory's check {check} has not passed: {why}");
            let finding =
                error(requirement, message, "Show it in the laboratory. The entity's conformance report says how.");
            match excused_until {
                None => finding,
                Some(end) => Finding {
                    severity: Severity::Warning,
                    message: format!("{} (an error from {})", finding.message, time::show(end)),
                    error_from: Some(end),
                    ..finding
                },
            }
        });
    unmet.collect()
}
