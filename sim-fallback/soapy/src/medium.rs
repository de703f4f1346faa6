//! The simulated air of one bench. Its radios have perfect converters and no queue: the driver
//! supplies those.

use std::collections::VecDeque;
use std::ops::Range;

use airsum_radio::Radio;
use airsum_sim::{Air, RadioSettings, Scenario, SimRadio};

use crate::board::{Board, Profile};
use crate::front_end::Direction;
use crate::radio::VirtualRadio;

/// A gain, against full power, at which not even the carrier leak is heard.
pub const OFF_DB: f64 = -200.0;
/// Emissions closer than this count as one burst.
const PAUSE_S: f64 = 1e-3;
/// How long bursts are remembered: as long as the simulator keeps them.
const HISTORY_S: f64 = 2.0;

pub struct Medium {
    /// The server's, then the clients'.
    pub radios: Vec<SimRadio>,
    pub rate_hz: f64,
    pub carrier_hz: f64,
    /// The receivers' noise, on I and Q together.
    pub noise_power: f64,
    pub seed: u64,
    /// Changes with anything that an idle receiver could hear.
    pub settings: u64,
    born_s: f64,
    /// When something is on the air, up and down.
    bursts: [VecDeque<Range<f64>>; 2],
}

fn scenario(radios: &[&VirtualRadio]) -> Result<Scenario, String> {
    let boards = || radios.iter().map(|radio| &radio.board);
    let hackrf = boards().any(|board| board.profile == Profile::Hackrf);
    let usual = match (hackrf, boards().all(Board::has_reference)) {
        (false, true) => "indoor",
        (false, false) => "free-running",
        (true, true) => "hackrf-shared-clock",
        (true, false) => "hackrf-free",
    };
    let name = boards().find_map(|board| board.arg("air")).unwrap_or(usual);
    if let Some(scenario) = Scenario::builtin(name) {
        return Ok(scenario);
    }
    let text = airsum_formats::text::read(name).map_err(|error| error.to_string())?;
    Scenario::parse(&text, name).map_err(|error| error.to_string())
}

fn lay_bare(settings: &mut RadioSettings, antennas: usize) {
    settings.transmits = true;
    settings.antennas = antennas;
    settings.converter_bits = None;
    settings.min_gain_db = OFF_DB;
    settings.max_gain_db = 0.0;
    settings.gain_step_db = 0.25;
}

impl Medium {
    /// The air for the radios that are open, at the rate and carrier of `first`.
    pub fn new(
        radios: &[&VirtualRadio],
        first: &Board,
        direction: Direction,
        now_s: f64,
    ) -> Result<Self, String> {
        let seed = radios
            .iter()
            .find_map(|radio| radio.board.arg("seed"))
            .unwrap_or("0");
        let seed = seed
            .parse()
            .map_err(|_| format!("seed={seed} is no whole number"))?;
        let mut scenario = scenario(radios)?;
        scenario.sample_rate_hz = first.front_end.rate_hz;
        scenario.carrier_hz = first.front_end.synthesiser_hz(direction);
        let server = radios.iter().find(|radio| radio.board.place == 0);
        lay_bare(
            &mut scenario.server,
            server.map_or(1, |s| s.last_channel(Direction::Rx) + 1),
        );
        lay_bare(&mut scenario.clients, 1);
        scenario
            .client
            .values_mut()
            .for_each(|settings| lay_bare(settings, 1));

        let mut clients = 4;
        for radio in radios.iter().filter(|radio| radio.board.place > 0) {
            let last = radio
                .last_channel(Direction::Tx)
                .max(radio.last_channel(Direction::Rx));
            let client = radio.board.place - 1;
            clients = clients.max(client + last + 1);
            if last > 0 {
                // Two channels of one board run on one oscillator.
                let mut settings = scenario.client_settings(client).clone();
                settings
                    .fixed
                    .clock_ppm
                    .get_or_insert(settings.clock_ppm / 2.0);
                settings
                    .fixed
                    .drift_hz_per_s
                    .get_or_insert(settings.drift_hz_per_s / 2.0);
                scenario
                    .client
                    .extend([(client, settings.clone()), (client + 1, settings)]);
            }
        }
        let air = Air::new(&scenario, clients, seed).map_err(|error| error.to_string())?;
        let clients = (0..clients).map(|client| air.client(client));
        Ok(Self {
            radios: std::iter::once(air.server()).chain(clients).collect(),
            rate_hz: scenario.sample_rate_hz,
            carrier_hz: scenario.carrier_hz,
            // The simulator's full power is an rms of 0.25 over three quarters of the band.
            noise_power: 0.25 * 0.25 / 0.75 / 10f64.powf(scenario.ceiling_db / 10.0),
            seed,
            settings: 0,
            born_s: now_s,
            bursts: Default::default(),
        })
    }

    /// What the oscillator at `place` reads at a true time. All agree when the air is made.
    pub fn oscillator_s(&self, place: usize, true_s: f64) -> f64 {
        let Some(radio) = self.radios.get(place) else {
            return true_s;
        };
        let counted = radio.to_own_samples(true_s - self.born_s) - radio.to_own_samples(0.0);
        self.born_s + counted / self.rate_hz
    }

    /// The simulator's number for the sample at which that oscillator reads `oscillator_s`.
    pub fn sample_at(&self, place: usize, oscillator_s: f64) -> i64 {
        let counted = (oscillator_s - self.born_s) * self.rate_hz;
        (self.radios[place].to_own_samples(0.0) + counted).round() as i64
    }

    fn true_span(&self, place: usize, samples: Range<i64>) -> Range<f64> {
        let radio = &self.radios[place];
        radio.to_true_s(samples.start as f64)..radio.to_true_s(samples.end as f64)
    }

    /// Notes that `place` sends during `samples`.
    pub fn announce(&mut self, place: usize, samples: Range<i64>) {
        let span = self.true_span(place, samples);
        let bursts = &mut self.bursts[usize::from(place == 0)];
        bursts.retain(|burst| burst.end > span.start - HISTORY_S);
        let near =
            |b: &&mut Range<f64>| b.start < span.end + PAUSE_S && span.start < b.end + PAUSE_S;
        match bursts.iter_mut().find(near) {
            Some(burst) => *burst = burst.start.min(span.start)..burst.end.max(span.end),
            None => bursts.push_back(span),
        }
    }

    /// The true times of the bursts that `place` can hear during `samples`.
    pub fn bursts_in(
        &self,
        place: usize,
        samples: Range<i64>,
    ) -> impl Iterator<Item = &Range<f64>> {
        let span = self.true_span(place, samples);
        let bursts = self.bursts[usize::from(place != 0)].iter();
        bursts.filter(move |burst| burst.start < span.end && span.start < burst.end)
    }

    pub fn set_gain(&mut self, place: usize, gain_db: f64) {
        self.settings += 1;
        let _ = self.radios[place].set_gain(gain_db);
    }

    /// Lets the simulator free what nobody can hear any more.
    pub fn forget_before(&mut self, now_s: f64) {
        let _ = self.radios[0].advance_to(now_s - self.born_s);
    }
}
