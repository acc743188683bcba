//! Running a program under GNU time.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use super::{Result, median};

pub const ERA: &str = env!("CARGO_BIN_EXE_era");

/// What a whole process cost, by the kernel's count.
#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    /// User and system time, of all threads.
    pub processor_seconds: f64,
    pub peak_bytes: f64,
    pub disk_bytes: f64,
}

impl Cost {
    pub fn median(costs: &[Self]) -> Self {
        Self {
            seconds: median(costs.iter().map(|cost| cost.seconds)),
            processor_seconds: median(costs.iter().map(|cost| cost.processor_seconds)),
            peak_bytes: median(costs.iter().map(|cost| cost.peak_bytes)),
            disk_bytes: median(costs.iter().map(|cost| cost.disk_bytes)),
        }
    }
}

pub fn is_installed(program: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path).any(|folder| folder.join(program).is_file())
}

/// A child's own count of its peak would start from this process's, so a small `time` goes between.
pub fn measure(command: &Command) -> Result<Cost> {
    // What earlier runs wrote and deleted must not be charged to this one.
    rustix::fs::sync();
    measure_now(command)
}

/// Like [`measure`], for a command that runs beside others.
pub fn measure_now(command: &Command) -> Result<Cost> {
    if !is_installed("time") {
        return Err("the benchmarks need GNU time: apt-get install time".into());
    }
    let report = tempfile::NamedTempFile::new()?;
    let mut timed = Command::new("time");
    timed.args(["-f", "%M %I %O %U %S", "-o"]).arg(report.path());
    timed.arg(command.get_program()).args(command.get_args()).stdout(Stdio::null());
    timed.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    let started = Instant::now();
    let output = timed.output()?;
    let seconds = started.elapsed().as_secs_f64();
    if !output.status.success() {
        return Err(
            format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into()
        );
    }
    let figures = fs::read_to_string(report.path())?;
    let figures: Vec<f64> = figures.split_whitespace().flat_map(str::parse).collect();
    let [kibibytes, read, written, user, system] = figures[..] else {
        return Err("time is not GNU's".into());
    };
    Ok(Cost {
        seconds,
        processor_seconds: user + system,
        peak_bytes: 1024.0 * kibibytes,
        disk_bytes: 512.0 * (read + written),
    })
}

/// One run of `era build`.
pub struct Build {
    pub cost: Cost,
    stats: serde_json::Value,
}

impl Build {
    /// Builds `index` anew. Two threads work unless `flags` say otherwise.
    pub fn run(input: &Path, index: &Path, flags: &str) -> Result<Self> {
        Self::run_under(Command::new(ERA), input, index, flags)
    }

    /// As [`Self::run`], with a `command` that ends in the program.
    pub fn run_under(command: Command, input: &Path, index: &Path, flags: &str) -> Result<Self> {
        if index.exists() {
            fs::remove_dir_all(index)?;
        }
        Self::resume(command, input, index, flags)
    }

    /// As [`Self::run_under`], from whatever an earlier run has left in `index`.
    pub fn resume(mut command: Command, input: &Path, index: &Path, flags: &str) -> Result<Self> {
        // libsais's reading is not counted, so ours comes from the page cache.
        std::io::copy(&mut fs::File::open(input)?, &mut std::io::sink())?;
        let stats = index.with_extension("json");
        command.arg("build").arg(input).arg("-o").arg(index).arg("--stats").arg(&stats);
        command.args(flags.split_whitespace());
        if !flags.contains("--threads") {
            command.args(["--threads", "2"]);
        }
        Ok(Self { cost: measure(&command)?, stats: serde_json::from_slice(&fs::read(stats)?)? })
    }

    /// The run with the median time.
    pub fn middle(mut builds: Vec<Self>) -> Self {
        builds.sort_by(|a, b| a.cost.seconds.total_cmp(&b.cost.seconds));
        builds.swap_remove(builds.len() / 2)
    }

    pub fn stat(&self, name: &str) -> f64 {
        self.stats[name].as_f64().unwrap_or_else(|| panic!("--stats has no {name}"))
    }

    pub fn stats(&self) -> &serde_json::Value {
        &self.stats
    }

    pub fn per_symbol(&self, bytes: f64) -> f64 {
        bytes / self.stat("symbols")
    }
}
