//! Describes the made-up accounts of the test IdP.

use metaseal_saml::Entity;
use metaseal_saml::bearer::{PAIRWISE_ID, SUBJECT_ID};
use metaseal_saml::entity::Role;
use metaseal_saml::names::{SUBJECT_ID_REQUIREMENT, URI_FORMAT};

use super::Run;
use super::peer::Peer;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Account {
    One,
    Two,
    /// The first account, with nothing but the identifier that the SP signals.
    OnlyIdentifier,
    /// It has no attributes at all.
    Empty,
    /// Its values are awkward, but lawful.
    Awkward,
    /// It has the identifier that the first account has at the IdP `one`.
    InScopeOfFirstIdp,
    /// Its identifier is in a scope that no IdP has.
    InNobodysScope,
}

pub struct Attribute {
    pub name: String,
    pub format: String,
    pub values: Vec<String>,
}

/// An attribute that people can read, with the other names by which an SP may request it.
pub struct Readable {
    pub uri: &'static str,
    other_names: &'static [&'static str],
}

pub const MAIL: &str = "urn:oid:0.9.2342.19200300.100.1.3";
pub const DISPLAY_NAME: &str = "urn:oid:2.16.840.1.113730.3.1.241";
const PRINCIPAL_NAME: &str = "urn:oid:1.3.6.1.4.1.5923.1.1.1.6";

pub const READABLE: [Readable; 5] = [
    Readable { uri: MAIL, other_names: &["email", "mail"] },
    Readable { uri: DISPLAY_NAME, other_names: &["name", "displayName"] },
    Readable { uri: "urn:oid:2.5.4.42", other_names: &["given_name", "givenName"] },
    Readable { uri: "urn:oid:2.5.4.4", other_names: &["family_name", "familyName", "sn"] },
    Readable { uri: PRINCIPAL_NAME, other_names: &["userName"] },
];

impl Account {
    /// Returns the attributes that this IdP releases to this SP.
    pub fn attributes(self, run: &Run, idp: &Peer, sp: &Entity<'_>) -> Vec<Attribute> {
        let by_uri = |name: &str, values| Attribute { name: name.to_owned(), format: URI_FORMAT.to_owned(), values };
        let identifiers = signalled_identifiers(sp).iter().map(|name| by_uri(name, vec![self.identifier(run, idp)]));
        let mut all: Vec<Attribute> = identifiers.collect();
        match self {
            Self::Empty => return Vec::new(),
            Self::OnlyIdentifier => return all,
            _ => {}
        }
        for (readable, values) in READABLE.iter().zip(self.readable_values(&idp.scope(run))) {
            let requested = sp.sps().flat_map(Role::requested).find(|one| readable.other_names.contains(&one.name));
            all.extend(requested.map(|requested| {
                Attribute {
                    name: requested.name.to_owned(),
                    format: requested
                        .name_format
                        .unwrap_or("urn:oasis:names:tc:SAML:2.0:attrname-format:unspecified")
                        .to_owned(),
                    values: values.clone(),
                }
            }));
            all.push(by_uri(readable.uri, values));
        }
        all
    }

    fn identifier(self, run: &Run, idp: &Peer) -> String {
        const FIRST: &str = "7c1e4b90d2a35f68";
        match self {
            Self::Two => format!("e09b6d53a8f4c217@{}", idp.scope(run)),
            Self::Awkward => format!("{}=-9@{}", "k".repeat(124), idp.longest_scope(run)),
            Self::InScopeOfFirstIdp => format!("{FIRST}@{}", Peer::idp("one").scope(run)),
            Self::InNobodysScope => format!("{FIRST}@{}", Peer::idp("nobody").scope(run)),
            _ => format!("{FIRST}@{}", idp.scope(run)),
        }
    }

    /// Returns the values in the order of [`READABLE`].
    fn readable_values(self, scope: &str) -> [Vec<String>; 5] {
        if self == Self::Awkward {
            let name: String = "Τεστ d'Essai 試験 ".chars().cycle().take(255).chain(['.']).collect();
            let mail = vec![format!("test+awkward@{scope}"), format!("d'essai@{scope}")];
            return [
                mail,
                vec![name],
                vec!["Τεστ".to_owned()],
                vec!["d'Essai".to_owned()],
                vec![format!("awkward@{scope}")],
            ];
        }
        let number = match self {
            Self::One => "One",
            Self::Two => "Two",
            _ => "Three",
        };
        let address = format!("account-{}@{scope}", number.to_lowercase());
        [address.clone(), format!("Test Account {number}"), "Test".to_owned(), format!("Account {number}"), address]
            .map(|value| vec![value])
    }
}

/// Returns the identifiers that an SP's metadata asks for. Without a clear signal, it gets both.
fn signalled_identifiers(sp: &Entity<'_>) -> &'static [&'static str] {
    let attributes = sp.attributes.iter().chain(sp.sps().flat_map(|role| &role.entity_attributes));
    let mut signals =
        attributes.filter(|attribute| attribute.name == SUBJECT_ID_REQUIREMENT).flat_map(|one| one.texts());
    match signals.next() {
        Some("subject-id") => &[SUBJECT_ID],
        Some("pairwise-id") => &[PAIRWISE_ID],
        Some("none") => &[],
        _ => &[SUBJECT_ID, PAIRWISE_ID],
    }
}
