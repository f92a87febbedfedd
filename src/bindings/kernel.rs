//! A study's state, as one Python class.

use super::call::Call;
use super::goals::GoalSpec;
use super::runs::Store;
use super::{lock, no_such};
use crate::bounds::{Head, Last, known};
use crate::design::{Constraint, Design, Settings};
use crate::error::{Result, require};
use crate::pairs::{Held, Pairs};
use crate::projection;
use crate::state::State;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

#[pyclass(frozen, module = "simprune._kernel")]
pub struct Kernel {
    /// The lock lets another Python thread read the study while a slice runs without the GIL.
    state: Mutex<State>,
    /// Replications that native sources produced past a stopping stage.
    pub(super) discarded: AtomicU64,
}

#[pymethods]
impl Kernel {
    #[new]
    fn new(settings: Settings, systems: usize, widest: &str) -> PyResult<Self> {
        let design = Design::new(&settings, super::backend(widest)?)?;
        Ok(Self::of(State::new(design, systems)?))
    }

    fn copy(&self, py: Python) -> Self {
        Self::of(self.state(py).clone())
    }

    #[getter]
    fn discarded(&self) -> u64 {
        self.discarded.load(Ordering::Relaxed)
    }

    #[setter]
    fn set_discarded(&self, count: u64) {
        self.discarded.store(count, Ordering::Relaxed);
    }

    #[getter]
    fn total(&self, py: Python) -> u64 {
        self.state(py).total
    }

    fn count(&self, py: Python, system: usize) -> PyResult<u64> {
        let count = self.state(py).counts.get(system).copied();
        Ok(count.ok_or_else(|| no_such("system", system))?)
    }

    fn counts<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        PyArray1::from_iter(py, self.state(py).counts.iter().map(|&count| count as i64))
    }

    /// One quantity of one constraint for every system.
    fn field<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        constraint: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let state = self.state(py);
        let spec = spec(&state, constraint)?;
        let mut values = Vec::with_capacity(state.systems());
        for system in 0..state.systems() {
            let value = read(
                name,
                spec,
                state.row(system).cell(constraint),
                state.observations(system),
            );
            values.push(value.ok_or_else(|| no_such("field", name))?);
        }
        Ok(PyArray1::from_vec(py, values))
    }

    /// The names of the numbers in a constraint's cell.
    fn stored_fields(&self, py: Python, constraint: usize) -> PyResult<Vec<&'static str>> {
        Ok([
            &Head::FIELDS,
            spec(&self.state(py), constraint)?.bounds.fields(),
        ]
        .concat())
    }

    /// A constraint's cells of the systems `first..end`, one after the other.
    fn dump<'py>(
        &self,
        py: Python<'py>,
        constraint: usize,
        first: usize,
        end: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let state = self.state(py);
        let spec = spec(&state, constraint)?;
        require(end <= state.systems(), || {
            format!("there are no {end} systems")
        })?;
        let cells = (first..end).flat_map(|system| spec.cell(state.cells_of(system)));
        Ok(PyArray1::from_iter(py, cells.copied()))
    }

    fn load(
        &self,
        py: Python,
        constraint: usize,
        first: usize,
        cells: PyReadonlyArray1<f64>,
    ) -> PyResult<()> {
        let (mut state, cells) = (self.state(py), cells.as_slice()?);
        let size = spec(&state, constraint)?.span.len();
        let end = first.saturating_add(cells.len() / size);
        require(
            cells.len().is_multiple_of(size) && end <= state.systems(),
            || "the stored state has the wrong size".into(),
        )?;
        for (system, stored) in (first..).zip(cells.chunks_exact(size)) {
            let (design, _, cells) = state.parts_mut(system);
            design.constraints[constraint]
                .cell_mut(cells)
                .copy_from_slice(stored);
        }
        Ok(())
    }

    fn load_counts(&self, py: Python, first: usize, counts: Vec<u64>) -> PyResult<()> {
        let mut state = self.state(py);
        Ok((first..)
            .zip(counts)
            .try_for_each(|(system, count)| state.set_count(system, count))?)
    }

    /// Gives a known constraint its values, from the first system on.
    fn set_known(
        &self,
        py: Python,
        constraint: usize,
        values: PyReadonlyArray1<f64>,
    ) -> PyResult<()> {
        let mut state = self.state(py);
        let &Constraint { sign, known, .. } = spec(&state, constraint)?;
        require(known, || format!("constraint {constraint} is simulated"))?;
        for (cell, value) in state.column_mut(constraint).zip(values.as_slice()?) {
            *Head::of_mut(cell) = known::head(sign * value);
        }
        Ok(())
    }

    fn grow(&self, py: Python, systems: usize) -> PyResult<()> {
        Ok(self.state(py).grow(systems)?)
    }

    /// Takes on settings that differ in their tolerances alone.
    fn set_tolerances(&self, py: Python, settings: Settings) -> PyResult<()> {
        let mut state = self.state(py);
        let design = Design::new(&settings, state.design.backend)?;
        require(design.has_layout_of(&state.design), || {
            "the settings do not fit this study".into()
        })?;
        for (index, constraint) in design.constraints.iter().enumerate() {
            if constraint.tolerance != state.design.constraints[index].tolerance {
                for system in 0..state.systems() {
                    let count = state.observations(system);
                    let cell = constraint.cell_mut(state.parts_mut(system).2);
                    constraint.bounds.rejudge(cell, count)?;
                }
            }
        }
        state.design = design;
        Ok(())
    }

    /// First stages under `settings` that look like this pilot's samples, for a forecast.
    fn first_stages(
        &self,
        py: Python,
        settings: Settings,
        luck: PyReadonlyArray1<f64>,
    ) -> PyResult<Self> {
        let pilot = self.state(py);
        let design = Design::new(&settings, pilot.design.backend)?;
        Ok(Self::of(projection::first_stages(
            &design,
            &pilot,
            luck.as_slice()?,
        )?))
    }

    fn contradiction(
        &self,
        py: Python,
        constraint: usize,
        axes: Vec<(u32, bool)>,
        trends: Vec<String>,
        plans: Vec<Vec<u32>>,
    ) -> PyResult<Option<(usize, usize)>> {
        Ok(super::space::contradiction(
            &self.state(py),
            constraint,
            &axes,
            &trends,
            plans,
        )?)
    }

    /// A paired study's goals read their pairs from `store`.
    #[pyo3(signature = (goal, active, budget, store=None))]
    fn start(
        this: Bound<Self>,
        goal: &GoalSpec,
        active: PyReadonlyArray1<bool>,
        budget: Option<u64>,
        store: Option<&Store>,
    ) -> PyResult<Call> {
        let state = this.get().state(this.py());
        let held = store.map(|store| store.0.clone() as Arc<dyn Held>);
        let goal = goal.start(active.as_slice()?, Pairs::new(held, &state), &state)?;
        Ok(Call::new(this.clone().unbind(), goal, &state, budget))
    }
}

