//! A stretch of one sender's emissions, laid out for the channel's filter.

use crate::emission::{Emission, overlapping};
use crate::front_end::FrontEnd;
use crate::kernels::{CodeFilter, Converter, Modulator, Planes, Span, TILE, convolve};
use airsum_radio::SampleTime;
use num_complex::Complex32;
use pulp::Arch;
use std::ops::Range;

#[derive(Default)]
pub(crate) struct Waveform {
    /// The converter and the image of a sender whose codes are filtered as they are, in `runs`.
    /// Any other goes through its modulator into `planes`.
    linear: Option<(Converter, Complex32)>,
    planes: Planes,
    runs: Vec<Run>,
    runs_used: usize,
    filter: CodeFilter,
}

/// The codes that left at one analog gain, among zeros.
#[derive(Default)]
struct Run {
    gain: Complex32,
    words: Vec<u32>,
    active: Range<usize>,
}

impl Waveform {
    /// Takes on `span` of the sender's clock. Returns false if that is silent.
    pub fn gather(
        &mut self,
        arch: Arch,
        sender: &FrontEnd,
        emissions: &[Emission],
        span: Range<SampleTime>,
    ) -> bool {
        let length = (span.end - span.start) as usize;
        let mut parts = overlapping(emissions, span.clone())
            .map(|emission| {
                let (start, end) = (
                    emission.span.start.max(span.start),
                    emission.span.end.min(span.end),
                );
                let skip = (start - emission.span.start) as usize * sender.words_per_sample();
                let place = (start - span.start) as usize..(end - span.start) as usize;
                (emission.gain, &emission.page[skip..], place)
            })
            .peekable();
        if parts.peek().is_none() {
            return false;
        }
        let FrontEnd {
            converter,
            image,
            saturation,
            ..
        } = *sender;
        let linear = saturation.is_none() && CodeFilter::is_fast_on(arch);
        self.linear = converter
            .filter(|_| linear)
            .map(|converter| (converter, image));
        if self.linear.is_some() {
            self.runs_used = 0;
            for (gain, words, place) in parts {
                self.run_for(gain, place.start, length).write(words, place);
            }
            for run in &mut self.runs[..self.runs_used] {
                run.words[run.active.end..length].fill(0);
            }
            return true;
        }
        let (mut out, mut filled) = (self.planes.span(0..length), 0);
        for (gain, words, place) in parts {
            out.part(filled.min(place.start)..place.start).clear();
            filled = filled.max(place.end);
            Modulator {
                converter,
                gain,
                image,
                saturation,
            }
            .radiate(arch, words, out.part(place));
        }
        out.part(filled..length).clear();
        true
    }

    /// The last run if it has this gain, or else a new one from `start`.
    fn run_for(&mut self, gain: Complex32, start: usize, length: usize) -> &mut Run {
        if self.runs[..self.runs_used]
            .last()
            .is_none_or(|run| run.gain != gain)
        {
            if self.runs.len() == self.runs_used {
                self.runs.push(Run::default());
            }
            let run = &mut self.runs[self.runs_used];
            run.words.resize(run.words.len().max(length), 0);
            run.words[..start].fill(0);
            (run.gain, run.active) = (gain, start..start);
            self.runs_used += 1;
        }
        &mut self.runs[self.runs_used - 1]
    }

    /// Adds the filtered waveform to `out`, whose first sample has its first tap on sample `newest`.
    pub fn convolve(&mut self, arch: Arch, taps: &[Complex32], newest: usize, mut out: Span) {
        let oldest = newest + 1 - taps.len();
        let Some((converter, image)) = self.linear else {
            return convolve(
                arch,
                taps,
                self.planes.span(oldest..newest + out.len()),
                out,
            );
        };
        self.filter.set(taps, converter, image);
        for run in &self.runs[..self.runs_used] {
            let start = run.active.start.saturating_sub(newest) / TILE * TILE;
            let end = run
                .active
                .end
                .saturating_sub(oldest)
                .next_multiple_of(TILE)
                .min(out.len());
            if start < end {
                self.filter.apply(
                    arch,
                    run.gain,
                    &run.words[oldest + start..newest + end],
                    out.part(start..end),
                );
            }
        }
    }
}

impl Run {
    fn write(&mut self, words: &[u32], place: Range<usize>) {
        self.words[self.active.end.min(place.start)..place.start].fill(0);
        self.active.end = self.active.end.max(place.end);
        self.words[place.clone()].copy_from_slice(&words[..place.len()]);
    }
}
