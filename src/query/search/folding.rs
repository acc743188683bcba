//! Strings as units to compare, when case is ignored or characters are counted.

use std::collections::HashMap;
use std::sync::LazyLock;

/// No later character has a case.
const LAST_CASED: char = '\u{1FFFF}';

/// Unicode's simple case folding.
fn folded(character: char) -> char {
    match character.is_ascii() {
        true => character.to_ascii_lowercase(),
        false => unicode_case_mapping::case_folded(character)
            .and_then(|code| char::from_u32(code.get()))
            .unwrap_or(character),
    }
}

/// For each folded character, the others that fold to it.
static UNFOLDED: LazyLock<HashMap<char, Vec<char>>> = LazyLock::new(|| {
    let mut others = HashMap::<char, Vec<char>>::new();
    for character in ('\0'..=LAST_CASED).filter(|&character| folded(character) != character) {
        others.entry(folded(character)).or_default().push(character);
    }
    others
});

#[derive(Clone, Copy)]
pub(super) struct Folding {
    /// The text is UTF-8. Otherwise each byte is a letter, and only ASCII has a case.
    pub(super) is_utf8: bool,
    pub(super) ignores_case: bool,
    /// A character is one unit, and not one for each byte.
    pub(super) counts_characters: bool,
}

/// A string as the aligner compares it.
#[derive(Clone, Default)]
pub(super) struct Units {
    pub(super) values: Vec<u32>,
    /// Where each starts in the string, and then the string's length.
    pub(super) offsets: Vec<u32>,
}

impl Folding {
    /// The letters of `string`. A byte that is not part of a character stands alone.
    pub(super) fn letters(self, string: &[u8]) -> impl Iterator<Item = Result<char, u8>> {
        string.utf8_chunks().flat_map(move |chunk| {
            let (text, bytes) =
                if self.is_utf8 { (chunk.valid(), "") } else { ("", chunk.valid()) };
            let bytes = bytes.as_bytes().iter().chain(chunk.invalid());
            let letter = |&byte: &u8| if byte.is_ascii() { Ok(byte.into()) } else { Err(byte) };
            text.chars().map(Ok).chain(bytes.map(letter))
        })
    }

    /// Calls `visit` with each way in which the text may spell `letter`.
    pub(super) fn spellings(self, letter: Result<char, u8>, mut visit: impl FnMut(&[u8])) {
        let mut spell = |character: char| visit(character.encode_utf8(&mut [0; 4]).as_bytes());
        match letter {
            Ok(character) if self.ignores_case => {
                let others = UNFOLDED.get(&folded(character)).into_iter().flatten().copied();
                others.filter(|other| self.is_utf8 || other.is_ascii()).for_each(&mut spell);
                spell(folded(character));
            }
            Ok(character) => spell(character),
            Err(byte) => visit(&[byte]),
        }
    }

    fn fold(self, character: char) -> char {
        if self.ignores_case { folded(character) } else { character }
    }

    pub(super) fn units_of(self, letter: Result<char, u8>) -> usize {
        letter.ok().filter(|_| !self.counts_characters).map_or(1, |it| self.fold(it).len_utf8())
    }

    pub(super) fn decode(self, string: &[u8], units: &mut Units) {
        units.values.clear();
        units.offsets.clear();
        let mut push = |value, offset: usize| {
            units.values.push(value);
            units.offsets.push(offset as u32);
        };
        let mut offset = 0;
        for letter in self.letters(string) {
            let width = letter.map_or(1, char::len_utf8);
            match letter.map(|character| self.fold(character)) {
                Ok(character) if self.counts_characters => push(character.into(), offset),
                // Folding changes the width of a few characters, such as the Kelvin sign.
                Ok(character) => (0..)
                    .zip(character.encode_utf8(&mut [0; 4]).bytes())
                    .for_each(|(at, byte)| push(byte.into(), offset + at.min(width - 1))),
                Err(byte) if self.counts_characters => {
                    push(u32::from(char::MAX) + u32::from(byte), offset)
                }
                Err(byte) => push(byte.into(), offset),
            }
            offset += width;
        }
        units.offsets.push(offset as u32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folding_is_the_simple_one_and_no_case_lies_beyond_the_table() {
        assert_eq!(String::from_iter("ΣςẞßİKſᲈ𐐀".chars().map(folded)), "σσßßİksꙋ𐐨");
        assert!((LAST_CASED..=char::MAX).all(|character| folded(character) == character));
    }
}
