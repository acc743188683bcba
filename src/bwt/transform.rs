//! The pass over the leaves, with the text in memory or window by window.

use std::ops::Range;
use std::path::Path;

use super::plan::{BwtPlan, WindowPlan};
use super::requests::RequestQueues;
use crate::cpu::with_vectors;
use crate::format::{LeafArrays, MAX_ROWS};
use crate::index::{Decoding, Error, PageCursor, PageOffset, Result, Store, TextPages};
use crate::units::Symbol;

/// Serves any number of threads, as many as its plan says.
pub(crate) struct Bwt<'a> {
    index: &'a Store,
    text: TextAccess<'a>,
}

enum TextAccess<'a> {
    Resident(TextPages),
    Windowed(WindowPlan, &'a Path),
}

impl<'a> Bwt<'a> {
    pub(crate) fn new(index: &'a Store, plan: BwtPlan, scratch: &'a Path) -> Result<Self> {
        if let Some(windows) = plan.windows {
            return Ok(Self { index, text: TextAccess::Windowed(windows, scratch) });
        }
        let mut text = TextPages::default();
        index.read_text_pages(0..index.text_page_count(), usize::MAX, &mut text)?;
        Ok(Self { index, text: TextAccess::Resident(text) })
    }

    /// Calls `visit` with each page of the leaves of `ranks`, and the symbols before them. A
    /// terminator comes before position 0.
    pub(crate) fn for_each<E: From<Error>>(
        &self,
        ranks: Range<u64>,
        decoding: Decoding,
        mut visit: impl FnMut(&LeafArrays, &[Symbol]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut symbols = [Symbol::TERMINATOR; MAX_ROWS];
        let mut each_page = |ranks, look_up: &mut LookUp| {
            let mut pages = PageCursor::new(self.index, ranks, decoding);
            while let Some(leaves) = pages.next()? {
                look_up(leaves, &mut symbols[..leaves.len])?;
                visit(leaves, &symbols[..leaves.len])?;
            }
            Ok(())
        };
        let (windows, scratch) = match self.text {
            TextAccess::Windowed(windows, scratch) => (windows, scratch),
            TextAccess::Resident(ref text) => {
                return each_page(ranks, &mut |leaves, out| {
                    self.look_up(text, leaves, out);
                    Ok(())
                });
            }
        };
        let mut requests = RequestQueues::new(self.index, windows, scratch);
        for start in ranks.clone().step_by(windows.round_leaves as usize) {
            let round = start..ranks.end.min(start + windows.round_leaves);
            let mut pages = PageCursor::new(self.index, round.clone(), Decoding::Positions);
            while let Some(leaves) = pages.next()? {
                self.positions_before(leaves).try_for_each(|position| requests.ask(position))?;
            }
            drop(pages);
            requests.answer_all()?;
            each_page(round, &mut |leaves, out| {
                for (position, out) in self.positions_before(leaves).zip(out) {
                    *out = requests.take(position)?;
                }
                Ok(())
            })?;
            requests.clear();
        }
        Ok(())
    }

    /// The whole page is prefetched first, so that its cache misses overlap.
    fn look_up(&self, text: &TextPages, leaves: &LeafArrays, out: &mut [Symbol]) {
        let (coding, mut places) = (self.index.text_coding(), [PageOffset::default(); MAX_ROWS]);
        with_vectors(
            #[inline(always)]
            || {
                for (place, position) in places.iter_mut().zip(self.positions_before(leaves)) {
                    *place = coding.locate(position);
                    text.prefetch(coding, *place);
                }
                text.symbols(coding, &places[..leaves.len], out);
            },
        );
    }

    #[inline(always)]
    fn positions_before(&self, leaves: &LeafArrays) -> impl Iterator<Item = u64> {
        let last = self.index.leaf_count() - 1;
        leaves.positions[..leaves.len]
            .iter()
            .map(move |position| position.wrapping_sub(1).min(last))
    }
}

/// Finds the symbols before a page of leaves.
type LookUp<'a> = dyn FnMut(&LeafArrays, &mut [Symbol]) -> Result<()> + 'a;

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
                let bwt =
                    Bwt::new(index.store().unwrap(), BwtPlan { threads: 1, windows }, &scratch)
                        .unwrap();
                let collect = |_: &LeafArrays, symbols: &[Symbol]| {
                    found.extend_from_slice(symbols);
                    Ok::<(), Error>(())
                };
                bwt.for_each(start as u64..count as u64, Decoding::Positions, collect).unwrap();
                assert!(source.leaves[start..].iter().map(before).eq(found), "seed {seed}");
            }
        }
    }
}
