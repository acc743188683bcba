//! Writes the suffix array, the LCP array or the Burrows-Wheeler transform of an index.
//!
//! The leaves lie in suffix order with their depths, so the first two are one sequential read. The
//! transform also reads the text, within [`Options::limits`]. [`read_into`] gives a part of an array
//! in memory.
//!
//! ```
//! use era::export::{Array, Options, Width, to_file};
//!
//! # let folder = tempfile::tempdir()?;
//! # let (input, path) = (folder.path().join("banana.txt"), folder.path().join("index.era"));
//! std::fs::write(&input, "banana")?;
//! era::build::build(&[input], &path, &Default::default(), |_| {})?;
//!
//! let (output, mut options) = (folder.path().join("banana.sa"), Options::default());
//! options.width = Width::Four;
//! to_file(&path, Array::Suffixes, &output, &options)?;
//! assert_eq!(std::fs::read(&output)?, [6, 5, 3, 1, 0, 4, 2].map(u32::to_le_bytes).concat());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod ranks;

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Advice, AtFlags, CWD, Mode, OFlags};

pub use self::ranks::read_into;
use crate::bwt::{Bwt, BwtPlan, SCAN_CACHE};
use crate::file_system::where_supported;
use crate::format::{LeafArrays, MAX_ROWS};
use crate::index::{self, Decoding, Index, Limits, PageCursor, Store, in_slices};

/// Writes are as large as the reads of the leaves.
const BUFFER_BYTES: usize = if cfg!(test) { 16 } else { 256 << 10 };
/// Less the umask, as for any new file.
const FILE_MODE: u32 = 0o666;

/// What to write. Each has one entry for each leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Array {
    /// Where each suffix starts.
    Suffixes,
    /// How many symbols each suffix shares with the one before it; 0 for the first.
    Lcp,
    /// The byte before each suffix; 0 for a terminator, and before the first position. For tokens it
    /// has their ids, as integers.
    Bwt,
}

/// Bytes in a little-endian integer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Width {
    /// Values below 2^32.
    Four = 4,
    /// Values below 2^40.
    Five = 5,
    /// Any value.
    #[default]
    Eight = 8,
}

impl Width {
    fn holds(self, value: u64) -> bool {
        value.unbounded_shr(8 * self as u32) == 0
    }
}

/// How to write an array.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// For the arrays of integers.
    pub width: Width,
    /// Leaves out the first entries, those of the suffixes that are a terminator alone.
    pub no_terminators: bool,
    /// Only the transform needs much memory, or scratch.
    pub limits: Limits,
}

