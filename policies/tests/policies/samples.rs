//! Sample entities to vary, and the questions that tests ask of them.

use metaseal_saml::names::URI_FORMAT;
use metaseal_saml::sample::{Identity, Sample};

use crate::{findings, policy};

pub const SECURITY_CONTACT: &str = "<md:ContactPerson contactType='other' xmlns:remd='http://refeds.org/metadata' \
    remd:contactType='http://refeds.org/metadata/contactType/security'><md:GivenName>Security team</md:GivenName>\
    <md:EmailAddress>mailto:cert@example.org</md:EmailAddress></md:ContactPerson>";

pub fn idp() -> Sample {
    Sample::idp("idp.example.org")
}

pub fn sp() -> Sample {
    Sample::sp("sp.example.org")
}

pub fn fires(policy_name: &str, rule: &str, entity: &Sample) -> bool {
    findings(&policy(policy_name), &entity.0).iter().any(|finding| &*finding.rule == rule)
}

#[track_caller]
pub fn divides(policy: &str, rule: &str, entity: impl Fn(&str) -> Sample, passing: &[&str], failing: &[&str]) {
    passing.iter().for_each(|value| assert!(!fires(policy, rule, &entity(value)), "{rule} refuses {value}"));
    failing.iter().for_each(|value| assert!(fires(policy, rule, &entity(value)), "{rule} lets {value} through"));
}

pub fn key(attributes: &str, certificate: &str) -> String {
    format!(
        "<md:KeyDescriptor {attributes}><ds:KeyInfo><ds:X509Data><ds:X509Certificate>{certificate}</ds:X509Certificate></ds:X509Data></ds:KeyInfo></md:KeyDescriptor>"
    )
}

pub fn with_certificate(certificate: &str) -> Sample {
    idp().replace(&Identity::shared().base64(), certificate)
}

pub fn with_attribute(entity: Sample, name: &str, values: &[&str]) -> Sample {
    let values: String =
        values.iter().map(|value| format!("<saml:AttributeValue>{value}</saml:AttributeValue>")).collect();
    entity.before(
        "</mdattr:",
        &format!("<saml:Attribute Name='{name}' NameFormat='{URI_FORMAT}'>{values}</saml:Attribute>"),
    )
}

pub fn described(entity: Sample) -> Sample {
    entity.before("<mdui:Logo", "<mdui:Description xml:lang='en'>A service</mdui:Description>")
}

/// Adds all that eduGAIN demands and advises.
pub fn for_edugain(entity: Sample) -> Sample {
    let organisation = "<md:Organization><md:OrganizationName xml:lang='en'>A</md:OrganizationName>\
        <md:OrganizationDisplayName xml:lang='en'>A</md:OrganizationDisplayName>\
        <md:OrganizationURL xml:lang='en'>https://example.org/</md:OrganizationURL></md:Organization>";
    let registration = "<r:RegistrationInfo xmlns:r='urn:oasis:names:tc:SAML:metadata:rpi' registrationAuthority='urn:ours'>\
        <r:RegistrationPolicy xml:lang='en'>https://example.org/mrps</r:RegistrationPolicy></r:RegistrationInfo>";
    described(entity)
        .before("<md:ContactPerson", organisation)
        .before("</md:EntityDescriptor>", SECURITY_CONTACT)
        .before("<mdattr:", registration)
}

pub fn errors(policy_name: &str, entity: &Sample) -> Vec<String> {
    let errors = findings(&policy(policy_name), &entity.0).into_iter().filter(|finding| finding.is_error());
    errors.map(|finding| finding.rule.to_string()).collect()
}

/// Returns the message and the fix of the rule's first finding under `base`.
#[track_caller]
pub fn advice(rule: &str, entity: &Sample) -> String {
    let found = findings(&policy("base"), &entity.0);
    let finding = found.iter().find(|finding| &*finding.rule == rule).unwrap();
    format!("{} {}", finding.message, finding.fix)
}
