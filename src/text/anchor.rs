//! Anchors: where they lie, what they say of the gap before them, and how they rank.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::Geometry;
use crate::io::{Appender, Context, DiskFile, IoResult};
use crate::scan::Column;
use crate::units::{Branch, POSITION_BITS, Position, Symbol};

/// How deep symbols are compared, and with it how anchors are chosen.
///
/// A position is an anchor if, of the `window + 1` k-mers that start there, the first or the last
/// is the leftmost with the least hash. K-mers with a period of at most half their length take no part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DepthBound {
    pub(crate) kmer: usize,
    pub(crate) window: usize,
}

impl DepthBound {
    /// How deep, in bits, the suffixes of a text with `bits` bits for a code are best compared.
    pub(crate) fn usual_key_bits(bits: u32) -> usize {
        match bits {
            1..=3 => 256,
            4..=6 => 320,
            _ => 384,
        }
    }

    /// The bound for codes of `bits` bits that is about `key_bits` deep.
    pub(crate) fn new(bits: u32, key_bits: usize) -> Self {
        let kmer = (32 / bits as usize).max(4);
        let depth = (key_bits / bits as usize).min(256);
        Self { kmer, window: (depth.saturating_sub(kmer) / 2).max(4) }
    }

    /// Suffixes that share this many symbols are ordered by their next anchors.
    pub(crate) fn depth(self) -> usize {
        2 * self.window + self.kmer
    }

    /// The symbols that decide whether a position is an anchor.
    pub(crate) fn context_len(self) -> usize {
        self.window + self.kmer
    }

    pub(crate) fn longest_period(self) -> usize {
        self.kmer / 2
    }
}

/// What lies between an anchor and the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Gap(u64);

impl Gap {
    const BITS: u32 = 64 - POSITION_BITS;
    const SYMBOLS: u64 = (1 << (2 * Symbol::BITS)) - 1;
    const RISES: u64 = Self::SYMBOLS + 1;

    /// Ordinary text, before an anchor that its context alone has chosen.
    pub(crate) const ORDINARY: Self = Self(0);
    /// Ordinary text before a barrier.
    pub(crate) const PINNED: Self = Self(Self::RISES << 1);

    /// A periodic run that would have gone on with `expected`, and ends in `found`.
    pub(crate) fn run(expected: Symbol, found: Symbol, rises: bool) -> Self {
        let symbols = u64::from(found.ordinal()) << Symbol::BITS | u64::from(expected.ordinal());
        Self(Self::PINNED.0 | if rises { Self::RISES } else { 0 } | symbols)
    }
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Anchor {
    place: u64,
    /// Its name while the sample is sorted, then [`RankWords::pack`].
    pub(crate) value: u64,
}

impl Anchor {
    pub(crate) fn new(position: Position, gap: Gap) -> Self {
        Self { place: position.0 << Gap::BITS | gap.0, value: 0 }
    }

    /// Empty bytes need not be aligned.
    #[inline(always)]
    pub(crate) fn slice(bytes: &[u8]) -> &[Self] {
        if bytes.is_empty() { &[] } else { bytemuck::cast_slice(bytes) }
    }

    #[inline(always)]
    pub(crate) fn position(self) -> Position {
        Position(self.place >> Gap::BITS)
    }

    /// Whether suffixes may need this anchor even if its context is unique.
    #[inline(always)]
    pub(crate) fn is_pinned(self) -> bool {
        self.place & Gap::PINNED.0 != 0
    }
}

/// What orders a suffix among those that it ties with to the depth bound: first how its run goes
/// on, then the rank of its next anchor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Tail {
    /// Whether the run rises, the distance to the anchor, and the two symbols at the run's end.
    /// Falling runs sort first and by rising length, rising runs by falling length.
    pub(crate) run: u64,
    /// See [`RankWords`]. Until anchors are ranked, the leaf's own label.
    pub(crate) rank: u64,
}

impl Tail {
    pub(crate) const DISTANCE_SHIFT: u32 = 2 * Symbol::BITS;
    const DISTANCES: u64 = (1 << POSITION_BITS) - 1;

