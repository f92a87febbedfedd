//! The search of a space of plans that is too large to list.
//!
//! A plan that misses a limit rules out every plan that the trends make no better: a cut. The
//! answer and its bound follow from the verdicts and intervals alone, here and in `cuts`. The
//! other modules choose what to run, and a poor choice costs runs but no certainty.
//!
//! Each step is a pure function of the problem and the plans tried, so there is no state to save.

pub mod audit;
mod covering;
pub mod cuts;
mod guide;
mod model;
pub mod problem;
mod steering;

use cuts::{Cuts, Outside, Region};
use problem::{Plan, Problem, Trial, Tried};
use std::collections::HashMap;

pub enum Step {
    Run(Vec<Trial>),
    /// The answer, or none if no plan meets the limits.
    Done(Option<usize>),
    /// The search over cuts outgrew its memory.
    Overflowed,
}

pub struct Search<'a> {
    problem: &'a Problem,
    tried: &'a [Tried],
    places: HashMap<&'a [u32], usize>,
    /// The plans that miss a limit, or are set aside.
    missing: Vec<Region>,
    /// The observations so far, by which the next trials are sized.
    spent: f64,
}

impl<'a> Search<'a> {
    pub fn new(problem: &'a Problem, tried: &'a [Tried]) -> Self {
        let mut search = Self {
            problem,
            tried,
            places: (tried.iter().map(|row| &row.plan[..]).zip(0..)).collect(),
            missing: vec![],
            spent: tried.iter().map(|row| row.count as f64).sum(),
        };
        for row in tried {
            for measure in problem.limited() {
                if row.readings[measure].verdict == Some(false) {
                    search.missing.push(search.cut(&row.plan, measure));
                }
            }
            if !row.is_active {
                let alone = row.plan.iter().map(|&level| [level, level]);
                search.missing.push(alone.collect());
            }
        }
        search
    }

    /// The answer, if a search that once gave `earlier` is still complete. It needs no new audit.
    pub fn answer_after(&self, earlier: Option<usize>) -> Option<Option<usize>> {
        let is_feasible = |row: &usize| self.tried.get(*row).is_some_and(|it| self.is_feasible(it));
        let kept = earlier
            .filter(|_| self.problem.is_objective_simulated())
            .filter(is_feasible);
        let mut answers = kept.map(Some).into_iter().chain([self.leader()]);
        answers.find(|&answer| self.rivals(answer).is_empty())
    }

    pub fn step(&self) -> Step {
        let leader = self.leader();
        let rivals = self.rivals(leader);
        if rivals.overflowed {
            return Step::Overflowed;
        }
        let trials = match rivals.plans.first() {
            Some(rival) => self.steer(leader, rival),
            None => self.audit(leader),
        };
        if trials.is_empty() {
            Step::Done(leader)
        } else {
            Step::Run(trials)
        }
    }

    pub fn overflows(&self) -> bool {
        self.rivals(self.leader()).overflowed
    }

