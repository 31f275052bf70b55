//! Runs `metaseal source` and `metaseal authority`.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use metaseal_registry::members::organisations::Named;
use metaseal_registry::sources::authorities::NewAuthority;
use metaseal_registry::sources::{self, NewSource, Options};
use metaseal_saml::{Certificate, time};
use metaseal_schema::offers::SkippedOffer;
use metaseal_schema::{authorities, variant_name};

use super::{CommandContext, print_all};
use crate::cli::{Authority, Source, SourceOptions};
use crate::{inputs, report};

pub async fn run(CommandContext { registry, actor, .. }: &CommandContext, command: Source) -> anyhow::Result<()> {
    match command {
        Source::Add { url, kind, org, options: given } => {
            let options = options(given)?;
            let url = url_of(&url, kind, Path::new(""))?;
            let mut organisation = None;
            if let Some(name) = org {
                organisation = Some(match registry.organisation_named(actor, &name).await {
                    Ok(known) => known.id,
                    Err(_) => registry.add_organisation(actor, Named { name }).await?.id,
                });
            }
            report::lines(lines(registry.add_source(actor, NewSource { kind, url, organisation, options }).await?))
        }
        Source::List => {
            print_all(async |paging| registry.sources(actor, Default::default(), paging).await, lines).await
        }
        Source::Show { id } => {
            let source = registry.source(actor, id).await?;
            let held: Vec<_> = source.held.iter().map(|id| format!("would leave: {id}")).collect();
            let options = option_lines(&source.options);
            report::lines(lines(source).into_iter().chain(options).chain(held))?;
            let line = |skipped: SkippedOffer| vec![format!("left out: {}: {}", skipped.entity_id, skipped.reason)];
            print_all(async |paging| registry.untaken(actor, id, paging).await, line).await
        }
        Source::Set { id, options: given } => {
            let before = option_lines(&registry.source(actor, id).await?.options);
            let options = options(given)?;
            let after = option_lines(&options);
            registry.set_source_options(actor, id, options).await?;
            let dropped = before.iter().filter(|line| !after.contains(line)).map(|line| format!("no longer {line}"));
            report::lines(
                [format!("replaced all options of source {id}")]
                    .into_iter()
                    .chain(after.iter().cloned())
                    .chain(dropped),
            )
        }
        Source::Accept { id } => {
            registry.accept_removal(actor, id).await?;
            report::result_line(format_args!("the next copy of source {id} may remove those entities"))
        }
        Source::Remove { id } => {
            let kind = registry.source(actor, id).await?.kind;
            registry.remove_source(actor, id).await?;
            if kind != sources::Kind::KeysOnly {
                report::note("the entities that followed this source leave the feeds");
            }
            let feeds = registry.federation(actor).await?.feeds;
            for feed in feeds.iter().filter(|feed| feed.selection.sources.contains(&id.to_string())) {
                report::note(format_args!("warning: the feed `{}` still selects source {id}", feed.name));
            }
            report::result_line(format_args!("removed source {id}"))
        }
    }
}

pub async fn authority(
    CommandContext { registry, actor, .. }: &CommandContext,
    command: Authority,
) -> anyhow::Result<()> {
    let line = |authority: authorities::Authority| {
        let review = if authority.replaces_review { "  stands in for review" } else { "" };
        vec![format!("{:<5} {}  {}{review}", authority.id, authority.entity_id, authority.attributes.join(" "))]
    };
    match command {
        Authority::List => print_all(async |paging| registry.authorities(actor, paging).await, line).await,
        Authority::Add { entity_id, certificates, attributes, replaces_review } => {
            let new = NewAuthority { entity_id, certificates: pem_of(&certificates)?, attributes, replaces_review };
            report::lines(line(registry.trust_authority(actor, new).await?))
        }
        Authority::Remove { id } => {
            registry.distrust_authority(actor, id).await?;
            report::result_line(format_args!("removed authority {id}"))
        }
    }
}

