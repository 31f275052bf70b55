//! A dictionary of user attributes, with the name that each has in each format.
//!
//! SAML 2.0 names most attributes by their OID. SAML 1 gave the older ones a `urn:mace:` name, which does not
//! work in SAML 2.0. OpenID Connect has claims for a few of them.

use std::collections::HashMap;
use std::sync::LazyLock;

/// The `NameFormat` of SAML 1 attribute names.
pub const SAML1_FORMAT: &str = "urn:mace:shibboleth:1.0:attributeNamespace:uri";

/// Returns the XML Schema types that a value of a standard claim may state, the usual one first.
pub fn claim_types(claim: &str) -> &'static [&'static str] {
    match claim {
        "email_verified" | "phone_number_verified" => &["boolean"],
        "updated_at" => &["integer", "long", "int", "decimal", "double", "float"],
        _ => &["string"],
    }
}

/// The attribute names of FastFed's Enterprise SAML Profile, section 4.1.2.
pub const FASTFED_NAMES: &[&str] =
    &["externalId", "userName", "displayName", "givenName", "familyName", "middleName", "email", "phoneNumber"];

/// The standard claims of OpenID Connect Core 1.0, section 5.1, with the members of `address` in its place.
pub const CLAIMS: &[&str] = &[
    "sub",
    "name",
    "given_name",
    "family_name",
    "middle_name",
    "nickname",
    "preferred_username",
    "profile",
    "picture",
    "website",
    "email",
    "email_verified",
    "gender",
    "birthdate",
    "zoneinfo",
    "locale",
    "phone_number",
    "phone_number_verified",
    "updated_at",
    "street_address",
    "locality",
    "region",
    "postal_code",
    "country",
    "formatted",
];

/// One attribute and its names.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AttributeDefinition {
    /// The name that people use, such as `givenName`.
    pub name: &'static str,
    /// Its name in SAML 2.0, with the `uri` format.
    pub saml2_name: String,
    /// Its name in SAML 1. An attribute without a `urn:mace:` name has its SAML 2.0 name here too.
    pub saml1_name: String,
    /// The OpenID Connect claim with the same meaning.
    pub claim: Option<&'static str>,
}

/// Every attribute of the dictionary.
pub fn all() -> &'static [AttributeDefinition] {
    &DEFINITIONS
}

/// Finds an attribute by any of its names, spelt exactly.
pub fn find(name: &str) -> Option<&'static AttributeDefinition> {
    static BY_NAME: LazyLock<HashMap<&str, &AttributeDefinition>> = LazyLock::new(|| {
        let mut by_name = HashMap::new();
        for definition in all() {
            let names = [definition.name, &definition.saml2_name, &definition.saml1_name];
            by_name.extend(names.into_iter().chain(definition.claim).map(|name| (name, definition)));
        }
        by_name
    });
    BY_NAME.get(name).copied()
}

static DEFINITIONS: LazyLock<Vec<AttributeDefinition>> = LazyLock::new(|| {
    let mut definitions = Vec::new();
    for schema in SCHEMAS {
        for &(suffix, name) in schema.attributes {
            let saml2_name = format!("{}{suffix}", schema.saml2_prefix);
            let saml1_name = schema.saml1_prefix.map_or(saml2_name.clone(), |prefix| format!("{prefix}{name}"));
            let claim = CLAIM_OF.iter().find(|(attribute, _)| *attribute == name).map(|(_, claim)| *claim);
            definitions.push(AttributeDefinition { name, saml2_name, saml1_name, claim });
        }
    }
    definitions
});

const CLAIM_OF: &[(&str, &str)] = &[
    ("displayName", "name"),
    ("givenName", "given_name"),
    ("sn", "family_name"),
    ("mail", "email"),
    ("eduPersonNickname", "nickname"),
    ("telephoneNumber", "phone_number"),
    ("preferredLanguage", "locale"),
    ("street", "street_address"),
    ("l", "locality"),
    ("st", "region"),
    ("postalCode", "postal_code"),
    ("c", "country"),
];

