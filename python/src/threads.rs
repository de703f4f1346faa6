//! Where the link's work runs: without the GIL, on threads that belong to this process.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Runs `work` with the GIL released. A panic becomes a `RuntimeError`.
pub fn detached<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> airsum::Result<T> + Send,
) -> PyResult<T> {
    let pool = pool(py)?;
    match py.detach(|| catch_unwind(AssertUnwindSafe(|| pool.install(work)))) {
        Ok(result) => result.map_err(crate::exception),
        Err(_) => Err(PyRuntimeError::new_err(
            "airsum met a bug of its own, described on standard error; open a new Link",
        )),
    }
}

/// A child of `multiprocessing` inherits rayon's global pool without its threads, and would wait
/// on it for ever. So each process builds its own, under the GIL, which keeps forks out meanwhile.
fn pool(_: Python<'_>) -> PyResult<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &'static ThreadPool)>> = Mutex::new(None);
    let mut known = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if let Some((_, pool)) = known.filter(|(owner, _)| *owner == process) {
        return Ok(pool);
    }
    let pool = ThreadPoolBuilder::new()
        .build()
        .map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?;
    Ok(known.insert((process, Box::leak(Box::new(pool)))).1)
}
