//! Finds and runs PostgreSQL's programs, as a user other than root.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::Context;
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::unistd::{User, geteuid};

/// A folder that is held open, and named through its descriptor.
///
/// That name is short enough for a socket, and works for PostgreSQL's user even where the folders
/// above are root's alone.
pub struct OpenFolder {
    pub file: File,
    pub path: PathBuf,
}

impl OpenFolder {
    pub fn open(folder: &Path) -> anyhow::Result<Self> {
        let file = File::open(folder).with_context(|| format!("cannot open {}", folder.display()))?;
        let short = PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()));
        Ok(Self { path: if short.exists() { short } else { folder.canonicalize()? }, file })
    }

    /// Builds a command that inherits the folder's descriptor. If we are root, it runs as the folder's owner.
    pub fn command(&self, program: &Path) -> anyhow::Result<Command> {
        fcntl(&self.file, FcntlArg::F_SETFD(FdFlag::empty()))?;
        let mut command = Command::new(program);
        // In a group of its own, so that Ctrl-C reaches only metaseal, which then stops it in order.
        command
            .arg("-D")
            .arg(&self.path)
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .current_dir("/")
            .stdin(Stdio::null())
            .process_group(0);
        if geteuid().is_root() {
            let owner = self.file.metadata()?;
            command.uid(owner.uid()).gid(owner.gid());
        }
        Ok(command)
    }
}

/// Gives a folder that root owns to another user, because PostgreSQL refuses to run as root.
pub fn hand_over(folder: &Path) -> anyhow::Result<()> {
    if !geteuid().is_root() || folder.metadata()?.uid() != 0 {
        return Ok(());
    }
    let user = ["postgres", "nobody"].into_iter().find_map(|name| User::from_name(name).ok()?);
    let user = user.context("PostgreSQL cannot run as root, and there is no user `postgres` or `nobody`")?;
    for entry in walkdir::WalkDir::new(folder).contents_first(true) {
        std::os::unix::fs::lchown(entry?.path(), Some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
    }
    Ok(())
}

/// Finds the folder with `initdb` and `postgres` for this major version, or for the newest if none is given.
pub fn find(version: Option<&str>) -> anyhow::Result<PathBuf> {
    let versions: Vec<String> =
        version.map_or_else(|| (13..40).rev().map(|major| major.to_string()).collect(), |major| vec![major.to_owned()]);
    let packaged = versions
        .iter()
        .flat_map(|major| [format!("/usr/lib/postgresql/{major}/bin"), format!("/usr/pgsql-{major}/bin")]);
    let on_path = std::env::var_os("PATH").unwrap_or_default();
    let mut folders = packaged.map(PathBuf::from).chain(std::env::split_paths(&on_path));
    folders.find(|folder| folder.join("initdb").exists() && folder.join("postgres").exists()).with_context(|| {
        format!(
            "PostgreSQL {} is not installed: install the package postgresql, or set `database.url`",
            version.unwrap_or("13 or later")
        )
    })
}
