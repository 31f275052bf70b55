//! Writes output files atomically.

use std::fs::{File, Permissions};
use std::io::{self, Seek, SeekFrom, Write};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context, ensure};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::inputs::is_standard;

/// Writes to a file, or to standard output if the path is `-`.
pub fn write(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    match is_standard(path) {
        true => write(&mut io::stdout().lock()).context("cannot write the result"),
        false => replace(path, 0o666, write).with_context(|| format!("cannot write {}", path.display())),
    }
}

/// Works like `write`, for output whose `head` has a known `length` but is slow to compute. In a file, `rest` is
/// written while the head is computed.
pub fn write_under_head(
    path: &Path,
    length: usize,
    head: impl FnOnce() -> anyhow::Result<String> + Send,
    rest: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send,
) -> anyhow::Result<()> {
    if is_standard(path) || is_special(path) {
        let head = head()?;
        return write(path, |out| out.write_all(head.as_bytes()).and_then(|()| rest(out)));
    }
    let cannot = || format!("cannot write {}", path.display());
    let mut draft = Draft::new(path, 0o666).with_context(cannot)?;
    let write_rest = || draft.file.seek(SeekFrom::Start(length as u64)).and_then(|_| rest(&mut draft));
    let (written, head) = rayon::join(write_rest, head);
    let head = head?;
    ensure!(head.len() == length, "the head has {} bytes where {length} were left for it", head.len());
    written.and_then(|()| draft.file.as_file().write_all_at(head.as_bytes(), 0)).with_context(cannot)?;
    draft.finish().with_context(cannot)
}

/// Replaces a file atomically, so that a reader sees either the old content or the new. Its permissions stay, and a
/// link to it stays a link. `mode` applies only to a new file.
pub fn replace(path: &Path, mode: u32, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    if is_special(path) {
        return write(&mut File::options().write(true).open(path)?);
    }
    let mut draft = Draft::new(path, mode)?;
    write(&mut draft)?;
    draft.finish()
}

/// Returns whether the path is something that cannot be replaced, such as a pipe.
fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|existing| !existing.is_file())
}

/// A temporary file that will replace another.
struct Draft {
    file: tempfile::NamedTempFile,
    path: std::path::PathBuf,
    /// The number of bytes written since the kernel was last asked to write to disk.
    waiting: usize,
}

impl Draft {
    fn new(path: &Path, mode: u32) -> io::Result<Self> {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let file = tempfile::Builder::new()
            .prefix(".metaseal-")
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(path.parent().unwrap_or(&path))?;
        if let Ok(existing) = path.metadata() {
            file.as_file().set_permissions(existing.permissions())?;
        }
        Ok(Self { file, path, waiting: 0 })
    }

    fn finish(self) -> io::Result<()> {
        self.file.as_file().sync_all()?;
        self.file.persist(&self.path)?;
        File::open(self.path.parent().unwrap_or(&self.path))?.sync_all()
    }
}

impl Write for Draft {
    /// Asks the kernel to write each large part to disk at once, so that the final sync is short.
    fn write(&mut self, part: &[u8]) -> io::Result<usize> {
        let length = self.file.as_file().write(part)?;
        self.waiting += length;
        if self.waiting >= 1 << 19 {
            let end = self.file.stream_position()? as i64;
            let waiting = std::mem::take(&mut self.waiting) as i64;
            _ = posix_fadvise(self.file.as_file(), end - waiting, waiting, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
        }
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
