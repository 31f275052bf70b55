//! Defines the command line. The doc comments on commands and arguments are the text of `--help`.

mod laboratory;
mod member;
mod moving;
mod operations;
mod registry;
mod sources;

pub use laboratory::*;
pub use member::*;
pub use moving::*;
pub use operations::*;
pub use registry::*;
pub use sources::*;

use std::path::PathBuf;

use chrono::{SubsecRound, TimeDelta, Utc};
use clap::{Args, Parser, Subcommand, ValueEnum};
use metaseal_policies::{Context, Policy, PolicyError};
use metaseal_saml::time::Instant;
use metaseal_saml::{Limits, parse_size};

use crate::values;

/// The registry and signing service of a SAML federation.
///
/// Exit status: 0 on success, 1 if the input failed a check or was refused, 2 if the command could not run.
#[derive(Parser)]
#[command(name = "metaseal", version)]
pub struct Cli {
    /// The folder with the registry's settings. By default it also holds the database and the signing key
    #[arg(
        long,
        global = true,
        value_name = "DIR",
        env = "METASEAL_DATA_DIR",
        default_value = "data",
        display_order = 900
    )]
    pub data_dir: PathBuf,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Check metadata against policies, and show how to fix each problem
    Check(Check),
    /// Build a signed feed from files, without a database
    Build(Build),
    /// Check the signature and validity of a signed document
    Verify(Verify),
    /// Compare two entities or aggregates by meaning. The exit status is 1 if they differ
    Diff(Diff),
    /// Set an entity's names, logos, contacts and other details in a file, and leave the rest as it is
    Edit(Edit),
    /// Decode a captured sign-in or logout, and judge its messages by a policy
    Trace(Trace),
    /// List the rules, or explain one
    Rules(Rules),
    /// Print the script with which a shell completes commands and flags
    Completions { shell: clap_complete::Shell },
    /// Write a manual page for each command into a folder
    Man { folder: PathBuf },
    /// Print sample metadata for testing
    Sample(Sample),
    /// Send an entity to a registry for review
    ///
    /// The API token is taken from METASEAL_TOKEN or --token-file. With --key, none is needed.
    Submit(Submit),
    /// Run the registry: the HTTP server and a worker
    Serve(Serve),
    /// Run a worker without the HTTP server
    Worker,
    /// Add entities from files to the registry, without review
    Import(Import),
    /// Make a folder the master of its entities: add, change and withdraw them, without review
    Sync(SyncFolder),
    /// Set up the feeds, sources, labels, organisations and people that one TOML file describes
    Apply(Apply),
    /// Give labels to entities. Labels are never published, and feeds select by them
    #[command(subcommand)]
    Label(Label),
    /// Hold invitations and members' alerts during a move, and release them later
    #[command(subcommand)]
    Mail(Mail),
    /// Remove an entity from all feeds
    Withdraw(Withdraw),
    /// Publish changes, and wait until the feeds and MDQ documents are signed and served
    Publish(Publish),
    /// List and change the feeds
    #[command(subcommand)]
    Feed(Feed),
    /// Manage self-hosted entities, upstream federations and key polling
    #[command(subcommand)]
    Source(Source),
    /// Manage the trusted external authorities
    #[command(subcommand)]
    Authority(Authority),
    /// Sign and resolve self-hosted metadata
    #[command(subcommand)]
    Dynamic(Dynamic),
    /// Run scheduled jobs
    #[command(subcommand)]
    Job(Job),
    /// Review what members have submitted
    #[command(subcommand)]
    Submission(Submission),
    /// List, add, merge and remove organisations, and vouch for their domains
    #[command(subcommand)]
    Org(Org),
    /// Invite people, and recover their accounts
    #[command(subcommand)]
    User(User),
    /// Create, list and revoke API tokens
    #[command(subcommand)]
    Token(Token),
    /// Give an entity an entity attribute, such as an assurance level
    Grant(Grant),
    /// Turn one rule's errors into warnings for one entity, until a date
    Waive(Waive),
    /// Permanently remove a key from every entity that holds it
    Revoke(Revoke),
    /// Print the audit log as CSV
    Audit(Audit),
    /// List the federation's own keys, and roll them over
    #[command(subcommand)]
    Key(Key),
    /// Manage sign-in to the portal through identity providers (IdPs)
    #[command(subcommand)]
    Sso(Sso),
    /// Print every setting with its default, as a commented metaseal.toml
    Settings {
        /// Print the settings as a Markdown table instead
        #[arg(long)]
        markdown: bool,
    },
    /// Check the database, HSM, clock, feeds and SMTP, and say what to fix
    Doctor,
    /// Write the signed feeds and MDQ documents to a folder, for any web server
    Export {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Write each entity that is registered here to a file of its own instead, unsigned
        #[arg(long)]
        entities: bool,
    },
    /// Write the whole registry to a file, without the signing key
    Backup { file: PathBuf },
    /// Restore a backup into an empty registry. A backup does not include the signing key
    Restore { file: PathBuf },
}

