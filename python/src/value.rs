//! Results as they wait in a job's queue, and as Python's objects.

use era::index::Record;
use era::query::Strand;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyString, PyTuple, PyType};
use pyo3::{IntoPyObjectExt, intern, prelude::*};

use crate::arrays::Buffer;
use crate::index::Index;
use crate::nodes::Node;

pub enum Value {
    None,
    Flag(bool),
    Whole(u64),
    Real(f64),
    Word(&'static str),
    /// A `str`, with the error handler `surrogateescape` for what is not UTF-8.
    Text(Vec<u8>),
    Bytes(Vec<u8>),
    /// A tuple of integers.
    Ids(Vec<u32>),
    /// A `RecordName`. A `Record` would keep its page in memory.
    Record {
        name: Box<[u8]>,
        number: u64,
    },
    /// A tuple.
    Row(Vec<Value>),
    Node(Node),
    Buffer(Box<Buffer>),
    Index(Index),
}

/// Makes a [`Value::Row`].
macro_rules! row {
    ($($field:expr),* $(,)?) => {
        $crate::value::Value::Row(vec![$($crate::value::Value::from($field)),*])
    };
}
pub(crate) use row;

impl Value {
    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        let on_heap = match self {
            Self::Text(bytes) | Self::Bytes(bytes) => bytes.len(),
            Self::Ids(ids) => size_of_val(&ids[..]),
            Self::Record { name, .. } => name.len(),
            Self::Row(fields) => fields.iter().map(Self::bytes).sum(),
            _ => 0,
        };
        size_of::<Self>() + on_heap
    }
}

macro_rules! value_from {
    ($($name:ident: $source:ty => $value:expr;)*) => {$(
        impl From<$source> for Value {
            fn from($name: $source) -> Self {
                $value
            }
        }
    )*};
}

value_from! {
    flag: bool => Self::Flag(flag);
    number: u64 => Self::Whole(number);
    number: u32 => Self::Whole(number.into());
    number: f64 => Self::Real(number);
    word: &'static str => Self::Word(word);
    text: String => Self::Text(text.into_bytes());
    strand: Strand => Self::Word(if strand == Strand::Forward { "+" } else { "-" });
    record: &Record => Self::Record { name: record.name().into(), number: record.id().0 };
    node: era::tree::Node => Self::Node(Node(node));
    buffer: Buffer => Self::Buffer(Box::new(buffer));
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(option: Option<T>) -> Self {
        option.map_or(Self::None, Into::into)
    }
}

pub struct Converter<'py> {
    py: Python<'py>,
    /// Neighbouring results are mostly of one record, and then share its name.
    last_record: Option<(u64, Bound<'py, PyAny>)>,
}

impl<'py> Converter<'py> {
    pub fn new(py: Python<'py>) -> Self {
        Self { py, last_record: None }
    }

    pub fn convert(&mut self, value: Value) -> PyResult<Bound<'py, PyAny>> {
        let py = self.py;
        match value {
            Value::None => Ok(py.None().into_bound(py)),
            Value::Flag(flag) => flag.into_bound_py_any(py),
            Value::Whole(number) => number.into_bound_py_any(py),
            Value::Real(number) => number.into_bound_py_any(py),
            Value::Word(word) => self.text(word.as_bytes()),
            Value::Text(text) => self.text(&text),
            Value::Bytes(bytes) => self.bytes(&bytes).map(Bound::into_any),
            Value::Ids(ids) => PyTuple::new(py, ids).map(Bound::into_any),
            Value::Record { name, number } => self.record(&name, number),
            Value::Row(fields) => {
                let fields = fields.into_iter().map(|field| self.convert(field));
                PyTuple::new(py, fields.collect::<PyResult<Vec<_>>>()?).map(Bound::into_any)
            }
            Value::Node(node) => node.into_bound_py_any(py),
            Value::Buffer(buffer) => (*buffer).into_bound_py_any(py),
            Value::Index(index) => index.into_bound_py_any(py),
        }
    }

    /// Unlike `PyBytes::new`, it does not panic if Python has no memory.
    fn bytes(&self, bytes: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
        PyBytes::new_with(self.py, bytes.len(), |copy| {
            copy.copy_from_slice(bytes);
            Ok(())
        })
    }

    fn text(&self, text: &[u8]) -> PyResult<Bound<'py, PyAny>> {
        PyString::from_bytes(self.py, text).map(Bound::into_any).or_else(|_| {
            self.bytes(text)?.call_method1(intern!(self.py, "decode"), ("utf-8", "surrogateescape"))
        })
    }

    fn record(&mut self, name: &[u8], number: u64) -> PyResult<Bound<'py, PyAny>> {
        static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        if let Some((_, known)) = self.last_record.as_ref().filter(|(last, _)| *last == number) {
            return Ok(known.clone());
        }
        let class = CLASS.import(self.py, "era_tree._results", "RecordName")?;
        let record = class.call1((self.text(name)?,))?;
        record.setattr(intern!(self.py, "number"), number)?;
        self.last_record = Some((number, record.clone()));
        Ok(record)
    }
}
