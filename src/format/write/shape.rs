//! ERA's BuildSubTree on the branches of one page.
//!
//! Walking them with a stack of open nodes gives the page's part of the tree. Each branch closes
//! the nodes deeper than itself, and then either opens a node or adds a child to the one on top. A
//! page stores those two facts, and a string depth only where a node opens.
//!
//! A loop that pops would be mispredicted at most branches. But depths on the stack ascend, so the
//! shallow part of the stack is a set, held as the bits of a word. For the depths 0, 1, 3, 0:
//!
//! ```text
//! depth   word before   bits above the depth   its own bit   word after
//! 0       0000          none                   clear: opens  0001
//! 1       0001          none                   clear: opens  0011
//! 3       0011          none                   clear: opens  1011
//! 0       1011          two: they close        set           0001
//! ```
//!
//! Nodes too deep for the word go on an ordinary stack.

use crate::format::bits::mask;
use crate::format::table::MAX_ROWS;
use crate::units::Branch;

/// Stack entries that are compared with each branch at once, so that popping needs no loop.
const PEEK: usize = 4;
/// Depths above a page's least that the stack holds as bits.
const SHALLOW_DEPTHS: u64 = 64;
/// One branch in this many is looked at to choose between the two portable walks.
const SAMPLE_STEP: usize = 8;
/// If more than one branch in this many is deep, all go on the ordinary stack: the choice between
/// word and stack would be mispredicted too often.
const DEEP_ONE_IN: usize = 4;
/// The vector walk stores a whole vector of depths, however few of them count.
const SPARE_DEPTHS: usize = 8;

/// How much of a [`TreeShape`] a walk has filled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ShapeSize {
    pub(super) nodes: usize,
    pub(super) close_bits: usize,
}

pub(super) struct TreeShape {
    /// The depth of each deep open node, above [`PEEK`] entries that never pop. They are spaced
    /// out, or the compiler reads four as a vector, which stalls on the store just before it.
    stack: [[i64; 2]; PEEK + MAX_ROWS],
    pub(super) closes: [u64; 2 * MAX_ROWS / 64],
    pub(super) opens: [u64; MAX_ROWS / 64],
    pub(super) depths: [u64; MAX_ROWS + SPARE_DEPTHS],
}

impl Default for TreeShape {
    fn default() -> Self {
        Self { stack: [[-1; 2]; _], closes: [0; _], opens: [0; _], depths: [0; _] }
    }
}

impl TreeShape {
    /// Fills in the shape, and the depths less `base`.
    #[inline(always)]
    pub(super) fn build_sub_tree(&mut self, between: &[Branch], base: u64) -> ShapeSize {
        #[cfg(target_arch = "x86_64")]
        if crate::cpu::has_avx512() {
            // SAFETY: the processor has AVX-512.
            return unsafe { self.walk_by_eights(between, base) };
        }
        self.walk_one_by_one(between, base)
    }

    #[inline(always)]
    fn walk_one_by_one(&mut self, between: &[Branch], base: u64) -> ShapeSize {
        let sampled = between.iter().step_by(SAMPLE_STEP);
        let deep = sampled.filter(|branch| branch.depth() - base >= SHALLOW_DEPTHS).count();
        if DEEP_ONE_IN * deep * SAMPLE_STEP > between.len() {
            self.walk::<0>(between, base)
        } else {
            self.walk::<SHALLOW_DEPTHS>(between, base)
        }
    }

