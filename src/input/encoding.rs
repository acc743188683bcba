//! Turns UTF-16 and UTF-32 into UTF-8.

use std::io::{self, Read};

use super::buffered::{Buffered, LONGEST_CHARACTER};
use super::error::StreamFault;

pub(super) const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";
/// DOS ends text files with this byte.
pub(super) const CTRL_Z: u8 = 0x1A;

/// Text without a byte-order mark is UTF-16 if its first bytes, read so, are mostly ASCII.
const SNIFFED_BYTES: usize = 256;
const LEAST_ASCII_PERCENT: usize = 90;

/// An encoding whose code units are wider than a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct WideEncoding {
    width: usize,
    big_endian: bool,
}

impl WideEncoding {
    /// Goes by the byte-order mark, or else by the zero bytes that ASCII text has in UTF-16.
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        let units = head[..head.len().min(SNIFFED_BYTES)].as_chunks::<2>().0;
        let high_byte_at = |side: usize| {
            let ascii = units.iter().filter(|unit| unit[side] == 0 && unit[1 - side] >= b'\t');
            units.len() >= 2 && ascii.count() * 100 >= units.len() * LEAST_ASCII_PERCENT
        };
        let (width, big_endian) = match head {
            [0xFF, 0xFE, 0, 0, ..] => (4, false),
            [0, 0, 0xFE, 0xFF, ..] => (4, true),
            [0xFF, 0xFE, ..] => (2, false),
            [0xFE, 0xFF, ..] => (2, true),
            _ if high_byte_at(1) => (2, false),
            _ if high_byte_at(0) => (2, true),
            _ => return None,
        };
        Some(Self { width, big_endian })
    }

    pub(super) fn name(self) -> &'static str {
        if self.width == 2 { "UTF-16" } else { "UTF-32" }
    }

    /// The valid start of `input` in UTF-8.
    pub(super) fn preview(self, input: &[u8]) -> Vec<u8> {
        let mut text = vec![0; 2 * input.len()];
        let (_, written) = self.transcode(input, &mut text);
        text.truncate(written);
        text
    }

    pub(super) fn encode(self, text: &str) -> Vec<u8> {
        let units: Vec<u32> = match self.width {
            2 => text.encode_utf16().map(u32::from).collect(),
            _ => text.chars().map(u32::from).collect(),
        };
        let shift = |byte: usize| 8 * if self.big_endian { self.width - 1 - byte } else { byte };
        units
            .into_iter()
            .flat_map(|unit| (0..self.width).map(move |byte| (unit >> shift(byte)) as u8))
            .collect()
    }

    /// Stops at the first character that is invalid, cut off or without room. Returns the
    /// numbers of bytes read and written.
    fn transcode(self, input: &[u8], output: &mut [u8]) -> (usize, usize) {
        let (mut read, mut written) = (0, 0);
        while let Some((character, length)) = self.character(&input[read..])
            && written + character.len_utf8() <= output.len()
        {
            written += character.encode_utf8(&mut output[written..]).len();
            read += length;
        }
        (read, written)
    }

    fn character(self, input: &[u8]) -> Option<(char, usize)> {
        let first = self.unit(input)?;
        if self.width == 2 && (0xD800..0xDC00).contains(&first) {
            let pair = [first as u16, self.unit(&input[2..])? as u16];
            return Some((char::decode_utf16(pair).next()?.ok()?, 4));
        }
        Some((char::from_u32(first)?, self.width))
    }

    fn unit(self, input: &[u8]) -> Option<u32> {
        let bytes = input.get(..self.width)?.iter();
        let append = |unit, &byte| unit << 8 | u32::from(byte);
        Some(if self.big_endian { bytes.fold(0, append) } else { bytes.rfold(0, append) })
    }
}

/// A wide text as UTF-8. Each read must have room for a whole character.
pub(super) struct Transcoder {
    pub(super) input: Buffered,
    pub(super) encoding: WideEncoding,
}

impl Read for Transcoder {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        let input = self.input.fill(LONGEST_CHARACTER)?;
        let (read, written) = self.encoding.transcode(input, output);
        if read == 0 && !matches!(input, [] | [CTRL_Z]) {
            let name = self.encoding.name();
            let problem = format!("the {name} text is truncated or invalid; save it as UTF-8");
            return Err(StreamFault::Damaged(problem).into());
        }
        self.input.consume(read);
        Ok(written)
    }
}
