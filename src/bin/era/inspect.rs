//! The commands that show an index as it is: `verify`, `records`, `extract` and `export`.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use era::export::{self, Array, Width};
use era::index::{Index, Limits, Record};
use era::query::{Budget, Measure};
use era::resources::Size;
use era::{Position, RecordId};

use crate::escape::unescape;
use crate::failure::{Failure, tell, warn_of_skipped};
use crate::flags::{CharsFlag, MemoryFlag, ThreadsFlag, file_or_output};
use crate::output::{self, JsonFlag, Rows, Value};
use crate::region::Region;
use crate::spelling::IdsFlag;

/// These commands read each page about once, so more cache would not help them.
pub const CACHE: Size = Size::mib(2);
const EXTRACT_BYTES: usize = 128 << 10;

#[derive(clap::Args)]
pub struct IndexSource {
    /// The folder that `era build` made, or a folder of such
    index: PathBuf,
    #[command(flatten)]
    pub memory: MemoryFlag,
}

impl IndexSource {
    pub fn open(&self) -> Result<Index, Failure> {
        Ok(Index::open_within(&self.index, CACHE, self.memory.get()).inspect(warn_of_skipped)?)
    }

    fn measure<'a>(&self, index: &'a Index, unit: CharsFlag) -> Result<Measure<'a>, Failure> {
        Measure::new(index, &mut Budget::new(self.memory.get()), unit.chars)
            .map_err(Failure::of_query)
    }

    fn limits(
        &self,
        threads: ThreadsFlag,
        ScratchFlag { scratch }: ScratchFlag,
    ) -> Result<Limits, Failure> {
        scratch.as_deref().map_or(Ok(()), era::query::SpillError::check_folder)?;
        let mut limits = Limits::default();
        (limits.memory, limits.threads) = (self.memory.get(), threads.get());
        limits.scratch = scratch.unwrap_or(limits.scratch);
        Ok(limits)
    }
}

