//! The obligations of each REFEDS category, and of an operator's own.

use metaseal_policies::Policy;
use metaseal_saml::names::{ASSURANCE, ENTITY_CATEGORY, ENTITY_CATEGORY_SUPPORT, HTTP_ARTIFACT, HTTP_POST};
use metaseal_saml::sample::Sample;

use crate::samples::{SECURITY_CONTACT, described, divides, fires, idp, sp, with_attribute};
use crate::{findings, policy};

const RULE: &str = "category-obligations";
const RESEARCH: &str = "http://refeds.org/category/research-and-scholarship";
const CONDUCT_1: &str = "http://www.geant.net/uri/dataprotection-code-of-conduct/v1";
const CONDUCT_2: &str = "https://refeds.org/category/code-of-conduct/v2";
const SIRTFI: &str = "https://refeds.org/sirtfi";

const NAME: &str = "mdui:DisplayName";
const DESCRIPTION: &str = "mdui:Description";
const INFORMATION: &str = "mdui:InformationURL";
const PRIVACY: &str = "mdui:PrivacyStatementURL";
const CONTACT: &str = "md:ContactPerson";
const REQUESTS: &str = "md:AttributeConsumingService";

fn claiming(category: &str) -> Sample {
    with_attribute(described(sp()), ENTITY_CATEGORY, &[category])
}

#[test]
fn each_category_needs_exactly_its_own_parts_and_role() {
    let categories: [(&str, &[&str]); 6] = [
        (RESEARCH, &[NAME, INFORMATION, CONTACT]),
        (CONDUCT_1, &[NAME, DESCRIPTION, PRIVACY, REQUESTS]),
        (CONDUCT_2, &[NAME, DESCRIPTION, PRIVACY]),
        ("https://refeds.org/category/anonymous", &[NAME, INFORMATION, CONTACT]),
        ("https://refeds.org/category/pseudonymous", &[NAME, INFORMATION, PRIVACY, CONTACT]),
        ("https://refeds.org/category/personalized", &[NAME, INFORMATION, PRIVACY, CONTACT]),
    ];
    for (category, needed) in categories {
        for part in [NAME, DESCRIPTION, INFORMATION, PRIVACY, CONTACT, REQUESTS, "mdui:Logo"] {
            let is_refused = fires("base", RULE, &claiming(category).without(part));
            assert_eq!(is_refused, needed.contains(&part), "{category} without {part}");
        }
        let on_idp = |name: &str| with_attribute(idp(), name, &[category]);
        divides("base", RULE, on_idp, &[ENTITY_CATEGORY_SUPPORT], &[ENTITY_CATEGORY]);
        assert!(fires("base", RULE, &with_attribute(sp(), ENTITY_CATEGORY_SUPPORT, &[category])));
    }
    assert!(fires("base", RULE, &claiming(RESEARCH).replace(HTTP_POST, HTTP_ARTIFACT)));
    let hidden = "http://refeds.org/category/hide-from-discovery";
    assert!(fires("base", RULE, &claiming(hidden)));
    assert!(!fires("base", RULE, &with_attribute(idp(), ENTITY_CATEGORY, &[hidden])));
}

#[test]
fn the_codes_of_conduct_need_english_and_a_statement_of_attributes() {
    let in_french = |category: &'static str| {
        move |name: &str| {
            claiming(category).replace(&format!("<{name} xml:lang=\"en\""), &format!("<{name} xml:lang='fr'"))
        }
    };
    divides("base", RULE, in_french(CONDUCT_1), &[INFORMATION], &[NAME, PRIVACY]);
    divides("base", RULE, in_french(CONDUCT_2), &[], &[NAME, PRIVACY, INFORMATION]);
    let signalling = |value: &str| claiming(CONDUCT_2).without(REQUESTS).replace("pairwise-id", value);
    divides("base", RULE, signalling, &["subject-id"], &["email"]);
    let of_length = |length: &str| claiming(CONDUCT_2).replace("A service", &"é".repeat(length.parse().unwrap()));
    divides("base", "category-advice", of_length, &["140"], &["141"]);
}

#[test]
fn sirtfi_needs_a_whole_security_contact_and_its_second_version_needs_the_first() {
    let with_contact = |values: &[&str], contact: &str| {
        with_attribute(sp(), ASSURANCE, values).before("</md:EntityDescriptor>", contact)
    };
    let nameless = SECURITY_CONTACT.replace("GivenName", "SurName");
    let technical = SECURITY_CONTACT.replace("'other'", "'technical'");
    let unreachable = SECURITY_CONTACT.replace("EmailAddress", "TelephoneNumber");
    let faulty = [&nameless[..], &technical, &unreachable];
    for rule in [RULE, "contact-type"] {
        divides("base", rule, |contact| with_contact(&[SIRTFI], contact), &[SECURITY_CONTACT], &faulty);
    }
    assert!(fires("base", RULE, &with_contact(&[SIRTFI], "")));
    assert!(fires("base", RULE, &with_contact(&["https://refeds.org/sirtfi2"], SECURITY_CONTACT)));
    assert!(!fires("base", RULE, &with_contact(&["https://refeds.org/sirtfi2", SIRTFI], SECURITY_CONTACT)));
}

#[test]
fn an_operator_adds_a_category_that_only_their_policy_knows() {
    let definition = "name = 'ours'\nrules.category-obligations.severity = 'error'\n\
        [categories.library]\ntitle = 'Library services'\nvalue = 'urn:example:library'\nneeds = ['logo']";
    let ours = Policy::from_definition(Policy::from_definition(definition).unwrap().definition()).unwrap();
    assert_eq!(findings(&ours, &claiming("urn:example:library").0), []);
    assert!(findings(&ours, &claiming(RESEARCH).without(NAME).0)[0].is_error());
    assert!(findings(&ours, &claiming("urn:example:libary").0)[0].fix.contains("urn:example:library"));

    let Sample(xml) = claiming("urn:example:library").without("mdui:Logo");
    let curated = metaseal_saml::Piece::stored(xml).curate().unwrap();
    let context = metaseal_policies::Context::at(crate::now());
    let checker = metaseal_policies::Checker { policies: &[policy("base"), ours], context: &context };
    let found = checker.check(&curated, &curated.entity());
    assert!(matches!(&found[..], [only] if &*only.policy == "ours" && only.message.contains("Library services")));
}
