//! The `tracing` spans of a build nest: the caller's, then a stage, a wave and a pass.

use std::fmt::Debug;
use std::sync::Once;

use fastrand::Rng;
use tracing::field::Field;
use tracing::span::{Attributes, Id};
use tracing_subscriber::Registry;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

use super::{Case, Error, texts};

/// The spans below one caller, in the order of their creation. Each is the path of names that leads
/// to it, in which a stage stands under its own name.
#[derive(Debug, Default)]
pub(crate) struct SpanPaths(Vec<Vec<String>>);

struct SpanLabel(String);

/// Adds each span to the [`SpanPaths`] of its root, if that has any. The subscriber must be global
/// for the build's threads to see it, so it gets the spans of other tests too.
struct PathLayer;

impl Layer<Registry> for PathLayer {
    fn on_new_span(&self, attributes: &Attributes, id: &Id, context: Context<Registry>) {
        let span = context.span(id).unwrap();
        let mut label = span.name().to_owned();
        if label == "stage" {
            attributes.record(&mut |_: &Field, stage: &dyn Debug| label = format!("{stage:?}"));
        }
        span.extensions_mut().insert(SpanLabel(label));
        let mut ancestors = span.scope().from_root();
        let root = ancestors.next().unwrap();
        let path = ancestors.map(|span| span.extensions().get::<SpanLabel>().unwrap().0.clone());
        let path = path.collect();
        if let Some(paths) = root.extensions_mut().get_mut::<SpanPaths>() {
            paths.0.push(path);
        }
    }
}

/// Runs `work` in a span, and returns all spans below that.
pub(crate) fn record(work: impl FnOnce()) -> SpanPaths {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        tracing::subscriber::set_global_default(Registry::default().with(PathLayer)).unwrap();
    });
    let caller = tracing::info_span!("caller");
    let paths = caller.with_subscriber(|(id, subscriber)| {
        let root = subscriber.downcast_ref::<Registry>().unwrap().span(id).unwrap();
        root.extensions_mut().insert(SpanPaths::default());
        caller.in_scope(work);
        root.extensions_mut().remove::<SpanPaths>().unwrap()
    });
    paths.unwrap()
}

impl SpanPaths {
    pub(crate) fn count(&self, path: &[&str]) -> usize {
        self.0.iter().filter(|found| *found == path).count()
    }

    /// Every span is a stage or lies in one, and no stage lies in another.
    pub(crate) fn assert_all_in_stages(&self) {
        let is_stage = |name: &String| name.starts_with(char::is_uppercase);
        for path in &self.0 {
            assert!(is_stage(&path[0]) && !path[1..].iter().any(is_stage), "{path:?}");
        }
    }

    pub(crate) fn assert_stages(&self, expected: &[&str]) {
        self.assert_all_in_stages();
        let stages = self.0.iter().filter(|path| path.len() == 1).map(|path| &path[0]);
        assert_eq!(stages.collect::<Vec<_>>(), expected);
    }

    fn named(&self, name: &str) -> u64 {
        self.0.iter().filter(|path| path.last().unwrap() == name).count() as u64
    }
}

#[test]
fn every_wave_and_pass_lies_in_its_stage_below_the_callers_span() {
    let unit = texts::random(&mut Rng::with_seed(3), b"ACGT", 1500);
    let case = Case::new(vec![texts::repeated(&unit, 4000)]).tiny();
    let mut stats = None;
    let spans = record(|| stats = Some(case.check()));
    let stats = stats.unwrap();
    spans.assert_stages(&["Read", "Pack", "Rank", "Trees", "Finish"]);
    assert_eq!(spans.named("pass"), stats.passes);
    assert_eq!(spans.count(&["Trees", "wave"]) as u64, stats.waves);
    for path in [&["Pack", "pass"][..], &["Trees", "wave", "pass"], &["Finish", "pass"]] {
        assert!(spans.count(path) > 0, "no {path:?} in {spans:?}");
    }
}

#[test]
fn deriving_and_joining_take_turns_after_the_seeds() {
    let mut case =
        Case::new(vec![texts::random(&mut Rng::with_seed(3), b"ACGT", 2000)]).tiny().derived();
    case.options.internals.derive.wave_trees = Some(20);
    let mut waves = 0;
    let spans = record(|| waves = case.check().waves as usize);
    let turns = ["Derive", "Trees"].repeat(waves);
    spans.assert_stages(&[&["Read", "Pack", "Rank", "Seeds"][..], &turns, &["Finish"]].concat());
    assert!(waves > 1 && spans.count(&["Seeds", "wave", "pass"]) > 0, "{spans:?}");
}

#[test]
fn a_cancelled_build_has_the_stages_that_it_began() {
    let case = Case::new(vec![b"banana".to_vec()]);
    case.options.cancel.cancel();
    let spans = record(|| assert!(matches!(case.try_build(), Err(Error::Cancelled))));
    spans.assert_stages(&["Read"]);
}
