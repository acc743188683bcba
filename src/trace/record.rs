//! The inner layer of a trace file: each event as a tag and a row of varints.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codes::Coded;
use super::event::{ActivitySpan, Event, Pass, Setup, Skip, Transfer};

const SETUP: u64 = 0;
const TRANSFER: u64 = 1;
const SKIP: u64 = 2;
const PASS: u64 = 3;
const SPAN: u64 = 4;
const STAGE: u64 = 5;
const PEAK_MEMORY: u64 = 6;
const PLAN: u64 = 7;
const END: u64 = 8;
/// A device's number, and then a transfer. A plain transfer is on device 0.
const TRANSFER_ON_DEVICE: u64 = 9;

/// No time (2.3 years) or size (64 PiB) is larger, so readers can add a few without overflow.
const LARGEST_AMOUNT: u64 = 1 << 56;

pub(super) fn encode_setup(setup: &Setup, out: &mut Vec<u8>) {
    put_json(SETUP, setup, out);
}

pub(super) fn encode(event: &Event, out: &mut Vec<u8>) {
    match event {
        Event::Transfer(transfer) => {
            match transfer.device {
                0 => put(&[TRANSFER], out),
                device => put(&[TRANSFER_ON_DEVICE, device.into()], out),
            }
            put(&transfer_row(transfer), out);
        }
        Event::Skip(skip) => {
            put(&[SKIP, code(skip.role), skip.file.into(), skip.offset, skip.bytes, skip.at], out);
        }
        Event::Pass(pass) => put(&pass_row(pass), out),
        Event::Span(ActivitySpan { worker, activity, started, ended }) => {
            put(&[SPAN, (*worker).into(), code(*activity), *started, step(*started, *ended)], out);
        }
        Event::Stage { stage, at } => put(&[STAGE, code(*stage), *at], out),
        Event::PeakMemory { bytes, at } => put(&[PEAK_MEMORY, *bytes, *at], out),
        Event::Plan(plan) => put_json(PLAN, plan, out),
        Event::End { at } => put(&[END, *at], out),
    }
}

fn transfer_row(transfer: &Transfer) -> [u64; 10] {
    [
        code(transfer.direction),
        code(transfer.role),
        transfer.file.into(),
        transfer.offset,
        transfer.bytes.into(),
        transfer.queued,
        step(transfer.queued, transfer.submitted),
        step(transfer.submitted, transfer.completed),
        step(transfer.completed, transfer.consumed),
        transfer.trees.into(),
    ]
}

fn pass_row(pass: &Pass) -> [u64; 11] {
    [
        PASS,
        code(pass.purpose),
        pass.level.into(),
        pass.started,
        step(pass.started, pass.ended),
        pass.trees.into(),
        pass.active_leaves,
        pass.range.into(),
        pass.bytes_read,
        pass.bytes_unshared,
        pass.bytes_skipped,
    ]
}

fn code(variant: impl Coded) -> u64 {
    variant.code() as u64
}

/// Later times are stored as steps forward, so they are in order whatever a file holds.
fn step(from: u64, to: u64) -> u64 {
    to.saturating_sub(from)
}

fn put(numbers: &[u64], out: &mut Vec<u8>) {
    for mut number in numbers.iter().copied() {
        while number >= 0x80 {
            out.push(number as u8 | 0x80);
            number >>= 7;
        }
        out.push(number as u8);
    }
}

fn put_json(tag: u64, value: &impl Serialize, out: &mut Vec<u8>) {
    let json = serde_json::to_vec(value).expect("strings and integers always serialize");
    put(&[tag, json.len() as u64], out);
    out.extend_from_slice(&json);
}

/// What is wrong with a record.
pub(super) type Flaw = &'static str;

/// The records of a frame that are still unread.
pub(super) struct RecordDecoder<'a>(pub(super) &'a [u8]);

