//! Defines the named locks that make transactions take turns, whichever machine they run on.

use crate::jobs::Kind;
use crate::{Result, Tx, variant_name};

#[derive(Clone, Copy, serde::Serialize)]
pub enum Lock {
    /// Guards any change to many entities. Two such changes would deadlock if they locked entities in different
    /// batches.
    Import,
    OrganisationNames,
    Operators,
    Memberships,
    Attempts,
    Authorities,
    Handshakes,
    SigningKey,
    PortalKeys,
    ServerRights,
    /// Guards the submissions for the entityID with this SHA-1.
    #[serde(skip)]
    Entity([u8; 20]),
    /// A job of this kind holds this lock while it runs.
    #[serde(skip)]
    Job(Kind),
}

impl Lock {
    pub(crate) fn name(self) -> String {
        match self {
            Self::Entity(sha1) => format!("metaseal entity {sha1:02x?}"),
            Self::Job(Kind::Prune) => Self::Job(Kind::Publish).name(),
            Self::Job(kind) => format!("metaseal {}", kind.name()),
            other => format!("metaseal {}", variant_name(other)),
        }
    }
}

impl Tx {
    /// Waits for the lock, and holds it until the transaction ends.
    pub async fn lock(&self, lock: Lock) -> Result<()> {
        self.rows("SELECT pg_advisory_xact_lock(hashtext($1))", &[&lock.name()]).await.map(drop)
    }
}
