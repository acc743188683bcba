//! The calls to the `tokenizers` crate. An error is a problem in words.

use std::ops::Range;

use tokenizers::{Model as _, ModelWrapper};

use super::decoder::{Decoder, byte_level_character};
use crate::input::unwind::catch_quietly;

pub(super) struct Model {
    pub(super) pipeline: tokenizers::Tokenizer,
    pub(super) decoder: Decoder,
    pub(super) resident_bytes: u64,
}

/// A token, and where it stands in its text.
pub(super) struct PlacedToken {
    pub(super) id: u32,
    /// Whole characters, so the tokens that share a character overlap.
    pub(super) bytes: Range<usize>,
    /// The number of the word that the model was given.
    pub(super) word: Option<u32>,
}

/// The crate panics on some malformed files, and where a regular expression takes too many steps.
pub(super) fn guarded<T>(call: impl FnOnce() -> tokenizers::Result<T>) -> Result<T, String> {
    let outcome = catch_quietly(call).ok_or("the tokenizer breaks a rule of its own format")?;
    outcome.map_err(|error| error.to_string())
}

impl Model {
    pub(super) fn encode(&self, text: &[u8]) -> Result<Vec<u32>, String> {
        let text = String::from_utf8_lossy(text);
        guarded(|| Ok(self.pipeline.encode_fast(&*text, false)?.get_ids().to_vec()))
    }

    /// For one word of a byte-level tokenizer, which needs none of the steps before the model.
    pub(super) fn encode_word(&self, word: &[u8]) -> Result<Vec<u32>, String> {
        let word = String::from_iter(word.iter().map(|&byte| byte_level_character(byte)));
        let tokens = guarded(|| self.pipeline.get_model().tokenize(&word))?;
        Ok(tokens.iter().map(|token| token.id).collect())
    }

    pub(super) fn place(&self, text: &[u8]) -> Result<Vec<PlacedToken>, String> {
        let encoding = guarded(|| self.pipeline.encode(&*String::from_utf8_lossy(text), false))?;
        // For each offset in what was encoded, the one in `text`.
        let (mut offsets, mut start) = (Vec::with_capacity(text.len()), 0);
        for chunk in text.utf8_chunks() {
            offsets.extend(start..start + chunk.valid().len());
            start += chunk.valid().len();
            if !chunk.invalid().is_empty() {
                offsets.extend([start; char::REPLACEMENT_CHARACTER.len_utf8()]);
                start += chunk.invalid().len();
            }
        }
        let offset = |at: usize| offsets.get(at).copied().unwrap_or(text.len());
        let places = encoding.get_offsets().iter().zip(encoding.get_word_ids());
        let placed = encoding.get_ids().iter().zip(places).map(|(&id, (&(start, end), &word))| {
            PlacedToken { id, bytes: offset(start)..offset(end), word }
        });
        Ok(placed.collect())
    }

    /// Whether a token depends only on the text near it, even within a word. That holds for merges.
    /// A unigram model weighs the whole word, and the others may give it up as a whole.
    pub(super) fn is_local(&self) -> bool {
        matches!(self.pipeline.get_model(), ModelWrapper::BPE(_))
    }

    pub(super) fn decode(&self, id: u32, follows: bool, out: &mut Vec<u8>) {
        match self.pipeline.id_to_token(id) {
            Some(token) => self.decoder.decode(token, follows, out),
            None => out.extend_from_slice(format!("<id:{id}>").as_bytes()),
        }
    }
}
