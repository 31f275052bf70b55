//! Members, sources and operators do things in a seeded order. After each step, what is served must be
//! what a simple model allows: nothing unapproved, withdrawn, revoked or foreign, and nothing lost.
//!
//! `METASEAL_TEST_STEPS` and `METASEAL_TEST_SEED` make it longer and different.

mod expected;
mod steps;

use std::collections::BTreeSet;

use metaseal_saml::sample::{Identity, Sample};
use serde_json::{Value, json};

use self::expected::{Delivery, Key, SOUTH, State, Surroundings, Version};
use crate::support::client::Client;
use crate::support::hosting::{AUTHORITY, feed, fetch, referring};
use crate::support::web::Web;
use crate::support::{OwnDatabase, Site, encoded};

const ENTITIES: usize = 3;
const SCOPE: &str = "south.example";

struct World {
    web: Web,
    site: Site,
    _database: OwnDatabase,
    operator: Client,
    /// The administrators of the organisations 1 and 2.
    members: [Client; 2],
    dice: fastrand::Rng,
    keys: Vec<Identity>,
    /// It signs both the authority's assertions and the upstream's feed.
    partner: Identity,
    trusts_authority: bool,
    revoked: BTreeSet<Key>,
    entities: [Entity; ENTITIES],
    /// The entity and the version at each URL for keys.
    polled: [Option<(usize, Version)>; 2],
}

#[derive(Debug, Default)]
struct Entity {
    states: BTreeSet<State>,
    /// What is at its own URL, and the key that signed it.
    hosted: Option<(Version, Key)>,
    vouched: Option<Key>,
    offered: Vec<Version>,
    grant: Option<i64>,
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

#[test]
fn nothing_unapproved_withdrawn_revoked_or_foreign_is_ever_served() {
    let seed = setting("METASEAL_TEST_SEED", 1);
    let mut world = World::new(seed);
    let mut seen = BTreeSet::new();
    let steps = setting("METASEAL_TEST_STEPS", 80);
    for number in 0..steps {
        let sources = world.sources();
        let step = world.step();
        println!("{number}: {step}");
        seen.extend(world.check(&sources));
    }
    assert!(seen.len() as u64 > steps / 20, "the steps of seed {seed} published only {seen:?}");
}

impl World {
    fn new(seed: u64) -> Self {
        let web = Web::start();
        let database = OwnDatabase::new();
        let site = web.site().with("METASEAL_LIMITS_UPLOADS_PER_MINUTE", "10000").started_apart(&database);
        let members = [site.member("north"), site.member("south")];
        let operator = site.operator();
        operator.post("/domains", json!({"organisation": SOUTH, "name": SCOPE}));
        operator.post("/domains/1/vouch", Value::Null);
        Self {
            web,
            site,
            _database: database,
            operator,
            members,
            dice: fastrand::Rng::with_seed(seed),
            keys: (0..4).map(|_| Identity::ec()).collect(),
            partner: Identity::ec(),
            trusts_authority: false,
            revoked: BTreeSet::new(),
            entities: [(); ENTITIES].map(|()| Entity { states: [State::default()].into(), ..Entity::default() }),
            polled: [None; 2],
        }
    }

    fn id(&self, entity: usize) -> String {
        self.web.url(&format!("/entity{entity}"))
    }

    fn write(&self, entity: usize, version: Version) -> Sample {
        let mut sample = Sample::sp_with("sp.example.org", "SP", &self.keys[version.key].base64())
            .replace("https://sp.example.org/sp", &self.id(entity))
            .replace("/acs", &format!("/acs{}", version.endpoint));
        if let Some(spare) = version.spare {
            sample = sample.with_key("signing", &self.keys[spare].base64());
        }
        if version.has_scope_of_south {
            sample = sample.before("<mdui:UIInfo>", &format!("<shibmd:Scope>{SCOPE}</shibmd:Scope>"));
        }
        referring(sample, AUTHORITY, &[self.web.url(&format!("/assertion{entity}"))])
    }

