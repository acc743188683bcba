//! Streams the events of a trace file, one frame in memory at a time.

use std::io::{self, Read};

use super::record::{Flaw, Records};
use super::{Event, Setup, frame};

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
    Newer {
        /// The file's version.
        found: u32,
        /// The version that this release reads.
        supported: u32,
    },
    /// A checksum is wrong, or a record makes no sense.
    #[error("the trace is damaged at byte {offset}: {flaw}; trace the build again")]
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
}

impl<R: Read> Reader<R> {
    pub(crate) fn open(mut source: R) -> Result<(Setup, Self), TraceError> {
        let (mut magic, mut version) = ([0; frame::MAGIC.len()], [0; 4]);
        if !(fill(&mut source, &mut magic)? && fill(&mut source, &mut version)?) {
            return Err(TraceError::Foreign);
        }
        match (magic, u32::from_le_bytes(version)) {
            (frame::MAGIC, frame::VERSION) => {}
            (frame::MAGIC, found) if found > frame::VERSION => {
                return Err(TraceError::Newer { found, supported: frame::VERSION });
            }
            _ => return Err(TraceError::Foreign),
        }
        let next_frame_offset = (magic.len() + version.len()) as u64;
        let mut reader =
            Self { source, payload: Vec::new(), decoded: 0, frame_offset: 0, next_frame_offset };
        if !reader.read_frame()? {
            return Err(reader.damaged("it ends before the build's settings do"));
        }
        Ok((reader.decode(|records| records.setup())?, reader))
    }

    /// The next event in the file's order, or `None` at its end.
    pub(crate) fn next_event(&mut self) -> Result<Option<Event>, TraceError> {
        while self.decoded == self.payload.len() {
            if !self.read_frame()? {
                self.decoded = self.payload.len();
                return Ok(None);
            }
        }
        self.decode(|records| records.event()).map(Some)
    }

    fn decode<T>(
        &mut self,
        take: impl FnOnce(&mut Records<'_>) -> Result<T, Flaw>,
    ) -> Result<T, TraceError> {
        let mut records = Records(&self.payload[self.decoded..]);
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
