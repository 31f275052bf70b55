//! One file that describes a federation, the proposal of its organisations, and the mail that is held meanwhile.

use chrono::Utc;
use metaseal_saml::sample::{Identity, Sample};
use serde_json::json;

use crate::support::client::{all_mail, each, entity_path, path_of};
use crate::support::decorated::with_organisation;
use crate::support::signing::{DAY, ending, signed_feed};
use crate::support::{Outcome, Site};

const FEDERATION: &str = r#"
[labels.export]
entities = ["https://a.example.org/sp", "https://unknown.example.org/sp"]

[feeds.export]
selection = { labels = ["export"], organisations = ["North"] }
options = { name = "urn:export", paths = ["/md/export.xml"] }

[[organisations]]
name = "North"
domains = ["a.example.org"]
entities = ["https://a.example.org/sp", "https://b.example.org/sp"]

[[people]]
email = "admin@a.example.org"
organisation = "North"
"#;

fn apply(site: &Site, flags: &str, description: &str) -> Outcome {
    site.folder.write("federation.toml", description);
    site.run_line(&format!("apply {flags}federation.toml"))
}

#[test]
fn a_description_is_applied_once_and_a_dry_run_changes_nothing() {
    let site = Site::quick().started();
    site.publish(&[&Sample::sp("a.example.org"), &Sample::sp("b.example.org")]);
    let log = || site.run_line("audit").out.lines().filter(|line| !line.contains("feed.signed")).count();
    let before = log();
    apply(&site, "--dry-run ", FEDERATION).exits(0).says("1 would enter").says("dry run: 8 changes would be made");
    assert_eq!(log(), before);

    apply(&site, "", FEDERATION).exits(0).says("made 8 changes").says("no entity has the entityID https://unknown");
    assert_eq!(site.initials("export"), "a");
    site.mail("admin@a.example.org", "");
    let after = log();
    apply(&site, "", FEDERATION).exits(0).says("nothing to change");
    assert_eq!(log(), after);

    let changed = json!({"labels": {"export": {
        "entities": ["https://b.example.org/sp"],
        "except_entities": ["https://a.example.org/sp"],
    }}});
    assert_eq!(site.operator().post("/apply", changed)["changes"].as_array().unwrap().len(), 2);
    assert_eq!(site.initials("export"), "b");
}

#[test]
fn a_description_with_a_mistake_is_refused_whole_and_the_mistake_is_named() {
    let site = Site::quick().started();
    for (mistake, cause) in [
        ("[feeds.other]\npolcy = 'base'", "unknown field `polcy`"),
        ("[feeds.other]\npolicy = 'missing.toml'", "feed `other`"),
        ("[feeds.other]\noptions = { paths = ['/md/export.xml'] }", "`export`"),
        ("[feeds.other]\nselection = { sources = ['edugain'] }", "edugain"),
        ("[feeds.other]\nselection = { organisations = ['Nowhere'] }", "Nowhere"),
        ("[sources.up]\nkind = 'upstream'\nurl = 'https://up.example.org/'", "source `up`"),
        ("[[organisations]]\nname = 'South'\nentities = ['https://a.example.org/sp']", "given to both"),
        ("[[organisations]]\nname = 'South'\ndomains = ['not a domain']", "organisation `South`"),
        ("[[people]]\nemail = 'x@example.org'\norganisation = 'South'", "no organisation is called `South`"),
        ("[[people]]\nemail = 'x@example.org'", "person `x@example.org`"),
        ("[[people]]\nemail = 'nobody'\nrole = 'operator'", "person `nobody`"),
    ] {
        assert_ne!(apply(&site, "", &format!("{FEDERATION}\n{mistake}")).says(cause).code, 0);
    }
    assert!(!site.run_line("org list").out.contains("North") && !site.run_line("feed list").out.contains("export"));
}

#[test]
fn one_command_gives_1500_entities_their_organisations() {
    let site = Site::quick();
    let entity = |number: usize| {
        let college = format!("college{}.example", number / 5);
        let entity = match number % 5 {
            0 => Sample::idp(&college),
            4 => Sample::sp(&format!("tenant{number}.vendor.example")),
            _ => Sample::sp(&format!("service{number}.{college}")),
        };
        // People do not spell a name alike each time.
        let word = if number.is_multiple_of(2) { "Collège" } else { "COLLEGE" };
        with_organisation(entity, &format!("{word} {}", number / 5), &college)
    };
    let entities: Vec<Sample> = (0..1500).map(entity).collect();
    site.import(&[], &entities.iter().collect::<Vec<_>>()).exits(0);
    let changes = site.run_line("org propose --apply").exits(0).out;
    let count = |words: &str| changes.lines().filter(|line| line.contains(words)).count();
    assert_eq!([count(": added"), count(": has the domain college"), count(": owns ")], [300, 300, 1500]);
    assert_eq!(count("has the domain"), 300, "a vendor's domain is nobody's");
    site.run_line("org propose --apply").exits(0).says("nothing to change");
}

