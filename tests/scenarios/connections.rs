//! How processes connect to the operator's PostgreSQL, and how many connections they keep.

use crate::support::{OwnDatabase, Run, Site, eventually};

fn site(database: &OwnDatabase) -> Site {
    database.site()
}

#[test]
fn the_systems_authorities_mean_a_verified_connection_and_libpqs_parameters_are_taken() {
    let database = OwnDatabase::new();
    let site = site(&database);
    let own_root = database.url("localhost", "verify-full");
    let authority = own_root.rsplit('=').next().unwrap();
    let connect = |url: &str, trusted: &str| {
        site.command(&["feed", "list"]).env("METASEAL_DATABASE_URL", url).env("SSL_CERT_FILE", trusted).run()
    };
    let system = |host: &str| format!("postgresql://registry@{host}:{}/postgres?sslrootcert=system", database.port);
    connect(&system("localhost"), authority).exits(0);
    connect(&system("127.0.0.1"), authority).exits(2).says("mismatch");
    connect(&system("localhost"), "/dev/null").exits(2).says("certificate verify failed");
    connect(&format!("{own_root}&gssencmode=disable&keepalives_count=9&target_session_attrs=primary"), "").exits(0);

    // A server that offers no TLS must not get the password in the clear.
    database.sql("ALTER SYSTEM SET ssl = off");
    database.control("restart");
    connect(&system("localhost"), authority).exits(2).says("TLS");
}

#[test]
fn a_node_keeps_to_its_limit_waits_when_the_database_is_full_and_closes_what_it_does_not_need() {
    let database = OwnDatabase::new();
    let site = site(&database).with("METASEAL_DATABASE_MAX_CONNECTIONS", "8").started();
    let connections = || -> usize {
        database.sql("SELECT count(*) FROM pg_stat_activity WHERE application_name LIKE 'metaseal%'").parse().unwrap()
    };
    let flood = |site: &Site| {
        let client = site.client("");
        std::thread::scope(|scope| {
            for _ in 0..24 {
                scope.spawn(|| (0..8).for_each(|_| _ = client.get("/entities")));
            }
        });
    };
    flood(&site);
    assert!((6..=8).contains(&connections()), "{}", connections());
    eventually("the idle ones are closed", || (connections() <= 5).then_some(()));

    drop(site);
    database.sql("ALTER SYSTEM SET max_connections = 6");
    database.control("restart");
    let crowded = self::site(&database);
    let mut crowded = crowded.with("METASEAL_DATABASE_MAX_CONNECTIONS", "30");
    crowded.start(&["--no-worker"]);
    flood(&crowded);
}
