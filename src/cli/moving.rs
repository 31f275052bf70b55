//! Defines the arguments of the commands for labels, and for moving a federation in.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use metaseal_registry::RoleFilter;
use metaseal_registry::entities::labels::LabelName;
use metaseal_registry::moving::HeldMail;

use super::Judging;
use super::registry::word;

#[derive(Args)]
pub struct Diff {
    /// A file, a folder of .xml files, or - for standard input
    pub old: PathBuf,
    /// The same for the other side
    pub new: PathBuf,
    #[arg(long, value_enum, default_value_t = DiffFormat::Text)]
    pub format: DiffFormat,
    #[command(flatten)]
    pub judging: Judging,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum DiffFormat {
    Text,
    Json,
}

#[derive(Args)]
pub struct SyncFolder {
    /// The folder of .xml files. If the entities are in several folders, name them all in each run
    #[arg(value_name = "DIR", required_unless_present = "end")]
    pub folders: Vec<PathBuf>,
    /// Show what would happen, but change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// A note for the audit log, such as the ID of a commit
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    pub note: String,
    /// Withdraw up to this many entities [default: a tenth of the synced entities, and at least 2]
    #[arg(long, value_name = "COUNT")]
    pub allow_removals: Option<usize>,
    /// Stop syncing. The entities stay published, and can be changed in the portal again
    #[arg(long, conflicts_with_all = ["folders", "dry_run", "note", "allow_removals"])]
    pub end: bool,
}

#[derive(Args)]
pub struct Apply {
    /// The description of the federation, or - for standard input
    #[arg(value_name = "FILE.toml")]
    pub file: PathBuf,
    /// Show what would happen, but change nothing
    #[arg(long)]
    pub dry_run: bool,
}

#[derive(Subcommand)]
pub enum Label {
    /// List the labels, or the entities that have one
    List { label: Option<LabelName> },
    /// Give a label to an entity. A new label is defined by that
    Add {
        entity_id: String,
        label: LabelName,
        /// Take this label from the entity in the same step; may be repeated
        #[arg(long, value_name = "LABEL")]
        instead_of: Vec<LabelName>,
    },
    /// Take a label from an entity
    Remove { entity_id: String, label: LabelName },
    /// Define a label, or replace its definition
    Define {
        label: LabelName,
        /// What the label means
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
        description: String,
        /// Let members ask to get the label, and to lose it
        #[arg(long)]
        on_request: bool,
        /// Give the label to each entity with this role that is registered from now on; may be repeated
        #[arg(long, value_name = "idp|sp", value_parser = word::<RoleFilter>)]
        default_for: Vec<RoleFilter>,
    },
    /// Delete a label from the federation and from every entity
    Delete { label: LabelName },
    /// List members' requests to get or lose a label
    Requests,
    /// Approve a request
    Approve { id: i64 },
    /// Reject a request
    Reject {
        id: i64,
        /// The reason, which is sent by e-mail to the member
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
}

#[derive(Subcommand)]
pub enum Mail {
    /// Show which mail is held
    Status,
    /// Hold the invitations to members' administrators, and the alerts about members' entities
    Hold(MailKinds),
    /// Send the held invitations, and the alerts that are still true
    Release(MailKinds),
}

#[derive(Args)]
pub struct MailKinds {
    /// Only this kind of mail
    #[arg(long, value_name = "invitations|alerts", value_parser = word::<HeldMail>)]
    pub only: Option<HeldMail>,
}