#[test]
fn a_domain_that_two_organisations_use_is_proposed_for_neither() {
    let site = Site::quick().started();
    let faculty = with_organisation(Sample::idp("law.north.example"), "Law \"Faculty\"", "north.example");
    let university = with_organisation(Sample::sp("wiki.north.example"), "North", "north.example");
    site.publish(&[&faculty, &university, &Sample::idp("south.example")]);
    let proposed = &site.operator().get("/proposal")["organisations"];
    assert_eq!(each(proposed, "name"), ["Law \"Faculty\"", "North", "south.example"]);
    assert_eq!([0, 1, 2].map(|index| proposed[index].get("domains").is_some()), [false, false, true]);
    apply(&site, "", &site.run_line("org propose").exits(0).out).exits(0).says("made 7 changes");
    let status = site.operator().get(&entity_path("https://law.north.example/idp")).to_string();
    assert!(status.contains("Faculty"), "{status}");
}

#[test]
fn held_mail_goes_out_when_it_is_released_and_an_import_warns_before_that() {
    let site = Site::quick().started();
    let soon = ending(Utc::now().timestamp() + 20 * DAY);
    let expiring = |name: &str| Sample::sp(&format!("{name}.example.org")).replace(&Identity::shared().base64(), &soon);
    site.run_line("mail hold").exits(0).says("alerts: held since");
    let entities = ["a", "b", "c", "d", "e"].map(expiring);
    assert!(!site.import(&[], &entities.each_ref()).exits(0).err.contains("mail hold"));
    apply(&site, "", FEDERATION).exits(0).says("the invitation is held");
    site.run_line("mail status").says("1 invitation waiting");
    site.publish(&[]);
    site.run_line("job run alerts").exits(0);
    site.run_line("user invite op@example.org --operator").exits(0);
    site.mail("op@example.org", "");
    assert_eq!(all_mail(&site.data.join("mail")).len(), 1, "only the operator has mail");

    site.run_line("mail release --only invitations").exits(0).says("released 1 invitation").says("alerts: held since");
    let link = path_of(&site.mail("admin@a.example.org", "").text);
    site.client("").post(&link, json!({"name": "Administrator", "password": crate::support::client::PASSWORD}));
    site.run_line("mail release").exits(0);
    crate::support::eventually("the alert is mailed", || {
        let mut mails = all_mail(&site.data.join("mail")).into_iter();
        mails.find(|mail| mail.to == "admin@a.example.org" && mail.text.contains("certificate"))
    });

    let more = ["f", "g", "h", "i", "j"].map(expiring);
    site.import(&[], &more.each_ref()).exits(0).says("5 of these entities").says("run `metaseal mail hold`");
}

#[test]
fn an_upstream_moves_to_a_new_url_without_emptying_its_feed() {
    let site = Site::quick().started();
    let key = Identity::ec();
    site.folder.write("up.pem", key.certificate_pem());
    let description = |names: &[&str]| {
        let source = |name: &&str| {
            site.folder.write(&format!("{name}.xml"), signed_feed(&[Sample::sp("a.example.org")], 7 * DAY, &key));
            format!(
                "[sources.{name}]\nkind = 'upstream'\nurl = '{name}.xml'\noptions = {{ certificates = 'up.pem' }}\n"
            )
        };
        let sources: String = names.iter().map(source).collect();
        format!("{sources}[feeds.theirs]\nselection = {{ sources = {names:?}, without_labels = ['tset'] }}")
    };
    apply(&site, "", &description(&["old"])).exits(0).says("the label `tset` is new");
    site.run_line("job run fetch").exits(0);
    apply(&site, "", &description(&["new"])).exits(1).says("old.xml").says("metaseal source remove 1");
    apply(&site, "", &description(&["old", "new"])).exits(0);
    site.run_line("job run fetch").exits(0);
    site.run_line("source remove 1").exits(0).says("the feed `theirs` still selects source 1");
    assert_eq!(site.initials("theirs"), "a");
    apply(&site, "", &description(&["new"])).exits(0);
    assert_eq!(site.initials("theirs"), "a");
}
