//! Follows the Weiner links of a seed tree, and sends the pieces to their final trees.
//!
//! The links are followed breadth first. The leaves at one distance from their seeds are one array
//! in suffix order, and one stable [`Split`] turns it into the array at the next distance. Loops are
//! thus long however small the pieces are, and pieces come out in the order of their keys.
//!
//! The array is taken a tile at a time. One look at each leaf's seed gives its position, the symbol
//! to split it by, and the symbol after that, which is counted for the next split.

use std::ops::Range;

use super::PieceCoding;
use super::final_tree::FinalTree;
use super::forecast::PieceTally;
use super::key::{KeyShape, PieceKey, PieceSplitter};
use super::packet::{Origin, TILE, Tile};
use super::seed_tree::{DeepCodes, DerivedLeaf, Seed, SeedTree};
use super::split::{NO_SYMBOL, Split, SymbolCounts};
use crate::bucket::BucketWriter;
use crate::cpu::{BATCH, bits_of_flags, prefetch, set_bits, with_vectors};
use crate::io::IoResult;
use crate::text::SeedKind;

/// The most of a packet's place that is prefetched. The processor finds the rest itself.
const MOST_PREFETCH_BYTES: usize = 512;
/// An estimate, for prefetching.
const LEAF_BYTES: usize = 8;

/// One thread's state while it derives a wave.
pub(super) struct Deriver<'a> {
    coding: &'a PieceCoding<'a>,
    split: Box<Split>,
    tile: Box<Tile>,
    before: Box<SymbolsBefore>,
    /// Of the symbols that the next split goes by.
    counts: Box<SymbolCounts>,
    pub(super) sender: PieceSender<'a>,
    /// What it has derived, whether or not that was sent. Orphans and runs are left out.
    pub(super) tally: PieceTally,
}

/// What stands before each leaf of a tile.
struct SymbolsBefore {
    /// Some bits of its seed's phrase, which hold the two symbols.
    contexts: [u32; TILE],
    nearest: [u16; TILE],
    next: [u16; TILE],
}

/// Writes pieces to the buckets of a wave's final trees.
pub(super) struct PieceSender<'a> {
    pub(super) writer: BucketWriter<'a>,
    /// Around and between the final trees.
    splitters: &'a [PieceSplitter],
    /// For the current seed tree: the least key after each splitter, and then two sentinels.
    bounds: Vec<PieceKey>,
    /// How many of `bounds` the keys at the current distance have passed.
    passed: usize,
    /// The buckets and pieces of the current tile.
    routes: Vec<(usize, Range<usize>)>,
    /// For each final tree, the memory that joining what was sent will take.
    pub(super) memory: Vec<u64>,
    pub(super) bytes: u64,
    pub(super) pieces: u64,
}

impl<'a> Deriver<'a> {
    pub(super) fn new(
        coding: &'a PieceCoding<'a>,
        splitters: &'a [PieceSplitter],
        writer: BucketWriter<'a>,
    ) -> Self {
        let sender = PieceSender {
            writer,
            splitters,
            bounds: Vec::with_capacity(splitters.len() + 2),
            passed: 0,
            routes: Vec::new(),
            memory: vec![0; splitters.len() - 1],
            bytes: 0,
            pieces: 0,
        };
        Self {
            coding,
            split: Box::new(Split::new(coding.shape.bits)),
            tile: Tile::new(),
            before: Box::new(SymbolsBefore { contexts: [0; _], nearest: [0; _], next: [0; _] }),
            counts: Box::new(SymbolCounts::new()),
            tally: PieceTally::default(),
            sender,
        }
    }

