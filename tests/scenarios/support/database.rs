//! A PostgreSQL server as an operator would have one: on TCP, with a password, and only over TLS.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use metaseal_saml::sample::{CertificateSpec, Identity};
use openssl::base64::encode_block;
use openssl::hash::MessageDigest;
use openssl::pkcs5::pbkdf2_hmac;
use openssl::pkey::PKey;
use openssl::sha::sha256;
use openssl::sign::Signer;

use super::{Folder, Run, postgres};

pub struct OwnDatabase {
    folder: Folder,
    pub port: u16,
}

impl OwnDatabase {
    pub const PASSWORD: &str = "database-s3cret";

    pub fn new() -> Self {
        let identity = Identity::new(
            Identity::ec().key,
            &CertificateSpec { name: "localhost".to_owned(), ..CertificateSpec::default() },
        );
        let folder = Folder::with_key(&identity);
        postgres::copy_empty_cluster("registry", &Self::stored_password(), &folder.path().join("cluster"));
        Self::start(folder)
    }

    /// The password as PostgreSQL stores it for SCRAM, but with one iteration. The usual 4,096 slow every connection.
    pub fn stored_password() -> String {
        const SALT: &[u8] = b"sixteen bytes...";
        let mut salted = [0; 32];
        pbkdf2_hmac(Self::PASSWORD.as_bytes(), SALT, 1, MessageDigest::sha256(), &mut salted).unwrap();
        let key = PKey::hmac(&salted).unwrap();
        let hmac = |text: &[u8]| Signer::new(MessageDigest::sha256(), &key).unwrap().sign_oneshot_to_vec(text).unwrap();
        let [salt, stored_key, server_key] =
            [SALT, &sha256(&hmac(b"Client Key")), &hmac(b"Server Key")].map(encode_block);
        format!("SCRAM-SHA-256$1:{salt}${stored_key}:{server_key}")
    }

    /// A streaming replica.
    pub fn replica(&self) -> Self {
        let folder = Folder::new();
        ["key.pem", "cert.pem"].iter().for_each(|name| _ = folder.write(name, self.folder.read(name)));
        let primary = format!("host=127.0.0.1 port={} user=registry password={}", self.port, Self::PASSWORD);
        postgres::hand_over(&folder);
        let flags = ["--no-sync", "--checkpoint=fast", "--write-recovery-conf", "-d", &primary];
        postgres::on_cluster("pg_basebackup", &folder).args(flags).run().exits(0);
        Self::start(folder)
    }

    fn start(folder: Folder) -> Self {
        let port = super::tools::free_port();
        let database = Self { folder, port };
        let folder = &database.folder;
        std::fs::set_permissions(folder.path().join("key.pem"), std::fs::Permissions::from_mode(0o600)).unwrap();
        postgres::hand_over(folder);
        folder.write("cluster/pg_hba.conf", "hostssl all,replication all 127.0.0.1/32 scram-sha-256\n");
        let settings = format!(
            "port = {port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\nfsync = off\n\
             ssl = on\nssl_cert_file = '../cert.pem'\nssl_key_file = '../key.pem'\n"
        );
        folder.write("cluster/postgresql.conf", settings);
        database.control("start");
        database
    }

    pub fn url(&self, host: &str, mode: &str) -> String {
        format!(
            "postgresql://registry@{host}:{}/postgres?sslmode={mode}&sslrootcert={}",
            self.port,
            self.folder.path().join("cert.pem").display()
        )
    }

    /// A site that uses it.
    pub fn site(&self) -> super::Site {
        super::Site::quick()
            .with("METASEAL_DATABASE_URL", &self.url("localhost", "require"))
            .with("METASEAL_DATABASE_PASSWORD", Self::PASSWORD)
    }

    pub fn control(&self, action: &str) {
        self.program("pg_ctl").args(["--wait", "--log=log", action]).run().exits(0);
    }

    /// For the role that `Site::started_apart` gives the server.
    pub fn server_url(&self) -> String {
        self.url("localhost", "require").replace("//registry@", "//postgres_server@")
    }

    pub fn sql(&self, statement: &str) -> String {
        Self::sql_at(&self.url("localhost", "require"), statement).exits(0).out.trim().to_owned()
    }

    pub fn sql_at(url: &str, statement: &str) -> super::Outcome {
        postgres::program("psql").env("PGPASSWORD", Self::PASSWORD).args(["-AtXc", statement, url]).run()
    }

    fn program(&self, name: &str) -> Command {
        postgres::on_cluster(name, &self.folder)
    }
}

impl Drop for OwnDatabase {
    fn drop(&mut self) {
        self.program("pg_ctl").args(["--wait", "--mode=immediate", "stop"]).run();
    }
}
