//! Anchors, and the *tails* with which they order suffixes that tie to the depth bound.
//!
//! Whether a position is an anchor depends only on the few symbols that start there, its *context*
//! (see [`DepthBound`]). So two suffixes that share their symbols to the depth bound have their
//! next anchors at the same distance, and sort as the suffixes at those anchors do.
//!
//! The exception is a periodic run, which has no anchor until its end: the position whose context
//! ends with the first symbol that breaks the period. The run *falls* if that symbol is less than
//! the one the period asks for, and *rises* if it is greater. That and the length of the run decide
//! the order. With a depth bound of 12 and a context of 8, these four suffixes tie, and sort as
//! listed:
//!
//! ```text
//! suffix                  run    distance to anchor  branch from the one above
//! CGCGCGCGCGCG A...       falls  5
//! CGCGCGCGCGCG CGCG A...  falls  9                   C at depth 5 + 7
//! CGCGCGCGCGCG CGCG T...  rises  9                   T at depth 9 + 7
//! CGCGCGCGCGCG T...       rises  5                   T at depth 5 + 7
//! ```
//!
//! A [`Tail`] holds the direction, the distance and a symbol in one number that sorts this way, and
//! then the anchor's rank, for runs that end alike. A branch has the symbol of its right leaf. So the
//! tail needs only the greater of the symbol that ends the run and the one that would continue it. A run of barriers is
//! treated like a periodic run, with its anchor at the first symbol after it.
//!
//! This file has the types. [`crate::anchors`] chooses and ranks the anchors.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::Geometry;
use crate::io::{Appender, Claim, Context, DiskFile, IoResult};
use crate::scan::Column;
use crate::units::{Branch, POSITION_BITS, Position, Symbol};

/// How deep symbols are compared, and with it how anchors are chosen.
///
/// A position is an anchor if, of the `window + 1` k-mers that start there, the first or the last
/// is the leftmost with the least hash. K-mers with a period of at most half their length take no
/// part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DepthBound {
    /// The length of a k-mer.
    pub(crate) kmer: usize,
    /// The greatest distance to the next anchor, outside runs.
    pub(crate) window: usize,
}

impl DepthBound {
    /// K-mers are hashed in vector lanes of this width.
    const KMER_BITS: usize = 32;
    /// For codes so wide that a lane holds fewer. The hash of such k-mers takes exactly four.
    const MIN_KMER: usize = 4;
    /// About 2 in `window + 1` positions are anchors, so a reduced text is well under half as long.
    const MIN_WINDOW: usize = 4;
    /// The distance to a barrier within the bound must fit in the tag of a [`Meta`](super::Meta).
    const MAX_DEPTH: usize = 256;

    /// The default depth bound, in bits, for codes of `bits` bits: four to six words.
    ///
    /// A deeper bound makes keys longer and anchors fewer. Wide codes get more words, since a word
    /// holds fewer of them. The steps are tuned, not derived.
    pub(crate) fn usual_key_bits(bits: u32) -> usize {
        match bits {
            1..=3 => 256,
            4..=6 => 320,
            _ => 384,
        }
    }

    /// The same where only seeds may have to carry their keys, which makes a deeper bound cheap.
    pub(crate) fn seed_key_bits(bits: u32) -> usize {
        match bits {
            1..=6 => 320,
            _ => 512,
        }
    }

    /// The bound for codes of `bits` bits that is about `key_bits` deep.
    pub(crate) fn new(bits: u32, key_bits: usize) -> Self {
        let kmer = (Self::KMER_BITS / bits as usize).max(Self::MIN_KMER);
        let depth = (key_bits / bits as usize).min(Self::MAX_DEPTH);
        Self { kmer, window: (depth.saturating_sub(kmer) / 2).max(Self::MIN_WINDOW) }
    }

    /// Suffixes that share this many symbols are ordered by their next anchors.
    pub(crate) fn depth(self) -> usize {
        2 * self.window + self.kmer
    }

    /// How many symbols, from a position on, decide whether it is an anchor.
    pub(crate) fn context_len(self) -> usize {
        self.window + self.kmer
    }

    /// The longest period of a run that has no anchors inside.
    pub(crate) fn longest_period(self) -> usize {
        self.kmer / 2
    }
}

