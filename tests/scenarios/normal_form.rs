//! Whatever is done to one entity, the feed that it enters is accepted by every consumer.
//!
//! `METASEAL_TEST_SEED` and `METASEAL_TEST_PAIRS` make a longer run. The two slow consumers get one in four of the changed
//! entities, or all with `METASEAL_TEST_ONE_IN=1`. `METASEAL_TEST_FEEDS` names a folder
//! that keeps the feeds and their certificate, for further consumers such as `ops/dotnet-verify`.

use std::collections::HashSet;
use std::path::Path;

use chrono::{TimeDelta, Utc};
use metaseal_policies::{Checker, Context, FIXED, Finding, Policy};
use metaseal_saml::sample::{Identity, Sample};
use metaseal_saml::{AGGREGATE_END, Aggregate, Fragment, Limits, Piece, Publisher, Splitter, Window};
use rayon::prelude::*;

use crate::support::consumers::Consumer;
use crate::support::mutation::{Mutation, apply, mutations};

const ENTITIES_PER_FEED: usize = 1500;
/// The time of Lasso and of the Shibboleth SP grows with the square of a feed's size.
const ENTITIES_PER_SMALL_FEED: usize = 200;

/// A changed entity as it is published, and what was done to it.
#[derive(Clone)]
struct Published {
    fragment: Fragment,
    description: String,
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// The same seed always gives the same numbers below `limit`.
fn draw(purpose: &str, round: u64, limit: usize) -> usize {
    let digest = openssl::sha::sha256(format!("{} {purpose} {round}", setting("METASEAL_TEST_SEED", 2030)).as_bytes());
    u32::from_be_bytes(digest[..4].try_into().unwrap()) as usize % limit
}

fn well_filled() -> String {
    include_str!("support/well-filled.xml").replace("CERTIFICATE", &Identity::shared().base64())
}

/// An operator can turn every other rule off, so the feed must not depend on any of them.
fn laxest_policy() -> Policy {
    let base = Policy::built_in("base").unwrap();
    let optional = base.settings().iter().filter(|setting| !FIXED.contains(&&*setting.name));
    let rules: String = optional.map(|setting| format!("{} = {{ severity = 'off' }}\n", setting.name)).collect();
    Policy::from_definition(&format!("[rules]\n{rules}")).unwrap()
}

fn fragment_of(xml: &str, policy: &Policy) -> Option<Fragment> {
    let curated = Splitter::new(xml.as_bytes(), Limits::default()).next()?.and_then(Piece::curate).ok()?;
    let checker = Checker { policies: std::slice::from_ref(policy), context: &Context::at(Utc::now()) };
    curated.fragment().filter(|_| !checker.check(&curated, &curated.entity()).iter().any(Finding::is_error))
}

fn text_of(fragment: &Fragment) -> &str {
    std::str::from_utf8(fragment.served()).unwrap()
}

/// Those that are not refused, each form once, and each under an entityID of its own.
fn publish(changed: &[(&str, Vec<&Mutation>)]) -> Vec<Published> {
    let policy = laxest_policy();
    let curate = |(xml, mutations): &(&str, Vec<&Mutation>)| {
        let describe = |mutation: &&Mutation| {
            let before = &xml[xml.floor_char_boundary(mutation.range.start.saturating_sub(50))..mutation.range.start];
            format!("…{before}⟦{:.200}⟧", mutation.new)
        };
        let description = mutations.iter().map(describe).collect::<Vec<_>>().join(" and ");
        Some(Published { fragment: fragment_of(&apply(xml, mutations)?, &policy)?, description })
    };
    let mut all: Vec<Published> = changed.par_iter().filter_map(curate).collect();
    let mut seen = HashSet::new();
    all.retain(|one| seen.insert(one.fragment.served().clone()));

    let rename = |(number, one): (usize, Published)| {
        let (before, rest) = text_of(&one.fragment).split_once(" entityID=\"").unwrap();
        let (id, after) = rest.split_once('"').unwrap();
        // An entityID that was changed is kept as it is.
        let id = if id.len() < 200 && id.ends_with(char::is_alphabetic) && id.starts_with("https://") {
            format!("{id}{number}")
        } else {
            id.to_owned()
        };
        let renamed = format!("{before} entityID=\"{id}\"{after}");
        let fragment = fragment_of(&renamed, &policy).unwrap_or_else(|| panic!("refused again: {}", one.description));
        assert_eq!(text_of(&fragment), renamed, "curating it again changes nothing: {}", one.description);
        (id, Published { fragment, ..one })
    };
    let renamed: Vec<_> = all.into_par_iter().enumerate().map(rename).collect();
    let mut ids = HashSet::new();
    renamed.into_iter().filter(|(id, _)| ids.insert(id.clone())).map(|(_, one)| one).collect()
}

/// The feed ends with an innocent entity, which each consumer must find.
fn signed_feed(entities: &[Published], key: &Identity) -> String {
    let innocent = fragment_of(&Sample::idp("innocent.example.org").0, &laxest_policy()).unwrap();
    let fragments = || entities.iter().map(|one| &one.fragment).chain([&innocent]);
    let now = Utc::now();
    let window = Window { signed_at: now, valid_until: now + TimeDelta::days(14), cache_duration: TimeDelta::hours(1) };
    let publisher = Publisher { name: "urn:example:feed", authority: "urn:example:federation" };
    let head = Aggregate::sign(publisher, window, fragments(), &key.signer()).unwrap().head;
    head + &fragments().map(text_of).collect::<String>() + AGGREGATE_END
}

/// Halves a refused feed until one entity is left, and describes it.
fn culprit(consumer: Consumer, entities: &[Published], key: &Identity) -> Option<String> {
    let certificate = String::from_utf8(key.certificate_pem()).unwrap();
    let objection =
        consumer.finds(&signed_feed(entities, key), &certificate, "https://innocent.example.org/idp").err()?;
    if let [only] = entities {
        return Some(format!("{consumer:?} refuses {}\n    {objection:.600}", only.description));
    }
    let (first, second) = entities.split_at(entities.len() / 2);
    let in_a_half =
        (!first.is_empty()).then(|| culprit(consumer, first, key).or_else(|| culprit(consumer, second, key)));
    Some(in_a_half.flatten().unwrap_or_else(|| format!("{consumer:?} refuses the feed: {objection:.600}")))
}

/// The slow consumers get a seeded share of the entities: one in `one_in`.
fn assert_all_accept(name: &str, entities: &[Published], one_in: u64) {
    let key = Identity::rsa(2048);
    println!("{name}: {} different entities are published", entities.len());
    if let Ok(folder) = std::env::var("METASEAL_TEST_FEEDS") {
        let folder = Path::new(&folder).join(name);
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(folder.join("cert.pem"), key.certificate_pem()).unwrap();
        for (number, part) in entities.chunks(ENTITIES_PER_FEED).enumerate() {
            std::fs::write(folder.join(format!("{number}.xml")), signed_feed(part, &key)).unwrap();
        }
    }
    let is_drawn = |(number, _): &(u64, &Published)| draw("share", *number, one_in as usize) == 0;
    let share: Vec<Published> = (0..).zip(entities).filter(is_drawn).map(|(_, one)| one.clone()).collect();
    let feeds_for = |consumer: Consumer| {
        let entities = if matches!(consumer, Consumer::Lasso | Consumer::Pysaml2) { &share } else { entities };
        let is_quadratic = matches!(consumer, Consumer::Lasso | Consumer::Shibboleth);
        let size = if is_quadratic { ENTITIES_PER_SMALL_FEED } else { ENTITIES_PER_FEED };
        entities.chunks(size).map(move |part| (consumer, part))
    };
    let asked: Vec<_> = Consumer::ALL.into_iter().flat_map(feeds_for).collect();
    let objections: Vec<String> = asked.into_par_iter().filter_map(|(one, part)| culprit(one, part, &key)).collect();
    assert!(objections.is_empty(), "{}", objections.join("\n"));
}

#[test]
fn no_change_to_a_well_filled_entity_breaks_a_feed() {
    let xml = well_filled();
    let whole = fragment_of(&xml, &laxest_policy()).unwrap();
    assert_eq!(text_of(&whole).matches("</").count(), xml.matches("</").count() + xml.matches("/>").count());

    let all = mutations(&xml);
    let singles = all.iter().map(|mutation| vec![mutation]);
    let pair = |round| ["first", "second"].map(|purpose| &all[draw(purpose, round, all.len())]).to_vec();
    let pairs = (0..setting("METASEAL_TEST_PAIRS", 200)).map(pair);
    let changed: Vec<_> = singles.chain(pairs).map(|mutations| (xml.as_str(), mutations)).collect();
    println!("{} single changes, {} in all", all.len(), changed.len());

    let published = publish(&changed);
    assert!(published.len() > all.len() / 5, "much is mended and published: {} of {}", published.len(), all.len());
    assert_all_accept("well-filled", &published, setting("METASEAL_TEST_ONE_IN", 4));
}

#[test]
fn no_change_to_a_real_entity_breaks_a_feed() {
    let Some(corpus) = crate::corpus::corpus() else { return };
    let files = walkdir::WalkDir::new(corpus.join("entities")).sort_by_file_name();
    let files: Vec<_> = files.into_iter().map(Result::unwrap).filter(|entry| entry.file_type().is_file()).collect();
    let policy = laxest_policy();
    let choose = |round: u64| {
        let file = std::fs::read_to_string(files[draw("file", round, files.len())].path()).ok()?;
        let xml = text_of(&fragment_of(&file, &policy)?).to_owned();
        let all = mutations(&xml);
        let chosen = ["first", "second"].map(|purpose| all[draw(purpose, round, all.len())].clone());
        Some((xml, chosen))
    };
    let chosen: Vec<_> = (0..setting("METASEAL_TEST_PAIRS", 200)).into_par_iter().filter_map(choose).collect();
    let changed: Vec<_> = chosen.iter().map(|(xml, pair)| (xml.as_str(), pair.iter().collect())).collect();

    let published = publish(&changed);
    assert!(published.len() > changed.len() / 10, "{} of {} are published", published.len(), changed.len());
    assert_all_accept("real", &published, 1);
}

#[test]
fn every_real_entity_that_can_be_published_is_accepted_and_curated_once_and_for_all() {
    let Some(corpus) = crate::corpus::corpus() else { return };
    let folders = ["entities", "vendors"].map(|name| walkdir::WalkDir::new(corpus.join(name)).sort_by_file_name());
    let files = folders.into_iter().flatten().filter_map(|entry| std::fs::read_to_string(entry.unwrap().path()).ok());
    let files: Vec<String> = files.collect();
    let published = publish(&files.iter().map(|xml| (xml.as_str(), Vec::new())).collect::<Vec<_>>());
    assert!(published.len() * 10 > files.len() * 9, "{} of {} are published", published.len(), files.len());
    assert_all_accept("corpus", &published, 1);
}
