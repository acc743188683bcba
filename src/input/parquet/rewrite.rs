//! Writes a Parquet file again, row group by row group.
//!
//! The text's column is edited first, into scratch, since the columns before it must know which rows
//! stay. A column that does not change is copied without being decoded.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use parquet::basic::{Compression, LogicalType, Repetition, Type as PhysicalType};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::column::writer::{ColumnCloseResult, ColumnWriterImpl};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, Int32Type, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::writer::{
    SerializedColumnWriter, SerializedFileWriter, SerializedRowGroupWriter,
};
use parquet::schema::types::{Type, TypePtr};

use super::column::ColumnChunk;
use super::lists::IdList;
use super::pages::CheckedFile;
use super::{ParquetFile, without_panic};
use crate::input::options::InputOptions;
use crate::input::reader::Content;
use crate::input::rewrite::{Editor, RecordEdit, RecordKind, RewriteError, Rewritten};
use crate::spill::{SpillVec, Tape};

/// Arrow's own copy of the schema, which would contradict one with another column, or with lists
/// that have lost their fixed size.
const ARROW_SCHEMA: &str = "ARROW:schema";
/// The usual size. A writer holds a few times as much, so a small budget gets smaller pages.
const LARGEST_PAGE: usize = 1 << 20;
/// The definition levels in the annotation: a number in a list in a list, or no inner list.
const NUMBER_LEVEL: i16 = 2;
const EMPTY_LEVEL: i16 = 0;

/// What has become of one row.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct EditedRow {
    is_kept: u32,
    /// The text's definition level, which tells a null. A list has that of an empty one at most.
    level: i32,
    /// Of its text or of its ranges, on the tape.
    bytes: u64,
}

pub(in crate::input) struct ParquetRewriter {
    source: ParquetFile,
    annotation: Option<String>,
    page_bytes: usize,
    rows: SpillVec<EditedRow>,
    /// The kept rows' texts, or with an annotation their ranges.
    values: Tape,
    /// The length of the lists before any cut, while all have the same.
    list_length: Option<Option<usize>>,
}

impl ParquetRewriter {
    pub(in crate::input) fn open(
        file: File,
        content: &Content,
        options: &InputOptions,
        held_bytes: usize,
    ) -> Rewritten<Self> {
        Ok(Self {
            source: ParquetFile::open(file, &content.path, options, content.budget)?,
            annotation: options.reserved_key.clone(),
            page_bytes: held_bytes.min(LARGEST_PAGE),
            rows: SpillVec::new(&content.scratch, held_bytes / 2),
            values: Tape::new(&content.scratch, held_bytes / 2),
            list_length: None,
        })
    }

    pub(in crate::input) fn write(
        mut self,
        out: impl Write + Send,
        mut record: RecordEdit,
        editor: &mut dyn Editor,
    ) -> Rewritten {
        let mut writer = SerializedFileWriter::new(out, self.schema()?, self.properties().into())?;
        let metadata = Arc::clone(&self.source.metadata);
        let mut any_cuts = false;
        for group in metadata.row_groups() {
            let (kept, has_cuts) = self.edit_rows(group, &mut record, editor)?;
            any_cuts |= has_cuts;
            if kept == 0 {
                continue;
            }
            let mut columns = writer.next_row_group()?;
            for (number, chunk) in group.columns().iter().enumerate() {
                if number == self.source.text_column && has_cuts {
                    write_column(&mut columns, |column| self.write_texts(column, chunk))?;
                } else if kept < self.rows.len() {
                    write_column(&mut columns, |column| self.copy_kept_rows(column, chunk))?;
                } else {
                    columns.append_column(&*self.source.file, as_written(chunk, kept))?;
                }
            }
            if self.annotation.is_some() {
                write_column(&mut columns, |column| self.write_ranges(column))?;
            }
            columns.close()?;
        }
        let may_have_lost_size = any_cuts && self.list_length.flatten().is_some();
        for pair in metadata.file_metadata().key_value_metadata().into_iter().flatten() {
            if pair.key != ARROW_SCHEMA || (self.annotation.is_none() && !may_have_lost_size) {
                writer.append_key_value_metadata(pair.clone());
            }
        }
        Ok(writer.close().map(drop)?)
    }

    fn schema(&self) -> Rewritten<TypePtr> {
        let root = self.source.metadata.file_metadata().schema_descr().root_schema_ptr();
        let Some(name) = &self.annotation else { return Ok(root) };
        if root.get_fields().iter().any(|field| field.name() == name) {
            let why = "it has a column of that name already".to_owned();
            return Err(RewriteError::NoAnnotation(self.source.path.clone(), why));
        }
        let list = |name: &str, element: Type| {
            let repeated = Type::group_type_builder("list").with_repetition(Repetition::REPEATED);
            Type::group_type_builder(name)
                .with_repetition(Repetition::REQUIRED)
                .with_logical_type(Some(LogicalType::List))
                .with_fields(vec![repeated.with_fields(vec![element.into()]).build()?.into()])
                .build()
        };
        let number = Type::primitive_type_builder("element", PhysicalType::INT64);
        let ranges =
            list(name, list("element", number.with_repetition(Repetition::REQUIRED).build()?)?)?;
        let fields = root.get_fields().iter().cloned().chain([ranges.into()]).collect();
        Ok(Type::group_type_builder(root.name()).with_fields(fields).build()?.into())
    }

