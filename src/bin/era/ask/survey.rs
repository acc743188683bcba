//! The commands that survey the whole tree: `repeats`, `common`, `kmers` and `dups`.

use era::Position;
use era::index::Index;
use era::query::{self, CommonOptions, DuplicateOptions, Measure, Repeat, RepeatOptions};

use super::fields::{bed_fields, length_at, place_fields, strand_sign};
use super::flags::SurveyArgs;
use super::hints::GapHint;
use crate::failure::tell;
use crate::output::Value::{Number, Text};
use crate::output::{JsonFlag, Rows};
use crate::spelling::IdsFlag;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  era repeats genome.era -l 1000 --acgt-only\n  \
                        era repeats genome.era --top 10")]
pub struct RepeatsArgs {
    /// List the pairs of N or more symbols: record, start, record, start, length
    #[arg(short = 'l', long, value_name = "N", required_unless_present = "top")]
    min_length: Option<u64>,
    /// List the K longest repeats instead: length, count, record, start of the first copy
    #[arg(long, value_name = "K")]
    top: Option<u64>,
    /// List each repeat once instead: length, count, string
    #[arg(long)]
    strings: bool,
    /// Also list inverted repeats, and add a column, + or -
    #[arg(long, conflicts_with_all = ["top", "strings"])]
    both_strands: bool,
    /// Let no letter but A, C, G and T match, so that gaps of N are no repeats
    #[arg(long)]
    acgt_only: bool,
    #[command(flatten)]
    index: SurveyArgs,
    #[command(flatten)]
    ids: IdsFlag,
    #[command(flatten)]
    format: JsonFlag,
}

pub fn repeats(args: RepeatsArgs) -> query::Result {
    let ((index, mut budget), mut rows) = (args.index.open()?, Rows::new(args.format));
    let mut gaps = hints_for(&index, args.acgt_only);
    let mut options = RepeatOptions::new(args.min_length.unwrap_or(1));
    (options.acgt_only, options.both_strands) = (args.acgt_only, args.both_strands);
    options.chars = args.index.unit.chars;
    let measure = Measure::new(&index, &mut budget, options.chars)?;
    let spelling = args.ids.spelling_if(args.strings, &index, &mut budget)?;
    let repeat_row = |Repeat { length, count, first, .. }| {
        gaps.check_place(&first, length)?;
        rows.field("length", Number(length_at(&measure, &first, length)?))?;
        rows.field("count", Number(count))?;
        let start = first.position();
        match args.strings {
            true => {
                spelling.string_field(&mut rows, "string", start..Position(start.0 + length))?
            }
            false => place_fields(&mut rows, ["record", "start"], &measure, &first)?,
        }
        Ok(rows.end_row()?)
    };
    match args.top {
        Some(top) => query::longest_repeats(&index, &budget, top, &options, repeat_row),
        None if args.strings => query::maximal_repeats(&index, &budget, &options, repeat_row),
        None => query::repeated_pairs(&index, &budget, &options, |pair| {
            gaps.check_place(&pair.first, pair.length)?;
            place_fields(&mut rows, ["record1", "start1"], &measure, &pair.first)?;
            place_fields(&mut rows, ["record2", "start2"], &measure, &pair.second)?;
            rows.field("length", Number(length_at(&measure, &pair.first, pair.length)?))?;
            if args.both_strands {
                rows.field("strand", strand_sign(pair.strand))?;
            }
            Ok(rows.end_row()?)
        }),
    }?;
    Ok(rows.finish()?)
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era common proteins.era --min-records 1000")]
pub struct CommonArgs {
    /// How many records must have a string [default: all]
    #[arg(long, value_name = "K")]
    min_records: Option<u64>,
    /// List every such string of N or more symbols that is inside no other, not only the longest
    #[arg(short = 'l', long, value_name = "N")]
    min_length: Option<u64>,
    /// Let no letter but A, C, G and T match, so that gaps of N are left out
    #[arg(long)]
    acgt_only: bool,
    #[command(flatten)]
    index: SurveyArgs,
    #[command(flatten)]
    ids: IdsFlag,
    #[command(flatten)]
    format: JsonFlag,
}

pub fn common(args: CommonArgs) -> query::Result {
    let ((index, mut budget), mut rows) = (args.index.open()?, Rows::new(args.format));
    let records = index.record_count();
    if let Some(wanted) = args.min_records.filter(|&wanted| wanted > records) {
        tell(format_args!("warning: no string is in {wanted} records, as the index has {records}"));
    }
    let mut options = CommonOptions::default();
    (options.min_records, options.min_length) = (args.min_records, args.min_length);
    (options.acgt_only, options.chars) = (args.acgt_only, args.index.unit.chars);
    let measure = Measure::new(&index, &mut budget, options.chars)?;
    let spelling = args.ids.spelling(&index, &mut budget)?;
    let mut gaps = hints_for(&index, args.acgt_only);
    query::common_substrings(&index, &budget, &options, |string| {
        let length = string.positions.end.0 - string.positions.start.0;
        gaps.check(string.positions.start, length)?;
        rows.field("length", Number(measure.length(string.positions.clone())?))?;
        rows.field("records", Number(string.records))?;
        spelling.string_field(&mut rows, "string", string.positions)?;
        Ok(rows.end_row()?)
    })?;
    Ok(rows.finish()?)
}

#[derive(clap::Args)]
#[command(after_help = "On a nucleotide index, k-mers with letters other than A, C, G and T are \
                        left out.\n\nExample:\n  era kmers genome.era -k 21 --histogram")]
pub struct KmersArgs {
    /// The length of the strings
    #[arg(short, value_name = "K")]
    k: u64,
    /// Leave out those that occur less often
    #[arg(long, value_name = "C", default_value_t = 1)]
    min_count: u64,
    /// List each count with the number of k-mers that have it
    #[arg(long)]
    histogram: bool,
    /// Count a k-mer and its reverse complement as the smaller of the two
    #[arg(long)]
    canonical: bool,
    #[command(flatten)]
    index: SurveyArgs,
    #[command(flatten)]
    ids: IdsFlag,
    #[command(flatten)]
    format: JsonFlag,
}

/// For the questions that take only A, C, G and T.
fn warn_of_rna(index: &Index) {
    if index.is_rna() {
        tell("warning: all that has a U is left out; write U as T and build again to include it");
    }
}

/// For the questions that have the flag `--acgt-only`.
fn hints_for(index: &Index, acgt_only: bool) -> GapHint<'_> {
    if acgt_only {
        warn_of_rna(index);
    }
    GapHint::new(index, acgt_only)
}

