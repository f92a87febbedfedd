//! A confidence sequence for observations in a known range, from bets against each mean.
//!
//! Staking the share `b` of one's capital against a mean `mu` multiplies it by
//! `1 - b + b x / mu`. A mean is ruled out once some stake has won enough. The proof is in
//! docs/reference/method.md.

use super::Shape;
use libm::{expm1, log, log1p};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2};
use std::sync::LazyLock;

/// Stakes from the boldest down, each with `ln(2 / weight)`. The weights sum to less than 1.
static STAKES: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
    let smaller = std::iter::successors(Some(0.8), |stake| Some(stake / 1.5));
    let cost = |j: u8| log(f64::from(j + 4) * f64::from(j + 5) / 2.0);
    std::iter::once(0.99)
        .chain(smaller)
        .zip((0..64).map(cost))
        .collect()
});

pub fn stakes() -> &'static [(f64, f64)] {
    &STAKES
}

/// Without a branch. Powers of 2 are taken out of `1 + x`, and for the rest the Padé approximant
/// of degrees 3 and 2 lies above the logarithm, by less than 1e-5.
#[inline(always)]
fn above_log1p(x: f64) -> f64 {
    const ROOT_HALF: u64 = FRAC_1_SQRT_2.to_bits();
    const WHOLE: f64 = (1u64 << 52) as f64;
    let shifted = (1.0 + x).to_bits().wrapping_add(1f64.to_bits() - ROOT_HALF);
    let doublings = f64::from_bits(WHOLE.to_bits() | shifted >> 52) - (WHOLE + 1023.0);
    let rest = f64::from_bits((shifted & ((1 << 52) - 1)) + ROOT_HALF) - 1.0;
    let y = if doublings == 0.0 { x } else { rest };
    let ratio = (30.0 + y * (21.0 + y)) / (30.0 + y * (36.0 + 9.0 * y));
    doublings * LN_2 + y * ratio + 1e-12 * x.abs()
}

/// Of all samples with a given least value, mean and variance, this one wins least at any stake.
pub struct WorstSample {
    pub count: f64,
    pub mean: f64,
    /// Two values, each with its share of the sample.
    pub atoms: [(f64, f64); 2],
}

impl WorstSample {
    #[inline(always)]
    fn new(count: f64, least: f64, mean: f64, variance: f64) -> Self {
        let gap = mean - least;
        let atoms = if gap > 0.0 && variance > 0.0 {
            let spread = gap * gap + variance;
            [
                (least, variance / spread),
                (mean + variance / gap, gap * gap / spread),
            ]
        } else {
            [(mean, 0.0), (mean, 1.0)]
        };
        Self { count, mean, atoms }
    }

    /// The log capital against the mean `1 / odds`, and its slope in `odds`.
    fn winnings(&self, stake: f64, odds: f64) -> (f64, f64) {
        self.atoms
            .iter()
            .fold((0.0, 0.0), |(total, slope), &(value, share)| {
                let (gain, times) = (stake * (value * odds - 1.0), self.count * share);
                (
                    total + times * log1p(gain),
                    slope + times * stake * value / (1.0 + gain),
                )
            })
    }

    /// A little more than the winnings, found quickly.
    #[inline(always)]
    pub fn most_winnings(&self, stake: f64, odds: f64) -> f64 {
        let term = |(value, share): (f64, f64)| share * above_log1p(stake * (value * odds - 1.0));
        self.count * (term(self.atoms[0]) + term(self.atoms[1]))
    }

