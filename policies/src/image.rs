//! Reads the properties of a logo that the profiles ask about.

/// The size in pixels and the transparency of a PNG image.
pub struct Png {
    pub width: u32,
    pub height: u32,
    /// Whether some pixel is transparent. An unused alpha channel does not count. In a very large image, only the
    /// first 16 MB of pixels are searched.
    pub is_transparent: bool,
}

/// Reads the size and transparency of a PNG, or returns `None` if the image is not a readable PNG.
pub fn read_png(image: &[u8]) -> Option<Png> {
    /// A small file can unpack to gigabytes, so the search for a transparent pixel stops after this many bytes.
    const MAX_BYTES: usize = 16 << 20;
    /// Deflate packs no more than this many bytes into one.
    const MAX_DEFLATE_RATIO: usize = 1032;
    let mut decoder = png::Decoder::new(std::io::Cursor::new(image));
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    // Spelling out the colours of a palette would make each row up to 32 times as long.
    let has_palette = decoder.read_header_info().ok()?.color_type == png::ColorType::Indexed;
    if !has_palette {
        decoder.set_transformations(png::Transformations::normalize_to_color8());
    }
    let mut reader = decoder.read_info().ok()?;
    let info = reader.info();
    let mut png = Png { width: info.width, height: info.height, is_transparent: false };
    if info.raw_row_length().saturating_mul(info.height as usize) > image.len() * MAX_DEFLATE_RATIO {
        return None;
    }
    let pixels = match (reader.output_color_type().0, &info.trns) {
        (png::ColorType::Rgba, _) => Pixels::Channels(4),
        (png::ColorType::GrayscaleAlpha, _) => Pixels::Channels(2),
        (png::ColorType::Indexed, Some(alphas)) => {
            Pixels::Palette { bits: info.bit_depth as usize, alphas: alphas.to_vec() }
        }
        _ => return Some(png),
    };
    let mut searched = 0;
    while !png.is_transparent && searched < MAX_BYTES.min(image.len() * MAX_DEFLATE_RATIO) {
        let Some(row) = reader.next_row().ok()? else { break };
        png.is_transparent = pixels.any_transparent(row.data(), png.width as usize);
        searched += row.data().len();
    }
    Some(png)
}

/// How a row holds its pixels.
enum Pixels {
    /// Each has this many bytes, of which the last is its alpha value.
    Channels(usize),
    /// Each is an index of this many bits. `alphas` has the alpha value of the first colours.
    Palette { bits: usize, alphas: Vec<u8> },
}

impl Pixels {
    fn any_transparent(&self, row: &[u8], width: usize) -> bool {
        match self {
            Self::Channels(count) => row.chunks_exact(*count).any(|pixel| pixel[count - 1] < u8::MAX),
            Self::Palette { bits, alphas } => {
                let per_byte = 8 / bits;
                let is_transparent = |index: usize| alphas.get(index).is_some_and(|alpha| *alpha < u8::MAX);
                let mut seen = [false; 256];
                let mut new_bytes =
                    row.iter().enumerate().filter(|(_, byte)| !std::mem::replace(&mut seen[usize::from(**byte)], true));
                new_bytes.any(|(at, byte)| {
                    // The last byte may end in padding.
                    let count = per_byte.min(width.saturating_sub(at * per_byte));
                    (1..=count).any(|nth| is_transparent((usize::from(*byte) >> (8 - nth * bits)) & ((1 << bits) - 1)))
                })
            }
        }
    }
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
