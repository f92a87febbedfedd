//! Cuts, and the best-first search for the cheapest plans outside them.

use super::problem::{Axis, Known, Plan, Problem, Trend, Values};
use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// A box of plans: the lowest and highest level on each axis.
pub type Region = Vec<[u32; 2]>;

/// The plans that the trends make no better than this one.
pub fn no_better_than(plan: &[u32], trends: &[Trend], axes: &[Axis]) -> Region {
    let side = |((&level, trend), axis): ((&u32, &Trend), &Axis)| match trend {
        Trend::Falls => [0, level],
        Trend::Rises => [level, axis.size - 1],
        Trend::Flat => [0, axis.size - 1],
        Trend::Unknown => [level, level],
    };
    plan.iter().zip(trends).zip(axes).map(side).collect()
}

/// Regions that are ruled out, indexed so that those which hold a plan are found 64 at a time.
pub struct Cuts {
    pub regions: Vec<Region>,
    words: usize,
    /// By axis, the levels at which a region begins or has ended, and the set that holds from each.
    index: Vec<(Vec<u32>, Vec<u64>)>,
}

impl Cuts {
    pub fn new(regions: Vec<Region>, axes: usize) -> Self {
        let words = regions.len().div_ceil(64);
        let of_axis = |axis: usize| {
            let ends = regions.iter().map(|region| region[axis]).enumerate();
            let mut events =
                Vec::from_iter(ends.flat_map(|(cut, [low, high])| [(low, cut), (high + 1, cut)]));
            events.sort_unstable();
            let (mut edges, mut sets) = (vec![0], vec![0u64; words]);
            for (level, cut) in events {
                if edges.last() != Some(&level) {
                    edges.push(level);
                    sets.extend_from_within(sets.len() - words..);
                }
                sets[(edges.len() - 1) * words + cut / 64] ^= 1 << (cut % 64);
            }
            (edges, sets)
        };
        let index = (0..axes).map(of_axis).collect();
        Self {
            regions,
            words,
            index,
        }
    }

    /// The positions of the regions that hold the plan.
    pub fn holding(&self, plan: &[u32]) -> impl Iterator<Item = usize> + use<> {
        let mut all = vec![u64::MAX; self.words];
        for ((edges, sets), level) in self.index.iter().zip(plan) {
            let set = &sets[(edges.partition_point(|edge| edge <= level) - 1) * self.words..];
            all.iter_mut().zip(set).for_each(|(all, own)| *all &= own);
        }
        all.into_iter().enumerate().flat_map(|(word, bits)| {
            std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)))
                .take_while(|&bits| bits != 0)
                .map(move |bits| 64 * word + bits.trailing_zeros() as usize)
        })
    }

    pub fn hold(&self, plan: &[u32]) -> bool {
        self.holding(plan).next().is_some()
    }
}

/// What lies outside the cuts, within the known limits and at a cost of at most a ceiling.
#[derive(Debug, Default)]
pub struct Outside {
    /// The cheapest such plan, and then some of the next.
    pub plans: Vec<Plan>,
    /// No such plan costs less. Infinite if there is none.
    pub least: f64,
    /// Whether memory ran out before one was found.
    pub overflowed: bool,
}

impl Outside {
    pub fn is_empty(&self) -> bool {
        self.plans.is_empty() && !self.overflowed
    }
}

enum Next {
    /// The cheapest corner is outside every cut.
    Take,
    /// Go on with what lies beyond this cut.
    Leave(usize),
    Halve(usize),
}

struct Node {
    /// No plan of the region that is outside the cuts costs less.
    least: f64,
    /// The later of two equal nodes comes first, which leads down to a plan.
    serial: u64,
    region: Region,
    next: Next,
}

impl Ord for Node {
    fn cmp(&self, other: &Self) -> Ordering {
        (other.least.total_cmp(&self.least)).then(self.serial.cmp(&other.serial))
    }
}

impl PartialOrd for Node {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.serial == other.serial
    }
}

impl Eq for Node {}

struct BestFirst<'a> {
    problem: &'a Problem,
    cuts: &'a Cuts,
    ceiling: f64,
    /// By axis, the end of a region at which its cheapest corner lies.
    cheap_ends: Vec<usize>,
    heap: BinaryHeap<Node>,
    serial: u64,
}

