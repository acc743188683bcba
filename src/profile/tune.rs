//! Finds the flags that suit a device and an input, by timing short builds.
//!
//! The start of the input is built with a budget that is scaled down alike, so that it leaves
//! memory as the real build would. Each trial changes one flag, and a change is kept only if it
//! gains more than runs with equal flags differ among themselves.

use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};

use crate::build::{self, DirectIo, Error, IoBackend, Options, StageSeconds, Stats};
use crate::input::{Format, InputError, InputOptions, Inputs, Notice, RecordSink};
use crate::io::at;
use crate::resources::{LEAST_MEMORY, PROGRAM, Size};

/// Long enough for a build to leave memory, and short enough for a trial of about a second.
const SAMPLE_BYTES: u64 = 16 << 20;
/// Ends a record in a sample of tokens. Should it be an id too, the times change little.
const SEPARATOR: u32 = u32::MAX;
/// The fewest runs of a trial that give both a median and a spread.
const ROUNDS: usize = 3;
/// No difference below this share is believed, however steady the trials were.
const LEAST_NOISE: f64 = 0.03;

/// One flag and its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum FlagValue {
    Threads(usize),
    Io(IoBackend),
    Direct(DirectIo),
    BlockSize(Size),
    QueueDepth(usize),
    SkipGap(Size),
    NoDerive,
}

impl FlagValue {
    fn all_of(options: &Options) -> Vec<Self> {
        let tuning = options.tuning.clone();
        let valued = [
            Self::Threads(options.threads),
            Self::Io(options.io),
            Self::Direct(options.direct),
            Self::BlockSize(tuning.block_size),
            Self::QueueDepth(tuning.queue_depth_for(options.threads)),
            Self::SkipGap(tuning.skip_gap),
        ];
        valued.into_iter().chain((!tuning.derive).then_some(Self::NoDerive)).collect()
    }

    /// The page cache is never tried: it would hold the whole sample, and flatter itself.
    fn alternatives(options: &Options) -> Vec<Self> {
        let others = [
            Self::Threads(options.threads.div_ceil(2)),
            Self::Io(IoBackend::Pread),
            Self::BlockSize(Size(32 << 10)),
            Self::BlockSize(Size(128 << 10)),
            Self::QueueDepth(4),
            Self::QueueDepth(128),
            Self::SkipGap(Size::mib(1)),
            Self::NoDerive,
        ];
        others.into_iter().filter(|other| !Self::all_of(options).contains(other)).collect()
    }

    fn apply(self, options: &mut Options) {
        match self {
            Self::Threads(threads) => options.threads = threads,
            Self::Io(io) => options.io = io,
            Self::Direct(direct) => options.direct = direct,
            Self::BlockSize(size) => options.tuning.block_size = size,
            Self::QueueDepth(depth) => {
                (options.tuning.queue_depth, options.tuning.fixed_queue_depth) = (depth, true)
            }
            Self::SkipGap(size) => options.tuning.skip_gap = size,
            Self::NoDerive => options.tuning.derive = false,
        }
    }
}

impl fmt::Display for FlagValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |value: &dyn fmt::Debug| format!("{value:?}").to_lowercase();
        match self {
            Self::Threads(threads) => write!(f, "--threads {threads}"),
            Self::Io(io) => write!(f, "--io {}", word(io)),
            Self::Direct(direct) => write!(f, "--direct {}", word(direct)),
            Self::BlockSize(size) => write!(f, "--block-size {size}"),
            Self::QueueDepth(depth) => write!(f, "--queue-depth {depth}"),
            Self::SkipGap(size) => write!(f, "--skip-gap {size}"),
            Self::NoDerive => f.write_str("--no-derive"),
        }
    }
}

/// The builds of the sample with one flag changed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// The flag and its value; empty for the settings that were given.
    pub change: String,
    /// The median time.
    pub seconds: f64,
    /// Bytes read and written in a second of that time.
    pub disk_rate: Size,
    /// The share by which it was slower than the given settings; negative if it was faster.
    pub slower_by: f64,
    /// Whether that is more than the runs differ among themselves.
    pub beyond_noise: bool,
}

/// What [`tune`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuned {
    /// The symbols of the sample.
    pub symbols: u64,
    /// The budget of each trial: the same fraction of the real one as the sample is of the input.
    pub memory: Size,
    /// Where the time went with the given settings.
    pub stage_seconds: StageSeconds,
    /// The given settings first.
    pub trials: Vec<Trial>,
    /// By what share runs with equal settings differed.
    pub noise: f64,
    /// The given options, with each change that gained more than the noise.
    pub options: Options,
}

