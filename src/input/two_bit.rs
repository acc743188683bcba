//! UCSC's `.2bit`: a directory of names, and then for each sequence its runs of N, its runs of
//! small letters, and four bases to a byte.
//!
//! The file is read front to back, so it may be compressed or a pipe. The directory and one
//! sequence's runs are held meanwhile.

use std::collections::VecDeque;
use std::ops::Range;

use super::records::{RecordEmitter, RecordSink, SinkResult};

/// In the byte order of the file's numbers.
const SIGNATURE: u32 = 0x1A41_2743;
const BASES: &[u8; 4] = b"TCAG";
/// The signature, the version, the number of sequences, and a reserved number.
const HEADER_BYTES: usize = 16;
const NUMBER_BYTES: usize = size_of::<u32>();
/// Bases are unpacked from so many bytes at a time.
const UNPACKED_AT_ONCE: usize = 8 << 10;
/// A growing vector may hold its old storage and one of twice the size.
const GROWTH: usize = 3;

pub(super) fn is_two_bit(head: &[u8]) -> bool {
    head.starts_with(&SIGNATURE.to_le_bytes()) || head.starts_with(&SIGNATURE.to_be_bytes())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum RunKind {
    Unknown,
    Masked,
}

/// What the next bytes are.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Field {
    Header,
    NameLength,
    NameAndOffset(u8),
    /// What lies before the next sequence.
    Gap,
    Length,
    RunCount(RunKind),
    /// With the number of the run.
    RunStart(RunKind, u32),
    RunLength(RunKind, u32),
    Reserved,
    Bases,
    End,
}

/// Runs of one kind, in ascending order once all are read.
#[derive(Default)]
struct Runs(VecDeque<Range<u32>>);

impl Runs {
    /// Changes those of `bases`, the first of which is at `start`, that lie in a run.
    fn apply(&mut self, bases: &mut [u8], start: u32, change: impl Fn(&mut [u8])) {
        let end = start + bases.len() as u32;
        while let Some(run) = self.0.front().filter(|run| run.start < end) {
            let within = |position: u32| (position.clamp(start, end) - start) as usize;
            change(&mut bases[within(run.start)..within(run.end)]);
            if run.end > end {
                break;
            }
            self.0.pop_front();
        }
    }
}

pub(super) struct TwoBit {
    field: Field,
    /// The bytes of the field so far.
    partial: Vec<u8>,
    /// The bytes of the file that are parsed.
    offset: u64,
    is_big_endian: bool,
    offset_bytes: usize,
    names_to_read: u32,
    /// The sequences to come: the offset of each, and the length of its name in `names`.
    directory: VecDeque<(u64, u8)>,
    names: VecDeque<u8>,
    /// The bases of this sequence that are still to come.
    positions: Range<u32>,
    run_count: u32,
    unknown: Runs,
    masked: Runs,
    keep_case: bool,
    memory: usize,
    unpacked: Vec<u8>,
}

impl TwoBit {
    pub(super) fn new(keep_case: bool, memory: usize) -> Self {
        Self {
            field: Field::Header,
            partial: Vec::new(),
            offset: 0,
            is_big_endian: false,
            offset_bytes: NUMBER_BYTES,
            names_to_read: 0,
            directory: VecDeque::new(),
            names: VecDeque::new(),
            positions: 0..0,
            run_count: 0,
            unknown: Runs::default(),
            masked: Runs::default(),
            keep_case,
            memory,
            unpacked: Vec::new(),
        }
    }

    /// Parses the next chunk; an empty one is the end.
    pub(super) fn feed<S: RecordSink>(
        &mut self,
        mut chunk: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if chunk.is_empty() && self.field != Field::End {
            return self.reject("the 2bit file ends too soon; fetch it again", out);
        }
        while !chunk.is_empty() {
            let wanted = match self.field {
                Field::End => {
                    return self.reject(
                        "bytes follow the last sequence; 2bit files cannot be joined, so give \
                         each by its name",
                        out,
                    );
                }
                Field::Header => HEADER_BYTES,
                Field::NameLength => 1,
                Field::NameAndOffset(length) => usize::from(length) + self.offset_bytes,
                Field::Gap => (self.directory[0].0 - self.offset) as usize,
                Field::Bases => self.positions.len().div_ceil(4).min(UNPACKED_AT_ONCE),
                _ => NUMBER_BYTES,
            };
            let bytes;
            (bytes, chunk) = chunk.split_at((wanted - self.partial.len()).min(chunk.len()));
            self.offset += bytes.len() as u64;
            match self.field {
                Field::Gap => self.field = self.next_sequence(out)?,
                Field::Bases => self.field = self.unpack(bytes, out)?,
                _ => self.partial.extend_from_slice(bytes),
            }
            if self.partial.len() == wanted {
                self.field = self.take_field(out)?;
                self.partial.clear();
            }
        }
        Ok(())
    }

