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
use std::time::Duration;

/// At least, tolerance, fixed, support.
type ConstraintSpec = (bool, f64, bool, Option<(f64, f64)>);
type Point = (Combination, Vec<u32>);

#[pyclass(module = "simprune._kernel")]
#[derive(Clone)]
pub struct Kernel {
    state: State,
    run: Run,
    feeder: Feeder,
    /// Replications that native sources produced past a stopping stage.
    #[pyo3(get, set)]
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
        Ok(Self {
            state,
            run,
            feeder,
            discarded: 0,
        })
    }

    fn copy(&self) -> Self {
        self.clone()
    }

    #[getter]
    fn total(&self) -> u64 {
        self.state.total
    }

    fn count(&self, system: usize) -> PyResult<u64> {
        Ok(*self
            .state
            .counts
            .get(system)
            .ok_or_else(|| no_such("system", system))?)
    }

    fn counts<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        PyArray1::from_iter(py, self.state.counts.iter().map(|&count| count as i64))
    }

    /// One quantity of one constraint for every system, in "at most" form.
    fn field<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        constraint: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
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
        } = &self.state;
        let spec = design
            .constraints
            .get(constraint)
            .ok_or_else(|| no_such("constraint", constraint))?;
        let column = cells[constraint..]
            .iter()
            .step_by(self.state.width())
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
        let width = self.state.width();
        let cells = self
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
        &mut self,
        first: usize,
        counts: Vec<u64>,
        fields: PyReadonlyArray1<f64>,
    ) -> PyResult<()> {
        let (fields, width) = (fields.as_slice()?, self.state.width());
        require(fields.len() == counts.len() * width * CELL_FIELDS, || {
            "the stored state has the wrong size".into()
        })?;
        let cells: Vec<Cell> = fields.as_chunks().0.iter().map(state::decode).collect();
        for ((system, count), cells) in (first..).zip(counts).zip(cells.chunks(width)) {
            self.state.set(system, count, cells)?;
        }
        Ok(())
    }

    /// Replaces the state by first stages with these means and variances, for a forecast.
    fn suppose(
        &mut self,
        means: PyReadonlyArray2<f64>,
        variances: PyReadonlyArray2<f64>,
    ) -> PyResult<()> {
        let width = self.state.width();
        let rows = means
            .as_slice()?
            .chunks(width)
            .zip(variances.as_slice()?.chunks(width));
        for (system, (means, variances)) in rows.enumerate() {
            projection::suppose(&mut self.state, system, means, variances)?;
        }
        Ok(())
    }

    fn start(
        &mut self,
        goal: &GoalSpec,
        active: PyReadonlyArray1<bool>,
        budget: Option<u64>,
    ) -> PyResult<()> {
        self.run = Run::new(
            goal.start(active.as_slice()?, &self.state)?,
            &self.state,
            budget,
        );
        self.feeder.witness = None;
        Ok(())
    }

    /// Draws from `source` for about `seconds`, without the GIL. Returns whether to call again.
    fn advance(
        &mut self,
        py: Python,
        source: &NativeSource,
        threads: usize,
        seconds: f64,
    ) -> PyResult<bool> {
        let slice = Duration::try_from_secs_f64(seconds.clamp(0.0, 3600.0)).unwrap_or_default();
        source.with(py, |source| {
            let fits = (source.systems(), source.width())
                == (self.state.design.systems, self.state.width());
            require(fits, || "the source does not fit this study".into())?;
            let mut driver = Driver {
                source,
                threads: threads.max(1),
                generated: 0,
            };
            let before = self.state.total;
            let outcome = py.detach(|| driver.advance(&mut self.state, &mut self.run, slice));
            self.discarded += driver.generated - (self.state.total - before);
            Ok(outcome?)
        })
    }

    /// The next sweep, as each system with the count it may reach. Empty when nothing can advance.
    fn sweep(&mut self, stride: u64) -> PyResult<Vec<(u32, u64)>> {
        self.run.plan_sweep(&self.state, stride, |_| u64::MAX)?;
        let allotted = self
            .run
            .round
            .tasks
            .iter()
            .filter(|task| task.limit > self.state.counts[task.system as usize]);
        Ok(allotted.map(|task| (task.system, task.limit)).collect())
    }

    /// The systems that the goal now waits for; none once it is reached.
    fn wanted<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        self.run.refresh(&self.state)?;
        Ok(PyArray1::from_iter(
            py,
            self.run.round.tasks.iter().map(|task| task.system.into()),
        ))
    }

    /// Offers a system its next replications. Returns whether it wants more.
    fn feed(&mut self, system: usize, rows: PyReadonlyArray2<f64>) -> PyResult<bool> {
        require(
            rows.is_c_contiguous() && rows.shape()[1] == self.state.width(),
            || "rows have the wrong layout".into(),
        )?;
        self.deliver(system, rows.as_slice()?)
    }

    fn feed_one(&mut self, system: usize, row: Vec<f64>) -> PyResult<bool> {
        require(row.len() == self.state.width(), || {
            "the row has the wrong length".into()
        })?;
        self.deliver(system, &row)
    }

    /// Brings the goal up to date and says whether it is reached.
    fn finish(&mut self, py: Python) -> PyResult<bool> {
        py.detach(|| self.run.refresh(&self.state))?;
        Ok(self.run.finished)
    }

    #[getter]
    fn remaining(&self) -> u64 {
        self.run.remaining(&self.state)
    }

    fn open_count(&self) -> usize {
        self.run.open_tasks(&self.state).count()
    }

    fn worst_case(&self) -> Option<(f64, usize, usize)> {
        self.run.worst_case(&self.state)
    }

    /// A search's certified points, and the combinations it is testing.
    fn points(&self) -> (Vec<Point>, Vec<Point>) {
        let Goal::Search(search) = &self.run.goal else {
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
        let counts = py.detach(|| projection::project(self.state.clone(), self.run.clone()));
        PyArray1::from_iter(py, counts.into_iter().map(|count| count as i64))
    }
}

impl Kernel {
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