/// The time and the limits that apply when input is checked.
#[derive(Args)]
#[command(next_help_heading = "Time and limits")]
pub struct Judging {
    /// Check as if it were this RFC 3339 time or date [default: now]
    #[arg(long, value_name = "TIME", value_parser = values::instant)]
    at: Option<Instant>,
    /// The difference between clocks to tolerate, from 3m to 5m
    #[arg(
        long,
        value_name = "DURATION",
        env = "METASEAL_LIMITS_CLOCK_SKEW",
        default_value = "3m",
        value_parser = values::skew
    )]
    clock_skew: TimeDelta,
    /// The size of the largest entity to accept
    #[arg(
        long,
        value_name = "SIZE",
        env = "METASEAL_LIMITS_ENTITY_SIZE",
        default_value = "2MB",
        value_parser = parse_size
    )]
    max_entity_size: u64,
    /// The size of the largest aggregate to accept
    #[arg(
        long,
        value_name = "SIZE",
        env = "METASEAL_LIMITS_AGGREGATE_SIZE",
        default_value = "2GB",
        value_parser = parse_size
    )]
    max_aggregate_size: u64,
    /// The deepest nesting of XML elements to accept
    #[arg(
        long,
        value_name = "LEVELS",
        env = "METASEAL_LIMITS_DEPTH",
        default_value = "100",
        value_parser = values::depth
    )]
    max_depth: usize,
}

impl Judging {
    pub fn context(&self) -> Context {
        Context { skew: self.clock_skew, ..Context::at(self.at.unwrap_or_else(Utc::now).trunc_subsecs(0)) }
    }

    pub fn limits(&self) -> Limits {
        Limits { entity_size: self.max_entity_size, aggregate_size: self.max_aggregate_size, depth: self.max_depth }
    }
}

#[derive(Args)]
pub struct Registrar {
    /// The registration authority that each entity must name, under a policy such as edugain. `build` also gives it to
    /// each entity that has no `RegistrationInfo`
    #[arg(long, value_name = "URI", value_parser = values::uri)]
    pub registration_authority: Option<String>,
}

impl Registrar {
    pub fn load_policy(&self, name_or_path: &str) -> Result<Policy, PolicyError> {
        let authority = self.registration_authority.as_deref().unwrap_or_default();
        Ok(Policy::load(name_or_path)?.with_registration_authority(authority))
    }
}

#[derive(Args)]
pub struct Check {
    /// Files, folders of .xml files, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// A built-in policy or a TOML file; may be repeated
    #[arg(long = "policy", value_name = "POLICY", default_value = "saml2int")]
    pub policies: Vec<String>,
    #[arg(long, value_enum, default_value_t = Format::Text)]
    pub format: Format,
    /// Show every finding in full, however many entities there are
    #[arg(short, long)]
    pub verbose: bool,
    #[command(flatten)]
    pub registrar: Registrar,
    #[command(flatten)]
    pub judging: Judging,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Text,
    Json,
    Sarif,
    Junit,
}

#[derive(Args)]
pub struct Build {
    /// Files, folders of .xml files, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// The signing key, as a PEM file or a pkcs11: URI
    #[arg(long)]
    pub key: String,
    /// The key's certificate
    #[arg(long, value_name = "PEM")]
    pub cert: PathBuf,
    /// The file to write the feed to, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: PathBuf,
    /// A built-in policy or a TOML file
    #[arg(long, default_value = "base")]
    pub policy: String,
    /// The feed's Name and publisher
    #[arg(long, value_name = "URI", default_value = "urn:metaseal:feed", value_parser = values::uri)]
    pub name: String,
    /// How long the feed is valid
    #[arg(long, value_name = "DURATION", default_value = "14d", value_parser = values::duration)]
    pub valid_for: TimeDelta,
    /// How long consumers may cache the feed
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = values::duration)]
    pub cache_duration: TimeDelta,
    /// Leave out entities that fail. Without this flag, nothing is written if any entity fails
    #[arg(long)]
    pub skip_invalid: bool,
    /// Check each entity's bytes with libxml2, and the signature with xmlsec, before the feed is written
    #[arg(long)]
    pub verify: bool,
    /// The practice statement for each `RegistrationInfo` that is added; may be repeated for other languages
    #[arg(long, value_name = "[LANGUAGE=]URL", requires = "registration_authority", value_parser = values::localised_url)]
    pub registration_policy: Vec<(String, String)>,
    #[command(flatten)]
    pub registrar: Registrar,
    #[command(flatten)]
    pub judging: Judging,
}

#[derive(Args)]
pub struct Verify {
    /// The signed document, or - for standard input
    pub file: PathBuf,
    /// A file with one or more trusted certificates. Only their public keys are used
    #[arg(long, value_name = "PEM")]
    pub cert: PathBuf,
    /// How far in the future validUntil may be. `none` sets no limit, and accepts a document without validUntil
    #[arg(long, value_name = "DURATION|none", default_value = "28d", value_parser = max_validity)]
    pub max_validity: MaxValidity,
    /// Accept a signature or digest made with SHA-1
    #[arg(long)]
    pub allow_sha1: bool,
    /// Also check the feed as a whole, and each entity in it, against a built-in policy or a TOML file
    #[arg(long)]
    pub policy: Option<String>,
    #[command(flatten)]
    pub registrar: Registrar,
    #[command(flatten)]
    pub judging: Judging,
}

#[derive(Clone, Copy)]
pub struct MaxValidity(pub Option<TimeDelta>);

fn max_validity(text: &str) -> Result<MaxValidity, String> {
    (text != "none").then(|| values::duration(text)).transpose().map(MaxValidity)
}

#[derive(Args)]
pub struct Rules {
    /// The rule to explain
    pub name: Option<String>,
    /// List only the rules of this built-in policy or TOML file
    #[arg(long)]
    pub policy: Option<String>,
    /// Print the whole reference, as Markdown
    #[arg(long, conflicts_with_all = ["name", "policy"])]
    pub markdown: bool,
    /// Print the reference of the laboratory's checks, as Markdown
    #[arg(long, conflicts_with_all = ["name", "policy", "markdown"])]
    pub laboratory: bool,
}

#[derive(Args)]
pub struct Sample {
    /// The number of entities in the aggregate
    #[arg(long, default_value_t = 12, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub count: u32,
}
