//! Writes the commented settings file and the manual's table.

use std::fmt::Write;

use super::declare::SettingSpec;
use super::settings::SPECS;

/// Returns the initial `metaseal.toml`, in which every setting is commented out.
pub fn commented_file() -> String {
    let mut file = String::from(
        "# Settings of metaseal. Remove the # before one to change it, then restart.\n\
         # A variable overrides each: limits.depth is METASEAL_LIMITS_DEPTH. Paths start from this folder.\n",
    );
    for SettingSpec { name, default, about } in SPECS {
        file.push('\n');
        for line in *about {
            _ = writeln!(file, "# {}", without_markdown(line.trim()));
        }
        // With dotted names in place of tables, a line means the same wherever it is put.
        _ = writeln!(file, "# {name} = {default:?}");
    }
    file
}

/// Returns the table of settings for `docs/configuration.md`.
pub fn markdown_table() -> String {
    let mut table = String::from("| Setting | Default | Meaning |\n|---|---|---|\n");
    for SettingSpec { name, default, about } in SPECS {
        let default = if default.is_empty() { String::new() } else { format!("`{default}` ") };
        _ = writeln!(table, "| `{name}` | {default}| {} |", about.concat().trim());
    }
    table
}

/// Keeps only the text of each link, and drops the backticks.
fn without_markdown(line: &str) -> String {
    let mut parts = line.split("](");
    let first = parts.next().unwrap_or_default();
    let after_links = parts.map(|part| part.split_once(')').map_or(part, |(_, rest)| rest));
    std::iter::once(first).chain(after_links).collect::<String>().replace(['[', '`'], "")
}
