//! The models of all measures together: what a verdict would cost, and which plan looks best.

use super::Search;
use super::cuts::Cuts;
use super::model::{Curves, Model};
use super::problem::{Plan, Trial, Tried, Until};

/// What a local search is after, among the plans that look as if they meet the limits.
#[derive(Debug, Clone, Copy)]
pub enum Wish {
    /// The best objective, of those whose verdicts should take at most so many observations.
    Best(f64),
    /// The best objective, of those that should meet the limits if the models are a little off.
    Likely,
    /// The best objective, of those that should meet the limits with some tolerance to spare.
    Clear,
    /// The quickest verdicts, at no more than this cost.
    Easiest(f64),
}

/// Less is better, in this order: how far a plan is from the known limits and from the simulated
/// ones, and two ranks.
type Key = [f64; 4];

/// The room that a plan should have under each limit: in standard deviations with the tolerance,
/// and in errors of the model without it.
#[derive(Debug, Clone, Copy, Default)]
struct Wanted {
    reach: f64,
    doubts: f64,
    tolerances: f64,
}

pub struct Guide<'a> {
    pub search: &'a Search<'a>,
    pub models: Vec<Model>,
}

impl<'a> Guide<'a> {
    pub fn new(search: &'a Search<'a>, is_trusting: bool) -> Self {
        let problem = search.problem;
        let curves = Curves::new(problem, search.tried);
        let fit = |measure: usize| {
            let threshold = problem.measures[measure].limit;
            let threshold = threshold.unwrap_or_else(|| search.best_mean());
            Model::fit(problem, &curves, measure, threshold, is_trusting)
        };
        let models = (0..problem.measures.len()).map(fit).collect();
        Self { search, models }
    }

    /// How far off a guess near the threshold may be.
    pub fn doubt(&self, measure: usize) -> f64 {
        let model = &self.models[measure];
        (model.variance * 4.0 * (model.effects.len() + 1) as f64 / self.search.spent.max(1.0))
            .sqrt()
    }

    /// The model's guess, drawn towards the plan's own mean.
    pub fn estimate(&self, plan: &[u32], row: Option<&Tried>, measure: usize) -> f64 {
        let model = &self.models[measure];
        let guess = model.guess(plan);
        let Some(row) = row.filter(|row| row.count > 0) else {
            return guess;
        };
        let (mean, error) = (row.readings[measure].mean, model.error(row, measure));
        if !mean.is_finite() {
            return guess;
        }
        let doubt = self.doubt(measure) + 0.25 * (guess - model.threshold).abs();
        guess + (mean - guess) * doubt * doubt / (doubt * doubt + error * error)
    }

    /// The observations until an interval reaches no further than so many standard deviations.
    pub fn price(&self, reach: f64) -> f64 {
        let problem = self.search.problem;
        let width =
            2.0 * reach.max(1e-9) / (1.0 + (1.0 + 4.0 * problem.guard * reach.max(0.0)).sqrt());
        ((2.0 * problem.level + 5.0) / libm::log1p(width * width)).max(problem.n0 as f64)
    }

    /// The inverse of `price`.
    pub fn reach(&self, count: f64) -> f64 {
        let width = libm::expm1((2.0 * self.search.problem.level + 5.0) / count).sqrt();
        width * (1.0 + self.search.problem.guard * width)
    }

    pub fn deviation(&self, measure: usize) -> f64 {
        self.models[measure].variance.sqrt()
    }

    /// In standard deviations: by how much the plan falls short of looking feasible with this
    /// reach, and the least reach that its verdicts have.
    fn margins(&self, plan: &[u32], row: Option<&Tried>, wanted: Wanted) -> (f64, f64) {
        let problem = self.search.problem;
        let (mut short, mut least) = (0.0, f64::INFINITY);
        for measure in problem.limited() {
            if row.is_some_and(|row| row.readings[measure].verdict == Some(true)) {
                continue;
            }
            let deviation = self.deviation(measure);
            let spare = self.models[measure].threshold - self.estimate(plan, row, measure);
            let reach = (spare + problem.measures[measure].tolerance) / deviation;
            let least_spare = wanted.doubts * self.doubt(measure)
                + wanted.tolerances * problem.measures[measure].tolerance;
            short += ((least_spare - spare) / deviation)
                .max(wanted.reach - reach)
                .max(0.0);
            least = least.min(reach);
        }
        (short, least)
    }

    /// The further runs until its verdicts, if its own runs say that it meets the limits.
    pub fn price_as_seen(&self, row: &Tried) -> Option<f64> {
        let problem = self.search.problem;
        let mut price = problem.meets_known_limits(&row.plan).then_some(0.0f64)?;
        for measure in problem.limited() {
            let model = &self.models[measure];
            let spare = model.threshold - row.readings[measure].mean - model.error(row, measure);
            let reach = (spare + problem.measures[measure].tolerance) / self.deviation(measure);
            price = (spare > 0.0).then(|| price.max(self.price(reach)))?;
        }
        Some(price - row.count as f64)
    }

    /// The count at which the plan should have all its verdicts, if it is feasible.
    pub fn price_of_verdicts(&self, plan: &[u32]) -> f64 {
        self.price(
            self.margins(plan, self.search.row(plan), Wanted::default())
                .1,
        )
    }

