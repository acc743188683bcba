//! What a plan is given: memory, scratch space, and the choices that are made for it.

use crate::io::Context;
use crate::prepare::Method;

/// What the trees of one text may use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TreeBudget {
    /// Bytes of the arena, for all threads.
    pub(crate) memory: usize,
    /// Bytes that a wave may park, in memory or on disk.
    pub(crate) parked: u64,
    /// Whether `parked` must hold for any text, and not only for the expected ties.
    pub(crate) strict: bool,
}

impl TreeBudget {
    /// Each thread's share, less what buffers lose to rounding and to the gaps between them.
    pub(crate) fn thread_bytes(&self, context: &Context) -> usize {
        let share = self.memory / context.threads();
        share.saturating_sub(share / 64 + context.scratch.segment_bytes())
    }
}

/// Choices that the user, or a test, has taken from the plan.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Overrides {
    pub(crate) method: Method,
    pub(crate) no_grouping: bool,
    pub(crate) no_bloom_filter: bool,
    /// The longest reduced text that is sorted in memory.
    pub(crate) doubled_names: Option<u64>,
    /// The longest text that counts as cached.
    pub(crate) cached_text_bytes: Option<u64>,
    pub(crate) wave_trees: Option<usize>,
    /// Bytes of R for each tree in memory.
    pub(crate) r_bytes: Option<usize>,
    /// A fixed range in place of the elastic one.
    pub(crate) range: Option<usize>,
    /// Words of codes in the first round; more than the depth bound has makes it the only one.
    pub(crate) first_words: Option<usize>,
    pub(crate) capacity: Option<usize>,
    pub(crate) bin_bytes: Option<usize>,
    pub(crate) tree_samples: Option<usize>,
    pub(crate) sample_keys: Option<usize>,
    pub(crate) window_bytes: Option<usize>,
}
