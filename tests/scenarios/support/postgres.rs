//! PostgreSQL's programs, and empty clusters that cost a copy instead of a run of `initdb`.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::unistd::{User, geteuid};

use super::{Folder, Run, isolated};

/// One of PostgreSQL's own programs. Debian's wrappers on the PATH take longer than most statements.
pub fn program(name: &str) -> Command {
    let mut packaged = (13..40).rev().map(|major| PathBuf::from(format!("/usr/lib/postgresql/{major}/bin/{name}")));
    isolated(packaged.find(|path| path.exists()).as_ref().map_or(name, |path| path.to_str().unwrap()))
}

/// A program that works on the folder `cluster` in this folder. It does not run as root.
pub fn on_cluster(name: &str, folder: &Folder) -> Command {
    let mut command = program(name);
    command.current_dir(folder.path()).args(["-D", "cluster"]);
    if geteuid().is_root() {
        let user = User::from_name("postgres").unwrap().unwrap();
        command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
    }
    command
}

pub fn hand_over(folder: &Folder) {
    if geteuid().is_root() {
        isolated("chown").args(["-R", "postgres"]).arg(folder.path()).run().exits(0);
    }
}

/// Puts an empty cluster at `target`. The first one for each user and version is made and kept in the build folder.
pub fn copy_empty_cluster(user: &str, password: &str, target: &Path) {
    static VERSION: std::sync::LazyLock<String> =
        std::sync::LazyLock::new(|| program("initdb").arg("--version").run().exits(0).out);
    let digest = openssl::sha::sha256(format!("{} {user} {password} {}", *VERSION, geteuid()).as_bytes());
    let kept = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("cluster-{}", hex::encode(&digest[..8])));
    let copy = |from: &Path, to: &Path| isolated("cp").arg("-a").args([from, to]).run().exits(0);
    let lock = File::create(kept.with_extension("lock")).unwrap();
    lock.lock().unwrap();
    if !kept.exists() {
        let folder = Folder::new();
        folder.write("password", password);
        hand_over(&folder);
        let flags = ["--no-sync", "--auth=trust", "--pwfile=password", "-E", "UTF8", "--locale=C", "-U", user];
        on_cluster("initdb", &folder).args(flags).run().exits(0);
        let unfinished = kept.with_extension("new");
        _ = std::fs::remove_dir_all(&unfinished);
        copy(&folder.path().join("cluster"), &unfinished);
        std::fs::rename(unfinished, &kept).unwrap();
    }
    lock.unlock().unwrap();
    copy(&kept, target);
}
