//! A race in which a rival is also out once its runs, beside the leader's, show it to be no better.

use super::heat::{GROWTH, Heat};
use super::race::Entrant;
use crate::pairs::{Difference, Pairs};
use crate::state::State;

/// The lead cannot go round in a circle unless an interval is wrong.
const MOST_CHANGES: usize = 8;

pub struct Lead {
    pub leader: Entrant,
    /// Every other system that is not infeasible, with its objective less the leader's.
    pub others: Vec<(Entrant, Difference)>,
}

impl Lead {
    /// Means over unequal counts differ by the noise that systems share. So the leader is the best
    /// of those with the most runs, unless another is clearly better. A pair is left unread if
    /// the means' intervals put its lower end at `enough`.
    pub fn of(
        field: &[Entrant],
        objective: usize,
        enough: f64,
        pairs: &mut Pairs,
        state: &State,
    ) -> Option<Self> {
        let mut behind = |leader: Entrant| {
            let others = field.iter().filter(|each| each.system != leader.system);
            let difference = |each: &Entrant| {
                let apart = Difference::of_means(state, each.system, leader.system, objective);
                match apart.low >= enough {
                    true => (*each, apart),
                    false => (
                        *each,
                        pairs.difference(state, each.system, leader.system, objective),
                    ),
                }
            };
            Self {
                leader,
                others: others.map(difference).collect(),
            }
        };
        let plausible = field.iter().filter(|each| each.is_plausible);
        let by_runs = |a: &&Entrant, b: &&Entrant| {
            (b.observations.cmp(&a.observations)).then(a.mean.total_cmp(&b.mean))
        };
        let mut lead = behind(*plausible.min_by(by_runs)?);
        for _ in 0..MOST_CHANGES {
            let others = lead.others.iter();
            let better = others.filter(|(each, by)| each.is_plausible && by.high < 0.0);
            match better.min_by(|a, b| a.1.high.total_cmp(&b.1.high)) {
                Some(&(next, _)) => lead = behind(next),
                None => break,
            }
        }
        Some(lead)
    }

    /// Those that could beat the leader by more than `margin`.
    pub fn rivals(&self, margin: f64) -> impl Iterator<Item = &(Entrant, Difference)> {
        self.others.iter().filter(move |(_, by)| by.low < -margin)
    }

    /// Raises the pairs with the fewest runs. None if there is no rival.
    pub fn heat(&self, margin: f64, state: &State) -> Option<Heat> {
        let leader = self.leader;
        // Of a rival that is clearly better, only its own feasibility is still in question.
        let needs_leader = |by: &Difference| by.high >= 0.0;
        let counts = self
            .rivals(margin)
            .map(|(rival, by)| match needs_leader(by) {
                true => rival.observations.min(leader.observations),
                false => rival.observations,
            });
        let level = GROWTH * counts.min()? as f64;
        let mut systems = Vec::from_iter(self.rivals(margin).map(|(each, _)| each.system));
        if self.rivals(margin).any(|(_, by)| needs_leader(by)) {
            systems.push(leader.system);
        }
        Some(Heat::of(systems.iter().map(|&each| (each, level)), state))
    }
}
