//! FASTQ, with sequences and qualities on any number of lines.
//!
//! A quality line may start with `@` or `+`, so only its length tells where a record ends.

use std::mem;

use super::error::{quoted, quoted_start};
use super::lines::LineParser;
use super::options::InputOptions;
use super::records::{RecordEmitter, RecordSink, SinkResult};
use super::sequence::{FirstWord, is_symbol, leading, skip_blanks};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum FastqSection {
    #[default]
    BetweenRecords,
    Header,
    Sequence,
    Separator,
    Quality,
}

#[derive(Default)]
pub(super) struct Fastq {
    section: FastqSection,
    in_line: bool,
    /// A blank was seen in this line, so only blanks may follow.
    after_blank: bool,
    name: FirstWord,
    separator_name: FirstWord,
    header_line: u64,
    symbols: u64,
    qualities: u64,
}

impl LineParser for Fastq {
    #[inline]
    fn fragment<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        let starts_line = !mem::replace(&mut self.in_line, true);
        match self.section {
            FastqSection::BetweenRecords => self.start_record(skip_blanks(bytes), out),
            FastqSection::Header => self.name.extend(bytes, out),
            FastqSection::Sequence if starts_line && bytes[0] == b'+' => {
                self.section = FastqSection::Separator;
                self.separator_name.clear();
                self.separator_name.extend(&bytes[1..], out)
            }
            FastqSection::Sequence => {
                let symbols = self.before_blanks(bytes, is_symbol, out)?;
                self.symbols += symbols.len() as u64;
                out.push(symbols)
            }
            FastqSection::Separator => self.separator_name.extend(bytes, out),
            FastqSection::Quality => {
                let qualities = self.before_blanks(bytes, |byte| byte.is_ascii_graphic(), out)?;
                self.qualities += qualities.len() as u64;
                Ok(())
            }
        }
    }

    #[inline]
    fn end_line<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        (self.in_line, self.after_blank) = (false, false);
        match self.section {
            FastqSection::BetweenRecords | FastqSection::Sequence => Ok(()),
            FastqSection::Header => {
                self.section = FastqSection::Sequence;
                self.name.begin(out)
            }
            FastqSection::Separator => {
                let repeated = &self.separator_name.word;
                if !repeated.is_empty() && *repeated != self.name.word {
                    return self.broken(&format!("has a + line for {}", quoted(repeated)), out);
                }
                self.end_quality_line(out)
            }
            FastqSection::Quality => self.end_quality_line(out),
        }
    }

    fn finish<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        let missing = match self.section {
            FastqSection::BetweenRecords => return Ok(()),
            FastqSection::Header | FastqSection::Sequence => "no + line".to_owned(),
            FastqSection::Separator | FastqSection::Quality => self.lengths(),
        };
        self.broken(&format!("has {missing} where the file ends, so it is truncated"), out)
    }
}

impl Fastq {
    pub(super) fn new(options: &InputOptions) -> Self {
        Self { name: FirstWord::new(options), ..Self::default() }
    }

    pub(super) fn is_between_records(&self) -> bool {
        self.section == FastqSection::BetweenRecords
    }

    fn start_record<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        out: &RecordEmitter<S>,
    ) -> SinkResult<S> {
        match bytes {
            [] => Ok(()),
            [b'@', header @ ..] => {
                (self.section, self.header_line) = (FastqSection::Header, out.file.line);
                (self.symbols, self.qualities) = (0, 0);
                self.name.clear();
                self.name.extend(header, out)
            }
            [b'>', ..] if self.header_line == 0 => {
                out.reject("this starts like FASTA, not FASTQ; index it with --format fasta")
            }
            _ => out.reject(format!(
                "a FASTQ record must start with @, not {}; mend the file, or index it with --format raw \
                 if it is not FASTQ",
                quoted_start(bytes)
            )),
        }
    }

    /// The start of `bytes` that passes `test`. Only blanks may follow it in the line.
    #[inline(always)]
    fn before_blanks<'a, S: RecordSink>(
        &mut self,
        bytes: &'a [u8],
        test: impl Fn(u8) -> bool,
        out: &RecordEmitter<S>,
    ) -> Result<&'a [u8], S::Error> {
        let (valid, rest) = bytes.split_at(if self.after_blank { 0 } else { leading(bytes, test) });
        if !rest.is_empty() {
            let stray = skip_blanks(rest);
            self.after_blank |= stray.len() < rest.len();
            if !stray.is_empty() {
                let what = if self.after_blank { "a blank".into() } else { quoted_start(stray) };
                let section =
                    if self.section == FastqSection::Sequence { "sequence" } else { "qualities" };
                self.broken(&format!("has {what} in its {section}"), out)?;
            }
        }
        Ok(valid)
    }

    fn end_quality_line<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if self.qualities > self.symbols {
            return self.broken(&format!("has {} by this line", self.lengths()), out);
        }
        if self.qualities < self.symbols {
            self.section = FastqSection::Quality;
            return Ok(());
        }
        self.section = FastqSection::BetweenRecords;
        out.end()
    }

    fn lengths(&self) -> String {
        format!("{} symbols but {} qualities", self.symbols, self.qualities)
    }

    #[cold]
    fn broken<S: RecordSink>(&self, flaw: &str, out: &RecordEmitter<S>) -> SinkResult<S> {
        let (name, line) = (quoted(&self.name.word), self.header_line);
        out.reject(format!("the FASTQ record {name} from line {line} {flaw}; mend or remove it"))
    }
}
