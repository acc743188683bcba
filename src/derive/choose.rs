//! Chooses the triggers of a text, greedily on a sample of it.
//!
//! A seed costs a sort. Any other leaf costs little if it joins a piece, and it is the more likely
//! to start one of its own the further it lies before its seed. So long gaps between seeds are dear,
//! and the best k-mer to add is the one that shortens them most for the seeds that it adds.
//!
//! With a seed at a price of 4, and leaves at distances 1, 2, 3 and 4 at 0, 0.2, 0.8 and 1 each, a gap
//! of nine leaves costs 7. A k-mer in its middle makes that 2 + 4 + 2, and is not worth adding.

use std::ops::Range;

use super::{DeriveOverrides, Forecast};
use crate::io::{Context, IoResult, Slab};
use crate::scan::{BlockSet, Demand, PassInfo, ScanScheduler, Windows};
use crate::sync::Lock;
use crate::text::{PageView, SeedShape, Text, Triggers};
use crate::trace::{Activity, Purpose};
use crate::units::Position;

/// The sample is so many stretches of consecutive positions: about as many as a seed tree has
/// leaves at one distance, so that it shows how many of those have different keys.
const STRETCHES: usize = 256;
/// Several times the longest reach, so that few gaps are cut short.
const STRETCH_LEN: usize = 256;
/// Stretches are read from at most one block in this many, to keep the traffic negligible.
const BLOCKS_PER_READ: usize = 8;
/// But from at least this many blocks, since a text may change along its length.
const LEAST_BLOCKS: usize = 32;

/// The cost of sorting a seed, in that of sending and sorting a piece. Tuned.
const SEED_PRICE: f32 = 4.0;
/// An orphan's phrase is longer, and it is mostly a piece too.
const ORPHAN_SURCHARGE: f32 = 1.0;
/// A k-mer is judged as if it had this share of the sample more, without more gain. Rare triggers
/// fit only the sample, and make more pieces, since each has keys of its own.
const RARITY_PENALTY: f64 = 1.0 / 1700.0;
/// A k-mer must save this much for each seed that it adds.
const LEAST_SCORE: f64 = 0.05;
/// A round adds k-mers until they make up this share of the sample. They are judged without each
/// other, so it must be small.
const ROUND_SHARE: f64 = 1.0 / 128.0;
/// A margin over the rounds that any real text has needed.
const MOST_ROUNDS: usize = 48;
/// One in so many of the k-mers that the sample lacks is a trigger, for text that is unlike it.
const UNSEEN_ODDS: u32 = 6;

/// An estimate of a branch code's width in a packet, before any is known.
const USUAL_CODE_BITS: f64 = 16.0;
/// An estimate of the bytes of a stored seed beside its position, its context and its trigger.
const STORED_SEED_BYTES: f64 = 4.0;

/// Triggers, and what is expected of them.
pub(crate) struct Choice {
    pub(crate) triggers: Triggers,
    pub(crate) forecast: Forecast,
}

/// In place of a k-mer's number: the position is a barrier.
const BARRIER: u32 = u32::MAX;
/// In place of a k-mer's number: it holds a barrier, and so cannot be a trigger.
const BROKEN: u32 = u32::MAX - 1;

/// Added to a k-mer: its suffix is derived from the end of its run, unless the k-mer is a trigger.
const IN_RUN: u32 = 1 << SeedShape::MOST_KMER_BITS;

/// Stretches of a text, end to end.
struct TextSample {
    /// The k-mer at each position.
    kmers: Slab<u32>,
    /// The word of codes at each position.
    leads: Slab<u64>,
}

