//! Collective operations for processes that take the same steps of a build side by side, as the
//! ranks of an MPI job do. They are called processes here, since a rank is also a place in suffix order.
//!
//! Every operation is an all-gather: each process contributes a value or a file, and gets those of all.

use std::ops::Range;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::bucket::{Buckets, read_extents};
use crate::io::{Appender, Context, DiskFile, Extent, IoResult};
use crate::trace::FileRole;

/// Enough for the disk to write some segments while the next ones are filled.
const COPYING_SEGMENTS: usize = 4;

/// All processes must make the same calls in the same order.
pub(crate) trait Communicator: Sync {
    /// This process's number, from 0.
    fn process(&self) -> usize;

    fn processes(&self) -> usize;

    /// Everyone's `own` bytes, in their order.
    fn gather_bytes(&self, own: Vec<u8>) -> IoResult<Vec<Vec<u8>>>;

    /// An empty file for [`Self::gather_files`].
    fn create_file(&self, context: &Context) -> IoResult<Arc<DiskFile>> {
        context.temporary(FileRole::Sample)
    }

    /// Everyone's `own` file, which is finished, in their order.
    fn gather_files(&self, context: &Context, own: Arc<DiskFile>) -> IoResult<Vec<Arc<DiskFile>>>;
}

/// The communicator of an ordinary build.
pub(crate) struct SingleProcess;

impl Communicator for SingleProcess {
    fn process(&self) -> usize {
        0
    }

    fn processes(&self) -> usize {
        1
    }

    fn gather_bytes(&self, own: Vec<u8>) -> IoResult<Vec<Vec<u8>>> {
        Ok(vec![own])
    }

    fn gather_files(&self, _: &Context, own: Arc<DiskFile>) -> IoResult<Vec<Arc<DiskFile>>> {
        Ok(vec![own])
    }
}

impl dyn Communicator + '_ {
    /// This process's share of `count` items.
    pub(crate) fn share_of(&self, count: usize) -> Range<usize> {
        count * self.process() / self.processes()..count * (self.process() + 1) / self.processes()
    }

    /// Everyone's `own` value, in their order.
    pub(crate) fn gather<T: Serialize + DeserializeOwned>(&self, own: &T) -> IoResult<Vec<T>> {
        let all = self.gather_bytes(serde_json::to_vec(own).expect("it is plain data"))?;
        let parse =
            |json: &Vec<u8>| serde_json::from_slice(json).expect("all run the same release");
        Ok(all.iter().map(parse).collect())
    }

    pub(crate) fn least(&self, own: usize) -> IoResult<usize> {
        Ok(self.gather(&own)?.into_iter().fold(own, usize::min))
    }

    /// Gives `take` the contents of everyone's `own` file, in their order.
    pub(crate) fn read_files(
        &self,
        context: &Context,
        own: Arc<DiskFile>,
        take: impl FnMut(&[u8]) -> IoResult<()>,
    ) -> IoResult<()> {
        let mut extents = Vec::new();
        for file in self.gather_files(context, own)? {
            extents.extend(Extent::segments_of(context, &file, 0..file.len()?));
        }
        read_extents(context, extents, take)
    }

    /// A file in which this process writes its part of `whole`.
    pub(crate) fn part_of(
        &self,
        context: &Context,
        whole: &Arc<DiskFile>,
    ) -> IoResult<Arc<DiskFile>> {
        if self.processes() == 1 { Ok(Arc::clone(whole)) } else { self.create_file(context) }
    }

    /// Fills `whole` with everyone's `part` of it, end to end.
    pub(crate) fn join_parts(
        &self,
        context: &Context,
        part: Arc<DiskFile>,
        whole: &Arc<DiskFile>,
    ) -> IoResult<()> {
        if self.processes() == 1 {
            return Ok(());
        }
        let mut out = Appender::new(context, Arc::clone(whole), COPYING_SEGMENTS);
        self.read_files(context, part, |bytes| out.append(bytes))?;
        out.finish().map(drop)
    }

    /// Merges everyone's `own` buckets, which are `count` and hold messages of `message_bytes`.
    pub(crate) fn merge_buckets(
        &self,
        context: &Context,
        mut own: Buckets,
        count: usize,
        message_bytes: usize,
    ) -> IoResult<Buckets> {
        own.0.resize_with(count, Vec::new);
        if self.processes() == 1 {
            return Ok(own);
        }
        let lens: Vec<usize> =
            own.0.iter().map(|bucket| bucket.iter().map(Extent::len).sum()).collect();
        let mut out = Appender::new(context, self.create_file(context)?, COPYING_SEGMENTS);
        read_extents(context, own.0.into_iter().flatten().collect(), |bytes| out.append(bytes))?;
        let mut merged = Buckets(vec![Vec::new(); count]);
        for (file, lens) in
            self.gather_files(context, out.finish()?)?.iter().zip(self.gather(&lens)?)
        {
            // With what alignment adds at its start, an extent must fit in a segment.
            let most =
                (context.scratch.segment_bytes() - file.align()) / message_bytes * message_bytes;
            let mut offset = 0;
            for (bucket, len) in merged.0.iter_mut().zip(lens) {
                let extent =
                    |at: usize| Extent::of_file(file, (offset + at) as u64, most.min(len - at));
                bucket.extend((0..len).step_by(most).map(extent));
                offset += len;
            }
        }
        Ok(merged)
    }
}
