//! Sorts the suffixes of a short reduced text in memory, by prefix doubling.
//!
//! The engine would spend its time on such a text waiting for dozens of tiny passes. Here suffixes
//! that share their first h names form a *group*, whose rank is its first slot. Sorting a group by
//! the ranks of the suffixes h names on splits it into groups that share 2h (Larsson and Sadakane).
//!
//! ```text
//! position   0  1  2  3  4
//! name       2  5  2  4  $
//! h = 1      1  4  1  3  0     suffixes 0 and 2 are a group; one name on, the ranks are 4 and 3
//! h = 2      2  4  1  3  0
//! ```

use crate::io::{Context, IoResult, Slab};
use crate::prepare::sort_words;
use crate::text::{Anchor, Anchors};
use crate::units::{Branch, Symbol};

/// Beyond this, one thread is slower than the engine.
pub(super) const MOST_NAMES: u64 = 1 << 19;
/// An entry and a branch of 8 bytes each, and a rank and a name of 4.
pub(super) const BYTES_PER_NAME: u64 = 24;
/// An *entry* is a key above the position of a suffix, which has this many bits.
const POSITION_BITS: u32 = MOST_NAMES.ilog2() + 1;

fn position(entry: u64) -> usize {
    (entry % (1 << POSITION_BITS)) as usize
}

fn entry(key: u64, position: usize) -> u64 {
    key << POSITION_BITS | position as u64
}

fn tie(a: &u64, b: &u64) -> bool {
    (a ^ b) >> POSITION_BITS == 0
}

/// L and B for the names of the `kept` anchors and a terminator.
pub(super) fn sort(context: &Context, kept: &Anchors) -> IoResult<(Slab<u64>, Slab<Branch>)> {
    let len = kept.count() as usize + 1;
    let mut entries = context.arena.slab(len);
    let anchors = context.load(&kept.column.file, kept.column.len() as usize)?;
    let keys = Anchor::slice(&anchors).iter().map(|anchor| anchor.value + 1).chain([0]);
    entries.iter_mut().zip(keys.enumerate()).for_each(|(own, (at, key))| *own = entry(key, at));
    drop(anchors);

    let mut branches = context.arena.slab::<Branch>(len);
    let (mut ranks, mut text) = (context.arena.slab(len), context.arena.slab(len));
    let spare = bytemuck::cast_slice_mut(&mut branches);
    split(&mut entries, 0, &mut ranks, spare);
    // The first ranks are equal where the names are, so they can stand for the text.
    text.copy_from_slice(&ranks);
    let mut shared = 1;
    while double(&mut entries, shared, &mut ranks, spare) {
        shared *= 2;
    }
    entries.iter_mut().for_each(|entry| *entry = position(*entry) as u64);
    find_branches(&text, &entries, &ranks, &mut branches);
    Ok((entries, branches))
}

/// Sorts a `group` that starts at slot `first` by its keys, into smaller groups. Each entry's key
/// and rank become the first slot of its new group.
fn split(group: &mut [u64], mut first: u64, ranks: &mut [u32], spare: &mut [u64]) {
    sort_words(group, &mut spare[..group.len()]);
    for tied in group.chunk_by_mut(tie) {
        for own in tied.iter_mut() {
            (ranks[position(*own)], *own) = (first as u32, entry(first, position(*own)));
        }
        first += tied.len() as u64;
    }
}

/// Splits each group, whose suffixes have `shared` equal names, by the ranks of what follows those.
/// Tells whether there was any group left to split.
fn double(entries: &mut [u64], shared: usize, ranks: &mut [u32], spare: &mut [u64]) -> bool {
    let mut found = false;
    for group in entries.chunk_by_mut(tie).filter(|group| group.len() > 1) {
        let first = group[0] >> POSITION_BITS;
        for own in group.iter_mut() {
            *own = entry(ranks[position(*own) + shared].into(), position(*own));
        }
        split(group, first, ranks, spare);
        found = true;
    }
    found
}

/// Fills B with depths alone, by Kasai's algorithm: in text order, a suffix shares at most one name
/// less with its neighbour than the suffix before it did.
fn find_branches(text: &[u32], leaves: &[u64], ranks: &[u32], branches: &mut [Branch]) {
    branches[0] = Branch::default();
    let mut shared = 0;
    for (own, &rank) in ranks.iter().enumerate().filter(|&(_, &rank)| rank > 0) {
        let left = leaves[rank as usize - 1] as usize;
        while text[own + shared] == text[left + shared] {
            shared += 1;
        }
        branches[rank as usize] = Branch::new(shared as u64, Symbol::default());
        shared = shared.saturating_sub(1);
    }
}
