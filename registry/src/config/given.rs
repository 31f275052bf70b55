//! Collects the settings as text, first from the file and then from the environment, and remembers where each came
//! from.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use metaseal_policies::suggestion;
use toml::de::{DeTable, DeValue};

use super::declare::SettingSpec;

/// Says which setting is wrong, and where it was set. It never quotes the file, which could hold a password.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(super) String);

/// The settings that the operator has given. `Given::default()` holds none.
#[derive(Default)]
pub struct Given {
    values: BTreeMap<String, Unparsed>,
}

/// The text of one setting. A setting of this type is parsed later, by the crate that knows its type.
#[derive(Clone)]
pub struct Unparsed {
    pub(super) name: String,
    pub(super) text: String,
    /// Where the value came from: the file and line, or the variable.
    origin: String,
    /// Where a relative path starts: the file's folder, or the current folder for a variable.
    folder: PathBuf,
    /// The secret itself, if the setting names a file with a secret and a variable holds that instead.
    pub(super) secret: Option<String>,
}

/// Says where to find a secret. Only the process that needs the secret reads its file.
pub struct SecretSource {
    pub(super) name: String,
    pub value: Option<String>,
    pub file: Option<PathBuf>,
}

impl Unparsed {
    pub fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, ConfigError> {
        self.text.parse().map_err(|error| self.error(error))
    }

    pub(super) fn path(&self) -> PathBuf {
        self.folder.join(&self.text)
    }

    pub(super) fn error(&self, cause: impl Display) -> ConfigError {
        ConfigError(format!("the setting `{}` ({}): {cause}", self.name, self.origin))
    }
}

impl SecretSource {
    pub fn read(&self) -> Result<Option<String>, ConfigError> {
        let (None, Some(file)) = (&self.value, &self.file) else { return Ok(self.value.clone()) };
        let bytes = read_named_file(&self.name, file)?;
        Ok(Some(String::from_utf8_lossy(&bytes).trim_end_matches(['\r', '\n']).to_owned()))
    }
}

pub(super) fn read_named_file(setting: &str, file: &Path) -> Result<Vec<u8>, ConfigError> {
    std::fs::read(file)
        .map_err(|error| ConfigError(format!("cannot read {}, which `{setting}` names: {error}", file.display())))
}

impl Given {
    /// Reads the file, which may be missing, and then the `METASEAL_*` variables.
    pub(super) fn load(file: &Path, specs: &[SettingSpec]) -> Result<Self, ConfigError> {
        let text = match std::fs::read_to_string(file) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => String::new(),
            text => text.map_err(|error| ConfigError(format!("cannot read {}: {error}", file.display())))?,
        };
        let file = File { path: file, text: text.trim_start_matches('\u{feff}'), specs };
        let table = DeTable::parse(file.text).map_err(|error| {
            ConfigError(format!("{}: {}", file.place(error.span().unwrap_or_default().start), error.message()))
        })?;

