//! The native sources, as one Python class.

use super::backend;
use crate::error::require;
use crate::models::compiled::{Compiled, Replicate};
use crate::models::flow_line::FlowLine;
use crate::models::inventory::{Inventory, Terms};
use crate::models::normal::Normal;
use crate::models::recorded::{Layout, Recorded};
use crate::models::remembering::Remembering;
use crate::rng::Streams;
use crate::source::{Block, Source};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

enum Kind {
    Owned(Box<dyn Source + Send>),
    /// With the names of its outputs.
    Compiled(Compiled, Vec<String>),
    /// The array stays NumPy's, so that a large one is not copied.
    Recorded(Py<PyArray1<f64>>, Layout),
}

/// See [`Recorded::totals_after`].
#[pyfunction]
pub fn totals_after<'py>(
    values: PyReadonlyArray1<'py, f64>,
    offsets: Vec<usize>,
    row_length: usize,
    counts: Vec<usize>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let layout = Layout::new(offsets, row_length, vec![0])?;
    let totals = Recorded::new(values.as_slice()?, &layout)?.totals_after(counts.into_iter());
    Ok(PyArray1::from_vec(values.py(), totals))
}

#[pyclass(frozen, name = "Source", module = "simprune._kernel")]
pub struct NativeSource {
    kind: Kind,
    /// What a compiled source's raw addresses point into.
    _keep_alive: Option<Py<PyAny>>,
}

/// Numbers in Python's `bytes`, which cannot change and so need no copy.
struct Packed(PyBackedBytes);

impl Packed {
    fn new(bytes: PyBackedBytes) -> PyResult<Self> {
        require(bytemuck::try_cast_slice::<u8, f64>(&bytes).is_ok(), || {
            "the bytes are not aligned float64".into()
        })?;
        Ok(Self(bytes))
    }
}

impl std::ops::Deref for Packed {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        bytemuck::cast_slice(&self.0)
    }
}

/// The seed, and how many systems share random numbers.
type StreamSpec = (u64, usize);

fn streams((seed, sharing): StreamSpec) -> Streams {
    Streams { seed, sharing }
}

impl NativeSource {
    fn owning(source: impl Source + Send + 'static) -> Self {
        Self {
            kind: Kind::Owned(Box::new(source)),
            _keep_alive: None,
        }
    }

    /// The model and the names of its outputs, if its runs are kept.
    pub fn kept(&self) -> Option<(&Compiled, &[String])> {
        match &self.kind {
            Kind::Compiled(model, names) => Some((model, names)),
            _ => None,
        }
    }

    pub fn with<T>(
        &self,
        py: Python,
        work: impl FnOnce(&dyn Source) -> PyResult<T>,
    ) -> PyResult<T> {
        match &self.kind {
            Kind::Owned(source) => work(source.as_ref()),
            Kind::Compiled(model, _) => work(model),
            Kind::Recorded(array, layout) => {
                let values = array.bind(py).try_readonly()?;
                work(&Recorded::new(values.as_slice()?, layout)?)
            }
        }
    }
}

#[pymethods]
impl NativeSource {
    #[staticmethod]
    fn normal(
        means: PyBackedBytes,
        deviations: PyReadonlyArray1<f64>,
        factor: Vec<Vec<f64>>,
        outputs: Vec<usize>,
        stream_spec: StreamSpec,
        widest: &str,
    ) -> PyResult<Self> {
        let (means, deviations) = (Packed::new(means)?, deviations.to_vec()?);
        Ok(Self::owning(Normal::new(
            means,
            deviations,
            factor,
            outputs,
            streams(stream_spec),
            backend(widest)?,
        )?))
    }