impl RecordDecoder<'_> {
    pub(super) fn setup(&mut self) -> Result<Setup, Flaw> {
        match self.number()? {
            SETUP => self.json(),
            _ => Err("it does not begin with the build's settings"),
        }
    }

    pub(super) fn event(&mut self) -> Result<Event, Flaw> {
        Ok(match self.number()? {
            TRANSFER => Event::Transfer(self.transfer(0)?),
            TRANSFER_ON_DEVICE => {
                let device = self.number()?;
                Event::Transfer(self.transfer(device)?)
            }
            SKIP => Event::Skip(self.skip()?),
            PASS => Event::Pass(self.pass()?),
            SPAN => Event::Span(self.span()?),
            STAGE => Event::Stage { stage: self.variant()?, at: self.amount()? },
            PEAK_MEMORY => Event::PeakMemory { bytes: self.amount()?, at: self.amount()? },
            PLAN => Event::Plan(self.json()?),
            END => Event::End { at: self.amount()? },
            _ => return Err("a record is of an unknown kind"),
        })
    }

    fn transfer(&mut self, device: u8) -> Result<Transfer, Flaw> {
        let (direction, role, file) = (self.variant()?, self.variant()?, self.number()?);
        let (offset, bytes) = (self.amount()?, self.number()?);
        let [queued, submitted, completed, consumed] = self.times()?;
        let trees = self.number()?;
        Ok(Transfer {
            direction,
            role,
            file,
            device,
            offset,
            bytes,
            queued,
            submitted,
            completed,
            consumed,
            trees,
        })
    }

    fn skip(&mut self) -> Result<Skip, Flaw> {
        Ok(Skip {
            role: self.variant()?,
            file: self.number()?,
            offset: self.amount()?,
            bytes: self.amount()?,
            at: self.amount()?,
        })
    }

    fn pass(&mut self) -> Result<Pass, Flaw> {
        let (purpose, level) = (self.variant()?, self.number()?);
        let [started, ended] = self.times()?;
        Ok(Pass {
            purpose,
            level,
            started,
            ended,
            trees: self.number()?,
            active_leaves: self.amount()?,
            range: self.number()?,
            bytes_read: self.amount()?,
            bytes_unshared: self.amount()?,
            bytes_skipped: self.amount()?,
        })
    }

    fn span(&mut self) -> Result<ActivitySpan, Flaw> {
        let (worker, activity) = (self.number()?, self.variant()?);
        let [started, ended] = self.times()?;
        Ok(ActivitySpan { worker, activity, started, ended })
    }

    fn times<const N: usize>(&mut self) -> Result<[u64; N], Flaw> {
        let mut times = [0; N];
        let mut now = 0;
        for time in &mut times {
            now = plausible(now + self.amount()?)?;
            *time = now;
        }
        Ok(times)
    }

    fn amount(&mut self) -> Result<u64, Flaw> {
        plausible(self.number()?)
    }

    fn variant<T: Coded>(&mut self) -> Result<T, Flaw> {
        T::ALL.get(self.number::<usize>()?).copied().ok_or("a record holds an unknown code")
    }

    fn json<T: DeserializeOwned>(&mut self) -> Result<T, Flaw> {
        let length = self.number()?;
        let (json, rest) = self.0.split_at_checked(length).ok_or(OVERRUN)?;
        self.0 = rest;
        serde_json::from_slice(json).map_err(|_| "the settings or the plan cannot be parsed")
    }

    fn number<T: TryFrom<u64>>(&mut self) -> Result<T, Flaw> {
        let mut number = 0;
        for shift in (0..63).step_by(7) {
            let (&byte, rest) = self.0.split_first().ok_or(OVERRUN)?;
            self.0 = rest;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return T::try_from(number).map_err(|_| TOO_LARGE);
            }
        }
        Err(TOO_LARGE)
    }
}

const OVERRUN: Flaw = "a record runs past the end of its frame";
const TOO_LARGE: Flaw = "a number is impossibly large";

fn plausible(amount: u64) -> Result<u64, Flaw> {
    if amount <= LARGEST_AMOUNT { Ok(amount) } else { Err(TOO_LARGE) }
}