pub(crate) fn choose_triggers(
    context: &Context,
    text: &Text,
    window_bytes: usize,
    overrides: DeriveOverrides,
) -> IoResult<Choice> {
    let usual = SeedShape::usual(text.bits());
    let kmer = overrides.kmer.unwrap_or(usual.kmer);
    let shape = SeedShape {
        kmer,
        reach: overrides.reach.unwrap_or(usual.reach).clamp(kmer, usual.reach),
        ..usual
    };
    let TextSample { mut kmers, mut leads } = TextSample::take(context, text, shape, window_bytes)?;
    let _choosing = context.monitor.doing(Activity::Seeds);
    let piece_shares = piece_shares(&mut leads, shape);
    let names = renumber(&mut kmers);
    let (kmers, in_runs) = take_out_runs(&mut kmers, names.len());
    let mut greedy = Greedy::new(kmers, in_runs, shape, &piece_shares);
    let mut random = fastrand::Rng::with_seed(0);
    match overrides.trigger_odds {
        Some(odds) => greedy.is_trigger.fill_with(|| random.u32(..odds) == 0),
        None => (0..MOST_ROUNDS).take_while(|_| greedy.add_best()).for_each(drop),
    }
    let forecast = greedy.forecast(text.geometry.len);
    let is_trigger = |kmer: &u16| match names.binary_search(kmer) {
        Ok(number) => greedy.is_trigger[number],
        Err(_) => random.u32(..UNSEEN_ODDS) == 0,
    };
    let all = 0..=((1u32 << shape.kmer_bits()) - 1) as u16;
    let triggers = Triggers::new(shape, all.filter(is_trigger), forecast.seeds);
    Ok(Choice { triggers, forecast })
}

impl TextSample {
    /// One pass, which seeks over most of the text.
    fn take(
        context: &Context,
        text: &Text,
        shape: SeedShape,
        window_bytes: usize,
    ) -> IoResult<Self> {
        let (geometry, columns) = (text.geometry, text.columns(false));
        let read = (geometry.blocks() / BLOCKS_PER_READ).clamp(LEAST_BLOCKS, STRETCHES);
        let stretch_len = STRETCH_LEN.min(geometry.layout.stride).min(geometry.len as usize);
        let count = STRETCHES.min(geometry.len as usize / stretch_len);
        // Each stratum of the text gives one block, and each of those a few stretches.
        let mut random = fastrand::Rng::with_seed(0);
        let stratum = |index: usize| geometry.len * index as u64 / read as u64;
        let blocks: Vec<_> = (0..read)
            .map(|index| random.u64(stratum(index)..=stratum(index + 1)).min(geometry.len - 1))
            .map(|position| geometry.block_of(Position(position)))
            .collect();
        let starts: Vec<_> = (0..count)
            .map(|index| {
                let block = blocks[index * read / count];
                let end = geometry.block_start(block + 1).0.min(geometry.len);
                Position(random.u64(geometry.block_start(block).0..end))
            })
            .collect();
        let (demand, mut wanted) =
            (Demand::none(geometry.blocks()), BlockSet::new(geometry.blocks()));
        starts.iter().for_each(|&start| wanted.want(geometry.block_of(start)));
        demand.merge(&mut wanted);

        let len = count * stretch_len;
        let sample =
            Lock::new(Self { kmers: context.arena.slab(len), leads: context.arena.slab(len) });
        let windows = Windows::new(&columns, geometry.blocks(), window_bytes);
        let label = PassInfo::new(Purpose::Triggers, text.level);
        ScanScheduler {
            context,
            columns: &columns,
            windows: &windows,
            demand: Some(&demand),
            label,
        }
        .run(|queue| {
            while let Some(window) = queue.next()? {
                for chunk in text.chunks(window)? {
                    let own = starts
                        .iter()
                        .enumerate()
                        .filter(|(_, start)| chunk.positions().contains(start));
                    for (index, &start) in own {
                        let (view, offset) = chunk.locate(start);
                        let first = offset.min(view.len.saturating_sub(stretch_len));
                        sample.lock().copy(
                            &view,
                            shape,
                            first,
                            index * stretch_len..(index + 1) * stretch_len,
                        );
                    }
                }
            }
            Ok(())
        })?;
        Ok(sample.into_inner())
    }

