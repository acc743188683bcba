//! Copies JSON and tables byte for byte, but for the edits.
//!
//! A cut is a range of the decoded text. To find its bytes in the file, the string is walked in
//! *units*: a run of bytes that stand for themselves, or one escape, which is cut whole.

use std::io::Write;
use std::mem;
use std::ops::Range;

use super::{COPY_BYTES, RecordEdit, Rewritten, copy};
use crate::input::layout::{ObjectLayout, RowLayout};
use crate::input::table::decoded_width;
use crate::spill::{ScratchFolder, Tape};

/// A surrogate pair in JSON.
const LONGEST_ESCAPE: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Syntax {
    Json,
    QuotedCell,
    PlainCell,
    /// A plain cell that is being put in quotes.
    NewlyQuotedCell,
}

/// The start of a string.
enum Unit {
    Literal(usize),
    Escape { stored: usize, decoded: usize },
}

impl Syntax {
    /// `bytes` hold the whole escape, if they start with one. The parser has checked it.
    fn unit(self, bytes: &[u8]) -> Unit {
        let literal =
            |is_special: fn(&u8) -> bool| bytes.iter().position(is_special).unwrap_or(bytes.len());
        let code = |at: usize| {
            let digits = bytes.get(at..at + 6)?.strip_prefix(b"\\u")?;
            u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
        };
        let escape = |stored, decoded| Unit::Escape { stored, decoded };
        match (self, bytes[0]) {
            (Self::Json, b'\\') => {
                match char::decode_utf16([0, 6].into_iter().map_while(code)).next() {
                    Some(Ok(character)) => escape(6 * character.len_utf16(), character.len_utf8()),
                    Some(Err(_)) => escape(6, char::REPLACEMENT_CHARACTER.len_utf8()),
                    None => escape(2, 1),
                }
            }
            (Self::Json, _) => Unit::Literal(literal(|&byte| byte == b'\\')),
            (_, b'"') => escape(1 + usize::from(self == Self::QuotedCell), 1),
            (_, 0x80..) => match bytes[..bytes.len().min(4)]
                .utf8_chunks()
                .next()
                .and_then(|it| it.valid().chars().next())
            {
                Some(character) => escape(character.len_utf8(), character.len_utf8()),
                None => escape(1, decoded_width(bytes[0])),
            },
            _ => Unit::Literal(literal(|&byte| byte == b'"' || !byte.is_ascii())),
        }
    }
}

pub(super) struct RowWriter<'a> {
    annotation: Option<&'a str>,
    /// The bytes of the file from `pending_start` on.
    pending: Tape,
    spare: Tape,
    pending_start: u64,
    /// All before this offset is written or left out.
    done: u64,
    /// A row was left out, and its line end is next.
    skips_line_end: bool,
    /// An element of the current array has been written.
    has_element: bool,
}

impl<'a> RowWriter<'a> {
    pub(super) fn new(scratch: &ScratchFolder, bytes: usize, annotation: Option<&'a str>) -> Self {
        let [pending, spare] = [(); 2].map(|()| Tape::new(scratch, bytes / 2));
        Self {
            annotation,
            pending,
            spare,
            pending_start: 0,
            done: 0,
            skips_line_end: false,
            has_element: false,
        }
    }

    /// Takes the next bytes of the file, and forgets those that are done.
    pub(super) fn append(&mut self, chunk: &[u8]) -> Rewritten {
        if self.done > self.pending_start {
            let rest =
                self.done - mem::replace(&mut self.pending_start, self.done)..self.pending.len();
            self.spare.clear();
            self.pending.for_each_chunk(rest, COPY_BYTES, |bytes| self.spare.append(bytes))?;
            mem::swap(&mut self.pending, &mut self.spare);
        }
        Ok(self.pending.append(chunk)?)
    }

    pub(super) fn finish(&mut self, out: &mut impl Write) -> Rewritten {
        self.copy_until(self.pending_start + self.pending.len(), out)
    }

    fn copy_until(&mut self, end: u64, out: &mut impl Write) -> Rewritten {
        if mem::take(&mut self.skips_line_end) {
            let mut next = [0; 2];
            let next = &mut next[..(end - self.done).min(2) as usize];
            self.pending.read(self.done - self.pending_start, next)?;
            self.done += match next {
                [b'\r', b'\n'] => 2,
                [b'\r' | b'\n', ..] => 1,
                _ => 0,
            };
        }
        let start = mem::replace(&mut self.done, end);
        copy(&self.pending, start - self.pending_start..end - self.pending_start, out)
    }