    fn number(&self, bytes: &[u8]) -> u64 {
        let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        match self.is_big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rev().fold(0, append),
        }
    }

    /// Takes the field in `partial`, and says which follows.
    fn take_field<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> Result<Field, S::Error> {
        let number = self.number(&self.partial) as u32;
        let held = size_of::<(u64, u8)>() * self.directory.len()
            + self.names.len()
            + size_of::<Range<u32>>() * (self.unknown.0.len() + self.masked.0.len());
        if GROWTH * held > self.memory {
            return self.reject(
                "the names and masks of the 2bit file do not fit in memory; raise --memory, or \
                 convert it with twoBitToFa",
                out,
            );
        }
        Ok(match self.field {
            Field::Header => {
                self.take_header(out)?;
                self.next_name(out)?
            }
            Field::NameLength => Field::NameAndOffset(self.partial[0]),
            Field::NameAndOffset(length) => {
                let (name, offset) = self.partial.split_at(length.into());
                self.directory.push_back((self.number(offset), length));
                self.names.extend(name);
                self.names_to_read -= 1;
                self.next_name(out)?
            }
            Field::Length => {
                self.positions = 0..number;
                Field::RunCount(RunKind::Unknown)
            }
            Field::RunCount(kind) => {
                self.run_count = number;
                if number == 0 { self.after_runs(kind) } else { Field::RunStart(kind, 0) }
            }
            Field::RunStart(kind, run) => {
                if let Some(runs) = self.runs(kind) {
                    runs.0.push_back(number..number);
                }
                let is_last = run + 1 == self.run_count;
                if is_last { Field::RunLength(kind, 0) } else { Field::RunStart(kind, run + 1) }
            }
            Field::RunLength(kind, run) => {
                let length = self.positions.end;
                if let Some(runs) = self.runs(kind) {
                    let run = &mut runs.0[run as usize];
                    match run.start.checked_add(number).filter(|&end| end <= length) {
                        Some(end) => run.end = end,
                        None => {
                            let problem = "a block lies outside its sequence; fetch the file again";
                            return self.reject(problem, out);
                        }
                    }
                }
                let is_last = run + 1 == self.run_count;
                if is_last { self.after_runs(kind) } else { Field::RunLength(kind, run + 1) }
            }
            Field::Reserved | Field::Gap | Field::Bases | Field::End => self.unpack(&[], out)?,
        })
    }

    fn take_header<S: RecordSink>(&mut self, out: &RecordEmitter<S>) -> SinkResult<S> {
        if !is_two_bit(&self.partial) {
            return self.reject("this is no 2bit file; name its format with --format", out);
        }
        self.is_big_endian = self.partial.starts_with(&SIGNATURE.to_be_bytes());
        let [version, count] =
            [1, 2].map(|at| self.number(&self.partial[at * NUMBER_BYTES..][..NUMBER_BYTES]));
        self.names_to_read = count as u32;
        self.offset_bytes = match version {
            0 => size_of::<u32>(),
            1 => size_of::<u64>(),
            _ => return self.reject("unknown version of 2bit; convert it with twoBitToFa", out),
        };
        Ok(())
    }

    /// The runs of a `kind`, if they matter.
    fn runs(&mut self, kind: RunKind) -> Option<&mut Runs> {
        match kind {
            RunKind::Unknown => Some(&mut self.unknown),
            RunKind::Masked => self.keep_case.then_some(&mut self.masked),
        }
    }

    fn after_runs(&mut self, kind: RunKind) -> Field {
        if let Some(runs) = self.runs(kind) {
            runs.0.make_contiguous().sort_unstable_by_key(|run| run.start);
        }
        match kind {
            RunKind::Unknown => Field::RunCount(RunKind::Masked),
            RunKind::Masked => Field::Reserved,
        }
    }

    fn next_name<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> Result<Field, S::Error> {
        if self.names_to_read > 0 { Ok(Field::NameLength) } else { self.next_sequence(out) }
    }

    fn next_sequence<S: RecordSink>(
        &mut self,
        out: &mut RecordEmitter<S>,
    ) -> Result<Field, S::Error> {
        match self.directory.front() {
            None => Ok(Field::End),
            Some(&(offset, _)) if offset > self.offset => Ok(Field::Gap),
            Some(&(offset, length)) if offset == self.offset => {
                self.directory.pop_front();
                out.begin_named(&self.names.drain(..usize::from(length)).collect::<Vec<_>>())?;
                Ok(Field::Length)
            }
            Some(_) => self.reject(
                "the sequences overlap or are not in the order of their names; convert the file \
                 with twoBitToFa, or fetch it again",
                out,
            ),
        }
    }

    fn unpack<S: RecordSink>(
        &mut self,
        packed: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> Result<Field, S::Error> {
        let bases = &mut self.unpacked;
        bases.clear();
        let four = |byte: &u8| [6, 4, 2, 0].map(|shift| BASES[usize::from(byte >> shift & 3)]);
        bases.extend(packed.iter().flat_map(four));
        bases.truncate(self.positions.len());
        self.unknown.apply(bases, self.positions.start, |run| run.fill(b'N'));
        self.masked.apply(bases, self.positions.start, <[u8]>::make_ascii_lowercase);
        self.positions.start += bases.len() as u32;
        out.pass(bases)?;
        if !self.positions.is_empty() {
            return Ok(Field::Bases);
        }
        (self.unknown, self.masked) = Default::default();
        out.end()?;
        self.next_sequence(out)
    }

    fn reject<T, S: RecordSink>(
        &self,
        problem: &str,
        out: &RecordEmitter<S>,
    ) -> Result<T, S::Error> {
        out.reject_at_byte(self.offset, problem)
    }
}
