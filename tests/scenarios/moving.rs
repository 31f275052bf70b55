//! The guide "Moving from pyFF or Jagger" does what it says, beside pyFF itself.

use std::path::Path;
use std::process::Stdio;

use metaseal_saml::names::{ASSURANCE, ENTITY_CATEGORY, HIDE_FROM_DISCOVERY};
use metaseal_saml::sample::{Identity, Sample, aggregate};

use crate::support::consumers::{Source, shibboleth_finds};
use crate::support::decorated::{RESEARCH, SIRTFI, registered, registered_long_ago, with_attribute, with_organisation};
use crate::support::signing::{DAY, signed_feed};
use crate::support::tools::{Service, free_port, installed};
use crate::support::{Folder, Run, Site, entity_ids, get, isolated};

const GUIDE: &str = include_str!("../../docs/moving.md");
const OUR_IDP: &str = "https://idp.north.example.org/idp";
const FOREIGN_IDP: &str = "https://idp.abroad.example.net/idp";

/// Returns the guide's code blocks in one language, without the indentation of their list items.
fn blocks(language: &str) -> Vec<String> {
    let opening = format!("```{language}\n");
    let all = GUIDE.split(&opening).skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let unindented = |block: &str| {
        let indentation = &block[block.trim_end_matches(' ').len()..];
        block.lines().map(|line| line.strip_prefix(indentation).unwrap_or(line).to_owned() + "\n").collect()
    };
    all.map(unindented).collect()
}

/// Writes what Jagger and eduGAIN give to pyFF, and the keys.
fn write_old_federation(folder: &Folder) {
    let ours = |entity: Sample, name: &str, site: &str| {
        registered_long_ago(with_organisation(entity, name, site), "https://example.org")
    };
    let north = |entity: Sample| ours(entity, "North University", "north.example.org");
    let idp = with_attribute(north(Sample::idp("idp.north.example.org")), ASSURANCE, SIRTFI);
    let wiki = with_attribute(north(Sample::sp("wiki.north.example.org")), ENTITY_CATEGORY, RESEARCH);
    let local = ours(Sample::idp("idp.south.example.org"), "South College", "south.example.org");
    let untidy = local.replace("<md:KeyDescriptor", "<!-- the key of 2014 --><md:KeyDescriptor");
    folder.write("jagger/national.xml", aggregate([&idp, &wiki, &untidy]));
    folder.write("jagger/export.xml", aggregate([&idp, &wiki]));

    let foreign = |entity: Sample| registered(entity, "https://abroad.example.net");
    let abroad = Sample::idp("idp.abroad.example.net").replace("urn:gc-ca:cyber-auth:assurance:loa2", SIRTFI);
    let hidden = with_attribute(foreign(abroad), ENTITY_CATEGORY, HIDE_FROM_DISCOVERY);
    let journal = with_attribute(foreign(Sample::sp("journal.example.net")), ENTITY_CATEGORY, RESEARCH);
    let edugain = Identity::rsa(2048);
    folder.write("mds/feed.xml", signed_feed(&[idp, wiki, hidden, journal], 14 * DAY, &edugain));
    folder.write("edugain.crt", edugain.certificate_pem());

    let signer = Identity::rsa(2048);
    folder.write("signer.key", signer.key_pem());
    folder.write("signer.crt", signer.certificate_pem());
    folder.write("www/md/index.html", "");
}

fn serve_files(folder: &Path, port: u16) -> Service {
    let mut python = installed("python");
    python.args(["-m", "http.server", "--bind", "127.0.0.1", &port.to_string()]);
    Service::on(port, python.current_dir(folder).stdout(Stdio::null()).stderr(Stdio::null()))
}

#[test]
fn a_federation_follows_the_guide_and_a_shibboleth_sp_that_was_set_up_for_pyff_notices_nothing() {
    let mut site = Site::new().with("METASEAL_FETCH_ALLOW", "127.0.0.1/32");
    let here = site.folder.path().to_owned();
    site.data = here.join("data");
    write_old_federation(&site.folder);
    let edugain = serve_files(&here.join("mds"), free_port());
    for file in [blocks("yaml"), blocks("toml")].concat() {
        let name = file.lines().next().unwrap().strip_prefix("# ").unwrap();
        let address = format!("http://127.0.0.1:{}", edugain.port);
        site.folder.write(name, file.replace("https://edugain.example.org", &address));
    }
    for (feed, size) in [("national", 3), ("export", 2), ("edugain", 2)] {
        installed("pyff").current_dir(&here).arg(format!("{feed}.fd")).run().exits(0);
        assert_eq!(entity_ids(&site.folder.read(&format!("www/md/{feed}.xml"))).len(), size, "{feed}");
    }

    let port = free_port();
    let url = |feed: &str| format!("http://127.0.0.1:{port}/md/{feed}.xml");
    let certificate = site.folder.read("signer.crt");
    let assert_shibboleth_works = || {
        assert_eq!(shibboleth_finds(Source::Feed(&url("national")), &certificate, OUR_IDP), Ok(()));
        assert_eq!(shibboleth_finds(Source::Feed(&url("edugain")), &certificate, FOREIGN_IDP), Ok(()));
    };
    let old_server = serve_files(&here.join("www"), port);
    assert_shibboleth_works();

    let programs = Path::new(env!("CARGO_BIN_EXE_metaseal")).parent().unwrap();
    let steps = isolated("bash")
        .args(["-ec", &blocks("sh").concat()])
        .envs(site.environment.clone())
        .env("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()))
        .current_dir(&here)
        .run()
        .exits(0)
        .says("\"https://wiki.north.example.org/sp\",\n")
        .says("organisation `South College`: owns https://idp.south.example.org/idp")
        .says("0 removed, 0 added, 0 changed, 3 the same");
    assert_eq!(steps.out.matches("0 removed, 0 added, 0 changed, 2 the same").count(), 2, "{}", steps.out);
    site.run_line("apply federation.toml").exits(0).says("nothing to change");

    drop(old_server);
    site.start(&["--listen", &format!("127.0.0.1:{port}")]);
    assert_shibboleth_works();
    let national = get(&url("national")).ok();
    assert_eq!(national, site.folder.read("new/md/national.xml"));
    assert!(national.contains("urn:mace:example.org:national") && national.contains("2014-03-04T05:06:07Z"));

    // The way out: pyFF reads the same entities from our folder.
    site.run_line("export --entities leaving").exits(0);
    let pipeline = site.folder.read("national.fd").replace("jagger/national.xml", "leaving");
    site.folder.write("leaving.fd", pipeline.replace("www/md/national.xml", "./left.xml"));
    installed("pyff").current_dir(&here).arg("leaving.fd").run().exits(0);
    site.folder.run("diff www/md/national.xml left.xml").exits(0).says("3 the same");
}
