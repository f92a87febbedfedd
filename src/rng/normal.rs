//! Standard normal variates by the Box-Muller transform, without branches or library calls.
//!
//! Philox block `n / 4` gives variate `n`: each half of a block makes one pair. Of a pair's 64
//! bits, 40 choose the radius and 24 the angle, so no variate exceeds 7.54 in size (the normal has
//! mass 5e-14 beyond). Radius and direction are computed in single precision, which moves the
//! distribution function by less than 1e-6, and multiplied in double precision.

use super::philox;
use crate::simd::{Backend, Ints, Simd, dispatch};
use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

/// Variates are made this many at a time.
pub const GROUP: usize = 16;
/// No variate is as large as this.
pub const LARGEST: f64 = 7.55;
/// Philox blocks per run of the pipeline below; its arrays stay in the first-level cache.
const BLOCKS: usize = 64;
/// The blocks of a usual first stage.
const SHORT: usize = 8;
const ONE: u32 = 1f32.to_bits();

/// Each word of some blocks, and room for the steps from each half of them to its pair.
#[repr(align(64))]
struct Pipeline {
    words: [[i32; BLOCKS]; 4],
    steps: [[[f32; BLOCKS]; 3]; 2],
}

impl Pipeline {
    const EMPTY: Self = Self {
        words: [[0; BLOCKS]; 4],
        steps: [[[0.0; BLOCKS]; 3]; 2],
    };
}

/// Writes whole groups to `out`, beginning with group `first`.
pub fn fill(backend: Backend, key: [u32; 2], stream: u32, slot: u32, first: u64, out: &mut [f64]) {
    dispatch!(backend, |simd| fill_with(
        simd, key, stream, slot, first, out
    ));
}

#[inline(always)]
fn fill_with<S: Simd>(simd: S, key: [u32; 2], stream: u32, slot: u32, first: u64, out: &mut [f64]) {
    let (philox, lanes) = (philox::Lanes::new(simd, key, stream), S::Ints::LANES);
    let (mut pipeline, mut position) = (Pipeline::EMPTY, first * GROUP as u64 / 4);
    let mut rest = out.as_chunks_mut::<4>().0;
    while !rest.is_empty() {
        // Within a run, only the low word of the position changes.
        let size = (rest.len().min(BLOCKS) as u64).min((1 << 32) - u64::from(position as u32));
        let out;
        (out, rest) = rest.split_at_mut(size as usize);
        philox.fill_positions(position, out.len(), slot, &mut pipeline.words);
        // Loops of unknown length are unrolled too far for a first stage, and leave it to their tails.
        if out.len() <= SHORT {
            transform(&mut pipeline, SHORT.max(lanes), out);
        } else {
            transform(&mut pipeline, out.len().next_multiple_of(lanes), out);
        }
        position += size;
    }
}

/// Several short loops overlap better in the processor than one long chain of dependencies.
#[inline(always)]
fn transform(pipeline: &mut Pipeline, blocks: usize, out: &mut [[f64; 4]]) {
    let blocks = blocks.min(BLOCKS);
    for ([first, second], steps) in pipeline.words.as_chunks().0.iter().zip(&mut pipeline.steps) {
        let [wholes, ratios, radii] = steps;
        for i in 0..blocks {
            (wholes[i], ratios[i]) = split_logarithm(first[i] as u32, second[i] as u32);
        }
        for i in 0..blocks {
            radii[i] = join_logarithm(wholes[i], ratios[i]).sqrt();
        }
        let (xs, ys) = (wholes, ratios);
        for i in 0..blocks {
            (xs[i], ys[i]) = direction(second[i] as u32);
        }
    }
    for (i, out) in (0..BLOCKS).zip(out) {
        for (half, [xs, ys, radii]) in pipeline.steps.iter().enumerate() {
            out[2 * half] = f64::from(radii[i]) * f64::from(xs[i]);
            out[2 * half + 1] = f64::from(radii[i]) * f64::from(ys[i]);
        }
    }
}

/// A standard exponential variate, below 23, as the parts that [`join_logarithm`] takes.
#[inline(always)]
pub fn split_exponential(word: u32) -> (f32, f32) {
    split_logarithm(word, 1 << 31)
}

#[inline(always)]
pub fn join_logarithm(whole: f32, ratio: f32) -> f32 {
    let atanh = series(ratio * ratio, [1.0 / 3.0, 1.0 / 5.0, 1.0 / 7.0, 1.0 / 9.0]);
    whole - (ratio + ratio) * atanh
}

