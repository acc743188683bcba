//! The two kinds of letters that patterns and texts are made of: bytes, and the ids of tokens.

use std::fmt::Debug;

use bytemuck::Pod;

use super::text_pages::{PageOffset, TextCoding, TextPages};
use crate::units::Symbol;

/// A `u8` for an index of bytes, or a `u32` for one of tokens. An id means the same in every member
/// of a collection, and its [`Symbol`] does not.
pub(crate) trait Letter: Pod + Ord + Default + Debug + Into<u32> + Send + Sync {
    const IS_TOKEN: bool;

    fn symbol(self, text: &TextCoding) -> Symbol;

    /// `None` for a terminator.
    fn of_symbol(symbol: Symbol, text: &TextCoding) -> Option<Self>;

    /// Fills `out` from a `place` in `pages`, or stops at a terminator. Returns how many letters it
    /// gave. `out` must end within the page and its overlap.
    fn decode(pages: &TextPages, text: &TextCoding, place: PageOffset, out: &mut [Self]) -> usize;

    /// `letters` as bytes, or none if they are tokens.
    fn bytes(letters: &[Self]) -> &[u8] {
        if Self::IS_TOKEN { &[] } else { bytemuck::cast_slice(letters) }
    }

    /// Like [`Self::bytes`].
    fn bytes_mut(letters: &mut [Self]) -> &mut [u8] {
        if Self::IS_TOKEN { &mut [] } else { bytemuck::cast_slice_mut(letters) }
    }
}

impl Letter for u8 {
    const IS_TOKEN: bool = false;

    #[inline(always)]
    fn symbol(self, _: &TextCoding) -> Symbol {
        Symbol::from_byte(self)
    }

    #[inline(always)]
    fn of_symbol(symbol: Symbol, _: &TextCoding) -> Option<Self> {
        symbol.byte()
    }

    #[inline(always)]
    fn decode(pages: &TextPages, text: &TextCoding, place: PageOffset, out: &mut [Self]) -> usize {
        pages.decode_bytes(text, place, out)
    }
}

impl Letter for u32 {
    const IS_TOKEN: bool = true;

    #[inline(always)]
    fn symbol(self, text: &TextCoding) -> Symbol {
        text.vocabulary().symbol(self)
    }

    #[inline(always)]
    fn of_symbol(symbol: Symbol, text: &TextCoding) -> Option<Self> {
        text.vocabulary().id(symbol)
    }

    #[inline(always)]
    fn decode(pages: &TextPages, text: &TextCoding, place: PageOffset, out: &mut [Self]) -> usize {
        pages.decode_tokens(text, place, out)
    }
}
