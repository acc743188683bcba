//! Seed trees: neighbouring groups of seeds, as many as one thread derives at once.
//!
//! The branch between two pieces with one key, from different seed trees, is the least of three:
//!
//! ```text
//!    tree 3             tree 4         tree 5
//! |. . . x . . .|  |. . . . . . .|  |. . y . . . .|
//!         <-tail->  <---between--->  <-head
//! ```
//!
//! So each seed gets a *head*, the least branch from the start of its tree, and a *tail*, the least
//! to the end. [`SeedTrees`] knows the least between any two trees.
//!
//! In a tree a branch code has 32 bits. Those that are too deep for that are replaced by their rank
//! among such codes, which keeps their order.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::PieceCoding;
use super::store::{SeedGroup, StoredSeed, read_seeds};
use crate::bucket::BucketReader;
use crate::cpu::with_vectors;
use crate::io::{Context, IoResult, Slab};
use crate::text::{Phrase, SeedKind};
use crate::units::Branch;

/// Where in a word the length of a context is, above a position.
const CONTEXT_SHIFT: u32 = 56;

/// All seed trees of a text.
pub(super) struct SeedTrees {
    /// The first group of each tree, and then the number of groups.
    starts: Vec<u32>,
    /// A sparse table. Row `r` has the least branch code in the `2^r / 2` trees from each on.
    least: Slab<u64>,
}

impl SeedTrees {
    /// Trees of at most `capacity` seeds, of which one starts at the group `boundary`.
    pub(super) fn new(
        context: &Context,
        coding: &PieceCoding,
        groups: &[SeedGroup],
        capacity: usize,
        boundary: u32,
    ) -> Self {
        let (mut starts, mut seeds) = (Vec::new(), capacity);
        for (number, group) in (0..).zip(groups) {
            seeds += group.seeds as usize;
            if seeds > capacity || number == boundary {
                starts.push(number);
                seeds = group.seeds as usize;
            }
        }
        let count = starts.len();
        starts.push(groups.len() as u32);
        let mut least = context.arena.slab(Self::table_bytes(count) / size_of::<u64>());
        least.fill(u64::MAX);
        for (tree, ends) in starts.windows(2).enumerate() {
            let across = across(&groups[ends[0] as usize..ends[1] as usize]);
            least[count + 1 + tree] = coding.branches.encode(across);
        }
        for row in 2..least.len() / (count + 1) {
            let (below, half) = ((row - 1) * (count + 1), 1 << (row - 2));
            for tree in 0..count + 1 - 2 * half {
                least[row * (count + 1) + tree] =
                    least[below + tree].min(least[below + tree + half]);
            }
        }
        Self { starts, least }
    }

    /// The memory that so many `trees` take.
    pub(super) fn table_bytes(trees: usize) -> usize {
        (trees.max(1).ilog2() as usize + 2) * (trees + 1) * size_of::<u64>()
    }

    pub(super) fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub(super) fn groups(&self, tree: usize) -> Range<usize> {
        self.starts[tree] as usize..self.starts[tree + 1] as usize
    }

    /// The group after the tree that starts with `group`.
    pub(super) fn end_of(&self, group: u32) -> u32 {
        self.starts[self.starts.partition_point(|&start| start <= group)]
    }

    /// The least branch code in the trees after `left` and before `right`. It is all ones if there
    /// are none.
    #[inline(always)]
    pub(super) fn least_between(&self, left: usize, right: usize) -> u64 {
        let row = (usize::BITS - right.saturating_sub(left + 1).leading_zeros()) as usize;
        let row_start = row * self.starts.len();
        self.least[row_start + left + 1].min(self.least[row_start + right - (1 << row) / 2])
    }
}

/// The branch from the seed before `groups` to their last.
pub(super) fn across(groups: &[SeedGroup]) -> Branch {
    groups.iter().map(SeedGroup::across).fold(Branch::UNDEFINED, Branch::then)
}

