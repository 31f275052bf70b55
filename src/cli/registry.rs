//! Defines the arguments of the commands that use a registry.

use std::path::PathBuf;

use chrono::NaiveDate;
use clap::{Args, Subcommand};
use metaseal_registry::entities::labels::LabelName;
use metaseal_registry::publishing::feeds::{DroppedRole, FeedPath};
use metaseal_registry::{FeedName, Language, RoleFilter, TokenScope};

#[derive(Args)]
pub struct Serve {
    /// The address and port to listen on [default: the setting `listen`, 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS")]
    pub listen: Option<String>,
    /// Run only the HTTP server, which never signs and never opens the HSM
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
    /// The organisation that the entities belong to. It is created if it does not exist
    #[arg(long, value_name = "NAME")]
    pub org: Option<String>,
    /// Leave out entities that fail. Without this flag, nothing is imported if any entity fails
    #[arg(long)]
    pub skip_invalid: bool,
}

#[derive(Args)]
pub struct Withdraw {
    pub entity_id: String,
    /// The reason, which is recorded in the audit log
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
    /// List the entities that a feed selects but that fail its policy, with the reasons
    Excluded { name: FeedName },
    /// Show a feed as it was at a given time: its digest, its entities, and who approved each
    History {
        name: FeedName,
        /// An RFC 3339 time, or a date, which means the end of that day [default: now]
        #[arg(long, value_name = "TIME", value_parser = crate::values::end_of)]
        at: Option<metaseal_saml::time::Instant>,
    },
    /// Say for every feed why an entity is in it or not
    Why { entity_id: String },
    /// Add a feed, or replace a feed's whole definition
    Set(Box<SetFeed>),
    /// Remove a feed. Its URLs then answer 404
    Remove { name: FeedName },
}

#[derive(Args)]
pub struct SetFeed {
    /// The feed's short name, which is part of its URL
    #[arg(value_name = "NAME")]
    pub feed: FeedName,
    /// Keep the rest of the feed's definition, and replace only what the other flags name
    #[arg(long)]
    pub amend: bool,
    /// A built-in policy, or a TOML file, which is copied into the registry [default: base]
    #[arg(long)]
    pub policy: Option<String>,
    /// Only entities with this role
    #[arg(long, value_name = "idp|sp", value_parser = word::<RoleFilter>)]
    pub role: Option<RoleFilter>,
    /// Only entities of these organisations; may be repeated
    #[arg(long = "org", value_name = "NAME")]
    pub organisations: Vec<String>,
    /// Only entities from this upstream (by number), or `local` for those registered here; may be repeated
    #[arg(long = "source", value_name = "ID|local")]
    pub sources: Vec<String>,
    /// Only entities with all these entity attributes; may be repeated
    #[arg(long = "attribute", value_name = "NAME=VALUE", value_parser = attribute)]
    pub attributes: Vec<(String, String)>,
    /// Only these entities; may be repeated
    #[arg(long = "entity", value_name = "ENTITY_ID")]
    pub entities: Vec<String>,
    /// Only entities with all these labels; may be repeated
    #[arg(long = "label", value_name = "LABEL")]
    pub labels: Vec<LabelName>,
    /// Only entities with at least one of these labels; may be repeated
    #[arg(long = "any-label", value_name = "LABEL")]
    pub any_labels: Vec<LabelName>,
    /// Only entities without this label; may be repeated
    #[arg(long = "without-label", value_name = "LABEL")]
    pub without_labels: Vec<LabelName>,
    /// Only entities of these registration authorities; may be repeated
    #[arg(long, value_name = "URI")]
    pub registrar: Vec<String>,
    /// Leave out entities of this registration authority; may be repeated
    #[arg(long, value_name = "URI")]
    pub except_registrar: Vec<String>,
    /// List the entities that would leave or enter the feed, but change nothing
    #[arg(long)]
    pub preview: bool,
    #[command(flatten)]
    pub options: FeedFlags,
}

#[derive(Args)]
#[command(next_help_heading = "How it is published")]
pub struct FeedFlags {
    /// The aggregate's Name [default: its URL]
    #[arg(long, value_name = "URI")]
    pub name: Option<String>,
    /// What the feed is for. The portal shows it
    #[arg(long, value_name = "TEXT")]
    pub description: Option<String>,
    /// How long the feed is valid [default: the setting `publishing.valid_for`]
    #[arg(long, value_name = "DURATION")]
    pub valid_for: Option<String>,
    /// How long consumers may cache it [default: the setting `publishing.cache_duration`]
    #[arg(long, value_name = "DURATION")]
    pub cache_duration: Option<String>,
    /// Also serve the aggregate at this path. A path that ends in / or /entities serves MDQ. May be repeated
    #[arg(long = "path", value_name = "PATH")]
    pub paths: Vec<FeedPath>,
    /// Remove this role from each entity: idp, sp, attribute-authority, authn-authority or pdp; may be repeated
    #[arg(long = "drop-role", value_name = "ROLE", value_parser = word::<DroppedRole>)]
    pub drop_roles: Vec<DroppedRole>,
    /// Remove embedded logos that are larger than this, such as 20kB
    #[arg(long, value_name = "SIZE")]
    pub max_logo_size: Option<String>,
}