#[derive(clap::Args)]
struct ScratchFlag {
    /// Where to keep half a byte per symbol if the text does not fit in memory [default: the
    /// system's temporary folder]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era verify genome.era --memory 1G")]
pub struct VerifyArgs {
    #[command(flatten)]
    source: IndexSource,
    #[command(flatten)]
    threads: ThreadsFlag,
    #[command(flatten)]
    scratch: ScratchFlag,
}

pub fn verify(args: VerifyArgs) -> Result<(), Failure> {
    let limits = args.source.limits(args.threads, args.scratch)?;
    args.source.open()?;
    let report = era::verify::verify(&args.source.index, &limits)?;
    tell(format_args!(
        "ok: all {} bytes are intact, and the tree of {} leaves is the text's (a wrong one would \
         pass with a chance below 1e{})",
        report.bytes,
        report.leaves,
        report.error_bound.log10().ceil()
    ));
    Ok(())
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era records genome.era")]
pub struct RecordsArgs {
    #[command(flatten)]
    source: IndexSource,
    #[command(flatten)]
    format: JsonFlag,
    #[command(flatten)]
    unit: CharsFlag,
}

pub fn records(args: RecordsArgs) -> Result<(), Failure> {
    let (index, mut rows) = (args.source.open()?, Rows::new(args.format));
    let measure = args.source.measure(&index, args.unit)?;
    for record in index.records() {
        let record = record?;
        let length = measure.length(record.start()..record.end())?;
        rows.row(&[("name", Value::Text(record.name())), ("length", Value::Number(length))])?;
    }
    Ok(rows.finish()?)
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era extract genome.era chrX 1000 1060")]
pub struct ExtractArgs {
    #[command(flatten)]
    source: IndexSource,
    /// The record's name, or a region NAME:A-B, from 1 and inclusive as in samtools
    record: OsString,
    /// The first symbol, from 0 [default: the whole record]
    #[arg(requires = "end")]
    start: Option<u64>,
    /// The symbol after the last
    end: Option<u64>,
    /// Take RECORD as the record's number in input order, from 0
    #[arg(long)]
    by_number: bool,
    #[command(flatten)]
    unit: CharsFlag,
    #[command(flatten)]
    ids: IdsFlag,
}

pub fn extract(args: ExtractArgs) -> Result<(), Failure> {
    if args.start > args.end {
        return Err(Failure::Usage("START is greater than END".into()));
    }
    let index = args.source.open()?;
    let region = match args.by_number || args.start.is_some() {
        true => None,
        false => region_in(&index, &args.record)?,
    };
    let record = if args.by_number {
        let number = args.record.to_str().and_then(|number| number.parse().ok());
        let usage = || Failure::Usage("with --by-number, RECORD is a number from 0".into());
        index.record(RecordId(number.ok_or_else(usage)?))?
    } else {
        record_named(&index, region.as_ref().map_or(&args.record, |region| &region.name))?
    };
    let measure = args.source.measure(&index, args.unit)?;
    let length = measure.length(record.start()..record.end())?;
    let (start, end) = match &region {
        Some(region) => region.within(length)?,
        None => (args.start.unwrap_or(0), args.end.unwrap_or(length)),
    };
    let [Some(Position(start)), Some(Position(end))] =
        [measure.advance(record.start(), start)?, measure.advance(record.start(), end)?]
    else {
        let problem = format!("END is {end}, but {:?} has {length} symbols", args.record);
        return Err(Failure::Failed(problem.into()));
    };
    let (mut out, mut budget) = (output::stdout(), Budget::new(args.source.memory.get()));
    let spelling = args.ids.spelling(&index, &mut budget).map_err(Failure::of_query)?;
    if index.holds_tokens() {
        let positions = Position(start)..Position(end);
        spelling.spell_from(positions, start == record.start().0, |text| out.write_all(text))?;
    } else {
        let mut buffer = vec![0; EXTRACT_BYTES];
        for from in (start..end).step_by(EXTRACT_BYTES) {
            let chunk = &mut buffer[..(end - from).min(EXTRACT_BYTES as u64) as usize];
            let given = index.read_text(Position(from), chunk)?;
            out.write_all(&chunk[..given])?;
        }
    }

    out.write_all(b"\n")?;
    Ok(out.flush()?)
}

/// What `text` says as a region, unless a record has that name.
fn region_in(index: &Index, text: &OsString) -> Result<Option<Region>, Failure> {
    let Some(region) = Region::parse(text) else { return Ok(None) };
    for name in [text.as_bytes(), &unescape(text.as_bytes())] {
        if index.records_named(name).next().transpose()?.is_some() {
            return Ok(None);
        }
    }
    Ok(Some(region))
}

/// The first record of that name, or else of the name that a row shows so.
fn record_named(index: &Index, name: &OsString) -> Result<Record, Failure> {
    let unescaped = unescape(name.as_bytes());
    let mut named = index.records_named(name.as_bytes());
    let mut first = named.next().transpose()?;
    if first.is_none() && unescaped != name.as_bytes() {
        named = index.records_named(&unescaped);
        first = named.next().transpose()?;
    }
    let Some(first) = first else {
        let path = index.path().display();
        let problem = format!("{path} has no record named {name:?}; `era records` lists the names");
        return Err(Failure::Failed(problem.into()));
    };
    if let Some(second) = named.next().transpose()? {
        let (first, second) = (first.id(), second.id());
        tell(format_args!(
            "era: warning: records {first} and {second} are both named {name:?}; this is the \
             first, and --by-number gives any other"
        ));
    }
    Ok(first)
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum ArrayName {
    /// The suffix array
    Sa,
    /// The length that each suffix shares with the one before it
    Lcp,
    /// The Burrows-Wheeler transform, as bytes or token ids, with 0 for a terminator
    Bwt,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era export genome.era sa -o genome.sa5 --width 5")]
pub struct ExportArgs {
    #[command(flatten)]
    source: IndexSource,
    array: ArrayName,
    /// The file to write or replace, or - for standard output
    #[arg(short, long, value_name = "FILE", value_parser = file_or_output())]
    output: PathBuf,
    /// Bytes in each little-endian integer of `sa` or `lcp`, or of the `bwt` of tokens
    #[arg(long, value_name = "4|5|8", default_value = "8", value_parser = parse_width)]
    width: Width,
    /// Drop the first entries of `sa` or `lcp`, one for each record's terminator
    #[arg(long)]
    no_terminators: bool,
    #[command(flatten)]
    threads: ThreadsFlag,
    #[command(flatten)]
    scratch: ScratchFlag,
}

fn parse_width(text: &str) -> Result<Width, &'static str> {
    match text {
        "4" => Ok(Width::Four),
        "5" => Ok(Width::Five),
        "8" => Ok(Width::Eight),
        _ => Err("the width is 4, 5 or 8"),
    }
}

pub fn export(args: ExportArgs) -> Result<(), Failure> {
    let array = match args.array {
        ArrayName::Sa => Array::Suffixes,
        ArrayName::Lcp => Array::Lcp,
        ArrayName::Bwt if args.no_terminators => {
            return Err(Failure::Usage("--no-terminators is for sa and lcp only".into()));
        }
        ArrayName::Bwt => Array::Bwt,
    };
    let mut options = export::Options::default();
    options.width = args.width;
    options.no_terminators = args.no_terminators;
    options.limits = args.source.limits(args.threads, args.scratch)?;
    Ok(export::to_file(&args.source.index, array, &args.output, &options)?)
}
