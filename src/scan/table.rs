//! An array on disk that is looked up a stripe at a time.

use std::marker::PhantomData;
use std::sync::Arc;

use bytemuck::Pod;
use bytes::Bytes;

use super::{Demand, Interest, Outbox, PassLabel, Request, Scan, Track, Windows};
use crate::io::{DiskFile, Inbox, IoResult, Mailboxes, Rig};

pub(crate) struct Table<T> {
    tracks: [Track; 1],
    windows: Windows,
    /// A stripe has `1 << shift` entries.
    shift: u32,
    entries: PhantomData<T>,
}

impl<T: Pod + Sync> Table<T> {
    /// A stripe takes at most `stripe_bytes`.
    pub(crate) fn new(file: Arc<DiskFile>, len: u64, stripe_bytes: usize) -> Self {
        let shift = (stripe_bytes / size_of::<T>()).clamp(1, Request::OFFSETS).ilog2();
        let track =
            Track::even(file, len * size_of::<T>() as u64, (size_of::<T>() as u64) << shift);
        let tracks = [track];
        let windows = Windows::new(&tracks, len.div_ceil(1 << shift) as usize, 0);
        Self { tracks, windows, shift, entries: PhantomData }
    }

    pub(crate) fn stripes(&self) -> usize {
        self.windows.count()
    }

    /// The index of the first entry of `stripe`.
    pub(crate) fn start(&self, stripe: usize) -> u64 {
        (stripe as u64) << self.shift
    }

    /// The stripe of an entry, and its offset there.
    #[inline(always)]
    pub(crate) fn locate(&self, index: u64) -> (usize, usize) {
        ((index >> self.shift) as usize, (index & ((1 << self.shift) - 1)) as usize)
    }

    pub(crate) fn load(&mut self, rig: &Rig) -> IoResult<Bytes> {
        self.tracks[0].load(rig)
    }

    /// A pass over every stripe. A window's number is its stripe, and it has one run.
    pub(crate) fn scan<'a>(&'a self, rig: &'a Rig, label: PassLabel) -> Scan<'a> {
        Scan { rig, tracks: &self.tracks, windows: &self.windows, demand: None, label }
    }

    /// As [`Scan::serve`], for the stripes that have requests.
    pub(crate) fn serve(
        &self,
        (rig, label): (&Rig, PassLabel),
        requests: Mailboxes,
        boxes: (usize, usize),
        answer: impl Fn(usize, Bytes, &mut Inbox, &mut Outbox) -> IoResult<()> + Sync,
    ) -> IoResult<Mailboxes> {
        let (demand, mut interest) = (Demand::none(self.stripes()), Interest::new(self.stripes()));
        let asked = requests.0.iter().enumerate().filter(|(_, pieces)| !pieces.is_empty());
        asked.for_each(|(stripe, _)| interest.want(stripe));
        demand.merge(&mut interest);
        let scan = Scan { demand: Some(&demand), ..self.scan(rig, label) };
        scan.serve(requests, boxes, |window, inbox, outbox| {
            answer(window.number, window.runs[0].tracks[0].clone(), inbox, outbox)
        })
    }
}
