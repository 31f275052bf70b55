//! Whom the test peers serve, and for how long.

use metaseal_saml::sample::Sample;
use serde_json::json;

use super::{SP, request_url, start_run, with_laboratory};
use crate::support::client::entity_path;
use crate::support::consumers::Consumer;
use crate::support::{Site, entity_ids, get};

#[test]
fn the_test_idp_serves_one_member_for_three_days_and_enters_no_feed() {
    let mut site = with_laboratory(Site::quick()).started();
    let owner = site.member("north");
    let colleague = site.invited("b@example.org", &["--org", "north"]);
    site.member("south");
    site.import(&["--org", "north"], &[&Sample::sp("sp.example.org")]).exits(0);
    let page = format!("{}/laboratory", entity_path(SP));
    let declare = |declaration| owner.call("PUT", &format!("{}/declaration", entity_path(SP)), declaration);
    declare(json!({"sign_in_url": "https://elsewhere.example.org/"}))
        .refused(400, "a host where the entity has an endpoint");
    declare(json!({"is_proxy": true, "proxy_sp": "https://other.example.org/sp"})).refused(400, "that you administer");
    declare(json!({"contexts": ["not a URI"]})).refused(400, "not an absolute URI");
    let run = start_run(&owner, SP, "saml2int");
    assert!(owner.page(&page).ok().contains("Use a test instance"));

    let last_write = || site.sql("SELECT xmin FROM lab_runs").exits(0).out;
    let before = last_write();
    let feed = get(&format!("{run}feed.xml")).ok();
    let certificate = get(&format!("{run}certificate.pem")).ok();
    assert_eq!(last_write(), before, "software that polls the feed writes nothing");
    let test_idp = entity_ids(&feed)[0];
    assert_eq!(Consumer::Xmlsec1.finds(&feed, &certificate, test_idp), Ok(()));
    assert!(Consumer::Xmlsec1.finds(&feed, &site.get("/signing-cert.pem").ok(), test_idp).is_err());
    site.folder.write("peers.xml", &feed);
    site.run_line("import --skip-invalid peers.xml");
    site.publish(&[]);
    assert_eq!(entity_ids(&site.get("/feeds/all.xml").ok()), [SP]);
    assert!(site.operator().get("/feeds/all/exclusions").to_string().contains("a test peer of the laboratory"));

    assert_eq!(owner.form(&format!("{page}/start"), "id=sp-sign-in").status, 303);
    let sign_on = request_url(&format!("{run}sign-on/one"), "").replace(&site.url, "");
    assert_eq!(site.client("").page(&sign_on).header("location"), "/sign-in");
    assert_eq!(colleague.page(&sign_on).status, 403);
    assert!(owner.page(&sign_on).ok().replace("&#x2f;", "/").contains(r#"action="https://sp.example.org/acs""#));

    let transfer = |organisation: i64| {
        site.operator()
            .call("PUT", &format!("{}/organisation", entity_path(SP)), json!({"organisation": organisation}))
            .done();
        (get(&format!("{run}feed.xml")).status, owner.page(&sign_on).status)
    };
    assert_eq!([transfer(2), transfer(1)], [(404, 403), (200, 200)]);
    site.sql("SELECT ends_at - now() BETWEEN '71 hours' AND '72 hours' FROM lab_runs").says("t");
    site.sql("UPDATE lab_runs SET ends_at = now() - interval '1 second'").exits(0);
    assert_eq!((get(&format!("{run}feed.xml")).status, owner.page(&sign_on).status), (404, 404));

    let path = start_run(&owner, SP, "cats").replace(&site.url, "") + "feed.xml";
    site.stop(nix::sys::signal::Signal::SIGTERM);
    site.environment.retain(|(name, _)| name != "METASEAL_LAB_ENABLED");
    site.start(&[]);
    let owner = site.client(&owner.secret);
    assert_eq!([site.get(&path).status, owner.page(&page).status, owner.page("/trace").status], [404; 3]);
    owner.raw("POST", "/api/v1/trace", b"<a/>").refused(404, "the laboratory is off");
}
