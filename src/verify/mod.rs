//! Is this index whole, and is its tree the text's?
//!
//! [`verify`] shares nothing with the builder. It checks every checksum and every directory
//! entry exactly. Then it reads the leaves in order, with the symbol before each, and from those
//! derives what every leaf, depth and branch symbol must be. What is stored and what is derived
//! are compared by a random fingerprint. The time is linear in the text, whatever its repeats.
//!
//! ```no_run
//! let report = era::verify::verify("genome.era", &Default::default())?;
//! assert!(report.error_bound < 1e-8);
//! # Ok::<(), era::index::Error>(())
//! ```

mod fingerprint;
mod induction;
#[cfg(test)]
mod tests;

use std::path::Path;

use fingerprint::{Fingerprint, Key, PRIME};
use induction::Slice;

use crate::index::{Bwt, Error, Index, Limits, Plan, Result, SCAN_CACHE, in_slices};
use crate::units::{Rank, Symbol};

/// What was found to be right.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The leaves of the tree.
    pub leaves: u64,
    /// The length of all files.
    pub bytes: u64,
    /// The most that the chance can be that a wrong tree passes: `leaves` in 2^61 - 1. Each run
    /// draws anew, so two runs square it.
    pub error_bound: f64,
}

/// Checks the index in the folder `path`. A wrong tree is [`Error::Damaged`].
pub fn verify(path: impl AsRef<Path>, limits: &Limits) -> Result<Report> {
    let index = Index::open_with(path, SCAN_CACHE)?;
    check(&index, Plan::new(&index, limits)?, &limits.scratch)?;
    let leaves = index.leaf_count();
    Ok(Report { leaves, bytes: index.bytes_on_disk(), error_bound: leaves as f64 / PRIME as f64 })
}

fn check(index: &Index, plan: Plan, scratch: &Path) -> Result<()> {
    index.audit_files()?;
    check_terminators(index)?;
    let (bwt, key) = (Bwt::new(index, plan, scratch)?, Key::random());
    let slices = in_slices(0..index.leaf_count(), plan.threads, |ranks| {
        let mut slice = Slice::new(key, index.record_count());
        let push = |leaf, before| {
            slice.push(leaf, before);
            Ok::<(), Error>(())
        };
        bwt.for_each(ranks, push).map(|()| slice)
    })?;

    let mut derived = Fingerprint::default();
    for byte in 0..=u8::MAX {
        let starting = induction::derived(key, &slices, byte);
        if starting.leaves != index.byte_count(byte) {
            let (found, expected) = (starting.leaves, index.byte_count(byte));
            let byte = byte.escape_ascii();
            let problem = format!("'{byte}' comes before {found} leaves instead of {expected}");
            return Err(Error::damaged(index.path(), problem));
        }
        key.append(&mut derived, starting);
    }
    if derived != induction::stored(key, &slices) {
        return Err(index.inconsistent());
    } else if slices.iter().map(|slice| slice.deepest).max() != Some(index.longest_repeat()) {
        return Err(Error::damaged(index.path(), "its manifest has the wrong longest repeat"));
    }
    Ok(())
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