/// Why an array was not written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The index could not be read.
    #[error(transparent)]
    Index(#[from] index::Error),
    /// Some value does not fit.
    #[error("the array has values up to {largest}, too large for that width; use --width {}", *needed as u8)]
    #[non_exhaustive]
    TooNarrow {
        /// The greatest value.
        largest: u64,
        /// The least width that holds it.
        needed: Width,
    },
    /// A value is too large for the integers that [`read_into`] was given.
    #[error("the array has the value {0}, too large for that width; take wider integers")]
    TooLarge(u64),
    /// The output would go into the index's own folder.
    #[error("{} is inside the index; write it somewhere else", .0.display())]
    InsideIndex(PathBuf),
    /// The output could not be written.
    #[error("cannot write {}: {source}", path.display())]
    #[non_exhaustive]
    Write {
        /// The output.
        path: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
}

/// Writes `array` of the index in the folder `index` to the file `output`.
///
/// The file appears, or replaces an older one, only when it is complete. A pipe or a device is
/// written to as it is.
pub fn to_file(
    index: impl AsRef<Path>,
    array: Array,
    output: impl AsRef<Path>,
    options: &Options,
) -> Result<(), Error> {
    let (index, output) = (Index::open_with(index, SCAN_CACHE)?, output.as_ref());
    let store = index.store()?;
    match array {
        Array::Suffixes => check_width(options.width, index.leaf_count() - 1)?,
        Array::Lcp => check_width(options.width, index.longest_repeat())?,
        Array::Bwt => {}
    }
    let failed = |source| Error::Write { path: output.to_owned(), source };
    if is_stream(output) {
        let stream = File::options().append(true).open(output).map_err(failed)?;
        let limits = Limits { threads: 1, ..options.limits.clone() };
        let append = |_, bytes: &[u8]| (&stream).write_all(bytes).map_err(failed);
        return write_array(store, array, &Options { limits, ..*options }, append);
    }
    let write = |file: &File| {
        write_array(store, array, options, |offset, bytes| {
            file.write_all_at(bytes, offset).map_err(failed)?;
            // Starts to write them out, which leaves the sync little to wait for.
            let _ = rustix::fs::fadvise(
                file,
                offset,
                NonZeroU64::new(bytes.len() as u64),
                Advice::DontNeed,
            );
            Ok(())
        })?;
        // Or a power loss could leave the name on a file without its contents.
        where_supported(file.sync_data()).map_err(failed)
    };
    let target =
        fs::canonicalize(output).or_else(|_| std::path::absolute(output)).map_err(failed)?;
    let folder = fs::canonicalize(target.parent().unwrap_or(&target)).map_err(failed)?;
    if fs::canonicalize(index.path()).is_ok_and(|index| index == folder) {
        return Err(Error::InsideIndex(output.to_owned()));
    }
    replace_atomically(&target, &folder, write, failed)
}

/// Has `write` fill a new file in `folder`, and then renames that to `target`.
fn replace_atomically(
    target: &Path,
    folder: &Path,
    write: impl Fn(&File) -> Result<(), Error>,
    failed: impl Fn(io::Error) -> Error + Copy,
) -> Result<(), Error> {
    let mut draft = tempfile::Builder::new();
    draft.prefix(".era-export");
    let draft = match nameless_file(folder) {
        Some(file) => {
            write(&file)?;
            draft.make_in(folder, |name| link(&file, name)).map_err(failed)?.into_temp_path()
        }
        None => {
            let file = draft.permissions(Permissions::from_mode(FILE_MODE)).tempfile_in(folder);
            let file = file.map_err(failed)?;
            write(file.as_file())?;
            file.into_temp_path()
        }
    };
    draft.persist(target).map_err(|error| failed(error.error))?;
    // The folder may be closed to reading, and then its owner has to make the name durable.
    File::open(folder).map_or(Ok(()), |folder| where_supported(folder.sync_all()).map_err(failed))
}

fn check_width(width: Width, largest: u64) -> Result<(), Error> {
    let needed = if Width::Five.holds(largest) { Width::Five } else { Width::Eight };
    if width.holds(largest) { Ok(()) } else { Err(Error::TooNarrow { largest, needed }) }
}

/// Whether `path` is no file that a new one could replace.
fn is_stream(path: &Path) -> bool {
    ["/dev/stdout", "/dev/fd", "/proc"].iter().any(|prefix| path.starts_with(prefix))
        || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file())
}

/// A file that vanishes even if the process is killed, where the system has such files.
fn nameless_file(folder: &Path) -> Option<File> {
    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(folder, flags, Mode::from(FILE_MODE)).ok()?);
    descriptor_path(&file).exists().then_some(file)
}

fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn link(file: &File, name: &Path) -> io::Result<()> {
    Ok(rustix::fs::linkat(CWD, descriptor_path(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
}

/// Each thread takes a slice of the leaves, and gives `write` its bytes with their offsets.
fn write_array(
    index: &Store,
    array: Array,
    options: &Options,
    write: impl Fn(u64, &[u8]) -> Result<(), Error> + Sync,
) -> Result<(), Error> {
    let ranks = if options.no_terminators { index.record_count() } else { 0 }..index.leaf_count();
    let (limits, text) = (&options.limits, index.text_coding());
    let width = if array == Array::Bwt && !text.has_tokens() { 1 } else { options.width as usize };
    let plan = (array == Array::Bwt).then(|| BwtPlan::new(index, limits, 0)).transpose()?;
    let bwt = plan.map(|plan| Bwt::new(index, plan, &limits.scratch)).transpose()?;
    let write = |offset, bytes: &[u8]| match limits.cancel.is_set() {
        true => Err(index::Error::Cancelled.into()),
        false => write(offset, bytes),
    };
    let write_slice = |slice: Range<u64>| {
        let offset = (slice.start - ranks.start) * width as u64;
        let mut out = SliceWriter {
            buffer: vec![0; BUFFER_BYTES + 8 * MAX_ROWS],
            len: 0,
            offset,
            width,
            write: &write,
        };
        if let Some(bwt) = &bwt {
            bwt.for_each(slice, Decoding::Positions, |_, before| {
                out.extend(before.iter().map(|&symbol| text.value(symbol).unwrap_or(0).into()))
            })?;
            return out.flush();
        }
        let decoding = if array == Array::Lcp { Decoding::Leaves } else { Decoding::Positions };
        let mut pages = PageCursor::new(index, slice, decoding);
        while let Some(LeafArrays { len, positions, branches, .. }) = pages.next()? {
            match array {
                Array::Lcp => out.extend(branches[..*len].iter().map(|branch| branch.depth())),
                _ => out.extend(positions[..*len].iter().copied()),
            }?;
        }
        out.flush()
    };
    let threads = plan.map_or(BwtPlan::threads_without_text(limits), |plan| plan.threads);
    in_slices(ranks.clone(), threads, write_slice).map(drop)
}

/// Buffers the integers of one slice.
struct SliceWriter<W> {
    /// It has room for a page beyond [`BUFFER_BYTES`].
    buffer: Vec<u8>,
    len: usize,
    offset: u64,
    width: usize,
    write: W,
}

impl<W: Fn(u64, &[u8]) -> Result<(), Error>> SliceWriter<W> {
    /// Takes up to a page of `values`.
    #[inline(always)]
    fn extend(&mut self, values: impl Iterator<Item = u64>) -> Result<(), Error> {
        let (buffer, mut len) = (&mut self.buffer[..], self.len);
        for value in values {
            buffer[len..len + 8].copy_from_slice(&value.to_le_bytes());
            len += self.width;
        }
        self.len = len;
        if len >= BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<(), Error> {
        let len = std::mem::take(&mut self.len);
        self.offset += len as u64;
        if len == 0 { Ok(()) } else { (self.write)(self.offset - len as u64, &self.buffer[..len]) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::testing::build;

    fn exported(index: &Index, array: Array, width: Width, no_terminators: bool) -> Vec<u8> {
        let folder = tempfile::tempdir().unwrap();
        let output = folder.path().join("array");
        fs::write(&output, [0xff; 1000]).unwrap();
        let options = Options { width, no_terminators, ..Options::default() };
        to_file(index.path(), array, &output, &options).unwrap();
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        fs::read(output).unwrap()
    }

    #[test]
    fn two_records_export_in_every_width() {
        let index = build(&["banana", "an"], 0);
        let suffixes = [6, 9, 5, 7, 3, 1, 0, 8, 4, 2];
        let lcp = [0, 0, 0, 1, 2, 3, 0, 0, 1, 2];
        for width in [Width::Four, Width::Five, Width::Eight] {
            for (array, values) in [(Array::Suffixes, suffixes), (Array::Lcp, lcp)] {
                let bytes = values.map(|value: u64| value.to_le_bytes()[..width as usize].to_vec());
                assert_eq!(exported(&index, array, width, false), bytes.concat());
                assert_eq!(exported(&index, array, width, true), bytes[2..].concat());
            }
        }
        assert_eq!(exported(&index, Array::Bwt, Width::Eight, false), b"ann\0nb\0aaa");
    }

    #[test]
    fn a_width_too_small_names_one_that_does() {
        let needed = |width, largest| match check_width(width, largest) {
            Err(Error::TooNarrow { needed, .. }) => Some(needed),
            _ => None,
        };
        assert_eq!(needed(Width::Four, (1 << 32) - 1), None);
        assert_eq!(needed(Width::Four, 1 << 32), Some(Width::Five));
        assert_eq!(needed(Width::Five, 1 << 40), Some(Width::Eight));
        assert_eq!(needed(Width::Eight, u64::MAX), None);
    }

    #[test]
    fn a_failure_leaves_the_old_output_and_the_index_alone() {
        let (index, folder) = (build(&["banana"], 1), tempfile::tempdir().unwrap());
        let export = |output: &Path| to_file(index.path(), Array::Bwt, output, &Options::default());
        let (text, output) =
            (index.path().join(crate::format::TEXT_FILE), folder.path().join("old"));
        assert!(matches!(export(&text), Err(Error::InsideIndex(_))));
        assert!(matches!(export(folder.path()), Err(Error::Write { .. })));

        fs::write(&text, vec![1; fs::read(&text).unwrap().len()]).unwrap();
        fs::write(&output, "old").unwrap();
        assert!(matches!(export(&output), Err(Error::Index(index::Error::Damaged { .. }))));
        assert_eq!(fs::read(&output).unwrap(), b"old");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
