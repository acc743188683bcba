//! Reads the keywords of a call, and refuses those that nothing has read.

use std::path::PathBuf;

use era::resources::{LEAST_MEMORY, Size};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

/// As the command line bounds `--threads`.
const MOST_THREADS: usize = u16::MAX as usize;

/// A keyword that is `None` counts as not given.
pub struct Keywords<'py>(Bound<'py, PyDict>);

impl<'py> Keywords<'py> {
    /// Hands the `given` keywords to `read`, which must take them all.
    pub fn read<T>(
        given: &Bound<'py, PyDict>,
        read: impl FnOnce(&Self) -> PyResult<T>,
    ) -> PyResult<T> {
        let keywords = Self(given.copy()?);
        let options = read(&keywords)?;
        match keywords.0.iter().next() {
            Some((name, _)) => Err(PyTypeError::new_err(format!("unexpected keyword {name:?}"))),
            None => Ok(options),
        }
    }

    fn take(&self, name: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        let value = if self.0.is_empty() { None } else { self.0.get_item(name)? };
        if value.is_some() {
            self.0.del_item(name)?;
        }
        Ok(value.filter(|value| !value.is_none()))
    }

    pub fn optional<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Option<T>> {
        self.take(name)?.map(|value| extract(name, &value)).transpose()
    }

    pub fn required<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<T> {
        self.optional(name)?.ok_or_else(|| PyTypeError::new_err(format!("{name} must be given")))
    }

    pub fn flag(&self, name: &str) -> PyResult<bool> {
        Ok(self.optional(name)?.unwrap_or(false))
    }

    /// The first of the `choices` is the default.
    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> PyResult<T> {
        let Some(given) = self.optional::<String>(name)? else { return Ok(choices[0].1) };
        choices.iter().find(|(word, _)| *word == given).map(|&(_, choice)| choice).ok_or_else(
            || {
                let words: Vec<_> = choices.iter().map(|(word, _)| word).collect();
                PyValueError::new_err(format!("{name} must be one of {words:?}, not {given:?}"))
            },
        )
    }

    /// Text such as `"1G"`, or a number of bytes.
    pub fn size(&self, name: &str) -> PyResult<Option<Size>> {
        let Some(value) = self.take(name)? else { return Ok(None) };
        let text = match value.is_instance_of::<PyString>() {
            true => extract::<String>(name, &value)?,
            false => extract::<u64>(name, &value)?.to_string(),
        };
        text.parse().map(Some).map_err(|error| PyValueError::new_err(format!("{name}: {error}")))
    }

    pub fn memory(&self) -> PyResult<Option<Size>> {
        match self.size("memory")? {
            Some(size) if size < LEAST_MEMORY => Err(PyValueError::new_err(format!(
                "memory is {size}, and the least that will do is \"{LEAST_MEMORY}\""
            ))),
            size => Ok(size),
        }
    }

    pub fn threads(&self) -> PyResult<Option<usize>> {
        match self.optional("threads")? {
            threads @ (None | Some(1..=MOST_THREADS)) => Ok(threads),
            _ => Err(PyValueError::new_err(format!("threads must be from 1 to {MOST_THREADS}"))),
        }
    }

    /// One path, or a sequence of them.
    pub fn paths(&self, name: &str) -> PyResult<Vec<PathBuf>> {
        let Some(value) = self.take(name)? else { return Ok(Vec::new()) };
        value.extract().map(|path| vec![path]).or_else(|_: PyErr| extract(name, &value))
    }
}

/// Its error names the keyword.
fn extract<'py, T: FromPyObjectOwned<'py>>(name: &str, value: &Bound<'py, PyAny>) -> PyResult<T> {
    value.extract().map_err(Into::<PyErr>::into).map_err(|error| {
        let py = value.py();
        if error.is_instance_of::<PyOverflowError>(py) {
            PyValueError::new_err(format!("{name} cannot be {value}"))
        } else if error.is_instance_of::<PyTypeError>(py) {
            PyTypeError::new_err(format!("{name}: {}", error.value(py)))
        } else {
            error
        }
    })
}
