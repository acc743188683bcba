//! Sorts words by their high bits: radix partitions, finished by one pass of insertion.

/// Runs this short are left to the insertion pass.
const SHORT: usize = 24;
const MOST_DIGIT_BITS: u32 = 12;

/// Counters that [`sort`] needs: every level of its recursion uses up the bits that it counts.
pub(super) const COUNTERS: usize = 6 << MOST_DIGIT_BITS;

/// Sorts `items`, whose `low` lowest bits already ascend. `spare` is as long, and is clobbered.
#[inline(always)]
pub(super) fn sort(items: &mut [u64], spare: &mut [u64], low: u32, counters: &mut [u32]) {
    if items.len() <= SHORT {
        spare.copy_from_slice(items);
        insert_all(spare, items);
    } else {
        partition_and_sort(items, spare, low, counters);
    }
}

fn partition_and_sort(items: &mut [u64], spare: &mut [u64], low: u32, counters: &mut [u32]) {
    crate::cpu::with_best_features(
        #[inline(always)]
        || {
            // Signed, because only that has vector comparisons.
            let signed = items.iter().map(|item| (item ^ 1 << 63) as i64);
            let (least, most) =
                signed.fold((i64::MAX, i64::MIN), |(a, b), item| (a.min(item), b.max(item)));
            let (least, most) = (least as u64 ^ 1 << 63, most as u64 ^ 1 << 63);
            let (least, most) = (least >> low << low, most >> low << low);
            if least == most {
                return;
            }
            let bits = digit_bits(items.len());
            let shift = ((most - least).ilog2() + 1).saturating_sub(bits).max(low);
            let digit = |item: u64| ((item - least) >> shift) as usize;
            let (ends, deeper) = counters.split_at_mut(digit(most) + 1);
            let longest = scatter(items, spare, ends, digit);
            if longest > SHORT && shift > low {
                let mut start = 0;
                for &end in &*ends {
                    let run = std::mem::replace(&mut start, end as usize)..end as usize;
                    if run.len() > SHORT {
                        partition_and_sort(&mut spare[run.clone()], &mut items[run], low, deeper);
                    }
                }
            }
            insert_all(spare, items);
        },
    );
}

/// About one bucket for each item, or, where that takes two levels, as few as will do.
#[inline(always)]
fn digit_bits(len: usize) -> u32 {
    match len.ilog2() + 1 {
        bits if bits <= MOST_DIGIT_BITS + 2 => bits.min(MOST_DIGIT_BITS),
        bits => (bits - 11).clamp(8, 11),
    }
}

/// A stable counting sort. Leaves each bucket's end in `ends`, and returns the longest's length.
#[inline(always)]
fn scatter(
    items: &[u64],
    out: &mut [u64],
    ends: &mut [u32],
    digit: impl Fn(u64) -> usize,
) -> usize {
    ends.fill(0);
    for &item in items {
        ends[digit(item)] += 1;
    }
    let (mut sum, mut longest) = (0, 0);
    for end in ends.iter_mut() {
        longest = longest.max(*end);
        sum += std::mem::replace(end, sum);
    }
    for &item in items {
        let next = &mut ends[digit(item)];
        out[*next as usize] = item;
        *next += 1;
    }
    longest as usize
}

/// Insertion sort from `items` into `out`, without a branch for items that move two places or less.
#[inline(always)]
fn insert_all(items: &[u64], out: &mut [u64]) {
    let out = &mut out[..items.len()];
    let [first, second, ref rest @ ..] = *items else { return out.copy_from_slice(items) };
    // The two largest so far wait in registers.
    let (mut placed, mut runner_up, mut largest) = (0, first.min(second), first.max(second));
    for (index, &item) in rest.iter().enumerate() {
        let lower = item.min(largest);
        largest = item.max(largest);
        let lowest = lower.min(runner_up);
        runner_up = lower.max(runner_up);
        if lowest >= placed {
            (out[index], placed) = (lowest, lowest);
            continue;
        }
        let mut at = index;
        while at > 0 && out[at - 1] > lowest {
            out[at] = out[at - 1];
            at -= 1;
        }
        out[at] = lowest;
    }
    out[rest.len()..].copy_from_slice(&[runner_up, largest]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sorts_uniform_skewed_and_tied_keys() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut counters = vec![0; COUNTERS];
        for case in 0..300 {
            let len = random.usize(..=1 << (case % 17));
            let mask = random.u64(..) | if case % 2 == 0 { u64::MAX } else { 0 };
            let mut key = || (random.u64(..) & mask) >> random.u32(..=case % 64) >> 17 << 17;
            let mut items: Vec<u64> = (0..len as u64).map(|index| key() | index).collect();
            let mut expected = items.clone();
            expected.sort_unstable();
            sort(&mut items, &mut vec![0; len], 17, &mut counters);
            assert!(items == expected, "case {case}");
        }
    }
}
