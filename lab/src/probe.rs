//! Says what to try at an entity's servers, and judges what they answered. The worker does the trying.

use std::collections::BTreeSet;

use metaseal_policies::Png;
use metaseal_saml::time::Instant;
use metaseal_saml::{Entity, quote};
use url::Url;

use crate::check::{Method, Probed};
use crate::material::{self, Material};
use crate::record::{Evidence, NewResult};
use crate::verdict::{PASS, all_shown, fail, not_applicable, not_shown, warn};
use crate::{Finding, Profile, all_checks};

/// The cipher suites of TLS 1.2 that ITSP.40.062 calls recommended or sufficient, by OpenSSL's names. This list and the
/// next are as the Government of Canada's own scanner, Tracker, had them when we read it in December 2026.
pub const GOOD_SUITES: &str = "ECDHE-ECDSA-AES256-GCM-SHA384 ECDHE-ECDSA-AES128-GCM-SHA256 ECDHE-ECDSA-AES256-CCM \
    ECDHE-ECDSA-AES128-CCM ECDHE-ECDSA-AES256-CCM8 ECDHE-ECDSA-AES128-CCM8 ECDHE-ECDSA-AES256-SHA384 \
    ECDHE-ECDSA-AES128-SHA256 ECDHE-RSA-AES256-GCM-SHA384 ECDHE-RSA-AES128-GCM-SHA256 ECDHE-RSA-AES256-SHA384 \
    ECDHE-RSA-AES128-SHA256";
/// Those that it says to phase out.
pub const OUTGOING_SUITES: &str = "DHE-RSA-AES256-GCM-SHA384 DHE-RSA-AES128-GCM-SHA256 DHE-DSS-AES256-GCM-SHA384 \
    DHE-DSS-AES128-GCM-SHA256 DHE-RSA-AES256-CCM DHE-RSA-AES128-CCM DHE-RSA-AES256-SHA256 DHE-RSA-AES128-SHA256 \
    DHE-RSA-AES256-SHA DHE-RSA-AES128-SHA AES256-GCM-SHA384 AES128-GCM-SHA256 AES256-SHA256 AES128-SHA256 AES256-SHA \
    AES128-SHA ECDHE-ECDSA-AES256-SHA ECDHE-ECDSA-AES128-SHA ECDHE-RSA-AES256-SHA ECDHE-RSA-AES128-SHA \
    ECDHE-ECDSA-DES-CBC3-SHA ECDHE-RSA-DES-CBC3-SHA DHE-RSA-DES-CBC3-SHA";
/// The one suite of TLS 1.3 that it does not list.
pub const UNLISTED_SUITE_1_3: &str = "TLS_CHACHA20_POLY1305_SHA256";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    /// The origin of one or more endpoints.
    Server(String),
    /// A logo's URL, with the width and height that the metadata states.
    Logo(String, u32, u32),
    Page(String),
}

/// What a target answered.
pub enum Seen {
    /// It could not be reached, which may be our own network's fault. That decides nothing.
    Nothing(String),
    /// It answered, but with an error, a bad certificate, or only old versions of TLS.
    Broken(String),
    Server(Server),
    /// The image, if it is a PNG.
    Logo(Option<Png>),
    Page {
        is_html: bool,
    },
}

/// A server that has completed a handshake with a valid certificate.
pub struct Server {
    pub certificate_end: Option<Instant>,
    /// What further handshakes showed. They are not made through a proxy.
    pub details: Option<TlsDetails>,
}

#[derive(Default)]
pub struct TlsDetails {
    /// A version or a suite that it accepts, and that ITSP.40.062 does not list.
    pub unlisted: Option<String>,
    /// A suite that it accepts, and that is to be phased out.
    pub outgoing: Option<String>,
    /// The names of the root stores that do not trust its chain, or `None` if the operator has set none.
    pub distrusted_by: Option<Vec<String>>,
}

/// Returns what there is to try for an entity.
pub fn targets(entity: &Entity<'_>) -> BTreeSet<Target> {
    let mut all = BTreeSet::new();
    for role in &entity.roles {
        let urls = role.endpoints.iter().flat_map(|endpoint| endpoint.urls());
        all.extend(urls.filter_map(|(_, url)| server_of(url)));
        let logos = role.logos().iter().filter(|logo| !logo.url.starts_with("data:"));
        all.extend(logos.map(|logo| Target::Logo(logo.url.to_string(), logo.width, logo.height)));
        let privacy = role.ui.iter().flat_map(|ui| &ui.privacy_urls).map(|url| url.trimmed());
        all.extend(privacy.chain(role.element.attribute("errorURL")).map(|url| Target::Page(url.to_owned())));
    }
    all
}

fn server_of(url: &str) -> Option<Target> {
    let url = Url::parse(url).ok().filter(|url| url.scheme() == "https")?;
    Some(Target::Server(url.origin().ascii_serialization()))
}

