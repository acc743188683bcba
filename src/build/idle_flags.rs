//! Warnings for tuning flags that cannot take effect, each with the reason.
//!
//! A setting that always has a value counts as given if it is not the default.

use super::builder::Builder;
use super::{Options, Tuning};
use crate::forest::ForestPlan;
use crate::io::{Backend, Disk, MOST_PREAD_THREADS};
use crate::resources::Size;
use crate::text::Text;

/// R is rounded to whole leaves, so it counts as cut only below this share of what was asked for.
const NOTABLY_LESS: f64 = 0.9;

/// What is known before the input is read.
pub(super) fn at_start(options: &Options, backend: Backend) -> Vec<String> {
    let tuning = &options.tuning;
    let (usual, mut warnings) = (Tuning::default(), Vec::new());
    if let (Some(trees @ 2..), false) = (tuning.concurrent_trees, tuning.sharing) {
        warnings.push(format!("--concurrent-trees {trees} has no effect with --no-sharing"));
    }
    if tuning.skip_gap != usual.skip_gap && !tuning.seek {
        warnings.push(format!("--skip-gap {} has no effect with --no-seek", tuning.skip_gap));
    }
    let (depth, most) =
        (tuning.queue_depth, MOST_PREAD_THREADS * Disk::threads_for(options.threads));
    if backend == Backend::Pread && !tuning.deepens_queue() && depth > most {
        warnings.push(format!(
            "--queue-depth {depth} acts as {most}: pread has no more calls in flight"
        ));
    }
    warnings
}

/// For a run that finds the seeds sorted, and so runs no virtual trees.
pub(super) fn with_sorted_seeds(tuning: &Tuning) -> Vec<String> {
    let usual = Tuning::default();
    let skip_gap =
        (tuning.skip_gap != usual.skip_gap).then(|| format!("--skip-gap {}", tuning.skip_gap));
    let flags = tuning.switches().into_iter().chain(skip_gap);
    flags.map(|flag| format!("{flag} has no effect: an earlier run has sorted the seeds")).collect()
}

/// What is known at the end, when no read or write has moved more than `largest` bytes.
pub(super) fn at_end(tuning: &Tuning, largest: u64) -> Option<String> {
    let (given, usual) = (tuning.block_size, Tuning::default().block_size);
    (given != usual && largest < given.0 && largest <= usual.0).then(|| {
        let largest = Size(largest);
        format!("--block-size {given} had no effect: this build's buffers made no request above {largest}")
    })
}

impl Builder<'_> {
    /// Warns of the flags that the `plan` of the text's trees cannot follow.
    pub(crate) fn warn_of_idle_flags(&self, plan: &ForestPlan) {
        let (tuning, text) = (&self.session.options.tuning, &self.text);
        let warnings = [
            range(tuning, plan, text),
            r_buffer(tuning, plan),
            concurrent_trees(tuning, plan),
            seeks(tuning, text),
        ];
        self.session.warn(warnings.into_iter().flatten());
    }
}

fn range(tuning: &Tuning, plan: &ForestPlan, text: &Text) -> Option<String> {
    let (range, depth) = (tuning.range?, text.bound.depth());
    if range > depth {
        return Some(format!(
            "--range {range} acts as {depth}: no round reads past the depth bound"
        ));
    }
    (plan.first.key_range.range != range).then(|| {
        format!(
            "--range {range} has no effect: the memory is too little for refill passes over this \
             text, so one round reads all {depth} symbols of a key; raise --memory"
        )
    })
}

fn r_buffer(tuning: &Tuning, plan: &ForestPlan) -> Option<String> {
    let (wanted, planned) = (tuning.r_buffer?, Size(8 * plan.record_words as u64));
    ((planned.0 as f64) < NOTABLY_LESS * wanted.0 as f64).then(|| {
        format!("--r-buffer {wanted} acts as {planned}: a tree has no room or no use for more")
    })
}

fn concurrent_trees(tuning: &Tuning, plan: &ForestPlan) -> Option<String> {
    let (wanted, planned) =
        (tuning.concurrent_trees.filter(|_| tuning.sharing)?, plan.trees_at_once());
    (planned < wanted).then(|| {
        format!(
            "--concurrent-trees {wanted} acts as about {planned}: the text has no more trees, or \
             scratch no room for them"
        )
    })
}

fn seeks(tuning: &Tuning, text: &Text) -> Option<String> {
    let flag = match tuning.seek {
        false => "--no-seek".to_owned(),
        true if tuning.skip_gap == Tuning::default().skip_gap => return None,
        true => format!("--skip-gap {}", tuning.skip_gap),
    };
    text.resident().map(|_| format!("{flag} has no effect on the trees: the text fits in memory"))
}
