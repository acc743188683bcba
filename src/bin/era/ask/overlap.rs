//! `era overlap`.

use std::path::PathBuf;

use era::query::{self, Measure, Overlap, OverlapEvent, OverlapOptions};

use super::fields::{place_fields, strand_sign};
use super::flags::SurveyArgs;
use crate::engine::InputFlags;
use crate::failure::tell;
use crate::output::Value::{Number, Text};
use crate::output::{JsonFlag, Rows};
use crate::spelling::IdsFlag;

#[derive(clap::Args)]
#[command(mut_arg("ids", |ids| ids.conflicts_with("tokenizer")))]
#[command(after_help = "Examples:\n  era overlap corpus.era test.jsonl -l 50 --summary\n  \
                        era overlap genome.era reads.fq.gz -l 19 --both-strands")]
pub struct OverlapArgs {
    #[command(flatten)]
    index: SurveyArgs,
    /// Files, folders, or - for standard input, in any format that build reads
    #[arg(value_name = "QUERY", required = true)]
    queries: Vec<PathBuf>,
    /// The least length of a stretch
    #[arg(short = 'l', long, value_name = "N")]
    min_length: u64,
    /// How often a stretch must occur
    #[arg(long, value_name = "C", default_value_t = 1)]
    min_count: u64,
    /// Count the reverse complement too, and add a column with the strand of the copy
    #[arg(long)]
    both_strands: bool,
    /// One row for each query record: name, length, symbols covered, longest stretch
    #[arg(long)]
    summary: bool,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    ids: IdsFlag,
    #[command(flatten)]
    format: JsonFlag,
}

/// What the stretches of one query record cover.
#[derive(Default)]
struct Coverage {
    name: Vec<u8>,
    length: u64,
    covered: u64,
    longest: u64,
    end: u64,
}

impl Coverage {
    fn add(&mut self, Overlap { range, .. }: &Overlap) {
        self.covered += range.end - range.start.max(self.end);
        (self.longest, self.end) = (self.longest.max(range.end - range.start), range.end);
    }

    fn write(&self, rows: &mut Rows) -> query::Result {
        Ok(rows.row(&[
            ("name", Text(&self.name)),
            ("length", Number(self.length)),
            ("covered", Number(self.covered)),
            ("longest", Number(self.longest)),
        ])?)
    }
}

pub fn run(args: OverlapArgs) -> query::Result {
    let ((index, mut budget), mut rows) = (args.index.open()?, Rows::new(args.format));
    let mut options = OverlapOptions::new(args.min_length);
    (options.min_count, options.both_strands) = (args.min_count, args.both_strands);
    options.chars = args.index.unit.chars;
    let (measure, reading) =
        (Measure::new(&index, &mut budget, options.chars)?, args.input.options());
    if reading.keep_case && index.is_case_folded() {
        tell("warning: --keep-case has no effect: queries are folded as the index was");
    }
    if reading.tokenizer.is_none() {
        options.tokenizer = args.ids.spelling(&index, &mut budget)?.tokenizer;
    } else if index.has_tokenizer() || !index.holds_tokens() {
        let refusal = "--tokenizer is for an index of tokens that keeps no tokenizer; leave it out";
        return Err(query::QueryError::Unsupported(refusal));
    }
    let mut current: Option<Coverage> = None;
    let found = query::overlaps(&index, &budget, &args.queries, &reading, &options, |event| {
        match (event, &mut current) {
            (OverlapEvent::Query { name, length, .. }, _) => {
                let next = Coverage { name: name.to_vec(), length, ..Coverage::default() };
                if let Some(last) = current.replace(next).filter(|_| args.summary) {
                    last.write(&mut rows)?;
                }
            }
            (OverlapEvent::Overlap(overlap), Some(query)) if args.summary => query.add(&overlap),
            (OverlapEvent::Overlap(overlap), Some(query)) => {
                rows.bed_name("query", &query.name)?;
                rows.field("start", Number(overlap.range.start))?;
                rows.field("end", Number(overlap.range.end))?;
                rows.field("count", Number(overlap.count))?;
                place_fields(&mut rows, ["record", "record_start"], &measure, &overlap.copy)?;
                if args.both_strands {
                    rows.field("strand", strand_sign(overlap.strand))?;
                }
                rows.end_row()?;
            }
            (OverlapEvent::Warning(notice), _) => tell(notice),
            _ => {}
        }
        Ok(())
    });
    // A bad query stops the reading only after the ones before it are answered.
    let is_whole = matches!(found, Ok(()) | Err(query::QueryError::Input(_)));
    if let Some(last) = current.filter(|_| args.summary && is_whole) {
        last.write(&mut rows)?;
    }
    found?;
    Ok(rows.finish()?)
}
