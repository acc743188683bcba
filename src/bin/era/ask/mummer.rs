//! `era mummer`: the flags and the layout of MUMmer 3's `mummer`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use era::Position;
use era::build::{self, Update};
use era::index::Index;
use era::input::InputOptions;
use era::query::{self, Budget, Match, MatchEvent, MatchOptions, Strand, Strands, Uniqueness};

use super::fields::strand_sign;
use super::flags::BudgetFlags;
use crate::failure::{Failure, tell};
use crate::flags::ThreadsFlag;
use crate::footprint;
use crate::output::{self, JsonFlag, Rows, Value};
use crate::temporary::{self, TemporaryFolder};

const SINGLE_DASH_WORDS: [&str; 7] =
    ["-mum", "-mumreference", "-mumcand", "-maxmatch", "-threads", "-qthreads", "-help"];

#[derive(clap::Args)]
#[command(
    after_help = "The modes and threads also take one dash, as in MUMmer. Coordinates start at 1.\n\n\
                        Example:\n  era mummer -maxmatch -b -c -n reference.fa query.fa"
)]
pub struct MummerArgs {
    /// An index, or a FASTA file to index for this run
    #[arg(value_name = "REF")]
    reference: PathBuf,
    /// FASTA files
    #[arg(value_name = "QUERY", required = true)]
    queries: Vec<PathBuf>,
    /// Matches that are unique in the reference and in the query
    #[arg(long, group = "mode")]
    mum: bool,
    /// Matches that are unique in the reference (the default)
    #[arg(long, visible_alias = "mumcand", group = "mode", overrides_with = "mumreference")]
    mumreference: bool,
    /// All maximal matches
    #[arg(long, group = "mode")]
    maxmatch: bool,
    /// The least length of a match
    #[arg(short = 'l', value_name = "N", default_value_t = 20)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    min_length: u64,
    /// Match both strands of each query
    #[arg(short, group = "strands")]
    both: bool,
    /// Match only the reverse complement
    #[arg(short, group = "strands")]
    reverse: bool,
    /// Give the place of a reverse match on the forward strand of the query
    #[arg(short = 'c', requires = "strands")]
    forward_coordinates: bool,
    /// Let no letter but A, C, G and T match
    #[arg(short = 'n')]
    acgt_only: bool,
    /// Show each matching string
    #[arg(short)]
    show_strings: bool,
    /// Name the reference's record even if it has only one
    #[arg(short = 'F')]
    four_columns: bool,
    /// Show the length of each query in its header
    #[arg(short = 'L')]
    show_lengths: bool,
    /// Write one JSON object for each match
    #[arg(long, conflicts_with = "show_strings")]
    json: bool,
    #[command(flatten)]
    budget: BudgetFlags,
    #[command(flatten)]
    threads: ThreadsFlag,
    /// Cores that match the queries [default: --threads]
    #[arg(long, value_name = "N")]
    qthreads: Option<NonZeroUsize>,
}

/// The program's arguments, with MUMmer's `-maxmatch` and the like spelled as clap expects.
pub fn with_double_dashes(arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let mut arguments: Vec<_> = arguments.collect();
    let mut words = arguments.iter_mut().skip(1);
    let command = words.find(|word| !word.as_encoded_bytes().starts_with(b"-"));
    if command.is_some_and(|command| command == "mummer") {
        for word in words.take_while(|word| *word != "--") {
            let name = word.as_encoded_bytes().split(|&byte| byte == b'=').next();
            if SINGLE_DASH_WORDS.iter().any(|flag| name == Some(flag.as_bytes())) {
                *word = format!("-{}", word.display()).into();
            }
        }
    }
    arguments
}

/// A message of the reader or the builder, less the clauses that advise a flag of `era build`.
fn without_foreign_advice(message: impl ToString) -> String {
    const FOREIGN_FLAGS: [&str; 5] =
        ["--format ", "--scratch-limit", "--io ", "--direct ", "--force"];
    let is_foreign = |clause: &str| FOREIGN_FLAGS.iter().any(|flag| clause.contains(flag));
    let message = message.to_string();
    let clauses = message.split("; ").enumerate().filter_map(|(number, clause)| {
        let own = clause.split(", or ").filter(|choice| !is_foreign(choice));
        let own = Some(own.collect::<Vec<_>>().join(", or ")).filter(|own| !own.is_empty());
        own.or_else(|| (number == 0).then(|| clause.to_owned()))
    });
    clauses.collect::<Vec<_>>().join("; ")
}

pub fn run(args: MummerArgs) -> Result<(), Failure> {
    find_matches(args).map_err(|failure| match failure {
        Failure::Failed(error) if without_foreign_advice(&error) != error.to_string() => {
            Failure::Failed(without_foreign_advice(error).into())
        }
        other => other,
    })
}

fn find_matches(args: MummerArgs) -> Result<(), Failure> {
    let threads = args.qthreads.map_or_else(|| args.threads.get(), NonZeroUsize::get);
    let budget = args.budget.get().map_err(Failure::of_query)?.with_threads(threads);
    // The index is dropped first.
    let (_folder, index) = if args.reference.is_dir() {
        (None, budget.open(&args.reference)?)
    } else {
        // A mistyped name should not wait for the build.
        for path in args.queries.iter().filter(|path| path.as_os_str() != "-") {
            let unreadable = |error| format!("cannot read {}: {error}", path.display());
            path.metadata().map_err(|error| io::Error::other(unreadable(error)))?;
        }
        temporary_index(&args, &budget).map(|(folder, index)| (Some(folder), index))?
    };
    let write = if args.json { write_json } else { write_matches };
    write(&args, &index, &budget).map_err(Failure::of_query)
}

