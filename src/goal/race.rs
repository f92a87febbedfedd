//! The best system by a simulated objective, of which less is better.
//!
//! All intervals hold together, so any order of sampling is valid. The race is over when a
//! feasible system's upper end, less the tolerance, is at or below every rival's lower end.

use super::{Round, Task};
use crate::rule::{Combination, Rule, joint_verdict};
use crate::state::State;

/// The rivals' count grows by this factor from one heat to the next.
const GROWTH: f64 = 1.1;
/// The rivals wait while the leader is short of its count by more than this factor.
const MOST_LAG: f64 = 8.0;

/// One round of the race. It is planned from the state at its start, which an interruption
/// loses, so a call that stops hands it on to the next.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(
    feature = "python",
    derive(pyo3::FromPyObject, pyo3::IntoPyObject),
    pyo3(from_item_all)
)]
pub struct Heat {
    /// Systems are raised to this count while their lower end is below `bar`.
    pub count: u64,
    pub bar: f64,
    /// Systems with a count of their own, or with none, to go on until their feasibility is decided.
    pub favourites: Vec<Favourite>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(
    feature = "python",
    derive(pyo3::FromPyObject, pyo3::IntoPyObject),
    pyo3(from_item_all)
)]
pub struct Favourite {
    pub system: u32,
    pub count: Option<u64>,
}

#[derive(Debug, Clone)]
pub struct Race {
    pub objective: usize,
    limits: Combination,
    /// Ascending; those not known to be infeasible. At the end, the answer alone.
    pub systems: Vec<u32>,
    /// The heat under way.
    pub heat: Option<Heat>,
    is_resuming: bool,
}

/// What a heat's plan needs to know of a system.
#[derive(Debug, Clone, Copy)]
struct Entrant {
    system: u32,
    observations: u64,
    mean: f64,
    low: f64,
    high: f64,
    is_feasible: bool,
    /// It is feasible, or its sample means meet the limits that are open.
    is_plausible: bool,
}

impl Race {
    pub fn new(
        objective: usize,
        limits: Combination,
        systems: &[u32],
        unfinished: Option<Heat>,
        state: &State,
    ) -> Self {
        let mut race = Self {
            objective,
            limits,
            systems: systems.to_vec(),
            is_resuming: unfinished.is_some(),
            heat: unfinished,
        };
        race.drop_infeasible(state);
        race
    }

    pub fn next_round(&mut self, state: &State) -> Option<Round> {
        if !std::mem::take(&mut self.is_resuming) {
            self.drop_infeasible(state);
            let field = self.field(state);
            self.heat = None;
            if let Some(winner) = self.winner(&field, state) {
                self.systems = vec![winner];
            } else if !field.is_empty() {
                self.heat = Some(self.plan(&field, state));
            }
        }
        self.heat.as_ref().map(|heat| self.round(heat))
    }

    /// For a heat that recorded data cannot finish: a round that uses what data there are, since
    /// they may settle the race all the same. `None` once that has been tried.
    pub fn make_do(&mut self, state: &State, available: impl Fn(usize) -> u64) -> Option<Round> {
        self.drop_infeasible(state);
        let mut round = Round::default();
        if self.systems.is_empty() || self.winner(&self.field(state), state).is_some() {
            return Some(round);
        }
        for &system in &self.systems {
            if state.counts[system as usize] < available(system as usize) {
                round.tasks.push(Task::new(system, round.rules.len()));
                round.rules.push(Rule::Count(available(system as usize)));
            }
        }
        (!round.tasks.is_empty()).then_some(round)
    }

    /// The systems that may still be the best, by their sample means.
    pub fn contenders(&self, state: &State) -> Vec<u32> {
        let mut field = self.field(state);
        field.retain(|each| {
            joint_verdict(&self.limits, state.row(each.system as usize)) != Some(false)
        });
        let sure = least_high(field.iter().filter(|each| each.is_feasible));
        field.retain(|each| {
            sure.is_none_or(|sure| each.low < sure.high || each.system == sure.system)
        });
        field.sort_by(|a, b| a.mean.total_cmp(&b.mean));
        field.iter().map(|each| each.system).collect()
    }

    fn drop_infeasible(&mut self, state: &State) {
        self.systems.retain(|&system| {
            joint_verdict(&self.limits, state.row(system as usize)) != Some(false)
        });
    }

    fn field(&self, state: &State) -> Vec<Entrant> {
        let entrant = |&system: &u32| {
            let (row, observations) = (
                state.row(system as usize),
                state.observations(system as usize),
            );
            let looks_met = |&(index, limit): &(usize, f64)| {
                let verdict = row.head(index).verdict(limit);
                verdict.unwrap_or_else(|| row.mean(index, observations) <= limit)
            };
            let (low, high) = row.interval(self.objective);
            let mean = row.mean(self.objective, observations);
            Entrant {
                system,
                observations,
                mean: if mean.is_nan() { f64::INFINITY } else { mean },
                low,
                high,
                is_feasible: joint_verdict(&self.limits, row) == Some(true),
                is_plausible: self.limits.iter().all(looks_met),
            }
        };
        self.systems.iter().map(entrant).collect()
    }

