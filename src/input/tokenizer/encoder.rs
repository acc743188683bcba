//! Encodes a stretch of text, segment by segment.

use std::ops::Range;

use super::Tokenizer;
use super::cache::SegmentCache;
use crate::input::ids::parse_id;

/// What one thread needs to encode. An error is a problem in words.
pub(super) struct Encoder {
    tokenizer: Tokenizer,
    cache: SegmentCache,
}

impl Encoder {
    pub(super) fn new(tokenizer: Tokenizer, cache_bytes: usize) -> Self {
        let cache = SegmentCache::new(if tokenizer.model().is_some() { cache_bytes } else { 0 });
        Self { tokenizer, cache }
    }

    /// Appends the ids of `text`, less those of its first `context` bytes.
    pub(super) fn encode(
        &mut self,
        text: &[u8],
        context: usize,
        out: &mut Vec<u32>,
    ) -> Result<(), String> {
        if let Some(model) = self.tokenizer.model().filter(|_| context > 0) {
            let ids = model.encode(text)?;
            let own = ids.strip_prefix(&model.encode(&text[..context])?[..]);
            let changed =
                "a token depends on text far after it; raise --memory, or split the record";
            return own.map(|own| out.extend_from_slice(own)).ok_or_else(|| changed.to_owned());
        }
        let mut start = 0;
        while start < text.len() {
            start = self.encode_segment(text, start, out)?;
        }
        Ok(())
    }

    /// Appends the ids of the segment at `start`, and returns its end.
    #[inline]
    pub(super) fn encode_segment(
        &mut self,
        text: &[u8],
        mut start: usize,
        out: &mut Vec<u32>,
    ) -> Result<usize, String> {
        let end = self.tokenizer.0.cuts.next(text, start);
        if let blanks @ 1.. = self.tokenizer.0.cuts.indentation(&text[start..end]) {
            let last = start + blanks - 1;
            if start < last {
                self.look_up(text, start..last, out)?;
            }
            start = last;
            if text[last] != b' ' {
                self.look_up(text, last..last + 1, out)?;
                start += 1;
            }
        }
        self.look_up(text, start..end, out).map(|()| end)
    }

    #[inline(always)]
    fn look_up(
        &mut self,
        text: &[u8],
        part: Range<usize>,
        out: &mut Vec<u32>,
    ) -> Result<(), String> {
        if self.cache.get(text, &part, out) { Ok(()) } else { self.encode_anew(text, part, out) }
    }

    #[inline(never)]
    fn encode_anew(
        &mut self,
        text: &[u8],
        part: Range<usize>,
        out: &mut Vec<u32>,
    ) -> Result<(), String> {
        let bytes = &text[part.clone()];
        let ids = match self.tokenizer.model() {
            Some(model) if self.tokenizer.0.cuts.is_word(bytes) => model.encode_word(bytes)?,
            Some(model) => model.encode(bytes)?,
            None if bytes.trim_ascii().is_empty() => return Ok(()),
            None => return number(bytes.trim_ascii()).map(|id| out.push(id)),
        };
        self.cache.put(text, &part, &ids);
        out.extend_from_slice(&ids);
        Ok(())
    }
}

pub(super) fn number(word: &[u8]) -> Result<u32, String> {
    parse_id(word).map_err(|flaw| {
        let cure = match word.contains(&0) {
            true => "for a binary file of ids, give --format u16 or u32",
            false => "write ids in decimal with spaces between them, as text needs a tokenizer",
        };
        format!("{flaw}; {cure}")
    })
}
