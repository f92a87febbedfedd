//! Forecasts a run by supposing that every sample mean stays where it is.
//!
//! Forecasts guide what is simulated ahead, asked for or planned. No verdict depends on them.

use crate::bounds::Stage;
use crate::design::Design;
use crate::error::{Result, require};
use crate::goal::Goal;
use crate::rule::Rule;
use crate::run::Run;
use crate::state::{Row, State};

/// Forecasts stop here, in replications per system.
const HORIZON: u64 = 1 << 56;

/// The count at which each system would end the run.
///
/// A system that has not finished its first stage takes the one in `first_stages`. Without those
/// it is forecast to need just that stage, and the goal is followed no further, but for the next
/// `lookahead` systems of a queue.
pub fn project(
    mut state: State,
    mut run: Run,
    first_stages: Option<&State>,
    lookahead: usize,
) -> Vec<u64> {
    run.goal.forecast();
    // A frontier that outgrows its limit ends the forecast where it would end the run.
    while run.refresh(&state).is_ok() && !run.finished {
        let mut all_settled = true;
        for task in &run.round.tasks {
            let rule = &run.round.rules[task.rule as usize];
            all_settled &= settle(&mut state, task.system as usize, rule, first_stages);
        }
        if !all_settled {
            if let Goal::Queue(queue) = &run.goal {
                for system in Vec::from_iter(queue.waiting(&state).skip(1).take(lookahead)) {
                    settle(
                        &mut state,
                        system as usize,
                        &run.round.rules[0],
                        first_stages,
                    );
                }
            }
            break;
        }
    }
    state.counts
}

/// First stages under `design` that look like a pilot's samples. `luck` has a number for each
/// system and simulated constraint: see [`crate::bounds::Bounds::suppose`].
pub fn first_stages(design: &Design, pilot: &State, luck: &[f64]) -> Result<State> {
    let width = design.outputs.len();
    require(
        design.has_layout_of(&pilot.design) && luck.len() == pilot.systems() * width,
        || "the pilot does not fit this study".into(),
    )?;
    let mut state = State {
        design: design.clone(),
        ..pilot.clone()
    };
    for (system, luck) in luck.chunks_exact(width).enumerate() {
        let at = Stage {
            system,
            count: pilot.observations(system),
        };
        if at.count >= pilot.design.n0 {
            let (_, _, cells) = state.parts_mut(system);
            for (constraint, &luck) in design.simulated().zip(luck) {
                constraint
                    .bounds
                    .suppose(constraint.cell_mut(cells), at, luck);
            }
        }
        state.set_count(
            system,
            if at.count >= pilot.design.n0 {
                design.first_stage()
            } else {
                0
            },
        )?;
    }
    Ok(state)
}

fn settle(state: &mut State, system: usize, rule: &Rule, first_stages: Option<&State>) -> bool {
    let (design, count, cells) = state.parts_mut(system);
    if *count < design.first_stage() {
        let supposed = first_stages.filter(|state| state.counts[system] > 0);
        let Some(supposed) = supposed.filter(|_| rule.cap() >= design.first_stage()) else {
            *count = match rule {
                Rule::Count(wanted) => (*count).max(*wanted),
                _ => design.first_stage(),
            };
            return false;
        };
        *count = design.first_stage();
        cells.copy_from_slice(supposed.cells_of(system));
    }
    if rule.is_met(*count, Row::new(design, cells), &mut None) {
        return true;
    }
    let (now, present) = (
        Stage {
            system,
            count: *count / design.batch,
        },
        cells.to_vec(),
    );
    let mut is_met_at = |stage: u64| {
        cells.copy_from_slice(&present);
        for constraint in design.simulated() {
            constraint
                .bounds
                .extrapolate(constraint.cell_mut(cells), now, stage);
        }
        rule.is_met(stage * design.batch, Row::new(design, cells), &mut None)
    };
    let horizon = HORIZON / design.batch;
    // A heat is short, so finding the stage within it would gain little.
    let mut met = rule.cap().div_ceil(design.batch);
    if met > horizon {
        let mut open = now.count;
        met = 2 * open;
        while met < horizon && !is_met_at(met) {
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
    }
    *count = met * design.batch;
    is_met_at(met) && met < horizon
}
