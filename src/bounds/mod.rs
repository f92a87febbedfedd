//! What is known of one constraint of one system, and how observations change it.
//!
//! That knowledge is a cell: a run of numbers that begins with a [`Head`]. The rest of it, and
//! what moves it, belong to a kind of [`Bounds`].

pub mod adaptive;
mod head;
pub mod known;
pub mod paper;

use crate::design::{ConstraintSettings, LARGEST_OBSERVATION, Settings, Tail};
use crate::error::{Error, Result};
use crate::simd::{Backend, Upcoming};
pub use head::{Head, Last};
use head::{cell, view, view_mut};
use std::sync::Arc;

pub fn new(
    settings: &Settings,
    own: &ConstraintSettings,
    backend: Backend,
) -> Result<Arc<dyn Bounds>> {
    Ok(match settings.bounds.as_str() {
        _ if own.known => Arc::new(known::Known),
        "paper" if own.tail != Tail::Usual || own.rare.is_some() || own.per.is_some() => {
            return Err(Error::Invalid(
                "tail, rare and per need adaptive bounds".into(),
            ));
        }
        "paper" if settings.paired => {
            return Err(Error::Invalid("pairs need adaptive bounds".into()));
        }
        "paper" => Arc::new(paper::Paper::new(settings, own, backend)?),
        "adaptive" if own.tolerance < 1.0 / LARGEST_OBSERVATION => {
            let problem = format!(
                "a tolerance of {:e} is too small to square; use smaller units",
                own.tolerance
            );
            return Err(Error::Invalid(problem));
        }
        "adaptive" => {
            let shares = if settings.is_space {
                adaptive::Shares::of_space(settings.share())
            } else {
                adaptive::Shares::new(settings.founders, settings.share())
            };
            adaptive::new(shares, settings, own, backend)
        }
        other => return Err(Error::Invalid(format!("there are no {other:?} bounds"))),
    })
}

/// Whose cell it is, and how many observations it has taken in.
#[derive(Debug, Clone, Copy)]
pub struct Stage {
    pub system: usize,
    pub count: u64,
}

/// Verdicts must never change and intervals never widen: the feeder relies on both.
pub trait Bounds: std::fmt::Debug + Send + Sync {
    /// The names of a cell's numbers after its head, as study files hold them.
    fn fields(&self) -> &'static [&'static str];

    fn stored_size(&self) -> usize {
        Head::FIELDS.len() + self.fields().len()
    }

    /// How many numbers a cell takes in memory. A kind that needs fewer than it stores has its own
    /// `dump` and `load`.
    fn size(&self) -> usize {
        self.stored_size()
    }

    fn dump(&self, cell: &[f64], stored: &mut Vec<f64>) {
        stored.extend_from_slice(cell);
    }

    fn load(&self, cell: &mut [f64], stored: &[f64]) {
        cell.copy_from_slice(stored);
    }

    /// Makes it the cell of no observations.
    fn clear(&self, cell: &mut [f64]);

    /// Takes in the next observations, as simulated, with their denominators in `per` if this is
    /// a ratio. The result does not depend on how a sequence is cut into calls.
    fn absorb(&self, cell: &mut [f64], at: Stage, values: &[f64], per: &[f64], upcoming: Upcoming);

    /// Where the mean lies.
    fn interval(&self, cell: &[f64]) -> (f64, f64);

    /// Whether more observations can narrow the interval.
    fn can_narrow(&self, cell: &[f64]) -> bool;

    /// The first count from `count` on at which the bounds can move.
    fn next_look(&self, count: u64) -> u64 {
        count
    }

    /// The count before which the system's upper end stays where it began, whatever is observed.
    fn unbounded_until(&self, _system: usize) -> u64 {
        0
    }

    /// Derives the verdicts afresh from a cell that was kept under another tolerance.
    fn rejudge(&self, _cell: &mut [f64], _count: u64) -> Result<()> {
        Err(Error::Invalid(
            "these bounds depend on their tolerance".into(),
        ))
    }

    fn mean(&self, cell: &[f64], count: u64) -> f64 {
        Head::of(cell).mean(count)
    }

    /// A quantity for summaries and doubts; `None` for a name that this kind lacks.
    fn statistic(&self, name: &str, cell: &[f64], count: u64) -> Option<f64>;

    /// For forecasts: the cell at `count`, if later observations looked like those so far.
    fn extrapolate(&self, cell: &mut [f64], at: Stage, count: u64);

    /// For forecasts: turns a pilot's cell into a first stage that looks like it. `luck` is the
    /// ratio of a first stage's sample variance to the true one.
    fn suppose(&self, cell: &mut [f64], pilot: Stage, luck: f64);

    /// The count by which the interval should have this half-width.
    fn worst_case(&self, cell: &[f64], at: Stage, half_width: f64) -> f64;
}