    #[staticmethod]
    fn inventory(
        policies: Vec<[i32; 2]>,
        lengths: (u32, u32),
        demand: f64,
        costs: [f64; 4],
        outputs: Vec<usize>,
        stream_spec: StreamSpec,
        widest: &str,
    ) -> PyResult<Self> {
        let ((warmup, periods), [order_cost, unit_cost, holding_cost, shortage_cost]) =
            (lengths, costs);
        let terms = Terms {
            warmup,
            periods,
            demand,
            order_cost,
            unit_cost,
            holding_cost,
            shortage_cost,
        };
        let backend = backend(widest)?;
        let model = Inventory::new(policies, terms, outputs, streams(stream_spec), backend)?;
        Ok(Self::owning(Remembering::new(model, backend)))
    }

    #[staticmethod]
    fn flow_line(
        designs: Vec<[u32; 5]>,
        lengths: (u32, u32),
        stream_spec: StreamSpec,
        widest: &str,
    ) -> PyResult<Self> {
        let backend = backend(widest)?;
        let model = FlowLine::new(designs, lengths, streams(stream_spec), backend)?;
        Ok(Self::owning(Remembering::new(model, backend)))
    }

    #[staticmethod]
    fn recorded(
        values: Py<PyArray1<f64>>,
        offsets: Vec<usize>,
        row_length: usize,
        outputs: Vec<usize>,
    ) -> PyResult<Self> {
        Ok(Self {
            kind: Kind::Recorded(values, Layout::new(offsets, row_length, outputs)?),
            _keep_alive: None,
        })
    }

    #[staticmethod]
    fn compiled(
        address: std::num::NonZeroUsize,
        table: usize,
        owner: Py<PyAny>,
        names: Vec<String>,
        seed: u64,
        streams: Vec<u32>,
    ) -> Self {
        // SAFETY: the one caller, simprune._simulators.compiled, passes a Numba C callback of this
        // signature and the table it was built for; `owner` holds both.
        let source = unsafe {
            let replicate = std::mem::transmute::<usize, Replicate>(address.get());
            Compiled::new(replicate, table, names.len(), seed, streams)
        };
        Self {
            kind: Kind::Compiled(source, names),
            _keep_alive: Some(owner),
        }
    }

    /// Fills `out`, row by row, with the system's replications from `start` on.
    fn read(
        &self,
        py: Python,
        system: usize,
        start: u64,
        mut out: PyReadwriteArray1<f64>,
    ) -> PyResult<()> {
        let out = out.as_slice_mut()?;
        self.with(py, |source| {
            let width = source.width().max(1);
            let end = start.saturating_add((out.len() / width) as u64);
            require(
                system < source.systems() && end <= source.available(system).min(1 << 62),
                || format!("system {system} has no replications {start} to {end}"),
            )?;
            let (mut block, size) = (Block::new(width), source.pace().block);
            for (part, rows) in out.chunks_mut(size * width).enumerate() {
                source.fill(
                    system,
                    start + (part * size) as u64,
                    rows.len() / width,
                    &mut block,
                );
                for (row, values) in rows.chunks_exact_mut(width).enumerate() {
                    values
                        .iter_mut()
                        .zip(block.columns())
                        .for_each(|(value, column)| *value = column[row]);
                }
                py.check_signals()?;
            }
            Ok(())
        })
    }

    /// Generates replications of one system and drops them: the floor under any procedure.
    fn generate(&self, py: Python, system: usize, count: u64) -> PyResult<()> {
        self.with(py, |source| {
            require(
                system < source.systems() && count <= source.available(system),
                || format!("system {system} has fewer than {count} replications"),
            )?;
            let (mut block, size) = (Block::new(source.width()), source.pace().block);
            py.detach(|| {
                for start in (0..count).step_by(size) {
                    let size = size.min((count - start) as usize);
                    source.fill(system, start, size, &mut block);
                }
            });
            Ok(())
        })
    }

    fn systems_that_drew_nothing(&self, py: Python) -> PyResult<Vec<usize>> {
        self.with(py, |source| Ok(source.systems_that_drew_nothing()))
    }
}
