//! Judges the messages of a capture against the published metadata.

mod case;
mod shown;

pub(crate) use case::{Case, NO_METADATA};
pub use shown::{ShownAttribute, ShownMessage};

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::LazyLock;

use metaseal_saml::entity::{KeyUse, RoleKind};
use metaseal_saml::time::{self, Instant};
use metaseal_saml::{Certificate, Entity, EntityId, quote};
use serde::Serialize;

use crate::capture::{HttpRequest, has_endpoint};
use crate::check::Method;
use crate::checks::{ARTIFACT_REQUEST, HAS_DOCTYPE, IS_ERROR};
use crate::material::{self, Material};
use crate::message::{Binding, Kind};
use crate::verdict::{fail, not_applicable, not_shown};
use crate::{Capture, Check, Criteria, Declaration, Finding, Party, Verdict, all_checks};

/// The most certificates of one sender that are tried on a signature.
const MAX_CERTIFICATES: usize = 20;

/// What is known about an exchange, besides the capture and the metadata.
pub struct TraceContext {
    pub at: Instant,
    /// What members have declared, by entityID.
    pub declarations: HashMap<String, Declaration>,
    /// What the person typed to find their IdP.
    pub typed_hint: Option<String>,
    /// When each key was first published, by its digest.
    pub first_published: HashMap<[u8; 32], Instant>,
}

/// A judged exchange.
#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct Trace {
    /// The worst result of each check for each entity.
    pub results: Vec<TraceResult>,
    /// The messages, decoded.
    pub messages: Vec<ShownMessage>,
    /// What could not be read or found.
    pub notes: Vec<String>,
}

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct TraceResult {
    /// The requirement, by its number in the policy's document.
    pub requirement: &'static str,
    pub check: &'static str,
    pub verdict: Verdict,
    /// Whose software the result is about. It is absent if no message shows that.
    pub entity_id: Option<String>,
    pub message: String,
    /// What to do about a `fail` or a `warn`. It is empty for other verdicts.
    pub fix: &'static str,
    /// The number of the message that shows it, from 1.
    pub shown_by: Option<usize>,
    /// The keys and endpoints that the result rests on.
    #[serde(skip)]
    pub(crate) used: Material,
    /// Whether the message that shows it has a signature that is not its sender's.
    #[serde(skip)]
    pub(crate) has_bad_signature: bool,
}

impl TraceContext {
    pub fn at(at: Instant) -> Self {
        Self { at, declarations: HashMap::new(), typed_hint: None, first_published: HashMap::new() }
    }

    fn declaration_of(&self, entity_id: Option<&str>) -> &Declaration {
        static NOTHING: LazyLock<Declaration> = LazyLock::new(Declaration::default);
        entity_id.and_then(|id| self.declarations.get(id)).unwrap_or(&NOTHING)
    }
}

impl Trace {
    pub fn has_failure(&self) -> bool {
        self.results.iter().any(|result| result.verdict == Verdict::Fail)
    }
}

/// A capture whose signatures have been checked against the metadata of its parties.
pub struct Exchange<'a> {
    pub(crate) capture: Capture,
    entities: &'a [&'a Entity<'a>],
    trace_context: &'a TraceContext,
}

impl<'a> Exchange<'a> {
    pub fn new(mut capture: Capture, entities: &'a [&'a Entity<'a>], trace_context: &'a TraceContext) -> Self {
        let unjudged = Criteria { profile: crate::Profile::Kantara2, levels: Vec::new() };
        for index in 0..capture.messages.len() {
            let case = Case::new(&capture.messages[index], &capture, entities, &unjudged, trace_context);
            let published = case.sender_roles().flat_map(|role| role.certificates_for(KeyUse::Signing));
            let certificates: Vec<Certificate> =
                published.map(|(_, certificate)| certificate.clone()).take(MAX_CERTIFICATES).collect();
            let in_query = matches!(case.message.transport.binding, Binding::Redirect | Binding::UndeflatedQuery);
            let query = case.http_request().filter(|_| in_query).and_then(HttpRequest::query_signature);
            capture.messages[index].verify(query, &certificates);
        }
        Self { capture, entities, trace_context }
    }

