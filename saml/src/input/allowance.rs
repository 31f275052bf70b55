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

/// The work that a file may still cause, counted in bytes.
pub(super) struct Allowance(usize);

impl Default for Allowance {
    fn default() -> Self {
        Self(STARTING)
    }
}

impl Allowance {
    /// Credits and charges an entity or an inner aggregate with these sizes. Returns whether the allowance covers it.
    pub fn admit(&mut self, own_size: usize, inherited_size: usize) -> bool {
        self.0 = self.0.saturating_add(EARNED_PER_BYTE * own_size);
        self.spend(COST_OF_A_MEMBER + inherited_size)
    }

    /// Charges for the keys of a member that was admitted. Returns whether the allowance covers them.
    pub fn admit_keys(&mut self, keys: usize) -> bool {
        self.spend(COST_OF_A_KEY * keys)
    }

    fn spend(&mut self, cost: usize) -> bool {
        let Some(left) = self.0.checked_sub(cost) else { return false };
        self.0 = left;
        true
    }
}
