//! Reads a source that is a file on this machine.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, anyhow, ensure};
use metaseal_registry::Registry;
use metaseal_registry::sources::{Delivery, Source};
use metaseal_saml::show_size;
use metaseal_schema::sources;

use crate::fetch::Validators;

/// Reads the file. Its digest serves as its ETag, so that a file that has not changed is not parsed again.
pub async fn deliver(registry: &Registry, source: &Source, known: &Validators, limit: u64) -> anyhow::Result<Delivery> {
    // A server can write any URL into a source, and must not get to read this machine's files by that.
    let is_allowed = sources::is_allowed_file(&registry.database.snapshot().await?, source).await?;
    ensure!(is_allowed, "the command line did not name this file");
    let path = url::Url::parse(&source.url)?.to_file_path().map_err(|()| anyhow!("the URL names no local file"))?;
    let read_and_digest = move || {
        let body = read(&path, limit).with_context(|| format!("cannot read {}", path.display()))?;
        anyhow::Ok((hex::encode(openssl::sha::sha256(&body)), body))
    };
    let (digest, body) = crate::blocking(read_and_digest).await??;
    let has_changed = known.etag.as_ref() != Some(&digest);
    Ok(Delivery {
        body: has_changed.then(|| body.into()),
        etag: Some(digest),
        last_modified: None,
        url: source.url.clone(),
    })
}

fn read(path: &Path, limit: u64) -> anyhow::Result<Vec<u8>> {
    let metadata = path.metadata()?;
    ensure!(metadata.is_file(), "it is not a regular file");
    ensure!(metadata.len() <= limit, "it is larger than the limit of {}", show_size(limit));
    let mut body = Vec::with_capacity(metadata.len() as usize);
    std::fs::File::open(path)?.take(limit).read_to_end(&mut body)?;
    Ok(body)
}
