//! What a trace can tell. Times are nanoseconds since the build began.

/// What a file is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FileRole {
    /// The packed text's pages.
    Text,
    /// Runs of terminators and rare letters.
    Barriers,
    /// Anchors and the depths between them, and the reduced texts that rank them.
    Sample,
    /// Parked trees, their requests and their R buffers, and derived pieces.
    Scratch,
    /// The tree and the records.
    Index,
    /// The sorted seeds.
    Seeds,
}

impl FileRole {
    /// Whether such a file counts as scratch, and is gone when the build is done.
    pub(crate) fn is_scratch(self) -> bool {
        matches!(self, Self::Scratch | Self::Sample | Self::Seeds)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Read,
    Write,
}

/// One read or write, as the kernel saw it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Transfer {
    pub(crate) direction: Direction,
    pub(crate) role: FileRole,
    /// Tells apart the files of a build, in the order they were opened.
    pub(crate) file: u16,
    /// Its place in [`Setup::devices`].
    pub(crate) device: u8,
    /// In the whole file, if that is striped.
    pub(crate) offset: u64,
    pub(crate) bytes: u32,
    /// When a buffer was ready and only a place in the device queue was missing.
    pub(crate) queued: u64,
    pub(crate) submitted: u64,
    pub(crate) completed: u64,
    /// When a worker took the bytes; for a write, the same as `completed`.
    pub(crate) consumed: u64,
    /// Virtual trees that wanted these bytes; 0 outside a pass.
    pub(crate) trees: u32,
}

/// Blocks that a pass seeked over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Skip {
    pub(crate) role: FileRole,
    pub(crate) file: u16,
    pub(crate) offset: u64,
    pub(crate) bytes: u64,
    pub(crate) at: u64,
}

/// Why a pass ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// To load a text that stays in memory.
    Load,
    /// To choose the anchors.
    Anchors,
    /// To estimate how frequent prefixes are.
    Partition,
    /// To find the leaves of a wave of trees and fill R for the first time.
    Distribute,
    /// To fill R for the active leaves.
    Refill,
    /// To look up how deep ranked anchors branch.
    Depths,
    /// To join virtual trees under the top trie.
    Borders,
    /// To sample the text, for choosing triggers.
    Triggers,
    /// Over the sorted seeds, to derive the pieces of a wave of final trees.
    Derive,
}

/// One sequential pass of the scan scheduler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pass {
    pub(crate) purpose: Purpose,
    /// 0 over the text, 1 and up over the reduced texts that rank its anchors.
    pub(crate) level: u8,
    pub(crate) started: u64,
    pub(crate) ended: u64,
    pub(crate) trees: u32,
    pub(crate) active_leaves: u64,
    /// The elastic range in symbols, averaged over the active leaves; 0 where it has no meaning.
    pub(crate) range: u32,
    pub(crate) bytes_read: u64,
    /// What the trees would have read, each alone.
    pub(crate) bytes_unshared: u64,
    pub(crate) bytes_skipped: u64,
}

/// What a worker was doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activity {
    Parse,
    Pack,
    Anchors,
    Partition,
    /// Filling R buffers from a window of text.
    Serve,
    /// SubTreePrepare.
    Prepare,
    /// BuildSubTree.
    Build,
    /// Ranking anchors, outside the trees that sort them.
    Rank,
    WaitForRead,
    WaitForWrite,
    /// Choosing triggers, and storing sorted seeds.
    Seeds,
    /// Following the Weiner links of a seed tree.
    Derive,
    /// Sorting a final tree's pieces, and BuildSubTree on their leaves as they are unpacked.
    Join,
}

/// An interval of one worker's time. Spans of a worker nest, and the innermost one counts;
/// outside all spans the worker is idle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ActivitySpan {
    /// From 0. The coordinating thread works only while the pool does not, and counts as 0.
    pub(crate) worker: u16,
    pub(crate) activity: Activity,
    pub(crate) started: u64,
    pub(crate) ended: u64,
}

/// The stages of a build, which compare in the order that they run. [`Self::Seeds`] and
/// [`Self::Derive`] come before [`Self::Trees`], unless every suffix is sorted. A build that derives
/// in several waves has the last two for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Parsing the input.
    Read,
    /// Packing the text to its alphabet.
    Pack,
    /// Ranking the anchors that settle long repeats.
    Rank,
    /// Building the virtual trees, by sorting their suffixes or by joining their pieces.
    Trees,
    /// Writing the top trie and publishing the index.
    Finish,
    /// Sorting the seeds: the suffixes from which all others are derived.
    Seeds,
    /// Deriving the other suffixes, in pieces.
    Derive,
}

impl Stage {
    /// Programs may rely on the stages' numbers, so later additions are out of order there.
    pub(crate) const IN_ORDER: [Self; 7] =
        [Self::Read, Self::Pack, Self::Rank, Self::Seeds, Self::Derive, Self::Trees, Self::Finish];

    /// Its index in [`Self::IN_ORDER`].
    pub(crate) fn place(self) -> usize {
        Self::IN_ORDER.iter().take_while(|&&stage| stage != self).count()
    }
}

impl Ord for Stage {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.place().cmp(&other.place())
    }
}

impl PartialOrd for Stage {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

/// Recorded when it is over, so a trace is only roughly in time order.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    Transfer(Transfer),
    Skip(Skip),
    Pass(Pass),
    Span(ActivitySpan),
    /// A stage begins, and the one before it ends.
    Stage {
        stage: Stage,
        at: u64,
    },
    /// The highest resident set so far.
    PeakMemory {
        bytes: u64,
        at: u64,
    },
    /// Comes when the plan is made, after the text is packed.
    Plan(PlanSummary),
    /// The build succeeded.
    End {
        at: u64,
    },
}

/// The settings of a build, known before it starts.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Setup {
    /// The inputs' names, as the user gave them.
    pub(crate) inputs: Vec<String>,
    pub(crate) memory: u64,
    pub(crate) cores: usize,
    pub(crate) threads: usize,
    pub(crate) io_backend: String,
    pub(crate) direct: bool,
    pub(crate) queue_depth: usize,
    pub(crate) block_size: u64,
    pub(crate) skip_gap: u64,
    /// The other tuning flags in force, as on the command line.
    pub(crate) switches: Vec<String>,
    /// A folder for each device that is written to. Older traces name none.
    #[serde(default)]
    pub(crate) devices: Vec<String>,
}

/// How the memory plan divides the budget.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct PlanSummary {
    pub(crate) symbols: u64,
    pub(crate) text_resident: bool,
    /// Each part's name and bytes. They add up to at most the budget.
    pub(crate) parts: Vec<(String, u64)>,
    /// Older traces lack it, and ran as their [`Setup`] says.
    pub(crate) concurrency: Option<Concurrency>,
}

/// What the plan has made of the settings for threads and queues.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Concurrency {
    pub(crate) workers: usize,
    pub(crate) io_threads: usize,
    pub(crate) queue_depth: usize,
}
