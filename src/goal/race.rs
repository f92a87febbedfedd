//! The best system by a simulated objective, of which less is better.
//!
//! All intervals hold together, so any order of sampling is valid. The race is over when a
//! feasible system's upper end, less the tolerance, is at or below every rival's lower end.

use super::heat::{ALL_THE_DATA, Favourite, GROWTH, Heat};
use super::paired::Lead;
use super::{Round, Standing, Task};
use crate::pairs::{Pairs, typical_saving};
use crate::rule::{Combination, Rule, joint_verdict};
use crate::state::State;

/// The rivals wait while the leader is short of its count by more than this factor.
const MOST_LAG: f64 = 8.0;

#[derive(Debug, Clone)]
pub struct Race {
    pub objective: usize,
    limits: Combination,
    /// A feasible system within this share of the bound will do.
    gap: f64,
    /// Ascending; those that were not known to be infeasible at the start.
    pub systems: Vec<u32>,
    /// Those of them that still matter, as they were when last seen.
    field: Vec<Entrant>,
    /// The least lower end of those that have left the field because they are surely beaten.
    beaten_from: Option<f64>,
    winner: Option<u32>,
    pub pairs: Pairs,
    /// The heat under way.
    pub heat: Option<Heat>,
    is_resuming: bool,
}

/// What a heat's plan needs to know of a system.
#[derive(Debug, Clone, Copy)]
pub struct Entrant {
    pub system: u32,
    replications: u64,
    pub observations: u64,
    pub mean: f64,
    low: f64,
    high: f64,
    verdict: Option<bool>,
    /// It is feasible, or its sample means meet the limits that are open.
    pub is_plausible: bool,
}

impl Entrant {
    #[inline]
    pub fn of(system: u32, objective: usize, limits: &Combination, state: &State) -> Self {
        let (row, observations) = (
            state.row(system as usize),
            state.observations(system as usize),
        );
        let looks_met = |&(index, limit): &(usize, f64)| {
            let verdict = row.head(index).verdict(limit);
            verdict.unwrap_or_else(|| row.mean(index, observations) <= limit)
        };
        let ((low, high), mean) = (row.interval(objective), row.mean(objective, observations));
        Self {
            system,
            replications: state.counts[system as usize],
            observations,
            mean: if mean.is_nan() { f64::INFINITY } else { mean },
            low,
            high,
            verdict: joint_verdict(limits, row),
            is_plausible: limits.iter().all(looks_met),
        }
    }

    fn is_feasible(&self) -> bool {
        self.verdict == Some(true)
    }
}

impl Race {
    pub fn new(
        (objective, limits, gap): (usize, Combination, Option<f64>),
        systems: &[u32],
        unfinished: Option<Heat>,
        pairs: Pairs,
        state: &State,
    ) -> Self {
        let mut race = Self {
            objective,
            limits,
            gap: gap.unwrap_or(0.0),
            systems: systems.to_vec(),
            field: vec![],
            beaten_from: None,
            winner: None,
            pairs,
            is_resuming: unfinished.is_some(),
            heat: unfinished,
        };
        race.line_up(state);
        // A heat that uses up data goes on with those that it has shown to be infeasible, too.
        if (race.heat.as_ref()).is_some_and(|heat| heat.count == ALL_THE_DATA) {
            race.systems = systems.to_vec();
        }
        race
    }

    pub fn next_round(&mut self, state: &State) -> Option<Round> {
        if !std::mem::take(&mut self.is_resuming) {
            self.pairs.next_round();
            self.heat = self.judge(state);
        }
        self.heat.as_ref().map(|heat| self.round(heat))
    }

    /// See [`Heat::using_up`].
    pub fn make_do(&mut self, state: &State, available: impl Fn(usize) -> u64) -> Option<Round> {
        if self.judge(state).is_none() {
            return Some(Round::default());
        }
        self.line_up(state);
        self.heat = Some(Heat::using_up(&self.systems, state, available)?);
        self.heat.as_ref().map(|heat| self.round(heat))
    }

