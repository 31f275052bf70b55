//! The names that version 0.1.0 had for its rules and policies. These lists never grow.
//!
//! An operator may have given any other name to a rule or a policy of their own before we used it. Theirs must keep
//! working, so it takes the place of ours.

const POLICIES: &str = "base saml2int saml2int-2018 cats cats-3.0 deployment-wg fastfed";

const RULES: &str = "xml schema curated entity-id entity-id-unique entity-id-length valid-until saml2-role \
    extension-placement empty-value language-unique attribute-value-length value-length certificate-readable \
    key-certificate certificate-expired certificate-expiring key-rollover certificate-signature \
    certificate-self-signed certificate-issuer weak-key federation-key revoked-key rsa-key-size rsa-key-recommended \
    ec-key-size algorithms gcm-recommended idp-signing-key sp-encryption-key sp-signing-key idp-encryption-key \
    explicit-signing-key explicit-encryption-key idp-key-use endpoint-url endpoint-index endpoint-tls \
    idp-redirect-sso idp-post-sso sp-post-acs idp-logout idp-no-logout sp-redirect-logout sp-logout sp-no-discovery \
    idp-error-url idp-no-error-url binding-protocol scope idp-scope idp-no-scope entity-id-domain link-url ui-info \
    idp-name-unique discovery-hint technical-contact logo-url logo-https logo-size logo-icon logo-png \
    category-obligations idp-assurance sp-no-entity-attributes idp-no-entity-attributes sp-subject-id no-subject-id \
    transient-name-id persistent-name-id fastfed-name-id sp-signed-requests sp-signed-assertions \
    sp-attribute-service bilingual-service default-attribute-service attribute-name-format basic-attribute-name \
    basic-attribute-type formatted-address simple-attribute-value fastfed-attributes";

/// Returns whether this name always means the built-in policy, so that no operator's policy can have it.
pub fn is_reserved_policy_name(name: &str) -> bool {
    POLICIES.split(' ').any(|released| released == name)
}

/// Returns whether this name always means the built-in rule, so that no operator's rule can have it.
pub(crate) fn is_reserved_rule_name(name: &str) -> bool {
    RULES.split(' ').any(|released| released == name)
}
