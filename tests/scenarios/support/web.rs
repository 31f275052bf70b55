//! A web server on loopback that answers as it is told. It speaks http and https on one port, and as
//! a proxy it answers for every host itself.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod};

use super::Folder;

#[derive(Clone)]
pub struct Web {
    pub port: u16,
    /// The path of its certificate.
    pub authority: String,
    state: Arc<Mutex<State>>,
    _folder: Arc<Folder>,
}

#[derive(Default)]
struct State {
    replies: HashMap<String, Reply>,
    /// The head of each request in lower case, and its body.
    requests: Vec<(String, Vec<u8>)>,
}

#[derive(Clone)]
pub struct Reply {
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

impl Reply {
    /// Stands for an answer that never comes.
    pub const SILENCE: u16 = 0;

    pub fn ok(body: impl AsRef<[u8]>) -> Self {
        Self { body: body.as_ref().to_vec(), ..Self::status(200) }
    }

    pub fn status(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new() }
    }

    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }
}

impl Web {
    pub fn start() -> Self {
        let folder = Folder::new();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let authority = folder.certify();
        let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
        tls.set_certificate_chain_file(&authority).unwrap();
        tls.set_private_key_file(folder.path().join("tls.key"), SslFiletype::PEM).unwrap();
        let web = Self {
            port: listener.local_addr().unwrap().port(),
            authority,
            state: Arc::default(),
            _folder: folder.into(),
        };
        let state = web.state.clone();
        let tls = tls.build();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let state = state.clone();
                let tls = tls.clone();
                std::thread::spawn(move || connection(stream, &tls, &state));
            }
        });
        web
    }

    pub fn url(&self, path: &str) -> String {
        format!("https://127.0.0.1:{}{path}", self.port)
    }

    /// The heads and the bodies of the requests for a path. Without a body, the head is in lower case.
    pub fn requests(&self, path: &str) -> Vec<(String, Vec<u8>)> {
        let all = self.state.lock().unwrap().requests.clone();
        all.into_iter().filter(|(head, _)| head.split(' ').nth(1) == Some(path)).collect()
    }

    /// A site that may fetch from here.
    pub fn site(&self) -> super::Site {
        super::Site::quick()
            .with("METASEAL_FETCH_ALLOW", "127.0.0.1/32")
            .with("METASEAL_FETCH_CA_BUNDLE", &self.authority)
    }

    pub fn set(&self, path: &str, reply: Reply) {
        self.state.lock().unwrap().replies.insert(path.to_owned(), reply);
    }
}

fn connection(mut stream: TcpStream, tls: &SslAcceptor, state: &Mutex<State>) -> Option<()> {
    let mut start = [0];
    stream.peek(&mut start).ok()?;
    match &start {
        b"C" => {
            read_head(&mut BufReader::new(&stream))?;
            stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok()?;
            connection(stream, tls, state)
        }
        b"\x16" => answer(tls.accept(stream).ok()?, state),
        _ => answer(stream, state),
    }
}

fn read_head(reader: &mut impl BufRead) -> Option<String> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        reader.read_line(&mut head).ok().filter(|length| *length > 0)?;
    }
    Some(head)
}

fn answer(stream: impl Read + Write, state: &Mutex<State>) -> Option<()> {
    let mut stream = BufReader::new(stream);
    let head = read_head(&mut stream)?;
    let path = head.split(' ').nth(1)?.to_owned();
    let as_sent = head.clone();
    let head = head.to_lowercase();
    let header = |name: &str| head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    let mut body = vec![0; header("content-length").map_or(0, |length| length.parse().unwrap())];
    stream.read_exact(&mut body).ok()?;
    let mut reply = state.lock().unwrap().replies.get(&path).cloned().unwrap_or(Reply::status(404));
    if reply.headers.iter().any(|(name, value)| name == "ETag" && header("if-none-match") == Some(value)) {
        reply = Reply::status(304);
    }
    state.lock().unwrap().requests.push((if body.is_empty() { head } else { as_sent }, body));
    if reply.status == Reply::SILENCE {
        return stream.read(&mut [0]).ok().map(drop);
    }
    if reply.headers.iter().all(|(name, _)| name != "Content-Length") {
        reply.headers.push(("Content-Length".to_owned(), reply.body.len().to_string()));
    }
    let headers: String = reply.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    write!(stream.get_mut(), "HTTP/1.1 {} -\r\nConnection: close\r\n{headers}\r\n", reply.status).ok()?;
    stream.get_mut().write_all(&reply.body).ok()
}
