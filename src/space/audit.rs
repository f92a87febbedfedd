//! Puts the trends to the test before an answer is given, since every cut rests on them.

use super::cuts::{Cuts, no_better_than};
use super::guide::{Guide, Wish};
use super::problem::{Axis, Measure, Trend, Trial, Tried, Until, is_no_better};
use super::steering::once_each;
use super::{Search, below};

/// Two plans whose intervals say that the first is better, though the trends make it no better.
/// Of such pairs, one that differs on the fewest axes.
pub fn contradiction(
    axes: &[Axis],
    trends: &[Trend],
    tried: &[Tried],
    measure: usize,
) -> Option<(usize, usize)> {
    worst_pair(axes, trends, tried, |better, worse| {
        let (high, low) = (better.readings[measure].high, worse.readings[measure].low);
        let differing = better.plan.iter().zip(&worse.plan).filter(|(a, b)| a != b);
        (high < low - 1e-12 * low.abs()).then(|| -(differing.count() as f64))
    })
}

/// Of the pairs in which the trends make the first plan no better, the one with the highest score.
fn worst_pair(
    axes: &[Axis],
    trends: &[Trend],
    tried: &[Tried],
    score: impl Fn(&Tried, &Tried) -> Option<f64>,
) -> Option<(usize, usize)> {
    let cuts = tried
        .iter()
        .map(|row| no_better_than(&row.plan, trends, axes));
    let cuts = Cuts::new(cuts.collect(), axes.len());
    let mut worst = (f64::NEG_INFINITY, None);
    for (first, row) in tried.iter().enumerate() {
        for second in cuts.holding(&row.plan).filter(|&second| second != first) {
            if let Some(score) = score(row, &tried[second]).filter(|&it| it > worst.0) {
                worst = (score, Some((first, second)));
            }
        }
    }
    worst.1
}

impl Search<'_> {
    /// No trials once nothing speaks against the answer, or what does has been made certain.
    pub(super) fn audit(&self, leader: Option<usize>) -> Vec<Trial> {
        let has_trends = |it: &Measure| it.trends.iter().any(|&it| it != Trend::Unknown);
        let rests_on_runs = leader.is_some() || !self.missing.is_empty();
        if !rests_on_runs || !self.problem.measures.iter().any(has_trends) {
            return vec![];
        }
        let guide = Guide::new(self, false);
        let mut trials = Vec::from_iter(guide.overlooked(leader));
        for (measure, own) in self.problem.measures.iter().enumerate() {
            if contradiction(&self.problem.axes, &own.trends, self.tried, measure).is_none() {
                trials.extend(self.follow_up(measure));
            }
        }
        if let Some(base) = leader
            .map(|row| &self.tried[row])
            .or_else(|| self.nearest_miss())
        {
            trials.extend(guide.around(base));
        }
        // The scan's plans each differ from this one on a single axis, so it shows up any harm.
        let (plan, count, until) = (self.problem.generous(), 2 * self.problem.n0, Until::Count);
        if self.count(&plan) < count && self.may_run(&plan) {
            trials.push(Trial { plan, count, until });
        }
        once_each(trials)
    }

    /// Of the plans with verdicts, the one whose means are least over the limits.
    fn nearest_miss(&self) -> Option<&Tried> {
        let excess = |row: &Tried| {
            let each = self.problem.measures.iter().zip(&row.readings);
            let each = each.filter_map(|(own, it)| Some((it.mean - own.limit?) / own.tolerance));
            each.fold(0.0, f64::max)
        };
        let judged = |row: &&Tried| row.readings.iter().any(|it| it.verdict.is_some());
        let rows = self.tried.iter().filter(judged);
        rows.min_by(|a, b| excess(a).total_cmp(&excess(b)))
    }

    /// More runs for the two plans whose means lie most clearly the wrong way round.
    fn follow_up(&self, measure: usize) -> Vec<Trial> {
        let error = |row: &Tried| {
            (row.readings[measure].variance / (row.count as f64 - 3.0).max(0.0)).sqrt()
        };
        let Measure {
            trends, tolerance, ..
        } = &self.problem.measures[measure];
        let pair = worst_pair(&self.problem.axes, trends, self.tried, |better, worse| {
            let lead = worse.readings[measure].mean - better.readings[measure].mean;
            let noise = (error(better).powi(2) + error(worse).powi(2)).sqrt();
            // Among so many pairs some look suspect by chance, so a dear one must look more so.
            let is_dear = 32.0 * better.count.min(worse.count) as f64 > self.spent;
            let is_cheap = better.count.min(worse.count) < 2 * self.problem.n0;
            let errors = if is_cheap {
                1.5
            } else if is_dear {
                4.0
            } else {
                3.0
            };
            let is_suspect = lead - tolerance > errors * noise;
            (is_suspect && better.is_active && worse.is_active)
                .then(|| lead / (noise + 0.1 * tolerance))
        });
        let Some(pair) = pair else { return vec![] };
        let rows = [pair.0, pair.1].map(|row| &self.tried[row]);
        let width = |row: &Tried| row.readings[measure].high - row.readings[measure].low;
        let widest = width(rows[0]).max(width(rows[1]));
        let trial = |row: &Tried| Trial {
            plan: row.plan.clone(),
            count: 2 * row.count,
            until: Until::Count,
        };
        let is_narrow = |row: &Tried| 2.0 * width(row) < widest;
        rows.into_iter()
            .filter(|row| !is_narrow(row))
            .map(trial)
            .collect()
    }
}

