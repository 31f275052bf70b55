//! The forms in which a capture can come, and its limits.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use metaseal_lab::Profile::{Cats2018, Kantara2};
use metaseal_lab::Verdict::{self, Fail, NotShown, Pass};
use metaseal_lab::trace::{Exchange, Trace, TraceContext};
use metaseal_lab::{Capture, CaptureError};
use metaseal_saml::EntityId;
use serde_json::{Value, json};

use crate::flow::{Flow, SP, Sent, replace, signed};
use crate::{criteria, has_french, now};

fn verdict(trace: &Trace, requirement: &str) -> Verdict {
    trace.results.iter().filter(|result| result.requirement == requirement).map(|result| result.verdict).min().unwrap()
}

fn refusal(file: &[u8]) -> CaptureError {
    let error = Capture::read(file).err().unwrap();
    has_french(&error.to_string());
    assert!(!error.to_string().contains("secret"), "{error}");
    error
}

fn utf16(text: &str) -> Vec<u8> {
    [0xff, 0xfe].into_iter().chain(text.encode_utf16().flat_map(u16::to_le_bytes)).collect()
}

#[test]
fn a_redirect_url_is_read_however_it_was_copied() {
    let flow = Flow::new();
    let url = flow.request.redirect_url();
    let wrapped: String = url.as_bytes().chunks(70).map(|line| String::from_utf8_lossy(line) + "\r\n").collect();
    let query = url.split_once('?').unwrap().1;
    for file in
        [format!("\u{feff} {url}\n"), wrapped, url.replace('&', "&amp;"), format!("\"{url}\""), query.to_owned()]
    {
        let trace = flow.judge(file.as_bytes(), Cats2018);
        assert_eq!(
            ["SDP-SP02", "SDP-SP03", "CIP-SP01"].map(|name| verdict(&trace, name)),
            [Pass, NotShown, Pass],
            "{file}"
        );
    }
    assert_eq!(verdict(&flow.judge(&utf16(&url), Cats2018), "CIP-SP01"), Pass);
    // The signature covers the parameters as they were encoded.
    assert_eq!(verdict(&flow.judge(url.replace("a+b", "a%20b").as_bytes(), Cats2018), "CIP-SP01"), Fail);
    let undeflated = format!("https://idp.example.org/?SAMLRequest={}", STANDARD.encode(&flow.request.xml));
    assert_eq!(verdict(&flow.judge(undeflated.as_bytes(), Cats2018), "SDP-SP02"), Fail);
}

#[test]
fn one_message_is_read_as_xml_or_base64_and_shows_no_binding() {
    let flow = Flow::new();
    let response = flow.whole_response();
    let xml = signed(&response.xml, response.signer.as_ref());
    let base64 = response.base64();
    let files = [
        xml.clone().into_bytes(),
        xml.replace('\n', "\r\n").into_bytes(),
        utf16(&format!("<?xml version=\"1.0\" encoding=\"UTF-16\"?>{xml}")),
        base64.replace('+', "%2B").replace('=', "%3D").into_bytes(),
        base64.as_bytes().chunks(64).collect::<Vec<_>>().join(&b'\n'),
    ];
    for file in files {
        let trace = flow.judge(&file, Kantara2);
        assert_eq!(["SDP-IDP08", "SDP-IDP09", "SDP-IDP11"].map(|name| verdict(&trace, name)), [NotShown, Pass, Fail]);
        assert_eq!(trace.messages[0].attributes[0].values, ["a-name"]);
    }
    assert_eq!(verdict(&flow.judge(format!("SAMLResponse={base64}").as_bytes(), Kantara2), "SDP-IDP08"), Pass);
    assert_eq!(verdict(&flow.judge(xml.replace("a-name", "b-name").as_bytes(), Kantara2), "SDP-IDP09"), Fail);

    let deflated = flow.request.redirect_url().split(['=', '&']).nth(1).unwrap().to_owned();
    let trace = flow.judge(deflated.as_bytes(), Cats2018);
    assert_eq!(["SDP-SP02", "SDP-SP06", "CIP-SP01"].map(|name| verdict(&trace, name)), [NotShown, Pass, NotShown]);
    let opened = signed(&flow.assertion, flow.assertion_signer.as_ref());
    assert_eq!(verdict(&flow.judge(opened.as_bytes(), Cats2018), "SDP-IDP10"), Pass);
}

