//! Lists the namespaces, bindings and other URIs that SAML metadata uses.

pub const MD: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
pub const SAML: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub const SAMLP: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
pub const MDUI: &str = "urn:oasis:names:tc:SAML:metadata:ui";
pub const MDRPI: &str = "urn:oasis:names:tc:SAML:metadata:rpi";
pub const MDATTR: &str = "urn:oasis:names:tc:SAML:metadata:attribute";
pub const ALG: &str = "urn:oasis:names:tc:SAML:metadata:algsupport";
pub const IDPDISC: &str = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol";
pub const INIT: &str = "urn:oasis:names:tc:SAML:profiles:SSO:request-init";
pub const DSAML: &str = "urn:oasis:names:tc:SAML:metadata:dynamicsaml";
pub const SHIBMD: &str = "urn:mace:shibboleth:metadata:1.0";
pub const REMD: &str = "http://refeds.org/metadata";
pub const DS: &str = "http://www.w3.org/2000/09/xmldsig#";
pub const DS11: &str = "http://www.w3.org/2009/xmldsig11#";
pub const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
pub const XENC11: &str = "http://www.w3.org/2009/xmlenc11#";
pub const XML: &str = "http://www.w3.org/XML/1998/namespace";
pub const XS: &str = "http://www.w3.org/2001/XMLSchema";
pub const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";

/// The customary prefix of each namespace. Messages and XPath rules use these prefixes.
pub const PREFIXES: [(&str, &str); 15] = [
    ("md", MD),
    ("saml", SAML),
    ("mdui", MDUI),
    ("mdrpi", MDRPI),
    ("mdattr", MDATTR),
    ("alg", ALG),
    ("idpdisc", IDPDISC),
    ("init", INIT),
    ("shibmd", SHIBMD),
    ("remd", REMD),
    ("ds", DS),
    ("ds11", DS11),
    ("xenc", XENC),
    ("xs", XS),
    ("xsi", XSI),
];

pub const SAML2_PROTOCOL: &str = SAMLP;
pub const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";
pub const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
pub const ASSURANCE: &str = "urn:oasis:names:tc:SAML:attribute:assurance-certification";
pub const ENTITY_CATEGORY: &str = "http://macedir.org/entity-category";
pub const ENTITY_CATEGORY_SUPPORT: &str = "http://macedir.org/entity-category-support";
pub const HIDE_FROM_DISCOVERY: &str = "http://refeds.org/category/hide-from-discovery";
pub const SUBJECT_ID_REQUIREMENT: &str = "urn:oasis:names:tc:SAML:profiles:subject-id:req";
pub const METADATA_TYPE: &str = "application/samlmetadata+xml";

pub const URI_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:uri";

pub const HTTP_REDIRECT: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";
pub const HTTP_POST: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST";
pub const HTTP_ARTIFACT: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact";
pub const SOAP: &str = "urn:oasis:names:tc:SAML:2.0:bindings:SOAP";

pub const EXCLUSIVE_C14N: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
pub(crate) const C14N_10: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
pub(crate) const C14N_11: &str = "http://www.w3.org/2006/12/xml-c14n11";
pub const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
pub const SHA1: &str = "http://www.w3.org/2000/09/xmldsig#sha1";
pub const SHA256: &str = "http://www.w3.org/2001/04/xmlenc#sha256";
pub const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
pub const ECDSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256";

/// Returns the scheme of a URI, if it has one.
pub fn scheme(uri: &str) -> Option<&str> {
    let bytes = uri.as_bytes();
    let end = bytes.iter().position(|byte| !byte.is_ascii_alphanumeric() && !matches!(byte, b'+' | b'-' | b'.'))?;
    (bytes[0].is_ascii_alphabetic() && bytes[end] == b':').then(|| &uri[..end])
}
