//! An SP's own keys, and the metadata that announces them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::TimeDelta;
use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, MsbOption};
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::x509::{X509, X509Name};

use crate::names::{DS, HTTP_POST, MD, MDATTR, MDUI, SAML, SAMLP, URI_FORMAT, XENC, XENC11};
use crate::time::Instant;
use crate::xml::escape;
use crate::{DecryptionKey, PemSigner, Piece, SignError, SignedEntity, Signer, SigningCertificate, Window};

/// A private key and its certificate, as PEM.
pub struct KeyPair(pub String);

pub struct ServiceProvider<'a> {
    pub entity_id: &'a str,
    pub consumer_url: &'a str,
    pub name: &'a str,
    pub home: &'a str,
    pub logo: Option<&'a str>,
    pub privacy: Option<&'a str>,
    pub contact: Option<&'a str>,
}

impl KeyPair {
    pub fn generate(now: Instant) -> Result<Self, SignError> {
        let key = PKey::from_rsa(Rsa::generate(3072)?)?;
        let mut name = X509Name::builder()?;
        let mut serial = BigNum::new()?;
        name.append_entry_by_text("CN", "metaseal portal")?;
        serial.rand(127, MsbOption::ONE, false)?;
        let name = name.build();
        let mut certificate = X509::builder()?;
        let after = |days| Asn1Time::from_unix((now + TimeDelta::days(days)).timestamp());
        certificate.set_version(2)?;
        certificate.set_serial_number(&*serial.to_asn1_integer()?)?;
        certificate.set_subject_name(&name)?;
        certificate.set_issuer_name(&name)?;
        certificate.set_not_before(&*after(-1)?)?;
        certificate.set_not_after(&*after(20 * 365)?)?;
        certificate.set_pubkey(&key)?;
        certificate.sign(&key, MessageDigest::sha256())?;
        Ok(Self(
            String::from_utf8_lossy(&[key.private_key_to_pem_pkcs8()?, certificate.build().to_pem()?].concat())
                .into_owned(),
        ))
    }

    pub fn certificate(&self) -> Result<SigningCertificate, SignError> {
        SigningCertificate::read(self.0.as_bytes())
    }

    pub fn signer(&self) -> Result<PemSigner, SignError> {
        PemSigner::new(self.0.as_bytes(), self.certificate()?)
    }

    pub fn private(&self) -> Result<DecryptionKey, SignError> {
        Ok(PKey::private_key_from_pem(self.0.as_bytes())?)
    }
}

impl ServiceProvider<'_> {
    /// Returns the SP's metadata, self-signed as Dynamic SAML asks. IdPs mostly encrypt to the first key that
    /// is listed.
    pub fn metadata(
        &self,
        [signing, encryption]: [&[SigningCertificate]; 2],
        window: Window,
        signer: &dyn Signer,
    ) -> Result<Vec<u8>, SignError> {
        let keys = |usage: &str, certificates: &[SigningCertificate], methods: &str| -> String {
            let key = |certificate: &SigningCertificate| {
                let data = format!(
                    "<ds:X509Data><ds:X509Certificate>{}</ds:X509Certificate></ds:X509Data>",
                    STANDARD.encode(&certificate.details().der)
                );
                format!(
                    "<md:KeyDescriptor use=\"{usage}\"><ds:KeyInfo>{data}</ds:KeyInfo>{methods}</md:KeyDescriptor>\n"
                )
            };
            certificates.iter().map(key).collect()
        };
        let methods = [
            (XENC11, "aes128-gcm"),
            (XENC11, "aes256-gcm"),
            (XENC11, "aes192-gcm"),
            (XENC, "rsa-oaep-mgf1p"),
            (XENC11, "rsa-oaep"),
        ];
        let methods =
            methods.map(|(start, name)| format!("<md:EncryptionMethod Algorithm=\"{start}{name}\"/>")).concat();
        let bilingual = |element: &str, text: Option<&str>| {
            let localised =
                |text, language| format!("<{element} xml:lang=\"{language}\">{}</{element}>\n", escape(text));
            text.map(|text| localised(text, "en") + &localised(text, "fr")).unwrap_or_default()
        };
        let logo = self.logo.map(|url| format!("<mdui:Logo width=\"80\" height=\"60\">{}</mdui:Logo>", escape(url)));
        let contact = self.contact.map(|address| {
            format!(
                "<md:ContactPerson contactType=\"technical\"><md:EmailAddress>mailto:{}</md:EmailAddress>\
                 </md:ContactPerson>\n",
                escape(address)
            )
        });
        let xml = format!(
            r#"<md:EntityDescriptor entityID="{}" xmlns:md="{MD}" xmlns:ds="{DS}" xmlns:saml="{SAML}" xmlns:mdui="{MDUI}" xmlns:mdattr="{MDATTR}">
<md:Extensions><mdattr:EntityAttributes><saml:Attribute Name="urn:oasis:names:tc:SAML:profiles:subject-id:req" NameFormat="{URI_FORMAT}"><saml:AttributeValue>any</saml:AttributeValue></saml:Attribute></mdattr:EntityAttributes></md:Extensions>
<md:SPSSODescriptor protocolSupportEnumeration="{SAMLP}" AuthnRequestsSigned="true" WantAssertionsSigned="true">
<md:Extensions><mdui:UIInfo>
{}{}{}{}{}</mdui:UIInfo></md:Extensions>
{}{}<md:AssertionConsumerService Binding="{HTTP_POST}" Location="{}" index="1"/>
<md:AttributeConsumingService index="1" isDefault="true">
{}<md:RequestedAttribute Name="urn:oid:2.16.840.1.113730.3.1.241" FriendlyName="displayName" NameFormat="{URI_FORMAT}"/>
</md:AttributeConsumingService>
</md:SPSSODescriptor>
{}</md:EntityDescriptor>"#,
            escape(self.entity_id),
            bilingual("mdui:DisplayName", Some(self.name)),
            bilingual("mdui:Description", Some(self.name)),
            bilingual("mdui:InformationURL", Some(self.home)),
            bilingual("mdui:PrivacyStatementURL", self.privacy),
            logo.unwrap_or_default(),
            keys("signing", signing, ""),
            keys("encryption", encryption, &methods),
            escape(self.consumer_url),
            bilingual("md:ServiceName", Some(self.name)),
            contact.unwrap_or_default(),
        );
        let fragment = Piece::stored(xml).curate().ok().and_then(|curated| curated.fragment());
        let fragment =
            fragment.ok_or_else(|| SignError::Unusable("the settings do not make valid metadata".to_owned()))?;
        Ok(SignedEntity::sign(&fragment, window, signer)?.with_body(&fragment))
    }
}
