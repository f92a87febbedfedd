//! The bounds of Zhou et al. (2024): a variance fixed after the first stage, and a look after
//! every observation. With a support, a beta mixture takes the place of their triangle.

mod mixture;
mod moments;
mod scan;
mod triangle;

use super::{Bounds, Head, Stage, view, view_mut};
use crate::design::{ConstraintSettings, Settings};
use crate::error::{Result, require};
use crate::simd::{Backend, Upcoming};
use mixture::Mixture;
use moments::Moments;
pub use moments::WINDOW;
use triangle::Triangle;

super::cell! {
    /// S2, the sample variance of the first stage.
    variance = 0.0,
    /// With `cube`, the [`Moments`].
    square = 0.0,
    cube = 0.0,
    /// The sum of the flags that are set. Study files give each a number of its own.
    flags = 0.0,
}

/// Some observation differed from the first.
const VARIED: u8 = 1;
/// Some observation within the window of the moments was neither 0 nor 1.
const NON_BINARY: u8 = 2;

impl Cell {
    fn has(&self, flag: u8) -> bool {
        self.flags as u8 & flag != 0
    }

    fn set(&mut self, flag: u8) {
        self.flags = (self.flags as u8 | flag).into();
    }

    fn moments(&self) -> Moments {
        Moments {
            square: self.square,
            cube: self.cube,
        }
    }

    fn set_moments(&mut self, moments: Moments) {
        (self.square, self.cube) = (moments.square, moments.cube);
    }
}

#[derive(Debug, Clone, Copy)]
enum Region {
    Triangle(Triangle),
    Mixture(Mixture),
}

#[derive(Debug)]
pub struct Paper {
    sign: f64,
    n0: u64,
    tolerance: f64,
    /// How far the interval reaches past LB and UB.
    margin: f64,
    region: Region,
    backend: Backend,
}

fn sides(constraint: &ConstraintSettings) -> f64 {
    if constraint.fixed { 1.0 } else { 2.0 }
}

/// The paper's `beta_l`: the probability of error on one side of one constraint of one system.
fn error_per_side(settings: &Settings, constraint: &ConstraintSettings) -> f64 {
    let k = settings.founders as f64;
    let per_system = if settings.common_random_numbers {
        settings.alpha / k
    } else {
        -libm::expm1(libm::log1p(-settings.alpha) / k)
    };
    if settings.split_by_threshold {
        per_system / settings.simulated().map(sides).sum::<f64>()
    } else {
        per_system / (settings.simulated().count() as f64 * sides(constraint))
    }
}

impl Paper {
    pub fn new(settings: &Settings, own: &ConstraintSettings, backend: Backend) -> Result<Self> {
        let &Settings { alpha, n0, c, .. } = settings;
        let (beta, tolerance) = (error_per_side(settings, own), own.tolerance);
        let mut margin = tolerance;
        let region = if let Some((low, high)) = own.range() {
            Region::Mixture(Mixture::new(beta * sides(own), low, high, tolerance))
        } else {
            let triangle = Triangle::new(beta, n0, c, tolerance);
            require(triangle.height.is_finite(), || {
                format!(
                    "tolerance={tolerance:e} with alpha={alpha:e} and n0={n0} could never finish; raise one of them"
                )
            })?;
            if own.fixed {
                // The whole share went to one side, and an interval has two.
                margin *= triangle.tolerances_for(beta / 2.0, n0, c);
            }
            Region::Triangle(triangle)
        };
        Ok(Self {
            sign: own.sign(),
            n0,
            tolerance,
            margin,
            region,
            backend,
        })
    }

    /// The number of observations that the moments cover; more than the first stage.
    fn window(&self) -> u64 {
        WINDOW.max(self.n0 + 1)
    }

    fn note_shape(&self, cell: &mut Cell, values: &[f64]) {
        let mut moments = cell.moments();
        values
            .iter()
            .for_each(|&y| moments.add(self.sign * y - cell.head.shift));
        cell.set_moments(moments);
        self.note_variation(cell, values);
        // y * y == y only for 0 and 1, and unlike a pair of comparisons it does not branch.
        if !cell.has(NON_BINARY) && values.iter().any(|&y| y * y != y) {
            cell.set(NON_BINARY);
        }
    }

    fn note_variation(&self, cell: &mut Cell, values: &[f64]) {
        if !cell.has(VARIED) && values.iter().any(|&y| self.sign * y != cell.head.shift) {
            cell.set(VARIED);
        }
    }

    fn add(&self, head: &mut Head, values: &[f64]) {
        head.sum = values
            .iter()
            .fold(head.sum, |sum, &y| sum + (self.sign * y - head.shift));
    }

    fn step_through(&self, cell: &mut Cell, count: u64, values: &[f64], upcoming: Upcoming) {
        let sign = self.sign;
        // Where the bounds cross, ever shorter scans close in on the stage.
        let (mut done, mut stride) = (0, values.len());
        while stride.min(values.len() - done) >= scan::SHORTEST && !cell.head.is_frozen() {
            let (count, part) = (
                count + done as u64,
                &values[done..values.len().min(done + stride)],
            );
            let taken = match &self.region {
                Region::Triangle(region) => {
                    scan::triangle(cell, region, self.backend, sign, count, part, upcoming)
                }
                Region::Mixture(region) => scan::mixture(&mut cell.head, region, sign, count, part),
            };
            done += taken;
            if taken == 0 {
                stride = part.len() / 4;
            }
        }
        let mut sum = cell.head.sum;
        while done < values.len() && !cell.head.is_frozen() {
            sum += sign * values[done] - cell.head.shift;
            cell.head.sum = sum;
            done += 1;
            self.tighten(cell, count + done as u64);
        }
        self.add(&mut cell.head, &values[done..]);
    }