/// A seed in memory. All that deriving reads of it lies in one cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Seed {
    pub(super) phrase: Phrase,
    context_and_position: u64,
    pub(super) head: u32,
    pub(super) tail: u32,
}

impl Seed {
    /// The word of its position and context, and the four bytes of its phrase from `bit` on.
    #[inline(always)]
    pub(super) fn words_at(&self, bit: u32) -> (u64, u32) {
        let bytes = &bytemuck::bytes_of(self)[bit as usize / 8 % Phrase::MOST_BYTES..];
        (
            self.context_and_position,
            u32::from_le_bytes(*bytes.first_chunk().expect("the position follows")),
        )
    }

    #[inline(always)]
    pub(super) fn position(word: u64) -> u64 {
        word & ((1 << CONTEXT_SHIFT) - 1)
    }

    /// The symbols in the context.
    #[inline(always)]
    pub(super) fn context_len(word: u64) -> u32 {
        (word >> CONTEXT_SHIFT) as u32
    }

    /// Until a tree is loaded, its own branch code takes the place of the head and the tail.
    #[inline(always)]
    fn whole_code(&self) -> u64 {
        u64::from(self.head) << 32 | u64::from(self.tail)
    }

    #[inline(always)]
    fn set_whole_code(&mut self, code: u64) {
        (self.head, self.tail) = ((code >> 32) as u32, code as u32);
    }
}

/// A derived leaf: the slot of its seed, and the code of its branch from the leaf before, less the
/// distance to the seed.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct DerivedLeaf {
    pub(super) slot: u32,
    /// [`Self::STARTS_PIECE`] if the leaf before has another key.
    pub(super) code: u32,
}

impl DerivedLeaf {
    /// Less than any code, so that it is the least of any range that holds the start of a piece.
    pub(super) const STARTS_PIECE: u32 = 0;
}

/// The codes that do not fit in 32 bits, in order.
pub(super) struct DeepCodes {
    /// Codes from here on are replaced by this number plus their rank.
    from: u32,
    codes: Slab<u64>,
    len: usize,
}

impl DeepCodes {
    /// Replaces short codes by the true ones.
    #[inline(always)]
    pub(super) fn widen(&self, codes: &mut [u64]) {
        for code in codes.iter_mut().take_while(|_| self.len > 0) {
            if let Some(rank) = code.checked_sub(self.from.into()) {
                *code = self.codes[rank as usize];
            }
        }
    }

    #[inline(always)]
    fn narrow(&self, code: u64) -> u32 {
        if code < self.from.into() {
            return code as u32;
        }
        self.from + self.codes[..self.len].partition_point(|&other| other < code) as u32
    }

    fn collect(&mut self, codes: impl Iterator<Item = u64>) {
        self.len = 0;
        if !self.codes.is_empty() {
            for code in codes.filter(|&code| code >= self.from.into()) {
                (self.codes[self.len], self.len) = (code, self.len + 1);
            }
            self.codes[..self.len].sort_unstable();
        }
    }
}

/// One thread's memory for a seed tree.
pub(super) struct SeedTree {
    pub(super) seeds: Slab<Seed>,
    pub(super) deep: DeepCodes,
    /// The seeds as leaves, by kind, and room for as many again.
    pub(super) leaves: [Slab<DerivedLeaf>; 2],
    /// Where the seeds of each kind are among the first `leaves`.
    pub(super) kinds: Vec<(SeedKind, Range<usize>)>,
}

impl SeedTree {
    /// Its memory for each seed, if some codes are `deep` or if none is.
    pub(super) fn seed_bytes(deep: bool) -> usize {
        size_of::<Seed>() + 2 * size_of::<DerivedLeaf>() + usize::from(deep) * size_of::<u64>()
    }

