//! Ranks the *anchors* of a text, so that suffixes can be ordered without reading a long repeat.
//!
//! SubTreePrepare reads suffixes only to the depth bound. Anchors are a sample of positions, chosen
//! by the text around them, so two suffixes that tie that deep have their next anchors at the same
//! distance. They then sort as the suffixes at those anchors do. All anchors are therefore ranked
//! before any tree of the text is built, by the recursion that suffix sorters such as DC3 use:
//!
//! 1. [`select`] scans the text for anchors, by the rule in [`chooser`]. Where memory allows, a
//!    [`bloom`] filter leaves out those that are sure to be unique.
//! 2. [`name`] sorts them to the depth bound and gives those that tie one *name*. It drops those
//!    that can break no tie.
//! 3. The names in text order are a *reduced text*, a fraction as long. Its own anchors are ranked
//!    the same way, one *level* up, and then the engine sorts all its suffixes ([`sort`]). A short
//!    one is sorted in memory by [`doubling`], which ends the recursion.
//! 4. [`rank`] turns that order into the anchors' ranks, and its depths from names into symbols.
//!
//! Each step is linear in the number of anchors, however long the repeats are.
//!
//! # Example
//!
//! Four anchors are kept. Those at 10 and 40 tie to the depth bound, and so have one name.
//!
//! ```text
//! position       10  12  40  42
//! reduced text   2   5   2   4   $
//! rank           1   3   0   2
//! ```
//!
//! The suffixes of the reduced text sort as `$`, `24$`, `2524$`, `4$`, `524$`. The anchor at 40
//! thus comes before the one at 10, and so does the suffix at 39 before the one at 9, if they tie.

mod annotate;
mod bloom;
mod chooser;
mod doubling;
mod memo;
mod name;
mod rank;
mod select;
mod sort;

use std::sync::Arc;

use self::name::Names;
use self::select::ChosenAnchors;
use self::sort::SortedForest;
use crate::communicator::Communicator;
use crate::forest::{Forest, ForestPlan, Overrides, TieShares, TreeBudget, Workload};
use crate::io::{Context, DiskFile, IoResult};
use crate::partition::LeafSet;
use crate::prepare::Depths;
use crate::scan::{Column, PassInfo};
use crate::text::{
    Anchor, AnchorWriter, Anchors, Barrier, Coding, DepthBound, Geometry, Text, pack_text,
};
use crate::trace::{Activity, FileRole, Purpose};
use crate::units::{Branch, Symbol};

/// Codes of up to this many bits are hashed in vectors. A reduced text has wider ones, however few its
/// names are.
const MOST_LETTER_BITS: u32 = 8;
/// The most pages in a block of a reduced text. A block is packed from a whole [`Anchor`] for each
/// of its names, so what is read for it is many times its size.
const MOST_REDUCED_BLOCK_PAGES: usize = 4;
/// An estimate of the scratch that a sorted suffix of a reduced text takes: its L and B, parked.
const SORTED_SUFFIX_BYTES: u64 = 10;
/// A step gets at least one in this many bytes of the scratch budget, so that its waves do not
/// shrink to nothing when earlier steps hold the rest.
const LEAST_SCRATCH_DIVISOR: u64 = 16;

/// Ranks anchors, within a budget whose bytes of `scratch` include ranking's own files.
#[derive(Clone, Copy)]
pub(crate) struct Ranker<'a> {
    pub(crate) context: &'a Context,
    /// The processes that share the work. Each ends up with the whole ranking.
    pub(crate) communicator: &'a dyn Communicator,
    pub(crate) budget: TreeBudget,
    pub(crate) overrides: Overrides,
    /// How deep, in bits, the suffixes of reduced texts are compared.
    pub(crate) reduced_key_bits: usize,
}

/// What ranking a text's anchors yields.
pub(crate) struct Ranking {
    /// The anchors that may break a tie, in text order, each with its rank.
    pub(crate) anchors: Anchors,
    /// For each rank, its branch from the one before.
    pub(crate) depths: Arc<DiskFile>,
    /// How deep the anchors tie, from which the rounds of the text's trees are planned.
    pub(crate) ties: TieShares,
}

/// The sorted suffixes of a reduced text.
struct ReducedOrder<'a> {
    trees: SortedForest<'a, ()>,
    /// The plan that gave the trees their size.
    plan: ForestPlan,
}

impl<'a> Ranker<'a> {
    /// Ranks the anchors of `text`. The first of `files` gets the anchors, the second their depths.
    pub(crate) fn rank(&self, text: &mut Text, files: [Arc<DiskFile>; 2]) -> IoResult<Ranking> {
        let (context, counters) = (self.context, &self.context.monitor.counters);
        let _span = tracing::info_span!("rank", level = text.level).entered();
        let ChosenAnchors { anchors, count, filter_depth } = self.choose(text)?;
        text.anchors = Some(anchors);
        let names = self.name(text)?;
        let ties =
            TieShares::of_sample(names.tied, count, filter_depth * text.bits() as usize / 64);
        tracing::info!(anchors = count, kept = names.kept.count());
        if text.level == 0 {
            counters.anchors.add(count);
            counters.anchors_ranked.add(names.kept.count());
        }
        let [anchors, depths] = files;
        if names.kept.count() == 0 {
            let anchors = AnchorWriter::new(context, anchors, text.geometry).finish(true)?;
            return Ok(Ranking { anchors, depths, ties });
        }
        let order = self.sort_reduced(text, &names)?;
        let anchors = self.convert(text, names, order, anchors, Arc::clone(&depths))?;
        Ok(Ranking { anchors, depths, ties })
    }