    /// Notes the winner if there is one. Otherwise plans a heat, unless no system is left.
    fn judge(&mut self, state: &State) -> Option<Heat> {
        self.catch_up(state);
        self.drop_beaten(state);
        let (field, margin) = (&self.field, self.margin(state));
        self.winner = winner(field, margin);
        if self.winner.is_some() || field.is_empty() {
            return None;
        }
        let is_started = field
            .iter()
            .all(|each| each.observations >= state.design.n0);
        let lead = is_started.then(|| self.lead(-margin, state));
        let Some(lead) = lead.flatten() else {
            return Some(self.plan(margin, state));
        };
        let heat = lead.heat(margin, state);
        if heat.is_none() && lead.leader.is_feasible() {
            self.winner = Some(lead.leader.system);
            return None;
        }
        heat.or(Some(alone(lead.leader, f64::INFINITY)))
    }

    /// By pairs; None in a study without them.
    fn lead(&mut self, enough: f64, state: &State) -> Option<Lead> {
        let pairs = Some(&mut self.pairs).filter(|pairs| pairs.exist())?;
        Lead::of(&self.field, self.objective, enough, pairs, state)
    }

    /// The systems that may still be the best, by their sample means.
    pub fn contenders(&mut self, state: &State) -> Vec<u32> {
        self.catch_up(state);
        let mut field = self.field.clone();
        if let Some(lead) = self
            .lead(0.0, state)
            .filter(|lead| lead.leader.is_feasible())
        {
            field = Vec::from_iter(lead.rivals(0.0).map(|&(each, _)| each).chain([lead.leader]));
        }
        let sure = least_high(field.iter().filter(|each| each.is_feasible()));
        field.retain(|each| {
            sure.is_none_or(|sure| each.low < sure.high || each.system == sure.system)
        });
        field.sort_by(|a, b| a.mean.total_cmp(&b.mean));
        field.iter().map(|each| each.system).collect()
    }

    /// The systems whose difference from the leader has left its own interval.
    pub fn contradicted(&mut self, state: &State) -> Vec<u32> {
        self.catch_up(state);
        let lead = self.lead(0.0, state);
        let others = lead.iter().flat_map(|lead| &lead.others);
        let crossed = others.filter(|(_, by)| by.is_contradicted());
        crossed.map(|(each, _)| each.system).collect()
    }

    pub fn standing(&mut self, state: &State) -> Standing {
        self.catch_up(state);
        let (lead, field) = (self.lead(0.0, state), &self.field);
        let tried = || field.iter().filter(|each| each.observations > 0);
        let leader = match self.winner {
            Some(winner) => field.iter().find(|each| each.system == winner).copied(),
            None => (lead.as_ref().map(|lead| lead.leader))
                .filter(|leader| leader.observations > 0)
                .or_else(|| least_high(tried().filter(|each| each.is_plausible)))
                .or_else(|| least_high(tried())),
        };
        let mut standing = Standing {
            leader: leader.map(|leader| leader.system),
            bound: self.lows().min_by(f64::total_cmp),
            regret: f64::INFINITY,
            saving: None,
        };
        let Some(leader) = leader else {
            return standing;
        };
        if let Some(lead) = lead.filter(|lead| lead.leader.system == leader.system) {
            let lows = lead
                .others
                .iter()
                .map(|(each, by)| each.low.max(leader.low + by.low));
            standing.bound = Some(lows.fold(leader.low, f64::min));
            standing.regret = lead
                .others
                .iter()
                .map(|(_, by)| -by.low)
                .fold(0.0, f64::max);
            let founders = state.design.founders as u32;
            let shared =
                (lead.others.iter()).filter(|(each, _)| each.system.max(leader.system) < founders);
            standing.saving = typical_saving(shared.map(|&(_, by)| by));
        } else {
            let others = field.iter().filter(|each| each.system != leader.system);
            let lows = others.map(|each| each.low).chain(self.beaten_from);
            standing.regret = lows.map(|low| leader.high - low).fold(0.0, f64::max);
        }
        standing
    }

    fn line_up(&mut self, state: &State) {
        let entrant = |&system: &u32| Entrant::of(system, self.objective, &self.limits, state);
        self.field = self.systems.iter().map(entrant).collect();
        self.field.retain(|each| each.verdict != Some(false));
        self.systems = self.field.iter().map(|each| each.system).collect();
        self.beaten_from = None;
    }

    /// Looks again at those that have run since, and drops any that are infeasible.
    fn catch_up(&mut self, state: &State) {
        self.field.retain_mut(|each| {
            if each.replications != state.counts[each.system as usize] {
                *each = Entrant::of(each.system, self.objective, &self.limits, state);
            }
            each.verdict != Some(false)
        });
    }

