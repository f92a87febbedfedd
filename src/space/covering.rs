//! Chooses the cuts to try for: those that should rule out most for the fewest runs.
//!
//! A sample stands for the plans that are left. A cut grows from one of them by taking in others,
//! and stops where the runs that it needs rise faster than what it covers.

use super::cuts::{self, Cuts};
use super::guide::Guide;
use super::problem::{Axis, Plan, Trend, Trial, Until, is_no_better};

/// The plans in a sample.
const SAMPLE: usize = 200;
/// A cut counts as under way once it has this share of the runs that it should need.
const BEGUN: f64 = 0.03;

/// SplitMix64. These numbers only pick the sample.
struct Dice(u64);

impl Dice {
    fn below(&mut self, end: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (((mixed >> 32) * end as u64) >> 32) as usize
    }
}

/// What is left to rule out.
pub struct Rest {
    pub cuts: Cuts,
    /// The highest cost that matters.
    pub ceiling: f64,
    /// What the lower end of a simulated objective must reach.
    pub bar: f64,
}

struct Target {
    plan: Plan,
    /// What covering it is worth. A plan that is hard to rule out is worth more.
    worth: f64,
}

#[derive(Clone)]
struct Offer {
    corner: Plan,
    measure: usize,
    price: f64,
    /// Worth covered for each further run.
    rate: f64,
}