    fn leave_out(&mut self, bytes: Range<u64>, out: &mut impl Write) -> Rewritten {
        self.copy_until(bytes.start, out)?;
        self.done = bytes.end;
        Ok(())
    }

    /// Without a `record`, the object is left out.
    pub(super) fn object(
        &mut self,
        layout: &ObjectLayout,
        record: Option<&mut RecordEdit>,
        out: &mut impl Write,
    ) -> Rewritten {
        self.has_element &= layout.comma.is_some();
        let Some(record) = record else {
            self.leave_out(layout.comma.unwrap_or(layout.object.start)..layout.object.end, out)?;
            self.skips_line_end = layout.comma.is_none();
            return Ok(());
        };
        if let (false, Some(comma)) = (mem::replace(&mut self.has_element, true), layout.comma) {
            self.leave_out(comma..comma + 1, out)?;
        }
        match (&layout.string, self.annotation) {
            (None, _) => Ok(()),
            (Some(_), Some(name)) => {
                self.copy_until(layout.object.end - 1, out)?;
                write!(out, ", {}: ", serde_json::Value::from(name))?;
                record.write_ranges(out)
            }
            (Some(list), None) if record.holds_ids => self.cut_list(list.clone(), record, out),
            (Some(string), None) => self.cut(string.clone(), Syntax::Json, record, out),
        }
    }

    /// Writes the bytes of a `list` of ids, less the record's ranges. What stands between two ids is
    /// written if the second is, and is not the first that is.
    fn cut_list(
        &mut self,
        list: Range<u64>,
        record: &mut RecordEdit,
        out: &mut impl Write,
    ) -> Rewritten {
        if record.ranges.len() == 0 {
            return self.copy_until(list.end, out);
        }
        self.copy_until(list.start, out)?;
        let (mut cut, mut next_cut) = (record.ranges.get(0)?, 1);
        // The id that is being read or comes next, and whether one before it was written.
        let (mut id, mut in_id, mut has_written) = (0, false, false);
        let (pending, count) =
            (list.start - self.pending_start..list.end - self.pending_start, record.len());
        self.done = list.end;
        self.pending.for_each_chunk(pending, COPY_BYTES, |chunk| {
            let is_digit = |byte: &u8| *byte != b',' && !byte.is_ascii_whitespace();
            for run in chunk.chunk_by(|a, b| is_digit(a) == is_digit(b)) {
                id += u64::from(mem::replace(&mut in_id, is_digit(&run[0])) && !in_id);
                if id >= cut[1] && next_cut < record.ranges.len() {
                    (cut, next_cut) = (record.ranges.get(next_cut)?, next_cut + 1);
                }
                let is_kept = !(cut[0]..cut[1]).contains(&id);
                let is_margin = !in_id && (id == 0 || id == count);
                if is_margin || is_kept && (in_id || has_written) {
                    out.write_all(run)?;
                }
                has_written |= in_id && is_kept;
            }
            Ok(())
        })
    }

    pub(super) fn header(&mut self, layout: &RowLayout, out: &mut impl Write) -> Rewritten {
        let Some(name) = self.annotation else { return Ok(()) };
        self.start_new_cell(layout, out)?;
        let is_plain = name.chars().all(|it| it.is_alphanumeric() || "_-.".contains(it));
        Ok(match layout.has_quoting && !is_plain {
            true => write!(out, "\"{}\"", name.replace('"', "\"\"")),
            false => write!(out, "{name}"),
        }?)
    }

    fn start_new_cell(&mut self, layout: &RowLayout, out: &mut impl Write) -> Rewritten {
        self.copy_until(layout.last_cell_end, out)?;
        Ok(out.write_all(&[layout.delimiter.unwrap_or(b',')].repeat(layout.missing_cells + 1))?)
    }

