//! Several servers and workers on one database, and a replica.

use metaseal_saml::sample::Sample;

use crate::support::client::all_mail;
use crate::support::consumers::xmlsec1_accepts;
use crate::support::{OwnDatabase, Site, encoded, entity_ids, eventually};

/// Its data folder has no token.
fn server(database: &OwnDatabase) -> Site {
    let mut site = database.site();
    site.start(&["--no-worker"]);
    site
}

fn answers(site: &Site) -> Vec<(String, Vec<u8>)> {
    let document = format!("/mdq/all/entities/{}", encoded("https://0.example.org/sp"));
    let paths = ["/feeds/all.xml", "/feeds/all.json", &document, "/signing-cert.pem"];
    let answers = paths
        .into_iter()
        .flat_map(|path| ["identity", "gzip"].map(|form| site.request("GET", path, &[("Accept-Encoding", form)])));
    answers
        .inspect(|answer| assert_eq!(answer.status, 200))
        .map(|answer| (answer.header("etag").to_owned(), answer.body))
        .collect()
}

#[test]
fn two_servers_give_the_same_bytes_and_two_workers_do_each_job_once() {
    let database = OwnDatabase::new();
    let home = database.site();
    let _workers = [home.worker(), home.worker()];
    let servers = [server(&database), server(&database)];
    let member = servers[0].member("north");
    let operator = servers[1].operator();
    let signatures = || database.sql("SELECT count(*) FROM audit_log WHERE action = 'feed.signed' AND subject = 'all'");
    for number in 0..4 {
        operator.approve(&member.submitted(&Sample::sp(&format!("{number}.example.org")))).done();
        home.publish(&[]);
        assert_eq!(answers(&servers[0]), answers(&servers[1]));
        assert_eq!(
            (signatures(), database.sql("SELECT last_value FROM mdq_serial")),
            ((number + 1).to_string(), (number + 1).to_string())
        );
    }
    std::thread::scope(|scope| {
        for number in 4..16 {
            let member = &member;
            let operator = &operator;
            scope.spawn(move || {
                operator.approve(&member.submitted(&Sample::sp(&format!("{number}.example.org")))).done()
            });
        }
    });
    home.publish(&[]);
    eventually("every job is done", || (database.sql("SELECT count(*) FROM jobs") == "0").then_some(()));
    assert_eq!(entity_ids(&servers[1].get("/feeds/all.xml").ok()).len(), 16);
    assert_eq!(
        all_mail(&home.data.join("mail")).iter().filter(|mail| mail.subject.starts_with("Approved")).count(),
        16
    );
    assert!(servers.iter().all(|site| !site.data.join("token").exists()));
}

#[test]
fn a_server_on_a_replica_serves_the_same_and_goes_on_after_a_failover() {
    let primary = OwnDatabase::new();
    let home = primary.site().started();
    home.publish(&[&Sample::sp("0.example.org")]);
    let replica = primary.replica();
    let operator = home.operator();
    let follower = server(&replica);
    home.publish(&[&Sample::sp("1.example.org")]);
    eventually("the replica's server has it", || (answers(&follower) == answers(&home)).then_some(()));
    assert_eq!(follower.client(&operator.secret).get("/entities")["total"], 2);
    assert_eq!(follower.client(&operator.secret).submit(&Sample::sp("2.example.org")).status, 503);
    let both = primary.url(&format!("localhost:{},localhost", replica.port), "require");
    let writer = primary.site().with("METASEAL_DATABASE_URL", &format!("{both}&target_session_attrs=read-write"));
    writer.run(&["org", "add", "North"]).exits(0);

    primary.control("stop");
    assert_eq!(answers(&follower), answers(&home));
    replica.control("promote");
    let mut moved = replica.site();
    moved.data.clone_from(&home.data);
    let _worker = moved.worker();
    follower.operator().approve(&follower.client(&operator.secret).submitted(&Sample::sp("2.example.org"))).done();
    moved.publish(&[]);
    let feed = follower.get("/feeds/all.xml").ok();
    assert!(entity_ids(&feed).len() == 3 && xmlsec1_accepts(&feed, &home.get("/signing-cert.pem").ok()));
}

#[test]
fn a_replica_that_lags_takes_no_server_back_until_it_is_promoted_and_publishes() {
    let primary = OwnDatabase::new();
    let home = primary.site();
    home.publish(&[&Sample::sp("0.example.org")]);
    let replica = primary.replica();
    replica.control("stop");
    let both = primary.url(&format!("localhost:{},localhost", replica.port), "require");
    let mut site = primary.site().with("METASEAL_DATABASE_URL", &both);
    site.start(&["--no-worker"]);
    (1..3).for_each(|number| home.publish(&[&Sample::sp(&format!("{number}.example.org"))]));
    let latest = answers(&site);
    site.run(&["export", "out"]).exits(0);

    primary.control("stop");
    replica.control("start");
    let followers = "SELECT count(*) FROM pg_stat_activity WHERE application_name LIKE 'metaseal server %'";
    eventually("the server has found the replica", || (replica.sql(followers) == "1").then_some(()));
    assert_eq!(answers(&site), latest);
    site.run(&["export", "out"]).exits(2).says("a later publication than the database");
    assert_eq!(site.folder.read("out/feeds/all.xml").as_bytes(), latest[0].1);
    assert!(site.run(&["doctor"]).out.contains("it is a replica"));

    replica.control("promote");
    let mut moved = replica.site();
    moved.data.clone_from(&home.data);
    moved.publish(&[&Sample::sp("9.example.org")]);
    assert_eq!(entity_ids(&site.get("/feeds/all.xml").ok()), ["https://0.example.org/sp", "https://9.example.org/sp"]);
    assert_eq!(answers(&site), answers(&server(&replica)));
    site.run(&["export", "out"]).exits(0);
    assert_eq!(site.folder.read("out/feeds/all.xml"), site.get("/feeds/all.xml").ok());
}

#[test]
fn processes_that_start_together_on_a_new_data_folder_share_one_key() {
    let database = OwnDatabase::new();
    let site = database.site();
    site.import(&[], &[&Sample::sp("0.example.org")]).exits(0);
    std::thread::scope(|scope| (0..6).for_each(|_| _ = scope.spawn(|| site.run(&["publish"]).exits(0))));
    assert_eq!(database.sql("SELECT count(*) FROM signing_keys"), "1");
}
