//! Generates a sample federation. Its host names are reserved for examples, and its key is thrown away.

use metaseal_saml::sample::Sample;

pub const MEMBERS: [(&str, &str); 4] = [
    ("Northern University", "northern"),
    ("Coastal Research Institute", "coastal"),
    ("Benefits Agency", "benefits"),
    ("National Library", "library"),
];
const SERVICES: [&str; 2] = ["Portal", "Archive"];

/// Returns an endless series of entities, each with its organisation: an IdP and two SPs for each member in turn. They
/// follow `saml2int`, except that the agency's follow CATS if `with_cats` is set.
pub fn federation(with_cats: bool, certificate: impl Fn(usize) -> String) -> impl Iterator<Item = (String, Sample)> {
    (0usize..).map(move |index| {
        let member = index / 3;
        let kind = index % 3;
        let certificate = certificate(index);
        let (name, label) = MEMBERS[member % MEMBERS.len()];
        let round = member / MEMBERS.len();
        let follows_cats = with_cats && label == "benefits";
        let (name, domain) = match round {
            0 => (name.to_owned(), format!("{label}.example.org")),
            _ => (format!("{name} {round}"), format!("{label}{round}.example.org")),
        };
        let (entity, forbidden_by_cats) = match kind.checked_sub(1).map(|service| SERVICES[service]) {
            None => (Sample::idp_with(&domain, &name, &certificate), "md:SingleLogoutService"),
            Some(service) => {
                let host = format!("{}.{domain}", service.to_lowercase());
                (Sample::sp_with(&host, &format!("{name} {service}"), &certificate), "mdattr:EntityAttributes")
            }
        };
        (name, if follows_cats { entity.without(forbidden_by_cats) } else { entity })
    })
}
