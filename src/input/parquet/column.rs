//! Finds a column by name, and reads its strings or integers row by row.

use std::sync::Arc;

use parquet::basic::{ConvertedType, Encoding, LogicalType, Type};
use parquet::column::page::{Page, PageReader};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor};

use super::lists::{ListPart, find_list};
use super::pages::{CheckedFile, LoadedPages};
use crate::input::error::quoted;

/// Columns that a message lists.
const LISTED_COLUMNS: usize = 12;

/// The column `field`, which must have one of the `types`. A dot leads into a struct, unless a
/// name has it. The error is a message that names the `flag`.
pub(super) fn find_column(
    schema: &SchemaDescriptor,
    field: &str,
    flag: &str,
    types: &[Type],
) -> std::result::Result<usize, String> {
    let (columns, shown) = (schema.columns(), quoted(field.as_bytes()));
    let is_within = |column: &ColumnDescPtr| {
        column.path().string().strip_prefix(field).is_some_and(|rest| rest.starts_with('.'))
    };
    let lengths = |&at: &usize| columns[at].path().parts().iter().map(String::len).collect();
    let matches = (0..columns.len()).filter(|&at| columns[at].path().string() == field);
    let fits = |column: &ColumnDescPtr| {
        is_plain(column) && column.max_rep_level() == 0 && types.contains(&column.physical_type())
    };
    let flaw = match matches.max_by_key::<Vec<_>, _>(lengths) {
        Some(at) if fits(&columns[at]) => return Ok(at),
        None if !columns.iter().any(is_within) => format!("there is no column {shown}"),
        _ => format!("the column {shown} does not hold one string in each row"),
    };
    let fitting = columns.iter().filter(|column| fits(column)).map(|column| column.path().string());
    let tops = schema.root_schema().get_fields().iter().map(|top| top.name().to_owned());
    let lists = tops.filter(|top| flag == "--field" && find_list(schema, top).is_some());
    let names = fitting.chain(lists).take(LISTED_COLUMNS);
    let names: Vec<_> = names.map(|name| quoted(name.as_bytes())).collect();
    Err(format!("{flaw}; choose one with {flag} (these would do: {})", names.join(", ")))
}

/// A date or a decimal is stored as another number than it shows.
pub(super) fn is_plain(column: &ColumnDescPtr) -> bool {
    match column.logical_type_ref() {
        Some(LogicalType::Integer { .. }) => true,
        Some(LogicalType::Decimal { .. }) => false,
        Some(_) => column.physical_type() == Type::BYTE_ARRAY,
        None => !matches!(column.converted_type(), ConvertedType::DATE | ConvertedType::DECIMAL),
    }
}

/// One column of one row group.
pub(super) struct ColumnChunk {
    pub(super) column: ColumnDescPtr,
    pub(super) file: Arc<CheckedFile>,
    pages: SerializedPageReader<CheckedFile>,
    dictionary: Option<Page>,
    pub(super) decoder: Option<ColumnReader>,
    /// In a column of lists, what has been read ahead.
    pub(super) part: ListPart,
    levels: Vec<i16>,
    strings: Vec<ByteArray>,
}

impl ColumnChunk {
    pub(super) fn new(file: CheckedFile, group: &RowGroupMetaData, column: usize) -> Result<Self> {
        let (file, chunk, rows) = (Arc::new(file), group.column(column), group.num_rows());
        Ok(Self {
            column: chunk.column_descr_ptr(),
            pages: SerializedPageReader::new(Arc::clone(&file), chunk, rows.try_into()?, None)?,
            file,
            dictionary: None,
            decoder: None,
            part: ListPart::default(),
            levels: Vec::new(),
            strings: Vec::new(),
        })
    }

    /// Where the current page starts in the file.
    pub(super) fn offset(&self) -> u64 {
        self.file.offset()
    }

    /// The definition level of the latest row.
    pub(super) fn level(&self) -> i16 {
        self.levels.first().copied().unwrap_or(0)
    }

    /// The next row's value as text, or `None` for a null.
    pub(super) fn next_value(&mut self) -> Result<Option<ByteArray>> {
        let is_unsigned =
            matches!(self.column.converted_type(), ConvertedType::UINT_32 | ConvertedType::UINT_64);
        let digits = |number: i128| ByteArray::from(number.to_string().into_bytes());
        loop {
            let levels = &mut self.levels;
            let row = match &mut self.decoder {
                Some(ColumnReader::ByteArrayColumnReader(decoder)) => {
                    one_row(decoder, levels, &mut self.strings, |string| string)?
                }
                Some(ColumnReader::Int32ColumnReader(decoder)) => {
                    one_row(decoder, levels, &mut Vec::new(), |number| {
                        digits(if is_unsigned { (number as u32).into() } else { number.into() })
                    })?
                }
                Some(ColumnReader::Int64ColumnReader(decoder)) => {
                    one_row(decoder, levels, &mut Vec::new(), |number| {
                        digits(if is_unsigned { (number as u64).into() } else { number.into() })
                    })?
                }
                _ => None,
            };
            match row {
                Some(value) => return Ok(value),
                None => {
                    let short =
                        || ParquetError::General("a column has fewer rows than its group".into());
                    let page = self.next_page()?.ok_or_else(short)?;
                    self.start_page(page);
                }
            }
        }
    }

    /// Drops the current page first, so that only one is in memory.
    pub(super) fn next_page(&mut self) -> Result<Option<Page>> {
        self.decoder = None;
        self.pages.get_next_page()
    }

    pub(super) fn start_page(&mut self, page: Page) {
        if page.is_dictionary_page() {
            self.dictionary = Some(page);
            return;
        }
        let needs_dictionary =
            matches!(page.encoding(), Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY);
        let dictionary = self.dictionary.clone().filter(|_| needs_dictionary);
        let pages =
            LoadedPages(dictionary.into_iter().chain([page]).collect::<Vec<_>>().into_iter());
        self.decoder = Some(get_column_reader(Arc::clone(&self.column), Box::new(pages)));
    }
}

/// `None` at the end of the page. A string keeps its page alive, so no more are read at once.
fn one_row<T: DataType>(
    decoder: &mut ColumnReaderImpl<T>,
    levels: &mut Vec<i16>,
    values: &mut Vec<T::T>,
    as_text: impl FnOnce(T::T) -> ByteArray,
) -> Result<Option<Option<ByteArray>>> {
    levels.clear();
    let (rows, ..) = decoder.read_records(1, Some(levels), None, values)?;
    Ok((rows > 0).then(|| values.pop().map(as_text)))
}
