//! Many looks at once, with the same result to the bit, for cells whose interval comes from bets.
//!
//! Solving for an end is costly, and only the narrowest end of a run of looks is kept. So the most
//! promising look is solved first, and a cheap test of all looks side by side dismisses those that
//! fall short of it.

use super::betting::{Betting, Side, WorstSample, stakes};
use super::series::{Cell, Sample, Series, Shape};
use super::{Adaptive, TIE};
use crate::bounds::Stage;
use crate::simd::{Upcoming, dispatch};

/// Fewer values are not worth a leap.
pub const SHORTEST: usize = 2;
/// Looks that are tested side by side.
const LANES: usize = 8;
/// Looks of which only the narrowest need be solved.
const BATCH: usize = 4 * LANES;

type Lanes = [f64; LANES];

/// What is known at some looks.
#[derive(Clone, Copy, Default)]
struct Group {
    counts: Lanes,
    powers: [Lanes; 3],
    extremes: [Lanes; 2],
    means: Lanes,
    /// For each side, the fields of the looks' worst samples.
    samples: [[Lanes; 5]; 2],
}

/// Which looks must be solved on one side. Ends are as [`WorstSample::lower_end`] has them.
#[derive(Clone, Copy)]
struct Plan {
    /// A bit for each look that may move the end.
    open: u32,
    leap: Option<Leap>,
}

/// A look that moves the end well beyond `bar`, so that no end short of `bar` will last.
#[derive(Clone, Copy)]
struct Leap {
    look: usize,
    end: f64,
    bar: f64,
    /// A bit for each look that may reach `bar`.
    open: u32,
}

impl<S: Series<N>, const N: usize> Adaptive<S, N> {
    /// The cell must be proved, and past the count until which it is unbounded.
    pub(super) fn leap(&self, cell: &mut Cell, range: Betting, mut at: Stage, mut rest: &[f64]) {
        let (level, mut looks) = (self.shares.level(at.system), self.schedule.after(at.count));
        let mut groups = [Group::default(); BATCH / LANES];
        while !rest.is_empty() {
            let mut size = 0;
            while size < BATCH && !rest.is_empty() {
                let (due, values) = (looks[size].count - at.count, rest);
                let (values, per) = (&values[..due.min(values.len() as u64) as usize], &[][..]);
                cell.add_powers(self.sign, Sample { values, per }, Upcoming::NOTHING);
                cell.watch(self.sign, Sample { values, per });
                (rest, at.count) = (&rest[values.len()..], at.count + values.len() as u64);
                if values.len() as u64 == due {
                    groups[size / LANES].note(size % LANES, cell, at.count);
                    size += 1;
                }
            }
            looks = &looks[size..];
            let batch = Batch {
                groups: &mut groups[..size.div_ceil(LANES)],
                size,
                range,
                level,
            };
            dispatch!(self.backend, |_| self.take_looks(cell, batch));
        }
    }

    #[inline(always)]
    fn take_looks(&self, cell: &mut Cell, mut batch: Batch) {
        batch.find_samples(cell.head.shift);
        let range = batch.range;
        // An end that is skipped must be short of one that is kept, whatever is added to both.
        let size = range.low.abs() + range.high.abs() + self.tolerance;
        let slack = 1e-12 * size / (range.high - range.low);
        let mut plans = [
            batch.plan(Side::Lower, range.scaled(Side::Lower, cell.low), slack),
            batch.plan(Side::Upper, range.scaled(Side::Upper, cell.high), slack),
        ];
        loop {
            let mut trial = *cell;
            let (mut least, mut most) = (f64::INFINITY, f64::NEG_INFINITY);
            for look in 0..batch.size {
                let mean = batch.groups[look / LANES].means[look % LANES];
                let low = batch.end(Side::Lower, look, trial.low, &plans[0]);
                let high = batch.end(Side::Upper, look, trial.high, &plans[1]);
                self.narrow(&mut trial, [low, mean, high]);
                let centre = mean - TIE * self.tolerance;
                least = if centre < least { centre } else { least };
                most = if centre > most { centre } else { most };
            }
            // The ends that were skipped left no trace, unless LB or UB came near the other.
            let is_free = self.follows_mean && !trial.head.is_frozen();
            let are_clear = [
                trial.low + self.tolerance < least.min(trial.high),
                trial.high - self.tolerance > most.max(trial.low),
            ];
            let mut holds = true;
            for (plan, is_clear) in plans.iter_mut().zip(are_clear) {
                if !(cell.head.is_frozen() || is_free && is_clear) {
                    holds &= plan.leap.take().is_none();
                }
            }
            if holds {
                *cell = trial;
                return;
            }
        }
    }
}

