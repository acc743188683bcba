//! How are suffixes ordered that tie to the depth bound?
//!
//! By the ranks of their next anchors, which are found before any tree of the text is built:
//!
//! 1. [`select`] chooses the anchors by their contents, so tied suffixes have theirs at one offset.
//!    Where memory allows, a [`bloom`] leaves out those that are sure to be unique.
//! 2. [`name`] sorts them to the depth bound, names the ties, and drops those that break none.
//! 3. The names in text order are a *reduced text*, a fraction as long. Its own anchors are ranked
//!    the same way, and then the same engine sorts all its suffixes; or [`doubling`] does, if they are few.
//! 4. [`rank`] turns that order into the anchors' ranks, and its depths from names into symbols.
//!
//! Each step is linear in the number of anchors, however long the repeats are.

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
use self::select::Chosen;
use crate::communicator::Communicator;
use crate::forest::{Forest, ForestPlan, Overrides, TieShares, TreeBudget};
use crate::io::{Context, DiskFile, IoResult};
use crate::partition::LeafSet;
use crate::prepare::Depths;
use crate::scan::{Column, PassLabel};
use crate::text::{
    Anchor, AnchorWriter, Anchors, Barrier, Coding, DepthBound, Geometry, Text, pack_text,
};
use crate::trace::{Activity, FileRole, Purpose};
use crate::units::{Branch, Symbol};

/// What ranking may use. `parked` bytes of scratch include its own files.
#[derive(Clone, Copy)]
pub(crate) struct Ranker<'a> {
    pub(crate) context: &'a Context,
    /// Shares the choosing and the sorting. Every member ends up with the whole ranking.
    pub(crate) communicator: &'a dyn Communicator,
    pub(crate) budget: TreeBudget,
    pub(crate) overrides: Overrides,
    /// How deep, in bits, the suffixes of reduced texts are compared.
    pub(crate) reduced_key_bits: usize,
}

/// A text's anchors in order.
pub(crate) struct Ranking {
    pub(crate) anchors: Anchors,
    /// For each rank, its branch from the one before.
    pub(crate) depths: Arc<DiskFile>,
    pub(crate) ties: TieShares,
}

impl Ranker<'_> {
    /// Ranks the anchors of `text` into the two files: anchors and depths.
    pub(crate) fn rank(&self, text: &mut Text, files: [Arc<DiskFile>; 2]) -> IoResult<Ranking> {
        let (context, counters) = (self.context, &self.context.monitor.counters);
        let _span = tracing::info_span!("rank", level = text.level).entered();
        let Chosen { anchors, count, sieved_to } = self.choose(text)?;
        text.anchors = Some(anchors);
        let names = self.name(text)?;
        let ties = TieShares::of_sample(names.tied, count, sieved_to * text.bits() as usize / 64);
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
        let (trees, plan) = self.sort_reduced(text, &names)?;
        let anchors =
            self.convert((text, names), (trees, &plan), [anchors, Arc::clone(&depths)])?;
        Ok(Ranking { anchors, depths, ties })
    }

    fn thread_bytes(&self) -> usize {
        self.budget.thread_bytes(self.context)
    }

    /// The allowance for a step whose output takes `output` bytes of scratch.
    fn budget_beside(&self, output: u64) -> TreeBudget {
        let held = self
            .context
            .monitor
            .counters
            .scratch_bytes_held
            .get()
            .saturating_sub(self.context.scratch.reusable_bytes());
        let left = self.budget.parked.saturating_sub(held + output);
        // The scratch file never shrinks, and the later steps' files come on top of it.
        TreeBudget { parked: (left / 2).max(self.budget.parked / 16), ..self.budget }
    }

    fn stripe_bytes(&self, table_bytes: u64) -> usize {
        ForestPlan::lookup_window(table_bytes, self.thread_bytes(), self.overrides)
    }

    /// The names of the `kept` anchors, which are less than `names`, as a text of one record.
    fn reduce(&self, text: &Text, kept: &Anchors, names: u64) -> IoResult<Text> {
        const ENTRY: u64 = size_of::<Anchor>() as u64;
        let (context, page_bytes) = (self.context, text.geometry.layout.page_bytes);
        let bits = (names.ilog2() + 1).max(9);
        let block_bytes = page_bytes * text.geometry.block_pages.min(4);
        let geometry = Geometry::new(bits, kept.count() + 1, page_bytes, block_bytes);
        let file = Arc::clone(&kept.column.file);
        let source = Column::even(file, kept.column.len(), geometry.block_positions() * ENTRY)
            .looking_ahead(geometry.layout.overlap as u64 * ENTRY);
        let columns = pack_text(
            context,
            PassLabel::new(Purpose::Anchors, text.level + 1),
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

    /// Sorts the suffixes of the reduced text of `text`.
    fn sort_reduced(&self, text: &Text, names: &Names) -> IoResult<(sort::Sorted<()>, ForestPlan)> {
        let (context, mut reduced) = (self.context, self.reduce(text, &names.kept, names.count)?);
        context.monitor.counters.reduced_texts.raise_to(reduced.level.into());
        let fitting =
            self.communicator.least(self.budget.memory as u64) * 2 / 3 / doubling::BYTES_EACH;
        let most = self.overrides.doubled_names.unwrap_or(fitting).min(doubling::MOST_NAMES);
        if names.kept.count() <= most {
            let budget = self.budget_beside(10 * reduced.geometry.len);
            let plan = self.plan((&reduced, LeafSet::Suffixes), (TieShares::ALL, 0), budget);
            let _sorting = context.monitor.doing(Activity::Rank);
            let (leaves, branches) = doubling::sort(context, &names.kept)?;
            return Ok((self.cut_into_trees((&leaves, &branches), &plan)?, plan));
        }
        let temporary = || context.temporary(FileRole::Sample);
        let ranking = self.rank(&mut reduced, [temporary()?, temporary()?])?;
        let count = ranking.anchors.count();
        reduced.anchors = Some(ranking.anchors);
        let depth_bytes = count * size_of::<Branch>() as u64;
        let stripe_bytes = Some(self.stripe_bytes(reduced.bytes(true) + depth_bytes));
        let depths = Depths::open(context, ranking.depths, count, stripe_bytes, reduced.level)?;
        let (leaves, budget) = (LeafSet::Suffixes, self.budget_beside(10 * reduced.geometry.len));
        let plan = self.plan((&reduced, leaves), (ranking.ties, depth_bytes), budget);
        let forest = Forest { context, text: &reduced, leaves, depths: Some(&depths), plan: &plan };
        Ok((self.sort(&forest, |_| ())?, plan))
    }
}
