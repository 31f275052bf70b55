//! Describes the test SPs and test IdPs, and writes their metadata.

use metaseal_saml::entity::RoleKind;
use metaseal_saml::names::{
    ASSURANCE, DS, HTTP_POST, HTTP_REDIRECT, MD, MDATTR, MDUI, SAML, SAMLP, SHIBMD, SUBJECT_ID_REQUIREMENT, URI_FORMAT,
};
use metaseal_saml::protocol::BlockCipher;
use metaseal_saml::xml::escape;
use url::Url;

use super::Run;
use super::account::READABLE;
use super::keys::KeyName;

/// Every peer's entityID and scopes are below this name, which nobody can own.
const DOMAIN: &str = "lab.metaseal.invalid";
/// The suffix of an endpoint that has moved.
pub const MOVED: &str = "-moved";
pub const CONSUMER: &str = "consumer";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub name: String,
    pub role: RoleKind,
    pub signing: Vec<KeyName>,
    pub encryption: KeyName,
    pub has_moved: bool,
    /// The value of an SP's `AuthnRequestsSigned`.
    pub promises_to_sign: Option<&'static str>,
    pub wants_signed_assertions: bool,
    /// The identifier that an SP signals.
    pub identifier: Option<&'static str>,
    pub ciphers: Vec<BlockCipher>,
}

/// Returns whether an entityID is that of a test peer. No feed may have one.
pub fn is_peer(entity_id: &str) -> bool {
    entity_id.contains(DOMAIN)
        && Url::parse(entity_id).is_ok_and(|url| url.host_str().is_some_and(|host| host.ends_with(DOMAIN)))
}

impl Peer {
    pub fn new(role: RoleKind, name: &str) -> Self {
        Self {
            name: name.to_owned(),
            role,
            signing: vec![KeyName::First, KeyName::Second],
            encryption: KeyName::Encryption,
            has_moved: false,
            promises_to_sign: None,
            wants_signed_assertions: false,
            identifier: None,
            ciphers: vec![BlockCipher::Aes128Gcm, BlockCipher::Aes256Gcm, BlockCipher::Aes128Cbc],
        }
    }

    pub fn sp(name: &str) -> Self {
        Self::new(RoleKind::Sp, name)
    }

    pub fn idp(name: &str) -> Self {
        Self::new(RoleKind::Idp, name)
    }

    pub fn is_same_entity(&self, other: &Self) -> bool {
        self.name == other.name && self.role == other.role
    }

    pub fn entity_id(&self, run: &Run) -> String {
        format!("https://{}/{}", self.scope(run), self.role.label().to_lowercase())
    }

    pub fn scope(&self, run: &Run) -> String {
        format!("{}.{}.{DOMAIN}", self.name, run.token)
    }

    /// Returns a second scope, which has the most characters that a scope may have.
    pub fn longest_scope(&self, run: &Run) -> String {
        let scope = self.scope(run);
        let padding = 125 - scope.len();
        format!("{}.{}.{scope}", "a".repeat(padding / 2), "b".repeat(padding - padding / 2))
    }

    /// Returns the last part of the URL of its consumer or its sign-on service.
    pub fn endpoint(&self) -> String {
        let name = if self.role == RoleKind::Sp { CONSUMER } else { &self.name };
        [name, if self.has_moved { MOVED } else { "" }].concat()
    }

    /// `levels` are the levels of assurance that an IdP claims.
    pub fn metadata(&self, run: &Run, levels: &[String]) -> String {
        let (attributes, role) = match self.role {
            RoleKind::Sp => (entity_attribute(SUBJECT_ID_REQUIREMENT, self.identifier), self.sp_role(run)),
            _ => (entity_attribute(ASSURANCE, levels.iter().map(String::as_str)), self.idp_role(run)),
        };
        format!(
            "<md:EntityDescriptor xmlns:md=\"{MD}\" xmlns:ds=\"{DS}\" xmlns:saml=\"{SAML}\" xmlns:mdui=\"{MDUI}\" \
             xmlns:mdattr=\"{MDATTR}\" xmlns:shibmd=\"{SHIBMD}\" entityID=\"{}\">\n{attributes}{role}</md:EntityDescriptor>\n",
            self.entity_id(run)
        )
    }

