//! Sorts one active area by R, and defines the branches that R can tell.
//!
//! Records are several words long, and comparing them through their numbers would miss the cache
//! at every step. So a leaf is sorted as an *entry*: one word, with a few of its codes above the
//! number of its record (the paper's P). Entries sort as integers, and the XOR of two neighbours
//! gives their branch. Those that tie are loaded with the next codes that differ and sorted again,
//! as in a radix sort from the most significant digit. Leaves whose codes are all equal are sorted
//! by the *trailers* of their records: the barrier's tag and, in a final round, the tail.
//!
//! # Example
//!
//! With two codes to an entry, and a round that starts at depth 0:
//!
//! ```text
//! records    0: ACGTAC   1: ACTAGG   2: ACGTAA   3: ACCAGT
//!
//! load       AC|0   AC|1   AC|2   AC|3     all equal: go on to the first code that differs
//! load       GT|0   TA|1   GT|2   CA|3
//! sort       CA|3   GT|0   GT|2   TA|1
//! B                 (G,2)  tie    (T,2)
//!
//! P          3      2      0      1        the tied pair, compared from depth 4 on
//! B                 (G,2)  (C,5)  (T,2)
//! ```

use std::hint::select_unpredictable;
use std::ops::Range;

use super::lcp::{HEADROOM, LcpKernel, MOST_CODE_BITS, RECIPROCAL_BITS, reciprocal};
use super::words::{self, WORD_BITS};
use crate::cpu::{prefetch, touch, with_vectors};
use crate::text::{
    Coding, DepthBound, KeyRange, Meta, Phrase, RankWords, Tail, Text, Tie, code_in,
};
use crate::units::{Branch, Symbol};

/// The longest area that is sorted through a buffer of its own: 64 KiB, which stay in the cache.
const SPARE_WORDS: usize = 1 << 13;
/// The words in a cache line, of which one is prefetched.
const LINE_WORDS: usize = 8;

/// What sorting needs to know of a text.
#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    pub(crate) coding: &'a Coding,
    /// The bits of a code.
    pub(crate) bits: u32,
    pub(crate) bound: DepthBound,
    /// How tails hold their ranks. `None` until the text's anchors are ranked.
    pub(crate) ranks: Option<RankWords>,
}

impl<'a> Rules<'a> {
    pub(crate) fn of(text: &'a Text) -> Self {
        Self { coding: &text.coding, bits: text.bits(), bound: text.bound, ranks: text.ranks() }
    }
}

/// What sorting keeps from one area to the next.
pub(super) struct SortState {
    /// The quicksort's second buffer. An area that is longer uses its own part of B instead.
    spare: Vec<u64>,
    /// Whether this round has left leaves tied that have not met a barrier.
    pub(super) needs_symbols: bool,
}

impl Default for SortState {
    fn default() -> Self {
        Self { spare: vec![0; SPARE_WORDS], needs_symbols: false }
    }
}

/// The slots of L and B that are sorted together.
pub(super) struct Area<'a> {
    pub(super) entries: &'a mut [u64],
    /// The first is the branch from the leaf before the area, which sorting leaves as it is.
    pub(super) branches: &'a mut [Branch],
}

impl<'a> Area<'a> {
    #[inline(always)]
    pub(super) fn at(
        slots: Range<usize>,
        entries: &'a mut [u64],
        branches: &'a mut [Branch],
    ) -> Self {
        Self { entries: &mut entries[slots.clone()], branches: &mut branches[slots] }
    }
}

/// One round's R. Each record is `key_range.words` words of codes, and then its trailer: a [`Meta`]
/// and, in a final round, the two words of a [`Tail`]. A seed's record ends in its [`Phrase`].
#[derive(Clone, Copy)]
pub(super) struct RoundRecords<'a> {
    words: &'a [u64],
    pub(super) key_range: KeyRange,
    pub(super) rules: Rules<'a>,
    /// The words of a record.
    stride: usize,
    /// The bits of an entry that hold the number of its record.
    number_mask: u64,
    /// The most codes in an entry.
    entry_codes: usize,
    /// The [`reciprocal`] of the bits of a code.
    reciprocal: usize,
}

impl<'a> RoundRecords<'a> {
    pub(super) fn new(words: &'a [u64], key_range: KeyRange, rules: Rules<'a>) -> Self {
        let number_bits = (words.len() / key_range.stride()).max(2).next_power_of_two().ilog2();
        Self {
            words,
            key_range,
            rules,
            stride: key_range.stride(),
            number_mask: (1 << number_bits) - 1,
            entry_codes: ((WORD_BITS - number_bits).min(MOST_CODE_BITS) / rules.bits) as usize,
            reciprocal: reciprocal(rules.bits),
        }
    }

