//! What every kind of cell begins with: enough to give a mean and a verdict.

use bytemuck::{Pod, Zeroable};

/// The bound that strictly moved last.
#[derive(Debug, Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Last(pub f64);

impl Last {
    pub const NEITHER: Self = Self(0.0);
    pub const LOWER: Self = Self(1.0);
    pub const UPPER: Self = Self(2.0);
}

#[derive(Debug, Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Head {
    /// The first observation. Sums are taken about it, so a large mean cancels nothing.
    pub shift: f64,
    pub sum: f64,
    /// The sum of the replications in an unfinished batch.
    pub partial: f64,
    pub lower: f64,
    pub upper: f64,
    pub last: Last,
}

impl Head {
    pub const FIELDS: [&str; 6] = ["shift", "sum", "partial", "lower", "upper", "last"];
    pub const EMPTY: Self = Self {
        shift: 0.0,
        sum: 0.0,
        partial: 0.0,
        lower: f64::NEG_INFINITY,
        upper: f64::INFINITY,
        last: Last::NEITHER,
    };

    #[inline]
    pub fn of(cell: &[f64]) -> &Self {
        view(&cell[..Self::FIELDS.len()])
    }

    #[inline]
    pub fn of_mut(cell: &mut [f64]) -> &mut Self {
        view_mut(&mut cell[..Self::FIELDS.len()])
    }

    #[inline]
    pub fn is_frozen(&self) -> bool {
        self.upper <= self.lower
    }

    /// Thresholds up to the first value are infeasible, those from the second on are feasible,
    /// and the rest are open. Both are NaN until a bound has moved.
    ///
    /// Between crossed bounds, the bound that got there first decides: the one that is not LAST.
    #[inline]
    pub fn verdict_limits(&self) -> (f64, f64) {
        if self.last == Last::NEITHER {
            (f64::NAN, f64::NAN)
        } else if !self.is_frozen() {
            (self.lower, self.upper)
        } else if self.last == Last::UPPER {
            (self.lower, self.lower.next_up())
        } else {
            (self.upper.next_down(), self.upper)
        }
    }

    /// Whether the system is feasible at `threshold`; `None` while that is open.
    #[inline]
    pub fn verdict(&self, threshold: f64) -> Option<bool> {
        let (infeasible_to, feasible_from) = self.verdict_limits();
        if threshold <= infeasible_to {
            Some(false)
        } else {
            (threshold >= feasible_from).then_some(true)
        }
    }

    #[inline]
    pub fn mean(&self, count: u64) -> f64 {
        self.shift + self.sum / count as i64 as f64
    }

    #[inline]
    pub fn raise(&mut self, lower: f64) {
        if lower > self.lower {
            (self.lower, self.last) = (lower, Last::LOWER);
        }
    }

    #[inline]
    pub fn depress(&mut self, upper: f64) {
        if upper < self.upper {
            (self.upper, self.last) = (upper, Last::UPPER);
        }
    }
}

/// A cell's numbers, as the struct that a kind of bounds makes of them.
#[inline(always)]
pub fn view<Cell: Pod>(cell: &[f64]) -> &Cell {
    bytemuck::from_bytes(bytemuck::cast_slice(cell))
}

#[inline(always)]
pub fn view_mut<Cell: Pod>(cell: &mut [f64]) -> &mut Cell {
    bytemuck::from_bytes_mut(bytemuck::cast_slice_mut(cell))
}

/// Declares a kind's `Cell`: a [`Head`], then numbers that study files hold under their names.
macro_rules! cell {
    ($($(#[$doc:meta])* $field:ident = $empty:expr,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
        #[repr(C)]
        pub struct Cell {
            pub head: $crate::bounds::Head,
            $($(#[$doc])* pub $field: f64,)*
        }

        impl Cell {
            const FIELDS: &[&str] = &[$(stringify!($field)),*];
            const EMPTY: Self = Self { head: $crate::bounds::Head::EMPTY, $($field: $empty),* };
        }
    };
}
pub(super) use cell;

#[cfg(test)]
mod tests {
    use super::*;

    fn bounded(lower: f64, upper: f64, last: Last) -> Head {
        Head {
            lower,
            upper,
            last,
            ..Head::EMPTY
        }
    }

    #[test]
    fn a_threshold_on_a_bound_is_decided() {
        let head = bounded(1.0, 3.0, Last::LOWER);
        assert_eq!(
            [1.0, 2.0, 3.0].map(|q| head.verdict(q)),
            [Some(false), None, Some(true)]
        );
    }

    #[test]
    fn last_decides_between_crossed_bounds() {
        let verdicts =
            |last| [0.0, 1.0, 3.0, 4.0].map(|q| bounded(3.0, 1.0, last).verdict(q).unwrap());
        assert_eq!(verdicts(Last::UPPER), [false, false, false, true]);
        assert_eq!(verdicts(Last::LOWER), [false, true, true, true]);
    }

    #[test]
    fn nothing_is_decided_without_observations() {
        assert_eq!(Head::EMPTY.verdict(f64::INFINITY), None);
        assert_eq!(Head::EMPTY.verdict(f64::NEG_INFINITY), None);
    }
}
