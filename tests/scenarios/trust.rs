//! Trust that an authority or a source lends, and that ends with the lender.

use metaseal_saml::sample::{Identity, Sample};
use serde_json::{Value, json};

use crate::support::Site;
use crate::support::client::{Client, each, entity_path};
use crate::support::hosting::{AUTHORITY, assertion, entity, feed, fetch, host, pending, referring, trust};
use crate::support::signing::{DAY, at, sign, signed_root};
use crate::support::web::{Reply, Web};

/// An entity of North, and an authority that stands in for its review.
struct Vouched {
    web: Web,
    site: Site,
    member: Client,
    key: Identity,
    authority: Identity,
    metadata: Sample,
}

impl Vouched {
    fn new() -> Self {
        let web = Web::start();
        let site = web.site().started();
        let [key, authority] = [(); 2].map(|()| Identity::ec());
        let metadata = referring(entity(&web, &key), AUTHORITY, &[web.url("/assertion")]);
        web.set("/assertion", Reply::ok(sign(&assertion(&web.url("/sp"), &key).0, "Assertion", "a", &authority)));
        host(&web, &metadata, &key);
        trust(&site, &authority, &["--replaces-review"]);
        let member = site.member("north");
        Self { web, site, member, key, authority, metadata }
    }

    fn add_source(&self) {
        self.member.post("/sources", json!({"kind": "dynamic", "url": self.web.url("/sp"), "organisation": 1}));
    }

    /// After a fetch.
    fn is_published(&self) -> bool {
        fetch(&self.site);
        feed(&self.site).contains(&self.web.url("/sp"))
    }
}

#[test]
fn an_entity_that_only_an_authority_let_in_leaves_with_its_word_until_it_is_reviewed() {
    let endings: [fn(&Vouched); 5] = [
        |one| one.web.set("/assertion", Reply::status(404)),
        |one| _ = one.site.run(&["authority", "remove", "1"]).exits(0),
        |one| trust(&one.site, &one.authority, &[]),
        |one| trust(&one.site, &Identity::ec(), &["--replaces-review"]),
        |one| _ = one.site.run(&["revoke", "authority.pem", "--reason", "Leaked"]).exits(0),
    ];
    for (number, end) in endings.into_iter().enumerate() {
        let vouched = Vouched::new();
        let operator = vouched.site.operator();
        vouched.add_source();
        assert!(vouched.is_published());
        end(&vouched);
        assert!(!vouched.is_published(), "ending {number}");
        assert!(vouched.site.mail("admin@north.example.org", "Withdrawn").text.contains(AUTHORITY));

        let submission = pending(&operator).remove(0);
        assert!(each(&operator.get(&submission)["consequences"], "kind").contains(&"brings-back"));
        operator.approve(&submission).done();
        assert!(vouched.is_published(), "ending {number}");
    }
}

#[test]
fn while_its_authority_is_down_a_vouched_entity_stays_but_adds_no_key() {
    let vouched = Vouched::new();
    vouched.add_source();
    assert!(vouched.is_published());
    let next = Identity::ec();
    vouched.web.set("/assertion", Reply::status(503));
    host(&vouched.web, &vouched.metadata.clone().with_key("signing", &next.base64()), &vouched.key);
    assert!(vouched.is_published() && !feed(&vouched.site).contains(&next.base64()));

    let operator = vouched.site.operator();
    let submission = pending(&operator).remove(0);
    assert!(each(&operator.get(&submission)["consequences"], "kind").contains(&"confirms-vouched"));
    operator.approve(&submission).done();
    vouched.site.run(&["authority", "remove", "1"]).exits(0);
    assert!(vouched.is_published());
}

#[test]
fn no_authority_can_vouch_for_a_scope_in_another_organisations_domain() {
    let vouched = Vouched::new();
    vouched.site.member("south");
    let operator = vouched.site.operator();
    operator.post("/domains", json!({"organisation": 2, "name": "south.example"}));
    operator.post("/domains/1/vouch", Value::Null);
    let scoped =
        vouched.metadata.clone().before("<mdattr:EntityAttributes>", "<shibmd:Scope>south.example</shibmd:Scope>");
    host(&vouched.web, &scoped, &vouched.key);
    vouched.add_source();
    assert!(!vouched.is_published());
    assert_eq!(each(&operator.get(&pending(&operator)[0])["clashes"], "organisation"), ["south"]);
}

#[test]
fn a_source_that_was_bound_without_a_change_takes_no_older_copy() {
    let web = Web::start();
    let site = web.site().started();
    let member = site.member("north");
    let [key, dropped] = [(); 2].map(|()| Identity::ec());
    let until = |days: i64| format!("validUntil='{}'", at(days * DAY));
    site.import(&["--org", "north"], &[&entity(&web, &key)]).exits(0);
    web.set("/sp", Reply::ok(signed_root(&entity(&web, &key).0, &until(7), &key)));
    member.post("/sources", json!({"kind": "dynamic", "url": web.url("/sp"), "organisation": 1}));
    fetch(&site).exits(0).says("says the same");

    let earlier = entity(&web, &key).with_key("signing", &dropped.base64());
    web.set("/sp", Reply::ok(signed_root(&earlier.0, &until(6), &key)));
    fetch(&site).exits(1).says("older than the one that we hold");

    // After a change by hand the entity no longer follows the source, which so cannot undo it.
    site.import(&[], &[&entity(&web, &key).with_key("signing", &Identity::ec().base64())]).exits(0);
    fetch(&site).exits(1).says("older than the one that we hold");
    web.set("/sp", Reply::ok(signed_root(&earlier.0, &until(8), &key)));
    fetch(&site).exits(0).says("waits for review");
}

#[test]
fn a_source_of_keys_needs_a_new_approval_after_a_withdrawal_a_new_key_by_hand_or_a_transfer() {
    let web = Web::start();
    let site = web.site().started();
    let operator = site.operator();
    let id = web.url("/sp");
    let deliver = || {
        let key = Identity::ec();
        web.set("/keys", Reply::ok(entity(&web, &key).0));
        fetch(&site).exits(0);
        feed(&site).contains(&key.base64())
    };
    site.import(&["--org", "north"], &[&entity(&web, &Identity::ec())]).exits(0);
    site.run(&["source", "add", "--kind", "keys-only", "--entity", &id, &web.url("/keys")]).exits(0);
    assert!(deliver() && deliver());

    site.run(&["withdraw", &id, "--reason", "Compromised"]).exits(0);
    site.import(&[], &[&entity(&web, &Identity::ec())]).exits(0);
    assert!(!deliver());
    operator.approve(&pending(&operator)[0]).done();
    assert!(deliver());

    let by_hand = site.invited("a@example.org", &["--org", "north"]).submitted(&entity(&web, &Identity::ec()));
    assert!(each(&operator.get(&by_hand)["consequences"], "kind").contains(&"ends-source"));
    operator.approve(&by_hand).done();
    assert!(!deliver());
    operator.approve(&pending(&operator)[0]).done();
    assert!(deliver());

    site.run(&["org", "add", "south"]).exits(0);
    operator.call("PUT", &format!("{}/organisation", entity_path(&id)), json!({"organisation": 2})).done();
    assert!(!deliver());
}
