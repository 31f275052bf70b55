//! Runs `metaseal trace`. It needs no database, and keeps nothing.

use std::io::Read;

use anyhow::{Context, ensure};
use metaseal_lab::trace::{Exchange, TraceContext};
use metaseal_lab::{Capture, Criteria, Declaration, Profile};
use metaseal_policies::{Input, Policy};
use metaseal_saml::{Curated, Entity, EntityId, show_size};
use rayon::prelude::*;

use crate::cli::{DiffFormat, Trace};
use crate::{Verdict, inputs, report};

pub fn run(trace: &Trace) -> anyhow::Result<Verdict> {
    let policy = Policy::load(&trace.policy)?;
    let criteria = Criteria::of(&policy).with_context(|| {
        let known = Profile::ALL.map(Profile::policy_name).join(", ");
        format!("the policy `{}` has no requirements on messages; choose or extend one of: {known}", policy.name)
    })?;
    let reads_twice = inputs::is_standard(&trace.file) && trace.metadata.iter().any(|path| inputs::is_standard(path));
    ensure!(!reads_twice, "standard input (`-`) can be read only once");
    let capture = match read(trace)? {
        Ok(capture) => capture,
        Err(why) => {
            report::note(format_args!("error: the capture cannot be judged: {why}"));
            return Ok(Verdict::Failed);
        }
    };
    let parties = parties(trace, &capture)?;
    let entities: Vec<Entity<'_>> = parties.iter().map(Curated::entity).collect();
    let entities = Vec::from_iter(&entities);
    let trace_context = trace_context(trace, &capture);
    let judged = Exchange::new(capture, &entities, &trace_context).trace(&criteria);
    match trace.format {
        DiffFormat::Text => report::lines(report::trace::lines(&judged, &policy.name, trace.verbose))?,
        DiffFormat::Json => report::result_line(serde_json::to_string_pretty(&judged)?)?,
    }
    Ok(if judged.has_failure() { Verdict::Failed } else { Verdict::Passed })
}

/// Returns the capture, or why it is refused. A URL may stand in place of the file's name.
fn read(trace: &Trace) -> anyhow::Result<Result<Capture, String>> {
    let name = trace.file.to_string_lossy();
    if name.starts_with("https://") || name.starts_with("http://") {
        return Ok(Capture::read(name.as_bytes()).map_err(|error| error.to_string()));
    }
    let too_large =
        || format!("it is larger than the limit of {} (`--max-capture-size`)", show_size(trace.max_capture_size));
    if inputs::size_of_file(&trace.file)? > trace.max_capture_size {
        return Ok(Err(too_large()));
    }
    let mut file = Vec::new();
    let mut input = inputs::reader(&trace.file)?.take(trace.max_capture_size.saturating_add(1));
    input.read_to_end(&mut file).with_context(|| format!("cannot read {}", trace.file.display()))?;
    if file.len() as u64 > trace.max_capture_size {
        return Ok(Err(too_large()));
    }
    Ok(Capture::read(&file).map_err(|error| error.to_string()))
}

/// Returns the entities that sent or got a message. Of two with one entityID, the first counts.
fn parties(trace: &Trace, capture: &Capture) -> anyhow::Result<Vec<Curated>> {
    let named = capture.parties();
    let destinations = capture.destinations();
    let is_party = |curated: &Curated| {
        let entity = curated.entity();
        let mut consumers = entity.sps().flat_map(|sp| sp.endpoints_of("AssertionConsumerService"));
        named.contains(&EntityId::new(entity.id).sha1())
            || consumers.any(|consumer| consumer.location.is_some_and(|url| destinations.contains(url)))
    };
    let read = |(file, piece): Input| match piece.and_then(|piece| piece.curate()) {
        Ok(curated) => is_party(&curated).then_some(Ok(curated)),
        // One bad member of a large feed need not stop the work, unless the capture is about it.
        Err(fault) if !fault.rest_lost && fault.entity_id.as_ref().is_some_and(|id| !named.contains(&id.sha1())) => {
            None
        }
        Err(fault) => {
            let problem = fault.problem;
            Some(Err(anyhow::anyhow!(
                "the metadata {file:?} cannot be read: line {}: {}",
                problem.place.line,
                problem.message
            )))
        }
    };
    let all = inputs::open(&trace.metadata, trace.judging.limits(), None)?.enumerate().par_bridge();
    let mut found: Vec<_> = all.filter_map(|(index, input)| Some((index, read(input)?))).collect();
    found.sort_by_key(|(index, _)| *index);
    found.into_iter().map(|(_, curated)| curated).collect()
}

/// What the flags declare holds for each sender, except that a proxy's contexts are those of the SPs behind it.
fn trace_context(trace: &Trace, capture: &Capture) -> TraceContext {
    let needed = trace.contexts.iter().filter(|context| *context != "none").cloned().collect::<Vec<_>>();
    let declaration = |entity_id: String| {
        let is_proxy = trace.proxies.contains(&entity_id);
        let contexts = (!trace.contexts.is_empty() && !is_proxy).then(|| needed.clone());
        (entity_id, Declaration { contexts, is_proxy, is_collaborative: trace.collaborative, ..Declaration::default() })
    };
    TraceContext {
        declarations: capture.senders().map(declaration).collect(),
        typed_hint: trace.typed_hint.clone(),
        ..TraceContext::at(trace.judging.context().at)
    }
}
