//! Finds records by number, position or name.

use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::collection::Collection;
use super::error::{Error, Result};
use super::reader::Index;
use super::store::Store;
use crate::format::RecordNode;
use crate::units::{Position, RecordId};

/// One of the strings in an index. It is cheap to clone.
#[derive(Clone)]
pub struct Record {
    block: Arc<RecordNode>,
    slot: usize,
    /// `None` outside a collection.
    member: Option<Arc<InMember>>,
}

/// How a collection names and numbers a record of one of its members.
struct InMember {
    name: Vec<u8>,
    first_record: u64,
    origin: u64,
}

impl Record {
    /// Its number in input order.
    pub fn id(&self) -> RecordId {
        RecordId(self.block.ids[self.slot] + self.member.as_ref().map_or(0, |it| it.first_record))
    }

    /// Its name, which need be neither UTF-8 nor unique. In a collection it has `MEMBER/` in front.
    pub fn name(&self) -> &[u8] {
        self.member.as_ref().map_or_else(|| self.block.name(self.slot), |it| &it.name)
    }

    fn origin(&self) -> u64 {
        self.member.as_ref().map_or(0, |it| it.origin)
    }

    /// The same record of the member with this `number`, as its `collection` has it.
    fn within(self, collection: &Collection, number: usize) -> Self {
        let (member, first_record) =
            (&collection.members[number], collection.first_records[number]);
        let folder = member.path().file_name().unwrap_or_default();
        let name = [folder.as_bytes(), b"/", self.name()].concat();
        Self {
            member: Some(Arc::new(InMember { name, first_record, origin: member.origin })),
            ..self
        }
    }

    /// The position of its first symbol.
    pub fn start(&self) -> Position {
        Position(self.origin() + self.block.starts[self.slot])
    }

    /// The position of its terminator.
    pub fn end(&self) -> Position {
        Position(self.origin() + self.block.starts[self.slot + 1] - 1)
    }

    /// How many symbols it has, without the terminator.
    pub fn len(&self) -> u64 {
        self.end().0 - self.start().0
    }

    /// Whether it has nothing but its terminator.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether `position` is one of its symbols or its terminator.
    pub fn contains(&self, position: Position) -> bool {
        (self.start()..=self.end()).contains(&position)
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name().escape_ascii();
        write!(f, "Record {} \"{name}\" at {}..{}", self.id(), self.start(), self.end())
    }
}

/// The records in order. It ends after an error.
#[derive(Debug)]
pub struct Records<'a> {
    index: &'a Index,
    next_id: u64,
    last: Option<Record>,
}

impl Iterator for Records<'_> {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        let (id, count) = (self.next_id, self.index.record_count());
        let record = match self.last.take() {
            _ if id == count => return None,
            Some(Record { block, slot, member: None }) if slot + 1 < block.len() => {
                Ok(Record { block, slot: slot + 1, member: None })
            }
            _ => self.index.record(RecordId(id)),
        };
        self.next_id = if record.is_ok() { id + 1 } else { count };
        self.last = record.as_ref().ok().cloned();
        Some(record)
    }
}

impl Index {
    /// The record with number `id`.
    pub fn record(&self, id: RecordId) -> Result<Record> {
        Error::below("record", id.0, self.record_count())?;
        let Some(collection) = self.collection() else {
            return self.store()?.find_record(|node| &node.ids, id.0);
        };
        let number = collection.first_records.partition_point(|&first| first <= id.0) - 1;
        let own = RecordId(id.0 - collection.first_records[number]);
        Ok(collection.members[number].record(own)?.within(collection, number))
    }

    /// The record that `position` is a symbol or the terminator of.
    pub fn record_at(&self, position: Position) -> Result<Record> {
        let (store, own) = self.store_at(position)?;
        let record = store.find_record(|node| &node.starts, store.checked_position(own)?)?;
        let Some(collection) = self.collection() else { return Ok(record) };
        Ok(record.within(collection, collection.member_at(position)?))
    }

    /// The records called `name`, in input order. It goes through all names.
    pub fn records_named(&self, name: &[u8]) -> impl Iterator<Item = Result<Record>> {
        self.records().filter(move |record| !record.as_ref().is_ok_and(|it| it.name() != name))
    }

    /// All records, in input order.
    pub fn records(&self) -> Records<'_> {
        Records { index: self, next_id: 0, last: None }
    }
}

impl Store {
    fn find_record(&self, keys: impl Fn(&RecordNode) -> &[u64], key: u64) -> Result<Record> {
        let slot = |node: &RecordNode| keys(node)[1..node.len()].partition_point(|&k| k <= key);
        let mut node = self.record_child(&self.record_root, slot(&self.record_root))?;
        while node.level > 0 {
            node = self.record_child(&node, slot(&node))?;
        }
        Ok(Record { slot: slot(&node), block: node, member: None })
    }

    fn record_child(&self, parent: &RecordNode, slot: usize) -> Result<Arc<RecordNode>> {
        let (level, id) = (parent.level - 1, parent.ids[slot]);
        self.cache.get_or_load(level, id, || {
            self.files.read_record_node(level, &parent.run(slot), id, parent.starts[slot])
        })
    }
}
