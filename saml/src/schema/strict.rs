//! What libxml2's validator lets through, but Shibboleth's refuses or a feed cannot hold.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::plain::BASE64_FIX;
use crate::names::{DS, MD, SAML, XS};
use crate::source::Source;
use crate::xml::Element;
use crate::{Problem, quote, time};

const MOST: usize = 20;

/// The attribute at fault if it is one, the message and the fix.
type Objection<'d> = (Option<&'d str>, String, &'static str);

pub(super) fn check<'d>(entity: Element<'d>, source: &'d Source) -> impl Iterator<Item = Problem> + 'd {
    let objections = entity.subtree().filter_map(move |element| {
        let objection = misplaced(element, entity)
            .or_else(|| namespaces(element))
            .or_else(|| identity(element))
            .or_else(|| values(element));
        objection.map(|objection| (element, objection))
    });
    objections
        .take(MOST)
        .map(|(element, (attribute, message, fix))| Problem::schema(source.place(element, attribute), message, fix))
}

fn misplaced<'d>(element: Element<'d>, entity: Element<'d>) -> Option<Objection<'d>> {
    match element.name() {
        // Consumers that search a feed for entities would take it for one that was approved.
        name @ ("EntityDescriptor" | "EntitiesDescriptor") if element != entity && element.namespace() == MD => {
            Some((None, format!("an `{name}` stands inside the entity"), "Remove it, and hand it in on its own."))
        }
        "Assertion" if element.namespace() == SAML => Some((
            None,
            "an `Assertion` cannot be published: its ID and signature do not survive in a feed".to_owned(),
            "Put its `Attribute` elements straight into `EntityAttributes`.",
        )),
        _ => None,
    }
}

/// Canonical XML is not defined for relative namespaces, and implementations escape odd ones in
/// different ways, so that only some consumers would find the signature valid.
fn namespaces(element: Element<'_>) -> Option<Objection<'_>> {
    let (_, odd) = element.declarations().find(|(_, namespace)| {
        let is_absolute = namespace.split_once(':').is_some_and(|(scheme, _)| {
            scheme.starts_with(|c: char| c.is_ascii_alphabetic())
                && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
        });
        !namespace.is_empty()
            && (!is_absolute || namespace.contains(|c: char| !c.is_ascii_graphic() || "&<>\"'".contains(c)))
    })?;
    Some((
        None,
        format!("the namespace {} is not a plain absolute URI, so the entity cannot be signed", quote(odd)),
        "Correct or remove that `xmlns` declaration.",
    ))
}

/// IDs are checked across a whole feed, so one entity's could clash with another's.
fn identity(element: Element<'_>) -> Option<Objection<'_>> {
    if let Some((XS, name @ ("ID" | "IDREF" | "IDREFS" | "ENTITY" | "ENTITIES" | "NOTATION"))) = element.xsi_type() {
        return Some((
            Some("type"),
            format!("a value of the type `xs:{name}` cannot stand in a feed"),
            "Use `xs:string`.",
        ));
    }
    let is_reference = |name: &str| name == "StorageService" && element.namespace().starts_with("urn:mace:shibboleth:");
    let attribute = element.attributes().find(|attribute| attribute.is_id || is_reference(attribute.name))?;
    let message = format!("`{}` is or names an ID, which must be unique in a whole feed", attribute.name);
    Some((Some(attribute.name), message, "Remove the element that has it."))
}

fn values(element: Element<'_>) -> Option<Objection<'_>> {
    if let Some(value) = element.attribute("validUntil").filter(|_| element.namespace() == MD)
        && time::parse(value).is_none()
    {
        let message = format!("`validUntil`, {}, is not a date and time that consumers read", quote(value));
        return Some((Some("validUntil"), message, "Write it like 2030-01-31T12:00:00Z."));
    }
    let is_base64 = match element.name() {
        "X509Certificate" | "X509SKI" | "X509CRL" | "Modulus" | "Exponent" | "P" | "Q" | "G" | "Y" | "J" | "Seed"
        | "PgenCounter" | "PGPKeyID" | "PGPKeyPacket" | "SPKISexp" | "DigestValue" | "SignatureValue" => {
            element.namespace() == DS
        }
        "OAEPparams" | "CipherValue" => element.namespace() == crate::names::XENC,
        "DEREncodedKeyValue" | "X509Digest" | "OCSPResponse" | "PublicKey" => element.namespace() == crate::names::DS11,
        _ => element.xsi_type() == Some((XS, "base64Binary")),
    };
    // libxml2 skips any character that is not base64.
    (is_base64 && decode_base64(&element.text()).is_none())
        .then(|| (None, format!("the text of `{}` is not base64", element.name()), BASE64_FIX))
}

pub(crate) fn decode_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD.decode(text).or_else(|_| STANDARD.decode(text.split_ascii_whitespace().collect::<String>())).ok()
}
