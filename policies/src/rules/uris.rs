//! Rules for how identifiers, links and names are written.

use metaseal_saml::names::{MD, MDUI, URI_FORMAT, scheme};
use metaseal_saml::{Entity, quote};

use super::entity_attributes::all_attributes;
use super::has_scheme;
use crate::Slot::{Attribute, Before, Element};
use crate::rule::Report;
use crate::{Example, Rule};

const CHOOSE_A_URL: &str =
    "Use a URL in your own domain, such as https://sp.example.org/saml, here and in your software.";
/// The URN namespaces in which entities are given unique names.
const MANAGED_URNS: [&str; 7] = ["mace", "geant", "oid", "uuid", "oasis", "nzl", "example"];
const ERROR_CODE: &str = "ERRORURL_CODE";
const ERROR_DETAILS: [&str; 4] = ["ERRORURL_TS", "ERRORURL_RP", "ERRORURL_TID", "ERRORURL_CTX"];

const fn entity_id_example(passes: &'static str, fails: &'static str) -> Example {
    Example::sp(Attribute("entityID"), passes, fails)
}

pub const RULES: &[Rule] = &[
    Rule {
        name: "uri-syntax",
        holds_when: "the entityID, and each attribute name with the `uri` format, is an absolute URI by RFC 3986",
        params: &[],
        example: entity_id_example(r#"entityID="urn:example:caf%C3%A9""#, r#"entityID="urn:example:café""#),
        check: check_syntax,
    },
    Rule {
        name: "entity-id-scheme",
        holds_when: "the entityID starts with `https://`, `http://` or `urn:`",
        params: &[],
        example: entity_id_example(r#"entityID="http://example.org/sp""#, r#"entityID="ftp://example.org/sp""#),
        check: |entity, report| {
            if !["https://", "http://", "urn:"].iter().any(|start| entity.id.starts_with(start)) {
                let message =
                    format!("the entityID {} starts with none of https://, http:// and urn:", quote(entity.id));
                report.at_attribute(entity.element, "entityID", message, CHOOSE_A_URL);
            }
        },
    },
    Rule {
        name: "entity-id-global",
        holds_when: "the entityID is unlikely to be anybody else's: a URL whose host is not local, or a URN in a \
            namespace such as `mace`, `geant`, `oid` or `uuid`",
        params: &[],
        example: entity_id_example(r#"entityID="urn:mace:example.org:sp""#, r#"entityID="urn:example.org:sp""#),
        check: check_global,
    },
    Rule {
        name: "link-spelling",
        holds_when: "no link has an empty port or white space in it, which curation can only guess how to mend",
        params: &[],
        example: Example::sp(
            Element("mdui:InformationURL"),
            r#"<mdui:InformationURL xml:lang="en">https://example.org:443/about</mdui:InformationURL>"#,
            r#"<mdui:InformationURL xml:lang="en">https://example.org:/about</mdui:InformationURL>"#,
        ),
        check: |_, report| {
            for change in report.curated.doubtful_links() {
                let fix = "Write the link as a browser shows it, and check that it leads to the right page.";
                report.add(|_| change.place, change.message, fix.to_owned());
            }
        },
    },
    Rule {
        name: "link-web",
        holds_when: "no logo or link is an ftp URL, which browsers no longer open",
        params: &[],
        example: Example::sp(
            Element("mdui:InformationURL"),
            r#"<mdui:InformationURL xml:lang="en">http://example.org/about</mdui:InformationURL>"#,
            r#"<mdui:InformationURL xml:lang="en">ftp://example.org/about</mdui:InformationURL>"#,
        ),
        check: |entity, report| {
            let of_roles = entity.roles.iter().filter_map(|role| Some(role.ui.as_ref()?.element));
            let parts =
                entity.element.children_named(MD, "Organization").chain(of_roles).flat_map(|one| one.children());
            for link in parts.filter(|part| part.name().ends_with("URL") || part.name() == "Logo") {
                if has_scheme(&link.text(), "ftp") {
                    report.at(link, format!("the `{}` is an ftp URL", link.name()), "Give an https URL.");
                }
            }
        },
    },
    Rule {
        name: "display-uri-scheme",
        holds_when: "each privacy statement is an http or https URL, and each geolocation starts with `geo:`",
        params: &[],
        example: Example::idp(
            Before("<mdui:UIInfo>"),
            "<mdui:DiscoHints><mdui:GeolocationHint>geo:45.4,-75.7</mdui:GeolocationHint></mdui:DiscoHints>",
            "<mdui:DiscoHints><mdui:GeolocationHint>45.4,-75.7</mdui:GeolocationHint></mdui:DiscoHints>",
        ),
        check: |entity, report| {
            for element in entity.element.subtree().filter(|element| element.namespace() == MDUI) {
                let starts: &[&str] = match element.name() {
                    "PrivacyStatementURL" => &["https://", "http://"],
                    "GeolocationHint" => &["geo:"],
                    _ => continue,
                };
                let text = element.text();
                if !starts.iter().any(|start| text.starts_with(start)) {
                    let message = format!("the `{}` {} has the wrong scheme", element.name(), quote(&text));
                    report.at(element, message, format!("Start it with {}", starts[0]));
                }
            }
        },
    },
    Rule {
        name: "error-url-template",
        holds_when: "the placeholders in an `errorURL` are those of the REFEDS errorURL profile, and include \
            `ERRORURL_CODE`",
        params: &[],
        example: Example::idp(
            Attribute("errorURL"),
            r#"errorURL="https://example.org/ERRORURL_CODE?at=ERRORURL_TS""#,
            r#"errorURL="https://example.org/ERRORURL_CODE?at=ERRORURL_TIME""#,
        ),
        check: |entity, report| {
            for role in &entity.roles {
                if let Some(fault) = role.element.attribute("errorURL").and_then(template_fault) {
                    let fix = format!("Use {ERROR_CODE}, and in the query any of {}.", ERROR_DETAILS.join(", "));
                    report.at_attribute(role.element, "errorURL", format!("the `errorURL` {fault}"), fix);
                }
            }
        },
    },
    Rule {
        name: "name-line-break",
        holds_when: "no name of a service or an organisation has a line break in it",
        params: &[],
        example: Example::sp(
            Element("mdui:DisplayName"),
            r#"<mdui:DisplayName xml:lang="en">City library</mdui:DisplayName>"#,
            "<mdui:DisplayName xml:lang=\"en\">City\nlibrary</mdui:DisplayName>",
        ),
        check: check_line_breaks,
    },
];

/// Returns whether a text has a scheme, something after it, and only the characters that RFC 3986 allows. Curation
/// has already checked its structure.
fn is_absolute_uri(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && !b"\"<>\\^`{|}".contains(&byte);
    scheme(text).is_some_and(|scheme| text.len() > scheme.len() + 1) && text.bytes().all(is_allowed)
}

fn check_syntax(entity: &Entity<'_>, report: &mut Report<'_>) {
    // The rule `entity-id` reports one without a scheme or with white space.
    let is_left_to_us = scheme(entity.id).is_some() && !entity.id.contains(char::is_whitespace);
    if is_left_to_us && !is_absolute_uri(entity.id) {
        let message = format!("the entityID {} is not an absolute URI", quote(entity.id));
        report.at_attribute(entity.element, "entityID", message, CHOOSE_A_URL);
    }
    let of_users = entity.roles.iter().flat_map(|role| role.offered.iter().chain(role.requested()));
    for attribute in of_users.chain(all_attributes(entity)) {
        if attribute.name_format == Some(URI_FORMAT) && !is_absolute_uri(attribute.name) {
            let message =
                format!("the attribute {} has the `uri` name format, but is not a URI", quote(attribute.name));
            let fix = match metaseal_saml::attributes::find(attribute.name) {
                Some(known) => format!("You mean Name=\"{}\".", known.saml2_name),
                None => "Name it by a URI, such as urn:oid:2.5.4.42 for `givenName`.".to_owned(),
            };
            report.at_attribute(attribute.element, "Name", message, fix);
        }
    }
}

fn check_global(entity: &Entity<'_>, report: &mut Report<'_>) {
    let id = entity.id;
    let fault = if has_scheme(id, "urn") {
        let parts: Vec<&str> = id.splitn(3, ':').collect();
        let is_managed = |namespace: &str| MANAGED_URNS.iter().any(|known| known.eq_ignore_ascii_case(namespace));
        match parts[..] {
            [_, namespace, name] if is_managed(namespace) && !name.is_empty() => None,
            _ => Some("is a URN in a namespace where anybody could choose the same name"),
        }
    } else if has_scheme(id, "https") || has_scheme(id, "http") {
        let host = super::endpoint_hosts::host_of(id);
        (host.is_empty() || super::endpoint_hosts::is_local(host)).then_some("has no public host")
    } else {
        Some("is neither a web URL nor a URN")
    };
    if let Some(fault) = fault {
        report.at_attribute(entity.element, "entityID", format!("the entityID {} {fault}", quote(id)), CHOOSE_A_URL);
    }
}

fn template_fault(url: &str) -> Option<String> {
    let query_start = url.find('?').unwrap_or(url.len());
    let mut placeholders = url.match_indices("ERRORURL_").peekable();
    if placeholders.peek().is_some() && !url.contains(ERROR_CODE) {
        return Some(format!("has placeholders but not {ERROR_CODE}, so SPs fill in none of them"));
    }
    placeholders.find_map(|(start, _)| {
        let rest = &url[start..];
        let name = &rest[..rest.find(|c: char| !c.is_ascii_uppercase() && c != '_').unwrap_or(rest.len())];
        match name {
            ERROR_CODE => None,
            _ if !ERROR_DETAILS.contains(&name) => Some(format!("has the unknown placeholder {}", quote(name))),
            _ => (start < query_start).then(|| format!("has {name} outside its query")),
        }
    })
}

fn check_line_breaks(entity: &Entity<'_>, report: &mut Report<'_>) {
    let of_organisation = entity.element.children_named(MD, "Organization").flat_map(|parent| parent.children());
    let of_roles = entity.roles.iter().flat_map(|role| {
        let display_names = role.ui.iter().flat_map(|ui| &ui.display_names);
        display_names.chain(role.services.iter().flat_map(|service| &service.names)).map(|text| text.element)
    });
    for name in of_organisation.chain(of_roles).filter(|name| name.text().contains('\n')) {
        let message = format!("the `{}` has a line break, which breaks lists of names", name.name());
        report.at(name, message, "Write it on one line.");
    }
}
