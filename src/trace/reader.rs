//! Streams the events of a trace file, one frame in memory at a time.

use std::io::{self, Read, Seek, SeekFrom};

use super::event::{Event, Setup};
use super::frame;
use super::record::{Flaw, RecordDecoder};

/// Why a trace cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    /// Reading failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file does not begin as a trace does.
    #[error("not a trace; make one with `era build --trace FILE`")]
    Foreign,
    /// The file is in a format that this release does not know.
    #[error("the trace has format version {found}, but this era reads {supported}; upgrade era")]
    #[non_exhaustive]
    Newer {
        /// The file's version.
        found: u32,
        /// The version that this release reads.
        supported: u32,
    },
    /// A checksum is wrong, or a record makes no sense.
    #[error("the trace is damaged at byte {offset}: {flaw}; trace the build again")]
    #[non_exhaustive]
    Damaged {
        /// Where the damaged frame begins.
        offset: u64,
        /// What is wrong with it.
        flaw: &'static str,
    },
}

/// A frame that is cut off ends the trace. Only [`Event::End`] says that the build finished.
pub(crate) struct Reader<R> {
    source: R,
    payload: Vec<u8>,
    /// How much of `payload` has been decoded.
    decoded: usize,
    frame_offset: u64,
    next_frame_offset: u64,
    /// Where each frame of events read so far begins.
    event_frames: Vec<u64>,
}

impl<R: Read> Reader<R> {
    pub(crate) fn open(mut source: R) -> Result<(Setup, Self), TraceError> {
        let (mut magic, mut version) = ([0; frame::MAGIC.len()], [0; 4]);
        if !(fill(&mut source, &mut magic)? && fill(&mut source, &mut version)?) {
            return Err(TraceError::Foreign);
        }
        match (magic, u32::from_le_bytes(version)) {
            (frame::MAGIC, 1..=frame::VERSION) => {}
            (frame::MAGIC, found) if found > frame::VERSION => {
                return Err(TraceError::Newer { found, supported: frame::VERSION });
            }
            _ => return Err(TraceError::Foreign),
        }
        let mut reader = Self {
            source,
            payload: Vec::new(),
            decoded: 0,
            frame_offset: 0,
            next_frame_offset: (magic.len() + version.len()) as u64,
            event_frames: Vec::new(),
        };
        if !reader.read_frame()? {
            return Err(reader.damaged("it ends before the build's settings do"));
        }
        let setup = reader.decode(|records| records.setup())?;
        if reader.decoded < reader.payload.len() {
            return Err(reader.damaged("the settings do not have their frame to themselves"));
        }
        Ok((setup, reader))
    }

    /// The next event in the file's order, or `None` at its end.
    pub(crate) fn next_event(&mut self) -> Result<Option<Event>, TraceError> {
        while self.decoded == self.payload.len() {
            if !self.read_frame()? {
                self.decoded = self.payload.len();
                return Ok(None);
            }
        }
        if self.decoded == 0 {
            self.event_frames.push(self.frame_offset);
        }
        self.decode(|records| records.event()).map(Some)
    }

    /// Visits the events of the frames read so far again, last first. In this order a span comes
    /// before those nested in it. What a running build has added since is left out.
    pub(crate) fn replay_backwards(mut self, mut visit: impl FnMut(Event)) -> Result<(), TraceError>
    where
        R: Seek,
    {
        let mut events = Vec::new();
        while let Some(offset) = self.event_frames.pop() {
            self.next_frame_offset = self.source.seek(SeekFrom::Start(offset))?;
            if !self.read_frame()? {
                return Err(self.damaged("it shrank while it was read"));
            }
            while self.decoded < self.payload.len() {
                events.push(self.decode(|records| records.event())?);
            }
            events.drain(..).rev().for_each(&mut visit);
        }
        Ok(())
    }

    fn decode<T>(
        &mut self,
        take: impl FnOnce(&mut RecordDecoder<'_>) -> Result<T, Flaw>,
    ) -> Result<T, TraceError> {
        let mut records = RecordDecoder(&self.payload[self.decoded..]);
        let value = take(&mut records).map_err(|flaw| self.damaged(flaw))?;
        self.decoded = self.payload.len() - records.0.len();
        Ok(value)
    }

    /// False if the file ends before the frame does.
    fn read_frame(&mut self) -> Result<bool, TraceError> {
        self.frame_offset = self.next_frame_offset;
        let mut header = [0; frame::HEADER_BYTES];
        if !fill(&mut self.source, &mut header)? {
            return Ok(false);
        }
        let length = frame::payload_length(header)
            .ok_or_else(|| self.damaged("a frame's length is wrong"))?;
        self.payload.resize(length, 0);
        if !fill(&mut self.source, &mut self.payload)? {
            return Ok(false);
        }
        if frame::header(&self.payload) != Some(header) {
            return Err(self.damaged("a frame's checksum is wrong"));
        }
        self.decoded = 0;
        self.next_frame_offset += (header.len() + length) as u64;
        Ok(true)
    }

    fn damaged(&self, flaw: Flaw) -> TraceError {
        TraceError::Damaged { offset: self.frame_offset, flaw }
    }
}

/// False if `source` ends first.
fn fill(source: &mut impl Read, buffer: &mut [u8]) -> io::Result<bool> {
    match source.read_exact(buffer) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
        outcome => outcome.map(|()| true),
    }
}
