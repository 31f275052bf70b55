//! Every setting, in one typed struct.
//!
//! To add a setting, add one entry here: its documentation, its name and type, its default, and the
//! function that reads it. The commented `metaseal.toml`, the variable and the manual's table follow from that.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::PathBuf;

use chrono::TimeDelta;
use ipnet::IpNet;
use metaseal_policies::Policy;
use metaseal_saml::parse_size;
use url::Url;

use super::declare::settings;
use super::given::{SecretSource, Unparsed};
use super::readers::{ca_bundle, list, optional, parsed, path, policy, root_stores, secret, text, unparsed, with};
use super::values::{self, LogFormat};
use crate::{Language, Schedule};

settings! {
    /// The federation's name, on pages and in mail.
    name: String = "SAML federation", text;
    /// The address and port on which the server listens.
    listen: String = "127.0.0.1:8080", text;
    /// Where users and consumers reach the server, such as `https://federation.example.org`. It must be the root of a host.
    /// Feeds are named after it, and links in mail start with it. With https, cookies are `Secure`.
    public_url: Option<String> = "", optional(with(values::public_url));
    /// The networks of your own proxies, such as `127.0.0.1/32`. Only their `X-Forwarded-For` header is believed.
    trusted_proxies: Vec<IpNet> = "", list(values::network);
    /// How much is logged: `error`, `warn`, `info` or `debug`.
    log: tracing::Level = "info", with(values::log_level);
    /// The form of the log: `text`, or [`json`](production.md#monitoring) for one object on each line.
    log_format: LogFormat = "text", with(values::log_format);

    [tls: Tls] {
        /// A PEM file with the server's certificate and its chain. With it, the server speaks only TLS.
        certificate: Option<PathBuf> = "", optional(path);
        /// A PEM file with the private key of that certificate.
        key: Option<PathBuf> = "", optional(path);
    }

    [database: Database] {
        /// The URL of [your own PostgreSQL](#your-own-postgresql), in place of the one in the data folder:
        /// `postgresql://USER@HOST/DATABASE?sslmode=verify-full&sslrootcert=FILE`.
        url: Option<String> = "", optional(text);
        /// A file with the database's password. `METASEAL_DATABASE_PASSWORD` can hold the password instead.
        password_file: SecretSource = "", secret;
        /// The most connections that one process opens, from 8 to 1,000. Those that it does not need are closed.
        max_connections: usize = "14", with(values::connections);
    }

    [signing: Signing] {
        /// The key in [your own HSM](hsm.md#your-own-hsm), in place of the token in the data folder:
        /// `pkcs11:token=TOKEN;object=KEY?module-path=MODULE.so`.
        key: Option<Unparsed> = "", optional(unparsed);
        /// A PEM file with that key's certificate. It is not needed if the token holds the certificate.
        certificate: Option<PathBuf> = "", optional(path);
        /// A file with the token's PIN. `METASEAL_SIGNING_PIN` can hold the PIN instead.
        pin_file: SecretSource = "", secret;
        /// The most calls to the HSM that are under way at once, from 1 to 64. Use 1 for a token that signs one at a time.
        max_calls: usize = "4", with(values::calls);
        /// Whether to send the PIN to a token that is on its [last try](hsm.md#a-wrong-pin).
        use_last_pin_try: bool = "false", parsed;
        /// The type of key that the first start makes in the data folder's token: `rsa-3072` or `ec-p256`.
        /// SimpleSAMLphp and ADFSToolkit cannot verify a feed that an EC key signs.
        new_key: Unparsed = "rsa-3072", unparsed;
    }

    [publishing: Publishing] {
        /// How long a signed document stays valid. It sets `validUntil`.
        valid_for: TimeDelta = "14d", with(values::duration);
        /// How soon consumers should look for a newer copy. It sets `cacheDuration` and `Cache-Control`.
        cache_duration: TimeDelta = "1h", with(values::duration);
        /// When feeds are signed again, changed or not. This is a cron expression in UTC; with six fields, seconds come first.
        /// Whatever it says, a feed is signed again when half of its time is gone.
        schedule: Schedule = "17 3 * * *", parsed;
        /// When every entity is judged again, changed or not.
        recheck_schedule: Schedule = "47 2 * * *", parsed;
        /// A folder in which the worker keeps the signed files [up to date](production.md#static-files).
        export_dir: Option<PathBuf> = "", optional(path);
    }

    [alerts: Alerts] {
        /// When the day's [reminders](alerts.md) go out. What is urgent goes within a minute.
        schedule: Schedule = "0 7 * * *", parsed;
        /// Addresses that get the operators' alerts too.
        operators: Vec<String> = "", list(values::email);
        /// The language for recipients without an account: `en` or `fr`.
        language: Language = "en", with(values::language);
        /// A URL to which each alert is also [posted](alerts.md#webhooks), as JSON.
        webhook_url: Option<String> = "", optional(text);
        /// A file with the secret that signs those posts. `METASEAL_ALERTS_WEBHOOK_SECRET` can hold the secret instead.
        webhook_secret_file: SecretSource = "", secret;
    }

    [registration: Registration] {
        /// The federation's URI in `RegistrationInfo` and `PublicationInfo`.
        /// Without it, `public_url` is used, or else a `urn:uuid:` of this registry.
        authority: Option<String> = "", optional(with(values::uri));
        /// The URL of your registration practice statement. It is published as `RegistrationPolicy`.
        practice_statement: Option<String> = "", optional(with(values::web_url));
        /// The same statement in other languages, each as `LANGUAGE=URL`, such as `fr=https://example.org/fr/pratiques`.
        practice_statements: Vec<(String, String)> = "", list(values::localised_url);
        /// The admission policy, which an entity must pass to be taken in: a built-in policy or a TOML file.
        policy: Policy = "base", policy;
        /// The names of the entity attributes that only an operator can give.
        reserved_attributes: Vec<String> = super::RESERVED_ATTRIBUTES, list(values::uri);
        /// Single values that only an operator can give, each as `NAME=VALUE`. Other values of that attribute stay free.
        reserved_values: Vec<(String, String)> = "", list(values::attribute_value);
    }

    [review: Review] {
        /// Whether operators may approve their own submissions.
        self_approval: bool = "false", parsed;
        /// Whether a change to nothing but contacts and descriptions skips review.
        harmless_changes: bool = "false", parsed;
    }

    [sso: Sso] {
        /// The logo in [the portal's own metadata](sign-in.md#setting-it-up): the https URL of an image of 80 by 60 pixels.
        logo_url: Option<String> = "", optional(with(values::web_url));
        /// The URL of the portal's privacy statement.
        privacy_url: Option<String> = "", optional(with(values::web_url));
        /// The e-mail address of the portal's technical contact. It is also shown when a sign-in fails. FastFed needs it.
        contact: Option<String> = "", optional(with(values::email));
        /// That contact's telephone number. FastFed needs it.
        phone: Option<String> = "", optional(text);
        /// The authentication contexts that are accepted from IdPs. If the list is empty, any context is accepted.
        contexts: Vec<String> = "", list(values::uri);
        /// The contexts that are accepted for operators. If the list is empty, `sso.contexts` counts for them too.
        operator_contexts: Vec<String> = "https://refeds.org/profile/mfa", list(values::uri);
    }

    [lab: Lab] {
        /// Whether members can use [the laboratory](laboratory.md). `serve --demo` turns it on.
        enabled: bool = "false", parsed;
        /// A folder with one PEM file for each [root store](laboratory.md#probes) that CATS holds TLS certificates against.
        root_stores: Vec<(String, Vec<u8>)> = "", root_stores;
    }

    [mail: Mail] {
        /// The URL of [your SMTP server](#mail), in place of the Maildir in the data folder:
        /// `smtp://USER@HOST:587` with STARTTLS, `smtps://USER@HOST:465`, or `smtp://localhost?tls=none`.
        url: Option<String> = "", optional(text);
        /// A file with the SMTP password. `METASEAL_MAIL_PASSWORD` can hold the password instead.
        password_file: SecretSource = "", secret;
        /// A PEM file of certificate authorities to trust for the SMTP server, besides the system's.
        ca_bundle: Vec<u8> = "", ca_bundle;
        /// The sender of all mail.
        from: String = "metaseal <metaseal@localhost>", text;
    }

    [limits: Limits] {
        /// How many checks, submissions and invitations one client may send to one server in a minute.
        uploads_per_minute: NonZeroU32 = "120", parsed;
        /// The size of the largest entity. [Input](commands.md#input) has all the limits.
        entity_size: u64 = "2MB", with(parse_size);
        /// The size of the largest aggregate.
        aggregate_size: u64 = "2GB", with(parse_size);
        /// The size of the largest capture that the laboratory's page and API take.
        capture_size: u64 = "32MB", with(parse_size);
        /// The deepest nesting of elements.
        depth: usize = "100", with(values::depth);
        /// How far another clock may be from ours: from `3m` to `5m`.
        clock_skew: TimeDelta = "3m", with(values::skew);
    }

    [fetch: Fetch] {
        /// Networks that may be fetched from although they are private or lack https, such as `10.0.0.0/8`.
        allow: Vec<IpNet> = "", list(values::network);
        /// When [sources](sources.md) are fetched, unless they have a schedule of their own.
        schedule: Schedule = "7 * * * *", parsed;
        /// How far ahead the `validUntil` of a fetched document may be.
        max_validity: TimeDelta = "28d", with(values::duration);
        /// Whether entities' endpoints, logos and pages are [tried](sources.md#live-checks) daily.
        live_checks: bool = "false", parsed;
        /// An HTTP proxy for all fetching, such as `http://proxy.example.org:3128`.
        /// We check a host's addresses before the proxy looks them up again, so the proxy should refuse private addresses too.
        proxy: Option<Url> = "", optional(parsed);
        /// A PEM file of certificate authorities to trust when fetching, besides the system's.
        ca_bundle: Vec<u8> = "", ca_bundle;
        /// A DNS server to ask in place of the system's, such as `192.0.2.53:53`.
        dns_server: Option<SocketAddr> = "", optional(with(values::dns_server));
        /// The longest that one download may take. A download ends sooner after 30 seconds of silence.
        timeout: TimeDelta = "5m", with(values::duration);
    }
}
