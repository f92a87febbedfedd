//! Spares a model that makes replications side by side from making any twice.
//!
//! Short rounds take a few replications of a system at a time, and a rule is met within a block.
//! So the rest of a system's last block is likely to be asked for next.

use crate::simd::{Backend, Ints, Simd, dispatch};
use crate::source::{BLOCK, Block, Pace, Source};
use std::sync::Mutex;

/// About the most values that are kept. Beyond it, systems share their places.
const MOST_VALUES: usize = 1 << 21;

pub struct Remembering<S> {
    model: S,
    /// So many replications cost the model no more than one.
    lanes: usize,
    last_blocks: Vec<Mutex<LastBlock>>,
}

#[derive(Default)]
struct LastBlock {
    system: usize,
    start: u64,
    rows: usize,
    /// Column by column.
    values: Vec<f64>,
}

impl<S: Source> Remembering<S> {
    pub fn new(model: S, backend: Backend) -> Self {
        fn lanes<V: Simd>(_: V) -> usize {
            V::Ints::LANES
        }
        let room = MOST_VALUES / (model.pace().block * model.width()).max(1);
        let places = model.systems().min(room).max(1);
        Self {
            model,
            lanes: dispatch!(backend, |simd| lanes(simd)),
            last_blocks: (0..places).map(|_| Mutex::default()).collect(),
        }
    }
}

impl<S: Source> Source for Remembering<S> {
    fn systems(&self) -> usize {
        self.model.systems()
    }

    fn width(&self) -> usize {
        self.model.width()
    }

    fn pace(&self) -> Pace {
        self.model.pace()
    }

    fn fill(&self, system: usize, start: u64, count: usize, block: &mut Block) {
        let Ok(mut last) = self.last_blocks[system % self.last_blocks.len()].try_lock() else {
            return self.model.fill(system, start, count, block);
        };
        let skipped = (start.checked_sub(last.start))
            .filter(|_| last.system == system)
            .map_or(last.rows, |rows| rows.min(last.rows as u64) as usize);
        let held = count.min(last.rows - skipped);
        let fresh = ((count - held).next_multiple_of(self.lanes)).min(BLOCK - held);
        if fresh > 0 {
            self.model.fill(system, start + held as u64, fresh, block);
        }
        let columns = &mut block.columns_mut()[..self.model.width()];
        if held > 0 {
            for (column, kept) in columns.iter_mut().zip(last.values.chunks(last.rows)) {
                column.copy_within(..fresh, held);
                column[..held].copy_from_slice(&kept[skipped..][..held]);
            }
        }
        if fresh > 0 {
            (last.system, last.start, last.rows) = (system, start, held + fresh);
            last.values.clear();
            last.values.reserve(columns.len() * (held + fresh));
            for column in columns {
                last.values.extend_from_slice(&column[..held + fresh]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rng::philox;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    /// Its outputs tell where they belong, and it counts how many it has made.
    #[derive(Default)]
    struct Numbered(AtomicUsize);

    fn number(system: usize, replication: u64, column: usize) -> f64 {
        (((system as u64) << 32) + 2 * replication + column as u64) as f64
    }

    impl Source for Numbered {
        fn systems(&self) -> usize {
            10_000
        }

        fn width(&self) -> usize {
            2
        }

        fn fill(&self, system: usize, start: u64, count: usize, block: &mut Block) {
            self.0.fetch_add(count, Relaxed);
            for (index, column) in block.columns_mut().iter_mut().enumerate() {
                for (replication, value) in (start..).zip(&mut column[..count]) {
                    *value = number(system, replication, index);
                }
            }
        }
    }

    #[test]
    fn any_order_of_requests_gets_the_models_values() {
        let source = Remembering::new(Numbered::default(), Backend::PORTABLE);
        let (mut block, places) = (Block::new(2), source.last_blocks.len());
        for case in 0..5000 {
            let [a, b, c, d] = philox::block([case; 4], [1, 2]).map(|word| word as usize);
            let (system, start) = ([0, 1, places][a % 3], b as u64 % 700);
            let count = c % [9, BLOCK + 1][d % 2];
            source.fill(system, start, count, &mut block);
            for (index, column) in block.columns().iter().enumerate() {
                let due = (start..start + count as u64).map(|n| number(system, n, index));
                assert!(due.eq(column[..count].iter().copied()), "{case}");
            }
        }
    }

    #[test]
    fn small_steps_make_no_replication_twice() {
        let source = Remembering::new(Numbered::default(), Backend::PORTABLE);
        for start in (0..160).step_by(2) {
            (0..3).for_each(|system| source.fill(system, start, 2, &mut Block::new(2)));
        }
        assert_eq!(source.model.0.load(Relaxed), 3 * 160);
    }
}
