//! A study's state and the call in progress, as one Python class.

use super::goals::GoalSpec;
use super::sources::NativeSource;
use crate::bounds::Cell;
use crate::design::{Constraint, ConstraintSettings, Design, Settings};
use crate::driver::Driver;
use crate::error::{Error, require};
use crate::feed::Feeder;
use crate::goal::Goal;
use crate::goal::search::Group;
use crate::models::recorded::Delivery;
use crate::projection;
use crate::rule::Combination;
use crate::run::Run;
use crate::state::{self, CELL_FIELDS, State};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// At least, tolerance, fixed, support.
type ConstraintSpec = (bool, f64, bool, Option<(f64, f64)>);
type Point = (Combination, Vec<u32>);

/// The lock lets another Python thread read the study while a slice runs without the GIL.
#[pyclass(frozen, module = "simprune._kernel")]
pub struct Kernel(Mutex<Parts>);

#[derive(Clone)]
struct Parts {
    state: State,
    run: Run,
    feeder: Feeder,
    /// Replications that native sources produced past a stopping stage.
    discarded: u64,
}

#[pymethods]
impl Kernel {
    #[new]
    fn new(
        systems: usize,
        constraints: Vec<ConstraintSpec>,
        alpha: f64,
        sizes: (u64, u64, u64),
        common_random_numbers: bool,
        split_by_threshold: bool,
        portable: bool,
    ) -> PyResult<Self> {
        let describe = |(at_least, tolerance, fixed, support)| ConstraintSettings {
            at_least,
            tolerance,
            fixed,
            support,
        };
        let (constraints, (n0, c, batch)) =
            (constraints.into_iter().map(describe).collect(), sizes);
        let settings = Settings {
            systems,
            constraints,
            alpha,
            n0,
            c,
            batch,
            common_random_numbers,
            split_by_threshold,
        };
        let state = State::new(Design::new(&settings, super::backend(portable))?)?;
        let (run, feeder) = (
            Run::new(Goal::Single(None), &state, None),
            Feeder::new(state.width()),
        );
        Ok(Self(Mutex::new(Parts {
            state,
            run,
            feeder,
            discarded: 0,
        })))
    }

    fn copy(&self, py: Python) -> Self {
        Self(Mutex::new(self.lock(py).clone()))
    }

    #[getter]
    fn discarded(&self, py: Python) -> u64 {
        self.lock(py).discarded
    }

    #[setter]
    fn set_discarded(&self, py: Python, count: u64) {
        self.lock(py).discarded = count;
    }

    #[getter]
    fn total(&self, py: Python) -> u64 {
        self.lock(py).state.total
    }

    fn count(&self, py: Python, system: usize) -> PyResult<u64> {
        Ok(self.lock(py).count(system)?)
    }

