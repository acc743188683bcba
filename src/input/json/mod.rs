//! JSON Lines, and JSON that is an array of objects. Each object is a record.
//!
//! `scanner` checks the syntax, `object` picks the text and the name with the help of `path`, and
//! this module finds the objects and deals with bad ones.

mod object;
mod path;
mod scanner;

use object::ObjectReader;
use scanner::{Fault, Scanner, Value, Visitor};

use super::held::HeldBytes;
use super::layout::{Layout, ObjectLayout};
use super::lines::LineParser;
use super::options::{Format, InputOptions};
use super::records::{RecordEmitter, RecordSink, SinkResult};

pub(super) struct Json {
    scanner: Scanner,
    objects: Objects,
    /// The rest of a bad line is passed over.
    is_skipping: bool,
}

struct Objects {
    reader: ObjectReader,
    /// Each line is an object, which is numbered as the line is.
    in_lines: bool,
    skip_bad: bool,
    /// The depth of the objects: 1 in an array, and else 0.
    depth: usize,
    /// How many have begun.
    count: u64,
    /// The current element of the array is an object.
    in_object: bool,
    /// The first one that has ended had the field as a string.
    first_has_text: Option<bool>,
    /// Where the bytes end that the scanner is fed, and where it stands in them.
    fed_end: u64,
    offset: u64,
    layout: ObjectLayout,
}

impl Json {
    /// For [`Format::Jsonl`] or [`Format::Json`].
    pub(super) fn new(format: Format, options: &InputOptions, held: HeldBytes) -> Self {
        let (reader, in_lines) = (ObjectReader::new(options, held), format == Format::Jsonl);
        let scanner = Scanner::new(in_lines, reader.longest_key());
        let objects = Objects {
            reader,
            in_lines,
            skip_bad: options.skip_bad,
            depth: 0,
            count: 0,
            in_object: false,
            first_has_text: None,
            fed_end: 0,
            offset: 0,
            layout: ObjectLayout::default(),
        };
        Self { scanner, objects, is_skipping: false }
    }

    /// Whether the first object, or what has been read of it, has the field as a string.
    pub(super) fn starts_with_text(&self) -> bool {
        self.objects.first_has_text.unwrap_or(self.objects.reader.has_text())
    }
}

impl LineParser for Json {
    fn fragment<S: RecordSink>(
        &mut self,
        bytes: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if self.is_skipping {
            return Ok(());
        }
        self.objects.fed_end = out.file.offset + bytes.len() as u64;
        let problem = match self.scanner.feed(bytes, &mut Visit(&mut self.objects, out)) {
            Ok(()) => return Ok(()),
            Err(Fault::Visitor(error)) => return Err(error),
            Err(Fault::Syntax(flaw)) => self.objects.bad_syntax(&flaw),
            Err(Fault::Limit(limit)) => limit,
        };
        // Only a line tells where the next object starts.
        if !self.objects.in_lines {
            return out.reject(problem);
        }
        self.is_skipping = true;
        self.objects.bad(&problem, out)
    }

    fn end_line<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if !self.objects.in_lines {
            return self.fragment(b"\n", out);
        }
        if self.scanner.has_ended() && !self.is_skipping {
            self.objects.finish(out)?;
        } else if !self.scanner.is_at_start() && !self.is_skipping {
            self.objects.bad(&self.objects.bad_syntax("the line ends inside the object"), out)?;
        }
        self.is_skipping = false;
        self.scanner.restart();
        Ok(())
    }

    fn finish<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        match self.scanner.is_at_start() {
            true => Ok(()),
            false => out.reject("the JSON ends too early: the file is truncated; fetch it again"),
        }
    }
}

impl Objects {
    fn number<S>(&self, out: &RecordEmitter<S>) -> u64 {
        if self.in_lines { out.file.line } else { self.count }
    }

    fn finish<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        self.first_has_text.get_or_insert(self.reader.has_text());
        match self.reader.flaw(out) {
            Some(flaw) => self.bad(&flaw, out),
            None => {
                let (string, has_reserved_key) =
                    (Some(self.reader.string.clone()), self.reader.has_reserved_key);
                out.sink.layout(Layout::Object(ObjectLayout {
                    string,
                    has_reserved_key,
                    ..self.layout.clone()
                }))?;
                self.reader.finish(self.number(out), out)
            }
        }
    }

    fn bad<S: RecordSink>(&self, problem: &str, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        let problem = match self.in_lines {
            true => problem.to_owned(),
            false => format!("element {}: {}", self.count, problem.replace("the line", "it")),
        };
        out.sink.layout(Layout::Object(self.layout.clone()))?;
        out.bad_row(self.number(out), problem, self.skip_bad)
    }

    fn bad_syntax(&self, flaw: &str) -> String {
        match (self.in_lines, self.count) {
            (true, _) => format!("bad JSON: {flaw}; each line must be one whole JSON object"),
            (false, 0) => format!("bad JSON: {flaw}; the file must be an array of objects"),
            (false, count) => format!("bad JSON in or after element {count}: {flaw}; repair it"),
        }
    }
}

struct Visit<'a, S>(&'a mut Objects, &'a mut RecordEmitter<S>);

impl<S: RecordSink> Visitor for Visit<'_, S> {
    type Error = S::Error;

    fn at(&mut self, bytes_after: usize) {
        self.0.offset = self.0.fed_end - bytes_after as u64 - 1;
    }

    fn comma(&mut self, depth: usize) {
        if depth == self.0.depth {
            self.0.layout.comma = Some(self.0.offset);
        }
    }

    fn key(&mut self, key: &[u8], depth: usize) {
        if self.0.in_object {
            self.0.reader.key(key, depth - self.0.depth - 1);
        }
    }

    fn value(&mut self, value: Value, depth: usize) -> SinkResult<S> {
        let Self(objects, out) = self;
        if depth == 0 {
            (objects.depth, objects.layout.comma) = (usize::from(value == Value::Array), None);
        }
        if depth == objects.depth {
            objects.count += 1;
            objects.layout.object.start = objects.offset;
            objects.in_object = value == Value::Object;
            objects.reader.restart();
            if !objects.in_object {
                objects.first_has_text.get_or_insert(false);
                return objects.bad("it is not an object; remove it", out);
            }
        } else if objects.in_object {
            return objects.reader.value(value, objects.offset, objects.number(out), out);
        }
        Ok(())
    }

    #[inline]
    fn text(&mut self, text: &[u8]) -> SinkResult<S> {
        self.0.reader.text(text, self.1)
    }

    fn lone_surrogate(&mut self) {
        self.0.reader.lone_surrogate(self.1);
    }

    fn end_string(&mut self) -> SinkResult<S> {
        self.0.reader.end_string(self.0.offset, self.1)
    }

    fn close(&mut self, depth: usize) -> SinkResult<S> {
        let Self(objects, out) = self;
        if objects.in_object {
            let nesting = depth - objects.depth - 1;
            objects.reader.close(nesting, objects.offset, out)?;
            (objects.in_object, objects.layout.object.end) = (nesting > 0, objects.offset + 1);
            if nesting == 0 && !objects.in_lines {
                return objects.finish(out);
            }
        }
        Ok(())
    }
}
