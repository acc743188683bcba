//! Strong and weak scaling over MPI ranks of one core each, on this machine.

mod common;

use std::path::Path;
use std::process::Command;

use clap::Parser;
use common::data::fasta;
use common::oracle::Text;
use common::process::{Build, ERA};
use common::{Result, Setup, median, mib, table};

const PHASES: [&str; 5] = ["transfer", "ranking", "partitioning", "building", "waiting"];

/// The only section is named `cluster`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
    /// Ranks to compare with one; each needs a core
    #[arg(long, default_value_t = 2)]
    ranks: usize,
}

/// In a network namespace, because `mpirun` listens on every interface.
fn build(input: &Path, index: &Path, ranks: usize, memory: &str) -> Result<Build> {
    let mpirun = format!(
        "ip link set lo up && exec mpirun --allow-run-as-root --bind-to core --mca pml ob1 \
         --mca btl self,vader --mca oob_tcp_if_include lo -n {ranks} \"$@\""
    );
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--net", "sh", "-c", &mpirun, "sh", ERA]);
    let scratch = index.parent().ok_or("the index is in a folder")?.display();
    Build::run_under(
        command,
        input,
        index,
        &format!("--mpi --memory {memory} --threads 1 --direct on --scratch {scratch}"),
    )
}

fn main() -> Result<()> {
    let Args { setup, ranks } = Args::parse();
    if !setup.wants("cluster") {
        return Ok(());
    }
    // Trees go through scratch in the first budget, and stay in memory in the second.
    ["64M", "256M"].into_iter().try_for_each(|memory| scale(&setup, ranks, memory))
}

fn scale(setup: &Setup, ranks: usize, memory: &str) -> Result<()> {
    let (workspace, whole) = (setup.workspace()?, setup.real("chrx.fa")?);
    let (index, text) = (workspace.path().join("index"), Text::read(&whole)?);
    let share = fasta(workspace.path(), [&text.symbols[..text.symbols.len() / ranks]])?;
    let trials = [(&share, 1), (&whole, 1), (&whole, ranks)];
    let mut builds = trials.map(|_| Vec::new());
    for _ in 0..setup.runs {
        for ((input, ranks), builds) in trials.iter().zip(&mut builds) {
            builds.push(build(input, &index, *ranks, memory)?);
        }
    }
    text.check(&text.sort()?, &index)?;
    let ratio = |of: usize| {
        median(builds[of].iter().zip(&builds[2]).map(|(a, b)| a.cost.seconds / b.cost.seconds))
    };
    println!(
        "\nat {memory}, strong scaling: {:.2} times as fast; weak scaling: efficiency {:.2}",
        ratio(1),
        ratio(0)
    );

    table(
        &[
            &["symbols", "ranks", "in all", "rank", "read and pack"][..],
            &PHASES,
            &["finish", "peak"],
        ]
        .concat(),
    );
    for build in builds.map(Build::middle) {
        let (stats, seconds) =
            (build.stats(), |value: &serde_json::Value| value.as_f64().unwrap_or(0.0));
        let (stages, ranks) =
            (&stats["stage_seconds"], stats["ranks"].as_array().ok_or("--stats has no ranks")?);
        for (number, rank) in ranks.iter().enumerate() {
            let phases =
                PHASES.map(|phase| format!("{:.2}", seconds(&rank[format!("{phase}_seconds")])));
            let [first, last] =
                [seconds(&stages["read"]) + seconds(&stages["pack"]), seconds(&stages["finish"])]
                    .map(|time| if number == 0 { format!("{time:.2}") } else { String::new() });
            println!(
                "| {:.0} M | {} | {:.2} | {number} | {first} | {} | {last} | {} |",
                build.stat("symbols") / 1e6,
                ranks.len(),
                build.cost.seconds,
                phases.join(" | "),
                mib(seconds(&rank["peak_memory"]))
            );
        }
    }
    Ok(())
}
