//! Sampling the leaves of a span, or of many spans, in one pass.
//!
//! The sample is stratified: the leaves are divided in text order into *strata* of `step`, and one
//! is drawn from each. Its key is kept if it lies in the span. The sample of one span is gathered
//! in memory. Those of many go to a bucket each in scratch, and are read back one at a time.

use rayon::slice::ParallelSliceMut;

use super::{LeafSet, Span};
use crate::bucket::{BucketWriters, Buckets, read_extents};
use crate::io::{Context, Extent, IoResult, Slab};
use crate::scan::{PassInfo, ScanScheduler, WindowQueue, Windows};
use crate::sync::Lock;
use crate::text::{Key, Text};
use crate::trace::{Activity, Purpose};

/// A worker adds this many keys to the sample under one lock. Drawing them takes many times as long.
const KEYS_AT_ONCE: usize = 128;

#[derive(Clone, Copy)]
pub(crate) struct Sampler<'a> {
    pub(crate) context: &'a Context,
    pub(crate) text: &'a Text,
    pub(crate) leaves: LeafSet,
    pub(crate) window_bytes: usize,
    /// The most keys that memory holds.
    pub(crate) room: usize,
}

/// Sorted keys.
pub(super) struct Sample {
    pub(super) keys: Slab<Key>,
    /// The keys that were drawn. If it exceeds `keys.len()`, the sample is incomplete and unsorted.
    pub(super) len: usize,
}

impl Sampler<'_> {
    /// The keys of one leaf in every `step`, as far as they lie in `span`.
    pub(super) fn take(&self, span: &Span, step: u64) -> IoResult<Sample> {
        let room = self.room.min((self.leaves.numbers(self.text) / step + 1) as usize);
        let sample = Lock::new(Sample { keys: self.context.arena.slab(room), len: 0 });
        self.pass(|queue| {
            let mut keys = Vec::with_capacity(KEYS_AT_ONCE);
            self.draw(queue, span, step, |key| {
                keys.push(key);
                if keys.len() == KEYS_AT_ONCE {
                    sample.lock().extend(&keys);
                    keys.clear();
                }
                Ok(())
            })?;
            sample.lock().extend(&keys);
            Ok(())
        })?;
        Ok(self.sorted(sample.into_inner()))
    }

    /// Like [`Self::take`] for all of the consecutive `spans`, but writes the keys of each to a
    /// bucket. `memory` is the bytes that each thread may use for buffers.
    pub(crate) fn distribute(&self, spans: &[Span], step: u64, memory: usize) -> IoResult<Buckets> {
        let all = Span { high: spans[spans.len() - 1].high, ..spans[0] };
        let writers = BucketWriters::new(self.context, spans.len(), memory);
        let buckets = self.pass(|queue| {
            let mut writer = writers.open();
            self.draw(queue, &all, step, |key| {
                writer.send(spans.partition_point(|span| span.high <= key), key)
            })?;
            writer.finish()
        });
        buckets.map(Buckets::merged)
    }

    /// Reads and sorts one bucket of [`Self::distribute`].
    pub(super) fn collect(&self, extents: Vec<Extent>) -> IoResult<Sample> {
        let count = extents.iter().map(Extent::len).sum::<usize>() / size_of::<Key>();
        let mut sample = Sample { keys: self.context.arena.slab(count.min(self.room)), len: 0 };
        read_extents(self.context, extents, |extent| {
            sample.extend(bytemuck::cast_slice(extent));
            Ok(())
        })?;
        Ok(self.sorted(sample))
    }

    fn pass<R: Send>(&self, work: impl Fn(&WindowQueue) -> IoResult<R> + Sync) -> IoResult<Vec<R>> {
        let (context, text, columns) = (self.context, self.text, self.text.columns(true));
        let windows = Windows::new(&columns, text.geometry.blocks(), self.window_bytes);
        let label = PassInfo::new(Purpose::Partition, text.level);
        self.timed(|| {
            ScanScheduler { context, columns: &columns, windows: &windows, demand: None, label }
                .run(work)
        })
    }

    /// Calls `take` with each sampled key of `span` in the windows that this worker gets.
    fn draw(
        &self,
        queue: &WindowQueue,
        span: &Span,
        step: u64,
        mut take: impl FnMut(Key) -> IoResult<()>,
    ) -> IoResult<()> {
        let Self { text, leaves, .. } = *self;
        // The lead rules out most leaves of other spans, before their whole keys are read.
        let leads = span.low.words[0]..=span.high.words[0];
        while let Some(window) = queue.next()? {
            let _partitioning = self.context.monitor.doing(Activity::Partition);
            for chunk in text.chunks(window)? {
                let numbers = leaves.within(&chunk);
                (numbers.start / step..numbers.end.div_ceil(step))
                    .map(|stratum| representative(stratum, step))
                    .filter(|number| numbers.contains(number))
                    .filter(|&number| leads.contains(&leaves.lead(text, &chunk, number)))
                    .filter(|&number| leaves.contains(text, &chunk, number))
                    .map(|number| leaves.key(text, &chunk, number))
                    .filter(|key| (span.low..span.high).contains(key))
                    .try_for_each(&mut take)?;
            }
        }
        Ok(())
    }

    fn sorted(&self, mut sample: Sample) -> Sample {
        let _partitioning = self.context.monitor.doing(Activity::Partition);
        self.timed(|| sample.keys.get_mut(..sample.len).map(ParallelSliceMut::par_sort_unstable));
        sample
    }

    /// Counts the time of `work` as partitioning, if it is for the suffixes of the user's text.
    fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let (monitor, began) = (&self.context.monitor, self.context.monitor.now());
        let result = work();
        if self.text.level == 0 && self.leaves != LeafSet::Anchors {
            monitor.counters.partitioning_nanoseconds.add(monitor.now() - began);
        }
        result
    }
}

impl Sample {
    fn extend(&mut self, keys: &[Key]) {
        if let Some(room) = self.keys.get_mut(self.len..self.len + keys.len()) {
            room.copy_from_slice(keys);
        }
        self.len += keys.len();
    }
}

/// The leaf that stands for the `step` leaves of `stratum`: random, so that no period of the text
/// can bias the sample, but the same in every run.
fn representative(stratum: u64, step: u64) -> u64 {
    /// 2^64 over the golden ratio, which scatters consecutive numbers.
    const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;
    let seed = stratum.wrapping_mul(SCATTER) ^ step;
    stratum * step + fastrand::Rng::with_seed(seed).u64(..step)
}
