//! Standard error: the `tracing` events of every airsum crate, as lines for people.

use std::fmt::{Debug, Write as _};
use std::io::Write;

use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::progress;

/// Makes this the process's logger. Other crates are heard only when `verbose`.
pub(super) fn install(quiet: bool, verbose: bool) {
    let (ours, others) = match (quiet, verbose) {
        (true, _) => (LevelFilter::WARN, LevelFilter::OFF),
        (_, true) => (LevelFilter::DEBUG, LevelFilter::WARN),
        _ => (LevelFilter::INFO, LevelFilter::OFF),
    };
    let filter = Targets::new()
        .with_target("airsum", ours)
        .with_default(others);
    let logger = tracing_subscriber::registry().with(filter).with(Lines);
    // This fails only if there is a logger already, which then serves.
    let _ = tracing::subscriber::set_global_default(logger);
}

struct Lines;

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = String::from(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            Level::INFO => "",
            _ => "debug: ",
        });
        event.record(&mut |field: &Field, value: &dyn Debug| {
            let _ = match field.name() {
                "message" => write!(line, "{value:?}"),
                name => write!(line, " {name}={value:?}"),
            };
        });
        line.push('\n');
        // With standard error closed there is nobody left to tell.
        let _ = progress::above_bars(|| std::io::stderr().write_all(line.as_bytes()));
    }
}
