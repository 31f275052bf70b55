//! Reads the body of a request, up to a limit.

use std::fmt::Display;

use bytes::{Bytes, BytesMut};
use futures_util::{Stream, StreamExt};

use crate::{Error, Result};

/// Reads a body, and fails as soon as its `Content-Length` or the bytes received exceed the limit.
pub async fn read_body<E: Display>(
    mut body: impl Stream<Item = std::result::Result<Bytes, E>> + Unpin,
    content_length: Option<&[u8]>,
    limit: usize,
) -> Result<Bytes> {
    let stated = content_length.and_then(|length| str::from_utf8(length).ok()?.parse::<usize>().ok());
    if stated.is_some_and(|length| length > limit) {
        return Err(Error::too_large(limit));
    }
    let mut read = BytesMut::new();
    while let Some(part) = body.next().await {
        let part = part.map_err(|error| Error::Invalid(format!("the body cannot be used: {error}").into()))?;
        if read.len() + part.len() > limit {
            return Err(Error::too_large(limit));
        }
        read.extend_from_slice(&part);
    }
    Ok(read.freeze())
}
