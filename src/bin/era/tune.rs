//! `era tune`.

use std::io::{IsTerminal, Write};
use std::path::PathBuf;

use era::build::{Options, StageSeconds};
use era::profile::{Tuned, tune};
use indicatif::{HumanCount, ProgressBar};

use crate::engine::InputFlags;
use crate::failure::{Failure, tell};
use crate::flags::{MemoryFlag, ThreadsFlag};
use crate::output;
use crate::watch::cancel_on_signals;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era tune genome.fa --memory 1G --scratch /mnt/nvme")]
pub struct TuneArgs {
    /// The input of the build to tune; only its start is read
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// A folder on the device to try; nothing is left in it
    #[arg(long, value_name = "DIR", default_value = ".")]
    scratch: PathBuf,
    #[command(flatten)]
    memory: MemoryFlag,
    #[command(flatten)]
    threads: ThreadsFlag,
    #[command(flatten)]
    input: InputFlags,
}

pub fn run(args: TuneArgs) -> Result<(), Failure> {
    let mut options = Options::default();
    (options.memory, options.threads) = (args.memory.get(), args.threads.get());
    (options.input, options.cancel) = (args.input.options(), cancel_on_signals()?);
    let bar =
        if std::io::stderr().is_terminal() { ProgressBar::new(1) } else { ProgressBar::hidden() };
    let tuned = tune(&args.inputs, &args.scratch, &options, |done, total| {
        bar.set_length(total as u64);
        bar.set_position(done as u64);
    });
    bar.finish_and_clear();
    let tuned = tuned?;
    let symbols = HumanCount(tuned.symbols);
    tell(format_args!("each trial built {symbols} symbols with --memory {}", tuned.memory));
    tell(format_args!("with no change, the stages took: {}", stages(&tuned.stage_seconds)));
    Ok(print(&tuned)?)
}

/// Those that ran, under their names in `--stats`.
fn stages(seconds: &StageSeconds) -> String {
    let StageSeconds { read, pack, rank, seeds, derive, trees, finish, .. } = *seconds;
    let names = ["read", "pack", "rank", "seeds", "derive", "trees", "finish"];
    let all = names.into_iter().zip([read, pack, rank, seeds, derive, trees, finish]);
    let ran = all.filter(|&(_, seconds)| seconds > 0.0);
    Vec::from_iter(ran.map(|(name, seconds)| format!("{name} {seconds:.2} s"))).join(", ")
}

fn print(tuned: &Tuned) -> std::io::Result<()> {
    let mut out = output::stdout();
    writeln!(out, "{:<20} {:>8} {:>10} {:>8}", "change", "time", "disk", "against")?;
    for trial in &tuned.trials {
        let (name, remark) = match (trial.change.as_str(), trial.beyond_noise) {
            ("", _) => ("none", ""),
            (change, false) => (change, "  within the noise"),
            (change, true) => (change, if trial.slower_by < 0.0 { "  faster" } else { "  slower" }),
        };
        let (seconds, rate, percent) = (trial.seconds, trial.disk_rate, 100.0 * trial.slower_by);
        writeln!(out, "{name:<20} {seconds:>6.2} s {rate:>8}/s {percent:>+7.0}%{remark}")?;
    }
    let noise = 100.0 * tuned.noise;
    match tuned.trials.iter().any(|trial| trial.beyond_noise && trial.slower_by < 0.0) {
        true => writeln!(out, "\nThese flags take each gain beyond the noise of {noise:.0}%:")?,
        false => writeln!(
            out,
            "\nEvery gain is within the noise of {noise:.0}%, so the defaults stand:"
        )?,
    }
    writeln!(out, "{}", tuned.flags())?;
    out.flush()
}