/// Attributes whose names begin alike.
struct Schema {
    saml2_prefix: &'static str,
    saml1_prefix: Option<&'static str>,
    /// The end of each attribute's SAML 2.0 name, and the name that people use.
    attributes: &'static [(&'static str, &'static str)],
}

const MACE_DIR: Option<&str> = Some("urn:mace:dir:attribute-def:");

#[rustfmt::skip]
const SCHEMAS: &[Schema] = &[
    // eduPerson, eduMember, eduCourse and eduOrg.
    Schema { saml2_prefix: "urn:oid:1.3.6.1.4.1.5923.1.", saml1_prefix: MACE_DIR, attributes: &[
        ("1.1.1", "eduPersonAffiliation"), ("1.1.2", "eduPersonNickname"), ("1.1.3", "eduPersonOrgDN"),
        ("1.1.4", "eduPersonOrgUnitDN"), ("1.1.5", "eduPersonPrimaryAffiliation"),
        ("1.1.6", "eduPersonPrincipalName"), ("1.1.7", "eduPersonEntitlement"),
        ("1.1.8", "eduPersonPrimaryOrgUnitDN"), ("1.1.9", "eduPersonScopedAffiliation"),
        ("1.1.10", "eduPersonTargetedID"), ("1.1.11", "eduPersonAssurance"), ("6.1.2", "eduCourseMember"),
    ] },
    Schema { saml2_prefix: "urn:oid:1.3.6.1.4.1.5923.1.", saml1_prefix: None, attributes: &[
        ("1.1.12", "eduPersonPrincipalNamePrior"), ("1.1.13", "eduPersonUniqueId"), ("1.1.16", "eduPersonOrcid"),
        ("1.1.17", "eduPersonAnalyticsTag"), ("1.1.18", "eduPersonDisplayPronouns"), ("5.1.1", "isMemberOf"),
        ("6.1.1", "eduCourseOffering"), ("2.1.4", "eduOrgLegalName"),
    ] },
    // The SAML V2.0 Subject Identifier Attributes Profile.
    Schema { saml2_prefix: "urn:oasis:names:tc:SAML:attribute:", saml1_prefix: None, attributes: &[
        ("subject-id", "subject-id"), ("pairwise-id", "pairwise-id"),
    ] },
    // LDAP: RFC 4519, RFC 4524, RFC 2798 and RFC 2079.
    Schema { saml2_prefix: "urn:oid:2.5.4.", saml1_prefix: MACE_DIR, attributes: &[
        ("3", "cn"), ("4", "sn"), ("7", "l"), ("8", "st"), ("9", "street"), ("10", "o"), ("11", "ou"),
        ("12", "title"), ("13", "description"), ("15", "businessCategory"), ("16", "postalAddress"),
        ("17", "postalCode"), ("18", "postOfficeBox"), ("19", "physicalDeliveryOfficeName"),
        ("20", "telephoneNumber"), ("23", "facsimileTelephoneNumber"), ("34", "seeAlso"),
        ("36", "userCertificate"), ("42", "givenName"), ("43", "initials"),
    ] },
    Schema { saml2_prefix: "urn:oid:2.5.4.", saml1_prefix: None, attributes: &[
        ("5", "serialNumber"), ("6", "c"), ("44", "generationQualifier"), ("97", "organizationIdentifier"),
    ] },
    Schema { saml2_prefix: "urn:oid:0.9.2342.19200300.100.1.", saml1_prefix: MACE_DIR, attributes: &[
        ("1", "uid"), ("3", "mail"), ("6", "roomNumber"), ("10", "manager"), ("20", "homePhone"),
        ("39", "homePostalAddress"), ("41", "mobile"), ("42", "pager"), ("60", "jpegPhoto"),
    ] },
    Schema { saml2_prefix: "urn:oid:0.9.2342.19200300.100.1.", saml1_prefix: None, attributes: &[
        ("25", "dc"), ("37", "associatedDomain"), ("43", "co"),
    ] },
    Schema { saml2_prefix: "urn:oid:2.16.840.1.113730.3.1.", saml1_prefix: MACE_DIR, attributes: &[
        ("1", "carLicense"), ("2", "departmentNumber"), ("3", "employeeNumber"), ("4", "employeeType"),
        ("39", "preferredLanguage"), ("40", "userSMIMECertificate"), ("241", "displayName"),
    ] },
    Schema { saml2_prefix: "urn:oid:1.3.6.1.4.1.250.1.", saml1_prefix: MACE_DIR, attributes: &[("57", "labeledURI")] },
    // SCHAC.
    Schema {
        saml2_prefix: "urn:oid:1.3.6.1.4.1.25178.1.",
        saml1_prefix: Some("urn:mace:terena.org:attribute-def:"),
        attributes: &[
            ("2.1", "schacMotherTongue"), ("2.2", "schacGender"), ("2.3", "schacDateOfBirth"),
            ("2.4", "schacPlaceOfBirth"), ("2.5", "schacCountryOfCitizenship"), ("2.6", "schacSn1"),
            ("2.7", "schacSn2"), ("2.8", "schacPersonalTitle"), ("2.9", "schacHomeOrganization"),
            ("2.10", "schacHomeOrganizationType"), ("2.11", "schacCountryOfResidence"),
            ("2.12", "schacUserPresenceID"), ("2.13", "schacPersonalPosition"), ("2.14", "schacPersonalUniqueCode"),
            ("2.15", "schacPersonalUniqueID"), ("2.17", "schacExpiryDate"), ("2.18", "schacUserPrivateAttribute"),
            ("2.19", "schacUserStatus"), ("2.20", "schacProjectMembership"), ("2.21", "schacProjectSpecificRole"),
            ("0.2.3", "schacYearOfBirth"),
        ],
    },
    // National schemas.
    Schema {
        saml2_prefix: "urn:oid:2.16.756.1.2.5.1.1.",
        saml1_prefix: Some("urn:mace:switch.ch:attribute-def:"),
        attributes: &[
            ("1", "swissEduPersonUniqueID"), ("2", "swissEduPersonDateOfBirth"), ("3", "swissEduPersonGender"),
            ("4", "swissEduPersonHomeOrganization"), ("5", "swissEduPersonHomeOrganizationType"),
            ("6", "swissEduPersonStudyBranch1"), ("7", "swissEduPersonStudyBranch2"),
            ("8", "swissEduPersonStudyBranch3"), ("9", "swissEduPersonStudyLevel"),
            ("10", "swissEduPersonStaffCategory"), ("11", "swissEduPersonMatriculationNumber"),
            ("12", "swissEduPersonCardUID"),
        ],
    },
    Schema {
        saml2_prefix: "urn:oid:1.3.6.1.4.1.16515.2.3.2.",
        saml1_prefix: Some("urn:mace:grnet.gr:grEduPerson:attribute-def:"),
        attributes: &[("1", "grEduPersonUndergraduateBranch")],
    },
    Schema { saml2_prefix: "urn:oid:1.3.6.1.4.1.2428.90.1.", saml1_prefix: None, attributes: &[
        ("3", "norEduPersonBirthDate"), ("4", "norEduPersonLIN"), ("5", "norEduPersonNIN"),
        ("6", "norEduOrgAcronym"), ("10", "norEduPersonLegalName"),
    ] },
    Schema { saml2_prefix: "urn:oid:1.2.752.29.4.", saml1_prefix: None, attributes: &[
        ("13", "personalIdentityNumber"),
    ] },
    Schema { saml2_prefix: "http://eduroam.cz/attributes/", saml1_prefix: None, attributes: &[
        ("eduroamUID", "eduroamUID"),
    ] },
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_leads_to_its_own_attribute() {
        for definition in all() {
            let names = [definition.name, &definition.saml2_name, &definition.saml1_name];
            for name in names.into_iter().chain(definition.claim) {
                assert_eq!(find(name), Some(definition), "{name}");
            }
        }
        assert!(CLAIM_OF.iter().all(|(name, claim)| find(name).is_some() && CLAIMS.contains(claim)));
    }
}
