//! Reads the properties of a logo that the profiles ask about.

/// The size in pixels and the transparency of a PNG image.
pub struct Png {
    pub width: u32,
    pub height: u32,
    /// Whether some pixel is transparent. An unused alpha channel does not count, unless the image is too large to
    /// be searched to its end.
    pub is_transparent: bool,
}

/// Reads the size and transparency of a PNG, or returns `None` if the image is not a readable PNG.
pub fn read_png(image: &[u8]) -> Option<Png> {
    /// A small file can unpack to gigabytes, so the search for a transparent pixel stops after this many bytes.
    const MAX_BYTES: usize = 16 << 20;
    /// Deflate packs no more than this many bytes into one, so an image without a palette fits.
    const MAX_DEFLATE_RATIO: usize = 1032;
    let mut decoder = png::Decoder::new(std::io::Cursor::new(image));
    decoder.set_transformations(png::Transformations::normalize_to_color8());
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let mut reader = decoder.read_info().ok()?;
    let mut png = Png { width: reader.info().width, height: reader.info().height, is_transparent: false };
    let channels = match reader.output_color_type().0 {
        png::ColorType::Rgba => 4,
        png::ColorType::GrayscaleAlpha => 2,
        _ => return Some(png),
    };
    let row_size = png.width as usize * channels;
    let mut room = MAX_BYTES.min(image.len() * MAX_DEFLATE_RATIO);
    while !png.is_transparent {
        let Some(rest) = room.checked_sub(row_size) else { return Some(Png { is_transparent: true, ..png }) };
        let Some(row) = reader.next_row().ok()? else { break };
        png.is_transparent = has_transparent_pixel(row.data(), channels);
        room = rest;
    }
    Some(png)
}

fn has_transparent_pixel(row: &[u8], channels: usize) -> bool {
    row.chunks_exact(channels).any(|pixel| pixel[channels - 1] < u8::MAX)
}

/// Returns whether these first bytes of a file are those of an image that browsers show.
pub(crate) fn starts_an_image(start: &[u8]) -> bool {
    const SIGNATURES: [&[u8]; 6] = [b"\x89PNG\r\n\x1a\n", b"GIF87a", b"GIF89a", b"\xff\xd8\xff", b"\0\0\x01\0", b"BM"];
    let has_at = |offset: usize, wanted: &[u8]| start.get(offset..).is_some_and(|rest| rest.starts_with(wanted));
    SIGNATURES.iter().any(|signature| start.starts_with(signature))
        || has_at(0, b"RIFF") && has_at(8, b"WEBP")
        || has_at(4, b"ftypavi")
        || start.windows(4).any(|word| word == b"<svg")
}