#[test]
fn a_saml_tracer_export_is_read_with_its_fields_plain_or_masked() {
    let flow = Flow::new();
    let response = flow.whole_response();
    for (field, headers) in [
        (response.base64(), json!([{"name": "sec-fetch-dest", "value": "iframe"}])),
        ("{hash:0123abcd}".to_owned(), json!([["Sec-Fetch-Dest", "iframe"]])),
    ] {
        let export = json!({"requests": [
            {"method": "GET", "url": flow.request.redirect_url(), "requestHeaders": headers, "saml": flow.request.xml},
            {"method": "POST", "url": response.url, "post": [["SAMLResponse", field]], "postData": "{overwritten}",
             "saml": signed(&response.xml, response.signer.as_ref()), "responseStatus": 302},
        ]});
        let trace = flow.judge(export.to_string().as_bytes(), Kantara2);
        assert_eq!(
            ["SDP-SP02", "SDP-SP03", "SDP-IDP08", "SDP-IDP09"].map(|name| verdict(&trace, name)),
            [Pass, Fail, Pass, Pass]
        );
    }
}

#[test]
fn a_har_file_may_have_fields_repeats_unfollowed_redirects_and_a_bad_message() {
    let flow = Flow::new();
    let response = flow.whole_response();
    let judge = |entries: Value| flow.judge(json!({"log": {"entries": entries}}).to_string().as_bytes(), Kantara2);
    for value in [response.base64(), response.base64().replace('+', "%2B")] {
        let trace = judge(
            json!([{"request": {"url": response.url, "postData": {"params": [{"name": "SAMLResponse", "value": value}]}}}]),
        );
        assert_eq!(verdict(&trace, "SDP-IDP09"), Pass);
    }
    let url = flow.request.redirect_url();
    let trace = judge(json!([
        {"request": {"url": "https://example.org/?SAMLRequest=%%%"}, "response": {"status": -1}},
        {"request": {"url": url, "headers": [{"name": "Sec-Fetch-Dest", "value": "document"}]}},
        {"request": {"url": url, "headers": [{"name": "Sec-Fetch-Dest", "value": "empty"}], "postData": {"text": "password=secret"}}},
    ]));
    assert_eq!((trace.messages.len(), verdict(&trace, "SDP-SP03")), (1, Pass));
    assert!(trace.notes[0].contains("request 1 cannot be read"), "{:?}", trace.notes);
    let trace = judge(json!([{"request": {"url": "https://sp.example.org/"}, "response": {"redirectURL": url}}]));
    assert_eq!(verdict(&trace, "SDP-SP02"), Pass);
}

#[test]
fn a_post_to_a_consumer_whose_form_was_not_saved_is_noted() {
    let flow = Flow::new();
    let notes = |url: &str| {
        let entries =
            json!([{"request": {"url": flow.request.redirect_url()}}, {"request": {"method": "POST", "url": url}}]);
        flow.judge(json!({"log": {"entries": entries}}).to_string().as_bytes(), Kantara2).notes
    };
    let [note] = &notes(&flow.whole_response().url)[..] else { panic!("there is not one note") };
    assert!(note.contains("request 2 went to a consumer"), "{note}");
    has_french(note);
    assert_eq!(notes("https://sp.example.org/other"), [""; 0]);
}

#[test]
fn a_request_by_artifact_fails_and_missing_metadata_shows_nothing() {
    let flow = Flow::new();
    let artifact = STANDARD.encode([&[0, 4, 0, 1][..], &EntityId::new(SP).sha1(), &[7; 20]].concat());
    let trace = flow.judge(format!("https://idp.example.org/sso?SAMLart={artifact}").as_bytes(), Kantara2);
    assert_eq!(verdict(&trace, "SDP-SP02"), Fail);

    let capture = Capture::read(flow.har().to_string().as_bytes()).unwrap();
    let trace = Exchange::new(capture, &[], &TraceContext::at(now())).trace(&criteria(Kantara2));
    assert_eq!(["SDP-SP06", "SDP-IDP09", "SDP-SP28", "SDP-IDP26"].map(|name| verdict(&trace, name)), [NotShown; 4]);
    assert_eq!(trace.notes.len(), 2);
    trace.notes.iter().for_each(|note| has_french(note));
}

