//! Sorts one active area by R, and defines the branches that R can tell.
//!
//! While it is sorted, a leaf is an *entry*: a word with some of its codes above the number of
//! its record. Leaves whose entries tie are sorted again by the next codes that differ.

use super::radix;
use crate::cpu::{prefetch, with_best_features};
use crate::text::{Coding, DepthBound, Meta, Reach, Tail, Text, Tie, bits_in, code_in};
use crate::units::{Branch, Symbol};

/// What sorting needs to know of a text.
#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    pub(crate) coding: &'a Coding,
    pub(crate) bits: u32,
    pub(crate) bound: DepthBound,
    pub(crate) ranked: bool,
}

impl<'a> Rules<'a> {
    pub(crate) fn of(text: &'a Text) -> Self {
        Self {
            coding: &text.coding,
            bits: text.bits(),
            bound: text.bound,
            ranked: text.is_ranked(),
        }
    }
}

/// One round's R.
pub(super) struct Records<'a> {
    words: &'a [u64],
    pub(super) reach: Reach,
    pub(super) rules: Rules<'a>,
    stride: usize,
    number_bits: u32,
    number_mask: u64,
    /// Codes in an entry.
    entry_codes: usize,
    /// 2^16 over the bits of a code, rounded up: exact for dividing the bits of a key.
    reciprocal: usize,
}

