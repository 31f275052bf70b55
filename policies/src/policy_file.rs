//! Reads a policy from TOML, and reports each mistake with its line.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use metaseal_saml::names::PREFIXES;
use metaseal_saml::xml::XPath;
use metaseal_saml::{quote, time};
use serde::Deserialize;
use toml::{Spanned, Value};

use crate::category::Category;
use crate::policy::{Assertion, Test};
use crate::released::{is_reserved_policy_name, is_reserved_rule_name};
use crate::{BUILT_IN_POLICIES, FIXED, FeedDemands, LaboratoryDemands, Param, Policy, RULES, Setting, Severity, rule};

const CA_BUNDLE: &str = "ca_bundle";

/// The reason why a policy could not be loaded.
#[derive(Debug, thiserror::Error)]
pub enum PolicyError {
    #[error("`{name}` is neither a built-in policy ({}) nor a file that can be read: {cause}", built_in_names())]
    NotFound { name: String, cause: std::io::Error },
    #[error("mistake in the policy {file}, line {line}: {message}")]
    Mistake { file: String, line: usize, message: String },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    name: Option<Spanned<String>>,
    title: Option<String>,
    extends: Option<Spanned<String>>,
    #[serde(default)]
    namespaces: BTreeMap<String, String>,
    #[serde(default)]
    rules: BTreeMap<Spanned<String>, Entry>,
    #[serde(default)]
    categories: BTreeMap<String, Category>,
    feed: Option<Spanned<FeedDemands>>,
    #[serde(default)]
    laboratory: Laboratory,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Laboratory {
    require: Vec<String>,
    grace_until: Option<Spanned<Value>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    severity: Option<Level>,
    citation: Option<String>,
    grace_until: Option<Spanned<Value>>,
    #[serde(default)]
    params: BTreeMap<Spanned<String>, Value>,
    context: Option<Spanned<String>>,
    assert: Option<Spanned<String>>,
    message: Option<String>,
    fix: Option<String>,
    /// A built-in policy sets this for a rule that it did not make an error in version 0.1.0.
    #[serde(default)]
    stricter: bool,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Level {
    Error,
    Warning,
    Notice,
    Off,
}

/// A mistake in a policy: the range of bytes where it is, and the message that describes it.
struct Mistake(Range<usize>, String);

impl Policy {
    /// Returns the built-in policy with this name, if there is one.
    pub fn built_in(name: &str) -> Option<Self> {
        static READ: [OnceLock<Policy>; BUILT_IN_POLICIES.len()] = [const { OnceLock::new() }; BUILT_IN_POLICIES.len()];
        let index = BUILT_IN_POLICIES.iter().position(|(known, _)| *known == name)?;
        let policy = READ[index].get_or_init(|| {
            let policy = read(BUILT_IN_POLICIES[index].1, name, None).unwrap_or_else(|error| panic!("{error}"));
            Self { definition: name.to_owned(), built_on: name.into(), ..policy }
        });
        Some(policy.clone())
    }

    pub fn all_built_in() -> Vec<Self> {
        BUILT_IN_POLICIES.iter().filter_map(|(name, _)| Self::built_in(name)).collect()
    }

    /// Loads a built-in policy by its name, or else a policy file by its path.
    pub fn load(name_or_path: &str) -> Result<Self, PolicyError> {
        Self::load_named(name_or_path, Path::new(name_or_path))
    }

    /// Loads the built-in policy `name`, or else the file at `path`. If version 0.1.0 would have read that file,
    /// the file still wins.
    pub fn load_named(name: &str, path: &Path) -> Result<Self, PolicyError> {
        let built_in = Self::built_in(name).filter(|_| is_reserved_policy_name(name) || !path.is_file());
        built_in.map_or_else(|| load(path), Ok)
    }

    /// Reads a policy from the text that [`Self::definition`] returned, or from any policy text that refers to
    /// no other file.
    pub fn from_definition(definition: &str) -> Result<Self, PolicyError> {
        Self::built_in(definition).map_or_else(|| read_custom(definition, "policy", None), Ok)
    }
}

fn load(path: &Path) -> Result<Policy, PolicyError> {
    let name = path.display().to_string();
    let bytes = std::fs::read(path).map_err(|cause| PolicyError::NotFound { name: name.clone(), cause })?;
    let text = std::str::from_utf8(&bytes).map_err(|error| PolicyError::Mistake {
        file: name.clone(),
        line: line_at(&bytes, error.valid_up_to()),
        message: "the file is not UTF-8; save it in that encoding".to_owned(),
    })?;
    read_custom(text, &name, path.parent())
}

/// Reads an operator's policy, and refuses it if it has a name that is reserved for a built-in one.
fn read_custom(text: &str, file: &str, folder: Option<&Path>) -> Result<Policy, PolicyError> {
    let policy = read(text, file, folder)?;
    if is_reserved_policy_name(&policy.name) {
        let message = format!("`{}` is a built-in policy; give this one another `name`", policy.name);
        let line = text.lines().position(|line| line.trim_start().starts_with("name")).unwrap_or(0) + 1;
        return Err(PolicyError::Mistake { file: file.to_owned(), line, message });
    }
    Ok(policy)
}

/// Parses a policy. Files that it names are looked for in `folder`; without a folder it may name none.
fn read(text: &str, file: &str, folder: Option<&Path>) -> Result<Policy, PolicyError> {
    let text = text.trim_start_matches('\u{feff}');
    let name = Path::new(file).file_name().unwrap_or_default().to_string_lossy();
    build(text, name.trim_end_matches(".toml"), folder).map_err(|Mistake(span, message)| PolicyError::Mistake {
        file: file.to_owned(),
        line: line_at(text.as_bytes(), span.start),
        message,
    })
}

fn build(text: &str, default_name: &str, folder: Option<&Path>) -> Result<Policy, Mistake> {
    let syntax = |error: toml::de::Error| Mistake(error.span().unwrap_or_default(), error.message().to_owned());
    let file: File = toml::from_str(text).map_err(syntax)?;
    let default_name = default_name.replace(|c| !is_name_character(c), "-");
    let name = file.name.as_ref().map_or(default_name.as_str(), |name| name.get_ref());
    if let Some(given) = file.name.as_ref().filter(|_| !is_name(name)) {
        return Err(Mistake(given.span(), "a name has only letters, digits, `-`, `_` and `.`".to_owned()));
    }
    let parent = match &file.extends {
        None if text == BUILT_IN_POLICIES[0].1 => None,
        None => Policy::built_in("base"),
        Some(parent) => {
            let message = || format!("{} is not a built-in policy ({})", quote(parent.get_ref()), built_in_names());
            Some(Policy::built_in(parent.get_ref()).ok_or_else(|| Mistake(parent.span(), message()))?)
        }
    };
    let built_on = parent.as_ref().map_or_else(|| name.into(), |parent| parent.name.clone());
    let grace_until = file.laboratory.grace_until.as_ref().map(end_of_grace).transpose()?;
    let laboratory = LaboratoryDemands { require: file.laboratory.require, grace_until };
    let (mut settings, mut categories, inherited_feed) =
        parent.map(|parent| (parent.settings, parent.categories, parent.feed)).unwrap_or_default();
    if !file.categories.is_empty() {
        Arc::make_mut(&mut categories).extend(file.categories);
    }
    let feed = file.feed.map(feed_demands).transpose()?.or(inherited_feed);

    for (key, entry) in &file.rules {
        let inherited =
            settings.iter().position(|setting| &*setting.name == key.get_ref()).map(|at| settings.remove(at));
        settings.extend(setting(key, entry, inherited, &file.namespaces, name, folder)?);
    }
    settings.sort_by_key(|setting| RULES.iter().position(|rule| rule.name == &*setting.name).unwrap_or(usize::MAX));

    let mut definition: toml::Table = toml::from_str(text).map_err(syntax)?;
    definition.insert("name".to_owned(), name.into());
    for setting in &settings {
        let written = definition
            .get_mut("rules")
            .and_then(|rules| rules.get_mut(&*setting.name)?.get_mut("params")?.get_mut(CA_BUNDLE));
        if let (Some(written), Some(pem)) = (written, setting.params.get(CA_BUNDLE)) {
            written.clone_from(pem);
        }
    }
    let definition = definition.to_string();
    let title = file.title.unwrap_or_else(|| name.to_owned());
    Ok(Policy {
        name: name.into(),
        title,
        settings,
        definition,
        categories,
        feed,
        built_on,
        laboratory,
        transition_until: None,
        transitions: Default::default(),
    })
}

fn end_of_grace(date: &Spanned<Value>) -> Result<time::Instant, Mistake> {
    let written = date.get_ref().as_str().map_or_else(|| date.get_ref().to_string(), str::to_owned);
    let instant = time::parse(&written).or_else(|| time::parse(&format!("{written}T00:00:00Z")));
    let message = || format!("`grace_until` must be a date such as 2030-01-31, not {}", quote(&written));
    instant.ok_or_else(|| Mistake(date.span(), message()))
}

fn feed_demands(written: Spanned<FeedDemands>) -> Result<FeedDemands, Mistake> {
    let FeedDemands { min_days, max_days, .. } = *written.get_ref();
    if max_days == 0 || min_days > max_days {
        return Err(Mistake(written.span(), "`max_days` must be at least 1, and at least `min_days`".to_owned()));
    }
    Ok(written.into_inner())
}

/// Builds the setting for one entry of `[rules]`, or returns `None` if the entry turns the rule off.
fn setting(
    key: &Spanned<String>,
    entry: &Entry,
    inherited: Option<Setting>,
    namespaces: &BTreeMap<String, String>,
    policy: &str,
    folder: Option<&Path>,
) -> Result<Option<Setting>, Mistake> {
    let name = key.get_ref().as_str();
    let mistake = |message: String| Mistake(key.span(), message);
    let is_assertion =
        entry.assert.is_some() || entry.context.is_some() || entry.message.is_some() || entry.fix.is_some();
    let (test, declared): (Test, &[Param]) = match (rule(name), is_assertion) {
        (Some(rule), false) => (Test::BuiltIn(rule), rule.params),
        (Some(_), true) if is_reserved_rule_name(name) => {
            return Err(mistake(format!("`{name}` is a built-in rule; give your own rule another name")));
        }
        (_, true) => (Test::Assertion(Arc::new(assertion(key, entry, namespaces)?)), &[]),
        (None, false) => {
            let hint = suggestion(name, RULES.iter().map(|rule| rule.name));
            return Err(mistake(format!(
                "there is no rule {}{hint}; a rule of your own needs `assert` and `message`",
                quote(name)
            )));
        }
    };
    let is_weakened = entry.severity.is_some_and(|level| level != Level::Error) || entry.grace_until.is_some();
    if FIXED.contains(&name) && is_weakened {
        return Err(mistake(format!("`{name}` is always an error: one entity that fails it harms every consumer")));
    }
    if name == "curated" && entry.severity == Some(Level::Error) {
        return Err(mistake("`curated` reports changes that were already made, and cannot be an error".to_owned()));
    }

    let mut setting = match inherited.filter(|_| !is_assertion) {
        Some(setting) => setting,
        None if entry.severity.is_none() && !is_assertion => {
            return Err(mistake(format!(
                "the policy that this one extends does not use `{name}`, so give it a `severity`"
            )));
        }
        None => Setting {
            name: name.into(),
            severity: Severity::Error,
            citation: policy.into(),
            grace_until: None,
            params: declared.iter().map(|param| (param.name.to_owned(), default_of(param))).collect(),
            test,
            is_stricter: false,
        },
    };
    if entry.severity.is_some() && !is_assertion {
        setting.is_stricter = entry.stricter || !is_reserved_rule_name(name);
    }
    for (key, value) in &entry.params {
        let value =
            parameter(name, declared, key.get_ref(), value, folder).map_err(|message| Mistake(key.span(), message))?;
        setting.params.insert(key.get_ref().clone(), value);
    }
    if let Some(citation) = &entry.citation {
        setting.citation = citation.as_str().into();
    }
    if let Some(date) = &entry.grace_until {
        setting.grace_until = Some(end_of_grace(date)?);
    }
    setting.severity = match entry.severity {
        None => setting.severity,
        Some(Level::Error) => Severity::Error,
        Some(Level::Warning) => Severity::Warning,
        Some(Level::Notice) => Severity::Notice,
        Some(Level::Off) => return Ok(None),
    };
    Ok(Some(setting))
}

fn assertion(
    key: &Spanned<String>,
    entry: &Entry,
    namespaces: &BTreeMap<String, String>,
) -> Result<Assertion, Mistake> {
    let (Some(assert), Some(message), true) = (&entry.assert, &entry.message, is_name(key.get_ref())) else {
        let message = "a rule of your own needs `assert`, `message`, and a name of letters, digits and `-`";
        return Err(Mistake(key.span(), message.to_owned()));
    };
    let compile = |expression: &str, span: Range<usize>| {
        let declared = namespaces.iter().map(|(prefix, uri)| (prefix.as_str(), uri.as_str()));
        XPath::new(expression, PREFIXES.into_iter().chain(declared))
            .map_err(|cause| Mistake(span, format!("{} is not valid XPath 1.0: {cause}", quote(expression))))
    };
    let context = match &entry.context {
        None => compile(".", key.span())?,
        Some(context) => {
            let path = compile(context.get_ref(), context.span())?;
            path.selects_elements()
                .then_some(path)
                .ok_or_else(|| Mistake(context.span(), "`context` must select elements".to_owned()))?
        }
    };
    Ok(Assertion {
        context,
        assertion: compile(assert.get_ref(), assert.span())?,
        expression: assert.get_ref().clone(),
        message: message.clone(),
        fix: entry
            .fix
            .clone()
            .unwrap_or_else(|| format!("Change the metadata so that `{}` is true.", assert.get_ref())),
    })
}

fn parameter(
    rule: &str,
    declared: &[Param],
    name: &str,
    value: &Value,
    folder: Option<&Path>,
) -> Result<Value, String> {
    let Some(param) = declared.iter().find(|param| param.name == name) else {
        let known: Vec<_> = declared.iter().map(|param| param.name).collect();
        let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
        return Err(format!("`{rule}` has no parameter {}; it has: {known}", quote(name)));
    };
    let is_choice =
        |value: &Value| value.as_str().is_some_and(|text| param.choices.is_empty() || param.choices.contains(&text));
    let fits = value.same_type(&default_of(param))
        && match value {
            Value::Integer(number) => (0..=1_000_000).contains(number),
            Value::Array(items) => items.iter().all(is_choice),
            Value::String(_) => is_choice(value),
            _ => true,
        };
    if !fits {
        let choices =
            if param.choices.is_empty() { String::new() } else { format!(", out of {}", param.choices.join(", ")) };
        return Err(format!(
            "`{name}` cannot be {}; it takes a value like {}{choices}",
            quote(&value.to_string()),
            param.default
        ));
    }
    match value.as_str() {
        Some(bundle) if name == CA_BUNDLE && !bundle.is_empty() => ca_bundle(bundle, folder).map(Value::String),
        _ => Ok(value.clone()),
    }
}

/// Returns the certificates as PEM, whether the policy holds them or names their file.
fn ca_bundle(value: &str, folder: Option<&Path>) -> Result<String, String> {
    let pem = match folder {
        Some(folder) if !value.contains("-----BEGIN") => std::fs::read(folder.join(value))
            .map_err(|cause| format!("cannot read the CA bundle {}: {cause}", quote(value)))?,
        _ => value.as_bytes().to_vec(),
    };
    let certificates = openssl::x509::X509::stack_from_pem(&pem).unwrap_or_default();
    let pem: Vec<u8> = certificates.iter().flat_map(|certificate| certificate.to_pem().unwrap_or_default()).collect();
    String::from_utf8(pem)
        .ok()
        .filter(|pem| !pem.is_empty())
        .ok_or_else(|| "the CA bundle holds no PEM certificate".to_owned())
}

fn default_of(param: &Param) -> Value {
    param.default.parse().unwrap_or_else(|error| panic!("the default of `{}` is not TOML: {error}", param.name))
}

fn is_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(is_name_character)
}

fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || "-_.".contains(c)
}

/// Returns " (did you mean `x`?)" if one of the known names is close, and otherwise an empty string.
pub fn suggestion<'k>(written: &str, known: impl Iterator<Item = &'k str>) -> String {
    let nearest =
        known.map(|name| (strsim::levenshtein(written, name), name)).min().filter(|(distance, _)| *distance <= 3);
    nearest.map(|(_, name)| format!(" (did you mean `{name}`?)")).unwrap_or_default()
}

fn built_in_names() -> String {
    BUILT_IN_POLICIES.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ")
}

fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|byte| **byte == b'\n').count()
}
