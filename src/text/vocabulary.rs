//! The distinct tokens of a text, and their *codes*.
//!
//! Ids may be any 32-bit numbers, but a text has few of them. A token's code is its place among
//! those, from 1, so codes are narrow and sort as the ids do. Code 0 is the terminator. With the ids
//! 3, 7 and 4,000,000,000, the id 7 has the code 2.
//!
//! The ids of a tokenizer are dense, so small ones are a bit vector with rank and select. The others
//! are a sorted list.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::units::Symbol;

/// Maps token ids to codes and back.
#[derive(Debug)]
pub(crate) struct Vocabulary {
    /// A bit for each small id, set if it occurs.
    bitmap: Vec<u64>,
    /// For each word of `bitmap` the ids before it, and then the number of all.
    before: Vec<u32>,
    /// The ids beyond `bitmap`, ascending.
    list: Vec<u32>,
}

impl Vocabulary {
    pub(crate) const EMPTY: Self =
        Self { bitmap: Vec::new(), before: Vec::new(), list: Vec::new() };

    /// The most distinct tokens: all ordinals but the terminator and [`Symbol::ABSENT`].
    pub(crate) const MOST_TOKENS: u32 = Symbol::ABSENT.ordinal() - 1;

    /// Ids below this are kept as bits, in at most 256 KiB.
    pub(crate) const SMALL_IDS: u32 = 1 << 21;

    /// `None` unless `list` ascends from the end of `bitmap` on.
    pub(crate) fn new(bitmap: Vec<u64>, list: Vec<u32>) -> Option<Self> {
        let bits = u32::try_from(64 * bitmap.len()).ok()?;
        let is_valid = bits <= Self::SMALL_IDS
            && list.first().is_none_or(|&first| first >= bits)
            && list.is_sorted_by(|a, b| a < b);
        let mut before = vec![0; bitmap.len() + 1];
        for (index, word) in bitmap.iter().enumerate() {
            before[index + 1] = before[index] + word.count_ones();
        }
        is_valid.then_some(Self { bitmap, before, list })
    }

    /// The bits of a code in a text of so many `distinct` tokens.
    pub(crate) fn code_bits(distinct: u32) -> u32 {
        distinct.max(1).ilog2() + 1
    }

    /// The bit vector and the list, as they are stored.
    pub(crate) fn parts(&self) -> [&[u8]; 2] {
        [bytemuck::cast_slice(&self.bitmap), bytemuck::cast_slice(&self.list)]
    }

    pub(crate) fn len(&self) -> u32 {
        self.small_ids() + self.list.len() as u32
    }

    /// How many ids any of `vocabularies` has.
    pub(crate) fn union_len<'a>(vocabularies: impl Iterator<Item = &'a Self>) -> u64 {
        let ids = |own: &'a Self| {
            (1..=own.len()).filter_map(|code| own.id(Symbol::from_low_bits(code.into())))
        };
        let mut rests: Vec<_> = vocabularies.map(ids).collect();
        let heads =
            rests.iter_mut().zip(0..).filter_map(|(ids, at)| Some(Reverse((ids.next()?, at))));
        let (mut heads, mut last, mut count) = (BinaryHeap::from_iter(heads), None, 0);
        while let Some(Reverse((id, at))) = heads.pop() {
            count += u64::from(last.replace(id) != Some(id));
            heads.extend(rests[at].next().map(|id| Reverse((id, at))));
        }
        count
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.bitmap) + size_of_val(&*self.before) + size_of_val(&*self.list)
    }

    fn small_ids(&self) -> u32 {
        self.before.last().copied().unwrap_or(0)
    }

    /// The code of `id`, or [`Symbol::ABSENT`].
    #[inline(always)]
    pub(crate) fn symbol(&self, id: u32) -> Symbol {
        let (index, bit) = (id as usize / 64, id % 64);
        let earlier = match self.bitmap.get(index) {
            Some(word) => (word >> bit & 1 == 1)
                .then(|| self.before[index] + (word & ((1 << bit) - 1)).count_ones()),
            None => self.list.binary_search(&id).ok().map(|at| self.small_ids() + at as u32),
        };
        earlier.map_or(Symbol::ABSENT, |earlier| Symbol::from_low_bits(u64::from(earlier) + 1))
    }

    /// The id that has this code. `None` for a terminator, or for a code of no token.
    #[inline]
    pub(crate) fn id(&self, symbol: Symbol) -> Option<u32> {
        let earlier = symbol.ordinal().checked_sub(1)?;
        if let Some(at) = earlier.checked_sub(self.small_ids()) {
            return self.list.get(at as usize).copied();
        }
        let index = self.before.partition_point(|&before| before <= earlier) - 1;
        Some(64 * index as u32 + select(self.bitmap[index], earlier - self.before[index]))
    }
}

/// The place of the set bit of `word` that has so many `earlier` ones below it.
#[inline]
fn select(word: u64, earlier: u32) -> u32 {
    let below = |place: u32| (word & ((1 << place) - 1)).count_ones();
    [32, 16, 8, 4, 2, 1]
        .into_iter()
        .fold(0, |place, step| place + step * u32::from(below(place + step) <= earlier))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_number_the_ids_in_order() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let word = |_| [0, u64::MAX, random.u64(..), 1 << 63][random.usize(..4)];
            let bitmap: Vec<u64> = (0..seed % 7).map(word).collect();
            let list = [448, 449, 1 << 31, u32::MAX][seed as usize % 5..].to_vec();
            let is_set = |id: &u32| bitmap[*id as usize / 64] >> (id % 64) & 1 == 1;
            let ids: Vec<u32> =
                (0..64 * bitmap.len() as u32).filter(is_set).chain(list.clone()).collect();

            let vocabulary = Vocabulary::new(bitmap, list).unwrap();
            assert_eq!(vocabulary.len() as usize, ids.len());
            for id in (0..500).chain([1 << 31, u32::MAX - 1, u32::MAX]) {
                let code = ids.binary_search(&id).map(|at| Symbol::from_low_bits(at as u64 + 1));
                assert_eq!(vocabulary.symbol(id), code.unwrap_or(Symbol::ABSENT));
                assert_eq!(vocabulary.id(vocabulary.symbol(id)), code.ok().map(|_| id));
            }
            assert_eq!(vocabulary.id(Symbol::TERMINATOR), None);
        }
    }

    #[test]
    fn a_list_must_ascend_beyond_the_bits() {
        assert!(Vocabulary::new(vec![1], vec![63]).is_none());
        assert!(Vocabulary::new(vec![1], vec![70, 70]).is_none());
        assert!(Vocabulary::new(vec![1], vec![64, 70]).is_some());
    }
}
