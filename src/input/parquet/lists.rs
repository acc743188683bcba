//! Reads a column whose rows are lists of token ids.
//!
//! A list has no value of its own. Each element has a *repetition level*, which is 0 where a row starts,
//! and a *definition level*, which tells a null or an empty list. A row may go on in the next page.

use parquet::basic::{ConvertedType, Encoding, Type};
use parquet::column::page::Page;
use parquet::column::reader::ColumnReader;
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::SchemaDescriptor;

use super::column::{ColumnChunk, is_plain};
use crate::input::ids::check_id;

/// An element takes two levels, its value and its id, in vectors that grow by doubling.
const ELEMENT_BYTES: u64 = 32;
/// Between a list and its elements stands at most a repeated group.
const MOST_LIST_PARTS: usize = 2;

/// The column of the elements, if `field` is a list of integers.
pub(super) fn find_list(schema: &SchemaDescriptor, field: &str) -> Option<usize> {
    let parts_below = |at: usize| {
        let parts = schema.columns()[at].path().parts();
        (0..parts.len()).find(|below| parts[..parts.len() - below].join(".") == field)
    };
    let mut within = (0..schema.num_columns()).filter_map(|at| Some((at, parts_below(at)?)));
    let (at, below) = within.next().filter(|_| within.next().is_none())?;
    let column = schema.column(at);
    let is_integer =
        matches!(column.physical_type(), Type::INT32 | Type::INT64) && is_plain(&column);
    (is_integer && column.max_rep_level() == 1 && below <= MOST_LIST_PARTS).then_some(at)
}

/// One row.
#[derive(Default)]
pub(super) struct IdList {
    pub(super) ids: Vec<u32>,
    /// Why an element is no id.
    pub(super) flaw: Option<String>,
    /// The definition level of its first element.
    pub(super) level: i16,
}

/// The elements of one row within one page.
#[derive(Default)]
pub(super) struct ListPart {
    repetitions: Vec<i16>,
    levels: Vec<i16>,
    narrow: Vec<i32>,
    wide: Vec<i64>,
}

impl ColumnChunk {
    /// The definition level of a list without elements. A null has less.
    pub(super) fn empty_list_level(&self) -> i16 {
        self.column.repeated_ancestor_def_level() - 1
    }

    pub(super) fn next_list(&mut self, list: &mut IdList) -> Result<()> {
        if self.part.levels.is_empty() && !self.read_part()? {
            return Err(ParquetError::General("a column has fewer rows than its group".into()));
        }
        list.ids.clear();
        (list.flaw, list.level) = (None, self.part.levels[0]);
        loop {
            self.file.check((list.ids.len() + self.part.levels.len()) as u64 * ELEMENT_BYTES)?;
            if let Err(flaw) = self.append_part(&mut list.ids) {
                list.flaw.get_or_insert(flaw);
            }
            if !self.read_part()? || self.part.repetitions.first() == Some(&0) {
                return Ok(());
            }
        }
    }

    fn append_part(&self, ids: &mut Vec<u32>) -> std::result::Result<(), String> {
        let null_levels = self.empty_list_level() + 1..self.column.max_def_level();
        if self.part.levels.iter().any(|level| null_levels.contains(level)) {
            return Err("null is not a token id".into());
        }
        let is_unsigned =
            matches!(self.column.converted_type(), ConvertedType::UINT_32 | ConvertedType::UINT_64);
        for &number in &self.part.narrow {
            ids.push(if is_unsigned { number as u32 } else { check_id(number.into())? });
        }
        for &number in &self.part.wide {
            ids.push(check_id(if is_unsigned { (number as u64).into() } else { number.into() })?);
        }
        Ok(())
    }

    /// Returns `false` after the last page.
    fn read_part(&mut self) -> Result<bool> {
        loop {
            let ListPart { repetitions, levels, narrow, wide } = &mut self.part;
            repetitions.clear();
            levels.clear();
            narrow.clear();
            wide.clear();
            let (levels, repetitions) = (Some(levels), Some(repetitions));
            match &mut self.decoder {
                Some(ColumnReader::Int32ColumnReader(it)) => {
                    it.read_records(1, levels, repetitions, narrow)?
                }
                Some(ColumnReader::Int64ColumnReader(it)) => {
                    it.read_records(1, levels, repetitions, wide)?
                }
                _ => (0, 0, 0),
            };
            if !self.part.levels.is_empty() {
                return Ok(true);
            }
            let Some(page) = self.next_page()? else { return Ok(false) };
            // The crate decodes a whole row at once, and a few bytes can stand for a long one.
            if self.file.check(u64::from(page.num_values()) * ELEMENT_BYTES).is_err() {
                self.file.check(longest_row(&page) * ELEMENT_BYTES)?;
            }
            self.start_page(page);
        }
    }
}

/// A bound on the elements of a row in `page`: the longest run of ones in its repetition levels.
fn longest_row(page: &Page) -> u64 {
    let levels = match page {
        Page::DictionaryPage { .. } => return 0,
        Page::DataPage { buf, rep_level_encoding: Encoding::RLE, .. } => buf
            .split_first_chunk()
            .and_then(|(&bytes, rest)| rest.get(..u32::from_le_bytes(bytes) as usize)),
        Page::DataPage { .. } => None,
        Page::DataPageV2 { buf, rep_levels_byte_len, .. } => {
            buf.get(..*rep_levels_byte_len as usize)
        }
    };
    levels.and_then(longest_run).unwrap_or(u64::MAX).min(page.num_values().into())
}

/// In Parquet's encoding a number leads each run: twice its length before the one value of the run,
/// or one more than twice the number of bytes that follow, with a level in each bit.
fn longest_run(mut levels: &[u8]) -> Option<u64> {
    const LONGEST_VARINT: usize = 5;
    let (mut run, mut longest) = (0u64, 0);
    while !levels.is_empty() {
        let last = levels.iter().take(LONGEST_VARINT).position(|&byte| byte < 0x80)?;
        let digits = levels.split_off(..=last)?;
        let lead = digits.iter().rfold(0, |sum, &byte| sum << 7 | u64::from(byte & 0x7F));
        if lead % 2 == 0 {
            run = if *levels.split_off_first()? == 0 { 0 } else { run + lead / 2 };
            longest = longest.max(run);
            continue;
        }
        for byte in levels.split_off(..levels.len().min(lead as usize / 2))? {
            longest = longest.max(run + u64::from(byte.trailing_ones()));
            run = if *byte == u8::MAX { run + 8 } else { byte.leading_ones().into() };
        }
    }
    // The row's first element, or a short row within one byte.
    Some(longest + 8)
}
