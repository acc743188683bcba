//! Reads the files of a tar or zip archive in their order. Nothing is unpacked to disk.
//!
//! The crates lend a file only for as long as their archive is borrowed, and a parser owns its
//! source. So a thread walks the archive and sends each file in blocks.

mod tar;
mod zip;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::buffered::Buffered;
use super::error::StreamFault;
use super::foreign::is_named_like_side_file;
use super::notice::Oddity;
use crate::sync::Lock;

const BLOCK_BYTES: u64 = if cfg!(test) { 100 } else { 32 << 10 };
/// Enough to keep both threads busy, and small beside the least budget.
const QUEUED_BLOCKS: usize = 8;
/// A dictionary of sequences starts so.
const PICARD_MARK: &[u8] = b"@HD\t";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ArchiveKind {
    Tar,
    Zip,
}

impl ArchiveKind {
    /// Goes by the decompressed `head`, or else by the `extension`, so that a damaged one is an error.
    pub(super) fn of(head: &[u8], extension: Option<&str>) -> Option<Self> {
        const TAR_MARK_OFFSET: usize = 257;
        let mark = head.get(TAR_MARK_OFFSET..).unwrap_or_default();
        if mark.starts_with(b"ustar\0") || mark.starts_with(b"ustar  \0") {
            return Some(Self::Tar);
        }
        match (head, extension) {
            ([b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..], _) => Some(Self::Zip),
            ([_, ..], Some("zip")) => Some(Self::Zip),
            ([_, ..], Some("tar" | "tgz")) => Some(Self::Tar),
            _ => None,
        }
    }
}

pub(super) enum Entry {
    File(PathBuf, ArchivedFile),
    Skipped(PathBuf, Oddity),
}

enum Event {
    /// With its offset in a zip archive.
    File(PathBuf, u64),
    Skipped(PathBuf, Oddity),
    /// An empty one ends the file.
    Block(Vec<u8>),
    End,
}

type Events = Arc<Lock<Receiver<io::Result<Event>>>>;

pub(super) struct Archive {
    events: Events,
    /// Where the latest file of a zip archive starts.
    pub(super) offset: u64,
    /// It is known to have no more than one file.
    pub(super) has_one_file: bool,
}

impl Archive {
    pub(super) fn tar(stream: Buffered) -> io::Result<Self> {
        Self::start(false, |sender| tar::walk(stream, sender))
    }

    pub(super) fn zip(file: File) -> io::Result<Self> {
        let mut archive = zip::ZipFiles::open(file)?;
        Self::start(archive.has_one_file()?, |sender| archive.walk(sender))
    }

    /// The thread ends with the archive, or when that is dropped.
    fn start(
        has_one_file: bool,
        walk: impl FnOnce(&EntrySender) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let (sender, events) = sync_channel(QUEUED_BLOCKS);
        std::thread::Builder::new().name("era-archive".into()).spawn(move || {
            let sender = EntrySender(sender);
            drop(sender.0.send(walk(&sender).map(|()| Event::End)));
        })?;
        Ok(Self { events: Arc::new(Lock::new(events)), offset: 0, has_one_file })
    }

    pub(super) fn next_entry(&mut self) -> io::Result<Option<Entry>> {
        loop {
            return Ok(match receive(&self.events)? {
                Event::File(name, offset) => {
                    self.offset = offset;
                    let events = Some(Arc::clone(&self.events));
                    Some(Entry::File(name, ArchivedFile { events, block: Cursor::default() }))
                }
                Event::Skipped(name, why) => Some(Entry::Skipped(name, why)),
                Event::Block(_) => continue,
                Event::End => None,
            });
        }
    }
}

fn receive(events: &Events) -> io::Result<Event> {
    events.lock().recv().unwrap_or_else(|_| Err(damaged("the archive cannot be read on")))
}

/// The bytes of the latest entry.
pub(super) struct ArchivedFile {
    /// `None` at the end.
    events: Option<Events>,
    block: Cursor<Vec<u8>>,
}

impl Read for ArchivedFile {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        if self.block.position() == self.block.get_ref().len() as u64
            && let Some(events) = &self.events
        {
            match receive(events)? {
                Event::Block(block) if !block.is_empty() => self.block = Cursor::new(block),
                _ => self.events = None,
            }
        }
        self.block.read(output)
    }
}

struct EntrySender(SyncSender<io::Result<Event>>);

impl EntrySender {
    fn send(&self, event: Event) -> io::Result<()> {
        self.0.send(Ok(event)).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn link(&self, name: &[u8]) -> io::Result<()> {
        self.send(Event::Skipped(relative(name), Oddity::ArchivedLink))
    }

    /// Sends a file of `size` bytes, unless it is one to skip.
    fn file(&self, name: &[u8], offset: u64, size: u64, mut bytes: impl Read) -> io::Result<()> {
        let name = relative(name);
        let mut start = Vec::new();
        if name.extension() == Some("dict".as_ref()) {
            bytes.by_ref().take(PICARD_MARK.len() as u64).read_to_end(&mut start)?;
        }
        let mut bytes = start.as_slice().chain(bytes);
        if let Some(why) =
            reason_to_skip(&name).or((start == PICARD_MARK).then_some(Oddity::SideFile))
        {
            io::copy(&mut bytes, &mut io::sink())?;
            return self.send(Event::Skipped(name, why));
        }
        self.send(Event::File(name, offset))?;
        let mut sent = 0;
        loop {
            let mut block = Vec::with_capacity(size.min(BLOCK_BYTES) as usize);
            let count = bytes.by_ref().take(BLOCK_BYTES).read_to_end(&mut block)? as u64;
            sent += count;
            if count == 0 && sent < size {
                return Err(damaged("the archive ends inside this file: it is truncated"));
            }
            self.send(Event::Block(block))?;
            if count == 0 {
                return Ok(());
            }
        }
    }
}

/// Without `./` or `/` in front.
fn relative(name: &[u8]) -> PathBuf {
    let parts = Path::new(OsStr::from_bytes(name)).components();
    parts.filter(|part| !matches!(part, Component::CurDir | Component::RootDir)).collect()
}

fn reason_to_skip(name: &Path) -> Option<Oddity> {
    let last = name.file_name().unwrap_or_default().as_bytes();
    if name.starts_with("__MACOSX") || last.starts_with(b"._") || last == b".DS_Store" {
        return Some(Oddity::MacAttributes);
    }
    is_named_like_side_file(name).then_some(Oddity::SideFile)
}

fn damaged(how: &str) -> io::Error {
    StreamFault::Damaged(format!("{how}; fetch it again")).into()
}

/// Says that a crate's complaint is about the archive. Those of the system and of a decompressor
/// stay as they are.
fn explained(kind: &str, error: io::Error) -> io::Error {
    let is_ours = error.get_ref().is_some_and(|cause| cause.is::<StreamFault>());
    if is_ours || error.raw_os_error().is_some() {
        return error;
    }
    let complaint = error.to_string();
    damaged(&format!("the {kind} archive is truncated or damaged ({})", complaint.escape_debug()))
}
