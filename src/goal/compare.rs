//! How each system differs from a baseline.

use super::Round;
use super::heat::{GROWTH, Heat};
use crate::pairs::{Difference, Pairs};
use crate::state::State;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    Better,
    Worse,
    Same,
    Open,
}

/// One system on one constraint.
#[derive(Debug, Clone, Copy)]
pub struct Contrast {
    pub system: u32,
    pub constraint: usize,
    pub difference: Difference,
    pub verdict: Verdict,
    /// Whether it has what was asked for: a verdict, or its half-width.
    pub is_settled: bool,
}

/// A constraint, and the half-width to reach in place of a verdict.
pub type Measure = (usize, Option<f64>);

#[derive(Debug, Clone)]
pub struct Compare {
    pub baseline: u32,
    /// Ascending, and without the baseline.
    pub systems: Vec<u32>,
    measures: Vec<Measure>,
    pub pairs: Pairs,
    pub heat: Option<Heat>,
    is_resuming: bool,
}

impl Compare {
    pub fn new(
        baseline: u32,
        measures: Vec<Measure>,
        systems: &[u32],
        unfinished: Option<Heat>,
        pairs: Pairs,
    ) -> Self {
        Self {
            baseline,
            systems: Vec::from_iter(systems.iter().copied().filter(|&each| each != baseline)),
            measures,
            pairs,
            is_resuming: unfinished.is_some(),
            heat: unfinished,
        }
    }

    pub fn next_round(&mut self, state: &State) -> Option<Round> {
        if !std::mem::take(&mut self.is_resuming) {
            self.pairs.next_round();
            self.heat = self.plan(state);
        }
        self.round()
    }

    fn round(&self) -> Option<Round> {
        let is_wanted =
            |system| system == self.baseline || self.systems.binary_search(&system).is_ok();
        Some(self.heat.as_ref()?.counted(is_wanted))
    }

    /// See [`Heat::using_up`].
    pub fn make_do(&mut self, state: &State, available: impl Fn(usize) -> u64) -> Option<Round> {
        let open = self.open(state);
        if open.is_empty() {
            return Some(Round::default());
        }
        self.heat = Some(Heat::using_up(&open, state, available)?);
        self.round()
    }

    pub fn contrasts(&mut self, state: &State) -> Vec<Contrast> {
        let mut found = Vec::with_capacity(self.systems.len() * self.measures.len());
        for &system in &self.systems {
            for &(constraint, within) in &self.measures {
                let difference = self
                    .pairs
                    .difference(state, system, self.baseline, constraint);
                let Difference { low, high, .. } = difference;
                let (low, high) = (low.min(high), low.max(high));
                let tolerance = state.design.constraints[constraint].tolerance;
                let verdict = match () {
                    () if high < 0.0 => Verdict::Better,
                    () if low > 0.0 => Verdict::Worse,
                    () if -tolerance <= low && high <= tolerance => Verdict::Same,
                    () => Verdict::Open,
                };
                found.push(Contrast {
                    system,
                    constraint,
                    difference,
                    verdict,
                    is_settled: within
                        .map_or(verdict != Verdict::Open, |most| high - low <= 2.0 * most),
                });
            }
        }
        found
    }

    /// The systems whose further runs could settle a contrast, in order and with the baseline.
    pub fn open(&mut self, state: &State) -> Vec<u32> {
        let mut open = vec![];
        for each in self.contrasts(state).iter().filter(|each| !each.is_settled) {
            let bounds = &state.design.constraints[each.constraint].bounds;
            open.extend([each.system, self.baseline].into_iter().filter(|&system| {
                self.pairs.exist()
                    || bounds.can_narrow(state.row(system as usize).cell(each.constraint))
            }));
        }
        open.sort_unstable();
        open.dedup();
        open
    }

    fn plan(&mut self, state: &State) -> Option<Heat> {
        let open = self.open(state);
        // Without pairs, a run of the baseline helps against every system, so it gets more.
        let others = open.len().saturating_sub(1).max(1);
        let weight = |system: u32| match system == self.baseline && !self.pairs.exist() {
            true => (others as f64).sqrt(),
            false => 1.0,
        };
        let count = |system: u32| state.observations(system as usize);
        let shares = open.iter().map(|&each| count(each) as f64 / weight(each));
        let level = GROWTH * shares.min_by(f64::total_cmp)?;
        let is_started = open.iter().all(|&each| count(each) >= state.design.n0);
        let wish = |system| {
            if is_started {
                level * weight(system)
            } else {
                0.0
            }
        };
        Some(Heat::of(open.iter().map(|&each| (each, wish(each))), state))
    }
}
