//! Keeps the work that an aggregate makes in proportion to its size.
//!
//! What an aggregate hands down is copied into each member, and each member and each key has a cost
//! of its own, however small it is. So each member earns an allowance by its size, and pays for all that.

/// What any file may spend before it has earned anything.
const STARTING: usize = 1 << 20;
const EARNED_PER_BYTE: usize = 4;
/// Parsing, validating and reporting one member costs about as much as this many bytes of it.
const COST_OF_A_MEMBER: usize = 600;
const COST_OF_A_KEY: usize = 2000;

/// In bytes.
pub(super) struct Allowance(usize);

impl Default for Allowance {
    fn default() -> Self {
        Self(STARTING)
    }
}

impl Allowance {
    /// Whether there is enough for an entity or an inner aggregate with these sizes and this many keys.
    pub fn admit(&mut self, own_size: usize, inherited_size: usize, keys: usize) -> bool {
        let earned = self.0.saturating_add(EARNED_PER_BYTE * own_size);
        let left = earned.checked_sub(COST_OF_A_MEMBER + inherited_size + COST_OF_A_KEY * keys);
        self.0 = left.unwrap_or(0);
        left.is_some()
    }
}
