//! The uplink: side information, then bursts until every row of every repeat is in.

use std::f64::consts::TAU;

use airsum_phy::frame::Slot;
use airsum_phy::mapping::Scheme;
use airsum_phy::ramp::Drift;
use airsum_phy::scaling::{Moments, Scaling};
use airsum_phy::spreading::Spreading;

use super::accounts::Accounts;
use super::pacing::LEAST_ROWS;
use super::planning::{Demand, Plan};
use super::round::{Round, Step};
use super::scheme_for;
use super::verification::Attempt;
use crate::gain::db;
use crate::receiver::{Decoding, Sum};
use crate::recording::{self, Capture, Upload};
use crate::{
    Aggregate, ClientReport, Correction, ErrorBudget, LinkError, Mapping, Reply, Request,
    Transmission, ratio_db,
};

/// Bursts of pilots alone, at most, before a payload goes out regardless.
const MOST_TRAINING: u32 = 8;
/// The factor by which the gain falls to escape clipping, and the least that it may fall to.
const BACKOFF: (f64, f64) = (0.63, 1e-4);
/// A channel is sounded again after this long, even if its pilots show no change.
const LONGEST_UNSOUNDED_S: f64 = 5.0;

/// One client's side information.
struct Side {
    place: usize,
    weight: f64,
    moments: Vec<Moments>,
}

/// The state of one pass over the rows.
struct Progress {
    sum: Sum,
    accounts: Accounts,
    /// The factor on the gain that clipping has forced.
    backoff: f64,
    trainings: u32,
    /// What the first pilots after the last sounding showed of a mismatch.
    fresh_mismatch: Option<f64>,
}

