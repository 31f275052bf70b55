//! Finds the deadlines in an entity's own metadata, and the contacts to warn about them.

use std::collections::BTreeSet;

use metaseal_policies::{Context, Finding};
use metaseal_saml::Entity;
use metaseal_saml::entity::{KeyUse, RoleKind};
use metaseal_schema::alerts::{Cause, OwnDeadline};
use metaseal_schema::placements::EntityContext;

use crate::plumbing::fields;
use crate::plumbing::fields::is_storable;

/// The most contacts that are emailed, so that one entity cannot make the registry write to a crowd.
const MAX_CONTACTS: usize = 10;

/// Returns the deadlines of an entity's certificates, `validUntil`, waivers and grace periods. `postponed` holds the
/// findings that will become errors in a feed that the entity is in.
pub fn own_deadlines(
    entity: &Entity<'_>,
    postponed: &[Finding],
    entity_context: &EntityContext,
    context: &Context,
) -> BTreeSet<OwnDeadline> {
    let mut all = BTreeSet::new();
    for (role, usage) in entity.roles.iter().flat_map(|role| KeyUse::BOTH.map(|usage| (role, usage))) {
        let expired = || {
            role.certificates_for(usage)
                .filter(|(_, certificate)| certificate.not_after < context.at)
                .max_by_key(|(_, certificate)| certificate.not_after)
        };
        if let Some((_, last)) = role.last_certificate(usage, context.at).or_else(expired) {
            let is_idps = role.kind == RoleKind::Idp && usage == KeyUse::Signing;
            let cause = if is_idps { Cause::IdpCertificate } else { Cause::Certificate };
            all.insert(OwnDeadline { at: last.not_after, cause, about: last.fingerprint() });
        }
    }
    let of_idps: Vec<_> = all
        .iter()
        .filter(|deadline| deadline.cause == Cause::IdpCertificate)
        .map(|deadline| deadline.about.clone())
        .collect();
    all.retain(|deadline| deadline.cause == Cause::IdpCertificate || !of_idps.contains(&deadline.about));

    // The end of a self-hosted copy moves with each fetch, and is watched as its source's.
    let hosted = entity_context.hosted_until.map(|(end, _)| end);
    let end = entity.expiries().map(|(_, end)| end).filter(|end| Some(*end) != hosted).min();
    all.extend(end.map(|at| OwnDeadline { at, cause: Cause::ValidUntil, about: String::new() }));

    let waivers = context.waivers.get(entity.id).map_or(&[][..], Vec::as_slice);
    for (about, at) in postponed.iter().filter_map(|finding| Some((finding.rule.to_string(), finding.error_from?))) {
        let cause = if waivers.contains(&(about.clone(), at)) { Cause::Waiver } else { Cause::Grace };
        all.insert(OwnDeadline { at, cause, about });
    }
    all.retain(|deadline| is_storable(&deadline.at));
    all
}

pub fn technical_contacts(entity: &Entity<'_>) -> BTreeSet<String> {
    let contacts = entity.contacts.iter().chain(entity.roles.iter().flat_map(|role| &role.contacts));
    let addresses = contacts.filter(|contact| contact.kind == "technical").flat_map(|contact| contact.addresses());
    addresses.filter_map(|address| fields::email(address.split('?').next()?).ok()).take(MAX_CONTACTS).collect()
}
