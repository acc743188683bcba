//! What a plan is given: memory, scratch space, and any choices that override its own.

use crate::io::Context;
use crate::prepare::Method;

/// A margin: this fraction of a thread's memory, and one segment, go to rounding buffers up and to
/// the gaps between them.
const FRAGMENTATION_DIVISOR: usize = 64;

/// What the trees of one text may use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TreeBudget {
    /// Bytes of the arena, for all threads.
    pub(crate) memory: usize,
    /// Bytes of scratch that a wave may take, in memory or on disk.
    pub(crate) scratch: u64,
    /// Whether `scratch` must hold for any text, and not only for the expected ties.
    pub(crate) strict: bool,
}

impl TreeBudget {
    /// What each thread can count on for its buffers.
    pub(crate) fn thread_bytes(&self, context: &Context) -> usize {
        let share = self.memory / context.threads();
        share.saturating_sub(share / FRAGMENTATION_DIVISOR + context.scratch.segment_bytes())
    }
}

/// Choices that the user, or a test, has made in the plan's place.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Overrides {
    pub(crate) method: Method,
    /// Gives each prefix a virtual tree of its own.
    pub(crate) no_grouping: bool,
    /// Sorts all anchors, without dropping the unique ones first.
    pub(crate) no_bloom_filter: bool,
    /// The longest reduced text that is sorted in memory.
    pub(crate) doubled_names: Option<u64>,
    /// The longest text that counts as cached.
    pub(crate) cached_text_bytes: Option<u64>,
    /// The most trees in a wave.
    pub(crate) wave_trees: Option<usize>,
    /// Bytes of R for each tree in memory.
    pub(crate) r_bytes: Option<usize>,
    /// A fixed range in place of the elastic one.
    pub(crate) range: Option<usize>,
    /// Words of codes in the first round; more than the depth bound has makes it the only one.
    pub(crate) first_words: Option<usize>,
    /// The most leaves in a tree.
    pub(crate) capacity: Option<usize>,
    /// The bytes that sorting one bin may touch.
    pub(crate) bin_bytes: Option<usize>,
    /// Samples for each full tree.
    pub(crate) tree_samples: Option<usize>,
    /// The keys that a sample has room for.
    pub(crate) sample_keys: Option<usize>,
    /// Bytes of a window, in every kind of pass.
    pub(crate) window_bytes: Option<usize>,
}
