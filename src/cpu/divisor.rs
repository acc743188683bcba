//! Division by a number that is known only at run time, as a multiplication.

/// Divides by multiplying with a reciprocal, which is several times as fast.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Divisor {
    divisor: u64,
    /// At most 2^64 over the divisor, and less by at most 1.
    reciprocal: u64,
}

impl Divisor {
    pub(crate) fn new(divisor: u64) -> Self {
        Self { divisor, reciprocal: u64::MAX / divisor }
    }

    #[inline(always)]
    pub(crate) fn quotient(self, number: u64) -> u64 {
        let at_least = ((u128::from(number) * u128::from(self.reciprocal)) >> 64) as u64;
        at_least + u64::from(number - at_least * self.divisor >= self.divisor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotients_are_exact_beside_multiples() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..100_000 {
            let divisor = (random.u64(..) >> random.u32(..64)).max(1);
            let multiple = (random.u64(..) >> random.u32(..64)) / divisor * divisor;
            for number in [multiple.wrapping_sub(1), multiple, multiple.wrapping_add(1)] {
                assert_eq!(Divisor::new(divisor).quotient(number), number / divisor);
            }
        }
    }
}
