//! Forecasts a run by supposing that every sample mean stays where it is.
//!
//! Forecasts guide what is simulated ahead, asked for or planned. No verdict depends on them.

use crate::bounds::Cell;
use crate::design::Design;
use crate::error::Result;
use crate::rule::Rule;
use crate::run::Run;
use crate::state::State;

/// Forecasts stop here, in replications per system.
const HORIZON: u64 = 1 << 56;

/// The count at which each system would end the run. A system that has not finished its first
/// stage is forecast to need just that, and a search is followed no further than such a system.
pub fn project(mut state: State, mut run: Run) -> Vec<u64> {
    // A frontier that outgrows its limit ends the forecast where it would end the run.
    while run.refresh(&state).is_ok() && !run.finished {
        let width = state.width();
        let mut all_settled = true;
        for task in &run.round.tasks {
            let system = task.system as usize;
            let cells = &mut state.cells[system * width..][..width];
            let rule = &run.round.rules[task.rule as usize];
            all_settled &= settle(&state.design, rule, &mut state.counts[system], cells);
        }
        if !all_settled {
            break;
        }
    }
    state.counts
}

/// Puts a system at the end of a first stage that showed these means and variances.
pub fn suppose(state: &mut State, system: usize, means: &[f64], variances: &[f64]) -> Result<()> {
    let design = &state.design;
    let cells = design.constraints.iter().zip(means.iter().zip(variances));
    let cells = cells.map(|(constraint, (&mean, &variance))| {
        let mut cell = Cell {
            shift: constraint.sign * mean,
            variance,
            ..Cell::EMPTY
        };
        cell.tighten(constraint, design.n0);
        cell
    });
    state.set(system, design.first_stage(), &cells.collect::<Vec<_>>())
}

fn settle(design: &Design, rule: &Rule, count: &mut u64, cells: &mut [Cell]) -> bool {
    if let Rule::Count(wanted) = rule {
        *count = *wanted;
        return true;
    }
    if *count < design.first_stage() {
        *count = design.first_stage();
        return false;
    }
    let (now, present) = (*count / design.batch, cells.to_vec());
    let mut is_met_at = |stage: u64| {
        for ((cell, present), constraint) in cells.iter_mut().zip(&present).zip(&design.constraints)
        {
            *cell = Cell {
                sum: present.sum / now as f64 * stage as f64,
                ..*present
            };
            if !cell.is_frozen() {
                cell.tighten(constraint, stage);
            }
        }
        rule.is_met(stage * design.batch, cells, &mut None)
    };
    let (mut open, mut met) = (now, 2 * now);
    while met < HORIZON / design.batch && !is_met_at(met) {
        (open, met) = (met, 2 * met);
    }
    while met - open > 1 + open / 256 {
        let middle = open.midpoint(met);
        if is_met_at(middle) {
            met = middle
        } else {
            open = middle
        }
    }
    *count = met * design.batch;
    is_met_at(met)
}
