//! Alerts as the command sends them: digests, webhooks, calendars, and what operators are told.

use metaseal_saml::sample::{Identity, Sample};
use nix::sys::signal::Signal;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use serde_json::{Value, json};

use crate::support::client::{all_mail, each, entity_path, mail_in};
use crate::support::signing::{DAY, ending, signed_feed, signed_root};
use crate::support::tools::{Service, free_port};
use crate::support::web::{Reply, Web};
use crate::support::{Outcome, Site, eventually, get};

const NEVER: &str = "0 0 0 1 1 * 2099";

fn sp_ending(host: &str, days: i64) -> Sample {
    Sample::sp_with(host, "A <b>service</b>", &ending(chrono::Utc::now().timestamp() + days * DAY - 600))
}

fn alerts(site: &Site) -> Outcome {
    site.run(&["job", "run", "alerts"]).exits(0)
}

#[test]
fn each_recipient_gets_one_digest_once_and_it_waits_while_smtp_is_down() {
    let site = Site::quick();
    let port = free_port();
    let authority = site.folder.certify();
    let maildir = site.folder.path().join("smtp");
    let site = site
        .with("METASEAL_MAIL_URL", &format!("smtps://post%40example.org@localhost:{port}"))
        .with("METASEAL_MAIL_PASSWORD", "smtp-s3cret")
        .with("METASEAL_MAIL_CA_BUNDLE", &authority)
        .with("METASEAL_ALERTS_LANGUAGE", "fr")
        .with("METASEAL_ALERTS_OPERATORS", "operator@example.org");
    let shared = |host, days| sp_ending(host, days).replace(&format!("help@{host}"), "Desk@example.org");
    let refused = sp_ending("c.example.org", 3).replace("help@c.", "nobody@");
    let unattended = sp_ending("d.example.org", 3).without("md:ContactPerson");
    site.import(
        &[],
        &[
            &shared("a.example.org", 20),
            &shared("b.example.org", 5),
            &shared("far.example.org", 62),
            &refused,
            &unattended,
        ],
    )
    .exits(0);

    for _ in 0..2 {
        let shown =
            site.run(&["job", "run", "alerts", "--dry-run"]).exits(0).says("desk@example.org would get 2 alerts");
        assert!(
            !shown.says("operator@example.org would get 1 alert\n  A certificate of https://d.").out.contains("far.")
        );
    }
    alerts(&site).says("desk@example.org gets 2 alerts").says("the mail waits");
    site.run(&["doctor"]).exits(1).says("FAILED   SMTP").says("ok       HSM");
    let _smtp = Service::smtp(&site.folder, port, "tls");
    alerts(&site).says("no alert is due");
    let digest = mail_in(&maildir, "desk@example.org", "2 points");
    assert!(digest.text.find("dans 5 jours").unwrap() < digest.text.find("dans 20 jours").unwrap());

    alerts(&site).says("Mail to nobody@example.org cannot be delivered");
    alerts(&site).says("no alert is due");
    assert_eq!(all_mail(&maildir).len(), 3);
    site.run(&["doctor"]).exits(0).says("ok       SMTP").says("ok       clock").says("`all` has 5 entities");
}

#[test]
fn a_webhook_is_signed_and_retried_and_the_calendar_has_only_the_organisations_deadlines() {
    let web = Web::start();
    let site = web
        .site()
        .with("METASEAL_ALERTS_SCHEDULE", NEVER)
        .with("METASEAL_ALERTS_WEBHOOK_URL", &web.url("/hook"))
        .with("METASEAL_ALERTS_WEBHOOK_SECRET", "whsec_MDEyMzQ1Njc4OWFiY2RlZg==")
        .started();
    let member = site.member("north");
    site.import(&["--org", "north"], &[&sp_ending("a.example.org", 20).replace("/sp\"", "/sp;x,y\"")]).exits(0);
    site.publish(&[&sp_ending("other.example.org", 200)]);
    web.set("/hook", Reply::status(500));
    alerts(&site).says("admin@north.example.org gets 1 alert").says("the webhook waits");
    web.set("/hook", Reply::status(200));
    alerts(&site).says("no alert is due");

    let requests = web.requests("/hook");
    let header = |head: &str, name: &str| head.lines().find_map(|line| line.strip_prefix(name)).unwrap().to_owned();
    let (head, body) = requests.last().unwrap();
    assert!(requests.len() > 1 && header(&requests[0].0, "webhook-id: ") == header(head, "webhook-id: "));
    let signed =
        [format!("{}.{}.", header(head, "webhook-id: "), header(head, "webhook-timestamp: ")).as_bytes(), body]
            .concat();
    let key = PKey::hmac(b"0123456789abcdef").unwrap();
    let signature =
        openssl::sign::Signer::new(MessageDigest::sha256(), &key).unwrap().sign_oneshot_to_vec(&signed).unwrap();
    assert_eq!(header(head, "webhook-signature: v1,"), openssl::base64::encode_block(&signature));
    let event: Value = serde_json::from_slice(body).unwrap();
    assert_eq!((&event["type"], &event["data"]["threshold_days"]), (&json!("entity.certificate"), &json!(30)));

    let deadlines = member.get("/organisations/1/deadlines");
    assert_eq!(each(&deadlines["items"], "cause"), ["certificate"]);
    let url = deadlines["calendar_url"].as_str().unwrap();
    let calendar = get(url).ok().replace("\r\n ", "");
    assert!(calendar.contains("SUMMARY:Certificate ends: https://a.example.org/sp\\;x\\,y\r\n"), "{calendar}");
    assert_eq!(calendar.matches("BEGIN:VEVENT").count(), 1);
    member.post("/organisations/1/calendar", Value::Null);
    assert_eq!(get(url).status, 404);

    site.sql("UPDATE entities SET confirmed_at = now() - interval '366 days'").exits(0);
    member.post(&format!("{}/confirm", entity_path("https://a.example.org/sp;x,y")), Value::Null);
    assert!(!alerts(&site).says("confirmed https://other.example.org/sp").out.contains("admin@"));
}