impl<'a> Records<'a> {
    pub(super) fn new(words: &'a [u64], reach: Reach, rules: Rules<'a>) -> Self {
        let number_bits = (words.len() / reach.stride()).max(2).next_power_of_two().ilog2();
        Self {
            words,
            reach,
            rules,
            stride: reach.stride(),
            number_bits,
            number_mask: (1 << number_bits) - 1,
            entry_codes: ((64 - number_bits) / rules.bits) as usize,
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
        Meta(self.word(entry, self.reach.words))
    }

    #[inline(always)]
    pub(super) fn tail(&self, entry: u64) -> Tail {
        let words = self.reach.words;
        Tail { run: self.word(entry, words + 1), rank: self.word(entry, words + 2) }
    }

    /// The leaf's code at `index` of the range.
    #[inline(always)]
    pub(super) fn code(&self, entry: u64, index: usize) -> u64 {
        code_in(&self.words[self.start(entry)..], index, self.rules.bits)
    }

    #[inline(always)]
    pub(super) fn symbol(&self, entry: u64, depth: u64) -> Symbol {
        self.rules.coding.symbol(self.code(entry, depth as usize - self.reach.start))
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, entry: u64) {
        prefetch(self.words, self.start(entry));
        prefetch(self.words, self.start(entry) + self.stride - 1);
    }

    #[inline(always)]
    fn codes_in(&self, bits: usize) -> usize {
        (bits * self.reciprocal) >> 16
    }

    /// Sorts `entries`, whose numbers ascend and which share `from` codes of the range, and
    /// writes all `branches` but the first. Branches next to a barrier still need [`Meta::cap`].
    pub(super) fn sort(
        &self,
        (entries, branches): (&mut [u64], &mut [Branch]),
        from: usize,
        counters: &mut [u32],
    ) {
        with_best_features(
            #[inline(always)]
            || match self.first_difference(entries, from) {
                Some(at) => self.sort_by_codes((entries, branches), at, counters),
                None => self.sort_by_ends((entries, branches), counters),
            },
        );
    }

    /// The first code from `from` on in which any two leaves differ.
    #[inline(always)]
    fn first_difference(&self, entries: &[u64], from: usize) -> Option<usize> {
        (from * self.rules.bits as usize / 64..self.reach.words).find_map(
            #[inline(always)]
            |index| {
                let first = self.word(entries[0], index);
                let differing =
                    entries[1..].iter().fold(0, |all, &e| all | self.word(e, index) ^ first);
                (differing != 0)
                    .then(|| self.codes_in(64 * index + differing.leading_zeros() as usize))
            },
        )
    }

    #[inline(always)]
    fn sort_by_codes(
        &self,
        (entries, branches): (&mut [u64], &mut [Branch]),
        at: usize,
        counters: &mut [u32],
    ) {
        let (bits, taken) = (self.rules.bits as usize, self.entry_codes.min(self.reach.range - at));
        let code_mask = !(u64::MAX >> (taken * bits));
        for entry in entries.iter_mut() {
            let codes = bits_in(&self.words[self.start(*entry)..], at * bits);
            *entry = codes & code_mask | *entry & self.number_mask;
        }
        let border = branches[0];
        radix::sort(entries, bytemuck::cast_slice_mut(branches), self.number_bits, counters);
        branches[0] = border;

        let mut ties = false;
        for (pair, branch) in entries.windows(2).zip(&mut branches[1..]) {
            let differing = (pair[0] ^ pair[1]) & code_mask;
            let shared = self.codes_in((differing | 1).leading_zeros() as usize);
            let symbol = self.rules.coding.symbol(pair[1] << (shared * bits) >> (64 - bits));
            let found = Branch::new((self.reach.start + at + shared) as u64, symbol);
            *branch = Branch(found.0 | u64::from(differing == 0).wrapping_neg());
            ties |= differing == 0;
        }
        if ties {
            self.sort_ties((entries, branches), at + taken, counters);
        }
    }

    #[inline(always)]
    fn sort_ties(
        &self,
        (entries, branches): (&mut [u64], &mut [Branch]),
        from: usize,
        counters: &mut [u32],
    ) {
        const AHEAD: usize = 48;
        let (mut next, mut fetched) = (0, 0);
        while let Some(tied) = next_area(branches, next) {
            let until = entries.len().min(tied.end + AHEAD);
            entries[fetched.max(tied.start)..until].iter().for_each(|&entry| self.prefetch(entry));
            (next, fetched) = (tied.end, until);
            self.sort((&mut entries[tied.clone()], &mut branches[tied]), from, counters);
        }
    }

    /// Sorts leaves with equal codes by their barriers and tails.
    #[inline(always)]
    pub(super) fn sort_by_ends(
        &self,
        (entries, branches): (&mut [u64], &mut [Branch]),
        counters: &mut [u32],
    ) {
        let border = branches[0];
        self.sort_by_end_words((entries, bytemuck::cast_slice_mut(branches)), 0, counters);
        branches[0] = border;
        for (pair, branch) in entries.windows(2).zip(&mut branches[1..]) {
            let meta = self.meta(pair[1]);
            *branch = match meta {
                _ if meta.tag() != self.meta(pair[0]).tag() => Branch::UNDEFINED,
                _ if meta.is_terminated() => Branch::new(meta.distance(), Symbol::TERMINATOR),
                _ if !self.reach.deep => Branch::UNDEFINED,
                _ => {
                    let tails = [self.tail(pair[0]), self.tail(pair[1])];
                    match Tie::between(meta, tails, self.rules.bound, self.rules.ranked) {
                        Tie::At(branch) => branch,
                        Tie::Anchors { offset, .. } => Branch::pending(offset),
                        Tie::Unbroken => Branch::UNDEFINED,
                    }
                }
            };
        }
    }

    /// The words that follow the codes in the order of leaves.
    #[inline(always)]
    fn end_word(&self, entry: u64, index: usize) -> u64 {
        let word = self.word(entry, self.reach.words + index);
        if index == 0 { Meta(word).for_order().0 } else { word }
    }

    fn sort_by_end_words(
        &self,
        (entries, spare): (&mut [u64], &mut [u64]),
        from: usize,
        counters: &mut [u32],
    ) {
        for index in from..self.stride - self.reach.words {
            let first = self.end_word(entries[0], index);
            let differing =
                entries[1..].iter().fold(0, |all, &e| all | self.end_word(e, index) ^ first);
            if differing == 0 {
                continue;
            }
            let shift = differing.leading_zeros();
            for entry in entries.iter_mut() {
                let high = self.end_word(*entry, index) << shift;
                *entry = high & !self.number_mask | *entry & self.number_mask;
            }
            radix::sort(entries, spare, self.number_bits, counters);
            for tied in entries.chunk_by_mut(|a, b| a ^ b <= self.number_mask) {
                if tied.len() > 1 {
                    let spare = &mut spare[..tied.len()];
                    self.sort_by_end_words((tied, spare), index, counters);
                }
            }
            return;
        }
    }
}

/// The first active area that starts at `from` or later.
#[inline(always)]
pub(super) fn next_area(branches: &[Branch], from: usize) -> Option<std::ops::Range<usize>> {
    let undefined = |branch: &Branch| *branch == Branch::UNDEFINED;
    let start = from + branches.get(from + 1..)?.iter().position(undefined)?;
    let more = branches[start + 2..].iter().take_while(|branch| undefined(branch)).count();
    Some(start..start + 2 + more)
}
