//! Sampling the leaves of a span, or of many spans, in one pass.

use rayon::slice::ParallelSliceMut;

use super::{Leaves, Span};
use crate::io::{IoResult, Mailboxes, Piece, Rig, Slab};
use crate::scan::{Outboxes, PassLabel, Scan, WindowFeed, Windows};
use crate::sync::Lock;
use crate::text::{Key, Text};
use crate::trace::{Activity, Purpose};

#[derive(Clone, Copy)]
pub(crate) struct Sampler<'a> {
    pub(crate) rig: &'a Rig,
    pub(crate) text: &'a Text,
    pub(crate) leaves: Leaves,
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
        let sample = Lock::new(Sample { keys: self.rig.arena.slab(room), len: 0 });
        self.pass(|feed| {
            self.pick(feed, (span, step), |key| {
                sample.lock().push(key);
                Ok(())
            })
        })?;
        Ok(self.sorted(sample.into_inner()))
    }

    /// The same for all of the neighbouring `spans`, with a box for each and `memory` for each thread.
    pub(crate) fn post(&self, spans: &[Span], step: u64, memory: usize) -> IoResult<Mailboxes> {
        let all = Span { high: spans[spans.len() - 1].high, ..spans[0] };
        let outboxes = Outboxes::new(self.rig, spans.len(), memory);
        let posted = self.pass(|feed| {
            let mut outbox = outboxes.open();
            self.pick(feed, (&all, step), |key| {
                outbox.send(spans.partition_point(|span| span.high <= key), key)
            })?;
            outbox.finish()
        });
        posted.map(Mailboxes::merged)
    }

    /// Opens a box of [`Self::post`].
    pub(super) fn collect(&self, pieces: Vec<Piece>) -> IoResult<Sample> {
        let count = pieces.iter().map(Piece::len).sum::<usize>() / size_of::<Key>();
        let mut sample = Sample { keys: self.rig.arena.slab(count.min(self.room)), len: 0 };
        self.rig.read_pieces(pieces, |piece| {
            bytemuck::cast_slice(piece).iter().for_each(|&key| sample.push(key));
            Ok(())
        })?;
        Ok(self.sorted(sample))
    }

    fn pass<R: Send>(&self, work: impl Fn(&WindowFeed) -> IoResult<R> + Sync) -> IoResult<Vec<R>> {
        let (rig, text, tracks) = (self.rig, self.text, self.text.tracks(true));
        let windows = Windows::new(&tracks, text.geometry.blocks(), self.window_bytes);
        let label = PassLabel::new(Purpose::Partition, text.level);
        self.timed(|| {
            Scan { rig, tracks: &tracks, windows: &windows, demand: None, label }.run(work)
        })
    }

    fn pick(
        &self,
        feed: &WindowFeed,
        (span, step): (&Span, u64),
        mut take: impl FnMut(Key) -> IoResult<()>,
    ) -> IoResult<()> {
        let (text, leaves, leads) =
            (self.text, self.leaves, span.low.words[0]..=span.high.words[0]);
        while let Some(window) = feed.next()? {
            let _partitioning = self.rig.monitor.doing(Activity::Partition);
            for stretch in text.stretches(window)? {
                let numbers = leaves.within(&stretch);
                (numbers.start / step..numbers.end.div_ceil(step))
                    .map(|stratum| representative(stratum, step))
                    .filter(|number| numbers.contains(number))
                    .filter(|&number| leads.contains(&leaves.lead(text, &stretch, number)))
                    .map(|number| leaves.key(text, &stretch, number))
                    .filter(|key| (span.low..span.high).contains(key))
                    .try_for_each(&mut take)?;
            }
        }
        Ok(())
    }

    fn sorted(&self, mut sample: Sample) -> Sample {
        let _partitioning = self.rig.monitor.doing(Activity::Partition);
        self.timed(|| sample.keys.get_mut(..sample.len).map(ParallelSliceMut::par_sort_unstable));
        sample
    }

    fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let (monitor, began) = (&self.rig.monitor, self.rig.monitor.now());
        let result = work();
        if self.text.level == 0 && self.leaves == Leaves::Suffixes {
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
