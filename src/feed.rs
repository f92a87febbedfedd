//! Folds one system's replications into its cells, up to the exact stage where its rule is met.
//!
//! Every kind of simulator goes through [`Feeder::advance`].

use crate::bounds::Stage;
use crate::design::{Design, PATIENCE_WITH_DENOMINATOR};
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
    pub generated: u64,
    pub consumed: u64,
}

impl Feeder {
    pub fn new(design: &Design) -> Self {
        let mut block = Block::new(design.columns.len());
        block.backend = design.backend;
        Self {
            block,
            cells: vec![0.0; design.stride],
            checkpoint: vec![0.0; design.stride],
            system: 0,
            witness: None,
            since_clock_check: 0,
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
            self.generated += size as u64;
            self.since_clock_check += size as u64;

            let bad = self.first_bad(design, count, size, largest);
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

    /// The row and column of the first value that the design does not accept.
    fn first_bad(
        &self,
        design: &Design,
        count: u64,
        size: usize,
        largest: f64,
    ) -> Option<(usize, usize)> {
        let values = |column: usize| &self.block.columns()[column][..size];
        let outside = design
            .columns
            .iter()
            .enumerate()
            .filter_map(|(index, column)| {
                let (low, high) = column.accepts;
                if low <= -largest && largest <= high {
                    return None;
                }
                Some((
                    first_outside(design.backend, values(index), (low, high))?,
                    index,
                ))
            });
        let mut first = outside.min();
        for (index, constraint) in design.simulated().enumerate() {
            let Some(per) = constraint.per else { continue };
            // A value that is bad in itself is blamed before its ratio.
            let mut rows = first.map_or(size, |(row, _)| row);
            if let Some(support) = constraint.support
                && let Some(row) = first_ratio_outside(
                    design.backend,
                    &values(index)[..rows],
                    values(per),
                    support,
                )
            {
                (first, rows) = (Some((row, index)), row);
            }
            let last = (PATIENCE_WITH_DENOMINATOR - 1).wrapping_sub(count);
            if last < rows as u64
                && values(per)[..=last as usize]
                    .iter()
                    .all(|&each| each == 0.0)
                && self.cells[design.columns[per].partial] == 0.0
                && constraint
                    .bounds
                    .mean(constraint.cell(&self.cells), count / design.batch)
                    .is_nan()
            {
                first = Some((last as usize, per));
            }
        }
        first
    }

    /// Consumes from the block's first `size` replications and returns how many were needed.
    fn consume(&mut self, design: &Design, rule: &Rule, count: u64, size: usize) -> u64 {
        let batch = design.batch;
        if batch == 1 {
            return self.consume_observations(design, rule, count, size) as u64;
        }
        let carried = count % batch;
        let mut observations = 0;
        for (values, column) in self.block.columns_mut().iter_mut().zip(&design.columns) {
            let partial = &mut self.cells[column.partial];
            observations = fold_batches(&mut values[..size], partial, carried, batch);
        }
        let used = self.consume_observations(design, rule, count / batch, observations) as u64;
        let through = (used * batch).saturating_sub(carried);
        if used == 0 || !self.meets(design, rule, count + through) {
            return size as u64;
        }
        for column in &design.columns {
            self.cells[column.partial] = 0.0;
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
        // Only its cap, beyond which no block goes, can meet a rule within the first stage.
        let mut used = size.min(design.n0.saturating_sub(count) as usize);
        self.absorb(design, count, 0..used);
        let after = |used: usize| (count + used as u64) * design.batch;
        if 0 < used && used < size && self.meets(design, rule, after(used)) {
            return used;
        }
        let mut stride = size;
        while used < size {
            let end = size.min(used + stride);
            self.checkpoint.copy_from_slice(&self.cells);
            self.absorb(design, count, used..end);
            // Where the cap alone meets the rule, that is at the end of the block.
            if !self.meets(design, rule, after(end - 1)) {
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
        let columns = self.block.columns();
        for (column, constraint) in columns.iter().zip(design.simulated()) {
            let per = constraint
                .per
                .map_or(&[][..], |per| &columns[per][rows.clone()]);
            let cell = constraint.cell_mut(&mut self.cells);
            constraint
                .bounds
                .absorb(cell, at, &column[rows.clone()], per, upcoming);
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

/// As [`first_outside`], for the values over their denominators. 0 over 0 is in any range.
pub fn first_ratio_outside(
    backend: Backend,
    values: &[f64],
    per: &[f64],
    (low, high): (f64, f64),
) -> Option<usize> {
    // Multiplying is quicker than dividing, but either may round a ratio at an end to beyond it.
    let is_inside = |(&value, &per): (&f64, &f64)| (low * per <= value) & (value <= high * per);
    let inside = dispatch!(backend, |_| {
        let mut inside = 0;
        for pair in values.iter().zip(per) {
            inside += usize::from(is_inside(pair));
        }
        inside
    });
    let is_bad = |(value, per)| !is_inside((value, per)) && !(low..=high).contains(&(value / per));
    (inside < values.len()).then(|| values.iter().zip(per).position(is_bad))?
}

/// Blocks grow with the count, which keeps the unused end of the last one a small share.
fn block_size(design: &Design, count: u64, limit: u64, largest: usize) -> usize {
    let end = if count < design.first_stage() {
        design.first_stage()
    } else {
        let step = (count / 4).max(largest as u64 / 8);
        (count + step.saturating_sub(ALIGNMENT / 2) + 1).next_multiple_of(ALIGNMENT)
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
