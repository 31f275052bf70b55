//! Keeps the work that an aggregate makes in proportion to its size.
//!
//! What an aggregate hands down is copied into each member, and each member has a cost of its own,
//! however small it is. So each earns an allowance by its size, and pays for both out of it.

/// What any file may spend before it has earned anything.
const STARTING: usize = 1 << 20;
const EARNED_PER_BYTE: usize = 4;
/// Parsing, validating and reporting one member costs about as much as this many bytes of it.
const COST_OF_A_MEMBER: usize = 600;

/// In bytes.
pub(super) struct Allowance(usize);

impl Default for Allowance {
    fn default() -> Self {
        Self(STARTING)
    }
}

impl Allowance {
    /// Whether there is enough for an entity or an inner aggregate with these sizes.
    pub fn admit(&mut self, own_size: usize, inherited_size: usize) -> bool {
        let earned = self.0.saturating_add(EARNED_PER_BYTE * own_size);
        let left = earned.checked_sub(COST_OF_A_MEMBER + inherited_size);
        self.0 = left.unwrap_or(0);
        left.is_some()
    }
}