        let mut given = Self::default();
        given.add_table("", table.get_ref(), &file)?;
        given.add_environment(specs)?;
        Ok(given)
    }

    fn add_table(&mut self, prefix: &str, table: &DeTable<'_>, file: &File<'_>) -> Result<(), ConfigError> {
        let names = || file.specs.iter().map(|spec| spec.name);
        for (key, value) in table {
            let name = format!("{prefix}{}", key.get_ref());
            let origin = file.place(key.span().start);
            let wrong = |why: String| ConfigError(format!("{origin}: {why}"));
            let is_section = names().any(|known| known.starts_with(&format!("{name}.")));
            if let Some(inner) = value.get_ref().as_table().filter(|inner| is_section || !inner.is_empty()) {
                self.add_table(&format!("{name}."), inner, file)?;
            } else if secrets(file.specs).any(|secret| secret == name) {
                let variable = variable(&name);
                return Err(wrong(format!(
                    "`{name}` is a secret; put it in a file named by `{name}_file`, or in {variable}"
                )));
            } else if names().any(|known| known == name) {
                let text = as_text(value.get_ref())
                    .ok_or_else(|| wrong(format!("the setting `{name}` must be text in quotes")))?;
                let folder = file.path.parent().unwrap_or(file.path).to_owned();
                self.values.insert(name.clone(), Unparsed { name, text, origin, folder, secret: None });
            } else {
                return Err(wrong(format!("unknown setting `{name}`{}", suggestion(&name, names()))));
            }
        }
        Ok(())
    }

    fn add_environment(&mut self, specs: &[SettingSpec]) -> Result<(), ConfigError> {
        let names = || specs.iter().map(|spec| spec.name).chain(secrets(specs));
        for (origin, value) in std::env::vars_os() {
            let origin = origin.to_string_lossy().into_owned();
            if !origin.strip_prefix("METASEAL_").is_some_and(could_be_a_setting) {
                continue;
            }
            let Some(name) = names().find(|name| variable(name) == origin).map(str::to_owned) else {
                let known: Vec<String> = names().map(variable).collect();
                let hint = suggestion(&origin, known.iter().map(String::as_str));
                return Err(ConfigError(format!("unknown setting {origin} in the environment{hint}")));
            };
            let text = value.into_string().map_err(|_| ConfigError(format!("{origin} is not UTF-8")))?;
            self.values.insert(name.clone(), Unparsed { name, text, origin, folder: PathBuf::new(), secret: None });
        }
        Ok(())
    }

    /// Resets each setting whose name starts with one of these prefixes to its default.
    pub fn forget(&mut self, starts: &[&str]) {
        self.values.retain(|name, _| !starts.iter().any(|start| name.starts_with(start)));
    }

    /// Reads one setting with `reader`. An empty value stands for the default.
    pub(super) fn read<T>(
        &self,
        name: &str,
        default: &str,
        reader: impl Fn(&Unparsed) -> Result<T, ConfigError>,
    ) -> Result<T, ConfigError> {
        let given = |name: &str| self.values.get(name).filter(|value| !value.text.is_empty());
        let mut value = given(name).cloned().unwrap_or_else(|| Unparsed {
            name: name.to_owned(),
            text: default.to_owned(),
            origin: "its default".to_owned(),
            folder: PathBuf::new(),
            secret: None,
        });
        value.secret = name.strip_suffix("_file").and_then(given).map(|secret| secret.text.clone());
        reader(&value)
    }
}

struct File<'a> {
    path: &'a Path,
    text: &'a str,
    specs: &'a [SettingSpec],
}

impl File<'_> {
    fn place(&self, offset: usize) -> String {
        let line = 1 + self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
        format!("{}, line {line}", self.path.display())
    }
}

fn variable(name: &str) -> String {
    format!("METASEAL_{}", name.replace('.', "_").to_uppercase())
}

/// Lists the names of the secrets. Each setting `NAME_file` has a secret `NAME`, which only the environment may hold.
fn secrets(specs: &[SettingSpec]) -> impl Iterator<Item = &'static str> {
    specs.iter().filter_map(|spec| spec.name.strip_suffix("_file"))
}

/// Returns false for the `METASEAL_*` variables that belong to the command line, to scripts and tests, or to
/// Kubernetes' service links.
fn could_be_a_setting(rest: &str) -> bool {
    !["DATA_DIR", "BIN", "CORPUS", "PORT", "TOKEN"].contains(&rest)
        && !["TEST_", "SERVICE_", "PORT_"].iter().any(|start| rest.starts_with(start))
}

/// Converts a TOML value to the text that a variable would hold. The items of a list are joined by commas.
fn as_text(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(number) => {
            i64::from_str_radix(number.as_str(), number.radix()).ok().map(|number| number.to_string())
        }
        DeValue::Boolean(flag) => Some(flag.to_string()),
        // An empty value would stand for the default.
        DeValue::Array(items) if items.is_empty() => Some(",".to_owned()),
        DeValue::Array(items) => {
            Some(items.iter().map(|item| item.get_ref().as_str()).collect::<Option<Vec<_>>>()?.join(","))
        }
        _ => None,
    }
}
