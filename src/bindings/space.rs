//! A search of a space, as Python describes it. Values come in "at most" form.

use super::no_such;
use crate::bounds::adaptive::Shares;
use crate::error::{Result, require};
use crate::goal::space::{Place, Quest, reading};
use crate::space::audit;
use crate::space::problem::{Axis, Known, Measure, Plan, Problem, Trend, Tried, Values};
use crate::state::State;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct ProblemSpec {
    /// Each axis's size, and whether it is ordered.
    axes: Vec<(u32, bool)>,
    known: Vec<KnownSpec>,
    measures: Vec<MeasureSpec>,
    objective: usize,
    gap: f64,
    /// Each simulated constraint's share.
    alpha: f64,
    guard: f64,
    memory: usize,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct KnownSpec {
    trends: Vec<String>,
    limit: Option<f64>,
    parts: Vec<Vec<f64>>,
    /// Takes a list of levels, in place of `parts`.
    function: Option<Py<PyAny>>,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct MeasureSpec {
    constraint: usize,
    trends: Vec<String>,
    limit: Option<f64>,
}

fn axes(given: &[(u32, bool)], plans: &[Plan], state: &State) -> Result<Vec<Axis>> {
    let is_inside = |plan: &Plan| {
        plan.len() == given.len() && plan.iter().zip(given).all(|(level, axis)| *level < axis.0)
    };
    let fits = !given.is_empty()
        && given.iter().all(|axis| axis.0 < 1 << 24)
        && plans.len() == state.systems()
        && plans.iter().all(is_inside);
    require(fits, || "the plans do not fit this space".into())?;
    let axis = |&(size, is_ordered)| Axis { size, is_ordered };
    Ok(given.iter().map(axis).collect())
}

fn trends(names: &[String], axes: &[Axis]) -> Result<Vec<Trend>> {
    require(names.len() == axes.len(), || {
        "the trends do not fit this space".into()
    })?;
    let trend = |name: &String| match name.as_str() {
        "falls" => Ok(Trend::Falls),
        "rises" => Ok(Trend::Rises),
        "flat" => Ok(Trend::Flat),
        "unknown" => Ok(Trend::Unknown),
        _ => Err(no_such("trend", name)),
    };
    names.iter().map(trend).collect()
}

impl KnownSpec {
    fn known(&self, axes: &[Axis]) -> Result<Known> {
        let values = match &self.function {
            Some(function) => {
                let function = Python::attach(|py| function.clone_ref(py));
                let value = move |plan: &[u32]| Python::attach(|py| call(function.bind(py), plan));
                Values::Function(Box::new(value), Mutex::default())
            }
            None => {
                let sizes = axes.iter().map(|axis| axis.size as usize);
                require(sizes.eq(self.parts.iter().map(Vec::len)), || {
                    "the prices do not fit this space".into()
                })?;
                Values::Priced(self.parts.clone())
            }
        };
        Ok(Known {
            trends: trends(&self.trends, axes)?,
            values,
            limit: self.limit.unwrap_or(f64::INFINITY),
        })
    }
}

/// An error stays set in Python while the search winds down, for [`unless_raised`] to find.
fn call(function: &Bound<PyAny>, plan: &[u32]) -> f64 {
    let py = function.py();
    if PyErr::occurred(py) {
        return f64::INFINITY;
    }
    let value = function.call1((plan,)).and_then(|value| value.extract());
    value.unwrap_or_else(|error| {
        error.restore(py);
        f64::INFINITY
    })
}

/// For the result of work that may have called a known value's function.
pub fn unless_raised<T>(py: Python, result: T) -> PyResult<T> {
    PyErr::take(py).map_or(Ok(result), Err)
}

impl ProblemSpec {
    pub fn quest(
        &self,
        plans: &[Plan],
        place: Place,
        active: &[bool],
        state: &State,
    ) -> Result<Quest> {
        let (axes, all) = (axes(&self.axes, plans, state)?, &state.design.constraints);
        let constraint = |index: usize| all.get(index).ok_or_else(|| no_such("constraint", index));
        constraint(self.objective)?;
        let measure = |(position, spec): (usize, &MeasureSpec)| {
            require(position == 0 || spec.limit.is_some(), || {
                "a limit is missing".into()
            })?;
            Ok(Measure {
                trends: trends(&spec.trends, &axes)?,
                limit: spec.limit,
                tolerance: constraint(spec.constraint)?.tolerance,
            })
        };
        let problem = Problem {
            known: (self.known.iter().map(|it| it.known(&axes))).collect::<Result<_>>()?,
            measures: (self.measures.iter().enumerate().map(measure)).collect::<Result<_>>()?,
            axes,
            gap: self.gap,
            n0: state.design.n0,
            level: Shares::of_space(self.alpha).level(plans.len()),
            guard: self.guard,
            memory: self.memory,
        };
        Ok(Quest {
            problem: Arc::new(problem),
            objective: self.objective,
            constraints: self.measures.iter().map(|it| it.constraint).collect(),
            plans: plans.to_vec(),
            active: active.to_vec(),
            place,
            has_begun: false,
        })
    }
}

/// Two systems whose intervals contradict a constraint's trends: the better, and the worse.
pub fn contradiction(
    state: &State,
    constraint: usize,
    given: &[(u32, bool)],
    names: &[String],
    plans: Vec<Plan>,
) -> Result<Option<(usize, usize)>> {
    let axes = axes(given, &plans, state)?;
    require(constraint < state.design.constraints.len(), || {
        format!("there is no constraint {constraint}")
    })?;
    let row = |(system, plan)| Tried {
        plan,
        count: state.observations(system),
        is_active: true,
        readings: vec![reading(state, system, constraint, None)],
    };
    let tried = Vec::from_iter(plans.into_iter().enumerate().map(row));
    Ok(audit::contradiction(
        &axes,
        &trends(names, &axes)?,
        &tried,
        0,
    ))
}