pub fn kmers(args: KmersArgs) -> query::Result {
    let ((index, mut budget), mut rows) = (args.index.open()?, Rows::new(args.format));
    let spelling = args.ids.spelling_if(!args.histogram, &index, &mut budget)?;
    warn_of_rna(&index);
    let mut options = query::KmerOptions::new(args.k);
    (options.min_count, options.chars) = (args.min_count, args.index.unit.chars);
    if args.histogram {
        let histogram =
            if args.canonical { query::canonical_kmer_histogram } else { query::kmer_histogram };
        for (count, kmers) in histogram(&index, &budget, &options)? {
            rows.row(&[("count", Number(count)), ("kmers", Number(kmers))])?;
        }
    } else if args.canonical {
        query::canonical_kmers(&index, &budget, &options, |kmer, count| {
            Ok(rows.row(&[("kmer", Text(kmer)), ("count", Number(count))])?)
        })?;
    } else {
        query::kmers(&index, &budget, &options, |kmer| {
            spelling.string_field(&mut rows, "kmer", kmer.positions)?;
            Ok(rows.row(&[("count", Number(kmer.count))])?)
        })?;
    }
    Ok(rows.finish()?)
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era dups corpus.era -l 100 --keep-first")]
pub struct DupsArgs {
    /// List all that is covered by a string of N symbols that occurs at least twice
    #[arg(short = 'l', long, value_name = "N")]
    min_length: u64,
    /// Leave out the earliest copy of each such string
    #[arg(long)]
    keep_first: bool,
    /// Take the reverse complement of a string for a copy too
    #[arg(long)]
    both_strands: bool,
    /// Let no letter but A, C, G and T match, so that gaps of N are left out
    #[arg(long)]
    acgt_only: bool,
    #[command(flatten)]
    index: SurveyArgs,
    #[command(flatten)]
    ids: IdsFlag,
    #[command(flatten)]
    format: JsonFlag,
}

pub fn dups(args: DupsArgs) -> query::Result {
    let ((index, mut budget), mut rows) = (args.index.open()?, Rows::new(args.format));
    let mut options = DuplicateOptions::new(args.min_length);
    (options.keep_first, options.both_strands) = (args.keep_first, args.both_strands);
    (options.acgt_only, options.chars) = (args.acgt_only, args.index.unit.chars);
    let measure = Measure::new(&index, &mut budget, options.chars)?;
    args.ids.spelling_if(false, &index, &mut budget)?;
    let mut gaps = hints_for(&index, args.acgt_only);
    query::duplicates(&index, &budget, &options, |duplicate| {
        gaps.check_place(&duplicate.place, duplicate.length)?;
        bed_fields(&mut rows, &measure, &duplicate.place, duplicate.length)?;
        Ok(rows.end_row()?)
    })?;
    Ok(rows.finish()?)
}
