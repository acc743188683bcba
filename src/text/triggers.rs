//! Triggers: the k-mers that decide which suffixes are *seeds*.
//!
//! Only seeds need be sorted. Every other suffix is a few symbols before a seed, and sorts as that
//! seed does among the suffixes that start alike (see [`crate::derive`]). A suffix is a seed if
//!
//! - it starts with a trigger, or
//! - it starts with a barrier, or
//! - neither a whole trigger nor a barrier lies within its *reach*. It is then an *orphan*.
//!
//! With the trigger `CA` and a reach of 4:
//!
//! ```text
//! text   G T T T C A G C A T $
//! seed   o o     t     t     b     orphan, trigger or barrier
//! ```
//!
//! A run of one letter, such as the spaces that align a column, would be all orphans. So those that
//! start with more than a reach of their letter are no seeds, up to [`SeedShape::LONGEST_RUN`].
//! They are derived from the one with exactly a reach of it, the *run's end*:
//!
//! ```text
//! text   G T T T T T T T C A $
//! seed   o       e o     t   b
//! ```

use serde::{Deserialize, Serialize};

use super::{Page, PageView};

/// The lengths that decide what a seed is, in symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SeedShape {
    /// The bits of a code.
    pub(crate) bits: u32,
    /// The length of a trigger.
    pub(crate) kmer: usize,
    pub(crate) reach: usize,
}

impl SeedShape {
    /// The codes within reach, and 16 bits for a barrier, are one 128-bit number.
    pub(crate) const REACH_BITS: usize = 112;
    /// With more, the marks of the positions within reach would not fit in one word.
    pub(crate) const MOST_REACH: usize = 56;
    /// The most symbols of a run that a derived suffix starts with. A key has six bits for them.
    pub(crate) const LONGEST_RUN: usize = 62;
    /// Triggers are looked up in a table with an entry for each k-mer.
    pub(crate) const MOST_KMER_BITS: u32 = 16;
    /// With fewer than 256 k-mers to choose from, seeds are spaced too unevenly. Tuned.
    const LEAST_KMER_BITS: usize = 8;
    /// Single letters are too coarse, however many there are.
    const LEAST_KMER: usize = 2;

    /// The shape for codes of `bits` bits, at most 8.
    pub(crate) fn usual(bits: u32) -> Self {
        Self {
            bits,
            kmer: Self::LEAST_KMER_BITS.div_ceil(bits as usize).max(Self::LEAST_KMER),
            reach: (Self::REACH_BITS / bits as usize).min(Self::MOST_REACH),
        }
    }

    /// No seed has a longer context.
    pub(crate) fn longest_context(self) -> usize {
        self.reach.max(Self::LONGEST_RUN - self.reach)
    }

    /// Whether an orphan that starts with `run_len` equal letters is derived from the run's end.
    #[inline(always)]
    pub(crate) fn derives_run(self, run_len: usize) -> bool {
        (self.reach + 1..=Self::LONGEST_RUN).contains(&run_len)
    }

    #[inline(always)]
    pub(crate) fn kmer_bits(self) -> u32 {
        self.kmer as u32 * self.bits
    }

    /// How many whole codes there are in up to 128 `bits`, without a division.
    #[inline(always)]
    pub(crate) fn codes_in(self, bits: u32) -> u32 {
        /// 2^12 over each width of a code, rounded up.
        const RECIPROCALS: [u32; 8] = [4096, 2048, 1366, 1024, 820, 683, 586, 512];
        (bits * RECIPROCALS[(self.bits as usize - 1) % 8]) >> 12
    }

    /// The k-mer at `offset`, in which a barrier reads as zeros.
    #[inline(always)]
    pub(crate) fn kmer_at(self, view: &PageView, offset: usize) -> u16 {
        (view.page.word_at(offset * self.bits as usize) >> (64 - self.kmer_bits())) as u16
    }
}

/// A table for several k-mers at once has at most this many bits of index, and so fits in the
/// first-level cache.
const MOST_GROUP_BITS: u32 = 15;

