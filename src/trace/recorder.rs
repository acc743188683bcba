//! Collects events from all threads and streams them to a file from a thread of its own.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{mem, panic};

use super::event::{Event, Setup};
use super::{frame, record};

/// There are two buffers: one fills while the other is written. Each becomes one frame, whose
/// length must fit in 16 bits.
const BUFFER_BYTES: usize = 60 << 10;
/// The writer is woken early, so that others go on recording while it waits for a core.
const WAKE_BYTES: usize = 24 << 10;
/// Leaves room for the largest record, which is the plan.
const FULL_BYTES: usize = 56 << 10;
/// A killed build loses the events of at most this long.
const FLUSH_INTERVAL: Duration = Duration::from_millis(500);
/// Bounds the names of the inputs, and of the devices, so that the settings fit in a frame even if every byte is escaped.
const NAME_BYTES: usize = 4 << 10;

/// Writes a trace file. Dropping it flushes too, so a failed build keeps its trace.
pub(crate) struct Recorder {
    shared: Arc<SharedBuffer>,
    writer: Option<JoinHandle<io::Result<()>>>,
}

struct SharedBuffer {
    pending: Mutex<PendingRecords>,
    worth_writing: Condvar,
    emptied: Condvar,
}

struct PendingRecords {
    records: Vec<u8>,
    closed: bool,
}

impl Recorder {
    /// Overwrites `path`, and has the settings in it before it returns.
    pub(crate) fn create(path: &Path, setup: &Setup) -> io::Result<Self> {
        Self::writing_to(File::create(path)?, setup)
    }

    pub(super) fn writing_to(
        mut file: impl Write + Send + 'static,
        setup: &Setup,
    ) -> io::Result<Self> {
        let mut records = Vec::with_capacity(BUFFER_BYTES);
        let setup = Setup {
            inputs: first_names(&setup.inputs),
            devices: first_names(&setup.devices),
            ..setup.clone()
        };
        record::encode_setup(&setup, &mut records);
        file.write_all(&[&frame::MAGIC[..], &frame::VERSION.to_le_bytes()].concat())?;
        write_frame(&mut file, &records)?;
        records.clear();

        let shared = Arc::new(SharedBuffer {
            pending: Mutex::new(PendingRecords { records, closed: false }),
            worth_writing: Condvar::new(),
            emptied: Condvar::new(),
        });
        let writer = thread::Builder::new().name("era-trace".into()).spawn({
            let shared = Arc::clone(&shared);
            move || shared.write_until_closed(file)
        })?;
        Ok(Self { shared, writer: Some(writer) })
    }

    /// Waits only if the writer is a whole buffer behind: dropping events would falsify the sums.
    pub(crate) fn record(&self, event: &Event) {
        let mut pending = self.shared.lock();
        while pending.records.len() >= FULL_BYTES {
            pending = self.shared.emptied.wait(pending).unwrap_or_else(PoisonError::into_inner);
        }
        let before = pending.records.len();
        record::encode(event, &mut pending.records);
        let after = pending.records.len();
        drop(pending);
        if before < WAKE_BYTES && after >= WAKE_BYTES {
            self.shared.worth_writing.notify_one();
        }
    }

    /// Writes what is left, and reports the first write that failed.
    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.close().unwrap_or_else(|cause| panic::resume_unwind(cause))
    }

    fn close(&mut self) -> thread::Result<io::Result<()>> {
        self.shared.lock().closed = true;
        self.shared.worth_writing.notify_one();
        self.writer.take().map_or(Ok(Ok(())), JoinHandle::join)
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        let _ = self.close();
    }
}

impl SharedBuffer {
    fn lock(&self) -> MutexGuard<'_, PendingRecords> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// After an error it goes on emptying the buffer, so that the build is never held up.
    fn write_until_closed(&self, mut file: impl Write) -> io::Result<()> {
        let mut records = Vec::with_capacity(BUFFER_BYTES);
        let mut outcome = Ok(());
        loop {
            let closed = self.swap_when_due(&mut records);
            if outcome.is_ok() && !records.is_empty() {
                outcome = write_frame(&mut file, &records);
            }
            records.clear();
            if closed {
                return outcome;
            }
        }
    }

    /// Trades `empty` for the pending records, and says whether they are the last.
    fn swap_when_due(&self, empty: &mut Vec<u8>) -> bool {
        let not_due =
            |pending: &mut PendingRecords| !pending.closed && pending.records.len() < WAKE_BYTES;
        let (mut pending, _) = (self.worth_writing)
            .wait_timeout_while(self.lock(), FLUSH_INTERVAL, not_due)
            .unwrap_or_else(PoisonError::into_inner);
        mem::swap(&mut pending.records, empty);
        self.emptied.notify_all();
        pending.closed
    }
}

fn write_frame(file: &mut impl Write, records: &[u8]) -> io::Result<()> {
    let header = frame::header(records).ok_or_else(|| io::Error::other("an event is too large"))?;
    file.write_all(&header)?;
    file.write_all(records)
}

/// As many names as fit in [`NAME_BYTES`], then one that counts the rest.
fn first_names(names: &[String]) -> Vec<String> {
    let mut bytes = 0;
    let fits = |name: &&String| {
        bytes += name.len() + 1;
        bytes <= NAME_BYTES
    };
    let mut kept: Vec<String> = names.iter().take_while(fits).cloned().collect();
    if kept.len() < names.len() {
        kept.push(format!("({} more)", names.len() - kept.len()));
    }
    kept
}
