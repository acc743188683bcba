//! What FASTA and FASTQ share: symbols, blanks and names.

use super::encoding::UTF8_MARK;
use super::layout::Layout;
use super::options::InputOptions;
use super::records::{LONGEST_NAME, RecordEmitter, RecordSink, SinkResult, keep_name};

/// Letters, the stop `*` and the gaps `-` and `.`. It has no branch, so loops over it vectorize.
#[inline(always)]
pub(super) fn is_symbol(byte: u8) -> bool {
    ((byte | 0x20).wrapping_sub(b'a') < 26) | (byte == b'*') | (byte.wrapping_sub(b'-') < 2)
}

pub(super) fn starts_comment(byte: u8) -> bool {
    matches!(byte, b';' | b'#' | b'!')
}

/// The number of leading bytes that pass `test`, found 16 at a time.
#[inline(always)]
pub(super) fn leading(bytes: &[u8], test: impl Fn(u8) -> bool) -> usize {
    let Some(last) = bytes.last_chunk() else {
        return bytes.iter().take_while(|&&byte| test(byte)).count();
    };
    for (index, block) in bytes.as_chunks().0.iter().enumerate() {
        if let failed @ 1.. = failures(block, &test) {
            return 16 * index + failed.trailing_zeros() as usize / 8;
        }
    }
    // The last block overlaps the one before, which saves a loop over single bytes.
    bytes.len() - 16 + failures(last, &test).trailing_zeros() as usize / 8
}

/// A byte of ones for each byte that fails `test`, the first one lowest.
#[inline(always)]
fn failures(block: &[u8; 16], test: &impl Fn(u8) -> bool) -> u128 {
    let mut failed = [0; 16];
    for (failed, &byte) in failed.iter_mut().zip(block) {
        *failed = if test(byte) { 0 } else { 0xFF };
    }
    u128::from_le_bytes(failed)
}

/// Drops leading white space, including the invisible kinds that text from web pages carries.
#[inline]
pub(super) fn skip_blanks(mut bytes: &[u8]) -> &[u8] {
    loop {
        bytes = match bytes {
            [b'!'..=b'~', ..] => return bytes,
            // No-break space in Latin-1 and in UTF-8, and zero-width space.
            [b' ' | b'\t' | 0x0B | 0x0C | 0xA0, rest @ ..]
            | [0xC2, 0xA0, rest @ ..]
            | [0xE2, 0x80, 0x8B, rest @ ..] => rest,
            _ if bytes.starts_with(UTF8_MARK) => &bytes[UTF8_MARK.len()..],
            _ => return bytes,
        }
    }
}

/// Gathers the first word of a header line from its fragments.
#[derive(Default)]
pub(super) struct FirstWord {
    pub(super) word: Vec<u8>,
    /// Even at one before the word, which is then empty.
    ends_at_any_blank: bool,
    /// If it is `Some`, it gets the rest of the line, up to the length of a name.
    description: Option<Vec<u8>>,
    complete: bool,
}

impl FirstWord {
    pub(super) fn clear(&mut self) {
        self.word.clear();
        self.complete = false;
        self.description.iter_mut().for_each(Vec::clear);
    }

    pub(super) fn new(options: &InputOptions) -> Self {
        let description = options.tells_layout.then(Vec::new);
        Self { description, ends_at_any_blank: options.as_mummer, ..Self::default() }
    }

    /// Begins the record of this header.
    #[inline]
    pub(super) fn begin<S: RecordSink>(&self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        out.begin_named(&self.word)?;
        self.description.as_ref().map_or(Ok(()), |text| out.sink.layout(Layout::Description(text)))
    }

    #[inline]
    pub(super) fn extend<S: RecordSink>(
        &mut self,
        mut bytes: &[u8],
        out: &RecordEmitter<S>,
    ) -> SinkResult<S> {
        if self.complete {
            self.description.iter_mut().for_each(|text| keep_name(text, bytes));
            return Ok(());
        }
        if self.word.is_empty() && !self.ends_at_any_blank {
            bytes = skip_blanks(bytes);
        }
        let length = leading(bytes, |byte| (byte != b' ') & (byte.wrapping_sub(b'\t') > 3));
        if self.word.len() + length > LONGEST_NAME {
            return out.reject(format!(
                "the record's name is longer than the limit of {LONGEST_NAME} bytes; \
                 is a line break missing after the header?"
            ));
        }
        self.word.extend_from_slice(&bytes[..length]);
        self.complete = length < bytes.len();
        self.description.iter_mut().for_each(|text| keep_name(text, &bytes[length..]));
        Ok(())
    }
}
