//! Sampling the leaves of a span in one pass, and cutting the span by the sample.

use rayon::slice::ParallelSliceMut;

use super::prefixes::{PREFIXES_PER_TREE, cut_between, frequencies, group};
use super::{Leaves, Seed, Span};
use crate::io::{IoResult, Rig, Slab};
use crate::scan::{PassLabel, Scan, Windows};
use crate::sync::Lock;
use crate::text::{Key, Text};
use crate::trace::{Activity, Purpose};

/// How large virtual trees may be, and how closely their sizes are estimated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TreeSize {
    pub(crate) capacity: usize,
    /// Samples that a full tree has.
    pub(crate) samples: usize,
    /// The bins that a tree's first round is sorted in.
    pub(crate) bins: usize,
    /// Whether a virtual tree may hold several prefixes.
    pub(crate) grouping: bool,
}

impl TreeSize {
    /// Leaves for each sample.
    pub(crate) fn step(self) -> u64 {
        (self.capacity / self.samples).max(1) as u64
    }

    /// The most samples in a tree: four standard deviations short of full, unless all are counted.
    fn most_samples(self) -> usize {
        match self.step() {
            1 => self.capacity,
            step => {
                (((self.capacity as u64 / step + 4) as f64).sqrt() - 2.0).powi(2).max(1.0) as usize
            }
        }
    }

    /// The leaves that a tree is expected to get.
    pub(crate) fn expected(self) -> u64 {
        self.most_samples() as u64 * self.step()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Partitioner<'a> {
    pub(crate) rig: &'a Rig,
    pub(crate) text: &'a Text,
    pub(crate) leaves: Leaves,
    pub(crate) window_bytes: usize,
    /// The most keys that memory holds.
    pub(crate) room: usize,
}

struct Sample {
    keys: Slab<Key>,
    /// Counts on when `keys` is full.
    len: usize,
}

impl Partitioner<'_> {
    /// The most leaves that [`Self::trees`] takes at once.
    pub(crate) fn reach(&self, size: TreeSize) -> u64 {
        (self.room as u64 * 3 / 4).saturating_mul(size.step())
    }

    /// The virtual trees of `span`, or a better estimate of its leaves if it is beyond reach.
    pub(crate) fn trees(&self, span: &Span, size: TreeSize) -> IoResult<Result<Vec<Seed>, u64>> {
        if span.leaves > self.reach(size) {
            return Ok(Err(span.leaves));
        }
        let sample = self.sample(span, size.step())?;
        let Some(keys) = sample.keys.get(..sample.len) else {
            return Ok(Err(sample.len as u64 * size.step()));
        };
        let _partitioning = self.rig.monitor.doing(Activity::Partition);
        let shared = |pair: &[Key]| pair[0].shared_codes(&pair[1], self.text.bits());
        let shared: Vec<_> =
            keys.windows(2).map(|pair| shared(pair).unwrap_or(usize::MAX)).collect();
        let most = size.most_samples();
        let groups = match size.grouping {
            true => group(&frequencies(&shared, (most / PREFIXES_PER_TREE).max(1)), most),
            false => frequencies(&shared, most),
        };
        let (spans, mut rest) = (self.cut(span, (keys, size.step()), &groups), keys);
        let seeds = spans.into_iter().zip(groups).map(|(span, samples)| {
            let own = rest.split_off(..samples.min(rest.len())).unwrap_or_default();
            let bins = size.bins.min(own.len());
            Seed {
                span,
                splitters: (1..bins).map(|bin| own[bin * own.len() / bins].words[0]).collect(),
            }
        });
        Ok(Ok(seeds.collect()))
    }

    /// Cuts `span` into `count` spans of about equal size, or fewer if it has too few leaves.
    pub(crate) fn evenly(&self, span: &Span, count: usize) -> IoResult<Vec<Span>> {
        let (sample, step) = self.sample_for(span, count)?;
        let (keys, count) = (&sample.keys[..sample.len], count.min(sample.len).max(1));
        let share = |index| keys.len() * (index + 1) / count - keys.len() * index / count;
        Ok(self.cut(span, (keys, step), &(0..count).map(share).collect::<Vec<_>>()))
    }

