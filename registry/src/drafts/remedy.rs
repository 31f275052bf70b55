//! Says for each finding how it is mended: in which form, by which button, or by whom.

use metaseal_policies::Finding;
use schemars::JsonSchema;
use serde::Serialize;

use super::QuickFix;

/// One of the forms of a draft.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Section {
    Names,
    Logos,
    Contacts,
    Organisation,
    Scopes,
    Attributes,
    ErrorPage,
    Endpoints,
    Certificates,
    Behaviour,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Remedy {
    /// A field of a form mends it. The field is named like the key in the details.
    Form { section: Section, field: &'static str },
    /// One button mends it.
    Button { fix: QuickFix },
    /// The software must be able to do something. If it can already, the form asks and declares that.
    Declare { section: Section, field: &'static str },
    /// Only the software can mend it, by a new export.
    Software,
    /// Only the operator can mend it.
    Operator,
    /// The organisation must prove a domain.
    Domain,
    /// The entity needs a result in the laboratory.
    Laboratory,
}

use QuickFix as Fix;
use Remedy::{Domain, Operator, Software};
use Section::{
    Attributes, Behaviour, Certificates, Contacts, Endpoints, ErrorPage, Logos, Names, Organisation, Scopes,
};

const fn form(section: Section, field: &'static str) -> Remedy {
    Remedy::Form { section, field }
}

const fn button(fix: QuickFix) -> Remedy {
    Remedy::Button { fix }
}

const NEW_CERTIFICATE: Remedy = Remedy::Declare { section: Certificates, field: "certificates" };
const NEW_ENDPOINT: Remedy = Remedy::Declare { section: Endpoints, field: "endpoints" };

/// The rules whose findings can be about any element. Their remedy follows from that element.
const BY_ELEMENT: &str = "xml schema curated left-out empty-value language-unique value-length attribute-value-length \
    name-line-break link-url link-spelling link-web display-uri-scheme uri-syntax ui-info english-ui-info \
    category-obligations category-advice";

/// The other rules, with their remedies. A button is offered only if it would change something, and else the next.
const BY_RULE: &[(&str, &[Remedy])] = &[
    ("privacy-statement", &[form(Names, "privacy_url")]),
    ("idp-name-unique", &[form(Names, "display_name")]),
    ("logo-url logo-image logo-https logo-size logo-icon logo-png", &[form(Logos, "logos")]),
    ("technical-contact contact-type security-contact technical-or-support-contact", &[form(Contacts, "contacts")]),
    ("english-organisation", &[form(Organisation, "organisation.name")]),
    ("scope scope-lower-case idp-scope", &[form(Scopes, "scopes")]),
    ("idp-error-url error-url-template", &[form(ErrorPage, "error_url")]),
    ("sp-subject-id subject-id-value", &[form(Attributes, "subject_id")]),
    ("bilingual-service", &[form(Attributes, "service_name")]),
    (
        "sp-attribute-service no-subject-id fastfed-attributes attribute-name attribute-known attribute-oid-known \
         basic-attribute-name formatted-address",
        &[form(Attributes, "requested_attributes")],
    ),
    (
        "endpoint-url endpoint-local sign-on-unique binding-protocol discovery-response-binding",
        &[form(Endpoints, "endpoints")],
    ),
    ("certificate-readable revoked-key federation-key key-continuity", &[form(Certificates, "certificates")]),
    ("valid-until", &[button(Fix::RemoveValidUntil)]),
    ("idp-no-error-url", &[button(Fix::RemoveErrorUrl), Software]),
    ("idp-no-scope", &[button(Fix::RemoveScopes), Software]),
    ("idp-no-logout", &[button(Fix::RemoveIdpLogout), Software]),
    ("sp-no-discovery", &[button(Fix::RemoveDiscovery), Software]),
    ("acs-no-redirect", &[button(Fix::RemoveRedirectConsumers), NEW_ENDPOINT]),
    ("endpoint-index", &[button(Fix::RenumberEndpoints), Software]),
    ("certificate-expired", &[button(Fix::RemoveExpiredCertificates), NEW_CERTIFICATE]),
    ("explicit-signing-key explicit-encryption-key", &[button(Fix::StateKeyUses), NEW_CERTIFICATE]),
    ("idp-key-use", &[button(Fix::KeepOnlySigningKeys), NEW_CERTIFICATE]),
    ("default-attribute-service", &[button(Fix::AddNullService), form(Attributes, "requested_attributes")]),
    ("sp-no-entity-attributes", &[button(Fix::RemoveSubjectId), Operator]),
    ("sp-signed-requests", &[Remedy::Declare { section: Behaviour, field: "signs_requests" }]),
    ("sp-signed-assertions", &[Remedy::Declare { section: Behaviour, field: "wants_signed_assertions" }]),
    (
        "certificate-expiring key-rollover certificate-signature certificate-self-signed certificate-issuer weak-key \
         rsa-key-size rsa-key-recommended ec-key-size idp-signing-key sp-encryption-key sp-signing-key \
         signed-requests-key idp-encryption-key",
        &[NEW_CERTIFICATE],
    ),
    (
        "endpoint-tls endpoint-https idp-redirect-sso idp-post-sso sp-post-acs idp-logout sp-redirect-logout \
         sp-logout protocol-endpoint",
        &[NEW_ENDPOINT],
    ),
    (
        "entity-id entity-id-unique entity-id-length entity-id-scheme entity-id-global saml2-role extension-placement \
         extension-once extension-known extension-ignored key-certificate algorithms gcm-recommended algorithm-known \
         algorithm-broken algorithm-placement attribute-authority holder-of-key discovery-hint \
         entity-attribute-format entity-attribute-spelling entity-attribute-once transient-name-id usual-name-id \
         persistent-name-id fastfed-name-id attribute-name-format basic-attribute-type simple-attribute-value",
        &[Software],
    ),
    ("idp-assurance idp-no-entity-attributes category-known registration-authority registration-policy", &[Operator]),
    ("entity-id-domain", &[Domain]),
];

/// The names of elements and attributes that a form holds, and the words by which obligations name them.
const ELEMENTS: &[(&str, Remedy)] = &[
    ("DisplayName", form(Names, "display_name")),
    ("Description", form(Names, "description")),
    ("InformationURL", form(Names, "information_url")),
    ("PrivacyStatementURL", form(Names, "privacy_url")),
    ("Logo", form(Logos, "logos")),
    (
        "ContactPerson EmailAddress GivenName SurName Company TelephoneNumber contactType contact",
        form(Contacts, "contacts"),
    ),
    ("Organization OrganizationName OrganizationDisplayName OrganizationURL", form(Organisation, "organisation.name")),
    ("Scope", form(Scopes, "scopes")),
    ("errorURL", form(ErrorPage, "error_url")),
    ("ServiceName ServiceDescription", form(Attributes, "service_name")),
    ("AttributeConsumingService RequestedAttribute", form(Attributes, "requested_attributes")),
    (
        "SingleSignOnService AssertionConsumerService SingleLogoutService DiscoveryResponse RequestInitiator \
         ArtifactResolutionService ManageNameIDService AttributeService Location Binding",
        form(Endpoints, "endpoints"),
    ),
    ("X509Certificate", form(Certificates, "certificates")),
];

fn has_word(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

/// Returns the ways to mend a finding. `would_change` says whether a button has anything to do.
pub(super) fn remedies(finding: &Finding, mut would_change: impl FnMut(QuickFix) -> bool) -> Vec<Remedy> {
    if *finding.rule == *crate::laboratory::demands::RULE {
        return vec![Remedy::Laboratory];
    }
    let Some((_, remedies)) = BY_RULE.iter().find(|(rules, _)| has_word(rules, &finding.rule)) else {
        return by_element(finding);
    };
    // The form has the attributes that an SP requests, but not those that an IdP offers.
    if matches!(remedies, [Remedy::Form { section: Attributes, field: "requested_attributes" }])
        && element_of(finding) == Some("Attribute")
    {
        return vec![Software];
    }
    let is_offered = |remedy: &&Remedy| !matches!(remedy, Remedy::Button { fix } if !would_change(*fix));
    remedies.iter().find(is_offered).copied().into_iter().collect()
}

/// Finds the forms for the elements that a finding names, or else for the one that it points at. An operator's own
/// rule is treated this way too.
fn by_element(finding: &Finding) -> Vec<Remedy> {
    let form_of = |name: &str| ELEMENTS.iter().find(|(names, _)| has_word(names, name)).map(|(_, remedy)| *remedy);
    let mut forms = Vec::new();
    for form in finding.message.split(['`', ' ', ',', ':']).filter_map(form_of) {
        if !forms.contains(&form) {
            forms.push(form);
        }
    }
    if forms.is_empty() {
        let is_built_in = has_word(BY_ELEMENT, &finding.rule);
        forms.push(element_of(finding).and_then(form_of).unwrap_or(if is_built_in { Software } else { Operator }));
    }
    forms
}

/// Returns the name of the element in whose start tag the finding lies.
pub(super) fn element_of(finding: &Finding) -> Option<&str> {
    let excerpt = finding.place.excerpt.as_ref()?;
    let (_, tag) = excerpt.text.get(..excerpt.span.end)?.rsplit_once('<')?;
    tag.split([' ', '/', '>']).next()?.rsplit(':').next()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_rule_is_in_exactly_one_row() {
        let rows = || BY_RULE.iter().map(|(rules, _)| *rules).chain([BY_ELEMENT]);
        let mut listed: Vec<&str> = rows().flat_map(|rules| rules.split(' ')).collect();
        let mut known: Vec<&str> = metaseal_policies::RULES.iter().map(|rule| rule.name).collect();
        listed.sort_unstable();
        known.sort_unstable();
        assert_eq!(listed, known);
    }
}