    fn key(
        &self,
        plan: &[u32],
        row: Option<&Tried>,
        wish: Wish,
        wanted: Wanted,
        to_beat: &Key,
    ) -> Option<Key> {
        let problem = self.search.problem;
        let over = |value: f64, most: f64| {
            if value > most {
                (value - most) / most.abs().max(1e-9)
            } else {
                0.0
            }
        };
        let cost = problem.cost(plan);
        let mut beyond =
            (problem.known.iter()).fold(0.0, |sum, it| sum + over(it.at(plan), it.ceiling()));
        let objective = match wish {
            Wish::Easiest(most) => {
                beyond += over(cost, most);
                0.0
            }
            _ if problem.is_objective_simulated() => {
                // A leader that changes for a trifle wastes its runs.
                let tolerance = problem.measures[0].tolerance;
                let width = row.map_or(f64::INFINITY, |row| {
                    row.readings[0].high - row.readings[0].low
                });
                self.estimate(plan, row, 0) - 0.5 * tolerance * (tolerance / width.abs()).min(1.0)
            }
            _ => cost,
        };
        if [beyond, 0.0, objective, 0.0] >= *to_beat {
            return None;
        }
        let (short, reach) = self.margins(plan, row, wanted);
        let (price, count) = (self.price(reach), row.map_or(0.0, |row| row.count as f64));
        let key = [
            beyond,
            short,
            objective,
            (price - count).max(0.1 * price) / (1.0 + count / price).min(2.0),
        ];
        (key < *to_beat).then_some(key)
    }

    /// By local search from the best of the plans tried and of `hints`. It is outside `cuts`.
    pub fn find(&self, wish: Wish, cuts: &Cuts, hints: &[Plan]) -> Option<Plan> {
        let (search, problem) = (self.search, self.search.problem);
        let wanted = match wish {
            Wish::Best(allowance) if allowance.is_finite() => Wanted {
                reach: self.reach(allowance),
                ..Wanted::default()
            },
            Wish::Likely => Wanted {
                doubts: 0.5,
                ..Wanted::default()
            },
            Wish::Clear => Wanted {
                tolerances: 0.5,
                ..Wanted::default()
            },
            _ => Wanted::default(),
        };
        let (mut best, mut best_key) = (Plan::new(), [f64::INFINITY; 4]);
        let offer = |plan: &[u32], best: &mut Plan, best_key: &mut Key| {
            let key = self.key(plan, search.row(plan), wish, wanted, best_key);
            let key = key.filter(|_| !cuts.hold(plan));
            key.map(|key| (*best, *best_key) = (plan.to_vec(), key))
                .is_some()
        };
        for plan in search.tried.iter().map(|row| &row.plan).chain(hints) {
            offer(plan, &mut best, &mut best_key);
        }
        if best.is_empty() {
            return None;
        }
        let axes = problem.axes.len();
        let longest = problem.axes.iter().map(|axis| axis.size).max()?;
        let mut stride = i64::from((longest / 16).max(1));
        let mut plan = best.clone();
        let mut attempt = |moves: &[(usize, i64)]| {
            for &(axis, steps) in moves {
                plan[axis] = problem.shifted(axis, best[axis], steps);
            }
            let is_better = moves.iter().all(|&(axis, _)| plan[axis] != best[axis])
                && self.key(&plan, None, wish, wanted, &best_key).is_some()
                && offer(&plan, &mut best, &mut best_key);
            moves.iter().for_each(|&(axis, _)| plan[axis] = best[axis]);
            is_better
        };
        let ways = |axis: usize| match problem.generous_way(axis) {
            0 => [Some(1), Some(-1)],
            way => [Some(way), None],
        };
        for _ in 0..500 {
            let mut has_moved = false;
            for (axis, own) in problem.axes.iter().enumerate() {
                let farthest = if own.is_ordered {
                    1
                } else {
                    i64::from(own.size)
                };
                for steps in
                    (1..=farthest).map(|steps| steps * if own.is_ordered { stride } else { 1 })
                {
                    has_moved |= attempt(&[(axis, -steps)]) || attempt(&[(axis, steps)]);
                }
            }
            for (up, down) in
                (0..axes * axes * usize::from(!has_moved)).map(|pair| (pair / axes, pair % axes))
            {
                for gain in ways(up).into_iter().flatten().filter(|_| up != down) {
                    for loss in ways(down).into_iter().flatten() {
                        for (more, less) in [(1, 1), (1, 2), (2, 1)] {
                            has_moved |= attempt(&[
                                (up, gain * more * stride),
                                (down, -loss * less * stride),
                            ]);
                        }
                    }
                }
            }
            if !has_moved && stride == 1 {
                break;
            }
            stride = if has_moved { stride } else { stride / 2 };
        }
        (best_key[..2] == [0.0, 0.0]).then_some(best)
    }

    /// The next stage of a plan that should be done at `price`. Small stages let it be dropped.
    pub fn trial(&self, plan: &[u32], price: f64, until: Until) -> Trial {
        let (search, count) = (self.search, self.search.count(plan) as f64);
        let least = search.problem.n0 as f64;
        let mut next = (2.0 * count)
            .max((price / 4.0).min(search.spent / 16.0))
            .max(least);
        // A plan that is far past its price is waiting for something else, such as a rare value.
        if next > 0.7 * price && count < 1.5 * price {
            next = 1.25 * price.max(count);
        }
        Trial {
            plan: plan.to_vec(),
            count: next.ceil() as u64,
            until,
        }
    }
}

impl Search<'_> {
    /// About the best simulated objective among the plans that are allowed.
    pub(super) fn best_mean(&self) -> f64 {
        let problem = self.problem;
        let rank = |row: &Tried| {
            let misses =
                |measure: usize| Some(row.readings[measure].mean) > problem.measures[measure].limit;
            let reading = &row.readings[0];
            let cautious = reading.mean + 2.0 * (reading.variance / row.count as f64).sqrt();
            let is_out = (
                !problem.meets_known_limits(&row.plan),
                problem.limited().any(misses),
            );
            (is_out, cautious, reading.mean)
        };
        let ranks = self.tried.iter().map(rank).filter(|it| it.1.is_finite());
        let best = ranks.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        best.map_or(0.0, |it| it.2)
    }
}
