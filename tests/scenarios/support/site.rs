//! A data folder, and the server that runs on it.

use std::fs::DirBuilder;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use metaseal_saml::sample::{Sample, aggregate};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Folder, Outcome, Run, entity_ids, metaseal};

pub struct Site {
    pub folder: Folder,
    pub data: PathBuf,
    pub environment: Vec<(String, String)>,
    pub url: String,
    /// What the server printed when it started.
    pub banner: String,
    server: Option<Child>,
    /// The worker of a site whose server has a database role of its own.
    worker: Option<super::tools::Service>,
}

pub struct Answer {
    pub status: u16,
    headers: ureq::http::HeaderMap,
    pub body: Vec<u8>,
}

impl Site {
    /// Its path is too long for a socket, has a space, and is closed to other users.
    pub fn new() -> Self {
        let folder = Folder::new();
        let data = folder.path().join("d".repeat(100)).join("the data");
        Self {
            folder,
            data,
            environment: Vec::new(),
            url: String::new(),
            banner: String::new(),
            server: None,
            worker: None,
        }
    }

    /// For a test that is not about signatures: an EC key takes no time to make.
    pub fn quick() -> Self {
        Self::new().with("METASEAL_SIGNING_NEW_KEY", "ec-p256")
    }

    pub fn with(mut self, variable: &str, value: &str) -> Self {
        self.environment.retain(|(name, _)| name != variable);
        self.environment.push((variable.to_owned(), value.to_owned()));
        self
    }

    /// To save time, a new data folder is given an empty cluster. `start` leaves the making of that to the server.
    pub fn started(mut self) -> Self {
        if !self.data.exists() && self.environment.iter().all(|(name, _)| name != "METASEAL_DATABASE_URL") {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.data).unwrap();
            super::postgres::copy_empty_cluster("metaseal", "unused", &self.data.join("postgres"));
        }
        self.start(&[]);
        self
    }

    /// As in production: a worker that owns the database, and a server with a role of its own.
    pub fn started_apart(self, database: &super::OwnDatabase) -> Self {
        database
            .sql(&format!("CREATE ROLE postgres_server LOGIN PASSWORD '{}'", super::OwnDatabase::stored_password()));
        database.sql("REVOKE CREATE ON SCHEMA public FROM PUBLIC");
        let mut site = self
            .with("METASEAL_DATABASE_URL", &database.server_url())
            .with("METASEAL_DATABASE_PASSWORD", super::OwnDatabase::PASSWORD);
        site.run(&["serve", "--no-worker", "--listen", "127.0.0.1:0"]).exits(2).says("start the worker first");
        site = site.with("METASEAL_DATABASE_URL", &database.url("localhost", "require"));
        site.worker = Some(site.worker());
        site = site.with("METASEAL_DATABASE_URL", &database.server_url());
        site.start(&["--no-worker"]);
        site.with("METASEAL_DATABASE_URL", &database.url("localhost", "require"))
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = metaseal();
        command
            .current_dir(self.folder.path())
            .args(arguments)
            .arg("--data-dir")
            .arg(&self.data)
            .envs(self.environment.clone());
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Outcome {
        self.command(arguments).run()
    }

    /// A worker in a process of its own, which is killed when dropped.
    pub fn worker(&self) -> super::tools::Service {
        super::tools::Service::once_it_speaks(self.command(&["worker"]).stderr(Stdio::null()))
    }

    pub fn start(&mut self, flags: &[&str]) {
        let log = std::fs::File::options().create(true).append(true).open(self.folder.path().join("log")).unwrap();
        let mut command = self.command(&["serve"]);
        command.env("METASEAL_LISTEN", "127.0.0.1:0");
        let server = self.server.insert(command.args(flags).stdout(Stdio::piped()).stderr(log).spawn().unwrap());
        self.banner.clear();
        let mut lines = BufReader::new(server.stdout.take().unwrap());
        while !self.banner.contains("  data folder ") && lines.read_line(&mut self.banner).unwrap() > 0 {}
        let url = self.banner.split_whitespace().find(|word| word.contains("://127.0.0.1:"));
        self.url = url.unwrap_or_else(|| panic!("the server did not start: {}", self.log())).to_owned();
    }

    /// The server's exit status, if it ended by itself.
    pub fn stop(&mut self, signal: Signal) -> Option<i32> {
        let mut server = self.server.take()?;
        kill(Pid::from_raw(server.id() as i32), signal).unwrap();
        server.wait().unwrap().code()
    }

    pub fn log(&self) -> String {
        self.folder.read("log")
    }

    pub fn import(&self, flags: &[&str], entities: &[&Sample]) -> Outcome {
        self.command(&["import", "-"]).args(flags).run_with(aggregate(entities.iter().copied()).as_bytes())
    }

    #[track_caller]
    pub fn publish(&self, entities: &[&Sample]) {
        if !entities.is_empty() {
            self.import(&[], entities).exits(0);
        }
        self.run(&["publish"]).exits(0);
    }

    /// Runs the binary on this data folder. The arguments are separated by spaces.
    pub fn run_line(&self, arguments: &str) -> Outcome {
        self.run(&arguments.split(' ').collect::<Vec<_>>())
    }

    /// Publishes, and returns the first letter of the host of each entity in a feed.
    pub fn initials(&self, feed: &str) -> String {
        self.publish(&[]);
        entity_ids(&self.get(&format!("/feeds/{feed}.xml")).text()).iter().map(|id| &id[8..9]).collect()
    }

    pub fn get(&self, path: &str) -> Answer {
        self.request("GET", path, &[])
    }

    pub fn request(&self, method: &str, path: &str, headers: &[(&str, &str)]) -> Answer {
        request(method, &format!("{}{path}", self.url), headers, b"")
    }

    /// Runs SQL in the data folder's own cluster.
    pub fn sql(&self, statement: &str) -> Outcome {
        let mut psql = super::postgres::program("psql");
        psql.current_dir(self.data.join("postgres"))
            .args(["-h", "/proc/self/cwd", "-U", "metaseal", "-AtXc", statement, "postgres"])
            .run()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.stop(Signal::SIGTERM);
    }
}

pub fn get(url: &str) -> Answer {
    request("GET", url, &[], b"")
}

pub fn request(method: &str, url: &str, headers: &[(&str, &str)], body: &[u8]) -> Answer {
    attempt(method, url, headers, body).unwrap()
}

/// For a server that may be down.
pub fn attempt(method: &str, url: &str, headers: &[(&str, &str)], body: &[u8]) -> Result<Answer, ureq::Error> {
    let agent: ureq::Agent =
        ureq::Agent::config_builder().proxy(None).http_status_as_error(false).max_redirects(0).build().into();
    let request =
        headers.iter().fold(ureq::http::Request::builder().method(method).uri(url), |request, (name, value)| {
            request.header(*name, *value)
        });
    let answer = match method {
        "POST" | "PUT" => agent.run(request.body(body).unwrap()),
        _ => agent.run(request.body(()).unwrap()),
    };
    let (head, mut body) = answer?.into_parts();
    Ok(Answer {
        status: head.status.as_u16(),
        headers: head.headers,
        body: body.with_config().limit(u64::MAX).read_to_vec()?,
    })
}

impl Answer {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.body.clone()).unwrap()
    }

    #[track_caller]
    pub fn ok(&self) -> String {
        assert_eq!(self.status, 200, "{}", self.text());
        self.text()
    }
}
