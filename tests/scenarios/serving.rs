//! What consumers get over HTTP.

use std::io::{Read, Write};

use metaseal_saml::EntityId;
use metaseal_saml::sample::Sample;

use crate::support::{Site, encoded, entity_ids};

fn site() -> Site {
    Site::quick().with("METASEAL_PUBLIC_URL", "https://federation.example.org/").started()
}

/// The answer to a request that an HTTP library would not send.
fn raw(site: &Site, line: &str) -> String {
    let mut stream = std::net::TcpStream::connect(&site.url["http://".len()..]).unwrap();
    write!(stream, "{line}\r\nHost: a\r\nConnection: close\r\n\r\n").unwrap();
    std::io::read_to_string(stream).unwrap()
}

#[test]
fn each_default_feed_has_its_selection_and_policy() {
    let site = site();
    assert_eq!((site.get("/healthz").status, site.get("/readyz").status), (200, 200));
    let empty = site.get("/feeds/all.xml");
    assert!(empty.status == 404 && empty.text().contains("no entity"), "{}", empty.text());

    let cats_idp = Sample::idp("cats.example.org").without("md:SingleLogoutService");
    site.publish(&[&Sample::sp("sp.example.org"), &Sample::idp("idp.example.org"), &cats_idp]);
    let cats = "https://cats.example.org/idp";
    let idp = "https://idp.example.org/idp";
    let sp = "https://sp.example.org/sp";
    for (feed, expected) in [
        ("all", &[cats, idp, sp][..]),
        ("idps", &[cats, idp]),
        ("sps", &[sp]),
        ("saml2int", &[idp, sp]),
        ("cats", &[cats]),
    ] {
        let xml = site.get(&format!("/feeds/{feed}.xml")).ok();
        assert_eq!(entity_ids(&xml), expected, "{feed}");
        assert!(
            xml.contains(&format!("Name=\"https://federation.example.org/feeds/{feed}.xml\""))
                && xml.contains("mdrpi:PublicationInfo")
        );
        assert_eq!(xml.matches("registrationAuthority=\"https://federation.example.org\"").count(), expected.len());
        let whole = site.get(&format!("/mdq/{feed}/entities")).ok();
        assert_eq!((entity_ids(&whole), whole == xml), (expected.to_vec(), expected.len() > 1), "{feed}");
        for id in [cats, idp, sp] {
            assert_eq!(
                site.get(&format!("/mdq/{feed}/entities/{}", encoded(id))).status,
                if expected.contains(&id) { 200 } else { 404 }
            );
        }
    }
    let discovery: serde_json::Value = serde_json::from_str(&site.get("/feeds/all.json").ok()).unwrap();
    assert_eq!(
        discovery.as_array().unwrap().iter().map(|entry| entry["entityID"].as_str().unwrap()).collect::<Vec<_>>(),
        [cats, idp]
    );
    assert_eq!((site.get("/feeds/sps.json").ok().trim(), site.get("/feeds/other.xml").status), ("[]", 404));
    assert!(site.get("/metrics").ok().contains("metaseal_feed_entities{feed=\"idps\"} 2\n"));
    site.run(&["feed", "excluded", "cats"]).says("https://idp.example.org/idp: error[idp-no-logout]");
}

#[test]
fn every_document_can_be_cached_and_compressed() {
    let site = site();
    // Enough for several chunks.
    let entities: Vec<_> = (0..300).map(|n| Sample::idp(&format!("idp{n}.example.org"))).collect();
    site.publish(&entities.iter().collect::<Vec<_>>());
    let paths = [
        "/feeds/all.xml",
        "/feeds/all.json",
        &format!("/mdq/all/entities/{}", encoded("https://idp7.example.org/idp")),
    ];
    let mut tags = Vec::new();
    for path in paths {
        let plain = site.get(path);
        let kind = if path.ends_with("json") { "application/json" } else { "application/samlmetadata+xml" };
        assert_eq!((plain.header("content-type"), plain.header("cache-control")), (kind, "max-age=3600"));

        let gzipped = site.request("GET", path, &[("Accept-Encoding", "br, gzip;q=0.5")]);
        let mut unpacked = Vec::new();
        flate2::read::GzDecoder::new(&gzipped.body[..]).read_to_end(&mut unpacked).unwrap();
        assert!(
            unpacked == plain.body
                && gzipped.header("content-encoding") == "gzip"
                && gzipped.header("etag") != plain.header("etag")
        );
        assert_eq!(site.request("GET", path, &[("Accept-Encoding", "gzip;q=0, *")]).header("content-encoding"), "");

        let head = site.request("HEAD", path, &[]);
        assert_eq!((head.body.len(), head.header("content-length")), (0, &*plain.body.len().to_string()));
        let list = format!("\"other\", W/{}", plain.header("etag"));
        for (form, same, other) in [("identity", &plain, &gzipped), ("gzip", &gzipped, &plain)] {
            let status = |known: &crate::support::Answer| {
                site.request("GET", path, &[("Accept-Encoding", form), ("If-None-Match", known.header("etag"))]).status
            };
            assert_eq!([status(same), status(other)], [304, 200], "{path} {form}");
        }
        for condition in [("If-None-Match", &*list), ("If-Modified-Since", plain.header("last-modified"))] {
            let again = site.request("GET", path, &[condition]);
            assert_eq!(
                (again.status, again.body.len(), again.header("cache-control")),
                (304, 0, "max-age=3600"),
                "{path} {condition:?}"
            );
        }
        tags.push([
            ("If-None-Match", plain.header("etag").to_owned()),
            ("If-Modified-Since", plain.header("last-modified").to_owned()),
        ]);
    }

    let statuses = || {
        paths
            .iter()
            .zip(&tags)
            .flat_map(|(path, tags)| {
                tags.iter().map(|(name, value)| site.request("GET", path, &[(name, value)]).status)
            })
            .collect::<Vec<_>>()
    };
    let chunks = || site.sql("SELECT count(*) FROM chunks").out.trim().parse::<usize>().unwrap();
    site.publish(&[&entities[7]]);
    assert_eq!(statuses(), [304; 6], "nothing changed");
    let before = chunks();
    site.publish(&[&entities[7].clone().replace("Sign-in", "Login")]);
    assert_eq!(statuses(), [200; 6]);
    assert!(before > 2 && chunks() == before + 1, "one change makes one new chunk");
}

