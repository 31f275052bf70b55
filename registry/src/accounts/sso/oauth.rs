//! The token endpoint: SAML assertions as grants and as client authentication (RFC 7522).

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::TimeDelta;
use metaseal_saml::assertion::{Assertion, Rejection, Unverified};
use metaseal_saml::bearer::Addressee;
use metaseal_saml::quote;
use metaseal_schema::Tx;
use metaseal_schema::audit::Event;
use metaseal_schema::people::Person;
use metaseal_schema::tokens::{self, Token};
use serde_json::{Value, json};

use super::TIMEOUT;
use super::issuer::{Issuer, IssuerRole};
use crate::{AccountRole, Actor, Error, Registry, Secret, TokenScope, blocking};

pub const PATH: &str = "/oauth/token";
pub const GRANT: &str = "urn:ietf:params:oauth:grant-type:saml2-bearer";
pub const CLIENT_ASSERTION: &str = "urn:ietf:params:oauth:client-assertion-type:saml2-bearer";
const LIFETIME: TimeDelta = TimeDelta::minutes(10);

#[derive(Default, serde::Deserialize)]
#[serde(default)]
pub struct TokenRequest {
    grant_type: String,
    assertion: String,
    scope: String,
    client_id: String,
    client_secret: String,
    client_assertion_type: String,
    client_assertion: String,
}

