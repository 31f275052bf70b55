//! Reads an identity provider's FastFed metadata, and checks that we can work with it.

use metaseal_policies::lies_in;
use metaseal_saml::quote;
use metaseal_schema::handshakes::{FastFedProvider, Handshake};
use serde_json::Value;
use url::Url;

use super::{METADATA_PATH, PROFILE, SCIM, jwt};

/// A compatible provider whose keys are still to be fetched.
pub struct Candidate {
    pub key_set_url: Url,
    provider: FastFedProvider,
}

impl Candidate {
    /// Parses and checks a provider's metadata. `from` is its URL after redirects, and `site` is our own base URL.
    pub fn read(metadata: &[u8], from: &Url, handshake: &Handshake, site: &str) -> Result<Self, String> {
        let whole = json_of(metadata)?;
        let idp = whole
            .get("identity_provider")
            .ok_or("it has no `identity_provider`, and so is no IdP's FastFed metadata")?;
        let text = |name: &str| {
            idp[name].as_str().filter(|text| !text.is_empty()).ok_or_else(|| format!("it has no `{name}`"))
        };
        let link = |name: &str| {
            let url = Url::parse(text(name)?).ok().filter(|url| ["https", from.scheme()].contains(&url.scheme()));
            url.ok_or_else(|| format!("its `{name}` is not an https URL"))
        };
        let host = from.host_str().unwrap_or_default();
        let domain = text("provider_domain")?;
        if !lies_in(host, &domain.to_ascii_lowercase()) {
            return Err(format!("it is served from {host}, outside its `provider_domain`, {}", quote(domain)));
        }
        for (name, ours) in [
            ("authentication_profiles", &[PROFILE][..]),
            ("schema_grammars", &[SCIM]),
            ("signing_algorithms", &jwt::ALGORITHMS),
        ] {
            if !idp["capabilities"][name]
                .as_array()
                .into_iter()
                .flatten()
                .any(|theirs| ours.iter().any(|supported| theirs == supported))
            {
                return Err(format!("it is not compatible: its `{name}` lack {}", ours.join(" or ")));
            }
        }
        let mut start = link("fastfed_handshake_start_uri")?;
        let expiration = handshake.expires_at.timestamp().to_string();
        start
            .query_pairs_mut()
            .append_pair("app_metadata_uri", &format!("{site}{METADATA_PATH}"))
            .append_pair("expiration", &expiration);
        let name = idp["display_settings"]["display_name"].as_str().unwrap_or(domain).chars().take(200).collect();
        let provider = FastFedProvider {
            entity_id: text("entity_id")?.to_owned(),
            name,
            start_url: start.into(),
            key_set: Value::Null,
        };
        Ok(Self { key_set_url: link("jwks_uri")?, provider })
    }

    pub fn with_keys(self, key_set: &[u8]) -> Result<FastFedProvider, String> {
        let key_set = json_of(key_set)
            .ok()
            .filter(|set| set["keys"].is_array())
            .ok_or("its `jwks_uri` gives no JSON Web Key Set")?;
        Ok(FastFedProvider { key_set, ..self.provider })
    }
}

/// Parses JSON, and refuses a NUL character since PostgreSQL cannot store one.
fn json_of(bytes: &[u8]) -> Result<Value, String> {
    let value: Value = serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes))
        .map_err(|error| format!("it is not JSON: {error}"))?;
    if value.to_string().contains("\\u0000") { Err("it holds a NUL character".to_owned()) } else { Ok(value) }
}