impl Round<'_> {
    pub fn upload(mut self, tensors: &[usize], ask: &Transmission) -> Result<Aggregate, LinkError> {
        let requests = self
            .everyone()
            .into_iter()
            .map(|m| (m, Request::Describe(tensors.to_vec())))
            .collect();
        let valid = |weight: f64, moments: &[Moments]| {
            (0.0..1e30).contains(&weight)
                && moments.len() == tensors.len()
                && moments.iter().all(Moments::is_valid)
        };
        let answers = self.poll(requests, |reply| {
            if let Reply::Side(weight, moments) = reply {
                Some((weight, moments))
            } else {
                None
            }
        });
        let mut sides = Vec::new();
        for (member, answer) in self.members.iter_mut().zip(answers) {
            match answer {
                Some((weight, moments)) if valid(weight, &moments) => sides.push(Side {
                    place: member.place,
                    weight,
                    moments,
                }),
                Some(_) => {
                    member.out = Some(
                        "its vector or weight holds a NaN, an infinity or an impossible value"
                            .into(),
                    )
                }
                None => {}
            }
        }
        let mut retries = 0;
        let mut result =
            self.persist(|round| round.upload_once(tensors, &sides, ask, &mut retries))?;
        (result.cost, result.dropped, result.retries) = (self.cost, self.dropped.clone(), retries);
        Ok(result)
    }

    /// One pass with the members that are left.
    fn upload_once(
        &mut self,
        tensors: &[usize],
        sides: &[Side],
        ask: &Transmission,
        retries: &mut u32,
    ) -> Step<Aggregate> {
        let present: Vec<&Side> = sides
            .iter()
            .filter(|side| self.members.iter().any(|m| m.place == side.place))
            .collect();
        let total: f64 = present.iter().map(|side| side.weight).sum();
        if total <= 0.0 {
            return Err(LinkError::NoClients("all that are left have weight 0".into()).into());
        }
        let weights: Vec<f64> = present.iter().map(|side| side.weight / total).collect();
        let moments: Vec<Vec<Moments>> = present.iter().map(|side| side.moments.clone()).collect();
        let scaling = Scaling::new(tensors, &moments, &weights);
        let variances = ask
            .noise_variances
            .as_ref()
            .map(|all| present.iter().map(|side| all[side.place]).collect());
        let radios = self
            .members
            .iter()
            .map(|member| &member.radio)
            .chain([&self.server.capabilities]);
        let demand = Demand {
            scheme: scheme_for(&self.server.settings, radios),
            amplitudes: scaling.amplitudes.clone(),
            noise: Transmission {
                noise_variances: variances,
                ..ask.clone()
            }
            .uplink_noise(&weights, scaling.unit_power()),
            repeats: ask.repeats,
            threshold: self.server.settings.threshold(ask.snr_db),
        };
        let scheme = demand.scheme;
        let spreading = Spreading {
            tensors: scaling.tensors.clone(),
            width: scheme.width(self.numerology.subcarriers()),
            repeats: ask.repeats,
            key: self.key,
        };
        let prepare = |m: usize| {
            let spreading = Spreading {
                tensors: scaling.for_client(&moments[m], weights[m]),
                ..spreading.clone()
            };
            (
                m,
                Request::Prepare {
                    spreading,
                    scheme,
                    rms: demand.amplitudes[m],
                },
            )
        };
        self.tell((0..present.len()).map(prepare).collect())?;
        if let Some(recorder) = &mut self.server.recorder {
            recorder
                .upload(&Upload {
                    numerology: self.numerology,
                    scheme,
                    spreading: spreading.clone(),
                })
                .map_err(LinkError::Failed)?;
        }
        self.cost.turns_airtime_s = (spreading.rows() * present.len()) as f64 * self.symbol_s();
        self.refresh_by_beacon()?;
        let (mean, accounts, plan, predicted) = self.stream(&demand, spreading, retries)?;

        let unit = scaling.unit_power();
        let (on_air, correlation, signal) = accounts.settle(&demand, &scaling, &mean);
        let (dropped, signal) = with_absentees(tensors, sides, &present, correlation, signal);
        let mut budget = ErrorBudget {
            dropped,
            ..ErrorBudget::default()
        };
        budget.add_scaled(&on_air, unit);
        let in_db = |powers: &[f32]| {
            powers
                .iter()
                .map(|&power| db(f64::from(power).max(1e-30)) as f32)
                .collect()
        };
        Ok(Aggregate {
            estimated_snr_db: ratio_db(signal, budget.total()),
            predicted_snr_db: ratio_db(scaling.offset_power() + unit, predicted * unit),
            noise_ratio: on_air.total(),
            shortfall_db: accounts.shortfall_db,
            truncated_share: accounts.truncated_share,
            mapping: match scheme {
                Scheme::Complex => Mapping::Complex,
                Scheme::Real => Mapping::Real,
                Scheme::Energy => Mapping::NonCoherent,
            },
            clients: (0..present.len())
                .map(|m| self.report(m, &demand, &plan, &accounts))
                .collect(),
            spectrum_dbfs: in_db(&accounts.spectrum),
            noise_dbfs: in_db(&plan.noise.subcarriers),
            mean,
            budget,
            ..Aggregate::default()
        })
    }

    /// Sends all rows. Gives the mean, its accounts, the last plan, and the error that was
    /// predicted before the first payload.
    fn stream(
        &mut self,
        demand: &Demand,
        spreading: Spreading,
        retries: &mut u32,
    ) -> Step<(Vec<f32>, Accounts, Plan, f64)> {
        let (total, mut noise, mut predicted) = (spreading.rows(), Vec::new(), None);
        self.members
            .iter_mut()
            .for_each(|member| member.channel = None);
        let mut plan = self.plan(demand, &mut noise)?;
        let sum = Sum::new(spreading, demand.scheme);
        let mut progress = Progress {
            sum,
            accounts: Accounts::default(),
            backoff: 1.0,
            trainings: 0,
            fresh_mismatch: None,
        };
        while progress.sum.rows_left() > 0 {
            if self.members.iter().any(|member| member.channel.is_none()) {
                plan = self.plan(demand, &mut noise)?;
                progress.fresh_mismatch = None;
            }
            let at = self.earliest()?;
            let payload = self.payload_layout(demand, &plan, at, progress.sum.rows_left(), total);
            let training = self
                .training_layout(demand, &payload, at)
                .filter(|_| progress.trainings < MOST_TRAINING);
            progress.trainings = if training.is_some() {
                progress.trainings + 1
            } else {
                0
            };
            if training.is_none() {
                predicted.get_or_insert_with(|| self.predict(demand, &plan, at, payload.symbols()));
            }
            let (first_row, gain) = (progress.sum.next_row(), plan.gain * progress.backoff);
            if let Some(attempt) = self.attempt(
                demand,
                &plan,
                at,
                training.unwrap_or(payload),
                first_row,
                gain,
            )? {
                self.conclude(attempt, demand, &plan, &mut progress)?;
            }
            *retries += u32::from(training.is_none() && progress.sum.next_row() == first_row);
        }
        Ok((
            progress.sum.finish()?,
            progress.accounts,
            plan,
            predicted.unwrap_or_default(),
        ))
    }

    /// The link budget's error on the air for independent inputs.
    fn predict(&self, demand: &Demand, plan: &Plan, at: i64, symbols: usize) -> f64 {
        let middle = self.time_of(at, symbols as f64 / 2.0);
        let phase = demand.weigh(|m| {
            demand
                .scheme
                .phase_error(self.expect(m, middle, 0).phase_variance)
        });
        let single =
            plan.noise_error(demand, plan.gain) + plan.estimate_error + phase + demand.beating(0.0);
        single / f64::from(demand.repeats) + plan.truncation.errors[0]
    }

    /// Judges a burst that was heard, and combines it if it is sound and has a payload.
    fn conclude(
        &mut self,
        mut attempt: Attempt,
        demand: &Demand,
        plan: &Plan,
        progress: &mut Progress,
    ) -> Step {
        let (at, layout, samples) = (
            attempt.at,
            attempt.layout,
            std::mem::take(&mut attempt.exchange.received.samples),
        );
        let verdict = self.judge(&attempt, demand);
        let mut decoding = None;
        if matches!(verdict, Ok(true)) && layout.rows > 0 {
            let (clipping, noise) = (
                self.clipping(&attempt, demand, plan),
                plan.noise_error(demand, attempt.gain),
            );
            let severity = clipping / (noise + demand.beating(0.0));
            if severity > 1.0 && progress.backoff > BACKOFF.1 {
                progress.backoff *= BACKOFF.0 / severity.powf(0.1);
            } else {
                if severity < 0.05 {
                    progress.backoff = (progress.backoff / BACKOFF.0.sqrt()).min(1.0);
                }
                let modelled = ErrorBudget {
                    noise,
                    clipping,
                    ..ErrorBudget::default()
                };
                decoding = Some(self.combine(&attempt, demand, plan, progress, modelled)?);
            }
        }
        let symbol_len = self.numerology.symbol_len();
        self.record(|| Capture {
            at,
            samples,
            marks: recording::marks(&layout, 0, symbol_len, None),
            decoding,
        })?;
        verdict.map(drop)
    }

    /// The error of a value from limiting at the senders, and from clipping at the server.
    fn clipping(&self, attempt: &Attempt, demand: &Demand, plan: &Plan) -> f64 {
        let samples = (attempt.layout.rows * self.numerology.symbol_len()) as f64;
        let senders = attempt
            .exchange
            .senders
            .iter()
            .zip(&self.members)
            .map(|((sent, _), member)| sent.clipped * member.peer.strength);
        let in_payload = attempt
            .layout
            .slots()
            .zip(&attempt.exchange.received.clipped)
            .filter(|(slot, _)| matches!(slot, Slot::Payload(_)));
        // A Gaussian signal that clips now and then overshoots by about 0.02 in mean square.
        let server = 0.02 * in_payload.map(|(_, &count)| f64::from(count)).sum::<f64>()
            / plan.beam.len() as f64;
        demand.scheme.value_noise(
            (senders.sum::<f64>() + server) / samples / attempt.gain,
            demand.total(),
        )
    }

    fn combine(
        &mut self,
        attempt: &Attempt,
        demand: &Demand,
        plan: &Plan,
        progress: &mut Progress,
        mut modelled: ErrorBudget,
    ) -> Step<Decoding> {
        let (scheme, count) = (demand.scheme, self.numerology.subcarriers());
        let diffusion_rad2 =
            self.coherence.diffusion() * attempt.layout.symbols() as f64 * self.symbol_s();
        let corrects =
            scheme != Scheme::Energy && self.server.settings.corrects(Correction::PhaseTracking);
        let drift = if corrects {
            attempt.common_drift(demand, diffusion_rad2)
        } else {
            Drift::default()
        };
        let weight = |&correction: &f64| {
            let amplitude = if scheme == Scheme::Energy {
                correction.sqrt()
            } else {
                correction
            };
            ((amplitude / attempt.gain.sqrt()) as f32).into()
        };
        let weights = plan.truncation.corrections.iter().map(weight).collect();
        let decoding = Decoding {
            layout: attempt.layout,
            beam: plan.beam.clone(),
            weights,
            drift,
        };
        let combined = self
            .server
            .receiver
            .combine(decoding.clone(), &progress.sum)?;

        let spread = self.numerology.radians_per_sample(count - 1).powi(2) / 3.0;
        let phases: Vec<f64> = (0..self.members.len())
            .map(|m| attempt.phase_rad2(m, &drift, spread) + diffusion_rad2 / 6.0)
            .collect();
        modelled.phase = demand.weigh(|m| scheme.phase_error(phases[m])).max(0.0);
        modelled.channel_estimate =
            plan.estimate_error + self.ageing(attempt, demand, plan, &mut progress.fresh_mismatch);
        progress
            .accounts
            .add(demand, plan, attempt, &combined, &modelled, &phases);
        Ok(decoding)
    }

    /// The error from the channels' change since their sounding. If it has grown too large, they
    /// are sounded again, and bursts are shortened if one was enough for that.
    fn ageing(
        &mut self,
        attempt: &Attempt,
        demand: &Demand,
        plan: &Plan,
        fresh: &mut Option<f64>,
    ) -> f64 {
        let cost = |m: usize| {
            demand.scheme.gain_error() * self.members[m].peer.strength * plan.parts[m].inverse_power
        };
        let [head, tail] = [0, 1].map(|end| {
            demand.weigh(|m| {
                (attempt.readings[m][end].mismatch + (attempt.readings[m][end].gain - 1.0).powi(2))
                    * cost(m)
            })
        });
        let chance = demand
            .weigh(|m| {
                (demand.amplitudes[m] * cost(m) * 12.0 * attempt.readings[m][1].phase_variance)
                    .powi(2)
            })
            .sqrt();
        let (is_first, floor) = (fresh.is_none(), *fresh.get_or_insert(head) + 3.0 * chance);
        let moved = tail - 1.5 * floor > 0.25 * demand.yardstick()
            && self.server.settings.corrects(Correction::Resounding);
        let (rows, steady) = (attempt.layout.rows, &mut self.server.memory.steady_rows);
        if moved && is_first {
            *steady = Some((rows * 2 / 3).max(LEAST_ROWS));
        } else if !moved {
            *steady = steady
                .map(|rows| rows + rows / 4)
                .filter(|&rows| rows < 4096);
        }
        let too_old = attempt.at - self.samples(LONGEST_UNSOUNDED_S + 10.0 * self.lead_s());
        for member in &mut self.members {
            member
                .channel
                .take_if(|channel| moved || channel.sounded_at < too_old);
        }
        ((head + tail) / 2.0 - floor).max(0.0)
    }

    fn report(&self, m: usize, demand: &Demand, plan: &Plan, accounts: &Accounts) -> ClientReport {
        let (member, part) = (&self.members[m], &plan.parts[m]);
        let now = self.expect(m, self.server.memory.busy_until.unwrap_or_default(), 0);
        let snr_db = |h: &airsum_phy::Complex32| {
            db((f64::from(h.norm_sqr()) * part.to_full_power / plan.noise.floor).max(1e-10)) as f32
        };
        ClientReport {
            client: member.id,
            frequency_offset_hz: now.radians_per_sample / TAU / self.seconds(1.0),
            delay_s: self.seconds(
                now.offset as f64
                    + now.delay_samples
                    + airsum_phy::sounding::mean_delay(&self.numerology, &part.response),
            ),
            phase_error_deg: accounts.phase_rad2[m].max(0.0).sqrt().to_degrees(),
            channel_snr_db: part.response.iter().map(snr_db).collect(),
            analog_gain_db: member.peer.gain_db,
            digital_level_dbfs: db((plan.gain
                * demand.scheme.power(demand.amplitudes[m])
                * part.inverse_power)
                .max(1e-30)),
            truncated_share: part.active.iter().filter(|on| !**on).count() as f64
                / part.active.len() as f64,
            inversion_cost: part.inversion_cost,
        }
    }
}

