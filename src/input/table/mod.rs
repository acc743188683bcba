//! CSV and TSV. One cell of each row is a record.
//!
//! A row is held until it ends, as only then is it known to be sound. After a stray quote, what
//! that has swallowed is read again: in TSV with quotes as text, and in CSV from the next line on.

mod cells;
mod header;
mod windows_1252;

use std::mem;

use cells::{Cells, Dialect, Quotes};
pub(super) use header::Header;
use header::UNIT_SEPARATOR;
use memchr::{memchr2, memchr2_iter};
pub(super) use windows_1252::decoded_width;

use super::encoding::CTRL_Z;
use super::held::HeldBytes;
use super::layout::{Layout, RowLayout};
use super::notice::Oddity;
use super::records::{RecordEmitter, RecordSink, RowName, SinkResult, keep_name};
use crate::spill::ScratchFolder;

/// The text of a cell is taken in steps of at most this size.
const STEP_BYTES: usize = 16 << 10;

pub(super) struct Table {
    header: Header,
    skip_bad: bool,
    cells: Cells,
    output: Vec<u8>,
    /// Of the title and the header.
    rows_to_skip: usize,
    records: u64,
    /// The line where the reading stands; `out` has that of the row's start.
    line: u64,
    after_return: bool,
    /// How many bytes of the file have been read.
    offset: u64,
    /// The rest of a bad line is passed over.
    is_skipping: bool,
    has_unquoted_text: bool,
    row: Row,
    raw: HeldBytes,
    text: HeldBytes,
    name: Vec<u8>,
}

#[derive(Default)]
struct Row {
    cells: usize,
    /// Up to the last cell that is not blank.
    filled_cells: usize,
    /// Where the current cell starts, after any padding.
    cell_start: u64,
    layout: RowLayout,
}

impl Row {
    fn end_cell(&mut self, end: u64, quotes: Quotes, header: &Header) {
        if self.cells == header.text_column {
            (self.layout.cell, self.layout.is_quoted) =
                (self.cell_start..end, quotes == Quotes::Paired);
        }
        if self.cells < header.columns {
            (self.layout.last_cell_end, self.layout.missing_cells) =
                (end, header.columns - self.cells - 1);
        }
        self.layout.row.end = end;
    }
}

impl Table {
    pub(super) fn new(header: Header, skip_bad: bool, scratch: &ScratchFolder) -> Self {
        Self {
            skip_bad,
            cells: Cells::new(header.dialect),
            output: vec![0; STEP_BYTES],
            rows_to_skip: header.title_rows + 1,
            records: 0,
            line: 1,
            after_return: false,
            offset: 0,
            is_skipping: false,
            has_unquoted_text: false,
            row: Row::default(),
            raw: HeldBytes::new(scratch),
            text: HeldBytes::new(scratch),
            name: Vec::new(),
            header,
        }
    }

    /// Parses the next chunk; an empty one is the end.
    pub(super) fn feed<S: RecordSink>(
        &mut self,
        mut chunk: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        while chunk.is_empty() && !self.cells.is_at_row_start() {
            self.step(chunk, out)?;
        }
        while !chunk.is_empty() {
            if self.is_skipping {
                let end = memchr2(b'\n', b'\r', chunk);
                (self.is_skipping, self.after_return) = (end.is_none(), false);
                self.offset += end.unwrap_or(chunk.len()) as u64;
                chunk = &chunk[end.unwrap_or(chunk.len())..];
            } else {
                chunk = &chunk[self.step(chunk, out)?..];
            }
        }
        Ok(())
    }

