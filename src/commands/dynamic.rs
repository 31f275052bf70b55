//! Runs `metaseal dynamic`, for members who host their own metadata.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;
use chrono::{SubsecRound, TimeDelta, Utc};
use metaseal_policies::{Checker, Judged, Policy};
use metaseal_saml::assertion::Moment;
use metaseal_saml::dynamic::{self, SelfSigned};
use metaseal_saml::{Certificate, Curated, Limits, SignedEntity, Signer, Splitter, Window, quote, time};
use metaseal_worker::fetch::{Fetcher, Validators};

use crate::cli::Dynamic;
use crate::keys::{signer_of, signing_certificates};
use crate::report::{self, note};
use crate::settings::Settings;
use crate::{Verdict, inputs, outputs};

pub fn run(folder: &Path, command: Dynamic) -> anyhow::Result<Verdict> {
    match command {
        Dynamic::Sign { file, key, cert, output, valid_for } => sign(&file, &key, cert.as_deref(), &output, valid_for),
        Dynamic::Resolve { url, authorities } => {
            let mut steps = Vec::new();
            let outcome = tokio::runtime::Runtime::new()?.block_on(resolve(
                &Settings::load(folder)?,
                &url,
                &authorities,
                &mut steps,
            ))?;
            steps.extend(outcome.as_ref().err().map(|why| format!("failed   {why}")));
            report::lines(steps).map(|()| if outcome.is_ok() { Verdict::Passed } else { Verdict::Failed })
        }
    }
}

fn sign(file: &Path, key: &str, cert: Option<&Path>, output: &Path, valid_for: TimeDelta) -> anyhow::Result<Verdict> {
    let mut bytes = Vec::new();
    inputs::reader(file)?.take(4 * Limits::default().entity_size).read_to_end(&mut bytes)?;
    let now = Utc::now().trunc_subsecs(0);
    // The file's own date is replaced, so it does not matter that it has passed.
    let policy = Policy::from_definition("name = 'dynamic'\nrules.valid-until.severity = 'off'")?;
    let pieces: Vec<_> = Splitter::new(&bytes[..], Limits::default()).take(2).collect();
    let judged = check(&policy, file, pieces.clone());
    let refuse = |why: &dyn std::fmt::Display| {
        note(format_args!("error: {why}; nothing was signed"));
        Ok(Verdict::Failed)
    };
    let (Ok([Ok(piece)]), true) = (<[_; 1]>::try_from(pieces), judged.iter().all(|entity| entity.passed.is_some()))
    else {
        report::text::refusals(&judged, false)?;
        return refuse(&"the file must hold one entity that passes the policy `base`");
    };
    let mut curated: Curated = piece.curate().map_err(|unreadable| unreadable.problem)?;
    curated.set_valid_until(None);
    let entity = curated.entity();
    if let Err(why) = dynamic::check_url(entity.id) {
        return refuse(&format_args!("the entityID {why}"));
    }
    let certificates: Vec<_> = signing_certificates(&entity).collect();
    let signer = signer_of(&entity, key, cert)?;
    let Some(signer) = signer.filter(|signer| certificates.contains(&signer.certificate().details())) else {
        return refuse(&"no `KeyDescriptor` for signing holds the certificate of this key");
    };
    let fragment = curated.fragment().context("it has no canonical form")?;
    let window = Window { signed_at: now, valid_until: now + valid_for, cache_duration: TimeDelta::hours(1) };
    let signed = SignedEntity::sign(&fragment, window, &*signer as &dyn Signer)?;
    outputs::write(output, |out| out.write_all(&signed.with_body(&fragment)))?;
    crate::values::validity_warning(valid_for).inspect(|warning| note(warning));
    note(format_args!("serve it at {}, and sign it again before {}", quote(entity.id), time::show(signed.valid_until)));
    Ok(Verdict::Passed)
}

fn check(
    policy: &Policy,
    file: &Path,
    pieces: Vec<Result<metaseal_saml::Piece, metaseal_saml::Unreadable>>,
) -> Vec<Judged<Vec<Certificate>>> {
    let context = metaseal_policies::Context::at(Utc::now());
    let inputs = pieces.into_iter().map(|piece| (file.to_string_lossy().into(), piece));
    Checker { policies: std::slice::from_ref(policy), context: &context }
        .check_in_turn(inputs, |_, entity| Some(entity.certificates().cloned().collect()))
}

/// Fetches and checks a self-hosted entity, and adds a line to `steps` for each check. The inner error says why the
/// entity fails.
async fn resolve(
    settings: &Settings,
    url: &str,
    authorities: &[(String, PathBuf)],
    steps: &mut Vec<String>,
) -> anyhow::Result<Result<(), String>> {
    let config = &settings.config;
    let fetcher = Fetcher::new(&config.fetch)?;
    let moment = Moment { at: Utc::now(), skew: config.limits.clock_skew };
    let fetched = match dynamic::check_url(url) {
        Ok(()) => {
            fetcher
                .get(url, "application/samlmetadata+xml, */*", &Validators::default(), config.upload_size() as u64)
                .await
        }
        Err(why) => Err(why.into()),
    };
    let (body, kind) = match fetched {
        Ok(fetched) => (fetched.body.unwrap_or_default(), fetched.content_type.unwrap_or_default()),
        Err(error) => return Ok(Err(format!("it cannot be fetched: {error:#}"))),
    };
    steps.push(format!("ok       fetched {} bytes of the type {}", body.len(), quote(&kind)));
    let signed =
        match SelfSigned::verify(&body, url, (moment, Some(config.fetch.max_validity), config.xml_limits()), |step| {
            steps.push(format!("ok       {step}"))
        }) {
            Ok(signed) => signed,
            Err(why) => return Ok(Err(why.0)),
        };
    let judged =
        check(&config.registration.policy, Path::new(url), Splitter::new(&body[..], config.xml_limits()).collect());
    if let Some(error) = judged.iter().flat_map(Judged::errors).next() {
        return Ok(Err(format!("line {}: {} ({})", error.place.line, error.message, error.rule)));
    }
    steps.push(format!("ok       it passes the policy `{}`", config.registration.policy.name));

    let certificates: Vec<_> = judged.into_iter().filter_map(|entity| entity.passed).flatten().collect();
    for reference in &signed.references {
        let name = quote(&reference.authority);
        let Some((_, file)) = authorities.iter().find(|(id, _)| *id == reference.authority) else {
            steps.push(format!("skipped  the authority {name} is not trusted; name it with --authority"));
            continue;
        };
        let pinned = super::source::pem_of(std::slice::from_ref(file))?;
        let audience = config.registration.authority.as_ref().or(config.public_url.as_ref());
        match metaseal_worker::resolve(
            &fetcher,
            reference,
            &pinned,
            (url, &certificates),
            audience.map_or("", String::as_str),
            moment,
        )
        .await
        {
            Err(failure) => steps.push(format!("ignored  the authority {name}: {}", failure.reason)),
            Ok(assertion) => {
                steps.push(format!(
                    "ok       the authority {name} vouches for the certificate {}",
                    assertion.holder.fingerprint()
                ));
                steps.extend(assertion.attributes.iter().map(|(name, value)| format!("         {name} = {value}")));
            }
        }
    }
    Ok(Ok(()))
}
