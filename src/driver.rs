//! Advances a run from a native source, on threads, for one slice of time.
//!
//! The caller gets control back after each slice, so it can answer signals, save and show
//! progress. Threads live only within a slice, which keeps the process safe to fork.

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
/// A sweep runs on the calling thread for this long first: many end before a thread could start.
/// A block cannot be cut short, so that is done only while blocks take less time than this.
const SOLO: Duration = Duration::from_micros(100);

pub struct Driver<'a> {
    pub source: &'a dyn Source,
    pub threads: usize,
    /// Replications produced so far, those past a stopping stage included.
    pub generated: u64,
}

/// What a sweep took, over all threads.
#[derive(Default)]
struct Effort {
    time: Duration,
    blocks: u64,
}

impl Driver<'_> {
    /// Returns whether work remains that the budget and the source allow.
    pub fn advance(&mut self, state: &mut State, run: &mut Run, slice: Duration) -> Result<bool> {
        let (deadline, mut feeder) = (Instant::now() + slice, Feeder::new(&state.design));
        let mut are_quick = self.source.pace().is_known_to_be_quick();
        while Self::plan(self.source, state, run)? {
            are_quick = self.work(state, run, &mut feeder, deadline, are_quick)?;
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

    /// As `advance`, but goes no further than the sweep that is under way.
    pub fn finish_sweep(
        &mut self,
        state: &mut State,
        run: &mut Run,
        slice: Duration,
    ) -> Result<()> {
        let (deadline, mut feeder) = (Instant::now() + slice, Feeder::new(&state.design));
        let are_quick = self.source.pace().is_known_to_be_quick();
        self.work(state, run, &mut feeder, deadline, are_quick)
            .map(drop)
    }

    /// Goes on with the sweep, and returns whether its blocks were quick.
    fn work(
        &mut self,
        state: &mut State,
        run: &mut Run,
        feeder: &mut Feeder,
        deadline: Instant,
        blocks_are_quick: bool,
    ) -> Result<bool> {
        let mut effort = Effort::default();
        if self.threads > 1 && blocks_are_quick {
            let soon = deadline.min(Instant::now() + SOLO);
            self.sweep(state, run, feeder, 1, soon, &mut effort)?;
        }
        let threads = self.threads.min(run.round.tasks.len() - run.cursor);
        self.sweep(state, run, feeder, threads, deadline, &mut effort)?;
        Ok(effort.time < SOLO.mul_f64(effort.blocks as f64))
    }

    fn sweep(
        &mut self,
        state: &mut State,
        run: &mut Run,
        feeder: &mut Feeder,
        threads: usize,
        deadline: Instant,
        effort: &mut Effort,
    ) -> Result<()> {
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
                effort,
                generated: 0,
                consumed: 0,
            }),
        };
        std::thread::scope(|scope| {
            for _ in 1..threads {
                // If the system refuses a thread, the others do its share.
                let _ = std::thread::Builder::new()
                    .spawn_scoped(scope, || sweep.work(&mut Feeder::new(sweep.design)));
            }
            sweep.work(feeder);
        });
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
    effort: &'a mut Effort,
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
        let began = Instant::now();
        let stopped =
            std::iter::from_fn(|| self.claim()).find_map(|claim| self.finish(claim, feeder).err());
        let (time, mut shared) = (began.elapsed(), self.lock());
        shared.effort.time += time;
        shared.effort.blocks += std::mem::take(&mut feeder.blocks);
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
