//! Multivariate normal outputs: `mean + sd * (L z)`, with `L L'` their correlation matrix.

use crate::error::{Result, require};
use crate::rng::Streams;
use crate::rng::normal::{self, GROUP};
use crate::simd::{Backend, dispatch};
use crate::source::{Block, Source};
use std::ops::Deref;

pub struct Normal<Means = Vec<f64>> {
    /// By system, then output.
    means: Means,
    /// Like `means`, or one row for all systems.
    deviations: Vec<f64>,
    /// The rows of `L`, one per output of the model.
    factor: Vec<Vec<f64>>,
    outputs: Vec<usize>,
    largest: f64,
    streams: Streams,
    backend: Backend,
}

impl<Means: Deref<Target = [f64]>> Normal<Means> {
    pub fn new(
        means: Means,
        deviations: Vec<f64>,
        factor: Vec<Vec<f64>>,
        outputs: Vec<usize>,
        streams: Streams,
        backend: Backend,
    ) -> Result<Self> {
        let size = factor.len();
        let fits = size > 0
            && means.len().is_multiple_of(size)
            && [size, means.len()].contains(&deviations.len())
            && factor
                .iter()
                .all(|row| row.len() == size && row.iter().any(|&weight| weight != 0.0));
        require(fits, || {
            format!(
                "{} means and {} deviations do not fit {size} outputs",
                means.len(),
                deviations.len()
            )
        })?;
        super::check_outputs(&outputs, size)?;
        // A sum, unlike a maximum, passes a NaN on.
        let total = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>();
        let largest =
            total(&means) + normal::LARGEST * total(&deviations) * total(&factor.concat());
        Ok(Self {
            largest,
            means,
            deviations,
            factor,
            outputs,
            streams,
            backend,
        })
    }
}

impl<Means: Deref<Target = [f64]> + Sync> Source for Normal<Means> {
    fn systems(&self) -> usize {
        self.means.len() / self.factor.len()
    }

    fn width(&self) -> usize {
        self.outputs.len()
    }

    fn largest(&self) -> f64 {
        self.largest
    }

    fn fill(&self, system: usize, start: u64, count: usize, block: &mut Block) {
        let size = self.factor.len();
        let means = &self.means[system * size..];
        let deviations = &self.deviations[if self.deviations.len() == size {
            0
        } else {
            system * size
        }..];
        let (columns, spare) = block.with_spare();
        let skipped = start as usize % GROUP;
        let groups = &mut spare[..(skipped + count).next_multiple_of(GROUP)];
        for slot in 0..size {
            if self
                .outputs
                .iter()
                .all(|&output| self.factor[output][slot] == 0.0)
            {
                continue;
            }
            let (key, stream) = (self.streams.key(), self.streams.of(system));
            normal::fill(
                self.backend,
                key,
                stream,
                slot as u32,
                start / GROUP as u64,
                groups,
            );
            for (column, &output) in columns.iter_mut().zip(&self.outputs) {
                let weights = &self.factor[output];
                if weights[slot] == 0.0 {
                    continue;
                }
                let (mean, scale) = (means[output], deviations[output] * weights[slot]);
                let is_first_term = weights[..slot].iter().all(|&weight| weight == 0.0);
                let variates = &groups[skipped..][..count];
                dispatch!(self.backend, |_| if is_first_term {
                    for (y, z) in column.iter_mut().zip(variates) {
                        *y = mean + scale * z;
                    }
                } else {
                    for (y, z) in column.iter_mut().zip(variates) {
                        *y += scale * z;
                    }
                });
            }
        }
    }
}
