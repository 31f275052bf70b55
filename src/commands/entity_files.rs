//! Runs `metaseal export --entities`, which writes one unsigned file for each entity.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::Context;
use metaseal_registry::moving::UnsignedEntity;
use metaseal_saml::EntityId;

use super::CommandContext;
use crate::outputs;
use crate::report::{self, count};

/// The file that lists the files which we wrote. No other file is ever removed.
const LIST: &str = ".metaseal-entities";
const DECLARATION: &[u8] = b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
/// How many characters of the entityID a file's name has.
const READABLE_PART: usize = 100;

pub async fn write(CommandContext { registry, actor, .. }: &CommandContext, folder: PathBuf) -> anyhow::Result<()> {
    let entities = registry.unsigned_entities(actor).await?;
    let [written, removed] =
        update(&folder, &entities).with_context(|| format!("cannot write to {}", folder.display()))?;
    let all = count(entities.len(), "entity");
    report::result_line(format_args!("{} has {all}; {written} written now, and {removed} removed", folder.display()))
}

/// Brings the folder up to date, and returns how many files it wrote and how many it removed.
fn update(folder: &Path, entities: &[UnsignedEntity]) -> io::Result<[usize; 2]> {
    fs::create_dir_all(folder)?;
    let store_list = |names: &BTreeSet<String>| {
        outputs::replace(&folder.join(LIST), 0o666, |out| names.iter().try_for_each(|name| writeln!(out, "{name}")))
    };
    let list = fs::read_to_string(folder.join(LIST)).unwrap_or_default();
    let earlier: BTreeSet<String> = list.lines().filter(|name| is_file_name(name)).map(str::to_owned).collect();
    let wanted: BTreeSet<String> = entities.iter().map(|entity| file_name(&entity.id)).collect();
    // So that each file is known to be ours even if this run is cut short.
    store_list(&(&earlier | &wanted))?;

    let mut written = 0;
    for UnsignedEntity { id, xml } in entities {
        let path = folder.join(file_name(id));
        let content = [DECLARATION, xml].concat();
        if !fs::read(&path).is_ok_and(|present| present == content) {
            outputs::replace(&path, 0o666, |out| out.write_all(&content))?;
            written += 1;
        }
    }
    let gone = &earlier - &wanted;
    for name in &gone {
        fs::remove_file(folder.join(name))
            .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
    }
    store_list(&wanted).map(|()| [written, gone.len()])
}

/// Returns a name that people can read and that no other entity has, even where case does not count.
fn file_name(id: &EntityId) -> String {
    let address = id.as_str().split_once("://").map_or(id.as_str(), |(_, rest)| rest).to_ascii_lowercase();
    let words: Vec<&str> =
        address.split(|c: char| !c.is_ascii_alphanumeric() && c != '.').filter(|word| !word.is_empty()).collect();
    let readable: String = words.join("-").trim_start_matches(['.', '-']).chars().take(READABLE_PART).collect();
    format!("{readable}_{}.xml", hex::encode(&id.sha1()[..10]))
}

fn is_file_name(name: &str) -> bool {
    name.ends_with(".xml") && !name.contains('/')
}
