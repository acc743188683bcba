//! The options of a build, their defaults and their ranges.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::threads::MOST_THREADS;
use super::{Cancel, Error, Method};
use crate::derive::DeriveOverrides;
use crate::forest::Overrides;
use crate::format::TreeCoding;
use crate::input::InputOptions;
use crate::io::{Devices, Disk, Storage, SystemStorage};
use crate::resources::{LEAST_MEMORY, Size, default_memory, default_threads};
use crate::text::PageLayout;

/// A power loss costs about this much work, and short builds sync only at their end.
const SYNC_INTERVAL: Duration = Duration::from_secs(30);

/// How to build. Start from the default and set fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// How the input is split into records.
    pub input: InputOptions,
    /// A bound on the peak resident set of a process that does nothing else; at least 16M.
    pub memory: Size,
    /// The most threads to sort on. Fewer run where more would be slower.
    pub threads: usize,
    /// Replaces a finished index, or an unfinished build of other input.
    pub force: bool,
    /// Where scratch files go, instead of inside the index.
    pub scratch: Option<PathBuf>,
    /// Folders on further devices. Scratch is striped over them and the first.
    pub more_scratch: Vec<PathBuf>,
    /// A bound on scratch files. Less space costs more passes.
    pub scratch_limit: Option<Size>,
    /// Which system interface reads and writes.
    pub io: IoBackend,
    /// Whether to bypass the page cache.
    pub direct: DirectIo,
    /// Where to write a trace for [`crate::profile`]. A file that is there is replaced.
    pub trace: Option<PathBuf>,
    /// Settings of the engine that change its speed, never the tree.
    pub tuning: Tuning,
    /// Stops the build from another thread.
    pub cancel: Cancel,
    pub(crate) internals: Internals,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            input: InputOptions::default(),
            memory: default_memory(),
            threads: default_threads(),
            force: false,
            scratch: None,
            more_scratch: Vec::new(),
            scratch_limit: None,
            io: IoBackend::default(),
            direct: DirectIo::default(),
            trace: None,
            tuning: Tuning::default(),
            cancel: Cancel::default(),
            internals: Internals::default(),
        }
    }
}

/// Which system interface reads and writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IoBackend {
    /// io_uring, or `pread` with a notice where that is forbidden.
    #[default]
    Auto,
    /// io_uring, or an error.
    Uring,
    /// `pread` and `pwrite` on a few threads.
    Pread,
}

/// Whether to use O_DIRECT.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DirectIo {
    /// Where the file system takes it.
    #[default]
    Auto,
    /// The same, with a notice where it does not.
    On,
    /// Go through the page cache.
    Off,
}

/// Settings of the engine. What is `None` follows from the memory plan.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tuning {
    /// The most that one read or write moves, from 4K to 64M.
    pub block_size: Size,
    /// Reads and writes in flight on each device, from 1 to 4096. The default grows with the threads,
    /// as far as the device allows.
    pub queue_depth: usize,
    /// Keeps [`Self::queue_depth`] from growing even at its default value.
    pub fixed_queue_depth: bool,
    /// A pass seeks only over at least this many unwanted bytes.
    pub skip_gap: Size,
    /// Virtual trees that share each pass.
    pub concurrent_trees: Option<usize>,
    /// The size of R for each tree in memory.
    pub r_buffer: Option<Size>,
    /// A fixed range of symbols for every round, in place of the elastic one.
    pub range: Option<usize>,
    /// Without it, each tree scans the text alone.
    pub sharing: bool,
    /// Without it, every pass reads the whole text.
    pub seek: bool,
    /// Without it, each prefix is a virtual tree of its own.
    pub grouping: bool,
    /// Without it, only as many trees run at once as fit in memory.
    pub parking: bool,
    /// How a round turns R into branches.
    pub method: Method,
    /// With it, a build sorts only a part of the suffixes and derives the others, where that is
    /// cheaper. The paper's own settings rule that out: [`Self::range`], [`Self::method`], and
    /// turning off [`Self::sharing`], [`Self::grouping`] or [`Self::parking`].
    pub derive: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            block_size: Size::mib(1),
            queue_depth: 32,
            fixed_queue_depth: false,
            skip_gap: Size(32 << 10),
            concurrent_trees: None,
            r_buffer: None,
            range: None,
            sharing: true,
            seek: true,
            grouping: true,
            parking: true,
            method: Method::default(),
            derive: true,
        }
    }
}

impl Tuning {
    /// Whether the depth of the queues is left to the engine.
    pub(super) fn deepens_queue(&self) -> bool {
        !self.fixed_queue_depth && self.queue_depth == Self::default().queue_depth
    }

    /// That depth for so many `threads`, on a device that sets no limit.
    pub(crate) fn queue_depth_for(&self, threads: usize) -> usize {
        let wanted =
            if self.deepens_queue() { Disk::depth_for(threads.min(MOST_THREADS)) } else { 0 };
        wanted.max(self.queue_depth)
    }

    /// Whether no setting asks for every suffix to be sorted.
    pub(super) fn may_derive(&self) -> bool {
        let as_the_paper = self.range.is_some() || self.method != Method::Prepare;
        self.derive && self.sharing && self.grouping && self.parking && !as_the_paper
    }