    /// Returns the number of bytes that it has used.
    fn step<S: RecordSink>(
        &mut self,
        input: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> Result<usize, S::Error> {
        if self.cells.is_at_row_start() {
            (out.file.line, self.row) = (self.line, Row::default());
            self.row.layout.row.start = self.offset;
            self.raw.clear();
            self.text.clear();
            self.name.clear();
        }
        if !self.cells.is_in_cell() {
            self.row.cell_start = self.offset;
        }
        let step = self.cells.read(input, &mut self.output);
        self.offset += step.used as u64;
        if let Some(quotes) = step.quotes {
            // The last byte of a step is the delimiter, unless the file has ended.
            self.row.end_cell(self.offset - step.used.min(1) as u64, quotes, &self.header);
        }
        self.count_lines(&input[..step.used]);
        self.raw.push(&input[..step.used])?;
        let (text, column) = (&self.output[..step.written], self.row.cells);
        if column == self.header.text_column {
            self.text.push(text)?;
        }
        if Some(column) == self.header.name_column {
            keep_name(&mut self.name, text);
        }
        if text.iter().any(|byte| !matches!(*byte, b' ' | b'\t' | CTRL_Z)) {
            self.row.filled_cells = column + 1;
        }
        self.row.cells += usize::from(step.quotes.is_some());
        if step.quotes == Some(Quotes::Stray) && self.rows_to_skip == 0 {
            self.read_again(out)?;
        } else if step.ends_row {
            self.end_row(input.is_empty(), out)?;
        }
        Ok(step.used)
    }

    fn count_lines(&mut self, bytes: &[u8]) {
        for at in memchr2_iter(b'\n', b'\r', bytes) {
            let after_return = if at == 0 { self.after_return } else { bytes[at - 1] == b'\r' };
            self.line += u64::from(!(after_return && bytes[at] == b'\n'));
        }
        self.after_return = bytes.last().map_or(self.after_return, |&last| last == b'\r');
    }

    fn read_again<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        let dialect = self.cells.dialect;
        if dialect.delimiter == b'\t' {
            self.cells = Cells::new(Dialect { has_quoting: false, ..dialect });
            if self.has_unquoted_text {
                out.warn(Oddity::QuotingEnds);
            }
        } else {
            self.bad_row(
                "a cell starts with a quote and does not end with one; if the file is not \
                 truncated, put the whole cell in quotes and double those inside it",
                out,
            )?;
            (self.cells, self.is_skipping) = (Cells::new(dialect), true);
        }
        (self.line, self.after_return) = (out.file.line, false);
        self.offset = self.row.layout.row.start;
        self.raw.take().drain(|chunk| self.feed(chunk, out))
    }

    fn end_row<S: RecordSink>(
        &mut self,
        is_cut: bool,
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        let Row { cells, filled_cells, mut layout, .. } = mem::take(&mut self.row);
        let (dialect, is_text_quoted) = (self.cells.dialect, layout.is_quoted);
        layout.delimiter = Some(dialect.delimiter).filter(|&it| it != UNIT_SEPARATOR);
        layout.has_quoting = dialect.has_quoting;
        let Header { columns, named_columns, text_column, name_column, has_title, .. } =
            self.header;
        if self.rows_to_skip > 0 {
            self.rows_to_skip -= 1;
            if self.rows_to_skip == 0 && !dialect.has_quoting {
                out.warn_of_file(Oddity::QuotesAsText);
            }
            if self.rows_to_skip == 0 && has_title {
                out.warn(Oddity::TableTitle);
            }
            return if self.rows_to_skip == 0 {
                out.sink.layout(Layout::Header(layout))
            } else {
                Ok(())
            };
        }
        // In a table of one column, that is how an empty string is written.
        if filled_cells == 0 && !(is_text_quoted && columns == 1) {
            return Ok(());
        }
        let counts = || format!("the header has {named_columns} cells and this row {cells}");
        if filled_cells > columns {
            let cure = "put a cell that holds the delimiter in quotes";
            return self.bad_row(&format!("{}; {cure}", counts()), out);
        } else if cells < named_columns && is_cut {
            return self.bad_row(&format!("{}; the file is probably truncated", counts()), out);
        } else if cells <= text_column.max(name_column.unwrap_or(0)) {
            let cure = "fill it up, or put a cell that holds a line break in quotes";
            return self.bad_row(&format!("{}; {cure}", counts()), out);
        } else if cells < named_columns {
            out.warn(Oddity::ShortRow);
        }
        self.records += 1;
        self.has_unquoted_text |= is_text_quoted;
        let name = name_column.map(|_| windows_1252::to_string(&self.name));
        let name = name.as_ref().map(|name| RowName::Given(name.as_bytes()));
        out.begin_row(name.unwrap_or(RowName::Number(self.records)))?;
        out.sink.layout(Layout::Row(layout))?;
        let mut is_utf8 = true;
        self.text.drain(|text| match simdutf8::basic::from_utf8(text) {
            Ok(_) => out.pass(text),
            Err(_) => {
                is_utf8 = false;
                out.pass(windows_1252::to_string(text).as_bytes())
            }
        })?;
        if !is_utf8 {
            out.warn(Oddity::CodePage);
        }
        out.end()
    }

    fn bad_row<S: RecordSink>(
        &mut self,
        problem: &str,
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        self.records += 1;
        out.bad_row(self.records, problem.to_owned(), self.skip_bad)
    }
}