    /// The largest mean that is ruled out, or `best` if that is larger.
    #[inline(never)]
    pub fn lower_end(&self, level: f64, mut best: f64) -> f64 {
        if self.mean <= 0.0 {
            return best;
        }
        for &(stake, cost) in STAKES.iter() {
            let goal = level + cost;
            if best > 0.0 {
                // Not even a sample without variance would win enough, here or with less at stake.
                if self.count * stake * (self.mean / best - 1.0) < goal {
                    break;
                }
                let odds = 1.0 / best;
                let most = self.most_winnings(stake, odds);
                let is_clear = most - self.count * (1e-5 + 1e-11 * (1.0 + self.mean * odds)) > goal;
                if most < goal || !is_clear && self.winnings(stake, odds).0 < goal {
                    continue;
                }
            }
            // The winnings are concave in the odds, so Newton's method climbs to the root.
            let mut odds = (1.0 + expm1(goal / self.count) / stake) / self.mean;
            for _ in 0..200 {
                let (won, slope) = self.winnings(stake, odds);
                let step = (goal - won) / slope;
                odds += step;
                if step <= 1e-9 * odds {
                    best = best.max(1.0 / odds);
                    break;
                }
            }
        }
        best
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Side {
    Lower,
    Upper,
}

#[derive(Debug, Clone, Copy)]
pub struct Betting {
    pub low: f64,
    pub high: f64,
}

impl Betting {
    /// Narrows the interval so far. `extremes` are the least and the largest observation.
    pub fn narrow(
        self,
        interval: (f64, f64),
        shape: Shape,
        extremes: (f64, f64),
        count: u64,
        level: f64,
    ) -> (f64, f64) {
        let [lower, upper] = self.worst_samples(shape, extremes, count as f64);
        let end = |side, sample: WorstSample, before| {
            let end = sample.lower_end(level, self.scaled(side, before));
            self.end(side, &sample, before, end)
        };
        (
            end(Side::Lower, lower, interval.0),
            end(Side::Upper, upper, interval.1),
        )
    }

    /// For each side, in shares of the range from that side's edge.
    #[inline(always)]
    pub fn worst_samples(self, shape: Shape, extremes: (f64, f64), count: f64) -> [WorstSample; 2] {
        let (Self { low, high }, width) = (self, self.high - self.low);
        let variance = shape.variance / width / width;
        let sample =
            |least: f64, mean: f64| WorstSample::new(count, least / width, mean / width, variance);
        [
            sample(extremes.0 - low, (shape.shift - low) + shape.offset),
            sample(high - extremes.1, (high - shape.shift) - shape.offset),
        ]
    }

    /// An end of the interval, as a share of the range from its side's edge.
    #[inline(always)]
    pub fn scaled(self, side: Side, end: f64) -> f64 {
        let distance = match side {
            Side::Lower => end - self.low,
            Side::Upper => self.high - end,
        };
        (distance / (self.high - self.low)).max(0.0)
    }

    /// Undoes [`Self::scaled`], and keeps the end `before` if that is narrower.
    #[inline(always)]
    pub fn end(self, side: Side, sample: &WorstSample, before: f64, scaled: f64) -> f64 {
        let (Self { low, high }, width) = (self, self.high - self.low);
        // The proof needs the mean strictly inside, also when it is at an end of the range.
        let overhang = 1e-12 * width + 4.0 * f64::EPSILON * low.abs().max(high.abs());
        let distance = if sample.mean <= 0.0 {
            -overhang
        } else {
            width * scaled
        };
        match side {
            Side::Lower => before.max(low + distance),
            Side::Upper => before.min(high - distance),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::philox;

    #[test]
    fn the_weights_fit_in_one_side() {
        let total: f64 = STAKES.iter().map(|(_, cost)| libm::exp(-cost)).sum();
        assert!((0.45..0.5).contains(&total));
    }

    #[test]
    fn the_quick_logarithm_is_a_little_too_large() {
        for step in -2000..2000 {
            let size = libm::exp(f64::from(step) / 100.0);
            for x in [size, -0.99 * size / (1.0 + size)] {
                let excess = above_log1p(x) - log1p(x);
                assert!(
                    (0.0..1e-5 + 2e-12 * x.abs()).contains(&excess),
                    "{x} {excess}"
                );
            }
        }
    }

    #[test]
    fn the_true_capital_has_won_enough_at_the_lower_end() {
        for (stream, power) in (0..60).zip([1, 3, 40].into_iter().cycle()) {
            let draw = |n| f64::from(philox::block(philox::counter(n, stream, 0), [1, 2])[0]);
            let values: Vec<f64> = (0..5 + 20 * u64::from(stream))
                .map(|n| 0.3 * f64::from(stream % 2) + 0.7 * (draw(n) / 2f64.powi(32)).powi(power))
                .collect();
            let r = values.len() as f64;
            let mean = values.iter().sum::<f64>() / r;
            let variance = values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / r;
            let least = values.iter().copied().fold(1.0, f64::min);
            let end = WorstSample::new(r, least, mean, variance).lower_end(3.0, 0.0);
            let surplus = |&(stake, cost): &(f64, f64)| {
                values
                    .iter()
                    .map(|x| log1p(stake * (x / end - 1.0)))
                    .sum::<f64>()
                    - 3.0
                    - cost
            };
            let most = STAKES.iter().map(surplus).fold(f64::MIN, f64::max);
            assert!(
                0.0 < end && end < mean && most > -1e-9,
                "{stream} {end} {most}"
            );
        }
    }
}
