//! The names of user attributes, and the spelling of entity attributes.

use metaseal_saml::attributes::{self, SAML1_FORMAT};
use metaseal_saml::names::{ASSURANCE, ENTITY_CATEGORY, ENTITY_CATEGORY_SUPPORT, SUBJECT_ID_REQUIREMENT, URI_FORMAT};
use metaseal_saml::sample::Sample;

use crate::samples::{advice, divides, fires, idp, sp, with_attribute};
use crate::{findings, policy};

const BASIC: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:basic";
const RESEARCH: &str = "http://refeds.org/category/research-and-scholarship";

fn requesting(name: &str, format: &str) -> Sample {
    let element = format!("<md:RequestedAttribute Name='{name}' NameFormat='{format}'/>");
    sp().without("md:RequestedAttribute").before("</md:AttributeConsumingService>", &element)
}

#[test]
fn each_name_of_the_dictionary_passes_under_its_own_format_and_no_other() {
    for known in attributes::all() {
        for (name, format) in [(&known.saml2_name, URI_FORMAT), (&known.saml1_name, SAML1_FORMAT)] {
            assert_eq!(findings(&policy("base"), &requesting(name, format).0), [], "{name}");
        }
        let meant = format!("you mean Name=\"{}\"", known.saml2_name);
        assert!(advice("attribute-name", &requesting(known.name, URI_FORMAT)).contains(&meant));
        if known.saml1_name != known.saml2_name {
            assert!(advice("attribute-name", &requesting(&known.saml1_name, URI_FORMAT)).contains(&meant));
            let is_refused = fires("base", "attribute-name", &requesting(&known.saml2_name, SAML1_FORMAT));
            assert_eq!(is_refused, known.name != "eduPersonTargetedID");
        }
    }
}

#[test]
fn a_name_format_must_be_stated_and_known() {
    let unspecified = "urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified";
    let with_format = |format: &str| requesting("urn:oid:2.5.4.4", format);
    divides("base", "attribute-name", with_format, &[URI_FORMAT], &["", "urn:x", BASIC, unspecified]);
    divides("base", "attribute-name", |name| requesting(name, BASIC), &["email", "birthdate"], &["mail"]);
    assert_eq!(findings(&policy("fastfed"), &requesting("userName", unspecified).0), []);
    let with_friendly_name =
        |name: &str| sp().replace("Name=\"urn:oid", &format!("FriendlyName='{name}' Name=\"urn:oid"));
    divides("base", "attribute-name", with_friendly_name, &["mail", "Your address", "name"], &["sn"]);
}

#[test]
fn an_unknown_name_gets_a_guess() {
    for (name, meant) in [
        ("urn:mace:dir:attribute-def:eduPersonPrincipleName", "urn:oid:1.3.6.1.4.1.5923.1.1.1.6"),
        ("urn:mace:dir:attribute-def:eduPersonUniqueId", "urn:oid:1.3.6.1.4.1.5923.1.1.1.13"),
        ("urn:mace:terena.org:schac:schacHomeOrganization", "urn:oid:1.3.6.1.4.1.25178.1.2.9"),
        ("oid:2.5.4.42", "urn:oid:2.5.4.42"),
    ] {
        assert!(advice("attribute-known", &requesting(name, URI_FORMAT)).contains(meant), "{name}");
    }
    let known_elsewhere = ["urn:oid:1.2.3", "data:,null", "http://eidas.europa.eu/attributes/naturalperson/Gender"];
    divides("base", "attribute-known", |name| requesting(name, URI_FORMAT), &known_elsewhere, &["urn:example:a"]);
}

#[test]
fn near_misses_of_entity_attributes_are_named() {
    const RULE: &str = "entity-attribute-spelling";
    let names = [
        "https://macedir.org/entity-category",
        "http://macedir.org/entity_category",
        "http://macedir.org/entity-category/",
    ];
    divides("base", RULE, |name| with_attribute(sp(), name, &["urn:a"]), &[ENTITY_CATEGORY_SUPPORT, "urn:b"], &names);
    let passing =
        [RESEARCH, "http://id.incommon.org/category/research-and-scholarship", "https://refeds.org/category/anonymous"];
    let failing = [
        "https://refeds.org/category/research-and-scholarship",
        "http://refeds.org/category/Research-and-Scholarship/",
        "http://refeds.org/category/research-and-scholarhsip",
        "https://refeds.org/category/personalised",
        "http://geant.net/uri/dataprotection-code-of-conduct/v1",
        "https://refeds.org/sirtfi",
        " urn:a",
    ];
    divides("base", RULE, |value| with_attribute(sp(), ENTITY_CATEGORY, &[value]), &passing, &failing);
    assert!(advice(RULE, &with_attribute(sp(), ASSURANCE, &[RESEARCH])).contains(ENTITY_CATEGORY));
}

#[test]
fn a_subject_identifier_is_checked_without_being_demanded() {
    assert!(!fires("base", "subject-id-value", &sp().without("mdattr:EntityAttributes")));
    assert!(fires("base", "subject-id-value", &with_attribute(idp(), SUBJECT_ID_REQUIREMENT, &["any"])));
    assert!(fires("base", "entity-attribute-once", &with_attribute(sp(), SUBJECT_ID_REQUIREMENT, &["any"])));
}
