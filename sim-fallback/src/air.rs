//! One instance of a scenario, shared by its radios.

use crate::draw::{Draw, Purpose};
use crate::fading::Fading;
use crate::front_end::FrontEnd;
use crate::interpolator::{Interpolator, REACH};
use crate::profile::{self, Path};
use crate::state::{HISTORY_S, RadioState, State};
use crate::{InjectedFault, Scenario, SimError, SimRadio};
use airsum_radio::SampleTime;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Radios are numbered from the server, so that client i is radio i + 1.
pub(crate) const SERVER: usize = 0;
const MOST_CLIENTS: usize = 100_000;

/// The simulated air between one server and its clients. Clones are handles to the same air.
///
/// Time is virtual: it moves only to the end of what has been received. Within one step of the
/// [`Radio`](airsum_radio::Radio) trait's lock step, radios may be called in any order and from any
/// threads with the same results.
#[derive(Clone)]
pub struct Air {
    pub(crate) world: Arc<World>,
    state: Arc<Mutex<State>>,
}

/// All that never changes.
pub(crate) struct World {
    pub scenario: Scenario,
    pub seed: u64,
    pub radios: Vec<FrontEnd>,
    pub paths: Vec<Path>,
    pub interpolator: Interpolator,
    /// No sample is heard further than this from the true time at which it was sent.
    pub echo_samples: f64,
}

impl Air {
    /// Draws the radios and channels of `scenario`. A client's draws follow from the seed and its
    /// index alone, however many others there are.
    pub fn new(scenario: &Scenario, clients: usize, seed: u64) -> Result<Self, SimError> {
        scenario.validate()?;
        if !(1..=MOST_CLIENTS).contains(&clients) {
            return Err(SimError::Scenario(format!(
                "the simulated air cannot hold {clients} clients; ask for 1 to {MOST_CLIENTS}"
            )));
        }
        if let Some((index, _)) = scenario.client.range(clients..).next() {
            return Err(SimError::Scenario(format!(
                "the scenario describes [client.{index}], but the clients are numbered 0 to {}; \
                 remove that table or add clients",
                clients - 1
            )));
        }
        let front_end = |radio: usize| {
            let (settings, name) = match radio.checked_sub(1) {
                None => (&scenario.server, "simulated server".to_owned()),
                Some(client) => (
                    scenario.client_settings(client),
                    format!("simulated client {client}"),
                ),
            };
            FrontEnd::new(scenario, settings, name, Draw::for_radio(seed, radio))
        };
        let radios: Vec<_> = (0..=clients).map(front_end).collect();
        let paths = profile::paths(&scenario.channel, scenario.sample_rate_hz);
        let interpolator = Interpolator::new(&paths);
        let longest_delay = radios
            .iter()
            .map(|radio| radio.delay_samples.abs())
            .fold(0.0, f64::max);
        let state = State {
            present: 0.0,
            round: 0,
            fading: vec![None; clients * scenario.server.antennas],
            radios: radios.iter().map(RadioState::new).collect(),
            freed: [-HISTORY_S * scenario.sample_rate_hz; 2],
            keeps_history: false,
            spare: Vec::new(),
        };
        let world = World {
            scenario: scenario.clone(),
            seed,
            echo_samples: 2.0 * longest_delay + (interpolator.after + 2 * REACH) as f64,
            radios,
            paths,
            interpolator,
        };
        Ok(Self {
            world: Arc::new(world),
            state: Arc::new(Mutex::new(state)),
        })
    }

    /// The scenario that this air was drawn from.
    pub fn scenario(&self) -> &Scenario {
        &self.world.scenario
    }

    /// The number of clients.
    pub fn clients(&self) -> usize {
        self.world.radios.len() - 1
    }

    /// The server's radio. An earlier handle to it falls silent and fails from then on, while the
    /// radio keeps its clock, gain and phase.
    pub fn server(&self) -> SimRadio {
        SimRadio::open(self.clone(), SERVER)
    }

    /// The radio of a client, counted from 0. It replaces an earlier handle as [`Air::server`] does.
    ///
    /// # Panics
    /// If `client` is not under [`Air::clients`].
    pub fn client(&self, client: usize) -> SimRadio {
        SimRadio::open(self.clone(), self.radio_of(client))
    }

    /// Adds a fault to a running client, with `fault.burst` counted from its next burst.
    ///
    /// # Panics
    /// If `client` is not under [`Air::clients`].
    pub fn inject(&self, client: usize, mut fault: InjectedFault) -> Result<(), SimError> {
        fault
            .validate("the injected fault")
            .map_err(SimError::Scenario)?;
        let radio = self.radio_of(client);
        let knobs = &mut self.lock().radios[radio].knobs;
        fault.burst = fault.burst.saturating_add(knobs.bursts);
        knobs.injected.push(fault);
        Ok(())
    }

    pub(crate) fn radio_of(&self, client: usize) -> usize {
        assert!(
            client < self.clients(),
            "no client {client} in an air of {}",
            self.clients()
        );
        client + 1
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl std::fmt::Debug for Air {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let mut air = formatter.debug_struct("Air");
        air.field("clients", &self.clients())
            .field("seed", &self.world.seed)
            .finish_non_exhaustive()
    }
}

impl World {
    /// The first of a radio's samples that can be heard at true time `time` or later.
    pub fn audible_from(&self, radio: usize, time: f64) -> SampleTime {
        self.radios[radio]
            .oscillator
            .own_time(time - self.echo_samples) as SampleTime
    }

    /// The paths between a client's radio and one of the server's antennas, in either direction.
    pub fn fading(&self, state: &mut State, radio: usize, antenna: usize) -> Arc<Fading> {
        let slot = &mut state.fading[(radio - 1) * self.scenario.server.antennas + antenna];
        let drawn = slot.get_or_insert_with(|| {
            let draw = self.radios[radio]
                .draw
                .of(Purpose::Fading)
                .at(state.round)
                .at(antenna as u64);
            Arc::new(Fading::new(&self.paths, self.doppler(), draw))
        });
        drawn.clone()
    }

    /// The greatest Doppler shift, in cycles per sample.
    pub fn doppler(&self) -> f64 {
        self.scenario.channel.doppler_hz / self.scenario.sample_rate_hz
    }
}
