//! Keeps the work that an aggregate causes in proportion to its size.
//!
//! Whatever an aggregate hands down is copied into each of its members. Each member and each key also has a
//! fixed cost, however small it is. Each member therefore earns an allowance according to its size, and these
//! costs are paid from it.

/// The allowance with which every file starts.
const STARTING: usize = 1 << 20;
const EARNED_PER_BYTE: usize = 4;
/// Parsing, validating and reporting one member has a fixed cost, about equal to that of this many bytes of
/// text.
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
