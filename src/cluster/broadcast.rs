//! What the ranks of an MPI job exchange by broadcasts: values, files, and all that ranking needs.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::bucket::read_extents;
use crate::communicator::Communicator;
use crate::io::{Appender, Buffer, Context, DiskFile, Extent, IoResult};
use crate::trace::FileRole;

/// Enough for the disk to write some segments while the next ones arrive.
const RECEIVING_SEGMENTS: usize = 4;

/// All processes must make the same calls in the same order. One that fails ends them all.
pub(super) trait Broadcaster: Sync {
    /// This process's number, from 0.
    fn process(&self) -> usize;

    fn processes(&self) -> usize;

    /// Gives everyone the `bytes` of process `from`. They are equally long for all.
    fn broadcast(&self, from: usize, bytes: &mut [u8]);
}

/// The ranks as the processes that rank anchors together.
pub(super) struct Ranks<'a>(pub(super) &'a dyn Broadcaster);

impl Communicator for Ranks<'_> {
    fn process(&self) -> usize {
        self.0.process()
    }

    fn processes(&self) -> usize {
        self.0.processes()
    }

    fn gather_bytes(&self, own: Vec<u8>) -> IoResult<Vec<Vec<u8>>> {
        Ok((0..self.processes()).map(|from| self.0.bytes(from, &own)).collect())
    }

    fn gather_files(&self, context: &Context, own: Arc<DiskFile>) -> IoResult<Vec<Arc<DiskFile>>> {
        let file = |from| match from == self.process() {
            true => self.0.send_file(context, &own).map(|()| Arc::clone(&own)),
            false => self.0.receive_file(context, from, FileRole::Sample),
        };
        (0..self.processes()).map(file).collect()
    }
}

/// Takes the next bytes of a stream, at most a segment.
type ByteSink<'a> = dyn FnMut(&[u8]) -> IoResult<()> + 'a;

impl dyn Broadcaster + '_ {
    fn word(&self, from: usize, own: u64) -> u64 {
        let mut bytes = own.to_le_bytes();
        self.broadcast(from, &mut bytes);
        u64::from_le_bytes(bytes)
    }

    /// Everyone's `own` number, in their order.
    pub(super) fn gather(&self, own: u64) -> Vec<u64> {
        (0..self.processes()).map(|from| self.word(from, own)).collect()
    }

    pub(super) fn least(&self, own: u64) -> u64 {
        self.gather(own).into_iter().fold(own, u64::min)
    }

    /// The value of process `from`, whose `own` alone is looked at.
    pub(super) fn value<T: Serialize + DeserializeOwned>(&self, from: usize, own: Option<&T>) -> T {
        let json = own.map_or(Vec::new(), |own| serde_json::to_vec(own).expect("it is plain data"));
        serde_json::from_slice(&self.bytes(from, &json))
            .expect("all processes run the same release")
    }

    fn bytes(&self, from: usize, own: &[u8]) -> Vec<u8> {
        let mut bytes = if from == self.process() { own.to_vec() } else { Vec::new() };
        bytes.resize(self.word(from, bytes.len() as u64) as usize, 0);
        self.broadcast(from, &mut bytes);
        bytes
    }

    /// Process `from` runs `produce`. Everyone, it too, gets each chunk that is not empty in `take`.
    fn stream(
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

    /// Sends `file` to all others, which call [`Self::receive_file`].
    pub(super) fn send_file(&self, context: &Context, file: &Arc<DiskFile>) -> IoResult<()> {
        if self.processes() == 1 {
            return Ok(());
        }
        let produce = |send: &mut ByteSink| {
            read_extents(context, Extent::segments_of(context, file, 0..file.len()?), send)
        };
        self.stream(context, self.process(), produce, &mut |_| Ok(()))
    }

    /// Receives into a file without a name, so that a rank leaves nothing behind however it ends.
    pub(super) fn receive_file(
        &self,
        context: &Context,
        from: usize,
        role: FileRole,
    ) -> IoResult<Arc<DiskFile>> {
        let mut out = Appender::new(context, context.temporary(role)?, RECEIVING_SEGMENTS);
        self.stream(context, from, |_| Ok(()), &mut |bytes| out.append(bytes))?;
        out.finish()
    }
}
