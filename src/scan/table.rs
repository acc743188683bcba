//! Look-ups in an array on disk, without a random read.
//!
//! The array is divided into *stripes* that each fit in a worker's memory. Requests are distributed
//! by stripe, and one pass answers them all and skips the stripes that have none.

use std::marker::PhantomData;
use std::sync::Arc;

use bytemuck::Pod;
use bytes::Bytes;

use super::column::Column;
use super::demand::{BlockSet, Demand};
use super::request::Request;
use super::scheduler::{PassInfo, ScanScheduler};
use super::windows::Windows;
use crate::bucket::{BucketReader, BucketSpace, BucketWriter, Buckets};
use crate::io::{Context, DiskFile, IoResult};

pub(crate) struct Table<T> {
    columns: [Column; 1],
    windows: Windows,
    /// A stripe has `1 << shift` entries.
    shift: u32,
    entries: PhantomData<T>,
}

impl<T: Pod + Sync> Table<T> {
    /// A stripe takes at most `stripe_bytes`.
    pub(crate) fn new(file: Arc<DiskFile>, len: u64, stripe_bytes: usize) -> Self {
        let shift = (stripe_bytes / size_of::<T>()).clamp(1, Request::OFFSETS).ilog2();
        let column =
            Column::even(file, len * size_of::<T>() as u64, (size_of::<T>() as u64) << shift);
        let columns = [column];
        // No two blocks fit in 0 bytes, so each is a window.
        let windows = Windows::new(&columns, len.div_ceil(1 << shift) as usize, 0);
        Self { columns, windows, shift, entries: PhantomData }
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

    pub(crate) fn load(&mut self, context: &Context) -> IoResult<Bytes> {
        self.columns[0].load(context)
    }

    /// A pass over every stripe. A window's number is its stripe, and it has one run.
    pub(crate) fn scan<'a>(&'a self, context: &'a Context, label: PassInfo) -> ScanScheduler<'a> {
        ScanScheduler {
            context,
            columns: &self.columns,
            windows: &self.windows,
            demand: None,
            label,
        }
    }

    /// As [`ScanScheduler::serve`], for the stripes that have requests.
    pub(crate) fn serve(
        &self,
        context: &Context,
        label: PassInfo,
        requests: Buckets,
        clients: BucketSpace,
        answer: impl Fn(usize, Bytes, &mut BucketReader, &mut BucketWriter) -> IoResult<()> + Sync,
    ) -> IoResult<Buckets> {
        let (demand, mut wanted_blocks) =
            (Demand::none(self.stripes()), BlockSet::new(self.stripes()));
        let asked = requests.0.iter().enumerate().filter(|(_, extents)| !extents.is_empty());
        asked.for_each(|(stripe, _)| wanted_blocks.want(stripe));
        demand.merge(&mut wanted_blocks);
        let scheduler = ScanScheduler { demand: Some(&demand), ..self.scan(context, label) };
        scheduler.serve(requests, clients, |window, reader, writer| {
            answer(window.number, window.runs[0].columns[0].clone(), reader, writer)
        })
    }
}
