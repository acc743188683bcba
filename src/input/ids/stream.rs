//! Parses a run of binary ids, and divides it into records.

use super::megatron::{self, MegatronIndex};
use super::npy::NpyHeader;
use super::number::{IdDecoder, IdType};
use crate::input::error::InputError;
use crate::input::layout::Layout;
use crate::input::options::{Format, InputOptions};
use crate::input::reader::Content;
use crate::input::records::{RecordEmitter, RecordSink, RowName, SinkResult};

/// What ends a record.
enum Division {
    /// The end of the file.
    Whole,
    Separator(u32),
    Rows {
        length: u64,
        left: u64,
    },
    Documents(Box<MegatronIndex>),
}

pub(in crate::input) struct IdStream {
    decoder: IdDecoder,
    division: Division,
    header_bytes: u64,
    /// What a header or an index promises.
    data_bytes: Option<u64>,
    /// The bytes that have been fed, and the ids in them.
    offset: u64,
    count: u64,
    records: u64,
    /// The ids that the open record may still take.
    room: Option<u64>,
    ids: Vec<u32>,
}

impl IdStream {
    pub(in crate::input) fn new(
        content: &mut Content,
        options: &InputOptions,
    ) -> Result<Self, InputError> {
        let path = content.path.clone();
        let at_start =
            |problem: String| InputError::Damaged { path: path.clone(), offset: 0, problem };
        let undivided = options.separator.map_or(Division::Whole, Division::Separator);
        let (id_type, division, header_bytes, data_bytes) = match content.format {
            Format::Npy => {
                let header = NpyHeader::parse(content.head()?.0).map_err(at_start)?;
                let rows =
                    header.row_length.map(|length| Division::Rows { length, left: header.length });
                (
                    header.id_type,
                    rows.unwrap_or(undivided),
                    header.bytes.len(),
                    Some(header.data_bytes),
                )
            }
            Format::Megatron => {
                let Some(index) = megatron::index_beside(&path).filter(|_| content.is_file) else {
                    return Err(at_start(
                        "a Megatron dataset is a .bin and its .idx, side by side and of one name, \
                         and this is no such pair; fetch or unpack both files"
                            .into(),
                    ));
                };
                let index = Box::new(MegatronIndex::open(&index)?);
                let (id_type, data_bytes) = (index.id_type, index.data_bytes);
                (id_type, Division::Documents(index), 0, Some(data_bytes))
            }
            Format::U16 => (IdType::U16, undivided, 0, None),
            _ => (IdType::U32, undivided, 0, None),
        };
        if let (&Division::Separator(id), largest) = (&division, id_type.largest())
            && id > largest
        {
            return Err(at_start(format!(
                "--separator {id} cannot occur, as the file's ids are at most {largest}; correct \
                 that flag or --format"
            )));
        }
        let this = Self {
            decoder: IdDecoder::new(id_type),
            division,
            header_bytes: header_bytes as u64,
            data_bytes,
            offset: 0,
            count: 0,
            records: 0,
            room: None,
            ids: Vec::new(),
        };
        // Where the size is known, a misfit is told before the whole file is read.
        match content.size_on_disk().and_then(|size| Some((size, this.misfit(size)?))) {
            Some((offset, problem)) => Err(InputError::Damaged { path, offset, problem }),
            None => Ok(this),
        }
    }

    pub(in crate::input) fn id_type(&self) -> IdType {
        self.decoder.id_type
    }

    pub(in crate::input) fn takes_separator(&self) -> bool {
        matches!(self.division, Division::Separator(_))
    }

    /// What is wrong with a file of this `size`.
    fn misfit(&self, size: u64) -> Option<String> {
        let (found, width) = (size.saturating_sub(self.header_bytes), self.id_type().bytes as u64);
        let amount = |promised| if found < promised { "fewer" } else { "more" };
        match (self.data_bytes, &self.division) {
            (None, _) if found % width != 0 => Some(format!(
                "the file has {found} bytes, and an id has {width}, so the last one is not whole; \
                 check --format, or fetch the file again"
            )),
            (Some(promised), Division::Documents(_)) if found != promised => Some(format!(
                "the .idx does not fit this .bin: it lists {promised} bytes of ids, and there are \
                 {}; fetch both files again",
                amount(promised)
            )),
            (Some(promised), _) if found != promised => Some(format!(
                "the array's shape needs {promised} bytes, and there are {}; fetch the file again, \
                 or save one array in it",
                amount(promised)
            )),
            _ => None,
        }
    }

