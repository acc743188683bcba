//! `era count` and `era locate`.

use std::ffi::OsString;

use era::index::Index;
use era::input::Pattern;
use era::query::{self, Budget, Measure, SearchOptions, Tolerance};

use super::fields::{bed_fields, strand_sign};
use super::flags::IndexArgs;
use super::hints::PatternHints;
use super::patterns::{PatternFileFlags, Patterns};
use crate::flags::{CharsFlag, ThreadsFlag};
use crate::output::{JsonFlag, Rows, Value};
use crate::spelling::{IdsFlag, Spelling};

#[derive(clap::Args)]
struct SearchArgs {
    #[command(flatten)]
    index: IndexArgs,
    /// What to search for. Put `--` before one that starts with a dash
    #[arg(value_name = "PATTERN", required_unless_present = "file")]
    patterns: Vec<OsString>,
    #[command(flatten)]
    file: PatternFileFlags,

    /// Match letters in any case
    #[arg(short, long)]
    ignore_case: bool,
    #[command(flatten)]
    unit: CharsFlag,
    /// Also search for the reverse complement
    #[arg(long)]
    both_strands: bool,
    /// Let R, Y, S, W, K, M, B, D, H, V and N in a pattern match their bases
    #[arg(long)]
    iupac: bool,
    /// Allow up to K replaced letters
    #[arg(long, value_name = "K", conflicts_with = "edits")]
    mismatches: Option<u32>,
    /// Allow up to K replaced, inserted or deleted letters; each start is one hit
    #[arg(long, value_name = "K")]
    edits: Option<u32>,
    #[command(flatten)]
    ids: IdsFlag,

    #[command(flatten)]
    threads: ThreadsFlag,
    #[command(flatten)]
    format: JsonFlag,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era count genome.era GATTACA --both-strands")]
pub struct CountArgs {
    #[command(flatten)]
    search: SearchArgs,
    /// Add a column: how many records have the pattern
    #[arg(long)]
    records: bool,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era locate genome.era -f reads.fq.gz --mismatches 2 --names")]
pub struct LocateArgs {
    #[command(flatten)]
    search: SearchArgs,
    /// Show only the first N hits of each pattern
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Add two columns: up to N symbols before the hit, and after it
    #[arg(long, value_name = "N")]
    context: Option<u64>,
}

impl SearchArgs {
    fn options(&self) -> SearchOptions {
        let mut options = SearchOptions::default();
        let errors =
            self.mismatches.map(Tolerance::Mismatches).or(self.edits.map(Tolerance::Edits));
        options.tolerance = errors.unwrap_or_default();
        options.both_strands = self.both_strands;
        (options.iupac, options.ignore_case) = (self.iupac, self.ignore_case);
        options.chars = self.unit.chars;
        options
    }

    /// Opens the index, the patterns and the output for `search`.
    fn run(
        &self,
        search: impl FnOnce(&Index, &Budget, &Measure, &Spelling, Patterns, &mut Rows) -> query::Result,
    ) -> query::Result {
        let (index, budget) = self.index.open()?;
        let mut budget = budget.with_threads(self.threads.get());
        let measure = Measure::new(&index, &mut budget, self.unit.chars)?;
        let spelling = self.ids.spelling(&index, &mut budget)?;
        let hints = PatternHints::new(&index, &spelling, self.options());
        self.file.with_patterns(&self.patterns, &index, &budget, &spelling, hints, |patterns| {
            let mut rows = Rows::new(self.format);
            search(&index, &budget, &measure, &spelling, patterns, &mut rows)?;
            Ok(rows.finish()?)
        })
    }
}

pub fn count(CountArgs { search, records }: CountArgs) -> query::Result {
    let options = search.options();
    search.run(|index, budget, _, _, patterns, rows| {
        let mut row = |pattern: &Pattern, count, records: Option<u64>| {
            rows.field("pattern", search.file.shown(pattern))?;
            rows.field("count", Value::Number(count))?;
            records.map_or(Ok(()), |records| rows.field("records", Value::Number(records)))?;
            Ok(rows.end_row()?)
        };
        match records {
            true => query::count_records(
                index,
                budget,
                patterns,
                &options,
                |pattern, count, records| row(pattern, count, Some(records)),
            ),
            false => query::count(index, budget, patterns, &options, |pattern, count| {
                row(pattern, count, None)
            }),
        }
    })
}

pub fn locate(LocateArgs { search, limit, context }: LocateArgs) -> query::Result {
    let mut options = search.options();
    options.limit = limit;
    search.run(|index, budget, measure, spelling, patterns, rows| {
        query::locate(index, budget, patterns, &options, |pattern, hit| {
            bed_fields(rows, measure, &hit.place, hit.length)?;
            rows.field("pattern", search.file.shown(pattern))?;
            rows.field("distance", Value::Number(hit.distance.into()))?;
            rows.field("strand", strand_sign(hit.strand))?;
            if let Some(most) = context {
                let [before, after] = measure.context(&hit.place, hit.length, most)?;
                spelling.string_field(rows, "before", before)?;
                spelling.string_field(rows, "after", after)?;
            }
            Ok(rows.end_row()?)
        })
    })
}
