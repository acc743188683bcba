//! Derives the whole suffix tree from its sorted *seeds*, which are about a sixth of the suffixes.
//!
//! Sorting a suffix sends its key through scratch, and neighbouring suffixes share all but one
//! symbol of theirs. But the sub-tree under `a·p` is the sub-tree under `p`, restricted to the
//! leaves that have `a` before them, and one symbol deeper: a Weiner link, applied to a whole
//! sub-tree. So a suffix can take its order and its branch from the next seed after it, without a
//! look at the text.
//!
//! The *key* of a suffix is here its symbols up to that seed, and the seed's trigger or barrier
//! (see [`Triggers`](crate::text::Triggers)). No key is a prefix of another, which would show a
//! trigger earlier. Suffixes with different keys thus sort as their keys do, and those with one key
//! as their seeds do.
//!
//! 1. [`choose`] picks the triggers on a sample of the text.
//! 2. The forest sorts the seeds into a file ([`store`]), each with the symbols before it.
//! 3. A [`deriver`] takes a *seed tree*, as many neighbouring seeds as fit in the cache, and
//!    follows its Weiner links. The leaves with one key are a *piece*. It goes to the bucket of the
//!    *final tree* that holds its key, in a [`packet`].
//! 4. Each [`final_tree`] sorts its pieces, and [`join`]s their leaves end to end.
//!
//! # Example
//!
//! The text is `GACTGACAGAT$`, and `A` is the only trigger. Its seeds are sorted into two trees:
//!
//! ```text
//!            tree 0                  tree 1
//! seed       11    5      1          7      9
//! suffix     $     ACA..  ACT..      AGA..  AT$
//! branch           (A,0)  (T,2)      (G,1)  (T,1)
//! before it  T     CTG    G          C      G
//! ```
//!
//! | distance | pieces of tree 0 | pieces of tree 1 |
//! |---|---|---|
//! | 0 | `$`: 11, and `A`: 5 (T,2) 1 | `A`: 7 (T,1) 9 |
//! | 1 | `T$`: 10, and `GA`: 4 (T,3) 0 | `CA`: 6, and `GA`: 8 |
//! | 2 | `TGA`: 3 | |
//! | 3 | `CTGA`: 2 | |
//!
//! In the order of their keys and trees, the pieces give the leaves 11, 5 1, 7 9, 6, 2, 4 0, 8, 10
//! and 3. Between 6 and 2 the keys `CA` and `CTGA` tell the branch, (T,1). The leaves 0 and 8 have
//! one key, and come from the seeds 1 and 9. The shallowest and last branch between those is (T,1),
//! so theirs is (T,2).

mod branch_code;
mod choose;
mod deriver;
mod final_tree;
mod forecast;
mod join;
mod key;
mod leaf;
mod packet;
mod plan;
mod seed_tree;
mod split;
mod store;
mod wave;

pub(crate) use choose::{Choice, choose_triggers};
pub(crate) use forecast::Forecast;
pub(crate) use join::{PieceEnd, StreamingSink};
pub(crate) use key::PieceSplitter;
pub(crate) use plan::{DeriveBudget, DeriveOverrides, DerivePlan};
pub(crate) use store::{SeedFacts, SeedGroup, SeedSink, SortedSeeds};

use crate::io::{Context, IoResult};
use crate::text::{Coding, SeedShape};
use crate::units::Branch;
use branch_code::BranchCodes;
use forecast::PieceTally;
use seed_tree::SeedTrees;

/// What is needed to write and read the seeds and pieces of one text.
pub(crate) struct PieceCoding<'a> {
    shape: SeedShape,
    letters: &'a Coding,
    branches: BranchCodes,
    /// The branch code at depth 0 for each code of a letter.
    letter_codes: [u16; 256],
    position_bits: u32,
}

impl<'a> PieceCoding<'a> {
    /// For a text with these `counts` of each byte.
    pub(crate) fn new(
        shape: SeedShape,
        letters: &'a Coding,
        counts: &[u64],
        position_bits: u32,
    ) -> Self {
        let branches = BranchCodes::new(counts);
        let letter_codes = std::array::from_fn(|code| {
            branches.encode(Branch::new(0, letters.symbol(code as u64))) as u16
        });
        Self { shape, letters, branches, letter_codes, position_bits }
    }
}

/// The sorted seeds of a text, from which its final trees are derived and joined, wave by wave.
pub(crate) struct Derivation<'a> {
    context: &'a Context,
    coding: &'a PieceCoding<'a>,
    seeds: &'a SortedSeeds,
    plan: DerivePlan,
    trees: SeedTrees,
    /// Of a few seed trees.
    tally: PieceTally,
}

impl<'a> Derivation<'a> {
    /// For the leaves from `start` on.
    pub(crate) fn new(
        context: &'a Context,
        coding: &'a PieceCoding<'a>,
        seeds: &'a SortedSeeds,
        plan: DerivePlan,
        start: PieceSplitter,
    ) -> IoResult<Self> {
        let trees = SeedTrees::new(context, coding, seeds.groups(), plan.tree_seeds, start.group);
        let derivation = Self { context, coding, seeds, plan, trees, tally: PieceTally::default() };
        Ok(Self { tally: derivation.tally_some_trees()?, ..derivation })
    }
}
