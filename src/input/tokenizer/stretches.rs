//! Divides a record of any length into stretches that can be encoded apart.
//!
//! A stretch ends at a safe cut if it has one. Otherwise a cut is *verified*: the text around it is
//! encoded with and without it, and the tokens must agree. The next stretch then starts with some
//! *context*, the bytes before that cut, so that it is not taken for the start of a text.

use super::encoder::number;
use super::model::Model;
use super::{Tokenizer, TokenizingPlan};
use crate::resources::Size;

/// The text on each side of a verified cut that is looked at. The longest tokens in use have half.
pub(super) const OVERLAP: usize = if cfg!(test) { 32 } else { 256 };
/// A verified cut between two tokens is at most this far from the end of the text, which bounds the
/// cost of checking it.
const FARTHEST_CUT: usize = 16 * OVERLAP;
/// So many places are verified before more text is taken in.
const ATTEMPTS: usize = 6;

pub(super) struct Stretches {
    tokenizer: Tokenizer,
    usual: usize,
    longest: usize,
    pending: Vec<u8>,
    /// The next stretch starts here in `pending`, with so many bytes of context.
    start: usize,
    context: usize,
    /// A cut is looked for once it has this many bytes.
    wanted: usize,
}

/// Some text of a record, after so many bytes of `context`.
pub(super) struct Stretch<'a> {
    pub(super) text: &'a [u8],
    pub(super) context: usize,
}

/// Where a stretch ends, and where the context of the next one starts.
struct Cut {
    at: usize,
    next: usize,
}

impl Stretches {
    pub(super) fn new(tokenizer: Tokenizer, plan: TokenizingPlan) -> Self {
        let (usual, longest) = (plan.usual_stretch, plan.longest_stretch);
        Self { tokenizer, usual, longest, pending: Vec::new(), start: 0, context: 0, wanted: usual }
    }

    /// Takes the start of `text`, and returns the rest. [`Self::next`] is due before the next call.
    pub(super) fn take<'a>(&mut self, text: &'a [u8]) -> &'a [u8] {
        self.pending.drain(..std::mem::take(&mut self.start));
        let (taken, rest) = text.split_at(text.len().min(self.wanted - self.pending.len()));
        self.pending.extend_from_slice(taken);
        rest
    }

    /// The next stretch, if there is enough text for one. The error is a problem in words.
    pub(super) fn next(&mut self) -> Result<Option<Stretch<'_>>, String> {
        let (text, context) = (&self.pending[self.start..], self.context);
        if text.len() < self.wanted {
            return Ok(None);
        }
        let Some(Cut { at, next }) = self.find_cut(text)? else {
            if self.wanted == self.longest {
                return Err(format!(
                    "it has no place in {} where a cut leaves the tokens as they are; raise \
                     --memory, or split the record",
                    Size(self.longest as u64)
                ));
            }
            self.wanted = (2 * self.wanted).min(self.longest);
            return Ok(None);
        };
        self.wanted = self.usual.max(text.len() - next + 1);
        (self.start, self.context) = (self.start + next, at - next);
        Ok(Some(Stretch { text: &text[..at], context }))
    }

    /// The last stretch of the record. The next text starts another.
    pub(super) fn finish(&mut self) -> Stretch<'_> {
        let start = std::mem::replace(&mut self.start, self.pending.len());
        self.wanted = self.usual;
        Stretch { text: &self.pending[start..], context: std::mem::take(&mut self.context) }
    }

    fn find_cut(&self, text: &[u8]) -> Result<Option<Cut>, String> {
        if let Some(at) = self.tokenizer.0.cuts.last(text, self.context) {
            return Ok(Some(Cut { at, next: at }));
        }
        let Some(model) = self.tokenizer.model() else {
            return number(text.trim_ascii()).map(|_| None);
        };
        match self.verify_a_space(model, text)? {
            // It costs far more, and is not needed if the record ends before.
            None if text.len() == self.longest => self.verify_a_token(model, text),
            cut => Ok(cut),
        }
    }

    /// What is before a word does not reach far into it, so the text near the cut is enough.
    fn verify_a_space(&self, model: &Model, text: &[u8]) -> Result<Option<Cut>, String> {
        let places = self.context.max(OVERLAP) + 1..text.len() - OVERLAP;
        let starts_word = |&at: &usize| text[at] == b' ' && text[at - 1].is_ascii_graphic();
        for at in places.rev().filter(starts_word).take(ATTEMPTS) {
            let start = (at - OVERLAP..at).find(|&it| starts_character(text[it]));
            let next = start.expect("the byte before the space starts a character");
            let around = model.encode(&text[next..at + OVERLAP])?;
            if around.starts_with(&model.encode(&text[next..at])?) {
                return Ok(Some(Cut { at, next }));
            }
        }
        Ok(None)
    }

    /// Elsewhere, as in a run of one letter, the tokens may depend on where the stretch started.
    fn verify_a_token(&self, model: &Model, text: &[u8]) -> Result<Option<Cut>, String> {
        let tokens = model.place(text)?;
        let ids = Vec::from_iter(tokens.iter().map(|token| token.id));
        let end_before = |token: usize| tokens[token - 1].bytes.end;
        let is_border = |&token: &usize| end_before(token) <= tokens[token].bytes.start;
        let borders = Vec::from_iter((1..tokens.len()).filter(is_border));
        let places =
            (self.context + 1).max(text.len().saturating_sub(FARTHEST_CUT))..=text.len() - OVERLAP;
        let starts_word = |token: usize| tokens[token - 1].word != tokens[token].word;
        let last = |of_words: bool| {
            let fitting = borders.iter().rev().filter(move |&&it| starts_word(it) == of_words);
            fitting.filter(|&&token| places.contains(&end_before(token))).take(ATTEMPTS)
        };
        for &token in last(true).chain(last(false).filter(|_| model.is_local())) {
            let at = end_before(token);
            if model.encode(&text[..at])? != ids[..token] {
                continue;
            }
            // In a run, only some starts of the context are in step with the tokens.
            let starts = (1..=at.saturating_sub(OVERLAP)).rev().take(OVERLAP);
            for next in starts.filter(|&start| starts_character(text[start])) {
                let expected = [&model.encode(&text[next..at])?, &ids[token..]].concat();
                if model.encode(&text[next..])? == expected {
                    return Ok(Some(Cut { at, next }));
                }
            }
        }
        Ok(None)
    }
}

fn starts_character(byte: u8) -> bool {
    !matches!(byte, 0x80..0xC0)
}