    /// Fills `slots` from the offset `first` on. After the end of the text come barriers.
    fn copy(&mut self, view: &PageView, shape: SeedShape, first: usize, slots: Range<usize>) {
        for (slot, offset) in slots.zip(first..) {
            self.leads[slot] = view.page.word_at(offset * shape.bits as usize);
            self.kmers[slot] = match view.barrier_from(offset) {
                _ if offset >= view.len => BARRIER,
                Some(run) if run.start() <= offset => BARRIER,
                Some(run) if run.start() < offset + shape.kmer => BROKEN,
                _ => {
                    let run_len = view.run_len(offset, SeedShape::LONGEST_RUN + 1);
                    let flag = if shape.derives_run(run_len) { IN_RUN } else { 0 };
                    u32::from(shape.kmer_at(view, offset)) + flag
                }
            };
        }
    }
}

/// For each length up to the reach, the share of `leads` that are the first with their prefix of
/// that length. Beyond a word it stays as it is.
fn piece_shares(leads: &mut [u64], shape: SeedShape) -> Vec<f64> {
    leads.sort_unstable();
    let mut sharing = vec![0; 65];
    for pair in leads.windows(2) {
        sharing[shape.codes_in((pair[0] ^ pair[1]).leading_zeros()) as usize] += 1;
    }
    let word_codes = shape.codes_in(u64::BITS) as usize;
    let distinct = |len: usize| 1 + sharing[..len.min(word_codes)].iter().sum::<usize>();
    (0..=shape.reach).map(|len| distinct(len) as f64 / leads.len() as f64).collect()
}

/// Replaces each k-mer by its index in the sorted list of those that occur, and returns that list.
fn renumber(kmers: &mut [u32]) -> Vec<u16> {
    let mut occurs = vec![false; 1 << SeedShape::MOST_KMER_BITS];
    kmers
        .iter()
        .filter(|&&kmer| kmer < BROKEN)
        .for_each(|&kmer| occurs[(kmer % IN_RUN) as usize] = true);
    let names: Vec<_> = (0..=u16::MAX).filter(|&kmer| occurs[usize::from(kmer)]).collect();
    let mut numbers = vec![0u16; occurs.len()];
    names.iter().zip(0..=u16::MAX).for_each(|(&kmer, number)| numbers[usize::from(kmer)] = number);
    kmers
        .iter_mut()
        .filter(|kmer| **kmer < BROKEN)
        .for_each(|kmer| *kmer = *kmer & IN_RUN | u32::from(numbers[(*kmer % IN_RUN) as usize]));
    names
}

/// Returns `kmers` without those that are [`IN_RUN`], and how many each of the `distinct` has lost.
fn take_out_runs(kmers: &mut [u32], distinct: usize) -> (&[u32], Vec<u32>) {
    let (mut in_runs, mut kept) = (vec![0; distinct], 0);
    for slot in 0..kmers.len() {
        match kmers[slot] {
            flagged @ IN_RUN..BROKEN => in_runs[(flagged - IN_RUN) as usize] += 1,
            kmer => (kmers[kept], kept) = (kmer, kept + 1),
        }
    }
    (&kmers[..kept], in_runs)
}

/// What making one k-mer a trigger would do.
#[derive(Clone, Copy)]
struct Candidate {
    gain: f32,
    seeds: u32,
    /// The slot after its last occurrence.
    after: u32,
}

struct Greedy<'a> {
    kmers: &'a [u32],
    shape: SeedShape,
    piece_shares: &'a [f64],
    is_trigger: Vec<bool>,
    /// For each k-mer, the suffixes in runs that become seeds if it is a trigger.
    in_runs: Vec<u32>,
    /// The cost of the leaves in a gap of each length up to the reach.
    gap_costs: Vec<f32>,
}

impl<'a> Greedy<'a> {
    fn new(kmers: &'a [u32], in_runs: Vec<u32>, shape: SeedShape, piece_shares: &'a [f64]) -> Self {
        let mut gap_costs = vec![0.0];
        for share in &piece_shares[1..=shape.reach - shape.kmer] {
            gap_costs.push(gap_costs[gap_costs.len() - 1] + *share as f32);
        }
        Self {
            kmers,
            shape,
            piece_shares,
            is_trigger: vec![false; in_runs.len()],
            in_runs,
            gap_costs,
        }
    }

