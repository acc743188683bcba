//! Gives the bytes of one token at a time.
//!
//! The crate's decoders take a whole sequence and give a string. So they drop the space before its
//! first token, and make U+FFFD of a character that it holds only a part of.

use serde_json::Value;
use tokenizers::decoders::wordpiece::cleanup;
use tokenizers::{Decoder as _, DecoderWrapper};

use super::model::guarded;

enum Step {
    /// Each character stands for a byte.
    ByteLevel,
    /// `<0x41>` stands for a byte.
    ByteFallback,
    /// A token starts a word unless it has this prefix.
    Words {
        prefix: Option<String>,
        cleans_up: bool,
    },
    Replace {
        from: String,
        to: String,
    },
    /// The text loses this start.
    StripText(String),
    /// One that treats each token by itself.
    Other(Box<DecoderWrapper>),
}

pub(super) struct Decoder(Vec<Step>);

impl Decoder {
    /// From the `steps` that the file lists.
    pub(super) fn new(steps: &[&Value]) -> Result<Self, String> {
        let (mut own, mut is_fused) = (Vec::new(), false);
        for &step in steps {
            let text = |key: &str| step[key].as_str().unwrap_or_default().to_owned();
            let to_space = |key| Step::Replace { from: text(key), to: " ".into() };
            match step["type"].as_str().unwrap_or_default() {
                "ByteLevel" => own.push(Step::ByteLevel),
                "ByteFallback" => own.push(Step::ByteFallback),
                "WordPiece" => own.push(Step::Words {
                    prefix: Some(text("prefix")),
                    cleans_up: step["cleanup"] == true,
                }),
                "BPEDecoder" => own.push(to_space("suffix")),
                "CTC" => own.push(to_space("word_delimiter_token")),
                "Metaspace" => {
                    own.push(to_space("replacement"));
                    if step["prepend_scheme"] != "never" && step["add_prefix_space"] != false {
                        own.push(Step::StripText(" ".into()));
                    }
                }
                "Replace" if step["pattern"]["String"].is_string() => {
                    let from = step["pattern"]["String"].as_str().unwrap_or_default().to_owned();
                    own.push(Step::Replace { from, to: text("content") });
                }
                "Fuse" => is_fused = true,
                "Strip" if is_fused && step["start"] == 0 => {}
                "Strip" if is_fused => own.push(Step::StripText(text("content"))),
                _ => {
                    own.push(Step::Other(guarded(|| Ok(serde_json::from_str(&step.to_string())?))?))
                }
            }
        }
        if steps.is_empty() {
            own.push(Step::Words { prefix: None, cleans_up: false });
        }
        Ok(Self(own))
    }

    pub(super) fn decode(&self, mut token: String, follows: bool, out: &mut Vec<u8>) {
        for step in &self.0 {
            let bytes = match step {
                Step::ByteLevel => token.chars().map(byte_of_character).collect(),
                Step::ByteFallback => fallback_byte(&token).map(|byte| vec![byte]),
                _ => None,
            };
            token = match bytes.map(String::from_utf8) {
                Some(Ok(text)) => text,
                Some(Err(part)) => return out.extend_from_slice(part.as_bytes()),
                None => step.edit(token, follows),
            };
        }
        out.extend_from_slice(token.as_bytes());
    }
}

impl Step {
    fn edit(&self, token: String, follows: bool) -> String {
        match self {
            Self::Words { prefix, cleans_up } => {
                let token = match prefix.as_ref().and_then(|prefix| token.strip_prefix(prefix)) {
                    _ if !follows => token,
                    Some(rest) => rest.to_owned(),
                    None => format!(" {token}"),
                };
                if *cleans_up { cleanup(&token) } else { token }
            }
            Self::Replace { from, to } if !from.is_empty() => token.replace(from, to),
            Self::StripText(start) if !follows => {
                token.strip_prefix(start).unwrap_or(&token).into()
            }
            Self::Other(decoder) => {
                guarded(|| decoder.decode(vec![token.clone()])).unwrap_or(token)
            }
            _ => token,
        }
    }
}

fn fallback_byte(token: &str) -> Option<u8> {
    let digits = token.strip_prefix("<0x")?.strip_suffix('>').filter(|digits| digits.len() == 2)?;
    u8::from_str_radix(digits, 16).ok()
}

/// A byte that is visible in Latin-1 stands for itself. The others take U+0100 and on, in order.
pub(super) fn byte_level_character(byte: u8) -> char {
    let code = match u32::from(byte) {
        code @ 0..=0x20 => 0x100 + code,
        code @ 0x7F..=0xA0 => 0x121 + code - 0x7F,
        0xAD => 0x143,
        code => code,
    };
    char::from_u32(code).expect("it is below the surrogates")
}

fn byte_of_character(character: char) -> Option<u8> {
    let byte = match u32::from(character) {
        code @ 0x100..=0x120 => code - 0x100,
        code @ 0x121..=0x142 => code - 0x121 + 0x7F,
        0x143 => 0xAD,
        code => code,
    };
    u8::try_from(byte).ok().filter(|&byte| byte_level_character(byte) == character)
}
