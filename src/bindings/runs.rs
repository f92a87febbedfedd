//! The store of runs, with the names of its columns, as one Python class.

use super::kernel::Kernel;
use super::plain::Reader;
use crate::error::{Result, require};
use crate::pairs::Held;
use crate::runs::Runs;
use crate::runs::journal::{self, Journal, Place};
use numpy::{PyArray1, PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyType;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A model that names an output after each customer would otherwise fill memory with NaN.
pub const MOST_OTHER_OUTPUTS: usize = 1000;
const RECORD_BYTES: usize = 1 << 20;

pub struct Names {
    pub list: Vec<String>,
    places: HashMap<String, usize>,
    most: usize,
}

impl Names {
    /// A new name gets the next column, while there is room.
    pub fn column(&mut self, name: &str) -> Option<usize> {
        if !self.places.contains_key(name) && self.list.len() < self.most {
            self.places.insert(name.into(), self.list.len());
            self.list.push(name.into());
        }
        self.places.get(name).copied()
    }
}

pub struct Named {
    pub runs: Runs,
    /// How many of the first names are the kernel's columns, which every row has.
    pub columns: usize,
    names: Names,
    reader: Reader,
}

impl Named {
    /// Takes rows with a value for each of `names`, which begin with the kernel's columns.
    pub fn put(&mut self, system: usize, start: u64, names: &[String], rows: &[f64]) -> Result<()> {
        require(names.starts_with(&self.names.list[..self.columns]), || {
            "rows lack the study's columns".into()
        })?;
        if self.names.list.starts_with(names) {
            return self.runs.put(system, start, names.len(), rows);
        }
        let places: Vec<_> = names.iter().map(|name| self.names.column(name)).collect();
        let width = self.names.list.len();
        let mut ordered = vec![f64::NAN; rows.len() / names.len() * width];
        let pairs = ordered.chunks_exact_mut(width);
        for (out, row) in pairs.zip(rows.chunks_exact(names.len())) {
            for (place, &value) in places.iter().zip(row) {
                place.inspect(|&column| out[column] = value);
            }
        }
        self.runs.put(system, start, width, &ordered)
    }

    /// Takes what a simulator returned, if that is plain numbers, and says whether it was.
    #[inline]
    pub fn put_result(&mut self, system: usize, at: u64, result: &Bound<PyAny>) -> Result<bool> {
        let read = self.reader.read(result, &mut self.names, self.columns);
        let row = &self.reader.row;
        let put = read.map(|()| self.runs.put(system, at, row.len(), row));
        Ok(put.transpose()?.is_some())
    }
}

#[pyclass(frozen, module = "simprune._kernel")]
pub struct Store(pub Arc<Mutex<Named>>);

impl Store {
    pub fn lock(&self, py: Python) -> MutexGuard<'_, Named> {
        super::lock(&self.0, py)
    }

    /// For a thread that has let go of the GIL.
    pub fn lock_detached(&self) -> MutexGuard<'_, Named> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Held for Mutex<Named> {
    fn rows(&self, system: usize, wanted: Range<u64>, width: usize) -> Vec<f64> {
        let runs = &self.lock().unwrap_or_else(PoisonError::into_inner).runs;
        let mut end = wanted.start;
        while end < wanted.end
            && let Some(stretch) = runs.holding(system, end)
        {
            end = stretch.end().min(wanted.end);
        }
        let mut rows = vec![f64::NAN; (end - wanted.start) as usize * width];
        runs.read(system, wanted.start, width, &mut rows);
        rows
    }
}

#[pymethods]
impl Store {
    #[new]
    fn new(columns: Vec<String>, others: Vec<String>, bare: Vec<Py<PyType>>) -> PyResult<Self> {
        require(!columns.is_empty(), || "a store needs a column".into())?;
        let mut names = Names {
            list: vec![],
            places: HashMap::new(),
            most: columns.len() + MOST_OTHER_OUTPUTS,
        };
        for (place, name) in columns.iter().chain(&others).enumerate() {
            require(names.column(name) == Some(place), || {
                format!("the output {name:?} has no column of its own")
            })?;
        }
        Ok(Self(Arc::new(Mutex::new(Named {
            runs: Runs::default(),
            columns: columns.len(),
            names,
            reader: Reader::new(bare),
        }))))
    }

    #[getter]
    fn names(&self, py: Python) -> Vec<String> {
        self.lock(py).names.list.clone()
    }

    fn set_limit(&self, py: Python, values: Option<usize>) {
        self.lock(py).runs.limit = values;
    }

    fn add(
        &self,
        py: Python,
        system: usize,
        start: u64,
        names: Vec<String>,
        rows: PyReadonlyArray2<f64>,
    ) -> PyResult<()> {
        require(
            rows.is_c_contiguous() && rows.shape()[1] == names.len(),
            || "rows have the wrong layout".into(),
        )?;
        Ok(self.lock(py).put(system, start, &names, rows.as_slice()?)?)
    }

    fn add_result(&self, system: usize, replication: u64, result: &Bound<PyAny>) -> PyResult<bool> {
        let mut store = self.lock(result.py());
        Ok(store.put_result(system, replication, result)?)
    }

    fn forget(&self, py: Python, system: usize, start: u64, stop: u64) {
        self.lock(py).runs.forget(system, start..stop);
    }

    /// Writes the rows from `start` on that it holds, as far as `out` has rows and columns.
    fn read_into(
        &self,
        py: Python,
        system: usize,
        start: u64,
        mut out: PyReadwriteArray2<f64>,
    ) -> PyResult<()> {
        let width = out.shape()[1];
        require(out.is_c_contiguous() && width > 0, || {
            "rows have the wrong layout".into()
        })?;
        let runs = &self.lock(py).runs;
        runs.read(system, start, width, out.as_slice_mut()?);
        Ok(())
    }

    /// The start and stop of each stretch that it holds from the replication `first` on.
    fn spans(&self, py: Python, system: usize, first: u64) -> Vec<(u64, u64)> {
        let runs = &self.lock(py).runs;
        let stretches = runs.from(system, first).iter();
        stretches
            .map(|each| (each.start.max(first), each.end()))
            .collect()
    }

    /// How many replications it holds of each of a kernel's systems that are not yet consumed.
    fn ahead<'py>(&self, py: Python<'py>, kernel: &Kernel) -> Bound<'py, PyArray1<i64>> {
        let (state, store) = (kernel.state(py), self.lock(py));
        let ahead = state.counts.iter().enumerate().map(|(system, &count)| {
            let stretches = store.runs.from(system, count).iter();
            let lengths = stretches.map(|each| each.end() - each.start.max(count));
            lengths.sum::<u64>() as i64
        });
        PyArray1::from_iter(py, ahead)
    }

    /// From now on `unsaved` gives what changes, and with `all` also what it holds already.
    fn begin_journal(&self, py: Python, all: bool) {
        let runs = &mut self.lock(py).runs;
        let journal = all.then(|| Journal::of_all(runs));
        runs.journal = Some(journal.unwrap_or_default());
    }

    /// The record that follows `place`, and the place after it.
    fn unsaved(&self, py: Python, mut place: Place) -> Option<(Vec<u8>, Place)> {
        let record = self.lock(py).runs.unsaved(&mut place, RECORD_BYTES)?;
        Some((record, place))
    }

    /// Applies a saved record, of a study with that many systems.
    fn replay(&self, py: Python, record: &[u8], systems: usize) -> PyResult<()> {
        let store = &mut *self.lock(py);
        let widths = store.columns..=store.names.list.len();
        Ok(journal::replay(record, systems, widths, &mut store.runs)?)
    }
}
