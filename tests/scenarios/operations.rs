//! Running it for years: backups, exports, TLS, logs and monitoring.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use metaseal_saml::EntityId;
use metaseal_saml::sample::Sample;
use serde_json::Value;

use crate::support::consumers::xmlsec1_accepts;
use crate::support::tools::{Service, free_port, unpacked};
use crate::support::{Folder, OwnDatabase, Run, Site, encoded, entity_ids, eventually, get, isolated};

fn example(name: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("ops").join(name)).unwrap()
}

fn nginx(folder: &Folder, port: u16, configuration: &str) -> Service {
    let temporary: String =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path tmp;")).concat();
    let whole = format!(
        "daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {temporary} {configuration} }}"
    );
    let file = folder.write("nginx.conf", whole);
    Service::on(port, unpacked("usr/sbin/nginx").args(["-e", "stderr", "-p"]).arg(folder.path()).arg("-c").arg(file))
}

fn get_by_tls(url: &str, authority: &str) -> String {
    let program = "import ssl, sys, urllib.request as u; print(u.urlopen(sys.argv[1], context=ssl.create_default_context(cafile=sys.argv[2])).read().decode(), end='')";
    isolated("python3").args(["-c", program, url, authority]).run().exits(0).out
}

#[test]
fn a_backup_restored_into_an_empty_database_gives_the_same_registry() {
    let site = Site::quick().started();
    let member = site.member("north");
    let operator = site.operator();
    let odd = Sample::sp("a.example.org").replace("Help desk", "Tab\t\\.\n\\N é");
    site.publish(&[&Sample::idp("b.example.org"), &Sample::sp("c.example.org")]);
    operator.approve(&member.submitted(&Sample::sp("a.example.org"))).done();
    operator.approve(&member.submitted(&odd)).done();
    member.submitted(&Sample::sp("waiting.example.org"));
    site.run(&["withdraw", "https://c.example.org/sp", "--reason", "Gone"]).exits(0);
    site.publish(&[]);
    site.run(&["backup", "registry.gz"]).exits(0).says("signing key and the settings are NOT in it");
    let file = site.folder.path().join("registry.gz");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    site.run(&["restore", "registry.gz"]).exits(2).says("not empty");
    let mistyped = Site::quick();
    std::fs::create_dir_all(&mistyped.data).unwrap();
    mistyped.run(&["backup", "registry.gz"]).exits(2).says("there is no registry in");

    let database = OwnDatabase::new();
    let mut other = database.site();
    let whole = std::fs::read(&file).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() - 6] ^= 1;
    for damaged in [&whole[..whole.len() / 2], &whole[..whole.len() - 2], &flipped, b"<html>", b""] {
        other.folder.write("damaged.gz", damaged);
        other.run(&["restore", "damaged.gz"]).exits(2).says("backup");
    }
    other.run(&["restore", file.to_str().unwrap()]).exits(0).says("Put back the folder");
    for table in [
        "entities",
        "revisions",
        "submissions",
        "people",
        "placement_history",
        "audit_log WHERE action <> 'registry.restored'",
    ] {
        let digest = format!(
            "SET timezone = 'UTC'; SELECT md5(string_agg(t::text, '' ORDER BY id)) FROM (SELECT * FROM {table}) t"
        );
        assert_eq!(database.sql(&digest), site.sql(&digest).exits(0).out.trim(), "{table}");
    }

    other.run(&["publish"]).exits(2).says("Restore the token");
    isolated("cp").arg("-a").arg(site.data.join("token")).arg(&other.data).run().exits(0);
    std::fs::remove_dir_all(site.data.join("token/objects")).unwrap();
    other.run(&["doctor"]).says("ok       HSM");
    other.start(&[]);
    other.client(&operator.secret).approve("/submissions/3").done();
    other.publish(&[]);
    let feed = other.get("/feeds/all.xml").ok();
    assert!(entity_ids(&feed).len() == 3 && xmlsec1_accepts(&feed, &site.get("/signing-cert.pem").ok()));
}

