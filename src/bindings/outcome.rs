//! Where a call stands, in the user's units.

use super::goals::mirrored;
use crate::error::Result;
use crate::goal::compare::{Contrast, Verdict};
use crate::goal::search::{Group, Search};
use crate::goal::space::Status;
use crate::goal::{Goal, Standing};
use crate::pairs::{Saving, typical_saving};
use crate::rule::Combination;
use crate::run::Run;
use crate::state::State;
use pyo3::prelude::*;

type Point = (Combination, Vec<u32>);
/// A system and a constraint; the difference with its ends; the verdict; whether it is settled.
type Compared = (u32, usize, f64, f64, f64, &'static str, bool);

#[pyclass(frozen, get_all, module = "simprune._kernel")]
#[derive(Default)]
pub struct Outcome {
    complete: bool,
    /// How many systems the goal is waiting for.
    open: usize,
    /// A search's certified points, and the combinations that it is testing.
    found: Vec<Point>,
    under_test: Vec<Point>,
    /// The systems that may be the best, the likeliest first. If complete, the answer or none.
    contenders: Vec<u32>,
    /// A threshold on the objective that only the answer and its close rivals can meet.
    bar: Option<f64>,
    /// With `bound`, `regret` and `saving`, as in [`Standing`].
    leader: Option<u32>,
    bound: Option<f64>,
    regret: f64,
    saving: Option<Saving>,
    compared: Vec<Compared>,
    /// The systems and constraints whose difference has left its own interval.
    contradicted: Vec<(u32, usize)>,
    /// Whether the search of a space has stopped for want of memory.
    has_overflowed: bool,
}

impl Outcome {
    pub fn of(run: &mut Run, state: &State) -> Result<Self> {
        let mut outcome = Self {
            complete: run.finished,
            open: run.open_tasks(state).count(),
            ..Self::default()
        };
        match &mut run.goal {
            Goal::Single(_) => {}
            Goal::Search(search) => {
                outcome.found = points(search, &search.found, state)?;
                outcome.under_test = points(search, &search.under_test, state)?;
            }
            Goal::Queue(queue) => {
                outcome.contenders = queue.waiting(state).collect();
                outcome.choose(queue.objective, queue.standing(state), state);
            }
            Goal::Race(race) => {
                outcome.contenders = race.contenders(state);
                let contradicted = race.contradicted(state).into_iter();
                outcome.contradicted = contradicted.map(|each| (each, race.objective)).collect();
                outcome.choose(race.objective, race.standing(state), state);
            }
            Goal::Space(quest) => {
                let (standing, status) = quest.standing(state);
                outcome.complete = status == Status::Complete;
                outcome.has_overflowed = status == Status::Overflowed;
                outcome.contenders = quest.contenders(state, standing.leader);
                outcome.choose(quest.objective, standing, state);
            }
            Goal::Compare(compare) => {
                let founders = state.design.founders as u32;
                let contrasts = compare.contrasts(state);
                let shares_numbers =
                    |each: &&Contrast| each.system.max(compare.baseline) < founders;
                let shared = contrasts.iter().filter(shares_numbers);
                outcome.saving = typical_saving(shared.map(|each| each.difference));
                outcome.compared = contrasts.iter().map(|each| shown(each, state)).collect();
                let crossed = contrasts
                    .iter()
                    .filter(|each| each.difference.is_contradicted());
                outcome.contradicted = crossed.map(|each| (each.system, each.constraint)).collect();
            }
        }
        Ok(outcome)
    }

    fn choose(&mut self, objective: usize, standing: Standing, state: &State) {
        let spec = &state.design.constraints[objective];
        let bar = |answer: u32| {
            spec.sign * (state.row(answer as usize).interval(objective).1 + spec.tolerance)
        };
        if self.complete {
            self.contenders = Vec::from_iter(standing.leader);
            self.bar = standing.leader.map(bar);
        }
        self.bound = standing.bound.map(|bound| spec.sign * bound + 0.0);
        (self.leader, self.regret, self.saving) =
            (standing.leader, standing.regret, standing.saving);
    }
}

fn shown(contrast: &Contrast, state: &State) -> Compared {
    let (sign, by) = (
        state.design.constraints[contrast.constraint].sign,
        contrast.difference,
    );
    // Adding 0 turns -0 into 0.
    let [mean, one, other] = [by.mean, by.low, by.high].map(|value| sign * value + 0.0);
    let verdict = match contrast.verdict {
        Verdict::Better => "better",
        Verdict::Worse => "worse",
        Verdict::Same => "same",
        Verdict::Open => "open",
    };
    let (low, high) = (one.min(other), one.max(other));
    (
        contrast.system,
        contrast.constraint,
        mean,
        low,
        high,
        verdict,
        contrast.is_settled,
    )
}

/// From tight to loose on the first constraint.
fn points(search: &Search, groups: &[Group], state: &State) -> Result<Vec<Point>> {
    let mut groups: Vec<&Group> = groups.iter().collect();
    groups.sort();
    let point = |(key, systems): &Group| {
        Ok((
            mirrored(&state.design, &search.order.combination(key))?,
            systems.clone(),
        ))
    };
    groups.into_iter().map(point).collect()
}
