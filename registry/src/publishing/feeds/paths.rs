//! Checks the further paths at which a feed is served, such as those of the software that metaseal replaces.

use std::fmt;
use std::str::FromStr;

use metaseal_saml::quote;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Error, Result, text};

/// The paths that metaseal uses itself, each with all that lies below it. A test holds this list against the routes.
pub const OWN_PATHS: &str = "/account /api /assertions /audit /authorities /branding /calendars /campaigns /check \
    /dashboard /drafts /entities /fastfed /feed /feeds /grants /handshakes /healthz /help /home /lab /labels /links /mdq \
    /metrics /moving /next /oauth /organisations /people /publishing /readyz /register /reset /revocations /saml/acs \
    /saml/metadata /selection /sign-in /signing-cert.pem /sources /static /submissions /submit /tokens /trace \
    /waivers /.well-known";

/// A path that ends in `/` is a base for MDQ, and serves `entities` below it. Any other path serves the aggregate.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct FeedPath(String);

impl TryFrom<String> for FeedPath {
    type Error = Error;

    fn try_from(path: String) -> Result<Self> {
        path.parse()
    }
}

impl FromStr for FeedPath {
    type Err = Error;

    fn from_str(written: &str) -> Result<Self> {
        let is_segment = |segment: &str| {
            let is_plain = segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~+".contains(&byte));
            is_plain && !segment.is_empty() && !segment.starts_with('.')
        };
        let without_end = written.strip_suffix('/').unwrap_or(written);
        if !written.starts_with('/') || written.len() > 200 || !without_end.split('/').skip(1).all(is_segment) {
            return Err(Error::Invalid(text!(
                "{path} is not a path such as /md/feed.xml: use up to 200 letters, digits and `/-._~+`",
                path = quote(written)
            )));
        }
        // People know an MDQ service by its `entities` as often as by its base.
        Ok(Self(without_end.strip_suffix("/entities").map_or(written.to_owned(), |base| format!("{base}/"))))
    }
}

impl FeedPath {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_mdq_base(&self) -> bool {
        self.0.ends_with('/')
    }

    /// Returns whether metaseal needs the path for itself.
    pub(super) fn is_taken(&self) -> bool {
        // The portal shares `/entities`, where it names an entity by 40 hexadecimal digits.
        let is_beside_portal = |name: &str| !name.contains('/') && !is_sha1(name);
        let is_shared =
            matches!(self.as_str(), "/" | "/mdq/") || self.0.strip_prefix("/entities/").is_some_and(is_beside_portal);
        !is_shared && OWN_PATHS.split_whitespace().any(|own| overlap(own, &self.file()))
    }

    /// Returns whether two paths cannot both be served, or cannot both be files of an export.
    pub(super) fn clashes_with(&self, other: &Self) -> bool {
        let is_one_of_mdq = |base: &Self, file: &Self| {
            base.is_mdq_base()
                && !file.is_mdq_base()
                && file.0.rsplit_once('/').is_some_and(|(folder, _)| folder == base.file())
        };
        let shares_a_name = self.files().iter().any(|own| other.files().iter().any(|theirs| overlap(own, theirs)));
        shares_a_name && !is_one_of_mdq(self, other) && !is_one_of_mdq(other, self)
    }

    /// Returns the path's own file or folder, and the file that an export writes beside it.
    fn files(&self) -> [String; 2] {
        let suffix = if self.is_mdq_base() { ".json" } else { ".gz" };
        [self.file(), self.file() + suffix]
    }

    /// Returns the file or folder that the path takes up.
    fn file(&self) -> String {
        if self.is_mdq_base() { format!("{}entities", self.0) } else { self.0.clone() }
    }
}

impl fmt::Display for FeedPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

fn is_sha1(name: &str) -> bool {
    name.len() == 40 && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Returns whether two paths are the same, or one lies below the other.
fn overlap(one: &str, other: &str) -> bool {
    one.split('/').zip(other.split('/')).all(|(one, other)| one == other)
}
