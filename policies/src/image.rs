//! Reads the properties of a logo that the profiles ask about.

/// The size in pixels and the transparency of a PNG image.
pub struct Png {
    pub width: u32,
    pub height: u32,
    /// Whether some pixel is transparent. An unused alpha channel does not count.
    pub is_transparent: bool,
}

/// Reads the size and transparency of a PNG, or returns `None` if the image is not a readable PNG.
pub fn read_png(image: &[u8]) -> Option<Png> {
    /// A small file can unpack to gigabytes, so the search for a transparent pixel stops after this many bytes.
    const MAX_BYTES: usize = 16 << 20;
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
    let mut seen = 0;
    while !png.is_transparent && seen + row_size <= MAX_BYTES.min(image.len() * 256) {
        let Some(row) = reader.next_row().ok()? else { break };
        png.is_transparent = row.data().chunks_exact(channels).any(|pixel| pixel[channels - 1] < u8::MAX);
        seen += row.data().len();
    }
    Some(png)
}
