//! Many looks at once, with the same result to the bit, for cells that need only the t sequence.
//!
//! Between looks only powers are added. The looks' intervals are then worked out side by side.

use super::schedule::Look;
use super::{Adaptive, GUARD_ENDS, Guards, Sample, Series};
use crate::bounds::Stage;
use crate::simd::{Reals, Simd, Upcoming, dispatch};

/// Fewer values are not worth a scan.
pub const SHORTEST: usize = 3;
/// Looks that are worked out together.
const BATCH: usize = 16;

/// What is known at each look of a batch.
#[repr(align(64))]
struct Batch<const N: usize> {
    counts: [f64; BATCH],
    widths: [f64; BATCH],
    powers: [[f64; BATCH]; N],
}

impl<S: Series<N>, const N: usize> Adaptive<S, N> {
    /// The cell must be [`Adaptive::is_plain`].
    pub(super) fn scan(&self, series: &mut S, at: Stage, sample: Sample, upcoming: Upcoming) {
        if series.cell().watching > 0.0 {
            let last = self.schedule.after(at.count.max(GUARD_ENDS - 1))[0].count;
            let watched = (sample.len() as u64).min(last - at.count);
            series.watch(self.sign, sample.part::<S, N>(0..watched as usize));
            series.cell_mut().watching = f64::from(at.count + watched < last);
        }
        dispatch!(self.backend, |simd| self
            .scan_with(simd, series, at, sample, upcoming));
    }

    #[inline(always)]
    fn scan_with<V: Simd>(
        &self,
        _: V,
        stored: &mut S,
        at: Stage,
        sample: Sample,
        upcoming: Upcoming,
    ) {
        let (mut series, upcoming) = (*stored, upcoming.or(sample.values));
        let columns = 1 + usize::from(S::IS_RATIO);
        let mut looks = self.schedule.after(at.count);
        let mut batch = Batch {
            counts: [1.0; BATCH],
            widths: [0.0; BATCH],
            powers: [[0.0; BATCH]; N],
        };
        let (mut done, mut size) = (0, BATCH);
        while size == BATCH {
            size = 0;
            for &Look { count, width } in looks.iter().take(BATCH) {
                if count - at.count > sample.len() as u64 {
                    break;
                }
                let end = (count - at.count) as usize;
                let part = sample.part::<S, N>(done..end);
                series.add_powers(self.sign, part, upcoming.skip(columns * done));
                (batch.counts[size], batch.widths[size]) = (count as i64 as f64, width);
                for (row, power) in batch.powers.iter_mut().zip(series.powers()) {
                    row[size] = power;
                }
                (done, size) = (end, size + 1);
            }
            if at.system >= self.shares.founders {
                for (width, look) in batch.widths.iter_mut().zip(&looks[..size]) {
                    *width = self.width(Stage {
                        count: look.count,
                        ..at
                    });
                }
            }
            looks = &looks[size..];
            batch.find_estimates(&series, self.guards, size.next_multiple_of(V::Reals::LANES));
            for i in 0..size {
                let estimate = [batch.powers[0][i], batch.powers[1][i], batch.powers[2][i]];
                self.narrow(series.cell_mut(), estimate);
            }
        }
        let rest = sample.part::<S, N>(done..sample.len());
        series.add_powers(self.sign, rest, upcoming.skip(columns * done));
        *stored = series;
    }
}

impl<const N: usize> Batch<N> {
    /// Overwrites the first three powers with the estimates.
    #[inline(always)]
    fn find_estimates(&mut self, series: &impl Series<N>, guards: Guards, size: usize) {
        for i in 0..size.min(BATCH) {
            let mut powers = [0.0; N];
            for (power, row) in powers.iter_mut().zip(&self.powers) {
                *power = row[i];
            }
            let estimate = series.estimate(powers, self.counts[i], self.widths[i], guards);
            for (row, value) in self.powers.iter_mut().zip(estimate) {
                row[i] = value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bounds::adaptive::{self, Shares};
    use crate::design::{ConstraintSettings, Settings, Tail};
    use crate::rng::{normal, philox};
    use crate::simd::Backend;

    #[test]
    fn scans_equal_single_steps() {
        let shapes: [fn(f64) -> f64; 6] = [
            |z| z,
            f64::exp,
            |z| (z - 1.5).max(0.0),
            |z| (z - 2.0).max(0.0).ceil(),
            f64::round,
            |z| 2f64.powi(46) + z,
        ];
        let mut noise = [0.0; 960];
        for case in 0..900 {
            let choices = philox::block([case; 4], [1, 2]).map(|word| word as usize);
            let options = philox::block([case; 4], [3, 4]).map(|word| word as usize);
            normal::fill(Backend::PORTABLE, [1, 2], case, 0, 0, &mut noise);
            let values = noise.map(shapes[case as usize % 6]);
            normal::fill(Backend::PORTABLE, [3, 4], case, 0, 0, &mut noise);
            let per = noise.map(|z| (z + [-1.0, 1.0, 9.0][options[0] % 3]).max(0.0).ceil());
            let range = (values.iter()).fold((f64::MAX, f64::MIN), |(low, high), &value| {
                (low.min(value), high.max(value))
            });
            let own = ConstraintSettings {
                at_least: choices[0] % 2 == 1,
                tail: [Tail::Usual, Tail::Normal, Tail::Heavy][options[1] % 3],
                rare: [None, None, Some(0.1), Some(0.02)][options[2] % 4],
                per: [None, Some(1)][options[3] % 2],
                support: [
                    None,
                    None,
                    Some(range),
                    Some((range.0 - 0.7, range.1 + 9.1)),
                ][options[3] / 2 % 4]
                    .filter(|range| range.0 < range.1 && options[3] % 2 == 0),
                ..ConstraintSettings::plain([0.01, 0.3, 1.0][choices[0] % 3])
            };
            let settings = Settings {
                n0: [2, 20, 199, 200, 300][choices[1] % 5],
                ..Settings::plain("adaptive", 3, own)
            };
            let system = choices[2] % 5;
            for backend in Backend::supported() {
                let bounds = adaptive::new(Shares::new(3, 0.05), &settings, &own, backend);
                let absorb = |cell: &mut [f64], start: usize, end: usize| {
                    let count = start as u64;
                    let (at, rows) = (Stage { system, count }, start..end);
                    let (values, per) = (&values[rows.clone()], &per[rows]);
                    bounds.absorb(cell, at, values, per, Upcoming::NOTHING);
                };
                let mut scanned = vec![0.0; bounds.size()];
                bounds.clear(&mut scanned);
                let (mut stepped, size) = (scanned.clone(), 8 + choices[3] % 300);
                for start in (0..values.len()).step_by(size) {
                    let end = values.len().min(start + size);
                    absorb(&mut scanned, start, end);
                    (start..end).for_each(|n| absorb(&mut stepped, n, n + 1));
                    assert_eq!(scanned, stepped, "{backend:?} {case} {start}");
                }
            }
        }
    }
}