    #[inline(always)]
    fn record_start(&self, entry: u64) -> usize {
        (entry & self.number_mask) as usize * self.stride
    }

    #[inline(always)]
    fn word(&self, entry: u64, index: usize) -> u64 {
        self.words[self.record_start(entry) + index]
    }

    #[inline(always)]
    pub(super) fn meta(&self, entry: u64) -> Meta {
        Meta(self.word(entry, self.key_range.words))
    }

    #[inline(always)]
    pub(super) fn tail(&self, entry: u64) -> Tail {
        let words = self.key_range.words;
        Tail { run: self.word(entry, words + 1), rank: self.word(entry, words + 2) }
    }

    #[inline(always)]
    pub(super) fn phrase(&self, entry: u64) -> Phrase {
        let words = [self.stride - 2, self.stride - 1].map(|index| self.word(entry, index));
        bytemuck::cast(words)
    }

    /// The leaf's code at `index` of the range.
    #[inline(always)]
    pub(super) fn code(&self, entry: u64, index: usize) -> u64 {
        code_in(&self.words[self.record_start(entry)..], index, self.rules.bits)
    }

    /// The leaf's symbol at `depth` of its suffix, which must lie in the range.
    #[inline(always)]
    pub(super) fn symbol(&self, entry: u64, depth: u64) -> Symbol {
        self.rules.coding.symbol(self.code(entry, depth as usize - self.key_range.start))
    }

    /// How many whole codes `bits` bits hold.
    #[inline(always)]
    pub(super) fn codes_in(&self, bits: usize) -> usize {
        (bits * self.reciprocal) >> RECIPROCAL_BITS
    }

    /// The branch before `right`, whose word `index` is the first to differ, in the bits
    /// `differing`.
    #[inline(always)]
    fn branch_in_word(&self, right: u64, index: usize, differing: u64) -> Branch {
        let shared = self.codes_in(64 * index + differing.leading_zeros() as usize);
        let symbol = self.rules.coding.symbol(self.code(right, shared));
        Branch::new((self.key_range.start + shared) as u64, symbol)
    }

    /// The branch between two leaves whose codes differ.
    pub(super) fn branch_in_codes(&self, left: u64, right: u64) -> Branch {
        let differing = |index| self.word(left, index) ^ self.word(right, index);
        let index =
            (0..self.key_range.words).find(|&index| differing(index) != 0).expect("they differ");
        self.branch_in_word(right, index, differing(index))
    }

    /// Sorts an area whose leaves share the first `from` codes of the range, and writes the
    /// branches within it. Those next to a barrier are found in their padding, and still need
    /// [`Meta::cap`].
    pub(super) fn sort(&self, area: Area, from: usize, state: &mut SortState) {
        with_vectors(
            #[inline(always)]
            move || match area {
                Area { entries: [left, right], branches: [_, branch] } => {
                    *branch = self.sort_pair(left, right, from, state)
                }
                _ => match self.load_codes(area.entries, from) {
                    Some(at) => self.sort_by_codes(area, at, state),
                    None => self.sort_by_trailers(area, state),
                },
            },
        );
    }

    /// Like [`Self::sort`], for a bin of the first round. The area has no entries yet: they are
    /// made from the records in `frames`, which are not in the cache.
    pub(super) fn sort_bin(
        &self,
        frames: &[Range<u32>],
        Area { entries, branches }: Area,
        from: usize,
        state: &mut SortState,
    ) {
        let (records, at) = (*self, from.min(self.key_range.range));
        frames.iter().for_each(|frame| touch(self.words, self.record_start(frame.start.into())));
        let differ = with_vectors(
            #[inline(always)]
            || records.load_bin(frames, entries, branches, at),
        );
        if differ {
            with_vectors(
                #[inline(always)]
                move || records.sort_by_codes(Area { entries, branches }, at, state),
            );
        } else {
            self.sort(Area { entries, branches }, at, state);
        }
    }

