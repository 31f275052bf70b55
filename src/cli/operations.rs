//! The commands for the federation's own key, and for the portal as an SP.

use std::path::PathBuf;

use clap::Subcommand;
use metaseal_worker::token::KeyType;

#[derive(Subcommand)]
pub enum Key {
    /// Show each key, and the next step of a rollover
    List,
    /// Make a key in the HSM with a self-signed certificate, and stage it
    Generate {
        /// Its label in the token [default: metaseal and the time]
        #[arg(long)]
        label: Option<String>,
        /// SimpleSAMLphp and ADFSToolkit cannot verify a feed that an EC key signs
        #[arg(long = "type", value_name = "rsa-3072|ec-p256", default_value = "rsa-3072")]
        key_type: KeyType,
    },
    /// Print a certificate request for the staged key, or else for the active one
    Request {
        #[arg(long, default_value = "CN=metaseal metadata signing")]
        subject: String,
    },
    /// Give the staged or the active key a new certificate
    Import {
        certificate: PathBuf,
        /// Stage the key with this label, which you have made in the token yourself
        #[arg(long)]
        label: Option<String>,
    },
    /// Publish the staged key's certificate, and sign a second copy of each feed with it
    Announce,
    /// Switch to the announced key, and retire the active one
    Activate {
        /// Do not wait until 14 days after the announcement
        #[arg(long)]
        now: bool,
    },
    /// End a rollover without a switch
    Abandon,
}

#[derive(Subcommand)]
pub enum Sso {
    /// Show the IdPs through which people can sign in, and the portal's keys
    List,
    /// Let people sign in through an IdP
    Allow { entity_id: String },
    /// Stop that, and end the sessions and tokens that came through it
    Disallow { entity_id: String },
    /// Give the portal another key for signing and another for encryption
    AddKey,
    /// Remove such a pair, once IdPs have the newer one
    RemoveKey { id: i64 },
}
