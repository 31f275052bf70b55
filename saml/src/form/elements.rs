//! Holds the table of the normal form. For the namespaces that consumers act on, it lists each element that may
//! be published.
//!
//! The table does not cover the order and number of children. The schema validator checks those.

use super::Content::{Anything, Elements, Extensible, Value};
use super::ValueType::{
    Base64, Boolean, Certificate, EmailAddress, EntityId, Identifier, Image, Link, Number, PublicKey, SerialNumber,
    Text, Time, Uri, UriList, Word,
};
use super::table::{AttributeForm, element, extension, needed, optional};
use super::{ElementForm, ValueType};
use crate::names::{ALG, DS, DS11, DSAML, IDPDISC, INIT, MD, MDATTR, MDRPI, MDUI, SAML, SHIBMD, XENC, XENC11};

const SAML1_METADATA: &str = "urn:oasis:names:tc:SAML:profiles:v1metadata";

/// The rows of the table, by namespace. The commonest come first, here and in each list.
pub(super) static NAMESPACES: [(&str, &[ElementForm]); 15] = [
    (MD, METADATA),
    (DS, KEYS),
    (MDUI, DISPLAY),
    (SAML, ATTRIBUTES),
    (SHIBMD, SHIBBOLETH),
    (ALG, ALGORITHMS),
    (MDRPI, REGISTRATION),
    (MDATTR, &[extension("EntityAttributes", &[ENTITY], Elements).optional()]),
    (IDPDISC, &[extension("DiscoveryResponse", &[SP], Extensible).with(ENDPOINT)]),
    (INIT, &[extension("RequestInitiator", &[SP, IDP], Extensible).with(ENDPOINT)]),
    (SAML1_METADATA, &[extension("SourceID", &[IDP, ENTITY], Value(Word))]),
    (DS11, NEWER_KEYS),
    (XENC, ENCRYPTION),
    (XENC11, &[element("MGF", &["EncryptionMethod"], Elements).with(ALGORITHM)]),
    (DSAML, DYNAMIC_SAML),
];

const ENTITY: &str = "EntityDescriptor";
const IDP: &str = "IDPSSODescriptor";
const SP: &str = "SPSSODescriptor";
const ATTRIBUTE_AUTHORITY: &str = "AttributeAuthorityDescriptor";
const AUTHN_AUTHORITY: &str = "AuthnAuthorityDescriptor";
const PDP: &str = "PDPDescriptor";
const AFFILIATION: &str = "AffiliationDescriptor";

const ROLES: &[&str] = &[IDP, SP, ATTRIBUTE_AUTHORITY, AUTHN_AUTHORITY, PDP];
const ENTITY_AND_ROLES: &[&str] = &[ENTITY, IDP, SP, ATTRIBUTE_AUTHORITY, AUTHN_AUTHORITY, PDP];
const ROLES_AND_AFFILIATION: &[&str] = &[IDP, SP, ATTRIBUTE_AUTHORITY, AUTHN_AUTHORITY, PDP, AFFILIATION];
const EXTENSIBLE: &[&str] =
    &[ENTITY, IDP, SP, ATTRIBUTE_AUTHORITY, AUTHN_AUTHORITY, PDP, AFFILIATION, "Organization", "ContactPerson"];

/// A positive number. Java reads every number as a signed one of 32 bits.
const COUNT: ValueType = Number { least: 1, most: i32::MAX as u32 };
const INDEX: ValueType = Number { least: 0, most: u16::MAX as u32 };

const ALGORITHM: &[AttributeForm] = &[needed("Algorithm", Uri)];
const ENDPOINT: &[AttributeForm] = &[
    needed("Binding", Uri),
    needed("Location", Uri),
    needed("index", INDEX),
    needed("isDefault", Boolean),
    needed("ResponseLocation", Uri),
];
const ROLE: &[AttributeForm] = &[
    needed("protocolSupportEnumeration", UriList),
    optional("errorURL", Link),
    needed("validUntil", Time),
    needed("AuthnRequestsSigned", Boolean),
    needed("WantAssertionsSigned", Boolean),
    needed("WantAuthnRequestsSigned", Boolean),
];
const ATTRIBUTE: &[AttributeForm] =
    &[needed("Name", Identifier), needed("NameFormat", Uri), needed("isRequired", Boolean)];