#[derive(Subcommand)]
pub enum Submission {
    /// List the submissions that are waiting for review, oldest first
    List,
    /// Show a submission's changes, its findings, and which feeds would admit it
    Show { id: i64 },
    /// Approve a submission
    Approve {
        id: i64,
        /// Grant this category that the submission asks for; may be repeated
        #[arg(long, value_name = "[NAME=]VALUE")]
        grant: Vec<String>,
    },
    /// Reject a submission
    Reject {
        id: i64,
        /// The reason, which is sent by e-mail to the member
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
}

#[derive(Subcommand)]
pub enum Org {
    /// List the organisations
    List,
    /// Add an organisation
    Add { name: String },
    /// Mark a domain as belonging to an organisation, without proof by DNS or on the web
    Vouch { name: String, domain: String },
    /// Propose organisations and domains for the entities that have none, as a file for `apply`
    Propose {
        /// Apply the proposal at once, instead of printing it
        #[arg(long)]
        apply: bool,
    },
    /// Give an organisation's entities, people, domains, sources and tokens to another, and remove it
    Merge {
        name: String,
        /// The organisation that stays
        #[arg(long, value_name = "NAME")]
        into: String,
    },
    /// Remove an organisation. Its entities are withdrawn, and their history is kept
    Remove {
        name: String,
        /// The reason, which is sent by e-mail to its administrators
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
}

#[derive(Subcommand)]
pub enum User {
    /// List the accounts
    List,
    /// Send an invitation by e-mail, and print its link
    Invite {
        email: String,
        #[command(flatten)]
        role: InvitedAs,
        /// The language of the e-mail
        #[arg(long, value_name = "en|fr", default_value = "en", value_parser = word::<Language>)]
        language: Language,
    },
    /// Remove an account's authenticator, password, sessions and tokens, and print a link to set a password
    Recover { email: String },
    /// Block an account from signing in, and end its sessions and API tokens
    Disable { email: String },
    /// Let a disabled account sign in again
    Enable { email: String },
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct InvitedAs {
    /// Invite the person as an operator
    #[arg(long)]
    pub operator: bool,
    /// Invite the person as an auditor, who can read everything but change nothing
    #[arg(long)]
    pub auditor: bool,
    /// Invite the person as an administrator of this organisation
    #[arg(long, value_name = "NAME")]
    pub org: Option<String>,
}

#[derive(Subcommand)]
pub enum Token {
    /// Create an API token and print it. It cannot be shown again
    Create {
        /// Give the token an operator's rights
        #[arg(long, required_unless_present = "org", conflicts_with = "org")]
        operator: bool,
        /// Give the token the rights of this organisation's administrator
        #[arg(long, value_name = "NAME")]
        org: Option<String>,
        /// A name that says what the token is for
        #[arg(long, default_value = "command line")]
        name: String,
        #[arg(long, value_name = "read|submit|write", default_value = "write", value_parser = word::<TokenScope>)]
        scope: TokenScope,
        /// The number of days until the token expires, at most 730
        #[arg(long, default_value_t = 90)]
        days: u32,
    },
    /// List the API tokens
    List,
    /// Revoke an API token
    Revoke { id: i64 },
}

#[derive(Args)]
pub struct Grant {
    pub entity_id: String,
    /// The name of the attribute
    pub name: String,
    pub value: String,
}

#[derive(Args)]
pub struct Waive {
    pub entity_id: String,
    pub rule: String,
    #[arg(long, value_name = "TEXT")]
    pub reason: String,
    /// The waiver ends at the start of this day, in UTC
    #[arg(long, value_name = "DATE")]
    pub until: NaiveDate,
}

#[derive(Args)]
pub struct Revoke {
    /// The SHA-256 fingerprint of a certificate for the key, or the certificate's file
    #[arg(required_unless_present = "certificate", conflicts_with = "certificate")]
    pub fingerprint: Option<String>,
    /// A certificate for the key. This works even if the registry has never seen it
    #[arg(long = "cert", value_name = "PEM")]
    pub certificate: Option<PathBuf>,
    /// The reason, which is sent by e-mail to the affected members
    #[arg(long, value_name = "TEXT")]
    pub reason: String,
}

#[derive(Args)]
pub struct Audit {
    /// Show only entries that contain all these words
    pub words: Vec<String>,
    /// Show only actions that start with this text, such as `submission.`
    #[arg(long, default_value = "", hide_default_value = true)]
    pub action: String,
    /// The first day to include, in UTC
    #[arg(long, value_name = "DATE")]
    pub from: Option<NaiveDate>,
    /// The last day to include, in UTC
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
