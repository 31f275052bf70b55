//! Runs the private PostgreSQL cluster. The first process that needs it starts it, any of them restarts it if it dies,
//! and the last one stops it. A cluster that a killed process left running is taken over.
//!
//! Three locks keep order. `postgres.lock` is held to start or stop it. Each process that uses it
//! shares `postgres.users`. PostgreSQL itself inherits a lock on its folder, which therefore tells
//! whether it runs more surely than a process number does.

use std::fs::File;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use metaseal_schema::Address;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::programs::{self, OpenFolder};
use super::{lock_file, private_folder};

pub const FOLDER: &str = "postgres";
const SOCKET: &str = ".s.PGSQL.5432";
const USER: &str = "metaseal";
const SETTINGS: [&str; 5] =
    ["port=5432", "listen_addresses=", "cluster_name=metaseal", "log_checkpoints=off", "wal_init_zero=off"];
/// How long to wait for PostgreSQL to start or stop. Recovery after a crash can take this long.
const TIMEOUT: Duration = Duration::from_secs(300);
const POLL: Duration = Duration::from_millis(20);

pub struct Cluster {
    files: Arc<Files>,
    users: File,
    supervisor: Option<(Sender<()>, JoinHandle<()>)>,
}

struct Files {
    data_folder: PathBuf,
    folder: PathBuf,
    held: OpenFolder,
}

impl Cluster {
    pub fn start(data_folder: &Path) -> anyhow::Result<Self> {
        let _permit = take_permit(data_folder)?;
        let folder = data_folder.join(FOLDER);
        if !folder.exists() {
            create(&folder)?;
        }
        let users = lock_file(&data_folder.join("postgres.users"))?;
        users.lock_shared()?;
        let files = Arc::new(Files { data_folder: data_folder.to_owned(), held: OpenFolder::open(&folder)?, folder });
        files.ensure_running()?;

        let (stop, stopped) = channel();
        let watched = files.clone();
        let supervisor = thread::spawn(move || {
            while stopped.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                if let Err(error) = watched.supervise() {
                    tracing::error!("{error:#}");
                }
            }
        });
        Ok(Self { files, users, supervisor: Some((stop, supervisor)) })
    }

    /// Returns the cluster's address, which works only while `self` lives.
    pub fn address(&self) -> anyhow::Result<Address> {
        Ok(Address::local(&self.files.held.path, USER, "postgres")?)
    }

    fn release(&mut self) -> anyhow::Result<()> {
        if let Some((stop, supervisor)) = self.supervisor.take() {
            drop(stop);
            _ = supervisor.join();
        }
        let _permit = take_permit(&self.files.data_folder)?;
        self.users.unlock()?;
        if self.users.try_lock().is_err() {
            return Ok(());
        }
        self.users.unlock()?;
        if let (true, Some(pid)) =
            (self.files.is_running()?, self.files.status(0).and_then(|pid| pid.parse().ok()).filter(|pid| *pid > 1))
        {
            // SIGINT is PostgreSQL's fast shutdown.
            kill(Pid::from_raw(pid), Signal::SIGINT)?;
            let since = Instant::now();
            while self.files.is_running()? {
                ensure!(since.elapsed() < TIMEOUT, "it is still running");
                thread::sleep(POLL);
            }
        }
        Ok(())
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if let Err(error) = self.release() {
            tracing::error!("PostgreSQL could not be stopped: {error:#}");
        }
    }
}

impl Files {
    fn is_running(&self) -> anyhow::Result<bool> {
        Ok(File::open(&self.held.path)?.try_lock().is_err())
    }

    fn answers(&self) -> bool {
        UnixStream::connect(self.held.path.join(SOCKET)).is_ok()
    }

    /// Reads a line of `postmaster.pid`. Line 0 is the process ID, and line 7 is the server's state.
    fn status(&self, line: usize) -> Option<String> {
        Some(std::fs::read_to_string(self.held.path.join("postmaster.pid")).ok()?.lines().nth(line)?.trim().to_owned())
    }