const PUBLICATION: &[AttributeForm] = &[needed("publisher", Identifier), optional("creationInstant", Time)];

const METADATA: &[ElementForm] = &[
    element("KeyDescriptor", ROLES_AND_AFFILIATION, Elements).with(&[needed("use", Word)]),
    element("Extensions", EXTENSIBLE, Extensible).optional(),
    element("EncryptionMethod", &["KeyDescriptor"], Extensible).with(ALGORITHM),
    element("RequestedAttribute", &["AttributeConsumingService"], Elements).with(ATTRIBUTE),
    endpoint("AssertionConsumerService", &[SP]),
    endpoint("SingleLogoutService", &[IDP, SP]),
    endpoint("SingleSignOnService", &[IDP]),
    element("NameIDFormat", ROLES, Value(Uri)).optional(),
    element("ContactPerson", ENTITY_AND_ROLES, Elements).with(&[needed("contactType", Word)]),
    element("EmailAddress", &["ContactPerson"], Value(EmailAddress)).optional(),
    element("GivenName", &["ContactPerson"], Value(Text)).optional(),
    element("SurName", &["ContactPerson"], Value(Text)).optional(),
    element("Organization", ENTITY_AND_ROLES, Elements).optional(),
    element("OrganizationName", &["Organization"], Value(Text)).one_needed(),
    element("OrganizationDisplayName", &["Organization"], Value(Text)).one_needed(),
    element("OrganizationURL", &["Organization"], Value(Link)).one_needed(),
    element(ENTITY, &[], Elements).with(&[needed("entityID", EntityId), needed("validUntil", Time)]),
    element(IDP, &[ENTITY], Elements).with(ROLE),
    element(SP, &[ENTITY], Elements).with(ROLE),
    element(ATTRIBUTE_AUTHORITY, &[ENTITY], Elements).with(ROLE),
    endpoint("ArtifactResolutionService", &[IDP, SP]),
    endpoint("AttributeService", &[ATTRIBUTE_AUTHORITY]),
    endpoint("ManageNameIDService", &[IDP, SP]),
    element("AttributeConsumingService", &[SP], Elements).with(&[needed("index", INDEX), needed("isDefault", Boolean)]),
    element("ServiceName", &["AttributeConsumingService"], Value(Text)),
    element("ServiceDescription", &["AttributeConsumingService"], Value(Text)).optional(),
    element("Company", &["ContactPerson"], Value(Text)).optional(),
    element("TelephoneNumber", &["ContactPerson"], Value(Text)).optional(),
    element("AttributeProfile", &[IDP, ATTRIBUTE_AUTHORITY], Value(Uri)).optional(),
    endpoint("NameIDMappingService", &[IDP]),
    endpoint("AssertionIDRequestService", &[IDP, ATTRIBUTE_AUTHORITY, AUTHN_AUTHORITY, PDP]),
    element(AUTHN_AUTHORITY, &[ENTITY], Elements).with(ROLE),
    endpoint("AuthnQueryService", &[AUTHN_AUTHORITY]),
    element(PDP, &[ENTITY], Elements).with(ROLE),
    endpoint("AuthzService", &[PDP]),
    element(AFFILIATION, &[ENTITY], Elements)
        .with(&[needed("affiliationOwnerID", EntityId), needed("validUntil", Time)]),
    element("AffiliateMember", &[AFFILIATION], Value(EntityId)),
    element("AdditionalMetadataLocation", &[ENTITY], Value(Uri)).optional().with(&[needed("namespace", Uri)]),
];

