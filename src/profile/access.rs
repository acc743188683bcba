//! Where in its files the build read, wrote and skipped, and when.

use std::collections::BTreeMap;

use super::bins::{BINS, TimeAxis, ratio};
use crate::trace::{Coded, Direction, FileRole, Skip, Transfer};

/// The vertical resolution of the map of each kind of file.
pub(super) const ROWS: usize = 96;

/// Bytes per cell: a column of [`ROWS`] offsets for each bin of time. Empty until it is marked.
#[derive(Default)]
pub(super) struct Layer(Vec<[f32; ROWS]>);

impl Layer {
    /// Spreads `bytes` at `offset` over the rows that they lie in.
    fn mark(&mut self, bin: usize, offset: f64, bytes: f64, size: f64) {
        self.0.resize(BINS, [0.0; ROWS]);
        let row_bytes = size / ROWS as f64;
        let row_of = |offset| (ratio(offset, row_bytes) as usize).min(ROWS - 1);
        for row in row_of(offset)..=row_of(offset + bytes) {
            let (low, high) = (row as f64 * row_bytes, (row + 1) as f64 * row_bytes);
            self.0[bin][row] += (high.min(offset + bytes) - low.max(offset)).max(0.0) as f32;
        }
    }

    pub(super) fn columns(&self) -> &[[f32; ROWS]] {
        &self.0
    }
}

/// The files of one role, laid end to end.
#[derive(Default)]
pub(super) struct Band {
    pub(super) size: f64,
    /// Where each file begins.
    pub(super) bases: BTreeMap<u16, f64>,
    pub(super) read: Layer,
    pub(super) written: Layer,
    pub(super) skipped: Layer,
}

impl Band {
    fn offset_of(&self, file: u16, offset: u64) -> f64 {
        self.bases.get(&file).unwrap_or(&0.0) + offset as f64
    }
}

pub(super) struct AccessMap {
    axis: TimeAxis,
    /// By the role's code.
    pub(super) bands: [Band; FileRole::ALL.len()],
}

impl AccessMap {
    pub(super) fn new(axis: TimeAxis, file_sizes: &BTreeMap<(FileRole, u16), u64>) -> Self {
        let mut map = Self { axis, bands: Default::default() };
        for (&(role, file), &size) in file_sizes {
            let band = &mut map.bands[role.code()];
            band.bases.insert(file, band.size);
            band.size += size as f64;
        }
        map
    }

    pub(super) fn add_transfer(&mut self, transfer: &Transfer) {
        let band = &mut self.bands[transfer.role.code()];
        let offset = band.offset_of(transfer.file, transfer.offset);
        let layer = match transfer.direction {
            Direction::Read => &mut band.read,
            Direction::Write => &mut band.written,
        };
        layer.mark(self.axis.bin(transfer.submitted), offset, transfer.bytes.into(), band.size);
    }

    pub(super) fn add_skip(&mut self, skip: &Skip) {
        let band = &mut self.bands[skip.role.code()];
        let offset = band.offset_of(skip.file, skip.offset);
        band.skipped.mark(self.axis.bin(skip.at), offset, skip.bytes as f64, band.size);
    }
}
