//! Builds one gzip stream from runs that were deflated separately (RFC 1951 and RFC 1952).
//!
//! A run ends on a byte boundary and refers to nothing before it, so runs can follow each other.
//! Several gzip members would be simpler, but some HTTP clients stop after the first.

use std::io::{Read, Write};

use bytes::Bytes;
use flate2::Compression;
use flate2::bufread::DeflateDecoder;
use flate2::write::DeflateEncoder;

/// An empty block that is marked as the last.
const LAST_BLOCK: [u8; 2] = [3, 0];

/// A deflated run, with the CRC-32 and length of what it holds.
pub struct DeflatedRun {
    pub deflated: Bytes,
    pub crc32: u32,
    pub length: u64,
}

pub fn deflate<'p>(parts: impl IntoIterator<Item = &'p Bytes>) -> DeflatedRun {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::new(3));
    let mut crc32 = crc32fast::Hasher::new();
    let mut length = 0;
    for part in parts {
        encoder.write_all(part).expect("writing to memory cannot fail");
        crc32.update(part);
        length += part.len() as u64;
    }
    let deflated = encoder.flush_finish().expect("writing to memory cannot fail");
    DeflatedRun { deflated: deflated.into_boxed_slice().into(), crc32: crc32.finalize(), length }
}

/// Returns whether a run inflates to exactly these parts, has their CRC-32, and can be followed by another run.
pub fn is_deflated_form<'p>(deflated: &[u8], crc32: u32, parts: impl IntoIterator<Item = &'p Bytes>) -> bool {
    let mut decoder = DeflateDecoder::new(deflated.chain(&LAST_BLOCK[..]));
    let mut checksum = crc32fast::Hasher::new();
    let mut inflated = Vec::new();
    for part in parts {
        inflated.resize(part.len(), 0);
        if decoder.read_exact(&mut inflated).is_err() || inflated != *part {
            return false;
        }
        checksum.update(part);
    }
    let has_ended = decoder.read(&mut [0]).is_ok_and(|length| length == 0);
    has_ended && decoder.total_in() == (deflated.len() + LAST_BLOCK.len()) as u64 && checksum.finalize() == crc32
}

/// Makes the parts of a gzip stream, one run at a time. The stream starts with [`Joiner::HEADER`].
#[derive(Default)]
pub struct Joiner {
    crc32: crc32fast::Hasher,
    length: u64,
}

impl Joiner {
    pub const HEADER: Bytes = Bytes::from_static(&[0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff]);

    pub fn add(&mut self, run: DeflatedRun) -> Bytes {
        self.crc32.combine(&crc32fast::Hasher::new_with_initial_len(run.crc32, run.length));
        self.length += run.length;
        run.deflated
    }

    pub fn finish(self) -> Bytes {
        [&LAST_BLOCK[..], &self.crc32.finalize().to_le_bytes(), &(self.length as u32).to_le_bytes()].concat().into()
    }
}

/// Returns the parts of a gzip stream that holds these runs.
pub fn join(runs: impl IntoIterator<Item = DeflatedRun>) -> Vec<Bytes> {
    let mut joiner = Joiner::default();
    let mut parts = vec![Joiner::HEADER];
    parts.extend(runs.into_iter().map(|run| joiner.add(run)));
    parts.push(joiner.finish());
    parts
}

pub fn gzip(parts: &[Bytes]) -> Bytes {
    join([deflate(parts)]).concat().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joined_runs_are_one_gzip_member() {
        let runs = ["abc".repeat(50_000), String::new(), "abcd".repeat(9)].map(Bytes::from);
        let stream = join(runs.iter().map(|run| deflate([run]))).concat();
        let mut plain = Vec::new();
        flate2::read::GzDecoder::new(&stream[..]).read_to_end(&mut plain).unwrap();
        assert_eq!(plain, runs.concat());
    }

    #[test]
    fn a_run_is_refused_unless_it_would_give_its_parts_within_a_stream() {
        let parts = ["<a>one</a>".repeat(9), "<b>two</b>".to_owned()].map(Bytes::from);
        let DeflatedRun { deflated, crc32, .. } = deflate(&parts);
        assert!(is_deflated_form(&deflated, crc32, &parts));
        assert!(!is_deflated_form(&deflated, crc32 ^ 1, &parts) && !is_deflated_form(&deflated, crc32, &parts[..1]));
        let is_harmless = |changed: &[u8]| {
            let run = DeflatedRun { deflated: Bytes::copy_from_slice(changed), ..deflate(&parts) };
            let stream = join([run, deflate(&parts)]).concat();
            let plain = std::io::read_to_string(flate2::read::GzDecoder::new(&stream[..]));
            plain.is_ok_and(|plain| plain.as_bytes() == parts.concat().repeat(2))
        };
        for bit in 0..8 * deflated.len() {
            let mut flipped = deflated.to_vec();
            flipped[bit / 8] ^= 1 << (bit % 8);
            for changed in [&flipped[..], &deflated[..bit / 8]] {
                assert!(!is_deflated_form(changed, crc32, &parts) || is_harmless(changed), "bit {bit}");
            }
        }
    }
}
