//! The differences of two systems' observations, run by run, under the adaptive bounds.

use super::{Difference, Saving};
use crate::bounds::adaptive::{self, ENOUGH_OTHERS, GUARD_ENDS, Shares};
use crate::bounds::{Bounds, Head, Stage};
use crate::design::{ConstraintSettings, Design, Settings, Tail};
use crate::simd::{Backend, Upcoming};
use std::sync::Arc;

/// Differences that are this close, as a share of the observations, differ by rounding alone.
pub const ROUNDING: f64 = 1e-12;

/// One constraint's bounds for any pair. A pair's share of the error goes by its later system.
#[derive(Debug, Clone)]
pub struct PairBounds {
    usual: Arc<dyn Bounds>,
    /// For two outputs that have only been 0 or 1, if nothing else is declared of them.
    zero_one: Option<Arc<dyn Bounds>>,
    /// Whether `usual` rests on the support alone, and so needs no guard against ties.
    is_proved: bool,
}

#[derive(Debug, Clone)]
pub struct Series {
    pub count: u64,
    pub is_all_that_is_held: bool,
    pub is_zero_one: bool,
    /// Whether further observations leave the earlier looks as they are.
    pub can_go_on: bool,
    cell: Vec<f64>,
    /// Looks before this count are not believed.
    first_look: u64,
    rounding: f64,
    spread: Spread,
}

/// Sums of x, y, x², y² and x y about the first observations, to say what pairing saves.
#[derive(Debug, Clone, Copy)]
struct Spread {
    shifts: [f64; 2],
    sums: [f64; 5],
}

impl Spread {
    fn with(mut self, [ours, theirs]: &[Vec<f64>; 2]) -> Self {
        for (x, y) in ours.iter().zip(theirs) {
            let (x, y) = (x - self.shifts[0], y - self.shifts[1]);
            for (sum, term) in self.sums.iter_mut().zip([x, y, x * x, y * y, x * y]) {
                *sum += term;
            }
        }
        self
    }

    fn saving(self, count: f64) -> Saving {
        let [x, y, xx, yy, xy] = self.sums;
        let [xx, yy, xy] = [xx - x * x / count, yy - y * y / count, xy - x * y / count];
        (
            (xx + yy) / (xx + yy - 2.0 * xy).max(0.0),
            xy / (xx * yy).sqrt(),
        )
    }
}

impl PairBounds {
    pub fn new(settings: &Settings, own: &ConstraintSettings, backend: Backend) -> Self {
        let range = own.support.filter(|_| own.per.is_none());
        let of_pair = ConstraintSettings {
            support: range.map(|(low, high)| (low - high, high - low)),
            per: None,
            tail: match own.tail {
                Tail::Normal if own.rare.is_some() => Tail::Usual,
                tail => tail,
            },
            ..*own
        };
        let shares = Shares::of_pairs(settings.founders, settings.share());
        let bounds = |own| adaptive::new(shares, settings, &own, backend);
        let is_plain = own.support.is_none() && own.per.is_none();
        let zero_one = ConstraintSettings {
            support: Some((-1.0, 1.0)),
            tail: Tail::Usual,
            ..of_pair
        };
        Self {
            usual: bounds(of_pair),
            zero_one: is_plain.then(|| bounds(zero_one)),
            is_proved: range.is_some() && of_pair.tail != Tail::Normal,
        }
    }

    fn bounds(&self, is_zero_one: bool) -> &dyn Bounds {
        let special = self.zero_one.as_ref().filter(|_| is_zero_one);
        special.unwrap_or(&self.usual).as_ref()
    }

    /// Of up to `at.count` observations in the two systems' `rows`. None before a first stage.
    pub fn series(
        &self,
        design: &Design,
        constraint: usize,
        at: Stage,
        rows: &[Vec<f64>; 2],
        is_zero_one: bool,
    ) -> Option<Series> {
        let column = design.outputs.iter().position(|&each| each == constraint)?;
        let (per, mut sides) = (
            design.constraints[constraint].per,
            observations(design, rows, column),
        );
        let (bounds, count) = (self.bounds(is_zero_one), sides[0].len() as u64);
        if count < design.n0 {
            return None;
        }
        let last_look = last_look(bounds, count);
        // A bad run of either system moves the difference, so both ends wait for rare runs.
        let rare = bounds.unbounded_until(at.system);
        let outnumbered = match self.is_proved {
            true => 0,
            false => ties_outnumbered(
                &sides,
                design.constraints[constraint].sign,
                design.n0 as usize,
            ),
        };
        let mut first_look = rare.max(outnumbered.min(last_look.max(GUARD_ENDS)));
        if let Some(per) = per {
            for (values, per) in sides.iter_mut().zip(observations(design, rows, per)) {
                linearise(values, &per)?;
            }
            // The series changes with the estimate, so earlier looks were at another one.
            first_look = first_look.max(last_look);
        }
        let spread = Spread {
            shifts: [sides[0][0], sides[1][0]],
            sums: [0.0; 5],
        };
        Some(Series {
            count,
            is_all_that_is_held: count < at.count,
            is_zero_one,
            can_go_on: per.is_none() && (outnumbered..=count).contains(&first_look),
            cell: absorbed(bounds, at.system, &differences(&sides), first_look),
            first_look,
            spread: spread.with(&sides),
            rounding: ROUNDING * largest(&sides, design.n0 as usize),
        })
    }

