//! Every setting: its name, its default and what it is for. The first `metaseal.toml` is made of this.

use std::fmt::Write;

pub struct Known {
    pub name: &'static str,
    /// Empty if it has none.
    pub default: &'static str,
    about: &'static str,
}

const fn known(name: &'static str, default: &'static str, about: &'static str) -> Known {
    Known { name, default, about }
}

pub const KNOWN: &[Known] = &[
    known("name", "SAML federation", "The federation's name, on pages and in mail."),
    known("listen", "127.0.0.1:8080", "Where the server listens."),
    known(
        "public_url",
        "",
        "Where users and consumers reach the server, such as https://federation.example.org.\nFeeds are named after it, and links in mail start with it.",
    ),
    known(
        "trusted_proxies",
        "",
        "The networks of your own proxies, whose X-Forwarded-For is believed, such as 127.0.0.1/32.",
    ),
    known("log", "info", "error, warn, info or debug."),
    known("log_format", "text", "text, or json for one object on each line."),
    known(
        "tls.certificate",
        "",
        "A PEM file with the server's certificate and its chain. The server then speaks only TLS.",
    ),
    known("tls.key", "", "A PEM file with its private key."),
    known(
        "database.url",
        "",
        "Your own PostgreSQL in place of the one in this folder:\npostgresql://USER@HOST/DATABASE?sslmode=verify-full&sslrootcert=FILE",
    ),
    known("database.password_file", "", "A file with its password. METASEAL_DATABASE_PASSWORD can hold it instead."),
    known(
        "signing.key",
        "",
        "Your own HSM in place of the token in this folder:\npkcs11:token=TOKEN;object=KEY?module-path=MODULE.so",
    ),
    known("signing.certificate", "", "The key's certificate as a PEM file, unless the token holds it."),
    known("signing.pin_file", "", "A file with the token's PIN. METASEAL_SIGNING_PIN can hold it instead."),
    known(
        "signing.new_key",
        "rsa-3072",
        "The key that the first start makes in this folder's token: rsa-3072 or ec-p256. SimpleSAMLphp and ADFSToolkit cannot verify a feed that an EC key signs.",
    ),
    known("publishing.valid_for", "14d", "How long what is signed stays valid."),
    known("publishing.cache_duration", "1h", "How soon consumers should look for a newer copy."),
    known(
        "publishing.schedule",
        "17 3 * * *",
        "When feeds are signed again, changed or not: a cron expression, in UTC.",
    ),
    known("publishing.recheck_schedule", "47 2 * * *", "When every entity is judged again, changed or not."),
    known("publishing.export_dir", "", "A folder that the worker keeps up to date with the signed files."),
    known("alerts.schedule", "0 7 * * *", "When the day's reminders go out. What is urgent goes within a minute."),
    known("alerts.operators", "", "Addresses that get operators' alerts besides the operators' own."),
    known("alerts.language", "en", "For recipients without an account: en or fr."),
    known("alerts.webhook_url", "", "Where each alert is also posted, as JSON."),
    known(
        "alerts.webhook_secret_file",
        "",
        "A file with the secret that signs them. METASEAL_ALERTS_WEBHOOK_SECRET can hold it instead.",
    ),
    known(
        "registration.authority",
        "",
        "The federation's URI in RegistrationInfo and PublicationInfo. Without one, public_url is used.",
    ),
    known("registration.practice_statement", "", "The URL of your registration practice statement."),
    known("registration.policy", "base", "What an entity must pass to be taken in: a built-in policy or a TOML file."),
    known(
        "registration.reserved_attributes",
        metaseal_registry::RESERVED_ATTRIBUTES,
        "The entity attributes that only an operator can give.",
    ),
    known("review.self_approval", "false", "Whether operators may approve their own submissions."),
    known(
        "review.harmless_changes",
        "false",
        "Whether a change to nothing but contacts and descriptions skips review.",
    ),
    known("sso.logo_url", "", "The portal's logo in its own metadata: an https URL of 80 by 60 pixels."),
    known("sso.privacy_url", "", "The URL of its privacy statement."),
    known("sso.contact", "", "The address of its technical contact."),
    known("sso.phone", "", "That contact's telephone number, which FastFed asks for."),
    known("sso.contexts", "", "The authentication contexts that are accepted from IdPs. With none, any is."),
    known("sso.operator_contexts", "https://refeds.org/profile/mfa", "The same for operators."),
    known(
        "mail.url",
        "",
        "Your SMTP server in place of the Maildir in this folder:\nsmtp://USER@HOST:587 with STARTTLS, smtps://USER@HOST:465, or smtp://localhost?tls=none",
    ),
    known("mail.password_file", "", "A file with its password. METASEAL_MAIL_PASSWORD can hold it instead."),
    known("mail.ca_bundle", "", "A PEM file of authorities to trust for it, besides the system's."),
    known("mail.from", "metaseal <metaseal@localhost>", "The sender of all mail."),
    known("limits.uploads_per_minute", "120", "Checks, submissions and invitations by one client."),
    known("limits.entity_size", "2MB", "The largest entity."),
    known("limits.aggregate_size", "2GB", "The largest aggregate."),
    known("limits.depth", "100", "The deepest nesting of elements."),
    known("limits.clock_skew", "3m", "How far another clock may be from ours: 3m to 5m."),
    known(
        "fetch.allow",
        "",
        "Networks that may be fetched from although they are private or lack https, such as 10.0.0.0/8.",
    ),
    known("fetch.schedule", "7 * * * *", "When sources are fetched, unless they have a schedule of their own."),
    known("fetch.max_validity", "28d", "How far ahead the validUntil of a fetched document may be."),
    known("fetch.live_checks", "false", "Whether entities' endpoints, logos and pages are tried daily."),
    known("fetch.proxy", "", "An HTTP proxy for all fetching, such as http://proxy.example.org:3128."),
    known("fetch.ca_bundle", "", "A PEM file of authorities to trust when fetching, besides the system's."),
    known("fetch.dns_server", "", "A DNS server to ask in place of the system's, such as 192.0.2.53:53."),
    known("fetch.timeout", "5m", "The longest that one download may take."),
];

/// Settings that are taken only from the environment, so that the file holds no secret.
pub const SECRETS: [&str; 4] = ["database.password", "signing.pin", "mail.password", "alerts.webhook_secret"];

pub fn variable(name: &str) -> String {
    format!("METASEAL_{}", name.replace('.', "_").to_uppercase())
}

pub fn template() -> String {
    let mut text = String::from(
        "# Settings of metaseal. Remove the # before one to change it, then restart.\n\
         # A variable overrides each: limits.depth is METASEAL_LIMITS_DEPTH. Paths start from this folder.\n",
    );
    // Dotted names, not tables, so that a line means the same wherever it is put.
    for Known { name, default, about } in KNOWN {
        _ = write!(text, "\n# {}\n# {name} = {default:?}\n", about.replace('\n', "\n# "));
    }
    text
}
