//! The one place that decides whether a change may skip review.
//!
//! Every way in gathers the facts and calls [`decide`]. When in doubt, a person reviews.

use metaseal_saml::meaning::Difference;

/// Who or what delivered a change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum WayIn {
    /// A person or an API token. A member's restore of a revision is an upload too.
    Upload,
    /// A token that the entity got with its own key.
    EntityToken,
    /// An operator's import or sync, which is itself the review.
    Import,
    /// An operator's restore of a revision, which is itself the review.
    OperatorRestore,
    /// A document that the entity hosts at its entityID.
    SelfHosted {
        /// Whether an operator added the source, and this is the first good document from it.
        is_operators_first: bool,
        /// Whether the entity follows this source, so that its approved revision is what the source last delivered.
        is_followed: bool,
        is_signed_by_approved_key: bool,
        /// The authority that vouches for the signing key, if that authority may replace review.
        voucher: Option<String>,
    },
    /// A keys-only source, also one that a FastFed handshake made.
    PolledKeys {
        is_operators_first: bool,
        /// Whether the operator said which entity the source is for.
        names_the_entity: bool,
        /// Whether this is the source that was approved for the entity's keys.
        is_trusted: bool,
        is_of_handshake: bool,
    },
}

/// Who has the entityID now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holder {
    Nobody,
    Upstream,
    /// The organisation that the change comes from.
    SameOwner,
    /// The entity is registered here, and the change would give it another owner.
    OtherOwner,
}

/// Which kinds of thing differ from the approved revision.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Changes {
    pub keys: bool,
    /// Whether contacts or descriptions differ.
    pub harmless: bool,
    pub other: bool,
}

/// What is known of the entity and of the change.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts {
    pub holder: Holder,
    pub is_withdrawn: bool,
    /// Whether the entity is published only because an authority vouches for it, and no person has reviewed it.
    pub is_only_vouched_for: bool,
    pub changes: Changes,
    pub leaves_a_feed: bool,
    /// Whether the entityID or a scope lies in a domain that another organisation has proved.
    pub has_domain_clash: bool,
    /// Whether the file claims a category that no reviewer has been asked for.
    pub has_new_claims: bool,
    /// The setting `review.harmless_changes`.
    pub allows_harmless: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    /// There is nothing to approve.
    Unchanged,
    Approve(Ground),
    Review,
}

/// Why a change needs no further review.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Ground {
    /// An operator makes the change.
    Operator,
    Harmless,
    /// The change is the first delivery of a source that an operator added.
    FirstDelivery,
    /// Only keys change, and an approved key signed the change.
    Rollover,
    /// Only keys change, and they come from the source that was approved for them.
    TrustedSource,
    /// This authority vouches for the entity.
    Voucher(String),
}

impl Changes {
    pub fn of(differences: &[Difference]) -> Self {
        Self {
            keys: differences.iter().any(Difference::is_about_a_key),
            harmless: differences.iter().any(|change| change.area.is_harmless()),
            other: differences.iter().any(|change| !change.is_about_a_key() && !change.area.is_harmless()),
        }
    }
}

impl Facts {
    /// Returns the facts for an operator's own change. For that, it only matters whether anything changed.
    pub fn of_operator(is_changed: bool) -> Self {
        Self {
            holder: Holder::SameOwner,
            is_withdrawn: false,
            is_only_vouched_for: false,
            changes: Changes { other: is_changed, ..Changes::default() },
            leaves_a_feed: false,
            has_domain_clash: false,
            has_new_claims: false,
            allows_harmless: false,
        }
    }
}

/// Decides whether a change is approved at once, waits for review, or changes nothing.
pub(crate) fn decide(way_in: &WayIn, facts: Facts) -> Decision {
    let is_unchanged = facts.holder == Holder::SameOwner && !facts.is_withdrawn && facts.changes == Changes::default();
    match way_in {
        // Its approval lets people sign in, so it is reviewed even if the metadata is the same.
        WayIn::PolledKeys { is_of_handshake: true, is_trusted: false, .. } => Decision::Review,
        // Somebody must answer the request. A source's claims wait for its next review, so they hold up no rollover.
        WayIn::Upload | WayIn::EntityToken if facts.has_new_claims => Decision::Review,
        _ if is_unchanged => Decision::Unchanged,
        WayIn::Import | WayIn::OperatorRestore => Decision::Approve(Ground::Operator),
        _ if facts.is_withdrawn || facts.has_domain_clash => Decision::Review,
        _ => ground(way_in, facts).map_or(Decision::Review, Decision::Approve),
    }
}

/// Returns the reason why a change may skip review, if there is one.
fn ground(way_in: &WayIn, facts: Facts) -> Option<Ground> {
    // What an operator has reviewed for this owner can be built on. An authority's word cannot.
    let is_established = facts.holder == Holder::SameOwner && !facts.is_only_vouched_for;
    let Changes { keys, harmless, other } = facts.changes;
    let changes_only_keys = is_established && !other && (!harmless || facts.allows_harmless);
    let is_harmless = changes_only_keys && !keys && !facts.leaves_a_feed;

    match way_in {
        // Its URL is its entityID, so the operator has named it.
        WayIn::SelfHosted { is_operators_first: true, .. } => Some(Ground::FirstDelivery),
        WayIn::PolledKeys { is_operators_first: true, names_the_entity, .. } => {
            (*names_the_entity || facts.holder == Holder::Nobody).then_some(Ground::FirstDelivery)
        }
        WayIn::PolledKeys { is_trusted, .. } => (*is_trusted && changes_only_keys).then_some(Ground::TrustedSource),
        WayIn::Upload | WayIn::EntityToken | WayIn::SelfHosted { is_followed: true, .. } if is_harmless => {
            Some(Ground::Harmless)
        }
        WayIn::SelfHosted { is_followed: true, is_signed_by_approved_key: true, .. } if changes_only_keys => {
            Some(Ground::Rollover)
        }
        WayIn::SelfHosted { voucher: Some(authority), .. } if facts.holder != Holder::OtherOwner => {
            Some(Ground::Voucher(authority.clone()))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests;
