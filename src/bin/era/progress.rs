//! A build's progress and summary on standard error: a bar on a terminal, plain lines in a log.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use era::build::{Progress, Stage, Stats, Update};
use era::resources::Size;
use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressStyle};

use crate::failure::tell;

/// The bar's resolution.
const STEPS: u64 = 1000;
/// Without a terminal, progress is a line this often.
const LINE_EVERY: Duration = Duration::from_secs(10);

pub struct ProgressDisplay {
    quiet: bool,
    bar: Option<ProgressBar>,
    last_line: Instant,
    stage: Stage,
}

impl ProgressDisplay {
    pub fn new(quiet: bool) -> Self {
        let bar = (!quiet && io::stderr().is_terminal()).then(|| {
            let style =
                ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed_precise} {msg}");
            ProgressBar::new(STEPS).with_style(style.expect("the template is valid"))
        });
        Self { quiet, bar, last_line: Instant::now(), stage: Stage::Read }
    }

    pub fn show(&mut self, update: Update) {
        if let Update::Progress(Progress { stage, .. }) = update
            && std::mem::replace(&mut self.stage, stage) != stage
        {
            crate::footprint::unmap_code();
        }
        match (update, &self.bar) {
            (Update::Notice(line), _) if self.quiet && !line.is_warning() => {}
            (Update::Notice(line), Some(bar)) => bar.println(line.to_string()),
            (Update::Notice(line), None) => tell(line),
            (Update::Progress(progress), Some(bar)) => {
                bar.set_position((progress.fraction * STEPS as f64) as u64);
                bar.set_message(describe(progress));
            }
            (Update::Progress(progress), None)
                if !self.quiet && self.last_line.elapsed() >= LINE_EVERY =>
            {
                tell(format_args!("{:3.0}% {}", 100.0 * progress.fraction, describe(progress)));
                self.last_line = Instant::now();
            }
            _ => {}
        }
    }

    pub fn clear(&self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }

    pub fn summarize(&self, stats: &Stats) {
        if self.quiet {
            return;
        }
        let (symbols, records) = (HumanCount(stats.symbols), HumanCount(stats.records));
        let (seconds, rate) = (stats.seconds, stats.symbols as f64 / stats.seconds / 1e6);
        let index = match stats.index_bytes {
            0 => String::new(),
            bytes => format!(", index {}", Size(bytes)),
        };
        let plural = |count| if count == 1 { "" } else { "s" };
        tell(format_args!(
            "{symbols} symbols in {records} record{}: {seconds:.2} s, {rate:.1} million a second, \
             peak memory {}{index}",
            plural(stats.records),
            Size(stats.peak_memory),
        ));
        let shared = stats.text_bytes_unshared.saturating_sub(stats.text_bytes_read);
        tell(format_args!(
            "{} virtual tree{}, {} passes; text: {} read, {} saved by sharing, {} skipped; \
             scratch: {} written, {} at most",
            stats.virtual_trees,
            plural(stats.virtual_trees),
            stats.passes,
            Size(stats.text_bytes_read),
            Size(shared),
            Size(stats.text_bytes_skipped),
            Size(stats.scratch_bytes_written),
            Size(stats.scratch_bytes_peak),
        ));
        if stats.seeds > 0 {
            let (seeds, pieces) = (HumanCount(stats.seeds), HumanCount(stats.pieces));
            tell(format_args!("{seeds} suffixes sorted as seeds, and {pieces} pieces derived"));
        }
    }
}

fn describe(progress: Progress) -> String {
    let doing = match progress.stage {
        Stage::Read => "reading the input",
        Stage::Pack => "packing the text",
        Stage::Rank => "ranking anchors",
        Stage::Seeds => "sorting seeds",
        Stage::Derive => "deriving pieces",
        Stage::Trees => "building trees",
        _ => "finishing",
    };
    match progress.remaining {
        Some(left) => format!("{doing}, {} left", HumanDuration(left)),
        None => doing.to_owned(),
    }
}
