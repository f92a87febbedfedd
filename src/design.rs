//! A study's settings, and the bounds and layout that follow from them.

use crate::bounds::{self, Bounds, Head};
use crate::error::{Result, require};
use crate::pairs::PairBounds;
use crate::simd::Backend;
use std::ops::Range;
use std::sync::Arc;

/// Larger observations would overflow the sums of cubes.
pub const LARGEST_OBSERVATION: f64 = 1e100;
const ANYTHING: (f64, f64) = (-LARGEST_OBSERVATION, LARGEST_OBSERVATION);
/// A denominator that is 0 in this many replications of a system is taken to be always 0.
pub const PATIENCE_WITH_DENOMINATOR: u64 = 1000;

/// What is assumed of an output's tails.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tail {
    Normal,
    Usual,
    Heavy,
}

#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject), pyo3(from_item_all))]
pub struct ConstraintSettings {
    pub at_least: bool,
    pub tolerance: f64,
    /// Only one threshold will ever be tested, so only one side can err.
    pub fixed: bool,
    pub support: Option<(f64, f64)>,
    /// Its values are given, not simulated.
    pub known: bool,
    pub tail: Tail,
    /// Bad runs as rare as this share must not be missed.
    pub rare: Option<f64>,
    /// For a ratio, the source's column that holds the denominator.
    pub per: Option<usize>,
}

impl ConstraintSettings {
    /// "At most", with no option.
    pub fn plain(tolerance: f64) -> Self {
        Self {
            at_least: false,
            tolerance,
            fixed: false,
            support: None,
            known: false,
            tail: Tail::Usual,
            rare: None,
            per: None,
        }
    }

    pub fn sign(&self) -> f64 {
        if self.at_least { -1.0 } else { 1.0 }
    }

    /// The support in "at most" form.
    pub fn range(&self) -> Option<(f64, f64)> {
        let mirrored = |(low, high): (f64, f64)| {
            if self.at_least {
                (-high, -low)
            } else {
                (low, high)
            }
        };
        self.support.map(mirrored)
    }
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "python", derive(pyo3::FromPyObject), pyo3(from_item_all))]
pub struct Settings {
    /// The name of the kind of bounds.
    pub bounds: String,
    /// How many systems the study began with.
    pub founders: usize,
    pub constraints: Vec<ConstraintSettings>,
    pub alpha: f64,
    pub n0: u64,
    pub c: u64,
    pub batch: u64,
    pub common_random_numbers: bool,
    /// The paper's rule (ii); otherwise its rule (i).
    pub split_by_threshold: bool,
    /// Adaptive bounds meet at the sample mean; otherwise, as in older study files, mid-interval.
    pub verdicts_follow_mean: bool,
    /// Whether there are intervals on the differences between systems too.
    pub paired: bool,
    /// The systems are plans of a space, none of which was there from the start.
    pub is_space: bool,
}

impl Settings {
    /// One constraint, and the defaults.
    pub fn plain(bounds: &str, founders: usize, constraint: ConstraintSettings) -> Self {
        Self {
            bounds: bounds.into(),
            founders,
            constraints: vec![constraint],
            alpha: 0.05,
            n0: 20,
            c: 1,
            batch: 1,
            common_random_numbers: false,
            split_by_threshold: false,
            verdicts_follow_mean: true,
            paired: false,
            is_space: false,
        }
    }

    /// One constraint's share of the error for its means, and as much again for any pairs.
    pub fn share(&self) -> f64 {
        self.alpha / self.simulated().count() as f64 / if self.paired { 2.0 } else { 1.0 }
    }

    /// The constraints that share the error.
    pub fn simulated(&self) -> impl Iterator<Item = &ConstraintSettings> {
        self.constraints.iter().filter(|each| !each.known)
    }
}

#[derive(Debug, Clone)]
pub struct Constraint {
    pub bounds: Arc<dyn Bounds>,
    /// Those of its differences, in a paired study.
    pub pair: Option<PairBounds>,
    /// -1 for an "at least" constraint.
    pub sign: f64,
    pub tolerance: f64,
    pub known: bool,
    /// For a ratio, the column of its denominator.
    pub per: Option<usize>,
    /// The range of its replications, or of their ratios, before `sign` is applied.
    pub support: Option<(f64, f64)>,
    /// Where its cell lies among a system's numbers.
    pub span: Range<usize>,
}

impl Constraint {
    #[inline]
    pub fn cell<'a>(&self, cells: &'a [f64]) -> &'a [f64] {
        &cells[self.span.clone()]
    }

    #[inline]
    pub fn cell_mut<'a>(&self, cells: &'a mut [f64]) -> &'a mut [f64] {
        &mut cells[self.span.clone()]
    }
}

