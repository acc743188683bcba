//! What a large machine or a cluster would get, by counts that any machine can take: bytes, requests
//! and processor time with many threads and many parts, and the cores that readers keep busy.

mod common;

use std::collections::HashMap;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use clap::Parser;
use common::oracle::Text;
use common::process::{Build, Cost, ERA, measure, measure_now};
use common::{Result, Setup, median, mib, table};

const PARTS: usize = 16;

/// The sections are named `threads`, `funnel`, `array` and `readers`.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    setup: Setup,
}

fn era(command: &str, first: &Path, rest: &str) -> Command {
    let mut era = Command::new(ERA);
    era.arg(command).arg(first).args(rest.split_whitespace());
    era
}

fn moved(build: &Build) -> f64 {
    build.stat("bytes_read") + build.stat("bytes_written")
}

fn check(input: &Path, index: &Path) -> Result<()> {
    let text = Text::read(input)?;
    text.check(&text.sort()?, index)
}

fn threads(setup: &Setup, index: &Path) -> Result<()> {
    let input = setup.real("chrx.fa")?;
    table(&[
        "chrx.fa, against two threads",
        "threads that ran",
        "traffic",
        "processor time",
        "mean request",
        "peak",
    ]);
    for (memory, threads) in [("256M", 16), ("256M", 128), ("4G", 128)] {
        let build =
            |threads| Build::run(&input, index, &format!("--memory {memory} --threads {threads}"));
        let pairs = (0..setup.runs)
            .map(|_| Ok([build(2)?, build(threads)?]))
            .collect::<Result<Vec<_>>>()?;
        check(&input, index)?;
        let ratio =
            |of: fn(&Build) -> f64| median(pairs.iter().map(|[two, many]| of(many) / of(two)));
        let many = &pairs[0][1];
        println!(
            "| {threads} threads at {memory} | {} | {:.2} | {:.2} | {:.0}K | {} |",
            many.stat("threads"),
            ratio(moved),
            ratio(|build| build.cost.processor_seconds),
            moved(many) / (many.stat("reads") + many.stat("writes")) / 1024.0,
            mib(pairs.iter().map(|[_, many]| many.cost.peak_bytes).fold(0.0, f64::max)),
        );
    }
    Ok(())
}

/// The name and the processor time of each thread of `command`, as last seen while it ran.
fn thread_times(command: &mut Command) -> Result<Vec<(String, f64)>> {
    let (mut child, mut times) = (command.stderr(Stdio::null()).spawn()?, HashMap::new());
    let tasks = format!("/proc/{}/task", child.id());
    while child.try_wait()?.is_none() {
        for task in fs::read_dir(&tasks).into_iter().flatten().flatten() {
            let read = |name| fs::read_to_string(task.path().join(name)).unwrap_or_default();
            if let Some(Ok(nanoseconds)) =
                read("schedstat").split(' ').next().map(str::parse::<f64>)
            {
                times.insert(task.file_name(), (read("comm").trim().to_owned(), nanoseconds / 1e9));
            }
        }
        thread::sleep(Duration::from_millis(20));
    }
    if child.wait()?.success() {
        Ok(times.into_values().collect())
    } else {
        Err("the build failed".into())
    }
}

fn funnel(setup: &Setup, index: &Path) -> Result<()> {
    let (input, stats) = (setup.real("protein.fa")?, index.with_extension("json"));
    table(&[
        "protein.fa at 1G, 64 threads",
        "threads that ran",
        "busiest thread",
        "its share",
        "busiest I/O thread",
        "processor time",
        "traffic",
    ]);
    for run in 1..=setup.runs {
        let mut build = era("build", &input, "--force --memory 1G --threads 64");
        let mut times = thread_times(build.arg("-o").arg(index).arg("--stats").arg(&stats))?;
        times.sort_by(|a, b| b.1.total_cmp(&a.1));
        let total: f64 = times.iter().map(|(_, seconds)| seconds).sum();
        let io =
            times.iter().find(|(name, _)| name.starts_with("era-io")).ok_or("no I/O thread")?;
        let stats: serde_json::Value = serde_json::from_slice(&fs::read(&stats)?)?;
        let stat = |name: &str| stats[name].as_f64().unwrap_or(f64::NAN);
        println!(
            "| run {run} | {} | {} | {:.1}% | {:.1}% | {total:.1} s | {:.0} |",
            stats["threads"],
            times[0].0,
            100.0 * times[0].1 / total,
            100.0 * io.1 / total,
            (stat("bytes_read") + stat("bytes_written")) / stat("symbols"),
        );
    }
    check(&input, index)
}

