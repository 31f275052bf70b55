//! Manages the data folder. It holds the settings, and the database and SoftHSM token that are used when no others are
//! configured.

mod cluster;
mod programs;
pub mod token;

use std::fs::{DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

pub use cluster::Cluster;

use anyhow::Context;

use crate::settings;

/// Returns whether the folder has a database of its own.
pub fn has_cluster(folder: &Path) -> bool {
    folder.join(cluster::FOLDER).is_dir()
}

/// Makes the folder and its commented settings file, where they are missing.
pub fn prepare(folder: &Path) -> anyhow::Result<()> {
    let file = folder.join(settings::FILE);
    if file.exists() {
        return Ok(());
    }
    if !folder.exists() {
        private_folder(folder)?;
        tracing::info!("created the data folder {}", folder.display());
    }
    // A server with its settings in the environment may well have a folder that it cannot write to.
    if let Ok(mut new) = File::options().write(true).create_new(true).mode(0o600).open(file) {
        new.write_all(metaseal_registry::config::commented_file().as_bytes())?;
    }
    Ok(())
}

fn private_folder(path: &Path) -> anyhow::Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .with_context(|| format!("cannot create {}", path.display()))
}

/// Opens or creates a lock file. The system releases a lock when its process ends, however that happens.
fn lock_file(path: &Path) -> anyhow::Result<File> {
    let created = || File::options().append(true).create(true).open(path);
    File::open(path).or_else(|_| created()).with_context(|| format!("cannot open {}", path.display()))
}

/// Atomically writes a file that only its owner may read.
fn write_private(path: &Path, content: &[u8]) -> anyhow::Result<()> {
    crate::outputs::replace(path, 0o600, |file| file.write_all(content))
        .with_context(|| format!("cannot write {}", path.display()))
}