impl Guide<'_> {
    /// A plan that looks clearly better than the answer, to models that are free to defy the trends.
    fn overlooked(&self, leader: Option<usize>) -> Option<Trial> {
        let (search, problem) = (self.search, self.search.problem);
        let misses = |row: &&Tried| {
            !row.is_active || row.readings.iter().any(|it| it.verdict == Some(false))
        };
        let alone = |row: &Tried| row.plan.iter().map(|&level| [level, level]).collect();
        let out = search.tried.iter().filter(misses).map(alone);
        let plan = self.find(
            Wish::Clear,
            &Cuts::new(out.collect(), problem.axes.len()),
            &[],
        )?;
        let is_better = leader.is_none_or(|leader| {
            if problem.is_objective_simulated() {
                let mean = search.tried[leader].readings[0].mean;
                plan != search.tried[leader].plan
                    && self.estimate(&plan, search.row(&plan), 0) < mean - search.slack(mean)
            } else {
                problem.cost(&plan) <= below(problem.within_gap(search.worst_case(leader)))
            }
        });
        is_better.then(|| self.trial_of_leader(&plan))
    }

    /// Along each axis from the answer, or from the nearest miss: the next plans, and some further
    /// ones. A leaner plan should not be clearly feasible, and one that the trends vouch for should
    /// be no worse. Each is run until it looks so, within a cap.
    fn around(&self, base: &Tried) -> Vec<Trial> {
        let (search, problem) = (self.search, self.search.problem);
        let cap = (0.1 * search.spent / problem.axes.len() as f64).max(2.0 * problem.n0 as f64);
        let is_answer = search.is_feasible(base);
        let is_open = |row: &Tried| {
            let (mut may_win, mut may_harm) = (true, false);
            for (measure, own) in problem.measures.iter().enumerate() {
                let (model, mean) = (&self.models[measure], row.readings[measure].mean);
                let doubt = 1.5 * model.error(row, measure);
                may_win &= mean - doubt < model.threshold - own.tolerance;
                may_harm |= is_no_better(&own.trends, &base.plan, &row.plan)
                    && mean + doubt > base.readings[measure].mean + own.tolerance;
            }
            may_harm
                || may_win && (!is_answer || problem.cost(&row.plan) <= problem.cost(&base.plan))
        };
        let mut trials = vec![];
        for (axis, own) in problem.axes.iter().enumerate() {
            let (size, way) = (i64::from(own.size), problem.generous_way(axis));
            let mut steps = vec![-way * (size + 31) / 32];
            if !is_answer {
                steps.extend([1, 2, 3].map(|quarters| -way * size * quarters / 4));
            }
            let vouches = |trend| {
                problem
                    .measures
                    .iter()
                    .any(|it| [trend, Trend::Flat].contains(&it.trends[axis]))
            };
            steps.extend(vouches(Trend::Falls).then_some(size));
            steps.extend(vouches(Trend::Rises).then_some(-size));
            for plan in steps
                .into_iter()
                .map(|steps| search.moved(&base.plan, axis, steps))
            {
                let count = (2 * search.count(&plan))
                    .max(search.probe_size())
                    .max(cap as u64 / 4);
                let row = search.row(&plan).filter(|row| row.count > 0);
                let is_due = row.is_none_or(|row| count as f64 <= cap && is_open(row));
                if is_due && plan != base.plan && search.may_run(&plan) {
                    let until = Until::Count;
                    trials.push(Trial { plan, count, until });
                }
            }
        }
        trials
    }
}