    /// The switches and optional settings that are in use, as the command line spells them.
    pub(crate) fn switches(&self) -> Vec<String> {
        let off = |on: bool, name: &str| (!on).then(|| format!("--no-{name}"));
        let flags = [
            self.concurrent_trees.map(|trees| format!("--concurrent-trees {trees}")),
            self.r_buffer.map(|size| format!("--r-buffer {size}")),
            self.range.map(|range| format!("--range {range}")),
            off(self.sharing, "sharing"),
            off(self.seek, "seek"),
            off(self.grouping, "grouping"),
            off(self.parking, "parking"),
            off(self.derive, "derive"),
            (self.method == Method::BranchEdge).then(|| "--method branch-edge".to_owned()),
        ];
        flags.into_iter().flatten().collect()
    }
}

/// Settings that no user sees. Tests shrink them, so that small inputs take every path.
#[derive(Clone)]
pub(crate) struct Internals {
    /// Left out of folders of input in place of the index, which lies inside it.
    pub(crate) excluded_folder: Option<PathBuf>,
    pub(crate) overrides: Overrides,
    pub(crate) derive: DeriveOverrides,
    pub(crate) page_bytes: usize,
    pub(crate) block_pages: Option<usize>,
    pub(crate) fanout: usize,
    pub(crate) segment_bytes: Option<usize>,
    /// The depth bound in bits, for the text and for each reduced text.
    pub(crate) key_bits: Option<usize>,
    /// How many runs of rare letters may become barriers instead of getting a code.
    pub(crate) rare_runs: Option<u64>,
    /// What stays in memory, whatever the memory plan would choose.
    pub(crate) resident: Option<Residency>,
    /// The least time from one sync of finished work to the next.
    pub(crate) sync_interval: Duration,
    /// How long the first worker of a job array waits for others.
    pub(crate) patience: Option<Duration>,
    /// Whether ranks act as if they shared no file system.
    #[cfg(any(test, feature = "mpi"))]
    pub(crate) hides_output: bool,
    pub(crate) storage: Arc<dyn Storage>,
}

/// Which data stays in memory.
#[derive(Clone, Copy)]
pub(crate) struct Residency {
    pub(crate) text: bool,
    /// The branches between ranked anchors.
    pub(crate) depths: bool,
    pub(crate) scratch: bool,
}

#[cfg(test)]
impl Residency {
    pub(crate) fn all(resident: bool) -> Self {
        Self { text: resident, depths: resident, scratch: resident }
    }
}

impl Default for Internals {
    fn default() -> Self {
        Self {
            excluded_folder: None,
            overrides: Overrides::default(),
            derive: DeriveOverrides::default(),
            page_bytes: PageLayout::PAGE_BYTES,
            block_pages: None,
            fanout: TreeCoding::FANOUT,
            segment_bytes: None,
            key_bits: None,
            rare_runs: None,
            resident: None,
            sync_interval: SYNC_INTERVAL,
            patience: None,
            #[cfg(any(test, feature = "mpi"))]
            hides_output: false,
            storage: Arc::new(SystemStorage),
        }
    }
}

impl fmt::Debug for Internals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

impl Options {
    pub(crate) fn check(&self) -> Result<(), Error> {
        let tuning = &self.tuning;
        let rules = [
            (self.threads > 0, "--threads", "at least 1"),
            ((4 << 10..=64 << 20).contains(&tuning.block_size.0), "--block-size", "from 4K to 64M"),
            ((1..=4096).contains(&tuning.queue_depth), "--queue-depth", "from 1 to 4096"),
            (
                self.more_scratch.len() < Devices::MOST_SCRATCH,
                "--scratch",
                "given at most 255 times",
            ),
            (tuning.concurrent_trees != Some(0), "--concurrent-trees", "at least 1"),
            (tuning.range != Some(0), "--range", "at least 1"),
            (tuning.r_buffer.is_none_or(|size| size.0 >= 64 << 10), "--r-buffer", "at least 64K"),
        ];
        match rules.into_iter().find(|(holds, ..)| !holds) {
            Some((_, flag, allowed)) => Err(Error::InvalidOption { flag, allowed }),
            None if self.memory < LEAST_MEMORY => {
                Err(Error::TooLittleMemory { given: self.memory, needed: LEAST_MEMORY })
            }
            None => Ok(()),
        }
    }

    /// The overrides for the text's own trees. Ranking ignores [`Tuning`], and takes only those of
    /// [`Internals`].
    pub(super) fn overrides(&self) -> Overrides {
        let (tuning, base) = (&self.tuning, self.internals.overrides);
        let wave_trees = if tuning.sharing { tuning.concurrent_trees } else { Some(1) };
        Overrides {
            method: tuning.method,
            no_grouping: !tuning.grouping,
            wave_trees: wave_trees.or(base.wave_trees),
            r_bytes: tuning.r_buffer.map(|size| size.0 as usize).or(base.r_bytes),
            range: tuning.range,
            ..base
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_queue_follows_the_threads_unless_its_depth_is_given() {
        let mut tuning = Tuning::default();
        assert_eq!([2, 64].map(|threads| tuning.queue_depth_for(threads)), [32, 256]);
        tuning.fixed_queue_depth = true;
        assert_eq!(tuning.queue_depth_for(64), 32);
        assert_eq!(Tuning { queue_depth: 4, ..Tuning::default() }.queue_depth_for(64), 4);
    }
}
