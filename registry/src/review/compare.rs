//! Two versions of an entity: what changed in meaning, and the XML behind it.

use std::time::Duration;

use metaseal_saml::Entity;
use metaseal_saml::meaning::{Difference, differences, outline};
use similar::{ChangeTag, TextDiff};

const CONTEXT_LINES: usize = 3;
const LONGEST_LINE: usize = 400;

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema, Default)]
pub struct Comparison {
    /// Those that matter most to trust come first.
    pub changes: Vec<Difference>,
    /// The runs of lines that differ, with both versions laid out alike.
    pub hunks: Vec<Vec<DiffLine>>,
}

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct DiffLine {
    /// `+`, `-` or a space.
    pub sign: char,
    pub text: String,
}

impl Comparison {
    pub(crate) fn new(before: Option<&Entity<'_>>, after: &Entity<'_>) -> Self {
        let (old, new) = (before.map(|entity| outline(entity.element)).unwrap_or_default(), outline(after.element));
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
        let groups = diff.grouped_ops(CONTEXT_LINES);
        let hunks =
            groups.iter().map(|group| group.iter().flat_map(|step| diff.iter_changes(step)).map(line).collect());
        Self { changes: differences(before, after), hunks: hunks.collect() }
    }
}