#[test]
fn nginx_serves_an_export_as_the_server_would_and_the_worker_keeps_it_current() {
    let mut site = Site::quick().with("METASEAL_PUBLISHING_EXPORT_DIR", "kept").started();
    let ids =
        ["https://a.example.org/sp", "https://b.example.org/../x.json?a=b+c", &format!("urn:long:{}", "é".repeat(200))];
    let entities = ids.map(|id| Sample::sp("a.example.org").replace("https://a.example.org/sp", id));
    site.run(&["feed", "set", "own-1.0"]).exits(0);
    site.run(&["feed", "set", "single", "--entity", ids[1]]).exits(0);
    site.publish(&entities.each_ref());
    assert!(!site.get("/mdq/single/entities").ok().contains("EntitiesDescriptor"));
    assert!(site.get("/feeds/single.xml").ok().contains("EntitiesDescriptor"));
    site.folder.write("out/index.html", "the operator's own");
    site.run(&["export", "out"]).exits(0);
    site.run(&["export", "out"]).exits(0).says("; 0 written now");

    let port = free_port();
    let root = site.folder.path().join("out");
    let configuration = example("nginx/export.conf").replace("listen 80", &format!("listen 127.0.0.1:{port}"));
    let _nginx = nginx(&site.folder, port, &configuration.replace("/srv/metaseal", root.to_str().unwrap()));
    let exported = |path: &str| get(&format!("http://127.0.0.1:{port}{path}"));
    let by_digest = ids.map(|id| format!("/mdq/all/entities/%7Bsha1%7D{}", hex::encode(EntityId::new(id).sha1())));
    let by_name = [ids[0], ids[1]].map(|id| format!("/mdq/sps/entities/{}", encoded(id).replace("%2E", ".")));
    let documents = [
        "/feeds/all.xml",
        "/mdq/own-1.0/entities",
        "/mdq/single/entities",
        "/feeds/all.json",
        "/signing-cert.pem",
        // As the Shibboleth IdP writes them.
        "/mdq/all/entities/https:%2F%2Fa.example.org%2Fsp",
        "/mdq/all/entities/https:%2F%2Fb.example.org%2F..%2Fx.json%3Fa=b+c",
    ]
    .map(str::to_owned);
    for path in by_digest.iter().chain(&by_name).chain(&documents) {
        let ours = site.get(path);
        let theirs = exported(path);
        assert_eq!((theirs.ok(), theirs.header("content-type")), (ours.ok(), ours.header("content-type")), "{path}");
        assert_eq!(theirs.header("access-control-allow-origin"), "*");
    }
    let by_suffix = [by_digest[0].clone() + ".json", "/mdq/all/entities.json".to_owned()].map(|path| (path, "*/*"));
    let by_header = [&by_digest[0], "/mdq/all/entities/"].map(|path| (path.to_owned(), "application/json"));
    for (path, accept) in by_suffix.iter().chain(&by_header) {
        let ask = |server: &str| crate::support::request("GET", &format!("{server}{path}"), &[("Accept", accept)], b"");
        let theirs = ask(&format!("http://127.0.0.1:{port}"));
        assert_eq!(theirs.ok(), ask(&site.url).ok(), "{path}");
        assert_eq!(
            ["content-type", "access-control-allow-origin"].map(|name| theirs.header(name)),
            ["application/json", "*"]
        );
    }
    assert_eq!(exported("/.metaseal/files.json").status, 404);

    site.run(&["withdraw", ids[0], "--reason", "Gone"]).exits(0);
    site.publish(&[]);
    site.run(&["export", "out"]).exits(0);
    assert_eq!([&by_digest[0], &by_name[0], "/index.html"].map(|path| exported(path).status), [404, 404, 200]);
    let kept = || std::fs::read_to_string(site.folder.path().join("kept/feeds/all.xml")).ok();
    eventually("the worker has exported it", || kept().filter(|feed| *feed == site.get("/feeds/all.xml").ok()));

    site.run(&["export", "out/index.html"]).exits(2).says("cannot write to out/index.html");

    site.stop(nix::sys::signal::Signal::SIGTERM);
    site.start(&["--no-worker"]);
    site.sql("UPDATE publications SET valid_until = now() - interval '1 minute' WHERE feed = 'sps'").exits(0);
    site.run(&["export", "out"]).exits(2).says("`sps` has expired");
    assert_eq!(["/feeds/sps.xml", "/feeds/all.xml"].map(|path| exported(path).status), [404, 200]);
}

