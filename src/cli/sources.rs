//! Defines the arguments of the commands for fetched metadata and scheduled jobs.

use std::path::PathBuf;

use chrono::TimeDelta;
use clap::{Args, Subcommand, ValueEnum};
use metaseal_registry::sources::Kind;

use super::registry::{attribute, word};
use crate::values;

#[derive(Subcommand)]
pub enum Source {
    /// Add a source. Its first fetch needs no review if it brings a new entity, or the entity that you name
    Add {
        /// The https URL to fetch. An upstream can also be a plain http URL, or a file on the worker's machine
        url: String,
        /// A self-hosted entity, another federation's feed, or an entity's URL from which only keys are taken
        #[arg(long, value_name = "dynamic|upstream|keys-only", value_parser = word::<Kind>)]
        kind: Kind,
        /// The organisation that the source's entity belongs to. It is created if it does not exist
        #[arg(long, value_name = "NAME")]
        org: Option<String>,
        #[command(flatten)]
        options: SourceOptions,
    },
    /// List the sources, with the result of each one's last fetch
    List,
    /// Show a source, with the entities that it would remove and those that were left out
    Show { id: i64 },
    /// Replace all options of a source. Options that you omit return to their defaults
    Set {
        id: i64,
        #[command(flatten)]
        options: SourceOptions,
    },
    /// Let a source remove its entities, after its copy was held for removing too many
    Accept { id: i64 },
    /// Remove a source and its entities. The entity of a keys-only source stays
    Remove { id: i64 },
}

#[derive(Args)]
pub struct SourceOptions {
    /// A certificate to trust for this source; may be repeated. An upstream needs at least one
    #[arg(long = "cert", value_name = "PEM")]
    pub certificates: Vec<PathBuf>,
    /// When to fetch, as a cron expression [default: the setting `fetch.schedule`]
    #[arg(long, value_name = "CRON")]
    pub schedule: Option<String>,
    /// Keep a fetched copy for this long, and accept a validUntil that is missing or far in the future
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    pub max_age: Option<TimeDelta>,
    /// A built-in policy that entities must pass in addition to the admission policy
    #[arg(long)]
    pub policy: Option<String>,
    /// Accept a signature or digest made with SHA-1
    #[arg(long, help_heading = "Upstreams")]
    pub allow_sha1: bool,
    /// If two upstreams have the same entityID, the one with the lower rank number is used
    #[arg(long, default_value_t = 0, allow_negative_numbers = true, help_heading = "Upstreams")]
    pub rank: i32,
    /// Only entities of this registration authority; each filter may be repeated
    #[arg(long, value_name = "URI", help_heading = "Upstreams")]
    pub registrar: Vec<String>,
    /// Leave out entities of this registration authority
    #[arg(long, value_name = "URI", help_heading = "Upstreams")]
    pub except_registrar: Vec<String>,
    /// For a keys-only source, its one entity. For an upstream, take only this entity; may be repeated
    #[arg(long, value_name = "ENTITY_ID")]
    pub entity: Vec<String>,
    /// Leave out this entity
    #[arg(long, value_name = "ENTITY_ID", help_heading = "Upstreams")]
    pub except_entity: Vec<String>,
    /// Only entities with this entity attribute
    #[arg(long, value_name = "NAME=VALUE", value_parser = attribute, help_heading = "Upstreams")]
    pub attribute: Vec<(String, String)>,
    /// Keep the REFEDS categories, support for them, and Sirtfi. Attribute release rests on these
    #[arg(long, help_heading = "Upstreams")]
    pub keep_refeds: bool,
    /// Keep this value of a reserved entity attribute
    #[arg(long, value_name = "NAME=VALUE", value_parser = attribute, help_heading = "Upstreams")]
    pub keep_value: Vec<(String, String)>,
    /// Keep this reserved entity attribute, which would otherwise be removed
    #[arg(long, value_name = "NAME", help_heading = "Upstreams")]
    pub keep_attribute: Vec<String>,
}

#[derive(Subcommand)]
pub enum Authority {
    /// List the trusted authorities
    List,
    /// Trust an authority, or replace the settings of a trusted one
    Add {
        entity_id: String,
        #[arg(long = "cert", value_name = "PEM", required = true)]
        certificates: Vec<PathBuf>,
        /// An attribute that the authority may assert; may be repeated
        #[arg(long = "attribute", value_name = "NAME")]
        attributes: Vec<String>,
        /// Skip the review of a self-hosted entity if this authority vouches for it
        #[arg(long)]
        replaces_review: bool,
    },
    /// Stop trusting an authority
    Remove { id: i64 },
}

#[derive(Subcommand)]
pub enum Dynamic {
    /// Sign an entity's metadata with its own key, to serve at its entityID
    Sign {
        /// A file with one entity, or - for standard input
        file: PathBuf,
        /// The entity's signing key, as a PEM file or a pkcs11: URI
        #[arg(long)]
        key: String,
        /// The key's certificate [default: the certificate in the metadata that matches the key]
        #[arg(long, value_name = "PEM")]
        cert: Option<PathBuf>,
        #[arg(short, long, value_name = "FILE", default_value = "-")]
        output: PathBuf,
        #[arg(long, value_name = "DURATION", default_value = "14d", value_parser = values::duration)]
        valid_for: TimeDelta,
    },
    /// Fetch a self-hosted entity, and show the result of each check
    Resolve {
        url: String,
        /// An external authority to ask, with its certificate; may be repeated
        #[arg(long = "authority", value_name = "ENTITY_ID=PEM", value_parser = authority)]
        authorities: Vec<(String, PathBuf)>,
    },
}

#[derive(Subcommand)]
pub enum Job {
    /// Run a scheduled job now, and wait until its result is published
    Run {
        job: JobName,
        /// Show who would get which alerts, but send nothing. Only for the job `alerts`
        #[arg(long)]
        dry_run: bool,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum JobName {
    /// Fetch every source, and resolve every reference to an authority
    Fetch,
    /// Check every entity against the policies again
    Recheck,
    /// Send the reminders and alerts that are due
    Alerts,
}

fn authority(text: &str) -> Result<(String, PathBuf), String> {
    text.rsplit_once('=').map(|(id, file)| (id.to_owned(), file.into())).ok_or_else(|| "write ENTITY_ID=PEM".to_owned())
}
