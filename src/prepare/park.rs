//! L and B in scratch, while their tree waits for a pass.

use super::VirtualTree;
use crate::io::{Inbox, IoResult, Log, Piece};
use crate::units::Branch;

/// How to read a parked tree's pieces. Both arrays are as narrow as their values allow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Parked {
    pub(crate) leaves: usize,
    leaf_bytes: usize,
    branch_bytes: usize,
}

/// Makes undefined and pending branches small numbers too.
fn narrow(branch: Branch) -> u64 {
    branch.0.wrapping_add(1).rotate_left(1)
}

fn widen(narrowed: u64) -> Branch {
    Branch(narrowed.rotate_right(1).wrapping_sub(1))
}

fn bytes_for(all_bits: u64) -> usize {
    (all_bits | 1).ilog2() as usize / 8 + 1
}

impl Parked {
    /// Every piece ends in a spare word, so that values are stored and loaded as whole words.
    const SLACK: usize = 8;

    pub(crate) fn write(
        (leaves, branches): (&[u64], &[Branch]),
        log: &mut Log,
    ) -> IoResult<(Self, Vec<Piece>)> {
        let leaf_bytes = bytes_for(leaves.iter().fold(0, |all, leaf| all | leaf));
        let branch_bytes = bytes_for(branches[1..].iter().fold(0, |all, &b| all | narrow(b)));
        let (width, mut pieces, mut done) = (leaf_bytes + branch_bytes, Vec::new(), 0);
        while done < leaves.len() {
            pieces.push(log.write(width + Self::SLACK, |room| {
                let count = ((room.len() - Self::SLACK) / width).min(leaves.len() - done);
                let pairs = leaves[done..][..count].iter().zip(&branches[done..]);
                for (index, (leaf, &branch)) in pairs.enumerate() {
                    let room = &mut room[index * width..][..leaf_bytes + 8];
                    room[..8].copy_from_slice(&leaf.to_le_bytes());
                    room[leaf_bytes..].copy_from_slice(&narrow(branch).to_le_bytes());
                }
                done += count;
                count * width + Self::SLACK
            })?);
        }
        Ok((Self { leaves: leaves.len(), leaf_bytes, branch_bytes }, pieces))
    }
}

impl VirtualTree {
    /// Reads the tree from the start of the open box, and leaves the rest of the box.
    pub(crate) fn unpark(&mut self, parked: Parked, inbox: &mut Inbox) -> IoResult<()> {
        self.len = 0;
        while self.len < parked.leaves {
            let piece = inbox.next_piece()?.expect("a parked tree's box starts with all of it");
            self.append_parked(parked, &piece);
        }
        Ok(())
    }

    fn append_parked(&mut self, parked: Parked, piece: &[u8]) {
        let Parked { leaf_bytes, branch_bytes, .. } = parked;
        let width = leaf_bytes + branch_bytes;
        let slots = self.len..self.len + (piece.len() - Parked::SLACK) / width;
        let pairs = self.leaves[slots.clone()].iter_mut().zip(&mut self.branches[slots.clone()]);
        for (index, (leaf, branch)) in pairs.enumerate() {
            let bytes = &piece[index * width..][..leaf_bytes + 8];
            let value = |at: usize, len: usize| {
                let word = u64::from_le_bytes(*bytes[at..].first_chunk().expect("a word fits"));
                word & u64::MAX >> (64 - 8 * len)
            };
            (*leaf, *branch) = (value(0, leaf_bytes), widen(value(leaf_bytes, branch_bytes)));
        }
        self.len = slots.end;
    }
}
