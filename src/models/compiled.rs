//! A user's model, compiled to a C function.

use crate::rng::philox64::Generator;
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

/// Runs one replication of a system and writes its outputs, or none if it fails.
pub type Replicate =
    unsafe extern "C" fn(table: usize, system: usize, draws: *mut Draws, out: *mut f64);

pub struct Compiled {
    replicate: Replicate,
    table: usize,
    width: usize,
    seed: u64,
    /// By system.
    streams: Vec<u32>,
    /// Systems whose first replication drew nothing.
    drew_nothing: Vec<AtomicBool>,
}

impl Compiled {
    /// # Safety
    /// For as long as the result lives, `replicate` must be safe to call from any thread with
    /// `table`, any system that has a stream, and room for `width` values.
    pub unsafe fn new(
        replicate: Replicate,
        table: usize,
        width: usize,
        seed: u64,
        streams: Vec<u32>,
    ) -> Self {
        let drew_nothing = streams.iter().map(|_| AtomicBool::new(false)).collect();
        Self {
            replicate,
            table,
            width,
            seed,
            streams,
            drew_nothing,
        }
    }

    /// Writes one replication's outputs, which are NaN if it fails.
    #[inline]
    pub fn replicate(&self, system: usize, replication: u64, out: &mut [f64]) {
        let out = &mut out[..self.width];
        let mut generator = Generator::new(self.seed, self.streams[system], replication);
        let mut draws = Draws {
            generator: &mut generator,
            next_u64,
            next_u32,
            next_f64,
        };
        out.fill(f64::NAN);
        // SAFETY: `new`'s contract; indexing checked the system and the room.
        unsafe { (self.replicate)(self.table, system, &raw mut draws, out.as_mut_ptr()) };
        if replication == 0 {
            self.drew_nothing[system].store(!generator.has_drawn(), Ordering::Relaxed);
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
        let (columns, out) = block.with_room(self.width);
        for (row, replication) in (start..).take(count).enumerate() {
            self.replicate(system, replication, out);
            for (column, &value) in columns.iter_mut().zip(&*out) {
                column[row] = value;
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