/// Judges a logo. `needs_png` says whether the policy demands a transparent PNG.
pub fn judge_logo(png: Option<&Png>, (width, height): (u32, u32), needs_png: bool) -> Result<(), String> {
    match png {
        Some(png) if (png.width, png.height) != (width, height) => {
            Err(format!("it is {}×{}, not {width}×{height}", png.width, png.height))
        }
        Some(png) if needs_png && !png.is_transparent => Err("it has no transparent background".to_owned()),
        None if needs_png => Err("it is not a PNG".to_owned()),
        _ => Ok(()),
    }
}

/// Returns the result of each probe under each document that has it.
pub fn results(entity: &Entity<'_>, seen: &[(Target, Seen)], at: Instant) -> Vec<NewResult> {
    let mut results = Vec::new();
    for check in all_checks().filter(|check| check.party.includes(entity, false)) {
        let Method::Probe(probed) = check.method else { continue };
        let tried = tried_for(probed, entity);
        let used: Material = tried.iter().map(|(url, _)| material::link(url)).collect();
        for profile in Profile::ALL.into_iter().filter(|profile| check.requirement(*profile).is_some()) {
            let judge = |(url, target): &(String, Option<Target>)| {
                let Some(target) = target else { return about(url, fail("it does not use TLS")) };
                let answer = seen.iter().find(|(known, _)| known == target).map(|(_, answer)| answer);
                about(url, judge(probed, profile, target, answer))
            };
            let finding = match tried.is_empty() {
                true => not_applicable("the metadata has no URL of this kind"),
                false => check.conclude(profile, all_shown(tried.iter().map(judge))),
            };
            let check = check.name.to_owned();
            results.push(NewResult {
                check,
                profile: Some(profile),
                finding,
                evidence: Evidence::Probe,
                at,
                used: used.clone(),
            });
        }
    }
    results
}

/// Returns the URLs that a probe is about, each with its target. An endpoint without TLS has none.
fn tried_for(probed: Probed, entity: &Entity<'_>) -> Vec<(String, Option<Target>)> {
    let endpoints = |kind: Option<&str>| {
        let all = entity.idps_and_sps().flat_map(|role| &role.endpoints);
        let urls = all
            .filter(|endpoint| kind.is_none_or(|kind| endpoint.kind == kind))
            .filter_map(|endpoint| endpoint.location);
        urls.map(|url| (url.to_owned(), server_of(url))).collect()
    };
    match probed {
        Probed::Tls(kind) => endpoints(Some(kind)),
        Probed::Issuer => endpoints(None),
        Probed::Logos => {
            let logos =
                entity.idps_and_sps().flat_map(|role| role.logos()).filter(|logo| !logo.url.starts_with("data:"));
            logos
                .map(|logo| (logo.url.to_string(), Some(Target::Logo(logo.url.to_string(), logo.width, logo.height))))
                .collect()
        }
        Probed::ErrorPage => {
            let pages = entity.idps().filter_map(|idp| idp.element.attribute("errorURL"));
            pages.map(|url| (url.to_owned(), Some(Target::Page(url.to_owned())))).collect()
        }
    }
}

fn judge(probed: Probed, profile: Profile, target: &Target, seen: Option<&Seen>) -> Finding {
    match (seen, target) {
        (Some(Seen::Nothing(cause)), _) => not_shown(cause),
        (Some(Seen::Broken(cause)), _) => fail(cause),
        (Some(Seen::Logo(png)), Target::Logo(_, width, height)) => {
            judge_logo(png.as_ref(), (*width, *height), true).map_or_else(fail, |()| PASS)
        }
        (Some(Seen::Page { is_html: true }), _) => PASS,
        (Some(Seen::Page { is_html: false }), _) => fail("it is not an HTML page"),
        (Some(Seen::Server(_)), _) if !profile.is_cats() => PASS,
        (Some(Seen::Server(Server { details: Some(details), .. })), _) if matches!(probed, Probed::Issuer) => {
            judge_issuer(details)
        }
        (Some(Seen::Server(Server { details: Some(details), .. })), _) => judge_suites(details),
        (Some(Seen::Server(_)), _) => not_shown("its chain and its suites could not be tried"),
        _ => not_shown("it has not been tried, because the entity has too many URLs"),
    }
}

fn judge_issuer(details: &TlsDetails) -> Finding {
    match details.distrusted_by.as_deref() {
        None => not_shown("its certificate is valid, but the operator has not set the root stores to hold it against"),
        Some([]) => PASS,
        Some([store, ..]) => {
            let store = quote(store);
            fail(format!("its certificate does not lead to a root in the store {store}"))
        }
    }
}

fn judge_suites(details: &TlsDetails) -> Finding {
    match (details.unlisted.as_deref().map(quote), details.outgoing.as_deref().map(quote)) {
        (Some(suite), _) => fail(format!("it accepts {suite}, which ITSP.40.062 does not list")),
        (None, Some(suite)) => warn(format!("it accepts {suite}, which ITSP.40.062 says to phase out")),
        (None, None) => PASS,
    }
}

fn about(url: &str, Finding { verdict, message: why }: Finding) -> Finding {
    let url = quote(url);
    Finding { verdict, message: if why.is_empty() { why } else { format!("at {url}: {why}") } }
}
