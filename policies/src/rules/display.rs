//! What users and operators are shown: names, links, hints and contacts.

use metaseal_saml::entity::RoleKind;
use metaseal_saml::names::{MD, MDUI};
use metaseal_saml::{Entity, quote};

use super::obligations::has_english;
use super::scheme;
use crate::Slot::{Before, Element};
use crate::rule::Report;
use crate::{Example, Param, Rule, is_domain};

const UI_ELEMENTS: &[&str] =
    &["DisplayName", "Description", "Keywords", "Logo", "InformationURL", "PrivacyStatementURL"];

pub const RULES: &[Rule] = &[
    Rule {
        name: "link-url",
        holds_when: "logos and information, privacy, error and organisation links use no script or other active scheme",
        params: &[],
        example: Example::sp(
            Element("mdui:InformationURL"),
            r#"<mdui:InformationURL xml:lang="en">http://example.org/javascript:</mdui:InformationURL>"#,
            r#"<mdui:InformationURL xml:lang="en">JavaScript:alert(1)</mdui:InformationURL>"#,
        ),
        check: link_url,
    },
    Rule {
        name: "ui-info",
        holds_when: "each IdP and SP has a `UIInfo` with the elements that the policy lists",
        params: &[
            Param { choices: UI_ELEMENTS, ..Param::new("idp", r#"["DisplayName", "Logo"]"#, "what an IdP needs") },
            Param {
                choices: UI_ELEMENTS,
                ..Param::new("sp", r#"["DisplayName", "Logo", "PrivacyStatementURL"]"#, "what an SP needs")
            },
        ],
        example: Example::sp(
            Element("mdui:PrivacyStatementURL"),
            r#"<mdui:PrivacyStatementURL xml:lang="en">https://example.org/privacy</mdui:PrivacyStatementURL>"#,
            "",
        ),
        check: ui_info,
    },
    Rule {
        name: "english-ui-info",
        holds_when: "the display names of an IdP or SP, and the descriptions of an SP, include one in English",
        params: &[],
        example: Example::idp(
            Element("mdui:DisplayName"),
            r#"<mdui:DisplayName xml:lang="en-CA">Library</mdui:DisplayName>"#,
            r#"<mdui:DisplayName xml:lang="fr-CA">Bibliothèque</mdui:DisplayName>"#,
        ),
        check: |entity, report| {
            for (role, ui) in entity.idps_and_sps().filter_map(|role| Some((role, role.ui.as_ref()?))) {
                let descriptions = (role.kind == RoleKind::Sp).then_some(&ui.descriptions);
                for texts in [&ui.display_names].into_iter().chain(descriptions).filter(|texts| !has_english(texts)) {
                    let Some(first) = texts.first() else { continue };
                    let name = first.element.name();
                    let fix = format!(r#"Beside it, add <mdui:{name} xml:lang="en">…</mdui:{name}>"#);
                    report.at(first.element, format!("the {} has no English `{name}`", role.kind.label()), fix);
                }
            }
        },
    },
    Rule {
        name: "privacy-statement",
        holds_when: "each IdP and SP has a `PrivacyStatementURL`",
        params: &[],
        example: Example::idp(
            Element("mdui:PrivacyStatementURL"),
            r#"<mdui:PrivacyStatementURL xml:lang="fr">https://example.org/vie-privee</mdui:PrivacyStatementURL>"#,
            "",
        ),
        check: |entity, report| {
            for role in
                entity.idps_and_sps().filter(|role| role.ui.as_ref().is_none_or(|ui| ui.privacy_urls.is_empty()))
            {
                let cause = report.left_out("PrivacyStatementURL").unwrap_or_default();
                let fix = "In its `UIInfo`, add \
                    <mdui:PrivacyStatementURL xml:lang=\"en\">https://…</mdui:PrivacyStatementURL>";
                report.at(role.element, format!("the {} has no privacy statement{cause}", role.kind.label()), fix);
            }
        },
    },
    Rule {
        name: "idp-name-unique",
        holds_when: "no other IdP in the input has the same display name",
        params: &[],
        example: Example::idp(
            Element("mdui:DisplayName"),
            r#"<mdui:DisplayName xml:lang="en">{another IdP's name} (test)</mdui:DisplayName>"#,
            r#"<mdui:DisplayName xml:lang="en">{another IdP's name}</mdui:DisplayName>"#,
        ),
        // See `Checker::check_all`.
        check: |_, _| {},
    },
    Rule {
        name: "discovery-hint",
        holds_when: "IP, domain and geolocation hints parse",
        params: &[],
        example: Example::idp(
            Before("<mdui:UIInfo>"),
            "<mdui:DiscoHints><mdui:IPHint>192.0.2.1/32</mdui:IPHint></mdui:DiscoHints>",
            "<mdui:DiscoHints><mdui:IPHint>192.0.2.1/33</mdui:IPHint></mdui:DiscoHints>",
        ),
        check: discovery_hint,
    },
    Rule {
        name: "technical-contact",
        holds_when: "the entity has a technical contact with an e-mail address",
        params: &[],
        example: Example::sp(
            Element("md:EmailAddress"),
            "<md:EmailAddress>mailto:help@example.org</md:EmailAddress>",
            "",
        ),
        check: technical_contact,
    },
];

const ADDRESS: &str = "<md:EmailAddress>mailto:help@example.org</md:EmailAddress>";

fn technical_contact(entity: &Entity<'_>, report: &mut Report<'_>) {
    if has_technical_contact(entity) {
        return;
    }
    match entity.contacts.iter().find(|contact| contact.kind == "technical") {
        Some(contact) => {
            let cause = report.left_out("EmailAddress");
            let message = format!("the technical contact has no e-mail address{}", cause.unwrap_or_default());
            let fix = format!("After its names, add {ADDRESS}");
            // A stored entity no longer shows that it had an address which the normal form left out.
            report.stricter(|report| report.at(contact.element, message, fix));
        }
        None => {
            let contact = format!(r#"<md:ContactPerson contactType="technical">{ADDRESS}</md:ContactPerson>"#);
            let fix = format!("After the roles and any `Organization`, add {contact}");
            report.at(entity.element, "the entity has no technical contact", fix);
        }
    }
}

pub(super) fn has_technical_contact(entity: &Entity<'_>) -> bool {
    entity.contacts.iter().any(|contact| contact.kind == "technical" && contact.addresses().next().is_some())
}

/// Reports links that could run code. Curation never publishes one, but that somebody handed it in is still
/// reason to stop.
fn link_url(_: &Entity<'_>, report: &mut Report<'_>) {
    for omission in report.curated.omissions() {
        if let Some(url) = omission.link.filter(|url| is_active(url, omission.name == "Logo")) {
            let message =
                format!("the link {} is not to a web page, and could run code in a user's browser", quote(&url));
            report.add(|_| omission.place, message, "Use an https URL.".to_owned());
        }
    }
}

/// Returns whether a URL could run code. Any scheme may have a handler, so all but a few passive ones count
/// as active.
fn is_active(url: &str, is_logo: bool) -> bool {
    if url.starts_with("https:") || url.starts_with("http:") {
        return false;
    }
    // Browsers ignore white space inside a scheme.
    let start: String = url.chars().filter(|c| *c > ' ').take(256).collect::<String>().to_ascii_lowercase();
    match scheme(&start) {
        None | Some("http" | "https" | "ftp" | "mailto" | "urn") => false,
        Some("data") => !(is_logo && start.starts_with("data:image/")),
        Some(_) => true,
    }
}

fn ui_info(entity: &Entity<'_>, report: &mut Report<'_>) {
    for role in entity.idps_and_sps() {
        let mut missing = report.list(if role.kind == RoleKind::Idp { "idp" } else { "sp" });
        missing.retain(|name| role.ui.as_ref().is_none_or(|ui| ui.element.child(MDUI, name).is_none()));
        let xml: String = missing
            .iter()
            .map(|name| match *name {
                "Logo" => r#"<mdui:Logo width="80" height="60">https://…/logo.png</mdui:Logo>"#.to_owned(),
                _ => format!(
                    r#"<mdui:{name} xml:lang="en">{}</mdui:{name}>"#,
                    if name.ends_with("URL") { "https://…" } else { "…" }
                ),
            })
            .collect();
        let label = role.kind.label();
        let names = missing.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");
        let names = names + missing.iter().find_map(|name| report.left_out(name)).unwrap_or_default();
        // A stored entity no longer shows that it had a link which the normal form left out.
        let lacks_only_links = missing.iter().all(|name| name.ends_with("URL") || **name == *"Logo");
        report.stricter_if(lacks_only_links, |report| match &role.ui {
            _ if missing.is_empty() => {}
            Some(ui) => report.at(ui.element, format!("the {label}'s `UIInfo` lacks {names}"), format!("Add {xml}")),
            None => {
                let info = format!("<mdui:UIInfo>{xml}</mdui:UIInfo>");
                let fix = match role.element.child(MD, "Extensions") {
                    Some(_) => format!("In the role's `Extensions`, add {info}"),
                    None => format!("As the role's first child, add <md:Extensions>{info}</md:Extensions>"),
                };
                report.at(role.element, format!("the {label} has no `UIInfo`, which needs {names}"), fix);
            }
        });
    }
}

fn discovery_hint(entity: &Entity<'_>, report: &mut Report<'_>) {
    let owners = entity.roles.iter().map(|role| role.element).chain([entity.element]);
    let lists = owners.flat_map(|owner| metaseal_saml::entity::extensions(owner, MDUI, "DiscoHints"));
    for hint in lists.flat_map(|list| list.children()).filter(|hint| hint.namespace() == MDUI) {
        let text = hint.text();
        let (parses, example) = match hint.name() {
            "IPHint" => {
                (text.trim().parse::<ipnet::IpNet>().is_ok(), "one network, like 192.0.2.0/24 or 2001:db8::/32")
            }
            "DomainHint" => (is_domain(text.trim()), "one domain, like example.org"),
            "GeolocationHint" => (is_geo_uri(&text), "latitude and longitude without spaces, like geo:45.42,-75.70"),
            _ => continue,
        };
        if !parses {
            report.at(
                hint,
                format!("the `{}` {} cannot be read", hint.name(), quote(text.trim())),
                format!("Write {example}."),
            );
        }
    }
}

/// Returns whether this is a `geo:` URI (RFC 5870).
fn is_geo_uri(uri: &str) -> bool {
    let Some((_, rest)) = uri.split_once(':').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("geo")) else {
        return false;
    };
    let number =
        |text: &str| text.parse::<f64>().ok().filter(|_| text.chars().all(|c| c.is_ascii_digit() || "-.".contains(c)));
    let numbers: Option<Vec<f64>> = rest.split(';').next().unwrap_or_default().split(',').map(number).collect();
    match numbers.as_deref() {
        Some([latitude, longitude] | [latitude, longitude, _]) => latitude.abs() <= 90.0 && longitude.abs() <= 180.0,
        _ => false,
    }
}
