//! Parking: L and B go to scratch while their tree waits for a pass, and its memory serves another.
//!
//! Nothing else need be kept, since A follows from B and the pass brings a new R. Each array is
//! stored with as few bytes for a value as its largest needs. Odd widths do not vectorize, so the
//! values are split into *planes* of 4, 2 and 1 bytes. An extent with leaves of 5 bytes and
//! branches of 3 holds, for the same slots throughout:
//!
//! ```text
//! bytes 0..4 of all L | byte 4 of all L | bytes 0..2 of all B | byte 2 of all B
//! ```
//!
//! The phrases of seeds follow in extents of their own.

use super::{TreeArrays, VirtualTree};
use crate::bucket::BucketReader;
use crate::cpu::with_wide_vectors;
use crate::io::{Extent, IoResult, SpillWriter};
use crate::text::Phrase;
use crate::units::{Branch, Symbol};

/// How to read a parked tree's extents: the number of its leaves, and the widths of L and B.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Parked {
    pub(crate) leaves: usize,
    leaf_bytes: usize,
    branch_bytes: usize,
    /// The bits that [`narrow`] leaves below a depth.
    low_bits: u32,
}

/// The bits below the depth in a [`rotated`] branch.
const LOW_BITS: u32 = Symbol::BITS + 1;
const LOW_MASK: u64 = (1 << LOW_BITS) - 1;

/// Makes undefined and pending branches small numbers too: all ones wraps to zero, and the top bit
/// of a pending branch becomes the lowest.
#[inline(always)]
fn rotated(branch: Branch) -> u64 {
    branch.0.wrapping_add(1).rotate_left(1)
}

/// Closes the gap below the depth of a [`rotated`] branch, whose other fields need only `low_bits`.
#[inline(always)]
fn narrow(rotated: u64, low_bits: u32) -> u64 {
    rotated >> LOW_BITS << low_bits | rotated & LOW_MASK
}

#[inline(always)]
fn widen(narrowed: u64, low_bits: u32) -> Branch {
    let rotated = narrowed >> low_bits << LOW_BITS | narrowed & ((1 << low_bits) - 1);
    Branch(rotated.rotate_right(1).wrapping_sub(1))
}

/// The bytes that hold any of some values, given the OR of them all.
fn bytes_for(all_bits: u64) -> usize {
    (all_bits | 1).ilog2() as usize / 8 + 1
}

/// The planes of values of `bytes` bytes: the bytes of each, and the bit of a value it starts at.
fn planes(bytes: usize) -> impl Iterator<Item = (usize, usize)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let width = 1 << (bytes - done).min(4).checked_ilog2()?;
        done += width;
        Some((width, 8 * (done - width)))
    })
}

#[inline(always)]
fn store_planes(
    values: impl ExactSizeIterator<Item = u64> + Clone,
    bytes: usize,
    mut out: &mut [u8],
) {
    #[inline(always)]
    fn store<const N: usize>(values: impl Iterator<Item = u64>, out: &mut [u8]) {
        for (out, value) in out.as_chunks_mut::<N>().0.iter_mut().zip(values) {
            out.copy_from_slice(&value.to_le_bytes()[..N]);
        }
    }
    for (width, shift) in planes(bytes) {
        let plane =
            out.split_off_mut(..width * values.len()).expect("the extent has room for every plane");
        let shifted = values.clone().map(|value| value >> shift);
        match width {
            4 => store::<4>(shifted, plane),
            2 => store::<2>(shifted, plane),
            _ => store::<1>(shifted, plane),
        }
    }
}

#[inline(always)]
fn load_planes(mut stored: &[u8], bytes: usize, values: &mut [u64]) {
    #[inline(always)]
    fn load<const N: usize>(plane: &[u8], shift: usize, values: &mut [u64]) {
        for (value, stored) in values.iter_mut().zip(plane.as_chunks::<N>().0) {
            let mut word = [0; 8];
            word[..N].copy_from_slice(stored);
            *value = if shift == 0 { 0 } else { *value } | u64::from_le_bytes(word) << shift;
        }
    }
    for (width, shift) in planes(bytes) {
        let plane = stored.split_off(..width * values.len()).expect("the extent holds every plane");
        match width {
            4 => load::<4>(plane, shift, values),
            2 => load::<2>(plane, shift, values),
            _ => load::<1>(plane, shift, values),
        }
    }
}

