//! How one page of an index points at another.
//!
//! The checksum of a page lies with the pointer to it and not in the page, as in a Merkle tree. So
//! a page that is whole but stale or misplaced is refused too.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// A range of bytes in a file, with their CRC-32.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub(crate) struct CheckedExtent {
    pub(crate) offset: u64,
    pub(crate) bytes: u32,
    pub(crate) checksum: u32,
}

impl CheckedExtent {
    pub(crate) fn of(content: &[u8], offset: u64) -> Self {
        Self { offset, bytes: content.len() as u32, checksum: crc32fast::hash(content) }
    }

    pub(crate) fn from_columns([offset, bytes, checksum]: [u64; 3]) -> Option<Self> {
        Some(Self { offset, bytes: bytes.try_into().ok()?, checksum: checksum.try_into().ok()? })
    }

    pub(crate) fn end(self) -> u64 {
        self.offset.saturating_add(self.bytes.into())
    }
}
