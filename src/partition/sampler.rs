//! Sampling the leaves of a span, or of many spans, in one pass.

use rayon::slice::ParallelSliceMut;

use super::{LeafSet, Span};
use crate::bucket::{BucketWriters, Buckets, read_extents};
use crate::io::{Context, Extent, IoResult, Slab};
use crate::scan::{PassLabel, ScanScheduler, WindowQueue, Windows};
use crate::sync::Lock;
use crate::text::{Key, Text};
use crate::trace::{Activity, Purpose};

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
    /// Counts on when `keys` is full.
    pub(super) len: usize,
}

impl Sampler<'_> {
    /// The keys of one leaf in every `step`, as far as they lie in `span`.
    pub(super) fn take(&self, span: &Span, step: u64) -> IoResult<Sample> {
        let room = self.room.min((self.leaves.count(self.text) / step + 1) as usize);
        let sample = Lock::new(Sample { keys: self.context.arena.slab(room), len: 0 });
        self.pass(|queue| {
            self.pick(queue, (span, step), |key| {
                sample.lock().push(key);
                Ok(())
            })
        })?;
        Ok(self.sorted(sample.into_inner()))
    }

    /// The same for all of the neighbouring `spans`, with a box for each and `memory` for each thread.
    pub(crate) fn distribute(&self, spans: &[Span], step: u64, memory: usize) -> IoResult<Buckets> {
        let all = Span { high: spans[spans.len() - 1].high, ..spans[0] };
        let writers = BucketWriters::new(self.context, spans.len(), memory);
        let posted = self.pass(|queue| {
            let mut writer = writers.open();
            self.pick(queue, (&all, step), |key| {
                writer.send(spans.partition_point(|span| span.high <= key), key)
            })?;
            writer.finish()
        });
        posted.map(Buckets::merged)
    }

    /// Opens a box of [`Self::distribute`].
    pub(super) fn collect(&self, extents: Vec<Extent>) -> IoResult<Sample> {
        let count = extents.iter().map(Extent::len).sum::<usize>() / size_of::<Key>();
        let mut sample = Sample { keys: self.context.arena.slab(count.min(self.room)), len: 0 };
        read_extents(self.context, extents, |extent| {
            bytemuck::cast_slice(extent).iter().for_each(|&key| sample.push(key));
            Ok(())
        })?;
        Ok(self.sorted(sample))
    }

    fn pass<R: Send>(&self, work: impl Fn(&WindowQueue) -> IoResult<R> + Sync) -> IoResult<Vec<R>> {
        let (context, text, columns) = (self.context, self.text, self.text.columns(true));
        let windows = Windows::new(&columns, text.geometry.blocks(), self.window_bytes);
        let label = PassLabel::new(Purpose::Partition, text.level);
        self.timed(|| {
            ScanScheduler { context, columns: &columns, windows: &windows, demand: None, label }
                .run(work)
        })
    }

    fn pick(
        &self,
        queue: &WindowQueue,
        (span, step): (&Span, u64),
        mut take: impl FnMut(Key) -> IoResult<()>,
    ) -> IoResult<()> {
        let (text, leaves, leads) =
            (self.text, self.leaves, span.low.words[0]..=span.high.words[0]);
        while let Some(window) = queue.next()? {
            let _partitioning = self.context.monitor.doing(Activity::Partition);
            for chunk in text.chunks(window)? {
                let numbers = leaves.within(&chunk);
                (numbers.start / step..numbers.end.div_ceil(step))
                    .map(|stratum| representative(stratum, step))
                    .filter(|number| numbers.contains(number))
                    .filter(|&number| leads.contains(&leaves.lead(text, &chunk, number)))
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

    fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let (monitor, began) = (&self.context.monitor, self.context.monitor.now());
        let result = work();
        if self.text.level == 0 && self.leaves == LeafSet::Suffixes {
            monitor.counters.partitioning_nanoseconds.add(monitor.now() - began);
        }
        result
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
fn representative(stratum: u64, step: u64) -> u64 {
    let seed = stratum.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ step;
    stratum * step + fastrand::Rng::with_seed(seed).u64(..step)
}