    /// The stack's part below `SHALLOW` is one word with a bit for each open depth, so that pushing
    /// and popping cost a few instructions. Deeper nodes are in an array.
    #[inline(always)]
    fn walk<const SHALLOW: u64>(&mut self, between: &[Branch], base: u64) -> ShapeSize {
        self.closes.fill(0);
        // Bytes as counters keep every index provably inside its array.
        let (mut shallow, mut height, mut nodes) = (0u64, 0u8, 0u8);
        let (mut close_words, mut close_word, mut close_bit) = (0, 0, 0);
        for (chunk, opens) in between.chunks(64).zip(&mut self.opens) {
            let mut opening = 0u64;
            for branch in chunk {
                let depth = branch.depth() - base;
                let (closed, opens) = if depth < SHALLOW {
                    let (from_here, deep) =
                        (shallow >> depth, usize::from(std::mem::take(&mut height)));
                    shallow = shallow & mask(depth as u32) | 1 << depth;
                    ((from_here >> 1).count_ones() as usize + deep, from_here & 1 == 0)
                } else {
                    push_deep(&mut self.stack, &mut height, depth as i64)
                };
                opening = 2 * opening + u64::from(opens);
                self.depths[usize::from(nodes)] = depth;
                nodes = nodes.wrapping_add(opens.into());
                close_bit += closed;
                if close_bit >= 64 {
                    self.closes[close_words] = std::mem::take(&mut close_word);
                    (close_words, close_bit) = (close_words + close_bit / 64, close_bit % 64);
                }
                close_word |= 1 << close_bit;
                close_bit += 1;
            }
            *opens = opening.reverse_bits() >> (64 - chunk.len());
        }
        self.closes[close_words] = close_word;
        ShapeSize { nodes: nodes.into(), close_bits: 64 * close_words + close_bit }
    }

    /// The walk as a parallel prefix over eight lanes.
    ///
    /// A branch changes the word of shallow depths by an AND and then an OR. Two such steps compose
    /// into one of the same form, so the words after each of eight branches take three rounds.
    /// Deep branches leave the word alone, and [`Self::walk_deep`] sees to them.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512bw,avx512vpopcntdq,bmi1,bmi2,popcnt")]
    fn walk_by_eights(&mut self, between: &[Branch], base: u64) -> ShapeSize {
        use std::arch::x86_64::*;

        use bytemuck::{cast, cast_slice};

        use crate::cpu::wide::{LANES, each_group};
        use crate::units::Symbol;

        const GROUPS: usize = MAX_ROWS / LANES;
        let all = |word: u64| _mm512_set1_epi64(word as i64);
        let (zeros, ones, one) = (all(0), all(u64::MAX), all(1));
        let depths_of =
            |group| _mm512_sub_epi64(_mm512_srli_epi64::<{ Symbol::BITS }>(group), all(base));
        let (mut closed, mut opens, mut deep) = ([0; MAX_ROWS], [0; GROUPS], [0; GROUPS]);
        let mut carried = zeros;
        each_group(cast_slice(between), |index, group, valid| {
            let (depths, index) = (depths_of(group), index % GROUPS);
            let mut or = _mm512_sllv_epi64(one, depths);
            let mut and = _mm512_add_epi64(or, ones);
            deep[index] = _mm512_mask_cmpeq_epi64_mask(valid, or, zeros);
            macro_rules! join_with_earlier {
                ($($lanes:literal),*) => {$(
                    let earlier = _mm512_alignr_epi64::<{ 8 - $lanes }>(or, zeros);
                    or = _mm512_or_si512(_mm512_and_si512(earlier, and), or);
                    and = _mm512_and_si512(_mm512_alignr_epi64::<{ 8 - $lanes }>(and, ones), and);
                )*};
            }
            join_with_earlier!(1, 2, 4);
            let after = _mm512_or_si512(_mm512_and_si512(carried, and), or);
            let from_here = _mm512_srlv_epi64(_mm512_alignr_epi64::<7>(after, carried), depths);
            carried = _mm512_permutexvar_epi64(all(7), after);
            opens[index] = _mm512_mask_testn_epi64_mask(valid, from_here, one);
            let counts = _mm512_popcnt_epi64(_mm512_srli_epi64::<1>(from_here));
            closed.as_chunks_mut().0[index] =
                cast::<_, [[u8; 8]; 2]>(_mm512_cvtepi64_epi8(counts))[0];
        });
        self.opens = cast(opens);
        self.walk_deep(between, cast(deep), &mut closed);

        let mut nodes = 0;
        each_group(cast_slice(between), |index, group, _| {
            let opens = cast_slice::<_, u8>(&self.opens)[index % GROUPS];
            let opened = _mm512_maskz_compress_epi64(opens, depths_of(group));
            *self.depths[nodes..].first_chunk_mut::<LANES>().expect("there is slack") =
                cast(opened);
            nodes += opens.count_ones() as usize;
        });
        let (mut flags, mut bits) = ([0u8; 2 * MAX_ROWS], 0);
        for &count in &closed[..between.len()] {
            bits += usize::from(count) + 1;
            flags[(bits - 1) % (2 * MAX_ROWS)] = 1;
        }
        for (word, &flags) in self.closes.iter_mut().zip(flags.as_chunks::<64>().0) {
            *word = _mm512_test_epi8_mask(cast(flags), ones);
        }
        ShapeSize { nodes, close_bits: bits }
    }