    fn counts<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        let this = self.lock(py);
        PyArray1::from_iter(py, this.state.counts.iter().map(|&count| count as i64))
    }

    /// One quantity of one constraint for every system, in "at most" form.
    fn field<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        constraint: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let this = self.lock(py);
        let read: fn(&Cell, &Constraint, u64) -> f64 = match name {
            "mean" => |cell, _, count| cell.mean(count),
            "variance" => |cell, spec, count| {
                if count < spec.n0 {
                    f64::NAN
                } else {
                    cell.variance
                }
            },
            "lower" => |cell, _, _| cell.lower,
            "upper" => |cell, _, _| cell.upper,
            "last" => |cell, _, _| f64::from(cell.last as u8),
            "infeasible_to" => |cell, _, _| cell.verdict_limits().0,
            "feasible_from" => |cell, _, _| cell.verdict_limits().1,
            "skewness" => Cell::skewness,
            "varied" => |cell, _, _| cell.varied.into(),
            "non_binary" => |cell, _, _| cell.non_binary.into(),
            _ => return Err(no_such("field", name).into()),
        };
        let State {
            design,
            counts,
            cells,
            ..
        } = &this.state;
        let spec = design
            .constraints
            .get(constraint)
            .ok_or_else(|| no_such("constraint", constraint))?;
        let column = cells[constraint..]
            .iter()
            .step_by(this.state.width())
            .zip(counts);
        Ok(PyArray1::from_iter(
            py,
            column.map(|(cell, count)| read(cell, spec, count / design.batch)),
        ))
    }

    /// The stored form of the cells of systems `first..end`.
    fn dump<'py>(
        &self,
        py: Python<'py>,
        first: usize,
        end: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let this = self.lock(py);
        let width = this.state.width();
        let cells = this
            .state
            .cells
            .get(first.saturating_mul(width)..end.saturating_mul(width));
        let fields: Vec<_> = cells
            .ok_or_else(|| no_such("system", end))?
            .iter()
            .map(state::encode)
            .collect();
        Ok(PyArray1::from_vec(py, fields.into_flattened()))
    }

    fn load(
        &self,
        py: Python,
        first: usize,
        counts: Vec<u64>,
        fields: PyReadonlyArray1<f64>,
    ) -> PyResult<()> {
        let this = &mut *self.lock(py);
        let (fields, width) = (fields.as_slice()?, this.state.width());
        require(fields.len() == counts.len() * width * CELL_FIELDS, || {
            "the stored state has the wrong size".into()
        })?;
        let cells: Vec<Cell> = fields.as_chunks().0.iter().map(state::decode).collect();
        for ((system, count), cells) in (first..).zip(counts).zip(cells.chunks(width)) {
            this.state.set(system, count, cells)?;
        }
        Ok(())
    }

    /// Replaces the state by first stages with these means and variances, for a forecast.
    fn suppose(
        &self,
        py: Python,
        means: PyReadonlyArray2<f64>,
        variances: PyReadonlyArray2<f64>,
    ) -> PyResult<()> {
        let this = &mut *self.lock(py);
        let width = this.state.width();
        let rows = means
            .as_slice()?
            .chunks(width)
            .zip(variances.as_slice()?.chunks(width));
        for (system, (means, variances)) in rows.enumerate() {
            projection::suppose(&mut this.state, system, means, variances)?;
        }
        Ok(())
    }

    fn start(
        &self,
        py: Python,
        goal: &GoalSpec,
        active: PyReadonlyArray1<bool>,
        budget: Option<u64>,
    ) -> PyResult<()> {
        let this = &mut *self.lock(py);
        this.run = Run::new(
            goal.start(active.as_slice()?, &this.state)?,
            &this.state,
            budget,
        );
        this.feeder.witness = None;
        Ok(())
    }

    /// Draws from `source` for about `seconds`, without the GIL. Returns whether to call again.
    fn advance(
        &self,
        py: Python,
        source: &NativeSource,
        threads: usize,
        seconds: f64,
    ) -> PyResult<bool> {
        let this = &mut *self.lock(py);
        let slice = Duration::try_from_secs_f64(seconds.clamp(0.0, 3600.0)).unwrap_or_default();
        source.with(py, |source| {
            let fits = (source.systems(), source.width())
                == (this.state.design.systems, this.state.width());
            require(fits, || "the source does not fit this study".into())?;
            let mut driver = Driver {
                source,
                threads: threads.max(1),
                generated: 0,
            };
            let before = this.state.total;
            let outcome = py.detach(|| driver.advance(&mut this.state, &mut this.run, slice));
            this.discarded += driver.generated - (this.state.total - before);
            Ok(outcome?)
        })
    }

    /// The next sweep, as each system with the count it may reach. Empty when nothing can advance.
    fn sweep(&self, py: Python, stride: u64) -> PyResult<Vec<(u32, u64)>> {
        let this = &mut *self.lock(py);
        this.run.plan_sweep(&this.state, stride, |_| u64::MAX)?;
        let allotted = this
            .run
            .round
            .tasks
            .iter()
            .filter(|task| task.limit > this.state.counts[task.system as usize]);
        Ok(allotted.map(|task| (task.system, task.limit)).collect())
    }

    /// The systems that the goal now waits for; none once it is reached.
    fn wanted<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let this = &mut *self.lock(py);
        this.run.refresh(&this.state)?;
        Ok(PyArray1::from_iter(
            py,
            this.run.round.tasks.iter().map(|task| task.system.into()),
        ))
    }

    /// Offers a system its next replications. Returns whether it wants more.
    fn feed(&self, py: Python, system: usize, rows: PyReadonlyArray2<f64>) -> PyResult<bool> {
        let this = &mut *self.lock(py);
        require(
            rows.is_c_contiguous() && rows.shape()[1] == this.state.width(),
            || "rows have the wrong layout".into(),
        )?;
        this.deliver(system, rows.as_slice()?)
    }

    fn feed_one(&self, py: Python, system: usize, row: Vec<f64>) -> PyResult<bool> {
        let this = &mut *self.lock(py);
        require(row.len() == this.state.width(), || {
            "the row has the wrong length".into()
        })?;
        this.deliver(system, &row)
    }

    /// Brings the goal up to date and says whether it is reached.
    fn finish(&self, py: Python) -> PyResult<bool> {
        let this = &mut *self.lock(py);
        py.detach(|| this.run.refresh(&this.state))?;
        Ok(this.run.finished)
    }

    #[getter]
    fn remaining(&self, py: Python) -> u64 {
        let this = self.lock(py);
        this.run.remaining(&this.state)
    }

    fn open_count(&self, py: Python) -> usize {
        let this = self.lock(py);
        this.run.open_tasks(&this.state).count()
    }

    fn worst_case(&self, py: Python) -> Option<(f64, usize, usize)> {
        let this = self.lock(py);
        this.run.worst_case(&this.state)
    }

    /// A search's certified points, and the combinations it is testing.
    fn points(&self, py: Python) -> (Vec<Point>, Vec<Point>) {
        let this = self.lock(py);
        let Goal::Search(search) = &this.run.goal else {
            return Default::default();
        };
        let describe = |groups: &[Group]| {
            groups
                .iter()
                .map(|(key, systems)| (search.order.combination(key), systems.clone()))
                .collect()
        };
        (describe(&search.found), describe(&search.under_test))
    }

    fn project<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        let this = self.lock(py);
        let counts = py.detach(|| projection::project(this.state.clone(), this.run.clone()));
        PyArray1::from_iter(py, counts.into_iter().map(|count| count as i64))
    }
}

impl Kernel {
    fn lock(&self, py: Python) -> MutexGuard<'_, Parts> {
        self.0
            .lock_py_attached(py)
            .unwrap_or_else(PoisonError::into_inner)
    }
}

impl Parts {
    fn count(&self, system: usize) -> Result<u64, Error> {
        self.state
            .counts
            .get(system)
            .copied()
            .ok_or_else(|| no_such("system", system))
    }

    fn deliver(&mut self, system: usize, rows: &[f64]) -> PyResult<bool> {
        let delivery = Delivery {
            rows,
            width: self.state.width(),
            first: self.count(system)?,
        };
        let count = (rows.len() / delivery.width) as u64;
        Ok(self
            .run
            .feed(&mut self.state, &mut self.feeder, system, &delivery, count)?)
    }
}

fn no_such(kind: &str, which: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("there is no {kind} {which}"))
}
