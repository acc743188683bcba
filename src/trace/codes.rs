//! The number that stands for each variant in a trace file, and its name in a report.

use super::event::{Activity, Direction, FileRole, Purpose, Stage};

/// An enum that a trace stores. Codes count from 0 without gaps, so they index arrays.
pub(crate) trait Coded: Copy + 'static {
    /// Every variant, by code.
    const ALL: &'static [Self];

    fn code(self) -> usize;

    fn name(self) -> &'static str;

    /// Every name, by code.
    fn names() -> Vec<&'static str> {
        Self::ALL.iter().map(|variant| variant.name()).collect()
    }
}

/// A variant's code is its place in the list, so a new one goes last.
macro_rules! codes {
    ($kind:ident { $($variant:ident $name:literal),+ $(,)? }) => {
        impl Coded for $kind {
            const ALL: &'static [Self] = &[$(Self::$variant),+];

            fn code(self) -> usize {
                enum Code { $($variant),+ }
                match self { $(Self::$variant => Code::$variant as usize),+ }
            }

            fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),+ }
            }
        }
    };
}

codes!(Direction { Read "read", Write "write" });

codes!(FileRole {
    Text "text",
    Barriers "barriers",
    Sample "sample",
    Scratch "scratch",
    Index "index",
    Seeds "seeds",
});

codes!(Purpose {
    Load "load",
    Anchors "anchors",
    Partition "partition",
    Distribute "distribute",
    Refill "refill",
    Depths "depths",
    Borders "borders",
    Triggers "triggers",
    Derive "derive",
});

codes!(Activity {
    Parse "parse",
    Pack "pack",
    Anchors "choose anchors",
    Partition "partition",
    Serve "fill R",
    Prepare "prepare",
    Build "build sub-trees",
    Rank "rank anchors",
    WaitForRead "wait for a read",
    WaitForWrite "wait for a write",
    Seeds "store seeds",
    Derive "derive",
    Join "join pieces",
});

codes!(Stage {
    Read "read",
    Pack "pack",
    Rank "rank",
    Trees "trees",
    Finish "finish",
    Seeds "seeds",
    Derive "derive",
});
