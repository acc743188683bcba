//! Where a text can be cut so that its two parts have the tokens of the whole.
//!
//! A tokenizer takes out its added tokens, normalizes the rest, splits that into words, and gives
//! each word to the model. So a cut is safe if no added token spans it, the normalizer treats the
//! two sides apart, and a word ends there whatever is around. For the steps that are known here,
//! the bytes on both sides of the cut decide that. Any other tokenizer has no safe cuts.

use serde_json::Value;
use tokenizers::AddedToken;

/// The expression of GPT-4 and Llama 3, around its limit on a run of digits, which Qwen lacks.
const LINE_AWARE_EXPRESSION: [&str; 2] = [
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|\p{N}",
    r"| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+",
];
/// These change a character only by what follows it before the next blank.
const LOCAL_NORMALIZERS: [&str; 9] = [
    "NFC",
    "NFD",
    "NFKC",
    "NFKD",
    "Lowercase",
    "StripAccents",
    "BertNormalizer",
    "Precompiled",
    "Nmt",
];
/// These divide a word by what it holds, and not by where it stands.
const LOCAL_SPLITTERS: [&str; 3] = ["Digits", "Punctuation", "Metaspace"];

/// How a pre-tokenizer finds words.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Splitting {
    /// White space ends a word.
    WhiteSpace,
    /// A space starts a word.
    Spaces,
    /// GPT-2's runs of letters, digits, other signs or white space, with a space before them.
    Runs,
    /// Like `Runs`, but a sign may lead letters, and line ends may follow signs.
    LineAwareRuns,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Letter,
    Digit,
    Sign,
    Blank,
    /// The last byte of a longer character that is not white space.
    WideEnd,
    Other,
}

fn class(byte: u8) -> Class {
    match byte {
        b'a'..=b'z' | b'A'..=b'Z' => Class::Letter,
        b'0'..=b'9' => Class::Digit,
        b'!'..=b'~' => Class::Sign,
        b' ' | b'\t' | b'\n' | b'\r' => Class::Blank,
        // Unicode's white space ends in these, and U+180E, which once was.
        0x80..=0x8A | 0x8E | 0x9F | 0xA0 | 0xA8 | 0xA9 | 0xAF => Class::Other,
        0x80..=0xBF => Class::WideEnd,
        _ => Class::Other,
    }
}

impl Splitting {
    fn of(normalizers: &[&Value], pre_tokenizers: &[&Value]) -> Option<Self> {
        let is_among = |step: &&Value, kinds: &[&str]| kinds.iter().any(|&it| step["type"] == it);
        let is_local = |steps: &[&Value]| {
            normalizers.iter().all(|step| is_among(step, &LOCAL_NORMALIZERS))
                && steps.iter().all(|step| is_among(step, &LOCAL_SPLITTERS))
        };
        // An expression sees whole runs of blanks, which other normalizers make and remove.
        let keeps_blanks = normalizers.iter().all(|step| step["type"] == "NFC");
        let has_runs = |step: &Value| step["type"] == "ByteLevel" && step["use_regex"] != false;
        let adds_space = |step: &Value| step["add_prefix_space"] != false;
        match *pre_tokenizers {
            [first, ref rest @ ..]
                if is_among(&first, &["Whitespace", "WhitespaceSplit", "BertPreTokenizer"]) =>
            {
                is_local(rest).then_some(Self::WhiteSpace)
            }
            [first, ref rest @ ..] if first["type"] == "Metaspace" && first["split"] != false => {
                is_local(rest).then_some(Self::Spaces)
            }
            _ if !keeps_blanks => None,
            [only] if has_runs(only) => {
                Some(if adds_space(only) { Self::Spaces } else { Self::Runs })
            }
            [_, last] if adds_space(last) || last["type"] != "ByteLevel" => None,
            [first, last] if first["type"] == "Digits" && has_runs(last) => Some(Self::Runs),
            [first, _] if is_line_aware(first) => Some(Self::LineAwareRuns),
            _ => None,
        }
    }

    fn ends_word(self, before: u8, after: u8) -> bool {
        use Class::*;
        match (self, class(before), class(after)) {
            (Self::LineAwareRuns, Blank, Letter | Digit | Sign) => before == b'\n',
            (_, Blank | Other, _) | (_, _, WideEnd | Other) => false,
            _ if after == b' ' => true,
            (Self::WhiteSpace | Self::Runs, _, Blank) => true,
            (Self::WhiteSpace | Self::Spaces, ..) | (_, WideEnd, _) => false,
            // An apostrophe may start a contraction.
            (Self::Runs, Sign, Letter) => before != b'\'',
            (Self::LineAwareRuns, Sign, Letter | Blank) => false,
            (_, before, after) => before != after,
        }
    }
}

fn is_line_aware(step: &Value) -> bool {
    let [start, end] = LINE_AWARE_EXPRESSION;
    let digits = step["pattern"]["Regex"].as_str().and_then(|it| it.strip_prefix(start));
    step["behavior"] == "Isolated"
        && step["invert"] != true
        && matches!(digits.and_then(|it| it.strip_suffix(end)), Some("" | "{1,3}"))
}

