//! Folds one system's replications into its cells, up to the exact stage where its rule is met.
//!
//! Every kind of simulator goes through [`Feeder::advance`].

use crate::bounds::{Head, Stage};
use crate::design::Design;
use crate::error::{Error, Result};
use crate::rule::{Rule, Witness};
use crate::simd::{Backend, dispatch};
use crate::source::{ALIGNMENT, BLOCK, Block, Source};
use crate::state::Row;
use std::ops::Range;
use std::time::Instant;

/// One system under one rule.
pub struct Subject<'a> {
    pub system: usize,
    pub count: &'a mut u64,
    pub cells: &'a mut [f64],
    pub rule: &'a Rule,
}

/// A thread's working space.
#[derive(Debug, Clone)]
pub struct Feeder {
    block: Block,
    /// The system is updated here, so that threads do not contend for neighbouring cells.
    cells: Vec<f64>,
    checkpoint: Vec<f64>,
    system: usize,
    pub witness: Witness,
    since_clock_check: u64,
    pub blocks: u64,
    pub generated: u64,
    pub consumed: u64,
}

impl Feeder {
    pub fn new(design: &Design) -> Self {
        let mut block = Block::new(design.outputs.len());
        block.backend = design.backend;
        Self {
            block,
            cells: vec![0.0; design.stride],
            checkpoint: vec![0.0; design.stride],
            system: 0,
            witness: None,
            since_clock_check: 0,
            blocks: 0,
            generated: 0,
            consumed: 0,
        }
    }

    /// How many values it takes from each replication.
    pub fn width(&self) -> usize {
        self.block.columns().len()
    }

