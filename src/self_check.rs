//! Chooses the backend. Processors and compilers differ, so each backend must give known answers
//! on this machine before it is used.

use crate::bounds::{self, Stage};
use crate::design::{ConstraintSettings, Settings};
use crate::error::Result;
use crate::feed::{first_outside, first_ratio_outside};
use crate::models::flow_line::FlowLine;
use crate::models::inventory::{Inventory, Terms};
use crate::models::normal::Normal;
use crate::models::recorded::{Layout, Recorded};
use crate::rng::Streams;
use crate::simd::{Backend, NAMES, Upcoming};
use crate::source::{Block, Source};
use std::sync::OnceLock;

/// The [`fingerprints`] of a sound backend. They pin the streams and the bounds.
const KNOWN: [u64; 9] = [
    0x8312_F5BE_4DD9_1E66,
    0x5982_0C4C_3760_1F7B,
    0x2400_5B39_EC44_6BF7,
    0xAE7A_8AB2_2095_D6CE,
    0x8ED7_6C2B_5FE4_4581,
    0xF7F1_7DF6_1C75_E285,
    0x8897_3865_7F32_9314,
    0xD1B5_9D7B_E856_B285,
    0x0000_0000_0000_0001,
];
const STREAMS: Streams = Streams {
    seed: 0x0123_4567_89AB_CDEF,
    sharing: 0,
};
/// The replications pass 2^32 within a vector.
const START: u64 = (1 << 32) - 11;

/// The widest sound backend up to the one at `rank` in [`NAMES`].
pub fn widest_up_to(rank: usize) -> Backend {
    static CHOSEN: [OnceLock<Backend>; NAMES.len()] = [const { OnceLock::new() }; NAMES.len()];
    *CHOSEN[rank].get_or_init(|| choose(rank, is_sound))
}

fn choose(rank: usize, is_sound: impl Fn(Backend) -> bool) -> Backend {
    let mut widest_first = Backend::supported().into_iter().rev();
    widest_first
        .find(|&backend| (1..=rank).contains(&backend.rank()) && is_sound(backend))
        .unwrap_or(Backend::PORTABLE)
}

fn is_sound(backend: Backend) -> bool {
    fingerprints(backend).is_ok_and(|found| found == KNOWN)
}

/// Runs every routine that has a copy for each backend.
fn fingerprints(backend: Backend) -> Result<[u64; 9]> {
    let factor = vec![vec![1.0, 0.0], vec![0.6, 0.8]];
    let normal = Normal::new(
        vec![3.0, -1.0],
        vec![1.0, 2.0],
        factor,
        vec![1],
        STREAMS,
        backend,
    )?;
    let noise = draw(&normal, 509);
    let flow_line = FlowLine::new(vec![[7, 5, 6, 2, 3]], (21, 20), STREAMS, backend)?;
    let outliers =
        (0..40).filter_map(|at| first_outside(backend, &noise[at..][..100], (-6.0, 3.5)));
    let sizes = Vec::from_iter(noise.iter().rev().map(|value| 1.0 + value.abs()));
    let odd_ratios = (0..40).filter_map(|at| {
        first_ratio_outside(backend, &noise[at..][..100], &sizes[at..], (-6.0, 3.5))
    });
    Ok([
        digest(noise.iter().copied()),
        // The first table of demands fits in registers, and the second is gathered from.
        digest([inventory(backend, 25.0)?, inventory(backend, 40.0)?].concat()),
        digest(draw(&flow_line, 19)),
        digest(outliers.map(|row| row as f64)),
        digest(cells(backend, "paper", &noise, &[])?),
        digest(cells(backend, "adaptive", &noise, &[])?),
        digest(copies(backend, &noise[..74])?),
        digest(cells(backend, "adaptive", &noise, &sizes)?),
        digest(odd_ratios.map(|row| row as f64)),
    ])
}

fn digest(values: impl IntoIterator<Item = f64>) -> u64 {
    values.into_iter().fold(1, |hash, value| {
        (hash.rotate_left(23) ^ value.to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    })
}

fn draw(source: &dyn Source, count: usize) -> Vec<f64> {
    let mut block = Block::new(source.width());
    source.fill(0, START, count, &mut block);
    block
        .columns()
        .iter()
        .flat_map(|column| &column[..count])
        .copied()
        .collect()
}

fn inventory(backend: Backend, demand: f64) -> Result<Vec<f64>> {
    let terms = Terms {
        warmup: 7,
        periods: 50,
        demand,
        order_cost: 32.0,
        unit_cost: 3.0,
        holding_cost: 1.0,
        shortage_cost: 5.0,
    };
    let model = Inventory::new(vec![[20, 70]], terms, vec![0, 1], STREAMS, backend)?;
    Ok(draw(&model, 19))
}

/// The columns of a recorded table.
fn copies(backend: Backend, values: &[f64]) -> Result<Vec<f64>> {
    let rows = values.len() / 2;
    let layout = Layout::new(vec![0, rows], 2, vec![1, 0])?;
    let mut block = Block::new(2);
    block.backend = backend;
    Recorded::new(values, &layout)?.fill(0, 0, rows, &mut block);
    Ok([&block.columns()[0][..rows], &block.columns()[1][..rows]].concat())
}

/// The cell after each of several strides. It is of a ratio if there are denominators.
fn cells(backend: Backend, kind: &str, values: &[f64], per: &[f64]) -> Result<Vec<f64>> {
    let own = ConstraintSettings {
        at_least: true,
        per: (!per.is_empty()).then_some(1),
        ..ConstraintSettings::plain(0.1)
    };
    let bounds = bounds::new(&Settings::plain(kind, 1, own), &own, backend)?;
    let mut cell = vec![0.0; bounds.size()];
    bounds.clear(&mut cell);
    let mut history = vec![];
    for (count, part) in (0..).step_by(43).zip(values.chunks(43)) {
        let per = per.get(count as usize..).unwrap_or_default();
        let (at, per) = (
            Stage { system: 0, count },
            &per[..per.len().min(part.len())],
        );
        bounds.absorb(&mut cell, at, part, per, Upcoming::NOTHING);
        bounds.dump(&cell, &mut history);
    }
    Ok(history)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_backend_gives_the_known_answers() {
        for backend in Backend::supported() {
            println!("{backend:?}");
            assert_eq!(fingerprints(backend).unwrap(), KNOWN, "{backend:?}");
        }
    }

    #[test]
    fn the_widest_backend_within_the_cap_is_chosen() {
        for backend in Backend::supported() {
            assert_eq!(widest_up_to(backend.rank()).name(), backend.name());
        }
    }

    #[test]
    fn a_backend_that_differs_is_passed_over() {
        let supported = Backend::supported();
        for pair in supported.windows(2) {
            let chosen = choose(pair[1].rank(), |backend| backend != pair[1]);
            assert_eq!(chosen.name(), pair[0].name());
        }
        assert_eq!(choose(NAMES.len(), |_| false), Backend::PORTABLE);
    }
}
