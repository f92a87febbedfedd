//! How one constraint's share of the error is divided among the systems.

use libm::log;

/// The share that is kept for systems added later.
const RESERVE: f64 = 0.2;

#[derive(Debug, Clone, Copy)]
pub struct Shares {
    pub founders: usize,
    alpha: f64,
    founders_level: f64,
}

impl Shares {
    /// `alpha` is the constraint's, over all systems.
    pub fn new(founders: usize, alpha: f64) -> Self {
        Self {
            founders,
            alpha,
            founders_level: log(founders as f64 / (1.0 - RESERVE)) - log(alpha),
        }
    }

    /// For a single series, which is system 0.
    pub fn of_one(delta: f64) -> Self {
        Self::new(1, delta / (1.0 - RESERVE))
    }

    /// `ln(1 / delta)`. The shares of the added systems sum to the reserve, however many come.
    #[inline]
    pub fn level(&self, system: usize) -> f64 {
        if system < self.founders {
            return self.founders_level;
        }
        let (k, before) = (self.founders as f64, system as f64);
        log(before * (before + 1.0) / (RESERVE * k)) - log(self.alpha)
    }
}
