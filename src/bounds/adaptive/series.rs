//! What the adaptive bounds keep of a series of observations, and the series whose mean is sought.

use super::student::{self, Estimate, Guards};
use crate::simd::Upcoming;
use bytemuck::Pod;
use std::hint::select_unpredictable;
use std::ops::Range;

/// Consecutive observations, with their denominators if they have any.
#[derive(Debug, Clone, Copy)]
pub struct Sample<'a> {
    pub values: &'a [f64],
    pub per: &'a [f64],
}

impl Sample<'_> {
    #[inline(always)]
    pub fn len(self) -> usize {
        self.values.len()
    }

    #[inline(always)]
    pub fn part<S: Series<N>, const N: usize>(self, rows: Range<usize>) -> Self {
        Self {
            values: &self.values[rows.clone()],
            per: if S::IS_RATIO { &self.per[rows] } else { &[] },
        }
    }
}

/// A kind of cell, which begins with a [`Cell`] and keeps `N` sums of powers.
pub trait Series<const N: usize>: Pod + std::fmt::Debug + Send + Sync {
    const IS_RATIO: bool;
    const NEW: Self;

    fn fields() -> &'static [&'static str];
    fn cell(&self) -> &Cell;
    fn cell_mut(&mut self) -> &mut Cell;

    /// Takes the shifts from the series' first observation.
    fn begin(&mut self, sign: f64, sample: Sample);
    fn add_powers(&mut self, sign: f64, sample: Sample, upcoming: Upcoming);
    fn watch(&mut self, sign: f64, sample: Sample);
    fn powers(&self) -> [f64; N];

    /// How many of `count` observations have a value to watch.
    fn watched(&self, count: u64) -> u64;
    /// Whether the values so far are too plain for a t interval, so that bets are made on them.
    fn needs_bets(&self) -> bool;

    /// With `estimate`, from the powers as they were at `count`.
    fn shape(&self, powers: [f64; N], count: f64) -> Shape;
    fn estimate(&self, powers: [f64; N], count: f64, width: f64, guards: Guards) -> Estimate;

    /// The sample mean, as it is shown.
    fn mean(&self, count: u64) -> f64;
    fn statistic(&self, _name: &str, _count: u64) -> Option<f64> {
        None
    }

    /// As if there had been `ratio` times as many observations, of the same shape.
    fn scale(&mut self, ratio: f64);
}

crate::bounds::cell! {
    /// With `cube`, sums of powers about the shift.
    square = 0.0,
    cube = 0.0,
    /// With `high`, the intersection of the intervals so far.
    low = f64::NEG_INFINITY,
    high = f64::INFINITY,
    /// The extremes and how often each came, kept up while `watching`.
    least = f64::INFINITY,
    largest = f64::NEG_INFINITY,
    times_least = 0.0,
    times_largest = 0.0,
    /// 1 if some observation was neither 0 nor 1.
    non_binary = 0.0,
    /// 1 while the extremes can matter; then 0, or -1 if the guard against ties ended too soon.
    watching = 1.0,
}

/// The sample's mean, which is `shift + offset`, and its central moments.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub shift: f64,
    pub offset: f64,
    pub variance: f64,
    pub third: f64,
}

impl Shape {
    /// From the sums of the first three powers about the shift.
    #[inline(always)]
    pub fn new(shift: f64, [sum, square, cube]: [f64; 3], count: f64) -> Self {
        let share = 1.0 / count;
        let (offset, square) = (sum * share, square * share);
        let variance = square - offset * offset;
        Self {
            shift,
            offset,
            variance: if variance > 0.0 { variance } else { 0.0 },
            third: cube * share - offset * (3.0 * square - 2.0 * offset * offset),
        }
    }

    pub fn constant(value: f64) -> Self {
        Self::new(value, [0.0; 3], 1.0)
    }

    #[inline(always)]
    pub fn mean(self) -> f64 {
        self.shift + self.offset
    }
}

impl Cell {
    /// The part of the interval so far that lies within another. An end that is NaN cuts nothing.
    #[inline(always)]
    pub fn within(&self, (low, high): (f64, f64)) -> (f64, f64) {
        (
            if low > self.low { low } else { self.low },
            if high < self.high { high } else { self.high },
        )
    }

    /// Without branches, since in a short run new extremes are common and come at random.
    #[inline(always)]
    pub fn note(&mut self, sign: f64, value: f64) {
        let (signed, least, largest) = (sign * value, self.least, self.largest);
        let pick = select_unpredictable::<f64>;
        self.times_least =
            pick(signed < least, 0.0, self.times_least) + pick(signed <= least, 1.0, 0.0);
        self.times_largest =
            pick(signed > largest, 0.0, self.times_largest) + pick(signed >= largest, 1.0, 0.0);
        self.least = if least < signed { least } else { signed };
        self.largest = if largest > signed { largest } else { signed };
        if self.non_binary == 0.0 && (value != 0.0) & (value != 1.0) {
            self.non_binary = 1.0;
        }
    }
}

impl Series<3> for Cell {
    const IS_RATIO: bool = false;
    const NEW: Self = Self::EMPTY;

    fn fields() -> &'static [&'static str] {
        Self::FIELDS
    }

    #[inline(always)]
    fn cell(&self) -> &Cell {
        self
    }

    #[inline(always)]
    fn cell_mut(&mut self) -> &mut Cell {
        self
    }

    fn begin(&mut self, sign: f64, sample: Sample) {
        self.head.shift = sign * sample.values[0];
    }

    #[inline(always)]
    fn add_powers(&mut self, sign: f64, sample: Sample, upcoming: Upcoming) {
        let [mut sum, mut square, mut cube] = self.powers();
        for (index, value) in sample.values.iter().enumerate() {
            upcoming.fetch(index);
            let deviation = sign * value - self.head.shift;
            sum += deviation;
            square += deviation * deviation;
            cube += deviation * deviation * deviation;
        }
        (self.head.sum, self.square, self.cube) = (sum, square, cube);
    }

    #[inline(always)]
    fn watch(&mut self, sign: f64, sample: Sample) {
        for &value in sample.values {
            self.note(sign, value);
        }
    }

    #[inline(always)]
    fn powers(&self) -> [f64; 3] {
        [self.head.sum, self.square, self.cube]
    }

    fn watched(&self, count: u64) -> u64 {
        count
    }

    fn needs_bets(&self) -> bool {
        self.non_binary == 0.0
    }

    #[inline(always)]
    fn shape(&self, powers: [f64; 3], count: f64) -> Shape {
        Shape::new(self.head.shift, powers, count)
    }

    #[inline(always)]
    fn estimate(&self, powers: [f64; 3], count: f64, width: f64, guards: Guards) -> Estimate {
        let shape = self.shape(powers, count);
        let (mean, [below, above]) = (shape.mean(), student::reach(shape, width, guards));
        [mean - below, mean, mean + above]
    }

    fn mean(&self, count: u64) -> f64 {
        self.head.mean(count)
    }

    fn scale(&mut self, ratio: f64) {
        for sum in [&mut self.head.sum, &mut self.square, &mut self.cube] {
            *sum *= ratio;
        }
        for times in [&mut self.times_least, &mut self.times_largest] {
            *times *= if *times > 1.0 { ratio } else { 1.0 };
        }
    }
}