    /// With the observations in `rows`, which follow its own.
    pub fn extended(
        &self,
        mut series: Series,
        design: &Design,
        constraint: usize,
        at: Stage,
        rows: &[Vec<f64>; 2],
    ) -> Option<Series> {
        let column = design.outputs.iter().position(|&each| each == constraint)?;
        let sides = observations(design, rows, column);
        let more = differences(&sides);
        series.spread = series.spread.with(&sides);
        let from = Stage {
            count: series.count,
            ..at
        };
        let bounds = self.bounds(series.is_zero_one);
        bounds.absorb(&mut series.cell, from, &more, &[], Upcoming::NOTHING);
        series.count += more.len() as u64;
        series.is_all_that_is_held = series.count < at.count;
        Some(series)
    }

    /// As it is, or as it would be at a larger count that is `supposed`.
    pub fn difference(&self, series: &Series, supposed: Stage) -> Difference {
        let Stage {
            system,
            count: supposed,
        } = supposed;
        let (bounds, count) = (self.bounds(series.is_zero_one), series.count);
        let (low, high) = if count.max(supposed) < series.first_look {
            (f64::NEG_INFINITY, f64::INFINITY)
        } else if supposed > count {
            let mut cell = series.cell.clone();
            bounds.extrapolate(&mut cell, Stage { system, count }, supposed);
            bounds.interval(&cell)
        } else {
            bounds.interval(&series.cell)
        };
        Difference {
            mean: bounds.mean(&series.cell, count),
            low: low - series.rounding,
            high: high + series.rounding,
            saving: Some(series.spread.saving(count as f64)),
        }
    }
}

/// One column of the two systems, as far as both have whole batches.
fn observations(design: &Design, rows: &[Vec<f64>; 2], column: usize) -> [Vec<f64>; 2] {
    let (width, batch) = (design.columns.len(), design.batch as usize);
    let count = rows[0].len().min(rows[1].len()) / (width * batch);
    rows.each_ref().map(|rows| {
        let sum = |first: usize| {
            (first..first + batch).fold(0.0, |sum, n| sum + rows[n * width + column])
        };
        Vec::from_iter((0..count).map(|n| sum(n * batch) / batch as f64))
    })
}

fn differences([ours, theirs]: &[Vec<f64>; 2]) -> Vec<f64> {
    Vec::from_iter(ours.iter().zip(theirs).map(|(x, y)| x - y))
}

/// A cell of all the differences, whose interval is that of the looks from `first_look` on.
fn absorbed(bounds: &dyn Bounds, system: usize, differences: &[f64], first_look: u64) -> Vec<f64> {
    let names = || Head::FIELDS.iter().chain(bounds.fields());
    let mut cell = vec![0.0; names().count()];
    bounds.clear(&mut cell);
    let set = |cell: &mut [f64], name: &str, value: f64| {
        let place = names().position(|&each| each == name);
        place.inspect(|&place| cell[place] = value);
    };
    // Differences of 0 and 1 so far do not rule out -1.
    set(&mut cell, "non_binary", 1.0);
    let (low, high) = bounds.interval(&cell);
    let unbelieved = differences.len().min(first_look.saturating_sub(1) as usize);
    for (count, part) in [0, unbelieved]
        .into_iter()
        .zip(<[_; 2]>::from(differences.split_at(unbelieved)))
    {
        set(&mut cell, "low", low);
        set(&mut cell, "high", high);
        let count = count as u64;
        bounds.absorb(
            &mut cell,
            Stage { system, count },
            part,
            &[],
            Upcoming::NOTHING,
        );
    }
    cell
}

fn last_look(bounds: &dyn Bounds, count: u64) -> u64 {
    let first = bounds.next_look(count - count / 32);
    let looks = std::iter::successors(Some(first), |&look| Some(bounds.next_look(look + 1)));
    looks
        .take_while(|&look| look <= count)
        .last()
        .unwrap_or(count)
}

/// Where a resource never binds, most differences are the same, and the rare others may lie on
/// either side. This is the count by which enough others have come; 0 if there is no such tie.
fn ties_outnumbered(sides: &[Vec<f64>; 2], sign: f64, n0: usize) -> u64 {
    let differences = || sides[0].iter().zip(&sides[1]).map(|(x, y)| sign * (x - y));
    let mut first = Vec::from_iter(differences().take(n0));
    let usual = *first.select_nth_unstable_by(n0 / 2, f64::total_cmp).1;
    let rounding = ROUNDING * largest(sides, n0);
    let is_other = |difference: f64| (difference - usual).abs() > rounding;
    if first.iter().filter(|&&each| !is_other(each)).count() < 2 {
        return 0;
    }
    let mut others = (1..).zip(differences()).filter(|pair| is_other(pair.1));
    let enough = others.nth(ENOUGH_OTHERS as usize - 1);
    enough.map_or(u64::MAX, |(count, _)| count)
}

/// In size, among the first stages.
fn largest(sides: &[Vec<f64>; 2], n0: usize) -> f64 {
    let first = sides.iter().flat_map(|side| &side[..n0]);
    first.fold(0.0, |largest, value| value.abs().max(largest))
}

/// Turns each Y into p + (Y - p N) / mean(N), whose mean is the ratio p of the totals.
fn linearise(values: &mut [f64], per: &[f64]) -> Option<()> {
    let total = Some(per.iter().sum::<f64>()).filter(|&total| total > 0.0)?;
    let (ratio, mean) = (values.iter().sum::<f64>() / total, total / per.len() as f64);
    for (value, per) in values.iter_mut().zip(per) {
        *value = ratio + (*value - ratio * per) / mean;
    }
    Some(())
}
