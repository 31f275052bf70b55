//! Checks and compares the DNS names that appear in scopes, discovery hints and proved domains.

/// Returns whether this is a host name of two labels or more, in ASCII, and not an IP address.
pub fn is_domain(name: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            && !label.starts_with('-')
            && !label.ends_with('-')
    };
    name.len() <= 253
        && name.split('.').all(is_label)
        && name.rsplit_once('.').is_some_and(|(_, top)| !top.bytes().all(|byte| byte.is_ascii_digit()))
}

/// Returns whether anybody can register a name directly under this one, as under `ac.uk`.
pub fn is_public_suffix(name: &str) -> bool {
    psl::domain(name.to_ascii_lowercase().as_bytes()).is_none()
}

/// Returns the domain that somebody registered to get this name, such as `example.ac.uk` for `idp.example.ac.uk`.
pub fn registrable_domain(name: &str) -> Option<String> {
    psl::domain_str(&name.to_ascii_lowercase()).filter(|_| is_domain(name)).map(str::to_owned)
}

/// Returns whether `name` is `domain` or lies under it.
pub fn lies_in(name: &str, domain: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let domain = domain.to_ascii_lowercase();
    name.strip_suffix(&domain).is_some_and(|front| front.is_empty() || front.ends_with('.'))
}
