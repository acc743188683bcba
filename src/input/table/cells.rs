//! Splits delimited text into cells.
//!
//! `csv_core` does that, and accepts any use of quotes. A stray one would join rows or drop text
//! without a word, so the quotes of each cell are checked here.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};
use memchr::memchr_iter;

use crate::input::encoding::UTF8_MARK;

/// How a table is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dialect {
    pub(super) delimiter: u8,
    /// A cell may stand in quotes. Otherwise they are text.
    pub(super) has_quoting: bool,
    /// Spaces at the start of a cell are no part of it.
    pub(super) is_padded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quotes {
    None,
    Paired,
    /// The cell starts with a quote, and does not end with its partner.
    Stray,
}

/// What one call of [`Cells::read`] has done.
pub(super) struct Step {
    pub(super) used: usize,
    pub(super) written: usize,
    /// Set at the end of a cell.
    pub(super) quotes: Option<Quotes>,
    pub(super) ends_row: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    RowStart,
    CellStart,
    Plain,
    /// With the quotes that were read, less two for each one of the text, and the last byte.
    Quoted {
        spare_quotes: i64,
        last: u8,
    },
}

pub(super) struct Cells {
    reader: Reader,
    pub(super) dialect: Dialect,
    place: Place,
}

impl Cells {
    pub(super) fn new(dialect: Dialect) -> Self {
        let mut builder = ReaderBuilder::new();
        let reader = builder.delimiter(dialect.delimiter).quoting(dialect.has_quoting).build();
        Self { reader, dialect, place: Place::RowStart }
    }

    pub(super) fn is_at_row_start(&self) -> bool {
        self.place == Place::RowStart
    }

    pub(super) fn is_in_cell(&self) -> bool {
        !matches!(self.place, Place::RowStart | Place::CellStart)
    }

    /// Reads up to the end of a cell, and writes its text to `output`. An empty `input` is the
    /// end of the file. Between rows, a step takes one line end or byte-order mark by itself.
    pub(super) fn read(&mut self, input: &[u8], output: &mut [u8]) -> Step {
        let skip = |used| Step { used, written: 0, quotes: None, ends_row: false };
        match (self.place, input) {
            (Place::RowStart, []) => return skip(0),
            (Place::RowStart, [b'\n' | b'\r', ..]) => return skip(1),
            (Place::RowStart, _) if input.starts_with(UTF8_MARK) => return skip(UTF8_MARK.len()),
            (Place::CellStart, [b' ', ..]) if self.dialect.is_padded => return skip(1),
            (Place::RowStart | Place::CellStart, [b'"', ..]) if self.dialect.has_quoting => {
                self.place = Place::Quoted { spare_quotes: 0, last: 0 };
            }
            (Place::RowStart | Place::CellStart, _) => self.place = Place::Plain,
            _ => {}
        }
        let (result, used, written) = self.reader.read_field(input, output);
        let (ends_cell, ends_row) = match result {
            ReadFieldResult::Field { record_end } => (true, record_end),
            ReadFieldResult::End => (true, true),
            ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => (false, false),
        };
        if let Place::Quoted { spare_quotes, last } = &mut self.place {
            let count = |bytes: &[u8]| memchr_iter(b'"', bytes).count() as i64;
            let own = &input[..used.saturating_sub(usize::from(ends_cell))];
            *spare_quotes += count(own) - 2 * count(&output[..written]);
            *last = own.last().copied().unwrap_or(*last);
        }
        let quotes = ends_cell.then_some(match self.place {
            Place::Quoted { spare_quotes: 2, last: b'"' } => Quotes::Paired,
            Place::Quoted { .. } => Quotes::Stray,
            _ => Quotes::None,
        });
        if ends_cell {
            self.place = if ends_row { Place::RowStart } else { Place::CellStart };
        }
        Step { used, written, quotes, ends_row }
    }
}
