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
use crate::simd::Upcoming;
use crate::state::State;
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

/// So many systems' cells stay in the cache while several fields are read from them.
const CACHED_SYSTEMS: usize = 512;
/// A pass over all systems asks for the cells this many systems on.
const AHEAD: usize = 16;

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
        let mut fields = self.fields(py, vec![name.into()], constraint, None)?;
        Ok(fields.remove(0))
    }

    /// As `field` for each name, in one pass over the state, or over the `chosen` systems.
    #[pyo3(signature = (names, constraint, chosen=None))]
    fn fields<'py>(
        &self,
        py: Python<'py>,
        names: Vec<String>,
        constraint: usize,
        chosen: Option<PyReadonlyArray1<i64>>,
    ) -> PyResult<Vec<Bound<'py, PyArray1<f64>>>> {
        // NumPy asks for large pages. It may run Python code, so it is called without the lock.
        let all = self.state(py).systems();
        let chosen = chosen.as_ref().map(|each| each.as_slice()).transpose()?;
        if let Some(stray) = chosen
            .unwrap_or_default()
            .iter()
            .find(|&&each| each as u64 >= all as u64)
        {
            return Err(no_such("system", stray).into());
        }
        let systems = chosen.map_or(all, <[i64]>::len);
        let place = |at: usize| chosen.map_or(at, |chosen| chosen[at] as usize);
        let arrays = Vec::from_iter(names.iter().map(|_| PyArray1::zeros(py, systems, false)));
        let mut columns = Vec::from_iter(arrays.iter().map(|array| array.readwrite()));
        let state = self.state(py);
        let spec = spec(&state, constraint)?;
        for first in (0..systems).step_by(CACHED_SYSTEMS) {
            let some = first..systems.min(first + CACHED_SYSTEMS);
            for (name, column) in names.iter().zip(&mut columns) {
                let values = &mut column.as_slice_mut()?[some.clone()];
                read(name, spec, &state, some.clone().map(place), values)
                    .ok_or_else(|| no_such("field", name))?;
            }
        }
        drop(columns);
        Ok(arrays)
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
        let mut stored = Vec::with_capacity(end.saturating_sub(first) * spec.bounds.stored_size());
        for system in first..end {
            spec.bounds
                .dump(spec.cell(state.cells_of(system)), &mut stored);
        }
        Ok(PyArray1::from_vec(py, stored))
    }

    fn load(
        &self,
        py: Python,
        constraint: usize,
        first: usize,
        cells: PyReadonlyArray1<f64>,
    ) -> PyResult<()> {
        let (mut state, cells) = (self.state(py), cells.as_slice()?);
        let size = spec(&state, constraint)?.bounds.stored_size();
        let end = first.saturating_add(cells.len() / size);
        require(
            cells.len().is_multiple_of(size) && end <= state.systems(),
            || "the stored state has the wrong size".into(),
        )?;
        for (system, stored) in (first..).zip(cells.chunks_exact(size)) {
            let (design, _, cells) = state.parts_mut(system);
            let spec = &design.constraints[constraint];
            spec.bounds.load(spec.cell_mut(cells), stored);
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

/// Fills `values`, one for each of the `systems`. They are in the user's units, but for the limits
/// of the verdicts, which stay in "at most" form.
fn read(
    name: &str,
    spec: &Constraint,
    state: &State,
    systems: impl Iterator<Item = usize>,
    values: &mut [f64],
) -> Option<()> {
    macro_rules! each {
        (|$cell:ident, $count:pat_param| $value:expr) => {
            for (system, value) in systems.zip(values) {
                let cells = state.cells_of(system);
                Upcoming::after(cells).fetch(AHEAD * cells.len() + spec.span.start);
                Upcoming::after(cells).fetch(AHEAD * cells.len() + spec.span.end - 1);
                let ($cell, $count) = (spec.cell(cells), state.observations(system));
                *value = $value;
            }
        };
    }
    let (bounds, is_mirrored) = (spec.bounds.as_ref(), spec.sign < 0.0);
    // Adding 0 turns -0 into 0.
    let shown = |value: f64| spec.sign * value + 0.0;
    let is_top = matches!(name, "upper" | "high" | "largest") != is_mirrored;
    let end = |(low, high)| shown(if is_top { high } else { low });
    match name {
        "replications" => {
            (systems.zip(values)).for_each(|(at, value)| *value = state.counts[at] as f64)
        }
        "first" => each!(|cell, _| shown(Head::of(cell).shift)),
        "mean" => each!(|cell, count| shown(bounds.mean(cell, count))),
        "lower" | "upper" if spec.known => each!(|cell, _| shown(Head::of(cell).shift)),
        "last" if spec.known => values.fill(Last::NEITHER.0),
        "lower" | "upper" => each!(|cell, _| end((Head::of(cell).lower, Head::of(cell).upper))),
        "low" | "high" => each!(|cell, _| end(bounds.interval(cell))),
        "last" => each!(|cell, _| match Head::of(cell).last {
            last if is_mirrored && last != Last::NEITHER => Last::LOWER.0 + Last::UPPER.0 - last.0,
            last => last.0,
        }),
        "infeasible_to" => each!(|cell, _| Head::of(cell).verdict_limits().0),
        "feasible_from" => each!(|cell, _| Head::of(cell).verdict_limits().1),
        "least" | "largest" => {
            let name = if is_top { "largest" } else { "least" };
            each!(|cell, count| shown(bounds.statistic(name, cell, count)?))
        }
        "skewness" => each!(|cell, count| shown(bounds.statistic(name, cell, count)?)),
        _ => each!(|cell, count| bounds.statistic(name, cell, count)?),
    }
    Some(())
}
