//! The kernel's parts, each per replication. Run with `cargo bench`.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use simprune::crew::Crew;
use simprune::design::{ConstraintSettings, Design, Settings};
use simprune::driver::Driver;
use simprune::goal::Goal;
use simprune::models::flow_line::FlowLine;
use simprune::models::inventory::{Inventory, Terms};
use simprune::models::normal::Normal;
use simprune::models::recorded::{Layout, Recorded};
use simprune::rng::{Streams, normal};
use simprune::run::Run;
use simprune::simd::Backend;
use simprune::source::{BLOCK, Block, Source};
use simprune::state::State;
use std::hint::black_box;
use std::time::{Duration, Instant};

const STREAMS: Streams = Streams {
    seed: 1,
    sharing: 0,
};
const SYSTEMS: usize = 200;

fn generators(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("generate");
    group.throughput(Throughput::Elements(BLOCK as u64));
    let terms = Terms {
        warmup: 100,
        periods: 30,
        demand: 25.0,
        order_cost: 32.0,
        unit_cost: 3.0,
        holding_cost: 1.0,
        shortage_cost: 5.0,
    };
    for backend in Backend::supported() {
        let mut out = [0.0; BLOCK];
        group.bench_function(format!("normal/{}", backend.name()), |bencher| {
            bencher.iter(|| normal::fill(backend, [1, 2], 3, 0, black_box(7), black_box(&mut out)));
        });
        let model = Inventory::new(vec![[30, 60]], terms, vec![0, 1], STREAMS, backend).unwrap();
        let mut block = Block::new(2);
        group.bench_function(format!("inventory/{}", backend.name()), |bencher| {
            bencher.iter(|| model.fill(0, black_box(0), BLOCK, black_box(&mut block)));
        });
        let model =
            FlowLine::new(vec![[17, 17, 16, 21, 29]], (2000, 50), STREAMS, backend).unwrap();
        group.bench_function(format!("flow_line/{}", backend.name()), |bencher| {
            bencher.iter(|| model.fill(0, black_box(0), BLOCK, black_box(&mut block)));
        });
    }
}

/// One pass at the two hardest thresholds; returns the replications it took.
fn hardest_pass(
    source: &dyn Source,
    bounds: &str,
    mean: f64,
    constraint: ConstraintSettings,
    backend: Backend,
) -> u64 {
    let settings = Settings::plain(bounds, SYSTEMS, constraint);
    let mut state = State::new(Design::new(&settings, backend).unwrap(), SYSTEMS).unwrap();
    let thresholds = vec![mean - constraint.tolerance, mean + constraint.tolerance];
    let goal = Goal::check(vec![thresholds], &Vec::from_iter(0..SYSTEMS as u32), &state);
    let mut run = Run::new(goal, &state, None);
    let mut driver = Driver {
        source,
        generated: 0,
    };
    let deadline = Instant::now() + Duration::from_secs(3600);
    Crew::during(1, |crew| {
        driver.advance(&mut state, &mut run, crew, deadline)
    })
    .unwrap();
    assert!(run.finished);
    state.total
}

fn passes(criterion: &mut Criterion) {
    const ROWS: usize = 20_000;
    let mut noise = vec![0.0; SYSTEMS * ROWS];
    normal::fill(Backend::PORTABLE, [1, 2], 0, 0, 0, &mut noise);
    let coins: Vec<f64> = noise.iter().map(|&z| f64::from(z > 0.0)).collect();
    let layout = Layout::new(
        (0..=SYSTEMS).map(|system| system * ROWS).collect(),
        1,
        vec![0],
    )
    .unwrap();
    let recorded = Recorded::new(&coins, &layout).unwrap();
    let plain = ConstraintSettings::plain;
    let bounded = ConstraintSettings {
        support: Some((0.0, 1.0)),
        ..plain(0.03)
    };

    let mut group = criterion.benchmark_group("pass");
    for backend in Backend::supported() {
        let model = Normal::new(
            vec![0.0; SYSTEMS],
            vec![1.0],
            vec![vec![1.0]],
            vec![0],
            STREAMS,
            backend,
        )
        .unwrap();
        let cases: [(&str, &dyn Source, f64, ConstraintSettings); 4] = [
            ("normal", &model, 0.0, plain(0.05)),
            ("normal_short", &model, 0.0, plain(0.22)),
            ("recorded", &recorded, 0.5, plain(0.03)),
            ("recorded_with_support", &recorded, 0.5, bounded),
        ];
        for (name, source, mean, constraint) in cases {
            for bounds in ["paper", "adaptive"] {
                let pass = || hardest_pass(source, bounds, mean, constraint, backend);
                group.throughput(Throughput::Elements(pass()));
                group.bench_function(format!("{name}/{bounds}/{}", backend.name()), |bencher| {
                    bencher.iter(pass)
                });
            }
        }
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1)).sample_size(20);
    targets = generators, passes
}
criterion_main!(benches);
