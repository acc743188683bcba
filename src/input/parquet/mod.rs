//! Parquet. One column's string or list of token ids in each row is a record.
//!
//! Only that column and the one of names are read, a page at a time.

mod column;
mod lists;
mod pages;
mod rewrite;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use column::{ColumnChunk, find_column};
use lists::{IdList, find_list};
use pages::{CheckedFile, PageMemory};
use parquet::basic::Type;
use parquet::data_type::ByteArray;
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader, ParquetStatisticsPolicy,
};
use parquet::file::reader::Length;
pub(super) use rewrite::ParquetRewriter;

use super::budget::InputBudget;
use super::error::{InputError, StreamFault};
use super::notice::Oddity;
use super::options::InputOptions;
use super::records::{RecordEmitter, RecordSink, RowName, SinkResult};
use super::unwind::catch_quietly;
use crate::resources::Size;

const MARK: &[u8] = b"PAR1";
/// Decoded, a footer takes at most so many times its size: a column chunk has 400 bytes in
/// memory, and 50 or more in the file.
const FOOTER_GROWTH: u64 = 9;

/// A page's header or the footer follows the mark, and both start with this byte.
pub(super) fn is_parquet(head: &[u8]) -> bool {
    matches!(head.strip_prefix(MARK), Some([0x15, ..]))
}

/// A file whose footer is read.
struct ParquetFile {
    path: PathBuf,
    budget: InputBudget,
    file: Arc<File>,
    memory: Arc<PageMemory>,
    metadata: Arc<ParquetMetaData>,
    text_column: usize,
    /// That column holds lists of ids.
    has_lists: bool,
    name_column: Option<usize>,
}

impl ParquetFile {
    fn open(
        file: File,
        path: &Path,
        options: &InputOptions,
        budget: InputBudget,
    ) -> Result<Self, InputError> {
        let damaged = |offset, problem: String| InputError::Damaged {
            path: path.to_owned(),
            offset,
            problem,
        };
        let (length, mut tail) = (file.len(), [0; 8]);
        let end = length.saturating_sub(tail.len() as u64);
        let is_read = file.read_exact_at(&mut tail, end).is_ok();
        let footer = u64::from(u32::from_le_bytes(*tail.first_chunk().expect("it has 8 bytes")));
        if !is_read || !tail.ends_with(MARK) || footer > end {
            let problem = "the file does not end with Parquet's footer: it is truncated, \
                           encrypted or not Parquet; fetch it again";
            return Err(damaged(length, problem.into()));
        }
        let (start, limit) = (end - footer, budget.decompressor());
        let metadata = without_panic(|| {
            PageMemory::new(limit, 0).check(footer * FOOTER_GROWTH)?;
            let needed = ParquetMetaDataOptions::new()
                .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
                .with_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
            // A file that is written again keeps its statistics.
            let needed = Some(needed).filter(|_| !options.tells_layout);
            ParquetMetaDataReader::new().with_metadata_options(needed).parse_and_finish(&file)
        });
        let metadata = metadata.map_err(|error| explain(error, path, start, budget))?;
        let schema = metadata.file_metadata().schema_descr();
        let text = find_column(schema, options.field_or_default(), "--field", &[Type::BYTE_ARRAY]);
        let list = text.is_err().then(|| find_list(schema, options.field_or_default())).flatten();
        let name = options.name_field.as_deref().map(|field| {
            find_column(
                schema,
                field,
                "--name-field",
                &[Type::BYTE_ARRAY, Type::INT32, Type::INT64],
            )
        });
        Ok(Self {
            path: path.to_owned(),
            budget,
            file: Arc::new(file),
            memory: PageMemory::new(limit, metadata.memory_size() as u64),
            has_lists: list.is_some(),
            text_column: list.map_or(text, Ok).map_err(|problem| damaged(start, problem))?,
            name_column: name.transpose().map_err(|problem| damaged(start, problem))?,
            metadata: Arc::new(metadata),
        })
    }

    fn checked(&self) -> CheckedFile {
        CheckedFile::new(&self.file, &self.memory)
    }

    fn explain(&self, error: ParquetError, offset: u64) -> InputError {
        explain(error, &self.path, offset, self.budget)
    }
}

pub(super) struct ParquetRows {
    source: ParquetFile,
    /// That of the text, and perhaps that of the names.
    chunks: Vec<ColumnChunk>,
    next_group: usize,
    left_in_group: u64,
    rows: u64,
    /// The current row, if it is a list.
    list: IdList,
    skip_bad: bool,
}

