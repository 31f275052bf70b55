//! What members, sources and operators do, and what the model makes of it.

use metaseal_saml::sample::Sample;
use serde_json::{Value, json};

use super::expected::{Key, Organisation, State, Version};
use super::{ENTITIES, World};
use crate::support::client::{Client, entity_path};
use crate::support::hosting::{AUTHORITY, assertion, pending};
use crate::support::signing::{DAY, at, sign, signed_feed, signed_root};
use crate::support::web::Reply;

type Step = fn(&mut World, usize) -> String;

/// Each with how often it comes.
const STEPS: [(usize, Step); 17] = [
    (3, World::submit),
    (1, World::resubmit_download),
    (7, World::approve),
    (1, World::reject),
    (2, World::withdraw),
    (1, World::restore),
    (2, World::import),
    (1, World::transfer),
    (1, World::release),
    (1, World::revoke),
    (1, World::change_grant),
    (5, World::add_source),
    (1, World::remove_source),
    (5, World::host),
    (5, World::offer_keys),
    (1, World::offer_upstream),
    (3, World::change_authority),
];

impl World {
    /// Says what it did.
    pub(super) fn step(&mut self) -> String {
        let steps = STEPS.iter().flat_map(|(weight, step)| std::iter::repeat_n(*step, *weight));
        let step = self.dice.choice(steps.collect::<Vec<_>>()).unwrap();
        let entity = self.dice.usize(..ENTITIES);
        format!("entity {entity}: {}", step(self, entity))
    }

    fn update(&mut self, entity: usize, change: impl Fn(&State) -> Option<State>) {
        let states = &mut self.entities[entity].states;
        *states = states.iter().filter_map(change).collect();
        assert!(!states.is_empty(), "the registry did something to entity {entity} that it should have refused");
    }

    fn published(&self, entity: usize) -> Option<Version> {
        self.entities[entity].states.first().unwrap().published
    }

    /// One of the latest keys, which may have been revoked.
    fn key(&mut self) -> Key {
        self.dice.usize(self.keys.len() - 4..self.keys.len())
    }

    /// Often it differs from what is published only in its keys.
    fn version(&mut self, entity: usize) -> Version {
        let key = self.key();
        let present = self.published(entity).filter(|_| self.dice.bool());
        let spare = present
            .map_or(Some(self.key()), |present| Some(present.key))
            .filter(|spare| *spare != key && self.dice.u8(..4) > 0);
        let fresh =
            Version { endpoint: self.dice.usize(..1000), has_scope_of_south: self.dice.u8(..6) == 0, key, spare };
        Version { key, spare, ..present.unwrap_or(fresh) }
    }

    /// A member with their organisation, or the operator.
    fn somebody(&mut self) -> (Client, Option<Organisation>) {
        match self.dice.usize(..3) {
            2 => (self.operator.clone(), None),
            member => (self.members[member].clone(), Some(member as i64 + 1)),
        }
    }

    fn entity_path(&self, entity: usize, rest: &str) -> String {
        format!("{}/{rest}", entity_path(&self.id(entity)))
    }

    fn submit(&mut self, entity: usize) -> String {
        let version = self.version(entity);
        let member = self.dice.usize(..2);
        format!(
            "member {member} submits {version:?}: {}",
            self.members[member].submit(&self.write(entity, version)).status
        )
    }

    fn resubmit_download(&mut self, entity: usize) -> String {
        let download = self.operator.call("GET", &self.entity_path(entity, "metadata"), Value::Null).text();
        let changed = Sample(download.replace("example.org/acs", "example.org/acs1"));
        format!("a download is submitted: {:?}", self.members.each_ref().map(|member| member.submit(&changed).status))
    }

