//! The occurrences of a periodic k-mer, as runs.
//!
//! In two runs of N, every sample of the query occurs at every place of the text, and trying each
//! would take quadratic time for a linear number of matches. But the text has the k-mer once in
//! each period of a few runs. A match ends where the first of the two runs does, and letters need
//! comparing only where both end together.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::sequence::CHUNK;
use crate::index::Index;
use crate::query::error::Result;
use crate::spill::{ScratchFolder, Tape};
use crate::sync::Lock;
use crate::units::{Position, Rank};

/// The runs of so many k-mers are kept: the phases of a few tandem repeats.
const MOST_KMERS: usize = 32;
/// Beyond this, the runs of one k-mer are on disk.
const BYTES_PER_KMER: usize = if cfg!(test) { 50 } else { 6 << 10 };
const RUNS_PER_READ: usize = if cfg!(test) { 2 } else { 128 };

/// A stretch of the text that has the k-mer's period.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Run {
    /// The first occurrence of the k-mer in it.
    pub(super) first: u64,
    /// Its letters before that, and from that on.
    pub(super) left: u64,
    pub(super) right: u64,
}

/// The shortest period of `kmer`, which is its length if it has no other.
pub(super) fn period_of(kmer: &[u8]) -> usize {
    (1..kmer.len()).find(|&period| kmer.starts_with(&kmer[period..])).unwrap_or(kmer.len())
}

pub(super) struct RunCache {
    scratch: ScratchFolder,
    runs: Lock<HashMap<Vec<u8>, Arc<Tape>>>,
}

impl RunCache {
    pub(super) fn new(scratch: &ScratchFolder) -> Self {
        Self { scratch: scratch.clone(), runs: Lock::new(HashMap::new()) }
    }

    /// Calls `visit` with each run of `kmer`, whose leaves have these `ranks`.
    pub(super) fn for_each_run(
        &self,
        index: &Index,
        kmer: &[u8],
        ranks: Range<Rank>,
        mut visit: impl FnMut(Run) -> Result,
    ) -> Result {
        let known = self.runs.lock().get(kmer).cloned();
        let tape = known.map_or_else(|| self.find_runs(index, kmer, ranks), Ok)?;
        let mut runs = [Run::zeroed(); RUNS_PER_READ];
        for start in (0..tape.len()).step_by(size_of_val(&runs)) {
            let runs =
                &mut runs[..((tape.len() - start) as usize / size_of::<Run>()).min(RUNS_PER_READ)];
            tape.read(start, bytemuck::cast_slice_mut(runs))?;
            runs.iter().try_for_each(|&run| visit(run))?;
        }
        Ok(())
    }

    fn find_runs(&self, index: &Index, kmer: &[u8], ranks: Range<Rank>) -> Result<Arc<Tape>> {
        let unit = &kmer[..period_of(kmer)];
        let units = unit.repeat((CHUNK as usize).div_ceil(unit.len()));
        let mut tape = Tape::new(&self.scratch, BYTES_PER_KMER);
        for leaf in index.leaves(ranks) {
            let first = leaf?.position;
            let left = index.common_suffix(first, unit)? as u64;
            if left < unit.len() as u64 {
                let (mut right, mut more) = (0, units.len());
                while more == units.len() {
                    more = index.common_prefix(Position(first.0 + right), &units)?;
                    right += more as u64;
                }
                tape.append(bytemuck::bytes_of(&Run { first: first.0, left, right }))?;
            }
        }
        let (tape, mut runs) = (Arc::new(tape), self.runs.lock());
        if runs.len() == MOST_KMERS {
            runs.clear();
        }
        runs.insert(kmer.to_vec(), Arc::clone(&tape));
        Ok(tape)
    }
}
