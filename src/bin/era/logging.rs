//! `tracing` output on standard error, for `-v` and `RUST_LOG`.

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::{layer, time};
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
    if let Some(targets) = by_flag.or_else(by_variable) {
        let lines = layer().with_writer(std::io::stderr).with_timer(time::uptime());
        tracing_subscriber::registry().with(lines).with(targets).init();
    }
}
