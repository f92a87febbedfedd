//! Descriptions of goals, which become a [`Goal`] once there is a state to start from.

use crate::error::{Result, require};
use crate::goal::Goal;
use crate::goal::order::{Grids, Order};
use crate::goal::search::{Aim, Search};
use crate::rule::Combination;
use crate::state::State;
use pyo3::prelude::*;

enum Kind {
    Check(Vec<Vec<f64>>),
    Search(Order, Aim),
    Reach(Vec<u64>),
}

#[pyclass(frozen, name = "Goal", module = "simprune._kernel")]
pub struct GoalSpec(Kind);

#[pymethods]
impl GoalSpec {
    #[staticmethod]
    fn check(thresholds: Vec<Vec<f64>>) -> Self {
        Self(Kind::Check(thresholds))
    }

    #[staticmethod]
    fn walk(grids: Grids, order: &str) -> PyResult<Self> {
        let order = match order {
            "equal" => Order::Equal(grids),
            "ranked" => Order::Ranked(grids),
            "violation" => Order::Violation(grids),
            _ => {
                return Err(
                    crate::error::Error::Invalid(format!("unknown order {order:?}")).into(),
                );
            }
        };
        Ok(Self(Kind::Search(order, Aim::First)))
    }

    #[staticmethod]
    fn listed(combinations: Vec<Combination>) -> Self {
        Self(Kind::Search(Order::Listed(combinations), Aim::First))
    }

    #[staticmethod]
    fn frontier(grids: Grids, max_points: usize) -> Self {
        Self(Kind::Search(
            Order::Ranked(grids),
            Aim::Frontier { max_points },
        ))
    }

    #[staticmethod]
    fn reach(counts: Vec<u64>) -> Self {
        Self(Kind::Reach(counts))
    }
}

impl GoalSpec {
    pub fn start(&self, active: &[bool], state: &State) -> Result<Goal> {
        let width = state.width();
        let fits = match &self.0 {
            Kind::Check(lists) => lists.len() == width && lists.iter().all(|list| list.is_sorted()),
            Kind::Search(Order::Listed(list), _) => {
                list.iter().flatten().all(|pair| pair.0 < width)
            }
            Kind::Search(
                Order::Equal(grids) | Order::Ranked(grids) | Order::Violation(grids),
                _,
            ) => grids
                .iter()
                .all(|(constraint, list)| *constraint < width && list.is_sorted()),
            Kind::Reach(counts) => counts.len() == active.len(),
        };
        require(fits && active.len() == state.design.systems, || {
            "the goal does not fit this study".into()
        })?;
        let systems: Vec<u32> = (0..)
            .zip(active)
            .filter_map(|(system, &on)| on.then_some(system))
            .collect();
        Ok(match &self.0 {
            Kind::Check(lists) => Goal::check(lists.clone(), &systems),
            Kind::Search(order, aim) => {
                Goal::Search(Search::new(order.clone(), *aim, &systems, state))
            }
            Kind::Reach(counts) => Goal::reach(counts),
        })
    }
}
