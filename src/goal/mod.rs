//! What a call is after, as a sequence of rounds. A round names systems and the rule each must
//! meet; the next round is chosen from the verdicts of the last.

pub mod compare;
pub mod heat;
pub mod order;
mod paired;
pub mod queue;
pub mod race;
pub mod search;
pub mod space;

use crate::error::Result;
use crate::pairs::Saving;
use crate::rule::{Rule, infeasible_count};
use crate::state::State;
use compare::Compare;
use heat::Heat;
use queue::Queue;
use race::Race;
use search::Search;
use space::Quest;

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
    Compare(Compare),
    /// One round of the search for the best plan of a space.
    Space(Quest),
}

/// How far the search for the best system has come.
#[derive(Debug, Clone, Copy, Default)]
pub struct Standing {
    /// The best system so far.
    pub leader: Option<u32>,
    /// The best objective that any system could still have; None if all are infeasible.
    pub bound: Option<f64>,
    /// The most by which another system could beat the leader.
    pub regret: f64,
    /// See [`crate::pairs::typical_saving`].
    pub saving: Option<Saving>,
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
            Self::Compare(compare) => Ok(compare.next_round(state)),
            Self::Space(quest) => Ok(quest.next_round()),
        }
    }

    /// A round in place of one that the source cannot finish, if the goal has any use for that.
    pub fn make_do(&mut self, state: &State, available: impl Fn(usize) -> u64) -> Option<Round> {
        match self {
            Self::Race(race) => race.make_do(state, available),
            Self::Compare(compare) => compare.make_do(state, available),
            _ => None,
        }
    }

    /// What a later call with the same goal needs, to go on exactly as this one would.
    pub fn heat(&self) -> Option<&Heat> {
        match self {
            Self::Race(Race { heat, .. }) | Self::Compare(Compare { heat, .. }) => heat.as_ref(),
            _ => None,
        }
    }

    /// From now on it is followed over supposed runs, and gives no answer.
    pub fn forecast(&mut self) {
        if let Self::Race(Race { pairs, .. }) | Self::Compare(Compare { pairs, .. }) = self {
            pairs.is_forecast = true;
        }
    }

    /// The systems that later rounds may sample.
    pub fn candidates(&self, state: &State) -> Vec<u32> {
        match self {
            Self::Single(round) => round
                .iter()
                .flat_map(|round| &round.tasks)
                .map(|task| task.system)
                .collect(),
            Self::Search(search) => search.candidates(),
            Self::Queue(queue) => queue.waiting(state).collect(),
            Self::Race(race) => race.systems.clone(),
            Self::Space(quest) => (0..quest.plans.len() as u32).collect(),
            Self::Compare(compare) => [&compare.systems[..], &[compare.baseline]].concat(),
        }
    }
}