pub enum Denial {
    /// An error code of RFC 6749, and its description.
    Refused(&'static str, String),
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Denial {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

fn deny<T>(code: &'static str, why: impl Into<String>) -> Result<T, Denial> {
    Err(Denial::Refused(code, why.into()))
}

fn refuse(issuer_role: IssuerRole) -> impl Fn(Rejection) -> Denial {
    let code = if issuer_role == IssuerRole::Idp { "invalid_grant" } else { "invalid_client" };
    move |why| Denial::Refused(code, format!("the assertion is refused: {why}"))
}

impl Registry {
    /// Returns the authorization server's metadata (RFC 8414).
    pub async fn oauth_metadata(&self) -> crate::Result<Value> {
        let site = self.site(&self.database.snapshot().await?).await?;
        Ok(json!({
            "issuer": site,
            "token_endpoint": format!("{site}{PATH}"),
            "grant_types_supported": [GRANT, "client_credentials"],
            "token_endpoint_auth_methods_supported": ["none", CLIENT_ASSERTION],
            "response_types_supported": [],
            "scopes_supported": [TokenScope::Read, TokenScope::Submit, TokenScope::Write],
        }))
    }

    /// Answers a token request. An assertion is used up only if a token is given for it.
    pub async fn grant_token(&self, actor: &Actor, request: TokenRequest) -> Result<Value, Denial> {
        let has_client = !request.client_assertion.is_empty() || !request.client_assertion_type.is_empty();
        match request.grant_type.as_str() {
            "" => return deny("invalid_request", "`grant_type` is missing"),
            GRANT if request.assertion.is_empty() => return deny("invalid_request", "`assertion` is missing"),
            GRANT | "client_credentials" => {}
            _ => return deny("unsupported_grant_type", format!("use {GRANT} or client_credentials")),
        }
        let is_wrong =
            if has_client { request.client_assertion_type != CLIENT_ASSERTION } else { request.grant_type != GRANT };
        if is_wrong || !request.client_secret.is_empty() {
            return deny(
                "invalid_client",
                format!("a client authenticates with a `client_assertion` of the type {CLIENT_ASSERTION}"),
            );
        }
        let asked = request.scope.split_whitespace().map(|word| serde_json::from_value::<TokenScope>(word.into()));
        let Ok(asked) = asked.collect::<Result<Vec<_>, _>>() else {
            return deny("invalid_scope", "the scopes are read, submit and write");
        };

        let _permit = self.throttle.xml(actor).await?;
        let portal = self.portal().await?;
        let site = portal.site.clone();
        let tx = self.database.begin().await?;
        let keys = blocking(move || portal.decryption_keys()).await??;
        let verify_assertion =
            async |encoded: &str, issuer_role| self.verify_assertion(&tx, encoded, issuer_role, &site, &keys).await;
        let mut client = None;
        if has_client {
            // Only a grant must come without line breaks and padding.
            let encoded = request.client_assertion.replace(['\r', '\n', '='], "");
            let (assertion, issuer) = verify_assertion(&encoded, IssuerRole::Client).await?;
            let subject = &assertion.name_id().map_err(refuse(IssuerRole::Client))?.value;
            if *subject != issuer.entity_id || !["", subject].contains(&request.client_id.as_str()) {
                return deny(
                    "invalid_client",
                    "the assertion's issuer and subject, and any `client_id`, must be the same entityID",
                );
            }
            client = Some(issuer);
        }
        let (client_number, client_id) = client.as_ref().map(|client| (client.id, client.entity_id.clone())).unzip();
        let (issuer, person) = match client.filter(|_| request.grant_type != GRANT) {
            Some(client) => (client, None),
            None => {
                let (assertion, issuer) = verify_assertion(&request.assertion, IssuerRole::Idp).await?;
                let person = self.subject_of(&tx, &assertion, &issuer).await?;
                (issuer, Some(person))
            }
        };

        let most = match &person {
            Some(person) if person.role == AccountRole::Auditor => TokenScope::Read,
            _ if has_client => TokenScope::Submit,
            _ => TokenScope::Write,
        };
        let scope = asked.into_iter().max().unwrap_or(most);
        if scope > most {
            return deny(
                "invalid_scope",
                format!("the widest scope for this subject is {}", metaseal_schema::variant_name(most)),
            );
        }
        let secret = Secret::new("mst_");
        let now = self.clock.now();
        let token = Token {
            id: 0,
            name: issuer.entity_id.clone(),
            scope,
            person: person.as_ref().map(|person| person.id),
            issuer: Some(issuer.id),
            client: client_number,
            organisation: None,
            created_by: person.map_or(issuer.entity_id, |person| person.email),
            created_at: now,
            expires_at: now + LIFETIME,
            used_at: None,
        };
        let id = tokens::add(&tx, &secret.digest(), &token).await?;
        let details = json!({"token": id, "scope": scope, "issuer": token.name, "client": client_id});
        self.commit(tx, actor, &[Event::new("token.granted", token.created_by, details)]).await?;
        Ok(json!({
            "access_token": secret,
            "token_type": "Bearer",
            "expires_in": LIFETIME.num_seconds(),
            "scope": scope,
        }))
    }

    async fn verify_assertion(
        &self,
        tx: &Tx,
        encoded: &str,
        issuer_role: IssuerRole,
        site: &str,
        keys: &[metaseal_saml::DecryptionKey],
    ) -> Result<(Assertion, Issuer), Denial> {
        let refuse = refuse(issuer_role);
        let bytes = URL_SAFE_NO_PAD
            .decode(encoded)
            .map_err(|_| refuse(Rejection("it is not base64url without padding".to_owned())))?;
        let copy = bytes.clone();
        let decryption_keys = keys.to_vec();
        let claimed =
            blocking(move || Unverified::parse(&copy, &decryption_keys).map(|unverified| unverified.claimed_issuer()))
                .await?
                .map_err(&refuse)?;
        let Some(issuer) = self.locked_issuer(tx, &claimed, issuer_role).await? else {
            let wanted = if issuer_role == IssuerRole::Idp {
                "IdP that may sign people in"
            } else {
                "entity that is registered"
            };
            return Err(refuse(Rejection(format!("its issuer, {}, is no published {wanted} here", quote(&claimed)))));
        };
        let from = issuer.clone();
        let keys = keys.to_vec();
        let moment = self.moment();
        let endpoint = format!("{site}{PATH}");
        let own_entity_id = format!("{site}{}", super::METADATA_PATH);
        let verify = move || {
            let verified = Unverified::parse(&bytes, &keys)?.verify(&from.entity_id, &from.certificates, moment);
            let assertion = verified.map_err(|rejection| from.explain(rejection))?;
            assertion.name_id()?;
            let to = Addressee { audience: &endpoint, recipient: &endpoint, request: None };
            let until = assertion.check_bearer_also_for(&[&own_entity_id], to, moment)?;
            Ok((assertion, until))
        };
        let (assertion, until) = blocking(verify).await?.map_err(&refuse)?;
        self.use_once(tx, &assertion, until).await?.map_err(refuse).map(|()| (assertion, issuer))
    }

    async fn subject_of(&self, tx: &Tx, assertion: &Assertion, issuer: &Issuer) -> Result<Person, Denial> {
        let refuse = refuse(IssuerRole::Idp);
        let person = issuer.locked_person(tx, &assertion.identifiers(&issuer.scopes).map_err(&refuse)?).await?;
        let person = person.ok_or_else(|| refuse(Rejection("its subject is linked to no account".to_owned())))?;
        if person.role == AccountRole::Operator && !person.has_totp {
            return Err(refuse(Rejection("its subject is an operator who has not set up an authenticator".to_owned())));
        }
        self.check_authentication(assertion, person.role == AccountRole::Operator, self.clock.now() - TIMEOUT)
            .map_err(refuse)
            .map(|()| person)
    }
}
