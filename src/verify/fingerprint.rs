//! Karp-Rabin fingerprints of sequences of leaves: polynomials at a random point, modulo a prime.
//!
//! Two different sequences of n leaves agree at no more than a share of n / [`PRIME`] of the
//! points. Fingerprints concatenate, so threads can take slices of a sequence: that of A followed
//! by B is that of A, times x to the power of B's length, plus that of B.

use std::hash::{BuildHasher, RandomState};

use crate::units::Branch;

/// Greater than any position, or any branch of a text of 2^39 symbols, and a Mersenne prime, so a remainder needs no division.
pub(super) const PRIME: u64 = (1 << 61) - 1;

/// `a * b + c`, all below 2^61.
#[inline(always)]
fn multiply_add(a: u64, b: u64, c: u64) -> u64 {
    let wide = u128::from(a) * u128::from(b) + u128::from(c);
    let folded = (wide as u64 & PRIME) + (wide >> 61) as u64;
    folded.min(folded.wrapping_sub(PRIME))
}

/// Leaves (p, b) stand for the sum of (p + b·y)·x^k, where k counts the leaves that follow.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LeafFingerprint {
    pub(super) leaves: u64,
    /// It may exceed the prime by a little.
    value: u64,
}

impl PartialEq for LeafFingerprint {
    fn eq(&self, other: &Self) -> bool {
        (self.leaves, self.value % PRIME) == (other.leaves, other.value % PRIME)
    }
}

/// The point (x, y).
#[derive(Clone, Copy)]
pub(super) struct EvaluationPoint {
    x: u64,
    y: u64,
}

impl EvaluationPoint {
    /// Drawn with randomness from the system, so no index can be made to suit it.
    pub(super) fn random() -> Self {
        let mut draws =
            std::iter::repeat_with(|| RandomState::new().hash_one(()) >> PRIME.leading_zeros());
        let mut draw = || draws.find(|&value| value < PRIME).expect("the draws never end");
        Self { x: draw(), y: draw() }
    }

    #[inline(always)]
    pub(super) fn push(self, fingerprint: &mut LeafFingerprint, position: u64, branch: Branch) {
        // Branches have 63 bits, so the sum is below 2^125, and two folds leave it below 2^61 + 8.
        let wide = |a: u64, b: u64| u128::from(a) * u128::from(b);
        let sum = wide(fingerprint.value, self.x) + (wide(branch.0, self.y) + u128::from(position));
        let folded = (sum as u64 & PRIME) + (sum >> 61) as u64;
        fingerprint.value = (folded & PRIME) + (folded >> 61);
        fingerprint.leaves += 1;
    }

    /// Extends `fingerprint` by the leaves that `later` stands for.
    pub(super) fn append(self, fingerprint: &mut LeafFingerprint, later: LeafFingerprint) {
        let shift = (0..u64::BITS - later.leaves.leading_zeros()).rev().fold(1, |power, bit| {
            let factor = if later.leaves >> bit & 1 == 1 { self.x } else { 1 };
            multiply_add(multiply_add(power, power, 0), factor, 0)
        });
        fingerprint.value = multiply_add(fingerprint.value % PRIME, shift, later.value % PRIME);
        fingerprint.leaves += later.leaves;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leaf_is_added_modulo_the_prime_at_the_extremes() {
        let (position, branch) = ((1 << 48) - 1, Branch((1 << 60) - 1));
        for (x, y) in [(PRIME - 1, PRIME - 1), (PRIME - 2, 1), (1 << 60, 0)] {
            let (mut fingerprint, mut expected) = (LeafFingerprint::default(), 0);
            for _ in 0..1000 {
                EvaluationPoint { x, y }.push(&mut fingerprint, position, branch);
                expected = multiply_add(expected, x, multiply_add(branch.0, y, position));
                assert_eq!(fingerprint.value % PRIME, expected);
            }
        }
    }

    #[test]
    fn arithmetic_is_modular_at_the_extremes() {
        let values = [0, 1, 2, 1 << 60, 0x1234_5678_9abc_def1, PRIME - 2, PRIME - 1];
        for (a, b, c) in
            values.iter().flat_map(|&a| values.map(|b| values.map(|c| (a, b, c)))).flatten()
        {
            let expected = (u128::from(a) * u128::from(b) + u128::from(c)) % u128::from(PRIME);
            assert_eq!(u128::from(multiply_add(a, b, c)), expected);
        }
    }
}
