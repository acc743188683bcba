//! The suffix array, the LCP array and the BWT, in memory that NumPy takes over without a copy.

use std::any::Any;
use std::ops::Range;

use era::Rank;
use era::export::{Array, read_into};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::failure::{Failure, Result};
use crate::index::{Index, Query};
use crate::job::Job;
use crate::keywords::Keywords;

/// The ranks of a few pages of leaves.
const QUICK_RANKS: u64 = 1 << 10;
/// The version of NumPy's array interface that [`Buffer`] speaks.
const INTERFACE_VERSION: u32 = 3;

/// Unsigned integers. `numpy.asarray` makes an array of them, which keeps this object alive.
#[pyclass(frozen, module = "era_tree._native")]
pub struct Buffer {
    /// Owns the integers. Rust does not look at them again.
    _owner: Box<dyn Any + Send + Sync>,
    address: usize,
    len: usize,
    width: usize,
}

impl Buffer {
    pub fn new<T: Into<u64> + Send + Sync + 'static>(mut integers: Vec<T>) -> Self {
        let (address, len) = (integers.as_mut_ptr().expose_provenance(), integers.len());
        Self { _owner: Box::new(integers), address, len, width: size_of::<T>() }
    }
}

#[pymethods]
impl Buffer {
    #[getter]
    fn __array_interface__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (interface, is_read_only) = (PyDict::new(py), false);
        interface.set_item("version", INTERFACE_VERSION)?;
        interface.set_item("shape", (self.len,))?;
        interface.set_item("typestr", format!("<u{}", self.width))?;
        interface.set_item("data", (self.address, is_read_only))?;
        Ok(interface)
    }
}

/// Gives the `Buffer` of the ranks `start..stop`, in integers of `width` bytes.
#[pyfunction]
pub fn array(py: Python, index: &Index, keywords: &Bound<PyDict>) -> PyResult<Job> {
    let (array, ranks, width) = Keywords::read(keywords, |given| {
        let arrays = [("sa", Array::Suffixes), ("lcp", Array::Lcp), ("bwt", Array::Bwt)];
        let ranks: Range<u64> = given.required("start")?..given.required("stop")?;
        Ok((given.choice("array", &arrays)?, ranks, given.required::<u8>("width")?))
    })?;
    let is_quick = array != Array::Bwt && ranks.end.saturating_sub(ranks.start) < QUICK_RANKS;
    index.start(py, is_quick, move |query| match width {
        1 if array == Array::Bwt => read::<u8>(&query, array, ranks),
        4 => read::<u32>(&query, array, ranks),
        8 => read::<u64>(&query, array, ranks),
        _ => Err(Failure::value("width must be 4 or 8")),
    })
}

fn read<T>(query: &Query, array: Array, ranks: Range<u64>) -> Result
where
    T: TryFrom<u64> + Into<u64> + Copy + Default + Send + Sync + 'static,
{
    let (len, mut integers) = (ranks.end.saturating_sub(ranks.start) as usize, Vec::new());
    let too_long =
        |_| Failure::memory(format!("{len} entries do not fit; ask for a range of ranks"));
    integers.try_reserve_exact(len).map_err(too_long)?;
    integers.resize(len, T::default());
    read_into(query.index, array, Rank(ranks.start), &mut integers, &query.pass_limits())?;
    query.answer(Buffer::new(integers))
}
