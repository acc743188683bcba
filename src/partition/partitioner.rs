//! Dividing a span by a sample of its keys.
//!
//! Each sampled key stands for `step` leaves, so a number of consecutive keys estimates the size of
//! the span around them. The methods differ in how they group the sorted keys: into virtual trees
//! by prefixes, into equal spans that are each sampled again, or into the parts of a cluster by
//! work.

use super::prefixes::{ALL_CODES, PREFIXES_PER_TREE, frequencies, group, splitter_between};
use super::sampler::{Sample, Sampler};
use super::{Partition, Span};
use crate::io::{Extent, IoResult};
use crate::text::Key;
use crate::trace::Activity;

/// A tree is planned this many standard deviations of the sampling error short of full. About one
/// in 30,000 then overflows and is partitioned again.
const DEVIATIONS: u64 = 4;
/// A sample is planned to fill this many quarters of its memory. The rest is a margin, because the
/// size of its span is itself an estimate.
const PLANNED_QUARTERS: u64 = 3;
/// Samples for each span that is not a tree. Its size then has a standard error of 1 in 64.
const SAMPLES_PER_SPAN: usize = 4096;
/// The work for a leaf in a repeat, where another has 1. It takes one more round or a longer one,
/// and a lookup of its depth. The figure is an estimate.
const REPEAT_WORK: f64 = 1.5;

/// How large virtual trees may be, and how closely their sizes are estimated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TreeSize {
    /// The most leaves in a tree.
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

    /// The most samples that a tree may get.
    fn most_samples(self) -> usize {
        if self.step() == 1 {
            // Every leaf is sampled, so there is no error.
            return self.capacity;
        }
        // A count of m deviates by √m. Solve m + DEVIATIONS √m = full, by completing the square.
        let (full, half) = ((self.capacity as u64 / self.step()) as f64, DEVIATIONS as f64 / 2.0);
        ((full + half * half).sqrt() - half).powi(2).max(1.0) as usize
    }

    /// The leaves that a tree is expected to get.
    pub(crate) fn expected(self) -> u64 {
        self.most_samples() as u64 * self.step()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Partitioner<'a> {
    pub(crate) sampler: Sampler<'a>,
}

