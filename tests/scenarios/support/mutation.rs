//! Small changes to the text of an entity: each value and element, in every way that its type allows or
//! nearly allows. Types are guessed from the values, so that nothing here repeats the product's table.

use std::collections::HashSet;
use std::ops::Range;

use metaseal_saml::names::{DS, MD, MDATTR, MDUI, SAML, SHIBMD, XS, XSI};
use quick_xml::events::Event;

/// Puts `new` in place of a range of the text.
#[derive(Clone, Debug)]
pub struct Mutation {
    pub range: Range<usize>,
    pub new: String,
}

/// In these lists, `|` parts the entries and `$` stands for the present value.
const ANY_VALUE: &str =
    "| |0| $ |&#9;$&#10;|$&#13;|$&#9;x|$&#10;x|$  x|$é€😀|$&#x85;|$&#x2028;|&#xA0;$|$&amp;&lt;&gt;&quot;'";
const URIS: &str = "http://|http:|https:///a|urn:|urn:#x|//|//a|?|#|:a|1:a|é:a|a|www.example.org|mailto:|data:,|javascript:a|\
    $ a|$%|$%zz|$%20|$#a#b|$[1]|$?[1]|$#[1]|$\\^`{}|HTTPS://EXAMPLE.ORG|http://é.example/é|http://a_b.example/|http://-a.example/|\
    http://a..example/|http://a.example./|http://a b/|http://a.example:/|http://a.example:0/|http://a.example:99999/|http://a.example:x/|\
    http://u:p@a.example/|http://u@v@a.example/|http://@/|http://:80/|http://?a|http://[::1]:1/|http://[::1|http://[zz]/|http://[v1.a]/|\
    http://[::ffff:1.2.3.4]/|http://1.2.3.999/|http://a%20b/|http://a&#x2100;b/|ftp://a.example|file:///a";
const TIMES: &str = "2090-01-01T00:00:00+00:00|2090-01-01T00:00:00-14:00|2090-01-01T00:00:00|2090-01-01T00:00:00.5Z|\
    2090-01-01T00:00:00.0123456789012Z|2090-01-01T24:00:00Z|2090-12-31T23:59:60Z|2090-01-01|2090-02-30T00:00:00Z|2090-01-01t00:00:00z|\
    0001-01-01T00:00:00Z|0000-01-01T00:00:00Z|-0001-01-01T00:00:00Z|1969-12-31T23:59:59Z|9999-12-31T23:59:59Z|9999-12-31T23:59:59-01:00|10000-01-01T00:00:00Z";
const BOOLEANS: &str = "true|false|1| 1|True|yes";
const NUMBERS: &str = "+$|00$|-$|-0|$.0|$px|255|256|65535|65536|2147483647|2147483648|99999999999999999999999999999|١";
const LANGUAGES: &str = "EN|en-CA|en_CA|x-a|i-klingon|toolongtag|en-|1";
const ADDRESSES: &str = "a@example.org|MAILTO:a@example.org|mailto: a@example.org|mailto:a|mailto:a@b|mailto:é@é.example|$,b@example.org|$?subject=a|mailto:a%@example.org";
const BASE64: &str =
    "$$|$AAAA|AAAA|AAA|AB==|$=|A A&#10;AA|*$|-----BEGIN CERTIFICATE-----&#10;$&#10;-----END CERTIFICATE-----";
const IMAGES: &str = "DATA:IMAGE/png;base64,AAAA|$&#10;  AAAA|data:image/svg+xml,&lt;svg a='#1' b='#2 100%'/>|data:image/|data:text/html,a";

/// Attributes that any element is given.
const ATTRIBUTES: &str = "xml:lang='en'|xml:lang=''|xml:lang=' en '|xml:space=' preserve'|xml:id='a'|ID='a'|Id='a'|xsi:nil='true'|xsi:nil='1'|\
    xsi:nil='false'|xsi:type='xs:string'|xsi:type=' xs:string '|xsi:type='xs:token'|xsi:type='xs:anyURI'|o:a='1&#9;2&#10;3&#13;'|mdui:a='http://'|cacheDuration='P1Y'";
