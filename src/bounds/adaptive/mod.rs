//! Bounds from a confidence sequence whose variance and skewness cover every observation.
//!
//! The interval does not depend on the tolerance, and goes on narrowing after the verdicts freeze.
//! Any change to it, or to the stages at which it is looked at, changes how stored studies resume.

mod betting;
mod leaps;
mod ratio;
mod scan;
mod schedule;
mod series;
mod shares;
mod student;

use super::{Bounds, Head, Last, Stage, view, view_mut};
use crate::design::{ConstraintSettings, Settings, Tail};
use crate::error::Result;
use crate::simd::{Backend, Upcoming};
use betting::Betting;
use ratio::RatioCell;
use schedule::Schedule;
use series::{Cell, Sample, Series, Shape};
pub use shares::Shares;
use std::hint::select_unpredictable;
use std::sync::Arc;
use student::{Estimate, Guards};

/// An extreme that repeats hides the tail on the other side, until this many observations differ.
pub const ENOUGH_OTHERS: f64 = 10.0;
/// From this count on the guard against ties yields, or a constant output would never finish.
pub const GUARD_ENDS: u64 = 200;
/// A mean that rounding has put this share of the tolerance above a threshold still meets it.
const TIE: f64 = 1e-10;

/// Of `settings`, only `n0`, `batch` and `verdicts_follow_mean` matter.
pub fn new(
    shares: Shares,
    settings: &Settings,
    own: &ConstraintSettings,
    backend: Backend,
) -> Arc<dyn Bounds> {
    match own.per {
        None => Arc::new(Adaptive::<Cell, 3>::new(shares, settings, own, backend)),
        Some(_) => Arc::new(Adaptive::<RatioCell, 9>::new(
            shares, settings, own, backend,
        )),
    }
}

#[derive(Debug)]
struct Adaptive<S, const N: usize> {
    sign: f64,
    tolerance: f64,
    follows_mean: bool,
    shares: Shares,
    support: Option<Betting>,
    /// Whether the interval comes from bets on the support alone, whatever the observations are.
    is_proved: bool,
    /// Whether the first look is a plain t interval.
    is_normal: bool,
    guards: Guards,
    enough_others: f64,
    /// The share of observations that hold a bad run as rare as must not be missed.
    rare: Option<f64>,
    /// The cell of no observations.
    empty: S,
    schedule: Schedule,
    backend: Backend,
}

impl<S: Series<N>, const N: usize> Adaptive<S, N> {
    fn new(
        shares: Shares,
        settings: &Settings,
        own: &ConstraintSettings,
        backend: Backend,
    ) -> Self {
        let (n0, is_normal) = (settings.n0, own.tail == Tail::Normal);
        let support = own.range().map(|(low, high)| Betting { low, high });
        let is_proved = support.is_some() && !is_normal && !S::IS_RATIO;
        let mut empty = S::NEW;
        if let (Some(Betting { low, high }), false) = (support, is_proved) {
            (empty.cell_mut().low, empty.cell_mut().high) = (low, high);
        }
        Self {
            sign: own.sign(),
            tolerance: own.tolerance,
            follows_mean: settings.verdicts_follow_mean,
            shares,
            support,
            is_proved,
            is_normal,
            guards: match own.tail {
                // Rare bad runs are a skew of their own.
                Tail::Normal if own.rare.is_some() => [student::NONE, student::USUAL],
                Tail::Normal => [student::NONE; 2],
                Tail::Usual => [student::USUAL; 2],
                Tail::Heavy => [student::HEAVY; 2],
            },
            // A few rounded values tie by chance.
            enough_others: if is_normal { 1.0 } else { ENOUGH_OTHERS },
            rare: own.rare.map(|share| share * settings.batch as f64),
            empty,
            schedule: Schedule::new(n0, |r| width(shares.level(0), r, is_normal.then_some(n0))),
            backend,
        }
    }

    fn width(&self, at: Stage) -> f64 {
        let first = self.is_normal.then_some(self.schedule.first());
        width(self.shares.level(at.system), at.count, first)
    }

    /// Whether ties hide the lower and the upper tail.
    fn hidden_tails(&self, series: &S, count: u64) -> (bool, bool) {
        let (cell, watched) = (series.cell(), series.watched(count) as i64 as f64);
        let hides = |times: f64| times > 1.0 && watched - times < self.enough_others;
        (hides(cell.times_largest), hides(cell.times_least))
    }

    /// The number of observations that differ from an extreme never falls, so ties that are
    /// outnumbered now will never hide a tail.
    fn outnumbers_ties(&self, series: &S, count: u64) -> bool {
        let times = series.cell().times_least.max(series.cell().times_largest);
        series.watched(count) as f64 - times >= self.enough_others
    }