#[test]
fn mdq_follows_the_draft() {
    let site = site();
    let ids = [
        "https://a.example.org/sp.xml",
        "https://a.example.org/",
        "https://a.example.org/?a=b+c",
        "https://a.example.org/a%2Fb#c",
        "urn:é",
    ];
    let entities = ids.map(|id| Sample::sp("a.example.org").replace("https://a.example.org/sp", id));
    site.publish(&entities.each_ref());
    for id in ids {
        let by_id = site.get(&format!("/mdq/all/entities/{}", encoded(id).replace("%2B", "+"))).ok();
        assert!(
            entity_ids(&by_id) == [id] && by_id.lines().nth(1).unwrap().starts_with("<md:EntityDescriptor"),
            "{id}"
        );
        assert_eq!(
            site.get(&format!("/mdq/all/entities/%7Bsha1%7D{}", hex::encode(EntityId::new(id).sha1()))).ok(),
            by_id
        );
    }
    let digest = hex::encode(EntityId::new(ids[0]).sha1());
    for (line, status) in [
        (format!("GET /mdq/all/entities/{{sha1}}{digest} HTTP/1.1"), 200),
        (format!("GET /mdq/all/entities/%7Bsha1%7D{} HTTP/1.1", digest.to_uppercase()), 400),
        (format!("GET /mdq/all/entities/%7Bsha1%7D{} HTTP/1.1", &digest[2..]), 400),
        ("GET /mdq/all/entities/a%2 HTTP/1.1".to_owned(), 400),
        ("GET /mdq/all/entities/%FF HTTP/1.1".to_owned(), 400),
        ("GET /mdq/all/entities/https://a.example.org/ HTTP/1.1".to_owned(), 400),
        (format!("GET /mdq/all/entities/{} HTTP/1.1", encoded("https://a.example.org")), 404),
        ("GET /mdq/other/entities HTTP/1.1".to_owned(), 404),
        ("DELETE /mdq/all/entities HTTP/1.1".to_owned(), 405),
        ("DELETE /feeds/all.xml HTTP/1.1".to_owned(), 405),
        ("GET /mdq/all/entities HTTP/1.0".to_owned(), 505),
        ("GET /feeds/all.xml HTTP/1.0".to_owned(), 200),
    ] {
        let answer = raw(&site, &line);
        assert_eq!(answer[9..12], status.to_string(), "{line}");
        let expected = [(404, "cache-control: max-age="), (405, "allow: GET, HEAD"), (505, "proxy_http_version 1.1")];
        assert!(expected.iter().all(|(code, text)| *code != status || answer.contains(text)), "{answer}");
    }
    for (header, status) in [
        (("Accept", "application/samlmetadata+xml"), 200),
        (("Accept", "text/html, */*;q=0.1"), 200),
        (("Accept", "application/json"), 200),
        (("Accept", "text/csv"), 406),
        (("Accept", "application/samlmetadata+xml;q=0, application/json;q=0, */*"), 406),
        (("Accept-Charset", "iso-8859-1"), 406),
    ] {
        assert_eq!(site.request("GET", "/mdq/all/entities", &[header]).status, status, "{header:?}");
    }
}

#[test]
fn an_operator_defines_a_feed_of_their_own() {
    let site = site();
    site.import(
        &["--org", "North"],
        &[&Sample::sp("a.example.org"), &Sample::idp("b.example.org"), &Sample::sp("c.example.org")],
    )
    .exits(0);
    site.import(&["--org", "South"], &[&Sample::sp("d.example.org")]).exits(0);
    site.folder.write("ours.toml", "[rules.not-c]\nassert = \"not(contains(@entityID, '//c.'))\"\nmessage = 'not c'\n");
    let attribute = "urn:oasis:names:tc:SAML:profiles:subject-id:req=pairwise-id";
    site.run(&["feed", "set", "north", "--org", "North", "--attribute", attribute, "--policy", "ours.toml"]).exits(0);
    site.run(&["feed", "set", "picked", "--entity", "https://d.example.org/sp"]).exits(0);
    site.publish(&[]);
    assert_eq!(entity_ids(&site.get("/feeds/north.xml").ok()), ["https://a.example.org/sp"]);
    assert_eq!(entity_ids(&site.get("/feeds/picked.xml").ok()), ["https://d.example.org/sp"]);

    site.run(&["feed", "remove", "north"]).exits(0);
    site.run(&["feed", "set", "../x"]).exits(2);
    site.publish(&[]);
    assert_eq!(site.get("/feeds/north.xml").status, 404);
}
