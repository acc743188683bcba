//! `era next`.

use std::ffi::OsString;

use era::query::{self, NextOptions};

use super::flags::IndexArgs;
use super::hints::PatternHints;
use super::patterns::PatternFileFlags;
use crate::flags::ThreadsFlag;
use crate::output::Value::Number;
use crate::output::{JsonFlag, Rows};
use crate::spelling::IdsFlag;

#[derive(clap::Args)]
#[command(after_help = "The end of a record is the empty symbol, or null in JSON.\n\nExample:\n  \
                        era next corpus.era 'to be or not' --longest --top 5")]
pub struct NextArgs {
    #[command(flatten)]
    index: IndexArgs,
    /// What comes before. Put `--` before one that starts with a dash
    #[arg(value_name = "CONTEXT", required_unless_present = "file")]
    contexts: Vec<OsString>,
    #[command(flatten)]
    file: PatternFileFlags,
    /// Show only the K most frequent symbols after each context
    #[arg(long, value_name = "K")]
    top: Option<u64>,
    /// Use the longest suffix of a context that occurs, which may be empty
    #[arg(long)]
    longest: bool,
    #[command(flatten)]
    ids: IdsFlag,
    #[command(flatten)]
    threads: ThreadsFlag,
    #[command(flatten)]
    format: JsonFlag,
}

pub fn run(args: NextArgs) -> query::Result {
    let (index, budget) = args.index.open()?;
    let mut budget = budget.with_threads(args.threads.get());
    let spelling = args.ids.spelling(&index, &mut budget)?;
    let (mut options, mut rows) = (NextOptions::default(), Rows::new(args.format));
    (options.top, options.longest) = (args.top, args.longest);
    let hints = PatternHints::new(&index, &spelling, Default::default());
    args.file.with_patterns(&args.contexts, &index, &budget, &spelling, hints, |contexts| {
        query::next(&index, &budget, contexts, &options, |context, follower| {
            rows.field("context", args.file.shown(context))?;
            rows.field("length", Number(follower.length))?;
            spelling.symbol_field(&mut rows, "symbol", follower.symbol)?;
            Ok(rows.row(&[("count", Number(follower.count))])?)
        })?;
        Ok(rows.finish()?)
    })
}