/// An extent of phrases ends in padding, as each is read at the length of the longest.
#[inline(always)]
fn park_phrases(
    mut phrases: &[Phrase],
    spill: &mut SpillWriter,
    extents: &mut Vec<Extent>,
) -> IoResult<()> {
    const LEAST_ROOM: usize = 2 * Phrase::MOST_BYTES;
    while !phrases.is_empty() {
        let (room, mut len, mut previous) = (spill.room(LEAST_ROOM)?, 0, Phrase::default());
        while let Some((&phrase, rest)) =
            phrases.split_first().filter(|_| len + LEAST_ROOM <= room.len())
        {
            len += phrase.write_after(previous, &mut room[len..]);
            (previous, phrases) = (phrase, rest);
        }
        extents.push(spill.commit(len + Phrase::MOST_BYTES));
    }
    Ok(())
}

/// Fills the first of `phrases` from `extent`, and returns how many.
fn unpark_phrases(mut extent: &[u8], phrases: &mut [Phrase]) -> usize {
    let (mut phrase, mut count) = (Phrase::default(), 0);
    while extent.len() > Phrase::MOST_BYTES {
        extent = &extent[phrase.read_next(extent)..];
        (phrases[count], count) = (phrase, count + 1);
    }
    count
}

impl Parked {
    /// Parks a tree, and returns the extents that hold it, in order.
    pub(crate) fn write(
        TreeArrays { leaves, branches, phrases }: TreeArrays,
        spill: &mut SpillWriter,
    ) -> IoResult<(Self, Vec<Extent>)> {
        with_wide_vectors(
            #[inline(always)]
            || {
                let leaf_bytes = bytes_for(leaves.iter().fold(0, |all, leaf| all | leaf));
                let all_bits = branches[1..].iter().fold(0, |all, &b| all | rotated(b));
                let low_bits = u64::BITS - (all_bits & LOW_MASK).leading_zeros();
                let branch_bytes = bytes_for(narrow(all_bits, low_bits));
                let (width, mut extents, mut done) = (leaf_bytes + branch_bytes, Vec::new(), 0);
                while done < leaves.len() {
                    let room = spill.room(width)?;
                    let slots = done..leaves.len().min(done + room.len() / width);
                    let (for_leaves, for_branches) = room.split_at_mut(slots.len() * leaf_bytes);
                    store_planes(leaves[slots.clone()].iter().copied(), leaf_bytes, for_leaves);
                    store_planes(
                        branches[slots.clone()].iter().map(|&b| narrow(rotated(b), low_bits)),
                        branch_bytes,
                        for_branches,
                    );
                    extents.push(spill.commit(slots.len() * width));
                    done = slots.end;
                }
                park_phrases(phrases, spill, &mut extents)?;
                Ok((Self { leaves: leaves.len(), leaf_bytes, branch_bytes, low_bits }, extents))
            },
        )
    }
}

impl VirtualTree {
    /// Reads L and B from the start of the open bucket. What a pass has added follows them, unread.
    pub(crate) fn unpark(&mut self, parked: Parked, reader: &mut BucketReader) -> IoResult<()> {
        let mut next_extent = || -> IoResult<_> {
            Ok(reader.next_extent()?.expect("a parked tree's bucket starts with all of it"))
        };
        self.len = 0;
        while self.len < parked.leaves {
            self.append_parked(parked, &next_extent()?);
        }
        let mut phrases = self.phrases.as_mut().map_or(&mut [][..], |all| &mut all[..self.len]);
        while !phrases.is_empty() {
            let count = unpark_phrases(&next_extent()?, phrases);
            phrases = &mut phrases[count..];
        }
        Ok(())
    }

    fn append_parked(&mut self, parked: Parked, extent: &[u8]) {
        let Parked { leaf_bytes, branch_bytes, low_bits, .. } = parked;
        let slots = self.len..self.len + extent.len() / (leaf_bytes + branch_bytes);
        let (for_leaves, for_branches) = extent.split_at(slots.len() * leaf_bytes);
        let (leaves, branches) =
            (&mut self.leaves[slots.clone()], &mut self.branches[slots.clone()]);
        with_wide_vectors(
            #[inline(always)]
            || {
                load_planes(for_leaves, leaf_bytes, leaves);
                load_planes(for_branches, branch_bytes, bytemuck::cast_slice_mut(branches));
                branches.iter_mut().for_each(|branch| *branch = widen(branch.0, low_bits));
            },
        );
        self.len = slots.end;
    }
}
