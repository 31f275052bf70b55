//! What the scenarios share. Everything that they start listens on loopback only.

pub mod awkward_token;
pub mod client;
pub mod clocked;
pub mod consumers;
mod database;
pub mod decorated;
pub mod exports;
pub mod hosting;
pub mod idp;
pub mod mutation;
pub mod postgres;
pub mod signing;
mod site;
mod token;
pub mod tools;
pub mod web;

pub use database::OwnDatabase;
pub use site::{Answer, Site, attempt, get, request};
pub use token::OwnToken;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use metaseal_saml::sample::Identity;

/// The binary, with no setting or proxy from outside.
pub fn metaseal() -> Command {
    isolated(env!("CARGO_BIN_EXE_metaseal"))
}

/// It trusts none of the system's certificate authorities. No test needs one, and Lasso would read them for each key.
pub fn isolated(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).env("SSL_CERT_FILE", "/dev/null");
    command
}

#[derive(Debug)]
pub struct Outcome {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Outcome {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.out.contains(text) || self.err.contains(text), "no `{text}` in:\n{}{}", self.out, self.err);
        self
    }
}

pub trait Run {
    fn run_with(&mut self, input: &[u8]) -> Outcome;

    fn run(&mut self) -> Outcome {
        self.run_with(b"")
    }
}

impl Run for Command {
    fn run_with(&mut self, input: &[u8]) -> Outcome {
        let child = self.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = child.unwrap_or_else(|error| panic!("{:?} cannot run: {error}", self.get_program()));
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Outcome { code: output.status.code().unwrap_or(-1), out, err }
    }
}

/// A temporary folder.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `key.pem` and `cert.pem`.
    pub fn with_key(identity: &Identity) -> Self {
        let folder = Self::new();
        folder.write("key.pem", identity.key_pem());
        folder.write("cert.pem", identity.certificate_pem());
        folder
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// Runs the binary here. The arguments are separated by spaces.
    pub fn run(&self, arguments: &str) -> Outcome {
        metaseal().current_dir(self.path()).args(arguments.split(' ')).run()
    }
}

/// Waits for what another process will do. The limit only keeps a broken test from hanging.
#[track_caller]
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let since = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(since.elapsed() < Duration::from_secs(120), "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(30));
    }
}

pub fn encoded(entity_id: &str) -> String {
    percent_encoding::utf8_percent_encode(entity_id, percent_encoding::NON_ALPHANUMERIC).to_string()
}

pub fn entity_ids(feed: &str) -> Vec<&str> {
    feed.split(" entityID=\"").skip(1).map(|rest| rest.split('"').next().unwrap()).collect()
}
