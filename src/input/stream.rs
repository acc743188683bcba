//! An input that may be a pipe, read so that waiting for it can be cancelled.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;

use rustix::fs::{Mode, OFlags};

use super::budget::BUFFER;
use super::buffered::Buffered;
use super::error::InputError;
use super::reader::{is_stdin, shown};
use crate::cancel::Cancel;

/// How long a cancellation may go unnoticed while a pipe is silent.
const WAIT_MILLISECONDS: i32 = 50;

pub(super) struct CancellableFile {
    file: File,
    cancel: Cancel,
}

impl CancellableFile {
    pub(super) fn open(path: &Path, cancel: &Cancel) -> io::Result<Self> {
        let descriptor = if is_stdin(path) {
            io::stdin().as_fd().try_clone_to_owned()?
        } else {
            // A named pipe waits for its writer in `poll` then, and not here.
            let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
            rustix::fs::open(path, flags, Mode::empty())?
        };
        Ok(Self { file: descriptor.into(), cancel: cancel.clone() })
    }
}

/// Copies all that the pipe `from` gives. The inner error is one of writing.
pub(crate) fn copy_pipe(
    from: &Path,
    mut to: &File,
    cancel: &Cancel,
) -> Result<io::Result<()>, InputError> {
    let unreadable = InputError::io(shown(from));
    let mut pipe = Buffered::new(CancellableFile::open(from, cancel).map_err(&unreadable)?);
    while let chunk @ [_, ..] = pipe.next_chunk(BUFFER).map_err(&unreadable)? {
        if let error @ Err(_) = to.write_all(chunk) {
            return Ok(error);
        }
    }
    Ok(Ok(()))
}

impl Read for CancellableFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.cancel.is_set() {
            let mut wanted =
                libc::pollfd { fd: self.file.as_raw_fd(), events: libc::POLLIN, revents: 0 };
            // SAFETY: `wanted` is one valid entry, and outlives the call.
            match unsafe { libc::poll(&raw mut wanted, 1, WAIT_MILLISECONDS) } {
                0 => continue,
                ..0 => match io::Error::last_os_error() {
                    error if error.kind() == io::ErrorKind::Interrupted => continue,
                    error => return Err(error),
                },
                _ => {}
            }
            match self.file.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                read => return read,
            }
        }
        Err(io::Error::other("cancelled"))
    }
}
