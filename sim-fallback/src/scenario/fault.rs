//! Faults that a scenario inflicts on a radio's bursts.

use serde::{Deserialize, Serialize};

/// What happens to a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FaultKind {
    /// It is not radiated.
    Absent,
    /// All of it leaves `samples` late.
    Late,
    /// From `from_sample` on it leaves `samples` later, or earlier if that is negative.
    Slip,
    /// From `from_sample` on it is turned by `degrees`.
    Phase,
}

/// A fault in one burst of a radio, or in all from that one on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct InjectedFault {
    /// What happens.
    pub kind: FaultKind,
    /// Which of the radio's bursts, counted from 0. Pilots and repeated bursts count too.
    pub burst: u64,
    /// Whether it strikes every later burst as well.
    #[serde(default)]
    pub onwards: bool,
    /// Whether the radio reports it.
    #[serde(default)]
    pub reported: bool,
    /// The shift of a late or slipped burst.
    #[serde(default)]
    pub samples: i64,
    /// The turn of the phase.
    #[serde(default)]
    pub degrees: f64,
    /// Where in the burst a slip or a turn begins.
    #[serde(default)]
    pub from_sample: usize,
    /// Whether the shift or the turn stays for good, as a slip does in a stream without timestamps.
    #[serde(default)]
    pub lasting: bool,
}

impl InjectedFault {
    /// Burst number `burst` is not radiated. Like the others, this strikes once and in silence.
    pub fn absent(burst: u64) -> Self {
        Self {
            kind: FaultKind::Absent,
            burst,
            onwards: false,
            reported: false,
            samples: 0,
            degrees: 0.0,
            from_sample: 0,
            lasting: false,
        }
    }

    /// The burst leaves `samples` late.
    pub fn late(burst: u64, samples: i64) -> Self {
        Self {
            kind: FaultKind::Late,
            samples,
            ..Self::absent(burst)
        }
    }

    /// The burst slips by `samples` from `from_sample` on.
    pub fn slip(burst: u64, from_sample: usize, samples: i64) -> Self {
        Self {
            kind: FaultKind::Slip,
            from_sample,
            samples,
            ..Self::absent(burst)
        }
    }

    /// The burst is turned by `degrees`.
    pub fn phase(burst: u64, degrees: f64) -> Self {
        Self {
            kind: FaultKind::Phase,
            degrees,
            ..Self::absent(burst)
        }
    }

    pub(crate) fn strikes(&self, burst: u64) -> bool {
        burst == self.burst || (self.onwards && burst > self.burst)
    }

    pub(crate) fn validate(&self, place: &str) -> Result<(), String> {
        const LONGEST_SHIFT: u64 = 1 << 30;
        let (shifts, turns) = (self.samples != 0, self.degrees != 0.0);
        let (fits, rule) = match self.kind {
            FaultKind::Absent => (
                !shifts && !turns && self.from_sample == 0 && !self.lasting,
                "\"absent\" takes no `samples`, `degrees`, `from_sample` or `lasting`",
            ),
            FaultKind::Late => (
                self.samples > 0 && !turns && self.from_sample == 0,
                "\"late\" needs `samples` over 0, and takes no `degrees` or `from_sample`",
            ),
            FaultKind::Slip => (
                shifts && !turns,
                "\"slip\" needs `samples`, and takes no `degrees`",
            ),
            FaultKind::Phase => (
                turns && self.degrees.is_finite() && !shifts,
                "\"phase\" needs finite `degrees`, and takes no `samples`",
            ),
        };
        if !fits {
            return Err(format!(
                "{place} has samples = {}, degrees = {} and from_sample = {}, but the kind {rule}",
                self.samples, self.degrees, self.from_sample
            ));
        }
        if self.samples.unsigned_abs() > LONGEST_SHIFT {
            return Err(format!(
                "{place} has samples = {}; keep it within ±{LONGEST_SHIFT}",
                self.samples
            ));
        }
        Ok(())
    }
}
