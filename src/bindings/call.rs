//! One call in progress on a kernel.

use super::drawing::Drawing;
use super::kernel::Kernel;
use super::lock;
use super::outcome::Outcome;
use super::runs::{Named, Store};
use super::sources::NativeSource;
use super::space::unless_raised;
use crate::crew::Crew;
use crate::error::{Result, require};
use crate::feed::Feeder;
use crate::goal::Goal;
use crate::models::recorded::Delivery;
use crate::projection;
use crate::run::Run;
use crate::state::State;
use numpy::PyArray1;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::time::Duration;

#[pyclass(frozen, name = "Run", module = "simprune._kernel")]
pub struct Call {
    kernel: Py<Kernel>,
    parts: Mutex<(Run, Feeder)>,
}

impl Call {
    pub fn new(kernel: Py<Kernel>, goal: Goal, state: &State, budget: Option<u64>) -> Self {
        let parts = (Run::new(goal, state, budget), Feeder::new(&state.design));
        Self {
            kernel,
            parts: Mutex::new(parts),
        }
    }

    fn with<T>(&self, py: Python, work: impl FnOnce(&mut State, &mut Run, &mut Feeder) -> T) -> T {
        let mut state = self.kernel.get().state(py);
        let (run, feeder) = &mut *lock(&self.parts, py);
        work(&mut state, run, feeder)
    }

    /// Feeds a system what the store holds for it. False if it is settled or the budget spent.
    fn drain(
        state: &mut State,
        run: &Run,
        feeder: &mut Feeder,
        store: &mut Named,
        system: usize,
    ) -> Result<bool> {
        let fits = store.columns == feeder.width() && system < state.systems();
        require(fits, || "the runs do not fit this study".into())?;
        let mut wants_more = true;
        while wants_more && let Some(held) = store.runs.holding(system, state.counts[system]) {
            let first = state.counts[system];
            let delivery = Delivery {
                rows: held.rows(first..held.end()),
                width: held.width,
                first,
            };
            wants_more = run.feed(state, feeder, system, &delivery, held.end() - first)?;
        }
        store.runs.release(system, state.counts[system]);
        Ok(wants_more)
    }
}

#[pymethods]
impl Call {
    /// Draws from `source` for about `seconds`, without the GIL. Returns whether to call again.
    /// The runs of a compiled model, and all those of a paired study, are kept in `store`.
    #[pyo3(signature = (source, threads, seconds, store=None))]
    fn advance(
        &self,
        py: Python,
        source: &NativeSource,
        threads: usize,
        seconds: f64,
        store: Option<&Store>,
    ) -> PyResult<bool> {
        let slice = Duration::try_from_secs_f64(seconds.clamp(0.0, 3600.0)).unwrap_or_default();
        self.with(py, |state, run, feeder| {
            let (model, before) = (source.kept(), state.total);
            source.with(py, |source| {
                let is_kept = model.and(store).is_some();
                let fits = source.systems() >= state.systems()
                    && store.is_none_or(|store| store.lock(py).columns == feeder.width())
                    && (source.width() == feeder.width()
                        || is_kept && source.width() > feeder.width());
                require(fits, || "the source does not fit this study".into())?;
                let mut drawing = Drawing {
                    source,
                    model,
                    store,
                    generated: 0,
                };
                let outcome = py.detach(|| {
                    Crew::during(threads, |crew| drawing.advance(state, run, crew, slice))
                });
                let unused = drawing.generated - (state.total - before);
                let discarded = &self.kernel.get().discarded;
                discarded.fetch_add(unused, Ordering::Relaxed);
                Ok(outcome?)
            })
        })
    }

    /// The next sweep, as each system with the count it may reach. Empty when nothing can advance.
    fn sweep(&self, py: Python, stride: u64) -> PyResult<Vec<(u32, u64)>> {
        self.with(py, |state, run, _| {
            run.plan_sweep(state, stride, |_| u64::MAX)?;
            let tasks = run.round.tasks.iter();
            let allotted = tasks.filter(|task| task.limit > state.counts[task.system as usize]);
            Ok(allotted.map(|task| (task.system, task.limit)).collect())
        })
    }