    /// Derives all leaves of `tree`, which has this `number` and starts with `first_group`. Stops
    /// early, with `false`, if `may_go_on` refuses the bytes that were sent since it was last asked.
    pub(super) fn derive(
        &mut self,
        tree: &mut SeedTree,
        number: usize,
        first_group: u32,
        may_go_on: impl Fn(u64) -> bool,
    ) -> IoResult<bool> {
        let PieceSender { splitters, bounds, .. } = &mut self.sender;
        bounds.clear();
        bounds.extend(splitters.iter().map(|splitter| splitter.least_key_after(first_group)));
        bounds.extend([PieceKey::LAST; 2]);
        self.tile.origin.tree = number as u32;
        let SeedTree { seeds, deep, leaves: [first, second], kinds } = tree;
        for (kind, slots) in kinds.iter().cloned() {
            let (mut from, mut to) = (&mut first[slots.clone()], &mut second[slots]);
            let mut level = Level { seeds, deep, kind, distance: 0 };
            with_vectors(
                #[inline(always)]
                || self.count_first_symbols(level, from),
            );
            while !from.is_empty() {
                let kept = with_vectors(
                    #[inline(always)]
                    || self.derive_level(level, from, to),
                )?;
                if !may_go_on(std::mem::take(&mut self.sender.bytes)) {
                    return Ok(false);
                }
                (from, to) = (&mut to[..kept], &mut from[..kept]);
                level.distance += 1;
            }
        }
        Ok(true)
    }

    #[inline(always)]
    fn count_first_symbols(&mut self, level: Level, leaves: &[DerivedLeaf]) {
        for leaves in leaves.chunks(TILE).filter(|_| level.kind != SeedKind::Orphan) {
            level.read_seeds(self.coding, leaves, &mut self.tile, &mut self.before);
            self.counts.add(&self.before.nearest[..leaves.len()]);
        }
    }

    /// Sends the leaves `from`, and splits them into `to`. Returns how many are kept.
    #[inline(always)]
    fn derive_level(
        &mut self,
        level: Level,
        from: &[DerivedLeaf],
        to: &mut [DerivedLeaf],
    ) -> IoResult<usize> {
        let kept = self.split.start(&mut self.counts);
        let key_shape = KeyShape::new(self.coding, level.kind, level.distance);
        self.sender.passed = 0;
        let tile = &mut *self.tile;
        (tile.kind, tile.distance, tile.key_bytes) = (level.kind, level.distance, key_shape.bytes);
        for (first, leaves) in (0..).step_by(TILE).zip(from.chunks(TILE)) {
            tile.origin = Origin { index: first, ..tile.origin };
            level.read_seeds(self.coding, leaves, tile, &mut self.before);
            level.find_pieces(leaves, &key_shape, tile);
            self.sender.send(self.coding, tile)?;
            if matches!(level.kind, SeedKind::Trigger | SeedKind::Barrier(_)) {
                self.tally.add(level.distance, leaves.len(), tile.pieces);
            }
            if kept > 0 {
                self.counts.add(&self.before.next[..leaves.len()]);
                // A last tile prefetches its own seeds, for want of others.
                let next = from[first as usize + leaves.len()..]
                    .first_chunk::<TILE>()
                    .map_or(leaves, |next| &next[..leaves.len()]);
                self.split.add(
                    leaves,
                    &self.before.nearest,
                    to,
                    #[inline(always)]
                    |index| prefetch(level.seeds, next[index].slot as usize),
                );
            }
        }
        Ok(kept)
    }
}

/// The leaves at one distance before the seeds of one kind.
#[derive(Clone, Copy)]
struct Level<'a> {
    seeds: &'a [Seed],
    deep: &'a DeepCodes,
    kind: SeedKind,
    distance: usize,
}

