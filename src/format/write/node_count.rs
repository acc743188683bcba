//! Counts a tree's internal nodes from runs of its branches, which are counted apart.
//!
//! A node is a maximal range of branches of one depth, with only deeper ones between them. Two runs
//! share the nodes that reach the right end of the first and the left end of the second. So a run
//! keeps those two *spines* beside its count:
//!
//! ```text
//! depths        2 1 3 | 4 3 1 0
//! nodes         3       4
//! left spine    2 1     4 3 1 0
//! right spine   1 3     0          they share 3 and 1, so together they have 5 nodes
//! ```
//!
//! A tandem repeat makes a spine as long as itself, so spines are kept as arithmetic progressions.

use serde::{Deserialize, Serialize};

use super::shape::TreeShape;
use crate::units::Branch;

/// The most progressions in a spine, 256 KiB. A run that needs more has no count.
const MOST_PROGRESSIONS: usize = if cfg!(test) { 40 } else { 1 << 14 };
/// Branches are skipped this many at a time where none of them is on a spine.
const STRIDE: usize = 8;

/// A first depth, the step to each further one, and how many they are.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Progression(u64, i32, u32);

impl Progression {
    fn nth(self, index: u32) -> u64 {
        self.0.wrapping_add_signed(i64::from(self.1) * i64::from(index))
    }
}

/// A stack of depths.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Spine(Vec<Progression>);

impl Spine {
    #[inline]
    fn last(&self) -> Option<u64> {
        self.0.last().map(|last| last.nth(last.2 - 1))
    }

    #[inline]
    fn push(&mut self, depth: u64) {
        let step = self.last().and_then(|last| i32::try_from(depth as i64 - last as i64).ok());
        match (self.0.last_mut(), step) {
            (Some(last), Some(step)) if last.2 == 1 || last.1 == step && last.2 < u32::MAX => {
                (last.1, last.2) = (step, last.2 + 1);
            }
            _ => self.0.push(Progression(depth, 0, 1)),
        }
    }

    /// Pops all that are `depth` or deeper from an ascending spine. Tells whether `depth` was one.
    #[inline]
    fn pop_from(&mut self, depth: u64) -> bool {
        while let Some(last) = self.0.last_mut().filter(|last| last.nth(last.2 - 1) >= depth) {
            if last.0 < depth {
                last.2 = (depth - last.0).div_ceil(last.1 as u64) as u32;
                return last.nth(last.2) == depth;
            } else if self.0.pop().is_some_and(|popped| popped.0 == depth) {
                return true;
            }
        }
        false
    }

    fn depths(&self) -> impl Iterator<Item = u64> {
        self.0.iter().flat_map(|&run| (0..run.2).map(move |index| run.nth(index)))
    }
}

/// The nodes of a run of branches.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct NodeCount {
    nodes: u64,
    /// Each depth that is less than all before it.
    left: Spine,
    /// Each depth that is less than all after it.
    right: Spine,
    /// Whether a spine has grown too long, or a part of the run had no count.
    is_lost: bool,
}

impl NodeCount {
    /// The internal nodes of a whole tree, the root included, if this run has all its branches.
    pub(crate) fn total(&self) -> Option<u64> {
        let has_root = self.left.last() == Some(0);
        (!self.is_lost).then_some(self.nodes + u64::from(!has_root))
    }

    /// The progressions that it holds.
    pub(crate) fn size(&self) -> usize {
        self.left.0.len() + self.right.0.len()
    }

    pub(crate) fn lost() -> Self {
        Self { is_lost: true, ..Self::default() }
    }

    /// Adds one branch at the right.
    #[inline]
    pub(crate) fn add_branch(&mut self, branch: Branch) {
        self.nodes += 1;
        self.meet(branch.depth());
        self.right.push(branch.depth());
    }

    /// Adds the branches `between` the leaves of a page, which have so many `nodes` by themselves
    /// and are no shallower than `least`.
    #[inline(always)]
    pub(super) fn add_page(&mut self, between: &[Branch], nodes: usize, least: u64) {
        self.nodes += nodes as u64;
        each_new_least(
            between.chunks(STRIDE),
            least,
            |chunk| chunk.iter(),
            |depth| self.meet(depth),
        );
        let (mut spine, mut len) = ([0; crate::format::MAX_ROWS], 0);
        each_new_least(
            between.rchunks(STRIDE),
            least,
            |chunk| chunk.iter().rev(),
            |depth| {
                (spine[len], len) = (depth, len + 1);
            },
        );
        spine[..len].iter().rev().for_each(|&depth| self.right.push(depth));
        self.limit();
    }

