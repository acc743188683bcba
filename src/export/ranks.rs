//! Reads a range of ranks of an array into the caller's memory.

use super::{Array, Error};
use crate::bwt::{Bwt, BwtPlan};
use crate::index::{Decoding, Index, Limits, PageCursor, in_slices};
use crate::sync::Lock;
use crate::units::{Position, Rank, Symbol};

/// Fewer entries are read in less time than a thread takes to start.
const LEAST_PER_THREAD: usize = 1 << 16;

/// Fills `out` with the entries of `array` from the rank `first` on, which [`to_file`](super::to_file)
/// would write there. `out` does not count against the `limits`.
///
/// ```
/// use era::export::{Array, read_into};
///
/// # let folder = tempfile::tempdir()?;
/// # let (input, path) = (folder.path().join("banana.txt"), folder.path().join("index.era"));
/// # std::fs::write(&input, "banana")?;
/// # era::build::build(&[input], &path, &Default::default(), |_| {})?;
/// // An index of "banana".
/// let (index, mut positions) = (era::index::Index::open(&path)?, [0u32; 3]);
/// read_into(&index, Array::Suffixes, era::Rank(1), &mut positions, &Default::default())?;
/// assert_eq!(positions, [5, 3, 1]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn read_into<T: TryFrom<u64> + Send>(
    index: &Index,
    array: Array,
    first: Rank,
    out: &mut [T],
    limits: &Limits,
) -> Result<(), Error> {
    let store = index.store()?;
    let Some(last) = (out.len() as u64).checked_sub(1) else { return Ok(()) };
    index.checked_rank(first.0.saturating_add(last))?;
    let (index, text) = (index.until(&limits.cancel), store.text_coding());
    let value_of = |symbol: Symbol| Ok(text.value(symbol).unwrap_or(0).into());
    // For few ranks, a page of the text for each is less than all of it.
    let plan = (array == Array::Bwt && last >= store.text_page_count())
        .then(|| BwtPlan::new(store, limits, 0))
        .transpose()?;
    let bwt = plan.map(|plan| Bwt::new(store, plan, &limits.scratch)).transpose()?;
    let symbol_before = |&position: &u64| match position.checked_sub(1) {
        Some(before) => value_of(index.any_symbol_at(Position(before))?),
        None => Ok(0),
    };

    let threads = plan.map_or(BwtPlan::threads_without_text(limits), |plan| plan.threads);
    let size = out.len().div_ceil(threads).max(LEAST_PER_THREAD);
    let slices: Vec<_> = out.chunks_mut(size).map(Lock::new).collect();
    let read_slice = |number: u64| {
        let mut slice = slices[number as usize].lock();
        let start = first.0 + number * size as u64;
        let (ranks, mut slots) = (start..start + slice.len() as u64, slice.iter_mut());
        if let Some(bwt) = &bwt {
            return bwt.for_each(ranks, Decoding::Positions, |_, before| {
                index.check_cancel()?;
                fill(&mut slots, before.iter().copied().map(value_of))
            });
        }
        let decoding = if array == Array::Lcp { Decoding::Leaves } else { Decoding::Positions };
        let mut pages = PageCursor::new(store, ranks, decoding);
        while let Some(page) = pages.next()? {
            index.check_cancel()?;
            let (positions, branches) = (&page.positions[..page.len], &page.branches[..page.len]);
            match array {
                Array::Suffixes => fill(&mut slots, positions.iter().copied().map(Ok)),
                Array::Lcp => fill(&mut slots, branches.iter().map(|branch| Ok(branch.depth()))),
                Array::Bwt => fill(&mut slots, positions.iter().map(symbol_before)),
            }?;
        }
        Ok(())
    };
    in_slices(0..slices.len() as u64, slices.len(), |numbers| read_slice(numbers.start)).map(drop)
}

/// Puts `values` into the next `slots`.
#[inline(always)]
fn fill<T: TryFrom<u64>>(
    slots: &mut std::slice::IterMut<T>,
    values: impl Iterator<Item = Result<u64, Error>>,
) -> Result<(), Error> {
    for (value, slot) in values.zip(slots) {
        let value = value?;
        *slot = T::try_from(value).map_err(|_| Error::TooLarge(value))?;
    }
    Ok(())
}
