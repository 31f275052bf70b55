//! The further edges of rules that have more than their examples show.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use metaseal_saml::names::{HTTP_ARTIFACT, HTTP_POST, HTTP_REDIRECT, SOAP};
use metaseal_saml::sample::{CertificateSpec, Identity, Sample};
use openssl::bn::{BigNum, BigNumContext};
use openssl::pkey::PKey;

use crate::placeholders::{fill, lasting, modulus, png, with_rsa};
use crate::samples::{divides, fires, idp, key, sp, with_certificate};
use crate::{findings, policy};

const DAY: i64 = 86_400;

#[test]
fn entity_ids() {
    let entity = |id: &str| sp().replace("https://sp.example.org/sp", id);
    divides(
        "base",
        "entity-id",
        entity,
        &["urn:a", " https://a.example.org/?b=c ", "a+b:c"],
        &["", "/sp", "urn:", "https://a b", "https://a\u{a0}b", "1a:b"],
    );
}

#[test]
fn endpoint_urls() {
    let passing = ["HTTPS://a.example.org", "https://[2001:db8::1]:8443/a?b#c", "https://xn--caf-dma.example:65535"];
    let failing = [
        "",
        "https:///acs",
        "https://a.example.org:/acs",
        "https://a.example.org/a b",
        "ftp://a.example.org",
        "https:a://b",
        "http:://a.example.org/",
        "https://a:99999/",
        "https://a.example.org:65536/",
        "https://a.example.org:+80/",
        "https://a.example.256/",
        "https://xn--a.example.org/",
    ];
    divides("base", "endpoint-url", |url| sp().replace("https://sp.example.org/acs", url), &passing, &failing);
    divides(
        "base",
        "endpoint-url",
        |url| sp().replace("Location=", &format!("ResponseLocation=\"{url}\" Location=")),
        &passing,
        &failing,
    );
}

#[test]
fn links() {
    let active = ["javascript:a", "java&#9;script:a", "vbscript:a", "data:text/html,a", "file:///a"];
    divides(
        "base",
        "link-url",
        |url| idp().replace("https://idp.example.org/logo.png", url),
        &["data:image/png;base64,AA==", "www.example.org"],
        &active,
    );
    divides(
        "base",
        "link-url",
        |url| idp().replace("https://idp.example.org/help", url),
        &["mailto:a@example.org"],
        &["data:image/png,a", active[0]],
    );
}

#[test]
fn scopes() {
    let literal = |scope: &str| idp().replace(">idp.example.org</shibmd", &format!(">{scope}</shibmd"));
    divides(
        "base",
        "scope",
        literal,
        &["Example.ORG", "xn--a.example.gc.ca"],
        &["org", "gc.ca", "@example.org", "*.example.org", "192.0.2.1", "example.org."],
    );
    let passing = [
        r"^(.+\.example\.org)$",
        r"^(.+\.)(example)\.org$",
        r"^(\p{L}+\.example\.org$)",
        r"^.+\.example\.org$",
        r"^example\.org$",
        r"^([a-z]+\.)*example\.org$",
        r"^(a|b)-x\.example\.org$",
    ];
    let failing = [
        r".*",
        r"^.+\.example\.org",
        r"^.+\.example.org$",
        r"^.*example\.org$",
        r"^.+\.ac\.uk$",
        r".*|\.example\.org$",
        r"(\.example\.org$",
        r"^(.*example\.org)$",
        r"^(.+\.example\.org)?$",
        r"^(.+\.example\.org|.*)$",
    ];
    divides("base", "scope", |pattern| literal(pattern).replace("\"false\"", "\"1\""), &passing, &failing);

    let on_entity = idp().without("shibmd:Scope").before("<mdattr:", "<shibmd:Scope>example.org</shibmd:Scope>");
    assert!(
        !fires("saml2int", "idp-scope", &on_entity) && fires("saml2int", "idp-scope", &idp().without("shibmd:Scope"))
    );
}