    /// Whether every later look needs only the t sequence.
    fn is_plain(&self, series: &S, at: Stage) -> bool {
        let is_settled = series.cell().watching <= 0.0
            || !self.is_proved && !series.needs_bets() && self.outnumbers_ties(series, at.count);
        is_settled && at.count >= self.unbounded_until(at.system)
    }

    #[inline(always)]
    fn look(&self, series: &mut S, at: Stage, width: f64) {
        let mut estimate = if series.cell().watching > 0.0 {
            self.estimate_with_care(series, at, width)
        } else {
            series.estimate(series.powers(), at.count as i64 as f64, width, self.guards)
        };
        if at.count < self.unbounded_until(at.system) {
            estimate[2] = f64::INFINITY;
        }
        self.narrow(series.cell_mut(), estimate);
    }

    #[inline(never)]
    fn estimate_with_care(&self, series: &mut S, at: Stage, width: f64) -> Estimate {
        let (cell, count, watched) = (*series.cell(), at.count as f64, series.watched(at.count));
        let zero_one = (cell.non_binary == 0.0).then_some(Betting {
            low: self.sign.min(0.0),
            high: self.sign.max(0.0),
        });
        let bets = self.is_proved || series.needs_bets();
        let hidden = self.hidden_tails(series, at.count);
        let is_over = watched >= GUARD_ENDS || self.outnumbers_ties(series, at.count);
        let is_guarded = !self.is_proved && (at.count < GUARD_ENDS || !is_over);
        let [low, mean, high] = match self.support.or(zero_one).filter(|_| bets) {
            Some(range) => {
                let shape = if S::IS_RATIO {
                    Shape::constant(cell.least)
                } else {
                    series.shape(series.powers(), count)
                };
                let (so_far, extremes) = ((cell.low, cell.high), (cell.least, cell.largest));
                let level = self.shares.level(at.system);
                let (low, high) = match hidden {
                    (true, true) if is_guarded => so_far,
                    _ => range.narrow(so_far, shape, extremes, watched, level),
                };
                [low, shape.mean(), high]
            }
            None => series.estimate(series.powers(), count, width, self.guards),
        };
        if is_guarded {
            return [
                if hidden.0 { f64::NEG_INFINITY } else { low },
                mean,
                if hidden.1 { f64::INFINITY } else { high },
            ];
        }
        if !bets && cell.least < cell.largest {
            series.cell_mut().watching = if hidden.0 || hidden.1 { -1.0 } else { 0.0 };
        }
        [low, mean, high]
    }

    #[inline(always)]
    fn narrow(&self, cell: &mut Cell, [low, mean, high]: Estimate) {
        (cell.low, cell.high) = cell.within((low, high));
        self.judge(cell, mean);
    }

    /// UB moves first, so a mean that is exactly at a threshold meets it.
    #[inline(always)]
    fn judge(&self, cell: &mut Cell, mean: f64) {
        if cell.head.is_frozen() {
            return;
        }
        // Where the bounds meet. While that is NaN neither moves.
        let centre = if self.follows_mean {
            median(cell.low, mean - TIE * self.tolerance, cell.high)
        } else {
            0.5 * (cell.low + cell.high)
        };
        let (lower, upper) = (cell.low + self.tolerance, cell.high - self.tolerance);
        let upper = if upper > centre { upper } else { centre };
        let lower = if lower < centre { lower } else { centre };
        // As `depress` and `raise`, but which bound moves is too random for a branch.
        let head = &mut cell.head;
        let (falls, rises) = (upper < head.upper, lower > head.lower);
        head.upper = select_unpredictable(falls, upper, head.upper);
        head.lower = select_unpredictable(rises, lower, head.lower);
        head.last = select_unpredictable(falls, Last::UPPER, head.last);
        head.last = select_unpredictable(rises, Last::LOWER, head.last);
    }
}

/// With `first`, half of the error buys a plain t interval at that count.
fn width(level: f64, count: u64, first: Option<u64>) -> f64 {
    let halved = level + std::f64::consts::LN_2;
    match first {
        None => student::width(level, count),
        Some(first) if count == first => student::single_width(halved, count),
        Some(_) => student::width(halved, count),
    }
}

/// `value`, brought between two ends that may have crossed. NaN stays NaN.
#[inline(always)]
fn median(one: f64, value: f64, other: f64) -> f64 {
    let least = if one < other { one } else { other };
    let most = if one > other { one } else { other };
    let value = if least > value { least } else { value };
    if most < value { most } else { value }
}

