//! The diff by meaning.

use metaseal_saml::meaning::{Area, differences};
use metaseal_saml::sample::Sample;

use crate::one;

fn areas(before: &Sample, after: &Sample) -> Vec<Area> {
    let before = one(&before.0);
    let after = one(&after.0);
    differences(Some(&before.entity()), &after.entity()).iter().map(|difference| difference.area).collect()
}

#[test]
fn an_element_that_moves_to_another_container_has_changed() {
    let with = |xml: &str| Sample::idp("a.example.org").before("</mdui:UIInfo>", xml);
    let words = "<mdui:Keywords xml:lang='en'>a</mdui:Keywords>";
    assert_eq!(areas(&with(words), &with(&words.replace('\'', "\""))), []);
    assert_eq!(areas(&with(&format!("</mdui:UIInfo><mdui:UIInfo>{words}")), &with(words)), [Area::Other]);

    let scope = "<s:Scope xmlns:s='urn:mace:shibboleth:metadata:1.0' regexp='false'>b.example.org</s:Scope>";
    let organisation = "<md:Organization><md:OrganizationName xml:lang='en'>A</md:OrganizationName></md:Organization>";
    let sp = || Sample::sp("a.example.org").before("<md:ContactPerson", organisation);
    let inert = sp().before("<md:OrganizationName", &format!("<md:Extensions>{scope}</md:Extensions>"));
    assert_eq!(areas(&inert, &sp().before("<mdattr:EntityAttributes>", scope)), [Area::Scope]);
}
