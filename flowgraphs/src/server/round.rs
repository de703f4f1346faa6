//! One transmission in progress: who still takes part, when to send, and what it has cost.

use airsum_phy::keys;
use airsum_phy::numerology::Numerology;
use airsum_phy::tracking::{Clocks, Coherence};
use airsum_radio::{Capabilities, Fault};

use super::pacing::USUAL_SYMBOLS;
use super::sounding::Channel;
use super::{Peer, Server};
use crate::burst::{Burst, Sent};
use crate::gain::from_db;
use crate::graph::lock;
use crate::receiver::{Received, Window, spoiled};
use crate::recording::Capture;
use crate::{Control, Cost, LinkError, Reply, Request, Transmission};

/// The margin never grows past this.
const LONGEST_MARGIN_S: f64 = 5.0;

/// Why a step did not finish.
pub(super) enum Halt {
    /// A client was left out, so the others' scales and places no longer hold.
    Regroup,
    Error(LinkError),
}

impl<E: Into<LinkError>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

pub(super) type Step<T = ()> = Result<T, Halt>;

/// A client that takes part.
pub(super) struct Member {
    pub id: usize,
    /// Its place in the caller's list.
    pub place: usize,
    pub radio: Capabilities,
    pub peer: Peer,
    /// Its last sounding, while that holds.
    pub channel: Option<Channel>,
    /// Failures since its last good burst.
    pub strikes: u32,
    /// Why it is left out, once it is.
    pub out: Option<String>,
}

/// A window as the server heard it, and each sender's account of its part.
pub(super) struct Exchange {
    pub received: Received,
    pub senders: Vec<(Sent, Option<Fault>)>,
}

pub(super) struct Round<'a> {
    pub server: &'a mut Server,
    control: &'a mut dyn Control,
    pub numerology: Numerology,
    pub members: Vec<Member>,
    pub dropped: Vec<(usize, String)>,
    pub coherence: Coherence,
    pub cost: Cost,
    pub key: u64,
    bursts: u64,
    /// Windows that the server has lost in a row.
    lost: u32,
    started: Option<i64>,
    /// Samples to wait before the next burst, in case a failed one was late and is still in the air.
    pause: i64,
}

impl<'a> Round<'a> {
    /// Greets the clients. `direction` keeps the keys of uplink and downlink apart.
    pub fn open(
        server: &'a mut Server,
        control: &'a mut dyn Control,
        clients: &[usize],
        ask: &Transmission,
        direction: u64,
    ) -> Result<Self, LinkError> {
        lock(&server.radio).begin_round(ask.round)?;
        let hellos = clients
            .iter()
            .map(|&id| (id, Request::Hello(server.settings.clone())))
            .collect();
        let (mut members, mut dropped) = (Vec::new(), Vec::new());
        for ((place, &id), reply) in clients.iter().enumerate().zip(control.exchange(hellos)) {
            let radio = understand(reply, |reply| {
                if let Reply::Radio(radio) = reply {
                    Some(radio)
                } else {
                    None
                }
            });
            match radio.and_then(|radio| fits(&server.capabilities, radio)) {
                Ok(radio) => {
                    let peer = server.memory.peers.remove(&id).unwrap_or_default();
                    members.push(Member {
                        id,
                        place,
                        radio,
                        peer,
                        channel: None,
                        strikes: 0,
                        out: None,
                    });
                }
                Err(reason) => dropped.push((id, reason)),
            }
        }
        let free =
            server.capabilities.clock_ppm > 0.0 || members.iter().any(|m| m.radio.clock_ppm > 0.0);
        Ok(Self {
            coherence: server
                .memory
                .coherence
                .take()
                .unwrap_or_else(|| Coherence::expecting(free)),
            key: keys::mix(&[server.settings.seed, ask.round, direction]),
            numerology: server.settings.numerology,
            server,
            control,
            members,
            dropped,
            cost: Cost::default(),
            bursts: 0,
            lost: 0,
            started: None,
            pause: 0,
        })
    }

