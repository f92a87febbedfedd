//! The settings that are fixed for a study's life, and the split of its error probability.

use crate::bounds::{mixture::Mixture, moments, triangle::Triangle};
use crate::error::{Result, require};
use crate::simd::Backend;

/// Larger observations would overflow the sums of cubes.
pub const LARGEST_OBSERVATION: f64 = 1e100;

#[derive(Debug, Clone, Copy)]
pub struct ConstraintSettings {
    pub at_least: bool,
    pub tolerance: f64,
    /// Only one threshold will ever be tested, so only one side can err.
    pub fixed: bool,
    pub support: Option<(f64, f64)>,
}

#[derive(Debug, Clone)]
pub struct Settings {
    pub systems: usize,
    pub constraints: Vec<ConstraintSettings>,
    pub alpha: f64,
    pub n0: u64,
    pub c: u64,
    pub batch: u64,
    pub common_random_numbers: bool,
    /// The paper's rule (ii); otherwise its rule (i).
    pub split_by_threshold: bool,
}

#[derive(Debug, Clone, Copy)]
pub enum Region {
    Triangle(Triangle),
    Mixture(Mixture),
}

#[derive(Debug, Clone, Copy)]
pub struct Constraint {
    /// -1 for an "at least" constraint.
    pub sign: f64,
    pub n0: u64,
    pub region: Region,
    /// The range of acceptable replications, before `sign` is applied.
    pub accepts: (f64, f64),
}

impl Constraint {
    /// The number of observations that the moments cover; more than the first stage.
    pub fn window(&self) -> u64 {
        moments::WINDOW.max(self.n0 + 1)
    }

    /// The number of observations by which every threshold is decided.
    pub fn worst_case(&self, variance: f64) -> f64 {
        match &self.region {
            Region::Triangle(triangle) => triangle.worst_case(variance),
            Region::Mixture(mixture) => mixture.worst_case(),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Design {
    pub systems: usize,
    pub constraints: Vec<Constraint>,
    pub n0: u64,
    pub batch: u64,
    pub backend: Backend,
}

impl Design {
    pub fn new(settings: &Settings, backend: Backend) -> Result<Self> {
        let &Settings {
            systems,
            alpha,
            n0,
            c,
            batch,
            ..
        } = settings;
        let sizes_fit = (1..=u32::MAX as usize).contains(&systems)
            && !settings.constraints.is_empty()
            && n0
                .checked_mul(batch)
                .is_some_and(|first_stage| first_stage < 1 << 53);
        require(
            sizes_fit && n0 >= 2 && c >= 1 && batch >= 1 && alpha > 0.0 && alpha < 1.0,
            || format!("these settings are out of range: {settings:?}"),
        )?;
        let constraints = settings
            .constraints
            .iter()
            .map(|each| constraint(settings, each));
        Ok(Self {
            systems,
            constraints: constraints.collect::<Result<_>>()?,
            n0,
            batch,
            backend,
        })
    }

    /// The replications in a system's first stage.
    pub fn first_stage(&self) -> u64 {
        self.n0 * self.batch
    }
}

fn sides(constraint: &ConstraintSettings) -> f64 {
    if constraint.fixed { 1.0 } else { 2.0 }
}

/// The paper's `beta_l`: the probability of error on one side of one constraint of one system.
fn error_per_side(settings: &Settings, constraint: &ConstraintSettings) -> f64 {
    let k = settings.systems as f64;
    let per_system = if settings.common_random_numbers {
        settings.alpha / k
    } else {
        -libm::expm1(libm::log1p(-settings.alpha) / k)
    };
    if settings.split_by_threshold {
        per_system / settings.constraints.iter().map(sides).sum::<f64>()
    } else {
        per_system / (settings.constraints.len() as f64 * sides(constraint))
    }
}

fn constraint(settings: &Settings, own: &ConstraintSettings) -> Result<Constraint> {
    let tolerance = own.tolerance;
    require(tolerance > 0.0 && tolerance.is_finite(), || {
        format!("a tolerance must be positive and finite, not {tolerance}")
    })?;
    let beta = error_per_side(settings, own);
    let region = if let Some((low, high)) = own.support {
        require(
            -LARGEST_OBSERVATION <= low && low < high && high <= LARGEST_OBSERVATION,
            || format!("the support ({low:e}, {high:e}) must be a range within 1e100 of zero"),
        )?;
        let (low, high) = if own.at_least {
            (-high, -low)
        } else {
            (low, high)
        };
        Region::Mixture(Mixture::new(beta * sides(own), low, high, tolerance))
    } else {
        let triangle = Triangle::new(beta, settings.n0, settings.c, tolerance);
        require(triangle.height.is_finite(), || {
            let Settings { alpha, n0, .. } = settings;
            format!(
                "tolerance={tolerance:e} with alpha={alpha:e} and n0={n0} could never finish; raise one of them"
            )
        })?;
        Region::Triangle(triangle)
    };
    Ok(Constraint {
        sign: if own.at_least { -1.0 } else { 1.0 },
        n0: settings.n0,
        region,
        accepts: own
            .support
            .unwrap_or((-LARGEST_OBSERVATION, LARGEST_OBSERVATION)),
    })
}
