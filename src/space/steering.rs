//! Chooses a round of trials: first a scan of each axis, then the likely answer and cuts below it.

use super::covering::Rest;
use super::guide::{Guide, Wish};
use super::problem::{Plan, Trial, Until};
use super::{Search, below, cuts};

/// The levels that a scan tries on an axis with no direction.
const SWEEP: u32 = 6;
/// A round's cuts get this share of the observations so far. Rounds are then few and large.
const ROUND: f64 = 0.15;

impl Search<'_> {
    /// `rival` is a plan that may still beat the leader. There is at least one trial.
    pub(super) fn steer(&self, leader: Option<usize>, rival: &Plan) -> Vec<Trial> {
        if self.problem.measures.is_empty() {
            let (plan, until) = (rival.clone(), Until::Count);
            return vec![Trial {
                plan,
                count: 0,
                until,
            }];
        }
        let mut trials = self.scan(rival);
        // A scan that has changed its mind about one plan does not hold up the rest.
        if (50 * self.probe_size() * trials.len() as u64) as f64 <= self.spent {
            let scanning = trials.len();
            let guide = Guide::new(self, true);
            if self.problem.is_objective_simulated() {
                guide.race(rival, &mut trials);
            } else {
                let sure = leader.map_or(f64::INFINITY, |row| self.worst_case(row));
                guide.descend(sure, rival, &mut trials);
            }
            if trials.len() == scanning {
                trials.push(guide.trial_of_leader(rival));
            }
        }
        once_each(trials)
    }

    /// The observations that give a first idea of a plan.
    pub(super) fn probe_size(&self) -> u64 {
        (self.problem.n0 / 4).max(5)
    }

    /// Finds by bisection, on each axis, where the generous plan begins to miss a limit.
    fn scan(&self, rival: &Plan) -> Vec<Trial> {
        let (problem, mut trials) = (self.problem, vec![]);
        let mut probe = |plan: &Plan| {
            let row = self.row(plan).filter(|row| row.count >= self.probe_size());
            if row.is_none() && self.may_run(plan) {
                let (plan, count, until) = (plan.clone(), self.probe_size(), Until::Count);
                trials.push(Trial { plan, count, until });
            }
            row
        };
        // Plans that the user has added may be good ones.
        for row in self.tried {
            probe(&row.plan);
        }
        let generous = problem.generous();
        let mut thresholds = Vec::from_iter(problem.measures.iter().map(|it| it.limit));
        if problem.is_objective_simulated() {
            let start = self.even_plan().unwrap_or_else(|| rival.clone());
            thresholds[0] = probe(&start).map(|row| row.readings[0].mean);
        }
        let base = probe(&generous);
        for (axis, own) in problem.axes.iter().enumerate() {
            let way = problem.generous_way(axis);
            if way == 0 {
                let (mut plan, last) = (generous.clone(), own.size.min(SWEEP) - 1);
                for step in 0..=last {
                    plan[axis] = (own.size - 1) * step / last.max(1);
                    probe(&plan);
                }
                continue;
            }
            let (mut fine, mut poor) = (0, i64::from(own.size));
            while poor - fine > 1 + i64::from(own.size) / 64 {
                let steps = (fine + poor) / 2;
                let Some((row, base)) = probe(&self.moved(&generous, axis, -way * steps)).zip(base)
                else {
                    break;
                };
                let crosses = |(measure, &threshold): (usize, &Option<f64>)| {
                    let means = [base, row].map(|it| it.readings[measure].mean);
                    threshold.is_some_and(|it| means[0] <= it && it < means[1])
                };
                if thresholds.iter().enumerate().any(crosses) {
                    poor = steps;
                } else {
                    fine = steps;
                }
            }
        }
        trials
    }

    /// The generous plan, cut back alike on every axis until it meets the known limits.
    fn even_plan(&self) -> Option<Plan> {
        let (problem, generous) = (self.problem, self.problem.generous());
        let at = |part: i64| {
            let level = |(axis, &level): (usize, &u32)| {
                let span = i64::from(problem.axes[axis].size);
                problem.shifted(axis, level, -problem.generous_way(axis) * span * part / 64)
            };
            Plan::from_iter(generous.iter().enumerate().map(level))
        };
        (0..=64)
            .map(at)
            .find(|plan| problem.meets_known_limits(plan))
    }
}

