use metaseal_saml::names::{DS, MD, MDATTR, MDRPI, SAML, XS, XSI};
use metaseal_saml::sample::Sample;
use metaseal_saml::{Registration, discovery_entry};

use crate::{now, one, read, served};

fn idp() -> Sample {
    Sample::idp("idp.example.org")
}

fn squeezed(xml: &str) -> String {
    xml.lines().map(str::trim).collect()
}

#[test]
fn each_blemish_is_curated_away_and_reported() {
    let xsi = format!("xmlns:xsi=\"{XSI}\"");
    let cases = [
        (idp().before("<md:Extensions>", "<ds:Signature><ds:Any/></ds:Signature>"), "signature"),
        (idp().replace("entityID=", "ID=\"_a\" entityID="), "`ID`"),
        (idp().replace("<ds:KeyInfo>", "<ds:KeyInfo Id=\"a\">"), "`Id`"),
        (idp().replace("contactType=", "xml:id=\"1\" contactType="), "`id`"),
        (idp().replace("errorURL=", "cacheDuration=\"PT1H\" errorURL="), "`cacheDuration`"),
        (idp().replace("entityID=", "xml:base=\"http://a/\" entityID="), "`base`"),
        (idp().replace("entityID=", &format!("{xsi} xsi:schemaLocation=\"a b\" entityID=")), "`schemaLocation`"),
        (idp().replace("Value>", &format!("Value {xsi} xmlns:xs=\"{XS}\" xsi:type=\"xs:anyType\">")), "`type`"),
        (idp().replace("Help desk", "Help<!-- a --> <!-- b -->desk"), "2 comments"),
        (idp().replace("Help desk", "Help<?a b?> desk"), "processing instruction"),
        (idp().replace("Help desk", "Help&#13; desk"), "carriage return"),
        (idp().replace("assurance-certification", "assurance-certification&#xD;"), "space around `Name`"),
        (
            idp().before(
                "<md:IDPSSODescriptor",
                &format!("<md:RoleDescriptor {xsi} xsi:type=\"fed:Service\" xmlns:fed=\"urn:fed\"/>"),
            ),
            "RoleDescriptor",
        ),
        (idp().before("<md:EmailAddress>", "<md:SurName> </md:SurName>"), "empty `SurName`"),
        (idp().before("</mdui:UIInfo>", "<mdui:Logo width=\"0\" height=\"0\"/>"), "empty `Logo`"),
        (idp().before("</md:ContactPerson>", "<md:EmailAddress>mailto:</md:EmailAddress>"), "empty `EmailAddress`"),
        (
            idp().before(
                "<md:GivenName>",
                "<md:Extensions><mdui:UIInfo><mdui:Keywords xml:lang=\"en\"/></mdui:UIInfo></md:Extensions>",
            ),
            "empty `Extensions`",
        ),
        (
            idp().replace("<ds:X509Data>", "<ds:X509Data><ds:X509SubjectName>CN=a</ds:X509SubjectName>"),
            "X509SubjectName",
        ),
        (
            idp().replace("<ds:X509Data>", "<ds:X509Data><ds:X509IssuerSerial/></ds:X509Data><ds:X509Data>"),
            "X509IssuerSerial",
        ),
        (idp().replace("Location=\"", "Location=\" "), "space around `Location`"),
        (idp().replace("/about<", "/about\n <"), "`InformationURL`"),
        (idp().replace("org</shibmd", "org  </shibmd"), "`Scope`"),
        (idp().replace("mailto:", ""), "mailto:"),
        (idp().replace(" regexp=\"false\"", ""), "regexp"),
    ];
    let clean = squeezed(&served(&one(idp().0)));
    for (Sample(xml), reported) in cases {
        let curated = one(&xml);
        assert_eq!(squeezed(&served(&curated)), clean, "{reported}");
        assert!(curated.changes().any(|change| change.message.contains(reported)), "{reported}");
        assert_eq!(curated.original(), xml.as_bytes());
    }
}

#[test]
fn what_is_not_modelled_survives() {
    let foreign = r#"<x:Thing xmlns:x="urn:x" id="1" x:size="2">a<x:Part> b </x:Part>c</x:Thing>"#;
    let second_key = format!(
        r#"<md:KeyDescriptor><ds:KeyInfo xmlns:ds="{DS}"><ds:KeyName>second</ds:KeyName></ds:KeyInfo></md:KeyDescriptor>"#
    );
    let xml = served(&one(idp().before("<mdui:UIInfo>", foreign).before("<md:SingleLogoutService", &second_key).0));
    assert!(xml.contains(foreign) && xml.contains(&second_key), "{xml}");
}

#[test]
fn defaults_that_a_validating_consumer_would_add_are_written_out() {
    let authority = "<shibmd:KeyAuthority><ds:KeyInfo><ds:KeyName>a</ds:KeyName></ds:KeyInfo></shibmd:KeyAuthority>";
    assert!(served(&one(idp().before("<mdattr:EntityAttributes>", authority).0)).contains("VerifyDepth=\"1\""));
}

