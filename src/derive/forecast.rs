//! What a text's seeds and pieces are expected to take, before they are made.
//!
//! The first forecast comes from the sample on which the triggers are chosen. Sorting the seeds
//! corrects it, and a few derived seed trees then show how many leaves start a piece.

use std::iter::Sum;
use std::ops::Add;

use serde::{Deserialize, Serialize};

use super::final_tree::FinalTree;
use crate::text::SeedShape;

/// A piece's row beside its key, and its share of a packet's header. Measured.
const ROW_BYTES: f64 = 3.5;
/// A leaf's share of the headers and rows that tiles and pages add. Measured.
const CUTTING_BYTES: f64 = 0.25;

/// Each wave derives all leaves again, so with more than these it is faster to sort every suffix.
const MOST_WAVES_FOR_SCRATCH: f64 = 16.0;

/// What is expected of a text's seeds and pieces.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Forecast {
    pub(crate) leaves: u64,
    pub(crate) seeds: u64,
    /// The mean length of a seed in their file.
    pub(crate) seed_bytes: f64,
    /// The share of the leaves that start a piece.
    pub(crate) piece_share: f64,
    /// The mean length of a piece's key.
    pub(super) key_bytes: f64,
    /// The mean length of a leaf's position and code in a packet.
    pub(super) leaf_bytes: f64,
}

/// How many leaves and pieces some seed trees have at each distance.
#[derive(Clone)]
pub(super) struct PieceTally([[u64; 2]; SeedShape::MOST_REACH]);

impl Default for PieceTally {
    fn default() -> Self {
        Self([[0; 2]; _])
    }
}

impl PieceTally {
    #[inline(always)]
    pub(super) fn add(&mut self, distance: usize, leaves: usize, pieces: usize) {
        let sums = &mut self.0[distance];
        *sums = [sums[0] + leaves as u64, sums[1] + pieces as u64];
    }

    pub(super) fn merge(mut self, other: Self) -> Self {
        self.0
            .as_flattened_mut()
            .iter_mut()
            .zip(other.0.as_flattened())
            .for_each(|(sum, count)| *sum += count);
        self
    }

    /// How likely a leaf at `distance` is to start a piece: certain, if none has been seen.
    pub(super) fn piece_share(&self, distance: usize) -> f64 {
        let [leaves, pieces] = self.0[distance];
        (pieces + 1) as f64 / (leaves + 1) as f64
    }
}

/// What some leaves take.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LeafWeight {
    /// In scratch.
    pub(super) bytes: f64,
    /// While they are joined.
    pub(super) memory: f64,
}

impl LeafWeight {
    pub(super) fn times(self, leaves: f64) -> Self {
        Self { bytes: self.bytes * leaves, memory: self.memory * leaves }
    }
}

impl Add for LeafWeight {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { bytes: self.bytes + other.bytes, memory: self.memory + other.memory }
    }
}

impl Sum for LeafWeight {
    fn sum<I: Iterator<Item = Self>>(weights: I) -> Self {
        weights.fold(Self::default(), Add::add)
    }
}

impl Forecast {
    /// A leaf that starts a piece with the chance `piece_share`, and has a key of `key_bytes`.
    pub(super) fn weigh(&self, piece_share: f64, key_bytes: f64) -> LeafWeight {
        let bytes = self.leaf_bytes + CUTTING_BYTES + piece_share * (key_bytes + ROW_BYTES);
        LeafWeight { bytes, memory: bytes + piece_share * FinalTree::memory_for(0, 1) as f64 }
    }

    pub(super) fn mean_leaf(&self) -> LeafWeight {
        self.weigh(self.piece_share, self.key_bytes)
    }

    /// The scratch that all pieces take.
    pub(super) fn piece_bytes(&self) -> f64 {
        self.mean_leaf().bytes * self.leaves as f64
    }

    /// The least scratch with which deriving is worth while.
    pub(crate) fn least_wave_bytes(&self) -> u64 {
        (self.piece_bytes() / MOST_WAVES_FOR_SCRATCH) as u64
    }

    pub(crate) fn seed_file_bytes(&self) -> f64 {
        self.seed_bytes * self.seeds as f64
    }
}