    fn thread_bytes(&self) -> usize {
        self.budget.thread_bytes(self.context)
    }

    /// The budget of a step whose output takes `output` bytes of scratch.
    fn budget_beside(&self, output: u64) -> TreeBudget {
        let held = self
            .context
            .monitor
            .counters
            .scratch_bytes_held
            .get()
            .saturating_sub(self.context.scratch.reusable_bytes());
        let left = self.budget.scratch.saturating_sub(held + output);
        // Half is held back: the scratch file never shrinks, and later steps' files come on top.
        TreeBudget {
            scratch: (left / 2).max(self.budget.scratch / LEAST_SCRATCH_DIVISOR),
            ..self.budget
        }
    }

    fn stripe_bytes(&self, table_bytes: u64) -> usize {
        ForestPlan::lookup_window(table_bytes, self.thread_bytes(), self.overrides)
    }

    /// Packs the reduced text: the names of the `kept` anchors, all less than `names`, and a
    /// terminator.
    fn reduce(&self, text: &Text, kept: &Anchors, names: u64) -> IoResult<Text> {
        const ANCHOR_BYTES: u64 = size_of::<Anchor>() as u64;
        let (context, page_bytes) = (self.context, text.geometry.layout.page_bytes);
        let bits = (names.ilog2() + 1).max(MOST_LETTER_BITS + 1);
        let block_bytes = page_bytes * text.geometry.block_pages.min(MOST_REDUCED_BLOCK_PAGES);
        let geometry = Geometry::new(bits, kept.count() + 1, page_bytes, block_bytes);
        let file = Arc::clone(&kept.column.file);
        let source =
            Column::even(file, kept.column.len(), geometry.block_positions() * ANCHOR_BYTES)
                .looking_ahead(geometry.layout.overlap as u64 * ANCHOR_BYTES);
        let columns = pack_text(
            context,
            PassInfo::new(Purpose::Anchors, text.level + 1),
            geometry,
            &[source],
            ForestPlan::scan_window(self.thread_bytes(), self.overrides),
            [context.temporary(FileRole::Sample)?, context.temporary(FileRole::Sample)?],
            |run, positions, page, barriers| {
                let anchors = Anchor::slice(&run.columns[0]);
                let named = &anchors[positions.start..positions.end.min(anchors.len())];
                geometry.layout.pack(named.iter().map(|anchor| anchor.value), page);
                if named.len() < positions.len() {
                    barriers.push(Barrier::new(named.len()..positions.len(), Symbol::TERMINATOR));
                }
            },
        )?;
        let bound = DepthBound::new(bits, self.reduced_key_bits);
        Ok(Text::new(geometry, columns, Coding::without_letters(), bound, text.level + 1))
    }

    /// Sorts the suffixes of the reduced text of `text`: in memory if it is short, and else by
    /// ranking its own anchors and running the engine on it.
    fn sort_reduced(&self, text: &Text, names: &Names) -> IoResult<ReducedOrder<'a>> {
        let (context, mut reduced) = (self.context, self.reduce(text, &names.kept, names.count)?);
        context.monitor.counters.reduced_texts.raise_to(reduced.level.into());
        // Doubling may take two thirds of the memory; the rest is a margin.
        let fitting =
            self.communicator.least(self.budget.memory)? as u64 * 2 / 3 / doubling::BYTES_PER_NAME;
        let most = self.overrides.doubled_names.unwrap_or(fitting).min(doubling::MOST_NAMES);
        if names.kept.count() <= most {
            let budget = self.budget_beside(SORTED_SUFFIX_BYTES * reduced.geometry.len);
            let workload = Workload {
                text: &reduced,
                leaves: LeafSet::Suffixes,
                ties: TieShares::ALL,
                depth_bytes: 0,
            };
            let plan = self.plan(workload, budget);
            let _sorting = context.monitor.doing(Activity::Rank);
            let (leaves, branches) = doubling::sort(context, &names.kept)?;
            let trees = SortedForest::whole(self.park_as_trees(&leaves, &branches, &plan)?);
            return Ok(ReducedOrder { trees, plan });
        }
        let temporary = || context.temporary(FileRole::Sample);
        let ranking = self.rank(&mut reduced, [temporary()?, temporary()?])?;
        let count = ranking.anchors.count();
        reduced.anchors = Some(ranking.anchors);
        let depth_bytes = count * size_of::<Branch>() as u64;
        let stripe_bytes = Some(self.stripe_bytes(reduced.bytes(true) + depth_bytes));
        let depths = Depths::open(context, ranking.depths, count, stripe_bytes, reduced.level)?;
        let (leaves, budget) =
            (LeafSet::Suffixes, self.budget_beside(SORTED_SUFFIX_BYTES * reduced.geometry.len));
        let plan =
            self.plan(Workload { text: &reduced, leaves, ties: ranking.ties, depth_bytes }, budget);
        let forest = Forest { context, text: &reduced, leaves, depths: Some(&depths), plan: &plan };
        Ok(ReducedOrder { trees: self.sort(&forest, |_| ())?, plan })
    }
}