    /// The ranges between triggers and barriers.
    fn gaps(&self) -> impl Iterator<Item = Range<usize>> {
        let is_seed =
            |&kmer: &u32| self.is_trigger.get(kmer as usize).map_or(kmer == BARRIER, |&is| is);
        let mut start = 0;
        self.kmers.split(is_seed).map(move |gap| {
            start += gap.len() + 1;
            start - gap.len() - 1..start - 1
        })
    }

    #[inline(always)]
    fn gap_cost(&self, len: usize) -> f32 {
        let derived = len.min(self.gap_costs.len() - 1);
        self.gap_costs[derived] + (len - derived) as i32 as f32 * (SEED_PRICE + ORPHAN_SURCHARGE)
    }

    /// One round. Returns whether it has added any trigger.
    fn add_best(&mut self) -> bool {
        let of_runs =
            |&seeds: &u32| Candidate { gain: -SEED_PRICE * seeds as f32, seeds, after: 0 };
        let mut candidates: Vec<_> = self.in_runs.iter().map(of_runs).collect();
        for gap in self.gaps() {
            for slot in gap.clone() {
                let Some(candidate) = candidates.get_mut(self.kmers[slot] as usize) else {
                    continue;
                };
                // Its earlier occurrences have divided the gap already.
                let start = gap.start.max(candidate.after as usize);
                let divided =
                    self.gap_cost(slot - start) + SEED_PRICE + self.gap_cost(gap.end - slot - 1);
                candidate.gain += self.gap_cost(gap.end - start) - divided;
                (candidate.seeds, candidate.after) = (candidate.seeds + 1, slot as u32 + 1);
            }
        }
        let len = self.kmers.len() as f64;
        let penalty = RARITY_PENALTY * len;
        let score = |&number: &usize| {
            f64::from(candidates[number].gain) / (f64::from(candidates[number].seeds) + penalty)
        };
        let mut best: Vec<_> =
            (0..candidates.len()).filter(|number| score(number) >= LEAST_SCORE).collect();
        best.sort_unstable_by(|a, b| score(b).total_cmp(&score(a)));
        let mut added = 0.0;
        for &number in &best {
            if added >= ROUND_SHARE * len || score(&number) < score(&best[0]) / 2.0 {
                break;
            }
            self.is_trigger[number] = true;
            added += f64::from(candidates[number].seeds);
        }
        !best.is_empty()
    }

    /// For a text of so many `leaves`.
    fn forecast(&self, leaves: u64) -> Forecast {
        let SeedShape { bits, kmer, reach } = self.shape;
        let (mut derived, mut pieces, mut key_codes) = (0, 0.0, 0.0);
        for distance in self.gaps().flat_map(|gap| 1..=gap.len().min(reach - kmer)) {
            (derived, pieces) = (derived + 1, pieces + self.piece_shares[distance]);
            key_codes += self.piece_shares[distance] * (distance + kmer) as f64;
        }
        let runs = self.in_runs.iter().zip(&self.is_trigger);
        derived += runs.filter(|(_, is_trigger)| !**is_trigger).map(|(len, _)| len).sum::<u32>();
        let len = self.kmers.len() as f64 + f64::from(self.in_runs.iter().sum::<u32>());
        let code_bytes = f64::from(bits) / 8.0;
        let seed_share = (len - derived as f64).max(1.0) / len;
        let position_bytes = f64::from(leaves.ilog2() + 1) / 8.0;
        Forecast {
            leaves,
            seeds: (seed_share * leaves as f64).ceil() as u64,
            seed_bytes: position_bytes
                + STORED_SEED_BYTES
                + (1.0 / seed_share + kmer as f64) * code_bytes,
            piece_share: pieces / len,
            key_bytes: key_codes / pieces.max(1.0) * code_bytes + 0.5,
            leaf_bytes: position_bytes + USUAL_CODE_BITS / 8.0,
        }
    }
}
