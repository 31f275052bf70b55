//! Writes findings for a person: the offending line, the citation and the fix, then a verdict for each policy.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, IsTerminal, Write};

use annotate_snippets::{AnnotationKind, Level, Origin, Renderer, Snippet};
use metaseal_policies::{Finding, Judged, Policy, Severity};

use super::{count, findings_under, printable};

/// With more entities than this, counts come first and each finding gets one line.
const FEW: usize = 50;

pub fn report<T>(out: &mut dyn Write, policies: &[Policy], judged: &[Judged<T>], verbose: bool) -> io::Result<()> {
    if judged.len() > FEW {
        policies.iter().try_for_each(|policy| counts(out, policy, judged))?;
    }
    if judged.len() <= FEW || verbose {
        let renderer = renderer(io::stdout().is_terminal());
        judged.iter().try_for_each(|entity| in_full(out, &renderer, entity, Severity::Notice))?;
    } else {
        judged.iter().try_for_each(|entity| in_brief(out, entity, "", Severity::Warning))?;
        writeln!(out, "\nFor notices and fixes, check one file or add --verbose.\n")?;
    }
    policies.iter().try_for_each(|policy| verdict(out, policy, judged))
}

/// Prints the errors of the entities that `build` or `import` will not take.
pub fn refusals<T>(judged: &[Judged<T>], left_out: bool) -> io::Result<()> {
    let mut out = io::BufWriter::new(io::stderr().lock());
    let renderer = renderer(io::stderr().is_terminal());
    let failed: Vec<_> = judged.iter().filter(|entity| entity.passed.is_none()).collect();
    for entity in &failed {
        match (left_out, failed.len() > FEW) {
            (false, false) => in_full(&mut out, &renderer, entity, Severity::Error)?,
            (false, true) => in_brief(&mut out, entity, "", Severity::Error)?,
            (true, _) => in_brief(&mut out, entity, "left out: ", Severity::Error)?,
        }
    }
    out.flush()
}

fn renderer(is_terminal: bool) -> Renderer {
    let wants_colour = is_terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    if wants_colour { Renderer::styled() } else { Renderer::plain() }.term_width(260)
}

/// Merges the findings that several policies share, and returns each with the citations of those policies.
fn merged<T>(entity: &Judged<T>, least: Severity) -> Vec<(&Finding, String)> {
    let mut groups: Vec<Vec<&Finding>> = Vec::new();
    let mut known = HashMap::new();
    for finding in entity.findings.iter().filter(|finding| finding.severity <= least) {
        let same = (&finding.rule, finding.severity, finding.place.line, &finding.message, &finding.fix);
        let at = *known.entry(same).or_insert(groups.len());
        match groups.get_mut(at) {
            Some(group) => group.push(finding),
            None => groups.push(vec![finding]),
        }
    }
    groups.sort_by_key(|group| group[0].severity);
    let sources = |group: &[&Finding]| {
        let by_citation = group.chunk_by(|a, b| a.citation == b.citation).map(|run| {
            let mut policies: Vec<&str> = run.iter().map(|finding| &*finding.policy).collect();
            policies.dedup();
            format!("{} ({})", run[0].citation, policies.join(", "))
        });
        by_citation.collect::<Vec<_>>().join("; ")
    };
    groups.iter().map(|group| (group[0], sources(group))).collect()
}

fn in_full<T>(out: &mut dyn Write, renderer: &Renderer, entity: &Judged<T>, least: Severity) -> io::Result<()> {
    let file = printable(&entity.file);
    let findings = merged(entity, least);
    if let (Some(id), false) = (&entity.entity_id, findings.is_empty()) {
        writeln!(out, "{id}\n")?;
    }
    for (finding, sources) in findings {
        let level = match finding.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
            Severity::Notice => Level::NOTE.with_name("notice"),
        };
        let title = level.primary_title(&finding.message).id(&*finding.rule);
        let line = finding.place.line as usize;
        let mut group = match &finding.place.excerpt {
            Some(excerpt) => title.element(
                Snippet::source(&excerpt.text)
                    .line_start(line)
                    .path(&file)
                    .annotation(AnnotationKind::Primary.span(excerpt.span.clone())),
            ),
            None => title.element(Origin::path(&file).line(line)),
        };
        if &*finding.rule != "curated" {
            group = group.element(Level::HELP.with_name("fix").message(&finding.fix));
            group = group.element(Level::NOTE.with_name("see").message(sources));
        }
        writeln!(out, "{}\n", renderer.render(&[group]))?;
    }
    Ok(())
}

fn in_brief<T>(out: &mut dyn Write, entity: &Judged<T>, prefix: &str, least: Severity) -> io::Result<()> {
    let file = printable(&entity.file);
    let id = entity.entity_id.as_ref().map(|id| format!(" {id}:")).unwrap_or_default();
    for (Finding { place, severity, rule, message, .. }, sources) in merged(entity, least) {
        writeln!(out, "{prefix}{file}:{}:{id} {severity}[{rule}]: {message}; see {sources}", place.line)?;
    }
    Ok(())
}

fn counts<T>(out: &mut dyn Write, policy: &Policy, judged: &[Judged<T>]) -> io::Result<()> {
    // For each rule: entities, findings, and the last entity counted.
    let mut rules: BTreeMap<(Severity, &str), (usize, usize, Option<usize>)> = BTreeMap::new();
    for (index, finding) in judged
        .iter()
        .enumerate()
        .flat_map(|(index, entity)| findings_under(entity, policy).map(move |finding| (index, finding)))
    {
        let (entities, findings, last) = rules.entry((finding.severity, &finding.rule)).or_default();
        *entities += usize::from(last.replace(index) != Some(index));
        *findings += 1;
    }
    let mut rules: Vec<_> = rules.into_iter().collect();
    rules.sort_by_key(|((severity, _), (entities, ..))| (*severity, std::cmp::Reverse(*entities)));
    writeln!(out, "{:<36} {:>8} {:>8}", format!("{}, by rule", policy.name), "entities", "findings")?;
    for ((severity, rule), (entities, findings, _)) in rules {
        writeln!(out, "{severity:<8} {rule:<27} {entities:>8} {findings:>8}")?;
    }
    writeln!(out)
}

fn verdict<T>(out: &mut dyn Write, policy: &Policy, judged: &[Judged<T>]) -> io::Result<()> {
    let total = |severity: Severity| {
        judged
            .iter()
            .flat_map(|entity| findings_under(entity, policy))
            .filter(|finding| finding.severity == severity)
            .count()
    };
    let totals = [Severity::Error, Severity::Warning, Severity::Notice]
        .map(|severity| count(total(severity), &severity.to_string()))
        .join(", ");
    let entities = count(judged.len(), "entity");
    match judged.iter().filter(|entity| findings_under(entity, policy).any(Finding::is_error)).count() {
        0 => writeln!(out, "{}: passed ({entities}; {totals})", policy.name),
        failed => writeln!(out, "{}: FAILED ({failed} of {entities}; {totals})", policy.name),
    }
}
