//! A compiled model as a source that reads the store before it simulates, and keeps what it makes.

use super::Runs;
use crate::models::compiled::Compiled;
use crate::source::{Block, Pace, Source};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// Threads work on different systems, so with this many logs they seldom meet.
const LOGS: usize = 64;

/// Rows as they were made. It has cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Log(Mutex<Vec<Made>>);

pub struct Made {
    pub system: usize,
    pub replications: Range<u64>,
    pub values: Vec<f64>,
}

pub struct Keeping<'a> {
    model: &'a Compiled,
    runs: &'a Runs,
    /// How many of the model's outputs the kernel takes.
    columns: usize,
    /// There are none once the store is full.
    logs: Vec<Log>,
}

impl<'a> Keeping<'a> {
    pub fn new(model: &'a Compiled, runs: &'a Runs, columns: usize) -> Self {
        let logs = if runs.is_full() { 0 } else { LOGS };
        Self {
            model,
            runs,
            columns: columns.min(model.width()),
            logs: (0..logs).map(|_| Log::default()).collect(),
        }
    }

    pub fn into_made(self) -> Vec<Made> {
        let taken = |log: Log| log.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        self.logs.into_iter().flat_map(taken).collect()
    }

    fn keep(&self, system: usize, replication: u64, row: &[f64]) {
        let Some(Log(log)) = self.logs.get(system % LOGS) else {
            return;
        };
        let mut log = log.lock().unwrap_or_else(PoisonError::into_inner);
        match log.last_mut() {
            Some(made) if made.system == system && made.replications.end == replication => {
                made.replications.end += 1;
                made.values.extend_from_slice(row);
            }
            _ => log.push(Made {
                system,
                replications: replication..replication + 1,
                values: row.to_vec(),
            }),
        }
    }
}

impl Source for Keeping<'_> {
    fn systems(&self) -> usize {
        self.model.systems()
    }

    fn width(&self) -> usize {
        self.columns
    }

    fn fill(&self, system: usize, start: u64, count: usize, block: &mut Block) {
        let (columns, spare) = block.with_room(self.model.width());
        for (row, replication) in (start..).take(count).enumerate() {
            let values = match self.runs.holding(system, replication) {
                Some(stretch) => stretch.rows(replication..replication + 1),
                None => {
                    self.model.replicate(system, replication, spare);
                    self.keep(system, replication, spare);
                    &*spare
                }
            };
            for (column, &value) in columns.iter_mut().zip(values) {
                column[row] = value;
            }
        }
    }

    fn pace(&self) -> Pace {
        self.model.pace()
    }
}
