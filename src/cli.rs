//! The command line.

use std::path::PathBuf;

use chrono::{SubsecRound, TimeDelta, Utc};
use clap::{Args, Parser, Subcommand, ValueEnum};
use metaseal_policies::Context;
use metaseal_registry::{FeedName, RoleFilter};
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
    #[arg(long, value_name = "idp|sp", value_parser = role)]
    pub role: Option<RoleFilter>,
    /// Only entities of these organisations; may be repeated
    #[arg(long = "org", value_name = "NAME")]
    pub organisations: Vec<String>,
    /// Only entities with all these entity attributes; may be repeated
    #[arg(long = "attribute", value_name = "NAME=VALUE", value_parser = attribute)]
    pub attributes: Vec<(String, String)>,
    /// Only these entities; may be repeated
    #[arg(long = "entity", value_name = "ENTITY_ID")]
    pub entities: Vec<String>,
}

fn role(text: &str) -> Result<RoleFilter, String> {
    serde_json::from_value(text.into()).map_err(|_| "write idp or sp".to_owned())
}

fn attribute(text: &str) -> Result<(String, String), String> {
    text.split_once('=')
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .ok_or_else(|| "write NAME=VALUE".to_owned())
}