impl Tuned {
    /// [`Self::options`] as flags of `era build`.
    pub fn flags(&self) -> String {
        let settings =
            Vec::from_iter(FlagValue::all_of(&self.options).iter().map(FlagValue::to_string));
        format!("--memory {} {}", self.options.memory, settings.join(" "))
    }
}

/// Builds the start of `inputs` a few dozen times in a temporary folder under `folder`, which
/// should be on the device to tune for. `progress` gets the builds done and their total.
pub fn tune(
    inputs: &[PathBuf],
    folder: &Path,
    options: &Options,
    mut progress: impl FnMut(usize, usize),
) -> Result<Tuned, Error> {
    options.check()?;
    let inputs = Inputs::resolve(inputs, None)?;
    let workspace =
        tempfile::TempDir::with_prefix_in("era-tune-", folder).map_err(at("write in", folder))?;
    let (sample, index) = ([workspace.path().join("sample")], workspace.path().join("index"));
    let (sample_options, share) = take_sample(&inputs, options, &sample[0])?;
    let memory = Size::mib((options.memory.0 as f64 * share) as u64 >> 20).max(LEAST_MEMORY);
    let mut base = Options { memory, force: true, scratch: None, trace: None, ..options.clone() };
    base.input = sample_options;
    base.more_scratch.clear();

    let changes: Vec<_> =
        [None].into_iter().chain(FlagValue::alternatives(options).into_iter().map(Some)).collect();
    let mut runs = vec![Vec::new(); changes.len()];
    // In rounds, so that a slow spell of the machine falls on all settings alike.
    for done in 0..ROUNDS * changes.len() {
        progress(done, ROUNDS * changes.len());
        let mut trial = base.clone();
        changes[done % changes.len()].inspect(|change| change.apply(&mut trial));
        runs[done % changes.len()].push(build::build(&sample, &index, &trial, |_| {})?);
    }
    Ok(judge(&changes, runs, options.clone(), memory))
}

fn judge(
    changes: &[Option<FlagValue>],
    mut runs: Vec<Vec<Stats>>,
    mut options: Options,
    memory: Size,
) -> Tuned {
    runs.iter_mut().for_each(|runs| runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds)));
    let spread = |runs: &Vec<Stats>| runs[ROUNDS - 1].seconds / runs[0].seconds - 1.0;
    let noise = (runs.iter().map(spread).sum::<f64>() / runs.len() as f64).max(LEAST_NOISE);
    let given = &runs[0][ROUNDS / 2];
    let trial = |(change, runs): (&Option<FlagValue>, &Vec<Stats>)| {
        let median = &runs[ROUNDS / 2];
        let (seconds, slower_by) = (median.seconds, median.seconds / given.seconds - 1.0);
        Trial {
            change: change.map(|change| change.to_string()).unwrap_or_default(),
            seconds,
            disk_rate: Size(((median.bytes_read + median.bytes_written) as f64 / seconds) as u64),
            slower_by,
            beyond_noise: slower_by.abs() > noise,
        }
    };
    let trials: Vec<Trial> = changes.iter().zip(&runs).map(trial).collect();
    let mut gains: Vec<_> =
        trials.iter().zip(changes).filter(|(trial, _)| trial.slower_by < -noise).collect();
    // The best value of a flag comes last, and stays.
    gains.sort_by(|a, b| b.0.slower_by.total_cmp(&a.0.slower_by));
    gains
        .into_iter()
        .filter_map(|(_, change)| *change)
        .for_each(|change| change.apply(&mut options));
    Tuned {
        symbols: given.symbols,
        memory,
        stage_seconds: given.stage_seconds,
        trials,
        noise,
        options,
    }
}

/// Writes the first records to `path`. Returns how to read it, and its share of the whole input.
fn take_sample(
    inputs: &Inputs,
    options: &Options,
    path: &Path,
) -> Result<(InputOptions, f64), Error> {
    let file = fs::File::create(path).map_err(at("create", path))?;
    let out = std::io::BufWriter::new(file);
    let mut writer =
        SampleWriter { out, path, len: 0, stored_bytes: 0, has_newlines: false, has_tokens: false };
    let memory = match options.input.tokenizer {
        Some(_) => options.memory.0 - PROGRAM.0,
        None => options.memory.0 / 2,
    };
    let share = match inputs.read(&options.input, memory, &mut writer) {
        Ok(_) => 1.0,
        Err(SampleStop::Full) => {
            inputs.total_bytes().map_or(0.0, |total| writer.stored_bytes as f64 / total as f64)
        }
        Err(SampleStop::Failed(error)) => return Err(error),
    };
    std::io::Write::flush(&mut writer.out).map_err(at("write", path))?;
    let format = match (writer.has_tokens, writer.has_newlines) {
        (true, _) => Format::U32,
        (false, true) => Format::Raw,
        (false, false) => Format::Lines,
    };
    let separator = writer.has_tokens.then_some(SEPARATOR);
    Ok((InputOptions { format, separator, ..InputOptions::default() }, share))
}

