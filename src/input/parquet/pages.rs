//! Reads the pages of a column within a limit on memory.
//!
//! The `parquet` crate allocates what a page's header asks for. It reads that header through a
//! [`ChunkReader`], so ours looks at the sizes first.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::data_type::ByteArray;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use crate::input::error::StreamFault;

/// The memory that all open columns share.
pub(super) struct PageMemory {
    limit: u64,
    used: AtomicU64,
}

impl PageMemory {
    pub(super) fn new(limit: u64, used: u64) -> Arc<Self> {
        Arc::new(Self { limit, used: AtomicU64::new(used) })
    }

    pub(super) fn check(&self, more: u64) -> Result<()> {
        let needed = self.used.load(Relaxed) + more;
        let fault = StreamFault::Memory { compression: "Parquet", needed };
        if needed > self.limit { Err(ParquetError::External(Box::new(fault))) } else { Ok(()) }
    }
}

/// The file, for a reader of one column chunk that keeps its dictionary and its latest page.
pub(super) struct CheckedFile {
    file: Arc<File>,
    memory: Arc<PageMemory>,
    dictionary_bytes: AtomicU64,
    page_bytes: AtomicU64,
    offset: AtomicU64,
}

impl CheckedFile {
    pub(super) fn new(file: &Arc<File>, memory: &Arc<PageMemory>) -> Self {
        Self {
            file: Arc::clone(file),
            memory: Arc::clone(memory),
            dictionary_bytes: AtomicU64::new(0),
            page_bytes: AtomicU64::new(0),
            offset: AtomicU64::new(0),
        }
    }

    /// Where the latest page starts.
    pub(super) fn offset(&self) -> u64 {
        self.offset.load(Relaxed)
    }

    /// Fails unless so many bytes `more` fit.
    pub(super) fn check(&self, more: u64) -> Result<()> {
        self.memory.check(more)
    }

    fn set(&self, counter: &AtomicU64, bytes: u64) {
        self.memory.used.fetch_sub(counter.swap(bytes, Relaxed), Relaxed);
        self.memory.used.fetch_add(bytes, Relaxed);
    }

    fn admit(&self, mut header: &[u8]) -> Result<()> {
        const DICTIONARY_PAGE: u64 = 2;
        let &[kind, bytes, stored_bytes, ..] = &integer_fields(&mut header)[..] else {
            return Err(ParquetError::General("a page has no header".into()));
        };
        // The next field is a struct that starts with the number of values.
        let values = integer_fields(&mut header.get(1..).unwrap_or_default()).first().copied();
        if stored_bytes > self.file.len() {
            return Err(ParquetError::General("a page is longer than the file".into()));
        }
        let (counter, bytes) = match kind {
            DICTIONARY_PAGE => (
                &self.dictionary_bytes,
                bytes + values.unwrap_or(0) * size_of::<ByteArray>() as u64,
            ),
            _ => (&self.page_bytes, bytes),
        };
        self.set(counter, bytes);
        self.memory.check(stored_bytes)
    }
}

/// Takes consecutive 32-bit fields of Thrift's compact protocol.
fn integer_fields(bytes: &mut &[u8]) -> Vec<u64> {
    const NEXT_FIELD_IS_I32: u8 = 0x15;
    const LONGEST_VARINT: usize = 5;
    let mut fields = Vec::new();
    while let [NEXT_FIELD_IS_I32, rest @ ..] = *bytes
        && let Some(last) = rest.iter().take(LONGEST_VARINT).position(|&byte| byte < 0x80)
    {
        let zigzag = rest[..=last].iter().rfold(0, |sum, &byte| sum << 7 | u64::from(byte & 0x7F));
        fields.push(zigzag >> 1);
        *bytes = &rest[last + 1..];
    }
    fields
}

impl Drop for CheckedFile {
    fn drop(&mut self) {
        self.set(&self.dictionary_bytes, 0);
        self.set(&self.page_bytes, 0);
    }
}

impl Length for CheckedFile {
    fn len(&self) -> u64 {
        self.file.len()
    }
}

impl ChunkReader for CheckedFile {
    type T = BufReader<File>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        self.offset.store(start, Relaxed);
        let mut reader = self.file.get_read(start)?;
        self.admit(reader.fill_buf()?)?;
        Ok(reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        self.file.get_bytes(start, length)
    }
}

/// Pages in memory. A decoder keeps its last page while it reads the next, so each page gets a
/// decoder of its own.
pub(super) struct LoadedPages(pub(super) std::vec::IntoIter<Page>);

impl Iterator for LoadedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.0.next().map(Ok)
    }
}

impl PageReader for LoadedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        Ok(self.0.next())
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        Ok(self.0.as_slice().first().map(|page| PageMetadata {
            num_rows: None,
            num_levels: Some(page.num_values() as usize),
            is_dict: page.is_dictionary_page(),
        }))
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.next();
        Ok(())
    }
}
