//! The total of an output Y over the total of another, N.
//!
//! At the true ratio p, Y - p N has mean zero. So the interval keeps every p at which the interval
//! of that mean holds zero, which is Fieller's quadratic.

use super::series::{Cell, Sample, Series, Shape};
use super::student::{self, Estimate, Guards};
use crate::simd::Upcoming;
use bytemuck::{Pod, Zeroable};
use std::sync::LazyLock;

/// A variance of Y - p N below this share of its terms is rounding error.
const ROUNDING: f64 = 1e-12;

/// The sums in `cell` are those of Y, and its extremes those of Y / N.
#[derive(Debug, Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct RatioCell {
    cell: Cell,
    per_shift: f64,
    /// The feeder's sum of N over an unfinished batch.
    per_partial: f64,
    /// Sums of n, n², n³, y n, y² n and y n², where y and n are about their shifts.
    sums: [f64; 6],
    /// How many of the observations that were watched were 0 over 0.
    blanks: f64,
}

const FIELDS: [&str; 9] = [
    "per_shift",
    "per_partial",
    "per_sum",
    "per_square",
    "per_cube",
    "cross",
    "cross_square",
    "cross_per_square",
    "blanks",
];

/// In units of the mean of N: the shape of Y - p N about the estimate p, its covariance with N,
/// and the variance of N.
struct Residuals {
    shape: Shape,
    covariance: f64,
    per_variance: f64,
}

impl RatioCell {
    #[inline(always)]
    fn residuals(&self, powers: [f64; 9], count: f64) -> Residuals {
        let share = 1.0 / count;
        let [y, yy, yyy, n, nn, nnn, yn, yyn, ynn] = powers;
        let per = self.per_shift + n * share;
        let per = if per > 0.0 { per } else { f64::NAN };
        let (p, unit) = ((self.cell.head.shift + y * share) / per, 1.0 / per);
        let sum = y - p * n;
        let square = yy - p * (2.0 * yn - p * nn);
        let cube = yyy - p * (3.0 * yyn - p * (3.0 * ynn - p * nnn));
        let raw = Shape::new(0.0, [sum, square, cube], count);
        let is_real = raw.variance > ROUNDING * share * (yy + p * (p * nn));
        let scaled = |moment: f64| if is_real { moment * unit * unit } else { 0.0 };
        let per_offset = n * share;
        Residuals {
            shape: Shape {
                shift: p,
                offset: 0.0,
                variance: scaled(raw.variance),
                third: scaled(raw.third * unit),
            },
            covariance: scaled((yn - p * nn) * share - raw.offset * per_offset),
            per_variance: (nn * share - per_offset * per_offset) * unit * unit,
        }
    }
}

impl Series<9> for RatioCell {
    const IS_RATIO: bool = true;
    const NEW: Self = Self {
        cell: Cell::NEW,
        per_shift: 0.0,
        per_partial: 0.0,
        sums: [0.0; 6],
        blanks: 0.0,
    };

