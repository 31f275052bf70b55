//! Writes findings as JUnit XML, with a suite for each policy and a case for each entity. Only errors fail a case.

use std::io::{self, Write};

use metaseal_policies::{Finding, Judged, Policy};
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};

use super::{findings_under, printable};

pub fn write<T>(out: &mut dyn Write, policies: &[Policy], judged: &[Judged<T>]) -> io::Result<()> {
    let failures =
        |policy: &Policy| judged.iter().filter(|entity| findings_under(entity, policy).any(Finding::is_error)).count();
    let mut xml = Writer::new_with_indent(out, b' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    let tests = judged.len() * policies.len();
    let failed = policies.iter().map(failures).sum::<usize>();
    let all = [("name", "metaseal"), ("tests", &tests.to_string()), ("failures", &failed.to_string())];
    xml.create_element("testsuites").with_attributes(all).write_inner_content(|xml| {
        for policy in policies {
            let tests = judged.len().to_string();
            let failed = failures(policy).to_string();
            xml.create_element("testsuite")
                .with_attributes([
                    ("name", &*printable(&policy.name)),
                    ("tests", &tests),
                    ("failures", &failed),
                    ("errors", "0"),
                ])
                .write_inner_content(|xml| judged.iter().try_for_each(|entity| case(xml, policy, entity)))?;
        }
        Ok(())
    })?;
    Ok(())
}

fn case<T>(xml: &mut Writer<&mut dyn Write>, policy: &Policy, entity: &Judged<T>) -> io::Result<()> {
    let file = printable(&entity.file);
    let name = entity.entity_id.as_ref().map_or(file.clone(), |id| printable(id.as_str()));
    let (errors, others): (Vec<&Finding>, Vec<&Finding>) =
        findings_under(entity, policy).partition(|finding| finding.is_error());
    let lines = |findings: &[&Finding]| {
        let line = |Finding { place, severity, rule, message, fix, citation, .. }: &Finding| {
            printable(&format!("{file}:{}: {severity}[{rule}]: {message} ({citation}). {fix}", place.line))
        };
        findings.iter().copied().map(line).collect::<Vec<_>>().join("\n")
    };
    let attributes = [("classname", &*printable(&policy.name)), ("name", &name), ("file", &file)];
    xml.create_element("testcase").with_attributes(attributes).write_inner_content(|xml| {
        if let Some(first) = errors.first() {
            xml.create_element("failure")
                .with_attributes([("type", &*first.rule), ("message", &printable(&first.message))])
                .write_text_content(BytesText::new(&lines(&errors)))?;
        }
        if !others.is_empty() {
            xml.create_element("system-out").write_text_content(BytesText::new(&lines(&others)))?;
        }
        Ok(())
    })?;
    Ok(())
}
