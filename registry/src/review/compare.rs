//! Compares two versions of an entity: what changed in meaning, and which lines of XML differ.

use std::time::Duration;

use metaseal_saml::Entity;
use metaseal_saml::meaning::{Difference, differences, outline};
use similar::{ChangeTag, TextDiff};

use crate::{Error, Result, text};

const CONTEXT_LINES: usize = 3;
const LONGEST_LINE: usize = 400;
const MAX_LINES: usize = 10_000;
const MAX_CHANGES: usize = 20_000;

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema, Default)]
pub struct Comparison {
    /// The changes in meaning. Those that matter most to trust come first.
    pub changes: Vec<Difference>,
    /// How many changes there are beyond the first 20,000. A submission that has any is refused.
    pub unlisted_changes: usize,
    /// The groups of lines that differ, after both versions are formatted alike. After 10,000 lines, a final group
    /// contains only `…`.
    pub hunks: Vec<Vec<DiffLine>>,
}

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct DiffLine {
    /// The sign is `+` for an added line, `-` for a removed line, and a space for an unchanged line.
    pub sign: char,
    pub text: String,
}

impl Comparison {
    pub(crate) fn new(before: Option<&Entity<'_>>, after: &Entity<'_>) -> Self {
        let old = before.map(|entity| outline(entity.element)).unwrap_or_default();
        let new = outline(after.element);
        // Past the time limit the diff is still right, but not the shortest.
        let diff = TextDiff::configure().timeout(Duration::from_millis(500)).diff_lines(&old, &new);
        let line = |change: similar::Change<&str>| {
            let text = change.value().trim_end();
            DiffLine {
                sign: match change.tag() {
                    ChangeTag::Equal => ' ',
                    ChangeTag::Delete => '-',
                    ChangeTag::Insert => '+',
                },
                text: text.chars().take(LONGEST_LINE).chain(text.chars().nth(LONGEST_LINE).map(|_| '…')).collect(),
            }
        };
        let mut hunks: Vec<Vec<DiffLine>> = Vec::new();
        let mut room = MAX_LINES;
        for group in diff.grouped_ops(CONTEXT_LINES) {
            let mut lines = group.iter().flat_map(|step| diff.iter_changes(step)).map(line);
            let hunk: Vec<DiffLine> = lines.by_ref().take(room).collect();
            room -= hunk.len();
            if !hunk.is_empty() {
                hunks.push(hunk);
            }
            if lines.next().is_some() {
                hunks.push(vec![DiffLine { sign: ' ', text: "…".to_owned() }]);
                break;
            }
        }
        let mut changes = differences(before, after);
        let unlisted_changes = changes.len().saturating_sub(MAX_CHANGES);
        changes.truncate(MAX_CHANGES);
        Self { changes, unlisted_changes, hunks }
    }

    /// Fails if there are too many changes to show to a reviewer in full.
    pub(super) fn check_size(&self) -> Result<()> {
        if self.unlisted_changes > 0 {
            let message = text!(
                "the submission makes more than the limit of {most} changes, which nobody could review; split it into smaller submissions",
                most = MAX_CHANGES
            );
            return Err(Error::TooLarge(message));
        }
        Ok(())
    }
}
