//! Karp-Rabin fingerprints of sequences of leaves: polynomials at a random point, modulo a prime.
//!
//! Two different sequences of n leaves agree at no more than a share of n / [`PRIME`] of the
//! points. Fingerprints concatenate, so threads can take slices of a sequence: that of A followed
//! by B is that of A, times x to the power of B's length, plus that of B.

use std::hash::{BuildHasher, RandomState};

use crate::units::Branch;

/// Greater than any position or branch, and a Mersenne prime, so a remainder needs no division.
pub(super) const PRIME: u64 = (1 << 61) - 1;

/// `a * b + c`, all below 2^61.
#[inline(always)]
fn multiply_add(a: u64, b: u64, c: u64) -> u64 {
    let wide = u128::from(a) * u128::from(b) + u128::from(c);
    let folded = (wide as u64 & PRIME) + (wide >> 61) as u64;
    folded.min(folded.wrapping_sub(PRIME))
}

/// Leaves (p, b) stand for the sum of (p + b·y)·x^k, where k counts the leaves that follow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct LeafFingerprint {
    pub(super) leaves: u64,
    value: u64,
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
        fingerprint.value =
            multiply_add(fingerprint.value, self.x, multiply_add(branch.0, self.y, position));
        fingerprint.leaves += 1;
    }

    /// Extends `fingerprint` by the leaves that `later` stands for.
    pub(super) fn append(self, fingerprint: &mut LeafFingerprint, later: LeafFingerprint) {
        let shift = (0..u64::BITS).rev().fold(1, |power, bit| {
            let factor = if later.leaves >> bit & 1 == 1 { self.x } else { 1 };
            multiply_add(multiply_add(power, power, 0), factor, 0)
        });
        fingerprint.value = multiply_add(fingerprint.value, shift, later.value);
        fingerprint.leaves += later.leaves;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