/// Writes each record as a line, or as ids and a separator.
struct SampleWriter<'a> {
    out: std::io::BufWriter<fs::File>,
    path: &'a Path,
    len: u64,
    stored_bytes: u64,
    has_newlines: bool,
    has_tokens: bool,
}

enum SampleStop {
    Full,
    Failed(Error),
}

impl From<InputError> for SampleStop {
    fn from(error: InputError) -> Self {
        Self::Failed(error.into())
    }
}

impl SampleWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<(), SampleStop> {
        let written = std::io::Write::write_all(&mut self.out, bytes);
        written.map_err(|error| SampleStop::Failed(at("write", self.path)(error).into()))?;
        self.len += bytes.len() as u64;
        if self.len < SAMPLE_BYTES { Ok(()) } else { Err(SampleStop::Full) }
    }
}

impl RecordSink for SampleWriter<'_> {
    type Error = SampleStop;

    fn begin(&mut self, _: &[u8]) -> Result<(), SampleStop> {
        Ok(())
    }

    fn symbols(&mut self, symbols: &[u8]) -> Result<(), SampleStop> {
        self.has_newlines |= symbols.contains(&b'\n');
        self.write(symbols)
    }

    fn tokens(&mut self, tokens: &[u32]) -> Result<(), SampleStop> {
        self.has_tokens = true;
        tokens.iter().try_for_each(|token| self.write(&token.to_le_bytes()))
    }

    fn end(&mut self) -> Result<(), SampleStop> {
        match (self.len, self.has_tokens) {
            // It is not yet known which end a record takes.
            (0, _) => Ok(()),
            (_, true) => self.write(&SEPARATOR.to_le_bytes()),
            (_, false) => self.write(b"\n"),
        }
    }

    fn notice(&mut self, _: Notice) {}

    fn progress(&mut self, bytes: u64) -> Result<(), SampleStop> {
        self.stored_bytes = bytes;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judged(times: [[f64; ROUNDS]; 4]) -> Tuned {
        let changes = [4, 128].map(FlagValue::QueueDepth).map(Some);
        let changes = [None, changes[0], changes[1], Some(FlagValue::Io(IoBackend::Pread))];
        let runs =
            times.map(|times| times.map(|seconds| Stats { seconds, ..Stats::default() }).to_vec());
        let options = Options { memory: Size::mib(64), threads: 2, ..Options::default() };
        judge(&changes, runs.to_vec(), options, LEAST_MEMORY)
    }

    #[test]
    fn a_sample_of_tokens_holds_their_records() {
        let folder = tempfile::tempdir().unwrap();
        let [input, sample] = ["a.jsonl", "sample"].map(|name| folder.path().join(name));
        fs::write(&input, "{\"text\": []}\n{\"text\": [10, 70000]}\n{\"text\": [3]}").unwrap();
        let inputs = Inputs::resolve(&[input], None).unwrap();
        let (reading, _) = take_sample(&inputs, &Options::default(), &sample).unwrap();
        assert_eq!((reading.format, reading.separator), (Format::U32, Some(SEPARATOR)));
        let ids = [10, 70000, SEPARATOR, 3, SEPARATOR].map(u32::to_le_bytes);
        assert_eq!(fs::read(sample).unwrap(), ids.as_flattened());
    }

    #[test]
    fn the_best_value_of_a_flag_wins_and_losses_are_left() {
        let tuned = judged([[1.0; 3], [0.7; 3], [0.9; 3], [1.5; 3]]);
        let flags = "--memory 64M --threads 2 --io auto --direct auto --block-size 1M --queue-depth 4 --skip-gap 32K";
        assert_eq!(tuned.flags(), flags);
    }

    #[test]
    fn a_gain_within_the_noise_changes_nothing() {
        let tuned = judged([[0.9, 1.0, 1.2], [0.8, 0.9, 1.1], [0.9, 1.0, 1.1], [1.0, 1.1, 1.2]]);
        assert!(tuned.trials.iter().all(|trial| !trial.beyond_noise));
        assert_eq!(tuned.options.tuning, Options::default().tuning);
    }
}
