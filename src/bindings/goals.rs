//! Descriptions of goals in the user's units, which become a [`Goal`] once there is a state.

use super::space::ProblemSpec;
use crate::design::Design;
use crate::error::{Error, Result, require};
use crate::goal::compare::{Compare, Measure};
use crate::goal::heat::Heat;
use crate::goal::order::{Grids, Order};
use crate::goal::queue::Queue;
use crate::goal::race::Race;
use crate::goal::search::{Aim, Search};
use crate::goal::space::Place;
use crate::goal::{Goal, Round};
use crate::pairs::Pairs;
use crate::rule::{Combination, Rule};
use crate::space::problem::Plan;
use crate::state::State;
use pyo3::prelude::*;

enum Kind {
    Check(Grids),
    Walk(Grids, fn(Grids) -> Order, Aim),
    Listed(Vec<Combination>),
    Reach(Vec<u64>),
    Estimate(Vec<(usize, f64)>, bool),
    Best(usize, Combination, Option<f64>, Option<Heat>),
    Compare(u32, Vec<Measure>, Option<Heat>),
    Space(ProblemSpec, Vec<Plan>, Place),
}

#[pyclass(frozen, name = "Goal", module = "simprune._kernel")]
pub struct GoalSpec(Kind);

#[pymethods]
impl GoalSpec {
    #[staticmethod]
    fn check(thresholds: Grids) -> Self {
        Self(Kind::Check(thresholds))
    }

    #[staticmethod]
    fn walk(grids: Grids, order: &str) -> PyResult<Self> {
        let order = match order {
            "equal" => Order::Equal,
            "ranked" => Order::Ranked,
            "violation" => Order::Violation,
            _ => return Err(Error::Invalid(format!("unknown order {order:?}")).into()),
        };
        Ok(Self(Kind::Walk(grids, order, Aim::First)))
    }

    #[staticmethod]
    fn listed(combinations: Vec<Combination>) -> Self {
        Self(Kind::Listed(combinations))
    }

    #[staticmethod]
    fn frontier(grids: Grids, max_points: usize) -> Self {
        Self(Kind::Walk(
            grids,
            Order::Ranked,
            Aim::Frontier { max_points },
        ))
    }

    #[staticmethod]
    fn reach(counts: Vec<u64>) -> Self {
        Self(Kind::Reach(counts))
    }

    #[staticmethod]
    fn estimate(within: Vec<(usize, f64)>, relative: bool) -> Self {
        Self(Kind::Estimate(within, relative))
    }

    #[staticmethod]
    fn best(
        objective: usize,
        limits: Combination,
        gap: Option<f64>,
        unfinished: Option<Heat>,
    ) -> Self {
        Self(Kind::Best(objective, limits, gap, unfinished))
    }

    #[staticmethod]
    fn space(problem: ProblemSpec, plans: Vec<Plan>, unfinished: Option<Place>) -> Self {
        Self(Kind::Space(problem, plans, unfinished.unwrap_or_default()))
    }

    #[staticmethod]
    fn compare(baseline: u32, measures: Vec<Measure>, unfinished: Option<Heat>) -> Self {
        Self(Kind::Compare(baseline, measures, unfinished))
    }
}

fn sign(design: &Design, constraint: usize) -> Result<f64> {
    let found = design.constraints.get(constraint).map(|each| each.sign);
    found.ok_or_else(|| super::no_such("constraint", constraint))
}

/// From the user's units to "at most" form, or back.
pub fn mirrored(design: &Design, combination: &Combination) -> Result<Combination> {
    combination
        .iter()
        .map(|&(index, q)| Ok((index, sign(design, index)? * q)))
        .collect()
}

fn mirrored_grids(design: &Design, grids: &Grids) -> Result<Grids> {
    let mirror = |(index, list): &(usize, Vec<f64>)| {
        require(list.is_sorted() && !list.is_empty(), || {
            "thresholds must ascend".into()
        })?;
        let is_mirrored = sign(design, *index)? < 0.0;
        Ok((
            *index,
            if is_mirrored {
                list.iter().rev().map(|q| -q).collect()
            } else {
                list.clone()
            },
        ))
    };
    grids.iter().map(mirror).collect()
}

impl GoalSpec {
    pub fn start(&self, active: &[bool], pairs: Pairs, state: &State) -> Result<Goal> {
        let fit = |length| {
            require(length == state.systems(), || {
                "the goal does not fit this study".into()
            })
        };
        fit(active.len())?;
        let design = &state.design;
        let systems: Vec<u32> = (0..)
            .zip(active)
            .filter_map(|(system, &on)| on.then_some(system))
            .collect();
        let search = |order, aim| Goal::Search(Search::new(order, aim, &systems, state));
        Ok(match &self.0 {
            Kind::Check(grids) => {
                let mut lists = vec![vec![]; design.constraints.len()];
                for (index, list) in mirrored_grids(design, grids)? {
                    lists[index] = list;
                }
                Goal::check(lists, &systems, state)
            }
            Kind::Walk(grids, order, aim) => search(order(mirrored_grids(design, grids)?), *aim),
            Kind::Listed(list) => {
                let list = list.iter().map(|each| mirrored(design, each));
                search(Order::Listed(list.collect::<Result<_>>()?), Aim::First)
            }
            Kind::Reach(counts) => {
                let mut counts = counts.clone();
                if counts.len() != 1 {
                    counts.resize(state.systems(), 0);
                }
                Goal::reach(&counts, &systems)
            }
            Kind::Estimate(within, relative) => {
                within
                    .iter()
                    .try_for_each(|pair| sign(design, pair.0).map(drop))?;
                let rule = Rule::Widths {
                    within: within.clone(),
                    relative: *relative,
                };
                Goal::Single(Some(Round::of(rule, systems)))
            }
            &Kind::Best(objective, ref limits, gap, ref unfinished) => {
                sign(design, objective)?;
                let limits = mirrored(design, limits)?;
                if design.constraints[objective].known {
                    Goal::Queue(Queue::new(objective, limits, gap, &systems, state))
                } else {
                    let aim = (objective, limits, gap);
                    Goal::Race(Race::new(aim, &systems, unfinished.clone(), pairs, state))
                }
            }
            Kind::Space(problem, plans, place) => {
                Goal::Space(problem.quest(plans, place.clone(), active, state)?)
            }
            &Kind::Compare(baseline, ref measures, ref unfinished) => {
                measures
                    .iter()
                    .try_for_each(|each| sign(design, each.0).map(drop))?;
                require((baseline as usize) < state.systems(), || {
                    format!("there is no system {baseline}")
                })?;
                let (measures, unfinished) = (measures.clone(), unfinished.clone());
                Goal::Compare(Compare::new(
                    baseline, measures, &systems, unfinished, pairs,
                ))
            }
        })
    }
}
