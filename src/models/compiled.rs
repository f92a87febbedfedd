//! A user's model, compiled to a C function.

use crate::rng::{Streams, philox64::Generator};
use crate::source::{Block, Pace, Source};
use std::sync::atomic::{AtomicBool, Ordering};

/// A generator and its draw functions, in the order in which the compiled wrapper reads them.
#[repr(C)]
pub struct Draws<'a> {
    generator: &'a mut Generator,
    next_u64: extern "C" fn(&mut Generator) -> u64,
    next_u32: extern "C" fn(&mut Generator) -> u32,
    next_f64: extern "C" fn(&mut Generator) -> f64,
}

/// Runs one replication of a system and writes one value per constraint, or none if it fails.
pub type Replicate =
    unsafe extern "C" fn(table: usize, system: usize, draws: *mut Draws, out: *mut f64);

pub struct Compiled {
    replicate: Replicate,
    table: usize,
    width: usize,
    streams: Streams,
    /// Systems whose first replication drew nothing.
    drew_nothing: Vec<AtomicBool>,
}

impl Compiled {
    /// # Safety
    /// For as long as the result lives, `replicate` must be safe to call from any thread with
    /// `table`, any system below `systems`, and room for `width` values.
    pub unsafe fn new(
        replicate: Replicate,
        table: usize,
        systems: usize,
        width: usize,
        streams: Streams,
    ) -> Self {
        let drew_nothing = (0..systems).map(|_| AtomicBool::new(false)).collect();
        Self {
            replicate,
            table,
            width,
            streams,
            drew_nothing,
        }
    }
}

extern "C" fn next_u64(generator: &mut Generator) -> u64 {
    generator.next_u64()
}

extern "C" fn next_u32(generator: &mut Generator) -> u32 {
    generator.next_u32()
}

extern "C" fn next_f64(generator: &mut Generator) -> f64 {
    generator.next_f64()
}

impl Source for Compiled {
    fn systems(&self) -> usize {
        self.drew_nothing.len()
    }

    fn width(&self) -> usize {
        self.width
    }

    fn fill(&self, system: usize, start: u64, count: usize, block: &mut Block) {
        let drew_nothing = &self.drew_nothing[system];
        let (columns, spare) = block.with_spare();
        let out = &mut spare[..self.width];
        for (row, replication) in (start..).take(count).enumerate() {
            let mut generator =
                Generator::new(self.streams.seed, self.streams.of(system), replication);
            let mut draws = Draws {
                generator: &mut generator,
                next_u64,
                next_u32,
                next_f64,
            };
            out.fill(f64::NAN);
            // SAFETY: `new`'s contract; indexing `drew_nothing` checked the system.
            unsafe { (self.replicate)(self.table, system, &raw mut draws, out.as_mut_ptr()) };
            columns
                .iter_mut()
                .zip(&*out)
                .for_each(|(column, &value)| column[row] = value);
            if replication == 0 {
                drew_nothing.store(!generator.has_drawn(), Ordering::Relaxed);
            }
        }
    }

    /// The cost is unknown and may be high, so nothing is run ahead.
    fn pace(&self) -> Pace {
        Pace {
            block: 1,
            between_clock_checks: 1,
        }
    }

    fn systems_that_drew_nothing(&self) -> Vec<usize> {
        (0..self.systems())
            .filter(|&system| self.drew_nothing[system].load(Ordering::Relaxed))
            .collect()
    }
}
