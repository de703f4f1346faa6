//! The lock step of the `Radio` trait, on testbeds of the virtual driver.

use airsum_radio::{Fault, Radio, RadioError, SampleTime, Testbed};
use num_complex::Complex32;

pub type Radios = Vec<Box<dyn Radio>>;

/// A hardware file with a server and a client on a channel without fading.
/// Each `&str` of `more` extends a radio's device arguments, and after a `|` its table.
pub fn file(profile: &str, more: [&str; 2]) -> String {
    let (rate, defaults) = match profile {
        "usrp" => (
            "5e6",
            "model = 'b210'\npps = true\nmax_tx_gain_db = 89.75\nrx_gain_db = 40",
        ),
        _ => (
            "8e6",
            "model = 'hackrf'\nmax_tx_gain_db = 47\nrx_gain_db = 44",
        ),
    };
    let table = |serial, more: &str| {
        let (args, keys) = more.split_once('|').unwrap_or((more, ""));
        format!(
            "device = 'driver=airsum,air=awgn,profile={profile},serial={serial},{args}'\n{keys}"
        )
    };
    format!(
        "carrier_hz = 915e6\nsample_rate_hz = {rate}\nallow_transmit = true\n\
         [defaults]\nreference = 'external'\n{defaults}\n[server]\n{}\n[[clients]]\n{}\n",
        table("server", more[0]),
        table("client0", more[1]),
    )
}

/// Opens every radio, with the clients at their highest gain.
pub fn try_open(file: &str) -> Result<Radios, RadioError> {
    let testbed = Testbed::parse(file, "bench.toml")?;
    let mut radios = testbed.open(&testbed.roles())?;
    for client in &mut radios[1..] {
        client.set_gain(client.capabilities().gain.max_db)?;
    }
    Ok(radios)
}

pub fn open(profile: &str, more: [&str; 2]) -> Radios {
    try_open(&file(profile, more)).unwrap()
}

/// The earliest time that a radio's capabilities promise to be early enough, plus `extra_s`.
pub fn soon(radio: &mut dyn Radio, extra_s: f64) -> Result<SampleTime, RadioError> {
    let bounds = radio.capabilities();
    let ahead = (bounds.lead_s + bounds.clock_uncertainty_s + extra_s) * bounds.sample_rate_hz;
    Ok(radio.now()? + ahead as SampleTime)
}

pub fn receive(radio: &mut dyn Radio, length: usize) -> Result<Vec<Vec<Complex32>>, RadioError> {
    let mut antennas = vec![vec![Complex32::ZERO; length]; radio.capabilities().antennas];
    radio.receive(
        &mut antennas
            .iter_mut()
            .map(Vec::as_mut_slice)
            .collect::<Vec<_>>(),
    )?;
    Ok(antennas)
}

/// A tone at a quarter of the rate, which a DC offset does not disturb.
pub fn tone(length: usize) -> Vec<Complex32> {
    (0..length)
        .map(|n| Complex32::I.powi(n as i32 % 4) * 0.2)
        .collect()
}

#[derive(Debug)]
pub struct Heard {
    /// The server's clock at the first sample, less the client's.
    pub delay: SampleTime,
    /// Samples from the first that is loud to the last.
    pub length: usize,
    /// The tone's amplitude and phase in its first and its second half.
    pub halves: [Complex32; 2],
    pub faults: Vec<Fault>,
}

/// Client 0 sends a tone in pieces, and the server listens as widely as the clocks demand.
pub fn exchange(radios: &mut Radios, length: usize) -> Result<Heard, RadioError> {
    let [server, client, ..] = &mut radios[..] else {
        panic!("two radios are needed");
    };
    let (ours, theirs) = (server.capabilities().clone(), client.capabilities().clone());
    let doubt_s = ours.clock_uncertainty_s + theirs.clock_uncertainty_s;
    let width = (2.0 * doubt_s * ours.sample_rate_hz) as usize + length;
    let window = soon(&mut **server, theirs.lead_s - ours.lead_s)?;
    let at = soon(&mut **client, 2.0 * ours.clock_uncertainty_s)?;
    server.listen(window, width)?;
    let samples = tone(length);
    for (number, piece) in samples.chunks(4096).enumerate() {
        client.transmit(at, piece, (number + 1) * 4096 >= length)?;
    }
    let heard = receive(&mut **server, width);
    let faults = client.faults()?;
    let heard = heard?.remove(0);
    let peak = heard.iter().map(|sample| sample.norm()).fold(0.0, f32::max);
    let floor = if ours.timestamps { 0.005 } else { 0.08 };
    let loud = |sample: &Complex32| sample.norm() > (peak / 2.0).max(floor);
    let first = heard.iter().position(loud).unwrap_or(0);
    let half = |from: usize| {
        let span =
            (from..from + length / 2).map(|n| heard[(first + n) % width] * samples[n].conj());
        span.sum::<Complex32>() / (0.04 * (length / 2) as f32)
    };
    Ok(Heard {
        delay: window + first as SampleTime - at,
        length: heard
            .iter()
            .rposition(loud)
            .map_or(0, |last| last + 1 - first),
        halves: [half(0), half(length / 2)],
        faults,
    })
}
