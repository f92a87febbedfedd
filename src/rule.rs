//! Stop rules: when a system needs no more replications.
//!
//! A verdict never changes and an interval never widens, so a rule that is met stays met. The
//! feeder relies on that to test a rule once per block rather than once per observation.

use crate::bounds::Head;
use crate::state::Row;

/// Pairs of a constraint's index and a threshold.
pub type Combination = Vec<(usize, f64)>;

#[derive(Debug, Clone)]
pub enum Rule {
    /// Every threshold is decided. One ascending list per constraint.
    Thresholds(Vec<Vec<f64>>),
    /// One constraint is infeasible, or all are feasible.
    Combination(Combination),
    /// As `Combination`, or the system has `count` replications.
    Trial { count: u64, limits: Combination },
    /// The system has this many replications.
    Count(u64),
    /// Each of these intervals has at most this half-width, or can narrow no more. A relative
    /// half-width is a share of the smallest size that the mean can have.
    Widths {
        within: Vec<(usize, f64)>,
        relative: bool,
    },
    /// The system has `count` replications, misses a limit, or cannot get below `bar`.
    Race {
        count: u64,
        limits: Combination,
        objective: usize,
        bar: f64,
    },
}

/// A threshold of the rule that was open when last seen. While it stays open the test is O(1).
pub type Witness = Option<(usize, f64)>;

impl Rule {
    #[inline]
    pub fn is_met(&self, count: u64, row: Row, witness: &mut Witness) -> bool {
        match self {
            Self::Thresholds(lists) => {
                if witness.is_some_and(|(index, q)| row.head(index).verdict(q).is_none()) {
                    return false;
                }
                // The last witness stays: it is open again if the feeder undoes a stride.
                let open = open_threshold(lists, row);
                *witness = open.or(*witness);
                open.is_none()
            }
            Self::Combination(combination) => joint_verdict(combination, row).is_some(),
            Self::Trial {
                count: wanted,
                limits,
            } => count >= *wanted || joint_verdict(limits, row).is_some(),
            Self::Count(wanted) => count >= *wanted,
            Self::Widths { within, relative } => within
                .iter()
                .all(|&(index, most)| still_wanted(row, index, most, *relative).is_none()),
            Self::Race {
                count: wanted,
                limits,
                objective,
                bar,
            } => {
                count >= *wanted
                    || row.interval(*objective).0 >= *bar
                    || joint_verdict(limits, row) == Some(false)
            }
        }
    }

    /// The count at which the rule is met whatever the observations are.
    pub fn cap(&self) -> u64 {
        match self {
            Self::Count(count) | Self::Trial { count, .. } | Self::Race { count, .. } => *count,
            _ => u64::MAX,
        }
    }

    /// If the unmet rule waits for this constraint, the half-width that would surely do.
    pub fn waits_for(&self, constraint: usize, row: Row) -> Option<f64> {
        let (head, tolerance) = (
            row.head(constraint),
            row.design.constraints[constraint].tolerance,
        );
        match self {
            Self::Thresholds(lists) => {
                (!open_run(&lists[constraint], head).is_empty()).then_some(tolerance)
            }
            Self::Race { objective, .. } if *objective == constraint => Some(tolerance / 2.0),
            Self::Combination(pairs)
            | Self::Trial { limits: pairs, .. }
            | Self::Race { limits: pairs, .. } => pairs
                .iter()
                .any(|&(index, q)| index == constraint && head.verdict(q).is_none())
                .then_some(tolerance),
            Self::Count(_) => None,
            Self::Widths { within, relative } => {
                let (_, most) = within.iter().find(|pair| pair.0 == constraint)?;
                still_wanted(row, constraint, *most, *relative)
            }
        }
    }
}

/// The half-width to reach, unless the interval has it or can narrow no more.
fn still_wanted(row: Row, constraint: usize, most: f64, relative: bool) -> Option<f64> {
    let (low, high) = row.interval(constraint);
    let wanted = if relative {
        most * low.max(-high).max(0.0)
    } else {
        most
    };
    let can_narrow = row.design.constraints[constraint]
        .bounds
        .can_narrow(row.cell(constraint));
    (high - low > 2.0 * wanted && can_narrow).then_some(wanted)
}

pub fn joint_verdict(combination: &[(usize, f64)], row: Row) -> Option<bool> {
    let mut joint = Some(true);
    for &(constraint, threshold) in combination {
        match row.head(constraint).verdict(threshold) {
            Some(false) => return Some(false),
            Some(true) => {}
            None => joint = None,
        }
    }
    joint
}

/// How many of the ascending thresholds are infeasible.
pub fn infeasible_count(thresholds: &[f64], head: &Head) -> usize {
    let (infeasible_to, _) = head.verdict_limits();
    thresholds.partition_point(|&q| q <= infeasible_to)
}

fn open_run<'a>(thresholds: &'a [f64], head: &Head) -> &'a [f64] {
    if head.is_frozen() {
        return &[];
    }
    let rest = &thresholds[infeasible_count(thresholds, head)..];
    match rest.first() {
        Some(&q) if head.verdict(q).is_some() => &[],
        _ => &rest[..rest.partition_point(|&q| head.verdict(q).is_none())],
    }
}

/// The middle of an open run, which tends to stay open longest.
fn open_threshold(lists: &[Vec<f64>], row: Row) -> Witness {
    lists.iter().enumerate().find_map(|(constraint, list)| {
        let open = open_run(list, row.head(constraint));
        open.get(open.len() / 2).map(|&q| (constraint, q))
    })
}
