//! The Shibboleth SP under Apache, on loopback.

use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use metaseal_saml::sample::{Identity, Sample};

use crate::support::tools::{Service, free_port};
use crate::support::{Folder, attempt, eventually, get, isolated};

pub const ENTITY_ID: &str = "https://sp.example.org/shibboleth";

pub struct Shibboleth {
    port: u16,
    services: Vec<Service>,
    folder: Folder,
}

impl Shibboleth {
    pub fn new() -> Self {
        let folder = Folder::with_key(Identity::shared());
        // Apache gives up root.
        std::fs::set_permissions(folder.path(), std::fs::Permissions::from_mode(0o755)).unwrap();
        Self { port: free_port(), services: Vec::new(), folder }
    }

    pub fn metadata(&self) -> Sample {
        let consumer = format!("http://localhost:{}/Shibboleth.sso/SAML2/POST", self.port);
        Sample::sp("sp.example.org")
            .replace("https://sp.example.org/sp", ENTITY_ID)
            .replace("https://sp.example.org/acs", &consumer)
    }

    pub fn sign_in_url(&self) -> String {
        format!("http://localhost:{}/Shibboleth.sso/Login?entityID={{idp}}&target=/Shibboleth.sso/Session", self.port)
    }

    /// Starts it, or starts it again. `run` is the URL that the name of the run's feed follows.
    pub fn start(&mut self, run: &str, signs_requests: bool) {
        self.services.clear();
        let port = self.port;
        let daemon_port = free_port();
        let here = self.folder.path().display();
        self.folder.write("lab.pem", get(&format!("{run}certificate.pem")).ok());
        self.folder.write("log.properties", "log4j.rootCategory=WARN, console\nlog4j.appender.console=org.apache.log4j.ConsoleAppender\nlog4j.appender.console.layout=org.apache.log4j.BasicLayout\n");
        self.folder.write(
            "attributes.xml",
            r#"<Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
                 <Attribute name="urn:oasis:names:tc:SAML:attribute:pairwise-id" id="pairwise-id"><AttributeDecoder xsi:type="ScopedAttributeDecoder"/></Attribute>
                 <Attribute name="urn:oid:2.16.840.1.113730.3.1.241" id="displayName"/>
               </Attributes>"#,
        );
        let settings = self.folder.write(
            "shibboleth2.xml",
            format!(
                r#"<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config" clockSkew="180" logger="{here}/log.properties">
                     <TCPListener address="127.0.0.1" port="{daemon_port}" acl="127.0.0.1"/>
                     <ApplicationDefaults entityID="{ENTITY_ID}" signing="{signs_requests}">
                       <Sessions handlerSSL="false" cookieProps="; path=/; HttpOnly" relayState="ss:mem" redirectLimit="exact" checkAddress="false" consistentAddress="false">
                         <SSO>SAML2</SSO>
                         <Handler type="Session" Location="/Session" showAttributeValues="true"/>
                       </Sessions>
                       <Errors supportContact="help@example.org"/>
                       <MetadataProvider type="XML" url="{run}feed.xml" validate="true" minRefreshDelay="1" maxRefreshDelay="2">
                         <MetadataFilter type="RequireValidUntil" maxValidityInterval="2419200"/>
                         <MetadataFilter type="Signature" certificate="{here}/lab.pem"/>
                       </MetadataProvider>
                       <AttributeExtractor type="XML" path="{here}/attributes.xml"/>
                       <AttributeFilter type="XML" path="attribute-policy.xml"/>
                       <CredentialResolver type="File" key="{here}/key.pem" certificate="{here}/cert.pem"/>
                     </ApplicationDefaults>
                     <SecurityPolicyProvider type="XML" path="security-policy.xml"/>
                     <ProtocolProvider type="XML" path="protocols.xml"/>
                   </SPConfig>"#
            ),
        );
        let modules = ["mpm_event", "authn_core", "authz_core", "shib"];
        let load = |file: &str| {
            let name = if file == "shib" { "mod_shib".to_owned() } else { format!("{file}_module") };
            format!("LoadModule {name} /usr/lib/apache2/modules/mod_{file}.so\n")
        };
        let apache = self.folder.write(
            "apache.conf",
            format!(
                "{}Listen 127.0.0.1:{port}\nServerName localhost:{port}\nUseCanonicalName On\nUser nobody\nGroup nogroup\n\
                 StartServers 1\nPidFile {here}/apache.pid\nErrorLog {here}/apache.log\nDocumentRoot {here}\nShibConfig {}\n\
                 <Location /Shibboleth.sso>\nSetHandler shib\nAuthType None\nRequire all granted\n</Location>\n",
                modules.map(load).concat(),
                settings.display()
            ),
        );
        let log = || Stdio::from(std::fs::File::create(self.folder.path().join("log")).unwrap());
        let mut daemon = isolated("/usr/sbin/shibd");
        daemon.args(["-F", "-f", "-c"]).arg(&settings).env("SHIBSP_LOGGING", self.folder.path().join("log.properties"));
        let daemon = Service::on(daemon_port, daemon.stdout(log()).stderr(Stdio::null()));
        let mut server = isolated("/usr/sbin/apache2");
        server.args(["-DFOREGROUND", "-d"]).arg(self.folder.path()).arg("-f").arg(apache).stdout(Stdio::null());
        self.services = vec![daemon, Service::spawn(&mut server)];
        let status = format!("http://127.0.0.1:{port}/Shibboleth.sso/Session");
        eventually("Apache answers", || attempt("GET", &status, &[], b"").ok().filter(|answer| answer.status == 200));
    }
}