    /// Runs `attempt` until it gets through with the clients that are left.
    pub fn persist<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> Step<T>,
    ) -> Result<T, LinkError> {
        loop {
            for member in self.members.extract_if(.., |member| member.out.is_some()) {
                self.dropped
                    .push((member.id, member.out.unwrap_or_default()));
            }
            if self.members.is_empty() {
                let reasons: Vec<_> = self
                    .dropped
                    .iter()
                    .take(4)
                    .map(|(id, why)| format!("client {id}: {why}"))
                    .collect();
                return Err(LinkError::NoClients(reasons.join("; ")));
            }
            match attempt(self) {
                Ok(result) => return Ok(result),
                Err(Halt::Regroup) => {}
                Err(Halt::Error(error)) => return Err(error),
            }
        }
    }

    pub fn everyone(&self) -> Vec<usize> {
        (0..self.members.len()).collect()
    }

    /// Sends requests to members and picks what was wanted from each reply. A member that gives
    /// anything else is marked as out, and has `None`.
    pub fn poll<T>(
        &mut self,
        requests: Vec<(usize, Request)>,
        pick: impl Fn(Reply) -> Option<T>,
    ) -> Vec<Option<T>> {
        let (who, requests): (Vec<_>, Vec<_>) = requests
            .into_iter()
            .map(|(m, request)| (m, (self.members[m].id, request)))
            .unzip();
        let mut replies = self.control.exchange(requests).into_iter();
        let read = |m: usize| {
            let answer = understand(
                replies.next().unwrap_or(Err("it did not answer".into())),
                &pick,
            );
            answer
                .map_err(|reason| self.members[m].out = Some(reason))
                .ok()
        };
        who.into_iter().map(read).collect()
    }

    /// As [`Self::poll`], where every answer is needed.
    pub fn ask<T>(
        &mut self,
        requests: Vec<(usize, Request)>,
        pick: impl Fn(Reply) -> Option<T>,
    ) -> Step<Vec<T>> {
        self.poll(requests, pick)
            .into_iter()
            .collect::<Option<_>>()
            .ok_or(Halt::Regroup)
    }

    pub fn tell(&mut self, requests: Vec<(usize, Request)>) -> Step {
        self.ask(requests, |reply| (reply == Reply::Done).then_some(()))
            .map(drop)
    }

    /// Counts a failure against a member, and marks it as out after the last retry.
    pub fn strike(&mut self, m: usize, reason: &str) {
        self.pause = (USUAL_SYMBOLS * self.numerology.symbol_len()) as i64;
        let member = &mut self.members[m];
        member.strikes += 1;
        tracing::debug!("client {}: {reason}", member.id);
        if member.strikes > self.server.settings.retries {
            member.out = Some(format!(
                "{reason} ({}, {} attempts)",
                member.radio.name, member.strikes
            ));
        }
    }

    /// Halts if a member has been marked as out.
    pub fn all_present(&self) -> Step {
        if self.members.iter().any(|member| member.out.is_some()) {
            Err(Halt::Regroup)
        } else {
            Ok(())
        }
    }

    pub fn clocks(&self, m: usize) -> Clocks {
        let (server, client) = (&self.server.capabilities, &self.members[m].radio);
        Clocks {
            carrier_hz: server.carrier_hz,
            sample_rate_hz: server.sample_rate_hz,
            free: server.clock_ppm + client.clock_ppm > 0.0,
            tuning_error_hz: server.tuning_error_hz + client.tuning_error_hz,
        }
    }

    pub fn samples(&self, seconds: f64) -> i64 {
        (seconds * self.server.capabilities.sample_rate_hz).ceil() as i64
    }

    pub fn seconds(&self, samples: f64) -> f64 {
        samples / self.server.capabilities.sample_rate_hz
    }

    /// The time of the middle of symbol `symbol` of a burst that starts at `start`.
    pub fn time_of(&self, start: i64, symbol: f64) -> i64 {
        start + ((symbol + 0.5) * self.numerology.symbol_len() as f64) as i64
    }

    pub fn next_key(&mut self) -> u64 {
        self.bursts += 1;
        keys::mix(&[self.key, self.bursts])
    }

    /// The time from hearing something to the earliest burst that can answer it.
    pub fn lead_s(&self) -> f64 {
        let radios = self
            .members
            .iter()
            .map(|m| m.radio.lead_s)
            .fold(self.server.capabilities.lead_s, f64::max);
        radios
            + self
                .server
                .settings
                .control_latency_s
                .max(self.server.memory.margin_s)
    }

    /// The earliest time for which a burst can be arranged now.
    pub fn earliest(&mut self) -> Step<i64> {
        let now = lock(&self.server.radio).now()?;
        let doubt = self.samples(self.server.capabilities.clock_uncertainty_s);
        let present = self
            .server
            .memory
            .busy_until
            .filter(|&busy| busy >= now - doubt)
            .unwrap_or(now + doubt);
        let earliest = present
            + self.samples(self.lead_s()).max(self.pause)
            + self.numerology.symbol_len() as i64;
        self.started.get_or_insert(earliest);
        Ok(earliest)
    }

    /// Notes that `symbols` symbols from `start` are spoken for, of which `used` carry something.
    pub fn occupy(&mut self, start: i64, symbols: usize, used: usize) {
        let symbol_len = self.numerology.symbol_len();
        let end = start + (symbols * symbol_len) as i64;
        (self.server.memory.busy_until, self.pause) = (Some(end), 0);
        self.cost.airtime_s += self.seconds((used * symbol_len) as f64);
        self.cost.elapsed_s = self.seconds((end - self.started.unwrap_or(start)) as f64);
    }

    /// Adds the energy of a burst that left `radio` at `gain_db`.
    pub fn charge(&mut self, sent: &Sent, below_top_db: f64) {
        let scale =
            self.seconds(from_db(-below_top_db)) / self.server.settings.full_level().powi(2);
        self.cost.payload_energy += sent.payload * scale;
        self.cost.overhead_energy += sent.overhead * scale;
    }

    /// Allows more time from here on, after something was late.
    pub fn slow_down(&mut self) {
        let least = (self.lead_s() / 2.0).max(0.002);
        let margin = &mut self.server.memory.margin_s;
        *margin = (2.0 * *margin).max(least).min(LONGEST_MARGIN_S);
    }

    /// Runs `arrange`, and keeps the margin above the radio time that it takes.
    pub fn timed<T>(&mut self, arrange: impl FnOnce(&mut Self) -> Step<T>) -> Step<T> {
        let before = lock(&self.server.radio).now()?;
        let result = arrange(self)?;
        let taken = lock(&self.server.radio).now()? - before;
        let needed = (2.0 * self.seconds(taken as f64)).min(LONGEST_MARGIN_S);
        let margin = &mut self.server.memory.margin_s;
        *margin = needed.max(if *margin > 1e-5 { 0.9 * *margin } else { 0.0 });
        Ok(result)
    }

    /// Counts a fault of the server's own radio, and fails after too many in a row.
    pub fn own_fault(&mut self, fault: Option<Fault>) -> Step {
        let Some(fault) = fault else {
            self.lost = 0;
            return Ok(());
        };
        self.lost += 1;
        if self.lost > 4 + 2 * self.server.settings.retries {
            let name = &self.server.capabilities.name;
            let text = format!(
                "the server's radio ({name}) failed {} times in a row: {fault}; lower the sample rate or the host's load",
                self.lost
            );
            return Err(LinkError::Failed(text).into());
        }
        match fault {
            Fault::Late => self.slow_down(),
            Fault::ClockJump => {
                self.server.memory.peers.clear();
                self.server.memory.busy_until = None;
                self.members
                    .iter_mut()
                    .for_each(|m| (m.peer.track, m.peer.sighting, m.channel) = (None, None, None));
            }
            _ => {}
        }
        Ok(())
    }

    /// Has members send `bursts` while the server receives `window`. `None` if the server lost it.
    pub fn exchange(
        &mut self,
        window: Window,
        bursts: Vec<(usize, Burst)>,
    ) -> Step<Option<Exchange>> {
        let (start, symbols) = (window.aim.at, window.symbols);
        let used = if let [(_, only)] = &bursts[..] {
            only.layout.symbols()
        } else {
            symbols
        };
        let listening =
            lock(&self.server.radio).listen(start, symbols * self.numerology.symbol_len());
        if let Err(error) = listening {
            return self.own_fault(Some(spoiled(error)?)).map(|()| None);
        }
        let who: Vec<usize> = bursts.iter().map(|(m, _)| *m).collect();
        let orders = bursts
            .into_iter()
            .map(|(m, burst)| (m, Request::Transmit(burst)))
            .collect();
        let is_sound = |sent: &Sent| {
            (sent.payload + sent.overhead.abs() + sent.clipped).is_finite()
                && sent.payload.min(sent.clipped) >= 0.0
        };
        let pick = |reply| {
            if let Reply::Sent(sent) = reply {
                Some(sent).filter(is_sound)
            } else {
                None
            }
        };
        // Even if a member fails here, the others' bursts must play out before anything else is sent.
        let sent = self.timed(|round| Ok(round.poll(orders, pick)))?;
        let received = self.server.receiver.receive(window)?;
        self.occupy(
            start,
            received
                .as_ref()
                .map_or(symbols, |received| received.symbols),
            used,
        );
        for (&m, sent) in who.iter().zip(&sent) {
            self.charge(
                &sent.unwrap_or_default(),
                self.members[m].radio.gain.max_db - self.members[m].peer.gain_db,
            );
        }
        let confirms = who
            .iter()
            .filter(|&&m| self.members[m].out.is_none())
            .map(|&m| (m, Request::Confirm))
            .collect();
        let faults = self.ask(confirms, |reply| {
            if let Reply::Faults(faults) = reply {
                Some(faults)
            } else {
                None
            }
        })?;
        self.all_present()?;
        if faults.iter().any(|faults| faults.contains(&Fault::Late)) {
            self.slow_down();
        }
        for (&m, faults) in who.iter().zip(&faults) {
            let member = &mut self.members[m];
            if faults.contains(&Fault::ClockJump)
                || (faults.contains(&Fault::Underflow) && !member.radio.timestamps)
            {
                (member.peer.track, member.channel) = (None, None);
            }
        }
        self.own_fault(received.as_ref().err().copied())?;
        let senders = sent
            .into_iter()
            .flatten()
            .zip(faults.iter().map(|faults| faults.first().copied()))
            .collect();
        Ok(received.ok().map(|received| Exchange { received, senders }))
    }

    /// Hands a capture to the recorder, if there is one.
    pub fn record(&mut self, capture: impl FnOnce() -> Capture) -> Step {
        match &mut self.server.recorder {
            Some(recorder) => Ok(recorder.capture(capture()).map_err(LinkError::Failed)?),
            None => Ok(()),
        }
    }
}

