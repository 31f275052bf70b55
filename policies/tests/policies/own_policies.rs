use chrono::TimeDelta;
use metaseal_policies::{Context, Policy, RULES, Severity, explain};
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
        ("[categories.a]\ntitle = 'A'\nvalue = 'urn:a'\nneeds = ['name']".to_owned(), 4, "`display-name`"),
        ("\n[categories.a]\ntitle = 'A'".to_owned(), 2, "`value`"),
        ("\n[feed]\nmin_days = 9\nmax_days = 8\nmin_rsa_bits = 2048".to_owned(), 2, "`max_days`"),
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
fn an_own_rule_wins_over_each_later_built_in_one_of_its_name() {
    let mut replaced = Vec::new();
    for name in RULES.iter().map(|rule| rule.name) {
        let definition = format!("extends = 'edugain'\n[rules.{name}]\nassert = 'md:Organization'\nmessage = 'ours'");
        let Ok(policy) = Policy::from_definition(&definition) else { continue };
        let policy = policy.with_registration_authority("urn:other");
        let mut found = findings(&policy, &Sample::sp("sp.example.org").0);
        found.retain(|finding| &*finding.rule == name);
        assert!(matches!(&found[..], [only] if only.is_error() && only.message == "ours"), "{found:?}");
        assert!(explain(name, &[policy]).unwrap().contains("`md:Organization` is true"));
        replaced.push(name);
    }
    // Version 0.1.0 had 84 rules.
    assert_eq!(RULES.len() - replaced.len(), 84);
}

#[test]
fn an_own_policy_called_edugain_stays_what_it_was() {
    let folder = tempfile::tempdir().unwrap();
    for file in ["edugain.toml", "edugain"].map(|name| folder.path().join(name)) {
        std::fs::write(&file, "[rules.logo-url]\nseverity = 'error'").unwrap();
        let stored = Policy::load_named("edugain", &file).unwrap().definition().to_owned();
        let policy = Policy::from_definition(&stored).unwrap();
        assert_eq!((&*policy.name, policy.feed_demands()), ("edugain", None));
        assert_eq!(findings(&policy, &Sample::sp("sp.example.org").0), []);
    }
    assert!(Policy::load_named("edugain", folder.path()).unwrap().feed_demands().is_some());
}

#[test]
fn a_policy_that_adjusts_a_corrected_rule_still_loads() {
    for (parent, rule) in
        [("cats-3.0", "sp-redirect-logout"), ("deployment-wg", "algorithms"), ("fastfed", "key-certificate")]
    {
        let policy = Policy::from_definition(&format!("extends = '{parent}'\nrules.{rule}.citation = 'Ours'")).unwrap();
        assert_eq!(&*policy.setting(rule).unwrap().citation, "Ours");
    }
}
