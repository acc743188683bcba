//! Turns text into tokens and back, with a Hugging Face `tokenizer.json`.
//!
//! The `tokenizers` crate takes a text whole, at some hundred bytes of memory for each byte and a
//! few MB/s. Both are mended by cutting the text where that changes no token. For the usual
//! tokenizers the two bytes around a place tell whether it is such a *safe cut* (`cuts`). What lies
//! between two of them is a *segment*, about a word, and most segments have been seen before
//! (`cache`, `encoder`). A long record is divided into *stretches* of many segments (`stretches`),
//! which threads encode side by side (`sink`).

mod cache;
mod cuts;
mod decoder;
mod encoder;
mod load;
mod locate;
mod model;
mod plan;
mod sink;
mod stretches;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use cuts::SafeCuts;
use encoder::Encoder;
pub(crate) use locate::TokenLocator;
use model::Model;
pub(super) use plan::TokenizingPlan;
pub(super) use sink::TokenizingSink;

use super::error::{InputError, quoted};

/// Turns text into token ids and back. A clone shares the vocabulary.
///
/// ```
/// use era::input::Tokenizer;
///
/// let (tokenizer, mut text) = (Tokenizer::numbers(), Vec::new());
/// assert_eq!(tokenizer.encode(b"464  3290\n")?, [464, 3290]);
/// tokenizer.decode(&[464, 3290], false, &mut text);
/// assert_eq!(text, b"464 3290");
/// # Ok::<(), era::input::InputError>(())
/// ```
#[derive(Clone)]
pub struct Tokenizer(
    // Nothing in it changes once it is loaded.
    Arc<AssertUnwindSafe<Parts>>,
);

struct Parts {
    /// `None` if the text is numbers.
    model: Option<Model>,
    cuts: SafeCuts,
}

impl Tokenizer {
    /// The tokenizer whose text is the ids in decimal, with white space between them.
    pub fn numbers() -> Self {
        Self::of(None, SafeCuts::before_white_space())
    }

    fn of(model: Option<Model>, cuts: SafeCuts) -> Self {
        Self(Arc::new(AssertUnwindSafe(Parts { model, cuts })))
    }

    /// Loads the content of the file `path`, in at most `memory` bytes beside `json`.
    pub(crate) fn from_json(json: &[u8], path: &Path, memory: u64) -> Result<Self, InputError> {
        Self::load(json, path, memory, 0)
    }

    /// Loads the file `path` in `memory`, and leaves enough of that for reading text.
    pub(crate) fn open(path: &Path, memory: u64) -> Result<Self, InputError> {
        Self::from_file(path, memory).map(|(tokenizer, _)| tokenizer)
    }

    /// Like [`Self::open`], and also returns the file.
    pub(super) fn from_file(path: &Path, memory: u64) -> Result<(Self, Vec<u8>), InputError> {
        let mut json = Vec::new();
        let file = File::open(path).map_err(InputError::io(path))?;
        let bytes = file.metadata().map_err(InputError::io(path))?.len();
        json.reserve_exact(bytes.min(memory) as usize);
        // Loading takes several times the file, so a longer one cannot fit.
        file.take(memory / 2).read_to_end(&mut json).map_err(InputError::io(path))?;
        let read = json.len() as u64;
        if read == memory / 2 && json.trim_ascii_start().starts_with(b"{") {
            return Err(load::too_large_to_read(path, bytes.max(read), memory));
        }
        let kept_free = TokenizingPlan::LEAST_FREE.saturating_sub(read);
        Ok((Self::load(&json, path, memory - read, kept_free)?, json))
    }

    fn load(json: &[u8], path: &Path, memory: u64, kept_free: u64) -> Result<Self, InputError> {
        let loaded = load::load(json, path, memory, kept_free);
        release_heap();
        loaded.map(|(model, cuts)| Self::of(Some(model), cuts))
    }

    /// The memory that it keeps.
    pub(crate) fn resident_bytes(&self) -> u64 {
        self.model().map_or(0, |model| model.resident_bytes)
    }

    fn model(&self) -> Option<&Model> {
        self.0.model.as_ref()
    }

    /// The ids of `text`, with no special token added, and neither truncated nor padded. What is not
    /// UTF-8 counts as U+FFFD.
    pub fn encode(&self, text: &[u8]) -> Result<Vec<u32>, InputError> {
        let mut ids = Vec::new();
        let encoded = Encoder::new(self.clone(), 0).encode(text, 0, &mut ids);
        encoded.map(|()| ids).map_err(|problem| untokenizable("the text", text, problem))
    }

    /// Appends the text of `tokens`. If they follow other tokens, the first keeps the space before
    /// it, so a sequence can be decoded in parts.
    ///
    /// A token may give a part of a character. An unknown id gives `<id:N>`.
    pub fn decode(&self, tokens: &[u32], follows: bool, out: &mut Vec<u8>) {
        for (number, &id) in tokens.iter().enumerate() {
            let follows = follows || number > 0;
            match self.model() {
                Some(model) => model.decode(id, follows, out),
                None => {
                    out.extend(follows.then_some(b' '));
                    out.extend_from_slice(itoa::Buffer::new().format(id).as_bytes());
                }
            }
        }
    }
}

impl fmt::Debug for Tokenizer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tokenizer").field("has_model", &self.model().is_some()).finish()
    }
}

fn untokenizable(kind: &str, name: &[u8], problem: String) -> InputError {
    InputError::Untokenizable { text: format!("{kind} {}", quoted(name)), problem }
}

/// Gives freed memory back to the system. A vocabulary is many small blocks, which glibc would keep.
pub(super) fn release_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and locks each heap that it trims.
    unsafe {
        libc::malloc_trim(0);
    }
}