/// Returns a line for each option that is set.
fn option_lines(options: &Options) -> Vec<String> {
    let mut set = serde_json::json!(options);
    let unset = serde_json::json!(Options::default());
    let pinned = Certificate::read_all(options.certificates.as_bytes());
    set["certificates"] =
        pinned.iter().map(|certificate| certificate.fingerprint()).collect::<Vec<_>>().join(" ").into();
    let all = set.as_object().into_iter().flatten();
    all.filter(|(name, value)| unset[name] != **value).map(|(name, value)| format!("option {name} = {value}")).collect()
}

pub fn lines(source: sources::Source) -> Vec<String> {
    let moved = source.copy.moved_to.as_ref().map(|url| format!(", moved to {url}")).unwrap_or_default();
    let state = match (&source.last_error, &source.copy.outcome) {
        (Some(error), _) => format!("failed: {error}"),
        (None, Some(outcome)) => outcome.clone(),
        (None, None) => "not fetched yet".to_owned(),
    };
    let times = [
        ("last attempt", source.attempted_at),
        ("last success", source.succeeded_at),
        ("good until", source.copy.good_until),
    ];
    let times: Vec<_> =
        times.iter().filter_map(|(label, at)| Some(format!("{label} {}", time::show((*at)?)))).collect();
    let stripped = source.copy.stripped_values.filter(|values| *values > 0).map(|values| {
        let advice =
            if source.options.keep_refeds { "" } else { "; --keep-refeds keeps the REFEDS categories and Sirtfi" };
        format!("      stripped {} of reserved entity attributes{advice}", report::count(values as usize, "value"))
    });
    let times = (!times.is_empty()).then(|| format!("      {}", times.join(", ")));
    [format!("{:<5} {:<9} {}{moved}", source.id, variant_name(source.kind), source.url), format!("      {state}")]
        .into_iter()
        .chain(stripped)
        .chain(times)
        .collect()
}

/// Returns the URL of a source. For an upstream, what has no scheme is a file, which is looked for from `folder`.
pub fn url_of(written: &str, kind: sources::Kind, folder: &Path) -> anyhow::Result<String> {
    if kind != sources::Kind::Upstream || written.contains("://") {
        return Ok(written.to_owned());
    }
    let path = std::path::absolute(folder.join(written))?;
    // Only the folder's links are followed: the file itself may be a link that is replaced with each new copy.
    let real_folder = path.parent().unwrap_or(&path).canonicalize().ok().filter(|_| path.is_file());
    let real_folder = real_folder.with_context(|| format!("{written:?} is neither an https URL nor a file"))?;
    let url = url::Url::from_file_path(real_folder.join(path.file_name().unwrap_or_default()));
    Ok(url.map_err(|()| anyhow!("{written:?} cannot be written as a URL"))?.into())
}

pub fn pem_of(files: &[PathBuf]) -> anyhow::Result<String> {
    files.iter().map(|file| Ok(inputs::certificates(file)?.iter().map(Certificate::pem).collect::<String>())).collect()
}

fn options(given: SourceOptions) -> anyhow::Result<Options> {
    Ok(Options {
        certificates: pem_of(&given.certificates)?,
        schedule: given.schedule.unwrap_or_default(),
        max_age_hours: given.max_age.map(|age| u16::try_from(age.num_hours()).unwrap_or(u16::MAX)),
        policy: given.policy.unwrap_or_default(),
        allow_sha1: given.allow_sha1,
        rank: given.rank,
        registration_authorities: given.registrar.into_iter().collect(),
        except_registration_authorities: given.except_registrar.into_iter().collect(),
        entity_ids: given.entity.into_iter().collect(),
        except_entity_ids: given.except_entity.into_iter().collect(),
        attributes: given.attribute.into_iter().collect(),
        kept_values: given.keep_value.into_iter().collect(),
        keep_refeds: given.keep_refeds,
        kept_attributes: given.keep_attribute.into_iter().collect(),
    })
}
