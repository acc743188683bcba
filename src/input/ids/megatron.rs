//! The `.idx` of a Megatron dataset, which divides the numbers of its `.bin`.
//!
//! After a header it has a column of the lengths of *sequences*, one of their offsets, and one of the
//! sequences that *documents* start with. A column of modes may follow. A document is a record: it has
//! one sequence, or one for each sentence. All columns are read as streams.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::number::{IdType, NumberKind};
use crate::input::error::InputError;

pub(in crate::input) const MARK: &[u8] = b"MMIDIDX\0\0";
const VERSION: u64 = 1;
/// The mark, the version, the code of the type, and the counts of sequences and document starts.
const HEADER_BYTES: u64 = 34;
/// A length and an offset.
const SEQUENCE_BYTES: u64 = 12;
/// By their codes, from 1.
const TYPES: [IdType; 8] = [
    IdType::little(NumberKind::Unsigned, 1),
    IdType::little(NumberKind::Signed, 1),
    IdType::little(NumberKind::Signed, 2),
    IdType::little(NumberKind::Signed, 4),
    IdType::little(NumberKind::Signed, 8),
    IdType::little(NumberKind::Float, 8),
    IdType::little(NumberKind::Float, 4),
    IdType::U16,
];

fn is_index(path: &Path) -> bool {
    let mut head = [0; MARK.len()];
    // Opening a pipe would wait, and reading it would take its bytes away.
    path.is_file()
        && File::open(path).and_then(|mut it| it.read_exact(&mut head)).is_ok()
        && head == MARK
}

/// The index of `path`, if that is the data of a dataset.
pub(in crate::input) fn index_beside(path: &Path) -> Option<PathBuf> {
    (path.extension()? == "bin").then(|| path.with_extension("idx")).filter(|it| is_index(it))
}

/// The data of `path`, if that is the index of a dataset.
pub(in crate::input) fn data_beside(path: &Path) -> Option<PathBuf> {
    let data = (path.extension()? == "idx").then(|| path.with_extension("bin"));
    data.filter(|data| data.is_file() && is_index(path))
}

pub(in crate::input) struct Sequence {
    pub(in crate::input) length: u32,
    pub(in crate::input) mode: Option<u8>,
}

/// A file that is read from some offset on.
struct Column {
    reader: BufReader<File>,
    offset: u64,
}

impl Column {
    fn open(path: &Path, offset: u64) -> io::Result<Self> {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(offset))?;
        Ok(Self { reader: BufReader::new(file), offset })
    }

    fn next<const BYTES: usize>(&mut self) -> io::Result<[u8; BYTES]> {
        let mut bytes = [0; BYTES];
        self.offset += BYTES as u64;
        self.reader.read_exact(&mut bytes).map(|()| bytes)
    }
}

pub(in crate::input) struct MegatronIndex {
    path: PathBuf,
    pub(in crate::input) id_type: IdType,
    /// Where the last sequence ends.
    pub(super) data_bytes: u64,
    lengths: Column,
    offsets: Column,
    /// `None` if no document is listed. Each sequence is then one.
    starts: Option<Column>,
    modes: Option<Column>,
    sequences: u64,
    documents_left: u64,
    /// Where the next document starts, and the next sequence.
    next_sequence: u64,
    next_offset: u64,
}