impl ParquetRows {
    pub(super) fn open(
        file: File,
        path: &Path,
        options: &InputOptions,
        budget: InputBudget,
    ) -> Result<Self, InputError> {
        let source = ParquetFile::open(file, path, options, budget)?;
        Ok(Self {
            source,
            chunks: Vec::new(),
            next_group: 0,
            left_in_group: 0,
            rows: 0,
            list: IdList::default(),
            skip_bad: options.skip_bad,
        })
    }

    /// About how much of the file lies before the next row.
    pub(super) fn offset(&self) -> u64 {
        self.chunks.first().map_or(0, ColumnChunk::offset)
    }

    /// Gives about one chunk's worth of rows to `out`. Returns `false` after the last.
    pub(super) fn feed<S: RecordSink>(
        &mut self,
        out: &mut RecordEmitter<S>,
    ) -> Result<bool, S::Error> {
        let until = out.symbols + out.count + self.source.budget.chunk as u64;
        while out.symbols + out.count < until {
            let row = without_panic(|| self.next_row());
            let row = row.map_err(|error| self.source.explain(error, self.offset()))?;
            let Some([text, name]) = row else { return Ok(false) };
            self.rows += 1;
            out.file.line = self.rows;
            if let Some(flaw) = self.list.flaw.take() {
                out.bad_row(
                    self.rows,
                    format!("{flaw}; correct or remove the row"),
                    self.skip_bad,
                )?;
                continue;
            }
            out.begin_row(match (&name, self.source.name_column) {
                (Some(name), _) => RowName::Given(name.data()),
                (None, None) => RowName::Number(self.rows),
                (None, _) => RowName::Missing(self.rows),
            })?;
            match text {
                Some(text) => out.pass(text.data())?,
                None if self.source.has_lists => self.pass_list(out)?,
                None => out.warn(Oddity::NullText),
            }
            out.end()?;
        }
        Ok(true)
    }

    fn pass_list<S: RecordSink>(&self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if self.list.level < self.chunks[0].empty_list_level() {
            out.warn(Oddity::NullList);
        }
        out.pass_ids(&self.list.ids)
    }

    /// The text, unless it is a list, and the name.
    fn next_row(&mut self) -> Result<Option<[Option<ByteArray>; 2]>, ParquetError> {
        while self.left_in_group == 0 {
            let Some(group) = self.source.metadata.row_groups().get(self.next_group) else {
                return Ok(None);
            };
            (self.next_group, self.left_in_group) =
                (self.next_group + 1, group.num_rows().try_into()?);
            let columns = [self.source.text_column].into_iter().chain(self.source.name_column);
            let open = |column| ColumnChunk::new(self.source.checked(), group, column);
            self.chunks = columns.map(open).collect::<Result<_, _>>()?;
        }
        self.left_in_group -= 1;
        let mut row = [None, None];
        if self.source.has_lists {
            self.chunks[0].next_list(&mut self.list)?;
        }
        let columns = row.iter_mut().zip(&mut self.chunks);
        for (value, chunk) in columns.skip(self.source.has_lists.into()) {
            *value = chunk.next_value()?;
        }
        Ok(Some(row))
    }
}

/// The crate's decoders check some damage only by their bounds checks.
fn without_panic<T>(read: impl FnOnce() -> Result<T, ParquetError>) -> Result<T, ParquetError> {
    let panicked = || ParquetError::General("a length or an offset is out of range".into());
    catch_quietly(read).unwrap_or_else(|| Err(panicked()))
}

fn explain(error: ParquetError, path: &Path, offset: u64, budget: InputBudget) -> InputError {
    let cause = match &error {
        ParquetError::External(cause) => Some(cause),
        _ => None,
    };
    if let Some(code) = cause.and_then(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error()) {
        return InputError::io(path)(io::Error::from_raw_os_error(code));
    }
    let problem = match cause.and_then(|cause| cause.downcast_ref()) {
        Some(&StreamFault::Memory { needed, .. }) => format!(
            "decoding this page or footer takes {}, which does not fit; raise --memory by {} or \
             more, or write the file with smaller pages",
            Size(needed),
            budget.shortfall(needed)
        ),
        _ => format!("the data is damaged or of an unknown kind ({error}); fetch the file again"),
    };
    InputError::Damaged { path: path.to_owned(), offset, problem }
}