impl Partitioner<'_> {
    /// The most leaves that [`Self::trees`] takes at once.
    pub(crate) fn most_leaves(&self, size: TreeSize) -> u64 {
        (self.sampler.room as u64 * PLANNED_QUARTERS / 4).saturating_mul(size.step())
    }

    /// The virtual trees of `span`. If its sample does not fit in memory, the inner error has an
    /// estimate of its leaves, and the caller must divide it first.
    ///
    /// `distributed` is the span's bucket from [`Sampler::distribute`], if it has been sampled so.
    pub(crate) fn trees(
        &self,
        span: &Span,
        size: TreeSize,
        distributed: Option<Vec<Extent>>,
    ) -> IoResult<Result<Vec<Partition>, u64>> {
        let sample = match distributed {
            Some(extents) => self.sampler.collect(extents)?,
            None if span.leaves > self.most_leaves(size) => return Ok(Err(span.leaves)),
            None => self.sampler.take(span, size.step())?,
        };
        let Some(keys) = sample.keys.get(..sample.len) else {
            return Ok(Err(sample.len as u64 * size.step()));
        };
        let _partitioning = self.sampler.context.monitor.doing(Activity::Partition);
        let (context, bits) = (self.sampler.context, self.sampler.text.bits());
        let mut shared = context.arena.slab(keys.len().saturating_sub(1));
        for (shared, pair) in shared.iter_mut().zip(keys.windows(2)) {
            *shared = pair[0].shared_codes(&pair[1], bits).unwrap_or(ALL_CODES);
        }
        let most = size.most_samples();
        let groups = match size.grouping {
            true => group(frequencies(&shared, (most / PREFIXES_PER_TREE).max(1)), most),
            false => frequencies(&shared, most).collect(),
        };
        let (spans, mut rest) = (self.split(span, keys, size.step(), &groups), keys);
        let partitions = spans.into_iter().zip(groups).map(|(span, samples)| {
            let own = rest.split_off(..samples.min(rest.len())).unwrap_or_default();
            Partition { splitters: bin_splitters(&span, own, size.bins), span }
        });
        Ok(Ok(partitions.collect()))
    }

    /// Divides `span` into `count` spans of about equal size, or fewer if it has too few leaves.
    pub(crate) fn evenly(&self, span: &Span, count: usize) -> IoResult<Vec<Span>> {
        let (sample, step) = self.sample_for(span, count)?;
        let (keys, count) = (&sample.keys[..sample.len], count.min(sample.len).max(1));
        let share = |index| keys.len() * (index + 1) / count - keys.len() * index / count;
        Ok(self.split(span, keys, step, &(0..count).map(share).collect::<Vec<_>>()))
    }

    /// Divides `span` into spans whose estimated work is in proportion to `shares`. Some may be
    /// empty.
    pub(crate) fn by_work(&self, span: &Span, shares: &[f64]) -> IoResult<Vec<Span>> {
        // Only anchors in repeats are kept, so a tail marks a leaf in one.
        let is_in_repeat = |key: &Key| key.meta.is_barrier_free() && key.tail.run != 0;
        let work = |key: &Key| if is_in_repeat(key) { REPEAT_WORK } else { 1.0 };
        let (sample, step) = self.sample_for(span, shares.len())?;
        let keys = &sample.keys[..sample.len];
        let work_per_share = keys.iter().map(work).sum::<f64>() / shares.iter().sum::<f64>();
        let (mut rest, mut unassigned) = (keys.iter(), 0.0);
        let mut groups = Vec::new();
        for share in shares {
            unassigned += share * work_per_share;
            let take =
                || (unassigned > 0.0).then(|| rest.next().map(|key| unassigned -= work(key)))?;
            groups.push(std::iter::from_fn(take).count());
        }
        *groups.last_mut().expect("there is a share") += rest.count();
        Ok(self.split(span, keys, step, &groups))
    }

    /// A sample that fits in memory and can divide `span` into `count` spans, and its step.
    fn sample_for(&self, span: &Span, count: usize) -> IoResult<(Sample, u64)> {
        // Half of the room, so that a span of twice its estimated size needs no second pass.
        let wanted = (self.sampler.room / 2).min(count.saturating_mul(SAMPLES_PER_SPAN)) as u64;
        let mut step = span.leaves.div_ceil(wanted).max(1);
        loop {
            let sample = self.sampler.take(span, step)?;
            if sample.len <= sample.keys.len() {
                return Ok((sample, step));
            }
            step *= 2;
        }
    }

    /// Divides `span` so that span `i` holds `groups[i]` of the sorted `keys`.
    fn split(&self, span: &Span, keys: &[Key], step: u64, groups: &[usize]) -> Vec<Span> {
        let (mut low, mut passed) = (span.low, 0);
        let spans = groups.iter().map(|&samples| {
            passed += samples;
            let high = match keys.get(passed) {
                Some(right) => splitter_between(&keys[passed - 1], right, self.sampler.text.bits()),
                None => span.high,
            };
            Span { low: std::mem::replace(&mut low, high), high, leaves: samples as u64 * step }
        });
        spans.collect()
    }
}

/// The [`Partition::splitters`] for at most `bins` bins, from the sorted sample of `span`.
fn bin_splitters(span: &Span, sample: &[Key], bins: usize) -> Box<[u64]> {
    let bins = bins.min(sample.len());
    let quantiles = (1..bins).map(|bin| &sample[bin * sample.len() / bins]);
    quantiles.filter_map(|key| key.words.get(span.shared_words()).copied()).collect()
}
