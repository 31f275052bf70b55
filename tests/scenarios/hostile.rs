//! No entity can break a feed. Each of these is valid to libxml2, and many of them, if published,
//! make the Shibboleth SP refuse every entity beside them.

use metaseal_saml::names::{ALG, DS11, MDRPI, XENC, XS, XSI};
use metaseal_saml::sample::{Identity, Sample};

use crate::support::consumers::{Source, shibboleth_finds};
use crate::support::{Folder, Site, entity_ids};

const URIS: &str = "http: urn: urn:#x mailto: http://[zz]/ http://[v1.a]/ http://[]/ http://[fe80::1%25eth0]/ http://[::1]/ http:// \
    //a ? http://a_b.org/ http://a.org:99999/ http://é.org/é http://a.org/a|b{c} http://a.org/#[x] www.a.org";

const VALUES: [&str; 13] = [
    r#"xsi:type="xs:anyType">a"#,
    r#"xsi:type="xs:double">1e"#,
    r#"xsi:type="xs:NMTOKENS">"#,
    r#"xsi:type="xs:ID">same"#,
    r#"xsi:type="xs:ID">same"#,
    r#"xsi:type="xs:IDREF">nothing"#,
    r#"xsi:type="xs:anyURI">urn:"#,
    r#"xsi:type="saml:NameIDType">"#,
    r#"xsi:type="saml:NameIDType">a"#,
    r#"xsi:type="saml:SubjectLocalityType">"#,
    r#"xsi:type="ds:CryptoBinary">Y*Q=="#,
    r#"xsi:nil="true">"#,
    r#"xsi:other="a">a"#,
];

const EXTENSIONS: [&str; 19] = [
    r#"<x:a xsi:nil="true"/>"#,
    r#"<x:a xmlnsfoo="1"/>"#,
    r#"<x:a xmlns:xmlnsfoo="urn:b" xmlnsfoo:a="1"/>"#,
    r#"<x:a xmlns:b="urn:b" xmlns:a="urn:bb" b:z="1" a:a="2"/>"#,
    r#"<x:a xmlns:b="urn:b" xmlns:a="urn:c" b:z="1" a:y="2" z="3" é="&#9;>"/>"#,
    r#"<a xmlns="urn:x"><b xmlns=""><c xmlns="urn:x"/></b></a>"#,
    "<x:a><md:Organization/><md:Other/></x:a>",
    "<x:a><saml:SubjectLocality/></x:a>",
    "<saml:Conditions><saml:OneTimeUse/><saml:OneTimeUse/></saml:Conditions>",
    "<saml:Attribute Name=\"a\"><saml:AttributeValue><saml:AuthnContextClassRef/></saml:AttributeValue></saml:Attribute>",
    "<saml:NameID/>",
    r#"<StatusMessage xmlns="urn:oasis:names:tc:SAML:2.0:protocol"/>"#,
    r#"<Audience xmlns="urn:oasis:names:tc:SAML:1.0:assertion"/>"#,
    r#"<ActionNamespace xmlns="urn:oasis:names:tc:SAML:metadata:ext:query"/>"#,
    r#"<xenc:ReferenceList><xenc:DataReference URI=""/></xenc:ReferenceList>"#,
    r#"<ds:KeyInfo><ds11:DEREncodedKeyValue/></ds:KeyInfo>"#,
    r#"<ds:KeyInfo><ds11:KeyInfoReference URI=""/></ds:KeyInfo>"#,
    r#"<shibmd:KeyAuthority><ds:KeyInfo><ds:KeyName>a</ds:KeyName></ds:KeyInfo></shibmd:KeyAuthority>"#,
    r#"<alg:SigningMethod Algorithm="urn:"/>"#,
];

