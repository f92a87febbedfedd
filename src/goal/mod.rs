//! What a call is after, as a sequence of rounds. A round names systems and the rule each must
//! meet; the next round is chosen from the verdicts of the last.

pub mod order;
pub mod queue;
pub mod race;
pub mod search;

use crate::error::Result;
use crate::rule::{Rule, infeasible_count};
use crate::state::State;
use queue::Queue;
use race::Race;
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

impl Round {
    /// One rule for all of the ascending `systems`.
    pub fn of(rule: Rule, systems: impl IntoIterator<Item = u32>) -> Self {
        let tasks = systems
            .into_iter()
            .map(|system| Task::new(system, 0))
            .collect();
        Self {
            rules: vec![rule],
            tasks,
        }
    }
}

#[derive(Debug, Clone)]
pub enum Goal {
    /// One round, until it is taken.
    Single(Option<Round>),
    Search(Search),
    /// The best system, by a known objective.
    Queue(Queue),
    /// The best system, by a simulated objective.
    Race(Race),
}

impl Goal {
    /// A pass: decide every threshold for the ascending `systems`, but for those with a known
    /// value that misses even its loosest threshold.
    pub fn check(thresholds: Vec<Vec<f64>>, systems: &[u32], state: &State) -> Self {
        let known = |index: &usize| state.design.constraints[*index].known;
        let has_a_chance = |system: &u32| {
            let row = state.row(*system as usize);
            (0..thresholds.len()).filter(known).all(|index| {
                let list = &thresholds[index];
                list.is_empty() || infeasible_count(list, row.head(index)) < list.len()
            })
        };
        let systems: Vec<u32> = systems.iter().copied().filter(has_a_chance).collect();
        Self::Single(Some(Round::of(Rule::Thresholds(thresholds), systems)))
    }

    /// Bring the ascending `systems` to one number of replications, or each system to its own.
    pub fn reach(counts: &[u64], systems: &[u32]) -> Self {
        let task = |&system: &u32| Task::new(system, (system as usize).min(counts.len() - 1));
        let tasks = systems.iter().map(task).collect();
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
            Self::Queue(queue) => Ok(queue.next_round(state)),
            Self::Race(race) => Ok(race.next_round(state)),
        }
    }

    /// The systems that later rounds may sample.
    pub fn candidates(&self) -> Vec<u32> {
        match self {
            Self::Single(round) => round
                .iter()
                .flat_map(|round| &round.tasks)
                .map(|task| task.system)
                .collect(),
            Self::Search(search) => search.candidates(),
            Self::Queue(queue) => queue.waiting.iter().copied().collect(),
            Self::Race(race) => race.systems.clone(),
        }
    }
}
