//! Sorts one active area by R, and defines the branches that R can tell.
//!
//! While it is sorted, a leaf is an *entry*: a word with some of its codes above the number of
//! its record. Leaves whose entries tie are sorted again by the next codes that differ.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::parting::{HEADROOM, MOST_CODE_BITS, Parting};
use super::words::{self, WORD_BITS};
use crate::cpu::{prefetch, touch, with_vectors};
use crate::text::{Coding, DepthBound, KeyRange, Meta, RankWords, Tail, Text, Tie, code_in};
use crate::units::{Branch, Symbol};

/// What sorting needs to know of a text.
#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    pub(crate) coding: &'a Coding,
    pub(crate) bits: u32,
    pub(crate) bound: DepthBound,
    pub(crate) ranks: Option<RankWords>,
}

impl<'a> Rules<'a> {
    pub(crate) fn of(text: &'a Text) -> Self {
        Self { coding: &text.coding, bits: text.bits(), bound: text.bound, ranks: text.ranks() }
    }
}

/// What sorting keeps from one area to the next.
pub(super) struct Sorter {
    /// Stays in the cache, unlike the branches, which serve for larger areas.
    spare: Vec<u64>,
    /// Whether leaves were left tied that have not met a barrier.
    pub(super) needs_symbols: bool,
}

impl Default for Sorter {
    fn default() -> Self {
        Self { spare: vec![0; 1 << 13], needs_symbols: false }
    }
}

/// One round's R.
#[derive(Clone, Copy)]
pub(super) struct Records<'a> {
    words: &'a [u64],
    pub(super) key_range: KeyRange,
    pub(super) rules: Rules<'a>,
    stride: usize,
    number_mask: u64,
    /// Codes in an entry.
    entry_codes: usize,
    /// 2^16 over the bits of a code, rounded up: exact for dividing the bits of a key.
    reciprocal: usize,
}

impl<'a> Records<'a> {
    pub(super) fn new(words: &'a [u64], key_range: KeyRange, rules: Rules<'a>) -> Self {
        let number_bits = (words.len() / key_range.stride()).max(2).next_power_of_two().ilog2();
        Self {
            words,
            key_range,
            rules,
            stride: key_range.stride(),
            number_mask: (1 << number_bits) - 1,
            entry_codes: ((WORD_BITS - number_bits).min(MOST_CODE_BITS) / rules.bits) as usize,
            reciprocal: (1usize << 16).div_ceil(rules.bits as usize),
        }
    }

    #[inline(always)]
    fn start(&self, entry: u64) -> usize {
        (entry & self.number_mask) as usize * self.stride
    }

