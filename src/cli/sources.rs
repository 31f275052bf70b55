//! The arguments of the commands for metadata that is fetched.

use std::path::PathBuf;

use chrono::TimeDelta;
use clap::{Args, Subcommand, ValueEnum};
use metaseal_registry::sources::Kind;

use super::registry::{attribute, word};
use crate::values;

#[derive(Subcommand)]
pub enum Source {
    /// Add a source. Its first delivery is approved at once if that is a new entity, or the one that you name
    Add {
        url: String,
        #[arg(long, value_name = "dynamic|upstream|keys-only", value_parser = word::<Kind>)]
        kind: Kind,
        /// The organisation that its entity belongs to; it is created if need be
        #[arg(long, value_name = "NAME")]
        org: Option<String>,
        #[command(flatten)]
        options: SourceOptions,
    },
    /// Show each source, and how its last fetch went
    List,
    /// Show one, with the entities that are held or not taken
    Show { id: i64 },
    /// Replace all the options of one
    Set {
        id: i64,
        #[command(flatten)]
        options: SourceOptions,
    },
    /// Let a held copy remove its entities
    Accept { id: i64 },
    /// Remove one, with its entities
    Remove { id: i64 },
}

#[derive(Args)]
pub struct SourceOptions {
    /// A pinned certificate; may be repeated. An upstream needs one
    #[arg(long = "cert", value_name = "PEM")]
    pub certificates: Vec<PathBuf>,
    /// When to fetch, in place of the setting `fetch.schedule`
    #[arg(long, value_name = "CRON")]
    pub schedule: Option<String>,
    /// Accept a validUntil that is missing or far ahead, and keep a copy for this long
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    pub max_age: Option<TimeDelta>,
    /// A built-in policy to pass besides the admission policy
    #[arg(long)]
    pub policy: Option<String>,
    #[arg(long, help_heading = "Upstreams")]
    pub allow_sha1: bool,
    /// Of two with one entityID, the lower wins
    #[arg(long, default_value_t = 0, allow_negative_numbers = true, help_heading = "Upstreams")]
    pub rank: i32,
    /// Only entities of this registration authority; each filter may be repeated
    #[arg(long, value_name = "URI", help_heading = "Upstreams")]
    pub registrar: Vec<String>,
    #[arg(long, value_name = "URI", help_heading = "Upstreams")]
    pub except_registrar: Vec<String>,
    /// The one entity of a keys-only source. For an upstream, take only this entity; may be repeated
    #[arg(long, value_name = "ENTITY_ID")]
    pub entity: Vec<String>,
    #[arg(long, value_name = "ENTITY_ID", help_heading = "Upstreams")]
    pub except_entity: Vec<String>,
    /// Only entities with this entity attribute
    #[arg(long, value_name = "NAME=VALUE", value_parser = attribute, help_heading = "Upstreams")]
    pub attribute: Vec<(String, String)>,
    /// A reserved entity attribute that is not stripped
    #[arg(long, value_name = "NAME", help_heading = "Upstreams")]
    pub keep_attribute: Vec<String>,
}

#[derive(Subcommand)]
pub enum Authority {
    List,
    /// Trust one, or replace what it is trusted for
    Add {
        entity_id: String,
        #[arg(long = "cert", value_name = "PEM", required = true)]
        certificates: Vec<PathBuf>,
        /// An attribute that it may assert; may be repeated
        #[arg(long = "attribute", value_name = "NAME")]
        attributes: Vec<String>,
        /// Let its assertion stand in for the review of a self-hosted entity
        #[arg(long)]
        replaces_review: bool,
    },
    Remove {
        id: i64,
    },
}

#[derive(Subcommand)]
pub enum Dynamic {
    /// Sign an entity's metadata with its own key, to serve at its entityID
    Sign {
        /// One entity, or - for standard input
        file: PathBuf,
        /// A PEM file or a pkcs11: URI
        #[arg(long)]
        key: String,
        /// The key's certificate [default: the one in the metadata that fits a PEM key]
        #[arg(long, value_name = "PEM")]
        cert: Option<PathBuf>,
        #[arg(short, long, value_name = "FILE", default_value = "-")]
        output: PathBuf,
        #[arg(long, value_name = "DURATION", default_value = "14d", value_parser = values::duration)]
        valid_for: TimeDelta,
    },
    /// Fetch a self-hosted entity, and explain each step of accepting it
    Resolve {
        url: String,
        /// An external authority to ask, with its certificate; may be repeated
        #[arg(long = "authority", value_name = "ENTITY_ID=PEM", value_parser = authority)]
        authorities: Vec<(String, PathBuf)>,
    },
}

#[derive(Subcommand)]
pub enum Job {
    /// Do a scheduled job now, and wait until its result is published
    Run {
        job: JobName,
        /// For alerts: only show who would get what
        #[arg(long)]
        dry_run: bool,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum JobName {
    /// Fetch every source, and resolve every reference to an authority
    Fetch,
    /// Judge every entity again
    Recheck,
    /// Send the reminders and alerts that are due
    Alerts,
}

fn authority(text: &str) -> Result<(String, PathBuf), String> {
    text.rsplit_once('=').map(|(id, file)| (id.to_owned(), file.into())).ok_or_else(|| "write ENTITY_ID=PEM".to_owned())
}