    /// The systems that the goal now waits for; none once it is reached.
    fn wanted<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        self.with(py, |state, run, _| {
            run.refresh(state)?;
            Ok(PyArray1::from_iter(
                py,
                run.round.tasks.iter().map(|task| task.system.into()),
            ))
        })
    }

    /// Before any work, the systems that the goal may come to sample.
    fn candidates(&self, py: Python) -> Vec<u32> {
        self.with(py, |state, run, _| run.goal.candidates(state))
    }

    /// Feeds a system what `store` holds for it. False if it is settled or the budget spent.
    fn feed(&self, py: Python, store: &Store, system: usize) -> PyResult<bool> {
        self.with(py, |state, run, feeder| {
            Ok(Self::drain(
                state,
                run,
                feeder,
                &mut store.lock(py),
                system,
            )?)
        })
    }

    /// Keeps and feeds what a simulator returned, in one step that no signal can split. Does
    /// neither and returns `None` unless that is plain numbers.
    fn feed_result(
        &self,
        store: &Store,
        system: usize,
        replication: u64,
        result: &Bound<PyAny>,
    ) -> PyResult<Option<bool>> {
        self.with(result.py(), |state, run, feeder| {
            let store = &mut store.lock(result.py());
            let is_plain = store.put_result(system, replication, result)?;
            let fed = is_plain.then(|| Self::drain(state, run, feeder, store, system));
            Ok(fed.transpose()?)
        })
    }

    /// Brings the goal up to date, and says where it stands.
    fn finish(&self, py: Python) -> PyResult<Outcome> {
        self.with(py, |state, run, _| {
            let outcome = py.detach(|| run.refresh(state).and_then(|()| Outcome::of(run, state)));
            Ok(unless_raised(py, outcome)??)
        })
    }

    /// The best system so far, and the most by which another could beat it.
    fn leader(&self, py: Python) -> PyResult<Option<(u32, f64)>> {
        let lead = self.with(py, |state, run, _| {
            let standing = py.detach(|| match &mut run.goal {
                Goal::Queue(queue) => Some(queue.standing(state)),
                Goal::Race(race) => Some(race.standing(state)),
                Goal::Space(quest) => Some(quest.standing(state).0),
                _ => None,
            })?;
            Some((standing.leader?, standing.regret))
        });
        unless_raised(py, lead)
    }

    /// What a later call with the same goal needs, to go on exactly as this one would.
    fn unfinished(&self, py: Python) -> PyResult<Py<PyAny>> {
        self.with(py, |_, run, _| match &run.goal {
            Goal::Space(quest) => quest.place.clone().into_py_any(py),
            goal => goal.heat().cloned().into_py_any(py),
        })
    }

    /// If a round in a space is over, plans the next for `unfinished`. Returns whether there is one.
    fn look_ahead(&self, py: Python) -> PyResult<bool> {
        self.with(py, |state, run, _| {
            if matches!(run.goal, Goal::Space(_)) {
                run.refresh(state)?;
            }
            let (Goal::Space(quest), true) = (&run.goal, run.finished) else {
                return Ok(false);
            };
            let mut next = quest.clone();
            // What was planned while a known value failed must not be handed on.
            let has_round = unless_raised(py, py.detach(|| next.look_ahead(state)))?;
            run.goal = Goal::Space(next);
            Ok(has_round)
        })
    }

    #[getter]
    fn remaining(&self, py: Python) -> u64 {
        self.with(py, |state, run, _| run.remaining(state))
    }

    fn open_count(&self, py: Python) -> usize {
        self.with(py, |state, run, _| run.open_tasks(state).count())
    }

    fn worst_case(&self, py: Python) -> Option<(f64, usize, usize)> {
        self.with(py, |state, run, _| run.worst_case(state))
    }

    #[pyo3(signature = (first_stages=None, lookahead=0))]
    fn project<'py>(
        &self,
        py: Python<'py>,
        first_stages: Option<&Kernel>,
        lookahead: usize,
    ) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let (state, run) = self.with(py, |state, run, _| (state.clone(), run.clone()));
        let guard = first_stages.map(|kernel| kernel.state(py));
        let supposed = guard.as_deref();
        let fits = |other: &State| {
            other.systems() == state.systems() && other.design.has_layout_of(&state.design)
        };
        require(supposed.is_none_or(fits), || {
            "the first stages do not fit this study".into()
        })?;
        let counts = py.detach(|| projection::project(state, run, supposed, lookahead));
        Ok(PyArray1::from_iter(
            py,
            counts.into_iter().map(|count| count as i64),
        ))
    }
}
