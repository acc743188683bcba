//! Cutting a span by its sample: into virtual trees, or into larger spans.

use super::prefixes::{PREFIXES_PER_TREE, cut_between, frequencies, group};
use super::sampler::{Sample, Sampler};
use super::{Partition, Span};
use crate::io::{Extent, IoResult};
use crate::text::Key;
use crate::trace::Activity;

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
    pub(crate) sampler: Sampler<'a>,
}

impl Partitioner<'_> {
    /// The most leaves that [`Self::trees`] takes at once.
    pub(crate) fn most_leaves(&self, size: TreeSize) -> u64 {
        (self.sampler.room as u64 * 3 / 4).saturating_mul(size.step())
    }

    /// The virtual trees of `span`, or a better estimate of its leaves if it is beyond reach. Its
    /// sample may have been `posted`.
    pub(crate) fn trees(
        &self,
        span: &Span,
        size: TreeSize,
        posted: Option<Vec<Extent>>,
    ) -> IoResult<Result<Vec<Partition>, u64>> {
        let sample = match posted {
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
            *shared = pair[0].shared_codes(&pair[1], bits).unwrap_or(usize::MAX);
        }
        let most = size.most_samples();
        let groups = match size.grouping {
            true => group(frequencies(&shared, (most / PREFIXES_PER_TREE).max(1)), most),
            false => frequencies(&shared, most).collect(),
        };
        let (spans, mut rest) = (self.cut(span, (keys, size.step()), &groups), keys);
        let partitions = spans.into_iter().zip(groups).map(|(span, samples)| {
            let own = rest.split_off(..samples.min(rest.len())).unwrap_or_default();
            let bins = size.bins.min(own.len());
            let keys = (1..bins).map(|bin| &own[bin * own.len() / bins]);
            let splitters = keys.filter_map(|key| key.words.get(span.shared_words()).copied());
            Partition { span, splitters: splitters.collect() }
        });
        Ok(Ok(partitions.collect()))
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
        let work =
            |key: &Key| if key.meta.is_barrier_free() && key.tail.run != 0 { 1.5 } else { 1.0 };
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
        let wanted = (self.sampler.room / 2).min(count.saturating_mul(SAMPLES_EACH)) as u64;
        let mut step = span.leaves.div_ceil(wanted).max(1);
        loop {
            let sample = self.sampler.take(span, step)?;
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
                Some(right) => cut_between(&keys[passed - 1], right, self.sampler.text.bits()),
                None => span.high,
            };
            Span { low: std::mem::replace(&mut low, high), high, leaves: samples as u64 * step }
        });
        spans.collect()
    }
}