pub(super) struct SafeCuts {
    /// By the byte before the cut, and the one after it.
    pairs: Box<[[bool; 256]; 256]>,
    /// The words are exactly GPT-2's runs, and each added token has a sign and no blank.
    pub(super) has_plain_runs: bool,
    /// The first bytes of the added tokens.
    starts_added: [bool; 256],
}

impl SafeCuts {
    fn new(is_safe: impl Fn(u8, u8) -> bool) -> Self {
        let row = |before| std::array::from_fn(|after| is_safe(before, after as u8));
        let pairs = Vec::from_iter((0..=u8::MAX).map(row)).try_into().expect("one for each byte");
        Self { pairs, has_plain_runs: false, starts_added: [false; 256] }
    }

    pub(super) fn before_white_space() -> Self {
        Self::new(|_, after| after.is_ascii_whitespace())
    }

    pub(super) fn of(
        normalizers: &[&Value],
        pre_tokenizers: &[&Value],
        added: &[AddedToken],
    ) -> Self {
        let has_blank = |token: &AddedToken| token.content.contains(char::is_whitespace);
        // Such a token is found in the normalized text, whose bytes are others.
        let is_elusive = |token: &AddedToken| {
            token.normalized
                && !normalizers.is_empty()
                && (token.lstrip || token.rstrip || token.single_word || has_blank(token))
        };
        let splitting = Splitting::of(normalizers, pre_tokenizers);
        let splitting = splitting.filter(|_| !added.iter().any(is_elusive));
        let mut cuts =
            Self::new(|before, after| splitting.is_some_and(|it| it.ends_word(before, after)));
        added.iter().for_each(|token| cuts.protect(token));
        let is_plain = |token: &AddedToken| {
            !has_blank(token) && token.content.contains(|it: char| it.is_ascii_punctuation())
        };
        cuts.has_plain_runs = splitting == Some(Splitting::Runs)
            && (normalizers.len(), pre_tokenizers.len()) == (0, 1)
            && added.iter().all(is_plain);
        cuts
    }

    /// Forbids the cuts that would hide `token`, or what it looks at or swallows beside it.
    fn protect(&mut self, token: &AddedToken) {
        let bytes = token.content.as_bytes();
        let (Some(&first), Some(&last)) = (bytes.first(), bytes.last()) else { return };
        let (first, last) = (usize::from(first), usize::from(last));
        self.starts_added[first] = true;
        for pair in bytes.windows(2) {
            self.pairs[usize::from(pair[0])][usize::from(pair[1])] = false;
        }
        for neighbour in 0..=u8::MAX {
            let is_blank = class(neighbour) == Class::Blank;
            let counts = |strips| if is_blank { strips } else { token.single_word };
            self.pairs[usize::from(neighbour)][first] &= !counts(token.lstrip);
            self.pairs[last][usize::from(neighbour)] &= !counts(token.rstrip);
        }
        if token.rstrip {
            self.pairs[usize::from(b'\n')] = [false; 256];
        }
    }

    #[inline]
    fn is_safe(&self, before: u8, after: u8) -> bool {
        self.pairs[usize::from(before)][usize::from(after)]
    }

    /// The first safe cut after `start`, or else the end of `text`.
    #[inline]
    pub(super) fn next(&self, text: &[u8], start: usize) -> usize {
        let mut end = start + 1;
        while end < text.len() && !self.is_safe(text[end - 1], text[end]) {
            end += 1;
        }
        end
    }

    /// The last safe cut in `text` that lies after `start`.
    pub(super) fn last(&self, text: &[u8], start: usize) -> Option<usize> {
        (start + 1..text.len()).rfind(|&at| self.is_safe(text[at - 1], text[at]))
    }

    /// How many blanks start a `segment`, if they are words by themselves: GPT-2 makes one of all but
    /// the last, and one of the last unless that is a space. Indentation then adds no new segments.
    #[inline]
    pub(super) fn indentation(&self, segment: &[u8]) -> usize {
        if !self.has_plain_runs || !matches!(segment, [b' ', ..=b' ', ..] | [..b' ', _, ..]) {
            return 0;
        }
        let blanks = segment.iter().take_while(|&&byte| class(byte) == Class::Blank).count();
        let is_plain =
            |&byte: &u8| byte.is_ascii_graphic() && !self.starts_added[usize::from(byte)];
        if segment.get(blanks).is_some_and(is_plain) { blanks } else { 0 }
    }

    /// Whether a `segment` is surely one word of a byte-level model.
    pub(super) fn is_word(&self, segment: &[u8]) -> bool {
        let run = segment.strip_prefix(b" ").unwrap_or(segment);
        let is_run_of = |wanted| run.iter().all(|&byte| class(byte) == wanted);
        self.has_plain_runs
            && [Class::Letter, Class::Digit, Class::Blank].into_iter().any(is_run_of)
    }
}
