//! Reads the commonest results of a Python simulator, without a detour through Python.
//!
//! Only exact types count: a subclass may carry a unit, or look up its items in its own way.

use super::runs::Names;
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyList, PyString, PyTuple, PyType};

pub struct Reader {
    /// The types of bare numbers.
    bare: Vec<Py<PyType>>,
    /// The last result's keys, with their columns. The next has mostly the very same objects.
    keys: Vec<(Py<PyAny>, Option<usize>)>,
    /// The last result, with a value for each name.
    pub row: Vec<f64>,
}

impl Reader {
    pub fn new(bare: Vec<Py<PyType>>) -> Self {
        Self {
            bare,
            keys: vec![],
            row: vec![],
        }
    }

    /// Reads a dict, tuple or list of bare numbers, or one such number. It must have the first
    /// `columns` names, and a dict may bring more.
    pub fn read(&mut self, result: &Bound<PyAny>, names: &mut Names, columns: usize) -> Option<()> {
        self.row.clear();
        self.row.resize(names.list.len(), f64::NAN);
        let found = if let Ok(dict) = result.cast_exact::<PyDict>() {
            self.read_dict(dict, names, columns)
        } else if let Ok(tuple) = result.cast_exact::<PyTuple>() {
            self.read_in_order(tuple.iter())
        } else if let Ok(list) = result.cast_exact::<PyList>() {
            self.read_in_order(list.iter())
        } else {
            self.read_in_order(std::iter::once(result.clone()))
        };
        (found? == columns).then_some(())
    }

    fn read_in_order<'py>(
        &mut self,
        values: impl ExactSizeIterator<Item = Bound<'py, PyAny>>,
    ) -> Option<usize> {
        let count = values.len();
        for (column, value) in values.enumerate() {
            *self.row.get_mut(column)? = self.number(&value)?;
        }
        Some(count)
    }

    /// How many of the first `columns` names it has.
    fn read_dict(
        &mut self,
        dict: &Bound<PyDict>,
        names: &mut Names,
        columns: usize,
    ) -> Option<usize> {
        let (mut found, mut place) = (0, 0);
        for (key, value) in dict.iter() {
            let Some(number) = self.number(&value) else {
                is_surely_no_number(&value).then_some(())?;
                continue;
            };
            if self.keys.get(place).is_none_or(|known| !known.0.is(&key)) {
                let name = key.cast_exact::<PyString>().ok()?.to_cow().ok()?;
                let column = names.column(&name);
                self.row.resize(names.list.len(), f64::NAN);
                self.keys.truncate(place);
                self.keys.push((key.clone().unbind(), column));
            }
            if let Some(column) = self.keys[place].1 {
                self.row[column] = number;
                found += usize::from(column < columns);
            }
            place += 1;
        }
        Some(found)
    }

    #[inline]
    fn number(&self, value: &Bound<PyAny>) -> Option<f64> {
        if let Ok(float) = value.cast_exact::<PyFloat>() {
            return Some(float.value());
        }
        let kind = value.get_type_ptr().cast();
        let is_bare = self.bare.iter().any(|each| each.as_ptr() == kind);
        is_bare.then(|| value.extract().ok())?
    }
}

fn is_surely_no_number(value: &Bound<PyAny>) -> bool {
    value.is_none()
        || value.is_instance_of::<PyString>()
        || value.is_instance_of::<PyList>()
        || value.is_instance_of::<PyTuple>()
        || value.is_instance_of::<PyDict>()
        || (value.cast::<PyUntypedArray>()).is_ok_and(|array| array.ndim() > 0)
}