/// The mean square by which the mean of the `present` clients differs from that of `all`, and the
/// power of the mean of all, given `signal`, that of the present.
fn with_absentees(
    tensors: &[usize],
    all: &[Side],
    present: &[&Side],
    correlation: f64,
    signal: f64,
) -> (f64, f64) {
    if present.len() == all.len() {
        return (0.0, signal);
    }
    let (before, after) = (
        all.iter().map(|side| side.weight).sum::<f64>(),
        present.iter().map(|side| side.weight).sum::<f64>(),
    );
    let is_present: Vec<bool> = all
        .iter()
        .map(|side| present.iter().any(|p| p.place == side.place))
        .collect();
    // The power of `of_present` times the one mean plus `of_all` times the other.
    let power = |of_present: f64, of_all: f64| {
        let factor = |(side, &here): (&Side, &bool)| {
            side.weight * (f64::from(here) * of_present / after + of_all / before)
        };
        let factors: Vec<f64> = all.iter().zip(&is_present).map(factor).collect();
        let in_tensor = |(t, &len): (usize, &usize)| {
            let sum = |term: &dyn Fn(f64, Moments) -> f64| {
                all.iter()
                    .zip(&factors)
                    .map(|(side, &c)| term(c, side.moments[t]))
                    .sum::<f64>()
            };
            let (own, shared) = (
                sum(&|c, m| c * c * m.power),
                sum(&|c, m| c * m.power.sqrt()).powi(2),
            );
            len as f64
                * ((1.0 - correlation) * own
                    + correlation * shared
                    + sum(&|c, m| c * m.mean).powi(2))
        };
        tensors.iter().enumerate().map(in_tensor).sum::<f64>()
            / tensors.iter().sum::<usize>() as f64
    };
    (
        power(1.0, -1.0),
        signal * power(0.0, 1.0) / power(1.0, 0.0).max(f64::MIN_POSITIVE),
    )
}
