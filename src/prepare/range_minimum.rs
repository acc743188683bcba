//! The least branch in any range of an array, from minima of ever larger blocks.

use std::ops::Range;

use bytes::Bytes;

use crate::io::{Context, Slab};
use crate::units::Branch;

const FAN: usize = 16;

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
        bytes + bytes / (FAN as u64 - 1) + 8192
    }

    pub(super) fn new(context: &Context, base: Bytes) -> Self {
        let lowest: &[Branch] = if base.is_empty() { &[] } else { bytemuck::cast_slice(&base) };
        let mut upper = context.arena.slab(lowest.len() / (FAN - 1));
        let (mut below, mut room) = (lowest, &mut *upper);
        while below.len() >= FAN {
            let (level, rest) = room.split_at_mut(below.len() / FAN);
            level.iter_mut().zip(below.chunks(FAN)).for_each(|(least, of)| *least = least_of(of));
            (below, room) = (level, rest);
        }
        Self { base, upper }
    }

    #[inline(always)]
    pub(super) fn base(&self) -> &[Branch] {
        bytemuck::cast_slice(&self.base)
    }

    /// [`Branch::then`] over `range`.
    #[inline(always)]
    pub(super) fn least(&self, Range { mut start, mut end }: Range<usize>) -> Branch {
        let (mut left, mut right) = (Branch::UNDEFINED, Branch::UNDEFINED);
        let (mut level, mut above) = (self.base(), &*self.upper);
        while end - start >= 2 * FAN {
            let whole = start.div_ceil(FAN)..end / FAN;
            left = left.then(least_of(&level[start..whole.start * FAN]));
            right = least_of(&level[whole.end * FAN..end]).then(right);
            (start, end) = (whole.start, whole.end);
            (level, above) = above.split_at(level.len() / FAN);
        }
        left.then(least_of(&level[start..end])).then(right)
    }
}