    /// Consumes replications until the rule is met or the count reaches `limit`. Returns false
    /// if the deadline came first. A bad replication is an error only if the rule needs it.
    pub fn advance(
        &mut self,
        design: &Design,
        subject: Subject,
        source: &dyn Source,
        limit: u64,
        deadline: Option<Instant>,
    ) -> Result<bool> {
        let Subject {
            system,
            count: stored_count,
            cells,
            rule,
        } = subject;
        self.cells.copy_from_slice(cells);
        self.system = system;
        let (pace, largest, mut count) = (source.pace(), source.largest(), *stored_count);
        let limit = limit.min(rule.cap());
        let mut outcome = Ok(true);
        while count < limit && !self.meets(design, rule, count) {
            if self.since_clock_check >= pace.between_clock_checks {
                self.since_clock_check = 0;
                if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                    outcome = Ok(false);
                    break;
                }
            }
            let size = block_size(design, count, limit, pace.block);
            source.fill(system, count, size, &mut self.block);
            self.blocks += 1;
            self.generated += size as u64;
            self.since_clock_check += size as u64;

            let bad = self.first_bad(design, size, largest);
            count += self.consume(design, rule, count, bad.map_or(size, |(row, _)| row));
            if let Some((row, constraint)) = bad
                && !self.meets(design, rule, count)
            {
                let value = self.block.columns()[constraint][row];
                outcome = Err(Error::BadObservation {
                    system,
                    replication: count,
                    constraint,
                    value,
                });
                break;
            }
        }
        cells.copy_from_slice(&self.cells);
        self.consumed += count - *stored_count;
        *stored_count = count;
        outcome
    }

    #[inline]
    fn meets(&mut self, design: &Design, rule: &Rule, count: u64) -> bool {
        rule.is_met(count, Row::new(design, &self.cells), &mut self.witness)
    }

    /// The row and column of the first value that its constraint does not accept.
    fn first_bad(&self, design: &Design, size: usize, largest: f64) -> Option<(usize, usize)> {
        let columns = self
            .block
            .columns()
            .iter()
            .zip(design.simulated())
            .enumerate();
        let bad_rows = columns.filter_map(|(index, (column, constraint))| {
            let (low, high) = constraint.accepts;
            if low <= -largest && largest <= high {
                return None;
            }
            Some((
                first_outside(design.backend, &column[..size], (low, high))?,
                index,
            ))
        });
        bad_rows.min()
    }

    /// Consumes from the block's first `size` replications and returns how many were needed.
    fn consume(&mut self, design: &Design, rule: &Rule, count: u64, size: usize) -> u64 {
        let batch = design.batch;
        if batch == 1 {
            return self.consume_observations(design, rule, count, size) as u64;
        }
        let carried = count % batch;
        let mut observations = 0;
        for (column, constraint) in self.block.columns_mut().iter_mut().zip(design.simulated()) {
            let head = Head::of_mut(constraint.cell_mut(&mut self.cells));
            observations = fold_batches(&mut column[..size], &mut head.partial, carried, batch);
        }
        let used = self.consume_observations(design, rule, count / batch, observations) as u64;
        let through = (used * batch).saturating_sub(carried);
        if used == 0 || !self.meets(design, rule, count + through) {
            return size as u64;
        }
        for constraint in design.simulated() {
            Head::of_mut(constraint.cell_mut(&mut self.cells)).partial = 0.0;
        }
        through
    }

    /// Takes observations in long strides. A stride that meets the rule is undone and retaken in
    /// shorter ones, so no observation past the stopping stage is consumed.
    fn consume_observations(
        &mut self,
        design: &Design,
        rule: &Rule,
        count: u64,
        size: usize,
    ) -> usize {
        let mut used = size.min((design.n0 - 1).saturating_sub(count) as usize);
        self.absorb(design, count, 0..used);
        let mut stride = size;
        while used < size {
            let end = size.min(used + stride);
            self.checkpoint.copy_from_slice(&self.cells);
            self.absorb(design, count, used..end);
            if !self.meets(design, rule, (count + end as u64) * design.batch) {
                used = end;
            } else if end - used == 1 {
                return end;
            } else {
                self.cells.copy_from_slice(&self.checkpoint);
                stride = (end - used).div_ceil(8);
            }
        }
        used
    }

    fn absorb(&mut self, design: &Design, count: u64, rows: Range<usize>) {
        if rows.is_empty() {
            return;
        }
        let at = Stage {
            system: self.system,
            count: count + rows.start as u64,
        };
        let mut upcoming = self.block.upcoming;
        for (column, constraint) in self.block.columns().iter().zip(design.simulated()) {
            let cell = constraint.cell_mut(&mut self.cells);
            constraint
                .bounds
                .absorb(cell, at, &column[rows.clone()], upcoming);
            upcoming = upcoming.skip(rows.len());
        }
    }
}

/// The place of the first value that is outside the range, or NaN.
pub fn first_outside(backend: Backend, values: &[f64], (low, high): (f64, f64)) -> Option<usize> {
    let is_inside = |value: f64| (low <= value) & (value <= high);
    let inside = dispatch!(backend, |_| {
        let mut inside = 0;
        for &value in values {
            inside += usize::from(is_inside(value));
        }
        inside
    });
    (inside < values.len()).then(|| values.iter().position(|&value| !is_inside(value)))?
}

/// Blocks grow with the count, which keeps the unused end of the last one a small share.
fn block_size(design: &Design, count: u64, limit: u64, largest: usize) -> usize {
    let end = if count < design.first_stage() {
        design.first_stage()
    } else {
        (count + (count / 4).max(largest as u64 / 8) + 1).next_multiple_of(ALIGNMENT)
    };
    let room = count + largest.clamp(1, BLOCK) as u64;
    let aligned = room - room % ALIGNMENT;
    (end.min(limit)
        .min(if aligned > count { aligned } else { room })
        - count) as usize
}

/// Overwrites the front of `values` with the means of the batches they complete, and returns how
/// many those are. `partial` sums the `carried` replications of the batch under way.
fn fold_batches(values: &mut [f64], partial: &mut f64, mut carried: u64, batch: u64) -> usize {
    let mut complete = 0;
    for row in 0..values.len() {
        *partial += values[row];
        carried += 1;
        if carried == batch {
            values[complete] = *partial / batch as f64;
            (*partial, carried, complete) = (0.0, 0, complete + 1);
        }
    }
    complete
}
