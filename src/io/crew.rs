//! Processes that take the same steps of a build side by side, and tell each other the results.

use std::ops::Range;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Buffer, DiskFile, IoResult, Piece, Rig};

/// All members must make the same calls in the same order. A member that fails ends them all.
pub(crate) trait Crew: Sync {
    /// This process's number, from 0.
    fn member(&self) -> usize;

    fn members(&self) -> usize;

    /// Gives everyone the `bytes` of member `from`. They are equally long for all.
    fn broadcast(&self, from: usize, bytes: &mut [u8]);
}

/// The crew of an ordinary build.
pub(crate) struct Alone;

impl Crew for Alone {
    fn member(&self) -> usize {
        0
    }

    fn members(&self) -> usize {
        1
    }

    fn broadcast(&self, _: usize, _: &mut [u8]) {}
}

/// Takes the next bytes of a stream, at most a segment.
pub(crate) type Chunks<'a> = dyn FnMut(&[u8]) -> IoResult<()> + 'a;

impl dyn Crew + '_ {
    /// This member's share of `count` items.
    pub(crate) fn share_of(&self, count: usize) -> Range<usize> {
        count * self.member() / self.members()..count * (self.member() + 1) / self.members()
    }

    fn word(&self, from: usize, own: u64) -> u64 {
        let mut bytes = own.to_le_bytes();
        self.broadcast(from, &mut bytes);
        u64::from_le_bytes(bytes)
    }

    /// Everyone's `own` number, in their order.
    pub(crate) fn gather(&self, own: u64) -> Vec<u64> {
        (0..self.members()).map(|from| self.word(from, own)).collect()
    }

    pub(crate) fn least(&self, own: u64) -> u64 {
        self.gather(own).into_iter().fold(own, u64::min)
    }

    /// The value of member `from`, whose `own` alone is looked at.
    pub(crate) fn value<T: Serialize + DeserializeOwned>(&self, from: usize, own: Option<&T>) -> T {
        let own = own.filter(|_| from == self.member());
        let mut json =
            own.map_or(Vec::new(), |own| serde_json::to_vec(own).expect("it is plain data"));
        json.resize(self.word(from, json.len() as u64) as usize, 0);
        self.broadcast(from, &mut json);
        serde_json::from_slice(&json).expect("all members run the same release")
    }

    /// Member `from` runs `produce`. Everyone, it too, gets each chunk that is not empty in `take`.
    pub(crate) fn stream(
        &self,
        (rig, from): (&Rig, usize),
        produce: impl FnOnce(&mut Chunks) -> IoResult<()>,
        take: &mut Chunks,
    ) -> IoResult<()> {
        let mut buffer = rig.arena.take(rig.scratch.segment_bytes());
        let mut pass_on = |buffer: &mut Buffer, len: usize| {
            self.broadcast(from, &mut buffer[..len]);
            take(&buffer[..len])
        };
        if from != self.member() {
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

    /// Streams the file of member `from`, whose `own` alone is looked at.
    pub(crate) fn file(
        &self,
        (rig, from): (&Rig, usize),
        own: Option<&Arc<DiskFile>>,
        take: &mut Chunks,
    ) -> IoResult<()> {
        let produce = |send: &mut Chunks| {
            let file = own.expect("the sender has the file");
            rig.read_pieces(Piece::segments_of(rig, file, 0..file.len()?), send)
        };
        self.stream((rig, from), produce, take)
    }
}
