//! The t confidence sequence of Wang and Ramdas (2023), widened against skew.

use super::Shape;
use libm::{exp, expm1, lgamma, log, log1p};
use std::f64::consts::LN_2;

/// The precisions of two normal mixtures over the mean's distance in standard deviations. Each has
/// half of the error: the first is narrower early, and the second from a few hundred observations.
const PRECISIONS: [f64; 2] = [0.5, 50.0];
/// A t interval has at most this many degrees of freedom. More would narrow it by under 1%.
const MOST_FREEDOM: u64 = 1000;

/// The lower end of an interval, the sample mean and the upper end.
pub type Estimate = [f64; 3];

/// The skewness that one side of an interval allows for.
#[derive(Debug, Clone, Copy)]
pub struct Guard {
    /// Whatever the sample shows.
    unseen: f64,
    /// Times the sample's skewness towards that side.
    seen: f64,
}

/// For the lower and the upper side.
pub type Guards = [Guard; 2];

pub const NONE: Guard = Guard {
    unseen: 0.0,
    seen: 0.0,
};
pub const USUAL: Guard = Guard {
    unseen: 0.6,
    seen: 1.0,
};
pub const HEAVY: Guard = Guard {
    unseen: 1.5,
    seen: 2.0,
};

/// The half-width for normal data, in sample standard deviations; `level` is `ln(1 / delta)`.
pub fn width(level: f64, count: u64) -> f64 {
    let [early, late] = PRECISIONS.map(|precision| mixture_width(precision, level + LN_2, count));
    early.min(late)
}

fn mixture_width(precision: f64, level: f64, count: u64) -> f64 {
    let r = count as f64;
    let gap = -(r + precision) * expm1(-(2.0 * level + log(1.0 + r / precision)) / r);
    if gap < r {
        (gap / (r - gap)).sqrt()
    } else {
        f64::INFINITY
    }
}

/// As [`width`], for a plain t interval, which holds at this one count.
pub fn single_width(level: f64, count: u64) -> f64 {
    let freedom = (count - 1).min(MOST_FREEDOM) as f64;
    // Bisects ln t. No interval is made narrower than half a standard error.
    let (mut short, mut long) = (-LN_2, level + 1.0);
    for _ in 0..64 {
        let middle = 0.5 * (short + long);
        if log_tails(exp(middle), freedom) > -level {
            short = middle;
        } else {
            long = middle;
        }
    }
    exp(long) / ((count - 1) as f64).sqrt()
}

/// The logarithm of the chance that Student's t is beyond `t` on either side, by the power series
/// of the incomplete beta function (DLMF 8.17.8).
fn log_tails(t: f64, freedom: f64) -> f64 {
    let (a, odds) = (0.5 * freedom, t * t / freedom);
    let x = 1.0 / (1.0 + odds);
    let (mut total, mut term, mut n) = (0.0, 1.0, 0.0);
    while term > 1e-18 * total {
        total += term;
        term *= x * (a + 0.5 + n) / (a + 1.0 + n);
        n += 1.0;
    }
    let scale = lgamma(a + 0.5) - lgamma(a + 1.0) - lgamma(0.5);
    scale - a * log1p(odds) - 0.5 * log1p(1.0 / odds) + log(total)
}

/// How far the interval reaches below and above the mean: infinite or NaN for an infinite `width`.
#[inline(always)]
pub fn reach(shape: Shape, width: f64, guards: Guards) -> [f64; 2] {
    // The skewness times the deviation.
    let lean = if shape.variance > 0.0 {
        shape.third / shape.variance
    } else {
        0.0
    };
    guarded(shape.variance.sqrt(), lean, width, guards)
}

/// As [`reach`], in standard deviations.
#[inline(always)]
pub fn widths(shape: Shape, width: f64, guards: Guards) -> [f64; 2] {
    let cubed = shape.variance * shape.variance.sqrt();
    let skewness = if cubed > 0.0 {
        shape.third / cubed
    } else {
        0.0
    };
    guarded(1.0, skewness, width, guards)
}

#[inline(always)]
fn guarded(deviation: f64, lean: f64, width: f64, [below, above]: Guards) -> [f64; 2] {
    let side = |guard: Guard, lean: f64| {
        let seen = guard.seen * if lean > 0.0 { lean } else { 0.0 };
        width * (deviation + width * (guard.unseen * deviation + seen))
    };
    [side(below, -lean), side(above, lean)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_single_look_has_the_quantiles_of_the_t_tables() {
        for (count, tails, t) in [(2, 0.05, 12.7062), (5, 0.01, 4.6041), (121, 0.001, 3.3735)] {
            let found = single_width(-log(tails), count) * ((count - 1) as f64).sqrt();
            assert!((found - t).abs() < 1e-4, "{count} {found}");
        }
    }

    #[test]
    fn the_martingale_reaches_its_limit_at_the_width() {
        for (precision, count) in [(0.5, 8), (0.5, 20), (50.0, 1000), (50.0, 10_000_000)] {
            let (r, w) = (count as f64, mixture_width(precision, log(1e3), count));
            let explained = r * w * w / ((1.0 + w * w) * (r + precision));
            let martingale =
                0.5 * log(precision / (r + precision)) - 0.5 * r * libm::log1p(-explained);
            assert!((martingale - log(1e3)).abs() < 1e-9, "{count}");
        }
        assert_eq!(width(log(1e3), 3), f64::INFINITY);
    }
}
