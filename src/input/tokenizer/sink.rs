//! Takes records of text, and gives them to another sink as tokens.
//!
//! Stretches are gathered in batches with the starts and ends of their records. Threads encode the
//! batches, and the calls are then replayed in order.

use std::mem;
use std::sync::Arc;

use super::encoder::Encoder;
use super::stretches::{Stretch, Stretches};
use super::{Tokenizer, TokenizingPlan, untokenizable};
use crate::input::helpers::{Helpers, JobQueue};
use crate::input::notice::Notice;
use crate::input::records::{RecordSink, SinkResult};
use crate::sync::Lock;

/// With its lengths in the batch's bytes or ids.
enum Call {
    Begin(usize),
    Text { bytes: usize, context: usize },
    Tokens { bytes: usize, ids: usize },
    Failed(Box<str>),
    End,
}

#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    calls: Vec<Call>,
    ids: Vec<u32>,
    longest_stretch: usize,
}

impl Batch {
    fn add(&mut self, Stretch { text, context }: Stretch) {
        if text.len() > context {
            self.bytes.extend_from_slice(text);
            self.longest_stretch = self.longest_stretch.max(text.len());
            self.calls.push(Call::Text { bytes: text.len(), context });
        }
    }

    fn encode(&mut self, encoder: &mut Encoder) {
        let mut start = 0;
        for call in &mut self.calls {
            match *call {
                Call::Begin(bytes) => start += bytes,
                Call::Text { bytes, context } => {
                    let (text, before) = (&self.bytes[start..start + bytes], self.ids.len());
                    if let Err(problem) = encoder.encode(text, context, &mut self.ids) {
                        return *call = Call::Failed(problem.into());
                    }
                    (*call, start) =
                        (Call::Tokens { bytes, ids: self.ids.len() - before }, start + bytes);
                }
                _ => {}
            }
        }
    }
}

/// The encoders that no thread is using.
struct Encoders {
    tokenizer: Tokenizer,
    cache_bytes: usize,
    idle: Lock<Vec<Encoder>>,
}

impl Encoders {
    fn encode(&self, mut batch: Batch) -> Batch {
        let idle = self.idle.lock().pop();
        let mut encoder =
            idle.unwrap_or_else(|| Encoder::new(self.tokenizer.clone(), self.cache_bytes));
        batch.encode(&mut encoder);
        self.idle.lock().push(encoder);
        batch
    }
}

pub(in crate::input) struct TokenizingSink<S> {
    sink: S,
    stretches: Stretches,
    encoders: Arc<Encoders>,
    /// `None` if the caller's thread encodes.
    queue: Option<JobQueue<Batch>>,
    batch: Batch,
    plan: TokenizingPlan,
    /// Of the record that the sink has open.
    name: Vec<u8>,
    tokens: u64,
    /// After an error, the sink gets no more.
    has_failed: bool,
}

impl<S: RecordSink> TokenizingSink<S> {
    pub(in crate::input) fn new(sink: S, tokenizer: Tokenizer, plan: TokenizingPlan) -> Self {
        let stretches = Stretches::new(tokenizer.clone(), plan);
        let encoders =
            Encoders { tokenizer, cache_bytes: plan.cache_bytes, idle: Lock::new(Vec::new()) };
        Self {
            sink,
            stretches,
            encoders: Arc::new(encoders),
            queue: Helpers::start_all(plan.threads).map(|helpers| helpers.queue(usize::MAX)),
            batch: Batch::default(),
            plan,
            name: Vec::new(),
            tokens: 0,
            has_failed: false,
        }
    }

    /// Gives the sink what is left, even if the input has failed. Returns the number of all tokens.
    pub(in crate::input) fn finish(mut self) -> Result<u64, S::Error> {
        let flushed = if self.has_failed { Ok(()) } else { self.flush() };
        // A job that still runs would keep the vocabulary alive.
        while self.queue.as_mut().and_then(JobQueue::pop).is_some() {}
        flushed.map(|()| self.tokens)
    }

    fn flush(&mut self) -> SinkResult<S> {
        while let Some(batch) = self.queue.as_mut().and_then(JobQueue::pop) {
            self.replay(batch)?;
        }
        let last = self.encoders.encode(mem::take(&mut self.batch));
        self.replay(last)
    }

    fn send_if_full(&mut self) -> SinkResult<S> {
        if self.batch.longest_stretch > self.plan.usual_stretch {
            return self.flush();
        }
        if self.batch.bytes.len() + size_of_val(&self.batch.calls[..]) < self.plan.batch_bytes {
            return Ok(());
        }
        let Some(queue) = &mut self.queue else { return self.flush() };
        let done = if queue.has_room() { None } else { queue.pop() };
        let (batch, encoders) = (mem::take(&mut self.batch), Arc::clone(&self.encoders));
        queue.push(move || encoders.encode(batch));
        done.map_or(Ok(()), |batch| self.replay(batch))
    }

    fn replay(&mut self, batch: Batch) -> SinkResult<S> {
        self.has_failed = true;
        let (mut bytes, mut ids) = (&batch.bytes[..], &batch.ids[..]);
        for call in batch.calls {
            match call {
                Call::Begin(length) => {
                    bytes[..length].clone_into(&mut self.name);
                    bytes = &bytes[length..];
                    self.sink.begin(&self.name)?;
                }
                Call::Tokens { bytes: length, ids: count } => {
                    if count > 0 {
                        self.sink.tokens(&ids[..count])?;
                    }
                    (bytes, ids) = (&bytes[length..], &ids[count..]);
                }
                Call::Failed(problem) => {
                    return Err(untokenizable("the record", &self.name, problem.into()).into());
                }
                Call::End => self.sink.end()?,
                Call::Text { .. } => unreachable!("only text after a failure is not encoded"),
            }
        }
        (self.tokens, self.has_failed) = (self.tokens + batch.ids.len() as u64, false);
        Ok(())
    }
}

impl<S: RecordSink> RecordSink for TokenizingSink<S> {
    type Error = S::Error;

    fn begin(&mut self, name: &[u8]) -> SinkResult<S> {
        self.batch.bytes.extend_from_slice(name);
        self.batch.calls.push(Call::Begin(name.len()));
        Ok(())
    }

    fn symbols(&mut self, mut text: &[u8]) -> SinkResult<S> {
        while !text.is_empty() {
            text = self.stretches.take(text);
            match self.stretches.next() {
                Ok(Some(stretch)) => self.batch.add(stretch),
                Ok(None) => continue,
                Err(problem) => {
                    self.batch.calls.push(Call::Failed(problem.into()));
                    return self.flush();
                }
            }
            self.send_if_full()?;
        }
        Ok(())
    }

    fn tokens(&mut self, tokens: &[u32]) -> SinkResult<S> {
        self.flush()?;
        self.tokens += tokens.len() as u64;
        self.sink.tokens(tokens).inspect_err(|_| self.has_failed = true)
    }

    fn end(&mut self) -> SinkResult<S> {
        self.batch.add(self.stretches.finish());
        self.batch.calls.push(Call::End);
        self.send_if_full()
    }

    fn notice(&mut self, notice: Notice) {
        self.sink.notice(notice);
    }

    fn progress(&mut self, bytes: u64) -> SinkResult<S> {
        self.sink.progress(bytes).inspect_err(|_| self.has_failed = true)
    }
}
