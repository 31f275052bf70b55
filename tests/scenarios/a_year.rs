//! A year in a federation, on an injected clock: every mail, and every change to the feeds.

use chrono::TimeDelta;
use metaseal_registry::Actor;
use metaseal_saml::sample::{Identity, Sample};
use metaseal_saml::time;
use metaseal_worker::Mailer;
use serde_json::{from_value, json};

use crate::support::client::all_mail;
use crate::support::clocked::Federation;
use crate::support::signing::ending;
use crate::support::tools::Service;
use crate::support::{Folder, entity_ids};

const STRICT: &str = "[rules.certificate-expired]\nseverity = 'error'\n[rules.sp-signed-requests]\nseverity = 'error'\n\
    [rules.sp-signed-assertions]\nseverity = 'error'\ngrace_until = 2030-11-27T12:00:00Z\n";

/// The day, who got mail, and what it says; or a feed and the entities that it has from then on.
const EXPECTED: &str = "
0 all: ending fixed grace idp waived
0 strict: ending fixed grace idp waived
41 admin@ help@idp.: A certificate of https://idp.example.org/idp expires on 2030-04-11 at 12:00 UTC, in 59 days
71 admin@ help@idp.: in 29 days
87 admin@ help@idp.: no successor that is valid by then is published. Services need one 14 days ahead
91 help@fixed.: expires on 2030-05-31
94 admin@ help@idp.: in 6 days
100 admin@ help@idp.: expires on 2030-04-11 at 12:00 UTC, and no successor
101 admin@ help@idp.: expired on 2030-04-11 + has left these feeds: strict.
101 strict: ending fixed grace waived
121 help@fixed.: in 29 days
141 help@ending.: The validUntil of https://ending.example.org/sp passes on 2030-07-20
151 help@fixed.: stays published with its valid certificates
171 help@ending.: in 29 days
187 help@ending.: in 13 days
191 help@waived.: The waiver of the rule sp-signed-requests for https://waived.example.org/sp ends on 2030-09-08
194 help@ending.: in 6 days
200 help@ending.: It then leaves every feed
201 help@ending.: passed on 2030-07-20 + has left these feeds: all, strict.
201 all: fixed grace idp waived
201 strict: fixed grace waived
245 help@waived.: in 5 days
250 help@waived.: It then leaves the feeds that apply the rule
251 help@waived.: has left these feeds: strict. + (sp-signed-requests)
251 strict: fixed grace
271 help@grace.: breaks the rule sp-signed-assertions, which is enforced on 2030-11-27
301 help@grace.: in 29 days
317 help@grace.: in 13 days
324 help@grace.: in 6 days
330 help@grace.: on 2030-11-27 at 12:00 UTC.
331 help@grace.: has left these feeds: strict.
331 strict: fixed
366 admin@ help@ending. help@grace. help@idp. help@waived.: Nobody has changed or confirmed + since 2030-01-01
";

