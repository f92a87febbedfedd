//! Many stages of the procedure at once, with the same result to the bit.
//!
//! A scan returns how many values it took in. If the bounds would cross on the way it takes none:
//! freezing is left to single steps.

use super::{Cell, mixture::Mixture, triangle::Triangle};
use crate::bounds::{Head, Last};
use crate::simd::{Backend, Reals, Simd, Upcoming, dispatch};
use crate::source::BLOCK;
use std::hint::select_unpredictable;

/// The fewest values that a scan takes: the widest vector.
pub const SHORTEST: usize = 8;

/// The best bounds over some stages, and the first stage to reach each; 0 if it did not move.
struct Records {
    covered: usize,
    sum: f64,
    lower: f64,
    upper: f64,
    rose_at: f64,
    fell_at: f64,
}

impl Records {
    fn of(head: &Head, covered: usize) -> Self {
        Self {
            covered,
            sum: head.sum,
            lower: head.lower,
            upper: head.upper,
            rose_at: 0.0,
            fell_at: 0.0,
        }
    }

    fn apply(self, head: &mut Head) -> usize {
        if self.upper <= self.lower {
            return 0;
        }
        (head.sum, head.lower, head.upper) = (self.sum, self.lower, self.upper);
        // Without a branch, the next scan starts while this one's lanes are still being compared.
        head.last = select_unpredictable(self.fell_at > 0.0, Last::UPPER, head.last);
        head.last = select_unpredictable(self.rose_at > self.fell_at, Last::LOWER, head.last);
        self.covered
    }
}

pub fn triangle(
    cell: &mut Cell,
    triangle: &Triangle,
    backend: Backend,
    sign: f64,
    count: u64,
    values: &[f64],
    upcoming: Upcoming,
) -> usize {
    dispatch!(backend, |simd| triangle_with(
        simd, cell, triangle, sign, count, values, upcoming
    ))
    .apply(&mut cell.head)
}

/// Covers whole vectors of values, with a stage in each lane. The rest of a stage's work is done
/// while the next sums wait for each other.
#[inline(always)]
fn triangle_with<S: Simd>(
    simd: S,
    cell: &Cell,
    triangle: &Triangle,
    sign: f64,
    count: u64,
    values: &[f64],
    upcoming: Upcoming,
) -> Records {
    let (head, lanes, zero) = (&cell.head, S::Reals::LANES, simd.real(0.0));
    let (shift, height) = (
        simd.real(head.shift),
        simd.real(triangle.height * cell.variance),
    );
    let mut stages = simd.real(count as i64 as f64) + simd.reals(&[1., 2., 3., 4., 5., 6., 7., 8.]);
    // Each lane's best bounds, and the stages at which they last moved.
    let (mut lower, mut upper) = (simd.real(head.lower), simd.real(head.upper));
    let (mut rose_at, mut fell_at) = (zero, zero);
    let (mut sum, upcoming) = (head.sum, upcoming.or(values));

    for (index, part) in values.chunks_exact(lanes).enumerate() {
        upcoming.fetch(index * lanes);
        let mut sums = [0.0; SHORTEST];
        (simd.real(sign) * simd.reals(part) - shift).store(&mut sums);
        for each in &mut sums[..lanes] {
            sum += *each;
            *each = sum;
        }
        let mean = shift + simd.reals(&sums) / stages;
        let radius = (height - simd.real(triangle.slope) * stages).max(zero) / stages;
        let (low, high) = (mean - radius, mean + radius);
        rose_at = lower.if_less(low, stages, rose_at);
        fell_at = high.if_less(upper, stages, fell_at);
        (lower, upper) = (low.max(lower), high.min(upper));
        stages = stages + simd.real(lanes as f64);
    }

    let (best_lower, best_upper) = (lower.largest(), upper.least());
    let never = simd.real(f64::INFINITY);
    Records {
        covered: values.len() / lanes * lanes,
        sum,
        lower: best_lower,
        upper: best_upper,
        rose_at: lower.if_less(simd.real(best_lower), never, rose_at).least(),
        fell_at: simd.real(best_upper).if_less(upper, never, fell_at).least(),
    }
}

/// Visits the stages from last to first. Late stages tend to have the best bounds, and once
/// those are known most earlier stages are dismissed without finding a root.
pub fn mixture(head: &mut Head, mixture: &Mixture, sign: f64, count: u64, values: &[f64]) -> usize {
    let mut records = Records::of(head, values.len().min(BLOCK));
    let mut sums = [0.0; BLOCK];
    for (sum, value) in sums.iter_mut().zip(values) {
        records.sum += sign * value - head.shift;
        *sum = records.sum;
    }
    for (offset, &sum) in sums[..records.covered].iter().enumerate().rev() {
        let stage = count + 1 + offset as u64;
        let (lower, upper) =
            mixture.stage_bounds(head.shift, sum, stage, (records.lower, records.upper));
        if lower >= records.lower && lower > head.lower {
            (records.lower, records.rose_at) = (lower, stage as f64);
        }
        if upper <= records.upper && upper < head.upper {
            (records.upper, records.fell_at) = (upper, stage as f64);
        }
        if records.upper <= records.lower {
            break;
        }
    }
    records.apply(head)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bounds::paper::{Paper, Region};
    use crate::bounds::{Bounds, Stage};
    use crate::rng::philox;

    /// Near 2^46 floats are 1/64 apart, so a stage's bound often equals the best so far.
    #[test]
    fn scans_equal_single_steps_where_bounds_tie() {
        let paper = |backend| Paper {
            sign: 1.0,
            n0: 20,
            region: Region::Triangle(Triangle::new(0.025, 20, 1, 0.1)),
            tolerance: 0.1,
            margin: 0.1,
            backend,
        };
        for stream in 0..200 {
            let draw = |n| f64::from(philox::block(philox::counter(n, stream, 0), [1, 2])[0] % 5);
            let values: Vec<f64> = (0..1024).map(|n| 2f64.powi(46) + draw(n)).collect();
            let absorb = |cell: &mut Cell, backend, start: usize, count: usize| {
                let part = &values[start..][..count];
                let at = Stage {
                    system: 0,
                    count: start as u64,
                };
                let cell = bytemuck::cast_slice_mut(std::slice::from_mut(cell));
                paper(backend).absorb(cell, at, part, &[], Upcoming::NOTHING);
            };
            for backend in Backend::supported() {
                let (mut scanned, mut stepped) = (Cell::EMPTY, Cell::EMPTY);
                for start in (0..values.len()).step_by(16) {
                    absorb(&mut scanned, backend, start, 16);
                    (start..start + 16).for_each(|n| absorb(&mut stepped, backend, n, 1));
                    assert_eq!(scanned, stepped);
                }
            }
        }
    }
}