    /// A system whose lower end reaches this is not worth having in the leader's place.
    fn bar(&self, leader: Option<Entrant>, state: &State) -> f64 {
        let tolerance = state.design.constraints[self.objective].tolerance;
        leader.map_or(f64::INFINITY, |leader| leader.high - tolerance)
    }

    /// Only the feasible system with the least upper end, or that with the least lower end, can
    /// have beaten all the others.
    fn winner(&self, field: &[Entrant], state: &State) -> Option<u32> {
        let surest = least_high(field.iter().filter(|each| each.is_feasible));
        let boldest = field.iter().copied().min_by(|a, b| a.low.total_cmp(&b.low));
        let has_won = |one: &Entrant| {
            let bar = self.bar(Some(*one), state);
            one.is_feasible
                && field
                    .iter()
                    .all(|each| each.system == one.system || each.low >= bar)
        };
        surest
            .into_iter()
            .chain(boldest)
            .find(has_won)
            .map(|winner| winner.system)
    }

    fn plan(&self, field: &[Entrant], state: &State) -> Heat {
        let design = &state.design;
        let bounds = &design.constraints[self.objective].bounds;
        let replications = |count: f64| {
            bounds
                .next_look(count.ceil() as u64)
                .saturating_mul(design.batch)
        };
        if field.iter().any(|each| each.observations < design.n0) {
            return Heat {
                count: design.first_stage(),
                bar: f64::INFINITY,
                favourites: vec![],
            };
        }
        // Waiting for the leader's feasibility to be certain would cost about twice as much.
        let leader = least_high(field.iter().filter(|each| each.is_plausible));
        let bar = self.bar(leader, state);
        let is_leader = |each: &Entrant| leader.is_some_and(|leader| leader.system == each.system);
        let rivals = || {
            field
                .iter()
                .filter(|each| each.low < bar && !is_leader(each))
        };
        let Some(least) = rivals().map(|each| each.observations).min() else {
            let alone = leader.map(|leader| Favourite {
                system: leader.system,
                count: None,
            });
            return Heat {
                count: 0,
                bar,
                favourites: alone.into_iter().collect(),
            };
        };
        let level = GROWTH * least as f64;
        // One replication of the leader helps against every rival, so it gets the root of the sum
        // of their squared counts. The likeliest next leaders get a falling share of that.
        let lead = rivals()
            .map(|each| (each.observations as f64).max(level).powi(2))
            .sum::<f64>()
            .sqrt();
        let mut likeliest: Vec<&Entrant> = rivals().filter(|each| each.is_plausible).collect();
        let by_mean =
            |a: &&Entrant, b: &&Entrant| a.mean.total_cmp(&b.mean).then(a.system.cmp(&b.system));
        let most = (lead / level) as usize;
        if most < likeliest.len() {
            likeliest.select_nth_unstable_by(most, by_mean);
            likeliest.truncate(most);
        }
        likeliest.sort_by(by_mean);
        // While rare runs keep the leader's upper end infinite, there is no bar for the rivals.
        let blind = leader.map_or(0, |leader| bounds.unbounded_until(leader.system as usize));
        let wishes =
            leader
                .iter()
                .chain(likeliest)
                .zip(1..)
                .filter_map(|(each, rank): (_, u32)| {
                    let least = if rank == 1 { blind as f64 } else { 0.0 };
                    let wish = (lead / f64::from(rank))
                        .max(least)
                        .min(2.0 * each.observations as f64);
                    let is_more = wish > each.observations as f64 && (rank == 1 || wish > level);
                    is_more.then(|| Favourite {
                        system: each.system,
                        count: Some(replications(wish)),
                    })
                });
        let favourites: Vec<Favourite> = wishes.collect();
        // Until the leader has caught up, the bar is higher than it need be.
        let is_early = leader.is_some_and(|leader| {
            leader.observations < blind || MOST_LAG * (leader.observations as f64) < lead
        });
        Heat {
            count: if is_early { 0 } else { replications(level) },
            bar,
            favourites,
        }
    }

    fn round(&self, heat: &Heat) -> Round {
        let (limits, objective) = (|| self.limits.clone(), self.objective);
        let race = |count, bar| Rule::Race {
            count,
            limits: limits(),
            objective,
            bar,
        };
        let mut round = Round::of(race(heat.count, heat.bar), self.systems.iter().copied());
        for favourite in &heat.favourites {
            if let Ok(index) = self.systems.binary_search(&favourite.system) {
                round.tasks[index] = Task::new(favourite.system, round.rules.len());
                round.rules.push(match favourite.count {
                    Some(count) => race(count, f64::INFINITY),
                    None => Rule::Combination(limits()),
                });
            }
        }
        round
    }
}

fn least_high<'a>(entrants: impl Iterator<Item = &'a Entrant>) -> Option<Entrant> {
    entrants
        .copied()
        .min_by(|a, b| a.high.total_cmp(&b.high).then(a.mean.total_cmp(&b.mean)))
}
