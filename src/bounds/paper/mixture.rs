//! Distribution-free bounds for observations in a known range, from the beta-mixture confidence
//! sequence (Robbins, 1970). The proof is in docs/reference/multipass.md.

use libm::{exp, lgamma, log, log1p};
use std::cell::LazyCell;
use std::f64::consts::{FRAC_PI_2, PI};

#[derive(Debug, Clone, Copy)]
pub struct Mixture {
    low: f64,
    width: f64,
    tolerance: f64,
    /// `ln(1 / delta)`.
    level: f64,
    /// How far, as a share of the range, an end of the interval steps past an end of the range
    /// that the data have not excluded. The proof needs the mean strictly inside the interval.
    overhang: f64,
}

impl Mixture {
    /// `delta` is the probability of error allowed on both sides together.
    pub fn new(delta: f64, low: f64, high: f64, tolerance: f64) -> Self {
        let width = high - low;
        let rounding = 4.0 * f64::EPSILON * (low.abs().max(high.abs()) + tolerance);
        Self {
            low,
            width,
            tolerance,
            level: -log(delta),
            overhang: 1e-12 + rounding / width,
        }
    }

    /// This stage's bounds, given the sum of its observations about `shift`. A bound that surely
    /// falls short of the `best` so far comes back infinite, which saves finding its root.
    #[inline]
    pub fn stage_bounds(&self, shift: f64, sum: f64, count: u64, best: (f64, f64)) -> (f64, f64) {
        let r = count as f64;
        let total = ((shift - self.low) / self.width * r + sum / self.width).clamp(0.0, r);
        let allowance = self.least_depth(r) * (1.0 - 1e-6) / r;
        let is_short = |end: f64| {
            let p = (end - self.low) / self.width;
            surely_inside(p, total / r, allowance) || self.is_well_inside(p, total / r, r)
        };
        match (
            is_short(best.0 - self.tolerance),
            is_short(best.1 + self.tolerance),
        ) {
            (true, true) => (f64::NEG_INFINITY, f64::INFINITY),
            (lower_is_short, upper_is_short) => {
                self.solve(total, r, best, (lower_is_short, upper_is_short))
            }
        }
    }

    /// The interval holds at least the `p` with `r * KL(mean, p)` below this.
    #[inline]
    fn least_depth(&self, r: f64) -> f64 {
        self.level + 0.5 * ln_from_below(FRAC_PI_2 * r)
    }

    /// A sharper test than [`surely_inside`], still several times cheaper than a root.
    #[inline(never)]
    fn is_well_inside(&self, p: f64, mean: f64, r: f64) -> bool {
        let divergence =
            || mean * log1p((mean - p) / p) + (1.0 - mean) * log1p((p - mean) / (1.0 - p));
        let depth = || self.level + 0.5 * log(FRAC_PI_2 * r);
        0.0 < p && p < 1.0 && r * divergence() < depth() * (1.0 - 1e-6)
    }

    #[inline(never)]
    fn solve(&self, total: f64, r: f64, best: (f64, f64), is_short: (bool, bool)) -> (f64, f64) {
        let rest = r - total;
        let base =
            lgamma(total + 0.5) + lgamma(rest + 0.5) - lgamma(r + 1.0) - log(PI) - self.level;
        let below = LazyCell::new(|| self.end_gap(base, total, rest));
        let above = LazyCell::new(|| self.end_gap(base, rest, total));
        let value = |share: f64| self.low + self.width * share;
        let lower = || value(*below) + self.tolerance;
        let upper = || value(1.0 - *above) - self.tolerance;
        // The midpoint matters only where the two bounds meet, which the short side rules out.
        if is_short.0 && upper() > best.0 {
            return (f64::NEG_INFINITY, upper());
        }
        if is_short.1 && lower() < best.1 {
            return (lower(), f64::INFINITY);
        }
        let middle = value(0.5 + 0.5 * (*below - *above));
        (middle.min(lower()), middle.max(upper()))
    }

