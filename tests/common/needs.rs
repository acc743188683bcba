//! What a test does on a machine that lacks something it needs. The unit tests use this file too.
//!
//! On a developer's machine the test says so and is skipped. With `CI=true` it fails, unless the
//! need is one of the words of `ERA_IMPOSSIBLE`, which `.ci/run` sets.

use std::io::Write;
use std::{env, io};

/// Returns `is_met`, or panics if the test may not be skipped.
#[must_use]
pub(crate) fn needs(need: &str, is_met: bool) -> bool {
    if !is_met {
        let impossible = env::var("ERA_IMPOSSIBLE").unwrap_or_default();
        assert!(
            env::var("CI").as_deref() != Ok("true") || impossible.split(' ').any(|it| it == need),
            "this test needs {need}; provide it, or name it in ERA_IMPOSSIBLE in .ci/run"
        );
        // Unlike `eprintln!`, this gets past the harness, which hides what a passing test prints.
        io::stderr().write_all(format!("SKIPPED: what needs {need}\n").as_bytes()).unwrap();
    }
    is_met
}
