//! Holds the functions that turn the text of a setting into its type.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use metaseal_policies::Policy;
use openssl::x509::X509;

use super::given::{ConfigError, SecretSource, Unparsed, read_named_file};

type Result<T> = std::result::Result<T, ConfigError>;

pub fn text(value: &Unparsed) -> Result<String> {
    Ok(value.text.clone())
}

/// Reads any type that has `FromStr`, such as `bool` or a number.
pub fn parsed<T: FromStr<Err: Display>>(value: &Unparsed) -> Result<T> {
    value.parse()
}

/// Reads the text with a function of your own, whose error says what to write instead.
pub fn with<T>(parse: fn(&str) -> std::result::Result<T, String>) -> impl Fn(&Unparsed) -> Result<T> {
    move |value| parse(&value.text).map_err(|error| value.error(error))
}

/// Reads a list whose items are separated by commas or spaces.
pub fn list<T>(parse: fn(&str) -> std::result::Result<T, String>) -> impl Fn(&Unparsed) -> Result<Vec<T>> {
    move |value| {
        let items = value.text.split([',', ' ']).filter(|item| !item.is_empty());
        items.map(|item| parse(item).map_err(|error| value.error(error))).collect()
    }
}

/// Reads a setting that has no default.
pub fn optional<T>(reader: impl Fn(&Unparsed) -> Result<T>) -> impl Fn(&Unparsed) -> Result<Option<T>> {
    move |value| (!value.text.is_empty()).then(|| reader(value)).transpose()
}

pub fn path(value: &Unparsed) -> Result<PathBuf> {
    Ok(value.path())
}

/// Keeps the text unparsed, for a setting whose type belongs to a crate that this one does not depend on.
pub fn unparsed(value: &Unparsed) -> Result<Unparsed> {
    Ok(value.clone())
}

/// Reads a setting `NAME_file`, which names a file with a secret.
pub fn secret(value: &Unparsed) -> Result<SecretSource> {
    Ok(SecretSource { name: value.name.clone(), value: value.secret.clone(), file: optional(path)(value)? })
}

/// Reads the name of a built-in policy, or the path of a policy file.
pub fn policy(value: &Unparsed) -> Result<Policy> {
    Policy::load_named(&value.text, &value.path()).map_err(|error| value.error(error))
}

/// Reads the PEM file that the setting names. Without one, the bundle is empty.
pub fn ca_bundle(value: &Unparsed) -> Result<Vec<u8>> {
    if value.text.is_empty() {
        return Ok(Vec::new());
    }
    certificates(value, &value.path())
}

/// Reads each `.pem` file in the folder that the setting names, with the file's name.
pub fn root_stores(value: &Unparsed) -> Result<Vec<(String, Vec<u8>)>> {
    let Some(folder) = optional(path)(value)? else { return Ok(Vec::new()) };
    let entries = std::fs::read_dir(&folder).map_err(|error| value.error(error))?;
    let mut files: Vec<PathBuf> = entries.filter_map(|entry| Some(entry.ok()?.path())).collect();
    files.retain(|file| file.extension().is_some_and(|extension| extension == "pem"));
    files.sort();
    if files.is_empty() {
        return Err(value.error("the folder holds no .pem file"));
    }
    let name_of = |file: &Path| file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    files.iter().map(|file| Ok((name_of(file), certificates(value, file)?))).collect()
}

fn certificates(value: &Unparsed, file: &Path) -> Result<Vec<u8>> {
    let pem = read_named_file(&value.name, file)?;
    if !X509::stack_from_pem(&pem).is_ok_and(|all| !all.is_empty()) {
        return Err(ConfigError(format!("the file that `{}` names holds no PEM certificate", value.name)));
    }
    Ok(pem)
}