const DISPLAY: &[ElementForm] = &[
    element("DisplayName", &["UIInfo"], Value(Text)).optional(),
    element("Description", &["UIInfo"], Value(Text)).optional(),
    element("Logo", &["UIInfo"], Value(Image)).optional().with(&[needed("width", COUNT), needed("height", COUNT)]),
    extension("UIInfo", ROLES_AND_AFFILIATION, Extensible).optional(),
    element("InformationURL", &["UIInfo"], Value(Link)).optional(),
    element("PrivacyStatementURL", &["UIInfo"], Value(Link)).optional(),
    element("Keywords", &["UIInfo"], Value(Text)).optional(),
    extension("DiscoHints", &[IDP], Extensible).optional(),
    element("IPHint", &["DiscoHints"], Value(Word)).optional(),
    element("DomainHint", &["DiscoHints"], Value(Word)).optional(),
    element("GeolocationHint", &["DiscoHints"], Value(Uri)).optional(),
];

const ATTRIBUTES: &[ElementForm] = &[
    element("AttributeValue", &["Attribute", "RequestedAttribute"], Anything).one_needed(),
    element("Attribute", &["EntityAttributes", IDP, ATTRIBUTE_AUTHORITY], Elements).with(ATTRIBUTE),
    element("NameID", &["AttributeValue", "AssertingEntity"], Value(Text)).with(&[needed("Format", Uri)]),
];

const SHIBBOLETH: &[ElementForm] = &[
    extension("Scope", &[IDP, ATTRIBUTE_AUTHORITY, AUTHN_AUTHORITY, ENTITY], Value(Identifier))
        .with(&[needed("regexp", Boolean)]),
    extension("KeyAuthority", &[ENTITY], Elements).with(&[needed("VerifyDepth", Number { least: 0, most: 255 })]),
];

const ALGORITHMS: &[ElementForm] = &[
    extension("DigestMethod", ENTITY_AND_ROLES, Anything).with(ALGORITHM),
    extension("SigningMethod", ENTITY_AND_ROLES, Anything).with(&[
        needed("Algorithm", Uri),
        needed("MinKeySize", COUNT),
        needed("MaxKeySize", COUNT),
    ]),
];

const REGISTRATION: &[ElementForm] = &[
    extension("RegistrationInfo", &[ENTITY], Extensible)
        .with(&[needed("registrationAuthority", Identifier), optional("registrationInstant", Time)]),
    element("RegistrationPolicy", &["RegistrationInfo"], Value(Link)).optional(),
    extension("PublicationInfo", &[ENTITY], Extensible).with(PUBLICATION),
    element("UsagePolicy", &["PublicationInfo"], Value(Link)).optional(),
    extension("PublicationPath", &[ENTITY], Elements),
    element("Publication", &["PublicationPath"], Elements).with(PUBLICATION),
];