#[test]
fn discovery_hints() {
    let hint = |name: &'static str| {
        move |value: &str| {
            idp().before(
                "<mdui:UIInfo>",
                &format!("<mdui:DiscoHints><mdui:{name}>{value}</mdui:{name}></mdui:DiscoHints>"),
            )
        }
    };
    divides(
        "base",
        "discovery-hint",
        hint("IPHint"),
        &["2001:db8::/32"],
        &["192.0.2.0", "192.0.2.0/24 198.51.100.0/24"],
    );
    divides("base", "discovery-hint", hint("DomainHint"), &["example.org"], &["https://example.org"]);
    divides(
        "base",
        "discovery-hint",
        hint("GeolocationHint"),
        &["geo:-90,180", "geo:1.5,2,3;u=4"],
        &["geo:90.1,0", "geo:1, 2", "1,2", "geo:NaN,0"],
    );
}

#[test]
fn weak_keys() {
    // A number that is a power of 65537 modulo each small prime, as the flawed generator makes them.
    let mut roca = BigNum::new().unwrap();
    let mut context = BigNumContext::new().unwrap();
    roca.exp(&BigNum::from_u32(65_537).unwrap(), &BigNum::from_u32(130).unwrap(), &mut context).unwrap();
    let dsa = Identity::shared()
        .issue(&PKey::from_dsa(openssl::dsa::Dsa::generate(1024).unwrap()).unwrap(), &CertificateSpec::default());
    let failing = [with_rsa(roca, 65_537), with_rsa(modulus(2048), 65_536), with_rsa(modulus(2048), 1), dsa];
    divides("base", "weak-key", with_certificate, &[&Identity::ec().base64()], &failing.each_ref().map(String::as_str));

    let bare = format!(
        "<ds:KeyInfo><ds:KeyValue><ds:RSAKeyValue><ds:Modulus>{}</ds:Modulus><ds:Exponent>Aw==</ds:Exponent></ds:RSAKeyValue></ds:KeyValue>",
        STANDARD.encode(modulus(1024).to_vec())
    );
    let entity = idp().replace("<ds:KeyInfo>", &bare);
    assert!(fires("base", "weak-key", &entity) && fires("base", "rsa-key-size", &entity));
}

#[test]
fn a_successor_ends_the_warnings_only_if_it_starts_in_time_and_serves_the_use() {
    let beside = |next: &str| with_certificate(&lasting(-DAY, 10 * DAY)).before("<md:SingleLogoutService", next);
    let in_time = lasting(10 * DAY, 999 * DAY);
    let late = lasting(11 * DAY, 999 * DAY);
    for (policy, rule) in [("base", "certificate-expiring"), ("fastfed", "key-rollover")] {
        divides(
            policy,
            rule,
            beside,
            &[&key("", &in_time)],
            &["", &key("", &late), &key("use=\"encryption\"", &in_time)],
        );
    }
}

#[test]
fn a_passed_valid_until_counts_on_a_role_and_on_an_enclosing_aggregate() {
    let old = fill("validUntil=\"{181 seconds ago}\"");
    assert!(fires("base", "valid-until", &sp().replace("AuthnRequestsSigned", &format!("{old} AuthnRequestsSigned"))));
    assert!(fires(
        "base",
        "valid-until",
        &Sample(metaseal_saml::sample::aggregate([&sp()]).replacen("xmlns", &format!("{old} xmlns"), 1))
    ));
}

#[test]
fn rules_for_a_role_apply_to_each_saml2_role_and_no_other() {
    let second = |protocol: &str| {
        let role = format!(
            r#"<md:SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:{protocol}:protocol"><md:AssertionConsumerService Binding="{HTTP_POST}" Location="http://a.example.org/" index="1"/></md:SPSSODescriptor>"#
        );
        sp().before("<md:ContactPerson", &role)
    };
    for rule in ["sp-encryption-key", "endpoint-tls", "ui-info"] {
        divides("saml2int", rule, second, &["1.1"], &["2.0"]);
    }
    assert!(!fires("base", "endpoint-index", &second("2.0")));
}

