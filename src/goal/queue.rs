//! The best system by a known objective: the first, from best to worst, that meets the limits.
//!
//! Each round follows from the state at any moment within it, so an interruption needs no plan.

use super::race::Entrant;
use super::{Round, Standing};
use crate::rule::{Combination, Rule, joint_verdict};
use crate::state::State;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A system that is tried as an early leader gets at most this many first stages.
const TRIAL: u64 = 2;

#[derive(Debug, Clone)]
pub struct Queue {
    pub objective: usize,
    limits: Combination,
    /// From best to worst.
    order: Vec<u32>,
    /// The place of the first that is not infeasible.
    front: usize,
    /// The place of the first that is known to be feasible.
    sure: Option<usize>,
    /// A feasible system within this share of the front will do.
    gap: Option<f64>,
    /// With a gap: the open places within it, by the count to which each is raised next.
    window: BinaryHeap<Reverse<(u64, usize)>>,
    window_end: usize,
}

impl Queue {
    pub fn new(
        objective: usize,
        limits: Combination,
        gap: Option<f64>,
        systems: &[u32],
        state: &State,
    ) -> Self {
        let mut queue = Self {
            objective,
            limits,
            order: vec![],
            front: 0,
            sure: None,
            gap,
            window: BinaryHeap::new(),
            window_end: 0,
        };
        // Places must not shift as runs rule systems out, or an interruption would change trials.
        let is_known = |pair: &(usize, f64)| state.design.constraints[pair.0].known;
        let known = Vec::from_iter(queue.limits.iter().copied().filter(is_known));
        let has_a_chance =
            |system: &u32| joint_verdict(&known, state.row(*system as usize)) != Some(false);
        let mut order = Vec::from_iter(systems.iter().copied().filter(has_a_chance));
        order.sort_by(|&a, &b| queue.value(a, state).total_cmp(&queue.value(b, state)));
        queue.order = order;
        queue.sure =
            (0..queue.order.len()).find(|&place| queue.verdict(place, state) == Some(true));
        queue
    }

    fn value(&self, system: u32, state: &State) -> f64 {
        state.row(system as usize).head(self.objective).shift + 0.0
    }

    fn verdict(&mut self, place: usize, state: &State) -> Option<bool> {
        let verdict = joint_verdict(&self.limits, state.row(self.order[place] as usize));
        if verdict == Some(true) {
            self.sure = Some(self.sure.map_or(place, |sure| sure.min(place)));
        }
        verdict
    }

    /// The systems that may still be the answer, from best to worst.
    pub fn waiting<'a>(&'a self, state: &'a State) -> impl Iterator<Item = u32> {
        let end = self.sure.map_or(self.order.len(), |sure| sure + 1);
        let may_do =
            |system: &u32| joint_verdict(&self.limits, state.row(*system as usize)) != Some(false);
        self.order[self.front..end].iter().copied().filter(may_do)
    }

    pub fn next_round(&mut self, state: &State) -> Option<Round> {
        while self.front < self.order.len() && self.verdict(self.front, state) == Some(false) {
            self.front += 1;
        }
        let (&first, limits) = (self.order.get(self.front)?, self.limits.clone());
        let Some(gap) = self.gap else {
            return (self.sure != Some(self.front))
                .then(|| Round::of(Rule::Combination(limits), [first]));
        };
        let bound = self.value(first, state);
        let trial = self.trial(state);
        let next = self.least_run(bound + gap * bound.abs(), state);
        if self.sure.is_some_and(|sure| sure < self.window_end) {
            return None;
        }
        let (count, place) = trial.or(next)?;
        Some(Round::of(
            Rule::Trial { count, limits },
            [self.order[place]],
        ))
    }

    /// Dearer systems tend to meet more limits, so halving the order soon finds a good leader.
    fn trial(&mut self, state: &State) -> Option<(u64, usize)> {
        let (mut low, mut high) = (0, self.order.len());
        let most = TRIAL * state.design.first_stage();
        while low < high {
            let middle = low.midpoint(high);
            match self.verdict(middle, state) {
                Some(true) => high = middle,
                None if state.counts[self.order[middle] as usize] < most => {
                    return Some((most, middle));
                }
                _ => low = middle + 1,
            }
        }
        None
    }

    /// Of the open systems up to `reach`, that with the fewest runs, and the count to raise it to.
    /// One that is clearly feasible then ends the search before a hard one is settled.
    fn least_run(&mut self, reach: f64, state: &State) -> Option<(u64, usize)> {
        while (self.order.get(self.window_end))
            .is_some_and(|&each| self.value(each, state) <= reach)
        {
            self.verdict(self.window_end, state);
            self.window.push(Reverse((0, self.window_end)));
            self.window_end += 1;
        }
        loop {
            let &Reverse((due, place)) = self.window.peek()?;
            let count = state.counts[self.order[place] as usize];
            let is_open = self.verdict(place, state).is_none();
            if is_open && count < due {
                return Some((due, place));
            }
            self.window.pop();
            let mut rungs =
                std::iter::successors(Some(state.design.first_stage()), |rung| rung.checked_mul(2));
            let next = rungs.find(|&rung| rung > count).filter(|_| is_open);
            self.window.extend(next.map(|rung| Reverse((rung, place))));
        }
    }

    pub fn standing(&self, state: &State) -> Standing {
        let entrant = |system| Entrant::of(system, self.objective, &self.limits, state);
        let Some(first) = self.waiting(state).next() else {
            return Standing::default();
        };
        let mut hopes = self.waiting(state).map(entrant);
        let leader = match self.sure {
            Some(sure) => self.order[sure],
            None => (hopes.find(|each| each.is_plausible)).map_or(first, |each| each.system),
        };
        let bound = self.value(first, state);
        Standing {
            leader: Some(leader),
            bound: Some(bound),
            regret: self.value(leader, state) - bound,
            saving: None,
        }
    }
}
