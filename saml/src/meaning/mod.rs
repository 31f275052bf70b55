//! Describes an entity as a list of statements, and finds the differences between two versions of it.

mod outline;
mod statements;

pub use outline::outline;
pub use statements::statements;

use std::collections::{BTreeSet, HashMap, VecDeque};

use crate::Entity;

/// The subject of a statement. The subjects that matter most to trust come first.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
#[derive(Hash)]
pub enum Area {
    Key,
    Endpoint,
    Scope,
    EntityAttribute,
    Role,
    Attribute,
    Registration,
    Other,
    /// The same elements appear in a different order, which can change a default.
    Order,
    Name,
    Logo,
    Link,
    Description,
    Contact,
}

/// One element of an entity, described in words.
#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Statement {
    pub area: Area,
    /// The role that contains the element. It is empty if the element belongs to the entity itself.
    pub role: String,
    pub label: String,
    pub value: String,
    pub detail: String,
    /// A digest of the whole element, so that even a difference that the words leave out is noticed.
    #[serde(skip)]
    exact: [u8; 32],
}

/// A statement that was added, removed or changed.
#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Difference {
    pub area: Area,
    pub before: Option<Statement>,
    pub after: Option<Statement>,
}

impl Area {
    /// Returns whether it can change neither whom consumers trust nor what users take the entity for.
    pub fn is_harmless(self) -> bool {
        matches!(self, Self::Description | Self::Contact)
    }
}

impl Difference {
    /// Returns whether it adds, removes, changes or moves a key.
    pub fn is_about_a_key(&self) -> bool {
        self.before.iter().chain(&self.after).all(|statement| statement.area == Area::Key)
    }
}

impl Statement {
    fn identity(&self) -> (&str, &[u8; 32]) {
        (&self.role, &self.exact)
    }
}

/// Returns every difference in meaning, those that matter most to trust first. Prefixes and indentation are ignored.
pub fn differences(before: Option<&Entity<'_>>, after: &Entity<'_>) -> Vec<Difference> {
    let old = before.map(statements).unwrap_or_default();
    let new = statements(after);
    let (old_kept, removed) = split(&old, &new);
    let (new_kept, added) = split(&new, &old);

    let mut waiting: HashMap<_, VecDeque<&Statement>> = HashMap::new();
    for statement in &removed {
        waiting.entry((statement.area, &statement.role, &statement.label)).or_default().push_back(statement);
    }
    let difference = |area, before: Option<&Statement>, after: Option<&Statement>| Difference {
        area,
        before: before.cloned(),
        after: after.cloned(),
    };
    let mut all = Vec::new();
    for statement in added {
        let earlier = waiting.get_mut(&(statement.area, &statement.role, &statement.label));
        all.push(difference(statement.area, earlier.and_then(VecDeque::pop_front), Some(statement)));
    }
    for statement in removed {
        let left = waiting.get_mut(&(statement.area, &statement.role, &statement.label));
        all.extend(left.and_then(VecDeque::pop_front).map(|left| difference(left.area, Some(left), None)));
    }
    let areas: BTreeSet<Area> =
        old_kept.iter().map(|statement| statement.area).filter(|area| !area.is_harmless()).collect();
    for area in areas {
        let mut pairs =
            old_kept.iter().filter(|old| old.area == area).zip(new_kept.iter().filter(|new| new.area == area));
        let first_moved = pairs.find(|(old, new)| old.identity() != new.identity());
        all.extend(first_moved.map(|(old, new)| difference(Area::Order, Some(old), Some(new))));
    }
    all.sort_by_key(|difference| difference.area);
    all
}

/// Splits `these` into the statements that `others` has too, and the rest.
fn split<'s>(these: &'s [Statement], others: &[Statement]) -> (Vec<&'s Statement>, Vec<&'s Statement>) {
    let mut counts: HashMap<_, isize> = HashMap::new();
    others.iter().for_each(|statement| *counts.entry(statement.identity()).or_default() += 1);
    these.iter().partition(|statement| {
        let left = counts.entry(statement.identity()).or_default();
        *left -= 1;
        *left >= 0
    })
}