    #[inline(always)]
    fn word(&self, entry: u64, index: usize) -> u64 {
        self.words[self.start(entry) + index]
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

    /// The leaf's code at `index` of the range.
    #[inline(always)]
    pub(super) fn code(&self, entry: u64, index: usize) -> u64 {
        code_in(&self.words[self.start(entry)..], index, self.rules.bits)
    }

    #[inline(always)]
    pub(super) fn symbol(&self, entry: u64, depth: u64) -> Symbol {
        self.rules.coding.symbol(self.code(entry, depth as usize - self.key_range.start))
    }

    #[inline(always)]
    pub(super) fn codes_in(&self, bits: usize) -> usize {
        (bits * self.reciprocal) >> 16
    }

    /// The branch before `right`, whose word `index` is the first to differ, in the bits `differing`.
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

    /// Sorts `entries`, which share `from` codes of the range, and
    /// writes all `branches` but the first. Branches next to a barrier still need [`Meta::cap`].
    pub(super) fn sort(
        &self,
        arrays: (&mut [u64], &mut [Branch]),
        from: usize,
        sorter: &mut Sorter,
    ) {
        with_vectors(
            #[inline(always)]
            move || match arrays {
                ([left, right], [_, branch]) => {
                    *branch = self.sort_pair([left, right], from, sorter)
                }
                _ => match self.load_codes(arrays.0, from) {
                    Some(at) => self.sort_by_codes(arrays, at, sorter),
                    None => self.sort_by_ends(arrays, sorter),
                },
            },
        );
    }

    /// As [`Self::sort`], for the records in `chunks`, which are not in the cache yet.
    pub(super) fn sort_chunks(
        &self,
        chunks: &[Range<u32>],
        (entries, branches): (&mut [u64], &mut [Branch]),
        from: usize,
        sorter: &mut Sorter,
    ) {
        let (records, at) = (*self, from.min(self.key_range.range));
        chunks.iter().for_each(|chunk| touch(self.words, self.start(chunk.start.into())));
        let differ = with_vectors(
            #[inline(always)]
            || records.load_chunks(chunks, (entries, branches), at),
        );
        if differ {
            with_vectors(
                #[inline(always)]
                move || records.sort_by_codes((entries, branches), at, sorter),
            );
        } else {
            self.sort((entries, branches), at, sorter);
        }
    }

    /// Makes an entry of each record, with its codes from `at` on, and tells whether those differ.
    /// Meanwhile it fetches the next chunk, and the lines of L and B that sorting will write.
    #[inline(always)]
    fn load_chunks(
        self,
        chunks: &[Range<u32>],
        (entries, branches): (&mut [u64], &[Branch]),
        at: usize,
    ) -> bool {
        let (code_mask, bit) = (self.codes_from(at).1, at * self.rules.bits as usize);
        let (word, shift, stride) = (bit / 64, bit as u32 % 64, self.stride);
        let spills = code_mask.trailing_zeros() < shift;
        let (mut done, mut any, mut all) = (0, 0, u64::MAX);
        for (index, chunk) in chunks.iter().enumerate() {
            let (start, len) = (chunk.start as usize, chunk.len());
            let next = chunks.get(index + 1).map_or(start, |next| next.start as usize);
            (0..len * stride).step_by(8).for_each(|at| prefetch(self.words, next * stride + at));
            for slot in (done..done + len).step_by(8) {
                prefetch(entries, slot + len);
                prefetch(branches, slot);
            }
            let records = self.words[start * stride..(start + len) * stride].chunks_exact(stride);
            let numbered = entries[done..done + len].iter_mut().zip(start as u64..).zip(records);
            for ((entry, number), record) in numbered {
                let low = if spills { record[word + 1] >> (64 - shift) } else { 0 };
                let codes = (record[word] << shift | low) & code_mask;
                (any, all, *entry) = (any | codes, all & codes, codes >> HEADROOM | number);
            }
            done += len;
        }
        any != all
    }

    #[inline(always)]
    fn sort_pair(&self, [left, right]: [&mut u64; 2], from: usize, sorter: &mut Sorter) -> Branch {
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
        self.branch_of_ends(*left, *right, sorter)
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

    /// The codes that an entry takes from `at` on, and their bits at the top of a word.
    #[inline(always)]
    fn codes_from(&self, at: usize) -> (usize, u64) {
        let taken = self.entry_codes.min(self.key_range.range - at);
        (taken, !(u64::MAX >> (taken * self.rules.bits as usize)))
    }

    /// Gives the entries the next codes in which any differ, and returns where those start.
    #[inline(always)]
    fn load_codes(self, entries: &mut [u64], mut at: usize) -> Option<usize> {
        while at < self.key_range.range {
            let ((taken, code_mask), bit) = (self.codes_from(at), at * self.rules.bits as usize);
            let (from_word, shift) = (&self.words[bit / 64..], bit as u32 % 64);
            let (mut any, mut all) = (0, u64::MAX);
            let mut load = |codes_of: fn(&[u64], usize, u32) -> u64| {
                for entry in entries.iter_mut() {
                    let codes = codes_of(from_word, self.start(*entry), shift) & code_mask;
                    (any, all) = (any | codes, all & codes);
                    *entry = codes >> HEADROOM | *entry & self.number_mask;
                }
            };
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

    /// The entries have their codes from `at` on.
    #[inline(always)]
    fn sort_by_codes(
        &self,
        (entries, branches): (&mut [u64], &mut [Branch]),
        at: usize,
        sorter: &mut Sorter,
    ) {
        let (taken, code_mask) = self.codes_from(at);
        let border = branches[0];
        let spare =
            sorter.spare.get_mut(..entries.len()).unwrap_or(bytemuck::cast_slice_mut(branches));
        words::sort(entries, spare);
        branches[0] = border;

        let parting = Parting {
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
            let ties = parting.branches(&entries[first - 1..end], &mut branches[first..end]);
            let mut edges = ties ^ (ties << 1 | std::mem::replace(&mut was_tied, ties >> 63));
            while edges != 0 {
                let (bit, slot) = (edges.trailing_zeros(), first + edges.trailing_zeros() as usize);
                edges &= edges - 1;
                if ties >> bit & 1 == 1 {
                    tied_from = slot - 1;
                    continue;
                }
                match (&mut entries[tied_from..slot], &mut branches[tied_from..slot]) {
                    ([left, right], [_, branch]) => {
                        *branch = self.sort_pair([left, right], at + taken, sorter)
                    }
                    tied => self.sort(tied, at + taken, sorter),
                }
            }
        }
    }

    /// Sorts leaves with equal codes by their barriers and tails.
    #[inline(always)]
    pub(super) fn sort_by_ends(
        &self,
        (entries, branches): (&mut [u64], &mut [Branch]),
        sorter: &mut Sorter,
    ) {
        let border = branches[0];
        self.sort_by_end_words((entries, bytemuck::cast_slice_mut(branches)), 0);
        branches[0] = border;
        for (pair, branch) in entries.windows(2).zip(&mut branches[1..]) {
            *branch = self.branch_of_ends(pair[0], pair[1], sorter);
        }
    }

    /// The branch between neighbours with equal codes.
    #[inline(always)]
    fn branch_of_ends(&self, left: u64, right: u64, sorter: &mut Sorter) -> Branch {
        let meta = self.meta(right);
        if meta.tag() != self.meta(left).tag() {
            return Branch::UNDEFINED;
        }
        if !self.key_range.is_final && !meta.is_terminated() {
            sorter.needs_symbols |= meta.is_barrier_free();
            return Branch::UNDEFINED;
        }
        let tails = || [self.tail(left), self.tail(right)];
        match Tie::between(meta, tails, self.rules.bound, self.rules.ranks) {
            Tie::At(branch) => branch,
            Tie::Anchors { offset, .. } => Branch::pending(offset),
            Tie::Unbroken => Branch::UNDEFINED,
        }
    }

    /// The words that follow the codes in the order of leaves.
    #[inline(always)]
    fn end_word(&self, entry: u64, index: usize) -> u64 {
        let word = self.word(entry, self.key_range.words + index);
        if index == 0 { Meta(word).for_order().0 } else { word }
    }

    fn sort_by_end_words(&self, (entries, spare): (&mut [u64], &mut [u64]), from: usize) {
        for index in from..self.stride - self.key_range.words {
            let first = self.end_word(entries[0], index);
            let differing =
                entries[1..].iter().fold(0, |all, &e| all | self.end_word(e, index) ^ first);
            if differing == 0 {
                continue;
            }
            let shift = differing.leading_zeros();
            for entry in entries.iter_mut() {
                let high = self.end_word(*entry, index) << shift >> HEADROOM;
                *entry = high & !self.number_mask | *entry & self.number_mask;
            }
            words::sort(entries, spare);
            for tied in entries.chunk_by_mut(|a, b| a ^ b <= self.number_mask) {
                if tied.len() > 1 {
                    let spare = &mut spare[..tied.len()];
                    self.sort_by_end_words((tied, spare), index);
                }
            }
            return;
        }
    }
}
