//! Names the documents whose requirements the laboratory knows.

use metaseal_policies::Policy;
use metaseal_saml::protocol::{BlockCipher, KeyTransport};
use serde::{Deserialize, Serialize};

/// A document. It is stored under the name of its built-in policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Profile {
    #[serde(rename = "saml2int")]
    Kantara2,
    #[serde(rename = "saml2int-2018")]
    Kantara2018,
    #[serde(rename = "cats")]
    Cats2018,
    #[serde(rename = "cats-3.0")]
    Cats3,
    #[serde(rename = "deployment-wg")]
    WorkingGroup,
    #[serde(rename = "fastfed")]
    FastFed,
}

/// What messages are judged by: a document, and the federation's levels of assurance.
#[derive(Clone, Debug)]
pub struct Criteria {
    pub profile: Profile,
    pub levels: Vec<String>,
}

impl Profile {
    pub const ALL: [Self; 6] =
        [Self::Kantara2, Self::Kantara2018, Self::Cats2018, Self::Cats3, Self::WorkingGroup, Self::FastFed];

    /// Returns the document that a policy follows, or `None` if it has no requirements on behaviour.
    pub fn of(policy: &Policy) -> Option<Self> {
        Self::ALL.into_iter().find(|profile| profile.policy_name() == policy.built_on())
    }

    pub fn policy_name(self) -> &'static str {
        match self {
            Self::Kantara2 => "saml2int",
            Self::Kantara2018 => "saml2int-2018",
            Self::Cats2018 => "cats",
            Self::Cats3 => "cats-3.0",
            Self::WorkingGroup => "deployment-wg",
            Self::FastFed => "fastfed",
        }
    }

    pub(crate) fn is_cats(self) -> bool {
        matches!(self, Self::Cats2018 | Self::Cats3)
    }

    /// Returns whether it is Kantara 2.0, or CATS 3.0 which builds on that.
    pub(crate) fn is_later_text(self) -> bool {
        matches!(self, Self::Kantara2 | Self::Cats3)
    }

    /// Returns the forms of AES-GCM that it allows.
    pub(crate) fn ciphers(self) -> &'static [BlockCipher] {
        if self.is_later_text() {
            &[BlockCipher::Aes128Gcm, BlockCipher::Aes256Gcm]
        } else {
            &[BlockCipher::Aes128Gcm, BlockCipher::Aes192Gcm, BlockCipher::Aes256Gcm]
        }
    }

    pub(crate) fn key_transports(self) -> &'static [KeyTransport] {
        if self.is_later_text() {
            &[KeyTransport::Mgf1pSha1]
        } else {
            &[KeyTransport::Mgf1pSha256, KeyTransport::OaepSha256]
        }
    }
}

impl Criteria {
    /// Returns the criteria of a policy, or `None` if it has no requirements on behaviour.
    pub fn of(policy: &Policy) -> Option<Self> {
        Some(Self { profile: Profile::of(policy)?, levels: levels_of(policy).collect() })
    }

    /// Returns the criteria of every document, each with the levels that any of these policies has for it.
    pub fn all_among(policies: &[Policy]) -> Vec<Self> {
        let criteria = |profile: Profile| {
            let following = policies.iter().filter(|policy| Profile::of(policy) == Some(profile));
            Self { profile, levels: following.flat_map(levels_of).collect() }
        };
        Profile::ALL.map(criteria).into()
    }

    /// Returns whether an authentication context is a level of assurance. A policy that lists none takes any.
    pub(crate) fn is_level(&self, context: &str) -> bool {
        self.levels.is_empty() || self.levels.iter().any(|level| level == context)
    }
}

fn levels_of(policy: &Policy) -> impl Iterator<Item = String> {
    let levels = policy.setting("idp-assurance").and_then(|setting| setting.params.get("levels")?.as_array());
    levels.into_iter().flatten().filter_map(|level| level.as_str().map(str::to_owned))
}