const KEYS: &[ElementForm] = &[
    element("KeyInfo", &["KeyDescriptor", "KeyAuthority"], Extensible),
    element("X509Data", &["KeyInfo"], Extensible).optional(),
    element("X509Certificate", &["X509Data"], Value(Certificate)),
    element("KeyName", &["KeyInfo"], Value(Text)).optional(),
    element("DigestMethod", &["EncryptionMethod"], Extensible).with(ALGORITHM),
    element("X509SubjectName", &["X509Data"], Value(Text)).optional(),
    element("X509SKI", &["X509Data"], Value(Base64)).optional(),
    element("X509CRL", &["X509Data"], Value(Base64)),
    element("X509IssuerSerial", &["X509Data"], Elements),
    element("X509IssuerName", &["X509IssuerSerial"], Value(Text)),
    element("X509SerialNumber", &["X509IssuerSerial"], Value(SerialNumber)),
    element("KeyValue", &["KeyInfo"], Extensible),
    element("RSAKeyValue", &["KeyValue"], Elements),
    element("Modulus", &["RSAKeyValue"], Value(Base64)),
    element("Exponent", &["RSAKeyValue"], Value(Base64)),
    element("DSAKeyValue", &["KeyValue"], Elements),
    element("P", &["DSAKeyValue"], Value(Base64)),
    element("Q", &["DSAKeyValue"], Value(Base64)),
    element("G", &["DSAKeyValue"], Value(Base64)),
    element("Y", &["DSAKeyValue"], Value(Base64)),
    element("J", &["DSAKeyValue"], Value(Base64)),
    element("Seed", &["DSAKeyValue"], Value(Base64)),
    element("PgenCounter", &["DSAKeyValue"], Value(Base64)),
    element("RetrievalMethod", &["KeyInfo"], Elements).with(&[needed("URI", Uri), needed("Type", Uri)]),
    element("Transforms", &["RetrievalMethod"], Elements),
    element("Transform", &["Transforms"], Extensible).with(ALGORITHM),
    element("XPath", &["Transform"], Value(Text)),
    element("PGPData", &["KeyInfo"], Extensible),
    element("PGPKeyID", &["PGPData"], Value(Base64)),
    element("PGPKeyPacket", &["PGPData"], Value(Base64)),
    element("SPKIData", &["KeyInfo"], Extensible),
    element("SPKISexp", &["SPKIData"], Value(Base64)),
    element("MgmtData", &["KeyInfo"], Value(Text)),
];

const NEWER_KEYS: &[ElementForm] = &[
    element("DEREncodedKeyValue", &["KeyInfo"], Value(PublicKey)),
    element("KeyInfoReference", &["KeyInfo"], Elements).with(&[needed("URI", Uri)]),
    element("X509Digest", &["X509Data"], Value(Base64)).with(ALGORITHM),
    element("ECKeyValue", &["KeyValue"], Elements),
    element("NamedCurve", &["ECKeyValue"], Elements).with(&[needed("URI", Uri)]),
    element("PublicKey", &["ECKeyValue"], Value(Base64)),
    element("ECParameters", &["ECKeyValue"], Elements),
    element("FieldID", &["ECParameters"], Extensible),
    element("Prime", &["FieldID"], Elements),
    element("P", &["Prime"], Value(Base64)),
    element("GnB", &["FieldID"], Elements),
    element("TnB", &["FieldID"], Elements),
    element("PnB", &["FieldID"], Elements),
    element("M", &["GnB", "TnB", "PnB"], Value(COUNT)),
    element("K", &["TnB"], Value(COUNT)),
    element("K1", &["PnB"], Value(COUNT)),
    element("K2", &["PnB"], Value(COUNT)),
    element("K3", &["PnB"], Value(COUNT)),
    element("Curve", &["ECParameters"], Elements),
    element("A", &["Curve"], Value(Base64)),
    element("B", &["Curve"], Value(Base64)),
    element("Base", &["ECParameters"], Value(Base64)),
    element("Order", &["ECParameters"], Value(Base64)),
    element("CoFactor", &["ECParameters"], Value(COUNT)),
    element("ValidationData", &["ECParameters"], Elements).with(&[needed("hashAlgorithm", Uri)]),
    element("seed", &["ValidationData"], Value(Base64)),
];

const ENCRYPTION: &[ElementForm] = &[
    element("KeySize", &["EncryptionMethod"], Value(COUNT)),
    element("OAEPparams", &["EncryptionMethod"], Value(Base64)),
];

/// The elements of Dynamic SAML. To consumers this is a foreign extension. It is here because it is the
/// proper place of a `NameID`.
const DYNAMIC_SAML: &[ElementForm] = &[
    element("ExternalEntityAttributeAuthority", &["Extensions"], Anything),
    element("AssertingEntity", &["ExternalEntityAttributeAuthority"], Anything),
];

const fn endpoint(name: &'static str, roles: &'static [&'static str]) -> ElementForm {
    element(name, roles, Extensible).with(ENDPOINT)
}
