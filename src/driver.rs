//! Advances a run from a native source, on threads, for one slice of time.
//!
//! The caller gets control back after each slice, so it can answer signals, save and show
//! progress.

use crate::crew::Crew;
use crate::design::Design;
use crate::error::{Error, Result};
use crate::feed::{Feeder, Subject};
use crate::goal::Task;
use crate::rule::Rule;
use crate::run::Run;
use crate::source::Source;
use crate::state::State;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The least replications a system may take in a sweep, per replication in the source's block.
const STRIDE_IN_BLOCKS: u64 = 32;
/// A crew's first thread works alone for this long: many calls end before another could start.
/// A block cannot be cut short, so that is done only if blocks are known to be quick.
const SOLO: Duration = Duration::from_micros(100);

pub struct Driver<'a> {
    pub source: &'a dyn Source,
    /// Replications produced so far, those past a stopping stage included.
    pub generated: u64,
}

impl Driver<'_> {
    /// Returns whether work remains that the budget and the source allow.
    pub fn advance(
        &mut self,
        state: &mut State,
        run: &mut Run,
        crew: &mut Crew,
        deadline: Instant,
    ) -> Result<bool> {
        let mut feeder = Feeder::new(&state.design);
        while Self::plan(self.source, state, run)? {
            self.work(state, run, crew, &mut feeder, deadline)?;
            if Instant::now() >= deadline {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Sees that a sweep is under way, unless none can advance.
    pub fn plan(source: &dyn Source, state: &State, run: &mut Run) -> Result<bool> {
        let stride = STRIDE_IN_BLOCKS * source.pace().block as u64;
        Ok(run.cursor < run.round.tasks.len()
            || run.plan_sweep(state, stride, |system| source.available(system))?)
    }

    /// Goes on with the sweep that is under way, and no further.
    pub fn work(
        &mut self,
        state: &mut State,
        run: &mut Run,
        crew: &mut Crew,
        feeder: &mut Feeder,
        deadline: Instant,
    ) -> Result<()> {
        let (soon, is_quick) = (
            crew.formed + SOLO,
            self.source.pace().is_known_to_be_quick(),
        );
        if crew.threads() > 1 && is_quick && Instant::now() < soon {
            let soon = soon.min(deadline);
            Crew::during(1, |alone| self.sweep(state, run, alone, feeder, soon))?;
        }
        self.sweep(state, run, crew, feeder, deadline)
    }

    fn sweep(
        &mut self,
        state: &mut State,
        run: &mut Run,
        crew: &mut Crew,
        feeder: &mut Feeder,
        deadline: Instant,
    ) -> Result<()> {
        let threads = crew.threads().min(run.round.tasks.len() - run.cursor);
        let sweep = Sweep {
            design: &state.design,
            rules: &run.round.rules,
            source: self.source,
            threads,
            deadline,
            shared: Mutex::new(Shared {
                unclaimed: Claim {
                    index: run.cursor,
                    tasks: &run.round.tasks[run.cursor..],
                    first_system: 0,
                    counts: &mut state.counts,
                    cells: &mut state.cells,
                },
                resume_at: run.round.tasks.len(),
                error: None,
                generated: 0,
                consumed: 0,
            }),
        };
        let help = || sweep.work(&mut Feeder::new(sweep.design));
        crew.share(threads.saturating_sub(1), &help, || sweep.work(feeder));
        let shared = sweep
            .shared
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner);
        run.cursor = shared.resume_at.min(shared.unclaimed.index);
        self.generated += shared.generated;
        state.total += shared.consumed;
        shared.error.map_or(Ok(()), |(_, error)| Err(error))
    }
}

/// Consecutive tasks, with sole access to the state of their systems.
struct Claim<'a> {
    index: usize,
    tasks: &'a [Task],
    first_system: usize,
    counts: &'a mut [u64],
    cells: &'a mut [f64],
}

impl<'a> Claim<'a> {
    fn split_front(&mut self, size: usize, stride: usize) -> Option<Claim<'a>> {
        let tasks = self.tasks.split_off(..size)?;
        let systems = tasks.last()?.system as usize + 1 - self.first_system;
        let front = Claim {
            index: self.index,
            tasks,
            first_system: self.first_system,
            counts: self.counts.split_off_mut(..systems)?,
            cells: self.cells.split_off_mut(..systems * stride)?,
        };
        self.index += size;
        self.first_system += systems;
        Some(front)
    }
}

struct Shared<'a> {
    unclaimed: Claim<'a>,
    /// The first task that was claimed and left unfinished.
    resume_at: usize,
    /// The error of the earliest task that had one.
    error: Option<(usize, Error)>,
    generated: u64,
    consumed: u64,
}

struct Sweep<'a> {
    design: &'a Design,
    rules: &'a [Rule],
    source: &'a dyn Source,
    threads: usize,
    deadline: Instant,
    shared: Mutex<Shared<'a>>,
}

impl<'a> Sweep<'a> {
    fn lock(&self) -> MutexGuard<'_, Shared<'a>> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Claims shrink as the sweep ends, so that uneven systems still finish together.
    fn claim(&self) -> Option<Claim<'a>> {
        let mut shared = self.lock();
        let size = (shared.unclaimed.tasks.len() / (32 * self.threads.max(1))).clamp(1, 128);
        if shared.error.is_some() {
            return None;
        }
        shared.unclaimed.split_front(size, self.design.stride)
    }

    fn work(&self, feeder: &mut Feeder) {
        let stopped =
            std::iter::from_fn(|| self.claim()).find_map(|claim| self.finish(claim, feeder).err());
        let mut shared = self.lock();
        shared.generated += std::mem::take(&mut feeder.generated);
        shared.consumed += std::mem::take(&mut feeder.consumed);
        if let Some((index, error)) = stopped {
            shared.resume_at = shared.resume_at.min(index);
            let errors = [shared.error.take(), error.map(|error| (index, error))];
            shared.error = errors.into_iter().flatten().min_by_key(|(index, _)| *index);
        }
    }

    /// Fails with the index of the task at which time ran out or an error arose.
    fn finish(
        &self,
        claim: Claim,
        feeder: &mut Feeder,
    ) -> std::result::Result<(), (usize, Option<Error>)> {
        let stride = self.design.stride;
        for (index, task) in (claim.index..).zip(claim.tasks) {
            let offset = task.system as usize - claim.first_system;
            let subject = Subject {
                system: task.system as usize,
                count: &mut claim.counts[offset],
                cells: &mut claim.cells[offset * stride..][..stride],
                rule: &self.rules[task.rule as usize],
            };
            match feeder.advance(
                self.design,
                subject,
                self.source,
                task.limit,
                Some(self.deadline),
            ) {
                Ok(true) => {}
                stopped => return Err((index, stopped.err())),
            }
        }
        Ok(())
    }
}
