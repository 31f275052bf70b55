//! Brings the elements of an entity into the normal form. Children are mended before their parent is tested for
//! being empty, so a single pass is enough.

use super::log::{Log, Objection};
use super::values::{mend_attributes, mend_text};
use crate::form::{Content, ElementForm, Presence, element_form};
use crate::names::{DS, MD, SAML, SHIBMD};
use crate::quote;
use crate::xml::{Child, Element, ElementMut, has_schema};

/// An element's row in the table of the normal form. A foreign element has no row.
type Form = Option<&'static ElementForm>;

/// What curation does with an element.
enum Fate {
    Stays,
    /// It is removed, and nothing is lost with it. The text is the message for the member.
    Removed(String),
    /// It is left out, and something is lost with it.
    LeftOut(Objection),
    /// The element is removed because all its content was left out, which has already been reported.
    Emptied,
}

pub(super) fn mend(entity: &mut ElementMut<'_>, log: &mut Log) {
    let form = element_form(MD, "EntityDescriptor");
    mend_element(entity, form, false, log);
}

/// Mends an element and decides its fate. `is_beside_certificate` says whether the element's parent is a
/// `KeyInfo` that embeds a certificate.
fn mend_element(element: &mut ElementMut<'_>, form: Form, is_beside_certificate: bool, log: &mut Log) -> Fate {
    let presence = form.map_or(Presence::Needed, |form| form.presence);
    let earlier_refusals = log.refusals.entries.len();
    let earlier_strays = log.strays.entries.len();

    let left_out = mend_children(element, form, is_beside_certificate, log);
    let mut objections: Vec<Objection> = mend_text(element, form, log).into_iter().collect();
    let is_blank = || element.get().is_blank();
    if presence != Presence::Needed && !left_out.is_empty() && is_blank() {
        return Fate::Emptied;
    }
    if presence == Presence::Optional && is_blank() {
        return Fate::Removed(format!("removed the empty `{}`", element.get().name()));
    }
    objections.extend(lacking_child(element.get(), &left_out));
    mend_attributes(element, form, log, &mut objections);
    if form.is_some_and(|form| form.name == "Scope") {
        state_regexp(element, log);
    }

    if presence != Presence::Needed && !objections.is_empty() {
        log.refusals.entries.truncate(earlier_refusals);
        log.strays.entries.truncate(earlier_strays);
        return Fate::LeftOut(objections.swap_remove(0));
    }
    objections.into_iter().for_each(|objection| log.refusals.push(objection));
    Fate::Stays
}

/// Mends the children, and returns the table rows of those that were left out, each once.
fn mend_children(parent: &mut ElementMut<'_>, form: Form, is_beside_certificate: bool, log: &mut Log) -> Vec<Form> {
    let name = form.map_or("", |form| form.name);
    let restates_certificate = name == "X509Data" && is_beside_certificate;
    let embeds_certificate = name == "KeyInfo" && parent.get().children().any(holds_certificate);
    let mut left_out: Vec<Form> = Vec::new();
    let mut last_removed = None;
    let mut comments = 0;
    let mut instructions = 0;

    parent.retain_children(|child| {
        let mut child = match child {
            Child::Element(child) => child,
            Child::Comment => return count_and_drop(&mut comments),
            Child::Instruction => return count_and_drop(&mut instructions),
        };
        let (child_form, fate) = match check_placement(child.get(), form, restates_certificate, log) {
            Ok(child_form) => (child_form, mend_element(&mut child, child_form, embeds_certificate, log)),
            Err(fate) => (None, fate),
        };
        let is_lost = matches!(fate, Fate::LeftOut(_) | Fate::Emptied);
        match fate {
            Fate::Stays => return true,
            Fate::Removed(message) => log.note(child.get(), None, message),
            Fate::LeftOut(objection) => log.omit(objection),
            Fate::Emptied => {}
        }
        let name_of = |form: Form| form.map(|form| form.name);
        if is_lost && left_out.iter().all(|known| name_of(*known) != name_of(child_form)) {
            left_out.push(child_form);
        }
        last_removed = Some(child.get().name().to_owned());
        false
    });

    if let Some(child) = last_removed {
        log.removed.push((parent.get().offset(), child));
    }
    for (count, kind) in [(comments, "comment"), (instructions, "processing instruction")] {
        let what = match count {
            0 => continue,
            1 => format!("a {kind}"),
            _ => format!("{count} {kind}s"),
        };
        log.note(parent.get(), None, format!("removed {what} from `{}`", parent.get().name()));
    }
    left_out
}

/// Counts a node, and returns `false` so that it is not kept.
fn count_and_drop(counter: &mut usize) -> bool {
    *counter += 1;
    false
}