    /// One whose interval lies above a feasible system's can never lead or be a rival, so later
    /// heats need not go over it. A lead by pairs rests on every system, though.
    fn drop_beaten(&mut self, state: &State) {
        let sure = least_high(self.field.iter().filter(|each| each.is_feasible()));
        let Some(sure) = sure.filter(|_| !self.pairs.exist()) else {
            return;
        };
        self.field.retain(|each| {
            let is_beaten = each.low > sure.high
                && each.high > sure.high
                && each.observations >= state.design.n0;
            if is_beaten && self.beaten_from.is_none_or(|low| each.low < low) {
                self.beaten_from = Some(each.low);
            }
            !is_beaten
        });
    }

    fn lows(&self) -> impl Iterator<Item = f64> {
        (self.field.iter().map(|each| each.low)).chain(self.beaten_from)
    }

    /// A system that cannot beat the leader by more than this is not worth having in its place.
    fn margin(&self, state: &State) -> f64 {
        let tolerance = state.design.constraints[self.objective].tolerance;
        if self.gap == 0.0 {
            return tolerance;
        }
        // The gap is a share of the least size that the best objective can have.
        let sure = least_high(self.field.iter().filter(|each| each.is_feasible()));
        let bound = self.lows().fold(f64::INFINITY, f64::min);
        tolerance.max(self.gap * bound.max(sure.map_or(0.0, |sure| -sure.high)))
    }

    fn plan(&self, margin: f64, state: &State) -> Heat {
        let (field, design) = (&self.field, &state.design);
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
        let bar = leader.map_or(f64::INFINITY, |leader| leader.high - margin);
        let is_leader = |each: &Entrant| leader.is_some_and(|leader| leader.system == each.system);
        let rivals = || {
            field
                .iter()
                .filter(|each| each.low < bar && !is_leader(each))
        };
        let least = match (rivals().map(|each| each.observations).min(), leader) {
            (None, Some(leader)) => return alone(leader, bar),
            (least, _) => least.unwrap_or(design.n0),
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
        if heat.count == ALL_THE_DATA {
            return heat.counted(|system| self.systems.binary_search(&system).is_ok());
        }
        let (limits, objective) = (|| self.limits.clone(), self.objective);
        let race = |count, bar| Rule::Race {
            count,
            limits: limits(),
            objective,
            bar,
        };
        let mut favourites = Vec::from_iter(&heat.favourites);
        favourites.sort_by_key(|favourite| favourite.system);
        let mut favourites = favourites.into_iter().peekable();
        let mut round = Round::of(race(heat.count, heat.bar), []);
        for each in &self.field {
            let due = std::iter::from_fn(|| favourites.next_if(|next| next.system <= each.system));
            if let Some(favourite) = due.last().filter(|last| last.system == each.system) {
                round.tasks.push(Task::new(each.system, round.rules.len()));
                round.rules.push(match favourite.count {
                    Some(count) => race(count, f64::INFINITY),
                    None => Rule::Combination(limits()),
                });
            } else if each.replications < heat.count && each.low < heat.bar {
                round.tasks.push(Task::new(each.system, 0));
            }
        }
        round
    }
}

/// With no rival left, the leader goes on until its feasibility is decided.
fn alone(leader: Entrant, bar: f64) -> Heat {
    let favourite = Favourite {
        system: leader.system,
        count: None,
    };
    Heat {
        count: 0,
        bar,
        favourites: vec![favourite],
    }
}

/// By the means' intervals. Only the feasible system with the least upper end, or that with the
/// least lower end, can have beaten all the others.
fn winner(field: &[Entrant], margin: f64) -> Option<u32> {
    let surest = least_high(field.iter().filter(|each| each.is_feasible()));
    let boldest = field.iter().min_by(|a, b| a.low.total_cmp(&b.low)).copied();
    let has_won = |one: &Entrant| {
        let is_beaten = |each: &Entrant| each.system == one.system || each.low >= one.high - margin;
        one.is_feasible() && field.iter().all(is_beaten)
    };
    let winner = surest.into_iter().chain(boldest).find(has_won);
    winner.map(|winner| winner.system)
}

fn least_high<'a>(entrants: impl Iterator<Item = &'a Entrant>) -> Option<Entrant> {
    let least =
        entrants.min_by(|a, b| (a.high.total_cmp(&b.high)).then_with(|| a.mean.total_cmp(&b.mean)));
    least.copied()
}
