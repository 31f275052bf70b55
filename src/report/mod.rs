//! Prints findings and results. Results go to standard output, and everything else goes to standard error.

pub mod assessment;
mod junit;
mod sarif;
pub mod text;
pub mod trace;

use std::fmt;
use std::io::{self, BufWriter, Write};

use metaseal_policies::{Finding, Judged, Policy};

use crate::cli::Format;

pub fn findings<T>(
    out: &mut dyn Write,
    format: Format,
    verbose: bool,
    policies: &[Policy],
    judged: &[Judged<T>],
) -> io::Result<()> {
    match format {
        Format::Text => return text::report(out, policies, judged, verbose),
        Format::Json => serde_json::to_writer_pretty(&mut *out, &metaseal_policies::Results::new(judged))?,
        Format::Sarif => serde_json::to_writer_pretty(&mut *out, &sarif::log(policies, judged))?,
        Format::Junit => junit::write(out, policies, judged)?,
    }
    writeln!(out)
}

/// Writes to standard output. It is not an error if the reader closes the pipe early, as `head` does.
pub fn result(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(anyhow::Error::new(error).context("cannot write the result"))
        }
        _ => Ok(()),
    }
}

pub fn result_line(line: impl fmt::Display) -> anyhow::Result<()> {
    result(|out| writeln!(out, "{line}"))
}

/// Prints lines to standard output without control characters, so that members' text cannot steer the terminal.
pub fn lines(lines: impl IntoIterator<Item = String>) -> anyhow::Result<()> {
    result(|out| lines.into_iter().try_for_each(|line| writeln!(out, "{}", printable(&line))))
}

/// Prints a line to standard error, and ignores a failure to write it.
pub fn note(line: impl fmt::Display) {
    _ = writeln!(io::stderr().lock(), "{line}");
}

/// Returns a number with its noun, such as "1 entity" or "2 entities".
pub fn count(number: usize, noun: &str) -> String {
    match (number, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{number} {stem}ies"),
        (_, None) => format!("{number} {noun}s"),
    }
}

/// Replaces control characters, those that reorder text, and those that XML forbids. Even a file name can hold them.
fn printable(name: &str) -> String {
    name.replace(
        |c: char| {
            c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
        },
        "\u{fffd}",
    )
}

fn findings_under<'j, T>(judged: &'j Judged<T>, policy: &'j Policy) -> impl Iterator<Item = &'j Finding> {
    judged.findings.iter().filter(|finding| finding.policy == policy.name)
}
