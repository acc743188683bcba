//! Takes the records of a text format, has each edited, and writes it.

use std::io::{self, Write};
use std::path::PathBuf;

use super::output::Output;
use super::rows::RowWriter;
use super::{Editor, RecordEdit, RecordKind, RewriteError, Rewriter, Rewritten};
use crate::input::layout::{Layout, ObjectLayout, RowLayout};
use crate::input::notice::Notice;
use crate::input::options::Format;
use crate::input::reader::Content;
use crate::input::records::RecordSink;

/// As NCBI and samtools write FASTA.
const FASTA_WIDTH: usize = 60;

enum Place {
    Object(ObjectLayout),
    Row(RowLayout),
}

pub(super) struct RewritingSink<'a, 'b> {
    path: PathBuf,
    format: Format,
    kind: RecordKind,
    output: &'a mut Output<'b>,
    editor: &'a mut dyn Editor,
    record: RecordEdit,
    rows: RowWriter<'a>,
    header: Vec<u8>,
    place: Option<Place>,
    /// The file has no more bytes, so a line that ends now has no line feed.
    has_ended: bool,
    is_kept: bool,
}

impl<'a, 'b> RewritingSink<'a, 'b> {
    pub(super) fn new(
        rewriter: &Rewriter<'a>,
        content: &Content,
        kind: RecordKind,
        output: &'a mut Output<'b>,
        editor: &'a mut dyn Editor,
    ) -> Self {
        let (scratch, bytes) = (&rewriter.scratch, rewriter.held_bytes());
        Self {
            path: content.path.clone(),
            format: content.format,
            kind,
            output,
            editor,
            record: RecordEdit::new(scratch, bytes),
            rows: RowWriter::new(scratch, bytes, rewriter.annotation),
            header: Vec::new(),
            place: None,
            has_ended: false,
            is_kept: true,
        }
    }

    pub(super) fn before_parsing(&mut self, chunk: &[u8]) -> Rewritten {
        self.has_ended = chunk.is_empty();
        if self.format.has_fields() { self.rows.append(chunk) } else { Ok(()) }
    }

    /// Returns `false` if the file is one record, and that is not kept.
    pub(super) fn finish(mut self) -> Rewritten<bool> {
        self.rows.finish(self.output)?;
        Ok(self.is_kept || self.format != Format::Raw)
    }

    fn write_sequence(&mut self) -> Rewritten {
        self.output.write_all(&[b">", &self.header[..], b"\n"].concat())?;
        let width = if self.format == Format::Fastq { usize::MAX } else { FASTA_WIDTH };
        self.record.write_kept(&mut Wrapped { out: self.output, width, column: 0 })?;
        Ok(self.output.write_all(b"\n")?)
    }
}

impl RecordSink for RewritingSink<'_, '_> {
    type Error = RewriteError;

    fn begin(&mut self, name: &[u8]) -> Rewritten {
        name.clone_into(&mut self.header);
        self.record.clear();
        Ok(())
    }

    fn symbols(&mut self, symbols: &[u8]) -> Rewritten {
        Ok(self.record.text.append(symbols)?)
    }

    fn tokens(&mut self, tokens: &[u32]) -> Rewritten {
        self.record.append_ids(tokens)
    }

    fn layout(&mut self, layout: Layout) -> Rewritten {
        match layout {
            Layout::Description(text) => self.header.extend_from_slice(text),
            Layout::Object(ObjectLayout { has_reserved_key: true, .. }) => {
                let why = "an object has a member of that name already".to_owned();
                return Err(RewriteError::NoAnnotation(self.path.clone(), why));
            }
            Layout::Object(object) => self.place = Some(Place::Object(object)),
            Layout::Header(header) => self.rows.header(&header, self.output)?,
            Layout::Row(row) => self.place = Some(Place::Row(row)),
            Layout::Separator => {}
        }
        Ok(())
    }

    fn end(&mut self) -> Rewritten {
        self.is_kept = self.editor.edit(&mut self.record, self.kind)?;
        let record = Some(&mut self.record).filter(|_| self.is_kept);
        match (self.place.take(), record) {
            (Some(Place::Object(object)), record) => self.rows.object(&object, record, self.output),
            (Some(Place::Row(row)), record) => self.rows.row(&row, record, self.output),
            (None, None) => Ok(()),
            // A bad row is copied with what lies between the others.
            (None, Some(_)) if self.format.has_fields() => Ok(()),
            (None, Some(_)) if self.format.holds_sequences() => self.write_sequence(),
            (None, Some(record)) => {
                record.write_kept(self.output)?;
                let mut kept = 0;
                record.kept_parts(|_, part| {
                    kept += part.end - part.start;
                    Ok(())
                })?;
                // A last line that has become empty would vanish without a line feed.
                let needs_end = self.format == Format::Lines && (!self.has_ended || kept == 0);
                Ok(if needs_end { self.output.write_all(b"\n") } else { Ok(()) }?)
            }
        }
    }

    /// The first reading has told them.
    fn notice(&mut self, _: Notice) {}
}

/// Breaks a line before a symbol that would pass the `width`.
struct Wrapped<'a, W> {
    out: &'a mut W,
    width: usize,
    column: usize,
}

impl<W: Write> Write for Wrapped<'_, W> {
    fn write(&mut self, symbols: &[u8]) -> io::Result<usize> {
        if self.column == self.width {
            self.out.write_all(b"\n")?;
            self.column = 0;
        }
        let count = symbols.len().min(self.width - self.column);
        self.column += count;
        self.out.write_all(&symbols[..count]).map(|()| count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
