//! Proving a domain, with a DNS server and a web server on loopback.

use metaseal_saml::sample::Sample;
use serde_json::{Value, json};

use crate::support::client::each;
use crate::support::tools::{Service, script};
use crate::support::web::{Reply, Web};
use crate::support::{Folder, Site};

const WELL_KNOWN: &str = "/.well-known/metaseal.txt";

#[test]
fn a_domain_is_proved_by_its_own_challenge_in_dns_or_on_its_own_site() {
    let folder = Folder::new();
    let web = Web::start();
    let addresses =
        "web.example.org. 1 A 127.0.0.1\nelse.example.org. 1 A 127.0.0.1\ninside.example.org. 1 A 127.0.0.2\n";
    let dns = Service::start(script("names.py").arg(folder.write("zone", addresses)));
    let site = Site::quick()
        .with("METASEAL_FETCH_DNS_SERVER", &format!("127.0.0.1:{}", dns.port))
        .with("METASEAL_FETCH_PROXY", &format!("http://127.0.0.1:{}", web.port))
        .with("METASEAL_FETCH_CA_BUNDLE", &web.authority)
        .with("METASEAL_FETCH_ALLOW", "127.0.0.1/32")
        .started();
    let member = site.member("north");
    let other = site.member("south");
    let operator = site.operator();
    let add = |name: &str| member.call("POST", "/domains", json!({"organisation": 1, "name": name}));
    let check = |domain: &Value| operator.post(&format!("/domains/{}/check", domain["id"]), Value::Null);
    let fails = |domain: &Value, why: &str| {
        let checked = check(domain);
        assert!(checked["proof"].is_null() && checked["last_error"].as_str().unwrap().contains(why), "{checked}");
    };
    add("ac.uk").refused(400, "public suffix");
    add("https://example.org").refused(400, "not a domain");

    let by_dns = add("DNS.example.org.").done();
    let copied = other.post("/domains", json!({"organisation": 2, "name": "dns.example.org"}));
    fails(&by_dns, "_metaseal.dns.example.org has no TXT record");
    folder.write("zone", format!("{addresses}_metaseal.dns.example.org. 1 TXT {}\n", by_dns["challenge"]));
    assert_eq!(check(&by_dns)["proof"], "dns");
    fails(&copied, "no TXT record of _metaseal.dns.example.org is the challenge");

    let by_web = add("web.example.org").done();
    let page = Reply::ok(format!("other\r\n{}\r\n", by_web["challenge"].as_str().unwrap()));
    fails(&by_web, "404");
    web.set(WELL_KNOWN, Reply::status(302).with("Location", "https://else.example.org/text"));
    web.set("/text", page.clone());
    fails(&by_web, "redirects to https://else.example.org/text");
    web.set(WELL_KNOWN, page);
    assert_eq!(check(&by_web)["proof"], "https");
    fails(&add("inside.example.org").done(), "127.0.0.2 is not a public address");

    // A feed whose policy demands the proof follows it.
    let idp = Sample::idp("idp.dns.example.org").replace(">idp.dns.example.org</shibmd", ">notdns.example.org</shibmd");
    let submission = member.submitted(&idp);
    assert_eq!(
        each(&operator.get(&submission)["findings"], "message")[..1],
        ["the scope `notdns.example.org` is not in a domain that the organisation has proved"]
    );
    operator.approve(&submission).done();
    operator.call("PUT", "/feeds/proved", json!({"policy": "[rules.entity-id-domain]\nseverity = 'error'"})).done();
    let status = || (site.publish(&[]), site.get("/feeds/proved.xml").status).1;
    assert_eq!(status(), 404);
    let vouched = add("notdns.example.org").done();
    operator.post(&format!("/domains/{}/vouch", vouched["id"]), Value::Null);
    assert_eq!(status(), 200);
    member.call("DELETE", &format!("/domains/{}", vouched["id"]), Value::Null).done();
    assert_eq!(status(), 404);
}