    fn fields() -> &'static [&'static str] {
        static ALL: LazyLock<Vec<&str>> = LazyLock::new(|| [Cell::fields(), &FIELDS].concat());
        &ALL
    }

    #[inline(always)]
    fn cell(&self) -> &Cell {
        &self.cell
    }

    #[inline(always)]
    fn cell_mut(&mut self) -> &mut Cell {
        &mut self.cell
    }

    fn begin(&mut self, sign: f64, sample: Sample) {
        self.cell.begin(sign, sample);
        self.per_shift = sample.per[0];
    }

    #[inline(always)]
    fn add_powers(&mut self, sign: f64, sample: Sample, upcoming: Upcoming) {
        let (mut own, mut sums) = (self.cell.powers(), self.sums);
        for (index, (value, per)) in sample.values.iter().zip(sample.per).enumerate() {
            upcoming.fetch(2 * index);
            let (y, n) = (sign * value - self.cell.head.shift, per - self.per_shift);
            let (yy, nn) = (y * y, n * n);
            for (sum, term) in own.iter_mut().zip([y, yy, yy * y]) {
                *sum += term;
            }
            for (sum, term) in sums.iter_mut().zip([n, nn, nn * n, y * n, yy * n, nn * y]) {
                *sum += term;
            }
        }
        [self.cell.head.sum, self.cell.square, self.cell.cube] = own;
        self.sums = sums;
    }

    fn watch(&mut self, sign: f64, sample: Sample) {
        for (value, per) in sample.values.iter().zip(sample.per) {
            // Adding 0 turns -0 into 0.
            let ratio = value / (per + 0.0);
            if ratio.is_nan() {
                self.blanks += 1.0;
            } else {
                self.cell.note(sign, ratio);
            }
        }
    }

    #[inline(always)]
    fn powers(&self) -> [f64; 9] {
        let ([y, yy, yyy], [n, nn, nnn, yn, yyn, ynn]) = (self.cell.powers(), self.sums);
        [y, yy, yyy, n, nn, nnn, yn, yyn, ynn]
    }

    fn watched(&self, count: u64) -> u64 {
        count.saturating_sub(self.blanks as u64)
    }

    fn needs_bets(&self) -> bool {
        self.cell.least == self.cell.largest
    }

    #[inline(always)]
    fn shape(&self, powers: [f64; 9], count: f64) -> Shape {
        self.residuals(powers, count).shape
    }

    #[inline(always)]
    fn estimate(&self, powers: [f64; 9], count: f64, width: f64, guards: Guards) -> Estimate {
        let Residuals {
            shape,
            covariance,
            per_variance,
        } = self.residuals(powers, count);
        let [below, above] = student::widths(shape, width, guards);
        let ratio = shape.shift;
        [
            ratio - distance(below, shape.variance, -covariance, per_variance),
            ratio,
            ratio + distance(above, shape.variance, covariance, per_variance),
        ]
    }

    fn mean(&self, count: u64) -> f64 {
        self.shape(self.powers(), count as f64).shift + 0.0
    }

    fn statistic(&self, name: &str, count: u64) -> Option<f64> {
        (name == "mean_per").then(|| self.per_shift + self.sums[0] / count as f64)
    }

    fn scale(&mut self, ratio: f64) {
        self.cell.scale(ratio);
        self.sums = self.sums.map(|sum| sum * ratio);
        self.blanks *= ratio;
    }
}

/// The larger root t of `t² = width² (variance - 2 t covariance + t² per_variance)`. It is
/// infinite while the mean of N could be 0.
#[inline(always)]
fn distance(width: f64, variance: f64, covariance: f64, per_variance: f64) -> f64 {
    let square = width * width;
    let (room, tilt) = (1.0 - square * per_variance, square * covariance);
    let root = ((tilt * tilt + room * square * variance).sqrt() - tilt) / room;
    if room > 0.0 { root } else { f64::INFINITY }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_end_is_where_the_interval_of_the_residuals_reaches_zero() {
        let per = Vec::from_iter((0..40).map(|n| f64::from(n * 7 % 11)));
        let values = Vec::from_iter((0..40).map(|n| per[n] * per[n] + (n % 3) as f64));
        let sample = Sample {
            values: &values,
            per: &per,
        };
        let mut cell = RatioCell::NEW;
        cell.begin(1.0, sample);
        cell.add_powers(1.0, sample, Upcoming::NOTHING);
        let [low, ratio, high] = cell.estimate(cell.powers(), 40.0, 0.4, [student::NONE; 2]);
        assert!((ratio - values.iter().sum::<f64>() / per.iter().sum::<f64>()).abs() < 1e-12);
        for (end, side) in [(low, 1.0), (high, -1.0)] {
            let residuals = values.iter().zip(&per).map(|(y, n)| y - end * n);
            let mean = residuals.clone().sum::<f64>() / 40.0;
            let variance = residuals.map(|e| (e - mean).powi(2)).sum::<f64>() / 40.0;
            assert!((mean - side * 0.4 * variance.sqrt()).abs() < 1e-10);
        }
    }
}
