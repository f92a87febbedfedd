//! What is known of one constraint of one system, and how an observation changes it.

pub mod mixture;
pub mod moments;
mod scan;
#[cfg(target_arch = "x86_64")]
mod scan_avx2;
pub mod triangle;

use crate::design::{Constraint, Region};
use crate::simd::{Backend, Upcoming};
use moments::Moments;

/// The bound that strictly moved last.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Last {
    Neither = 0,
    Lower = 1,
    Upper = 2,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cell {
    /// The first observation. Sums are taken about it, so a large mean cancels nothing.
    pub shift: f64,
    pub sum: f64,
    /// The sum of the replications in an unfinished batch.
    pub partial: f64,
    /// S2, the sample variance of the first stage.
    pub variance: f64,
    pub lower: f64,
    pub upper: f64,
    pub moments: Moments,
    pub last: Last,
    /// Some observation differed from the first.
    pub varied: bool,
    /// Some observation within the window of the moments was neither 0 nor 1.
    pub non_binary: bool,
}

impl Cell {
    pub const EMPTY: Self = Self {
        shift: 0.0,
        sum: 0.0,
        partial: 0.0,
        variance: 0.0,
        lower: f64::NEG_INFINITY,
        upper: f64::INFINITY,
        moments: Moments {
            square: 0.0,
            cube: 0.0,
        },
        last: Last::Neither,
        varied: false,
        non_binary: false,
    };

    #[inline]
    pub fn is_frozen(&self) -> bool {
        self.upper <= self.lower
    }

    /// Thresholds up to the first value are infeasible, those from the second on are feasible,
    /// and the rest are open. Both are NaN before the first stage ends.
    ///
    /// Between crossed bounds, the bound that got there first decides: the one that is not LAST.
    #[inline]
    pub fn verdict_limits(&self) -> (f64, f64) {
        match self.last {
            Last::Neither => (f64::NAN, f64::NAN),
            _ if !self.is_frozen() => (self.lower, self.upper),
            Last::Upper => (self.lower, self.lower.next_up()),
            Last::Lower => (self.upper.next_down(), self.upper),
        }
    }

    /// Whether the system is feasible at `threshold`; `None` while that is open.
    #[inline]
    pub fn verdict(&self, threshold: f64) -> Option<bool> {
        let (infeasible_to, feasible_from) = self.verdict_limits();
        if threshold <= infeasible_to {
            Some(false)
        } else {
            (threshold >= feasible_from).then_some(true)
        }
    }

    #[inline]
    pub fn mean(&self, count: u64) -> f64 {
        self.shift + self.sum / count as i64 as f64
    }

    /// Takes in the observations that follow the first `count`. The result does not depend on
    /// how a sequence is cut into calls.
    pub fn absorb(
        &mut self,
        spec: &Constraint,
        backend: Backend,
        count: u64,
        values: &[f64],
        upcoming: Upcoming,
    ) {
        let (mut count, mut values) = (count, values);
        if count == 0 && !values.is_empty() {
            self.shift = spec.sign * values[0];
        }
        if count < spec.n0 {
            let first_stage;
            (first_stage, values) = values.split_at(values.len().min((spec.n0 - count) as usize));
            self.note_shape(spec, first_stage);
            self.add(spec, first_stage);
            count += first_stage.len() as u64;
            if count == spec.n0 {
                self.variance = self.moments.variance(self.sum, count);
                self.tighten(spec, count);
            }
        }
        if count < spec.window() {
            let windowed;
            (windowed, values) =
                values.split_at(values.len().min((spec.window() - count) as usize));
            self.note_shape(spec, windowed);
            self.step_through(spec, backend, count, windowed, upcoming);
            count += windowed.len() as u64;
            if count == spec.window() {
                self.moments = self.moments.centred(self.sum, count);
            }
        }
        self.varied = self.varied || values.iter().any(|&y| spec.sign * y != self.shift);
        self.step_through(spec, backend, count, values, upcoming);
    }