impl Kernel {
    fn of(state: State) -> Self {
        Self {
            state: Mutex::new(state),
            discarded: AtomicU64::new(0),
        }
    }

    pub(super) fn state(&self, py: Python) -> MutexGuard<'_, State> {
        lock(&self.state, py)
    }
}

fn spec(state: &State, constraint: usize) -> Result<&Constraint> {
    state
        .design
        .constraints
        .get(constraint)
        .ok_or_else(|| no_such("constraint", constraint))
}

/// In the user's units, but for the limits of the verdicts, which stay in "at most" form.
fn read(name: &str, spec: &Constraint, cell: &[f64], count: u64) -> Option<f64> {
    let (head, is_mirrored) = (Head::of(cell), spec.sign < 0.0);
    // Adding 0 turns -0 into 0.
    let shown = |value: f64| spec.sign * value + 0.0;
    let ends = |(low, high)| {
        if is_mirrored {
            (shown(high), shown(low))
        } else {
            (shown(low), shown(high))
        }
    };
    let statistic = |name| spec.bounds.statistic(name, cell, count);
    let extremes = || statistic("least").zip(statistic("largest"));
    Some(match name {
        "first" => shown(head.shift),
        "mean" => shown(spec.bounds.mean(cell, count)),
        "lower" | "upper" if spec.known => shown(head.shift),
        "last" if spec.known => Last::NEITHER.0,
        "lower" => ends((head.lower, head.upper)).0,
        "upper" => ends((head.lower, head.upper)).1,
        "low" => ends(spec.bounds.interval(cell)).0,
        "high" => ends(spec.bounds.interval(cell)).1,
        "last" if is_mirrored && head.last != Last::NEITHER => {
            Last::LOWER.0 + Last::UPPER.0 - head.last.0
        }
        "last" => head.last.0,
        "infeasible_to" => head.verdict_limits().0,
        "feasible_from" => head.verdict_limits().1,
        "least" => ends(extremes()?).0,
        "largest" => ends(extremes()?).1,
        "skewness" => shown(statistic(name)?),
        _ => statistic(name)?,
    })
}
