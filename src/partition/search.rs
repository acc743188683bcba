//! Searching a few sorted words for many others at once.

use crate::cpu::BATCH;

/// A complete binary tree: node `i` has the children `2i` and `2i + 1`.
pub(crate) struct SearchTree(Vec<u64>);

impl SearchTree {
    /// `words` rise, and are fewer than 2^15.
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
        if self.0.len() <= 256 && crate::cpu::has_avx512() {
            // SAFETY: the processor has AVX-512.
            return unsafe { self.search_by_eights((keys, count), found) };
        }
        self.search_side_by_side((keys, count), found);
    }

    /// A level of the tree is at most sixteen registers, in which eight keys look up their nodes.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    fn search_by_eights(&self, (keys, count): (&[u64; BATCH], usize), found: &mut [u16; BATCH]) {
        use std::arch::x86_64::*;

        use bytemuck::cast;

        let (tree, all) = (&self.0[..], |word: usize| _mm512_set1_epi64(word as i64));
        let mut top = [0; 16];
        top[..tree.len().min(16)].copy_from_slice(&tree[..tree.len().min(16)]);
        let among = |words: &[u64; 16], nodes| {
            let [low, high]: [__m512i; 2] = cast(*words);
            _mm512_permutex2var_epi64(low, nodes, high)
        };
        let either = |bit, nodes, left, right| {
            _mm512_mask_blend_epi64(_mm512_test_epi64_mask(nodes, all(bit)), left, right)
        };
        let sixteens = tree.as_chunks::<16>().0;
        let two =
            |at: usize, n| either(16, n, among(&sixteens[at], n), among(&sixteens[at + 1], n));
        let four = |at: usize, n| either(32, n, two(at, n), two(at + 2, n));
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
                ..4 => descend!(|n| among(&top, n)),
                4 => descend!(|n| among(&sixteens[1], n)),
                5 => descend!(|n| two(2, n)),
                6 => descend!(|n| four(4, n)),
                _ => descend!(|n| either(64, n, four(8, n), four(12, n))),
            }
        }
        for (found, &nodes) in found.as_chunks_mut::<8>().0.iter_mut().zip(&nodes[..groups]) {
            *found = cast(_mm512_cvtepi64_epi16(_mm512_sub_epi64(nodes, all(tree.len()))));
        }
    }

    #[inline(always)]
    fn search_side_by_side(&self, (keys, count): (&[u64; BATCH], usize), found: &mut [u16; BATCH]) {
        const TOGETHER: usize = 8;
        let (tree, width) = (&self.0[..], self.0.len());
        let groups = keys.as_chunks::<TOGETHER>().0.iter().zip(found.as_chunks_mut().0);
        // Searches take each step together, so that none waits for its own last step.
        for (keys, found) in groups.take(count.div_ceil(TOGETHER)) {
            let mut nodes = [1; TOGETHER];
            for _ in 0..width.ilog2() {
                for (node, &key) in nodes.iter_mut().zip(keys) {
                    // SAFETY: a node is less than 2 before the first step, and each step at most
                    // doubles that bound, which reaches the tree's width before the last.
                    let word = unsafe { *tree.get_unchecked(*node) };
                    *node = descend(*node, word, key);
                }
            }
            for (found, node) in <&mut [u16; TOGETHER]>::into_iter(found).zip(nodes) {
                *found = (node - width) as u16;
            }
        }
    }
}

/// The right child of `node` if `word` is less than `key`, else the left. Left to the compiler, this
/// becomes vector code that takes three times as long.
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
                    tree.search_side_by_side((keys, count), found)
                }]
            {
                search(&SearchTree::new(&words), &keys, BATCH, &mut found);
                assert_eq!(found, keys.map(|key| words.partition_point(|&word| word < key) as u16));
            }
        }
    }
}