    /// One stage of the procedure, after `count` observations.
    #[inline(always)]
    fn tighten(&self, cell: &mut Cell, count: u64) {
        let head = &mut cell.head;
        let (lower, upper) = match &self.region {
            Region::Triangle(triangle) => {
                let (mean, radius) = (head.mean(count), triangle.radius(cell.variance, count));
                (mean - radius, mean + radius)
            }
            Region::Mixture(mixture) => {
                mixture.stage_bounds(head.shift, head.sum, count, (head.lower, head.upper))
            }
        };
        head.raise(lower);
        head.depress(upper);
    }

    /// Within the window of the moments; NaN without variation.
    fn skewness(&self, cell: &Cell, count: u64) -> f64 {
        let centred = if count < self.window() {
            cell.moments().centred(cell.head.sum, count)
        } else {
            cell.moments()
        };
        centred.skewness(count.min(self.window()))
    }
}

impl Bounds for Paper {
    fn fields(&self) -> &'static [&'static str] {
        &["variance", "square", "cube", "varied", "non_binary"]
    }

    fn size(&self) -> usize {
        Head::FIELDS.len() + Cell::FIELDS.len()
    }

    fn dump(&self, cell: &[f64], stored: &mut Vec<f64>) {
        stored.extend_from_slice(&cell[..self.size() - 1]);
        stored.extend([VARIED, NON_BINARY].map(|flag| f64::from(view::<Cell>(cell).has(flag))));
    }

    fn load(&self, cell: &mut [f64], stored: &[f64]) {
        let (numbers, flags) = stored.split_at(self.size() - 1);
        cell[..numbers.len()].copy_from_slice(numbers);
        let flag = |at: usize, flag: u8| f64::from(if flags[at] != 0.0 { flag } else { 0 });
        view_mut::<Cell>(cell).flags = flag(0, VARIED) + flag(1, NON_BINARY);
    }

    fn clear(&self, cell: &mut [f64]) {
        *view_mut::<Cell>(cell) = Cell::EMPTY;
    }

    fn absorb(
        &self,
        cell: &mut [f64],
        at: Stage,
        mut values: &[f64],
        _: &[f64],
        upcoming: Upcoming,
    ) {
        let (cell, mut count) = (view_mut::<Cell>(cell), at.count);
        if count == 0 && !values.is_empty() {
            cell.head.shift = self.sign * values[0];
        }
        if count < self.n0 {
            let first_stage;
            (first_stage, values) = values.split_at(values.len().min((self.n0 - count) as usize));
            self.note_shape(cell, first_stage);
            self.add(&mut cell.head, first_stage);
            count += first_stage.len() as u64;
            if count == self.n0 {
                cell.variance = cell.moments().variance(cell.head.sum, count);
                self.tighten(cell, count);
            }
        }
        if count < self.window() {
            let windowed;
            (windowed, values) =
                values.split_at(values.len().min((self.window() - count) as usize));
            self.note_shape(cell, windowed);
            self.step_through(cell, count, windowed, upcoming);
            count += windowed.len() as u64;
            if count == self.window() {
                cell.set_moments(cell.moments().centred(cell.head.sum, count));
            }
        }
        self.note_variation(cell, values);
        self.step_through(cell, count, values, upcoming);
    }

    fn interval(&self, cell: &[f64]) -> (f64, f64) {
        let head = Head::of(cell);
        (head.lower - self.margin, head.upper + self.margin)
    }

    fn can_narrow(&self, cell: &[f64]) -> bool {
        !Head::of(cell).is_frozen()
    }

    fn statistic(&self, name: &str, cell: &[f64], count: u64) -> Option<f64> {
        let cell = view::<Cell>(cell);
        Some(match name {
            "variance" if count < self.n0 => f64::NAN,
            "variance" => cell.variance,
            "skewness" => self.skewness(cell, count),
            "varied" => cell.has(VARIED).into(),
            "non_binary" => cell.has(NON_BINARY).into(),
            _ => return None,
        })
    }

    fn extrapolate(&self, cell: &mut [f64], at: Stage, count: u64) {
        let cell = view_mut::<Cell>(cell);
        cell.head.sum = cell.head.sum / at.count as f64 * count as f64;
        if !cell.head.is_frozen() {
            self.tighten(cell, count);
        }
    }

    fn suppose(&self, cell: &mut [f64], pilot: Stage, luck: f64) {
        let cell = view_mut::<Cell>(cell);
        let head = Head {
            shift: cell.head.mean(pilot.count),
            ..Head::EMPTY
        };
        *cell = Cell {
            head,
            variance: cell.variance * luck,
            ..Cell::EMPTY
        };
        self.tighten(cell, self.n0);
    }

    fn worst_case(&self, cell: &[f64], _: Stage, half_width: f64) -> f64 {
        let half_width = half_width.max(self.tolerance);
        match &self.region {
            Region::Triangle(triangle) => {
                triangle.worst_case(view::<Cell>(cell).variance, half_width - self.tolerance)
            }
            Region::Mixture(mixture) => mixture.worst_case(half_width),
        }
    }
}