/// Finds up to `most` plans. The first is the cheapest; the others are sought only briefly.
pub fn outside(problem: &Problem, cuts: &Cuts, ceiling: f64, most: usize) -> Outside {
    let cheap_end = |axis: usize| match problem.known.first().map(|cost| cost.trends[axis]) {
        Some(Trend::Rises) => 0,
        Some(Trend::Falls) => 1,
        _ => usize::from(problem.generous_way(axis) > 0),
    };
    let mut search = BestFirst {
        problem,
        cuts,
        ceiling,
        cheap_ends: (0..problem.axes.len()).map(cheap_end).collect(),
        heap: BinaryHeap::new(),
        serial: 0,
    };
    let everything = problem.axes.iter().map(|axis| [0, axis.size - 1]);
    search.push(everything.collect(), f64::NEG_INFINITY);
    // A heap may be half empty, and each region is an allocation of its own.
    let room = problem.memory / (2 * size_of::<Node>() + 8 * problem.axes.len() + 16);
    let (mut found, mut patience) = (Outside::default(), u64::MAX);
    found.least = f64::INFINITY;
    while let Some(node) = search.heap.pop() {
        if search.heap.len() >= room || search.serial > patience {
            found.least = found.least.min(node.least);
            found.overflowed = found.plans.is_empty();
            break;
        }
        match node.next {
            Next::Take => {
                found.least = found.least.min(node.least);
                found.plans.push(search.corner(&node.region));
                patience = patience.min(2 * search.serial + 16 * most as u64);
                if found.plans.len() >= most {
                    break;
                }
            }
            Next::Leave(cut) => search.leave(node.region, &cuts.regions[cut], node.least),
            Next::Halve(axis) => {
                let [low, high] = node.region[axis];
                for half in [[low.midpoint(high) + 1, high], [low, low.midpoint(high)]] {
                    search.push_part(&node.region, axis, half, node.least);
                }
            }
        }
    }
    found
}

impl BestFirst<'_> {
    fn corner(&self, region: &Region) -> Plan {
        let ends = region.iter().zip(&self.cheap_ends);
        ends.map(|(side, &end)| side[end]).collect()
    }

    /// Splits what the cut leaves of the region into boxes that do not overlap.
    fn leave(&mut self, mut region: Region, cut: &Region, least: f64) {
        for (axis, &[from, to]) in cut.iter().enumerate() {
            let [low, high] = region[axis];
            if low < from {
                self.push_part(&region, axis, [low, from - 1], least);
            }
            if to < high {
                self.push_part(&region, axis, [to + 1, high], least);
            }
            region[axis] = [low.max(from), high.min(to)];
        }
    }

    fn push_part(&mut self, region: &Region, axis: usize, side: [u32; 2], least: f64) {
        let mut part = region.clone();
        part[axis] = side;
        self.push(part, least);
    }

    fn push(&mut self, region: Region, inherited: f64) {
        self.serial += 1;
        if let Some((least, next)) = self.assess(&region)
            && least <= self.ceiling
        {
            self.heap.push(Node {
                least: match next {
                    Next::Take => least,
                    _ => least.max(inherited),
                },
                serial: self.serial,
                region,
                next,
            });
        }
    }

    /// `None` if the region has no plan to offer.
    fn assess(&self, region: &Region) -> Option<(f64, Next)> {
        let (known, corner) = (&self.problem.known, self.corner(region));
        let is_wide = |axis: &usize| region[*axis][0] < region[*axis][1];
        let wide = || (0..region.len()).filter(is_wide);
        let is_blind = |axis: &usize| known.iter().any(|it| it.trends[*axis] == Trend::Unknown);
        if let Some(axis) = wide().find(is_blind) {
            return Some((f64::NEG_INFINITY, Next::Halve(axis)));
        }
        let cost = self.problem.cost(&corner);
        let can_meet = |it: &Known| it.at(&best_corner(it, region)) <= it.ceiling();
        if cost > self.ceiling || !known.iter().all(can_meet) {
            return None;
        }
        if let Some((extra, cut)) = self.way_out(region, &corner) {
            let is_met = known.first().is_none_or(|it| cost + extra <= it.ceiling());
            return (extra.is_finite() && is_met).then_some((cost + extra, Next::Leave(cut)));
        }
        let Some(missed) = known.iter().find(|it| it.at(&corner) > it.ceiling()) else {
            return Some((cost, Next::Take));
        };
        let better = best_corner(missed, region);
        let axis = wide().max_by_key(|&axis| better[axis].abs_diff(corner[axis]))?;
        Some((cost, Next::Halve(axis)))
    }

    /// The least that it costs to leave all cuts that hold the corner, and the one to leave first.
    ///
    /// Each cut in turn is charged the cheapest step out of it, less what earlier cuts were charged
    /// on that step's axis. So no axis is charged more than a move along it costs.
    fn way_out(&self, region: &Region, corner: &[u32]) -> Option<(f64, usize)> {
        let parts = self.problem.known.first().and_then(|it| match &it.values {
            Values::Priced(parts) => Some(parts),
            Values::Function(..) => None,
        });
        let exits = |cut: usize| {
            let sides = region.iter().zip(&self.cuts.regions[cut]).enumerate();
            sides.filter_map(move |(axis, (&[low, high], &[from, to]))| {
                let level = (to < high)
                    .then(|| to + 1)
                    .or((low < from).then(|| from - 1))?;
                let price = |parts: &Vec<Vec<f64>>| {
                    parts[axis][level as usize] - parts[axis][corner[axis] as usize]
                };
                Some((axis, parts.map_or(0.0, price)))
            })
        };
        let rank = |cut| {
            let (count, least) = exits(cut).fold((0, f64::INFINITY), |(count, least), exit| {
                (count + 1, exit.1.min(least))
            });
            (count, least, cut)
        };
        let mut holding = Vec::from_iter(self.cuts.holding(corner).map(rank));
        holding.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
        let (mut charged, mut total) = (vec![0.0; region.len()], 0.0);
        for &(_, _, cut) in &holding {
            let left = exits(cut).map(|(axis, price)| price - charged[axis]);
            let charge = left.fold(f64::INFINITY, f64::min);
            if charge > 0.0 {
                exits(cut).for_each(|(axis, _)| charged[axis] += charge);
                total += charge;
            }
        }
        let dearest = holding.iter().fold(total, |most, it| it.1.max(most));
        holding.first().map(|first| (dearest, first.2))
    }
}

