//! Stop rules: when a system needs no more replications.
//!
//! A verdict never changes, so a rule that is met stays met. The feeder relies on that to test
//! a rule once per block rather than once per observation.

use crate::bounds::Cell;

/// Pairs of a constraint's index and a threshold.
pub type Combination = Vec<(usize, f64)>;

#[derive(Debug, Clone)]
pub enum Rule {
    /// Every threshold is decided. One ascending list per constraint.
    Thresholds(Vec<Vec<f64>>),
    /// One constraint is infeasible, or all are feasible.
    Combination(Combination),
    /// The system has this many replications.
    Count(u64),
}

/// A threshold of the rule that was open when last seen. While it stays open the test is O(1).
pub type Witness = Option<(usize, f64)>;

impl Rule {
    #[inline]
    pub fn is_met(&self, count: u64, cells: &[Cell], witness: &mut Witness) -> bool {
        match self {
            Self::Thresholds(lists) => {
                if witness.is_some_and(|(constraint, q)| cells[constraint].verdict(q).is_none()) {
                    return false;
                }
                // The last witness stays: it is open again if the feeder undoes a stride.
                let open = open_threshold(lists, cells);
                *witness = open.or(*witness);
                open.is_none()
            }
            Self::Combination(combination) => joint_verdict(combination, cells).is_some(),
            Self::Count(wanted) => count >= *wanted,
        }
    }

    /// Whether the rule still waits for this constraint, given that it is not met.
    pub fn waits_for(&self, constraint: usize, cell: &Cell) -> bool {
        match self {
            Self::Thresholds(lists) => !open_run(&lists[constraint], cell).is_empty(),
            Self::Combination(pairs) => pairs
                .iter()
                .any(|&(index, q)| index == constraint && cell.verdict(q).is_none()),
            Self::Count(_) => false,
        }
    }
}

pub fn joint_verdict(combination: &[(usize, f64)], cells: &[Cell]) -> Option<bool> {
    let mut joint = Some(true);
    for &(constraint, threshold) in combination {
        match cells[constraint].verdict(threshold) {
            Some(false) => return Some(false),
            Some(true) => {}
            None => joint = None,
        }
    }
    joint
}

/// How many of the ascending thresholds are infeasible.
pub fn infeasible_count(thresholds: &[f64], cell: &Cell) -> usize {
    let (infeasible_to, _) = cell.verdict_limits();
    thresholds.partition_point(|&q| q <= infeasible_to)
}

fn open_run<'a>(thresholds: &'a [f64], cell: &Cell) -> &'a [f64] {
    if cell.is_frozen() {
        return &[];
    }
    let rest = &thresholds[infeasible_count(thresholds, cell)..];
    match rest.first() {
        Some(&q) if cell.verdict(q).is_some() => &[],
        _ => &rest[..rest.partition_point(|&q| cell.verdict(q).is_none())],
    }
}

/// The middle of an open run, which tends to stay open longest.
fn open_threshold(lists: &[Vec<f64>], cells: &[Cell]) -> Witness {
    lists
        .iter()
        .zip(cells)
        .enumerate()
        .find_map(|(constraint, (list, cell))| {
            let open = open_run(list, cell);
            open.get(open.len() / 2).map(|&q| (constraint, q))
        })
}