fn temporary_index(
    args: &MummerArgs,
    budget: &Budget,
) -> Result<(TemporaryFolder, Index), Failure> {
    temporary::index("the reference", &args.budget.scratch(), |folder, cancel| {
        let mut options = build::Options::default();
        options.input = InputOptions::of_mummer();
        (options.memory, options.threads) = (args.budget.memory.get(), args.threads.get());
        (options.cancel, options.direct) = (cancel, build::DirectIo::Off);
        let path = folder.join("reference.era");
        build::build(std::slice::from_ref(&args.reference), &path, &options, |update| {
            if let Update::Notice(notice) = update {
                tell(without_foreign_advice(notice));
            }
        })?;
        footprint::release();
        Ok(budget.open(&path)?)
    })
}

impl MummerArgs {
    /// The `length` of a query, if the coordinates of this `strand` count from its other end.
    fn mirror(&self, length: u64, strand: Strand) -> Option<u64> {
        (strand == Strand::Reverse && self.forward_coordinates).then_some(length)
    }

    fn options(&self) -> MatchOptions {
        let mut options = MatchOptions::default();
        (options.min_length, options.acgt_only) = (self.min_length, self.acgt_only);
        options.uniqueness = match (self.mum, self.maxmatch) {
            (true, _) => Uniqueness::Both,
            (_, true) => Uniqueness::None,
            _ => Uniqueness::Reference,
        };
        options.strands = match (self.both, self.reverse) {
            (true, _) => Strands::Both,
            (_, true) => Strands::Reverse,
            _ => Strands::Forward,
        };
        options
    }
}

fn write_json(args: &MummerArgs, index: &Index, budget: &Budget) -> query::Result {
    let mut rows = Rows::new(JsonFlag { json: true });
    let (mut query_name, mut query_strand, mut mirror) = (Vec::new(), Strand::Forward, None);
    query::maximal_matches(index, budget, &args.queries, &args.options(), |event| {
        match event {
            MatchEvent::Query { name, length, strand, .. } => {
                (query_name, query_strand) = (name.to_vec(), strand);
                mirror = args.mirror(length, strand);
            }
            MatchEvent::Match(Match { reference, query_offset, length, .. }) => rows.row(&[
                ("reference", Value::Text(reference.record.name())),
                ("reference_start", Value::Number(reference.offset + 1)),
                ("query", Value::Text(&query_name)),
                ("query_start", Value::Number(query_start(mirror, query_offset))),
                ("length", Value::Number(length)),
                ("strand", strand_sign(query_strand)),
            ])?,
            MatchEvent::Warning(notice) => tell(without_foreign_advice(notice)),
            _ => {}
        }
        Ok(())
    })?;
    Ok(rows.finish()?)
}

fn query_start(mirror: Option<u64>, offset: u64) -> u64 {
    mirror.map_or(offset + 1, |length| length - offset)
}

fn write_matches(args: &MummerArgs, index: &Index, budget: &Budget) -> query::Result {
    let longest_name =
        || index.records().try_fold(0, |most, r| r.map(|r| r.name().len().max(most)));
    let name_width =
        (args.four_columns || index.record_count() > 1).then(longest_name).transpose()?;
    let mut writer = MummerWriter { args, index, name_width, mirror: None, out: output::stdout() };
    query::maximal_matches(index, budget, &args.queries, &args.options(), |event| {
        match event {
            MatchEvent::Query { name, length, strand, .. } => {
                writer.header(name, length, strand)?
            }
            MatchEvent::Match(found) => writer.row(found)?,
            MatchEvent::Warning(notice) => tell(without_foreign_advice(notice)),
            _ => {}
        }
        Ok(())
    })?;
    Ok(writer.out.flush()?)
}

struct MummerWriter<'a, W> {
    args: &'a MummerArgs,
    index: &'a Index,
    /// The width of the column of names, if there is one.
    name_width: Option<usize>,
    /// The length of the current query, if its coordinates count from the other end.
    mirror: Option<u64>,
    out: W,
}

impl<W: Write> MummerWriter<'_, W> {
    fn header(&mut self, name: &[u8], length: u64, strand: Strand) -> io::Result<()> {
        let is_reverse = strand == Strand::Reverse;
        self.mirror = self.args.mirror(length, strand);
        self.out
            .write_all(&[&b"> "[..], name, if is_reverse { b" Reverse" } else { b"" }].concat())?;
        if self.args.show_lengths {
            write!(self.out, "  Len = {length}")?;
        }
        writeln!(self.out)
    }

    fn row(&mut self, Match { reference, query_offset, length, .. }: Match) -> query::Result {
        if let Some(width) = self.name_width {
            let mut column = [b"  ", reference.record.name()].concat();
            column.resize(width + 4, b' ');
            self.out.write_all(&column)?;
        }
        let in_query = query_start(self.mirror, query_offset);
        writeln!(self.out, "{:8}  {in_query:8}  {length:8}", reference.offset + 1)?;
        if self.args.show_strings {
            let start = reference.position();
            let lower = |chunk: &[u8]| self.out.write_all(&chunk.to_ascii_lowercase());
            query::spell(self.index, start..Position(start.0 + length), lower)?;
            writeln!(self.out)?;
        }
        Ok(())
    }
}