const TYPES: &str = "string token language anyURI QName boolean base64Binary hexBinary dateTime date time duration gYear decimal double float \
    integer long int short byte positiveInteger nonNegativeInteger unsignedShort NCName NMTOKEN ID anySimpleType anyType";
const TYPED_VALUES: &str = "|a| true|true|1|0|+1|-1|1.5|1e3|INF|70000|99999999999999999999|2030-01-31|2030-01-31Z|2030-01-31T00:00:00Z|2030-01-31T00:00:00+01:00|\
    24:00:00|P99999999999Y|http://|AAAA|xs:a";

/// Elements that any element is given.
fn intruders() -> [String; 9] {
    [
        "<o:a xmlns:o='urn:o'>a</o:a>".to_owned(),
        "<a xmlns=''/>".to_owned(),
        "stray".to_owned(),
        "<!-- a --><?b c?>".to_owned(),
        format!("<Scope xmlns='{SHIBMD}' regexp=' 1 '>hidden.example</Scope>"),
        format!("<o:a xmlns:o='urn:o'><Organization xmlns='{MD}'/><KeyInfo xmlns='{DS}'/></o:a>"),
        format!("<UIInfo xmlns='{MDUI}'><Logo width='1' height='1'>a b</Logo></UIInfo>"),
        format!("<Logo xmlns='{MDUI}' width='1' height='1'>a b</Logo>"),
        format!(
            "<EntityAttributes xmlns='{MDATTR}'><Attribute xmlns='{SAML}' Name='a'><AttributeValue/></Attribute></EntityAttributes>"
        ),
    ]
}

/// Every single change. Of values and elements that are written alike, only the first is changed.
pub fn mutations(xml: &str) -> Vec<Mutation> {
    let mut all = Vec::new();
    let mut seen = HashSet::new();
    for element in elements(xml) {
        let name = &xml[element.name.clone()];
        for (attribute, range) in &element.attributes {
            if seen.insert(format!("{name} {attribute}")) {
                all.extend(other_values(&xml[range.clone()]).map(|new| Mutation { range: range.clone(), new }));
                let whole = xml[..range.start].rfind(attribute.as_str()).unwrap()..range.end + 1;
                all.push(Mutation { range: whole, new: String::new() });
            }
        }
        let content = element.content.clone().map(|range| &xml[range]);
        let text = content.filter(|content| !content.contains('<'));
        if let (Some(text), Some(range)) = (text, &element.content)
            && seen.insert(format!("{name} {}", text.starts_with("data:")))
        {
            all.extend(other_values(text).map(|new| Mutation { range: range.clone(), new }));
        }
        if seen.insert(name.to_owned()) {
            all.extend(other_elements(xml, &element));
        }
    }
    all
}

/// The text with changes that do not overlap.
pub fn apply(xml: &str, mutations: &[&Mutation]) -> Option<String> {
    let mut mutations = mutations.to_vec();
    mutations.sort_by_key(|mutation| (mutation.range.start, mutation.range.end));
    if mutations.windows(2).any(|pair| pair[0].range.end > pair[1].range.start) {
        return None;
    }
    let mut text = xml.to_owned();
    mutations.iter().rev().for_each(|mutation| text.replace_range(mutation.range.clone(), &mutation.new));
    Some(text)
}

fn other_values(value: &str) -> impl Iterator<Item = String> {
    let own_kind: &[&str] = match value {
        "true" | "false" => &[BOOLEANS],
        "en" => &[LANGUAGES],
        _ if value.parse::<u64>().is_ok() => &[NUMBERS],
        _ if metaseal_saml::time::parse(value).is_some() => &[TIMES],
        _ if value.starts_with("mailto:") => &[URIS, ADDRESSES],
        _ if value.starts_with("data:") => &[IMAGES],
        _ if value.starts_with("MI") || value.ends_with('=') => &[BASE64],
        _ if metaseal_saml::names::scheme(value).is_some() => &[URIS],
        _ => &[],
    };
    let patterns = own_kind.iter().chain(&[ANY_VALUE]).flat_map(|list| list.split('|'));
    patterns.map(move |pattern| pattern.replace('$', value))
}