const ELSEWHERE: [(&str, &str); 7] = [
    ("<md:SingleLogoutService ", r#"<md:SingleLogoutService xsi:type="md:EndpointType" "#),
    ("<mdui:DisplayName ", r#"<mdui:DisplayName xsi:type="md:localizedNameType" "#),
    ("<md:IDPSSODescriptor ", r#"<md:IDPSSODescriptor xsi:type="md:IDPSSODescriptorType" "#),
    ("protocolSupportEnumeration=\"", "protocolSupportEnumeration=\"urn: "),
    ("xml:lang=\"en\"", "xml:lang=\"\""),
    ("<ds:KeyInfo>", "<ds:KeyInfo Id=\"same\"><ds:KeyName/>"),
    ("<ds:KeyInfo>", "<ds:KeyInfo Id=\"same\"><ds:MgmtData/>"),
];

#[test]
fn shibboleth_accepts_whatever_is_let_into_a_feed() {
    let uris = URIS.split_whitespace().map(|uri| ("https://a.example.org/about", uri.to_owned()));
    let values = VALUES.map(|value| {
        ("<saml:AttributeValue>urn:gc-ca:cyber-auth:assurance:loa2", format!("<saml:AttributeValue {value}"))
    });
    let extensions = EXTENSIONS.map(|xml| ("<mdattr:EntityAttributes>", format!("{xml}<mdattr:EntityAttributes>")));
    let changes: Vec<_> =
        uris.chain(values).chain(extensions).chain(ELSEWHERE.map(|(old, new)| (old, new.to_owned()))).collect();

    let folder = Folder::with_key(&Identity::ec());
    let prefixes =
        [("xs", XS), ("xsi", XSI), ("xenc", XENC), ("ds11", DS11), ("alg", ALG), ("mdrpi", MDRPI), ("x", "urn:x")];
    let declarations = prefixes.map(|(prefix, namespace)| format!("xmlns:{prefix}=\"{namespace}\" ")).concat();
    for (number, (old, new)) in changes.iter().enumerate() {
        let entity = Sample::idp("a.example.org")
            .replace(old, new)
            .replace("entityID=\"https://a.example.org/idp", &format!("{declarations}entityID=\"urn:{number}"));
        folder.write(&format!("in/{number}.xml"), entity.0);
    }
    let outcome = folder.run("build --key key.pem --cert cert.pem -o feed.xml --skip-invalid in").exits(0);

    let feed = folder.read("feed.xml");
    let published = entity_ids(&feed);
    assert_eq!(shibboleth_finds(Source::Document(&feed), &folder.read("cert.pem"), published[0]), Ok(()));
    assert!(published.len() >= 15, "the harmless ones are published: {published:?}");
    for id in (0..changes.len()).map(|number| format!("urn:{number}")) {
        assert_ne!(
            published.contains(&id.as_str()),
            outcome.err.contains(&format!(" {id}: error[")),
            "{id} is published or named"
        );
    }
}

#[test]
fn the_api_refuses_what_would_cost_too_much_and_names_the_limit() {
    let site = Site::quick().started();
    let with_extensions = |xml: &str| Sample::sp("sp.example.org").before("<mdui:UIInfo>", xml);
    let repeated =
        format!("<x:a xmlns:x='urn:x' xmlns:y='urn:{}'>{}</x:a>", "y".repeat(100_000), "<y:b/>".repeat(16_000));
    let checked = site.client("").raw("POST", "/api/v1/check", with_extensions(&repeated).0.as_bytes()).ok();
    assert!(checked.contains("longer than the limit"), "{checked}");

    let many = |count: usize| with_extensions(&"<a xmlns='urn:x'/>".repeat(count));
    site.operator().submit(&many(20_001)).refused(413, "limit of 20000 changes");
    let comparison = site.operator().submit(&many(12_000)).json();
    assert!(comparison["changes"].as_array().unwrap().len() > 12_000 && comparison["unlisted_changes"] == 0);
    let hunks = comparison["hunks"].as_array().unwrap();
    assert_eq!(hunks.iter().map(|hunk| hunk.as_array().unwrap().len()).collect::<Vec<_>>(), [10_000, 1]);
}