    /// The tail of the suffix at `position`, whose next stored anchor is `next`.
    ///
    /// Anchors that break no tie are not stored. If `next` is too far to be the true one, the
    /// suffix ties with none, and its tail is left zero.
    #[inline(always)]
    pub(crate) fn new(position: Position, next: Option<Anchor>, bound: DepthBound) -> Self {
        let Some(anchor) = next else { return Self::default() };
        let distance = anchor.position().0 - position.0;
        let rises = u64::from(anchor.place & Gap::RISES != 0);
        let length = (distance ^ rises.wrapping_neg()) & Self::DISTANCES;
        let run = rises << 63 | length << Self::DISTANCE_SHIFT | anchor.place & Gap::SYMBOLS;
        let near = u64::from(anchor.is_pinned() | (distance <= bound.window as u64)).wrapping_neg();
        Self { run: run & near, rank: anchor.value & near }
    }

    /// It sorts as the tail does, and compares without a branch.
    #[inline(always)]
    pub(crate) fn as_number(self) -> u128 {
        u128::from(self.run) << 64 | u128::from(self.rank)
    }

    #[inline(always)]
    pub(crate) fn distance(self) -> u64 {
        (self.run >> Self::DISTANCE_SHIFT ^ (self.run >> 63).wrapping_neg()) & Self::DISTANCES
    }

    /// The symbol that ends the run.
    pub(crate) fn found(self) -> Symbol {
        Symbol::from_low_bits(self.run >> Symbol::BITS)
    }

    /// The symbol that longer runs have in its place.
    pub(crate) fn expected(self) -> Symbol {
        Symbol::from_low_bits(self.run)
    }
}

/// Packs an anchor's rank above a hint: its branch from the rank before, if that fits.
#[derive(Clone, Copy)]
pub(crate) struct RankWords {
    hint_bits: u32,
}

/// Tests reach the lookup of depths without repeats of billions.
const MOST_HINT_BITS: u32 = if cfg!(test) { 17 } else { 63 };

impl RankWords {
    /// All ones is no word, so that it can stand for none.
    pub(crate) fn for_ranks(count: u64) -> Self {
        Self { hint_bits: (count | 1).leading_zeros().min(MOST_HINT_BITS) }
    }

    fn no_hint(self) -> u64 {
        (1 << self.hint_bits) - 1
    }

    pub(crate) fn pack(self, rank: u64, branch: Branch) -> u64 {
        rank << self.hint_bits | branch.0.min(self.no_hint())
    }

    #[inline(always)]
    pub(crate) fn rank(self, tail: Tail) -> u64 {
        tail.rank >> self.hint_bits
    }

    #[inline(always)]
    pub(crate) fn hint(self, tail: Tail) -> Option<Branch> {
        Some(Branch(tail.rank & self.no_hint())).filter(|hint| hint.0 != self.no_hint())
    }
}

/// A file of anchors in text order.
#[derive(Clone)]
pub(crate) struct Anchors {
    pub(crate) column: Column,
    /// Until they are ranked, suffixes that tie are only grouped, in text order.
    pub(crate) ranked: bool,
}

impl Anchors {
    /// `starts` has the offset of each block's first anchor, and the file's length.
    pub(crate) fn new(file: Arc<DiskFile>, starts: Arc<[u64]>, ranked: bool) -> Self {
        // A block's last suffixes need the first anchor after it.
        let column = Column::listed(file, starts).looking_ahead(size_of::<Anchor>() as u64);
        Self { column, ranked }
    }

    pub(crate) fn count(&self) -> u64 {
        self.column.len() / size_of::<Anchor>() as u64
    }
}

pub(crate) struct AnchorWriter<'a> {
    out: Appender<'a>,
    geometry: Geometry,
    starts: Vec<u64>,
}

impl<'a> AnchorWriter<'a> {
    pub(crate) const SEGMENTS: usize = 3;

    pub(crate) fn new(context: &'a Context, file: Arc<DiskFile>, geometry: Geometry) -> Self {
        let starts = Vec::with_capacity(geometry.blocks() + 1);
        Self { out: Appender::new(context, file, Self::SEGMENTS), geometry, starts }
    }

    pub(crate) fn append(&mut self, anchors: &[Anchor]) -> IoResult<()> {
        loop {
            let border = self.geometry.block_start(self.starts.len());
            let before = anchors.partition_point(|anchor| anchor.position() < border);
            if before == anchors.len() {
                return self.out.append(bytemuck::cast_slice(anchors));
            }
            self.starts.push(self.out.len() + size_of_val(&anchors[..before]) as u64);
        }
    }

    pub(crate) fn finish(mut self, ranked: bool) -> IoResult<Anchors> {
        self.starts.resize(self.geometry.blocks() + 1, self.out.len());
        Ok(Anchors::new(self.out.finish()?, self.starts.into(), ranked))
    }
}
