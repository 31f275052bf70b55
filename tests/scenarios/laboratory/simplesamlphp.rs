//! SimpleSAMLphp as an IdP or a proxy, on loopback.

use std::process::Stdio;

use metaseal_saml::sample::{Identity, Sample};

use crate::support::tools::{Service, free_port, unpacked_path};
use crate::support::{Folder, get, isolated};

pub const ENTITY_ID: &str = "https://idp.example.org/simplesamlphp";
/// The entityID of its SP side, as a proxy.
pub const SP_SIDE: &str = "https://idp.example.org/simplesamlphp/sp";

pub struct SimpleSamlPhp {
    folder: Folder,
    server: Service,
}

impl SimpleSamlPhp {
    pub fn start() -> Self {
        let folder = Folder::with_key(Identity::shared());
        let port = free_port();
        let here = folder.path().display();
        folder.write(
            "config.php",
            format!(
                "<?php $config = [
                    'baseurlpath' => 'http://localhost:{port}/', 'secretsalt' => 'a salt', 'timezone' => 'UTC',
                    'certdir' => '{here}/', 'metadatadir' => '{here}/', 'tempdir' => '{here}/', 'datadir' => '{here}/',
                    'attributenamemapdir' => '{here}/', 'session.phpsession.savepath' => '{here}/',
                    'logging.handler' => 'errorlog', 'enable.saml20-idp' => true, 'session.cookie.secure' => false,
                    'module.enable' => ['exampleauth' => true, 'core' => true, 'saml' => true],
                    'metadata.sources' => [['type' => 'flatfile']],
                ];
                if (file_exists('{here}/feed.xml')) $config['metadata.sources'][] = ['type' => 'xml', 'file' => '{here}/feed.xml'];"
            ),
        );
        folder.write(
            "authsources.php",
            format!(
                "<?php $config = [];
                $config['people'] = ['exampleauth:UserPass', 'tester:a password' => [
                    'urn:oid:0.9.2342.19200300.100.1.3' => ['first-address@example.org', 'second-address@example.org'],
                    'urn:oasis:names:tc:SAML:attribute:subject-id' => ['t35t3r@example.org'],
                ]];
                $config['behind'] = ['saml:SP', 'entityID' => '{SP_SIDE}', 'privatekey' => 'key.pem', 'certificate' => 'cert.pem'];"
            ),
        );
        let mut php = isolated("php");
        // PHP's cache would go on using the old settings for a few seconds after `set`.
        php.args(["-d", "opcache.enable=0"]);
        php.args(["-d", "display_errors=0", "-d", "error_reporting=E_ERROR", "-S", &format!("127.0.0.1:{port}"), "-t"]);
        php.arg(unpacked_path("usr/share/simplesamlphp/www")).env("SIMPLESAMLPHP_CONFIG_DIR", folder.path());
        let idp = Self { server: Service::on(port, php.stderr(Stdio::null())), folder };
        idp.set("");
        idp
    }

    /// Gives the IdP its usual settings, but for these.
    pub fn set(&self, changes: &str) {
        let settings = format!(
            "<?php $metadata['{ENTITY_ID}'] = [{changes}] + [
                'host' => '__DEFAULT__', 'auth' => 'people', 'privatekey' => 'key.pem', 'certificate' => 'cert.pem',
                'scope' => ['example.org'], 'assertion.encryption' => true,
                'attributes.NameFormat' => 'urn:oasis:names:tc:SAML:2.0:attrname-format:uri',
            ];"
        );
        self.folder.write("saml20-idp-hosted.php", settings);
    }

    pub fn metadata(&self) -> Sample {
        self.metadata_at("saml2/idp/metadata.php")
    }

    pub fn sp_metadata(&self) -> Sample {
        self.metadata_at("module.php/saml/sp/metadata.php/behind")
    }

    fn metadata_at(&self, path: &str) -> Sample {
        let xml = get(&format!("http://127.0.0.1:{}/{path}", self.server.port)).ok();
        Sample(xml[xml.find("<md:EntityDescriptor").unwrap()..].to_owned())
    }

    pub fn trust(&self, feed: &str) {
        self.folder.write("feed.xml", feed);
    }
}
