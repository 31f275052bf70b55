//! Defines the arguments of `metaseal trace`.

use std::path::PathBuf;

use clap::Args;
use metaseal_saml::parse_size;

use super::{DiffFormat, Judging};
use crate::values;

#[derive(Args)]
pub struct Trace {
    /// A HAR file, a SAML-tracer export, a redirect URL or one message as XML or base64, or - for standard input
    pub file: PathBuf,
    /// A built-in policy or a TOML file
    #[arg(long, default_value = "saml2int")]
    pub policy: String,
    /// The published metadata of the parties: a file or a folder of .xml files; may be repeated
    #[arg(long, value_name = "PATH")]
    pub metadata: Vec<PathBuf>,
    #[arg(long, value_enum, default_value_t = DiffFormat::Text)]
    pub format: DiffFormat,
    /// Also print each message's XML, and the results that are not shown or do not apply
    #[arg(short, long)]
    pub verbose: bool,
    /// An authentication context that the SP needs, or `none`; may be repeated
    #[arg(long = "context", value_name = "URI|none")]
    pub contexts: Vec<String>,
    /// The entityID under which a proxy sends its requests; may be repeated
    #[arg(long = "proxy", value_name = "ENTITY_ID", value_parser = values::uri)]
    pub proxies: Vec<String>,
    /// The SP is a collaborative service, for which Kantara 2.0 demands deep links
    #[arg(long)]
    pub collaborative: bool,
    /// What the person typed to find their IdP, which FastFed's LoginHint should repeat
    #[arg(long, value_name = "TEXT")]
    pub typed_hint: Option<String>,
    /// The size of the largest capture to accept
    #[arg(
        long,
        value_name = "SIZE",
        env = "METASEAL_LIMITS_CAPTURE_SIZE",
        default_value = "32MB",
        value_parser = parse_size
    )]
    pub max_capture_size: u64,
    #[command(flatten)]
    pub judging: Judging,
}
