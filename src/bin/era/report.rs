//! `era report`: traces in, a verdict and a page out.

use std::path::PathBuf;

use era::profile::{Profile, save_html, save_perfetto};

use crate::failure::{Failure, tell};
use crate::overwrite::is_same_file;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  era build genome.fa -o genome.era --trace build.trace\n  \
                        era report build.trace -o report.html")]
pub struct ReportArgs {
    /// Files written by `era build --trace`; several are shown side by side
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// Write one self-contained HTML page [default: only print the verdict]
    #[arg(short, long, value_name = "FILE.html")]
    output: Option<PathBuf>,
    /// Write every event of one trace in the Chrome trace format, which Perfetto opens
    #[arg(long, value_name = "FILE.json")]
    perfetto: Option<PathBuf>,
    /// Write the latencies of one trace as an HdrHistogram interval log
    #[arg(long, value_name = "FILE")]
    hdr: Option<PathBuf>,
}

pub fn run(args: ReportArgs) -> Result<(), Failure> {
    check(&args).map_err(Failure::Usage)?;
    let profiles = args.traces.iter().map(Profile::open).collect::<Result<Vec<_>, _>>()?;
    for (trace, profile) in args.traces.iter().zip(&profiles) {
        tell(format_args!("{}: {}", trace.display(), profile.verdict()));
    }
    if let Some(path) = &args.output {
        save_html(&profiles, path)?;
    }
    if let Some(path) = &args.perfetto {
        save_perfetto(&args.traces[0], path)?;
    }
    if let Some(path) = &args.hdr {
        profiles[0].save_hdr_log(path)?;
    }
    Ok(())
}

fn check(args: &ReportArgs) -> Result<(), String> {
    if args.traces.len() > 1 && (args.perfetto.is_some() || args.hdr.is_some()) {
        return Err("--perfetto and --hdr take one trace; run era report once for each".into());
    }
    let mut taken: Vec<_> = args.traces.iter().collect();
    for output in [&args.output, &args.perfetto, &args.hdr].into_iter().flatten() {
        if taken.iter().any(|other| is_same_file(output, other)) {
            let output = output.display();
            return Err(format!("{output} is also a trace or another output; choose a new name"));
        }
        taken.push(output);
    }
    Ok(())
}