impl Guide<'_> {
    /// Plans that are left, each made as generous as the known limits and the ceiling allow.
    pub fn sample(&self, rest: &Rest) -> Vec<Plan> {
        let (search, problem) = (self.search, self.search.problem);
        let corners = cuts::outside(problem, &rest.cuts, rest.ceiling, SAMPLE).plans;
        let mut dice = Dice(search.spent.to_bits() ^ rest.cuts.regions.len() as u64);
        let ways = Vec::from_iter((0..problem.axes.len()).map(|axis| problem.generous_way(axis)));
        let is_allowed =
            |plan: &[u32]| problem.cost(plan) <= rest.ceiling && problem.meets_known_limits(plan);
        let raise = |corner: &Plan| {
            let mut plan = corner.clone();
            let first = |(axis, own): (usize, &Axis)| (axis, own.size.div_ceil(4) as usize);
            let mut open = Vec::from_iter(problem.axes.iter().enumerate().map(first));
            while !open.is_empty() {
                let pick = dice.below(open.len());
                let (axis, longest) = open[pick];
                let (before, size) = (plan[axis], problem.axes[axis].size as usize);
                plan[axis] = match ways[axis] {
                    0 => dice.below(size) as u32,
                    way => problem.shifted(axis, before, way * (1 + dice.below(longest)) as i64),
                };
                let is_fine = plan[axis] != before
                    && is_allowed(&plan)
                    && (ways[axis] != 0 || !rest.cuts.hold(&plan));
                if !is_fine {
                    (plan[axis], open[pick].1) = (before, longest / 2);
                }
                if ways[axis] == 0 || open[pick].1 == 0 {
                    open.swap_remove(pick);
                }
            }
            if rest.cuts.hold(&plan) {
                corner.clone()
            } else {
                plan
            }
        };
        let mut plans = Vec::from_iter(corners.iter().cycle().take(SAMPLE).map(raise));
        let mut seen = std::collections::HashSet::new();
        plans.retain(|plan| seen.insert(plan.clone()));
        plans
    }

    /// The count at which a plan with this mean would make a cut, and the chance that it does.
    fn prospect(&self, mean: f64, measure: usize, bar: f64) -> Option<(f64, f64)> {
        let own = &self.search.problem.measures[measure];
        let margin = mean - own.limit.unwrap_or(bar);
        let distance = margin + own.limit.map_or(0.0, |_| own.tolerance);
        let chance = 1.0 / (1.0 + libm::exp(-1.7 * margin / self.doubt(measure)));
        (margin > 0.0).then(|| (self.price(distance / self.deviation(measure)), chance))
    }

    /// The measures on which the plan should make a cut, each with its price, cheapest first.
    pub fn weaknesses(&self, plan: &[u32], bar: f64) -> Vec<(f64, usize)> {
        let row = self.search.row(plan);
        let of = |measure: usize| {
            let is_met = row.is_some_and(|row| row.readings[measure].verdict == Some(true));
            let mean = self.estimate(plan, row, measure);
            let (price, _) = self.prospect(mean, measure, bar).filter(|_| !is_met)?;
            Some((price, measure))
        };
        let mut found = Vec::from_iter((0..self.models.len()).filter_map(of));
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        found
    }

    /// Adds trials for about `allowance` observations, and at least one if `plans` has any.
    pub fn cover(
        &self,
        mut rest: Rest,
        mut plans: Vec<Plan>,
        mut allowance: f64,
        trials: &mut Vec<Trial>,
    ) {
        let search = self.search;
        let mut begun = vec![];
        for row in search.tried {
            for (price, measure) in self.weaknesses(&row.plan, rest.bar) {
                let progress = row.count as f64 / price;
                if progress > BEGUN && row.readings[measure].verdict.is_none() {
                    begun.push((progress, &row.plan, measure));
                }
            }
        }
        begun.sort_by(|a, b| b.0.total_cmp(&a.0));
        while !plans.is_empty() {
            let target = |plan: Plan| {
                let price = self.weaknesses(&plan, rest.bar).first().map(|it| it.0);
                let worth = price.unwrap_or(0.0).min(search.spent).sqrt();
                Target { plan, worth }
            };
            let mut targets = Vec::from_iter(plans.into_iter().map(target));
            let (sampled, mut regions) = (targets.len(), rest.cuts.regions);
            // Cuts that are under way come first, or new ones would take their targets from them.
            let is_begun = |it: &Target| {
                let holds = |(_, corner, measure): &(f64, &Plan, usize)| {
                    is_no_better(&self.models[*measure].trends, &it.plan, corner)
                };
                begun.iter().position(holds).unwrap_or(usize::MAX)
            };
            targets[1..].sort_by(|a, b| a.worth.total_cmp(&b.worth));
            targets.sort_by_cached_key(is_begun);
            while 4 * targets.len() > sampled {
                let seed = targets[0].plan.clone();
                let trial = match self.best_offer(&seed, &targets, rest.bar) {
                    Some(Offer {
                        corner,
                        measure,
                        price,
                        ..
                    }) => {
                        let own = &search.problem.measures[measure];
                        targets.retain(|it| !is_no_better(&own.trends, &it.plan, &corner));
                        regions.push(search.cut(&corner, measure));
                        let until = own
                            .limit
                            .map_or(Until::Reaches(rest.bar), |_| Until::Verdict(measure));
                        self.trial(&corner, price, until)
                    }
                    None => {
                        targets.remove(0);
                        regions.push(seed.iter().map(|&level| [level, level]).collect());
                        self.trial_of_leader(&seed)
                    }
                };
                allowance -= (trial.count - search.count(&trial.plan)) as f64;
                trials.push(trial);
                if allowance <= 0.0 {
                    return;
                }
            }
            rest.cuts = Cuts::new(regions, search.problem.axes.len());
            plans = self.sample(&rest);
        }
    }

    fn best_offer(&self, seed: &Plan, targets: &[Target], bar: f64) -> Option<Offer> {
        let mut best: Option<Offer> = None;
        let mut consider = |offer: Option<Offer>| {
            if offer.as_ref().map(|it| it.rate) > best.as_ref().map(|it| it.rate) {
                best = offer;
            }
        };
        for (_, measure) in self.weaknesses(seed, bar).into_iter().take(3) {
            let trends = &self.models[measure].trends;
            let begun = self.search.tried.iter().map(|row| &row.plan);
            for corner in begun
                .filter(|plan| is_no_better(trends, seed, plan))
                .chain([seed])
            {
                consider(self.offer(corner, measure, targets, bar));
            }
            consider(self.grow(seed, measure, targets, bar));
        }
        best
    }

    fn offer(&self, corner: &[u32], measure: usize, targets: &[Target], bar: f64) -> Option<Offer> {
        let row = self.search.row(corner);
        if row.is_some_and(|row| !row.is_active || row.readings[measure].verdict.is_some()) {
            return None;
        }
        let (price, chance) = self.prospect(self.estimate(corner, row, measure), measure, bar)?;
        let count = row.map_or(0.0, |row| row.count as f64);
        let trends = &self.models[measure].trends;
        let covered = targets
            .iter()
            .filter(|it| is_no_better(trends, &it.plan, corner));
        let worth = covered.fold(0.0, |sum, it| sum + it.worth);
        // A cut that is under way is dropped only for a much better one.
        let loyalty = 1.0 + 8.0 * (count / price).min(0.25);
        Some(Offer {
            corner: corner.to_vec(),
            measure,
            price,
            rate: worth * chance * loyalty / (price - count).max(0.2 * count.max(price)),
        })
    }

    /// Takes in, one after another, the target that costs the least margin.
    fn grow(&self, seed: &Plan, measure: usize, targets: &[Target], bar: f64) -> Option<Offer> {
        let (problem, model) = (self.search.problem, &self.models[measure]);
        let join = |axis: usize, level: u32, other: u32| match model.trends[axis] {
            Trend::Falls => level.max(other),
            Trend::Rises => level.min(other),
            _ => level,
        };
        let matters = |axis: usize| model.effects.iter().any(|it| it.0 == axis);
        let joined = |corner: &[u32], other: &[u32]| {
            Plan::from_iter((0..corner.len()).map(|axis| join(axis, corner[axis], other[axis])))
        };
        let far = |axis: usize| match model.trends[axis] {
            _ if matters(axis) => seed[axis],
            Trend::Falls => problem.axes[axis].size - 1,
            _ => join(axis, seed[axis], 0),
        };
        let mut corner = Plan::from_iter((0..seed.len()).map(far));
        let can_join =
            |it: &&Target| is_no_better(&model.trends, &it.plan, &joined(&corner, &it.plan));
        let mut left = Vec::from_iter(targets.iter().filter(can_join));
        let mut best: Option<Offer> = None;
        let mut narrow = seed.clone();
        while let Some(offer) = self.offer(&corner, measure, targets, bar) {
            if best.as_ref().is_none_or(|best| offer.rate > best.rate) {
                best = Some(offer);
            }
            left.retain(|it| !is_no_better(&model.trends, &it.plan, &corner));
            let loss = |target: &Target| {
                model.effects.iter().fold(0.0, |sum, &(axis, ref effect)| {
                    let level = join(axis, corner[axis], target.plan[axis]);
                    sum + effect[corner[axis] as usize] - effect[level as usize]
                })
            };
            let losses = left.iter().map(|it| (loss(it), it));
            let Some((_, nearest)) = losses.min_by(|a, b| a.0.total_cmp(&b.0)) else {
                break;
            };
            corner = joined(&corner, &nearest.plan);
        }
        if best.is_none() {
            // A plan that the curves miss stands in the way, so only those axes that can go far do.
            for axis in 0..seed.len() {
                let before = std::mem::replace(&mut narrow[axis], far(axis));
                match self.offer(&narrow, measure, targets, bar) {
                    Some(offer) => best = Some(offer),
                    None => narrow[axis] = before,
                }
            }
        }
        best.map(|offer| self.padded(offer, targets, bar))
    }

    /// With the steps that cost next to nothing, for the sake of plans outside the sample.
    fn padded(&self, offer: Offer, targets: &[Target], bar: f64) -> Offer {
        let (search, measure) = (self.search, offer.measure);
        let model = &self.models[measure];
        let mut corner = offer.corner.clone();
        loop {
            let step = |(axis, effect): &(usize, Vec<f64>)| {
                let way = i64::from(model.trends[*axis] == Trend::Falls)
                    - i64::from(model.trends[*axis] == Trend::Rises);
                let stride = effect.len().div_ceil(128) as i64;
                let level = search.problem.shifted(*axis, corner[*axis], way * stride);
                let loss = effect[corner[*axis] as usize] - effect[level as usize];
                (level != corner[*axis]).then_some((loss, *axis, level))
            };
            let steps = model.effects.iter().filter_map(step);
            let Some((_, axis, level)) = steps.min_by(|a, b| a.0.total_cmp(&b.0)) else {
                break;
            };
            let before = std::mem::replace(&mut corner[axis], level);
            let prospect = self.prospect(model.guess(&corner), measure, bar);
            if prospect.is_none_or(|(price, _)| price > 1.15 * offer.price) {
                corner[axis] = before;
                break;
            }
        }
        let padded = self.offer(&corner, measure, targets, bar);
        let rate = offer.rate;
        padded
            .filter(|it| it.rate > 0.7 * rate)
            .map_or(offer, |it| Offer {
                rate: rate.max(it.rate),
                ..it
            })
    }
}
