//! What the answers of an entity's servers mean under each document.

use metaseal_lab::Profile::{self, Cats2018, Kantara2};
use metaseal_lab::Verdict::{self, Fail, NotShown, Pass, Warn};
use metaseal_lab::probe::{self, Seen, Server, Target, TlsDetails};
use metaseal_lab::record::Record;
use metaseal_policies::Png;
use metaseal_saml::sample::Sample;

use crate::{curated, now, parts};

fn server(unlisted: Option<&str>, outgoing: Option<&str>, distrusted_by: Option<&[&str]>) -> Seen {
    let distrusted_by = distrusted_by.map(|stores| stores.iter().map(|name| (*name).to_owned()).collect());
    let details =
        TlsDetails { unlisted: unlisted.map(str::to_owned), outgoing: outgoing.map(str::to_owned), distrusted_by };
    Seen::Server(Server { certificate_end: None, details: Some(details) })
}

fn logo(target: &Target, is_transparent: bool) -> Seen {
    let Target::Logo(_, width, height) = target else { return Seen::Logo(None) };
    Seen::Logo(Some(Png { width: *width, height: *height, is_transparent }))
}

type Example = (&'static str, Profile, Verdict, fn(&Target) -> Seen);

pub const EXAMPLES: &[Example] = &[
    ("consumer-tls", Kantara2, Pass, |_| server(Some("TLSv1"), None, None)),
    ("consumer-tls", Cats2018, Fail, |_| server(Some("TLSv1"), None, None)),
    ("consumer-tls", Cats2018, Warn, |_| server(None, Some("AES128-SHA"), None)),
    ("sign-on-tls", Cats2018, Pass, |_| server(None, None, None)),
    ("sign-on-tls", Kantara2, Fail, |_| Seen::Broken("the server does not offer TLS 1.2 or later".to_owned())),
    ("sign-on-tls", Kantara2, NotShown, |_| Seen::Nothing("the server did not answer in time".to_owned())),
    ("tls-issuer", Cats2018, Pass, |_| server(None, None, Some(&[]))),
    ("tls-issuer", Cats2018, Fail, |_| server(None, None, Some(&["java"]))),
    ("tls-issuer", Cats2018, NotShown, |_| server(None, None, None)),
    ("linked-logos", Cats2018, Pass, |target| logo(target, true)),
    ("linked-logos", Cats2018, Fail, |target| logo(target, false)),
    ("error-page", Kantara2, Pass, |_| Seen::Page { is_html: true }),
    ("error-page", Kantara2, Fail, |_| Seen::Page { is_html: false }),
];

#[test]
fn each_example_gets_its_verdict() {
    for (check, profile, expected, answer) in EXAMPLES {
        let sample =
            if *check == "consumer-tls" { Sample::sp("sp.example.org") } else { Sample::idp("idp.example.org") };
        let published = curated(&sample);
        let seen: Vec<_> =
            probe::targets(&published.entity()).into_iter().map(|target| (target.clone(), answer(&target))).collect();
        let results = probe::results(&published.entity(), &seen, now());
        let part =
            parts(&sample, Record::default(), results, *profile).into_iter().find(|part| part.check == *check).unwrap();
        assert_eq!(part.verdict, *expected, "{part:?}");
    }
}

#[test]
fn a_server_that_was_not_reached_keeps_only_a_result_about_the_same_urls() {
    let old = Sample::idp("idp.example.org");
    let new = old.clone().replace("https://idp.example.org/sso/post", "https://other.example.org/sso");
    let probed = |sample: &Sample, answer: fn(&Target) -> Seen, hours: i64| {
        let published = curated(sample);
        let seen: Vec<_> =
            probe::targets(&published.entity()).into_iter().map(|target| (target.clone(), answer(&target))).collect();
        probe::results(&published.entity(), &seen, now() + chrono::TimeDelta::hours(hours))
    };
    let mut record = Record::default();
    record.add(probed(&old, |_| server(None, None, None), 0), 1, "the worker");
    let result = |sample: &Sample, answer: fn(&Target) -> Seen| {
        let all = parts(sample, record.clone(), probed(sample, answer, 1), Cats2018);
        all.into_iter().find(|part| part.check == "sign-on-tls").map(|part| (part.verdict, part.has_lapsed)).unwrap()
    };
    fn unreached(_: &Target) -> Seen {
        Seen::Nothing("the server did not answer in time".to_owned())
    }
    assert_eq!(result(&old, unreached), (Pass, false));
    // The warning about one server does not hide that the other was not reached.
    let one_warns = |target: &Target| match target {
        Target::Server(origin) if origin.contains("//idp.") => server(None, Some("AES128-SHA"), None),
        _ => unreached(target),
    };
    assert_eq!(result(&new, one_warns), (NotShown, false));
}