impl Guide<'_> {
    fn allowance(&self) -> f64 {
        (ROUND * self.search.spent).max(4.0 * self.search.problem.n0 as f64)
    }

    /// The next stage of a plan that looks as if it meets the limits.
    pub fn trial_of_leader(&self, plan: &[u32]) -> Trial {
        let row = self.search.row(plan);
        let limited = self.search.problem.limited();
        let is_open =
            |measure: usize| row.is_none_or(|row| row.readings[measure].verdict.is_none());
        let is_out =
            |measure: usize| row.is_some_and(|row| row.readings[measure].verdict == Some(false));
        if limited.clone().any(is_open) && !limited.clone().any(is_out) {
            self.trial(plan, self.price_of_verdicts(plan), Until::Decided)
        } else {
            self.trial(plan, self.search.count(plan) as f64, Until::Count)
        }
        .at_least(self.search.probe_size())
    }

    /// Under a known objective. `sure` is the cost of the leader.
    fn descend(&self, sure: f64, rival: &Plan, trials: &mut Vec<Trial>) {
        let (search, problem) = (self.search, self.search.problem);
        // With a gap, the answer need not be a close call, and a trifle is not worth a new one.
        let wish = if problem.gap > 0.0 {
            Wish::Likely
        } else {
            Wish::Best(f64::INFINITY)
        };
        let is_gain = |plan: &Plan| self.saves(plan, sure, 0.2 * problem.gap);
        let (hope, mut rest, mut plans) = self.outlook(wish, rival, is_gain, |hope| {
            self.rest_below(hope.map_or(sure, |plan| problem.cost(plan)))
        });
        if let Some(hope) = &hope {
            if plans.is_empty() {
                let easiest = self.easiest_answer(hope, sure);
                // It may be quicker to lift the bound further, for the sake of an easier plan.
                if problem.gap > 0.0 && self.price_of_verdicts(&easiest) > search.spent {
                    let easier = self.find(Wish::Best(search.spent), &search.cuts(None), &[]);
                    rest =
                        self.rest_below(easier.map_or(sure, |plan| problem.cost(&plan).min(sure)));
                    if rest.ceiling < problem.cost(hope) {
                        plans = self.sample(&rest);
                    }
                }
                if plans.is_empty() {
                    return trials.push(self.trial_of_leader(&easiest));
                }
            }
            // Its runs tell the models most about the plans that are hardest to rule out.
            let is_due = self.price_of_verdicts(hope) < 0.3 * search.spent;
            if is_due || (search.count(hope) as f64) < 0.04 * search.spent {
                trials.push(self.trial_of_leader(hope));
            }
            trials.extend(self.fallbacks(hope, sure, is_due));
        }
        self.cover(rest, plans, self.allowance(), trials);
    }

    /// Whether the plan costs less than `sure` by more than this share.
    fn saves(&self, plan: &Plan, sure: f64, share: f64) -> bool {
        let cost = self.search.problem.cost(plan);
        cost + share * cost.abs() < sure
    }

    /// What must be ruled out for an answer that costs this much.
    fn rest_below(&self, cost: f64) -> Rest {
        Rest {
            cuts: self.search.cuts(None),
            ceiling: below(self.search.problem.within_gap(cost)),
            bar: f64::INFINITY,
        }
    }

    /// The likely answer, what it leaves to rule out, and a sample of that. If some of the sample
    /// do not look as if they can be ruled out, the answer is sought again from them.
    fn outlook(
        &self,
        wish: Wish,
        rival: &Plan,
        is_gain: impl Fn(&Plan) -> bool,
        rest_of: impl Fn(Option<&Plan>) -> Rest,
    ) -> (Option<Plan>, Rest, Vec<Plan>) {
        let (cuts, mut hints) = (self.search.cuts(None), vec![rival.clone()]);
        loop {
            let hope = self.find(wish, &cuts, &hints).filter(&is_gain);
            let rest = rest_of(hope.as_ref());
            let (plans, known) = (self.sample(&rest), hints.len());
            let may_win = |plan: &&Plan| self.weaknesses(plan, rest.bar).is_empty();
            hints.extend(plans.iter().filter(may_win).cloned());
            if hints.len() == known || known > 1 {
                return (hope, rest, plans);
            }
        }
    }

    /// The bound is high enough for `hope`, and with a gap for some plans that take fewer runs.
    fn easiest_answer(&self, hope: &Plan, sure: f64) -> Plan {
        let (problem, cuts) = (self.search.problem, self.search.cuts(None));
        let bound = cuts::outside(problem, &cuts, problem.cost(hope), 1).least;
        let most = problem.cost(hope).max(bound + problem.gap * bound.abs());
        let easiest = self.find(Wish::Easiest(most), &cuts, std::slice::from_ref(hope));
        (easiest.filter(|plan| self.saves(plan, sure, 0.0))).unwrap_or_else(|| hope.clone())
    }

    /// A call that is stopped early should have a good plan that is known to be feasible.
    fn fallbacks(&self, hope: &Plan, sure: f64, is_due: bool) -> Vec<Trial> {
        let (search, problem, cuts) = (self.search, self.search.problem, self.search.cuts(None));
        // What it may take grows in steps, so that one plan is seen through.
        let affordable = 0.25 * (1u64 << (search.spent as u64 | 1).ilog2()) as f64;
        let is_worth_it = |plan: &Plan| {
            self.saves(plan, sure, 0.01) && problem.cost(plan) <= sure.midpoint(problem.cost(hope))
        };
        // The models may be poor, so plans are also judged by their own runs.
        let priced = search
            .tried
            .iter()
            .filter(|row| is_worth_it(&row.plan) && !cuts.hold(&row.plan));
        let priced = priced.filter_map(|row| Some((self.price_as_seen(row)?, row)));
        let seen = Vec::from_iter(priced.filter(|it| it.0 <= affordable));
        let begun = seen.iter().filter(|(left, row)| *left <= row.count as f64);
        let begun = begun
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|it| it.1.plan.clone());
        let guess = || {
            self.find(Wish::Best(affordable), &cuts, &[])
                .filter(is_worth_it)
        };
        let next = begun.or_else(|| (!is_due).then(guess).flatten());
        let is_far = self.saves(hope, sure, 0.1);
        let cheapest = seen.iter().map(|it| &it.1.plan).filter(|_| is_far);
        let cheapest = cheapest.min_by(|a, b| problem.cost(a).total_cmp(&problem.cost(b)));
        let see_through = |plan: &Plan| {
            self.trial_of_leader(plan)
                .at_least((2.0 * affordable) as u64)
        };
        let mut trials = Vec::from_iter(next.iter().chain(cheapest).map(see_through));
        // To have such plans, some between the likely answer and the generous one are probed.
        let generous = problem.generous();
        for parts in [8, 3].into_iter().filter(|_| is_far) {
            let level = |axis: usize| {
                let span = hope[axis].abs_diff(generous[axis]).div_ceil(parts);
                problem.shifted(
                    axis,
                    hope[axis],
                    problem.generous_way(axis) * i64::from(span),
                )
            };
            let (plan, count) = (
                Plan::from_iter((0..hope.len()).map(level)),
                search.probe_size(),
            );
            if search.row(&plan).is_none()
                && problem.meets_known_limits(&plan)
                && self.saves(&plan, sure, 0.01)
            {
                trials.push(Trial {
                    plan,
                    count,
                    until: Until::Count,
                });
            }
        }
        trials
    }

    /// Under a simulated objective.
    fn race(&self, rival: &Plan, trials: &mut Vec<Trial>) {
        let search = self.search;
        let wish = Wish::Best(f64::INFINITY);
        let (hope, rest, plans) =
            self.outlook(wish, rival, |_| true, |hope| self.rest_beside(hope));
        if let Some(hope) = hope
            && (plans.is_empty() || (search.count(&hope) as f64) < 0.3 * search.spent)
        {
            trials.push(self.trial_of_leader(&hope).at_least(
                search.count(&hope)
                    + (0.5 * self.allowance()) as u64 * u64::from(!plans.is_empty()),
            ));
        }
        self.cover(rest, plans, self.allowance(), trials);
    }

    /// What would be left if this plan led, with the runs that it is going to get.
    fn rest_beside(&self, hope: Option<&Plan>) -> Rest {
        let (search, ceiling) = (self.search, f64::INFINITY);
        let Some(hope) = hope else {
            let (cuts, bar) = (search.cuts(None), f64::INFINITY);
            return Rest { cuts, ceiling, bar };
        };
        let row = search.row(hope);
        let mean = self.estimate(hope, row, 0);
        let high = row.map_or(f64::INFINITY, |row| row.readings[0].high);
        let high = high.min(mean + 0.5 * search.slack(mean));
        let bar = high - search.slack(high);
        let cuts = search.cuts_beside(hope, high);
        Rest { cuts, ceiling, bar }
    }
}

impl Trial {
    fn at_least(self, count: u64) -> Self {
        let count = self.count.max(count);
        Self { count, ..self }
    }
}

/// A plan has one trial in a round: the first.
pub fn once_each(mut trials: Vec<Trial>) -> Vec<Trial> {
    let mut seen = std::collections::HashSet::new();
    trials.retain(|trial| seen.insert(trial.plan.clone()));
    trials
}
