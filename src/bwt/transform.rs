//! The pass over the leaves, with the text in memory or window by window.

use std::ops::Range;
use std::path::Path;

use super::plan::{BwtPlan, WindowPlan};
use super::requests::RequestQueues;
use crate::index::{Error, Index, Leaf, Leaves, Result, TextPages};
use crate::units::{Rank, Symbol};

/// A text in memory is prefetched for this many leaves at a time, so that cache misses overlap.
const BATCH: usize = 1024;

/// Serves any number of threads, as many as its plan says.
pub(crate) struct Bwt<'a> {
    index: &'a Index,
    text: TextAccess<'a>,
}

enum TextAccess<'a> {
    Resident(TextPages),
    Windowed(WindowPlan, &'a Path),
}

impl<'a> Bwt<'a> {
    pub(crate) fn new(index: &'a Index, plan: BwtPlan, scratch: &'a Path) -> Result<Self> {
        if let Some(windows) = plan.windows {
            return Ok(Self { index, text: TextAccess::Windowed(windows, scratch) });
        }
        let mut text = TextPages::default();
        index.read_text_pages(0..index.text_page_count(), usize::MAX, &mut text)?;
        Ok(Self { index, text: TextAccess::Resident(text) })
    }

    /// Calls `visit` with each leaf of `ranks` and the symbol before it. A terminator comes
    /// before position 0.
    pub(crate) fn for_each<E: From<Error>>(
        &self,
        ranks: Range<u64>,
        visit: impl FnMut(Leaf, Symbol) -> Result<(), E>,
    ) -> Result<(), E> {
        match self.text {
            TextAccess::Resident(ref text) => self.in_memory(text, ranks, visit),
            TextAccess::Windowed(windows, scratch) => {
                self.in_rounds(windows, scratch, ranks, visit)
            }
        }
    }

    fn in_rounds<E: From<Error>>(
        &self,
        windows: WindowPlan,
        scratch: &Path,
        ranks: Range<u64>,
        mut visit: impl FnMut(Leaf, Symbol) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut requests = RequestQueues::new(self.index, windows, scratch);
        for start in ranks.clone().step_by(windows.round_leaves as usize) {
            let round = start..ranks.end.min(start + windows.round_leaves);
            for leaf in self.leaves(round.clone()) {
                requests.ask(self.position_before(leaf?))?;
            }
            requests.answer_all()?;
            for leaf in self.leaves(round) {
                let leaf = leaf?;
                visit(leaf, requests.take(self.position_before(leaf))?)?;
            }
            requests.clear();
        }
        Ok(())
    }

    fn in_memory<E: From<Error>>(
        &self,
        text: &TextPages,
        ranks: Range<u64>,
        mut visit: impl FnMut(Leaf, Symbol) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut leaves, coding) = (self.leaves(ranks), self.index.text_coding());
        let mut batch = Vec::with_capacity(BATCH);
        loop {
            for leaf in leaves.by_ref().take(BATCH) {
                let leaf = leaf?;
                let place = coding.locate(self.position_before(leaf));
                text.prefetch(coding, place);
                batch.push((leaf, place));
            }
            if batch.is_empty() {
                return Ok(());
            }
            batch
                .drain(..)
                .try_for_each(|(leaf, place)| visit(leaf, text.symbol(coding, place)))?;
        }
    }

    fn leaves(&self, ranks: Range<u64>) -> Leaves<'a> {
        self.index.leaves(Rank(ranks.start)..Rank(ranks.end)).checking_entries()
    }

    #[inline(always)]
    fn position_before(&self, leaf: Leaf) -> u64 {
        leaf.position.0.checked_sub(1).unwrap_or(self.index.leaf_count() - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::testing::{IndexSpec, random_records};

    #[test]
    fn any_windows_blocks_and_rounds_give_the_transform() {
        let scratch = std::env::temp_dir();
        for seed in 0..80 {
            let source = IndexSpec::new(&random_records(seed, 4000), seed);
            let (index, mut random) = (source.build(), fastrand::Rng::with_seed(seed));
            let windows = WindowPlan {
                pages: random.u64(1..6),
                barrier_bytes: random.usize(..300),
                block_slots: random.usize(1..40),
                round_leaves: random.u64(50..5000),
            };
            let count = source.leaves.len();
            let before = |&at: &u64| source.text[(at as usize + count - 1) % count];
            for windows in [None, Some(windows)] {
                let (start, mut found) = (random.usize(..count) / 2, Vec::new());
                let bwt = Bwt::new(&index, BwtPlan { threads: 1, windows }, &scratch).unwrap();
                let collect = |_, symbol| {
                    found.push(symbol);
                    Ok::<(), Error>(())
                };
                bwt.for_each(start as u64..count as u64, collect).unwrap();
                assert!(source.leaves[start..].iter().map(before).eq(found), "seed {seed}");
            }
        }
    }
}
