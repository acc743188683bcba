//! The HTML report: the measurements as JSON, beside the scripts that draw them.

use std::io::{self, Write};

use hdrhistogram::Histogram;
use serde_json::{Value, json};

use super::access::{Layer, ROWS};
use super::bins::{BINS, TimeSeries};
use super::causes::CauseShares;
use super::lanes::Lane;
use super::latency::PHASES;
use super::measurements::Measurements;
use super::verdict::Verdict;
use crate::trace::{Activity, Coded, FileRole, Purpose};

/// Latencies are given at the quantiles 1 - 10^(-step / `STEPS_PER_NINE`).
const STEPS_PER_NINE: u32 = 10;

/// Writes the page for `builds`, each made by [`build_data`].
pub(super) fn write(builds: Vec<Value>, mut out: impl Write) -> io::Result<()> {
    let report = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "bins": BINS,
        "rows": ROWS,
        "steps_per_nine": STEPS_PER_NINE,
        "activities": Activity::names(),
        "purposes": Purpose::names(),
        "roles": FileRole::names(),
        "latency_parts": PHASES,
        "builds": builds,
    });
    write!(
        out,
        include_str!("page.html"),
        style = include_str!("page.css"),
        // With no `<` in it, no name can end the script element that it stands in.
        data = report.to_string().replace('<', "\\u003c"),
        script = concat!(
            include_str!("format.js"),
            include_str!("plot.js"),
            include_str!("figures.js"),
            include_str!("page.js"),
        ),
    )
}

/// All that the scripts draw of one build.
pub(super) fn build_data(name: &str, build: &Measurements, verdict: &Verdict) -> Value {
    let Measurements { survey, device, causes, .. } = build;
    let rate =
        |series: &TimeSeries| series.means().map(|mean| mean.round() as u64).collect::<Vec<_>>();
    let cause = |share: fn(&CauseShares) -> f64| hundredths(causes.bins.iter().map(share));
    json!({
        "name": name,
        "verdict": verdict,
        "setup": build.setup,
        "plan": survey.plan,
        "events": survey.events,
        "seconds": build.seconds(),
        "stages": stages(build),
        "shares": causes.whole,
        "causes": {
            "cpu": cause(|it| it.cpu),
            "disk": cause(|it| it.disk),
            "serial": cause(|it| it.serial),
            "untraced": cause(|it| it.untraced),
        },
        "files": FileRole::ALL.iter().map(|&role| files(build, role)).collect::<Vec<_>>(),
        "devices": devices(build),
        "read_rate": rate(&device.read_rate),
        "write_rate": rate(&device.write_rate),
        "in_device": hundredths(device.in_device.means()),
        "queued": hundredths(device.queued.means()),
        "lanes": build.lanes.lanes.iter().map(lane).collect::<Vec<_>>(),
        "activity_shares": Activity::ALL.iter().map(|&it| build.share_of(it)).collect::<Vec<_>>(),
        "latencies": build.latencies.totals().map(|histogram| latency(&histogram)),
        "pass_count": survey.passes,
        "passes_per_group": build.passes.per_group,
        "pass_groups": build.passes.groups,
        "peak_memory": build.peak_memory,
    })
}

/// Whole numbers keep the page small, and a series of zeros is left empty.
fn hundredths(values: impl Iterator<Item = f64>) -> Vec<u64> {
    let rounded: Vec<_> = values.map(|value| (value * 100.0).round() as u64).collect();
    if rounded.iter().any(|&value| value > 0) { rounded } else { Vec::new() }
}

fn stages(build: &Measurements) -> Value {
    let stages = build.survey.stages().into_iter().zip(&build.causes.stages);
    stages
        .map(|((stage, during), shares)| {
            let [start, end] = [during.start, during.end].map(|time| time as f64 / 1e9);
            json!({ "name": stage.name(), "start": start, "end": end, "shares": shares })
        })
        .collect()
}

fn devices(build: &Measurements) -> Value {
    let devices = build.device.by_device.iter().map(|(&number, device)| {
        let name = build.setup.devices.get(usize::from(number));
        json!({
            "name": name.cloned().unwrap_or_else(|| format!("device {number}")),
            "traffic": device.traffic,
            "seconds": device.seconds,
        })
    });
    devices.collect()
}

fn files(build: &Measurements, role: FileRole) -> Value {
    let band = &build.access.bands[role.code()];
    json!({
        "count": band.bases.len(),
        "extent": band.size,
        "traffic": build.device.traffic(role),
        "read": layer(&band.read),
        "written": layer(&band.written),
        "skipped": layer(&band.skipped),
    })
}

/// Each column as its first marked row and a character per cell from there: `0` for no bytes,
/// and the n-th character after `0` for about 2^(n - 1).
fn layer(layer: &Layer) -> Vec<(usize, String)> {
    let cell = |bytes: &f32| char::from(b'0' + (bytes.log2().round() + 1.0).clamp(0.0, 64.0) as u8);
    let column = |cells: &[f32; ROWS]| {
        let text: String = cells.iter().map(cell).collect();
        let marked = text.trim_end_matches('0');
        let from_first = marked.trim_start_matches('0');
        (marked.len() - from_first.len(), from_first.to_owned())
    };
    layer.columns().iter().map(column).collect()
}

fn lane(lane: &Lane) -> Value {
    let workers = lane.workers.len() as f64;
    let shares =
        |series: &TimeSeries| hundredths(series.means().map(|mean| (mean / workers).min(1.0)));
    json!({
        "first": lane.workers.start,
        "last": lane.workers.end - 1,
        "activities": lane.activities.iter().map(shares).collect::<Vec<_>>(),
    })
}

/// In nanoseconds. The curve ends where too few requests are left to tell quantiles apart.
fn latency(histogram: &Histogram<u64>) -> Value {
    let tails = (0..).map(|step| 10f64.powf(-f64::from(step) / f64::from(STEPS_PER_NINE)));
    let curve: Vec<_> = tails
        .take_while(|tail| tail * histogram.len() as f64 >= 1.0)
        .map(|tail| histogram.value_at_quantile(1.0 - tail))
        .collect();
    json!({
        "count": histogram.len(),
        "curve": curve,
        "table": ([0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| histogram.value_at_quantile(quantile))),
    })
}
