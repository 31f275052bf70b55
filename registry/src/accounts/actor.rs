//! Who does something, and what they may do.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use metaseal_schema::people::Person;
use metaseal_schema::sessions::{Session, Stage};

use crate::{AccountRole, Error, Result, TokenScope, text};

#[derive(Clone, Debug)]
pub enum Actor {
    /// Somebody with access to the data folder, by their account on the machine.
    CommandLine(String),
    Worker,
    /// Somebody who has not signed in, by their address.
    Anonymous(IpAddr),
    Account(Arc<Account>),
}

/// Somebody with a session or a token.
#[derive(Debug)]
pub struct Account {
    /// As the audit log names them.
    pub(crate) label: String,
    /// The same for one person, however they signed in.
    pub(crate) identity: String,
    pub(crate) role: AccountRole,
    pub(crate) organisations: Vec<i64>,
    /// The entityID and the organisation of the one entity that it acts for.
    pub(crate) entity: Option<(String, Option<i64>)>,
    pub(crate) scope: TokenScope,
    pub(crate) address: IpAddr,
    /// A token from the command line has none.
    pub person: Option<Person>,
    pub session: Option<Session>,
    /// The number of its API token.
    pub(crate) token: Option<i64>,
}

impl Account {
    pub(crate) fn of(person: Person, scope: TokenScope, address: IpAddr) -> Self {
        Self {
            label: person.email.clone(),
            identity: format!("person {}", person.id),
            role: person.role,
            organisations: person.organisations.iter().map(|organisation| organisation.id).collect(),
            entity: None,
            scope,
            address,
            person: Some(person),
            session: None,
            token: None,
        }
    }

    /// With its rights over one entity, and no others.
    pub(crate) fn confined_to(self, entity: &metaseal_schema::entities::EntityRecord) -> Self {
        let owner = crate::entities::owner_of(entity);
        let reaches =
            self.role != AccountRole::Member || owner.is_some_and(|owner| self.organisations.contains(&owner));
        let scope = if self.role == AccountRole::Auditor { TokenScope::Read } else { self.scope };
        Self {
            role: AccountRole::Member,
            organisations: Vec::new(),
            entity: reaches.then(|| (entity.entity_id.clone(), owner)),
            scope,
            ..self
        }
    }

    /// Of no person: for an organisation, or else with an operator's rights.
    pub(crate) fn impersonal(
        label: String,
        identity: String,
        organisation: Option<i64>,
        scope: TokenScope,
        address: IpAddr,
    ) -> Self {
        let role = organisation.map_or(AccountRole::Operator, |_| AccountRole::Member);
        let organisations = organisation.into_iter().collect();
        Self {
            label,
            identity,
            role,
            organisations,
            entity: None,
            scope,
            address,
            person: None,
            session: None,
            token: None,
        }
    }
}

impl Actor {
    /// Whether they may do this much in an organisation, or without one in the whole federation.
    pub fn authorize(&self, needed: TokenScope, organisation: Option<i64>) -> Result<()> {
        match self.authorized_organisations(needed)? {
            None => Ok(()),
            Some(own) if organisation.is_some_and(|organisation| own.contains(&organisation)) => Ok(()),
            Some(_) if organisation.is_some() => Err(Error::Forbidden(text!("that belongs to another organisation"))),
            Some(_) => Err(Error::Forbidden(text!("that is for the federation's operators"))),
        }
    }

    /// The same for one entity of an organisation, which a token can be for alone.
    pub(crate) fn authorize_for_entity(
        &self,
        needed: TokenScope,
        entity_id: &str,
        organisation: Option<i64>,
    ) -> Result<()> {
        match self.entity() {
            Some(own) if own == (entity_id, organisation) => self.authorized_organisations(needed).map(drop),
            Some(_) => Err(Error::Forbidden(text!("the token is for another entity"))),
            None => self.authorize(needed, organisation),
        }
    }

    pub(crate) fn entity(&self) -> Option<(&str, Option<i64>)> {
        let Self::Account(account) = self else { return None };
        account.entity.as_ref().map(|(id, organisation)| (id.as_str(), *organisation))
    }

    /// The organisations in which they may do this much, or none if they may do it in all.
    pub fn authorized_organisations(&self, needed: TokenScope) -> Result<Option<&[i64]>> {
        let account = match self {
            Self::CommandLine(_) | Self::Worker => return Ok(None),
            Self::Account(account) if account.session.as_ref().is_none_or(|own| own.stage == Stage::Complete) => {
                account
            }
            _ => return Err(Error::Unauthenticated(text!("sign in first"))),
        };
        if needed > account.scope {
            return Err(Error::Forbidden(text!("the token's scope does not allow that")));
        }
        match account.role {
            AccountRole::Auditor if needed > TokenScope::Read => {
                Err(Error::Forbidden(text!("an auditor can only read")))
            }
            AccountRole::Operator | AccountRole::Auditor => Ok(None),
            AccountRole::Member => Ok(Some(&account.organisations)),
        }
    }

    /// The organisations whose rows a list shows: the one that was asked for, or all that they may read.
    pub(crate) fn visible_organisations(&self, organisation: Option<i64>) -> Result<Option<Vec<i64>>> {
        match organisation {
            Some(organisation) => {
                self.authorize(TokenScope::Read, Some(organisation)).map(|()| Some(vec![organisation]))
            }
            None => Ok(self.authorized_organisations(TokenScope::Read)?.map(<[i64]>::to_vec)),
        }
    }

    pub fn person(&self) -> Option<&Person> {
        if let Self::Account(account) = self { account.person.as_ref() } else { None }
    }

    pub fn session(&self) -> Option<&Session> {
        if let Self::Account(account) = self { account.session.as_ref() } else { None }
    }

    pub(crate) fn token(&self) -> Option<i64> {
        if let Self::Account(account) = self { account.token } else { None }
    }

    /// For what only a person can do to their own account: a token must not make itself more.
    pub(crate) fn signed_in(&self) -> Result<(&Person, &Session)> {
        self.authorized_organisations(TokenScope::Read)?;
        let both = self.person().zip(self.session());
        both.ok_or_else(|| Error::Forbidden(text!("that needs a session, not an API token")))
    }

    pub(crate) fn identity(&self) -> String {
        if let Self::Account(account) = self { account.identity.clone() } else { self.to_string() }
    }

    pub(crate) fn address(&self) -> IpAddr {
        match self {
            Self::Anonymous(address) => *address,
            Self::Account(account) => account.address,
            Self::CommandLine(_) | Self::Worker => Ipv6Addr::LOCALHOST.into(),
        }
    }

    /// What is throttled as one client. One subscriber has a whole /64.
    pub(crate) fn network(&self) -> IpAddr {
        match self.address() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        }
    }
}

/// As the audit log names them.
impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CommandLine(account) => write!(f, "{account} (command line)"),
            Self::Worker => f.write_str("worker"),
            Self::Anonymous(address) => write!(f, "somebody at {address}"),
            Self::Account(account) => f.write_str(&account.label),
        }
    }
}
