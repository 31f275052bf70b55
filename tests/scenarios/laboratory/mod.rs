//! The conformance laboratory, from a member's side.

mod probing;
mod real_software;
mod reporting;
mod runs;
mod shibboleth;
mod simplesamlphp;
mod tracing;

use std::collections::BTreeMap;

use metaseal_saml::protocol::redirect::Redirect;
use metaseal_saml::sample::Identity;
use serde_json::Value;

use crate::support::Site;
use crate::support::client::{Client, entity_path};

const SP: &str = "https://sp.example.org/sp";

fn with_laboratory(site: Site) -> Site {
    site.with("METASEAL_LAB_ENABLED", "true")
}

/// The result of each check and rule in an entity's report.
fn results(member: &Client, entity_id: &str, policy: &str) -> BTreeMap<String, Value> {
    let report = member.get(&format!("{}/conformance?policy={policy}", entity_path(entity_id)));
    let parts = report["requirements"].as_array().unwrap().iter().flat_map(|one| one["parts"].as_array().unwrap());
    parts.map(|part| (part["check"].as_str().unwrap().to_owned(), part.clone())).collect()
}

/// Starts a run, and returns the URL that its feed's name follows.
fn start_run(member: &Client, entity_id: &str, policy: &str) -> String {
    let page = format!("{}/laboratory", entity_path(entity_id));
    assert_eq!(member.form(&format!("{page}/begin"), &format!("policy={policy}")).status, 303);
    let html = member.page(&page).ok().replace("&#x2f;", "/");
    html.split("id=\"lab-feed\">").nth(1).unwrap().split("feed.xml").next().unwrap().to_owned()
}

/// A signed request of the sample SP, with these attributes.
fn request_url(endpoint: &str, attributes: &str) -> String {
    let xml = format!(
        r#"<AuthnRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID="_a" Version="2.0" {attributes}><Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">{SP}</Issuer></AuthnRequest>"#
    );
    let redirect =
        Redirect { endpoint, parameter: "SAMLRequest", xml: &xml, relay_state: Some("private-state"), unsigned: None };
    redirect.url(Some(&Identity::shared().signer())).unwrap()
}