    /// The smaller root `p` of `base - hits ln(p) - misses ln(1 - p)`. That is convex in the
    /// log-odds, so after one step Newton's method approaches from outside the interval.
    fn end_gap(&self, base: f64, hits: f64, misses: f64) -> f64 {
        let r = hits + misses;
        if hits <= 1e-9 {
            return -self.overhang;
        }
        if misses == 0.0 {
            return exp(base / r);
        }
        let mut odds =
            log(hits / misses) - (2.0 * self.least_depth(r) * r / (hits * misses)).sqrt();
        for _ in 0..100 {
            let small = exp(-odds.abs());
            let excess = base
                + r * log1p(small)
                + if odds < 0.0 {
                    -hits * odds
                } else {
                    misses * odds
                };
            let p = if odds < 0.0 { small } else { 1.0 } / (1.0 + small);
            let step = excess / (hits - r * p);
            odds += step;
            if step.abs() <= 1e-7 * (1.0 + odds.abs()) {
                break;
            }
        }
        1.0 / (1.0 + exp(-odds))
    }

    /// A stage by which the interval is this narrow, by Pinsker's inequality.
    pub fn worst_case(&self, half_width: f64) -> f64 {
        let scale = 0.5 * (self.width / half_width).powi(2);
        (0..20).fold(1.0, |r: f64, _| {
            (scale * (self.level + 0.5 * log(4.0 * r))).ceil().max(1.0)
        })
    }
}

/// Within 0.06 of `ln(x)` and never above it: the chord of the logarithm between powers of two.
#[inline]
fn ln_from_below(x: f64) -> f64 {
    (x.to_bits() as f64 / (1u64 << 52) as f64 - 1023.0) * std::f64::consts::LN_2
}

/// A cheap, sufficient test that `p` lies in this stage's interval. It bounds the divergence
/// KL(mean, p) from above, and `allowance` bounds the mixture's limit for it from below.
#[inline]
fn surely_inside(p: f64, mean: f64, allowance: f64) -> bool {
    let (at_p, at_mean) = (p * (1.0 - p), mean * (1.0 - mean));
    // The divergence averages 1 / (2 x (1 - x)) between the two, with twice the weight towards
    // p; that function is convex, so its chord bounds it.
    let squared = (mean - p) * (mean - p);
    let by_chord = squared * (2.0 * at_mean + at_p) < 6.0 * allowance * at_p * at_mean;
    at_p > 0.0 && (by_chord || squared < allowance * at_p)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log_evidence(total: f64, r: f64, p: f64) -> f64 {
        let beta = lgamma(total + 0.5) + lgamma(r - total + 0.5) - lgamma(r + 1.0) - log(PI);
        beta - total * log(p) - (r - total) * log1p(-p)
    }

    fn solve(mixture: &Mixture, total: f64, r: f64) -> (f64, f64) {
        mixture.stage_bounds(0.0, total, r as u64, (f64::NEG_INFINITY, f64::INFINITY))
    }

    fn cases() -> impl Iterator<Item = (f64, f64)> {
        let shares = [0.001, 0.02, 0.3, 0.5, 0.77, 0.999];
        [2.0, 20.0, 1e3, 1e6]
            .into_iter()
            .flat_map(move |r| shares.map(|share| (share * r, r)))
    }

    #[test]
    fn the_ends_solve_the_defining_equation() {
        let mixture = Mixture::new(0.05, 0.0, 1.0, 0.0);
        for (total, r) in cases() {
            let (low, high) = solve(&mixture, total, r);
            assert!(low < total / r && total / r < high);
            for end in [low, high]
                .into_iter()
                .filter(|&end| end > 1e-300 && end < 1.0 - 1e-8)
            {
                assert!(
                    (log_evidence(total, r, end) - log(20.0)).abs() < 1e-6,
                    "{total} {r}"
                );
            }
        }
    }

    #[test]
    fn the_shortcut_never_passes_a_point_outside_the_interval() {
        let (mixture, mut passed) = (Mixture::new(0.05, 0.0, 1.0, 0.0), 0);
        for (total, r) in cases() {
            let allowance = (log(20.0) + 0.5 * ln_from_below(FRAC_PI_2 * r)) / r;
            for p in (1..20_000).map(|i| f64::from(i) / 20_000.0) {
                if surely_inside(p, total / r, allowance) || mixture.is_well_inside(p, total / r, r)
                {
                    passed += 1;
                    assert!(log_evidence(total, r, p) < log(20.0), "{total} {r} {p}");
                }
            }
        }
        assert!(passed > 10_000);
    }

    #[test]
    fn a_mean_at_the_end_of_the_range_is_not_ruled_out_one_tolerance_away() {
        let mixture = Mixture::new(0.05, 0.0, 1.0, 0.01);
        assert!(solve(&mixture, 0.0, 20.0).0 < 0.01);
        assert!(solve(&mixture, 20.0, 20.0).1 > 0.99);
    }
}
