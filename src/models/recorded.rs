//! Replications that already exist, as rows of numbers.

use crate::error::{Result, require};
use crate::simd::{Upcoming, dispatch};
use crate::source::{Block, Source};

/// Where each system's rows lie in one table.
#[derive(Debug, Clone)]
pub struct Layout {
    /// System `i` has the rows `offsets[i]..offsets[i + 1]`.
    offsets: Vec<usize>,
    row_length: usize,
    outputs: Vec<usize>,
}

impl Layout {
    pub fn new(offsets: Vec<usize>, row_length: usize, outputs: Vec<usize>) -> Result<Self> {
        require(offsets.len() > 1 && offsets.is_sorted(), || {
            "row offsets must ascend".into()
        })?;
        super::check_outputs(&outputs, row_length)?;
        Ok(Self {
            offsets,
            row_length,
            outputs,
        })
    }
}

pub struct Recorded<'a> {
    values: &'a [f64],
    layout: &'a Layout,
}

impl<'a> Recorded<'a> {
    pub fn new(values: &'a [f64], layout: &'a Layout) -> Result<Self> {
        let expected = layout
            .offsets
            .last()
            .and_then(|rows| rows.checked_mul(layout.row_length));
        require(expected == Some(values.len()), || {
            format!(
                "the recorded array now has {} values; do not resize it",
                values.len()
            )
        })?;
        Ok(Self { values, layout })
    }

    /// For each system and column, the total of the rows after the system's count.
    pub fn totals_after(&self, counts: impl Iterator<Item = usize>) -> Vec<f64> {
        let (width, mut totals) = (self.layout.row_length, vec![]);
        // Several rows are added side by side, so that no addition waits for the last.
        let mut sums = vec![0.0; width * (64 / width).max(1)];
        for (ends, count) in self.layout.offsets.windows(2).zip(counts) {
            let rows = &self.values[ends[0] * width..ends[1] * width];
            sums.fill(0.0);
            for some in rows[count.saturating_mul(width).min(rows.len())..].chunks(sums.len()) {
                (sums.iter_mut().zip(some)).for_each(|(sum, value)| *sum += value);
            }
            totals
                .extend((0..width).map(|column| sums[column..].iter().step_by(width).sum::<f64>()));
        }
        totals
    }
}

impl Source for Recorded<'_> {
    fn systems(&self) -> usize {
        self.layout.offsets.len() - 1
    }

    fn width(&self) -> usize {
        self.layout.outputs.len()
    }

    fn fill(&self, system: usize, start: u64, count: usize, block: &mut Block) {
        let Layout {
            offsets,
            row_length,
            outputs,
        } = self.layout;
        let rows =
            &self.values[(offsets[system] + start as usize) * row_length..][..count * row_length];
        let backend = block.backend;
        match (&outputs[..], row_length, block.columns_mut()) {
            ([0, 1], 2, [a, b]) | ([1, 0], 2, [b, a]) => {
                dispatch!(backend, |_| copy_pairs(rows, a, b))
            }
            (_, _, columns) => {
                for (column, &output) in columns.iter_mut().zip(outputs) {
                    copy_column(rows, *row_length, output, column);
                }
            }
        }
        block.upcoming = Upcoming::after(rows);
    }

    fn available(&self, system: usize) -> u64 {
        (self.layout.offsets[system + 1] - self.layout.offsets[system]) as u64
    }
}

/// One system's replications from `first` on, handed in from outside, in constraint order.
pub struct Delivery<'a> {
    pub rows: &'a [f64],
    pub width: usize,
    pub first: u64,
}

impl Source for Delivery<'_> {
    fn systems(&self) -> usize {
        1
    }

    fn width(&self) -> usize {
        self.width
    }

    fn fill(&self, _system: usize, start: u64, count: usize, block: &mut Block) {
        let rows = &self.rows[(start - self.first) as usize * self.width..][..count * self.width];
        for (output, column) in block.columns_mut().iter_mut().enumerate() {
            copy_column(rows, self.width, output, column);
        }
    }
}

#[inline(always)]
fn copy_pairs(rows: &[f64], firsts: &mut [f64], seconds: &mut [f64]) {
    for ((first, second), row) in firsts.iter_mut().zip(seconds).zip(rows.as_chunks().0) {
        [*first, *second] = *row;
    }
}

fn copy_column(rows: &[f64], row_length: usize, output: usize, column: &mut [f64]) {
    let mut copy = |length: usize| {
        column
            .iter_mut()
            .zip(rows.chunks_exact(length))
            .for_each(|(value, row)| *value = row[output]);
    };
    // Constant lengths let the compiler vectorise the common cases.
    match row_length {
        1 => copy(1),
        2 => copy(2),
        length => copy(length),
    }
}
