//! Poisson variates from one 32-bit word each, by Walker's alias method.
//!
//! Every probability is rounded to a multiple of 2^-32, and the mode absorbs what the rounding
//! leaves over. Values whose probability rounds to zero are never drawn.

use crate::error::{Result, require};

pub const LARGEST_MEAN: f64 = 1e5;
const WHOLE: i64 = 1 << 32;

#[derive(Debug, Clone)]
pub struct Poisson {
    /// One entry per value; the length is a power of two. The low bits are the alias, and the
    /// high bits the signed cut below which a word keeps its own value.
    table: Vec<i32>,
    smallest: i32,
}

impl Poisson {
    pub fn new(mean: f64) -> Result<Self> {
        require(mean > 0.0 && mean <= LARGEST_MEAN, || {
            format!("the mean demand must be above 0 and at most {LARGEST_MEAN}, not {mean}")
        })?;
        let (smallest, mut weights) = rounded_weights(mean);
        weights.resize(weights.len().next_power_of_two().max(2), 0);
        Ok(Self {
            table: alias_table(weights),
            smallest,
        })
    }

    #[inline(always)]
    pub fn sample(&self, word: u32) -> i32 {
        let mask = self.mask();
        let own = word as i32 & mask;
        let entry = self.table[own as usize];
        self.smallest
            + if (word as i32 | mask) < entry {
                own
            } else {
                entry & mask
            }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn sample_avx2(
        &self,
        words: std::arch::x86_64::__m256i,
    ) -> std::arch::x86_64::__m256i {
        use std::arch::x86_64::*;
        let mask = _mm256_set1_epi32(self.mask());
        let own = _mm256_and_si256(words, mask);
        // SAFETY: the mask keeps every index below the table's length.
        let entry = unsafe { _mm256_i32gather_epi32::<4>(self.table.as_ptr(), own) };
        let keeps = _mm256_cmpgt_epi32(entry, _mm256_or_si256(words, mask));
        let value = _mm256_and_si256(_mm256_blendv_epi8(entry, words, keeps), mask);
        _mm256_add_epi32(value, _mm256_set1_epi32(self.smallest))
    }

    /// No variate exceeds this.
    pub fn ceiling(&self) -> i32 {
        self.smallest + self.mask()
    }

    #[inline(always)]
    fn mask(&self) -> i32 {
        self.table.len() as i32 - 1
    }
}

fn probability(mean: f64, value: i32) -> f64 {
    let value = f64::from(value);
    libm::exp(value * libm::log(mean) - mean - libm::lgamma(value + 1.0))
}

/// The smallest value drawn, and weights from it upwards that sum to 2^32.
fn rounded_weights(mean: f64) -> (i32, Vec<i64>) {
    let weight = |value| (probability(mean, value) * WHOLE as f64).round() as i64;
    let mode = mean as i32;
    let smallest = (0..=mode)
        .rev()
        .take_while(|&v| weight(v) > 0)
        .last()
        .unwrap_or(mode);
    let mut weights: Vec<i64> = (smallest..).map(weight).take_while(|&w| w > 0).collect();
    weights[(mode - smallest) as usize] += WHOLE - weights.iter().sum::<i64>();
    (smallest, weights)
}

fn alias_table(mut weights: Vec<i64>) -> Vec<i32> {
    let size = weights.len();
    let column = WHOLE / size as i64;
    let entry = |kept: i64, alias: usize| (kept * size as i64 - WHOLE / 2) as i32 | alias as i32;
    let mut table: Vec<i32> = (0..size).map(|value| entry(0, value)).collect();
    let (mut light, mut heavy): (Vec<_>, Vec<_>) = (0..size).partition(|&v| weights[v] < column);
    while let (Some(value), Some(&donor)) = (light.pop(), heavy.last()) {
        table[value] = entry(weights[value], donor);
        weights[donor] -= column - weights[value];
        if weights[donor] < column {
            light.extend(heavy.pop());
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of the 2^32 words give each value, found by bisecting `sample` in each column.
    fn words_per_value(poisson: &Poisson) -> Vec<i64> {
        let size = poisson.table.len() as i64;
        let mut words = vec![0; poisson.ceiling() as usize + 1];
        for own in 0..size {
            let draw = |row: i64| poisson.sample((row * size + own - WHOLE / 2) as u32) as usize;
            let rows = WHOLE / size;
            let (mut low, mut high) = (0, rows);
            while high - low > 1 {
                let middle = (low + high) / 2;
                if draw(middle) == draw(0) {
                    low = middle
                } else {
                    high = middle
                }
            }
            words[draw(0)] += high;
            words[draw(rows - 1)] += rows - high;
        }
        words
    }

    #[test]
    fn every_value_has_its_probability_tails_included() {
        for mean in [1e-12, 0.3, 1.0, 25.0, 700.5, LARGEST_MEAN] {
            let words = words_per_value(&Poisson::new(mean).unwrap());
            assert_eq!(words.iter().sum::<i64>(), WHOLE);
            for (value, &count) in words.iter().enumerate() {
                let exact = probability(mean, value as i32) * WHOLE as f64;
                let slack = if value == mean as usize {
                    8.0 + mean.sqrt()
                } else {
                    0.5
                };
                assert!(
                    (count as f64 - exact).abs() <= slack,
                    "{mean} {value} {count} {exact}"
                );
            }
        }
    }

    #[test]
    fn a_bad_mean_is_named() {
        assert!(Poisson::new(-2.5).unwrap_err().to_string().contains("-2.5"));
        assert!(Poisson::new(f64::NAN).is_err());
    }
}
