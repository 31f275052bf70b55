//! Writing a result all at once.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::Context;

/// To a file, or for `-` to standard output.
pub fn write(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    match crate::inputs::is_standard(path) {
        true => write(&mut io::stdout().lock()).context("cannot write the result"),
        false => replace(path, 0o666, write).with_context(|| format!("cannot write {}", path.display())),
    }
}

/// Whoever reads the file sees the old feed or the new one, never a part. Its permissions stay,
/// and a link to it stays a link. `mode` is for a file that is new.
pub fn replace(path: &Path, mode: u32, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return write(&mut File::options().write(true).open(path)?);
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    let mut new =
        tempfile::Builder::new().prefix(".metaseal-").permissions(Permissions::from_mode(mode)).tempfile_in(folder)?;
    if let Some(existing) = existing {
        new.as_file().set_permissions(existing.permissions())?;
    }
    write(new.as_file_mut())?;
    new.as_file().sync_all()?;
    new.persist(&path)?;
    File::open(folder)?.sync_all()
}
