//! A token that the operator made, with SoftHSM's own tool.

use metaseal_saml::sample::Identity;

use super::{Folder, Run, isolated};

pub struct OwnToken {
    /// Holds `cert.pem`, `pin`, and the token under `tokens`.
    pub folder: Folder,
    pub configuration: String,
}

impl OwnToken {
    pub const PIN: &str = "token-s3cret";

    pub fn new(identity: &Identity) -> Self {
        let folder = Folder::with_key(identity);
        folder.write("pin", format!("{}\n", Self::PIN));
        std::fs::create_dir(folder.path().join("tokens")).unwrap();
        let configuration =
            folder.write("softhsm2.conf", format!("directories.tokendir = {}/tokens\n", folder.path().display()));
        let token = Self { configuration: configuration.to_str().unwrap().to_owned(), folder };
        token.tool("--init-token --free --label federation --so-pin 12345678");
        token.add(identity, "signer", "01");
        token
    }

    pub fn add(&self, identity: &Identity, label: &str, id: &str) {
        self.folder.write("key.pem", identity.key_pem());
        self.tool(&format!("--import key.pem --token federation --label {label} --id {id}"));
    }

    fn tool(&self, arguments: &str) {
        let mut tool = isolated("softhsm2-util");
        tool.env("SOFTHSM2_CONF", &self.configuration).current_dir(self.folder.path());
        tool.args(arguments.split(' ')).args(["--pin", Self::PIN]).run().exits(0);
    }

    pub fn uri(&self, query: &str) -> String {
        format!(
            "pkcs11:token=federation;object=signer?module-path={}&{query}",
            metaseal_worker::token::softhsm_module().unwrap().display()
        )
    }

    pub fn file(&self, name: &str) -> String {
        self.folder.path().join(name).to_str().unwrap().to_owned()
    }
}