impl MegatronIndex {
    pub(in crate::input) fn open(path: &Path) -> Result<Self, InputError> {
        let failed = InputError::io(path);
        let damaged = |offset, flaw: &str| damaged(path, offset, flaw);
        let file = File::open(path).map_err(&failed)?;
        let size = file.metadata().map_err(&failed)?.len();
        let number = |offset: u64, width: usize| {
            let mut bytes = [0; 8];
            file.read_exact_at(&mut bytes[..width], offset).map_err(&failed)?;
            Ok::<_, InputError>(u64::from_le_bytes(bytes))
        };
        if size < HEADER_BYTES {
            return Err(damaged(size, "it ends inside its header"));
        }
        let at = MARK.len() as u64;
        let (version, code) = (number(at, 8)?, number(at + 8, 1)?);
        let (sequences, starts) = (number(at + 9, 8)?, number(at + 17, 8)?);
        if version != VERSION {
            return Err(damaged(at, &format!("it has version {version}, and not {VERSION}")));
        }
        let Some(&id_type) = TYPES.get((code as usize).wrapping_sub(1)) else {
            return Err(damaged(at + 8, &format!("{code} is not the code of a type")));
        };
        let columns = u128::from(sequences) * u128::from(SEQUENCE_BYTES) + u128::from(starts) * 8;
        let mode_bytes = u128::from(size - HEADER_BYTES).checked_sub(columns);
        let Some(mode_bytes) = mode_bytes.filter(|&it| it == 0 || it == u128::from(sequences))
        else {
            let flaw =
                format!("its size does not fit {sequences} sequences and {starts} document starts");
            return Err(damaged(size, &flaw));
        };
        let (offsets_at, starts_at) =
            (HEADER_BYTES + 4 * sequences, HEADER_BYTES + SEQUENCE_BYTES * sequences);
        if starts > 1
            && (number(starts_at, 8)?, number(starts_at + 8 * (starts - 1), 8)?) != (0, sequences)
        {
            return Err(damaged(starts_at, "its documents do not hold all of its sequences"));
        }
        let data_bytes = match sequences {
            0 => 0,
            _ => number(starts_at - 8, 8)?
                .saturating_add(number(offsets_at - 4, 4)? * id_type.bytes as u64),
        };
        let column = |offset| Column::open(path, offset).map_err(&failed);
        Ok(Self {
            path: path.to_owned(),
            id_type,
            data_bytes,
            lengths: column(HEADER_BYTES)?,
            offsets: column(offsets_at)?,
            starts: (starts > 1).then(|| column(starts_at + 8)).transpose()?,
            modes: (mode_bytes > 0).then(|| column(size - sequences)).transpose()?,
            sequences,
            documents_left: if starts > 1 { starts - 1 } else { sequences },
            next_sequence: 0,
            next_offset: 0,
        })
    }

    /// The number of sequences in the next document. They must be taken before the one after it.
    pub(in crate::input) fn next_document(&mut self) -> Result<Option<u64>, InputError> {
        let Some(left) = self.documents_left.checked_sub(1) else { return Ok(None) };
        self.documents_left = left;
        let Some(starts) = &mut self.starts else { return Ok(Some(1)) };
        let end = u64::from_le_bytes(starts.next().map_err(InputError::io(&self.path))?);
        if !(self.next_sequence..=self.sequences).contains(&end) {
            return Err(damaged(&self.path, starts.offset - 8, "its documents are out of order"));
        }
        Ok(Some(end - std::mem::replace(&mut self.next_sequence, end)))
    }

    pub(in crate::input) fn next_sequence(&mut self) -> Result<Sequence, InputError> {
        let failed = InputError::io(&self.path);
        let length = i32::from_le_bytes(self.lengths.next().map_err(&failed)?);
        let Ok(length) = u32::try_from(length) else {
            return Err(damaged(&self.path, self.lengths.offset - 4, "a length is negative"));
        };
        let (offset, expected) =
            (u64::from_le_bytes(self.offsets.next().map_err(&failed)?), self.next_offset);
        if offset != expected {
            let flaw = format!(
                "a sequence starts at byte {offset}, but the one before ends at {expected}"
            );
            return Err(damaged(&self.path, self.offsets.offset - 8, &flaw));
        }
        self.next_offset = offset.saturating_add(u64::from(length) * self.id_type.bytes as u64);
        let mode = self.modes.as_mut().map(Column::next).transpose().map_err(&failed)?;
        Ok(Sequence { length, mode: mode.map(|[mode]| mode) })
    }

    /// The number of ids in the next document.
    pub(super) fn next_length(&mut self) -> Result<Option<u64>, InputError> {
        let Some(sequences) = self.next_document()? else { return Ok(None) };
        (0..sequences)
            .map(|_| Ok(u64::from(self.next_sequence()?.length)))
            .sum::<Result<_, _>>()
            .map(Some)
    }

    /// The header of an index like this one, with so many `sequences` and document `starts`.
    pub(in crate::input) fn header(&self, sequences: u64, starts: u64) -> Vec<u8> {
        let code = 1 + TYPES.iter().take_while(|&&it| it != self.id_type).count() as u8;
        [MARK, &VERSION.to_le_bytes(), &[code], &sequences.to_le_bytes(), &starts.to_le_bytes()]
            .concat()
    }
}

fn damaged(path: &Path, offset: u64, flaw: &str) -> InputError {
    let problem = format!(
        "the index is damaged: {flaw}; fetch it again, or read the .bin alone with --format u16 or u32"
    );
    InputError::Damaged { path: path.to_owned(), offset, problem }
}