    /// Adds the run at its right.
    pub(crate) fn append(&mut self, next: &Self) {
        self.nodes += next.nodes;
        next.left.depths().for_each(|depth| self.meet(depth));
        self.right.0.extend(&next.right.0);
        self.is_lost |= next.is_lost;
        self.limit();
    }

    /// Takes a node of the next run's left spine, which is counted already.
    #[inline]
    fn meet(&mut self, depth: u64) {
        if self.right.pop_from(depth) {
            self.nodes -= 1;
        } else if self.right.0.is_empty() {
            self.left.push(depth);
        }
    }

    #[inline]
    fn limit(&mut self) {
        if self.left.0.len().max(self.right.0.len()) >= MOST_PROGRESSIONS {
            *self = Self::lost();
        }
    }
}

/// Calls `found` with each depth that is less than all before it, down to the `least`.
#[inline(always)]
fn each_new_least<'a, I: Iterator<Item = &'a Branch>>(
    chunks: impl Iterator<Item = &'a [Branch]>,
    least: u64,
    in_order: impl Fn(&'a [Branch]) -> I,
    mut found: impl FnMut(u64),
) {
    let mut current = u64::MAX;
    for chunk in chunks {
        let has_less = |whole: &[Branch; STRIDE]| {
            whole.iter().fold(false, |any, branch| any | (branch.depth() < current))
        };
        if chunk.as_array().is_some_and(|whole| !has_less(whole)) {
            continue;
        }
        let (mut depths, mut len) = ([0; STRIDE + 1], 0);
        for branch in in_order(chunk) {
            depths[len] = branch.depth();
            len += usize::from(branch.depth() < current);
            current = current.min(branch.depth());
        }
        depths[..len].iter().for_each(|&depth| found(depth));
        if current == least {
            return;
        }
    }
}

/// Counts the nodes of pages that are not being encoded.
#[derive(Default)]
pub(crate) struct NodeCounter {
    shape: Box<TreeShape>,
    pub(crate) count: NodeCount,
}

impl NodeCounter {
    /// Adds the branches before each of the leaves of a page.
    #[inline(always)]
    pub(crate) fn add(&mut self, branches: &[Branch]) {
        let Some((&before, between)) = branches.split_first() else { return };
        self.count.add_branch(before);
        let least = between.iter().map(|branch| branch.depth()).min().unwrap_or(0);
        self.count.add_page(between, self.shape.build_sub_tree(between, least).nodes, least);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Symbol;

    #[test]
    fn runs_add_up_to_the_nodes_of_the_whole() {
        let (mut random, mut counted) = (fastrand::Rng::with_seed(8), 0);
        for _ in 0..2000 {
            let mut depths = vec![0];
            for _ in 0..random.usize(..30) {
                let (first, step) = (random.i64(0..12) << random.u32(..3), random.i64(-3..4));
                depths.extend(
                    (0..random.i64(1..40) >> random.u32(..6))
                        .map(|at| (first + at * step).unsigned_abs()),
                );
            }
            let opens = |at: usize| {
                depths[..at].iter().rfind(|&&left| left <= depths[at]) != Some(&depths[at])
            };
            let expected = (0..depths.len()).filter(|&at| opens(at)).count() as u64;

            let branches =
                Vec::from_iter(depths.iter().map(|&depth| Branch::new(depth, Symbol::TERMINATOR)));
            let mut whole = NodeCount::default();
            for run in branches.chunks(random.usize(1..200)) {
                let mut counter = NodeCounter::default();
                run.chunks(random.usize(1..50)).for_each(|page| counter.add(page));
                whole.append(&counter.count);
            }
            counted +=
                usize::from(whole.total().inspect(|&nodes| assert_eq!(nodes, expected)).is_some());
        }
        assert!(counted > 1900);
    }

    #[test]
    fn a_long_irregular_spine_loses_the_count() {
        let mut counter = NodeCounter::default();
        counter.add(&Vec::from_iter((0..200).map(|at| Branch::new(at * at, Symbol::TERMINATOR))));
        assert_eq!(counter.count.total(), None);
    }
}
