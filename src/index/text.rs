//! Reads and compares the text through the cache.

use std::borrow::Cow;
use std::sync::Arc;

use super::error::Result;
use super::letter::Letter;
use super::reader::Index;
use super::store::Store;
use super::text_pages::TextPages;
use crate::units::{Position, Symbol};

/// The most pages, and the most bytes of their barriers, that one miss reads. A reader holds them
/// beside the cache, so these bound its memory.
const READ_AHEAD_PAGES: u64 = 40;
const READ_AHEAD_BARRIER_BYTES: usize = 64 << 10;
/// Read-ahead doubles with each miss. After this many it is beyond [`READ_AHEAD_PAGES`].
const MAX_DOUBLINGS: u32 = READ_AHEAD_PAGES.ilog2() + 1;
/// Most comparisons end within this many symbols, so no more are decoded at first.
const FIRST_CHUNK: usize = 16;
/// Longer comparisons double their chunks up to this, the size of a buffer on the stack.
const LARGEST_CHUNK: usize = 256;

/// Reads the text forward from a position, and keeps hold of the page that it is in.
pub(super) struct TextReader<'a> {
    index: &'a Store,
    position: u64,
    /// The caller is likely to read up to here.
    likely_end: u64,
    pages: Option<Cow<'a, Arc<TextPages>>>,
    misses: u32,
}

impl<'a> TextReader<'a> {
    pub(super) fn new(index: &'a Store, position: u64, likely_len: usize) -> Self {
        let likely_end = position.saturating_add(likely_len as u64);
        Self { index, position, likely_end, pages: None, misses: 0 }
    }

    /// Fills `out`, or stops at a terminator and stays there. Returns how many letters it gave.
    #[inline]
    pub(super) fn read<L: Letter>(&mut self, out: &mut [L]) -> Result<usize> {
        let (index, layout) = (self.index, &self.index.text.layout);
        let mut done = 0;
        while done < out.len() {
            let place = index.text.locate(index.checked_position(self.position)?);
            let in_page = (out.len() - done).min(layout.stride + layout.overlap - place.offset);
            let out = &mut out[done..done + in_page];
            let given = L::decode(self.pages(place.number)?, &index.text, place, out);
            self.position += given as u64;
            done += given;
            if given < in_page {
                break;
            }
        }
        Ok(done)
    }

    /// How many leading letters of `pattern` come next, and the symbol that differs, if one does.
    #[inline]
    pub(super) fn compare<L: Letter>(&mut self, pattern: &[L]) -> Result<(usize, Option<Symbol>)> {
        let mut buffer = [L::default(); LARGEST_CHUNK];
        let mut done = 0;
        while done < pattern.len() {
            let wanted = (pattern.len() - done).min((FIRST_CHUNK + done).min(LARGEST_CHUNK));
            let given = self.read(&mut buffer[..wanted])?;
            let (text, pattern) = (&buffer[..given], &pattern[done..done + given]);
            if text != pattern {
                let same = text.iter().zip(pattern).take_while(|(a, b)| a == b).count();
                return Ok((done + same, Some(text[same].symbol(&self.index.text))));
            }
            done += given;
            if given < wanted {
                return Ok((done, Some(Symbol::TERMINATOR)));
            }
        }
        Ok((done, None))
    }

    #[inline]
    fn pages(&mut self, number: u64) -> Result<&TextPages> {
        let held = self.pages.take().filter(|pages| pages.numbers().contains(&number));
        let pin = self.index.pins.text.get(number as usize);
        let pages = match held.or_else(|| self.index.find_page(pin, 0, number)) {
            Some(pages) => pages,
            None => Cow::Owned(self.load(number)?),
        };
        Ok(self.pages.insert(pages))
    }

    /// Reads ahead as far as the caller is likely to go, or further with each miss.
    fn load(&mut self, number: u64) -> Result<Arc<TextPages>> {
        let index @ Store { files, pins, text, .. } = self.index;
        let keep = |page: TextPages| {
            index.keep_page(pins.text.get(page.first as usize), page.first, page.heap_bytes(), page)
        };
        let last = text.locate(self.likely_end.saturating_sub(text.layout.overlap as u64)).number;
        let count = (last + 1).saturating_sub(number).max(1 << self.misses.min(MAX_DOUBLINGS));
        let end = index.text_page_count();
        self.misses += 1;
        let mut pages = TextPages::default();
        let wanted = number..end.min(number + count.min(READ_AHEAD_PAGES));
        let barrier_bytes = (!text.has_tokens()).then_some(READ_AHEAD_BARRIER_BYTES);
        pages.read(files, &text.layout, wanted.clone(), barrier_bytes)?;
        if wanted.end == number + 1 {
            return Ok(keep(pages));
        }
        for number in pages.numbers() {
            keep(pages.single(&text.layout, number));
        }
        Ok(Arc::new(pages))
    }
}

impl Store {
    pub(super) fn symbol_at(&self, position: u64) -> Result<Symbol> {
        let place = self.text.locate(self.checked_position(position)?);
        Ok(TextReader::new(self, position, 1).pages(place.number)?.symbol(&self.text, place))
    }
}

impl Index {
    /// The symbol or terminator at `position`.
    pub fn symbol_at(&self, position: Position) -> Result<Symbol> {
        self.holds::<u8>()?;
        self.any_symbol_at(position)
    }

    /// Like [`Self::symbol_at`], for tokens too.
    pub(crate) fn any_symbol_at(&self, position: Position) -> Result<Symbol> {
        let (store, position) = self.store_at(position)?;
        store.symbol_at(position)
    }

    /// Fills `out` with the text from `start` on, but stops at the end of the record. Returns how
    /// many bytes it gave.
    pub fn read_text(&self, start: Position, out: &mut [u8]) -> Result<usize> {
        self.read_letters(start, out)
    }

    /// Like [`Self::read_text`], for an index of tokens.
    pub fn read_tokens(&self, start: Position, out: &mut [u32]) -> Result<usize> {
        self.read_letters(start, out)
    }

    pub(crate) fn read_letters<L: Letter>(&self, start: Position, out: &mut [L]) -> Result<usize> {
        self.holds::<L>()?;
        if out.is_empty() {
            return Ok(0);
        }
        let (store, start) = self.store_at(start)?;
        TextReader::new(store, start, out.len()).read(out)
    }

    /// How many leading letters of `pattern` the text has at `start`. It takes time for those
    /// alone, however long the pattern is.
    pub(crate) fn common_prefix<L: Letter>(&self, start: Position, pattern: &[L]) -> Result<usize> {
        Ok(TextReader::new(self.store()?, start.0, 1).compare(pattern)?.0)
    }

    /// How many last letters of `pattern` the text has right before `end`, within one record.
    pub(crate) fn common_suffix<L: Letter>(&self, end: Position, pattern: &[L]) -> Result<usize> {
        let store = self.store()?;
        let (mut reader, text) =
            (TextReader::new(store, store.checked_position(end.0)?, 1), &store.text);
        let mut same = 0;
        for (position, &letter) in (0..end.0).rev().zip(pattern.iter().rev()) {
            let place = text.locate(position);
            (reader.likely_end, reader.misses) = (position, 0);
            if reader.pages(place.number)?.symbol(text, place) != letter.symbol(text) {
                break;
            }
            same += 1;
        }
        Ok(same)
    }
}