    /// Without a `record`, the row is left out.
    pub(super) fn row(
        &mut self,
        layout: &RowLayout,
        record: Option<&mut RecordEdit>,
        out: &mut impl Write,
    ) -> Rewritten {
        let Some(record) = record else {
            self.leave_out(layout.row.clone(), out)?;
            self.skips_line_end = true;
            return Ok(());
        };
        if self.annotation.is_none() {
            return self.cell(layout, record, out);
        }
        if layout.delimiter.is_none() && !layout.is_quoted {
            // The cell may hold a comma, which becomes the delimiter now.
            let uncut = &mut RecordEdit::new(&ScratchFolder::default(), 0);
            self.put_in_quotes(layout.cell.clone(), uncut, out)?;
        }
        self.start_new_cell(layout, out)?;
        let quote = if layout.has_quoting && layout.delimiter != Some(b'\t') { "\"" } else { "" };
        out.write_all(quote.as_bytes())?;
        record.write_ranges(out)?;
        Ok(out.write_all(quote.as_bytes())?)
    }

    fn cell(
        &mut self,
        layout: &RowLayout,
        record: &mut RecordEdit,
        out: &mut impl Write,
    ) -> Rewritten {
        let Range { start, end } = layout.cell;
        if layout.is_quoted {
            return self.cut(start + 1..end - 1, Syntax::QuotedCell, record, out);
        }
        // A cut may leave a cell that would be read as another: as quoted, padded or blank.
        let mut first = None;
        record.kept_parts(|text, part| {
            if first.is_none() && !part.is_empty() {
                text.read(part.start, first.insert([0]))?;
            }
            Ok(())
        })?;
        let is_misread = match first {
            Some([byte]) => matches!(byte, b'"' | b' ' | b'\t'),
            None => layout.delimiter.is_none(),
        };
        match is_misread && layout.has_quoting && record.ranges.len() > 0 {
            true => self.put_in_quotes(start..end, record, out),
            false => self.cut(start..end, Syntax::PlainCell, record, out),
        }
    }

    fn put_in_quotes(
        &mut self,
        cell: Range<u64>,
        record: &mut RecordEdit,
        out: &mut impl Write,
    ) -> Rewritten {
        self.copy_until(cell.start, out)?;
        out.write_all(b"\"")?;
        self.cut(cell, Syntax::NewlyQuotedCell, record, out)?;
        Ok(out.write_all(b"\"")?)
    }

    /// Writes the bytes of `string`, less those of the record's ranges.
    fn cut(
        &mut self,
        string: Range<u64>,
        syntax: Syntax,
        record: &mut RecordEdit,
        out: &mut impl Write,
    ) -> Rewritten {
        if record.ranges.len() == 0 && syntax != Syntax::NewlyQuotedCell {
            return self.copy_until(string.end, out);
        }
        self.copy_until(string.start, out)?;
        let (mut buffer, mut offset) = (Vec::new(), 0);
        let (mut cut, mut next_cut) = (0..0, 0);
        while self.done < string.end {
            buffer.resize((string.end - self.done).min(COPY_BYTES as u64) as usize, 0);
            self.pending.read(self.done - self.pending_start, &mut buffer)?;
            let is_last = self.done + buffer.len() as u64 == string.end;
            let mut bytes = &buffer[..];
            while bytes.len() >= if is_last { 1 } else { LONGEST_ESCAPE } {
                if offset >= cut.end {
                    let next =
                        (next_cut < record.ranges.len()).then(|| record.ranges.get(next_cut));
                    let [start, end] = next.transpose()?.unwrap_or([u64::MAX; 2]);
                    (cut, next_cut) = (start..end, next_cut + 1);
                }
                let is_cut = cut.contains(&offset);
                let (stored, decoded) = match syntax.unit(bytes) {
                    Unit::Escape { stored, decoded } => (stored, decoded),
                    Unit::Literal(length) => {
                        let border = if is_cut { cut.end } else { cut.start };
                        let length = (border - offset).min(length as u64) as usize;
                        (length, length)
                    }
                };
                let is_doubled = syntax == Syntax::NewlyQuotedCell && bytes[0] == b'"';
                if !is_cut {
                    out.write_all(if is_doubled { b"\"\"" } else { &bytes[..stored] })?;
                }
                bytes = &bytes[stored..];
                (self.done, offset) = (self.done + stored as u64, offset + decoded as u64);
            }
        }
        Ok(())
    }
}
