//! From a sorted sample to variable-length prefixes, and from those to groups.
//!
//! The samples that start with a prefix are neighbours. So a prefix that is too frequent is
//! extended by splitting its range wherever two neighbours share the least, without reading the
//! text. Prefixes are then grouped greedily from left to right.
//!
//! Here a prefix may have two samples, and a group four:
//!
//! ```text
//! sample            ACT AGA CAT CCA CGT CTG GAT TAC
//! shared with next   1   0   1   1   1   0   0
//! one symbol        [A    ] [C            ] [G] [T]   C is too frequent
//! extended          [A    ] [CA][CC][CG][CT][G] [T]
//! grouped           [tree 0        ][tree 1       ]   the splitter is CG
//! ```

use std::ops::Range;

use crate::text::{Key, Tail};

/// Stands for the common prefix of two samples whose codes agree to the depth bound.
pub(super) const ALL_CODES: usize = usize::MAX;

/// The frequencies, in order, of the shortest prefixes that at most `most` samples start with.
///
/// `shared[i]` is the number of codes that samples `i` and `i + 1` share, or [`ALL_CODES`]. Samples
/// that share all are taken `most` at a time, as their tags and tails tell them apart.
///
/// It is an iterator because a large alphabet gives about as many prefixes as samples.
pub(super) fn frequencies(shared: &[usize], most: usize) -> impl Iterator<Item = usize> {
    // A stack of the prefixes being extended: the samples not yet visited, and the prefix's length.
    let mut frequent: Vec<(Range<usize>, usize)> = Vec::new();
    let mut root = Some(0..shared.len() + 1);
    std::iter::from_fn(move || {
        loop {
            let prefix = root.take().or_else(|| {
                let (Range { start, end }, depth) = frequent.pop()?;
                let split = match depth {
                    ALL_CODES => end.min(start + most),
                    _ => (start + 1..end).find(|at| shared[at - 1] == depth).unwrap_or(end),
                };
                frequent.extend((split < end).then_some((split..end, depth)));
                Some(start..split)
            })?;
            if prefix.len() <= most {
                return Some(prefix.len());
            }
            let depth = shared[prefix.start..prefix.end - 1].iter().copied().min().unwrap_or(0);
            frequent.push((prefix, depth));
        }
    })
}

/// Prefixes are extended until this many fit in a tree. A group is closed when the next prefix does
/// not fit, so less than a sixteenth of it stays empty.
pub(super) const PREFIXES_PER_TREE: usize = 16;

/// The frequencies of groups of neighbouring prefixes, each at most `most`.
pub(super) fn group(frequencies: impl Iterator<Item = usize>, most: usize) -> Vec<usize> {
    let mut groups: Vec<usize> = Vec::new();
    for frequency in frequencies {
        match groups.last_mut() {
            Some(group) if *group + frequency <= most => *group += frequency,
            _ => groups.push(frequency),
        }
    }
    groups
}

/// The shortest splitter between two neighbours in the sample: a prefix of `right`.
pub(super) fn splitter_between(left: &Key, right: &Key, bits: u32) -> Key {
    match left.shared_codes(right, bits) {
        Some(shared) => right.prefix(shared + 1, bits),
        None if left.meta != right.meta => Key { tail: Tail::default(), ..*right },
        None => *right,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shared_by_neighbours(text: &[u8], starting: &[u8]) -> Vec<usize> {
        let suffixes = (0..text.len()).map(|at| &text[at..]);
        let mut suffixes: Vec<_> = suffixes.filter(|s| s.starts_with(starting)).collect();
        suffixes.sort_unstable();
        let shared =
            |pair: &[&[u8]]| pair[0].iter().zip(pair[1]).take_while(|(a, b)| a == b).count();
        suffixes.windows(2).map(shared).collect()
    }

    /// The paper's grouping: fill each group from the most frequent prefixes that still fit.
    fn groups_by_the_paper(mut frequencies: Vec<usize>, most: usize) -> usize {
        frequencies.sort_unstable_by(|a, b| b.cmp(a));
        let mut groups = 0;
        while !frequencies.is_empty() {
            let mut room = most;
            frequencies.retain(|&f| room.checked_sub(f).map(|rest| room = rest).is_none());
            groups += 1;
        }
        groups
    }

    #[test]
    fn the_papers_prefix_tg_extends_to_tga_tgc_and_tgg() {
        let shared = shared_by_neighbours(b"TGGTGGTGGTGCGGTGATGGTGCZ", b"TG");
        assert_eq!(Vec::from_iter(frequencies(&shared, 5)), [1, 2, 4]);
    }

    #[test]
    fn the_modules_example_gives_two_trees() {
        let shared = [1, 0, 1, 1, 1, 0, 0];
        assert_eq!(Vec::from_iter(frequencies(&shared, 2)), [2, 1, 1, 1, 1, 1, 1]);
        assert_eq!(group(frequencies(&shared, 2), 4), [4, 4]);
    }

    #[test]
    fn samples_that_tie_are_parted_by_count() {
        const TIE: usize = ALL_CODES;
        let shared = [0, TIE, TIE, TIE, TIE, 1, TIE, 0];
        assert_eq!(Vec::from_iter(frequencies(&shared, 2)), [1, 2, 2, 1, 2, 1]);
    }

    #[test]
    fn grouping_gives_at_most_a_tenth_more_trees_than_the_papers() {
        let mut random = fastrand::Rng::with_seed(3);
        for (letters, skew) in [(2, 1), (4, 1), (4, 3), (20, 2), (200, 4)] {
            let mut letter = || (0..skew).map(|_| random.u8(..letters)).min().unwrap();
            let text: Vec<u8> = (0..30_000).map(|_| letter()).collect();
            let shared = shared_by_neighbours(&text, b"");
            for most in [200, 450, 1000] {
                let ours = group(frequencies(&shared, most / PREFIXES_PER_TREE), most);
                let papers = groups_by_the_paper(frequencies(&shared, most).collect(), most);
                assert_eq!(ours.iter().sum::<usize>(), text.len());
                assert!(ours.iter().all(|&group| group <= most));
                assert!(ours.len() * 10 <= papers * 11, "{} against {papers}", ours.len());
            }
        }
    }
}
