//! Walks a zip archive by its directory, which is read entry by entry.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use zip::ZipReadOptions;
use zip::read::Config;
use zip::result::{ZipError, ZipResult};
use zip::unstable::read::ZipIterable;

use super::{EntrySender, explained, reason_to_skip, relative};
use crate::input::error::{StreamFault, quoted};

/// A position of its own in a shared file, as the directory and the files are read in turn.
#[derive(Clone)]
struct FileCursor {
    file: Arc<File>,
    offset: u64,
}

impl Read for FileCursor {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        self.file.read_at(output, self.offset).inspect(|&count| self.offset += count as u64)
    }
}

impl Seek for FileCursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(step) => self.offset.checked_add_signed(step),
            SeekFrom::End(step) => self.file.metadata()?.len().checked_add_signed(step),
        };
        let offset = offset.filter(|&offset| i64::try_from(offset).is_ok());
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}

pub(super) struct ZipFiles {
    directory: ZipIterable<BufReader<FileCursor>>,
    contents: FileCursor,
}

impl ZipFiles {
    pub(super) fn open(file: File) -> io::Result<Self> {
        let contents = FileCursor { file: Arc::new(file), offset: 0 };
        let directory = ZipIterable::try_new(BufReader::new(contents.clone()), Config::default());
        Ok(Self { directory: directory.map_err(complaint)?, contents })
    }

    pub(super) fn has_one_file(&mut self) -> io::Result<bool> {
        let entries = self.directory.files().map_err(complaint)?.map_while(Result::ok);
        let mut files = entries.filter(|entry| {
            entry.is_file() && reason_to_skip(&relative(entry.name_raw())).is_none()
        });
        Ok(files.nth(1).is_none())
    }

    pub(super) fn walk(mut self, sender: &EntrySender) -> io::Result<()> {
        self.entries(sender).map_err(complaint)
    }

    fn entries(&mut self, sender: &EntrySender) -> ZipResult<()> {
        for entry in self.directory.files()? {
            let entry = entry?;
            let name = entry.name()?.into_owned().into_bytes();
            if entry.is_symlink() {
                sender.link(&name)?;
            } else if entry.is_file() {
                let is_encrypted = entry.encrypted();
                match entry.with_reader(&mut self.contents, ZipReadOptions::new()) {
                    Ok(file) => sender.file(&name, file.header_start(), file.size(), file)?,
                    Err(_) if is_encrypted => return Err(unread(&name, "is encrypted")),
                    Err(ZipError::CompressionMethodNotSupported(_)) => {
                        return Err(unread(&name, "has a compression that is not read"));
                    }
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(())
    }
}

fn unread(name: &[u8], why: &str) -> ZipError {
    let problem = format!("its file {} {why}; unpack the archive with `7z x`", quoted(name));
    ZipError::Io(StreamFault::Damaged(problem).into())
}

fn complaint(error: ZipError) -> io::Error {
    match error {
        ZipError::Io(error) => explained("zip", error),
        other => explained("zip", io::Error::other(other)),
    }
}
