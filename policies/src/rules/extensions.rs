//! Rules for where extensions stand, and how often.

use metaseal_saml::names::{ALG, DS, DS11, DSAML, IDPDISC, INIT, MD, MDATTR, MDRPI, MDUI, REMD, SHIBMD};
use metaseal_saml::xml::Element;
use metaseal_saml::{Entity, extension_homes, quote};

use super::bindings::HOLDER_OF_KEY;
use super::contacts::INCOMMON;
use crate::Slot::Before;
use crate::rule::Report;
use crate::{Example, Param, Rule};

pub const RULES: &[Rule] = &[
    Rule {
        name: "extension-placement",
        holds_when: "each known extension has the right parent and namespace, and `UIInfo`, `DiscoHints`, \
            `EntityAttributes` and the `mdrpi` elements stand once",
        params: &[],
        example: Example::sp(
            Before("<mdattr:EntityAttributes>"),
            "",
            r#"<mdui:UIInfo><mdui:DisplayName xml:lang="en">On the entity</mdui:DisplayName></mdui:UIInfo>"#,
        ),
        check: check_placement,
    },
    Rule {
        name: "extension-once",
        holds_when: "no `Extensions` has two `RegistrationInfo` or two `EntityAttributes`",
        params: &[],
        example: Example::sp(
            Before("<mdattr:EntityAttributes>"),
            "",
            r#"<mdattr:EntityAttributes><saml:Attribute Name="urn:example:any"/></mdattr:EntityAttributes>"#,
        ),
        check: |entity, report| {
            for list in extension_lists(entity) {
                for (namespace, name) in [(MDRPI, "RegistrationInfo"), (MDATTR, "EntityAttributes")] {
                    if let Some(second) = list.children_named(namespace, name).nth(1) {
                        report_repeated(second, report);
                    }
                }
            }
        },
    },
    Rule {
        name: "extension-known",
        holds_when: "each extension is in a namespace that SAML software commonly knows",
        params: &[Param::new("also", "[]", "the namespaces of your federation's own extensions")],
        example: Example::sp(Before("<mdattr:EntityAttributes>"), "", "<x:Label xmlns:x=\"urn:example:labels\"/>"),
        check: |entity, report| {
            let also = report.list("also");
            let is_known = |extension: &Element<'_>| {
                let namespace = extension.namespace();
                !extension_homes(*extension).is_empty() || namespace == DSAML || also.contains(&namespace)
            };
            for extension in extension_lists(entity).flat_map(Element::children).filter(|one| !is_known(one)) {
                let message = format!(
                    "{} is published, but few consumers know its namespace {}",
                    quote(extension.name()),
                    quote(extension.namespace())
                );
                report.at(extension, message, "Check the namespace. Remove the extension if no peer needs it.");
            }
        },
    },
    Rule {
        name: "extension-ignored",
        holds_when: "nothing stands where it is allowed but consumers ignore it: a `UIInfo` outside an IdP or SP, a \
            foreign element in `KeyInfo`, or a REFEDS, InCommon or holder-of-key name in the wrong place",
        params: &[],
        example: Example::sp(Before("</ds:KeyInfo>"), "<ds:KeyName>sp</ds:KeyName>", "<x:KeyName xmlns:x=\"urn:x\"/>"),
        check: |entity, report| entity.element.subtree().for_each(|element| check_ignored(element, report)),
    },
];

/// These may stand only once in an `Extensions`.
const SINGLE: [&str; 6] =
    ["UIInfo", "DiscoHints", "EntityAttributes", "RegistrationInfo", "PublicationInfo", "PublicationPath"];

fn extension_lists<'d>(entity: &Entity<'d>) -> impl Iterator<Item = Element<'d>> {
    entity.element.subtree().filter(|element| element.is(MD, "Extensions"))
}

fn report_repeated(extension: Element<'_>, report: &mut Report<'_>) {
    report.at(extension, format!("`{}` stands more than once", extension.name()), "Merge them into one.");
}

