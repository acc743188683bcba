//! Checks every byte of an index except the leaf pages, which a pass over the leaves checks.
//!
//! Reading a page checks its checksum. So the audit reads all pages, and adds up their lengths to
//! see that each file holds nothing else.

use super::directory::Directory;
use super::error::Result;
use super::files::FileId;
use super::store::Store;
use super::text_pages::{PageOffset, TextPages};
use crate::format::{RecordNode, SHEAF_LEVEL};

/// The text and its barriers are each read 256 KiB at a time, as a cursor reads leaves.
const PAGES_AT_ONCE: u64 = 64;
const BARRIER_BYTES_AT_ONCE: usize = 256 << 10;

impl Store {
    /// Checks all checksums, that no byte of a file is left over, and that all padding is zero.
    pub(crate) fn audit_files(&self) -> Result<()> {
        self.tokenizer_json()?;
        self.covers(FileId::Barriers, self.audit_text()?)?;
        let root_bytes = u64::from(self.manifest.records.run.extent.bytes);
        self.covers(FileId::Records, root_bytes + self.audit_records(&self.record_root)?)?;
        let mut parts = vec![0; self.manifest.leaves_bytes.len()];
        let root_bytes = u64::from(self.manifest.tree.entry.extent.bytes);
        self.covers(FileId::Top, root_bytes + self.audit_top(&self.root, &mut parts)?)?;
        (0..).zip(parts).try_for_each(|(part, bytes)| self.covers(FileId::Leaves(part), bytes))
    }

    fn covers(&self, file: FileId, bytes: u64) -> Result<()> {
        match self.files.len(file) {
            len if len == bytes => Ok(()),
            len => Err(self.files.damaged(file, format!("its pages have {bytes} of {len} bytes"))),
        }
    }

    /// Returns the bytes of barriers that the pages own.
    fn audit_text(&self) -> Result<u64> {
        let (layout, mut pages) = (&self.text.layout, TextPages::default());
        let (count, mut barrier_bytes) = (self.text_page_count(), 0);
        let mut last: Option<TextPages> = None;
        while let next = last.as_ref().map_or(0, |page| page.first + 1)
            && next < count
        {
            let wanted = next..count.min(next + PAGES_AT_ONCE);
            self.read_text_pages(wanted, BARRIER_BYTES_AT_ONCE, &mut pages)?;
            for page in pages.numbers().map(|number| pages.single(layout, number)) {
                if page.barrier_bytes().start != barrier_bytes
                    || !page.has_zeros_at_barriers(layout, page.first)
                    || last.is_some_and(|last| !self.overlap_agrees(&last, &page))
                {
                    return Err(self
                        .files
                        .malformed(FileId::Text, page.first * layout.page_bytes as u64));
                }
                barrier_bytes = page.barrier_bytes().end;
                last = Some(page);
            }
        }
        Ok(barrier_bytes)
    }

    /// Whether the overlap of `page` has what `next` has there, in its own positions or in its
    /// own overlap.
    fn overlap_agrees(&self, page: &TextPages, next: &TextPages) -> bool {
        let (coding, layout) = (&self.text, &self.text.layout);
        let rest = self.leaf_count() - next.first * layout.stride as u64;
        (0..rest.min(layout.overlap as u64) as usize).all(|offset| {
            page.symbol(coding, PageOffset { number: page.first, offset: layout.stride + offset })
                == next.symbol(coding, PageOffset { number: next.first, offset })
        })
    }

    /// Returns the bytes of all nodes below `node`.
    fn audit_records(&self, node: &RecordNode) -> Result<u64> {
        let below = |slot| {
            let (run, id, start) = (node.run(slot), node.ids[slot], node.starts[slot]);
            let child = self.files.read_record_node(node.level - 1, &run, id, start)?;
            Ok(u64::from(run.extent.bytes) + self.audit_records(&child)?)
        };
        (0..node.extents.len()).map(below).sum()
    }

    /// Returns the bytes of `top` below `directory`, and adds those of its sheaves to `parts`.
    fn audit_top(&self, directory: &Directory, parts: &mut [u64]) -> Result<u64> {
        let mut bytes = 0;
        for (entry, &start) in directory.entries.iter().zip(&directory.starts) {
            let child = self.read_directory(directory.level - 1, entry, start)?;
            if child.level > SHEAF_LEVEL {
                bytes += u64::from(entry.extent.bytes) + self.audit_top(&child, parts)?;
                continue;
            }
            let (file, end) = (FileId::Leaves(entry.part), entry.extent.end());
            let used = end - child.entries[0].extent.offset;
            let padded = used.next_multiple_of(self.manifest.coding.alignment as u64);
            let mut padding = vec![0; (padded - used) as usize];
            self.files.read(file, end, &mut padding)?;
            if padding.iter().any(|&byte| byte != 0) {
                return Err(self
                    .files
                    .damaged(file, format!("the padding at byte {end} is not zero")));
            }
            parts[entry.part as usize] += padded;
        }
        Ok(bytes)
    }
}
