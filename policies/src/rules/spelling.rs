//! Tells whether a name or a URI is probably a misspelling of a known one.

/// Returns whether `written` differs from `known` only by a slip: in case, in `http` for `https`, in `www.`, in a
/// final `/`, or in up to two neighbouring characters.
pub(super) fn is_near_miss(written: &str, known: &str) -> bool {
    /// Comparing takes the square of the length, so only a short stretch in which the two differ is compared.
    const LONGEST_DIFFERENCE: usize = 8;
    if written == known {
        return false;
    }
    let written = significant_part(written).as_bytes();
    let known = significant_part(known).as_bytes();
    if written.len().abs_diff(known.len()) > 2 {
        return false;
    }
    let is_same = |(a, b): &(&u8, &u8)| a.eq_ignore_ascii_case(b);
    let start = written.iter().zip(known).take_while(is_same).count();
    let end = written[start..].iter().rev().zip(known[start..].iter().rev()).take_while(is_same).count();
    let differing = |text: &[u8]| text[start..text.len() - end].to_ascii_lowercase();
    written.len() - start - end <= LONGEST_DIFFERENCE
        && strsim::generic_levenshtein(&differing(written), &differing(known)) <= 2
}

fn significant_part(uri: &str) -> &str {
    let rest = uri.split_once("://").map_or(uri, |(_, rest)| rest);
    rest.strip_prefix("www.").unwrap_or(rest).trim_end_matches('/')
}
