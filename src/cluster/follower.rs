//! A rank other than 0 asks for parts, and sends their sheaves back as they are built.

use std::sync::mpsc::{self, Receiver, Sender};

use bytes::Bytes;

use super::network::{Assignment, LEADER, Network, Report, poll, timed};
use crate::build::builder::{Builder, Trees};
use crate::build::journal::WaveRecord;
use crate::build::sheaves::LeavesSink;
use crate::build::trees::Built;
use crate::io::IoResult;

enum Parcel {
    Sheaf(u64, Bytes),
    Wave(WaveRecord),
    /// Dropped when all before it is sent.
    Receipt(Sender<()>),
}

/// The way to a thread that sends, so that no preparer waits for the leader.
struct Courier(Sender<Parcel>);

impl Courier {
    fn take(&self, parcel: Parcel) -> IoResult<()> {
        self.0.send(parcel).map_err(|_| crate::io::IoError::Stopped)
    }
}

impl LeavesSink for Courier {
    fn put(&self, offset: u64, bytes: Bytes) -> IoResult<()> {
        self.take(Parcel::Sheaf(offset, bytes))
    }

    fn flush(&self) -> IoResult<()> {
        let (receipt, sent) = mpsc::channel();
        self.take(Parcel::Receipt(receipt))?;
        sent.iter().for_each(drop);
        Ok(())
    }
}

pub(super) fn build_parts(
    network: &dyn Network,
    builder: &Builder,
    trees: &Trees,
) -> IoResult<Built> {
    std::thread::scope(|scope| {
        let (courier, parcels) = mpsc::channel();
        scope.spawn(|| deliver(network, parcels));
        let (courier, mut built) = (Courier(courier), Built::default());
        while let Some(job) = ask(network) {
            builder.build_part(
                (trees, &job),
                &courier,
                &|wave| courier.take(Parcel::Wave(wave)),
                &mut built,
            )?;
            courier.flush()?;
        }
        Ok(built)
    })
}

fn ask(network: &dyn Network) -> Assignment {
    timed(&network.clocks().waiting, || {
        network.tell(LEADER, &Report::Idle);
        network.hear(poll(|| network.peek(Some(LEADER))))
    })
}

fn deliver(network: &dyn Network, parcels: Receiver<Parcel>) {
    crate::cpu::ask_for_prompt_wakeups();
    for parcel in parcels {
        timed(&network.clocks().transfer, || match parcel {
            Parcel::Sheaf(offset, bytes) => {
                network.tell(LEADER, &Report::Sheaf { offset, len: bytes.len() });
                network.send(LEADER, &bytes);
            }
            Parcel::Wave(wave) => network.tell(LEADER, &Report::Wave(wave)),
            Parcel::Receipt(receipt) => drop(receipt),
        });
    }
}
