//! One entry of the paper's index I, on its way to the pass that serves it.

use bytemuck::{Pod, Zeroable};

/// A *client*, usually a virtual tree, asks for the data at an offset of a window. The answer
/// repeats the *slot*, so that the client knows where in its buffer it belongs.
///
/// The window is not stored: requests wait in one bucket for each window.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Request(u64);

impl Request {
    /// More than the trees of any wave.
    pub(crate) const CLIENTS: usize = 1 << 13;
    /// Four for each leaf of the largest tree, since ranking anchors files three requests for a leaf.
    pub(crate) const SLOTS: usize = 1 << 24;
    /// What is left of the word: the positions in 16 MiB of one-bit codes.
    pub(crate) const OFFSETS: usize = 1 << 27;

    #[inline(always)]
    pub(crate) fn new(client: usize, slot: usize, offset: usize) -> Self {
        debug_assert!(client < Self::CLIENTS && slot < Self::SLOTS && offset < Self::OFFSETS);
        Self(
            (client as u64 * Self::SLOTS as u64 + slot as u64) * Self::OFFSETS as u64
                + offset as u64,
        )
    }

    pub(crate) fn client(self) -> usize {
        (self.0 / Self::OFFSETS as u64 / Self::SLOTS as u64) as usize
    }

    pub(crate) fn slot(self) -> usize {
        (self.0 / Self::OFFSETS as u64) as usize % Self::SLOTS
    }

    pub(crate) fn offset(self) -> usize {
        self.0 as usize % Self::OFFSETS
    }
}
