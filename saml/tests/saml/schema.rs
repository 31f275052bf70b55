use metaseal_saml::sample::Sample;

use crate::one;

#[test]
fn schema_errors_are_in_plain_words_with_a_fix() {
    let sp = || Sample::sp("sp.example.org");
    let late = "<md:Extensions><x:a xmlns:x=\"urn:x\"/></md:Extensions>";
    let cases = [
        (
            sp().without("md:Extensions").before("<md:AssertionConsumerService", late),
            "`Extensions` must come before `KeyDescriptor`",
            "Move",
        ),
        (sp().before("<md:KeyDescriptor", late), "may hold only one `Extensions`", "Merge"),
        (
            sp().before("<md:AttributeConsumingService", "<md:NameIDFormat>urn:a</md:NameIDFormat>"),
            "`NameIDFormat` must come before `AssertionConsumerService`",
            "Move",
        ),
        (
            sp().before("<md:ServiceName", "<md:RequestedAttribute Name=\"a\"/>"),
            "`ServiceName` must come before `RequestedAttribute`",
            "Move",
        ),
        (sp().without("md:AssertionConsumerService"), "lacks the required `AssertionConsumerService`", "Binding="),
        (sp().without("md:RequestedAttribute"), "lacks the required `RequestedAttribute`", "Name="),
        (sp().without("md:SPSSODescriptor"), "has no SAML role", "SAML 2.0"),
        (sp().without("ds:X509Data"), "`KeyInfo` lacks", "X509Certificate"),
        (
            sp().before("<md:EmailAddress>", "<md:Surname>a</md:Surname>"),
            "`Surname` is not allowed inside `ContactPerson`",
            "`SurName`",
        ),
        (
            sp().before("<md:KeyDescriptor", "<mdui:DiscoHints><mdui:IPHint>a</mdui:IPHint></mdui:DiscoHints>"),
            "not allowed inside",
            "`Extensions`",
        ),
        (
            sp().before(
                "<md:ContactPerson",
                "<md:Organization><md:OrganizationName xml:lang='en'>A</md:OrganizationName></md:Organization>",
            ),
            "`OrganizationDisplayName` and `OrganizationURL`",
            "<md:OrganizationURL",
        ),
        (sp().replace("xmldsig#", "xmldsig"), "`KeyInfo` is in the wrong namespace", "xmldsig#"),
        (sp().replace(" index=\"1\"/>", "/>"), "lacks the required attribute `index`", "index=\"1\""),
        (
            sp().replace("<mdui:DisplayName xml:lang=\"en\"", "<mdui:DisplayName"),
            "attribute `xml:lang`",
            "xml:lang=\"en\"",
        ),
        (
            sp().replace("WantAssertionsSigned", "wantAssertionsSigned"),
            "cannot have the attribute",
            "`WantAssertionsSigned`",
        ),
        (sp().replace("Signed=\"true\"", "Signed=\"True\""), "`True`, is not a truth value", "lower case"),
        (sp().replace("use=\"signing\"", "use=\"sign\""), "`sign`, is not a use of a key", "`encryption`"),
        (sp().replace("index=\"1\"", "index=\"1st\""), "`1st`, is not a number", "digits"),
        (sp().replace("lang=\"fr\"", "lang=\"fr CA\""), "not a language tag", "fr-CA"),
        (sp().replace("/acs", "/100%"), "is not a URI", "%25"),
        (sp().replace("<ds:X509Certificate>", "<ds:X509Certificate>*"), "not base64", "Paste"),
        (sp().before("<md:GivenName>", "stray"), "holds text", "Remove"),
        (sp().replace("Help desk", "<b>Help</b>"), "may hold only text", "&lt;"),
        (
            sp().replace("Value>", "Value xmlns:i=\"http://www.w3.org/2001/XMLSchema-instance\" i:type=\"xs:string\">"),
            "its prefix is not declared",
            "xmlns:xs",
        ),
        (
            sp().before("<mdui:UIInfo>", &format!("<x:a xmlns:x=\"urn:x\">{}</x:a>", Sample::idp("a.example.org").0)),
            "stands inside the entity",
            "Remove",
        ),
        (sp().replace("entityID=", "xmlns:x=\"relative\" entityID="), "not a plain absolute URI", "xmlns"),
    ];
    for (Sample(xml), message, fix) in cases {
        let curated = one(xml);
        let found =
            curated.problems().iter().any(|problem| problem.message.contains(message) && problem.fix.contains(fix));
        assert!(found, "{message}: {:?}", curated.problems().iter().map(ToString::to_string).collect::<Vec<_>>());
        assert!(curated.fragment().is_none(), "{message}");
    }
}
