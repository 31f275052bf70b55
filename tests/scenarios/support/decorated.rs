//! Sample entities with what registrars and federations add to them.

use metaseal_saml::names::{MDRPI, URI_FORMAT};
use metaseal_saml::sample::Sample;

pub const RESEARCH: &str = "http://refeds.org/category/research-and-scholarship";
pub const SIRTFI: &str = "https://refeds.org/sirtfi";

pub fn with_attribute(entity: Sample, name: &str, value: &str) -> Sample {
    let attribute = format!(
        "<saml:Attribute Name='{name}' NameFormat='{URI_FORMAT}'>\
         <saml:AttributeValue>{value}</saml:AttributeValue></saml:Attribute>"
    );
    entity.before("</mdattr:EntityAttributes>", &attribute)
}

pub fn registered(entity: Sample, authority: &str) -> Sample {
    let info = format!("<r:RegistrationInfo xmlns:r='{MDRPI}' registrationAuthority='{authority}'/>");
    entity.before("<mdattr:EntityAttributes>", &info)
}

/// The entity was registered in 2014, under a practice statement in two languages.
pub fn registered_long_ago(entity: Sample, authority: &str) -> Sample {
    let info = format!(
        "<r:RegistrationInfo xmlns:r='{MDRPI}' registrationAuthority='{authority}' \
         registrationInstant='2014-03-04T05:06:07Z'>\
         <r:RegistrationPolicy xml:lang='en'>{authority}/2014-en</r:RegistrationPolicy>\
         <r:RegistrationPolicy xml:lang='de'>{authority}/2014-de</r:RegistrationPolicy></r:RegistrationInfo>"
    );
    entity.before("<mdattr:EntityAttributes>", &info)
}

pub fn with_organisation(entity: Sample, name: &str, site: &str) -> Sample {
    let organisation = format!(
        "<md:Organization><md:OrganizationName xml:lang='en'>{name}</md:OrganizationName>\
         <md:OrganizationDisplayName xml:lang='en'>{name}</md:OrganizationDisplayName>\
         <md:OrganizationURL xml:lang='en'>https://{site}/</md:OrganizationURL></md:Organization>"
    );
    entity.before("<md:ContactPerson", &organisation)
}