    /// The best plan so far. Until one is known to meet the limits, the best that looks as if it
    /// does by two standard errors, or else the one that comes nearest to that.
    pub fn favourite(&self) -> Option<usize> {
        let problem = self.problem;
        let cautious = |row: &Tried, measure: usize| {
            let reading = &row.readings[measure];
            reading.mean + 2.0 * (reading.variance / row.count as f64).sqrt()
        };
        let rank = |(index, row): (usize, &Tried)| {
            let excess = |measure: usize| {
                let own = &problem.measures[measure];
                let excess = (cautious(row, measure) - own.limit?) / own.tolerance;
                Some(if excess.is_nan() {
                    f64::INFINITY
                } else {
                    excess
                })
            };
            let excess = problem.limited().filter_map(excess).fold(0.0, f64::max);
            let objective = if problem.is_objective_simulated() {
                cautious(row, 0)
            } else {
                problem.cost(&row.plan)
            };
            let is_open = row.readings.iter().all(|it| it.verdict != Some(false));
            let is_allowed =
                row.is_active && row.count > 1 && problem.meets_known_limits(&row.plan);
            (is_open && is_allowed && !objective.is_nan()).then_some((excess, objective, index))
        };
        let sure = self
            .leader()
            .filter(|&row| self.worst_case(row).is_finite());
        sure.or_else(|| {
            let ranks = self.tried.iter().enumerate().filter_map(rank);
            Some(
                ranks
                    .min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)))?
                    .2,
            )
        })
    }

    /// The best of the plans that are known to meet the limits.
    pub fn leader(&self) -> Option<usize> {
        let feasible = (0..self.tried.len()).filter(|&row| self.is_feasible(&self.tried[row]));
        feasible.min_by(|&a, &b| self.worst_case(a).total_cmp(&self.worst_case(b)))
    }

    /// No plan that meets the limits with their tolerances to spare has a lower objective.
    pub fn bound(&self) -> f64 {
        let problem = self.problem;
        if !problem.is_objective_simulated() {
            let best = self
                .leader()
                .map_or(f64::INFINITY, |it| self.worst_case(it));
            let cuts = self.cuts(None);
            // A lower ceiling takes less memory, so it may prove more.
            let proved = |goal: f64| goal.min(cuts::outside(problem, &cuts, below(goal), 1).least);
            return proved(best).max(proved(problem.within_gap(best)));
        }
        let mut lows = Vec::from_iter(self.tried.iter().map(|row| row.readings[0].low));
        lows.push(f64::INFINITY);
        lows.sort_by(f64::total_cmp);
        let holds =
            |&bar: &f64| cuts::outside(problem, &self.cuts(Some(bar)), f64::INFINITY, 1).is_empty();
        let held = lows.partition_point(holds).checked_sub(1);
        held.map_or(f64::NEG_INFINITY, |last| lows[last])
    }

    /// The most by which another plan could beat this one.
    pub fn regret(&self, leader: usize, bound: f64, is_answer: bool) -> f64 {
        let high = self.worst_case(leader);
        // The bound may be set by the answer itself, or by plans that are no better.
        let most = match is_answer && self.problem.is_objective_simulated() {
            true => self.slack(high),
            false => f64::INFINITY,
        };
        if bound > below(high) {
            0.0
        } else {
            (high - bound).min(most)
        }
    }

    /// The plans tried that may still beat the leader, from the best objective down.
    pub fn contenders(&self) -> Vec<usize> {
        let (problem, (cuts, ceiling)) = (self.problem, self.behind(self.leader()));
        let is_left = |row: &usize| {
            let plan = &self.tried[*row].plan;
            problem.cost(plan) <= ceiling && problem.meets_known_limits(plan) && !cuts.hold(plan)
        };
        let objective = |row: usize| match &self.tried[row] {
            _ if !problem.is_objective_simulated() => self.worst_case(row),
            tried => tried.readings[0].mean.min(f64::INFINITY),
        };
        let mut rows = Vec::from_iter((0..self.tried.len()).filter(is_left));
        rows.sort_by(|&a, &b| objective(a).total_cmp(&objective(b)));
        rows
    }

    /// Plans that may still beat this one by enough to matter.
    fn rivals(&self, leader: Option<usize>) -> Outside {
        let (cuts, ceiling) = self.behind(leader);
        cuts::outside(self.problem, &cuts, ceiling, 1)
    }

    /// What cannot beat this plan: some cuts, and all that costs more than a ceiling.
    fn behind(&self, leader: Option<usize>) -> (Cuts, f64) {
        let Some(row) = leader else {
            return (self.cuts(None), f64::INFINITY);
        };
        let high = self.worst_case(row);
        if self.problem.is_objective_simulated() {
            (self.cuts_beside(&self.tried[row].plan, high), f64::INFINITY)
        } else {
            (self.cuts(None), below(self.problem.within_gap(high)))
        }
    }

    /// By how much a rival may beat a leader whose simulated objective is at most `high`.
    fn slack(&self, high: f64) -> f64 {
        let tolerance = self.problem.measures[0].tolerance;
        if high.is_finite() {
            tolerance.max(high - self.problem.within_gap(high))
        } else {
            tolerance
        }
    }

    fn cut(&self, plan: &[u32], measure: usize) -> Region {
        let problem = self.problem;
        cuts::no_better_than(plan, &problem.measures[measure].trends, &problem.axes)
    }

    /// With the plans whose simulated objective is known to reach `bar`.
    fn regions(&self, bar: Option<f64>) -> Vec<Region> {
        let reaches = |row: &&Tried| bar.is_some_and(|bar| row.readings[0].low >= bar);
        let beaten = self.tried.iter().filter(reaches);
        let cuts = beaten.map(|row| self.cut(&row.plan, 0));
        self.missing.iter().cloned().chain(cuts).collect()
    }

    fn cuts(&self, bar: Option<f64>) -> Cuts {
        Cuts::new(self.regions(bar), self.problem.axes.len())
    }

    /// What the trends make no better than the leader needs no runs. But a gap is promised against
    /// the bound, which the leader's own lower end may set.
    fn cuts_beside(&self, leader: &[u32], high: f64) -> Cuts {
        let mut regions = self.regions(Some(high - self.slack(high)));
        if self.slack(high) == self.problem.measures[0].tolerance {
            regions.push(self.cut(leader, 0));
        }
        Cuts::new(regions, self.problem.axes.len())
    }

    fn is_feasible(&self, row: &Tried) -> bool {
        let is_met = |measure: usize| row.readings[measure].verdict == Some(true);
        row.is_active
            && self.problem.limited().all(is_met)
            && self.problem.meets_known_limits(&row.plan)
    }

    /// The most that a plan's objective can be.
    fn worst_case(&self, row: usize) -> f64 {
        if self.problem.is_objective_simulated() {
            self.tried[row].readings[0].high
        } else {
            self.problem.cost(&self.tried[row].plan)
        }
    }

    fn row(&self, plan: &[u32]) -> Option<&'a Tried> {
        self.places.get(plan).map(|&row| &self.tried[row])
    }

    fn count(&self, plan: &[u32]) -> u64 {
        self.row(plan).map_or(0, |row| row.count)
    }

    fn may_run(&self, plan: &[u32]) -> bool {
        self.row(plan).is_none_or(|row| row.is_active)
    }

    fn moved(&self, plan: &[u32], axis: usize, steps: i64) -> Plan {
        let mut moved = plan.to_vec();
        moved[axis] = self.problem.shifted(axis, plan[axis], steps);
        moved
    }
}

/// The highest cost that is less than this one by more than rounding.
fn below(cost: f64) -> f64 {
    if cost.is_finite() {
        (cost - 1e-12 * cost.abs()).next_down()
    } else {
        cost
    }
}