    /// Makes an entry of each record, with its codes from `at` on, and tells whether those differ.
    /// Meanwhile it fetches the next frame, and the lines of L and B that sorting will write.
    #[inline(always)]
    fn load_bin(
        self,
        frames: &[Range<u32>],
        entries: &mut [u64],
        branches: &[Branch],
        at: usize,
    ) -> bool {
        let (code_mask, bit) = (self.codes_from(at).1, at * self.rules.bits as usize);
        let (word, shift, stride) = (bit / 64, bit as u32 % 64, self.stride);
        // Whether the codes go on in the record's next word.
        let straddles = code_mask.trailing_zeros() < shift;
        // The OR and the AND of all codes are equal only if all codes are.
        let (mut done, mut any, mut all) = (0, 0, u64::MAX);
        for (index, frame) in frames.iter().enumerate() {
            let (start, len) = (frame.start as usize, frame.len());
            let next = frames.get(index + 1).map_or(start, |next| next.start as usize);
            (0..len * stride)
                .step_by(LINE_WORDS)
                .for_each(|at| prefetch(self.words, next * stride + at));
            for slot in (done..done + len).step_by(LINE_WORDS) {
                prefetch(entries, slot + len);
                prefetch(branches, slot);
            }
            let records = self.words[start * stride..(start + len) * stride].chunks_exact(stride);
            let numbered = entries[done..done + len].iter_mut().zip(start as u64..).zip(records);
            for ((entry, number), record) in numbered {
                let low = if straddles { record[word + 1] >> (64 - shift) } else { 0 };
                let codes = (record[word] << shift | low) & code_mask;
                (any, all, *entry) = (any | codes, all & codes, codes >> HEADROOM | number);
            }
            done += len;
        }
        any != all
    }

    /// Orders an area of two by comparing their records, and returns the branch between them.
    #[inline(always)]
    fn sort_pair(
        &self,
        left: &mut u64,
        right: &mut u64,
        from: usize,
        state: &mut SortState,
    ) -> Branch {
        let pair = (*left, *right);
        let mut order = |swap| (*left, *right) = select_unpredictable(swap, (pair.1, pair.0), pair);
        for index in from * self.rules.bits as usize / 64..self.key_range.words {
            let (a, b) = (self.word(pair.0, index), self.word(pair.1, index));
            if a != b {
                order(a > b);
                return self.branch_in_word(*right, index, a ^ b);
            }
        }
        let (a, b) = (self.meta(pair.0).for_order(), self.meta(pair.1).for_order());
        order(match a == b && self.key_range.is_final {
            true => self.tail(pair.0).as_number() > self.tail(pair.1).as_number(),
            false => a > b,
        });
        self.branch_in_trailers(*left, *right, state)
    }

    /// The first code from `from` on in which any two leaves differ.
    #[inline(always)]
    fn first_difference(&self, entries: &[u64], from: usize) -> Option<usize> {
        for index in from * self.rules.bits as usize / 64..self.key_range.words {
            let first = self.word(entries[0], index);
            let differing =
                entries[1..].iter().fold(0, |all, &e| all | self.word(e, index) ^ first);
            if differing != 0 {
                return Some(self.codes_in(64 * index + differing.leading_zeros() as usize));
            }
        }
        None
    }

    /// How many codes an entry takes from code `at` on, and a mask of as many at the top of a word.
    #[inline(always)]
    fn codes_from(&self, at: usize) -> (usize, u64) {
        let taken = self.entry_codes.min(self.key_range.range - at);
        (taken, !(u64::MAX >> (taken * self.rules.bits as usize)))
    }

    /// Loads the entries with the next codes, from `at` on, in which any of them differ. Returns
    /// where those start, or `None` if the leaves are equal to the end of the range.
    #[inline(always)]
    fn load_codes(self, entries: &mut [u64], mut at: usize) -> Option<usize> {
        while at < self.key_range.range {
            let ((taken, code_mask), bit) = (self.codes_from(at), at * self.rules.bits as usize);
            let (from_word, shift) = (&self.words[bit / 64..], bit as u32 % 64);
            let (mut any, mut all) = (0, u64::MAX);
            let mut load = |codes_of: fn(&[u64], usize, u32) -> u64| {
                for entry in entries.iter_mut() {
                    let codes = codes_of(from_word, self.record_start(*entry), shift) & code_mask;
                    (any, all) = (any | codes, all & codes);
                    *entry = codes >> HEADROOM | *entry & self.number_mask;
                }
            };
            // Codes that straddle two words have a loop of their own.
            match code_mask.trailing_zeros() < shift {
                false => load(|words, at, shift| words[at] << shift),
                true => load(|words, at, shift| {
                    words[at + 1].wrapping_shr(shift.wrapping_neg()) | words[at] << shift
                }),
            }
            if any != all {
                return Some(at);
            }
            at = self.first_difference(entries, at + taken)?;
        }
        None
    }