fn other_elements(xml: &str, element: &Element) -> Vec<Mutation> {
    let name = &xml[element.name.clone()];
    let whole = &xml[element.whole.clone()];
    let insert = |at: usize, new: String| Mutation { range: at..at, new };
    let replace = |new: String| Mutation { range: element.whole.clone(), new };
    let declarations = format!("xmlns:xs='{XS}' xmlns:xsi='{XSI}' xmlns:o='urn:o' xmlns:mdui='{MDUI}'");

    let mut all = vec![replace(String::new()), replace(whole.repeat(2)), replace(format!("<{name}/>"))];
    // The root declares these prefixes already, if it is the well-filled entity's.
    let own = if element.whole.start == 0 { "xmlns:o='urn:o'" } else { &declarations };
    all.extend(ATTRIBUTES.split('|').map(|attribute| insert(element.name.end, format!(" {own} {attribute}"))));
    let with_last_child = |child: &str| match &element.content {
        Some(content) => insert(content.end, child.to_owned()),
        None => replace(format!("{}>{child}</{name}>", whole.trim_end_matches("/>"))),
    };
    all.extend(intruders().iter().map(|intruder| with_last_child(intruder)));
    if let Some(content) = &element.content {
        all.push(Mutation { range: content.clone(), new: String::new() });
    }
    // A copy goes into each kind of place that the schemas leave open.
    for end in ["</md:Extensions>", "</ds:KeyInfo>", "</saml:AttributeValue>", "</x:Label>"] {
        all.extend(xml.find(end).map(|at| insert(at, whole.to_owned())));
    }
    if name.ends_with("AttributeValue") {
        let typed = |kind: &str, value: &str| format!("<{name} {declarations} xsi:type='xs:{kind}'>{value}</{name}>");
        let pairs = TYPES.split(' ').flat_map(|kind| TYPED_VALUES.split('|').map(move |value| (kind, value)));
        // In an offered attribute, since pysaml2 looks more closely there.
        let place = xml.find("<saml:AttributeValue>one").unwrap_or(element.whole.start);
        all.extend(pairs.map(|(kind, value)| insert(place, typed(kind, value))));
        all.extend(
            ["true", "1", "false"].map(|nil| insert(place, format!("<{name} {declarations} xsi:nil='{nil}'/>"))),
        );
    }
    all
}

/// Where the parts of an element stand in the text.
struct Element {
    whole: Range<usize>,
    name: Range<usize>,
    /// The name of each, and its value. Namespace declarations are not among them.
    attributes: Vec<(String, Range<usize>)>,
    /// An empty-element tag has none.
    content: Option<Range<usize>>,
}

fn elements(xml: &str) -> Vec<Element> {
    let mut reader = quick_xml::Reader::from_str(xml);
    let mut all: Vec<Element> = Vec::new();
    let mut open = Vec::new();
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().unwrap();
        let end = reader.buffer_position() as usize;
        match &event {
            Event::Start(tag) | Event::Empty(tag) => {
                let is_open = matches!(event, Event::Start(_));
                let attributes = tag.attributes().map(Result::unwrap).filter(|one| !one.key.0.starts_with("xmlns"));
                let attributes = attributes.map(|attribute| {
                    let at = attribute.value.as_ptr().addr() - xml.as_ptr().addr();
                    (attribute.key.0.to_owned(), at..at + attribute.value.len())
                });
                open.extend(is_open.then_some(all.len()));
                all.push(Element {
                    whole: start..end,
                    name: start + 1..start + 1 + tag.name().0.len(),
                    attributes: attributes.collect(),
                    content: is_open.then_some(end..end),
                });
            }
            Event::End(_) => {
                let element = &mut all[open.pop().unwrap()];
                element.content = Some(element.whole.end..start);
                element.whole.end = end;
            }
            Event::Eof => return all,
            _ => {}
        }
    }
}
