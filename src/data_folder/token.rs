//! Opens the signing key: in the operator's HSM, or in the data folder's own SoftHSM token.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, bail};
use metaseal_registry::{Actor, Registry};
use metaseal_saml::time::Instant;
use metaseal_saml::{Signer, SigningCertificate};
use metaseal_worker::token::{KeyType, TokenSigner, Uri, create_token, softhsm_module};

use super::{lock_file, private_folder, write_private};
use crate::settings::Signing;

const CONFIGURATION: &str = "SOFTHSM2_CONF";
const LABEL: &str = "metaseal";

/// SoftHSM finds its tokens only through a variable, and a running program cannot safely set one.
/// So unless it is right already, this starts the program afresh with it and does not return.
pub fn restart_with_own_token(data_folder: &Path) -> anyhow::Result<()> {
    let configuration = std::path::absolute(folder_of(data_folder).join("softhsm2.conf"))?;
    if std::env::var_os(CONFIGURATION).is_some_and(|current| current == configuration) {
        return Ok(());
    }
    let mut arguments = std::env::args_os();
    let mut again = Command::new(std::env::current_exe()?);
    again.arg0(arguments.next().unwrap_or_default()).args(arguments).env(CONFIGURATION, configuration);
    Err(again.exec()).context("cannot start again with the token's configuration")
}

pub fn read_certificate(file: &Path) -> anyhow::Result<SigningCertificate> {
    let bytes = std::fs::read(file).with_context(|| format!("cannot read the certificate {}", file.display()))?;
    SigningCertificate::read(&bytes).with_context(|| format!("the certificate {} cannot be used", file.display()))
}

/// Opens the key, and has the registry adopt its certificate.
pub async fn open(
    data_folder: &Path,
    signing: &Signing,
    registry: &Registry,
    actor: &Actor,
) -> anyhow::Result<Arc<dyn Signer>> {
    let in_use = registry.signing_key(&registry.database.snapshot().await?).await?.map(|(_, certificate)| certificate);
    let (folder, wanted, now) = (folder_of(data_folder), signing.clone(), registry.clock.now());
    let open = move || {
        let (key, certificate) = match wanted {
            Signing::Hsm { key, certificate } => (key, certificate.as_deref().map(read_certificate).transpose()?),
            Signing::OwnToken(new_key) => {
                own_token(&folder, new_key, in_use, now).map(|(key, certificate)| (key, Some(certificate)))?
            }
        };
        TokenSigner::open(key, certificate).context("the signing key cannot be used")
    };
    let signer = tokio::task::spawn_blocking(open).await??;
    registry.adopt_key(actor, signer.certificate(), matches!(signing, Signing::Hsm { .. })).await?;
    Ok(Arc::new(signer))
}

fn folder_of(data_folder: &Path) -> PathBuf {
    data_folder.join("token")
}

fn own_token(
    folder: &Path,
    new_key: KeyType,
    in_use: Option<SigningCertificate>,
    now: Instant,
) -> anyhow::Result<(Uri, SigningCertificate)> {
    let module = softhsm_module().map_err(anyhow::Error::msg)?;
    let [objects, pin, certificate, unfinished] =
        ["objects", "pin", "certificate.pem", "unfinished"].map(|name| folder.join(name));
    private_folder(folder)?;
    let turn = lock_file(&folder.join("lock"))?;
    turn.lock()?;
    // Written each time, since the data folder may have been moved. SoftHSM reads `#` as a comment.
    let objects_path = std::path::absolute(&objects)?.to_string_lossy().into_owned();
    if objects_path.contains(['#', '=', '\n']) {
        bail!("SoftHSM cannot keep a token under a path with `#` or `=`; choose another --data-dir");
    }
    write_private(
        &folder.join("softhsm2.conf"),
        format!("directories.tokendir = {objects_path}\nlog.level = ERROR\n").as_bytes(),
    )?;

    if !objects.exists() || unfinished.exists() {
        if let Some(in_use) = in_use {
            bail!(
                "{} holds no token, but this registry signs with a key that its consumers have pinned (certificate {}). \
                 Restore the token, or name the key to use in `signing.key`",
                folder.display(),
                in_use.details().fingerprint()
            );
        }
        write_private(&unfinished, b"")?;
        _ = std::fs::remove_dir_all(&objects);
        private_folder(&objects)?;
        let mut random = [0; 16];
        openssl::rand::rand_bytes(&mut random)?;
        write_private(&pin, hex::encode(random).as_bytes())?;
        let made = create_token(&module, LABEL, &hex::encode(random), new_key, now)
            .context("cannot create the signing key")?;
        write_private(&certificate, made.pem().as_bytes())?;
        // SoftHSM does not, and the key must be on the disk before anything is signed with it.
        walkdir::WalkDir::new(folder)
            .into_iter()
            .try_for_each(|entry| std::fs::File::open(entry?.path())?.sync_all())?;
        std::fs::remove_file(unfinished)?;
    }
    let key: Uri = format!("pkcs11:token={LABEL};object={LABEL}").parse().map_err(anyhow::Error::msg)?;
    Ok((key.with_default("pin-source", Some(pin.as_os_str().as_encoded_bytes())), read_certificate(&certificate)?))
}
