//! `era count` and `era locate`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use era::index::Index;
use era::input::{Format, InputError, InputOptions, Pattern};
use era::query::{self, Budget, Measure, QueryError, SearchOptions, Tolerance};

use super::fields::{bed_fields, strand_sign, string_field};
use super::flags::IndexArgs;
use super::hints::PatternHints;
use crate::failure::tell;
use crate::flags::{CharsFlag, ThreadsFlag};
use crate::output::{JsonFlag, Rows, Value};

#[derive(clap::Args)]
struct SearchArgs {
    #[command(flatten)]
    index: IndexArgs,
    /// What to search for. Put `--` before one that starts with a dash
    #[arg(value_name = "PATTERN", required_unless_present = "file")]
    patterns: Vec<OsString>,
    /// More patterns: one per line, or in any format that build reads; - is standard input
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// The format of FILE, as for build; raw makes all of it one pattern
    #[arg(long = "format", id = "file_format", value_name = "F", requires = "file")]
    file_format: Option<Format>,
    /// The member or column of FILE that holds a pattern [default: text]
    #[arg(long, value_name = "NAME", requires = "file")]
    field: Option<String>,
    /// The member or column of FILE that names a pattern
    #[arg(long, value_name = "NAME", requires = "file", requires = "names")]
    name_field: Option<String>,
    /// Take a bad line or row of FILE as an empty pattern, with a warning
    #[arg(long, requires = "file")]
    skip_bad: bool,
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
    /// Show a pattern from FILE by its name; in JSON or a table that is its number
    #[arg(long)]
    names: bool,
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

type Patterns<'a> = &'a mut dyn Iterator<Item = Result<Pattern, InputError>>;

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

    fn shown<'a>(&self, pattern: &'a Pattern) -> Value<'a> {
        Value::Text(pattern.name.as_ref().filter(|_| self.names).unwrap_or(&pattern.symbols))
    }

    /// Says where in the file a pattern stands that made no sense.
    fn tell_place(&self, error: &QueryError) {
        if let QueryError::EmptyPattern { number, .. } | QueryError::TooManyErrors { number, .. } =
            error
            && let Some(file) = &self.file
            && let Some(own @ 1..) = number.checked_sub(self.patterns.len() as u64)
        {
            tell(format_args!("stopped at pattern {own} of {}", file.display()));
        }
    }

    /// Opens the index, the patterns and the output for `search`.
    fn run(
        &self,
        search: impl FnOnce(&Index, &Budget, &Measure, Patterns, &mut Rows) -> query::Result,
    ) -> query::Result {
        let (index, budget) = self.index.open()?;
        let mut budget = budget.with_threads(self.threads.get());
        let measure = Measure::new(&index, &mut budget, self.unit.chars)?;
        let mut reading = InputOptions::default();
        (reading.format, reading.field) =
            (self.file_format.unwrap_or_default(), self.field.clone());
        (reading.name_field, reading.skip_bad) = (self.name_field.clone(), self.skip_bad);
        if self.names && self.file.is_none() {
            tell("warning: --names has no effect without -f");
        }
        let open = |path: &PathBuf| budget.open_patterns_as(path, &index, &reading);
        let mut file = self.file.as_ref().map(open).transpose()?;
        let given = self.patterns.iter().map(|pattern| Ok(pattern.clone().into_vec().into()));
        let mut rows = Rows::new(self.format);
        let mut hints = PatternHints::new(&index, self.options());
        let all = given.chain(file.iter_mut().flatten()).enumerate();
        let mut patterns = all.map(|(number, pattern)| {
            pattern.inspect(|pattern| hints.check(pattern, number < self.patterns.len()))
        });
        search(&index, &budget, &measure, &mut patterns, &mut rows)
            .inspect_err(|error| self.tell_place(error))?;
        rows.finish()?;
        file.iter().flat_map(|file| file.warnings()).for_each(tell);
        Ok(())
    }
}

pub fn count(CountArgs { search, records }: CountArgs) -> query::Result {
    let options = search.options();
    search.run(|index, budget, _, patterns, rows| {
        let mut row = |pattern: &Pattern, count, records: Option<u64>| {
            rows.field("pattern", search.shown(pattern))?;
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
    search.run(|index, budget, measure, patterns, rows| {
        query::locate(index, budget, patterns, &options, |pattern, hit| {
            bed_fields(rows, measure, &hit.place, hit.length)?;
            rows.field("pattern", search.shown(pattern))?;
            rows.field("distance", Value::Number(hit.distance.into()))?;
            rows.field("strand", strand_sign(hit.strand))?;
            if let Some(most) = context {
                let [before, after] = measure.context(&hit.place, hit.length, most)?;
                string_field(rows, "before", index, before)?;
                string_field(rows, "after", index, after)?;
            }
            Ok(rows.end_row()?)
        })
    })
}
