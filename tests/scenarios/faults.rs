//! Faults in a seeded order, while members submit and a consumer verifies every answer.
//!
//! `METASEAL_TEST_ROUNDS` and `METASEAL_TEST_SEED` make it longer and different.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::time::Duration;

use metaseal_saml::sample::Sample;
use metaseal_saml::{EntityId, time};
use nix::sys::signal::Signal;

use crate::support::client::{Client, all_mail};
use crate::support::consumers::xmlsec1_accepts;
use crate::support::signing::DAY;
use crate::support::tools::{Service, free_port};
use crate::support::{OwnDatabase, Site, attempt, encoded, entity_ids, eventually};

const FAULTS: [&str; 8] = ["worker", "server", "database", "token", "smtp", "export", "half an export", "clock"];

/// What the faults tell the others.
#[derive(Default)]
struct Stage {
    is_over: AtomicBool,
    /// Odd while the server is down on purpose.
    server_turns: AtomicI64,
    clock_offset: AtomicI64,
}

fn setting(name: &str) -> u64 {
    std::env::var(name).map_or(1, |text| text.parse().unwrap())
}

/// The entity that changes all the time, and says in its endpoint how often.
fn first(edition: usize) -> Sample {
    Sample::sp("first.example.org").replace("/acs\"", &format!("/acs/edition/{edition}\""))
}

/// Its processes take the time from a file that holds an offset, such as `+3d`.
fn with_clock(site: Site, clock: &Path) -> Site {
    site.with("LD_PRELOAD", &format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH))
        .with("FAKETIME_TIMESTAMP_FILE", clock.to_str().unwrap())
        .with("FAKETIME_CACHE_DURATION", "1")
        .with("FAKETIME_DONT_FAKE_MONOTONIC", "1")
}

fn exported_document(folder: &Path, entity_id: &str) -> PathBuf {
    folder.join(format!("export/mdq/all/entities/{{sha1}}{}", hex::encode(EntityId::new(entity_id).sha1())))
}