impl Drop for Round<'_> {
    /// Lets the clients go, and keeps what was learned of those who got through.
    fn drop(&mut self) {
        self.members.retain(|member| member.out.is_none());
        self.control.exchange(
            self.members
                .iter()
                .map(|member| (member.id, Request::Finish))
                .collect(),
        );
        self.server.memory.peers.extend(
            self.members
                .drain(..)
                .map(|member| (member.id, member.peer)),
        );
        self.server.memory.coherence = Some(self.coherence.clone());
    }
}

fn understand<T>(
    reply: Result<Reply, String>,
    pick: impl Fn(Reply) -> Option<T>,
) -> Result<T, String> {
    match reply? {
        Reply::Refused(reason) => Err(reason),
        reply => pick(reply).ok_or_else(|| "its answer holds an impossible value".to_owned()),
    }
}

/// The client's radio, if it can work with the server's.
fn fits(server: &Capabilities, client: Capabilities) -> Result<Capabilities, String> {
    for (what, ours, theirs) in [
        ("carrier", server.carrier_hz, client.carrier_hz),
        ("sample rate", server.sample_rate_hz, client.sample_rate_hz),
    ] {
        if !(-1e-6..=1e-6).contains(&(theirs / ours - 1.0)) {
            return Err(format!(
                "the {what} of {} is {theirs} Hz, and the server's is {ours} Hz",
                client.name
            ));
        }
    }
    let gain = client.gain;
    let bounded = [
        (client.lead_s, 10.0),
        (client.clock_uncertainty_s, 10.0),
        (client.clock_ppm, 1e3),
        (client.tuning_error_hz, 1e6),
        (gain.max_db - gain.min_db, 200.0),
    ];
    let sane = bounded
        .iter()
        .all(|(value, most)| (0.0..=*most).contains(value))
        && gain.step_db > 0.0;
    match client {
        client if !client.transmits => Err(format!("{} may not transmit", client.name)),
        client
            if !sane
                || client
                    .converter_bits
                    .is_some_and(|bits| !(2..=32).contains(&bits)) =>
        {
            Err(format!("{} states impossible limits", client.name))
        }
        client => Ok(client),
    }
}