impl Level<'_> {
    /// Fills `tile` and `before` from the seeds of `leaves`.
    #[inline(always)]
    fn read_seeds(
        self,
        coding: &PieceCoding,
        leaves: &[DerivedLeaf],
        tile: &mut Tile,
        before: &mut SymbolsBefore,
    ) {
        let (bits, distance) = (coding.shape.bits, self.distance as u32);
        let bit = self.kind.context_bit(coding.shape, self.distance);
        let (positions, contexts) =
            (&mut tile.positions[..leaves.len()], &mut before.contexts[..leaves.len()]);
        for ((leaf, position), context) in leaves.iter().zip(&mut *positions).zip(&mut *contexts) {
            (*position, *context) = self.seeds[leaf.slot as usize].words_at(bit);
        }
        let symbols = before.nearest.iter_mut().zip(&mut before.next);
        for ((word, context), (nearest, next)) in positions.iter_mut().zip(&*contexts).zip(symbols)
        {
            let (len, codes, mask) =
                (Seed::context_len(*word), context >> (bit % 8), (1 << bits) - 1);
            *nearest = if len > distance { codes & mask } else { NO_SYMBOL.into() } as u16;
            *next = if len > distance + 1 { codes >> bits & mask } else { NO_SYMBOL.into() } as u16;
            *word = Seed::position(*word) - u64::from(distance);
        }
        tile.codes.iter_mut().zip(leaves).for_each(|(code, leaf)| *code = leaf.code.into());
    }

    /// Divides the `leaves` of `tile` into pieces. Its first leaf starts one in any case.
    #[inline(always)]
    fn find_pieces(self, leaves: &[DerivedLeaf], key_shape: &KeyShape, tile: &mut Tile) {
        let starts_piece = |leaf: &DerivedLeaf| leaf.code == DerivedLeaf::STARTS_PIECE;
        let (mut flags, mut pieces) = ([0; TILE], 0);
        flags.iter_mut().zip(leaves).for_each(|(flag, leaf)| *flag = starts_piece(leaf).into());
        flags[0] = 1;
        let seed = |at: usize| &self.seeds[leaves[at].slot as usize];
        for (first, flags) in (0..).step_by(BATCH).zip(flags.as_chunks::<BATCH>().0) {
            for start in set_bits(bits_of_flags(flags)).map(|bit| first + bit) {
                (tile.starts[pieces % TILE], tile.codes[start % TILE]) =
                    (start as u16, seed(start).head.into());
                tile.keys[pieces % TILE] = key_shape.of_phrase(seed(start).phrase);
                // The first piece has none before it, and spoils the tail that is set last.
                tile.tails[pieces.wrapping_sub(1) % TILE] =
                    seed(start.saturating_sub(1)).tail.into();
                pieces += 1;
            }
        }
        (tile.starts[pieces], tile.pieces) = (leaves.len() as u16, pieces);
        tile.tails[pieces - 1] = seed(leaves.len() - 1).tail.into();
        if !starts_piece(&leaves[0]) {
            tile.codes[0] = leaves[0].code.into();
        }
        self.deep.widen(&mut tile.codes[..leaves.len()]);
        self.deep.widen(&mut tile.tails[..pieces]);
    }
}

impl PieceSender<'_> {
    /// Sends those pieces of `tile` that belong to the wave.
    #[inline(always)]
    fn send(&mut self, coding: &PieceCoding, tile: &Tile) -> IoResult<()> {
        self.route(tile);
        let BucketWriter { buffers, spill } = &mut self.writer;
        for (bucket, pieces) in self.routes.drain(..) {
            let mut rest = tile.unwritten(coding, pieces);
            while !rest.is_empty() {
                buffers.long_room(
                    spill,
                    bucket,
                    #[inline(always)]
                    |room| {
                        let header = tile.write(coding, &mut rest, room);
                        let bytes = header.packet_bytes();
                        self.memory[bucket] += FinalTree::memory_for(bytes, header.pieces) as u64;
                        self.bytes += bytes as u64;
                        self.pieces += header.pieces as u64;
                        bytes
                    },
                )?;
            }
        }
        Ok(())
    }

    /// Merges the tile's keys with the bounds, into `routes`.
    #[inline(always)]
    fn route(&mut self, tile: &Tile) {
        let (keys, mut start) = (&tile.keys[..tile.pieces], 0);
        while let Some(&key) = keys.get(start) {
            self.passed += usize::from(self.bounds[self.passed] <= key);
            if self.bounds[self.passed] <= key {
                self.passed += self.bounds[self.passed..].partition_point(|&bound| bound <= key);
            }
            let bound = self.bounds[self.passed];
            let end = match keys[keys.len() - 1] < bound {
                true => keys.len(),
                false => start + keys[start..].iter().take_while(|&&key| key < bound).count(),
            };
            let bucket = self.passed.wrapping_sub(1);
            if bucket < self.memory.len() {
                let bytes = LEAF_BYTES * (tile.leaves(&(start..end)).len() + end - start + 1);
                self.writer.buffers.prefetch(bucket, bytes.min(MOST_PREFETCH_BYTES));
                self.routes.push((bucket, start..end));
            }
            start = end;
        }
    }
}
