//! Random values that stand for a session, a token or a link. Only their digest is stored.

use std::fmt;

use metaseal_schema::Digest;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    /// Generates 256 random bits after a prefix. The prefix tells people and secret scanners what kind of secret it is.
    pub fn new(prefix: &str) -> Self {
        Self(format!("{prefix}{}", hex::encode(random::<32>())))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }

    pub(crate) fn digest(&self) -> Digest {
        openssl::sha::sha256(self.0.as_bytes())
    }
}

impl From<&str> for Secret {
    fn from(given: &str) -> Self {
        Self(given.to_owned())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    openssl::rand::rand_bytes(&mut bytes).expect("the system has a source of randomness");
    bytes
}
