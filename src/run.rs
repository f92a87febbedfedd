//! One call in progress: its goal, its budget and the tasks still open.

use crate::bounds::Stage;
use crate::error::Result;
use crate::feed::{Feeder, Subject};
use crate::goal::{Goal, Round, Task};
use crate::source::Source;
use crate::state::State;

/// An interval that still holds 0 after this many observations is taken as a sign of a mean near 0.
const PATIENCE_WITH_ZERO: u64 = 200;

#[derive(Debug, Clone)]
pub struct Run {
    pub goal: Goal,
    pub round: Round,
    /// Tasks before this one have reached their limit in the current sweep.
    pub cursor: usize,
    pub finished: bool,
    /// The study's total count at which the budget is spent.
    cap: u64,
}

impl Run {
    pub fn new(goal: Goal, state: &State, budget: Option<u64>) -> Self {
        let cap = state.total.saturating_add(budget.unwrap_or(u64::MAX));
        Self {
            goal,
            round: Round::default(),
            cursor: 0,
            finished: false,
            cap,
        }
    }

    pub fn remaining(&self, state: &State) -> u64 {
        self.cap.saturating_sub(state.total)
    }

    fn is_settled(round: &Round, task: &Task, state: &State) -> bool {
        let system = task.system as usize;
        round.rules[task.rule as usize].is_met(state.counts[system], state.row(system), &mut None)
    }

    pub fn open_tasks<'a>(&'a self, state: &'a State) -> impl Iterator<Item = &'a Task> {
        self.round
            .tasks
            .iter()
            .filter(|task| !Self::is_settled(&self.round, task, state))
    }

    /// Ends the sweep, drops settled tasks, and starts new rounds until one has work.
    pub fn refresh(&mut self, state: &State) -> Result<()> {
        while !self.finished {
            let mut tasks = std::mem::take(&mut self.round.tasks);
            tasks.retain(|task| !Self::is_settled(&self.round, task, state));
            self.round.tasks = tasks;
            if !self.round.tasks.is_empty() {
                break;
            }
            let next = self.goal.next_round(state)?;
            self.finished = next.is_none();
            self.round = next.unwrap_or_default();
        }
        self.cursor = self.round.tasks.len();
        Ok(())
    }

    /// Gives each open task a limit, and says whether any can advance.
    ///
    /// First stages come first. After them a system may quadruple its count, or take `stride`
    /// replications if that is more, so one hard system cannot starve the others. A budget is
    /// shared out here, which makes its effect independent of the number of threads.
    pub fn plan_sweep(
        &mut self,
        state: &State,
        stride: u64,
        available: impl Fn(usize) -> u64 + Copy,
    ) -> Result<bool> {
        self.refresh(state)?;
        let (budget, first_stage) = (self.remaining(state), state.design.first_stage());
        let share = (budget / self.round.tasks.len().max(1) as u64).max(state.design.batch);
        let mut left = budget;
        for task in &mut self.round.tasks {
            let count = state.counts[task.system as usize];
            let wish = if count < first_stage {
                first_stage - count
            } else {
                count.saturating_mul(3).max(stride).min(share)
            };
            let granted = wish
                .min(left)
                .min(available(task.system as usize).saturating_sub(count));
            task.limit = count + granted;
            left -= granted;
        }
        if left < budget {
            self.cursor = 0;
        } else if budget > 0
            && !self.finished
            && let Some(round) = self.goal.make_do(state, available)
        {
            self.round = round;
            return self.plan_sweep(state, stride, available);
        }
        Ok(left < budget)
    }

    /// Offers a system its next `count` replications. Returns whether it wants more.
    pub fn feed(
        &self,
        state: &mut State,
        feeder: &mut Feeder,
        system: usize,
        source: &dyn Source,
        count: u64,
    ) -> Result<bool> {
        let Ok(index) = self
            .round
            .tasks
            .binary_search_by_key(&system, |task| task.system as usize)
        else {
            return Ok(false);
        };
        let rule = &self.round.rules[self.round.tasks[index].rule as usize];
        let limit = state.counts[system] + count.min(self.remaining(state));
        let (design, count, cells) = state.parts_mut(system);
        let subject = Subject {
            system,
            count,
            cells,
            rule,
        };
        let outcome = feeder.advance(design, subject, source, limit, None);
        state.total += std::mem::take(&mut feeder.consumed);
        outcome?;
        let met = rule.is_met(state.counts[system], state.row(system), &mut feeder.witness);
        Ok(!met && self.remaining(state) > 0)
    }

    /// The most replications that any one open task could still take, with its system and
    /// constraint. It is infinite for a relative width on a mean that may be 0.
    pub fn worst_case(&self, state: &State) -> Option<(f64, usize, usize)> {
        let design = &state.design;
        let cases = self.open_tasks(state).flat_map(|task| {
            let (system, rule) = (task.system as usize, &self.round.rules[task.rule as usize]);
            let (row, count) = (state.row(system), state.observations(system));
            design.outputs.iter().filter_map(move |&index| {
                let half_width = rule.waits_for(index, row)?;
                let observations = if half_width == 0.0 {
                    (count >= PATIENCE_WITH_ZERO).then_some(f64::INFINITY)?
                } else {
                    let bounds = &design.constraints[index].bounds;
                    bounds
                        .worst_case(row.cell(index), Stage { system, count }, half_width)
                        .min(1e300)
                };
                let total = observations * design.batch as f64;
                Some((total - state.counts[system] as f64, system, index))
            })
        });
        cases.max_by(|a, b| a.0.total_cmp(&b.0))
    }
}
