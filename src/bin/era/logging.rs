//! `tracing` output on standard error, for `-v` and `RUST_LOG`, and the warnings that the
//! library has no other way to give.

use std::fmt::Debug;

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::{layer, time};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

use crate::failure::tell;

pub fn start(verbosity: u8) {
    let levels = [None, Some(Level::INFO), Some(Level::DEBUG), Some(Level::TRACE)];
    let by_flag =
        levels[usize::from(verbosity.min(3))].map(|level| Targets::new().with_default(level));
    let by_variable = || {
        let text = std::env::var("RUST_LOG").ok().filter(|text| !text.is_empty())?;
        text.parse()
            .inspect_err(|error| tell(format_args!("era: RUST_LOG is ignored: {error}")))
            .ok()
    };
    let lines = by_flag.or_else(by_variable).map(|targets| {
        layer().with_writer(std::io::stderr).with_timer(time::uptime()).with_filter(targets)
    });
    let warnings = UserWarnings.with_filter(Targets::new().with_target("era::user", Level::WARN));
    tracing_subscriber::registry().with(lines).with(warnings).init();
}

/// Prints events as the program's own warnings.
struct UserWarnings;

impl<S: Subscriber> Layer<S> for UserWarnings {
    fn on_event(&self, event: &Event, _: Context<S>) {
        event.record(&mut |_: &Field, message: &dyn Debug| {
            tell(format_args!("warning: {message:?}"))
        });
    }
}
