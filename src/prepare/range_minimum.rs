//! Range minimum queries over an array of branches, in a fifteenth more memory than the array.
//!
//! Above the array stand the minima of its blocks of 16, above those the minima of their blocks,
//! and so on. A query scans the partial blocks at both ends of its range, and goes up a level for
//! the whole blocks between. The range 10..70 takes 10..16 and 64..70 of the array, and 1..4 of
//! the level above.

use std::ops::Range;

use bytes::Bytes;

use crate::io::{Context, Slab};
use crate::units::Branch;

/// The branches in a block: two cache lines.
const FANOUT: usize = 16;
/// A margin for rounding both buffers up to whole pages.
const ROUNDING_BYTES: u64 = 2 * 4096;

pub(super) struct RangeMinimum {
    base: Bytes,
    /// The minima of each whole block of the level below, one level after another.
    upper: Slab<Branch>,
}

#[inline(always)]
fn least_of(branches: &[Branch]) -> Branch {
    branches.iter().fold(Branch::UNDEFINED, |least, &branch| least.then(branch))
}

impl RangeMinimum {
    /// Memory for `bytes` of branches and their minima.
    pub(super) fn footprint(bytes: u64) -> u64 {
        bytes + bytes / (FANOUT as u64 - 1) + ROUNDING_BYTES
    }

    pub(super) fn new(context: &Context, base: Bytes) -> Self {
        let lowest: &[Branch] = if base.is_empty() { &[] } else { bytemuck::cast_slice(&base) };
        let mut upper = context.arena.slab(lowest.len() / (FANOUT - 1));
        let (mut below, mut unfilled) = (lowest, &mut *upper);
        while below.len() >= FANOUT {
            let (level, rest) = unfilled.split_at_mut(below.len() / FANOUT);
            level
                .iter_mut()
                .zip(below.chunks(FANOUT))
                .for_each(|(least, of)| *least = least_of(of));
            (below, unfilled) = (level, rest);
        }
        Self { base, upper }
    }

    #[inline(always)]
    pub(super) fn base(&self) -> &[Branch] {
        bytemuck::cast_slice(&self.base)
    }

    /// The shallowest branch in the range. Of equally deep ones it is the last, as [`Branch::then`]
    /// has it, which is why the two ends are kept apart.
    #[inline(always)]
    pub(super) fn least(&self, Range { mut start, mut end }: Range<usize>) -> Branch {
        let (mut left, mut right) = (Branch::UNDEFINED, Branch::UNDEFINED);
        let (mut level, mut above) = (self.base(), &*self.upper);
        while end - start >= 2 * FANOUT {
            let whole = start.div_ceil(FANOUT)..end / FANOUT;
            left = left.then(least_of(&level[start..whole.start * FANOUT]));
            right = least_of(&level[whole.end * FANOUT..end]).then(right);
            (start, end) = (whole.start, whole.end);
            (level, above) = above.split_at(level.len() / FANOUT);
        }
        left.then(least_of(&level[start..end])).then(right)
    }
}