    /// Each column keeps the compression that it has in the first group.
    fn properties(&self) -> WriterProperties {
        let (file, text_column) = (self.source.metadata.file_metadata(), self.source.text_column);
        let text = file.schema_descr().column(text_column).path().clone();
        let chunks = self.source.metadata.row_groups().first().map_or(&[][..], |it| it.columns());
        let builder = WriterProperties::builder()
            .set_data_page_size_limit(self.page_bytes)
            .set_dictionary_page_size_limit(self.page_bytes)
            .set_compression(
                chunks.get(text_column).map_or(Compression::UNCOMPRESSED, |it| it.compression()),
            )
            // Indexes of pages would have to be held until the footer is written.
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true)
            .set_column_dictionary_enabled(text.clone(), self.source.has_lists)
            .set_column_statistics_enabled(text, EnabledStatistics::None);
        let builder = chunks.iter().fold(builder, |builder, chunk| {
            builder.set_column_compression(chunk.column_path().clone(), chunk.compression())
        });
        builder.build()
    }

    /// Returns how many rows are kept, and whether the texts have changed.
    fn edit_rows(
        &mut self,
        group: &RowGroupMetaData,
        record: &mut RecordEdit,
        editor: &mut dyn Editor,
    ) -> Rewritten<(u64, bool)> {
        let source = &self.source;
        let texts = without_panic(|| ColumnChunk::new(source.checked(), group, source.text_column));
        let (mut texts, mut kept, mut has_cuts) =
            (texts.map_err(|error| source.explain(error, 0))?, 0, false);
        self.rows.truncate(0);
        self.values.clear();
        let mut list = IdList::default();
        for _ in 0..group.num_rows() {
            let text = without_panic(|| match source.has_lists {
                true => texts.next_list(&mut list).map(|()| None),
                false => texts.next_value(),
            });
            let text = text.map_err(|error| source.explain(error, texts.offset()))?;
            record.clear();
            record.text.append(text.as_ref().map_or(&[], ByteArray::data))?;
            let mut level = texts.level();
            if source.has_lists {
                level = list.level.min(texts.empty_list_level());
                if list.flaw.is_some() {
                    // A bad row was read as an empty one, and is written so.
                    (list.ids, has_cuts) = (Vec::new(), true);
                }
                if level == texts.empty_list_level() && list.flaw.is_none() {
                    let common = self.list_length.get_or_insert(Some(list.ids.len()));
                    common.take_if(|length| *length != list.ids.len());
                }
                record.append_ids(&list.ids)?;
            }
            let (is_kept, before) = (editor.edit(record, RecordKind::Field)?, self.values.len());
            if is_kept && self.annotation.is_some() {
                for number in 0..record.ranges.len() {
                    self.values.append(bytemuck::bytes_of(&record.ranges.get(number)?))?;
                }
            } else if is_kept {
                has_cuts |= record.ranges.len() > 0;
                record.write_kept(&mut self.values)?;
            }
            kept += u64::from(is_kept);
            let (level, bytes) = (level.into(), self.values.len() - before);
            self.rows.push(EditedRow { is_kept: is_kept.into(), level, bytes })?;
        }
        Ok((kept, has_cuts))
    }

    /// Calls `write` with the level and the value of each row that is kept.
    fn for_each_value(
        &mut self,
        mut write: impl FnMut(i16, Vec<u8>) -> Result<usize>,
    ) -> Rewritten {
        let mut start = 0;
        for number in 0..self.rows.len() {
            let EditedRow { is_kept, level, bytes } = self.rows.get(number)?;
            if is_kept != 0 {
                let mut value = vec![0; bytes as usize];
                self.values.read(start, &mut value)?;
                start += bytes;
                write(level as i16, value)?;
            }
        }
        Ok(())
    }

    fn write_texts(
        &mut self,
        column: &mut SerializedColumnWriter,
        chunk: &ColumnChunkMetaData,
    ) -> Rewritten {
        if self.source.has_lists {
            return self.write_lists(column, chunk);
        }
        let (writer, present) =
            (column.typed::<ByteArrayType>(), chunk.column_descr().max_def_level());
        self.for_each_value(|level, text| {
            let text = (level == present).then(|| ByteArray::from(text));
            writer.write_batch(text.as_slice(), Some(&[level]), None)
        })
    }

    fn write_lists(
        &mut self,
        column: &mut SerializedColumnWriter,
        chunk: &ColumnChunkMetaData,
    ) -> Rewritten {
        let present = chunk.column_descr().max_def_level();
        self.for_each_value(|level, bytes| {
            let ids = bytes.as_chunks().0.iter().copied().map(u32::from_ne_bytes);
            let levels = vec![if bytes.is_empty() { level } else { present }; ids.len().max(1)];
            let repetitions = Vec::from_iter((0..levels.len()).map(|at| i16::from(at > 0)));
            let (levels, repetitions) = (Some(&levels[..]), Some(&repetitions[..]));
            if chunk.column_type() == PhysicalType::INT32 {
                let ids = Vec::from_iter(ids.map(u32::cast_signed));
                column.typed::<Int32Type>().write_batch(&ids, levels, repetitions)
            } else {
                let ids = Vec::from_iter(ids.map(i64::from));
                column.typed::<Int64Type>().write_batch(&ids, levels, repetitions)
            }
        })
    }

    fn write_ranges(&mut self, column: &mut SerializedColumnWriter) -> Rewritten {
        let writer = column.typed::<Int64Type>();
        self.for_each_value(|_, bytes| {
            let numbers =
                Vec::from_iter(bytes.as_chunks().0.iter().copied().map(i64::from_le_bytes));
            let levels = vec![
                if bytes.is_empty() { EMPTY_LEVEL } else { NUMBER_LEVEL };
                numbers.len().max(1)
            ];
            // A number starts the row, starts a range, or ends one.
            let repetitions = Vec::from_iter(
                (0..levels.len()).map(|at| if at == 0 { 0 } else { 1 + (at % 2) as i16 }),
            );
            writer.write_batch(&numbers, Some(&levels), Some(&repetitions))
        })
    }

    fn copy_kept_rows(
        &mut self,
        column: &mut SerializedColumnWriter,
        chunk: &ColumnChunkMetaData,
    ) -> Rewritten {
        let file = Arc::new(self.source.checked());
        let pages = without_panic(|| {
            SerializedPageReader::new(Arc::clone(&file), chunk, self.rows.len() as usize, None)
        });
        let pages = Box::new(pages.map_err(|error| self.source.explain(error, 0))?);
        match get_column_reader(chunk.column_descr_ptr(), pages) {
            ColumnReader::BoolColumnReader(reader) => self.copy_rows(reader, column.typed(), &file),
            ColumnReader::Int32ColumnReader(reader) => {
                self.copy_rows(reader, column.typed(), &file)
            }
            ColumnReader::Int64ColumnReader(reader) => {
                self.copy_rows(reader, column.typed(), &file)
            }
            ColumnReader::Int96ColumnReader(reader) => {
                self.copy_rows(reader, column.typed(), &file)
            }
            ColumnReader::FloatColumnReader(reader) => {
                self.copy_rows(reader, column.typed(), &file)
            }
            ColumnReader::DoubleColumnReader(reader) => {
                self.copy_rows(reader, column.typed(), &file)
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                self.copy_rows(reader, column.typed(), &file)
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                self.copy_rows(reader, column.typed(), &file)
            }
        }
    }

    fn copy_rows<T: DataType>(
        &mut self,
        mut reader: ColumnReaderImpl<T>,
        writer: &mut ColumnWriterImpl<T>,
        file: &CheckedFile,
    ) -> Rewritten {
        for number in 0..self.rows.len() {
            let (mut levels, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
            let read = without_panic(|| {
                match reader.read_records(
                    1,
                    Some(&mut levels),
                    Some(&mut repetitions),
                    &mut values,
                )? {
                    (0, ..) => {
                        Err(ParquetError::General("a column has fewer rows than its group".into()))
                    }
                    _ => Ok(()),
                }
            });
            read.map_err(|error| self.source.explain(error, file.offset()))?;
            if self.rows.get(number)?.is_kept != 0 {
                let given = |levels| Some(levels).filter(|levels: &&[i16]| !levels.is_empty());
                writer.write_batch(&values, given(&levels), given(&repetitions))?;
            }
        }
        Ok(())
    }
}

fn write_column<W: Write + Send>(
    group: &mut SerializedRowGroupWriter<W>,
    write: impl FnOnce(&mut SerializedColumnWriter) -> Rewritten,
) -> Rewritten {
    let mut column = group.next_column()?.expect("the schema has every column that is written");
    write(&mut column)?;
    Ok(column.close()?)
}

fn as_written(chunk: &ColumnChunkMetaData, rows: u64) -> ColumnCloseResult {
    ColumnCloseResult {
        bytes_written: chunk.compressed_size() as u64,
        rows_written: rows,
        metadata: chunk.clone(),
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    }
}

/// For the writer's errors. Those of reading are explained where they occur.
impl From<ParquetError> for RewriteError {
    fn from(error: ParquetError) -> Self {
        Self::Output(match error {
            ParquetError::External(cause) => {
                cause.downcast().map_or_else(io::Error::other, |it| *it)
            }
            other => io::Error::other(other),
        })
    }
}
