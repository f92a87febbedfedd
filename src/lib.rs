//! The kernel of simprune.
//!
//! Data flows one way: a [`source::Source`] yields replications, a [`feed::Feeder`] folds them
//! into the [`state::State`] until a [`rule::Rule`] is met, and a [`goal::Goal`] reads the
//! verdicts to choose what is settled next. Only `bindings` knows Python.
//!
//! Every constraint is held in "at most" form: an "at least" constraint's observations,
//! thresholds and bounds are negated.

#[cfg(feature = "python")]
mod bindings;
pub mod bounds;
pub mod crew;
pub mod design;
pub mod driver;
pub mod error;
pub mod feed;
pub mod goal;
pub mod models;
pub mod pairs;
pub mod projection;
pub mod rng;
pub mod rule;
pub mod run;
pub mod runs;
pub mod self_check;
pub mod simd;
pub mod source;
pub mod space;
pub mod state;
