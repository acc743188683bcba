//! Finds the bytes of a text that ranges of its tokens stand for.
//!
//! The text is encoded again. Only a segment in which a range starts or ends needs the offsets of its
//! tokens, which are slow to get.

use super::encoder::Encoder;
use super::stretches::{Stretch, Stretches};
use super::{Tokenizer, TokenizingPlan, untokenizable};
use crate::input::error::InputError;
use crate::spill::{SpillVec, Tape};

/// The text is read in steps of this size.
const CHUNK_BYTES: usize = 32 << 10;

pub(crate) struct TokenLocator {
    tokenizer: Tokenizer,
    plan: TokenizingPlan,
    encoder: Encoder,
}

/// How far one record has been walked.
struct Walk<'a> {
    /// Their starts and ends, counted together, are bytes before `border` and tokens from there on.
    ranges: &'a mut SpillVec<[u64; 2]>,
    border: u64,
    tokens: u64,
    bytes: u64,
}

impl Walk<'_> {
    /// The first token of the next range, or the last of the current one.
    fn wanted(&mut self) -> Result<Option<u64>, InputError> {
        let (range, side) = (self.border / 2, self.border % 2);
        let range = (range < self.ranges.len()).then(|| self.ranges.get(range)).transpose()?;
        Ok(range.map(|range| range[side as usize] - side))
    }
}

impl TokenLocator {
    /// Takes half of the `free` memory.
    pub(crate) fn new(tokenizer: Tokenizer, free: u64) -> Self {
        let plan = TokenizingPlan::new(free, 1);
        Self { encoder: Encoder::new(tokenizer.clone(), plan.cache_bytes), tokenizer, plan }
    }

    /// What it takes, with the vocabulary.
    pub(crate) fn memory(&self) -> u64 {
        self.plan.memory + self.tokenizer.resident_bytes()
    }

    /// Makes bytes of `ranges` of tokens, which ascend and are not empty. Each shrinks to the characters
    /// that no other token has a part of, and may vanish. If the text `is_folded`, its tokens are those
    /// of its capitals.
    ///
    /// Returns `false` if the text has too few tokens.
    pub(crate) fn locate(
        &mut self,
        text: &Tape,
        is_folded: bool,
        ranges: &mut SpillVec<[u64; 2]>,
    ) -> Result<bool, InputError> {
        let mut stretches = Stretches::new(self.tokenizer.clone(), self.plan);
        let (mut walk, mut chunk) = (Walk { ranges, border: 0, tokens: 0, bytes: 0 }, Vec::new());
        for start in (0..text.len()).step_by(CHUNK_BYTES) {
            chunk.resize((text.len() - start).min(CHUNK_BYTES as u64) as usize, 0);
            text.read(start, &mut chunk)?;
            if is_folded {
                chunk.make_ascii_uppercase();
            }
            let mut rest = &chunk[..];
            while !rest.is_empty() && walk.wanted()?.is_some() {
                let failed = |problem| untokenizable("the text", &chunk, problem);
                rest = stretches.take(rest);
                if let Some(stretch) = stretches.next().map_err(failed)? {
                    self.walk(stretch, &mut walk)?;
                }
            }
        }
        self.walk(stretches.finish(), &mut walk)?;
        let (is_complete, mut kept) = (walk.wanted()?.is_none(), 0);
        for number in 0..ranges.len() {
            let range = ranges.get(number)?;
            if range[0] < range[1] {
                *ranges.get_mut(kept)? = range;
                kept += 1;
            }
        }
        ranges.truncate(kept);
        Ok(is_complete)
    }

    fn walk(
        &mut self,
        Stretch { text, context }: Stretch,
        walk: &mut Walk,
    ) -> Result<(), InputError> {
        let failed = |problem| untokenizable("the text", text, problem);
        let (mut start, mut ids, origin) = (0, Vec::new(), walk.bytes - context as u64);
        while start < text.len()
            && let Some(wanted) = walk.wanted()?
        {
            ids.clear();
            let end = match context {
                0 => self.encoder.encode_segment(text, start, &mut ids),
                _ => self.encoder.encode(text, context, &mut ids).map(|()| text.len()),
            };
            let end = end.map_err(failed)?;
            if wanted < walk.tokens + ids.len() as u64 {
                self.settle(&text[start..end], origin + start as u64, ids.len() as u64, walk)?;
            }
            (walk.tokens, start) = (walk.tokens + ids.len() as u64, end);
        }
        walk.bytes = origin + text.len() as u64;
        Ok(())
    }

    /// Finds the borders among the last `count` tokens of a `segment` that starts at `offset`.
    fn settle(
        &self,
        segment: &[u8],
        offset: u64,
        count: u64,
        walk: &mut Walk,
    ) -> Result<(), InputError> {
        let places: Vec<_> = match self.tokenizer.model() {
            Some(model) => {
                let placed =
                    model.place(segment).map_err(|it| untokenizable("the text", segment, it))?;
                placed.into_iter().map(|token| token.bytes).collect()
            }
            None => std::iter::once(0..segment.len()).collect(),
        };
        while let Some(wanted) = walk.wanted()?.filter(|&token| token < walk.tokens + count) {
            let at = places.len().saturating_sub((walk.tokens + count - wanted) as usize);
            let (own, side) = (places.get(at).cloned().unwrap_or_default(), walk.border % 2);
            let border = match side {
                0 => places[..at].last().map_or(own.start, |before| before.end.max(own.start)),
                _ => places.get(at + 1).map_or(own.end, |after| after.start.min(own.end)),
            };
            walk.ranges.get_mut(walk.border / 2)?[side as usize] = offset + border as u64;
            walk.border += 1;
        }
        Ok(())
    }
}