    /// `deep_from` is the least code that is deep, if the text has any such.
    pub(super) fn new(context: &Context, capacity: usize, deep_from: Option<u32>) -> Self {
        let codes = context.arena.slab(deep_from.map_or(0, |_| capacity + 1));
        Self {
            seeds: context.arena.slab(capacity),
            deep: DeepCodes { from: deep_from.unwrap_or(u32::MAX), codes, len: 0 },
            leaves: [(); 2].map(|()| context.arena.slab(capacity)),
            kinds: Vec::new(),
        }
    }

    /// Reads the seeds of `groups` from the open bucket. `after` is the branch after the last.
    pub(super) fn load(
        &mut self,
        reader: &mut BucketReader,
        coding: &PieceCoding,
        groups: &[SeedGroup],
        after: Branch,
    ) -> IoResult<()> {
        let (shape, seeds, mut len) = (coding.shape, &mut *self.seeds, 0);
        reader.each(|pages| {
            let seed = |StoredSeed { position, code, phrase }| {
                let context = u64::from(phrase.context_len(shape));
                let mut seed = Seed {
                    phrase,
                    context_and_position: context << CONTEXT_SHIFT | position,
                    head: 0,
                    tail: 0,
                };
                seed.set_whole_code(code);
                seed
            };
            len += with_vectors(
                #[inline(always)]
                || read_seeds(pages, coding, &mut seeds[len..], seed),
            );
        })?;
        let mut first = 0;
        for group in groups {
            seeds[first].set_whole_code(coding.branches.encode(group.before));
            first += group.seeds as usize;
        }
        let after = coding.branches.encode(after);
        self.deep.collect(seeds[..len].iter().map(Seed::whole_code).chain([after]));
        self.list_by_kind(coding, len);
        let mut tail = self.deep.narrow(after);
        for seed in self.seeds[..len].iter_mut().rev() {
            tail = tail.min(std::mem::replace(&mut seed.tail, tail));
        }
        Ok(())
    }

    /// Fills the first `leaves`, `kinds` and the heads. Each tail gets its seed's own code.
    ///
    /// Seeds with one key are neighbours, so their branches are the tree's own. Triggers and
    /// orphans alternate, but each are listed together, which keeps the loops over it long.
    fn list_by_kind(&mut self, coding: &PieceCoding, len: usize) {
        let Self { seeds, deep, leaves: [listed, in_order], kinds } = self;
        let (mut head, mut start, mut triggers, mut others) = (u32::MAX, 0, 0, 0);
        kinds.clear();
        while start < len {
            let kind = seeds[start].phrase.kind();
            let within_key = coding.branches.least_at(kind.own_codes(coding.shape) as u64);
            let run = match kind {
                SeedKind::Trigger => &mut listed[triggers..],
                _ => &mut in_order[others..],
            };
            let mut count = 0;
            for (seed, leaf) in seeds[start..len]
                .iter_mut()
                .take_while(|seed| seed.phrase.kind() == kind)
                .zip(&mut *run)
            {
                let (whole, slot) = (seed.whole_code(), (start + count) as u32);
                let code = deep.narrow(whole);
                head = head.min(code);
                (seed.head, seed.tail) = (head, code);
                let code = if whole < within_key { DerivedLeaf::STARTS_PIECE } else { code };
                (*leaf, count) = (DerivedLeaf { slot, code }, count + 1);
            }
            run[0].code = DerivedLeaf::STARTS_PIECE;
            if kind == SeedKind::Trigger {
                triggers += count;
            } else {
                let slots = others..others + count;
                match kinds.last_mut() {
                    Some((last, earlier)) if *last == kind => earlier.end = slots.end,
                    _ => kinds.push((kind, slots)),
                }
                others += count;
            }
            start += count;
        }
        listed[triggers..len].copy_from_slice(&in_order[..others]);
        kinds
            .iter_mut()
            .for_each(|(_, slots)| *slots = triggers + slots.start..triggers + slots.end);
        kinds.push((SeedKind::Trigger, 0..triggers));
    }
}
