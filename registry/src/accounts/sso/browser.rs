//! Signs people in through an IdP, in three steps: the request, the response, and the finish.
//!
//! The response comes from another site, and so without our cookies. It earns only a ticket, which
//! works in the browser that made the request. So nobody can be signed in by another's response.

use chrono::TimeDelta;
use metaseal_saml::assertion::{Assertion, Rejection};
use metaseal_saml::bearer::Addressee;
use metaseal_saml::sso::{Request, Response};
use metaseal_saml::time::Instant;
use metaseal_schema::audit::Event;
use metaseal_schema::people::Person;
use metaseal_schema::{Digest, Tx, identities, sessions, sso};
use serde_json::json;

use super::TIMEOUT;
use super::issuer::{Issuer, IssuerRole};
use super::portal::damaged;
use crate::accounts::people::lifetime::hold_credential;
use crate::accounts::people::links::Acceptance;
use crate::accounts::people::sign_in::{SignedIn, as_actor, first_stage};
use crate::plumbing::email::Email;
use crate::plumbing::fields;
use crate::{AccountRole, Actor, Error, Language, Registry, Result, Secret, Text, blocking, text};

const TICKET_LIFETIME: TimeDelta = TimeDelta::minutes(2);

pub struct SsoStart {
    /// The IdP's entityID.
    pub provider: String,
    pub intent: Intent,
    /// What the person has typed as their address.
    pub hint: String,
    pub language: Language,
}

pub enum Intent {
    SignIn,
    /// Links the identity to the account that is signed in.
    Link,
    /// Accepts the invitation with this secret.
    Accept(Secret),
}

pub enum Finished {
    SignedIn(SignedIn),
    Linked,
    /// The person is an operator, and must go back to this URL to authenticate as one.
    Again(String),
}

/// Why somebody was not signed in, and where their IdP offers help.
pub struct SignInFailure {
    pub why: Text,
    pub help: Option<String>,
}

