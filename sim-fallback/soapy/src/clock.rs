//! A USRP's time: a counter on its oscillator, which a pulse can latch and set.

/// Pulses come at whole seconds of true time.
#[derive(Default)]
pub struct Clock {
    /// The device's time less its oscillator's.
    pub offset_s: f64,
    /// The device's time at the last pulse.
    pub latched_s: f64,
    /// The time to take at the next pulse.
    pub armed_s: Option<f64>,
}

impl Clock {
    /// A pulse arrives while the oscillator reads `oscillator_s`. It latches the time before
    /// setting it, so the new time shows only in the pulse after.
    pub fn pulse(&mut self, oscillator_s: f64) {
        self.latched_s = oscillator_s + self.offset_s;
        if let Some(time_s) = self.armed_s.take() {
            self.offset_s = time_s - oscillator_s;
        }
    }
}
