//! The best plan of a space, one round at a time.
//!
//! A round may need plans that are not yet systems. So the goal ends with each round, hands on the
//! next, and is started again once the study has grown: the same way as after an interruption.

use super::{Round, Standing, Task};
use crate::rule::Rule;
use crate::space::problem::{Plan, Problem, Reading, Trial, Tried, Until};
use crate::space::{Search, Step};
use crate::state::State;
use std::collections::HashMap;
use std::sync::Arc;

/// Where a search stands between calls.
#[derive(Debug, Clone, Default)]
#[cfg_attr(
    feature = "python",
    derive(pyo3::FromPyObject, pyo3::IntoPyObject),
    pyo3(from_item_all)
)]
pub struct Place {
    /// The round under way.
    pub legs: Vec<Leg>,
    /// Once the search has been complete: its answer, or none.
    pub answer: Option<Vec<usize>>,
}

/// A trial, as a study file holds it.
#[derive(Debug, Clone)]
#[cfg_attr(
    feature = "python",
    derive(pyo3::FromPyObject, pyo3::IntoPyObject),
    pyo3(from_item_all)
)]
pub struct Leg {
    pub plan: Plan,
    /// In replications.
    pub count: u64,
    /// The measures whose joint verdict ends it sooner.
    pub watched: Vec<usize>,
    /// So does a simulated objective that is known to reach this.
    pub bar: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Status {
    Complete,
    Open,
    /// The search over cuts has outgrown its memory.
    Overflowed,
}

#[derive(Debug, Clone)]
pub struct Quest {
    pub problem: Arc<Problem>,
    pub objective: usize,
    /// The constraint of each measure.
    pub constraints: Vec<usize>,
    /// By system.
    pub plans: Vec<Plan>,
    pub active: Vec<bool>,
    pub place: Place,
    pub has_begun: bool,
}

impl Quest {
    pub fn next_round(&mut self) -> Option<Round> {
        if std::mem::replace(&mut self.has_begun, true) {
            return None;
        }
        let legs: HashMap<&Plan, &Leg> = self.place.legs.iter().map(|it| (&it.plan, it)).collect();
        let mut round = Round::default();
        for (system, plan) in self.plans.iter().enumerate() {
            if let Some(leg) = legs.get(plan).filter(|_| self.active[system]) {
                round
                    .tasks
                    .push(Task::new(system as u32, round.rules.len()));
                round.rules.push(self.rule(leg));
            }
        }
        Some(round)
    }

    fn rule(&self, leg: &Leg) -> Rule {
        let limit = |&measure: &usize| {
            let limit = self.problem.measures.get(measure)?.limit?;
            Some((self.constraints[measure], limit))
        };
        let (count, objective) = (leg.count, self.objective);
        let limits = Vec::from_iter(leg.watched.iter().filter_map(limit));
        match leg.bar {
            Some(bar) => Rule::Race {
                count,
                limits,
                objective,
                bar,
            },
            None if limits.is_empty() => Rule::Count(count),
            None => Rule::Trial { count, limits },
        }
    }

    /// Call only when the round is over. Returns whether there is another.
    pub fn look_ahead(&mut self, state: &State) -> bool {
        let tried = self.tried(state);
        let search = Search::new(&self.problem, &tried);
        let step = self
            .answer(&search)
            .map_or_else(|| search.step(), Step::Done);
        self.place = match step {
            Step::Run(trials) => Place {
                legs: trials.into_iter().map(|it| self.leg(it, state)).collect(),
                answer: None,
            },
            Step::Done(answer) => Place {
                legs: vec![],
                answer: Some(answer.into_iter().collect()),
            },
            Step::Overflowed => Place::default(),
        };
        !self.place.legs.is_empty()
    }

    pub fn standing(&self, state: &State) -> (Standing, Status) {
        let tried = self.tried(state);
        let search = Search::new(&self.problem, &tried);
        let (status, leader) = match self.answer(&search) {
            Some(answer) => (Status::Complete, answer),
            None if self.place.legs.is_empty() && search.overflows() => {
                (Status::Overflowed, search.favourite())
            }
            None => (Status::Open, search.favourite()),
        };
        let bound = search.bound();
        let regret = leader.map_or(f64::INFINITY, |leader| {
            search.regret(leader, bound, status == Status::Complete)
        });
        let standing = Standing {
            leader: leader.map(|leader| leader as u32),
            bound: (bound < f64::INFINITY).then_some(bound),
            regret,
            saving: None,
        };
        (standing, status)
    }

    /// The leader, and the other plans tried that may beat it.
    pub fn contenders(&self, state: &State, leader: Option<u32>) -> Vec<u32> {
        let tried = self.tried(state);
        let search = Search::new(&self.problem, &tried);
        let others = search.contenders().into_iter().map(|row| row as u32);
        (leader
            .into_iter()
            .chain(others.filter(|&row| Some(row) != leader)))
        .collect()
    }

    fn answer(&self, search: &Search) -> Option<Option<usize>> {
        search.answer_after(self.place.answer.as_ref()?.first().copied())
    }

    fn leg(&self, trial: Trial, state: &State) -> Leg {
        let (watched, bar) = match trial.until {
            Until::Count => (vec![], None),
            Until::Decided => (self.problem.limited().collect(), None),
            Until::Verdict(measure) => (vec![measure], None),
            Until::Reaches(bar) => (vec![], Some(bar)),
        };
        Leg {
            plan: trial.plan,
            count: trial.count.saturating_mul(state.design.batch),
            watched,
            bar,
        }
    }

    fn tried(&self, state: &State) -> Vec<Tried> {
        let limits = self.problem.measures.iter().map(|measure| measure.limit);
        let of = |(system, plan): (usize, &Plan)| Tried {
            plan: plan.clone(),
            count: state.observations(system),
            is_active: self.active[system],
            readings: (self.constraints.iter().zip(limits.clone()))
                .map(|(&constraint, limit)| reading(state, system, constraint, limit))
                .collect(),
        };
        self.plans.iter().enumerate().map(of).collect()
    }
}

pub fn reading(state: &State, system: usize, constraint: usize, limit: Option<f64>) -> Reading {
    let (row, count) = (state.row(system), state.observations(system));
    let (bounds, cell) = (
        &state.design.constraints[constraint].bounds,
        row.cell(constraint),
    );
    let (low, high) = row.interval(constraint);
    Reading {
        mean: bounds.mean(cell, count),
        variance: bounds.statistic("spread", cell, count).unwrap_or(0.0),
        low,
        high,
        verdict: limit.and_then(|limit| row.head(constraint).verdict(limit)),
    }
}