#[test]
fn profiles_differ_where_their_texts_do() {
    let cipher = |name: &str| {
        sp().before("</md:KeyDescriptor>", &format!("<md:EncryptionMethod Algorithm=\"http://www.w3.org/{name}\"/>"))
    };
    let cbc = "2001/04/xmlenc#aes128-cbc";
    let gcm192 = "2009/xmlenc11#aes192-gcm";
    let rsa15 = "2001/04/xmlenc#rsa-1_5";
    divides("saml2int", "algorithms", cipher, &["2001/04/xmlenc#kw-aes128"], &[cbc, gcm192, rsa15]);
    divides("saml2int-2018", "algorithms", cipher, &[gcm192], &[cbc]);
    divides("cats", "algorithms", cipher, &[cbc, gcm192], &[rsa15]);
    let digest = |name: &str| {
        sp().before("<mdattr:", &format!("<DigestMethod xmlns=\"urn:oasis:names:tc:SAML:metadata:algsupport\" Algorithm=\"http://www.w3.org/2001/04/xmlenc#{name}\"/>"))
    };
    divides("saml2int", "algorithms", digest, &["sha256"], &["sha512"]);

    let logout = |binding: &str| idp().replace(HTTP_REDIRECT, binding);
    divides("saml2int", "idp-logout", logout, &[HTTP_REDIRECT], &[SOAP]);
    divides("saml2int-2018", "idp-logout", logout, &[SOAP], &[]);
    let help = |url: &str| idp().replace("https://idp.example.org/help", url);
    divides("saml2int", "idp-error-url", help, &[], &["http://example.org/"]);
    divides("deployment-wg", "idp-error-url", help, &["http://example.org/"], &[""]);
    let consumer = |binding: &str| sp().replace("use=\"signing\"", "use=\"encryption\"").replace(HTTP_POST, binding);
    divides("deployment-wg", "sp-signing-key", consumer, &[HTTP_POST], &[HTTP_ARTIFACT]);
    divides("saml2int", "sp-signing-key", consumer, &[HTTP_ARTIFACT], &[]);

    let without = |name: &str| idp().without(name);
    divides(
        "saml2int",
        "ui-info",
        without,
        &["mdui:InformationURL", "mdui:PrivacyStatementURL"],
        &["mdui:Logo", "mdui:DisplayName", "mdui:UIInfo"],
    );
    divides("saml2int-2018", "ui-info", without, &["mdui:PrivacyStatementURL"], &["mdui:InformationURL"]);
    divides("deployment-wg", "ui-info", without, &[], &["mdui:PrivacyStatementURL"]);
    divides("cats", "ui-info", without, &["mdui:UIInfo"], &[]);
}

#[test]
fn embedded_logos() {
    let logo = |url: &str| idp().replace("https://idp.example.org/logo.png", url);
    let [palette, opaque] = [png(png::ColorType::Indexed, &[0]), png(png::ColorType::Rgb, &[0, 0, 0])]
        .map(|image| format!("data:image/png;base64,{image}"));
    divides(
        "saml2int-2018",
        "logo-png",
        logo,
        &[&palette, "https://example.org/a.jpg"],
        &[&opaque, "data:image/gif;base64,R0lGODlh", &palette[..60]],
    );
    divides("saml2int", "logo-url", logo, &[&palette], &["logo.png", "data:text/plain,a", "https:///a"]);
    divides(
        "saml2int",
        "value-length",
        logo,
        &[&format!("{palette}{}", "A".repeat(400))],
        &[&format!("https://example.org/{}", "a".repeat(237))],
    );
}

#[test]
fn an_entity_with_both_roles_may_keep_the_attributes_that_its_idp_needs() {
    let sp = sp().0;
    let role = &sp[sp.find("<md:SPSSO").unwrap()..sp.find("<md:ContactPerson").unwrap()];
    assert!(!fires("cats", "sp-no-entity-attributes", &idp().before("<md:ContactPerson", role)));
}