fn best_corner(known: &Known, region: &Region) -> Plan {
    let ends = region.iter().zip(&known.trends);
    ends.map(|(side, &trend)| side[usize::from(trend == Trend::Falls)])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZES: [u32; 4] = [5, 3, 6, 4];

    fn priced(prices: [f64; 4], limit: f64) -> Known {
        let trend = |price: f64| match price {
            0.0 => Trend::Flat,
            ..0.0 => Trend::Falls,
            _ => Trend::Rises,
        };
        let part = |axis: usize| (0..SIZES[axis]).map(move |it| prices[axis] * f64::from(it * it));
        Known {
            trends: prices.map(trend).into(),
            values: Values::Priced((0..4).map(|axis| part(axis).collect()).collect()),
            limit,
        }
    }

    fn problem(known: Vec<Known>, memory: usize) -> Problem {
        let is_ordered = true;
        Problem {
            axes: SIZES.map(|size| Axis { size, is_ordered }).into(),
            known,
            measures: vec![],
            gap: 0.0,
            n0: 20,
            level: 0.0,
            guard: 0.0,
            memory,
        }
    }

    #[test]
    fn the_cheapest_plan_outside_is_the_one_that_listing_finds() {
        let mut state = 1u64;
        let mut below = |end: u32| {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (state >> 33) as u32 % end
        };
        let kinds = [
            Trend::Falls,
            Trend::Falls,
            Trend::Rises,
            Trend::Flat,
            Trend::Unknown,
        ];
        let mut overflows = 0;
        for _ in 0..2000 {
            let [cost, other] = [(); 2].map(|()| SIZES.map(|_| f64::from(below(7)) - 2.0));
            let (limit, memory) = (f64::from(below(40)), [400, 1 << 20][below(2) as usize]);
            let problem = problem(
                vec![priced(cost, f64::INFINITY), priced(other, limit)],
                memory,
            );
            let regions = Vec::from_iter((0..below(70)).map(|_| {
                let trends = SIZES.map(|_| kinds[below(5) as usize]);
                no_better_than(&SIZES.map(&mut below), &trends, &problem.axes)
            }));
            let holds = |region: &Region, plan: &[u32]| {
                (region.iter().zip(plan)).all(|(side, level)| (side[0]..=side[1]).contains(level))
            };
            let is_left = |plan: &[u32]| {
                problem.meets_known_limits(plan) && !regions.iter().any(|it| holds(it, plan))
            };
            let plans = (0..360).map(|n| [n % 5, n / 5 % 3, n / 15 % 6, n / 90]);
            let costs = plans.filter(|it| is_left(it)).map(|it| problem.cost(&it));
            let least = costs.fold(f64::INFINITY, f64::min);
            let found = outside(&problem, &Cuts::new(regions.clone(), 4), f64::INFINITY, 5);
            assert!(found.plans.iter().all(|it| is_left(it)));
            if found.overflowed {
                overflows += 1;
                assert!(found.least <= least);
            } else {
                let first = found.plans.first().map(|it| problem.cost(it));
                assert_eq!(
                    (found.least, first.unwrap_or(f64::INFINITY)),
                    (least, least)
                );
            }
        }
        assert!(overflows > 20);
    }
}
