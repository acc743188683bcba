//! Collective operations for processes that take the same steps of a build side by side, as the
//! ranks of an MPI job do. They are called processes here, since a rank is also a place in suffix order.

use std::ops::Range;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::bucket::read_extents;
use crate::io::{Buffer, Context, DiskFile, Extent, IoResult};

/// All processes must make the same calls in the same order. One that fails ends them all.
pub(crate) trait Communicator: Sync {
    /// This process's number, from 0.
    fn process(&self) -> usize;

    fn processes(&self) -> usize;

    /// Gives everyone the `bytes` of process `from`. They are equally long for all.
    fn broadcast(&self, from: usize, bytes: &mut [u8]);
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

    fn broadcast(&self, _: usize, _: &mut [u8]) {}
}

/// Takes the next bytes of a stream, at most a segment.
pub(crate) type ByteSink<'a> = dyn FnMut(&[u8]) -> IoResult<()> + 'a;

impl dyn Communicator + '_ {
    /// This process's share of `count` items.
    pub(crate) fn share_of(&self, count: usize) -> Range<usize> {
        count * self.process() / self.processes()..count * (self.process() + 1) / self.processes()
    }

    fn word(&self, from: usize, own: u64) -> u64 {
        let mut bytes = own.to_le_bytes();
        self.broadcast(from, &mut bytes);
        u64::from_le_bytes(bytes)
    }

    /// Everyone's `own` number, in their order.
    pub(crate) fn gather(&self, own: u64) -> Vec<u64> {
        (0..self.processes()).map(|from| self.word(from, own)).collect()
    }

    pub(crate) fn least(&self, own: u64) -> u64 {
        self.gather(own).into_iter().fold(own, u64::min)
    }

    /// The value of process `from`, whose `own` alone is looked at.
    pub(crate) fn value<T: Serialize + DeserializeOwned>(&self, from: usize, own: Option<&T>) -> T {
        let own = own.filter(|_| from == self.process());
        let mut json =
            own.map_or(Vec::new(), |own| serde_json::to_vec(own).expect("it is plain data"));
        json.resize(self.word(from, json.len() as u64) as usize, 0);
        self.broadcast(from, &mut json);
        serde_json::from_slice(&json).expect("all processes run the same release")
    }

    /// Process `from` runs `produce`. Everyone, it too, gets each chunk that is not empty in `take`.
    pub(crate) fn stream(
        &self,
        context: &Context,
        from: usize,
        produce: impl FnOnce(&mut ByteSink) -> IoResult<()>,
        take: &mut ByteSink,
    ) -> IoResult<()> {
        let mut buffer = context.arena.take(context.scratch.segment_bytes());
        let mut pass_on = |buffer: &mut Buffer, len: usize| {
            self.broadcast(from, &mut buffer[..len]);
            take(&buffer[..len])
        };
        if from != self.process() {
            loop {
                match self.word(from, 0) {
                    0 => return Ok(()),
                    len => pass_on(&mut buffer, len as usize)?,
                }
            }
        }
        produce(&mut |chunk| {
            if chunk.is_empty() {
                return Ok(());
            }
            buffer[..chunk.len()].copy_from_slice(chunk);
            pass_on(&mut buffer, self.word(from, chunk.len() as u64) as usize)
        })?;
        self.word(from, 0);
        Ok(())
    }

    /// Streams the file of process `from`, whose `own` alone is looked at.
    pub(crate) fn file(
        &self,
        context: &Context,
        from: usize,
        own: Option<&Arc<DiskFile>>,
        take: &mut ByteSink,
    ) -> IoResult<()> {
        let produce = |send: &mut ByteSink| {
            let file = own.expect("the sender has the file");
            read_extents(context, Extent::segments_of(context, file, 0..file.len()?), send)
        };
        self.stream(context, from, produce, take)
    }
}
