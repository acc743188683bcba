//! Walks a tar archive, which may be a stream.

use std::cell::Cell;
use std::io::{self, Read};

use super::{EntrySender, damaged, explained};

const RECORD_BYTES: u64 = 512;
/// The crate holds an entry's long name and attributes whole. Real ones have a few hundred bytes.
const LONGEST_HEADER: u64 = 1 << 20;

#[derive(Default)]
struct Position {
    bytes: Cell<u64>,
    /// While a header is read, how many of its bytes have been; padding is not counted.
    in_header: Cell<Option<u64>>,
}

struct Watched<'a, R>(R, &'a Position);

impl<R: Read> Read for Watched<'_, R> {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        let Position { bytes, in_header } = self.1;
        let count = self.0.read(output)?;
        bytes.set(bytes.get() + count as u64);
        let is_padding = || count as u64 <= RECORD_BYTES && output[..count].iter().all(|&b| b == 0);
        if let Some(before) = in_header.get().filter(|_| !is_padding()) {
            in_header.set(Some(before + count as u64));
            if before > LONGEST_HEADER {
                return Err(damaged("a header of the tar archive passes the limit of 1 MiB"));
            }
        }
        Ok(count)
    }
}

pub(super) fn walk(stream: impl Read, sender: &EntrySender) -> io::Result<()> {
    entries(stream, sender).map_err(|error| explained("tar", error))
}

fn entries(stream: impl Read, sender: &EntrySender) -> io::Result<()> {
    let position = Position { in_header: Cell::new(Some(0)), ..Position::default() };
    let mut archive = tar::Archive::new(Watched(stream, &position));
    // That reads joined archives whole, and a compressed one up to its checksum.
    archive.set_ignore_zeros(true);
    let mut end_of_entries = 0;
    for entry in archive.entries()? {
        let mut entry = entry?;
        position.in_header.set(None);
        let (name, kind) = (entry.path_bytes().into_owned(), entry.header().entry_type());
        let is_folder = kind.is_dir() || name.ends_with(b"/");
        if !is_folder && (kind.is_file() || kind.is_contiguous() || kind.is_gnu_sparse()) {
            sender.file(&name, 0, entry.size(), &mut entry)?;
        } else if !is_folder && !kind.is_pax_global_extensions() {
            sender.link(&name)?;
        }
        io::copy(&mut entry, &mut io::sink())?;
        end_of_entries = position.bytes.get().next_multiple_of(RECORD_BYTES);
        position.in_header.set(Some(0));
    }
    match position.bytes.get() > end_of_entries {
        true => Ok(()),
        false => Err(damaged("the tar archive lacks its closing block, so it is truncated")),
    }
}
