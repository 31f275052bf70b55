use metaseal_policies::{BUILT_IN_POLICIES, Context, Severity};
use metaseal_saml::names::{HTTP_REDIRECT, SOAP};
use metaseal_saml::sample::{Identity, Sample};

use crate::{findings, judge, now, policy};

/// An IdP and an SP as each profile wants them.
fn examples(policy: &str) -> [Sample; 2] {
    let idp = Sample::idp("idp.example.org");
    let sp = Sample::sp("sp.example.org");
    match policy {
        "cats" => [idp.without("md:SingleLogoutService"), sp.without("mdattr:EntityAttributes")],
        "cats-3.0" => {
            let certificate = Identity::shared().base64();
            let key = format!(
                "<md:KeyDescriptor use=\"encryption\"><ds:KeyInfo><ds:X509Data><ds:X509Certificate>{certificate}</ds:X509Certificate></ds:X509Data></ds:KeyInfo></md:KeyDescriptor>"
            );
            let logout = [HTTP_REDIRECT, SOAP].map(|binding| {
                format!("<md:SingleLogoutService Binding=\"{binding}\" Location=\"https://sp.example.org/out\"/>")
            });
            [
                idp.without("shibmd:Scope")
                    .replace("errorURL=\"https://idp.example.org/help\"", "")
                    .before("<md:SingleLogoutService", &key),
                sp.without("mdattr:EntityAttributes")
                    .without("md:AttributeConsumingService")
                    .before("<md:AssertionConsumerService", &logout.concat()),
            ]
        }
        "fastfed" => [idp, sp.without("md:AttributeConsumingService")],
        "edugain" => [idp, sp].map(crate::samples::for_edugain),
        _ => [idp, sp],
    }
}

#[test]
fn each_policy_has_an_idp_and_an_sp_that_pass_without_error_or_warning() {
    for (name, _) in BUILT_IN_POLICIES {
        for Sample(xml) in examples(name) {
            let mut found = findings(&policy(name), &xml);
            found.retain(|finding| finding.severity != Severity::Notice);
            assert_eq!(found, [], "{name}");
        }
    }
}

#[test]
fn kantara_and_cats_cannot_both_be_met() {
    let errors = |policy_name: &str, Sample(xml): &Sample| -> Vec<String> {
        let found = findings(&policy(policy_name), xml).into_iter().filter(|finding| finding.is_error());
        found.map(|finding| format!("{} {} {}", finding.policy, finding.rule, finding.citation)).collect()
    };
    assert_eq!(errors("cats", &examples("saml2int")[0]), ["cats idp-no-logout SDP-IDP31"]);
    assert_eq!(errors("saml2int-2018", &examples("cats")[0]), ["saml2int-2018 idp-logout SDP-IDP31"]);
}

#[test]
fn the_first_of_two_entities_with_one_id_stands() {
    let sp = Sample::sp("sp.example.org").0;
    let judged = judge(&policy("base"), &Context::at(now()), &[&sp, &sp, &sp]);
    assert_eq!(judged.iter().map(|one| one.passed.is_some()).collect::<Vec<_>>(), [true, false, false]);
}

#[test]
fn a_fault_repeated_thousands_of_times_gives_a_bounded_report() {
    let names = "<mdui:DisplayName xml:lang=\"en\">a</mdui:DisplayName>".repeat(5000);
    let found = findings(&policy("base"), &Sample::sp("sp.example.org").before("</mdui:UIInfo>", &names).0);
    assert_eq!(found.len(), 100);
    assert!(found[99].message.contains("not listed"));
}

#[test]
fn an_entity_that_cannot_be_read_still_takes_its_entity_id() {
    let good = Sample::sp("sp.example.org");
    let both = metaseal_saml::sample::aggregate([&good.clone().replace("Help desk", "R & D"), &good]);
    let judged = judge(&policy("base"), &Context::at(now()), &[&both]);
    let rules: Vec<_> = judged.iter().flat_map(|one| one.errors()).map(|finding| &*finding.rule).collect();
    assert_eq!(rules, ["xml", "entity-id-unique"]);
}
