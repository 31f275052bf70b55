//! Has each key in use make a signature, so that a lost HSM is known before a feed needs it.

use std::time::Duration;

use metaseal_registry::KeyState;
use metaseal_schema::{Tx, installation};

use crate::{Worker, blocking};

const PATIENCE: Duration = Duration::from_secs(30);

pub async fn run(worker: &Worker, tx: &Tx) -> anyhow::Result<()> {
    let mut error = None;
    for (state, which) in [(KeyState::Announced, "the announced key: "), (KeyState::Active, "")] {
        let Some(key) = worker.registry.signing_key(tx, state).await? else { continue };
        let signer = worker.keyring.signer(&key);
        match tokio::time::timeout(PATIENCE, blocking(move || signer.sign(b"metaseal: can this key sign?"))).await {
            Ok(signed) => error = signed?.err().map(|error| format!("{which}{error}")).or(error),
            Err(_) => error = Some(format!("it has not answered in {} seconds", PATIENCE.as_secs())),
        }
    }
    Ok(installation::set_hsm_error(tx, error.map(|error| error.replace('\0', "")).as_deref()).await?)
}
