use chrono::TimeDelta;
use metaseal_policies::{Context, Policy, Severity};
use metaseal_saml::sample::Sample;

use crate::placeholders::{AUTHORITY, fill};
use crate::{findings, judge, now};

const OURS: &str = r#"
name = "ours"
extends = "saml2int"
namespaces.x = "urn:example:x"

[rules]
ui-info.severity = "off"
idp-scope = { severity = "warning", citation = "Bylaw 4" }
rsa-key-size = { params.min_bits = 4096, grace_until = 2030-01-02 }

[rules.sso-path]
context = "md:IDPSSODescriptor/md:SingleSignOnService"
assert = "contains(@Location, '/redirect') or x:Exempt"
message = "sign-on must be under /redirect"
"#;

#[test]
fn a_policy_changes_severities_and_parameters_and_adds_assertions() {
    let idp = Sample::idp("idp.example.org").without("md:Extensions").0;
    let policy = Policy::from_definition(OURS).unwrap();
    let found: Vec<_> = findings(&policy, &idp)
        .iter()
        .map(|f| format!("{} {} {} {} {}", f.place.line, f.policy, f.rule, f.severity, f.citation))
        .collect();
    assert_eq!(
        found,
        ["5 ours idp-scope warning Bylaw 4", "7 ours rsa-key-size warning SDP-MD06", "11 ours sso-path error ours"]
    );

    let later = judge(&policy, &Context::at(now() + TimeDelta::days(1)), &[&idp]).remove(0).findings;
    assert_eq!((&*later[1].rule, later[1].severity), ("rsa-key-size", Severity::Error));
}

#[test]
fn a_policy_file_is_stored_with_its_ca_bundle_inside() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("ca.pem"), AUTHORITY.certificate_pem()).unwrap();
    let file = folder.path().join("our gc.toml");
    std::fs::write(&file, "\u{feff}extends = 'cats'\r\nrules.certificate-issuer.params.ca_bundle = 'ca.pem'\r\n")
        .unwrap();
    let definition = Policy::load(file.to_str().unwrap()).unwrap().definition().to_owned();
    drop(folder);

    let policy = Policy::from_definition(&definition).unwrap();
    let errors = |certificate: &str| {
        let idp = Sample::idp_with("idp.example.org", "A", &fill(certificate)).without("md:SingleLogoutService");
        findings(&policy, &idp.0)
            .iter()
            .filter(|finding| finding.is_error())
            .map(|finding| format!("{} {}", finding.policy, finding.rule))
            .collect::<String>()
    };
    assert_eq!(
        (errors("{issued by a CA of the bundle}"), errors("{a certificate}")),
        (String::new(), "our-gc certificate-issuer".to_owned())
    );
}

#[test]
fn a_mistake_is_reported_with_its_line() {
    let own = "[rules.mine]\nmessage = 'm'\n";
    let cases = [
        ("\nextends = 'saml3int'".to_owned(), 2, "not a built-in policy"),
        ("\n\nextend = 'base'".to_owned(), 3, "`extend`"),
        ("title = 'a'\n[rules".to_owned(), 2, "unclosed"),
        ("\n[rules.rsa-keysize]\nseverity = 'error'".to_owned(), 2, "did you mean `rsa-key-size`"),
        ("[rules.scope]\nseverity = 'fatal'".to_owned(), 2, "`fatal`"),
        ("[rules.scope]\n\ngrace_until = 'soon'".to_owned(), 3, "a date"),
        ("[rules.rsa-key-size]\nparams.bits = 1".to_owned(), 2, "it has: min_bits"),
        ("[rules.rsa-key-size]\nparams.min_bits = '1'".to_owned(), 2, "a value like 2048"),
        ("[rules.ui-info]\nseverity = 'error'\nparams.sp = ['Name']".to_owned(), 3, "DisplayName"),
        ("\n[rules.ui-info]\nparams.sp = []".to_owned(), 2, "give it a `severity`"),
        ("\n[rules.schema]\nseverity = 'warning'".to_owned(), 2, "always an error"),
        ("\n[rules.xml]\ngrace_until = 2040-01-01".to_owned(), 2, "always an error"),
        ("\nname = 'cats'".to_owned(), 2, "built-in policy"),
        ("extends = 'cats'\nrules.certificate-issuer.params.ca_bundle = 'x'".to_owned(), 2, "no PEM certificate"),
        (own.to_owned(), 1, "needs `assert`"),
        (format!("{own}assert = 'md:a['"), 3, "not valid XPath"),
        (format!("{own}assert = 'md:a[nope:b]'"), 3, "prefix"),
        (format!("{own}assert = 'ends-with(@a, \"b\")'"), 3, "function"),
        (format!("{own}assert = 'md:a[ends-with(@a, \"b\")]'"), 3, "function"),
        (format!("{own}assert = 'true()'\ncontext = 'count(a)'"), 4, "must select elements"),
        (format!("{own}assert = 'true()'\ncontext = 'md:a/@Location'"), 4, "must select elements"),
        (format!("{own}assert = 'md:a[@Name = \"B\"]/Organization'"), 3, "`md:Organization`"),
    ];
    for (text, line, cause) in cases {
        let error = Policy::from_definition(&text).err().unwrap_or_else(|| panic!("{text} is accepted")).to_string();
        assert!(error.contains(&format!("line {line}:")) && error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn an_assertion_that_cannot_be_evaluated_does_not_pass() {
    let policy =
        Policy::from_definition("[rules.mine]\nmessage = 'm'\nassert = 'md:SPSSODescriptor[count(1)]'").unwrap();
    let found = findings(&policy, &Sample::sp("sp.example.org").0);
    assert!(found[0].is_error() && found[0].message.contains("could not be evaluated"), "{found:?}");
}

#[test]
fn an_own_rule_wins_over_a_later_built_in_one_of_its_name() {
    let policy = Policy::from_definition("[rules.left-out]\nassert = 'md:Organization'\nmessage = 'ours'").unwrap();
    let found = findings(&policy, &Sample::sp("sp.example.org").0);
    assert!(matches!(&found[..], [only] if only.is_error() && only.message == "ours"), "{found:?}");
}
