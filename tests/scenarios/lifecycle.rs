//! Starting with nothing, stopping, crashing, and starting again.

use metaseal_saml::SigningCertificate;
use metaseal_saml::sample::Sample;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::{Run, Site, entity_ids, eventually, isolated};

fn postgres(site: &Site) -> Option<Pid> {
    Some(Pid::from_raw(
        std::fs::read_to_string(site.data.join("postgres/postmaster.pid")).ok()?.lines().next()?.parse().ok()?,
    ))
}

#[test]
fn the_first_start_makes_everything_and_sigterm_leaves_nothing_running() {
    let mut site = Site::new();
    site.start(&["--demo"]);
    let certificate = SigningCertificate::read(&site.get("/signing-cert.pem").body).unwrap().details().clone();
    assert!(
        site.banner.contains(&format!("{}/feeds/all.xml", site.url))
            && site.banner.contains(&certificate.fingerprint())
    );
    assert_eq!(certificate.key.bits, 3072);
    for feed in ["all", "idps", "sps", "saml2int", "cats"] {
        assert!(!entity_ids(&site.get(&format!("/feeds/{feed}.xml")).ok()).is_empty());
    }

    let pin = std::fs::read_to_string(site.data.join("token/pin")).unwrap();
    let mut tool = isolated("pkcs11-tool");
    tool.env("SOFTHSM2_CONF", site.data.join("token/softhsm2.conf"))
        .arg("--module")
        .arg(metaseal_worker::token::softhsm_module().unwrap());
    tool.args(["--login", "--pin", &pin, "--list-objects", "--type", "privkey"]).run().says("never extractable");

    assert_eq!(site.stop(Signal::SIGTERM), Some(0));
    assert_eq!(postgres(&site), None);
    assert!(!site.log().contains(&pin) && !site.log().contains("ERROR"), "{}", site.log());
}

#[test]
fn it_starts_again_after_any_kill_with_the_same_key_and_feed() {
    let mut site = Site::quick().started();
    site.publish(&[&Sample::sp("sp.example.org")]);
    let feed = site.get("/feeds/all.xml").ok();
    let certificate = site.get("/signing-cert.pem").ok();
    for postgres_too in [false, true] {
        site.stop(Signal::SIGKILL);
        if postgres_too {
            kill(postgres(&site).unwrap(), Signal::SIGKILL).unwrap();
        }
        site.start(&[]);
        assert_eq!(
            (site.get("/feeds/all.xml").ok(), site.get("/signing-cert.pem").ok()),
            (feed.clone(), certificate.clone())
        );
    }

    let killed = postgres(&site).unwrap();
    kill(killed, Signal::SIGKILL).unwrap();
    assert_eq!(site.get("/feeds/all.xml").ok(), feed);
    eventually("PostgreSQL is started again", || postgres(&site).filter(|pid| *pid != killed));
    site.import(&[], &[&Sample::idp("idp.example.org")]).exits(0);
    eventually("the change is served", || (entity_ids(&site.get("/feeds/all.xml").ok()).len() == 2).then_some(()));

    // Moved as a whole it still works, but a lost token is never replaced by a new key.
    site.stop(Signal::SIGTERM);
    let moved = site.folder.path().join("moved");
    std::fs::rename(&site.data, &moved).unwrap();
    site.data = moved;
    site.run(&["publish", "--force"]).exits(0);
    std::fs::remove_dir_all(site.data.join("token")).unwrap();
    site.run(&["serve", "--listen", "127.0.0.1:0"]).exits(2).says("Restore the token");
}

#[test]
fn a_wrong_setting_is_named_before_anything_starts() {
    let site = Site::new();
    std::fs::create_dir_all(&site.data).unwrap();
    for (text, complaint) in [
        (
            "\n[publishing]\nvalid_fro = '7d'",
            "line 3: unknown setting `publishing.valid_fro` (did you mean `publishing.valid_for`",
        ),
        ("[mial]", "unknown setting `mial`"),
        ("limits.clock_skew = '10m'", "`limits.clock_skew`"),
        ("publishing.schedule = 'daily'", "not a cron expression"),
        ("fetch.allow = ['10.0.0.0/8', 'intranet']", "`intranet` is not a network"),
        ("signing.key = 'key.pem'", "`pkcs11:` URI"),
        ("signing.pin = 's3cret'", "METASEAL_SIGNING_PIN"),
        ("database.url = 'postgresql://a:s3cret@b/c", "line 1"),
        ("database.url = 'postgresql://a:s3cret@b:port/c'", "`database.url`"),
    ] {
        std::fs::write(site.data.join("metaseal.toml"), text).unwrap();
        assert!(!site.run(&["publish"]).exits(2).says(complaint).err.contains("s3cret"));
    }
    std::fs::write(site.data.join("metaseal.toml"), "").unwrap();
    site.command(&["publish"]).env("METASEAL_LIMITS_DEPHT", "9").run().exits(2).says("METASEAL_LIMITS_DEPHT");
    assert!(!site.data.join("postgres").exists());
}

#[test]
fn every_line_of_the_first_settings_file_works_and_a_variable_overrides_it() {
    let site = Site::new();
    site.run(&["feed", "list"]).exits(0);
    let file = site.data.join("metaseal.toml");
    let template = std::fs::read_to_string(&file).unwrap();
    let settings: Vec<_> = template.lines().filter(|line| line.contains(" = \"")).map(|line| &line[2..]).collect();
    std::fs::write(&file, settings.join("\n").replace("2MB", "1kB")).unwrap();
    let sp = Sample::sp("sp.example.org");
    site.import(&[], &[&sp]).exits(1).says("1 kB");
    site.with("METASEAL_LIMITS_ENTITY_SIZE", "1MB").import(&[], &[&sp]).exits(0);

    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/configuration.md")).unwrap();
    for name in settings.iter().map(|line| line.split(' ').next().unwrap()) {
        assert!(manual.contains(&format!("| `{name}` |")), "the manual lacks {name}");
    }
    let table = crate::support::Folder::new().run("settings --markdown").exits(0).out;
    assert!(manual.contains(&table), "put the output of `metaseal settings --markdown` into docs/configuration.md");
}

#[test]
fn a_mistyped_data_folder_does_not_become_a_second_registry() {
    let site = Site::new();
    site.run(&["publish"]).exits(2).says("there is no registry in");
    site.run(&["withdraw", "urn:a", "--reason", "gone"]).exits(2).says("there is no registry in");
    assert!(!site.data.exists());
}