    fn supervise(&self) -> anyhow::Result<()> {
        if !self.is_running()? && !self.answers() {
            tracing::warn!("PostgreSQL has stopped; starting it again");
            let _permit = take_permit(&self.data_folder)?;
            self.ensure_running()?;
        }
        Ok(())
    }

    /// Starts PostgreSQL if necessary, and waits until it is ready. The caller must hold `postgres.lock`.
    fn ensure_running(&self) -> anyhow::Result<()> {
        let since = Instant::now();
        let mut launched = false;
        while !(self.status(7).as_deref() == Some("ready") && self.answers()) {
            if !self.is_running()? && !self.answers() {
                ensure!(!launched, "PostgreSQL did not start: {}", self.last_log_error());
                launched = self.launch()?;
            }
            ensure!(since.elapsed() < TIMEOUT, "PostgreSQL is not ready: {}", self.last_log_error());
            thread::sleep(POLL);
        }
        Ok(())
    }

    /// Spawns PostgreSQL. Returns false, and spawns nothing, if another process holds the folder's lock at that moment.
    fn launch(&self) -> anyhow::Result<bool> {
        let version = std::fs::read_to_string(self.folder.join("PG_VERSION"));
        let version = version.with_context(|| format!("{} is not a PostgreSQL cluster", self.folder.display()))?;
        let inherited = OpenFolder::open(&self.folder)?;
        if inherited.file.try_lock().is_err() {
            return Ok(false);
        }
        // These name a process that is gone, though its number may be in use again.
        for stale in ["postmaster.pid", &format!("{SOCKET}.lock")] {
            _ = std::fs::remove_file(self.folder.join(stale));
        }
        programs::hand_over(&self.folder)?;
        let log = File::options().create(true).append(true).open(self.data_folder.join("postgres.log"))?;
        let mut postgres = inherited
            .command(&programs::find(Some(version.trim()))?.join("postgres"))?
            .args(SETTINGS.into_iter().flat_map(|setting| ["-c", setting]))
            .arg("-k")
            .arg(&inherited.path)
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()
            .context("cannot start PostgreSQL")?;
        thread::spawn(move || postgres.wait());
        Ok(true)
    }

    fn last_log_error(&self) -> String {
        let log = self.data_folder.join("postgres.log");
        let text = String::from_utf8_lossy(&std::fs::read(&log).unwrap_or_default()).into_owned();
        let line = text.lines().rev().take(10).find(|line| line.contains("FATAL") || line.contains("PANIC"));
        format!("{} (see {})", line.or(text.lines().last()).unwrap_or("it gave no reason"), log.display())
    }
}

fn take_permit(data_folder: &Path) -> anyhow::Result<File> {
    let permit = lock_file(&data_folder.join("postgres.lock"))?;
    permit.lock()?;
    Ok(permit)
}

/// Creates the cluster under a temporary name and then renames it, so that a cluster that exists is complete.
fn create(folder: &Path) -> anyhow::Result<()> {
    let initdb = programs::find(None)?.join("initdb");
    let unfinished = folder.with_extension("new");
    if unfinished.exists() {
        // An `initdb` whose parent was killed may still be at work in it.
        OpenFolder::open(&unfinished)?.file.lock()?;
        std::fs::remove_dir_all(&unfinished)?;
    }
    private_folder(&unfinished)?;
    programs::hand_over(&unfinished)?;
    let held = OpenFolder::open(&unfinished)?;
    held.file.lock()?;
    // Only those who may enter the folder reach the socket, so there is no password.
    let output =
        held.command(&initdb)?.args(["--username", USER, "--auth=trust", "--encoding=UTF8", "--locale=C"]).output();
    let output = output.with_context(|| format!("cannot run {}", initdb.display()))?;
    if !output.status.success() {
        bail!("initdb failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    }
    Ok(std::fs::rename(unfinished, folder)?)
}
