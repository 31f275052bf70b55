//! Reads the paths on the command line as a stream of entities, with a progress bar.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use metaseal_policies::Input;
use metaseal_saml::{Certificate, Limits, Place, Problem, Splitter, Unreadable};

use crate::report::note;

/// The smallest input that gets a progress bar. Less is read before anyone could see one.
const WORTH_A_BAR: u64 = 4 << 20;

/// Returns the entities in `paths`. It finds every file first, so that a missing one stops the command before anything
/// is checked. In folders, it skips the file `ignored`.
pub fn open(
    paths: &[PathBuf],
    limits: Limits,
    ignored: Option<&Path>,
) -> anyhow::Result<impl Iterator<Item = Input> + Send + use<>> {
    ensure!(paths.iter().filter(|path| is_standard(path)).count() < 2, "standard input (`-`) can be read only once");
    let ignored = ignored.and_then(|path| path.canonicalize().ok());
    let mut files = Vec::new();
    for path in paths {
        let found =
            if !is_standard(path) && path.is_dir() { in_folder(path, ignored.as_deref())? } else { vec![path.clone()] };
        for file in found {
            files.push((size_of_file(&file)?, file));
        }
    }

    let total: u64 = files.iter().map(|(size, _)| size).sum();
    let bar = if total < WORTH_A_BAR { ProgressBar::hidden() } else { ProgressBar::new(total) };
    let bar = bar
        .with_style(ProgressStyle::with_template("reading {wide_bar} {bytes}/{total_bytes} {eta}")?)
        .with_finish(ProgressFinish::AndClear);
    Ok(files.into_iter().flat_map(move |(size, path)| {
        let name: Arc<str> = path.to_string_lossy().into();
        let splitter = match Splitter::<File>::refuse_size(size, &limits) {
            Some(refusal) => Err(refusal),
            None => reader(&path).map(|reader| Splitter::new(bar.wrap_read(reader), limits)).map_err(vanished),
        };
        let (splitter, refusal) =
            splitter.map_or_else(|refusal| (None, Some(Err(refusal))), |splitter| (Some(splitter), None));
        splitter.into_iter().flatten().chain(refusal).map(move |piece| (name.clone(), piece))
    }))
}

/// Returns whether the path is `-`, which stands for standard input or output.
pub fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn reader(path: &Path) -> anyhow::Result<Box<dyn Read + Send>> {
    if is_standard(path) {
        return Ok(Box::new(std::io::stdin()));
    }
    ensure!(!path.is_dir(), "{} is a folder, not a file", path.display());
    Ok(Box::new(File::open(path).with_context(|| format!("cannot read {}", path.display()))?))
}

/// Reads the certificates in a file, and fails if there is none.
pub fn certificates(file: &Path) -> anyhow::Result<Vec<Certificate>> {
    let bytes = std::fs::read(file).with_context(|| format!("cannot read the certificate {}", file.display()))?;
    let all = Certificate::read_all(&bytes);
    ensure!(!all.is_empty(), "{} holds no X.509 certificate in PEM or DER form", file.display());
    Ok(all)
}

/// Returns the size of a readable file. For a pipe it returns zero, because a pipe can be opened only once.
pub fn size_of_file(path: &Path) -> anyhow::Result<u64> {
    if is_standard(path) {
        return Ok(0);
    }
    let metadata = path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
    if metadata.is_file() { reader(path).map(|_| metadata.len()) } else { Ok(0) }
}

/// Lists the `.xml` files at any depth, sorted by name. It skips hidden files and folders.
fn in_folder(folder: &Path, ignored: Option<&Path>) -> anyhow::Result<Vec<PathBuf>> {
    let is_visible =
        |entry: &walkdir::DirEntry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".");
    let mut files = Vec::new();
    let mut others = Vec::new();
    for entry in
        walkdir::WalkDir::new(folder).follow_links(true).sort_by_file_name().into_iter().filter_entry(is_visible)
    {
        let entry = entry.with_context(|| format!("cannot read the folder {}", folder.display()))?;
        let is_output = || {
            ignored.is_some_and(|ignored| {
                ignored.file_name() == Some(entry.file_name())
                    && entry.path().canonicalize().is_ok_and(|path| path == ignored)
            })
        };
        if entry.file_type().is_file() && !is_output() {
            let is_xml = entry.path().extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xml"));
            if is_xml { &mut files } else { &mut others }.push(entry.into_path());
        }
    }
    if files.is_empty() {
        bail!("the folder {} holds no .xml file", folder.display());
    }
    if let Some(first) = others.first() {
        let more = if others.len() > 1 { format!(" and {} more", others.len() - 1) } else { String::new() };
        note(format_args!("note: in a folder only .xml files are read; passed over {:?}{more}", first));
    }
    Ok(files)
}

fn vanished(error: anyhow::Error) -> Unreadable {
    let problem =
        Problem::xml(Place::line(1), format!("{error:#}"), "Make sure that the file stays in place, and try again.");
    Unreadable { problem, entity_id: None, rest_lost: true }
}
