//! Where the time of a build went, and which flags would help.
//!
//! A trace can hold more events than fit in memory or on a screen. A [`Profile`] condenses it into
//! a fixed number of bins, however long it is. It says what bound the build, and draws as a page
//! that works offline. [`tune`] takes the other way, and times short builds with different flags.
//!
//! ```
//! use era::build::{Options, build};
//! use era::profile::{Profile, save_html};
//!
//! # let folder = tempfile::tempdir()?;
//! # let names = ["fruit.txt", "fruit.era", "build.trace", "report.html"];
//! # let [input, index, trace, page] = names.map(|name| folder.path().join(name));
//! # std::fs::write(&input, "banana")?;
//! let mut options = Options::default();
//! options.trace = Some(trace.clone());
//! build(&[input], &index, &options, |_| {})?;
//!
//! let profile = Profile::open(&trace)?;
//! assert!(profile.verdict().finished);
//! println!("{}", profile.verdict());
//! save_html(&[profile], &page)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod access;
mod advice;
mod bins;
mod causes;
mod device;
mod lanes;
mod latency;
mod measurements;
mod page;
mod passes;
mod perfetto;
mod survey;
#[cfg(test)]
mod tests;
mod tune;
mod verdict;
mod words;

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

pub use advice::Advice;
pub use causes::Bound;
use measurements::Measurements;
pub use tune::{Trial, Tuned, tune};
pub use verdict::Verdict;

use crate::trace::Reader;
pub use crate::trace::TraceError;

/// Why a report cannot be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ProfileError {
    /// A trace cannot be read.
    #[error("{name}: {source}")]
    #[non_exhaustive]
    Trace {
        /// The trace's name.
        name: String,
        /// What is wrong with it.
        source: TraceError,
    },
    /// A trace comes from a pipe or a terminal.
    #[error("{name}: a trace is read twice, so it cannot be a pipe; save it to a file first")]
    #[non_exhaustive]
    NotSeekable {
        /// The trace's name.
        name: String,
    },
    /// A result cannot be written.
    #[error("cannot write {}: {source}", path.display())]
    #[non_exhaustive]
    Output {
        /// Where it was to go.
        path: PathBuf,
        /// Why it did not.
        source: io::Error,
    },
}

/// The measurements of one traced build.
pub struct Profile {
    name: String,
    measurements: Measurements,
    verdict: Verdict,
}

impl Profile {
    /// Reads a trace file, which may be that of a killed or a running build.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, ProfileError> {
        let path = path.as_ref();
        let file = File::open(path).map_err(|error| unreadable(path, error.into()))?;
        Self::read(path.display().to_string(), file)
    }

    /// Reads `trace` from its beginning. Reports and errors call it `name`.
    pub fn read(name: String, mut trace: impl Read + Seek) -> Result<Self, ProfileError> {
        if trace.rewind().is_err() {
            return Err(ProfileError::NotSeekable { name });
        }
        match Measurements::read(trace) {
            Ok(measurements) => {
                Ok(Self { name, verdict: Verdict::of(&measurements), measurements })
            }
            Err(source) => Err(ProfileError::Trace { name, source }),
        }
    }

    /// What bound the build, and what to try.
    pub fn verdict(&self) -> &Verdict {
        &self.verdict
    }

    /// The share of the build's time, from 0 to 1, that is put down to `cause`.
    pub fn share(&self, cause: Bound) -> f64 {
        self.measurements.causes.whole.of(cause)
    }

    /// Saves the latencies of reads and writes, in nanoseconds, as an HdrHistogram interval log.
    pub fn save_hdr_log(&self, path: impl AsRef<Path>) -> Result<(), ProfileError> {
        save(path.as_ref(), |out| self.measurements.latencies.write_log(out))
    }

    fn page_data(&self) -> serde_json::Value {
        page::build_data(&self.name, &self.measurements, &self.verdict)
    }
}

/// Saves one self-contained page that shows `profiles` side by side.
pub fn save_html(profiles: &[Profile], path: impl AsRef<Path>) -> Result<(), ProfileError> {
    let builds = profiles.iter().map(Profile::page_data);
    save(path.as_ref(), |out| page::write(builds.collect(), out))
}

/// Converts every event of `trace` to the Chrome trace format, which Perfetto opens.
pub fn save_perfetto(trace: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<(), ProfileError> {
    let (trace, path) = (trace.as_ref(), path.as_ref());
    let opened = File::open(trace).map_err(TraceError::from).and_then(Reader::open);
    let (setup, mut reader) = opened.map_err(|error| unreadable(trace, error))?;
    let mut damage = Ok(());
    let events = std::iter::from_fn(|| {
        reader.next_event().map_err(|error| damage = Err(unreadable(trace, error))).ok()?
    });
    save(path, |out| perfetto::write(&setup, events, out))?;
    damage
}

fn unreadable(trace: &Path, source: TraceError) -> ProfileError {
    ProfileError::Trace { name: trace.display().to_string(), source }
}

fn save(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), ProfileError> {
    File::create(path)
        .map(BufWriter::new)
        .and_then(|mut out| write(&mut out).and_then(|()| out.flush()))
        .map_err(|source| ProfileError::Output { path: path.to_owned(), source })
}
