//! Holds a run of fragments with its compressed form. All publications that have the same run share it.

use std::sync::Arc;

use bytes::Bytes;
use metaseal_schema::Digest;
use metaseal_schema::fragments::ChunkRow;

use super::StoredFragment;
use super::gzip::{DeflatedRun, deflate, is_deflated_form};

pub struct Chunk {
    pub digest: Digest,
    pub fragments: Vec<Arc<StoredFragment>>,
    deflated: Bytes,
    crc32: u32,
}

impl Chunk {
    /// Returns the name of the chunk that has these fragments.
    pub fn digest_of(fragments: &[Arc<StoredFragment>]) -> Digest {
        let mut digest = openssl::sha::Sha256::new();
        fragments.iter().for_each(|stored| digest.update(&stored.digest));
        digest.finish()
    }

    /// Compresses the fragments, and checks the result.
    pub fn new_row(fragments: &[Arc<StoredFragment>]) -> Result<ChunkRow, String> {
        let run = deflate(fragments.iter().map(|stored| stored.fragment.served()));
        let row = ChunkRow {
            digest: Self::digest_of(fragments),
            fragments: fragments.iter().map(|stored| stored.digest).collect(),
            deflated: run.deflated.into(),
            crc32: run.crc32,
        };
        check(&row, fragments).map(|()| row)
    }

    /// Reads a row, and checks that both forms of it hold what its name says.
    pub(super) fn from_row(row: ChunkRow, fragments: Vec<Arc<StoredFragment>>) -> Result<Self, String> {
        check(&row, &fragments)?;
        Ok(Self { digest: row.digest, fragments, deflated: row.deflated.into(), crc32: row.crc32 })
    }

    pub fn run(&self) -> DeflatedRun {
        let length = self.fragments.iter().map(|stored| stored.fragment.served().len() as u64).sum();
        DeflatedRun { deflated: self.deflated.clone(), crc32: self.crc32, length }
    }
}

fn check(row: &ChunkRow, fragments: &[Arc<StoredFragment>]) -> Result<(), String> {
    let name = || hex::encode(&row.digest[..8]);
    if Chunk::digest_of(fragments) != row.digest {
        return Err(format!("the chunk {} lists other entities than it was made of", name()));
    }
    if !is_deflated_form(&row.deflated, row.crc32, fragments.iter().map(|stored| stored.fragment.served())) {
        return Err(format!("the gzip form of the chunk {} differs from its plain form", name()));
    }
    Ok(())
}