    fn approve(&mut self, _: usize) -> String {
        let Some(path) = self.dice.choice(pending(&self.operator)) else { return "nothing waits".to_owned() };
        let submission = self.operator.get(&path)["submission"].take();
        let entity = (0..ENTITIES).find(|entity| submission["entity_id"] == self.id(*entity)).unwrap();
        let version = self.read(&self.operator.call("GET", &format!("{path}/file"), Value::Null).ok());
        let source = submission["submitted_by"].as_str().unwrap().strip_prefix("source ").map(|id| id.parse().unwrap());
        let status = self.operator.approve(&path).status;
        if status == 200 {
            let owner = submission["organisation"].as_i64();
            self.update(entity, |state| {
                let approved = State { owner, key_source: source.or(state.key_source), ..state.approved(version) };
                state.owner.is_none_or(|present| Some(present) == owner).then_some(approved)
            });
        }
        format!("{path} of entity {entity} is approved, {version:?} from {source:?}: {status}")
    }

    fn reject(&mut self, _: usize) -> String {
        let Some(path) = self.dice.choice(pending(&self.operator)) else { return "nothing waits".to_owned() };
        self.operator.post(&format!("{path}/reject"), json!({"reason": "No"}));
        format!("{path} is rejected")
    }

    fn withdraw(&mut self, entity: usize) -> String {
        let (client, organisation) = self.somebody();
        let status = client.call("POST", &self.entity_path(entity, "withdraw"), json!({"reason": "Gone"})).status;
        if status < 300 {
            self.update(entity, |state| {
                (organisation.is_none() || organisation == state.owner).then(|| state.withdrawn())
            });
        }
        format!("{organisation:?} withdraws: {status}")
    }

    fn restore(&mut self, entity: usize) -> String {
        let (client, organisation) = self.somebody();
        let number = self.dice.usize(1..4);
        let revision = self.entity_path(entity, &format!("revisions/{number}"));
        let answer = client.call("POST", &format!("{revision}/restore"), Value::Null);
        if organisation.is_none() && answer.json()["outcome"] == "approved" {
            let version = self.read(&self.operator.call("GET", &revision, Value::Null).ok());
            self.update(entity, |state| Some(state.approved(version)));
        }
        format!("{organisation:?} restores {revision}: {}", answer.status)
    }

    fn import(&mut self, entity: usize) -> String {
        let version = self.version(entity);
        let code = self.site.import(&[], &[&self.write(entity, version)]).code;
        if code == 0 {
            self.update(entity, |state| Some(state.approved(version)));
        }
        format!("{version:?} is imported: {code}")
    }

    fn transfer(&mut self, entity: usize) -> String {
        let owner = self.dice.i64(1..=2);
        let status =
            self.operator.call("PUT", &self.entity_path(entity, "organisation"), json!({"organisation": owner})).status;
        if status < 300 {
            self.update(entity, |state| Some(state.given_to(owner)));
        }
        format!("it is given to {owner}: {status}")
    }

    fn release(&mut self, entity: usize) -> String {
        let status = self.operator.call("POST", &self.entity_path(entity, "release"), Value::Null).status;
        if status < 300 {
            self.update(entity, |state| state.published.is_none().then(State::default));
        }
        format!("it is released: {status}")
    }

    fn revoke(&mut self, _: usize) -> String {
        let key = self.key();
        let pem = String::from_utf8(self.keys[key].certificate_pem()).unwrap();
        self.operator.post("/revocations", json!({"certificate": pem, "reason": "Leaked"}));
        self.revoked.insert(key);
        self.keys.extend([(); 2].map(|()| metaseal_saml::sample::Identity::ec()));
        (0..ENTITIES).for_each(|entity| self.update(entity, |state| Some(state.without_key(key))));
        format!("key {key} is revoked")
    }

    fn change_grant(&mut self, entity: usize) -> String {
        match self.entities[entity].grant.take() {
            Some(id) => _ = self.operator.call("DELETE", &format!("/grants/{id}"), Value::Null).done(),
            None => {
                let grant = json!({"entity_id": self.id(entity), "name": "urn:unreserved", "value": "granted"});
                self.entities[entity].grant = self.operator.post("/grants", grant)["id"].as_i64();
            }
        }
        format!("its grant is now {:?}", self.entities[entity].grant)
    }