    /// Parses the next chunk; an empty one is the end.
    pub(in crate::input) fn feed<S: RecordSink>(
        &mut self,
        chunk: &[u8],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        if chunk.is_empty() {
            return self.finish(out);
        }
        let end = self.data_bytes.map_or(u64::MAX, |bytes| bytes.saturating_add(self.header_bytes));
        let within =
            |offset: u64| offset.saturating_sub(self.offset).min(chunk.len() as u64) as usize;
        let mut ids = std::mem::take(&mut self.ids);
        let decoded = self.decoder.decode(&chunk[within(self.header_bytes)..within(end)], &mut ids);
        self.divide(&ids, out)?;
        ids.clear();
        (self.ids, self.offset) = (ids, self.offset + chunk.len() as u64);
        if let Err(flaw) = decoded {
            let offset = self.header_bytes + self.count * self.id_type().bytes as u64;
            return out.reject_at_byte(offset, &format!("{flaw}; correct or remove it"));
        }
        match self.misfit(self.offset).filter(|_| self.offset > end) {
            Some(problem) => out.reject_at_byte(end, &problem),
            None => Ok(()),
        }
    }

    fn divide<S: RecordSink>(
        &mut self,
        mut ids: &[u32],
        out: &mut RecordEmitter<S>,
    ) -> SinkResult<S> {
        while let Some(&first) = ids.first() {
            let separator = match self.division {
                Division::Separator(id) => Some(id),
                _ => None,
            };
            let is_separator = Some(first) == separator;
            let is_leading = is_separator && self.count == 0;
            if self.room.is_none() && !is_leading && !self.begin(out)? {
                return out.reject_at_byte(
                    self.offset,
                    "the .idx ends before its .bin; fetch both again",
                );
            }
            let room = self.room.unwrap_or(0);
            let count = match separator {
                Some(id) => ids.iter().position(|&it| it == id).unwrap_or(ids.len()),
                None => room.min(ids.len() as u64) as usize,
            };
            out.pass_ids(&ids[..count])?;
            self.room = Some(room - count as u64).filter(|&left| left > 0 && !is_separator);
            if self.room.is_none() && !is_leading {
                out.end()?;
            }
            if is_separator {
                out.sink.layout(Layout::Separator)?;
            }
            let used = count + usize::from(is_separator);
            (ids, self.count) = (&ids[used..], self.count + used as u64);
        }
        Ok(())
    }

    /// Returns `false` if no more records are listed.
    fn begin<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> Result<bool, S::Error> {
        self.room = match &mut self.division {
            Division::Whole | Division::Separator(_) => Some(u64::MAX),
            Division::Rows { left: 0, .. } => None,
            Division::Rows { length, left } => {
                *left -= 1;
                Some(*length)
            }
            Division::Documents(index) => index.next_length()?,
        };
        self.records += 1;
        match (self.room, &self.division) {
            (None, _) => Ok(false),
            (_, Division::Whole) => out.begin_named(&out.file.name.clone()).map(|()| true),
            _ => out.begin_row(RowName::Number(self.records)).map(|()| true),
        }
    }

    fn finish<S: RecordSink>(&mut self, out: &mut RecordEmitter<S>) -> SinkResult<S> {
        if let Some(problem) = self.misfit(self.offset) {
            return out.reject_at_byte(self.offset, &problem);
        }
        match self.division {
            Division::Whole if self.room.is_none() => self.begin(out).and_then(|_| out.end()),
            Division::Whole | Division::Separator(_) => {
                self.room.take().map_or(Ok(()), |_| out.end())
            }
            // Only empty records can be left.
            Division::Rows { .. } | Division::Documents(_) => {
                while self.room.is_some() || self.begin(out)? {
                    self.room = None;
                    out.end()?;
                }
                Ok(())
            }
        }
    }
}
