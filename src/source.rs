//! Where replications come from.

use crate::simd::{Backend, Upcoming};
use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

/// The most replications in one [`Block`].
pub const BLOCK: usize = 512;
/// Built-in models generate this many replications together, so blocks end on its multiples.
pub const ALIGNMENT: u64 = 16;

/// A cache line of values. No vector in a run of these straddles two.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([f64; 8]);

/// Consecutive replications of one system, with one column per constraint.
#[derive(Debug, Clone)]
pub struct Block {
    columns: Vec<Line>,
    /// Working space for a source: room for a row, or a column with a whole group at each end.
    spare: Vec<Line>,
    /// Where the source will read its next block from.
    pub upcoming: Upcoming,
    /// For sources that only copy, and so have none of their own.
    pub backend: Backend,
}

impl Block {
    pub fn new(width: usize) -> Self {
        let lines = |values: usize| vec![Line::zeroed(); values.div_ceil(8)];
        Self {
            columns: lines(width * BLOCK),
            spare: lines(width.max(BLOCK + 2 * ALIGNMENT as usize)),
            upcoming: Upcoming::NOTHING,
            backend: Backend::PORTABLE,
        }
    }

    pub fn columns(&self) -> &[[f64; BLOCK]] {
        cast_slice(&self.columns)
    }

    pub fn columns_mut(&mut self) -> &mut [[f64; BLOCK]] {
        cast_slice_mut(&mut self.columns)
    }

    /// The columns, and room for a row that may have more values than there are columns.
    pub fn with_room(&mut self, width: usize) -> (&mut [[f64; BLOCK]], &mut [f64]) {
        if self.spare.len() < width.div_ceil(8) {
            self.spare.resize(width.div_ceil(8), Line::zeroed());
        }
        let (columns, spare) = self.with_spare();
        (columns, &mut spare[..width])
    }

    pub fn with_spare(&mut self) -> (&mut [[f64; BLOCK]], &mut [f64]) {
        (
            cast_slice_mut(&mut self.columns),
            cast_slice_mut(&mut self.spare),
        )
    }
}

/// How costly a source's replications are.
#[derive(Debug, Clone, Copy)]
pub struct Pace {
    /// The most replications worth producing before knowing that they are needed; 1 to [`BLOCK`].
    pub block: usize,
    /// Replications between looks at the clock.
    pub between_clock_checks: u64,
}

impl Pace {
    pub const CHEAP: Self = Self {
        block: BLOCK,
        between_clock_checks: 8192,
    };

    /// A source whose cost is high or unknown asks for small blocks.
    pub fn is_known_to_be_quick(self) -> bool {
        self.block as u64 > ALIGNMENT
    }
}

/// Replication `n` of a system must depend on nothing but the system and `n`.
pub trait Source: Sync {
    fn systems(&self) -> usize;

    /// The number of columns that `fill` writes.
    fn width(&self) -> usize;

    /// Writes replications `start..start + count`. One that fails is written as NaN. Later rows
    /// of the block may be overwritten.
    fn fill(&self, system: usize, start: u64, count: usize, block: &mut Block);

    fn pace(&self) -> Pace {
        Pace::CHEAP
    }

    /// No output is larger than this in size, or NaN. It spares the feeder its check.
    fn largest(&self) -> f64 {
        f64::INFINITY
    }

    /// How many replications the system has in all.
    fn available(&self, _system: usize) -> u64 {
        u64::MAX
    }

    /// Systems whose first replication took no random number.
    fn systems_that_drew_nothing(&self) -> Vec<usize> {
        vec![]
    }
}