fn holds_certificate(data: Element<'_>) -> bool {
    data.is(DS, "X509Data") && data.child(DS, "X509Certificate").is_some()
}

/// Returns the table row of an element that may stand where it does. Any other is not mended: the error is its fate.
fn check_placement(
    element: Element<'_>,
    parent: Form,
    restates_certificate: bool,
    log: &mut Log,
) -> Result<Form, Fate> {
    let namespace = element.namespace();
    let name = element.name();
    if let Some(message) = why_unwanted(namespace, name, restates_certificate) {
        return Err(Fate::Removed(message));
    }
    if (namespace, name) == (MD, "PDPDescriptor") {
        let reason = "SimpleSAMLphp refuses a feed that has a `PDPDescriptor`".to_owned();
        return Err(Fate::LeftOut(Objection::new(element, None, reason, "Remove the role.")));
    }
    let form = element_form(namespace, name).filter(|form| parent.is_some_and(|parent| form.may_stand_in(parent)));
    if form.is_some() || !has_schema(namespace) {
        return Ok(form);
    }
    if let Some((reason, fix)) = why_refused(namespace, name) {
        log.refusals.push(Objection::new(element, None, reason, fix));
        return Err(Fate::Stays);
    }

    let outer = element.parent().unwrap_or(element);
    let reason = format!("{} does not belong inside {}", quote(&written_name(element)), quote(&written_name(outer)));
    let objection = Objection::new(element, None, reason, "Move it to its proper place, or remove it.");
    // Some consumers search all descendants, and would find the element in a place that nobody reviews.
    let schema_allows_it = match parent.map_or(Content::Anything, |parent| parent.content) {
        Content::Anything => true,
        Content::Extensible => namespace != outer.namespace(),
        Content::Elements | Content::Value(_) => false,
    };
    if schema_allows_it {
        return Err(Fate::LeftOut(objection));
    }
    log.strays.push(objection);
    Err(Fate::Stays)
}

/// Returns an element's name with its prefix, since several namespaces have an `Attribute` or a `DigestMethod`.
fn written_name(element: Element<'_>) -> String {
    match element.prefix() {
        "" => element.name().to_owned(),
        prefix => format!("{prefix}:{}", element.name()),
    }
}

fn why_unwanted(namespace: &str, name: &str, restates_certificate: bool) -> Option<String> {
    match name {
        "Signature" if namespace == DS => Some("removed the signature: the federation signs in its place".to_owned()),
        "RoleDescriptor" if namespace == MD => Some(
            "removed a `RoleDescriptor` (such as a WS-Federation role), which validating consumers refuse".to_owned(),
        ),
        "X509IssuerSerial" | "X509SubjectName" | "X509SerialNumber" | "X509IssuerName"
            if restates_certificate && namespace == DS =>
        {
            Some(format!("removed `{name}`: the certificate beside it says the same"))
        }
        _ => None,
    }
}

/// Returns the reason and the fix for an element that says so much that the member must decide what becomes of it.
fn why_refused(namespace: &str, name: &str) -> Option<(String, &'static str)> {
    match (namespace, name) {
        (MD, "EntityDescriptor" | "EntitiesDescriptor") => {
            Some((format!("an `{name}` stands inside the entity"), "Remove it, and hand it in on its own."))
        }
        (SAML, "Assertion") => Some((
            "an `Assertion` cannot be published: its ID and signature do not survive in a feed".to_owned(),
            "Put its `Attribute` elements straight into `EntityAttributes`.",
        )),
        _ => None,
    }
}

/// Objects to an `Organization` whose only name or URL was left out. An attribute, by contrast, can be
/// published without a value.
fn lacking_child(parent: Element<'_>, left_out: &[Form]) -> Option<Objection> {
    let needed = left_out.iter().flatten().filter(|form| form.presence == Presence::OneNeeded);
    let lacking =
        needed.filter(|_| parent.is(MD, "Organization")).find(|form| parent.child(MD, form.name).is_none())?;
    let reason = format!("`{}` needs an `{}`, and its only one is left out", parent.name(), lacking.name);
    Some(Objection::new(parent, None, reason, "Correct that element, and both will be published."))
}

/// Adds `regexp="false"` to a scope that has no `regexp`. A validating consumer would add the default itself,
/// and then find the signature broken.
fn state_regexp(scope: &mut ElementMut<'_>, log: &mut Log) {
    if scope.get().is(SHIBMD, "Scope") && scope.get().attribute("regexp").is_none() {
        scope.set_attribute("regexp", "false");
        log.note(scope.get(), None, "stated regexp=\"false\" on the scope".to_owned());
    }
}