/// What a consumer keeps of one URL in one form.
#[derive(Default)]
struct Copy {
    document: String,
    /// The headers for a conditional request. Requests use them in turn.
    conditions: Vec<(&'static str, String)>,
    requests: usize,
}

impl Copy {
    /// Gives the status, or None while the server is down on purpose.
    fn refresh(&mut self, url: &str, form: &str, stage: &Stage) -> Option<u16> {
        let turn = stage.server_turns.load(Relaxed);
        self.requests += 1;
        let condition = self.conditions.get(self.requests % 2).map(|(name, value)| (*name, value.as_str()));
        let headers: Vec<_> = [("Accept-Encoding", form)].into_iter().chain(condition).collect();
        let Ok(answer) = attempt("GET", url, &headers, b"") else {
            assert!(turn % 2 == 1 || turn != stage.server_turns.load(Relaxed), "the server went away by itself");
            return None;
        };
        if answer.status == 304 {
            assert_eq!(answer.header("etag"), self.conditions[0].1, "304 for another document, by {condition:?}");
            return Some(304);
        }
        self.document = match form {
            "gzip" => std::io::read_to_string(flate2::read::GzDecoder::new(&answer.body[..])).unwrap(),
            _ => answer.ok(),
        };
        let conditions = [("If-None-Match", "etag"), ("If-Modified-Since", "last-modified")];
        self.conditions = conditions.map(|(name, source)| (name, answer.header(source).to_owned())).into();
        Some(answer.status)
    }
}

/// A copy that a 304 has kept is judged like a new one, so a wrong 304 shows as an older document that came back.
/// Gives how many documents it verified, and the last edition that it saw.
fn consume(url: &str, export: &Path, certificate: &str, stage: &Stage) -> (usize, usize) {
    let feed = format!("{url}/feeds/all.xml");
    let mdq = format!("{url}/mdq/all/entities/{}", encoded("https://first.example.org/sp"));
    let mut seen = BTreeMap::<_, (BTreeSet<String>, usize)>::new();
    let mut verified = 0;
    let mut copies = BTreeMap::new();
    let mut not_modified = 0;
    for form in ["identity", "gzip"].into_iter().cycle().take_while(|_| !stage.is_over.load(Relaxed)) {
        for path in ["feed", "MDQ", "export"] {
            let document = match path {
                "export" => Some(std::fs::read_to_string(export.join("feeds/all.xml")).unwrap()),
                _ => {
                    let copy: &mut Copy = copies.entry((path, form)).or_default();
                    let status = copy.refresh(if path == "feed" { &feed } else { &mdq }, form, stage);
                    not_modified += usize::from(status == Some(304));
                    status.map(|_| copy.document.clone())
                }
            };
            let Some(document) = document else { continue };
            assert!(xmlsec1_accepts(&document, certificate), "{path} does not verify");
            let end = time::parse(document.split("validUntil=\"").nth(1).unwrap().split('"').next().unwrap()).unwrap();
            assert!(
                end.timestamp() > chrono::Utc::now().timestamp() + stage.clock_offset.load(Relaxed),
                "{path} has expired"
            );
            let ids: BTreeSet<String> = entity_ids(&document).into_iter().map(str::to_owned).collect();
            let edition = document.split("/acs/edition/").nth(1).unwrap().split('"').next().unwrap().parse().unwrap();
            let before = seen.entry(path).or_default();
            assert!(ids.is_superset(&before.0) && edition >= before.1, "an older {path} came back");
            *before = (ids, edition);
            verified += 1;
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    assert!(not_modified > 0, "no request was answered with 304");
    (verified, seen["MDQ"].1)
}

/// Gives the hosts whose submission was acknowledged, and those whose approval was.
fn submit(member: &Client, operator: &Client, stage: &Stage) -> [Vec<String>; 2] {
    let post = |client: &Client, path: &str, body: &str| {
        let url = format!("{}/api/v1{path}", client.url);
        let bearer = format!("Bearer {}", client.secret);
        attempt("POST", &url, &[("Authorization", &bearer)], body.as_bytes()).ok().filter(|answer| answer.status < 300)
    };
    let [mut submitted, mut approved] = [Vec::new(), Vec::new()];
    for number in (1..).take_while(|_| !stage.is_over.load(Relaxed)) {
        if let Some(answer) = post(member, "/submissions", &first(number).0) {
            post(operator, &format!("/submissions/{}/approve", answer.json()["submission"]["id"]), "");
        }
        let host = format!("s{number}.example.org");
        if let Some(answer) = post(member, "/submissions", &Sample::sp(&host).0) {
            approved.extend(
                post(operator, &format!("/submissions/{}/approve", answer.json()["submission"]["id"]), "")
                    .map(|_| host.clone()),
            );
            submitted.push(host);
        }
        std::thread::sleep(Duration::from_millis(400));
    }
    [submitted, approved]
}

#[test]
fn no_fault_reaches_a_consumer_or_loses_what_was_acknowledged_and_all_recovers_by_itself() {
    let database = OwnDatabase::new();
    let smtp_port = free_port();
    let listen = format!("127.0.0.1:{}", free_port());
    let site = database.site();
    let authority = site.folder.certify();
    let clock = site.folder.write("clock", "+0");
    let mut site = with_clock(site, &clock)
        .with("METASEAL_LIMITS_UPLOADS_PER_MINUTE", "1000")
        .with("METASEAL_PUBLISHING_EXPORT_DIR", "export")
        .with("METASEAL_MAIL_URL", &format!("smtps://post%40example.org@localhost:{smtp_port}"))
        .with("METASEAL_MAIL_PASSWORD", "smtp-s3cret")
        .with("METASEAL_MAIL_CA_BUNDLE", &authority);
    let mut smtp = Some(Service::smtp(&site.folder, smtp_port, "tls"));
    let mut worker = Some(site.worker());
    let flags = ["--no-worker", "--listen", &listen];
    site.start(&flags);
    site.member("north");
    site.import(&["--org", "north"], &[&first(0)]).exits(0);
    site.publish(&[]);
    let token = site.run(&["token", "create", "--org", "north"]).exits(0).out;
    let member = site.client(token.trim());
    let operator = site.operator();
    let url = site.url.clone();
    let certificate = site.get("/signing-cert.pem").ok();
    let stage = Stage::default();
    let seed = setting("METASEAL_TEST_SEED");
    let folder = site.folder.path().to_owned();
    let data = site.data.clone();
    let until = |what: &str, question: &str| {
        eventually(what, || (database.sql(&format!("SELECT EXISTS ({question})")) == "t").then_some(()))
    };
    let failing = |kind: &str| {
        until(&format!("`{kind}` fails"), &format!("SELECT FROM jobs WHERE kind = '{kind}' AND attempts > 0"))
    };

    eventually("it is exported", || folder.join("export/feeds/all.xml").exists().then_some(()));

    let mut strike = |fault: &str| match fault {
        "worker" => {
            // A lock holds it up in the middle of its transaction, with the feed signed and not stored.
            // That lock may have to wait too, which must not be taken for the worker.
            let wait = "PERFORM pg_sleep(0.05); EXIT WHEN EXISTS (SELECT FROM pg_locks WHERE NOT granted AND relation = 'publications'::regclass)";
            std::thread::scope(|scope| {
                scope.spawn(|| database.sql(&format!("DO $$ BEGIN LOCK publications IN SHARE MODE; LOOP {wait}; END LOOP; PERFORM pg_sleep(2); END $$")));
                until(
                    "it is held up",
                    "SELECT FROM pg_locks WHERE NOT granted AND relation = 'publications'::regclass AND mode <> 'ShareLock'",
                );
                worker = None;
            });
            worker = Some(site.worker());
        }
        "server" => {
            let mut upload = std::net::TcpStream::connect(&listen).unwrap();
            write!(upload, "POST /api/v1/submissions HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\nExpect: 100-continue\r\nContent-Length: 9999\r\n\r\n<md:Entity", member.secret).unwrap();
            upload.read_exact(&mut [0; "HTTP/1.1 100 Continue".len()]).unwrap();
            stage.server_turns.fetch_add(1, Relaxed);
            site.stop(Signal::SIGKILL);
            site.start(&flags);
            stage.server_turns.fetch_add(1, Relaxed);
        }
        "database" => {
            database.control("stop");
            eventually("it is missed", || site.get("/metrics").ok().contains("metaseal_database_up 0").then_some(()));
            assert_eq!(["/feeds/all.xml", "/readyz"].map(|path| site.get(path).status), [200, 200]);
            std::thread::sleep(Duration::from_secs(1));
            database.control("start");
        }
        "token" => {
            std::fs::rename(data.join("token/objects"), data.join("away")).unwrap();
            failing("publish");
            std::fs::rename(data.join("away"), data.join("token/objects")).unwrap();
        }
        "smtp" => {
            smtp = None;
            failing("mail");
            smtp = Some(Service::smtp(&site.folder, smtp_port, "tls"));
        }
        // Permissions would not stop root, so a file takes the place of the lock's folder.
        "export" => {
            std::fs::rename(folder.join("export/.metaseal"), folder.join("away")).unwrap();
            eventually("the place is taken", || {
                _ = std::fs::remove_dir_all(folder.join("export/.metaseal"));
                std::fs::write(folder.join("export/.metaseal"), "").ok()
            });
            failing("export");
            std::fs::remove_file(folder.join("export/.metaseal")).unwrap();
            _ = std::fs::rename(folder.join("away"), folder.join("export/.metaseal"));
        }
        // The feeds are moved into place before the MDQ documents, and a folder stands where one of those belongs.
        "half an export" => {
            let blocked = exported_document(&folder, "https://first.example.org/sp");
            eventually("the place is taken", || {
                _ = std::fs::remove_file(&blocked);
                std::fs::create_dir(&blocked).ok()
            });
            until("the export fails", "SELECT FROM jobs WHERE kind = 'export' AND last_error LIKE '%Is a directory%'");
            std::fs::remove_dir(&blocked).unwrap();
        }
        _ => {
            for days in [3, -3, 0] {
                stage.clock_offset.store(days.max(0) * DAY, Relaxed);
                std::fs::rename(site.folder.write("next-clock", format!("{days:+}d")), &clock).unwrap();
                let latest = "(SELECT signed_at FROM publications ORDER BY id DESC LIMIT 1)";
                until(
                    "it signs by that clock",
                    &format!("SELECT WHERE abs(extract(epoch FROM {latest} - now()) - {}) < 600", days * DAY),
                );
            }
        }
    };
    let ((verified, edition), [submitted, approved]) = std::thread::scope(|scope| {
        let consumer = scope.spawn(|| consume(&url, &folder.join("export"), &certificate, &stage));
        let members = scope.spawn(|| submit(&member, &operator, &stage));
        let faults = scope.spawn(|| {
            for round in 0..setting("METASEAL_TEST_ROUNDS") {
                let mut order = FAULTS;
                order.sort_by_key(|fault| openssl::sha::sha256(format!("{seed} {round} {fault}").as_bytes()));
                println!("seed {seed}, round {round}: {order:?}");
                order.into_iter().for_each(&mut strike);
            }
        });
        let faults = faults.join();
        stage.is_over.store(true, Relaxed);
        let outcome = (consumer.join().unwrap(), members.join().unwrap());
        faults.map(|()| outcome).unwrap()
    });

    // A long run may leave much mail to send, so the limit is on each step, not on the whole.
    let backlog = "SELECT kind, count(*), max(attempts), max(run_at - now()), max(last_error) FROM jobs GROUP BY kind";
    println!("left to do: {}", database.sql(backlog));
    while let left @ 1.. = database.sql("SELECT count(*) FROM jobs").parse::<u32>().unwrap() {
        let what = format!("one of these jobs is done: {}", database.sql(backlog));
        until(&what, &format!("SELECT FROM jobs HAVING count(*) < {left}"));
    }
    let exported = std::fs::read_to_string(folder.join("export/feeds/all.xml")).unwrap();
    eventually("the server has the same", || (site.get("/feeds/all.xml").ok() == exported).then_some(()));
    for id in entity_ids(&exported) {
        let served = site.get(&format!("/mdq/all/entities/{}", encoded(id))).ok();
        assert_eq!(std::fs::read_to_string(exported_document(&folder, id)).unwrap(), served);
    }
    let stored = database.sql("SELECT entity_id FROM submissions");
    let mail = all_mail(&folder.join("smtp"));
    assert!(edition > 0 && !approved.is_empty() && xmlsec1_accepts(&exported, &certificate));
    assert!(submitted.iter().all(|host| stored.contains(&format!("//{host}/"))));
    assert!(approved.iter().all(|host| exported.contains(&format!("//{host}/sp\""))
        && mail.iter().any(|one| one.text.contains(&format!("//{host}/")))));
    println!(
        "{verified} documents verified, {} submissions and {} approvals acknowledged",
        submitted.len(),
        approved.len()
    );
}

#[test]
fn a_worker_whose_clock_is_far_off_leaves_the_feed_alone_until_it_is_right() {
    let database = OwnDatabase::new();
    let mut site = database.site();
    site.start(&["--no-worker"]);
    site.publish(&[&Sample::sp("a.example.org")]);
    let feed = || site.get("/feeds/all.xml");
    let clock = site.folder.write("clock", "+0");
    let set = |offset: &str| std::fs::rename(site.folder.write("next-clock", offset), &clock).unwrap();
    let mut astray = with_clock(database.site(), &clock);
    astray.data.clone_from(&site.data);
    let before = feed().ok();

    site.import(&[], &[&Sample::sp("b.example.org")]).exits(0);
    for (offset, cause) in [("-20d", "is behind the database's"), ("+20d", "is ahead of the database's")] {
        set(offset);
        astray.run(&["publish"]).exits(2).says(cause);
    }
    let _worker = astray.worker();
    std::thread::sleep(Duration::from_secs(2));
    assert_eq!(feed().ok(), before);

    set("+3d");
    let answer = eventually("it signs again", || Some(feed()).filter(|feed| entity_ids(&feed.ok()).len() == 2));
    let modified = chrono::DateTime::parse_from_rfc2822(answer.header("last-modified")).unwrap();
    assert!(modified <= chrono::Utc::now(), "Last-Modified lies in the future");
}

#[test]
fn a_flood_of_checks_and_uploads_gets_429_while_the_feed_is_served() {
    let site = Site::quick().with("METASEAL_LIMITS_UPLOADS_PER_MINUTE", "20").started();
    site.publish(&[&Sample::sp("a.example.org")]);
    let stranger = site.client("");
    let member = site.member("north");
    let xml = Sample::sp("b.example.org").0;
    std::thread::scope(|scope| {
        let flood = |client: &Client, path: &str| {
            (0..60).filter(|_| client.raw("POST", path, xml.as_bytes()).status == 429).count()
        };
        let floods = [
            scope.spawn(move || flood(&stranger, "/api/v1/check")),
            scope.spawn(move || flood(&member, "/api/v1/submissions")),
        ];
        while floods.iter().any(|flood| !flood.is_finished()) {
            site.get("/feeds/all.xml").ok();
        }
        assert!(floods.into_iter().all(|flood| flood.join().unwrap() > 0));
    });
}