    pub fn trace(&self, criteria: &Criteria) -> Trace {
        let messages = (1..).zip(&self.capture.messages);
        let cases = self.cases(criteria);
        Trace {
            results: self.results_of(&cases, criteria),
            messages: messages.map(|(number, message)| ShownMessage::of(number, message, &self.capture)).collect(),
            notes: self.notes(&cases),
        }
    }

    /// Applies each check of messages that a document has. A check that no message speaks to is not shown.
    pub fn results(&self, criteria: &Criteria) -> Vec<TraceResult> {
        self.results_of(&self.cases(criteria), criteria)
    }

    fn results_of(&self, cases: &[Case<'_>], criteria: &Criteria) -> Vec<TraceResult> {
        let mut results = Vec::new();
        for check in all_checks().filter(|check| matches!(check.method, Method::Messages(..) | Method::Assertions(_))) {
            let Some(requirement) = check.requirement(criteria.profile) else { continue };
            let result = |entity_id: Option<String>, finding: Finding, shown_by: Option<usize>| {
                let Finding { verdict, message } = check.conclude(criteria.profile, finding);
                let fix = check.fix_for(verdict);
                let case = shown_by.map(|number| &cases[number - 1]);
                let mut used = self.material_of(entity_id.as_deref(), case);
                used.extend(material::declared(check, self.trace_context.declaration_of(entity_id.as_deref())));
                let has_bad_signature = case.is_some_and(Case::has_bad_signature);
                TraceResult {
                    requirement,
                    check: check.name,
                    verdict,
                    entity_id,
                    message,
                    fix,
                    shown_by,
                    used,
                    has_bad_signature,
                }
            };
            let of_messages = (1..).zip(cases).filter_map(|(number, case)| {
                let (entity_id, finding) = apply(check, case)?;
                Some((entity_id, finding, Some(number)))
            });
            let of_others = self.without_message(check).into_iter().map(|(id, finding)| (id, finding, None));
            let mut worst: BTreeMap<Option<String>, (Finding, Option<usize>)> = BTreeMap::new();
            for (entity_id, finding, number) in of_messages.chain(of_others) {
                if worst.get(&entity_id).is_none_or(|(known, _)| finding.verdict < known.verdict) {
                    worst.insert(entity_id, (finding, number));
                }
            }
            if worst.is_empty() {
                results.push(result(None, not_shown("the capture has no message that could show this"), None));
            }
            results.extend(worst.into_iter().map(|(entity_id, (finding, number))| result(entity_id, finding, number)));
        }
        results.sort_by_key(|result| result.verdict);
        results
    }

    fn cases<'c>(&'c self, criteria: &'c Criteria) -> Vec<Case<'c>> {
        let case = |message| Case::new(message, &self.capture, self.entities, criteria, self.trace_context);
        self.capture.messages.iter().map(case).collect()
    }

    fn material_of(&self, entity_id: Option<&str>, case: Option<&Case<'_>>) -> Material {
        let Some(entity) = self.entities.iter().find(|entity| Some(entity.id) == entity_id) else {
            return Material::new();
        };
        case.map_or_else(|| material::keys_and_endpoints(entity), |case| case.material_of(entity))
    }

    /// Returns what artifacts and unreadable messages show, although their content cannot be seen.
    fn without_message(&self, check: &Check) -> Vec<(Option<String>, Finding)> {
        match check.name {
            "no-doctype" if self.capture.unreadable.iter().any(|message| message.has_doctype) => {
                vec![(None, fail(HAS_DOCTYPE))]
            }
            "request-binding" => {
                let has_sent_request = |sp: &&Entity<'_>| {
                    let own = self.capture.artifacts.iter().filter(|one| one.source == EntityId::new(sp.id).sha1());
                    let is_logout =
                        |url: &str| self.entities.iter().any(|to| has_endpoint(to, "SingleLogoutService", url));
                    sp.idps().next().is_none() && own.into_iter().any(|artifact| !is_logout(&artifact.endpoint))
                };
                let senders = self.entities.iter().copied().filter(has_sent_request);
                senders.map(|sp| (Some(sp.id.to_owned()), fail(ARTIFACT_REQUEST))).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Returns the number of the first request that posted to a consumer, and whose form the capture lacks.
    fn answer_without_form(&self, cases: &[Case<'_>]) -> Option<usize> {
        let asked_for = cases.iter().filter_map(|case| case.root.attribute("AssertionConsumerServiceURL"));
        let published = self.entities.iter().flat_map(|entity| entity.sps());
        let published = published.flat_map(|sp| sp.endpoints_of("AssertionConsumerService"));
        let consumers: HashSet<&str> = published.filter_map(|consumer| consumer.location).chain(asked_for).collect();
        let is_answer = |one: &HttpRequest| one.lacks_form && consumers.contains(one.url.as_str());
        self.capture.http_requests.iter().position(is_answer).map(|index| index + 1)
    }

    fn notes(&self, cases: &[Case<'_>]) -> Vec<String> {
        let mut notes = Vec::new();
        for unreadable in &self.capture.unreadable {
            let number = unreadable.http_request.unwrap_or(0) + 1;
            let why = &unreadable.cause;
            notes.push(format!("the message in the browser's request {number} cannot be read: {why}"));
        }
        if let Some(number) = self.answer_without_form(cases) {
            notes.push(format!(
                "the browser's request {number} went to a consumer, but the capture lacks its form; save the capture with its content"
            ));
        }
        if !self.capture.artifacts.is_empty() {
            notes.push("the exchange uses an artifact, whose message a browser never sees".to_owned());
        }
        for (number, case) in (1..).zip(cases) {
            if case.has_bad_signature() {
                notes.push(format!("a signature on message {number} does not verify with its sender's published keys"));
            }
            if case.sender_role.is_none() && case.message.kind != Kind::Other {
                notes.push(format!(
                    "nothing shows whether message {number} is from an SP or an IdP, so it is judged only in part"
                ));
            }
        }
        for issuer in self.capture.senders() {
            let sender = quote(&issuer);
            let note = match self.entities.iter().find(|entity| entity.id == issuer) {
                None => format!("no metadata was found for {sender}, so its signatures and endpoints are not checked"),
                Some(entity) => {
                    let Some((_, end)) = entity.expiries().find(|(_, end)| *end <= self.trace_context.at) else {
                        continue;
                    };
                    let end = time::show(end);
                    format!("the metadata of {sender} expired at {end}")
                }
            };
            if !notes.contains(&note) {
                notes.push(note);
            }
        }
        notes
    }
}

/// Applies a check to one message, and says whose software the finding is about. Returns `None` if the check is about
/// other messages.
fn apply(check: &Check, case: &Case<'_>) -> Option<(Option<String>, Finding)> {
    let kind = case.message.kind;
    let (kinds, judge) = match check.method {
        Method::Messages(kinds, judge) => (kinds, judge),
        Method::Assertions(judge) => (&[Kind::Response, Kind::Assertion][..], judge),
        _ => return None,
    };
    if !kinds.contains(&kind) {
        return None;
    }
    let subject = match (check.party, case.sender_role) {
        (Party::Sp, Some(RoleKind::Idp)) if kind == Kind::Response => case.receiver_id(),
        (Party::Sp, Some(RoleKind::Idp) | None) | (Party::Idp, Some(RoleKind::Sp) | None) => return None,
        _ => case.message.issuer(),
    };
    let needs_assertion = matches!(check.method, Method::Assertions(_));
    let finding = if needs_assertion && !case.message.is_success() { not_applicable(IS_ERROR) } else { judge(case) };
    Some((subject, finding))
}