    /// Cuts `span` into spans whose estimated work is as the `shares`. Some may be empty.
    pub(crate) fn by_work(&self, span: &Span, shares: &[f64]) -> IoResult<Vec<Span>> {
        // A leaf in a repeat takes another round, or a longer one, and a lookup of its depth.
        let work = |key: &Key| if key.meta.is_clear() && key.tail.run != 0 { 1.5 } else { 1.0 };
        let (sample, step) = self.sample_for(span, shares.len())?;
        let keys = &sample.keys[..sample.len];
        let unit = keys.iter().map(work).sum::<f64>() / shares.iter().sum::<f64>();
        let (mut rest, mut owed) = (keys.iter(), 0.0);
        let mut groups = Vec::new();
        for share in shares {
            owed += share * unit;
            let take = || (owed > 0.0).then(|| rest.next().map(|key| owed -= work(key)))?;
            groups.push(std::iter::from_fn(take).count());
        }
        *groups.last_mut().expect("there is a share") += rest.count();
        Ok(self.cut(span, (keys, step), &groups))
    }

    /// A sample that fits in memory and can cut `span` in `count`, and the leaves for each key.
    fn sample_for(&self, span: &Span, count: usize) -> IoResult<(Sample, u64)> {
        const SAMPLES_EACH: usize = 4096;
        let wanted = (self.room / 2).min(count.saturating_mul(SAMPLES_EACH)) as u64;
        let mut step = span.leaves.div_ceil(wanted).max(1);
        loop {
            let sample = self.sample(span, step)?;
            if sample.len <= sample.keys.len() {
                return Ok((sample, step));
            }
            step *= 2;
        }
    }

    /// Spans that hold as many of the sorted `keys` as `groups` say.
    fn cut(&self, span: &Span, (keys, step): (&[Key], u64), groups: &[usize]) -> Vec<Span> {
        let (mut low, mut passed) = (span.low, 0);
        let spans = groups.iter().map(|&samples| {
            passed += samples;
            let high = match keys.get(passed) {
                Some(right) => cut_between(&keys[passed - 1], right, self.text.bits()),
                None => span.high,
            };
            Span { low: std::mem::replace(&mut low, high), high, leaves: samples as u64 * step }
        });
        spans.collect()
    }

    /// The sorted keys of one leaf in every `step`, as far as they lie in `span`.
    fn sample(&self, span: &Span, step: u64) -> IoResult<Sample> {
        let (rig, text, began) = (self.rig, self.text, self.rig.monitor.now());
        let room = self.room.min((self.leaves.count(text) / step + 1) as usize);
        let sample = Lock::new(Sample { keys: rig.arena.slab(room), len: 0 });
        let tracks = text.tracks(true);
        let windows = Windows::new(&tracks, text.geometry.blocks(), self.window_bytes);
        let label = PassLabel::new(Purpose::Partition, text.level);
        Scan { rig, tracks: &tracks, windows: &windows, demand: None, label }.run(|feed| {
            while let Some(window) = feed.next()? {
                let _partitioning = rig.monitor.doing(Activity::Partition);
                for stretch in text.stretches(window)? {
                    let numbers = self.leaves.within(&stretch);
                    let strata = numbers.start / step..numbers.end.div_ceil(step);
                    let picked = strata.map(|stratum| pick(stratum, step));
                    for number in picked.filter(|number| numbers.contains(number)) {
                        let lead = self.leaves.lead(text, &stretch, number);
                        if (span.low.words[0]..=span.high.words[0]).contains(&lead) {
                            let key = self.leaves.key(text, &stretch, number);
                            if (span.low..span.high).contains(&key) {
                                sample.lock().push(key);
                            }
                        }
                    }
                }
            }
            Ok(())
        })?;
        let mut sample = sample.into_inner();
        let _partitioning = rig.monitor.doing(Activity::Partition);
        if let Some(keys) = sample.keys.get_mut(..sample.len) {
            keys.par_sort_unstable();
        }
        if text.level == 0 && self.leaves == Leaves::Suffixes {
            rig.monitor.counters.partitioning_nanoseconds.add(rig.monitor.now() - began);
        }
        Ok(sample)
    }
}

impl Sample {
    fn push(&mut self, key: Key) {
        if let Some(slot) = self.keys.get_mut(self.len) {
            *slot = key;
        }
        self.len += 1;
    }
}

/// The leaf that stands for the `step` leaves of `stratum`: random, so that no period of the text
/// can bias the sample, but the same in every run.
fn pick(stratum: u64, step: u64) -> u64 {
    let seed = stratum.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ step;
    stratum * step + fastrand::Rng::with_seed(seed).u64(..step)
}
