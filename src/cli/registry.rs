//! The arguments of the commands that use a registry.

use std::path::PathBuf;

use chrono::NaiveDate;
use clap::{Args, Subcommand};
use metaseal_registry::{FeedName, Language, RoleFilter, TokenScope};

#[derive(Args)]
pub struct Serve {
    /// [default: the setting `listen`, 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS")]
    pub listen: Option<String>,
    /// Only serve: never sign, and never open the token
    #[arg(long)]
    pub no_worker: bool,
    /// Fill an empty registry with a small generated federation
    #[arg(long)]
    pub demo: bool,
}

#[derive(Args)]
pub struct Import {
    /// Files, folders of .xml files, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// The organisation that the entities belong to; it is created if need be
    #[arg(long, value_name = "NAME")]
    pub org: Option<String>,
    /// Leave out entities that fail, in place of importing nothing
    #[arg(long)]
    pub skip_invalid: bool,
}

#[derive(Args)]
pub struct Withdraw {
    pub entity_id: String,
    /// For the audit log
    #[arg(long, value_name = "TEXT")]
    pub reason: String,
}

#[derive(Args)]
pub struct Publish {
    /// Sign the feeds again even if nothing has changed
    #[arg(long)]
    pub force: bool,
}

#[derive(Subcommand)]
pub enum Feed {
    /// Show each feed, its policy and its current publication
    List,
    /// Name each entity that a feed selects but does not admit, with the reason
    Excluded { name: FeedName },
    /// Show what a feed held at some time, its digest, and who approved each entity
    History {
        name: FeedName,
        /// An RFC 3339 time, or a date for the end of that day [default: now]
        #[arg(long, value_name = "TIME", value_parser = crate::values::end_of)]
        at: Option<metaseal_saml::time::Instant>,
    },
    /// Add a feed, or replace the definition of one
    Set(SetFeed),
    /// Remove a feed; its consumers get 404
    Remove { name: FeedName },
}

#[derive(Args)]
pub struct SetFeed {
    pub name: FeedName,
    /// A built-in policy, or a TOML file, which is copied into the registry
    #[arg(long, default_value = "base")]
    pub policy: String,
    /// Only entities with this role
    #[arg(long, value_name = "idp|sp", value_parser = word::<RoleFilter>)]
    pub role: Option<RoleFilter>,
    /// Only entities of these organisations; may be repeated
    #[arg(long = "org", value_name = "NAME")]
    pub organisations: Vec<String>,
    /// Only entities from these upstreams, by number, or `local`; may be repeated
    #[arg(long = "source", value_name = "ID|local")]
    pub sources: Vec<String>,
    /// Only entities with all these entity attributes; may be repeated
    #[arg(long = "attribute", value_name = "NAME=VALUE", value_parser = attribute)]
    pub attributes: Vec<(String, String)>,
    /// Only these entities; may be repeated
    #[arg(long = "entity", value_name = "ENTITY_ID")]
    pub entities: Vec<String>,
    /// Only name the entities that would leave or enter the feed
    #[arg(long)]
    pub preview: bool,
}

#[derive(Subcommand)]
pub enum Submission {
    /// Show those that wait for review, the oldest first
    List,
    /// Show what one changes, its findings and its feeds
    Show {
        id: i64,
    },
    Approve {
        id: i64,
    },
    Reject {
        id: i64,
        /// It is mailed to the member
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
}

#[derive(Subcommand)]
pub enum Org {
    List,
    Add {
        name: String,
    },
    /// Accept that an organisation holds a domain, without proof
    Vouch {
        name: String,
        domain: String,
    },
}

#[derive(Subcommand)]
pub enum User {
    List,
    /// Mail an invitation, and print its link
    Invite {
        email: String,
        #[command(flatten)]
        role: InvitedAs,
        /// That of the mail
        #[arg(long, value_name = "en|fr", default_value = "en", value_parser = word::<Language>)]
        language: Language,
    },
    /// Remove an account's authenticator, password, sessions and tokens, and print a link to set a password
    Recover {
        email: String,
    },
    /// Keep an account from signing in, and end its sessions and tokens
    Disable {
        email: String,
    },
    Enable {
        email: String,
    },
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct InvitedAs {
    #[arg(long)]
    pub operator: bool,
    #[arg(long)]
    pub auditor: bool,
    /// As an administrator of this organisation
    #[arg(long, value_name = "NAME")]
    pub org: Option<String>,
}

#[derive(Subcommand)]
pub enum Token {
    /// Print a new token. Only its digest is stored
    Create {
        /// With an operator's rights
        #[arg(long, required_unless_present = "org", conflicts_with = "org")]
        operator: bool,
        /// With the rights of this organisation's administrator
        #[arg(long, value_name = "NAME")]
        org: Option<String>,
        /// What it is for
        #[arg(long, default_value = "command line")]
        name: String,
        #[arg(long, value_name = "read|submit|write", default_value = "write", value_parser = word::<TokenScope>)]
        scope: TokenScope,
        /// Until it expires; at most 730
        #[arg(long, default_value_t = 90)]
        days: u32,
    },
    List,
    Revoke {
        id: i64,
    },
}

#[derive(Args)]
pub struct Grant {
    pub entity_id: String,
    /// That of the attribute
    pub name: String,
    pub value: String,
}

#[derive(Args)]
pub struct Waive {
    pub entity_id: String,
    pub rule: String,
    #[arg(long, value_name = "TEXT")]
    pub reason: String,
    /// It ends when this day begins, in UTC
    #[arg(long, value_name = "DATE")]
    pub until: NaiveDate,
}

#[derive(Args)]
pub struct Revoke {
    /// The SHA-256 fingerprint of a certificate for the key, or the certificate's file
    #[arg(required_unless_present = "certificate", conflicts_with = "certificate")]
    pub fingerprint: Option<String>,
    /// A certificate for the key, which the registry need never have seen
    #[arg(long = "cert", value_name = "PEM")]
    pub certificate: Option<PathBuf>,
    /// It is mailed to the members concerned
    #[arg(long, value_name = "TEXT")]
    pub reason: String,
}

#[derive(Args)]
pub struct Audit {
    /// Words that must all stand in an entry
    pub words: Vec<String>,
    /// The start of the action, such as submission.
    #[arg(long, default_value = "", hide_default_value = true)]
    pub action: String,
    /// The first day, in UTC
    #[arg(long, value_name = "DATE")]
    pub from: Option<NaiveDate>,
    /// The last day
    #[arg(long, value_name = "DATE")]
    pub to: Option<NaiveDate>,
}

pub(super) fn word<T: serde::de::DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    serde_json::from_value(text.into())
}

pub(super) fn attribute(text: &str) -> Result<(String, String), String> {
    text.split_once('=')
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .ok_or_else(|| "write NAME=VALUE".to_owned())
}