type Outcome<T> = Result<std::result::Result<T, SignInFailure>>;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Asked {
    provider: String,
    /// The digest of the browser's cookie.
    browser: Digest,
    at: Instant,
    is_operator: bool,
    /// The person who is linking an identity to their account.
    person: Option<i64>,
    invitation: Option<Digest>,
    hint: Option<String>,
    language: Language,
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Answer {
    subjects: Vec<String>,
    name: Option<String>,
    session_ends_at: Option<Instant>,
}

impl Issuer {
    /// Builds a failure with the IdP's `errorURL`. Its placeholders are those of the SAML Metadata Deployment Profile
    /// for errorURL.
    fn failure(&self, why: Text, now: Instant) -> SignInFailure {
        let values =
            [("CODE", "OTHER_ERROR"), ("TS", &now.timestamp().to_string()), ("RP", ""), ("TID", ""), ("CTX", "")];
        let fill = |url: &String| {
            values.iter().fold(url.clone(), |url, (name, value)| url.replace(&format!("ERRORURL_{name}"), value))
        };
        SignInFailure { why, help: self.error_url.as_ref().map(fill) }
    }
}

fn refused(Rejection(why): Rejection) -> Text {
    text!("your organisation's answer was not accepted: {why}", why = why)
}

fn not_allowed() -> Text {
    text!("nobody can sign in here through that identity provider")
}

fn stale<T>() -> Outcome<T> {
    let why = text!("this sign-in was not started in this browser, has been used or has taken too long; start again");
    Ok(Err(SignInFailure { why, help: None }))
}

impl Registry {
    /// Starts a sign-in, and returns the URL at the IdP. `browser` is a secret that only this browser has.
    pub async fn start_sso(&self, actor: &Actor, browser: &Secret, start: SsoStart) -> Result<String> {
        self.allow_upload(actor)?;
        let _permit = self.throttle.xml(actor).await?;
        let SsoStart { provider, intent, hint, language } = start;
        let hint = Some(hint.trim()).filter(|hint| !hint.is_empty()).map(fields::name).transpose()?.map(str::to_owned);
        let browser = browser.digest();
        let at = self.clock.now();
        let mut asked =
            Asked { provider, browser, at, is_operator: false, person: None, invitation: None, hint, language };
        match intent {
            Intent::SignIn => {}
            Intent::Link => {
                let (person, _) = actor.signed_in()?;
                asked.person = Some(person.id);
                asked.is_operator = person.role == AccountRole::Operator;
                asked.hint.get_or_insert(person.email.clone());
            }
            Intent::Accept(secret) => {
                let link = self.new_invitation(&self.database.snapshot().await?, &secret.digest()).await?;
                asked.invitation = Some(secret.digest());
                asked.is_operator = link.role == AccountRole::Operator;
                asked.hint = asked.hint.or(link.email);
            }
        }
        self.ask(asked).await
    }

    async fn ask(&self, asked: Asked) -> Result<String> {
        let portal = self.portal().await?;
        let tx = self.database.begin().await?;
        let issuer =
            self.issuer(&tx, &asked.provider, IssuerRole::Idp).await?.ok_or_else(|| Error::NotFound(not_allowed()))?;
        let destination = issuer
            .sign_on_url
            .ok_or_else(|| Error::Conflict(text!("that identity provider has no HTTP-Redirect endpoint")))?;
        let id = Secret::new("_");
        let config = self.config.clone();
        sso::add_request(&tx, id.reveal(), &asked, [asked.at, asked.at + TIMEOUT]).await?;
        tx.commit().await?;
        blocking(move || {
            let request = Request {
                id: id.reveal(),
                at: asked.at,
                issuer: &portal.entity_id,
                consumer_url: &portal.consumer_url,
                destination: &destination,
                contexts: config.sso.contexts_for(asked.is_operator),
                force: asked.is_operator,
                hint: asked.hint.as_deref().filter(|_| issuer.is_fastfed),
            };
            request.url(&portal.signer()?).map_err(damaged)
        })
        .await?
    }

    /// Verifies the form's `SAMLResponse`, and returns the ticket for [`Self::finish_sso`].
    pub async fn answer_sso(&self, actor: &Actor, field: &str) -> Outcome<Secret> {
        let _permit = self.throttle.xml(actor).await?;
        let field = field.to_owned();
        let response = match blocking(move || Response::parse(&field)).await? {
            Ok(response) => response,
            Err(rejection) => return Ok(Err(SignInFailure { why: refused(rejection), help: None })),
        };
        let id = response.claimed_request().unwrap_or_default().to_owned();
        let portal = self.portal().await?;
        let tx = self.database.begin().await?;
        let moment = self.moment();
        let Some(asked) = sso::open_request::<Asked>(&tx, &id, moment.at).await? else { return stale() };
        let Some(issuer) = self.issuer(&tx, &asked.provider, IssuerRole::Idp).await? else {
            return Ok(Err(SignInFailure { why: not_allowed(), help: None }));
        };
        let registry = self.clone();
        let from = issuer.clone();
        let request = id.clone();
        let accept = move || {
            let to =
                Addressee { audience: &portal.entity_id, recipient: &portal.consumer_url, request: Some(&request) };
            let keys = portal.decryption_keys()?;
            let accepted = response.accept((&from.entity_id, &from.certificates), to, &keys, moment);
            Ok::<_, Error>(accepted.map_err(|rejection| from.explain(rejection)).and_then(|(assertion, until)| {
                registry.check_authentication(&assertion, asked.is_operator, asked.at)?;
                Ok((assertion.identifiers(&from.scopes)?, assertion, until))
            }))
        };
        let accepted = match blocking(accept).await?? {
            Ok((subjects, assertion, until)) => {
                self.use_once(&tx, &assertion, until).await?.map(|()| answer_of(subjects, &assertion))
            }
            Err(rejection) => Err(rejection),
        };
        match accepted {
            Ok(answer) => {
                let ticket = Secret::new("");
                sso::answer_request(&tx, &id, &ticket.digest(), &answer, moment.at + TICKET_LIFETIME).await?;
                Ok(tx.commit().await.map(|()| Ok(ticket))?)
            }
            Err(rejection) => {
                tracing::warn!("a response in the name of {} is refused: {rejection}", issuer.entity_id);
                Ok(Err(issuer.failure(refused(rejection), moment.at)))
            }
        }
    }

    pub async fn finish_sso(&self, actor: &Actor, browser: &Secret, ticket: &Secret) -> Outcome<Finished> {
        let tx = self.database.begin().await?;
        let now = self.clock.now();
        let found = sso::take_answer::<Asked, Answer>(&tx, &ticket.digest(), now).await?;
        let Some((asked, answer)) = found.filter(|(asked, _)| asked.browser == browser.digest()) else {
            return stale();
        };
        let Some(issuer) = self.locked_issuer(&tx, &asked.provider, IssuerRole::Idp).await? else {
            return Ok(Err(SignInFailure { why: not_allowed(), help: None }));
        };
        if let Some(starter) = asked.person {
            let (person, _) = actor.signed_in()?;
            if person.id != starter {
                return stale();
            }
            hold_credential(&tx, actor).await?;
            self.link_identity(&tx, actor, person, &issuer, &answer).await?;
            let explanation = text!(
                "You can now sign in to your account through {issuer}. If you did not set this up, remove that identity from your account and tell the operator.",
                issuer = &issuer.entity_id
            );
            let mail = Email::new(text!("A new way to sign in to your account"))
                .paragraph(explanation)
                .link(text!("Your account"), "/account".to_owned());
            self.send_to_people(&tx, std::slice::from_ref(person), &mail).await?;
            return Ok(tx.commit().await.map(|()| Ok(Finished::Linked))?);
        }
        let person = match asked.invitation {
            Some(invitation) => {
                let link = self.new_invitation(&tx, &invitation).await?;
                let name = answer.name.clone().or(link.email.clone()).unwrap_or_default();
                let person = self
                    .redeem(&tx, actor, &link, &Acceptance { name, language: asked.language, ..Acceptance::default() })
                    .await?;
                self.link_identity(&tx, actor, &person, &issuer, &answer).await.map(|()| Some(person))?
            }
            None => issuer.locked_person(&tx, &answer.subjects).await?,
        };
        let Some(person) = person else {
            let why = text!(
                "no account here is linked to your identity; accept an invitation with it, or sign in with your password and link it under Your account"
            );
            return Ok(tx.commit().await.map(|()| Err(issuer.failure(why, now)))?);
        };
        if person.role == AccountRole::Operator && !asked.is_operator {
            tx.commit().await?;
            return self.ask(Asked { is_operator: true, at: now, ..asked }).await.map(|url| Ok(Finished::Again(url)));
        }
        let session = self.add_session(&tx, actor, &person, first_stage(&person)).await?;
        sessions::set_issuer(&tx, &session.secret.digest(), issuer.id, answer.session_ends_at).await?;
        Ok(tx.commit().await.map(|()| Ok(Finished::SignedIn(session)))?)
    }

    async fn link_identity(
        &self,
        tx: &Tx,
        actor: &Actor,
        person: &Person,
        issuer: &Issuer,
        answer: &Answer,
    ) -> Result<()> {
        let subject = answer.subjects.first().map_or("", String::as_str);
        let is_free = identities::holder(tx, issuer.id, &answer.subjects).await?.is_none();
        if !is_free || !identities::link(tx, person.id, issuer.id, subject, self.clock.now()).await? {
            return Err(Error::Conflict(text!("that identity is linked to an account already")));
        }
        let event = Event::new(
            "person.identity-linked",
            &person.email,
            json!({"issuer": issuer.entity_id, "subject": subject}),
        );
        self.record(tx, &as_actor(person, actor), &[event]).await
    }
}

/// Extracts what we keep of an assertion. The name comes from the attributes of the X.500 profile, or from those of
/// FastFed's mapping.
fn answer_of(subjects: Vec<String>, assertion: &Assertion) -> Answer {
    let value = |names: [&'static str; 2]| names.into_iter().find_map(|name| assertion.values(name).next());
    let parts = value(["urn:oid:2.5.4.42", "givenName"]).zip(value(["urn:oid:2.5.4.4", "familyName"]));
    let name = value(["urn:oid:2.16.840.1.113730.3.1.241", "displayName"]).map(str::to_owned);
    let name =
        name.or(parts.map(|(given, family)| format!("{given} {family}"))).filter(|name| fields::name(name).is_ok());
    let session_ends_at = assertion.authentications.first().and_then(|authentication| authentication.session_ends_at);
    Answer { subjects, name, session_ends_at: session_ends_at.filter(fields::is_storable) }
}
