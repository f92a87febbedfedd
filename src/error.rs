//! Everything that can go wrong in the kernel.

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("system {system}, replication {replication}: output {constraint} is {value}")]
    BadObservation {
        system: usize,
        replication: u64,
        constraint: usize,
        value: f64,
    },
    #[error("the frontier has more than {limit} candidate points")]
    FrontierTooLarge { limit: usize },
}

pub type Result<T> = std::result::Result<T, Error>;

pub(crate) fn require(holds: bool, message: impl FnOnce() -> String) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::Invalid(message()))
    }
}