    /// Sorts entries that are loaded with their codes from `at` on, and then each run of them that
    /// ties, by what follows.
    #[inline(always)]
    fn sort_by_codes(&self, Area { entries, branches }: Area, at: usize, state: &mut SortState) {
        let (taken, code_mask) = self.codes_from(at);
        let border = branches[0];
        let spare =
            state.spare.get_mut(..entries.len()).unwrap_or(bytemuck::cast_slice_mut(branches));
        words::sort(entries, spare);
        branches[0] = border;

        let lcp = LcpKernel {
            coding: self.rules.coding,
            bits: self.rules.bits,
            reciprocal: self.reciprocal,
            depth: (self.key_range.start + at) as u64,
            code_mask: code_mask >> HEADROOM,
        };
        let (mut tied_from, mut was_tied) = (0, 0);
        for first in (1..=entries.len()).step_by(64) {
            // Bit `i` is set if the leaf in slot `first + i` ties with the one before.
            let end = entries.len().min(first + 64);
            let ties = lcp.branches(&entries[first - 1..end], &mut branches[first..end]);
            // Set where a run of ties starts, and just after it ends.
            let mut edges = ties ^ (ties << 1 | std::mem::replace(&mut was_tied, ties >> 63));
            while edges != 0 {
                let (bit, slot) = (edges.trailing_zeros(), first + edges.trailing_zeros() as usize);
                edges &= edges - 1;
                if ties >> bit & 1 == 1 {
                    tied_from = slot - 1;
                    continue;
                }
                match Area::at(tied_from..slot, entries, branches) {
                    Area { entries: [left, right], branches: [_, branch] } => {
                        *branch = self.sort_pair(left, right, at + taken, state)
                    }
                    tied => self.sort(tied, at + taken, state),
                }
            }
        }
    }

    /// Sorts leaves with equal codes by their barriers and tails.
    #[inline(always)]
    pub(super) fn sort_by_trailers(&self, Area { entries, branches }: Area, state: &mut SortState) {
        let border = branches[0];
        self.sort_by_trailer_words(entries, bytemuck::cast_slice_mut(branches), 0);
        branches[0] = border;
        for (pair, branch) in entries.windows(2).zip(&mut branches[1..]) {
            *branch = self.branch_in_trailers(pair[0], pair[1], state);
        }
    }

    /// The branch between neighbours with equal codes. It is pending if it takes a depth question.
    /// It is undefined if they still tie, or if their tags differ: [`Meta::cap`] then defines it.
    #[inline(always)]
    fn branch_in_trailers(&self, left: u64, right: u64, state: &mut SortState) -> Branch {
        let meta = self.meta(right);
        if meta.tag() != self.meta(left).tag() {
            return Branch::UNDEFINED;
        }
        if !self.key_range.is_final && !meta.is_terminated() {
            state.needs_symbols |= meta.is_barrier_free();
            return Branch::UNDEFINED;
        }
        let tails = || [self.tail(left), self.tail(right)];
        match Tie::between(meta, tails, self.rules.bound, self.rules.ranks) {
            Tie::At(branch) => branch,
            Tie::Anchors { offset, .. } => Branch::pending(offset),
            Tie::Unbroken => Branch::UNDEFINED,
        }
    }

    /// Word `index` of the leaf's trailer, less what takes no part in the order.
    #[inline(always)]
    fn trailer_word(&self, entry: u64, index: usize) -> u64 {
        let word = self.word(entry, self.key_range.words + index);
        if index == 0 { Meta(word).for_order().0 } else { word }
    }

    /// Sorts leaves whose trailers share `from` words. Entries are loaded from the first bit that
    /// differs. They hold less than a word, so those that tie start again at the same word.
    fn sort_by_trailer_words(&self, entries: &mut [u64], spare: &mut [u64], from: usize) {
        for index in from..self.key_range.trailer_words() {
            let first = self.trailer_word(entries[0], index);
            let differing =
                entries[1..].iter().fold(0, |all, &e| all | self.trailer_word(e, index) ^ first);
            if differing == 0 {
                continue;
            }
            let shift = differing.leading_zeros();
            for entry in entries.iter_mut() {
                let high = self.trailer_word(*entry, index) << shift >> HEADROOM;
                *entry = high & !self.number_mask | *entry & self.number_mask;
            }
            words::sort(entries, spare);
            for tied in entries.chunk_by_mut(|a, b| a ^ b <= self.number_mask) {
                if tied.len() > 1 {
                    let spare = &mut spare[..tied.len()];
                    self.sort_by_trailer_words(tied, spare, index);
                }
            }
            return;
        }
    }
}