impl<S: Series<N>, const N: usize> Bounds for Adaptive<S, N> {
    fn fields(&self) -> &'static [&'static str] {
        S::fields()
    }

    fn clear(&self, cell: &mut [f64]) {
        *view_mut(cell) = self.empty;
    }

    fn absorb(
        &self,
        cell: &mut [f64],
        mut at: Stage,
        values: &[f64],
        per: &[f64],
        upcoming: Upcoming,
    ) {
        let (series, mut rest) = (view_mut::<S>(cell), Sample { values, per });
        if at.count == 0 && !values.is_empty() {
            series.begin(self.sign, rest);
        }
        for look in self.schedule.after(at.count) {
            if rest.len() >= scan::SHORTEST && self.is_plain(series, at) {
                return self.scan(series, at, rest, upcoming);
            }
            if let Some(range) = self.support.filter(|_| self.is_proved)
                && rest.len() >= leaps::SHORTEST
                && at.count >= self.schedule.first().max(self.unbounded_until(at.system))
            {
                return self.leap(series.cell_mut(), range, at, rest.values);
            }
            let size = (rest.len() as u64).min(look.count - at.count) as usize;
            let part = rest.part::<S, N>(0..size);
            rest = rest.part::<S, N>(size..rest.len());
            series.add_powers(self.sign, part, Upcoming::NOTHING.or(part.values));
            if series.cell().watching > 0.0 {
                series.watch(self.sign, part);
            }
            at.count += size as u64;
            if at.count < look.count {
                return;
            }
            let is_founder = at.system < self.shares.founders;
            let width = if is_founder {
                look.width
            } else {
                self.width(at)
            };
            self.look(series, at, width);
        }
    }

    fn interval(&self, cell: &[f64]) -> (f64, f64) {
        let cell = view::<S>(cell).cell();
        (cell.low, cell.high)
    }

    fn can_narrow(&self, cell: &[f64]) -> bool {
        let (low, high) = self.interval(cell);
        low < high
    }

    fn next_look(&self, count: u64) -> u64 {
        let later = self.schedule.after(count.saturating_sub(1));
        later.first().map_or(count, |look| look.count)
    }

    /// By then a bad run has been missed with a chance of at most a quarter of delta.
    #[inline(always)]
    fn unbounded_until(&self, system: usize) -> u64 {
        self.rare.map_or(0, |share| {
            let level = self.shares.level(system) + 2.0 * std::f64::consts::LN_2;
            (level / share).ceil() as u64
        })
    }

    fn rejudge(&self, cell: &mut [f64], count: u64) -> Result<()> {
        let series = view_mut::<S>(cell);
        let mean = series.shape(series.powers(), count as f64).mean();
        let (cell, Head { lower, upper, .. }) = (series.cell_mut(), Head::EMPTY);
        cell.head = Head {
            lower,
            upper,
            last: Last::NEITHER,
            ..cell.head
        };
        if count >= self.schedule.first() {
            self.judge(cell, mean);
        }
        Ok(())
    }

    fn mean(&self, cell: &[f64], count: u64) -> f64 {
        view::<S>(cell).mean(count)
    }

    fn statistic(&self, name: &str, cell: &[f64], count: u64) -> Option<f64> {
        let series = view::<S>(cell);
        let (cell, shape) = (series.cell(), || {
            series.shape(series.powers(), count as f64)
        });
        Some(match name {
            "variance" if count < self.schedule.first() => f64::NAN,
            "variance" | "spread" => shape().variance * count as f64 / (count as f64 - 1.0),
            "skewness" => {
                let shape = shape();
                shape.third / shape.variance / shape.variance.sqrt()
            }
            "least" => cell.least,
            "largest" => cell.largest,
            "varied" => f64::from(cell.least < cell.largest),
            "non_binary" => cell.non_binary,
            "unguarded" => f64::from(cell.watching < 0.0),
            _ => return series.statistic(name, count),
        })
    }

    fn extrapolate(&self, cell: &mut [f64], at: Stage, count: u64) {
        let (series, later) = (view_mut::<S>(cell), Stage { count, ..at });
        series.scale(count as f64 / at.count as f64);
        self.look(series, later, self.width(later));
    }

    fn suppose(&self, cell: &mut [f64], pilot: Stage, _: f64) {
        let (kept, empty) = (view_mut::<S>(cell).cell_mut(), self.empty.cell());
        kept.head = Head {
            shift: kept.head.shift,
            sum: kept.head.sum,
            ..Head::EMPTY
        };
        (kept.low, kept.high, kept.watching) = (empty.low, empty.high, empty.watching);
        self.extrapolate(cell, pilot, self.schedule.first());
    }

    fn worst_case(&self, cell: &[f64], at: Stage, half_width: f64) -> f64 {
        let (series, level) = (view::<S>(cell), self.shares.level(at.system));
        let variance = series.shape(series.powers(), at.count as f64).variance;
        let scale = variance / (half_width * half_width);
        let steps = if scale > 0.0 { 5 } else { 0 };
        let count = (0..steps).fold(1.0, |r: f64, _| {
            (scale * (2.0 * level + libm::log(4.0 * r))).max(1.0)
        });
        count.max(self.unbounded_until(at.system) as f64)
    }
}
