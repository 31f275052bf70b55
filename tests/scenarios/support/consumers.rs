//! Software that we did not write, reading what we publish.

use std::path::{Path, PathBuf};
use std::process::Command;

use metaseal_saml::sample::Identity;

use super::tools::unpacked_path;
use super::{Folder, Outcome, Run, isolated};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Consumer {
    Xmlsec1,
    Shibboleth,
    SimpleSamlPhp,
    Pysaml2,
    Jdk,
    Lasso,
}

impl Consumer {
    pub const ALL: [Self; 6] =
        [Self::Xmlsec1, Self::Shibboleth, Self::SimpleSamlPhp, Self::Pysaml2, Self::Jdk, Self::Lasso];

    /// Has it load a whole feed under the pinned certificate, and look an entity up.
    pub fn finds(self, feed: &str, certificate: &str, entity_id: &str) -> Result<(), String> {
        let mut command = match self {
            Self::Xmlsec1 => return xmlsec1_accepts(feed, certificate).then_some(()).ok_or("refused".to_owned()),
            Self::Shibboleth => return shibboleth_finds(Source::Document(feed), certificate, entity_id),
            Self::SimpleSamlPhp => simplesamlphp("load"),
            Self::Pysaml2 => loader("/usr/bin/python3", "load_pysaml2.py"),
            // The optimising compiler takes longer than it saves in so short a run.
            Self::Jdk => loader("java -XX:TieredStopAtLevel=1 -XX:+UseSerialGC", "LoadJdk.java"),
            Self::Lasso => loader("/usr/bin/python3", "load_lasso.py"),
        };
        let folder = Folder::new();
        folder.write("signing-cert.pem", certificate);
        let Outcome { code, out, err } = command.current_dir(folder.path()).arg(folder.write("feed.xml", feed)).run();
        if code == 0 && out.lines().any(|loaded| loaded == entity_id) {
            return Ok(());
        }
        Err(err.lines().filter(|line| !line.starts_with([' ', '\t', '#'])).collect::<Vec<_>>().join(" "))
    }
}

fn tool(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/tools/consumers").join(name)
}

fn loader(interpreter: &str, name: &str) -> Command {
    let mut words = interpreter.split(' ');
    let mut command = isolated(words.next().unwrap());
    command.args(words).arg(tool(name)).arg("signing-cert.pem");
    command
}

fn simplesamlphp(action: &str) -> Command {
    let mut php = isolated("php");
    php.args(["-d", "memory_limit=-1", "-d", "error_reporting=E_ERROR", "-d", "display_errors=stderr"]);
    php.arg(tool("simplesamlphp.php")).arg(unpacked_path("usr/share/simplesamlphp")).arg(action);
    php
}

/// The sign-on URL that SimpleSAMLphp finds for an IdP. Each file of settings is given as the entries of its array.
pub fn simplesamlphp_sign_on(settings: &[(&str, &str)], certificate: &str, entity_id: &str) -> Outcome {
    let folder = Folder::new();
    folder.write("signing-cert.pem", certificate);
    for (file, entries) in settings {
        folder.write(file, format!("<?php\n$config = [\n{entries}\n];\n"));
    }
    simplesamlphp("find").current_dir(folder.path()).arg(entity_id).run()
}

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
