//! A guess at a measure's mean over the whole space, from the plans that have been tried.
//!
//! It only steers: no verdict, cut or bound rests on it. The guess is a sum of S-shaped curves, each
//! along one axis, taken one at a time while they explain more than noise. So an axis that does not
//! matter to the measure has none. Plans count for more the nearer they are to the threshold.

use super::problem::{Plan, Problem, Trend, Tried, is_no_better};

/// The most levels of one axis on which curves are centred.
const MOST_CENTRES: usize = 24;
/// The squared standard errors that a curve must explain: on an axis that has a curve already, and
/// on another axis or against a trend.
const TOLLS: [f64; 2] = [2.0, 6.0];
/// A plan's distance from the threshold counts as noise of this share of it.
const REMOTENESS: f64 = 0.15;

#[derive(Debug, Clone, Copy)]
struct Curve {
    axis: usize,
    centre: f64,
    /// 0 for one value of a category.
    width: f64,
    /// What it must explain beyond others, for being steep on a long axis.
    toll: f64,
}

impl Curve {
    /// Falls from 1 to 0 along the axis.
    fn at(&self, level: u32) -> f64 {
        let offset = f64::from(level) - self.centre;
        if self.width == 0.0 {
            f64::from(offset == 0.0)
        } else {
            1.0 / (1.0 + libm::exp(offset / self.width))
        }
    }
}

/// The curves that a model may take, with their values at the levels that have been tried.
pub struct Curves<'a> {
    rows: Vec<&'a Tried>,
    /// By axis: how many levels were tried, and each row's place among them.
    places: Vec<(usize, Vec<usize>)>,
    curves: Vec<(Curve, Vec<f64>)>,
}

impl<'a> Curves<'a> {
    pub fn new(problem: &Problem, tried: &'a [Tried]) -> Self {
        let rows = Vec::from_iter(tried.iter().filter(|row| row.count > 0));
        let (mut places, mut curves) = (vec![], vec![]);
        for (axis, own) in problem.axes.iter().enumerate() {
            let mut levels = Vec::from_iter(rows.iter().map(|row| row.plan[axis]));
            levels.sort_unstable();
            levels.dedup();
            let place = |row: &&Tried| levels.partition_point(|&level| level < row.plan[axis]);
            places.push((levels.len(), rows.iter().map(place).collect()));
            let mut add = |centre: f64, width: f64| {
                let curve = Curve {
                    axis,
                    centre,
                    width,
                    toll: if own.is_ordered {
                        (6.0 * libm::log(f64::from(own.size) / 24.0 / width)).max(0.0)
                    } else {
                        0.0
                    },
                };
                curves.push((curve, levels.iter().map(|&at| curve.at(at)).collect()));
            };
            if !own.is_ordered {
                (levels.iter().take(MOST_CENTRES)).for_each(|&level| add(level.into(), 0.0));
                continue;
            }
            let size = f64::from(own.size);
            let mut width = 0.3;
            while width < size / 3.0 {
                let (mut last, stride) = (f64::NEG_INFINITY, levels.len().div_ceil(MOST_CENTRES));
                for pair in levels.windows(2).step_by(stride.max(1)) {
                    let (low, high) = (f64::from(pair[0]), f64::from(pair[1]));
                    for centre in [low, 0.5 * (low + high)] {
                        if centre - last >= 0.7 * width && width >= 0.15 * (high - low) {
                            add(centre, width);
                            last = centre;
                        }
                    }
                }
                width *= 1.8;
            }
        }
        Self {
            rows,
            places,
            curves,
        }
    }

    /// For each curve, the sum over the rows of `values` times `of` its value there.
    fn products(&self, values: &[f64], of: impl Fn(f64) -> f64) -> Vec<f64> {
        let by_level = |(levels, places): &(usize, Vec<usize>)| {
            let mut sums = vec![0.0; *levels];
            (places.iter().zip(values)).for_each(|(&place, value)| sums[place] += value);
            sums
        };
        let sums = Vec::from_iter(self.places.iter().map(by_level));
        let product = |(curve, own): &(Curve, Vec<f64>)| {
            (sums[curve.axis].iter().zip(own)).fold(0.0, |sum, (a, &b)| sum + a * of(b))
        };
        self.curves.iter().map(product).collect()
    }