/// What kind of text lies between an anchor and the one before it.
///
/// From the highest bit down: whether the anchor is pinned, whether a run rises, and the greater of
/// the symbol that ends the run and the one that would have continued it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Gap(u64);

impl Gap {
    const BITS: u32 = 64 - POSITION_BITS;
    const SYMBOL_MASK: u64 = (1 << Symbol::BITS) - 1;
    const RISES: u64 = Self::SYMBOL_MASK + 1;

    /// Ordinary text, before an anchor that its context alone has chosen.
    pub(crate) const ORDINARY: Self = Self(0);
    /// Ordinary text, before an anchor at the start of a barrier. See [`Anchor::is_pinned`].
    pub(crate) const PINNED: Self = Self(Self::RISES << 1);

    /// A run, periodic or of barriers, that ends in `found` where `expected` would continue it.
    pub(crate) fn run(expected: Symbol, found: Symbol, rises: bool) -> Self {
        let greater = u64::from(found.max(expected).ordinal());
        Self(Self::PINNED.0 | if rises { Self::RISES } else { 0 } | greater)
    }
}

/// An entry of a file of [`Anchors`].
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Anchor {
    position_and_gap: u64,
    /// Its name, which anchors that tie to the depth bound share. Once anchors are ranked, the word
    /// from [`RankWords::pack`].
    pub(crate) value: u64,
}

impl Anchor {
    pub(crate) fn new(position: Position, gap: Gap) -> Self {
        Self { position_and_gap: position.0 << Gap::BITS | gap.0, value: 0 }
    }

    /// Views `bytes` as anchors. An empty slice may be misaligned, which a cast would refuse.
    #[inline(always)]
    pub(crate) fn slice(bytes: &[u8]) -> &[Self] {
        if bytes.is_empty() { &[] } else { bytemuck::cast_slice(bytes) }
    }

    #[inline(always)]
    pub(crate) fn position(self) -> Position {
        Position(self.position_and_gap >> Gap::BITS)
    }

    /// Whether it must be kept even if its context is unique, as it ends a run or starts a barrier.
    /// Suffixes can tie without sharing the context of such an anchor.
    #[inline(always)]
    pub(crate) fn is_pinned(self) -> bool {
        self.position_and_gap & Gap::PINNED.0 != 0
    }
}

/// The last part of a key, which orders a suffix among those that tie with it to the depth bound.
/// The module's comment has an example.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Tail {
    /// From the highest bit down: whether the run rises, the distance to the next anchor, and the
    /// symbol of its [`Gap`]. The distance is inverted if the run rises, so that longer runs
    /// come first. Outside a run only the distance is set.
    pub(crate) run: u64,
    /// The next anchor's rank, packed by [`RankWords`]. Until anchors are ranked, the leaf's label.
    pub(crate) rank: u64,
}

impl Tail {
    pub(crate) const DISTANCE_SHIFT: u32 = Symbol::BITS;
    const DISTANCE_MASK: u64 = (1 << POSITION_BITS) - 1;

    /// The tail of the suffix at `position`, whose next stored anchor is `next`.
    ///
    /// Anchors that break no tie are not stored. If `next` is unpinned and beyond the window,
    /// a nearer one was dropped: the suffix then ties with no other, and its tail is zero.
    #[inline(always)]
    pub(crate) fn new(position: Position, next: Option<Anchor>, bound: DepthBound) -> Self {
        let Some(anchor) = next else { return Self::default() };
        let distance = anchor.position().0 - position.0;
        let rises = u64::from(anchor.position_and_gap & Gap::RISES != 0);
        let length = (distance ^ rises.wrapping_neg()) & Self::DISTANCE_MASK;
        let run = rises << 63
            | length << Self::DISTANCE_SHIFT
            | anchor.position_and_gap & Gap::SYMBOL_MASK;
        let keep_mask =
            u64::from(anchor.is_pinned() | (distance <= bound.window as u64)).wrapping_neg();
        Self { run: run & keep_mask, rank: anchor.value & keep_mask }
    }

