//! The (s, S) inventory model of Zhou et al. (2024), section 5.2.3.
//!
//! Period `t` of replication `n` takes its demand from word `t % 4` of the Philox block with
//! counter `(n, stream, t / 4)`. Every period is simulated, the warm-up included.

use crate::error::{Result, require};
use crate::rng::{Streams, philox, poisson::Poisson};
use crate::simd::Backend;
use crate::source::{BLOCK, Block, Pace, Source};

const LANES: usize = 8;
pub const MOST_PERIODS: u32 = 1_000_000;

#[derive(Debug, Clone, Copy)]
pub struct Terms {
    pub warmup: u32,
    pub periods: u32,
    pub demand: f64,
    pub order_cost: f64,
    pub unit_cost: f64,
    pub holding_cost: f64,
    pub shortage_cost: f64,
}

/// Totals over the measured periods: orders, units ordered, units held, units missing, shortages.
type Tally = [i32; 5];

pub struct Inventory {
    /// Reorder point and order-up-to level.
    policies: Vec<[i32; 2]>,
    terms: Terms,
    demand: Poisson,
    /// 0 for the share of periods with a shortage, 1 for the cost per period.
    outputs: Vec<usize>,
    streams: Streams,
    backend: Backend,
}

impl Inventory {
    pub fn new(
        policies: Vec<[i32; 2]>,
        terms: Terms,
        outputs: Vec<usize>,
        streams: Streams,
        backend: Backend,
    ) -> Result<Self> {
        let Terms {
            warmup, periods, ..
        } = terms;
        require(
            periods > 0 && warmup.saturating_add(periods) <= MOST_PERIODS,
            || format!("warmup={warmup} plus periods={periods} must be from 1 to {MOST_PERIODS}"),
        )?;
        let demand = Poisson::new(terms.demand)?;
        for &[low, high] in &policies {
            let span = i64::from(low).abs() + i64::from(high).abs() + i64::from(demand.ceiling());
            require(
                low <= high && span * i64::from(periods) <= i32::MAX.into(),
                || {
                    format!(
                        "the policy ({low}, {high}) needs s <= S, and totals over {periods} periods that fit in 32 bits; count stock in larger units"
                    )
                },
            )?;
        }
        super::check_outputs(&outputs, 2)?;
        Ok(Self {
            policies,
            terms,
            demand,
            outputs,
            streams,
            backend,
        })
    }

    fn simulate(&self, system: usize, replication: u64) -> Tally {
        let [reorder_point, up_to] = self.policies[system];
        let (mut level, mut tally, mut words) = (up_to, [0; 5], [0; 4]);
        for period in 0..self.terms.warmup + self.terms.periods {
            if period % 4 == 0 {
                let counter = philox::counter(replication, self.streams.of(system), period / 4);
                words = philox::block(counter, self.streams.key());
            }
            let ordered = std::hint::select_unpredictable(level < reorder_point, up_to - level, 0);
            level += ordered - self.demand.sample(words[period as usize % 4]);
            if period >= self.terms.warmup {
                let gains = [
                    (ordered > 0).into(),
                    ordered,
                    level.max(0),
                    -level.min(0),
                    (level < 0).into(),
                ];
                tally = std::array::from_fn(|i| tally[i] + gains[i]);
            }
        }
        tally
    }

    /// Eight consecutive replications, one per lane.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn simulate_avx2(&self, system: usize, first: u64) -> [Tally; LANES] {
        use philox::avx2::{Keys, blocks, counters, interleave};
        use std::arch::x86_64::*;
        /// Periods whose random words are drawn together, apart from their use.
        const STRETCH: usize = 64;

        let (keys, stream) = (Keys::new(self.streams.key()), self.streams.of(system));
        let even = _mm256_add_epi64(
            _mm256_set1_epi64x(first as i64),
            _mm256_set_epi64x(6, 4, 2, 0),
        );
        let odd = _mm256_add_epi64(even, _mm256_set1_epi64x(1));
        let [reorder_point, up_to] = self.policies[system].map(|level| _mm256_set1_epi32(level));
        let zero = _mm256_setzero_si256();
        let (mut level, mut totals, mut words) = (up_to, [zero; 5], [zero; STRETCH]);
        let (warmup, end) = (
            self.terms.warmup as usize,
            (self.terms.warmup + self.terms.periods) as usize,
        );

        for begin in (0..end).step_by(STRETCH) {
            let length = STRETCH.min(end - begin);
            for (slot, out) in
                (begin as u32 / 4..).zip(&mut words.as_chunks_mut::<4>().0[..length.div_ceil(4)])
            {
                let [low, high] = blocks(
                    [counters(even, stream, slot), counters(odd, stream, slot)],
                    &keys,
                );
                for i in 0..4 {
                    out[i] = interleave(low[i], high[i]);
                }
            }
            let (unmeasured, measured) =
                words[..length].split_at(length.min(warmup.saturating_sub(begin)));
            for &word in unmeasured {
                let stocked =
                    _mm256_blendv_epi8(level, up_to, _mm256_cmpgt_epi32(reorder_point, level));
                level = _mm256_sub_epi32(stocked, self.demand.sample_avx2(word));
            }
            for &word in measured {
                let orders = _mm256_cmpgt_epi32(reorder_point, level);
                let stocked = _mm256_blendv_epi8(level, up_to, orders);
                let ordered = _mm256_sub_epi32(stocked, level);
                level = _mm256_sub_epi32(stocked, self.demand.sample_avx2(word));
                // A true comparison is -1, so subtracting it counts.
                totals = [
                    _mm256_sub_epi32(totals[0], orders),
                    _mm256_add_epi32(totals[1], ordered),
                    _mm256_add_epi32(totals[2], _mm256_max_epi32(level, zero)),
                    _mm256_sub_epi32(totals[3], _mm256_min_epi32(level, zero)),
                    _mm256_sub_epi32(totals[4], _mm256_cmpgt_epi32(zero, level)),
                ];
            }
        }
        let totals = totals.map(philox::avx2::words);
        std::array::from_fn(|lane| totals.map(|total| total[lane] as i32))
    }

    fn write(&self, tally: Tally, row: usize, block: &mut Block) {
        let [orders, ordered, held, missing, shortages] = tally.map(f64::from);
        let terms = &self.terms;
        let cost = terms.order_cost * orders
            + terms.unit_cost * ordered
            + terms.holding_cost * held
            + terms.shortage_cost * missing;
        for (column, &output) in block.columns_mut().iter_mut().zip(&self.outputs) {
            column[row] = [shortages, cost][output] / f64::from(terms.periods);
        }
    }
}

impl Source for Inventory {
    fn systems(&self) -> usize {
        self.policies.len()
    }

    fn width(&self) -> usize {
        self.outputs.len()
    }

    fn fill(&self, system: usize, start: u64, count: usize, block: &mut Block) {
        if self.backend.has_avx2() {
            #[cfg(target_arch = "x86_64")]
            for first in (0..count).step_by(LANES) {
                // SAFETY: the backend proves AVX2.
                let tallies = unsafe { self.simulate_avx2(system, start + first as u64) };
                (first..count)
                    .zip(tallies)
                    .for_each(|(row, tally)| self.write(tally, row, block));
            }
        } else {
            (0..count)
                .for_each(|row| self.write(self.simulate(system, start + row as u64), row, block));
        }
    }

    fn pace(&self) -> Pace {
        let periods = (self.terms.warmup + self.terms.periods) as usize;
        let block = (16_384 / periods)
            .next_multiple_of(LANES)
            .clamp(LANES, BLOCK);
        Pace {
            block,
            between_clock_checks: block as u64,
        }
    }
}
