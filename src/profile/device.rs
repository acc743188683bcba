//! How much the disk moved, and how many requests it held.

use std::collections::BTreeMap;

use serde::Serialize;

use super::bins::{TimeAxis, TimeSeries, ratio};
use crate::trace::{Coded, Direction, FileRole, Skip, Transfer};

/// The sums over some files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(super) struct FileTraffic {
    pub(super) requests: u64,
    pub(super) read: u64,
    pub(super) written: u64,
    pub(super) skipped: u64,
}

impl FileTraffic {
    pub(super) fn moved(self) -> u64 {
        self.read.saturating_add(self.written)
    }

    pub(super) fn mean_request(self) -> f64 {
        ratio(self.moved() as f64, self.requests as f64)
    }

    fn add(&mut self, other: Self) {
        self.requests += other.requests;
        self.read = self.read.saturating_add(other.read);
        self.written = self.written.saturating_add(other.written);
        self.skipped = self.skipped.saturating_add(other.skipped);
    }
}

/// The sums over one device.
#[derive(Clone, Copy, Default)]
pub(super) struct DeviceTraffic {
    pub(super) traffic: FileTraffic,
    /// What all its requests took, from submission to completion.
    pub(super) seconds: f64,
}

/// That of all devices together.
pub(super) struct DeviceLoad {
    /// In bytes per second.
    pub(super) read_rate: TimeSeries,
    pub(super) write_rate: TimeSeries,
    /// In requests.
    pub(super) in_device: TimeSeries,
    pub(super) queued: TimeSeries,
    by_role: [FileTraffic; FileRole::ALL.len()],
    pub(super) by_device: BTreeMap<u8, DeviceTraffic>,
}

impl DeviceLoad {
    pub(super) fn new(axis: TimeAxis) -> Self {
        let [read_rate, write_rate, in_device, queued] = [axis; 4].map(TimeSeries::new);
        Self {
            read_rate,
            write_rate,
            in_device,
            queued,
            by_role: Default::default(),
            by_device: BTreeMap::new(),
        }
    }

    pub(super) fn add_transfer(&mut self, transfer: &Transfer) {
        let (bytes, one) =
            (transfer.bytes.into(), FileTraffic { requests: 1, ..FileTraffic::default() });
        let (rate, traffic) = match transfer.direction {
            Direction::Read => (&mut self.read_rate, FileTraffic { read: bytes, ..one }),
            Direction::Write => (&mut self.write_rate, FileTraffic { written: bytes, ..one }),
        };
        self.by_role[transfer.role.code()].add(traffic);
        let device = self.by_device.entry(transfer.device).or_default();
        device.traffic.add(traffic);
        device.seconds += (transfer.completed - transfer.submitted) as f64 / 1e9;
        // A coarse clock may see no time pass, and the bytes still count.
        let served = transfer.submitted..transfer.completed.max(transfer.submitted + 1);
        rate.add(&served, bytes as f64 * 1e9 / (served.end - served.start) as f64);
        self.in_device.add(&served, 1.0);
        self.queued.add(&(transfer.queued..transfer.submitted), 1.0);
    }

    pub(super) fn add_skip(&mut self, skip: &Skip) {
        self.by_role[skip.role.code()]
            .add(FileTraffic { skipped: skip.bytes, ..FileTraffic::default() });
    }

    pub(super) fn traffic(&self, role: FileRole) -> FileTraffic {
        self.by_role[role.code()]
    }

    /// The files that have the most of `measure`.
    pub(super) fn busiest(&self, measure: fn(FileTraffic) -> u64) -> (FileRole, FileTraffic) {
        let roles = FileRole::ALL.iter().copied().zip(self.by_role);
        roles.max_by_key(|&(_, traffic)| measure(traffic)).expect("there are roles")
    }

    pub(super) fn total(&self) -> FileTraffic {
        let mut total = FileTraffic::default();
        self.by_role.iter().for_each(|&traffic| total.add(traffic));
        total
    }
}
