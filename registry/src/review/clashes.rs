//! Finds where an entity uses a domain that another organisation has proved.

use std::collections::HashMap;

use metaseal_policies::{Finding, Policy, Severity, domain_of, lies_in};
use metaseal_saml::{Curated, Entity, Place, quote};
use metaseal_schema::domains::Proved;

/// The most clashes that are listed. One is enough to make a change wait for review.
const MAX_CLASHES: usize = 20;

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct DomainClash {
    /// The entityID or the scope.
    pub name: String,
    pub domain: String,
    /// The name of the organisation that has proved the domain.
    pub organisation: String,
    #[serde(skip)]
    place: Place,
}

impl DomainClash {
    pub(super) fn finding(&self, admission: &Policy) -> Finding {
        let Self { name, domain, organisation, place } = self;
        Finding {
            rule: "entity-id-domain".into(),
            severity: Severity::Warning,
            policy: admission.name.clone(),
            citation: "".into(),
            place: place.clone(),
            message: format!(
                "{} reaches into the domain {domain}, which {} has proved",
                quote(name),
                quote(organisation)
            ),
            fix: "Use a domain of your own, or tell the operator why you need this one. Every change waits for review."
                .to_owned(),
            error_from: None,
        }
    }
}

/// Lists the entityID and the scopes that overlap another organisation's domain. `owner` is the name of the entity's
/// organisation.
pub(super) fn clashes(
    curated: &Curated,
    entity: &Entity<'_>,
    owner: Option<&str>,
    proved: &[Proved],
) -> Vec<DomainClash> {
    let foreign = Foreign::new(proved, owner);
    let clash = |name: &str, other: &Proved, place: Place| DomainClash {
        name: name.chars().take(300).collect(),
        domain: other.name.clone(),
        organisation: other.organisation_name.clone(),
        place,
    };
    let host = url::Url::parse(entity.id).ok().and_then(|url| url.domain().map(str::to_owned));
    let of_host = host.and_then(|host| foreign.around(&host));
    let of_id = of_host.map(|other| clash(entity.id, other, curated.place(entity.element, Some("entityID"))));
    let of_scopes = entity.scopes_anywhere().into_iter().filter_map(|scope| {
        let other = match (scope.is_pattern, domain_of(&scope)) {
            (false, _) => foreign.around(scope.value.trim()),
            (true, Some(domain)) => foreign.around(&domain).or_else(|| foreign.inside(&domain)),
            // It could match anything.
            (true, None) => foreign.all.first().copied(),
        };
        Some(clash(&scope.value, other?, curated.place(scope.element, None)))
    });
    of_id.into_iter().chain(of_scopes).take(MAX_CLASHES).collect()
}

/// The proved domains, as one organisation sees them.
struct Foreign<'p> {
    /// Every proved domain, by name. The value is `None` if this organisation has proved the domain itself.
    by_name: HashMap<&'p str, Option<&'p Proved>>,
    /// The domains that only other organisations have proved.
    all: Vec<&'p Proved>,
}

impl<'p> Foreign<'p> {
    fn new(proved: &'p [Proved], owner: Option<&str>) -> Self {
        let mut by_name = HashMap::new();
        for domain in proved {
            if Some(domain.organisation_name.as_str()) == owner {
                by_name.insert(domain.name.as_str(), None);
            } else {
                by_name.entry(domain.name.as_str()).or_insert(Some(domain));
            }
        }
        let all = proved.iter().filter(|domain| by_name[domain.name.as_str()].is_some()).collect();
        Self { by_name, all }
    }

    /// Returns the narrowest proved domain that contains the name, if it belongs to another organisation.
    fn around(&self, name: &str) -> Option<&'p Proved> {
        let name = name.trim_end_matches('.').to_ascii_lowercase();
        let parents = std::iter::successors(Some(name.as_str()), |name| Some(name.split_once('.')?.1));
        // A domain name has at most 253 characters.
        parents.filter(|parent| parent.len() <= 253).find_map(|parent| self.by_name.get(parent).copied())?
    }

    /// Returns a domain inside this one that another organisation has proved.
    fn inside(&self, domain: &str) -> Option<&'p Proved> {
        let domain = domain.to_ascii_lowercase();
        self.all.iter().copied().find(|other| other.name.ends_with(&domain) && lies_in(&other.name, &domain))
    }
}
