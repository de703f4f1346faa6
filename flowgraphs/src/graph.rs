//! Runs a FutureSDR flowgraph on whichever thread calls it.
//!
//! A graph lives as long as its radio and is handed one job at a time. It has no thread of its own,
//! so a hundred clients share rayon's pool with training, and buffers stay in one core's cache.
//! Nothing outside the graph can wake it, so once no block can run the job is over, and a failed
//! block cannot leave a caller waiting.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError, Weak};

use async_executor::Executor;
use futuresdr::futures::FutureExt;
use futuresdr::runtime::channel::mpsc::Sender;
use futuresdr::runtime::dev::Block;
use futuresdr::runtime::scheduler::{Scheduler, Task};
use futuresdr::runtime::{
    BlockId, Flowgraph, FlowgraphMessage, Pmt, RunningFlowgraph, Runtime, config,
};

use crate::LinkError;

/// Shuts FutureSDR's control port and log, and keeps it from a stranger's `config.toml`.
///
/// FutureSDR reads that file from the working folder once, and panics on a value it does not
/// know. If there is one, the process steps out of the folder for that moment, so call this before
/// starting threads that use relative paths. Building a graph calls it too.
pub fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let home = std::env::current_dir()
            .ok()
            .filter(|folder| folder.join("config.toml").exists());
        let elsewhere = home.as_ref().and_then(|home| home.ancestors().last());
        let left = elsewhere.is_some_and(|root| std::env::set_current_dir(root).is_ok());
        config::set("ctrlport_enable", false);
        if let Some(home) = home.filter(|_| left)
            && let Err(error) = std::env::set_current_dir(&home)
        {
            tracing::warn!("cannot return to {}: {error}", home.display());
        }
        config::set("log_level", "off");
        config::set("queue_size", 64);
    });
}

/// Locks a mutex. A panic that poisoned it has already failed its graph.
pub(crate) fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Clone)]
struct CallerScheduler {
    /// Weak, because the executor's own tasks hold the scheduler.
    executor: Weak<Executor<'static>>,
    failure: Arc<Mutex<Option<String>>>,
}

impl Scheduler for CallerScheduler {
    fn run_flowgraph(
        &self,
        blocks: Vec<Box<dyn Block>>,
        main: &Sender<FlowgraphMessage>,
    ) -> Vec<Task<(BlockId, Box<dyn Block>)>> {
        let start = |mut block: Box<dyn Block>| {
            let (main, failure) = (main.clone(), self.failure.clone());
            self.spawn(async move {
                // No block ends while its graph is in use, unless it fails.
                let cause = match AssertUnwindSafe(block.run(main)).catch_unwind().await {
                    Ok(()) => "it returned an error".to_owned(),
                    Err(panic) => {
                        let text = panic.downcast_ref::<String>().map(String::as_str);
                        text.or(panic.downcast_ref::<&str>().copied())
                            .unwrap_or("it panicked")
                            .to_owned()
                    }
                };
                lock(&failure)
                    .get_or_insert(format!("the block {} failed: {cause}", block.type_name()));
                (block.id(), block)
            })
        };
        blocks.into_iter().map(start).collect()
    }

    fn spawn<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Task<T> {
        self.executor.upgrade().unwrap_or_default().spawn(future)
    }

    fn spawn_blocking<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Task<T> {
        self.spawn(future)
    }
}

/// A running flowgraph.
pub(crate) struct Graph {
    running: RunningFlowgraph,
    executor: Arc<Executor<'static>>,
    failure: Arc<Mutex<Option<String>>>,
}

impl Graph {
    /// Starts the flowgraph that `build` connects, and passes on what else it returns.
    pub fn start<T>(
        build: impl FnOnce(&mut Flowgraph) -> futuresdr::runtime::Result<T>,
    ) -> Result<(Self, T), LinkError> {
        init();
        let failed = |error: &dyn std::fmt::Display| {
            LinkError::Failed(format!("a flowgraph did not start: {error}"))
        };
        let mut flowgraph = Flowgraph::new();
        let built = build(&mut flowgraph).map_err(|error| failed(&error))?;
        let (executor, failure) = (Arc::new(Executor::new()), Arc::default());
        let runtime = Runtime::with_scheduler(CallerScheduler {
            executor: Arc::downgrade(&executor),
            failure: Arc::clone(&failure),
        });
        let started = settle(
            &executor,
            async move { runtime.start_async(flowgraph).await },
        );
        let running = started
            .ok_or_else(|| failed(&"it stalled"))?
            .map_err(|error| failed(&error))?;
        Ok((
            Self {
                running,
                executor,
                failure,
            },
            built,
        ))
    }

    /// Posts `job` to a block's `job` port, and runs the graph until no block can go on.
    pub fn run<T: Send + Sync + 'static>(
        &mut self,
        block: BlockId,
        job: &Arc<T>,
    ) -> Result<(), LinkError> {
        let (handle, message) = (self.running.handle(), Pmt::Any(Box::new(job.clone())));
        let posted = settle(&self.executor, async move {
            handle.post(block, "job", message).await
        });
        match (lock(&self.failure).clone(), posted) {
            (Some(failure), _) => Err(LinkError::Failed(failure)),
            (None, Some(Ok(()))) => Ok(()),
            (None, _) => Err(LinkError::Failed("a flowgraph takes no more jobs".into())),
        }
    }
}

fn settle<T: Send + 'static>(
    executor: &Executor<'static>,
    future: impl Future<Output = T> + Send + 'static,
) -> Option<T> {
    let task = executor.spawn(future);
    while executor.try_tick() {}
    task.now_or_never()
}

#[cfg(test)]
mod tests {
    use futuresdr::runtime::dev::prelude::*;

    use super::*;

    #[derive(Block)]
    #[message_inputs(job)]
    struct Fragile {
        panics: bool,
        jobs: u32,
    }

    impl Fragile {
        async fn job(
            &mut self,
            _: &mut WorkIo,
            _: &mut MessageOutputs,
            _: &mut BlockMeta,
            _: Pmt,
        ) -> Result<Pmt> {
            self.jobs += 1;
            Ok(Pmt::Ok)
        }
    }

    impl Kernel for Fragile {
        async fn work(
            &mut self,
            _: &mut WorkIo,
            _: &mut MessageOutputs,
            _: &mut BlockMeta,
        ) -> Result<()> {
            assert!(!(self.panics && self.jobs > 1), "out of order");
            if self.jobs > 1 {
                Err(std::fmt::Error.into())
            } else {
                Ok(())
            }
        }
    }

    #[test]
    fn a_failing_block_ends_its_graph_with_an_error() {
        for (panics, cause) in [(true, "out of order"), (false, "returned an error")] {
            let (mut graph, block) =
                Graph::start(|fg| Ok(fg.add(Fragile { panics, jobs: 0 }).id())).unwrap();
            graph.run(block, &Arc::new(())).unwrap();
            for _ in 0..2 {
                let text = graph.run(block, &Arc::new(())).unwrap_err().to_string();
                assert!(text.contains("Fragile") && text.contains(cause), "{text}");
            }
        }
    }
}