/// `-ln(u) = whole - 2 atanh(ratio)`, with `u` the midpoint of one of 2^40 cells of (0, 1).
#[inline(always)]
fn split_logarithm(first: u32, second: u32) -> (f32, f32) {
    const ROOT_HALF: u32 = FRAC_1_SQRT_2.to_bits();
    let (high, low) = (
        (first >> 8) as i32,
        ((first << 8 | second >> 24) & 0xFFFF) as i32,
    );
    let scaled_uniform = high as f32 + (low as f32 + 0.5) / 65_536.0;
    // u * 2^24 = mantissa * 2^exponent, with the mantissa between sqrt(1/2) and sqrt(2).
    let shifted = scaled_uniform.to_bits() + (ONE - ROOT_HALF);
    let mantissa = f32::from_bits((shifted & 0x7F_FFFF) + ROOT_HALF);
    let halvings = 127 + 24 - (shifted >> 23) as i32;
    (halvings as f32 * LN_2, (mantissa - 1.0) / (mantissa + 1.0))
}

/// A point on the circle of radius sqrt(2), chosen by the low 24 bits: two signs and an angle.
#[inline(always)]
fn direction(bits: u32) -> (f32, f32) {
    let cell = f32::from_bits(ONE | (bits & 0x3F_FFFF) << 1 | 1);
    let angle = (cell - 1.5) * FRAC_PI_2;
    let sine = angle
        * series(
            angle * angle,
            [-1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0],
        );
    let cosine = series(
        angle * angle,
        [-1.0 / 2.0, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0],
    );
    let signed = |value: f32, sign: u32| f32::from_bits(value.to_bits() ^ (sign & 1 << 31));
    (
        signed(cosine - sine, bits << 8),
        signed(cosine + sine, bits << 9),
    )
}

/// `1 + c[0] x + ... + c[3] x^4`.
#[inline(always)]
fn series(x: f32, c: [f32; 4]) -> f32 {
    1.0 + x * ((c[0] + c[1] * x) + (x * x) * (c[2] + c[3] * x))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(bits: u64) -> (f64, f64) {
        let (mut pipeline, mut out) = (Pipeline::EMPTY, [[0.0; 4]]);
        (pipeline.words[0][0], pipeline.words[1][0]) = ((bits >> 32) as i32, bits as i32);
        transform(&mut pipeline, 1, &mut out);
        (out[0][0], out[0][1])
    }

    #[test]
    fn pairs_give_back_the_uniforms_they_came_from() {
        let spread = (0..200_000u64).map(|i| i.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (i % 41));
        for bits in spread.chain([0, u64::MAX << 42]) {
            let uniform = ((bits >> 24) as f64 + 0.5) / (1u64 << 40) as f64;
            let angle = ((bits & 0x3F_FFFF) as f64 + 0.5) / f64::from(1 << 22)
                * std::f64::consts::FRAC_PI_2;
            let (x, y) = pair(bits);
            let recovered = (-0.5 * (x * x + y * y)).exp();
            assert!((recovered - uniform).abs() < 3e-7, "{bits:x}");
            assert!((recovered / uniform - 1.0).abs() < 2e-5, "{bits:x}");
            assert!((y.abs().atan2(x.abs()) - angle).abs() < 3e-7, "{bits:x}");
            assert_eq!(
                (x < 0.0, y < 0.0),
                (bits >> 23 & 1 == 1, bits >> 22 & 1 == 1)
            );
        }
    }

    #[test]
    fn the_extremes_are_as_documented() {
        assert!((pair(0).0 - 7.539).abs() < 1e-3);
        assert_eq!(pair(u64::MAX), (0.0, 0.0));
    }

    #[test]
    fn exponentials_give_back_the_uniforms_they_came_from() {
        let spread = (0..200_000u32).map(|i| i.wrapping_mul(0x9E37_79B9) >> (i % 32));
        for word in spread.chain([0, u32::MAX]) {
            let exact = -((f64::from(word) + 0.5) / 2f64.powi(32)).ln();
            let (whole, ratio) = split_exponential(word);
            let error = (f64::from(join_logarithm(whole, ratio)) - exact).abs();
            assert!(
                error < 2e-7 * exact.max(1.0) + 2e-3 / (f64::from(word) + 0.5),
                "{word}"
            );
        }
    }

    #[test]
    fn every_backend_draws_each_pair_from_its_block() {
        let first = (1 << 30) - 9;
        for (backend, groups) in Backend::supported()
            .into_iter()
            .flat_map(|b| [(b, 1), (b, 21)])
        {
            let mut out = vec![0.0; groups * GROUP];
            fill(backend, [1, 2], 3, 4, first, &mut out);
            for (position, drawn) in (4 * first..).zip(out.chunks(4)) {
                let [a, b, c, d] =
                    philox::block(philox::counter(position, 3, 4), [1, 2]).map(u64::from);
                let (front, back) = (pair(a << 32 | b), pair(c << 32 | d));
                assert_eq!(drawn, [front.0, front.1, back.0, back.1], "{backend:?}");
            }
        }
    }
}
