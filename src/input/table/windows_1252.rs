//! The code page in which Excel saves CSV in western Europe and the Americas.

/// The bytes from 0x80 that differ from Latin-1. The five without a meaning stay control codes.
const FROM_0X80: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8D}', 'Ž', '\u{8F}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9D}', 'ž', 'Ÿ',
];

fn character(byte: u8) -> char {
    FROM_0X80.get(usize::from(byte.wrapping_sub(0x80))).copied().unwrap_or(char::from(byte))
}

/// Keeps what is valid UTF-8, and reads the other bytes in the code page.
pub(super) fn to_string(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(character));
    }
    text
}

/// How many bytes `byte` becomes in UTF-8.
pub(in crate::input) fn decoded_width(byte: u8) -> usize {
    character(byte).len_utf8()
}