#[test]
fn it_serves_tls_itself_or_behind_the_nginx_example() {
    let site = Site::quick().started();
    let authority = site.folder.certify();
    let port = free_port();
    site.publish(&[&Sample::sp("a.example.org")]);
    let path = format!("/mdq/all/entities/{}", encoded("https://a.example.org/sp"));
    let configuration = example("nginx/proxy.conf")
        .replace("listen 443", &format!("listen 127.0.0.1:{port}"))
        .replace("127.0.0.1:8080", &site.url["http://".len()..])
        .replace("/etc/ssl/federation", site.folder.path().to_str().unwrap());
    let _nginx = nginx(&site.folder, port, &configuration);
    assert_eq!(get_by_tls(&format!("https://localhost:{port}{path}"), &authority), site.get(&path).ok());

    let mut secure = Site::quick().with("METASEAL_TLS_CERTIFICATE", &authority).with("METASEAL_TLS_KEY", &authority);
    secure.run(&["serve", "--no-worker", "--listen", "127.0.0.1:0"]).exits(2).says("`tls.key`");
    secure = secure.with("METASEAL_TLS_KEY", &authority.replace(".pem", ".key"));
    secure.data.clone_from(&site.data);
    secure.start(&["--no-worker"]);
    assert!(secure.url.starts_with("https://"));
    assert_eq!(get_by_tls(&format!("{}{path}", secure.url), &authority), site.get(&path).ok());
}

#[test]
fn logs_are_json_with_request_ids_and_promtool_accepts_the_metrics_and_rules() {
    let site = Site::quick().with("METASEAL_LOG_FORMAT", "json").started();
    site.publish(&[&Sample::sp("a.example.org")]);
    let made = site.get("/links/s3cret?x=s3cret").header("x-request-id").to_owned();
    assert_eq!(
        site.request("GET", "/api/v1/feeds", &[("X-Request-Id", "from-proxy")]).header("x-request-id"),
        "from-proxy"
    );
    let log = site.log();
    let lines: Vec<Value> =
        log.lines().map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{line}"))).collect();
    let route_of = |id: &str| &lines.iter().find(|line| line["span"]["request_id"] == id).unwrap()["route"];
    assert_eq!([route_of(&made), route_of("from-proxy")], ["/links/{secret}", "/api/v1/feeds"]);
    assert!(!log.contains("s3cret"));

    let metrics = site.get("/metrics").ok();
    let promtool = || unpacked("usr/bin/promtool");
    promtool().args(["check", "metrics"]).run_with(metrics.as_bytes()).exits(0);
    let rules = Path::new(env!("CARGO_MANIFEST_DIR")).join("ops/prometheus");
    promtool().current_dir(&rules).args(["check", "rules", "alerts.yml"]).run().exits(0);
    promtool().current_dir(&rules).args(["test", "rules", "alerts-test.yml"]).run().exits(0);
    for name in example("prometheus/alerts.yml").split([' ', '(', '[']).filter(|word| word.starts_with("metaseal_")) {
        assert!(metrics.contains(&format!("# TYPE {name} ")), "a rule watches {name}, which is not served");
    }
    assert!(
        metrics.contains("\nmetaseal_worker_up 1\n") && metrics.contains("\nmetaseal_feed_entities{feed=\"sps\"} 1\n")
    );
}
