//! Writes the suffix array, the LCP array or the Burrows-Wheeler transform of an index.
//!
//! The leaves lie in suffix order with their depths, so the first two are one sequential read. The
//! transform also reads the text, within [`Options::limits`].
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

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};

use crate::bwt::{Bwt, BwtPlan, SCAN_CACHE};
use crate::index::{self, Index, Leaf, Limits};
use crate::units::Rank;

/// Writes are as large as the reads of the leaves.
const BUFFER_BYTES: usize = 256 << 10;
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
    /// The byte before each suffix; 0 for a terminator, and before the first position.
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
    match array {
        Array::Suffixes => check_width(options.width, index.leaf_count() - 1)?,
        Array::Lcp => check_width(options.width, index.longest_repeat())?,
        Array::Bwt => {}
    }
    let failed = |source| Error::Write { path: output.to_owned(), source };
    let write = |file: &File| write_array(&index, array, options, file, &failed);
    if is_stream(output) {
        return write(&File::options().append(true).open(output).map_err(failed)?);
    }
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
    draft.persist(target).map_err(|error| failed(error.error))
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

fn write_array(
    index: &Index,
    array: Array,
    options: &Options,
    file: &File,
    failed: &impl Fn(io::Error) -> Error,
) -> Result<(), Error> {
    let ranks = if options.no_terminators { index.record_count() } else { 0 }..index.leaf_count();
    let mut out = BufWriter::with_capacity(BUFFER_BYTES, file);
    if array == Array::Bwt {
        let limits = Limits { threads: 1, ..options.limits.clone() };
        let bwt = Bwt::new(index, BwtPlan::new(index, &limits)?, &limits.scratch)?;
        bwt.for_each(ranks, |_, before| {
            out.write_all(&[before.byte().unwrap_or(0)]).map_err(failed)
        })?;
    } else {
        for leaf in index.leaves(Rank(ranks.start)..Rank(ranks.end)) {
            let Leaf { position, lcp, .. } = leaf?;
            let bytes = if array == Array::Lcp { lcp } else { position.0 }.to_le_bytes();
            // Lengths that the compiler knows make each copy a move or two.
            match options.width {
                Width::Four => out.write_all(&bytes[..4]),
                Width::Five => out.write_all(&bytes[..5]),
                Width::Eight => out.write_all(&bytes),
            }
            .map_err(failed)?;
        }
    }
    out.flush().map_err(failed)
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
