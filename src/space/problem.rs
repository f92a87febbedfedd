//! What is searched, and what is known of the plans that have been tried.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

/// A level on each axis, counted from 0.
pub type Plan = Vec<u32>;

#[derive(Debug, Clone, Copy)]
pub struct Axis {
    pub size: u32,
    pub is_ordered: bool,
}

/// What the next level of an axis does to a value of which less is better.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trend {
    Falls,
    Rises,
    Flat,
    Unknown,
}

impl Trend {
    /// Whether the value is at least as high at `level` as at `other`.
    pub fn is_no_better(self, level: u32, other: u32) -> bool {
        match self {
            Self::Falls => level <= other,
            Self::Rises => level >= other,
            Self::Flat => true,
            Self::Unknown => level == other,
        }
    }
}

/// Whether the trends make `plan` no better than `other`.
pub fn is_no_better(trends: &[Trend], plan: &[u32], other: &[u32]) -> bool {
    (trends.iter().zip(plan).zip(other)).all(|((trend, &a), &b)| trend.is_no_better(a, b))
}

pub enum Values {
    /// By axis and level, the part of the value that it brings.
    Priced(Vec<Vec<f64>>),
    /// With the values that it has given.
    Function(Function, Mutex<HashMap<Plan, f64>>),
}

pub type Function = Box<dyn Fn(&[u32]) -> f64 + Send + Sync>;

impl std::fmt::Debug for Values {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("Values")
    }
}

/// A value that needs no simulation.
#[derive(Debug)]
pub struct Known {
    pub trends: Vec<Trend>,
    pub values: Values,
    pub limit: f64,
}

impl Known {
    const MOST_REMEMBERED: usize = 100_000;

    pub fn at(&self, plan: &[u32]) -> f64 {
        match &self.values {
            Values::Priced(parts) => {
                (parts.iter().zip(plan)).fold(0.0, |sum, (part, &level)| sum + part[level as usize])
            }
            Values::Function(function, seen) => {
                let mut seen = seen.lock().unwrap_or_else(PoisonError::into_inner);
                if let Some(&value) = seen.get(plan) {
                    return value;
                }
                if seen.len() == Self::MOST_REMEMBERED {
                    seen.clear();
                }
                *seen.entry(plan.to_vec()).or_insert(function(plan))
            }
        }
    }

    /// The highest value that meets the limit: a tie does, and so does what rounding keeps from
    /// being one.
    pub fn ceiling(&self) -> f64 {
        if self.limit.is_finite() {
            self.limit + 1e-14 * self.limit.abs()
        } else {
            self.limit
        }
    }
}

/// A simulated mean with a limit, or the simulated objective, which has none.
#[derive(Debug, Clone)]
pub struct Measure {
    pub trends: Vec<Trend>,
    pub limit: Option<f64>,
    pub tolerance: f64,
}

#[derive(Debug)]
pub struct Problem {
    pub axes: Vec<Axis>,
    /// A known objective comes first.
    pub known: Vec<Known>,
    /// A simulated objective comes first.
    pub measures: Vec<Measure>,
    pub gap: f64,
    /// The observations before a plan's first interval.
    pub n0: u64,
    /// About `ln(1 / delta)` for the next plan. It only steers.
    pub level: f64,
    /// About how far the guard against skew widens an early interval. It only steers.
    pub guard: f64,
    /// The bytes that the search over cuts may hold.
    pub memory: usize,
}

impl Problem {
    pub fn is_objective_simulated(&self) -> bool {
        self.measures.first().is_some_and(|it| it.limit.is_none())
    }

    /// The measures that have a limit.
    pub fn limited(&self) -> std::ops::Range<usize> {
        usize::from(self.is_objective_simulated())..self.measures.len()
    }

    pub fn meets_known_limits(&self, plan: &[u32]) -> bool {
        (self.known.iter()).all(|known| known.at(plan) <= known.ceiling())
    }

    /// The first known value: the objective, or else a budget.
    pub fn cost(&self, plan: &[u32]) -> f64 {
        self.known.first().map_or(0.0, |known| known.at(plan))
    }

    /// 1 or -1 if every measure that the axis bears on gains in that direction; else 0.
    pub fn generous_way(&self, axis: usize) -> i64 {
        let has = |trend| self.measures.iter().any(|it| it.trends[axis] == trend);
        i64::from(has(Trend::Falls)) - i64::from(has(Trend::Rises))
    }

    /// The plan that the trends favour, in the middle of the axes on which they do not agree.
    pub fn generous(&self) -> Plan {
        let level = |(axis, own): (usize, &Axis)| match self.generous_way(axis) {
            1 => own.size - 1,
            -1 => 0,
            _ => (own.size - 1) / 2,
        };
        self.axes.iter().enumerate().map(level).collect()
    }

    /// The level so many steps away, or the axis's end.
    pub fn shifted(&self, axis: usize, level: u32, steps: i64) -> u32 {
        (i64::from(level) + steps).clamp(0, i64::from(self.axes[axis].size) - 1) as u32
    }

    /// The lowest bound at which the gap lets a plan with this objective be the answer.
    pub fn within_gap(&self, value: f64) -> f64 {
        if value >= 0.0 {
            value / (1.0 + self.gap)
        } else {
            value / (1.0 - self.gap).max(0.0)
        }
    }
}

/// What the runs of one plan say of one measure.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub mean: f64,
    /// Of one observation.
    pub variance: f64,
    pub low: f64,
    pub high: f64,
    /// At the measure's limit.
    pub verdict: Option<bool>,
}

#[derive(Debug, Clone)]
pub struct Tried {
    pub plan: Plan,
    /// In observations.
    pub count: u64,
    /// A plan that is set aside is neither run nor chosen.
    pub is_active: bool,
    /// By measure.
    pub readings: Vec<Reading>,
}

/// When a plan may stop short of a trial's count.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Until {
    Count,
    /// It is known to meet all limits, or to miss one.
    Decided,
    /// This measure has a verdict.
    Verdict(usize),
    /// The objective's lower end reaches this.
    Reaches(f64),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Trial {
    pub plan: Plan,
    pub count: u64,
    pub until: Until,
}
