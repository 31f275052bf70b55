//! Defines the entityID, the URI that uniquely names an entity.

use std::borrow::Borrow;
use std::fmt;

/// An entityID. It is an opaque string: two entityIDs are equal only if they have exactly the same characters.
#[derive(
    Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(transparent)]
pub struct EntityId(String);

impl EntityId {
    pub fn new(id: impl Into<String>) -> Self {
        Self(id.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Returns the digest by which the Metadata Query Protocol and SAML artifacts name the entity.
    pub fn sha1(&self) -> [u8; 20] {
        let mut digest = openssl::sha::Sha1::new();
        digest.update(self.0.as_bytes());
        digest.finish()
    }
}

impl Borrow<str> for EntityId {
    fn borrow(&self) -> &str {
        &self.0
    }
}

/// Control characters are shown as escapes, because the text may come from anybody.
impl fmt::Display for EntityId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c.is_control() {
            true => write!(f, "{}", c.escape_default()),
            false => write!(f, "{c}"),
        })
    }
}
