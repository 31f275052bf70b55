//! Builds one gzip stream from runs that were deflated separately (RFC 1951 and RFC 1952).
//!
//! A run ends on a byte boundary and refers to nothing before it, so runs can follow each other.
//! Several gzip members would be simpler, but some HTTP clients stop after the first.

use std::io::Write;

use bytes::Bytes;
use flate2::Compression;
use flate2::write::DeflateEncoder;

const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
/// An empty block that is marked as the last.
const LAST_BLOCK: [u8; 2] = [3, 0];

/// A deflated run, with the CRC-32 and length of what it holds.
pub struct Run {
    pub deflated: Bytes,
    pub crc32: u32,
    pub length: u64,
}

pub fn deflate<'p>(parts: impl IntoIterator<Item = &'p Bytes>) -> Run {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::new(3));
    let mut crc32 = crc32fast::Hasher::new();
    let mut length = 0;
    for part in parts {
        encoder.write_all(part).expect("writing to memory cannot fail");
        crc32.update(part);
        length += part.len() as u64;
    }
    let deflated = encoder.flush_finish().expect("writing to memory cannot fail");
    Run { deflated: deflated.into_boxed_slice().into(), crc32: crc32.finalize(), length }
}

/// Returns the parts of a gzip stream that holds these runs.
pub fn join(runs: impl IntoIterator<Item = Run>) -> Vec<Bytes> {
    let mut parts = vec![Bytes::from_static(&HEADER)];
    let mut crc32 = crc32fast::Hasher::new();
    let mut length = 0u64;
    for run in runs {
        crc32.combine(&crc32fast::Hasher::new_with_initial_len(run.crc32, run.length));
        length += run.length;
        parts.push(run.deflated);
    }
    parts.push([&LAST_BLOCK[..], &crc32.finalize().to_le_bytes(), &(length as u32).to_le_bytes()].concat().into());
    parts
}

pub fn gzip(parts: &[Bytes]) -> Bytes {
    join([deflate(parts)]).concat().into()
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn joined_runs_are_one_gzip_member() {
        let runs = ["abc".repeat(50_000), String::new(), "abcd".repeat(9)].map(Bytes::from);
        let stream = join(runs.iter().map(|run| deflate([run]))).concat();
        let mut plain = Vec::new();
        flate2::read::GzDecoder::new(&stream[..]).read_to_end(&mut plain).unwrap();
        assert_eq!(plain, runs.concat());
    }
}