    fn add_source(&mut self, entity: usize) -> String {
        let (client, organisation) = self.somebody();
        let mut source = match self.dice.usize(..4) {
            url @ (0 | 1) => json!({"kind": "keys-only", "url": self.web.url(&format!("/keys{url}"))}),
            _ => json!({"kind": "dynamic", "url": self.id(entity)}),
        };
        source["organisation"] = json!(organisation);
        if organisation.is_none() && source["kind"] == "keys-only" && self.dice.bool() {
            source["options"] = json!({"entity_ids": [self.id(entity)]});
        }
        format!("{source} is added: {}", client.call("POST", "/sources", source.clone()).status)
    }

    fn remove_source(&mut self, _: usize) -> String {
        let Some(source) = self.dice.choice(self.sources()) else { return "there is no source".to_owned() };
        self.operator.call("DELETE", &format!("/sources/{}", source["id"]), Value::Null).done();
        for entity in 0..ENTITIES {
            self.update(entity, |state| {
                Some(State { key_source: state.key_source.filter(|id| source["id"] != *id), ..state.clone() })
            });
            // A self-hosted entity leaves with the source that it follows.
            if source["url"] == self.id(entity) {
                let states = &mut self.entities[entity].states;
                states.extend(states.iter().map(State::withdrawn).collect::<Vec<_>>());
            }
        }
        format!("source {} is removed", source["id"])
    }

    fn host(&mut self, entity: usize) -> String {
        let version = self.version(entity);
        let signer = self.dice.choice(version.keys().collect::<Vec<_>>()).unwrap();
        let until = format!("validUntil='{}'", at(7 * DAY));
        let document = signed_root(&self.write(entity, version).0, &until, &self.keys[signer]);
        self.web.set(&format!("/entity{entity}"), Reply::ok(document));
        self.entities[entity].hosted = Some((version, signer));
        format!("it hosts {version:?}, signed by {signer}")
    }

    fn offer_keys(&mut self, _: usize) -> String {
        let url = self.dice.usize(..2);
        let usual = self.polled[url].filter(|_| self.dice.u8(..4) > 0);
        let entity = usual.map_or(self.dice.usize(..ENTITIES), |(entity, _)| entity);
        let version = Version { endpoint: 0, ..self.version(entity) };
        let document =
            self.write(entity, version).before("</ds:KeyInfo>", "<shibmd:Scope>smuggled.example</shibmd:Scope>");
        self.web.set(&format!("/keys{url}"), Reply::ok(document.0));
        self.polled[url] = Some((entity, version));
        format!("/keys{url} has {version:?} of entity {entity}")
    }

    fn offer_upstream(&mut self, entity: usize) -> String {
        let version = self.version(entity);
        self.entities[entity].offered.push(version);
        let latest = (0..ENTITIES).filter_map(|one| Some(self.write(one, *self.entities[one].offered.last()?)));
        self.web.set("/upstream", Reply::ok(signed_feed(&latest.collect::<Vec<_>>(), DAY, &self.partner)));
        let options = json!({"certificates": self.partner_pem()});
        self.operator.call(
            "POST",
            "/sources",
            json!({"kind": "upstream", "url": self.web.url("/upstream"), "options": options}),
        );
        format!("the upstream offers {version:?}")
    }

    fn change_authority(&mut self, entity: usize) -> String {
        let path = format!("/assertion{entity}");
        let holder = self.entities[entity].hosted.map(|(_, signer)| signer).filter(|_| self.dice.u8(..4) > 0);
        self.entities[entity].vouched = holder;
        let signed = |key: Key| sign(&assertion(&self.id(entity), &self.keys[key]).0, "Assertion", "a", &self.partner);
        self.web.set(&path, holder.map_or(Reply::status(404), |key| Reply::ok(signed(key))));

        self.trusts_authority = self.dice.u8(..5) > 0;
        if self.trusts_authority {
            let authority =
                json!({"entity_id": AUTHORITY, "certificates": self.partner_pem(), "replaces_review": true});
            self.operator.post("/authorities", authority);
        } else if let Some(id) = self.operator.get("/authorities")["items"][0]["id"].as_i64() {
            self.operator.call("DELETE", &format!("/authorities/{id}"), Value::Null).done();
        }
        format!("the authority vouches for {holder:?}, and is trusted: {}", self.trusts_authority)
    }

    fn partner_pem(&self) -> String {
        String::from_utf8(self.partner.certificate_pem()).unwrap()
    }
}
