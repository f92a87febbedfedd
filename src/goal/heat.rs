//! A round that is planned from the state at its start. An interruption loses that state, so a
//! call that stops hands the plan on to the next.

use super::{Round, Task};
use crate::rule::Rule;
use crate::state::State;

/// The least count grows by this factor from one heat to the next.
pub const GROWTH: f64 = 1.1;
/// The count of a heat that uses up recorded data.
pub const ALL_THE_DATA: u64 = u64::MAX;

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(
    feature = "python",
    derive(pyo3::FromPyObject, pyo3::IntoPyObject),
    pyo3(from_item_all)
)]
pub struct Heat {
    /// Systems are raised to this count while their lower end is below `bar`.
    pub count: u64,
    pub bar: f64,
    /// Systems with a count of their own, or with none, to go on until their feasibility is decided.
    pub favourites: Vec<Favourite>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(
    feature = "python",
    derive(pyo3::FromPyObject, pyo3::IntoPyObject),
    pyo3(from_item_all)
)]
pub struct Favourite {
    pub system: u32,
    pub count: Option<u64>,
}

impl Heat {
    /// Raises each of these systems to the first look from its wish on, which is in observations.
    pub fn of(wishes: impl Iterator<Item = (u32, f64)>, state: &State) -> Self {
        let design = &state.design;
        let bounds = &design.constraints[design.outputs[0]].bounds;
        let favourite = |(system, wish): (u32, f64)| {
            let look = bounds.next_look((wish.ceil() as u64).max(design.n0));
            Favourite {
                system,
                count: Some(look.saturating_mul(design.batch)),
            }
        };
        Self {
            count: 0,
            bar: f64::INFINITY,
            favourites: wishes.map(favourite).collect(),
        }
    }

    /// In place of a heat that recorded data cannot finish: one that takes all the data of the
    /// ascending `systems`, which may settle the question all the same. `None` if they have no more.
    pub fn using_up(
        systems: &[u32],
        state: &State,
        available: impl Fn(usize) -> u64,
    ) -> Option<Self> {
        let with_more = systems.iter().filter_map(|&system| {
            let count = available(system as usize);
            (state.counts[system as usize] < count).then_some(Favourite {
                system,
                count: Some(count),
            })
        });
        let favourites = Vec::from_iter(with_more);
        (!favourites.is_empty()).then_some(Self {
            count: ALL_THE_DATA,
            bar: f64::INFINITY,
            favourites,
        })
    }

    /// A round that takes the ascending favourites to their counts, come what may.
    pub fn counted(&self, is_wanted: impl Fn(u32) -> bool) -> Round {
        let mut round = Round::default();
        for each in self.favourites.iter().filter(|each| is_wanted(each.system)) {
            round.tasks.push(Task::new(each.system, round.rules.len()));
            round.rules.push(Rule::Count(each.count.unwrap_or(0)));
        }
        round
    }
}
