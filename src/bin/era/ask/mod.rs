//! The commands that ask an index a question.

mod draw;
mod mummer;
mod search;
mod survey;

use std::ops::Range;
use std::path::PathBuf;

use era::Position;
use era::index::Index;
use era::query::{self, Budget, Place, QueryError};

pub use self::mummer::with_double_dashes;
use crate::failure::Failure;
use crate::flags::MemoryFlag;
use crate::output::{Rows, Value};

#[derive(clap::Subcommand)]
pub enum Question {
    /// Count patterns: pattern, count
    Count(search::CountArgs),
    /// Find patterns, as BED6: record, start, end, pattern, distance, strand
    Locate(search::LocateArgs),
    /// List maximal repeated pairs, or the longest repeats
    Repeats(survey::RepeatsArgs),
    /// Find strings that many records share: length, records, string
    Common(survey::CommonArgs),
    /// Count the strings of one length: k-mer, count
    Kmers(survey::KmersArgs),
    /// List the ranges that also occur elsewhere, as BED3
    Dups(survey::DupsArgs),
    /// Draw a part of the suffix tree
    Tree(draw::Args),
    /// Find maximal matches between genomes, with the flags and layout of MUMmer 3
    Mummer(mummer::Args),
}

pub fn run(question: Question) -> Result<(), Failure> {
    let answered = match question {
        Question::Count(args) => search::count(args),
        Question::Locate(args) => search::locate(args),
        Question::Repeats(args) => survey::repeats(args),
        Question::Common(args) => survey::common(args),
        Question::Kmers(args) => survey::kmers(args),
        Question::Dups(args) => survey::dups(args),
        Question::Tree(args) => draw::run(args),
        Question::Mummer(args) => return mummer::run(args),
    };
    answered.map_err(failure)
}

type Answered = Result<(), QueryError>;

fn failure(error: QueryError) -> Failure {
    if error.is_usage() { Failure::Usage(error.to_string()) } else { error.into() }
}

#[derive(clap::Args)]
struct BudgetFlags {
    #[command(flatten)]
    memory: MemoryFlag,
    /// Where to keep what does not fit in memory [default: the system's temporary folder]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

impl BudgetFlags {
    fn scratch(&self) -> PathBuf {
        self.scratch.clone().unwrap_or_else(std::env::temp_dir)
    }

    fn get(&self) -> Budget {
        let memory = self.memory.get();
        Budget::new(memory).with_scratch(self.scratch())
    }
}

#[derive(clap::Args)]
struct IndexArgs {
    /// The folder that `era build` made
    index: PathBuf,
    #[command(flatten)]
    budget: BudgetFlags,
}

impl IndexArgs {
    fn open(&self) -> Result<(Index, Budget), QueryError> {
        let budget = self.budget.get();
        Ok((budget.open(&self.index)?, budget))
    }
}

/// Adds the fields `record` and `start` under the given names.
fn place_fields(rows: &mut Rows, [record, start]: [&str; 2], place: &Place) -> Answered {
    rows.field(record, Value::Text(place.record.name()))?;
    Ok(rows.field(start, Value::Number(place.offset))?)
}

/// Adds the three fields that start a row of BED.
fn bed_fields(rows: &mut Rows, place: &Place, length: u64) -> Answered {
    place_fields(rows, ["record", "start"], place)?;
    Ok(rows.field("end", Value::Number(place.offset + length))?)
}

/// Adds a field with the text at `positions`, however long.
fn string_field(
    rows: &mut Rows,
    name: &str,
    index: &Index,
    positions: Range<Position>,
) -> Answered {
    rows.field(name, Value::Text(b""))?;
    query::spell(index, positions, |piece| rows.more_text(piece))
}
