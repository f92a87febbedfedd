//! The private module `simprune._kernel`. Its signatures are in python/simprune/_kernel.pyi.
//!
//! Arguments are checked here as far as memory safety and the absence of panics need; the
//! messages for users' mistakes are written in Python. This is also where "at least" constraints
//! are mirrored: thresholds come in, and means and bounds go out, in the user's units.

mod call;
mod drawing;
mod goals;
mod kernel;
mod outcome;
mod plain;
mod runs;
mod sources;
mod space;

use crate::design::Tail;
use crate::error::{Error, Result};
use crate::self_check::widest_up_to;
use crate::simd::{Backend, NAMES};
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use std::sync::{Mutex, MutexGuard, PoisonError};

pyo3::create_exception!(_kernel, BadObservation, PyException);
pyo3::create_exception!(_kernel, FrontierTooLarge, PyException);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(message) => PyValueError::new_err(message),
            Error::BadObservation {
                system,
                replication,
                constraint,
                value,
            } => BadObservation::new_err((system, replication, constraint, value)),
            Error::FrontierTooLarge { limit } => FrontierTooLarge::new_err(limit),
        }
    }
}

impl FromPyObject<'_, '_> for Tail {
    type Error = PyErr;

    fn extract(name: Borrowed<PyAny>) -> PyResult<Self> {
        match name.extract::<Option<String>>()?.as_deref() {
            None => Ok(Self::Usual),
            Some("normal") => Ok(Self::Normal),
            Some("heavy") => Ok(Self::Heavy),
            Some(other) => Err(no_such("tail", other).into()),
        }
    }
}

fn lock<'a, T>(mutex: &'a Mutex<T>, py: Python) -> MutexGuard<'a, T> {
    mutex
        .lock_py_attached(py)
        .unwrap_or_else(PoisonError::into_inner)
}

fn no_such(kind: &str, which: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("there is no {kind} {which}"))
}

fn backend(widest: &str) -> Result<Backend> {
    let rank = NAMES.iter().position(|&name| name == widest);
    rank.map(widest_up_to)
        .ok_or_else(|| no_such("backend", widest))
}

/// The backend that is used under this cap.
#[pyfunction]
fn backend_name(widest: &str) -> PyResult<&'static str> {
    Ok(backend(widest)?.name())
}

/// The backends whose instructions the processor has, whether or not they pass their check.
#[pyfunction]
fn supported_backends() -> Vec<&'static str> {
    Backend::supported()
        .into_iter()
        .map(Backend::name)
        .collect()
}

#[pymodule]
fn _kernel(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<kernel::Kernel>()?;
    module.add_class::<call::Call>()?;
    module.add_class::<outcome::Outcome>()?;
    module.add_class::<runs::Store>()?;
    module.add_class::<goals::GoalSpec>()?;
    module.add_class::<sources::NativeSource>()?;
    module.add_function(wrap_pyfunction!(backend_name, module)?)?;
    module.add_function(wrap_pyfunction!(supported_backends, module)?)?;
    module.add_function(wrap_pyfunction!(sources::totals_after, module)?)?;
    module.add("BACKENDS", NAMES)?;
    module.add("BadObservation", module.py().get_type::<BadObservation>())?;
    module.add(
        "FrontierTooLarge",
        module.py().get_type::<FrontierTooLarge>(),
    )?;
    module.add("GUARD_ENDS", crate::bounds::adaptive::GUARD_ENDS)?;
    module.add("MOST_OTHER_OUTPUTS", runs::MOST_OTHER_OUTPUTS)?;
    module.add("MOMENT_WINDOW", crate::bounds::paper::WINDOW)?;
    module.add("LARGEST_OBSERVATION", crate::design::LARGEST_OBSERVATION)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
