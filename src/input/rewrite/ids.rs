//! Writes a file of binary ids again, in its type of number.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::mem;
use std::path::PathBuf;

use super::dataset::IndexRewriter;
use super::{Editor, RecordEdit, RecordKind, RewriteError, Rewriter, Rewritten};
use crate::input::ids::npy::NpyHeader;
use crate::input::ids::{IdStream, IdType, megatron};
use crate::input::layout::Layout;
use crate::input::notice::Notice;
use crate::input::options::Format;
use crate::input::reader::Content;
use crate::input::records::{CurrentFile, RecordEmitter, RecordSink};

impl Rewriter<'_> {
    /// Returns `false` if the file is one record, and that is not kept. A dataset's new index goes
    /// `to_index`.
    pub(super) fn rewrite_ids(
        &self,
        mut content: Content,
        output: &mut impl Write,
        to_index: Option<&File>,
        editor: &mut dyn Editor,
    ) -> Rewritten<bool> {
        let mut stream = IdStream::new(&mut content, &self.options)?;
        let header = match content.format {
            Format::Npy => NpyHeader::parse(content.head()?.0).ok(),
            _ => None,
        };
        // An array's length comes before its numbers, so those wait in scratch.
        let mut waiting =
            header.as_ref().map(|_| self.scratch.create().map(BufWriter::new)).transpose()?;
        let index =
            megatron::index_beside(&content.path).filter(|_| content.format == Format::Megatron);
        let index = index.map(|path| IndexRewriter::open(&path, &self.scratch, self.held_bytes()));
        let row_length = header.as_ref().and_then(|header| header.row_length);
        let sink = IdSink {
            path: content.path.clone(),
            id_type: stream.id_type(),
            out: waiting.as_mut().map_or(output as &mut dyn Write, |file| file),
            editor,
            record: RecordEdit::new(&self.scratch, self.held_bytes()),
            index: index.transpose()?,
            has_rows: row_length.is_some(),
            separator: self.options.separator.unwrap_or_default(),
            separators: Separators::Unknown,
            is_kept: true,
            written: 0,
            bytes: Vec::new(),
        };
        let mut out = RecordEmitter::new(sink, 0);
        out.file = CurrentFile { path: content.path.clone(), line: 1, ..CurrentFile::default() };
        let mut has_more = true;
        while has_more {
            let chunk = content.next_chunk(&out.file)?;
            has_more = !chunk.is_empty();
            stream.feed(chunk, &mut out)?;
        }
        let mut sink = out.sink;
        sink.write_due_separator()?;
        let IdSink { index, is_kept, written, .. } = sink;
        let is_one_record = !stream.takes_separator() && row_length.is_none() && index.is_none();
        if let Some((index, file)) = index.zip(to_index) {
            index.finish(file)?;
        }
        if let Some((header, waiting)) = header.zip(waiting) {
            let mut numbers = waiting.into_inner().map_err(io::IntoInnerError::into_error)?;
            output.write_all(&header.with_length(written / row_length.unwrap_or(1).max(1)))?;
            numbers.rewind()?;
            io::copy(&mut numbers, output)?;
        }
        Ok(is_kept || !is_one_record)
    }
}

/// Which separator goes with a record that is left out.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Separators {
    Unknown,
    /// The file starts with one. The latest may wait for the fate of its record.
    Before {
        is_due: bool,
    },
    After,
}

struct IdSink<'a, 'b> {
    path: PathBuf,
    id_type: IdType,
    out: &'a mut dyn Write,
    editor: &'a mut (dyn Editor + 'b),
    record: RecordEdit,
    index: Option<IndexRewriter>,
    /// All records must keep their one length.
    has_rows: bool,
    separator: u32,
    separators: Separators,
    /// Of the latest record.
    is_kept: bool,
    written: u64,
    bytes: Vec<u8>,
}

impl IdSink<'_, '_> {
    fn write_separator(&mut self) -> Rewritten {
        self.bytes.clear();
        self.id_type.encode(self.separator, &mut self.bytes);
        self.written += 1;
        Ok(self.out.write_all(&self.bytes)?)
    }

    fn write_due_separator(&mut self) -> Rewritten {
        match &mut self.separators {
            Separators::Before { is_due } if *is_due => {
                *is_due = false;
                self.write_separator()
            }
            _ => Ok(()),
        }
    }
}

impl RecordSink for IdSink<'_, '_> {
    type Error = RewriteError;

    fn begin(&mut self, _name: &[u8]) -> Rewritten {
        self.record.clear();
        if self.separators == Separators::Unknown {
            self.separators = Separators::After;
        }
        Ok(())
    }

    fn symbols(&mut self, _symbols: &[u8]) -> Rewritten {
        unreachable!("the file holds ids")
    }

    fn tokens(&mut self, tokens: &[u32]) -> Rewritten {
        self.record.append_ids(tokens)
    }

    fn layout(&mut self, _separator: Layout) -> Rewritten {
        match self.separators {
            Separators::After if self.is_kept => return self.write_separator(),
            Separators::After => {}
            _ => self.separators = Separators::Before { is_due: true },
        }
        Ok(())
    }

    fn end(&mut self) -> Rewritten {
        self.is_kept = self.editor.edit(&mut self.record, RecordKind::Bytes)?;
        if let Some(index) = &mut self.index {
            index.document(Some(&mut self.record).filter(|_| self.is_kept))?;
        }
        if !self.is_kept {
            if let Separators::Before { is_due } = &mut self.separators {
                *is_due = false;
            }
            return Ok(());
        }
        self.write_due_separator()?;
        let before = self.written;
        self.record.kept_ids(|ids| {
            self.bytes.clear();
            ids.iter().for_each(|&id| self.id_type.encode(id, &mut self.bytes));
            self.written += ids.len() as u64;
            Ok(self.out.write_all(&self.bytes)?)
        })?;
        if self.has_rows && (1..self.record.len()).contains(&(self.written - before)) {
            return Err(RewriteError::FixedRows(mem::take(&mut self.path)));
        }
        Ok(())
    }

    /// The first reading has told them.
    fn notice(&mut self, _: Notice) {}
}
