//! Settings as text, from the file and then the environment, each with where it came from.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use metaseal_policies::suggestion;
use toml::de::{DeTable, DeValue};

use super::known::{KNOWN, SECRETS, variable};

pub struct Raw {
    folder: PathBuf,
    given: BTreeMap<String, Given>,
}

struct Given {
    value: String,
    origin: String,
    is_from_file: bool,
}

impl Raw {
    /// No error quotes a line of the file, since it could hold a password.
    pub fn read(file: &Path) -> anyhow::Result<Self> {
        let text = match std::fs::read_to_string(file) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => String::new(),
            text => text.with_context(|| format!("cannot read {}", file.display()))?,
        };
        let text = text.trim_start_matches('\u{feff}');
        let place = |offset: usize| {
            format!("{}, line {}", file.display(), 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count())
        };
        let table = DeTable::parse(text)
            .map_err(|error| anyhow!("{}: {}", place(error.span().unwrap_or_default().start), error.message()))?;

        let mut raw = Self { folder: file.parent().unwrap_or(file).to_owned(), given: BTreeMap::new() };
        raw.add_table("", table.get_ref(), &place)?;
        raw.add_environment()?;
        Ok(raw)
    }

    fn add_table(&mut self, prefix: &str, table: &DeTable<'_>, place: &dyn Fn(usize) -> String) -> anyhow::Result<()> {
        for (key, value) in table {
            let name = format!("{prefix}{}", key.get_ref());
            let origin = place(key.span().start);
            let is_section = KNOWN.iter().any(|known| known.name.starts_with(&format!("{name}.")));
            if let Some(inner) = value.get_ref().as_table().filter(|inner| is_section || !inner.is_empty()) {
                self.add_table(&format!("{name}."), inner, place)?;
            } else if SECRETS.contains(&name.as_str()) {
                bail!(
                    "{origin}: `{name}` is a secret; put it in a file named by `{name}_file`, or in {}",
                    variable(&name)
                );
            } else if KNOWN.iter().any(|known| known.name == name) {
                let value = as_text(value.get_ref())
                    .with_context(|| format!("{origin}: the setting `{name}` must be text in quotes"))?;
                self.given.insert(name, Given { value, origin, is_from_file: true });
            } else {
                bail!("{origin}: unknown setting `{name}`{}", suggestion(&name, KNOWN.iter().map(|known| known.name)));
            }
        }
        Ok(())
    }

    fn add_environment(&mut self) -> anyhow::Result<()> {
        let names = || KNOWN.iter().map(|known| known.name).chain(SECRETS);
        for (origin, value) in std::env::vars_os() {
            let origin = origin.to_string_lossy().into_owned();
            let Some(rest) = origin.strip_prefix("METASEAL_") else { continue };
            // These belong to the command line, to scripts and tests, and to Kubernetes' service links.
            if ["DATA_DIR", "BIN", "CORPUS", "PORT", "TOKEN"].contains(&rest)
                || ["TEST_", "SERVICE_", "PORT_"].iter().any(|start| rest.starts_with(start))
            {
                continue;
            }
            let Some(name) = names().find(|name| variable(name) == origin) else {
                let known: Vec<String> = names().map(variable).collect();
                bail!(
                    "unknown setting {origin} in the environment{}",
                    suggestion(&origin, known.iter().map(String::as_str))
                );
            };
            let value = value.into_string().map_err(|_| anyhow!("{origin} is not UTF-8"))?;
            self.given.insert(name.to_owned(), Given { value, origin, is_from_file: false });
        }
        Ok(())
    }

    /// A setting that has no default. An empty value counts as none.
    pub fn optional<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> anyhow::Result<Option<T>> {
        let given = self.given.get(name).filter(|given| !given.value.is_empty());
        given
            .map(|given| {
                parse(&given.value).map_err(|error| anyhow!("the setting `{name}` ({}): {error}", given.origin))
            })
            .transpose()
    }

    pub fn get<T, E: Display>(&self, name: &str, parse: impl Fn(&str) -> Result<T, E>) -> anyhow::Result<T> {
        let default = KNOWN.iter().find(|known| known.name == name).map_or("", |known| known.default);
        self.optional(name, &parse)?
            .map_or_else(|| parse(default).map_err(|error| anyhow!("the default of `{name}`: {error}")), Ok)
    }

    /// Leaves the settings that start like this at their defaults.
    pub fn forget(&mut self, starts: &[&str]) {
        self.given.retain(|name, _| !starts.iter().any(|start| name.starts_with(start)));
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.given.get(name).map(|given| given.value.clone()).filter(|value| !value.is_empty())
    }

    /// From the environment, or else from the file that the setting `NAME_file` names.
    pub fn secret(&self, name: &str) -> anyhow::Result<Option<String>> {
        if let Some(secret) = self.text(name) {
            return Ok(Some(secret));
        }
        let bytes = self.file(&format!("{name}_file"))?;
        Ok(bytes.map(|bytes| String::from_utf8_lossy(&bytes).trim_end_matches(['\r', '\n']).to_owned()))
    }

    /// The content of the file that a setting names.
    pub fn file(&self, name: &str) -> anyhow::Result<Option<Vec<u8>>> {
        let read = |file: PathBuf| {
            std::fs::read(&file).with_context(|| format!("cannot read {}, which `{name}` names", file.display()))
        };
        self.path(name).map(read).transpose()
    }

    /// A path in the file starts from the file's folder, and one in a variable from the current folder.
    pub fn path(&self, name: &str) -> Option<PathBuf> {
        let path = self.text(name)?;
        Some(if self.given.get(name)?.is_from_file { self.folder.join(path) } else { path.into() })
    }
}

/// A list is joined by commas, as a variable gives it.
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
