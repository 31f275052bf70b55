//! Holds what a member says about its software before it is tested.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The facts that some requirements depend on, and that neither metadata nor messages show.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "LabDeclaration")]
pub struct Declaration {
    /// The authentication contexts that the SP needs. An empty list means none. Without a list, only the form of its
    /// requests is judged.
    pub contexts: Option<Vec<String>>,
    /// A URL at the SP that starts a sign-in. `{idp}` in it stands for the entityID of the IdP.
    pub sign_in_url: Option<String>,
    /// Whether the SP has no lasting accounts, so that it need not know a person again.
    pub has_no_accounts: bool,
    /// Whether the SP is a collaborative service, for which Kantara 2.0 demands deep links.
    pub is_collaborative: bool,
    /// Whether the entity signs people in through other IdPs.
    pub is_proxy: bool,
    /// The entityID of a proxy's SP side, if that is an entity of its own.
    pub proxy_sp: Option<String>,
    /// How a proxy renames authentication contexts. Each key is a context towards SPs, and its value is the one towards
    /// IdPs.
    pub context_map: BTreeMap<String, String>,
    /// The context that a proxy asserts when the IdP behind it names none.
    pub derived_context: Option<String>,
}

impl Declaration {
    /// Returns the name that a proxy's context has towards the IdPs behind it.
    pub(crate) fn upstream_context<'a>(&'a self, context: &'a str) -> &'a str {
        self.context_map.get(context).map_or(context, String::as_str)
    }
}