#[test]
fn a_file_that_is_no_capture_is_refused_without_being_quoted() {
    for (file, cause) in [
        (&b" \n"[..], "empty"),
        (b"secret words!", "not a HAR file"),
        (b"\x89PNG\r\n\x1a\n\0secret", "not a HAR file"),
        (br#"{"log": {"entries": "secret"}}"#, "neither a HAR file"),
        (br#"{"log": {"entries": [{"request": {"url": "secret"#, "cut off at line 1"),
        (br#"{"log": {"entries": []}}"#, "holds no SAML message"),
        (b"<secret/>", "not a SAML 2.0 message"),
        (br#"{"requests": [{"method": "POST", "url": "https://example.org/secret"}]}"#, "lacks its form"),
        (br#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="secret"/>"#, "it is metadata"),
        (br#"<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/">secret</Envelope>"#, "a SOAP envelope"),
        // These two are `<a/>`, as zlib and gzip compress it.
        (b"https://example.org/?SAMLRequest=eJyzSdS3AwACswEL", "a header of zlib or gzip"),
        (b"H4sIAAAAAAACA7NJ1LcDANQc0QEEAAAA", "a header of zlib or gzip"),
        (b"<a><secret></a>", "not well-formed"),
        (b"https://example.org/?SAMLRequest=secret", "not base64 of XML"),
    ] {
        let error = refusal(file);
        assert!(matches!(&error, CaptureError::Unreadable(why) if why.contains(cause)), "{error}");
    }
}

#[test]
fn the_limits_hold_for_deflated_messages_too() {
    let flow = Flow::new();
    let padded = |number: usize, bytes: usize| {
        let mut xml = flow.request.xml.clone();
        replace(&mut xml, "<saml:Issuer>", &format!("{}<saml:Issuer>", " ".repeat(bytes)));
        replace(&mut xml, "_request", &format!("_{number}"));
        Sent { xml, signer: None, ..flow.request.clone() }.redirect_url()
    };
    let har = |count: usize, bytes: usize| {
        let entries: Vec<Value> = (0..count).map(|number| json!({"request": {"url": padded(number, bytes)}})).collect();
        json!({"log": {"entries": entries}}).to_string()
    };
    let no_xml = Sent { xml: "x".repeat(250_000), signer: None, ..flow.request.clone() }.redirect_url();
    assert!(Capture::read(har(200, 0).as_bytes()).is_ok());
    for (file, limit) in [
        (padded(0, 300_000), "a message is larger than the limit of 256 kB"),
        (har(201, 0), "limit of 200 messages"),
        (har(20, 250_000), "together are larger than the limit of 4 MB"),
        (json!(vec![json!({"url": no_xml, "saml": flow.request.xml}); 20]).to_string(), "together are larger"),
        (json!({"requests": vec![json!({"url": ""}); 10_001]}).to_string(), "limit of 10000 requests"),
    ] {
        let error = refusal(file.as_bytes());
        assert!(matches!(&error, CaptureError::TooLarge(why) if why.contains(limit)), "{error}");
    }
    let deep = flow.request.xml.replace("<saml:Issuer>", &format!("{}<saml:Issuer>", "<a>".repeat(200)));
    assert!(refusal(deep.as_bytes()).to_string().contains("nested deeper"));
}

#[test]
fn an_issuer_that_is_longer_than_any_entity_id_is_cut_in_the_results() {
    let flow = Flow::new();
    let trace = flow.judge(flow.request.xml.replace(SP, &"é".repeat(50_000)).as_bytes(), Kantara2);
    let longest = trace.results.iter().filter_map(|result| Some(result.entity_id.as_ref()?.chars().count())).max();
    assert_eq!((longest, verdict(&trace, "SDP-G02")), (Some(1025), Fail));
}

#[test]
fn a_logout_whose_senders_role_is_unknown_is_blamed_on_nobody() {
    let capture = Capture::read(Flow::new().logout[2].redirect_url().as_bytes()).unwrap();
    let trace = Exchange::new(capture, &[], &TraceContext::at(now())).trace(&criteria(Kantara2));
    assert_eq!(["SDP-SP25", "SDP-IDP24", "SDP-G03"].map(|name| verdict(&trace, name)), [NotShown, NotShown, Pass]);
    assert!(trace.notes[0].contains("from an SP or an IdP"));
    has_french(&trace.notes[0]);
}

#[test]
fn a_request_that_the_idp_posts_to_itself_counts_once_and_a_removed_form_is_still_a_post() {
    let flow = Flow::new();
    let again = Sent { xml: format!("{}\n", flow.request.xml), ..flow.request.clone() };
    let response = flow.whole_response();
    let deflated = response.redirect_url().split(['=', '&']).nth(1).unwrap().to_owned();
    let judge = |answer: Value| {
        let requests = json!([{"url": flow.request.redirect_url()}, {"url": again.url, "post": [["SAMLRequest", again.base64()]]}, answer]);
        let trace = flow.judge(requests.to_string().as_bytes(), Kantara2);
        (trace.messages.len(), verdict(&trace, "SDP-SP02"), verdict(&trace, "SDP-IDP08"))
    };
    assert_eq!(judge(json!({"url": response.url, "post": [], "saml": response.xml})), (2, Pass, Pass));
    assert_eq!(judge(json!({"url": response.url, "post": [["SAMLResponse", deflated]]})), (2, Pass, Fail));
}
