//! Searching a few sorted words for a batch of keys, as in super scalar sample sort.
//!
//! The words are laid out as an implicit search tree, level by level. A step is then one comparison
//! and one addition with no jump to mispredict, and several searches take their steps in lockstep.
//!
//! ```text
//! words 10 20 30      node   1   2   3     key 25 goes from node 1 to 3 and on to 6.
//!                     word  20  10  30     The width is 4, so 6 - 4 words are less.
//! ```

use crate::cpu::BATCH;

/// A complete binary tree, padded with the greatest word. The root is node 1, and node `i` has the
/// children `2i` and `2i + 1`. Its length, a power of two, is its *width*.
pub(crate) struct SearchTree(Vec<u64>);

impl SearchTree {
    /// The last level of such a tree fills sixteen of the 32 AVX-512 registers.
    #[cfg(target_arch = "x86_64")]
    const MAX_VECTOR_WIDTH: usize = 256;

    /// `words` must be sorted, and fewer than 2^15.
    pub(crate) fn new(words: &[u64]) -> Self {
        let width = (words.len() + 1).next_power_of_two().max(2);
        let in_order = |node: usize| (2 * node + 1) * ((width / 2) >> node.ilog2()) - width - 1;
        Self(
            (0..width)
                .map(|node| words.get(in_order(node.max(1))).map_or(u64::MAX, |&word| word))
                .collect(),
        )
    }

    /// Counts the words that are less than each of the first `count` of `keys`.
    #[inline(always)]
    pub(crate) fn search(&self, keys: &[u64; BATCH], count: usize, found: &mut [u16; BATCH]) {
        #[cfg(target_arch = "x86_64")]
        if self.0.len() <= Self::MAX_VECTOR_WIDTH && crate::cpu::has_avx512() {
            // SAFETY: the processor has AVX-512.
            return unsafe { self.search_by_eights(keys, count, found) };
        }
        self.search_interleaved(keys, count, found);
    }

    /// Searches for eight keys in a vector. They fetch the words of their nodes by permutes, not
    /// gathers.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    fn search_by_eights(&self, keys: &[u64; BATCH], count: usize, found: &mut [u16; BATCH]) {
        use std::arch::x86_64::*;

        use bytemuck::cast;

        let (tree, all) = (&self.0[..], |word: usize| _mm512_set1_epi64(word as i64));
        let mut top = [0; 16];
        top[..tree.len().min(16)].copy_from_slice(&tree[..tree.len().min(16)]);
        let pick_of_16 = |words: &[u64; 16], nodes| {
            let [low, high]: [__m512i; 2] = cast(*words);
            _mm512_permutex2var_epi64(low, nodes, high)
        };
        let select_by_bit = |bit, nodes, left, right| {
            _mm512_mask_blend_epi64(_mm512_test_epi64_mask(nodes, all(bit)), left, right)
        };
        let sixteens = tree.as_chunks::<16>().0;
        let pick_of_32 = |at: usize, n| {
            select_by_bit(16, n, pick_of_16(&sixteens[at], n), pick_of_16(&sixteens[at + 1], n))
        };
        let pick_of_64 =
            |at: usize, n| select_by_bit(32, n, pick_of_32(at, n), pick_of_32(at + 2, n));
        let (keys, groups) = (keys.as_chunks::<8>().0, count.div_ceil(8).min(BATCH / 8));
        let mut nodes = [all(1); BATCH / 8];
        macro_rules! descend {
            (|$nodes:ident| $words:expr) => {
                for (own, &keys) in nodes[..groups].iter_mut().zip(keys) {
                    let ($nodes, left) = (*own, _mm512_add_epi64(*own, *own));
                    let is_less = _mm512_cmplt_epu64_mask($words, cast(keys));
                    *own = _mm512_mask_add_epi64(left, is_less, left, all(1));
                }
            };
        }
        for level in 0..tree.len().ilog2() {
            match level {
                ..4 => descend!(|n| pick_of_16(&top, n)),
                4 => descend!(|n| pick_of_16(&sixteens[1], n)),
                5 => descend!(|n| pick_of_32(2, n)),
                6 => descend!(|n| pick_of_64(4, n)),
                _ => descend!(|n| select_by_bit(64, n, pick_of_64(8, n), pick_of_64(12, n))),
            }
        }
        for (found, &nodes) in found.as_chunks_mut::<8>().0.iter_mut().zip(&nodes[..groups]) {
            *found = cast(_mm512_cvtepi64_epi16(_mm512_sub_epi64(nodes, all(tree.len()))));
        }
    }

    #[inline(always)]
    fn search_interleaved(&self, keys: &[u64; BATCH], count: usize, found: &mut [u16; BATCH]) {
        /// Their nodes fit in the general registers.
        const INTERLEAVED: usize = 8;
        let (tree, width) = (&self.0[..], self.0.len());
        let groups = keys.as_chunks::<INTERLEAVED>().0.iter().zip(found.as_chunks_mut().0);
        // Independent searches hide the latency of each other's loads.
        for (keys, found) in groups.take(count.div_ceil(INTERLEAVED)) {
            let mut nodes = [1; INTERLEAVED];
            for _ in 0..width.ilog2() {
                for (node, &key) in nodes.iter_mut().zip(keys) {
                    // SAFETY: a node is less than 2 before the first step, and each step at most
                    // doubles that bound, which reaches the tree's width before the last.
                    let word = unsafe { *tree.get_unchecked(*node) };
                    *node = descend(*node, word, key);
                }
            }
            for (found, node) in <&mut [u16; INTERLEAVED]>::into_iter(found).zip(nodes) {
                *found = (node - width) as u16;
            }
        }
    }
}

/// The right child of `node` if `word` is less than `key`, else the left. Left to the compiler,
/// this becomes vector code that takes three times as long.
#[inline(always)]
fn descend(mut node: usize, word: u64, key: u64) -> usize {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: both instructions work on registers alone.
    unsafe {
        std::arch::asm!(
            "cmp {word}, {key}",
            "adc {node}, {node}",
            word = in(reg) word,
            key = in(reg) key,
            node = inout(reg) node,
            options(pure, nomem, nostack),
        );
    }
    #[cfg(not(target_arch = "x86_64"))]
    {
        node = 2 * node + usize::from(word < key);
    }
    node
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_as_a_plain_search_does() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut word = || [0, u64::MAX, random.u64(..40), random.u64(..)][random.usize(..4)];
        for len in 0..270 {
            let (mut words, mut found) = (Vec::from_iter((0..len).map(|_| word())), [0; BATCH]);
            let keys = [(); BATCH].map(|()| word());
            words.sort_unstable();
            for search in
                [SearchTree::search, |tree: &SearchTree, keys: &_, count, found: &mut _| {
                    tree.search_interleaved(keys, count, found)
                }]
            {
                search(&SearchTree::new(&words), &keys, BATCH, &mut found);
                assert_eq!(found, keys.map(|key| words.partition_point(|&word| word < key) as u16));
            }
        }
    }
}