#[test]
fn a_slip_in_the_namespace_of_an_extension_is_named() {
    let file = Sample::sp("sp.example.org").replace("SAML:metadata:ui", "SAML:2.0:metadata:ui");
    let found = findings(&policy("base"), &file.0);
    assert!(
        found[0].message.contains("SAML:2.0:metadata:ui") && found[0].fix.contains("SAML:metadata:ui"),
        "{found:?}"
    );
}

#[test]
fn what_curation_left_out_is_a_warning_and_is_not_called_missing_without_a_word() {
    let entity = idp().replace("https://idp.example.org/help", "https://").replace("mailto:help@", "help at ");
    assert!(findings(&policy("base"), &entity.0).iter().all(|finding| !finding.is_error()));
    let found = findings(&policy("saml2int"), &entity.0);
    let errors: Vec<_> = found.iter().filter(|finding| finding.is_error()).collect();
    assert!(
        errors.len() == 2 && errors.iter().all(|error| error.message.contains("cannot be published")),
        "{errors:?}"
    );
    assert_eq!(found.iter().filter(|finding| &*finding.rule == "left-out").count(), 2);
}

#[test]
fn any_known_extension_in_the_wrong_extensions_is_a_warning() {
    let scope = "<md:Extensions><shibmd:Scope regexp='false'>example.org</shibmd:Scope></md:Extensions>";
    assert!(fires("base", "extension-placement", &idp().before("<md:GivenName>", scope)));
}

#[test]
fn findings_stay_in_proportion_to_the_input_and_no_verdict_is_lost() {
    let member = |number| {
        let roles = "<SPSSODescriptor protocolSupportEnumeration='urn:oasis:names:tc:SAML:2.0:protocol'/>".repeat(20);
        format!("<EntityDescriptor entityID='urn:{number}'>{roles}</EntityDescriptor>")
    };
    let members: String = (0..300).map(member).collect();
    let file = format!("<EntitiesDescriptor xmlns='{}'>{members}</EntitiesDescriptor>", metaseal_saml::names::MD);
    let judged = crate::judge(&policy("cats-3.0"), &metaseal_policies::Context::at(crate::now()), &[&file]);
    let first = &judged[0];
    let last = &judged[299];
    assert!(last.findings.len() < first.findings.len() && judged.iter().all(|one| one.passed.is_none()));
    assert!(last.findings.iter().any(|finding| finding.message.contains("check it alone")));
}

#[test]
fn an_active_link_is_an_error_however_much_else_is_left_out() {
    let logos = "<mdui:Logo width='1' height='1'>a</mdui:Logo>".repeat(300);
    let entity = idp().replace("https://idp.example.org/about", "javascript:a").before("<mdui:DisplayName", &logos);
    assert!(fires("base", "link-url", &entity));
}

#[test]
fn a_palette_is_transparent_only_if_a_pixel_uses_its_transparent_colour() {
    let is_transparent = |last_row: [u8; 50]| {
        let mut image = Vec::new();
        // The width leaves one bit of padding, which is the index of the transparent colour.
        let mut encoder = png::Encoder::new(&mut image, 399, 400);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_depth(png::BitDepth::One);
        encoder.set_palette(vec![0; 6]);
        encoder.set_trns(vec![0, 255]);
        let rows = [[opaque_row(); 399].as_flattened(), &last_row].concat();
        encoder.write_header().unwrap().write_image_data(&rows).unwrap();
        metaseal_policies::read_png(&image).unwrap().is_transparent
    };
    fn opaque_row() -> [u8; 50] {
        std::array::from_fn(|at| if at == 49 { 0b1111_1110 } else { 0xff })
    }
    let mut with_a_hole = opaque_row();
    with_a_hole[49] = 0b1111_1100;
    assert!(!is_transparent(opaque_row()));
    assert!(is_transparent(with_a_hole));
}