impl Group {
    /// The first look fills all lanes, so that none holds nonsense.
    #[inline(always)]
    fn note(&mut self, lane: usize, cell: &Cell, count: u64) {
        let set = |row: &mut Lanes, value: f64| match lane {
            0 => *row = [value; LANES],
            _ => row[lane] = value,
        };
        set(&mut self.counts, count as i64 as f64);
        for (row, power) in self.powers.iter_mut().zip(cell.powers()) {
            set(row, power);
        }
        set(&mut self.extremes[0], cell.least);
        set(&mut self.extremes[1], cell.largest);
    }

    #[inline(always)]
    fn sample(&self, side: Side, lane: usize) -> WorstSample {
        let rows = &self.samples[side as usize];
        WorstSample {
            count: self.counts[lane],
            mean: rows[0][lane],
            atoms: [
                (rows[1][lane], rows[2][lane]),
                (rows[3][lane], rows[4][lane]),
            ],
        }
    }

    /// For each look, a guess at how far it moves the end beyond `bar`. It is negative only if
    /// the look surely does not.
    #[inline(always)]
    fn promise(&self, side: Side, level: f64, bar: f64) -> Lanes {
        let (odds, mut promise) = (1.0 / bar, [-1.0; LANES]);
        let mut most = f64::NEG_INFINITY;
        for lane in 0..LANES {
            let steady = self.counts[lane] * (self.samples[side as usize][0][lane] * odds - 1.0);
            most = if steady > most { steady } else { most };
        }
        most += 1e-12 * (most.abs() + self.counts.iter().sum::<f64>());
        for &(stake, cost) in stakes() {
            let (goal, weight) = (level + cost, 1.0 / stake);
            if most * stake < goal {
                break;
            }
            for (lane, promise) in promise.iter_mut().enumerate() {
                let surplus = self.sample(side, lane).most_winnings(stake, odds) - goal;
                // NaN dismisses nothing.
                let surplus = if surplus < f64::MAX { surplus } else { 0.0 } * weight;
                *promise = if surplus > *promise {
                    surplus
                } else {
                    *promise
                };
            }
        }
        promise
    }
}

struct Batch<'a> {
    groups: &'a mut [Group],
    size: usize,
    range: Betting,
    level: f64,
}

impl Batch<'_> {
    #[inline(always)]
    fn find_samples(&mut self, shift: f64) {
        for group in self.groups.iter_mut() {
            for lane in 0..LANES {
                let ([sums, squares, cubes], count) = (&group.powers, group.counts[lane]);
                let shape = Shape::new(shift, [sums[lane], squares[lane], cubes[lane]], count);
                let extremes = (group.extremes[0][lane], group.extremes[1][lane]);
                let [lower, upper] = self.range.worst_samples(shape, extremes, count);
                group.means[lane] = shape.mean();
                let mut store = |side: Side, sample: WorstSample| {
                    let rows = &mut group.samples[side as usize];
                    rows[0][lane] = sample.mean;
                    (rows[1][lane], rows[2][lane]) = sample.atoms[0];
                    (rows[3][lane], rows[4][lane]) = sample.atoms[1];
                };
                store(Side::Lower, lower);
                store(Side::Upper, upper);
            }
        }
    }

    /// The looks that may move the end beyond `bar`, and the most promising of them.
    #[inline(always)]
    fn open(&self, side: Side, bar: f64) -> (u32, usize) {
        let (mut open, mut likeliest, mut most) = (0, 0, -1.0);
        for (first, group) in (0..).step_by(LANES).zip(self.groups.iter()) {
            let promises = group.promise(side, self.level, bar);
            for (look, promise) in (first..self.size).zip(promises) {
                open |= u32::from(promise >= 0.0) << look;
                if promise > most {
                    (likeliest, most) = (look, promise);
                }
            }
        }
        (open, likeliest)
    }

    #[inline(always)]
    fn plan(&self, side: Side, start: f64, slack: f64) -> Plan {
        let (open, look) = match start > 0.0 {
            true => self.open(side, start),
            false => (u32::MAX >> (BATCH - self.size.max(1)), 0),
        };
        let mut leap = None;
        if start > 0.0 && open.count_ones() > 1 {
            let end = self.sample(side, look).lower_end(self.level, start);
            let bar = end - (1e-7 * end + slack);
            if bar > start {
                leap = Some(Leap {
                    look,
                    end,
                    bar,
                    open: open & self.open(side, bar).0,
                });
            }
        }
        Plan { open, leap }
    }

    #[inline(always)]
    fn sample(&self, side: Side, look: usize) -> WorstSample {
        self.groups[look / LANES].sample(side, look % LANES)
    }

    /// One end of the interval after a look, from the end before it.
    #[inline(always)]
    fn end(&self, side: Side, look: usize, before: f64, plan: &Plan) -> f64 {
        let sample = self.sample(side, look);
        let best = self.range.scaled(side, before);
        let end = match plan.leap {
            Some(leap) if leap.look == look && best < leap.bar => leap.end,
            _ if plan.leap.map_or(plan.open, |leap| leap.open) >> look & 1 == 0 => best,
            _ => sample.lower_end(self.level, best),
        };
        self.range.end(side, &sample, before, end)
    }
}
