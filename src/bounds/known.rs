//! A value that needs no simulation. Its cell is a head whose bounds have met at that value.

use super::{Bounds, Head, Last, Stage};
use crate::simd::Upcoming;

#[derive(Debug)]
pub struct Known;

/// A tie is feasible, as the lower bound moved last, and so is what only rounding keeps from
/// being one, such as 3 times 0.1 against 0.3.
pub fn head(value: f64) -> Head {
    let bound = value - 1e-14 * value.abs();
    Head {
        shift: value,
        lower: bound,
        upper: bound,
        last: Last::LOWER,
        ..Head::EMPTY
    }
}

impl Bounds for Known {
    fn fields(&self) -> &'static [&'static str] {
        &[]
    }

    fn clear(&self, cell: &mut [f64]) {
        *Head::of_mut(cell) = Head::EMPTY;
    }

    fn absorb(&self, _: &mut [f64], _: Stage, _: &[f64], _: &[f64], _: Upcoming) {}

    fn interval(&self, cell: &[f64]) -> (f64, f64) {
        (Head::of(cell).shift, Head::of(cell).shift)
    }

    fn can_narrow(&self, _: &[f64]) -> bool {
        false
    }

    fn mean(&self, cell: &[f64], _: u64) -> f64 {
        Head::of(cell).shift
    }

    fn statistic(&self, name: &str, _: &[f64], _: u64) -> Option<f64> {
        (name == "variance").then_some(f64::NAN)
    }

    fn extrapolate(&self, _: &mut [f64], _: Stage, _: u64) {}

    fn suppose(&self, _: &mut [f64], _: Stage, _: f64) {}

    fn worst_case(&self, _: &[f64], _: Stage, _: f64) -> f64 {
        0.0
    }
}
