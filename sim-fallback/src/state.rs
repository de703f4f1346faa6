//! All that changes in the air, behind its one lock. Nothing heavy is computed here.

use crate::air::{SERVER, World};
use crate::burst::Burst;
use crate::emission::{Emission, Page};
use crate::fading::Fading;
use crate::front_end::FrontEnd;
use crate::scenario::InjectedFault;
use airsum_radio::{Fault, SampleTime};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::Arc;

/// How far behind the present a reader may fall before its samples are lost.
pub(crate) const HISTORY_S: f64 = 2.0;
/// The most pages kept for reuse.
const SPARE_PAGES: usize = 4096;

pub(crate) struct State {
    /// True time, in nominal samples.
    pub present: f64,
    /// The round of the fading, which is drawn for each client and antenna when first needed.
    pub round: u64,
    pub fading: Vec<Option<Arc<Fading>>>,
    pub radios: Vec<RadioState>,
    /// The true times before which the uplink and the downlink have been freed.
    pub freed: [f64; 2],
    /// Whether a driver reads without announcing its windows, so that the whole history is kept.
    pub keeps_history: bool,
    pub spare: Vec<Page>,
}

pub(crate) struct RadioState {
    pub knobs: Knobs,
    /// In order of their starts.
    pub emissions: Vec<Emission>,
    /// Counts the handles given out. Only the last one works.
    pub handle: u64,
    pub burst: Option<Burst>,
    /// The unread part of the window, in true time.
    pub unread: Option<Range<f64>>,
}

/// What a radio carries from round to round.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Knobs {
    pub gain_db: f64,
    pub transmit_phase: f64,
    pub receive_phase: f64,
    pub tunes: u64,
    pub gain_changes: u64,
    pub bursts: u64,
    /// The end of the last burst queued.
    pub busy_until: Option<SampleTime>,
    /// The sum of the lasting slips.
    pub slip: i64,
    pub injected: Vec<InjectedFault>,
    pub unreported: Vec<Fault>,
}

impl RadioState {
    pub fn new(radio: &FrontEnd) -> Self {
        let (transmit_phase, receive_phase) = radio.lo_phases(0);
        let knobs = Knobs {
            gain_db: radio.settings.min_gain_db,
            transmit_phase,
            receive_phase,
            tunes: 0,
            gain_changes: 0,
            bursts: 0,
            busy_until: None,
            slip: 0,
            injected: radio.settings.faults.clone(),
            unreported: Vec::new(),
        };
        Self {
            knobs,
            emissions: Vec::new(),
            handle: 0,
            burst: None,
            unread: None,
        }
    }

    pub fn queue(&mut self, emission: Emission) {
        let place = self
            .emissions
            .partition_point(|other| other.span.start <= emission.span.start);
        self.emissions.insert(place, emission);
    }

    /// Drops all that was to be sent or heard after `now` on the radio's own clock.
    pub fn silence(&mut self, now: f64) {
        let now = now.ceil() as SampleTime;
        self.emissions.retain_mut(|emission| {
            emission.span.end = emission.span.end.min(now);
            !emission.span.is_empty()
        });
        self.knobs.busy_until = self.knobs.busy_until.map(|end| end.min(now));
        self.burst = None;
        self.unread = None;
    }
}

/// The index in [`State::freed`] of what this radio hears.
pub(crate) fn direction_into(radio: usize) -> usize {
    usize::from(radio != SERVER)
}

impl State {
    /// Moves true time on to `time`, if that is later, and frees what has died away.
    pub fn advance(&mut self, world: &World, time: f64) {
        self.present = self.present.max(time);
        let oldest = self.present - HISTORY_S * world.scenario.sample_rate_hz;
        let mut horizons = [if self.keeps_history {
            oldest
        } else {
            self.present
        }; 2];
        for (index, radio) in self.radios.iter().enumerate() {
            if let Some(unread) = radio.unread.as_ref().filter(|unread| unread.end > oldest) {
                let horizon = &mut horizons[direction_into(index)];
                *horizon = horizon.min(unread.start);
            }
        }
        for (freed, horizon) in self.freed.iter_mut().zip(horizons) {
            *freed = freed.max(horizon);
        }
        for (index, radio) in self.radios.iter_mut().enumerate() {
            if radio.emissions.is_empty() {
                continue;
            }
            let audible = world.audible_from(index, self.freed[1 - direction_into(index)]);
            let dead = radio
                .emissions
                .iter()
                .take_while(|emission| emission.span.end <= audible)
                .count();
            let pages = radio.emissions.drain(..dead).map(|emission| emission.page);
            self.spare
                .extend(pages.take(SPARE_PAGES.saturating_sub(self.spare.len())));
        }
    }
}
