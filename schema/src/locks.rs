//! The named locks, by which transactions on any machine take turns.

use crate::jobs::Kind;
use crate::{Result, Tx, variant_name};

#[derive(Clone, Copy, serde::Serialize)]
pub enum Lock {
    /// For what changes many entities: two that lock them in different batches would deadlock.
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
    /// The submissions for the entityID with this SHA-1.
    #[serde(skip)]
    Entity([u8; 20]),
    /// What a job of this kind holds while it runs.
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
    /// Holds it until the transaction ends.
    pub async fn lock(&self, lock: Lock) -> Result<()> {
        self.rows("SELECT pg_advisory_xact_lock(hashtext($1))", &[&lock.name()]).await.map(drop)
    }
}