    /// A number that sorts as the tail does, and compares without a jump.
    #[inline(always)]
    pub(crate) fn as_number(self) -> u128 {
        u128::from(self.run) << 64 | u128::from(self.rank)
    }

    /// Symbols from the start of the suffix to its next anchor.
    #[inline(always)]
    pub(crate) fn distance(self) -> u64 {
        (self.run >> Self::DISTANCE_SHIFT ^ (self.run >> 63).wrapping_neg()) & Self::DISTANCE_MASK
    }

    /// The symbol that ends a rising run, or that longer runs have where a falling one ends.
    pub(crate) fn symbol(self) -> Symbol {
        Symbol::from_low_bits(self.run)
    }
}

/// The layout of a word that holds an anchor's rank, and in the spare bits below it a *hint*: the
/// branch between this anchor and the one ranked before it, unless that is too deep to fit.
///
/// Neighbouring leaves often have anchors of consecutive ranks, and the hint then saves a lookup.
#[derive(Clone, Copy)]
pub(crate) struct RankWords {
    hint_bits: u32,
    symbol_bits: u32,
}

/// Tests keep 8 bits for the depth of a hint, so that a short repeat overflows it.
const MOST_HINT_DEPTH_BITS: u32 = if cfg!(test) { 8 } else { POSITION_BITS };

impl RankWords {
    /// The layout for `count` ranks, in a text whose ordinals have `symbol_bits`. It never yields all
    /// ones, which callers may use for "none".
    pub(crate) fn for_ranks(count: u64, symbol_bits: u32) -> Self {
        let hint_bits = (count | 1).leading_zeros().min(MOST_HINT_DEPTH_BITS + symbol_bits);
        Self { hint_bits, symbol_bits }
    }

    fn no_hint(self) -> u64 {
        (1 << self.hint_bits) - 1
    }

    pub(crate) fn pack(self, rank: u64, branch: Branch) -> u64 {
        rank << self.hint_bits | branch.packed(self.symbol_bits).min(self.no_hint())
    }

    #[inline(always)]
    pub(crate) fn rank(self, tail: Tail) -> u64 {
        tail.rank >> self.hint_bits
    }

    #[inline(always)]
    pub(crate) fn hint(self, tail: Tail) -> Option<Branch> {
        let hint = tail.rank & self.no_hint();
        (hint != self.no_hint()).then(|| Branch::unpacked(hint, self.symbol_bits))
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
        Self { column: Column::listed(file, starts), ranked }.looking_ahead(1)
    }

    /// Lets passes read so many `anchors` beyond each run of blocks.
    pub(super) fn looking_ahead(self, anchors: usize) -> Self {
        Self { column: self.column.looking_ahead((anchors * size_of::<Anchor>()) as u64), ..self }
    }

    pub(crate) fn count(&self) -> u64 {
        self.column.len() / size_of::<Anchor>() as u64
    }
}

/// Writes a file of [`Anchors`], and notes where those of each block of text start.
pub(crate) struct AnchorWriter<'a> {
    out: Appender<'a>,
    geometry: Geometry,
    starts: Vec<u64>,
}

impl<'a> AnchorWriter<'a> {
    pub(crate) fn new(context: &'a Context, file: Arc<DiskFile>, geometry: Geometry) -> Self {
        let starts = Vec::with_capacity(geometry.blocks() + 1);
        Self { out: Appender::for_all_workers(context, file), geometry, starts }
    }

    /// `anchors` must ascend, and follow all that were claimed before.
    pub(crate) fn claim<'b>(&mut self, anchors: &'b [Anchor]) -> IoResult<Claim<'a, 'b>> {
        loop {
            let block_start = self.geometry.block_start(self.starts.len());
            let before = anchors.partition_point(|anchor| anchor.position() < block_start);
            if before == anchors.len() {
                return self.out.claim(bytemuck::cast_slice(anchors));
            }
            self.starts.push(self.out.len() + size_of_val(&anchors[..before]) as u64);
        }
    }

    pub(crate) fn finish(mut self, ranked: bool) -> IoResult<Anchors> {
        self.starts.resize(self.geometry.blocks() + 1, self.out.len());
        Ok(Anchors::new(self.out.finish()?, self.starts.into(), ranked))
    }
}