    fn read(&self, xml: &str) -> Version {
        let held: Vec<Key> = (0..self.keys.len()).filter(|key| xml.contains(&self.keys[*key].base64())).collect();
        let for_encryption =
            xml.split("use=\"encryption\"").nth(1).unwrap().split("</md:KeyDescriptor>").next().unwrap();
        let key = *held.iter().find(|key| for_encryption.contains(&self.keys[**key].base64())).unwrap();
        Version {
            endpoint: xml.split("example.org/acs").nth(1).unwrap().split('"').next().unwrap().parse().unwrap(),
            has_scope_of_south: xml.contains(SCOPE),
            key,
            spare: held.into_iter().find(|other| *other != key),
        }
    }

    fn sources(&self) -> Vec<Value> {
        self.operator.get("/sources")["items"].as_array().unwrap().clone()
    }

    /// `before` are the sources before the step.
    fn deliveries(&self, entity: usize, before: &[Value]) -> Vec<Delivery> {
        let new = self.sources().into_iter().filter(|one| before.iter().all(|old| old["id"] != one["id"]));
        let new = new.map(|mut one| {
            one["succeeded_at"] = Value::Null;
            one
        });
        let delivery = |source: Value| {
            let url = source["url"].as_str().unwrap();
            let (version, signer) = match source["kind"].as_str().unwrap() {
                "dynamic" if url == self.id(entity) => {
                    self.entities[entity].hosted.map(|(version, key)| (version, Some(key)))?
                }
                "keys-only" => self.polled[usize::from(url.ends_with('1'))]
                    .filter(|(of, _)| *of == entity)
                    .map(|(_, version)| (version, None))?,
                _ => return None,
            };
            Some(Delivery {
                source: source["id"].as_i64().unwrap(),
                organisation: source["organisation"].as_i64(),
                version,
                signer,
                is_operators_first: !source["created_by"].as_str().unwrap().contains('@')
                    && source["succeeded_at"].is_null(),
                names_the_entity: source["options"]["entity_ids"][0] == self.id(entity),
            })
        };
        before.iter().cloned().chain(new).filter_map(delivery).collect()
    }

    /// Lets every source deliver, and holds what is then served against the model. Gives what is served.
    fn check(&mut self, sources_before: &[Value]) -> Vec<Version> {
        fetch(&self.site);
        let feed = feed(&self.site);
        assert!(!feed.contains("smuggled"));
        let mut all = Vec::new();
        for number in 0..ENTITIES {
            let id = self.id(number);
            let xml =
                feed.split("<md:EntityDescriptor").skip(1).find(|xml| xml.contains(&format!("entityID=\"{id}\"")));
            let served = xml.map(|xml| self.read(xml));
            let document = self.site.get(&format!("/mdq/all/entities/{}", encoded(&id)));
            assert_eq!((document.status == 200).then(|| self.read(&document.text())), served, "MDQ of entity {number}");

            let entity = &self.entities[number];
            assert!(served.iter().flat_map(|version| version.keys()).all(|key| !self.revoked.contains(&key)));
            assert!(
                xml.is_none_or(|xml| xml.contains(">granted<") == entity.grant.is_some()),
                "grant of entity {number}"
            );
            let surroundings = Surroundings {
                deliveries: self.deliveries(number, sources_before),
                vouched: entity.vouched.filter(|_| self.trusts_authority),
                offered: &entity.offered,
                revoked: &self.revoked,
            };
            let allowed = surroundings.outcomes(&entity.states);
            let fitting: BTreeSet<State> = allowed.iter().filter(|state| state.published == served).cloned().collect();
            assert!(
                !fitting.is_empty(),
                "entity {number} is served as {served:?}\nallowed: {allowed:#?}\n{surroundings:#?}"
            );
            self.entities[number].states = fitting;
            all.extend(served);
        }
        all
    }
}
