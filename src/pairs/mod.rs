//! Intervals on the difference between two systems' means.
//!
//! The means' own intervals give one. In a paired study the kept runs give a second, from the
//! differences run by run. That needs no state, and is worked out only for pairs that are asked
//! about.

mod series;

use crate::bounds::Stage;
use crate::state::State;
pub use series::PairBounds;
use series::Series;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// Where a study's runs are kept.
pub trait Held: Send + Sync {
    /// A system's replications with `width` columns each: those wanted, up to the first gap.
    fn rows(&self, system: usize, wanted: Range<u64>, width: usize) -> Vec<f64>;
}

/// The variance of independent runs' difference over that of paired ones, and their correlation.
pub type Saving = (f64, f64);

/// One system's mean less another's, in "at most" form.
#[derive(Debug, Clone, Copy, Default)]
pub struct Difference {
    pub mean: f64,
    pub low: f64,
    pub high: f64,
    /// None without pairs.
    pub saving: Option<Saving>,
}

impl Difference {
    /// From the two means' intervals alone.
    pub fn of_means(state: &State, system: u32, other: u32, constraint: usize) -> Self {
        let [(mean, ours), (other_mean, theirs)] = [system, other].map(|each| {
            let (row, count) = (state.row(each as usize), state.observations(each as usize));
            let (one, two) = row.interval(constraint);
            (row.mean(constraint, count), (one.min(two), one.max(two)))
        });
        let is_known = state.design.constraints[constraint].known;
        if is_known && (mean - other_mean).abs() <= series::ROUNDING * mean.abs() {
            return Self::default();
        }
        Self {
            mean: mean - other_mean,
            low: ours.0 - theirs.1,
            high: ours.1 - theirs.0,
            saving: None,
        }
    }

    fn negated(self) -> Self {
        Self {
            mean: -self.mean,
            low: -self.high,
            high: -self.low,
            ..self
        }
    }

    /// Intervals that do not overlap cannot both be right.
    pub fn is_contradicted(self) -> bool {
        self.low > self.high
    }
}

/// The later system, the earlier one, and the constraint.
type Key = (u32, u32, usize);

#[derive(Clone, Default)]
pub struct Pairs {
    /// None in a study without pairs.
    held: Option<Arc<dyn Held>>,
    /// The series that were asked about in this round, and in the one before.
    recent: [HashMap<Key, Series>; 2],
    /// Whether runs that are not held may be supposed to look like those that are.
    pub is_forecast: bool,
}

impl std::fmt::Debug for Pairs {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("Pairs").finish_non_exhaustive()
    }
}

impl Pairs {
    pub fn new(held: Option<Arc<dyn Held>>, state: &State) -> Self {
        Self {
            held: held.filter(|_| state.design.is_paired()),
            ..Self::default()
        }
    }

    pub fn exist(&self) -> bool {
        self.held.is_some()
    }

    /// Forgets the series that the last round did not ask about.
    pub fn next_round(&mut self) {
        self.recent = [HashMap::new(), std::mem::take(&mut self.recent[0])];
    }

    /// All that is known of the mean of `system` less that of `other`.
    pub fn difference(
        &mut self,
        state: &State,
        system: u32,
        other: u32,
        constraint: usize,
    ) -> Difference {
        let apart = Difference::of_means(state, system, other, constraint);
        let key = (system.max(other), system.min(other), constraint);
        let Some(paired) = self.paired(state, key) else {
            return apart;
        };
        let paired = if system > other {
            paired
        } else {
            paired.negated()
        };
        Difference {
            low: paired.low.max(apart.low),
            high: paired.high.min(apart.high),
            ..paired
        }
    }

    fn paired(&mut self, state: &State, key: Key) -> Option<Difference> {
        let (design, systems) = (&state.design, [key.0 as usize, key.1 as usize]);
        let (held, spec) = (self.held.as_ref()?, &design.constraints[key.2]);
        let bounds = spec.pair.as_ref()?;
        let count = state
            .observations(systems[0])
            .min(state.observations(systems[1]));
        let is_zero_one = systems.iter().all(|&system| {
            let (cell, count) = (state.row(system).cell(key.2), state.observations(system));
            spec.bounds.statistic("non_binary", cell, count) == Some(0.0)
        });
        let [now, before] = &mut self.recent;
        let known = now.remove(&key).or_else(|| before.remove(&key));
        let known = known.filter(|series| series.is_zero_one == is_zero_one);
        let rows_from = |first: u64| {
            let wanted = first * design.batch..count * design.batch;
            systems.map(|system| held.rows(system, wanted.clone(), design.columns.len()))
        };
        let at = Stage {
            system: systems[0],
            count,
        };
        let series = match known {
            Some(series) if series.count == count => series,
            Some(series) if self.is_forecast && series.is_all_that_is_held => series,
            Some(series) if series.can_go_on && series.count < count => {
                let rows = rows_from(series.count);
                bounds.extended(series, design, key.2, at, &rows)?
            }
            _ => bounds.series(design, key.2, at, &rows_from(0), is_zero_one)?,
        };
        let supposed = Stage {
            count: if self.is_forecast { count } else { 0 },
            ..at
        };
        Some(bounds.difference(now.entry(key).or_insert(series), supposed))
    }
}

/// The medians over these differences, of which those between constants say nothing.
pub fn typical_saving(differences: impl Iterator<Item = Difference>) -> Option<Saving> {
    let savings = differences.filter_map(|each| each.saving);
    let (factors, correlations): (Vec<f64>, Vec<f64>) =
        savings.filter(|each| each.1.is_finite()).unzip();
    let median = |mut values: Vec<f64>| {
        values.sort_by(f64::total_cmp);
        values.get(values.len().checked_sub(1)? / 2).copied()
    };
    median(factors).zip(median(correlations))
}