#[test]
fn long_text_that_is_not_ascii_comes_back_unchanged() {
    let text = "é€".repeat(50_000);
    assert!(served(&one(idp().replace("Help desk", &text).0)).contains(&text));
}

fn nested(entities: &str) -> String {
    let group = |authority: &str, category: &str, until: &str| {
        format!(
            r#"<EntitiesDescriptor validUntil="{until}"><Extensions><rpi:RegistrationInfo registrationAuthority="{authority}"/>
               <attr:EntityAttributes><s:Attribute Name="urn:category"><s:AttributeValue i:type="x:string">{category}</s:AttributeValue>
               </s:Attribute></attr:EntityAttributes></Extensions>"#
        )
    };
    let namespaces = format!(
        r#"<EntitiesDescriptor xmlns="{MD}" xmlns:rpi="{MDRPI}" xmlns:attr="{MDATTR}" xmlns:s="{SAML}" xmlns:i="{XSI}" xmlns:x="{XS}""#
    );
    let outer = group("urn:outer", "a", "2031-01-01T00:00:00Z").replacen("<EntitiesDescriptor", &namespaces, 1);
    format!(
        "{outer}{}{entities}</EntitiesDescriptor>{}</EntitiesDescriptor>",
        group("urn:inner", "b", "2032-01-01T00:00:00Z"),
        Sample::sp("last.example.org").0
    )
}

#[test]
fn aggregates_hand_down_namespaces_registration_and_attributes() {
    let bare = r#"<EntityDescriptor entityID="urn:bare"><AffiliationDescriptor affiliationOwnerID="urn:a"><AffiliateMember>urn:a</AffiliateMember></AffiliationDescriptor></EntityDescriptor>"#;
    let own = idp().before("<mdattr:EntityAttributes>", r#"<rpi:RegistrationInfo registrationAuthority="urn:own"/>"#);
    let all: Vec<_> = read(nested(&format!("{bare}{}", own.0))).into_iter().map(Result::unwrap).collect();
    for (curated, (authority, categories)) in
        all.iter().zip([("urn:inner", "ab"), ("urn:own", "ab"), ("urn:outer", "a")])
    {
        // Read again on its own, where the prefix in `i:type` must still mean something.
        let alone = one(served(curated));
        assert_eq!(alone.problems(), []);
        assert_eq!(alone.entity().registration_authority, Some(authority));
        assert_eq!(alone.entity().attribute_values("urn:category").collect::<String>(), categories);
        assert_eq!(curated.group_expiry().unwrap().valid_until.to_string(), "2031-01-01 00:00:00 UTC");
    }
}

#[test]
fn an_entity_is_registered_once() {
    let mut curated = one(idp().without("md:Extensions").0);
    for authority in ["https://a.example.org/?b&c", "urn:second"] {
        curated.register(
            Some(&Registration { authority, instant: Some(now()), policy: Some("https://a.example.org/?d&e") }),
            &[],
        );
    }
    let xml = served(&curated);
    assert_eq!(one(&xml).entity().registration_authority, Some("https://a.example.org/?b&c"));
    assert_eq!(xml.matches("registrationInstant=\"2030-01-01T00:00:00Z\"").count(), 1);
}

#[test]
fn discovery_reads_names_by_their_path() {
    let foreign = r#"<x:Other xmlns:x="urn:x"><mdui:UIInfo><mdui:DisplayName xml:lang="en">Impostor</mdui:DisplayName></mdui:UIInfo></x:Other>"#;
    let entry =
        discovery_entry(&one(idp().before("<mdui:UIInfo>", foreign).replace("Sign-in at", "\"Quoted\"").0).entity())
            .unwrap();
    let entry: serde_json::Value = serde_json::from_str(&entry).unwrap();
    assert_eq!(entry["DisplayNames"], serde_json::json!([{"value": "\"Quoted\" idp.example.org", "lang": "en"}]));
    assert_eq!(
        entry["Logos"][0],
        serde_json::json!({"value": "https://idp.example.org/logo.png", "width": "80", "height": "60"})
    );
    assert_eq!(discovery_entry(&one(Sample::sp("sp.example.org").0).entity()), None);
}

#[test]
fn an_inherited_value_joins_the_entitys_own_attribute_of_that_name() {
    use metaseal_saml::names::{ASSURANCE, URI_FORMAT};
    let values = ["urn:a", "urn:gc-ca:cyber-auth:assurance:loa2"];
    let inherited = format!(
        "<md:Extensions><EntityAttributes xmlns='{MDATTR}'><Attribute xmlns='{SAML}' Name='{ASSURANCE}' NameFormat='{URI_FORMAT}'>{}</Attribute>\
         </EntityAttributes></md:Extensions>",
        values.map(|value| format!("<AttributeValue>{value}</AttributeValue>")).concat()
    );
    let curated = one(metaseal_saml::sample::aggregate([&idp()]).replacen('\n', &inherited, 1));
    assert_eq!(curated.entity().attribute_values(ASSURANCE).collect::<Vec<_>>(), [values[1], values[0]]);
    assert_eq!(served(&curated).matches(ASSURANCE).count(), 1);
}