#[test]
fn operators_hear_of_each_trouble_and_an_upstreams_contacts_of_nothing() {
    let web = Web::start();
    let key = Identity::ec();
    let mut site = web
        .site()
        .with("METASEAL_ALERTS_OPERATORS", "operator@example.org")
        .with("METASEAL_ALERTS_SCHEDULE", NEVER)
        .started();
    let told = |site: &Site, what: &str| {
        alerts(site);
        let has = || {
            all_mail(&site.data.join("mail"))
                .into_iter()
                .filter(|mail| mail.text.contains(what))
                .map(|mail| mail.to)
                .collect::<Vec<_>>()
        };
        assert_eq!(eventually(what, || Some(has()).filter(|all| !all.is_empty())), ["operator@example.org"], "{what}");
    };
    let members: Vec<_> = (0..4).map(|n| sp_ending(&format!("{n}.upstream.example.org"), 3)).collect();
    site.folder.write("upstream.pem", key.certificate_pem());
    web.set("/feed", Reply::ok(signed_feed(&members, 9 * DAY, &key)));
    let hosted = Sample::sp_with("hosted.example.org", "H", &key.base64())
        .replace("https://hosted.example.org/sp", &web.url("/sp"));
    web.set(
        "/sp",
        Reply::ok(signed_root(&hosted.0, &format!("validUntil='{}'", crate::support::signing::at(9 * DAY)), &key)),
    );
    site.run(&["source", "add", "--kind", "upstream", "--cert", "upstream.pem", &web.url("/feed")]).exits(0);
    site.run(&["source", "add", "--kind", "dynamic", &web.url("/sp")]).exits(0);
    site.run(&["job", "run", "fetch"]).exits(0);
    alerts(&site).says("no alert is due");

    web.set("/feed", Reply::ok(signed_feed(&members[..1], 10 * DAY, &key)));
    web.set("/sp", Reply::status(500));
    (0..8).for_each(|_| drop(site.run(&["job", "run", "fetch"]).exits(1)));
    told(&site, "is held, since it would remove 3 entities");
    assert!(
        site.mail("help@hosted.example.org", "Action needed").text.contains("keeps failing: the server answered 500")
    );
    site.sql("UPDATE sources SET good_since = now() - interval '30 days' WHERE kind = 'upstream'").exits(0);
    told(&site, "is stale");

    site.member("north").submitted(&Sample::sp("a.example.org"));
    site.sql("UPDATE submissions SET submitted_at = now() - interval '4 days'").exits(0);
    told(&site, "has waited for review");
    site.sql("UPDATE publications SET verify_error = 'a bit has flipped' WHERE feed = 'all'").exits(0);
    told(&site, "does not verify");

    let objects = site.data.join("token/objects");
    let away = site.data.join("token/away");
    std::fs::rename(&objects, &away).unwrap();
    told(&site, "The HSM cannot sign");
    assert!(site.get("/metrics").ok().contains("\nmetaseal_hsm_up 0\n"));
    site.run(&["doctor"]).exits(1).says("FAILED   HSM");
    std::fs::rename(away, objects).unwrap();
    alerts(&site);
    assert!(site.get("/metrics").ok().contains("\nmetaseal_hsm_up 1\n"));

    site.stop(Signal::SIGTERM);
    site.start(&["--no-worker"]);
    site.sql("UPDATE publications SET signed_at = now() - interval '2 days' WHERE feed = 'sps'").exits(0);
    told(&site, "The feed sps has not been signed on schedule");
    assert!(all_mail(&site.data.join("mail")).iter().all(|mail| !mail.to.contains("upstream")));
}
