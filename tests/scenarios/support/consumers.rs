//! Software that we did not write, reading what we publish.

use metaseal_saml::sample::Identity;

use super::{Folder, Run, isolated};

pub fn xmlsec1_accepts(document: &str, certificate: &str) -> bool {
    let folder = Folder::new();
    let mut xmlsec1 = isolated("xmlsec1");
    xmlsec1.args([
        "--verify",
        "--id-attr:ID",
        "EntitiesDescriptor",
        "--id-attr:ID",
        "EntityDescriptor",
        "--enabled-key-data",
        "key-name",
    ]);
    xmlsec1
        .arg("--pubkey-cert-pem")
        .arg(folder.write("cert.pem", certificate))
        .arg(folder.write("document.xml", document))
        .run()
        .code
        == 0
}

pub enum Source<'a> {
    Document(&'a str),
    Feed(&'a str),
    Mdq(&'a str),
}

/// Has the Shibboleth SP look an entity up, with schema validation, the signature and `validUntil` required.
pub fn shibboleth_finds(source: Source<'_>, certificate: &str, entity_id: &str) -> Result<(), String> {
    let folder = Folder::with_key(Identity::shared());
    let here = folder.path().display();
    let provider = match source {
        Source::Document(xml) => {
            format!(r#"type="XML" reloadChanges="false" path="{}""#, folder.write("feed.xml", xml).display())
        }
        Source::Feed(url) => {
            format!(r#"type="XML" reloadChanges="false" url="{url}" backingFilePath="{here}/copy.xml""#)
        }
        Source::Mdq(url) => {
            format!(r#"type="MDQ" baseUrl="{url}" ignoreTransport="true" cacheDirectory="{here}/cache""#)
        }
    };
    let configuration = format!(
        r#"<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config">
             <ApplicationDefaults entityID="urn:example:consumer">
               <Sessions handlerSSL="true" cookieProps="https" redirectLimit="exact"/>
               <MetadataProvider {provider} validate="true">
                 <MetadataFilter type="Signature" certificate="{}"/>
                 <MetadataFilter type="RequireValidUntil" maxValidityInterval="2419200"/>
               </MetadataProvider>
               <CredentialResolver type="File" key="{here}/key.pem" certificate="{here}/cert.pem"/>
             </ApplicationDefaults>
             <SecurityPolicyProvider type="XML" path="security-policy.xml"/>
             <ProtocolProvider type="XML" path="protocols.xml"/>
           </SPConfig>"#,
        folder.write("pinned.pem", certificate).display()
    );
    let outcome = isolated("mdquery")
        .env("SHIBSP_CONFIG", folder.write("shibboleth2.xml", configuration))
        .args(["-e", entity_id])
        .run();
    // It exits with 0 even when it has loaded nothing.
    let output = outcome.out + &outcome.err;
    match output
        .lines()
        .find(|line| line.get(20..).is_some_and(|rest| rest.starts_with("ERROR ") || rest.starts_with("CRIT ")))
    {
        None if output.contains(&format!("entityID=\"{entity_id}\"")) => Ok(()),
        complaint => Err(complaint.unwrap_or(&output).to_owned()),
    }
}

/// The HTTP-Redirect sign-on URL that pysaml2's MDQ client finds for an IdP, having checked the signature.
pub fn pysaml2_sign_on(base_url: &str, certificate: &str, entity_id: &str) -> String {
    const CLIENT: &str = "
import sys
from saml2 import BINDING_HTTP_REDIRECT, config, mdstore, sigver
settings = config.Config()
settings.xmlsec_binary = '/usr/bin/xmlsec1'
client = mdstore.MetaDataMDX(sys.argv[1], sigver.security_context(settings), sys.argv[2])
print(client.single_sign_on_service(sys.argv[3], BINDING_HTTP_REDIRECT)[0]['location'], end='')
";
    let folder = Folder::new();
    isolated("/usr/bin/python3")
        .args(["-c", CLIENT, base_url])
        .arg(folder.write("cert.pem", certificate))
        .arg(entity_id)
        .run()
        .out
}