    /// Corrects `closed` and the opens for the branches that have a bit in `deep`.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn walk_deep(
        &mut self,
        between: &[Branch],
        deep: [u64; MAX_ROWS / 64],
        closed: &mut [u8; MAX_ROWS],
    ) {
        let (mut height, mut next) = (0, 0);
        for (word, mut left) in deep.into_iter().enumerate() {
            let mut joining = 0;
            while left != 0 {
                let at = 64 * word + left.trailing_zeros() as usize;
                height = std::hint::select_unpredictable(at == next, height, 0);
                let (count, opens) =
                    push_deep(&mut self.stack, &mut height, between[at].depth() as i64);
                joining |= u64::from(!opens) << (at % 64);
                (next, left) = (at + 1, left & (left - 1));
                // A shallow branch after this one closes all deep nodes. A deep one overwrites
                // that.
                closed[at % MAX_ROWS] = count as u8;
                closed[next % MAX_ROWS] += height;
            }
            self.opens[word] &= !joining;
        }
    }
}

/// Pops the nodes that are at least as deep as `depth`, and pushes that. Returns how many close,
/// and whether one opens.
#[inline(always)]
fn push_deep(
    stack: &mut [[i64; 2]; PEEK + MAX_ROWS],
    height: &mut u8,
    depth: i64,
) -> (usize, bool) {
    let top = usize::from(*height) + PEEK - 1;
    let pops = |below: usize| stack[top - below][0] >= depth;
    let mut popped: usize = (0..PEEK).map(|below| usize::from(pops(below))).sum();
    if popped == PEEK {
        popped = (PEEK..top).find(|&below| !pops(below)).unwrap_or(top);
    }
    *height = height.wrapping_sub(popped as u8);
    let last_popped = std::mem::replace(&mut stack[usize::from(*height) + PEEK][0], depth);
    let joins = (popped > 0) & (last_popped == depth);
    *height = height.wrapping_add(1);
    (popped - usize::from(joins), !joins)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Symbol;

    #[test]
    fn banana_stores_a_depth_for_root_a_ana_and_na() {
        let between = [0, 1, 3, 0, 0, 2].map(|depth| Branch::new(depth, Symbol::TERMINATOR));
        let mut shape = TreeShape::default();
        assert_eq!(shape.build_sub_tree(&between, 0), ShapeSize { nodes: 4, close_bits: 8 });
        assert_eq!(shape.depths[..4], [0, 1, 3, 2]);
        assert_eq!(shape.opens[0], 0b10_0111);
        assert_eq!(shape.closes[0], 0b1110_0111);
    }

    #[test]
    fn the_chosen_walk_agrees_with_its_portable_twin() {
        let mut random = fastrand::Rng::with_seed(5);
        for spread in (0..200).cycle().take(2000) {
            let (base, len) = (random.u64(..1 << 40), random.usize(..MAX_ROWS));
            let branch = |_| Branch::new(base + random.u64(..=spread), Symbol::TERMINATOR);
            let mut between: Vec<_> = (0..len).map(branch).collect();
            between[..random.usize(..=len)].sort_unstable_by_key(|branch| branch.depth());
            let (mut found, mut expected) = (TreeShape::default(), TreeShape::default());
            let counts @ ShapeSize { nodes, .. } = expected.walk_one_by_one(&between, base);
            assert_eq!(found.build_sub_tree(&between, base), counts);
            assert_eq!((found.opens, found.closes), (expected.opens, expected.closes));
            assert_eq!(found.depths[..nodes], expected.depths[..nodes]);
        }
    }
}
