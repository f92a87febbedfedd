//! The private module `simprune._kernel`. Its signatures are in python/simprune/_kernel.pyi.
//!
//! Arguments are checked here as far as memory safety and the absence of panics need; the
//! messages for users' mistakes are written in Python.

mod goals;
mod kernel;
mod sources;

use crate::error::Error;
use crate::simd::Backend;
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;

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

fn backend(portable: bool) -> Backend {
    if portable {
        Backend::PORTABLE
    } else {
        Backend::detect()
    }
}

#[pyfunction]
fn backend_name(portable: bool) -> &'static str {
    backend(portable).name()
}

#[pymodule]
fn _kernel(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<kernel::Kernel>()?;
    module.add_class::<goals::GoalSpec>()?;
    module.add_class::<sources::NativeSource>()?;
    module.add_function(wrap_pyfunction!(backend_name, module)?)?;
    module.add("BadObservation", module.py().get_type::<BadObservation>())?;
    module.add(
        "FrontierTooLarge",
        module.py().get_type::<FrontierTooLarge>(),
    )?;
    module.add("CELL_FIELDS", crate::state::CELL_FIELDS)?;
    module.add("MOMENT_WINDOW", crate::bounds::moments::WINDOW)?;
    module.add("LARGEST_OBSERVATION", crate::design::LARGEST_OBSERVATION)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
