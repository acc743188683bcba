//! The passes of the scan scheduler, merged with their neighbours where there are too many.

use serde::Serialize;

use crate::trace::{Coded, Pass};

/// Keeps each bar of a plot wider than a pixel.
const MOST_GROUPS: u64 = 400;

/// Sums over consecutive passes. The purpose and the level are those of the first.
#[derive(Clone, Debug, Default, Serialize)]
pub(super) struct PassGroup {
    pub(super) passes: u64,
    purpose: usize,
    level: u8,
    started_seconds: f64,
    seconds: f64,
    trees: f64,
    pub(super) active_leaves: f64,
    /// Over the passes that have a range, which `ranged_passes` counts.
    range: f64,
    ranged_passes: u64,
    pub(super) read: f64,
    pub(super) unshared: f64,
    pub(super) skipped: f64,
}

pub(super) struct Passes {
    pub(super) groups: Vec<PassGroup>,
    pub(super) per_group: u64,
    remaining: u64,
}

impl Passes {
    pub(super) fn new(count: u64) -> Self {
        let per_group = count.div_ceil(MOST_GROUPS).max(1);
        let groups = vec![PassGroup::default(); count.div_ceil(per_group) as usize];
        Self { groups, per_group, remaining: count }
    }

    /// Passes must come last first.
    pub(super) fn add(&mut self, pass: &Pass) {
        let Some(number) = self.remaining.checked_sub(1) else { return };
        self.remaining = number;
        let group = &mut self.groups[(number / self.per_group) as usize];
        group.passes += 1;
        group.purpose = pass.purpose.code();
        group.level = pass.level;
        group.started_seconds = pass.started as f64 / 1e9;
        group.seconds += (pass.ended - pass.started) as f64 / 1e9;
        group.trees += f64::from(pass.trees);
        group.active_leaves += pass.active_leaves as f64;
        group.range += f64::from(pass.range);
        group.ranged_passes += u64::from(pass.range > 0);
        group.read += pass.bytes_read as f64;
        group.unshared += pass.bytes_unshared as f64;
        group.skipped += pass.bytes_skipped as f64;
    }
}
