//! The sources of replications that run inside the kernel.

pub mod compiled;
pub mod flow_line;
pub mod inventory;
pub mod normal;
pub mod recorded;
pub mod remembering;

use crate::error::{Result, require};

/// `outputs` says which of a model's `available` outputs each constraint reads.
fn check_outputs(outputs: &[usize], available: usize) -> Result<()> {
    require(outputs.iter().all(|&output| output < available), || {
        format!("outputs {outputs:?} were asked of a model that has {available}")
    })
}
