//! Defines how large and how complex input may be before it is refused.

/// The limits on input. Sizes are in bytes. Levels count from the document's root element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub entity_size: u64,
    pub aggregate_size: u64,
    pub depth: usize,
}

impl Limits {
    /// The widest limits, for input that was already admitted under earlier ones.
    pub const NONE: Self = Self { entity_size: u64::MAX, aggregate_size: u64::MAX, depth: Self::MAX_DEPTH };

    /// The largest allowed value of `depth`. There must be one, because libxml2 and xmlsec walk trees by
    /// recursion.
    pub const MAX_DEPTH: usize = 500;
    /// The most levels below an entity that can be published. .NET cannot verify a document with more than 64
    /// levels.
    pub const PUBLISHED_DEPTH: usize = 60;
    /// The most attributes on one tag. libxml2 compares each with every other.
    pub const ATTRIBUTES_PER_TAG: usize = 256;
    /// The most namespace declarations and prefixed attributes on an element and all those around it.
    pub const NAMESPACES_IN_SCOPE: usize = 300;
    /// The most bytes in a name, a prefix or a namespace.
    pub const NAME_LENGTH: usize = 256;
    /// The most elements and attributes in an entity. A larger `entity_size` allows one for every 21 bytes.
    pub const NODES: usize = 100_000;
    pub(crate) const BYTES_PER_NODE: u64 = 21;
    /// The most that the canonical form's namespace declarations may take, as a multiple of the size of the text.
    pub const CANONICAL_GROWTH: usize = 4;
    /// The most certificates and DER-encoded keys in an entity. OpenSSL takes long over one that is not RSA.
    pub const KEYS: usize = 1000;
    /// The most bytes of attributes and registration that aggregates may hand down to one entity.
    pub const INHERITED_SIZE: usize = 256 << 10;
}

impl Default for Limits {
    fn default() -> Self {
        Self { entity_size: 2 << 20, aggregate_size: 2 << 30, depth: 100 }
    }
}

const UNITS: [(&str, u32); 3] = [("GB", 30), ("MB", 20), ("kB", 10)];

/// Reads a size such as `2MB`, `512 kB` or `4096`. A kB is 1,024 bytes.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let digits = text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len());
    let unit = text[digits..].trim().replace('i', "");
    let shift = match UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(&unit)) {
        Some((_, shift)) => Some(*shift),
        None => matches!(unit.as_str(), "" | "B").then_some(0),
    };
    let size = text[..digits].parse::<u64>().ok().zip(shift).and_then(|(n, shift)| n.checked_mul(1 << shift));
    size.filter(|size| *size > 0).ok_or_else(|| format!("`{text}` is not a size; write one like 2MB"))
}

/// Formats a size in the largest unit that gives it exactly.
pub fn show_size(bytes: u64) -> String {
    match UNITS.iter().find(|(_, shift)| bytes > 0 && bytes.trailing_zeros() >= *shift) {
        Some((name, shift)) => format!("{} {name}", bytes >> shift),
        None => format!("{bytes} bytes"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_and_shown_in_binary_units() {
        assert_eq!(parse_size("2MB"), Ok(2 << 20));
        assert_eq!(parse_size("512 KiB"), Ok(512 << 10));
        assert_eq!(parse_size("4097").map(show_size).unwrap(), "4097 bytes");
        assert_eq!(show_size(2 << 30), "2 GB");
        for bad in ["", "0", "MB", "2TB", "-1", "1.5MB", "99999999999999GB"] {
            assert!(parse_size(bad).is_err(), "{bad}");
        }
    }
}