/// The triggers of a text.
pub(crate) struct Triggers {
    pub(crate) shape: SeedShape,
    /// How many overlapping k-mers one look-up tests: 1, 2 or 4.
    group: usize,
    /// For the codes that they span, a bit for each k-mer that is a trigger, the first lowest.
    table: Box<[u8; 1 << SeedShape::MOST_KMER_BITS]>,
    /// An estimate of the seeds in the text.
    pub(crate) expected_seeds: u64,
}

impl Triggers {
    pub(crate) fn new(
        shape: SeedShape,
        kmers: impl IntoIterator<Item = u16>,
        expected_seeds: u64,
    ) -> Self {
        let mut is_trigger = vec![0; 1 << shape.kmer_bits()];
        kmers.into_iter().for_each(|kmer| is_trigger[usize::from(kmer)] = 1);
        let index_bits = |group: usize| shape.kmer_bits() + (group as u32 - 1) * shape.bits;
        let group =
            [4, 2].into_iter().find(|&group| index_bits(group) <= MOST_GROUP_BITS).unwrap_or(1);
        let mut table: Box<[u8; _]> =
            vec![0; 1 << SeedShape::MOST_KMER_BITS].try_into().expect("it has that length");
        for (codes, marks) in table[..1 << index_bits(group)].iter_mut().enumerate() {
            let from_last =
                (0..group).map(|back| (codes >> (back as u32 * shape.bits)) % is_trigger.len());
            *marks = from_last.fold(0, |marks, kmer| 2 * marks + is_trigger[kmer]);
        }
        Self { shape, group, table, expected_seeds }
    }

    fn contains(&self, kmer: u16) -> bool {
        self.table[usize::from(kmer) << ((self.group as u32 - 1) * self.shape.bits)] & 1 == 1
    }

    /// Sets bit `i` of `marks` if a trigger starts at offset `i`. Barriers read as zeros.
    #[inline(always)]
    pub(super) fn mark(&self, page: Page, marks: &mut [u8]) {
        match self.group {
            4 => self.mark_in_groups::<4>(page, marks),
            2 => self.mark_in_groups::<2>(page, marks),
            _ => self.mark_in_groups::<1>(page, marks),
        }
    }

    #[inline(always)]
    fn mark_in_groups<const GROUP: usize>(&self, page: Page, marks: &mut [u8]) {
        let (bits, table) = (self.shape.bits.min(8), &*self.table);
        let index_bits = self.shape.kmer_bits() + (GROUP as u32 - 1) * bits;
        let mask = ((1u32 << index_bits) - 1) as u16;
        // The marks of the four positions that start `skipped` bits into `bytes`.
        let four = |bytes: &[u8], skipped: u32| {
            let word = u64::from_be_bytes(*bytes.first_chunk().expect("the overlap follows"));
            let mut codes = word >> (64 - skipped - 3 * bits - self.shape.kmer_bits());
            (0..4 / GROUP).fold(0, |marks, _| {
                let own = table[usize::from(codes as u16 & mask)];
                codes >>= GROUP as u32 * bits;
                (marks << GROUP) + u32::from(own)
            })
        };
        for (marks, bytes) in marks.iter_mut().zip(page.0.windows(16).step_by(bits as usize)) {
            *marks =
                (four(bytes, 0) + (four(&bytes[bits as usize / 2..], 4 * (bits % 2)) << 4)) as u8;
        }
    }

    /// Whether the suffix at `offset` is a seed. [`SeedMarks`](super::SeedMarks) tells the same for
    /// a whole page at once.
    pub(crate) fn is_seed(&self, view: &PageView, offset: usize) -> bool {
        let SeedShape { kmer, reach, .. } = self.shape;
        let barrier = view.barrier_from(offset).map_or(usize::MAX, |run| run.start().max(offset));
        let is_trigger =
            |at: usize| at + kmer <= barrier && self.contains(self.shape.kmer_at(view, at));
        barrier == offset
            || is_trigger(offset)
            || barrier >= offset + reach
                && !(offset + 1..=offset + reach - kmer).any(is_trigger)
                && !self.shape.derives_run(view.run_len(offset, SeedShape::LONGEST_RUN + 1))
    }
}
