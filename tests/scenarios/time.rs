//! Days pass on an injected clock, for a worker and a server in this process.

use std::sync::Arc;

use chrono::TimeDelta;
use metaseal_policies::Policy;
use metaseal_registry::{Actor, Clock, Registry, Terms};
use metaseal_saml::sample::{CertificateSpec, Identity, Sample, aggregate};
use metaseal_saml::{Limits, Signer, Splitter, time};
use metaseal_schema::jobs::Kind;
use metaseal_schema::{Address, Database};
use metaseal_server::Server;
use metaseal_worker::{Settings, Worker, publish_and_wait};
use tokio::runtime::Runtime;

use crate::support::{Answer, OwnDatabase, encoded, entity_ids, eventually, get};

struct Federation {
    runtime: Runtime,
    registry: Registry,
    worker: Arc<Worker>,
    url: String,
    database: OwnDatabase,
}

impl Federation {
    fn new(schedule: &str) -> Self {
        let (runtime, database) = (Runtime::new().unwrap(), OwnDatabase::new());
        let address =
            Address::from_url(&database.url("localhost", "verify-full"), Some(OwnDatabase::PASSWORD)).unwrap();
        let admission = Policy::built_in("base").unwrap();
        let terms = Terms {
            public_url: None,
            authority: None,
            practice_statement: None,
            admission,
            limits: Limits::default(),
            skew: time::DEFAULT_SKEW,
            name: "Test".to_owned(),
            reserved_attributes: Vec::new(),
            self_approval: false,
            harmless_changes: false,
            uploads_per_minute: std::num::NonZeroU32::MAX,
            trusted_proxies: Vec::new(),
        };
        let (signer, listener) = (Identity::ec().signer(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let url = format!("http://{}", listener.local_addr().unwrap());
        let registry = runtime.block_on(async {
            let registry =
                Registry::open(Database::open(address).await.unwrap(), Clock::default(), terms).await.unwrap();
            registry.adopt_key(&Actor::Worker, signer.certificate(), false).await.unwrap();
            registry
        });
        let (server, handle) = (runtime.block_on(Server::load(registry.clone())).unwrap(), runtime.handle().clone());
        std::thread::spawn(move || {
            handle.block_on(server.run(listener, metaseal_web_ui::configure, std::future::pending()))
        });
        let settings = Settings {
            valid_for: TimeDelta::days(14),
            cache_duration: TimeDelta::hours(1),
            schedule: schedule.parse().unwrap(),
            post: metaseal_worker::Post::maildir("a@example.org", "/nonexistent".into()).unwrap(),
            fetch: Default::default(),
        };
        Self { worker: Worker::new(registry.clone(), Arc::new(signer), settings), runtime, registry, url, database }
    }

    fn import(&self, entities: &[&Sample]) {
        let xml = std::io::Cursor::new(aggregate(entities.iter().copied()));
        self.runtime.block_on(async {
            let judged = self
                .registry
                .admit(Splitter::new(xml, Limits::default()).map(|piece| ("a.xml".into(), piece)))
                .await
                .unwrap();
            let admitted: Vec<_> = judged.into_iter().map(|one| (one.file, one.passed.unwrap())).collect();
            self.registry.import(&Actor::Worker, None, &admitted, false).await.unwrap();
        });
    }

    fn publish(&self) {
        self.runtime
            .block_on(publish_and_wait(&self.registry, false, async || Ok(self.worker.clone()), &|_| {}))
            .unwrap();
    }

    /// Moves the clock, and lets the worker do only what it finds due by itself.
    fn pass(&self, time: TimeDelta) {
        self.registry.clock.advance(time);
        self.runtime.block_on(self.worker.enqueue_due()).unwrap();
        self.work(&[Kind::Publish, Kind::SignMdq, Kind::Verify, Kind::Prune]);
        let behind = "SELECT count(*) FROM pg_stat_activity, installation WHERE application_name = 'metaseal server ' || generation";
        eventually("the server has loaded it", || (self.database.sql(behind) == "1").then_some(()));
    }

    fn work(&self, kinds: &[Kind]) {
        self.runtime.block_on(self.worker.drain(kinds)).unwrap();
    }

    fn get(&self, path: &str) -> Answer {
        get(&format!("{}{path}", self.url))
    }

    fn mdq(&self, feed: &str, host: &str) -> Answer {
        self.get(&format!("/mdq/{feed}/entities/{}", encoded(&format!("https://{host}/sp"))))
    }

    fn days_left(&self, answer: &Answer) -> i64 {
        let until = time::parse(answer.ok().split("validUntil=\"").nth(1).unwrap().split('"').next().unwrap()).unwrap();
        (until - self.registry.clock.now() + TimeDelta::minutes(10)).num_days()
    }
}

#[test]
fn feeds_are_signed_daily_documents_are_renewed_and_old_publications_go() {
    let federation = Federation::new("17 3 * * *");
    federation.import(&[&Sample::sp("a.example.org").replace("/acs", "/first")]);
    federation.pass(TimeDelta::zero());
    federation.import(&[&Sample::sp("a.example.org")]);
    for _ in 0..16 {
        federation.pass(TimeDelta::days(1));
        assert_eq!(federation.days_left(&federation.get("/feeds/all.xml")), 14);
        assert!(federation.days_left(&federation.mdq("all", "a.example.org")) >= 7);
    }
    let count = |rows: &str| federation.database.sql(&format!("SELECT count(*) FROM {rows}"));
    assert_eq!(
        [
            count("publications WHERE feed = 'all' AND verified_at IS NOT NULL AND verify_error IS NULL"),
            count("publications WHERE feed = 'all'")
        ],
        ["10", "10"]
    );
    assert_eq!(
        [count("fragments"), count("chunks"), count("audit_log WHERE action = 'feed.signed' AND subject = 'all'")],
        ["1", "1", "17"]
    );

    // After the clock is put back, consumers would refuse what was signed as valid for too long.
    federation.pass(TimeDelta::days(-30));
    assert_eq!(
        [federation.get("/feeds/all.xml"), federation.mdq("all", "a.example.org")]
            .map(|answer| federation.days_left(&answer)),
        [14, 14]
    );
}

#[test]
fn nothing_is_served_past_its_end_and_a_rare_schedule_cannot_let_a_feed_expire() {
    let federation = Federation::new("0 0 29 2 *");
    federation.import(&[&Sample::sp("a.example.org")]);
    federation.publish();
    federation.registry.clock.advance(TimeDelta::days(14) - TimeDelta::minutes(30));
    let seconds: i64 = federation.get("/feeds/all.xml").header("cache-control")["max-age=".len()..].parse().unwrap();
    assert!((1..=1800).contains(&seconds));

    federation.registry.clock.advance(TimeDelta::minutes(30));
    let statuses = || {
        [
            federation.get("/feeds/all.xml"),
            federation.get("/feeds/all.json"),
            federation.mdq("all", "a.example.org"),
            federation.get("/readyz"),
        ]
        .map(|answer| answer.status)
    };
    assert_eq!(statuses(), [503; 4]);
    federation.pass(TimeDelta::zero());
    assert_eq!(statuses(), [200; 4]);
    federation.pass(TimeDelta::days(8));
    assert_eq!(federation.days_left(&federation.get("/feeds/all.xml")), 14);
}

#[test]
fn an_entity_leaves_when_its_own_time_runs_out_and_the_log_says_why() {
    let federation = Federation::new("0 0 29 2 *");
    let tomorrow = federation.registry.clock.now() + TimeDelta::days(1);
    let ending =
        Sample::sp("a.example.org").replace("entityID=", &format!("validUntil=\"{}\" entityID=", time::show(tomorrow)));
    let spec = CertificateSpec { not_after: tomorrow.timestamp(), ..CertificateSpec::default() };
    let expiring = Sample::sp_with("b.example.org", "B", &Identity::new(Identity::ec().key, &spec).base64())
        .without("mdattr:EntityAttributes");
    federation.import(&[&ending, &expiring]);
    federation.publish();
    assert_eq!(
        (federation.days_left(&federation.mdq("all", "a.example.org")), federation.mdq("cats", "b.example.org").status),
        (1, 200)
    );

    federation.pass(TimeDelta::days(1) + TimeDelta::seconds(1));
    assert_eq!(entity_ids(&federation.get("/feeds/all.xml").ok()), ["https://b.example.org/sp"]);
    assert_eq!(
        [
            federation.mdq("all", "a.example.org"),
            federation.mdq("cats", "b.example.org"),
            federation.get("/feeds/cats.xml")
        ]
        .map(|answer| answer.status),
        [404; 3]
    );
    let reasons = federation.database.sql(
        "SELECT DISTINCT details->'errors'->0->>'rule' FROM audit_log WHERE action = 'entity.left-feed' ORDER BY 1",
    );
    assert_eq!(reasons, "certificate-expired\nvalid-until");
}

#[test]
fn until_its_document_is_signed_an_entity_is_pending_or_served_as_that_feed_last_admitted_it() {
    let federation = Federation::new("17 3 * * *");
    federation.import(&[&Sample::sp("a.example.org").without("md:ContactPerson")]);
    federation.publish();
    federation.import(&[&Sample::sp("a.example.org"), &Sample::sp("b.example.org")]);
    federation.work(&[Kind::Publish]);
    eventually("the feed is served", || (federation.get("/feeds/saml2int.xml").status == 200).then_some(()));
    assert!(!federation.mdq("all", "a.example.org").ok().contains("ContactPerson"));
    assert_eq!(
        [federation.mdq("saml2int", "a.example.org").status, federation.mdq("all", "b.example.org").status],
        [503, 503]
    );
}

#[test]
fn stored_bytes_that_do_not_verify_raise_the_alarm() {
    let federation = Federation::new("17 3 * * *");
    federation.import(&[&Sample::sp("a.example.org"), &Sample::idp("b.example.org")]);
    federation.work(&[Kind::Publish]);
    federation.database.sql("UPDATE publications SET head = replace(head, 'PT1H', 'PT2H') WHERE feed = 'all'");
    federation.database.sql(
        "UPDATE chunks SET crc32 = 0 WHERE digest IN (SELECT unnest(chunks) FROM publications WHERE feed = 'idps')",
    );
    federation.work(&[Kind::Verify]);
    let alarms = federation
        .database
        .sql("SELECT subject, details->>'error' FROM audit_log WHERE action = 'feed.verification-failed' ORDER BY 1");
    let alarms: Vec<_> = alarms.lines().collect();
    assert!(
        alarms.len() == 2 && alarms[0].contains("altered") && alarms[1].starts_with("idps|its gzip form"),
        "{alarms:?}"
    );
}