    /// The sample skewness within the window of the moments; NaN without variation.
    pub fn skewness(&self, spec: &Constraint, count: u64) -> f64 {
        let window = spec.window();
        let centred = if count < window {
            self.moments.centred(self.sum, count)
        } else {
            self.moments
        };
        centred.skewness(count.min(window))
    }

    fn note_shape(&mut self, spec: &Constraint, values: &[f64]) {
        let mut moments = self.moments;
        values
            .iter()
            .for_each(|&y| moments.add(spec.sign * y - self.shift));
        self.moments = moments;
        self.varied = self.varied || values.iter().any(|&y| spec.sign * y != self.shift);
        // y * y == y only for 0 and 1, and unlike a pair of comparisons it does not branch.
        self.non_binary = self.non_binary || values.iter().any(|&y| y * y != y);
    }

    fn add(&mut self, spec: &Constraint, values: &[f64]) {
        self.sum = values
            .iter()
            .fold(self.sum, |sum, &y| sum + (spec.sign * y - self.shift));
    }

    fn step_through(
        &mut self,
        spec: &Constraint,
        backend: Backend,
        count: u64,
        values: &[f64],
        upcoming: Upcoming,
    ) {
        // Where the bounds cross, ever shorter scans close in on the stage.
        let (mut done, mut stride) = (0, values.len());
        while stride.min(values.len() - done) >= 4 && !self.is_frozen() {
            let (count, part) = (
                count + done as u64,
                &values[done..values.len().min(done + stride)],
            );
            let taken = match &spec.region {
                Region::Triangle(region) => {
                    scan::triangle(self, region, backend, spec.sign, count, part, upcoming)
                }
                Region::Mixture(region) => scan::mixture(self, region, spec.sign, count, part),
            };
            done += taken;
            if taken == 0 {
                stride = part.len() / 4;
            }
        }
        let mut sum = self.sum;
        while done < values.len() && !self.is_frozen() {
            sum += spec.sign * values[done] - self.shift;
            self.sum = sum;
            done += 1;
            self.tighten(spec, count + done as u64);
        }
        self.add(spec, &values[done..]);
    }

    /// One stage of the procedure, after `count` observations.
    #[inline(always)]
    pub fn tighten(&mut self, spec: &Constraint, count: u64) {
        let (lower, upper) = match &spec.region {
            Region::Triangle(triangle) => {
                let (mean, radius) = (self.mean(count), triangle.radius(self.variance, count));
                (mean - radius, mean + radius)
            }
            Region::Mixture(mixture) => {
                mixture.stage_bounds(self.shift, self.sum, count, (self.lower, self.upper))
            }
        };
        if lower > self.lower {
            (self.lower, self.last) = (lower, Last::Lower);
        }
        if upper < self.upper {
            (self.upper, self.last) = (upper, Last::Upper);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bounded(lower: f64, upper: f64, last: Last) -> Cell {
        Cell {
            lower,
            upper,
            last,
            ..Cell::EMPTY
        }
    }

    #[test]
    fn a_threshold_on_a_bound_is_decided() {
        let cell = bounded(1.0, 3.0, Last::Lower);
        assert_eq!(
            [1.0, 2.0, 3.0].map(|q| cell.verdict(q)),
            [Some(false), None, Some(true)]
        );
    }

    #[test]
    fn last_decides_between_crossed_bounds() {
        let verdicts =
            |last| [0.0, 1.0, 3.0, 4.0].map(|q| bounded(3.0, 1.0, last).verdict(q).unwrap());
        assert_eq!(verdicts(Last::Upper), [false, false, false, true]);
        assert_eq!(verdicts(Last::Lower), [false, true, true, true]);
    }

    #[test]
    fn nothing_is_decided_without_observations() {
        assert_eq!(Cell::EMPTY.verdict(f64::INFINITY), None);
        assert_eq!(Cell::EMPTY.verdict(f64::NEG_INFINITY), None);
    }
}
