//! The order of symbols in a burst:
//! silence, sounding, head pilots, payload with probes among it, a gap, tail pilots, silence.

use serde::{Deserialize, Serialize};

use crate::pilots::Comb;

/// What one symbol of a burst carries. Each number counts within its own kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    /// Nothing.
    Silent,
    /// Known values on every subcarrier.
    Sounding(usize),
    /// Known values on each sender's comb. The tail's are numbered after the head's.
    Pilot(usize),
    /// A row of parameters.
    Payload(usize),
    /// Known values that are sent just as the payload is.
    Probe(usize),
}

/// How many symbols of each kind a burst has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    /// Sounding symbols.
    pub sounding: usize,
    /// The pilots at the head, and again at the tail.
    pub comb: Comb,
    /// Payload symbols.
    pub rows: usize,
    /// Probe symbols, evenly spaced among the payload.
    pub probes: usize,
    /// Silent symbols before the tail pilots.
    pub gap: usize,
}

impl Layout {
    /// Silent symbols at each end, where a transmitter's filters settle.
    pub const GUARD: usize = 1;

    /// A burst of sounding symbols alone.
    pub fn sounding(symbols: usize) -> Self {
        Self {
            sounding: symbols,
            ..Self::default()
        }
    }

    /// All symbols of the burst.
    pub fn symbols(&self) -> usize {
        let pilots = self.comb.symbols();
        [
            self.sounding,
            pilots,
            self.rows,
            self.probes,
            self.gap,
            pilots,
        ]
        .into_iter()
        .fold(2 * Self::GUARD, usize::saturating_add)
    }

    /// Where the head pilots and the tail pilots start.
    pub fn pilot_starts(&self) -> [usize; 2] {
        [
            Self::GUARD + self.sounding,
            self.symbols() - Self::GUARD - self.comb.symbols(),
        ]
    }

    /// What symbol `index` carries.
    pub fn slot(&self, index: usize) -> Slot {
        let [head, tail] = self.pilot_starts();
        let (pilots, body) = (self.comb.symbols(), self.rows + self.probes);
        match index {
            i if i < Self::GUARD => Slot::Silent,
            i if i < head => Slot::Sounding(i - Self::GUARD),
            i if i < head + pilots => Slot::Pilot(i - head),
            i if i < head + pilots + body => {
                let place = i - head - pilots;
                let probes_before = |place| (place * self.probes + body / 2) / body;
                match probes_before(place) {
                    probe if probes_before(place + 1) > probe => Slot::Probe(probe),
                    probes => Slot::Payload(place - probes),
                }
            }
            i if (tail..tail + pilots).contains(&i) => Slot::Pilot(pilots + i - tail),
            _ => Slot::Silent,
        }
    }

    /// Every symbol in turn.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        (0..self.symbols()).map(|index| self.slot(index))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_and_probe_comes_once_and_in_order() {
        for (rows, probes) in [(0, 0), (1, 4), (7, 4), (120, 2), (96, 0)] {
            let layout = Layout {
                sounding: 2,
                comb: Comb::new(20, 192, 2),
                rows,
                probes,
                gap: 3,
            };
            let numbers = |pick: fn(Slot) -> Option<usize>| {
                layout.slots().filter_map(pick).collect::<Vec<_>>()
            };
            let count = |n: usize| (0..n).collect::<Vec<_>>();
            assert_eq!(
                numbers(|s| if let Slot::Payload(i) = s {
                    Some(i)
                } else {
                    None
                }),
                count(rows)
            );
            assert_eq!(
                numbers(|s| if let Slot::Probe(i) = s {
                    Some(i)
                } else {
                    None
                }),
                count(probes)
            );
            assert_eq!(
                numbers(|s| if let Slot::Pilot(i) = s {
                    Some(i)
                } else {
                    None
                }),
                count(8)
            );
        }
    }
}
