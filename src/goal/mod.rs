//! What a call is after, as a sequence of rounds. A round names systems and the rule each must
//! meet; the next round is chosen from the verdicts of the last.

pub mod order;
pub mod search;

use crate::error::Result;
use crate::rule::Rule;
use crate::state::State;
use search::Search;

/// A system, and the index of its rule in the round.
#[derive(Debug, Clone, Copy)]
pub struct Task {
    pub system: u32,
    pub rule: u32,
    /// The count at which the current sweep moves on to other systems.
    pub limit: u64,
}

impl Task {
    pub fn new(system: u32, rule: usize) -> Self {
        Self {
            system,
            rule: rule as u32,
            limit: 0,
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Round {
    pub rules: Vec<Rule>,
    /// Ascending by system, each system once.
    pub tasks: Vec<Task>,
}

#[derive(Debug, Clone)]
pub enum Goal {
    /// One round, until it is taken.
    Single(Option<Round>),
    Search(Search),
}

impl Goal {
    /// A pass: decide every threshold for every one of the ascending `systems`.
    pub fn check(thresholds: Vec<Vec<f64>>, systems: &[u32]) -> Self {
        let tasks = systems.iter().map(|&system| Task::new(system, 0)).collect();
        Self::Single(Some(Round {
            rules: vec![Rule::Thresholds(thresholds)],
            tasks,
        }))
    }

    /// Bring each system to a given number of replications.
    pub fn reach(counts: &[u64]) -> Self {
        let tasks = (0..counts.len())
            .map(|system| Task::new(system as u32, system))
            .collect();
        Self::Single(Some(Round {
            rules: counts.iter().copied().map(Rule::Count).collect(),
            tasks,
        }))
    }

    /// Call only when every task of the last round has met its rule.
    pub fn next_round(&mut self, state: &State) -> Result<Option<Round>> {
        match self {
            Self::Single(round) => Ok(round.take()),
            Self::Search(search) => search.next_round(state),
        }
    }
}