#[test]
fn a_year_brings_each_reminder_once_and_each_entity_leaves_on_its_day() {
    let folder = Folder::new();
    let authority = std::fs::read(folder.certify()).unwrap();
    let smtp = Service::smtp(&folder, 0, "tls");
    let federation = Federation::with(|config, outbox| {
        let url = format!("smtps://post%40example.org@localhost:{}", smtp.port);
        outbox.mailer = Mailer::smtp("a@example.org", &url, Some("smtp-s3cret".to_owned()), &authority).unwrap();
        config.alerts.operators = vec!["operator@example.org".to_owned()];
    });
    let registry = &federation.registry;
    let noon = |day| time::parse("2030-01-01T12:00:00Z").unwrap() + TimeDelta::days(day);
    registry.clock.advance(noon(0) - TimeDelta::hours(4) - registry.clock.now());
    federation.database.sql("DELETE FROM feeds WHERE name <> 'all'");
    let strict =
        registry.set_feed(&Actor::Worker, "strict".parse().unwrap(), from_value(json!({"policy": STRICT})).unwrap());
    federation.runtime.block_on(strict).unwrap();

    let old = ending(noon(150).timestamp());
    let next = Identity::ec().base64();
    let fixed = Sample::sp_with("fixed.example.org", "Fixed", &old);
    federation.import(&[
        &Sample::idp_with("idp.example.org", "IdP", &ending(noon(100).timestamp())),
        &fixed,
        &Sample::sp("ending.example.org")
            .replace("entityID", &format!("validUntil='{}' entityID", time::show(noon(200)))),
        &Sample::sp("waived.example.org").replace("AuthnRequestsSigned=\"true\"", ""),
        &Sample::sp("grace.example.org").replace("WantAssertionsSigned=\"true\"", ""),
    ]);
    federation.database.sql(&format!(
        "INSERT INTO organisations (name, created_at) VALUES ('North', now());
         INSERT INTO people (email, name, language, role, created_at) VALUES ('admin@example.org', 'A', 'en', 'member', now());
         INSERT INTO memberships VALUES (1, 1); UPDATE entities SET organisation = 1 WHERE 'idp' = ANY(roles);
         INSERT INTO waivers (entity_id, sha1, rule, reason, ends_at, created_by)
             SELECT entity_id, sha1, 'sp-signed-requests', 'Later', '{}', 'operator' FROM entities WHERE entity_id ~ 'waived'",
        time::show(noon(250))
    ));

    let mut read = 0;
    let mut feeds = [String::new(), String::new()];
    let mut today = 0;
    let mut expected = EXPECTED.trim().lines().map(|line| line.split_once(' ').unwrap()).peekable();
    // No worker runs from day 216 to day 244, which swallows the waiver's reminders at 30 and 14 days.
    // The last day is a little late, since the clock runs on while the test does.
    // Quiet stretches go by in steps of five days.
    let is_eventful = |day: i64| EXPECTED.contains(&format!("\n{day} "));
    let days = (0..=215).chain(245..=364).chain([366, 367]);
    for day in days.filter(|day| day % 5 == 0 || (day - 1..=day + 1).any(is_eventful)) {
        if day == 125 {
            federation.import(&[&fixed.clone().with_key("signing", &next).with_key("encryption", &next)]);
        }
        federation.pass(TimeDelta::days(day - std::mem::replace(&mut today, day)));
        federation.alert();

        let mut mail = all_mail(&folder.path().join("smtp")).split_off(read);
        read += mail.len();
        let mut changes = Vec::new();
        for (name, before) in ["all", "strict"].into_iter().zip(&mut feeds) {
            let feed = federation.get(&format!("/feeds/{name}.xml"));
            assert_eq!(federation.days_left(&feed), 14, "`{name}` is signed afresh on day {day}");
            let text = feed.text();
            assert_eq!(text.contains(&old), day <= 150, "the expired certificate goes on day 151, not {day}");
            let now =
                entity_ids(&text).iter().map(|id| id[8..].split('.').next().unwrap()).collect::<Vec<_>>().join(" ");
            changes.extend((*before != now).then(|| format!("{name}: {now}")));
            *before = now;
        }
        while let Some((_, line)) = expected.next_if(|(when, _)| *when == day.to_string()) {
            let (who, what) = line.split_once(": ").unwrap();
            if !who.contains('@') {
                assert_eq!(changes.drain(..changes.len().min(1)).next().as_deref(), Some(line), "day {day}");
                continue;
            }
            for recipient in who.split(' ') {
                let found = mail.iter().position(|mail| mail.to.starts_with(recipient));
                let one = mail.remove(found.unwrap_or_else(|| panic!("no mail to {recipient} on day {day}")));
                for part in what.split(" + ").chain(["http://127.0.0.1:8080/entities/"]) {
                    assert!(
                        one.text.contains(part) && one.html.contains(part),
                        "day {day}: no `{part}` in {}",
                        one.text
                    );
                }
            }
        }
        let surprises: Vec<_> = mail.iter().map(|mail| format!("{}: {}", mail.to, mail.text)).chain(changes).collect();
        assert!(surprises.is_empty(), "day {day}: {surprises:#?}");
    }
    assert_eq!(expected.next(), None);
    let logged =
        "SELECT string_agg(action || ' ' || n, ', ' ORDER BY action) FROM (SELECT action, count(*) AS n FROM audit_log
                  WHERE action IN ('entity.left-feed', 'entity.certificate-removed') GROUP BY 1) a";
    assert_eq!(federation.database.sql(logged), "entity.certificate-removed 1, entity.left-feed 5");

    let revision_on = |day| {
        let at = from_value(json!({"at": noon(day)})).unwrap();
        let history = registry.feed_history(&Actor::Worker, "strict".parse().unwrap(), at, Default::default());
        let history = federation.runtime.block_on(history).unwrap();
        let fixed = history.entities.items.iter().find(|one| one.entity_id.contains("fixed")).unwrap();
        (history.entities.total, history.signature.unwrap().details["entities"].as_i64().unwrap(), fixed.revision)
    };
    assert_eq!([50, 130, 160, 340].map(revision_on), [(5, 5, 1), (4, 4, 2), (4, 4, 3), (1, 1, 3)]);
}