/// The processor time of `plan`, of the busiest `work` and of `finish`. All workers start at once.
fn chain(input: &Path, index: &Path, flags: &str) -> Result<[f64; 3]> {
    fs::remove_dir_all(index)?;
    let plan =
        measure(era("plan", input, &format!("--parts {PARTS} {flags}")).arg("-o").arg(index))?;
    let work = |part| {
        measure_now(&era("work", index, &format!("--part {part} {flags}")))
            .map_err(|error| error.to_string())
    };
    let busiest = thread::scope(|scope| {
        let workers: Vec<_> = (0..PARTS).map(|part| scope.spawn(move || work(part))).collect();
        let mut costs = workers.into_iter().map(|worker| worker.join().expect("it does not panic"));
        costs.try_fold(0.0, |most, cost| cost.map(|cost| cost.processor_seconds.max(most)))
    })?;
    Ok([plan.processor_seconds, busiest, measure(&era("finish", index, flags))?.processor_seconds])
}

fn array(setup: &Setup, index: &Path) -> Result<()> {
    let (input, flags) = (setup.real("protein.fa")?, "--memory 256M --threads 2");
    table(&[
        "protein.fa at 256M, processor time",
        "whole build",
        "plan",
        "busiest work",
        "finish",
        "whole over chain",
    ]);
    for run in 1..=setup.runs {
        let whole = Build::run(&input, index, flags)?.cost.processor_seconds;
        let [plan, work, finish] = chain(&input, index, flags)?;
        let ratio = whole / (plan + work + finish);
        println!(
            "| {PARTS} parts, run {run} | {whole:.1} s | {plan:.2} s | {work:.2} s | {finish:.2} s | {ratio:.1} |"
        );
    }
    check(&input, index)
}

fn readers(setup: &Setup, index: &Path) -> Result<()> {
    table(&["input", "command", "time", "cores busy", "over a build's time", "peak"]);
    let export = format!("sa -o {}", index.with_extension("sa").display());
    let commands = [
        ("verify", ""),
        ("dups", "-l 50"),
        ("kmers", "-k 21 --histogram"),
        ("repeats", "--top 10"),
        ("export", export.as_str()),
    ];
    for (name, memory) in [("chrx.fa", "4G"), ("chrx.fa", "32M"), ("protein.fa", "256M")] {
        let (input, mut builds) = (setup.real(name)?, Vec::new());
        let mut costs = commands.map(|_| Vec::new());
        for _ in 0..setup.runs {
            builds.push(Build::run(&input, index, &format!("--memory {memory}"))?.cost);
            for ((command, rest), costs) in commands.iter().zip(&mut costs) {
                costs.push(measure(&era(
                    command,
                    index,
                    &format!("{rest} --memory {memory} --threads 2"),
                ))?);
            }
        }
        for ((command, rest), costs) in commands.iter().zip(&costs) {
            let Cost { seconds, peak_bytes, .. } = Cost::median(costs);
            println!(
                "| {name} at {memory} | {command} {} | {seconds:.2} s | {:.2} | {:.2} | {} |",
                rest.split(" -o").next().unwrap_or(rest),
                median(costs.iter().map(|cost| cost.processor_seconds / cost.seconds)),
                median(costs.iter().zip(&builds).map(|(cost, build)| cost.seconds / build.seconds)),
                mib(peak_bytes),
            );
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    type Section = fn(&Setup, &Path) -> Result<()>;
    let Args { setup } = Args::parse();
    let workspace = setup.workspace()?;
    let sections: [(&str, Section); 4] =
        [("threads", threads), ("funnel", funnel), ("array", array), ("readers", readers)];
    let mut wanted = sections.iter().filter(|(name, _)| setup.wants(name));
    wanted.try_for_each(|(_, section)| section(&setup, &workspace.path().join("index")))
}
