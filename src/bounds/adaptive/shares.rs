//! How one constraint's share of the error is divided among the systems.

use libm::log;

/// The share that is kept for systems added later.
const RESERVE: f64 = 0.2;
/// So many plans of a space have half of its error between them.
const HALF_OF_SPACE: f64 = 100.0;

#[derive(Debug, Clone, Copy)]
pub struct Shares {
    /// None in a space, whose plans all come one by one.
    pub founders: usize,
    alpha: f64,
    founders_level: f64,
    is_of_pairs: bool,
}

impl Shares {
    /// `alpha` is the constraint's, over all systems.
    pub fn new(founders: usize, alpha: f64) -> Self {
        Self {
            founders,
            alpha,
            founders_level: log(founders as f64 / (1.0 - RESERVE)) - log(alpha),
            is_of_pairs: false,
        }
    }

    /// For the pairs, each of which goes by its later system. The founders' pairs have equal
    /// shares, and an added system's share is divided among its pairs with all before it.
    pub fn of_pairs(founders: usize, alpha: f64) -> Self {
        let own = Self::new(founders, alpha);
        Self {
            founders_level: own.founders_level + log((founders.max(2) - 1) as f64 / 2.0),
            is_of_pairs: true,
            ..own
        }
    }

    /// Plan `j` has `k / ((k + j) (k + j + 1))` of `alpha`, which sums to all of it.
    pub fn of_space(alpha: f64) -> Self {
        Self::new(0, alpha)
    }

    /// `ln(1 / delta)`. The shares of the added systems sum to the reserve, however many come.
    #[inline]
    pub fn level(&self, system: usize) -> f64 {
        if system < self.founders {
            return self.founders_level;
        }
        if self.founders == 0 {
            let place = HALF_OF_SPACE + system as f64;
            return log(place * (place + 1.0) / HALF_OF_SPACE) - log(self.alpha);
        }
        let (k, before) = (self.founders as f64, system as f64);
        let parts = if self.is_of_pairs { before } else { 1.0 };
        log(parts * before * (before + 1.0) / (RESERVE * k)) - log(self.alpha)
    }
}