fn check_placement(entity: &Entity<'_>, report: &mut Report<'_>) {
    for list in extension_lists(entity) {
        let owner = list.parent().unwrap_or(list).name();
        let mut seen = [false; SINGLE.len()];
        for extension in list.children() {
            let name = extension.name();
            let homes = extension_homes(extension);
            if homes.is_empty() {
                check_namespace(extension, report);
            } else if !homes.contains(&owner) {
                let message = format!("`{name}` stands in `{owner}`, where consumers do not look for it");
                let usual: Vec<String> = homes.iter().take(2).map(|home| format!("`{home}`")).collect();
                report.at(extension, message, format!("Move it to the `Extensions` of the {}.", usual.join(" or ")));
            } else if let Some(index) = SINGLE.iter().position(|single| *single == name)
                && std::mem::replace(&mut seen[index], true)
            {
                report.stricter_if(name.starts_with("Publication"), |report| report_repeated(extension, report));
            }
        }
    }
}

/// A validator lets any foreign extension through, so a slip in its namespace would go unseen.
fn check_namespace(extension: Element<'_>, report: &mut Report<'_>) {
    /// Two namespaces are near if fewer edits than this turn one into the other.
    const NEAR: usize = 16;
    let (wanted, is_stricter) = match extension.name() {
        "UIInfo" | "DiscoHints" => (MDUI, false),
        "EntityAttributes" => (MDATTR, false),
        "RegistrationInfo" => (MDRPI, false),
        "Scope" => (SHIBMD, false),
        "PublicationInfo" | "PublicationPath" => (MDRPI, true),
        "DigestMethod" | "SigningMethod" => (ALG, true),
        "DiscoveryResponse" => (IDPDISC, true),
        "RequestInitiator" => (INIT, true),
        _ => return,
    };
    let found = extension.namespace();
    if found == wanted || found.len() >= 100 || found.len().abs_diff(wanted.len()) >= NEAR || report.is_full() {
        return;
    }
    let lower_case = found.to_lowercase();
    if strsim::levenshtein(&lower_case, &wanted.to_lowercase()) < NEAR {
        let message = format!("consumers ignore this `{}`: its namespace is {}", extension.name(), quote(found));
        let fix = format!("Give it the namespace {wanted}.");
        let is_stricter = is_stricter || strsim::levenshtein(&lower_case, wanted) >= NEAR;
        report.stricter_if(is_stricter, |report| report.at(extension, message, fix));
    }
}

fn check_ignored(element: Element<'_>, report: &mut Report<'_>) {
    const FIX: &str = "Correct its name or namespace, move it to its proper place, or remove it.";
    let name = element.name();
    let namespace = element.namespace();
    let owner = element.parent().and_then(Element::parent).map_or("", Element::name);
    if element.is(MDUI, "UIInfo") && !matches!(owner, "IDPSSODescriptor" | "SPSSODescriptor" | "EntityDescriptor") {
        report.at(element, format!("no user is shown the `UIInfo` of the `{owner}`"), "Move it to the IdP or SP.");
    } else if element.parent().is_some_and(|parent| parent.is(DS, "KeyInfo")) && !matches!(namespace, DS | DS11) {
        report.at(element, format!("{} in `KeyInfo` is not part of XML Signature", quote(name)), FIX);
    } else if matches!(namespace, REMD | INCOMMON | HOLDER_OF_KEY) {
        report.at(element, format!("the namespace {namespace} has no element {}", quote(name)), FIX);
    }
    for attribute in element.attributes() {
        let is_in_place = match attribute.namespace {
            REMD | INCOMMON => attribute.name == "contactType" && element.is(MD, "ContactPerson"),
            HOLDER_OF_KEY => attribute.name == "ProtocolBinding" && element.attribute("Binding").is_some(),
            _ => true,
        };
        if !is_in_place {
            let message =
                format!("{} of {} means nothing on {}", quote(attribute.name), attribute.namespace, quote(name));
            report.at_attribute(element, attribute.name, message, FIX);
        }
    }
}
