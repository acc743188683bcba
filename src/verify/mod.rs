//! Checks that an index is whole, and that its tree is the suffix tree of its text.
//!
//! [`verify`] does not sort suffixes, so it cannot repeat a mistake of the builder. It checks every
//! checksum and every directory entry exactly.
//!
//! Then it reads the leaves in order, with the symbol before each, and from those derives what
//! every leaf, depth and branch symbol must be. What is stored and what is derived are compared by
//! a random fingerprint. The time is linear in the text, whatever its repeats.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! # let (input, path) = (folder.path().join("banana.txt"), folder.path().join("index.era"));
//! std::fs::write(&input, "banana")?;
//! era::build::build(&[input], &path, &Default::default(), |_| {})?;
//!
//! let report = era::verify::verify(&path, &Default::default())?;
//! assert_eq!(report.leaves, 7);
//! assert!(report.error_bound < 1e-17);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod fingerprint;
mod induction;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::Path;

use fingerprint::{EvaluationPoint, LeafFingerprint, PRIME};
use induction::SliceDigest;

use crate::bwt::{Bwt, BwtPlan, SCAN_CACHE};
use crate::cpu::with_wide_vectors;
use crate::format::LeafArrays;
use crate::format::write::NodeCount;
use crate::index::{Decoding, Error, Index, Limits, Result, in_slices};
use crate::tree::Tree;
use crate::units::{Rank, Symbol};

/// What was found to be right.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The leaves of the tree.
    pub leaves: u64,
    /// The length of all files.
    pub bytes: u64,
    /// A bound on the chance that a wrong tree passes: `leaves` in 2^61 - 1. Each run
    /// draws anew, so two runs square it.
    pub error_bound: f64,
}

/// Checks the index in the folder `path`. A wrong tree is [`Error::Damaged`].
pub fn verify(path: impl AsRef<Path>, limits: &Limits) -> Result<Report> {
    let index = Index::open_with(path, SCAN_CACHE)?;
    check(&index, BwtPlan::new(&index, limits)?, &limits.scratch)?;
    let leaves = index.leaf_count();
    Ok(Report { leaves, bytes: index.bytes_on_disk(), error_bound: leaves as f64 / PRIME as f64 })
}

fn check(index: &Index, plan: BwtPlan, scratch: &Path) -> Result<()> {
    let (point, bytes) = (
        EvaluationPoint::random(),
        Vec::from_iter((0..=u8::MAX).filter(|&byte| index.byte_count(byte) > 0)),
    );
    let digest = || {
        let bwt = Bwt::new(index, plan, scratch)?;
        in_slices(0..index.leaf_count(), plan.threads, |ranks| {
            let mut slice = SliceDigest::new(point, &bytes, index.record_count());
            let push = |leaves: &LeafArrays, before: &[Symbol]| {
                with_wide_vectors(
                    #[inline(always)]
                    || slice.push(leaves, before),
                );
                Ok::<(), Error>(())
            };
            bwt.for_each(ranks, Decoding::CheckedLeaves, push).map(|()| slice)
        })
    };
    // The audit mostly waits for small reads, so it runs beside the pass. Its errors say more.
    let audit_or_digest = |task: Range<u64>| match task.start {
        0 => index.audit_files().and_then(|()| check_terminators(index)).map(|()| Vec::new()),
        _ => digest(),
    };
    let slices = Vec::from_iter(in_slices(0..2, 2, audit_or_digest)?.into_iter().flatten());

    let mut derived = LeafFingerprint::default();
    for byte in 0..=u8::MAX {
        let starting = induction::derived(point, &slices, byte);
        if starting.leaves != index.byte_count(byte) {
            let (found, expected) = (starting.leaves, index.byte_count(byte));
            let byte = byte.escape_ascii();
            let problem = format!("'{byte}' comes before {found} leaves instead of {expected}");
            return Err(Error::damaged(index.path(), problem));
        }
        point.append(&mut derived, starting);
    }
    if derived != induction::stored(point, &slices) {
        return Err(index.inconsistent());
    } else if slices.iter().map(|slice| slice.deepest).max() != Some(index.longest_repeat()) {
        return Err(Error::damaged(index.path(), "its manifest has the wrong longest repeat"));
    }
    check_node_count(index, &slices, plan.threads)
}

fn check_node_count(index: &Index, slices: &[SliceDigest], threads: usize) -> Result<()> {
    let Some(recorded) = index.recorded_nodes() else { return Ok(()) };
    let mut count = NodeCount::default();
    slices.iter().for_each(|slice| count.append(&slice.nodes.count));
    match count.total().map_or_else(|| Tree::new(index).recount_internal_nodes(threads), Ok)? {
        nodes if nodes == recorded => Ok(()),
        _ => Err(Error::damaged(index.path(), "its manifest has the wrong number of nodes")),
    }
}

/// The base of the induction: the first leaves are the ends of the records, in order.
///
/// From each of them the derivation reaches all positions of its record and stops at a terminator.
/// So every position is a leaf, and the text has no other terminators.
fn check_terminators(index: &Index) -> Result<()> {
    let leaves = index.leaves(Rank(0)..Rank(index.record_count()));
    for (record, leaf) in index.records().zip(leaves) {
        let (record, leaf) = (record?, leaf?);
        let problem = if index.symbol_at(record.end())? != Symbol::TERMINATOR {
            "has no terminator in the text"
        } else if (leaf.position, leaf.lcp, leaf.symbol) != (record.end(), 0, Symbol::TERMINATOR) {
            "has the wrong leaf for its terminator"
        } else {
            continue;
        };
        return Err(Error::damaged(index.path(), format!("record {} {problem}", record.id())));
    }
    Ok(())
}
