//! Who does something.

use std::fmt;

#[derive(Clone, Debug)]
pub enum Actor {
    /// Somebody with access to the data folder, by their account on the machine.
    CommandLine(String),
    Worker,
}

/// As the audit log names them.
impl fmt::Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CommandLine(account) => write!(f, "{account} (command line)"),
            Self::Worker => f.write_str("worker"),
        }
    }
}
