//! Adapts the XML in a suggested fix, so that the member can paste it into their own file.

use crate::names::PREFIXES;
use crate::xml::Element;

/// Rewrites the customary prefixes in the tags of `fix` to those that `root` declares, and
/// declares the ones that it lacks.
pub fn rewrite_prefixes(fix: &str, root: Element<'_>) -> String {
    let mut parts = fix.split('<');
    let mut out = parts.next().unwrap_or_default().to_owned();
    // This holds, for each open tag, the prefix that it declares.
    let mut open: Vec<Option<&str>> = Vec::new();
    for part in parts {
        let (slash, tag) = part.strip_prefix('/').map_or(("", part), |tag| ("/", tag));
        let Some(&(prefix, uri)) = PREFIXES.iter().find(|(known, _)| tag.split(':').next() == Some(known)) else {
            out.extend(["<", part]);
            continue;
        };
        let rest = &tag[(prefix.len() + 1).min(tag.len())..];
        let (name, after) = rest.split_at(rest.find([' ', '>', '/']).unwrap_or(rest.len()));
        let file_prefix =
            root.declarations().find_map(|(file_prefix, declared)| (declared == uri).then_some(file_prefix));
        let written = file_prefix.unwrap_or(prefix);
        out.extend(["<", slash, written, if written.is_empty() { "" } else { ":" }, name]);
        if slash.is_empty() {
            let declares = file_prefix.is_none() && !open.contains(&Some(prefix));
            if declares {
                out += &format!(r#" xmlns:{prefix}="{uri}""#);
            }
            if !after.split('>').next().unwrap_or_default().ends_with('/') {
                open.push(declares.then_some(prefix));
            }
        } else {
            open.pop();
        }
        out += after;
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::names::{DS, MD, MDUI};
    use crate::xml::Document;

    #[test]
    fn a_fix_uses_the_prefixes_of_the_file_and_declares_the_rest() {
        let file = Document::parse_own(&format!(r#"<EntityDescriptor xmlns="{MD}" xmlns:sig="{DS}"/>"#)).unwrap();
        let fix = "Write `<`, then <md:A><ds:B/><mdui:C><mdui:D/></mdui:C><mdui:E a=\"b\"/></md:A>";
        let ui = format!(r#"xmlns:mdui="{MDUI}""#);
        assert_eq!(
            rewrite_prefixes(fix, file.root()),
            format!("Write `<`, then <A><sig:B/><mdui:C {ui}><mdui:D/></mdui:C><mdui:E {ui} a=\"b\"/></A>")
        );
    }
}
