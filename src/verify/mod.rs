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
use induction::{BYTES_PER_SYMBOL, SliceDigest};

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

/// The state of the symbols takes at most one part in this many of the free memory.
const SYMBOL_MEMORY_PARTS: u64 = 3;

/// Checks the index in the folder `path`, or each member of a collection. A wrong tree is
/// [`Error::Damaged`], and a link to a member that is gone [`Error::Missing`].
pub fn verify(path: impl AsRef<Path>, limits: &Limits) -> Result<Report> {
    let index = Index::open_within(path, SCAN_CACHE, limits.memory)?.until(&limits.cancel);
    for why in index.skipped() {
        if let Error::Missing(member) = why {
            return Err(Error::Missing(member.clone()));
        }
    }
    let (leaves, bytes) = (index.leaf_count(), index.bytes_on_disk());
    let members: Vec<_> = index.member_paths().map(Path::to_owned).collect();
    if members.is_empty() {
        let (plan, symbols_per_pass) = plan(&index, limits)?;
        check(&index, plan, symbols_per_pass, &limits.scratch)?;
    }
    drop(index);
    members.iter().try_for_each(|member| verify(member, limits).map(drop))?;
    Ok(Report { leaves, bytes, error_bound: leaves as f64 / PRIME as f64 })
}

/// The ordinals that the symbols of `index` may have.
fn ordinals(index: &Index) -> Range<u32> {
    1..1 + if index.holds_tokens() { index.distinct_symbols() as u32 } else { 1 << u8::BITS }
}

/// The plan of a pass, and for how many symbols each of its threads has memory.
fn plan(index: &Index, limits: &Limits) -> Result<(BwtPlan, usize)> {
    let store = index.store()?;
    let fitting = BwtPlan::free_bytes(store, limits) / SYMBOL_MEMORY_PARTS / BYTES_PER_SYMBOL;
    let symbols = (ordinals(index).len() as u64).min(fitting).max(1);
    let threads = limits.threads.min((fitting / symbols) as usize).max(1);
    let taken = threads as u64 * symbols * BYTES_PER_SYMBOL;
    Ok((BwtPlan::new(store, &Limits { threads, ..limits.clone() }, taken)?, symbols as usize))
}

fn check(index: &Index, plan: BwtPlan, symbols_per_pass: usize, scratch: &Path) -> Result<()> {
    let (store, point, all) = (index.store()?, EvaluationPoint::random(), ordinals(index));
    let digest = |ordinals: &Range<u32>| {
        let bwt = Bwt::new(store, plan, scratch)?;
        in_slices(0..index.leaf_count(), plan.threads, |ranks| {
            let mut slice = SliceDigest::new(point, ordinals.clone(), index.record_count());
            let push = |leaves: &LeafArrays, before: &[Symbol]| {
                with_wide_vectors(
                    #[inline(always)]
                    || slice.push(leaves, before),
                );
                index.check_cancel()
            };
            bwt.for_each(ranks, Decoding::CheckedLeaves, push)?;
            slice.catch_up();
            Ok(slice)
        })
    };
    let (mut derived, mut slices) = (LeafFingerprint::default(), Vec::new());
    for first in (all.start..all.end.max(all.start + 1)).step_by(symbols_per_pass) {
        let ordinals = first..all.end.min(first + symbols_per_pass as u32);
        // The audit mostly waits for small reads, so it runs beside the pass. Its errors say more.
        let audit_or_digest = |task: Range<u64>| match task.start {
            0 => store.audit_files().and_then(|()| check_terminators(index)).map(|()| Vec::new()),
            _ => digest(&ordinals),
        };
        slices.clear();
        let tasks = u64::from(first > all.start)..2;
        slices.extend(in_slices(tasks, 2, audit_or_digest)?.into_iter().flatten());
        for symbol in ordinals.map(|ordinal| Symbol::from_low_bits(ordinal.into())) {
            let starting = induction::derived(point, &slices, symbol);
            check_count(index, symbol, starting.leaves)?;
            point.append(&mut derived, starting);
        }
    }
    if derived != induction::stored(point, &slices) {
        return Err(index.inconsistent());
    } else if slices.iter().map(|slice| slice.deepest).max() != Some(index.longest_repeat()) {
        return Err(Error::damaged(index.path(), "its manifest has the wrong longest repeat"));
    }
    check_node_count(index, &slices, plan.threads)
}

/// Checks that the manifest or the vocabulary agrees with `symbol` coming before `found` leaves.
fn check_count(index: &Index, symbol: Symbol, found: u64) -> Result<()> {
    let problem = match index.store()?.text_coding().value(symbol).unwrap_or(0) {
        token if index.holds_tokens() && found == 0 => {
            format!("token {token} comes before no leaf")
        }
        byte if !index.holds_tokens() && found != index.byte_count(byte as u8) => {
            let (expected, byte) = (index.byte_count(byte as u8), (byte as u8).escape_ascii());
            format!("'{byte}' comes before {found} leaves instead of {expected}")
        }
        _ => return Ok(()),
    };
    Err(Error::damaged(index.path(), problem))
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
    let leaves = index.any_leaves(Rank(0)..Rank(index.record_count()));
    for (record, leaf) in index.records().zip(leaves) {
        let (record, leaf) = (record?, leaf?);
        let problem = if index.any_symbol_at(record.end())? != Symbol::TERMINATOR {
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
