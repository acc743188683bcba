//! Applies the saved ranges to each record as it is read again, and counts.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use super::error::{Error, Result};
use super::ranges::SavedRange;
use super::{Options, Summary};
use crate::input::{
    Editor, InputError, RecordEdit, RecordKind, RewriteError, Rewritten, TokenLocator,
};
use crate::spill::{SpillError, Tape};

/// The text is read in steps of this size.
const CHUNK_BYTES: usize = if cfg!(test) { 8 } else { 32 << 10 };
/// A character has at most so many bytes after its first.
const MOST_CONTINUATION: u64 = 3;

pub(super) struct RangeEditor<'a> {
    options: &'a Options,
    path: PathBuf,
    saved: BufReader<File>,
    /// The ranges of a text count its tokens.
    pub(super) locator: Option<TokenLocator>,
    /// The first range that no record has taken.
    next: Option<SavedRange>,
    pub(super) summary: Summary,
}

impl<'a> RangeEditor<'a> {
    /// Goes on after the records of the `summary`.
    pub(super) fn open(path: &Path, options: &'a Options, summary: Summary) -> Result<Self> {
        let saved = BufReader::new(File::open(path).map_err(InputError::io(path))?);
        let mut editor =
            Self { options, path: path.to_owned(), saved, locator: None, next: None, summary };
        editor.advance()?;
        while editor.next.is_some_and(|[record, ..]| record < summary.records) {
            editor.advance()?;
        }
        Ok(editor)
    }

    fn advance(&mut self) -> std::result::Result<(), InputError> {
        let mut read = || -> io::Result<_> {
            let mut range = SavedRange::default();
            if self.saved.fill_buf()?.is_empty() {
                return Ok(None);
            }
            self.saved.read_exact(bytemuck::bytes_of_mut(&mut range)).map(|()| Some(range))
        };
        self.next = read().map_err(InputError::io(&self.path))?;
        Ok(())
    }

    pub(super) fn why_stopped(&self, input: &Path) -> Error {
        match self.options.build.cancel.is_set() {
            true => Error::Cancelled,
            false => Error::Changed(input.to_owned()),
        }
    }

    /// Gives the record its ranges of tokens, which become bytes if it is text.
    fn take_token_ranges(&mut self, record: &mut RecordEdit, kind: RecordKind) -> Rewritten {
        while let Some([_, start, end]) = self.next.filter(|next| next[0] == self.summary.records) {
            self.advance()?;
            if record.holds_ids && end > record.len() {
                return Err(RewriteError::Stopped);
            } else if kind != RecordKind::Binary {
                record.ranges.push([start, end])?;
            }
        }
        let needs_bytes = !record.holds_ids && record.ranges.len() > 0;
        let Some(locator) = self.locator.as_mut().filter(|_| needs_bytes) else { return Ok(()) };
        let is_folded = kind == RecordKind::Sequence && !self.options.build.input.keep_case;
        let has_them = locator.locate(&record.text, is_folded, &mut record.ranges)?;
        if has_them { Ok(()) } else { Err(RewriteError::Stopped) }
    }

    /// Gives the record its ranges, shrunk to whole characters if it is text.
    fn take_ranges(&mut self, record: &mut RecordEdit, kind: RecordKind) -> Rewritten {
        let mut is_text = (kind == RecordKind::Field).then_some(true);
        while let Some([_, start, end]) = self.next.filter(|next| next[0] == self.summary.records) {
            self.advance()?;
            if end > record.text.len() {
                return Err(RewriteError::Stopped);
            }
            let whole = [around(&record.text, start)?[1], around(&record.text, end)?[0]];
            if whole != [start, end] && is_text.is_none() {
                is_text = Some(is_utf8(&record.text)?);
            }
            let range = if is_text == Some(true) { whole } else { [start, end] };
            if range[0] < range[1] && kind != RecordKind::Binary {
                record.ranges.push(range)?;
            }
        }
        Ok(())
    }
}

impl Editor for RangeEditor<'_> {
    fn edit(&mut self, record: &mut RecordEdit, kind: RecordKind) -> Rewritten<bool> {
        if self.options.build.cancel.is_set() {
            return Err(RewriteError::Stopped);
        }
        match record.holds_ids || self.locator.is_some() {
            true => self.take_token_ranges(record, kind)?,
            false => self.take_ranges(record, kind)?,
        }
        let chars = self.options.chars && !record.holds_ids;
        let (length, ranges) = (record.len(), record.ranges.len());
        let (mut offsets, mut cut, mut measured_cut) = (Offsets::new(chars), 0, 0);
        for number in 0..ranges {
            let [start, end] = record.ranges.get(number)?;
            let measured = [offsets.of(&record.text, start)?, offsets.of(&record.text, end)?];
            (cut, measured_cut) = (cut + end - start, measured_cut + measured[1] - measured[0]);
            if self.options.annotate.is_some() {
                *record.ranges.get_mut(number)? = measured;
            }
        }
        let is_dropped = match self.options.drop_over {
            Some(share) if ranges > 0 => {
                measured_cut as f64 / offsets.of(&record.text, length)? as f64 > share
            }
            _ => false,
        };
        let summary = &mut self.summary;
        (summary.records, summary.symbols) = (summary.records + 1, summary.symbols + length);
        if is_dropped {
            summary.records_dropped += 1;
            summary.symbols_dropped += length;
        } else {
            summary.records_cut += u64::from(ranges > 0);
            summary.symbols_cut += cut;
        }
        Ok(!is_dropped)
    }
}

/// The start and the end of the valid character that `offset` is inside, or else `offset` twice.
fn around(text: &Tape, offset: u64) -> std::result::Result<[u64; 2], SpillError> {
    let (mut start, end) =
        (offset.saturating_sub(MOST_CONTINUATION), text.len().min(offset + MOST_CONTINUATION));
    let bytes = &mut [0; 2 * MOST_CONTINUATION as usize][..(end - start) as usize];
    text.read(start, bytes)?;
    for chunk in bytes.utf8_chunks() {
        for width in chunk.valid().chars().map(|character| character.len_utf8() as u64) {
            if start < offset && offset < start + width {
                return Ok([start, start + width]);
            }
            start += width;
        }
        start += chunk.invalid().len() as u64;
    }
    Ok([offset; 2])
}

fn is_utf8(text: &Tape) -> std::result::Result<bool, SpillError> {
    let (mut chunk, mut start) = (vec![0; CHUNK_BYTES], 0);
    while start < text.len() {
        let end = around(text, text.len().min(start + CHUNK_BYTES as u64))?[0];
        let chunk = &mut chunk[..(end - start) as usize];
        text.read(start, chunk)?;
        if simdutf8::basic::from_utf8(chunk).is_err() {
            return Ok(false);
        }
        start = end;
    }
    Ok(true)
}

/// Converts ascending offsets of a record to characters, if those are counted.
struct Offsets {
    chars: bool,
    bytes: u64,
    characters: u64,
}

impl Offsets {
    fn new(chars: bool) -> Self {
        Self { chars, bytes: 0, characters: 0 }
    }

    fn of(&mut self, text: &Tape, offset: u64) -> std::result::Result<u64, SpillError> {
        if !self.chars {
            return Ok(offset);
        }
        text.for_each_chunk(
            std::mem::replace(&mut self.bytes, offset)..offset,
            CHUNK_BYTES,
            |chunk| {
                self.characters +=
                    chunk.iter().filter(|&&byte| !matches!(byte, 0x80..0xC0)).count() as u64;
                Ok::<_, SpillError>(())
            },
        )?;
        Ok(self.characters)
    }
}