    fn column(&self, curve: usize, roots: &[f64]) -> Vec<f64> {
        let (curve, values) = &self.curves[curve];
        let places = self.places[curve.axis].1.iter().zip(roots);
        places.map(|(&place, root)| root * values[place]).collect()
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

/// Weighted least squares by Gram and Schmidt, to which columns are added one at a time.
#[derive(Clone)]
struct Fit {
    /// The curves after the constant, each with the sign that its height must have.
    taken: Vec<(usize, f64)>,
    basis: Vec<Vec<f64>>,
    /// Each column in terms of the basis, and the data likewise.
    triangle: Vec<Vec<f64>>,
    explained: Vec<f64>,
    residuals: Vec<f64>,
    /// For each vector of the basis, its product with every curve.
    shadows: Vec<Vec<f64>>,
}

impl Fit {
    fn add(&mut self, mut column: Vec<f64>, curves: &Curves, roots: &[f64]) {
        let mut parts = vec![];
        for vector in &self.basis {
            let part = dot(vector, &column);
            (column.iter_mut().zip(vector)).for_each(|(own, other)| *own -= part * other);
            parts.push(part);
        }
        let length = dot(&column, &column).sqrt().max(f64::MIN_POSITIVE);
        column.iter_mut().for_each(|own| *own /= length);
        parts.push(length);
        let part = dot(&column, &self.residuals);
        (self.residuals.iter_mut().zip(&column)).for_each(|(own, other)| *own -= part * other);
        let weighted = Vec::from_iter(column.iter().zip(roots).map(|(own, root)| own * root));
        self.shadows.push(curves.products(&weighted, |value| value));
        self.basis.push(column);
        self.triangle.push(parts);
        self.explained.push(part);
    }

    /// Takes out a curve, and those after it, which it returns.
    fn remove(&mut self, position: usize) -> Vec<(usize, f64)> {
        for (vector, part) in
            (self.basis.drain(position + 1..)).zip(self.explained.drain(position + 1..))
        {
            (self.residuals.iter_mut().zip(vector)).for_each(|(own, other)| *own += part * other);
        }
        self.triangle.truncate(position + 1);
        self.shadows.truncate(position + 1);
        self.taken.drain(position..).skip(1).collect()
    }

    /// The constant, and then each curve's.
    fn heights(&self) -> Vec<f64> {
        let mut heights = self.explained.clone();
        for (last, parts) in self.triangle.iter().enumerate().rev() {
            heights[last] /= parts[last];
            for earlier in 0..last {
                heights[earlier] -= parts[earlier] * heights[last];
            }
        }
        heights
    }
}

pub struct Model {
    pub trends: Vec<Trend>,
    pub threshold: f64,
    /// Of one observation, near the threshold.
    pub variance: f64,
    constant: f64,
    /// The axes that matter, each with its part of the mean by level.
    pub effects: Vec<(usize, Vec<f64>)>,
    /// Plans that are clearly worse than the curves say, and clearly better, each with a bound.
    floors: Vec<(Plan, f64)>,
    caps: Vec<(Plan, f64)>,
}

impl Model {
    /// Unless `is_trusting`, a curve may go against a trend.
    pub fn fit(
        problem: &Problem,
        curves: &Curves,
        measure: usize,
        threshold: f64,
        is_trusting: bool,
    ) -> Self {
        // A limit may be infinite.
        let (own, threshold) = (&problem.measures[measure], threshold.clamp(-1e101, 1e101));
        let mut model = Self {
            trends: own.trends.clone(),
            threshold,
            variance: variance_near(&curves.rows, measure, threshold, own.tolerance),
            constant: threshold,
            effects: vec![],
            floors: vec![],
            caps: vec![],
        };
        let excess = |row: &Tried| row.readings[measure].mean - threshold;
        let root = |row: &&Tried| {
            let unfit = REMOTENESS * excess(row).abs() + 0.1 * own.tolerance;
            let root = 1.0 / (model.error(row, measure).powi(2) + unfit * unfit).sqrt();
            if root.is_finite() { root } else { 0.0 }
        };
        let roots = Vec::from_iter(curves.rows.iter().map(root));
        let data = (curves.rows.iter().zip(&roots))
            .map(|(row, &root)| if root > 0.0 { root * excess(row) } else { 0.0 });
        let fit = select(curves, &roots, data.collect(), &own.trends, is_trusting);
        let heights = fit.heights();
        model.constant += heights[0];
        for (&(curve, _), height) in fit.taken.iter().zip(&heights[1..]) {
            let curve = curves.curves[curve].0;
            let place =
                (model.effects.iter().position(|it| it.0 == curve.axis)).unwrap_or_else(|| {
                    let size = problem.axes[curve.axis].size as usize;
                    model.effects.push((curve.axis, vec![0.0; size]));
                    model.effects.len() - 1
                });
            for (level, effect) in (0..).zip(&mut model.effects[place].1) {
                *effect += height * curve.at(level);
            }
        }
        for row in curves.rows.iter().filter(|_| is_trusting) {
            let (mean, guess) = (row.readings[measure].mean, model.sum(&row.plan));
            let doubt = 2.5 * model.error(row, measure);
            if guess < mean - doubt {
                model.floors.push((row.plan.clone(), mean - doubt));
            } else if guess > mean + doubt {
                model.caps.push((row.plan.clone(), mean + doubt));
            }
        }
        model
    }

    /// The standard error of a plan's mean. A few runs may show no spread by chance.
    pub fn error(&self, row: &Tried, measure: usize) -> f64 {
        let (count, own) = (row.count as f64, row.readings[measure].variance);
        let own = if own > 0.0 { own * (count - 1.0) } else { 0.0 };
        ((own + 10.0 * self.variance) / (count + 9.0) / count).sqrt()
    }

    /// What the curves alone say.
    pub fn sum(&self, plan: &[u32]) -> f64 {
        let parts = self.effects.iter();
        parts.fold(self.constant, |sum, (axis, effect)| {
            sum + effect[plan[*axis] as usize]
        })
    }

    /// The sum, within what the trends and the plans that it misses allow.
    pub fn guess(&self, plan: &[u32]) -> f64 {
        let mut guess = self.sum(plan);
        for (other, floor) in &self.floors {
            if guess < *floor && is_no_better(&self.trends, plan, other) {
                guess = *floor;
            }
        }
        for (other, cap) in &self.caps {
            if guess > *cap && is_no_better(&self.trends, other, plan) {
                guess = *cap;
            }
        }
        guess
    }
}

/// Pooled over the plans, by their counts and their nearness to the threshold.
fn variance_near(rows: &[&Tried], measure: usize, threshold: f64, tolerance: f64) -> f64 {
    let (mut sum, mut total) = (0.0, 0.0);
    for row in rows {
        let reading = &row.readings[measure];
        let squared = (reading.mean - threshold).powi(2) + reading.variance / row.count as f64;
        let weight = row.count as f64 / (squared + 4.0 * tolerance * tolerance);
        if reading.variance > 0.0 && weight > 0.0 {
            (sum, total) = (sum + weight * reading.variance, total + weight);
        }
    }
    let least = 1e-4 * tolerance * tolerance;
    if total > 0.0 {
        least.max(sum / total)
    } else {
        least
    }
}

/// Takes the curve that explains most, and drops any whose height then has the wrong sign.
fn select(
    curves: &Curves,
    roots: &[f64],
    data: Vec<f64>,
    trends: &[Trend],
    is_trusting: bool,
) -> Fit {
    let mut fit = Fit {
        taken: vec![],
        basis: vec![],
        triangle: vec![],
        explained: vec![],
        residuals: data,
        shadows: vec![],
    };
    fit.add(roots.to_vec(), curves, roots);
    let weights = Vec::from_iter(roots.iter().map(|root| root * root));
    let squares = curves.products(&weights, |value| value * value);
    let mut was_taken = vec![false; squares.len()];
    for _ in 0..(6 * trends.len() + 8).min(80) {
        let weighted = Vec::from_iter(fit.residuals.iter().zip(roots).map(|(a, b)| a * b));
        let mut left = squares.clone();
        for shadow in &fit.shadows {
            (left.iter_mut().zip(shadow)).for_each(|(left, part)| *left -= part * part);
        }
        let mut matters = vec![false; trends.len()];
        for &(curve, _) in &fit.taken {
            matters[curves.curves[curve].0.axis] = true;
        }
        let mut best = (0.0, None);
        for (index, product) in curves
            .products(&weighted, |value| value)
            .into_iter()
            .enumerate()
        {
            let curve = &curves.curves[index].0;
            let is_against = match trends[curve.axis] {
                Trend::Falls => product < 0.0,
                Trend::Rises => product > 0.0,
                trend => trend == Trend::Flat,
            };
            if was_taken[index] || left[index] <= 1e-9 * squares[index] || is_against && is_trusting
            {
                continue;
            }
            let toll = TOLLS[usize::from(is_against || !matters[curve.axis])] + curve.toll;
            // Of two curves that explain as much, the smoother is likelier to hold elsewhere.
            let gain =
                product * product / left[index] * (1.0 - 0.02 / (curve.width + 0.3).sqrt()) - toll;
            if gain > best.0 {
                best = (gain, Some((index, product.signum())));
            }
        }
        let Some(chosen) = best.1 else { break };
        was_taken[chosen.0] = true;
        let mut waiting = vec![chosen];
        loop {
            for (curve, sign) in waiting {
                fit.taken.push((curve, sign));
                fit.add(curves.column(curve, roots), curves, roots);
            }
            let mut signs = fit.taken.iter().zip(fit.heights().into_iter().skip(1));
            let Some(wrong) = signs.position(|((_, sign), height)| sign * height < 0.0) else {
                break;
            };
            waiting = fit.remove(wrong);
        }
    }
    fit
}