    fn sp_role(&self, run: &Run) -> String {
        let promise =
            self.promises_to_sign.map(|value| format!(" AuthnRequestsSigned=\"{value}\"")).unwrap_or_default();
        let wish = if self.wants_signed_assertions { " WantAssertionsSigned=\"true\"" } else { "" };
        let request = |known: &super::account::Readable| {
            format!("<md:RequestedAttribute Name=\"{}\" NameFormat=\"{URI_FORMAT}\"/>\n", known.uri)
        };
        format!(
            "<md:SPSSODescriptor protocolSupportEnumeration=\"{SAMLP}\"{promise}{wish}>\n\
             <md:Extensions><mdui:UIInfo>{}</mdui:UIInfo></md:Extensions>\n{}\
             <md:AssertionConsumerService Binding=\"{HTTP_POST}\" Location=\"{}\" index=\"1\"/>\n\
             <md:AttributeConsumingService index=\"1\" isDefault=\"true\">{}\n{}</md:AttributeConsumingService>\n\
             </md:SPSSODescriptor>\n",
            self.names("mdui:DisplayName"),
            self.keys(run),
            escape(&run.consumer_url(&self.endpoint())),
            self.names("md:ServiceName"),
            READABLE.iter().map(request).collect::<String>(),
        )
    }

    fn idp_role(&self, run: &Run) -> String {
        let scope = |name: String| format!("<shibmd:Scope regexp=\"false\">{name}</shibmd:Scope>");
        format!(
            "<md:IDPSSODescriptor protocolSupportEnumeration=\"{SAMLP}\" errorURL=\"{}\">\n\
             <md:Extensions>{}{}<mdui:UIInfo>{}</mdui:UIInfo></md:Extensions>\n{}\
             <md:SingleSignOnService Binding=\"{HTTP_REDIRECT}\" Location=\"{}\"/>\n</md:IDPSSODescriptor>\n",
            escape(&run.url("help")),
            scope(self.scope(run)),
            scope(self.longest_scope(run)),
            self.names("mdui:DisplayName"),
            self.keys(run),
            escape(&run.url(&format!("sign-on/{}", self.endpoint()))),
        )
    }

    fn names(&self, element: &str) -> String {
        let name = &self.name;
        let (english, french) = match self.role {
            RoleKind::Sp => ("Test SP", "Service d’essai"),
            _ => ("Test IdP", "Fournisseur d’identité d’essai"),
        };
        format!(
            "<{element} xml:lang=\"en\">{english}: {name}</{element}><{element} xml:lang=\"fr\">{french}\u{a0}: {name}</{element}>"
        )
    }

    fn keys(&self, run: &Run) -> String {
        let descriptor = |usage: &str, key: KeyName, methods: &str| {
            format!(
                "<md:KeyDescriptor use=\"{usage}\"><ds:KeyInfo><ds:X509Data><ds:X509Certificate>{}</ds:X509Certificate>\
                 </ds:X509Data></ds:KeyInfo>{methods}</md:KeyDescriptor>\n",
                run.keys.base64(key)
            )
        };
        let method = |cipher: &BlockCipher| format!("<md:EncryptionMethod Algorithm=\"{}\"/>", cipher.uri());
        let methods: String = self.ciphers.iter().map(method).collect();
        let signing: String = self.signing.iter().map(|key| descriptor("signing", *key, "")).collect();
        signing + &descriptor("encryption", self.encryption, &methods)
    }
}

fn entity_attribute<'v>(name: &str, values: impl IntoIterator<Item = &'v str>) -> String {
    let value = |text: &str| format!("<saml:AttributeValue>{}</saml:AttributeValue>", escape(text));
    let values: String = values.into_iter().map(value).collect();
    if values.is_empty() {
        return values;
    }
    format!(
        "<md:Extensions><mdattr:EntityAttributes><saml:Attribute Name=\"{name}\" NameFormat=\"{URI_FORMAT}\">{values}\
         </saml:Attribute></mdattr:EntityAttributes></md:Extensions>\n"
    )
}
