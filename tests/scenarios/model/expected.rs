//! The model: what may be published of one entity, as the manual describes it.
//!
//! Sources deliver in an order that nobody controls, so the model keeps every state that the entity
//! could be in, and drops those that do not fit what is served.

use std::collections::BTreeSet;

pub type Key = usize;
pub type Organisation = i64;
/// The organisation that has proved the domain of the contested scope.
pub const SOUTH: Organisation = 2;

/// One version of an entity's metadata.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version {
    /// Stands for all that is not a key.
    pub endpoint: usize,
    pub has_scope_of_south: bool,
    pub key: Key,
    /// A second key for signing.
    pub spare: Option<Key>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct State {
    pub published: Option<Version>,
    pub owner: Option<Organisation>,
    pub is_withdrawn: bool,
    pub is_upstreams: bool,
    pub is_only_vouched_for: bool,
    pub key_source: Option<i64>,
}

/// What a source has at its URL for this entity.
#[derive(Debug)]
pub struct Delivery {
    pub source: i64,
    pub organisation: Option<Organisation>,
    pub version: Version,
    /// The key that signed a self-hosted document. A keys-only source has none.
    pub signer: Option<Key>,
    pub is_operators_first: bool,
    pub names_the_entity: bool,
}

/// All that can change an entity without a person.
#[derive(Debug)]
pub struct Surroundings<'a> {
    pub deliveries: Vec<Delivery>,
    /// The key that a trusted authority vouches for.
    pub vouched: Option<Key>,
    /// What the upstream offers or has offered.
    pub offered: &'a [Version],
    pub revoked: &'a BTreeSet<Key>,
}

impl Version {
    pub fn keys(self) -> impl Iterator<Item = Key> {
        self.spare.into_iter().chain([self.key])
    }

    fn has(self, key: Key) -> bool {
        self.keys().any(|own| own == key)
    }
}

impl State {
    pub fn approved(&self, version: Version) -> Self {
        Self { published: Some(version), owner: self.owner, key_source: self.key_source, ..Self::default() }
    }

    pub fn withdrawn(&self) -> Self {
        Self { owner: self.owner, is_withdrawn: true, is_upstreams: self.is_upstreams, ..Self::default() }
    }

    pub fn given_to(&self, owner: Organisation) -> Self {
        let key_source = self.key_source.filter(|_| self.owner.is_none_or(|former| former == owner));
        Self { owner: Some(owner), key_source, ..self.clone() }
    }

    pub fn without_key(&self, key: Key) -> Self {
        match self.published {
            Some(version) if version.key == key => self.withdrawn(),
            Some(version) => {
                let spare = version.spare.filter(|spare| *spare != key);
                Self { published: Some(Version { spare, ..version }), ..self.clone() }
            }
            None => self.clone(),
        }
    }

    fn registered(&self) -> Option<Version> {
        self.published.filter(|_| !self.is_upstreams)
    }
}

impl Surroundings<'_> {
    /// The states that these can come to rest in.
    pub fn outcomes(&self, states: &BTreeSet<State>) -> BTreeSet<State> {
        let mut reached = states.clone();
        let mut unexplored: Vec<State> = states.iter().cloned().collect();
        while let Some(state) = unexplored.pop() {
            let next = self.next(&state).into_iter().filter(|next| reached.insert(next.clone()));
            unexplored.extend(next.collect::<Vec<_>>());
        }
        reached.retain(|state| !self.has_lost_its_voucher(state));
        reached
    }

    fn next(&self, state: &State) -> Vec<State> {
        if state.is_withdrawn {
            return Vec::new();
        }
        let mut next: Vec<State> = self.deliveries.iter().flat_map(|delivery| self.after(state, delivery)).collect();
        if self.has_lost_its_voucher(state) {
            next.push(state.withdrawn());
        }
        if state.registered().is_none() {
            let offered = self.offered.iter().filter(|version| self.is_admitted(**version)).copied().map(Some);
            next.extend(offered.chain([None]).map(|published| State {
                published,
                is_upstreams: true,
                ..State::default()
            }));
        }
        next
    }

    fn has_lost_its_voucher(&self, state: &State) -> bool {
        state.is_only_vouched_for && !state.published.zip(self.vouched).is_some_and(|(version, key)| version.has(key))
    }

    fn is_admitted(&self, version: Version) -> bool {
        version.keys().all(|key| !self.revoked.contains(&key))
    }

    fn after(&self, state: &State, delivery: &Delivery) -> Option<State> {
        let present = state.registered();
        let owner = state.owner.or(delivery.organisation);
        let is_foreign = delivery.organisation.is_some_and(|own| owner != Some(own));
        let is_same_owner = present.is_some() && owner == state.owner;
        let version = match (delivery.signer, present) {
            (None, Some(present)) => Version { key: delivery.version.key, spare: delivery.version.spare, ..present },
            _ => delivery.version,
        };
        let is_unchanged = is_same_owner && present == Some(version);
        let clashes = version.has_scope_of_south && owner != Some(SOUTH) && !is_unchanged;
        if is_foreign || clashes || !self.is_admitted(version) {
            return None;
        }

        let changed = State { owner, ..state.approved(version) };
        let is_reviewed = is_same_owner && !state.is_only_vouched_for;
        match delivery.signer {
            None if delivery.is_operators_first && (delivery.names_the_entity || state.published.is_none()) => {
                Some(State {
                    key_source: Some(delivery.source),
                    is_only_vouched_for: state.is_only_vouched_for,
                    ..changed
                })
            }
            None => (is_reviewed && state.key_source == Some(delivery.source)).then_some(changed),
            Some(_) if is_unchanged => None,
            Some(_) if delivery.is_operators_first => Some(changed),
            Some(signer) => {
                let keeps_the_rest = |old: Version| Version { key: old.key, spare: old.spare, ..version } == old;
                let is_rollover = is_reviewed && present.is_some_and(|old| old.has(signer) && keeps_the_rest(old));
                let is_vouched = self.vouched == Some(signer) && (is_same_owner || present.is_none());
                (is_rollover || is_vouched).then_some(State { is_only_vouched_for: !is_rollover, ..changed })
            }
        }
    }
}
