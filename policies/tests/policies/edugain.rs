//! The policy `edugain`, for one entity.

use metaseal_saml::names::{HTTP_POST, HTTP_REDIRECT};

use crate::samples::{SECURITY_CONTACT, errors, fires, for_edugain, idp, sp};
use crate::{findings, policy};

#[test]
fn each_fault_for_which_edugain_refuses_a_feed_is_an_error_here_but_not_in_base() {
    let saml1_idp = for_edugain(idp()).replace("SAML:2.0:protocol", "SAML:1.1:protocol");
    let second_list = "<mdattr:EntityAttributes><saml:Attribute Name='urn:a'/></mdattr:EntityAttributes>";
    for (rule, entity) in [
        ("entity-id-scheme", for_edugain(sp()).replace("https://sp.example.org/sp", "HTTPS://sp.example.org/sp")),
        ("english-organisation", for_edugain(sp()).without("md:Organization")),
        ("technical-or-support-contact", for_edugain(sp()).replace("\"technical\"", "'billing'")),
        ("extension-once", for_edugain(sp()).before("</md:Extensions>", second_list)),
        ("idp-signing-key", saml1_idp.without("md:KeyDescriptor")),
        ("logo-url", for_edugain(sp()).replace("https://sp.example.org/logo", "http://sp.example.org/logo")),
        ("display-uri-scheme", for_edugain(sp()).replace("https://sp.example.org/privacy", "ftp://example.org/")),
        ("acs-no-redirect", for_edugain(sp()).replace(HTTP_POST, HTTP_REDIRECT)),
    ] {
        assert_eq!(errors("edugain", &entity), [rule]);
        assert!(errors("base", &entity).is_empty(), "{rule}");
    }
}

#[test]
fn advice_and_proposals_are_warnings() {
    for (rule, entity) in [
        ("security-contact", for_edugain(sp()).replace(SECURITY_CONTACT, "")),
        ("privacy-statement", for_edugain(idp()).without("mdui:PrivacyStatementURL")),
        ("ui-info", for_edugain(sp()).without("mdui:Description")),
        ("registration-policy", for_edugain(sp()).without("r:RegistrationInfo")),
    ] {
        assert!(fires("edugain", rule, &entity) && errors("edugain", &entity).is_empty(), "{rule}");
    }
}

#[test]
fn once_our_authority_is_known_each_entity_must_name_it() {
    let passes = |authority: &str, xml: &str| {
        findings(&policy("edugain").with_registration_authority(authority), xml).is_empty()
    };
    let entity = for_edugain(sp());
    assert!(passes("urn:ours", &entity.0) && passes("", &entity.0) && !passes("urn:other", &entity.0));
    let unregistered =
        findings(&policy("edugain").with_registration_authority("urn:ours"), &entity.without("r:RegistrationInfo").0);
    assert!(unregistered.iter().any(|finding| finding.is_error()));
}
