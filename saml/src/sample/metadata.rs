//! An IdP and an SP that follow good practice, one element on each line so that they are easy to vary.

use super::Identity;
use crate::names::{DS, HTTP_POST, HTTP_REDIRECT, MD, MDATTR, MDUI, SAML, SAML2_PROTOCOL, SHIBMD, URI_FORMAT};
use crate::xml::escape;

/// The XML of one entity.
#[derive(Clone, Debug)]
pub struct Sample(pub String);

impl Sample {
    /// Returns an IdP with the entityID `https://{host}/idp`, which passes `saml2int`.
    pub fn idp(host: &str) -> Self {
        Self::idp_with(host, &format!("Sign-in at {host}"), &Identity::shared().base64())
    }

    /// Returns an SP with the entityID `https://{host}/sp`, which passes `saml2int`.
    pub fn sp(host: &str) -> Self {
        Self::sp_with(host, &format!("Service at {host}"), &Identity::shared().base64())
    }

    pub fn idp_with(host: &str, name: &str, certificate: &str) -> Self {
        let role = format!(
            r#"  <md:IDPSSODescriptor protocolSupportEnumeration="{SAML2_PROTOCOL}" errorURL="https://{host}/help">
    <md:Extensions>
      <shibmd:Scope regexp="false">{host}</shibmd:Scope>
{}
    </md:Extensions>
{}
    <md:SingleLogoutService Binding="{HTTP_REDIRECT}" Location="https://{host}/logout"/>
    <md:SingleSignOnService Binding="{HTTP_REDIRECT}" Location="https://{host}/sso/redirect"/>
    <md:SingleSignOnService Binding="{HTTP_POST}" Location="https://{host}/sso/post"/>
  </md:IDPSSODescriptor>"#,
            ui_info(host, name),
            key("signing", certificate),
        );
        let assurance = "urn:oasis:names:tc:SAML:attribute:assurance-certification";
        entity(host, "idp", assurance, "urn:gc-ca:cyber-auth:assurance:loa2", &role)
    }

    pub fn sp_with(host: &str, name: &str, certificate: &str) -> Self {
        let role = format!(
            r#"  <md:SPSSODescriptor protocolSupportEnumeration="{SAML2_PROTOCOL}" AuthnRequestsSigned="true" WantAssertionsSigned="true">
    <md:Extensions>
{}
    </md:Extensions>
{}
{}
    <md:AssertionConsumerService Binding="{HTTP_POST}" Location="https://{host}/acs" index="1"/>
    <md:AttributeConsumingService index="1">
      <md:ServiceName xml:lang="en">{name}</md:ServiceName>
      <md:ServiceName xml:lang="fr">{name}</md:ServiceName>
      <md:RequestedAttribute Name="urn:oid:0.9.2342.19200300.100.1.3" NameFormat="{URI_FORMAT}"/>
    </md:AttributeConsumingService>
  </md:SPSSODescriptor>"#,
            ui_info(host, name),
            key("signing", certificate),
            key("encryption", certificate),
            name = escape(name),
        );
        entity(host, "sp", "urn:oasis:names:tc:SAML:profiles:subject-id:req", "pairwise-id", &role)
    }

    /// Replaces the first `old`. Panics if there is none, so that no variation is lost unseen.
    pub fn replace(self, old: &str, new: &str) -> Self {
        assert!(self.0.contains(old), "the sample has no `{old}`");
        Self(self.0.replacen(old, new, 1))
    }

    /// Puts XML on a line of its own before the first `marker`.
    pub fn before(self, marker: &str, xml: &str) -> Self {
        self.replace(marker, &format!("{xml}\n{marker}"))
    }

    /// Adds a key before the others.
    pub fn with_key(self, usage: &str, certificate: &str) -> Self {
        self.before("    <md:KeyDescriptor", &key(usage, certificate))
    }

    /// Removes every element with this prefixed name. Panics if there is none.
    pub fn without(mut self, name: &str) -> Self {
        let find = |xml: &str| [' ', '>'].iter().filter_map(|next| xml.find(&format!("<{name}{next}"))).min();
        assert!(find(&self.0).is_some(), "the sample has no `{name}`");
        while let Some(start) = find(&self.0) {
            let rest = &self.0[start..];
            let is_empty = rest.find('>').is_some_and(|end| rest[..end].ends_with('/'));
            let close = if is_empty { "/>".to_owned() } else { format!("</{name}>") };
            let end = start + rest.find(&close).map_or(rest.len(), |at| at + close.len());
            self.0.replace_range(self.0[..start].trim_end().len()..end, "");
        }
        self
    }
}

/// Returns an unsigned aggregate of these entities.
pub fn aggregate<'a>(entities: impl IntoIterator<Item = &'a Sample>) -> String {
    let entities: String = entities.into_iter().map(|entity| entity.0.as_str()).collect();
    format!("<md:EntitiesDescriptor xmlns:md=\"{MD}\">\n{entities}</md:EntitiesDescriptor>\n")
}

fn entity(host: &str, path: &str, attribute: &str, value: &str, role: &str) -> Sample {
    Sample(format!(
        r#"<md:EntityDescriptor entityID="https://{host}/{path}"
    xmlns:md="{MD}" xmlns:ds="{DS}"
    xmlns:saml="{SAML}" xmlns:shibmd="{SHIBMD}"
    xmlns:mdui="{MDUI}" xmlns:mdattr="{MDATTR}">
  <md:Extensions>
    <mdattr:EntityAttributes>
      <saml:Attribute Name="{attribute}" NameFormat="{URI_FORMAT}">
        <saml:AttributeValue>{value}</saml:AttributeValue>
      </saml:Attribute>
    </mdattr:EntityAttributes>
  </md:Extensions>
{role}
  <md:ContactPerson contactType="technical">
    <md:GivenName>Help desk</md:GivenName>
    <md:EmailAddress>mailto:help@{host}</md:EmailAddress>
  </md:ContactPerson>
</md:EntityDescriptor>
"#
    ))
}

fn ui_info(host: &str, name: &str) -> String {
    format!(
        r#"      <mdui:UIInfo>
        <mdui:DisplayName xml:lang="en">{}</mdui:DisplayName>
        <mdui:Logo width="80" height="60">https://{host}/logo.png</mdui:Logo>
        <mdui:Logo width="16" height="16">https://{host}/icon.png</mdui:Logo>
        <mdui:InformationURL xml:lang="en">https://{host}/about</mdui:InformationURL>
        <mdui:PrivacyStatementURL xml:lang="en">https://{host}/privacy</mdui:PrivacyStatementURL>
      </mdui:UIInfo>"#,
        escape(name)
    )
}

fn key(usage: &str, certificate: &str) -> String {
    format!(
        r#"    <md:KeyDescriptor use="{usage}">
      <ds:KeyInfo><ds:X509Data><ds:X509Certificate>{certificate}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>
    </md:KeyDescriptor>"#
    )
}