/// One of the values that a source gives for each replication.
#[derive(Debug, Clone)]
pub struct Column {
    pub accepts: (f64, f64),
    /// Where, among a system's numbers, its sum over an unfinished batch lies.
    pub partial: usize,
}

#[derive(Debug, Clone)]
pub struct Design {
    pub constraints: Vec<Constraint>,
    /// The constraints that are simulated, in the order of a source's columns.
    pub outputs: Vec<usize>,
    /// One for each of `outputs`, and then the denominators that are no constraint's output.
    pub columns: Vec<Column>,
    /// The numbers in all of a system's cells.
    pub stride: usize,
    pub founders: usize,
    pub n0: u64,
    pub batch: u64,
    pub backend: Backend,
}

impl Design {
    pub fn new(settings: &Settings, backend: Backend) -> Result<Self> {
        let &Settings {
            founders,
            alpha,
            n0,
            c,
            batch,
            ..
        } = settings;
        let sizes_fit = founders >= 1
            && settings.simulated().next().is_some()
            && n0
                .checked_mul(batch)
                .is_some_and(|first_stage| first_stage < 1 << 53);
        require(
            sizes_fit && n0 >= 2 && c >= 1 && batch >= 1 && alpha > 0.0 && alpha < 1.0,
            || format!("these settings are out of range: {settings:?}"),
        )?;
        let (mut constraints, mut stride) = (vec![], 0);
        for own in &settings.constraints {
            let each = constraint(settings, own, stride, backend)?;
            stride = each.span.end;
            constraints.push(each);
        }
        let outputs = (0..constraints.len())
            .filter(|&index| !constraints[index].known)
            .collect();
        Ok(Self {
            columns: columns(&constraints)?,
            constraints,
            outputs,
            stride,
            founders,
            n0,
            batch,
            backend,
        })
    }

    pub fn simulated(&self) -> impl Iterator<Item = &Constraint> {
        self.outputs.iter().map(|&index| &self.constraints[index])
    }

    pub fn is_paired(&self) -> bool {
        self.simulated().any(|each| each.pair.is_some())
    }

    pub fn has_layout_of(&self, other: &Self) -> bool {
        let spans = self.constraints.iter().map(|each| &each.span);
        spans.eq(other.constraints.iter().map(|each| &each.span))
    }

    /// The replications in a system's first stage.
    pub fn first_stage(&self) -> u64 {
        self.n0 * self.batch
    }
}

fn constraint(
    settings: &Settings,
    own: &ConstraintSettings,
    start: usize,
    backend: Backend,
) -> Result<Constraint> {
    let tolerance = own.tolerance;
    require(
        own.known || (tolerance > 0.0 && tolerance.is_finite()),
        || format!("a tolerance must be positive and finite, not {tolerance}"),
    )?;
    let (low, high) = own.support.unwrap_or(ANYTHING);
    require(
        -LARGEST_OBSERVATION <= low && low < high && high <= LARGEST_OBSERVATION,
        || format!("the support ({low:e}, {high:e}) must be a range within 1e100 of zero"),
    )?;
    require(
        own.rare.is_none_or(|share| 0.0 < share && share < 1.0),
        || "the share of rare runs must be between 0 and 1".into(),
    )?;
    let bounds = bounds::new(settings, own, backend)?;
    Ok(Constraint {
        span: start..start + bounds.size(),
        bounds,
        pair: (settings.paired && !own.known).then(|| PairBounds::new(settings, own, backend)),
        sign: own.sign(),
        tolerance,
        known: own.known,
        per: own.per,
        support: own.support,
    })
}

fn columns(constraints: &[Constraint]) -> Result<Vec<Column>> {
    let simulated = || constraints.iter().filter(|each| !each.known);
    let column = |owner: &Constraint, support: Option<(f64, f64)>, field: &str| {
        let mut fields = Head::FIELDS.iter().chain(owner.bounds.fields());
        Some(Column {
            accepts: support.unwrap_or(ANYTHING),
            partial: owner.span.start + fields.position(|&name| name == field)?,
        })
    };
    let own =
        |each: &Constraint| column(each, each.support.filter(|_| each.per.is_none()), "partial");
    let mut columns: Vec<Column> = simulated().filter_map(own).collect();
    for (ratio, per) in simulated().filter_map(|each| Some((each, each.per?))) {
        if per == columns.len() {
            columns.extend(column(ratio, None, "per_partial"));
        }
        require(per < columns.len(), || format!("there is no column {per}"))?;
        columns[per].accepts.0 = columns[per].accepts.0.max(0.0);
    }
    Ok(columns)
}
