//! The command line.

mod operations;
mod registry;
mod sources;

pub use operations::*;
pub use registry::*;
pub use sources::*;

use std::path::PathBuf;

use chrono::{SubsecRound, TimeDelta, Utc};
use clap::{Args, Parser, Subcommand, ValueEnum};
use metaseal_policies::Context;
use metaseal_saml::time::Instant;
use metaseal_saml::{Limits, parse_size};

use crate::values;

/// The registry and signing service of a SAML federation.
///
/// Exit status: 0 success, 1 the input was judged and failed, 2 the command could not run.
#[derive(Parser)]
#[command(name = "metaseal", version)]
pub struct Cli {
    /// The registry's settings, and its database and token unless those are elsewhere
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
    /// Check metadata against policies, and say how to mend it
    Check(Check),
    /// Make a signed feed out of files, without a database
    Build(Build),
    /// Check the signature and validity of a signed document
    Verify(Verify),
    /// List the rules, or explain one
    Rules(Rules),
    /// Print generated metadata, to try things with
    Sample(Sample),
    /// Send an entity to a registry for review
    ///
    /// The API token is taken from METASEAL_TOKEN or --token-file. With --key, none is needed.
    Submit(Submit),
    /// Run the registry: the HTTP server and a worker
    Serve(Serve),
    /// Run a worker alone
    Worker,
    /// Take entities into the registry, approved at once
    Import(Import),
    /// Take an entity out of all feeds
    Withdraw(Withdraw),
    /// Return when the feeds and MDQ documents are signed and served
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
    /// List and add organisations, and vouch for their domains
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
    /// Make one rule's errors warnings for one entity, for a time
    Waive(Waive),
    /// Take a key out of every entity that holds it, for good
    Revoke(Revoke),
    /// Print the audit log as CSV
    Audit(Audit),
    /// List the federation's own keys, and roll them over
    #[command(subcommand)]
    Key(Key),
    /// Manage signing in to the portal through IdPs
    #[command(subcommand)]
    Sso(Sso),
    /// Print every setting with its default, as a commented metaseal.toml
    Settings {
        /// Print the manual's table instead
        #[arg(long)]
        markdown: bool,
    },
    /// Check the database, HSM, clock, feeds and SMTP, and say what to fix
    Doctor,
    /// Write the signed feeds and MDQ documents to a folder, for any web server
    Export {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
    /// Write the whole registry to a file, without the signing key
    Backup { file: PathBuf },
    /// Fill an empty registry from a backup, which does not hold the signing key
    Restore { file: PathBuf },
}

/// The time and the limits by which input is judged.
#[derive(Args)]
#[command(next_help_heading = "Time and limits")]
pub struct Judging {
    /// Judge as of this RFC 3339 time or date [default: now]
    #[arg(long, value_name = "TIME", value_parser = values::instant)]
    at: Option<Instant>,
    /// From 3m to 5m
    #[arg(long, value_name = "DURATION", env = "METASEAL_LIMITS_CLOCK_SKEW", default_value = "3m", value_parser = values::skew)]
    clock_skew: TimeDelta,
    #[arg(long, value_name = "SIZE", env = "METASEAL_LIMITS_ENTITY_SIZE", default_value = "2MB", value_parser = parse_size)]
    max_entity_size: u64,
    #[arg(long, value_name = "SIZE", env = "METASEAL_LIMITS_AGGREGATE_SIZE", default_value = "2GB", value_parser = parse_size)]
    max_aggregate_size: u64,
    #[arg(long, value_name = "LEVELS", env = "METASEAL_LIMITS_DEPTH", default_value = "100", value_parser = values::depth)]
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
    /// A PEM file or a pkcs11: URI
    #[arg(long)]
    pub key: String,
    /// The key's certificate
    #[arg(long, value_name = "PEM")]
    pub cert: PathBuf,
    /// The file to replace with the feed, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: PathBuf,
    /// A built-in policy or a TOML file
    #[arg(long, default_value = "base")]
    pub policy: String,
    /// The feed's Name and publisher
    #[arg(long, value_name = "URI", default_value = "urn:metaseal:feed", value_parser = values::uri)]
    pub name: String,
    #[arg(long, value_name = "DURATION", default_value = "14d", value_parser = values::duration)]
    pub valid_for: TimeDelta,
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = values::duration)]
    pub cache_duration: TimeDelta,
    /// Leave out entities that fail, in place of writing nothing
    #[arg(long)]
    pub skip_invalid: bool,
    #[command(flatten)]
    pub judging: Judging,
}

#[derive(Args)]
pub struct Verify {
    /// The signed document, or - for standard input
    pub file: PathBuf,
    /// The pinned certificate, or several in one file. Only its key counts
    #[arg(long, value_name = "PEM")]
    pub cert: PathBuf,
    /// How far ahead validUntil may be. `none` also accepts a document without one
    #[arg(long, value_name = "DURATION|none", default_value = "28d", value_parser = max_validity)]
    pub max_validity: MaxValidity,
    /// Accept a signature or digest made with SHA-1
    #[arg(long)]
    pub allow_sha1: bool,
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
    /// Only the rules of this built-in policy or TOML file
    #[arg(long)]
    pub policy: Option<String>,
    /// Print the whole reference, as Markdown
    #[arg(long, conflicts_with_all = ["name", "policy"])]
    pub markdown: bool,
}

#[derive(Args)]
pub struct Sample {
    /// The number of entities in the aggregate
    #[arg(long, default_value_t = 12, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub count: u32,
}

#[derive(Args)]
pub struct Submit {
    /// One entity, or - for standard input
    pub file: PathBuf,
    /// The registry, such as https://federation.example.org
    #[arg(long, value_name = "URL")]
    pub server: url::Url,
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// A signing key that the entity has published, as a PEM file or a pkcs11: URI
    #[arg(long, conflicts_with_all = ["token_file", "org"])]
    pub key: Option<String>,
    /// That key's certificate, unless the file still has it
    #[arg(long, value_name = "PEM", requires = "key")]
    pub cert: Option<PathBuf>,
    /// The organisation of a new entity, if you administer several
    #[arg(long, value_name = "NAME")]
    pub org: Option<String>,
    /// For the reviewer
    #[arg(long, value_name = "TEXT")]
    pub note: Option<String>,
    /// Only say what would happen
    #[arg(long)]
    pub dry_run: bool,
    /// Print the server's JSON
    #[arg(long)]
    pub json: bool,
}
