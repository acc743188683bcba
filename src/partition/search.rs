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
    pub(crate) fn search(&self, (keys, count): (&[u64; BATCH], usize), found: &mut [u16; BATCH]) {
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
        for len in 0..70 {
            let (mut words, mut found) = (Vec::from_iter((0..len).map(|_| word())), [0; BATCH]);
            let keys = [(); BATCH].map(|()| word());
            words.sort_unstable();
            SearchTree::new(&words).search((&keys, BATCH), &mut found);
            assert_eq!(found, keys.map(|key| words.partition_point(|&word| word < key) as u16));
        }
    }
}
