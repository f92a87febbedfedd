//! A source that keeps what it makes. A compiled model also reads the store before it simulates.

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
    values: Vec<f64>,
}

impl Made {
    /// The rows before `count`. Later ones were not consumed, and are made again when needed.
    pub fn before(&self, count: u64) -> &[f64] {
        let Range { start, end } = self.replications;
        let width = self.values.len() / (end - start) as usize;
        &self.values[..(count.clamp(start, end) - start) as usize * width]
    }
}

pub struct Keeping<'a> {
    source: &'a dyn Source,
    /// The source again, if it is a compiled model.
    model: Option<&'a Compiled>,
    runs: &'a Runs,
    /// How many of the outputs the kernel takes.
    columns: usize,
    /// There are none once the store is full.
    logs: Vec<Log>,
}

impl<'a> Keeping<'a> {
    pub fn new(
        source: &'a dyn Source,
        model: Option<&'a Compiled>,
        runs: &'a Runs,
        columns: usize,
    ) -> Self {
        let logs = if runs.is_full() { 0 } else { LOGS };
        Self {
            source,
            model,
            runs,
            columns: columns.min(source.width()),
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
        self.source.systems()
    }

    fn width(&self) -> usize {
        self.columns
    }

    fn fill(&self, system: usize, start: u64, count: usize, block: &mut Block) {
        let Some(model) = self.model else {
            self.source.fill(system, start, count, block);
            let (columns, values) = block.with_room(self.columns);
            for (row, replication) in (start..).take(count).enumerate() {
                for (value, column) in values.iter_mut().zip(&*columns) {
                    *value = column[row];
                }
                self.keep(system, replication, values);
            }
            return;
        };
        let (columns, spare) = block.with_room(model.width());
        for (row, replication) in (start..).take(count).enumerate() {
            let values = match self.runs.holding(system, replication) {
                Some(stretch) => stretch.rows(replication..replication + 1),
                None => {
                    model.replicate(system, replication, spare);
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
        self.source.pace()
    }

    fn largest(&self) -> f64 {
        self.source.largest()
    }

    fn available(&self, system: usize) -> u64 {
        self.source.available(system)
    }
}
