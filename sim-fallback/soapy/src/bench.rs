//! Radios that share an air and a time, and the process's list of such benches.
//!
//! Time is virtual unless a radio is opened with `clock=wall`. It then passes only while a call
//! blocks, by 1 ms with each reading of the last PPS, and through the setting `sleep_s`.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::board::{Kwargs, kwargs, number};
use crate::ffi::Transfer;
use crate::front_end::Direction;
use crate::medium::Medium;
use crate::radio::{Question, VirtualRadio};
use crate::stream::{Call, Operation, STREAM_ERROR};

/// How far time moves between two tries of a call that blocks.
const STEP_S: f64 = 250e-6;
/// How long the host freezes in the fault `stall`.
const STALL_S: f64 = 0.5;

static BENCHES: Mutex<Vec<Bench>> = Mutex::new(Vec::new());

struct Bench {
    name: String,
    now_s: f64,
    /// When it was set up, if its time is the host's.
    wall: Option<Instant>,
    /// Made at the first call on a stream, when rate, carrier and references are known.
    medium: Option<Medium>,
    radios: BTreeMap<u64, VirtualRadio>,
}

fn benches() -> MutexGuard<'static, Vec<Bench>> {
    BENCHES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The bench that holds radio `id`, brought up to the present.
fn bench_of(benches: &mut [Bench], id: u64) -> Option<&mut Bench> {
    let bench = benches
        .iter_mut()
        .find(|bench| bench.radios.contains_key(&id))?;
    if let Some(began) = bench.wall {
        bench.advance_to(began.elapsed().as_secs_f64());
    }
    Some(bench)
}

/// Lets time pass on the bench of radio `id`.
fn sleep(id: u64, seconds: f64) {
    if let Some(bench) = bench_of(&mut benches(), id).filter(|bench| bench.wall.is_none()) {
        return bench.advance_to(bench.now_s + seconds);
    }
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

/// Answers only when asked by name, so that no other program opens a virtual radio by mistake.
/// Each answer is distinct, as SoapySDR gives equal answers one shared device.
fn find(args: &Kwargs) -> String {
    if args.get("driver").is_none_or(|driver| driver != "airsum") {
        return String::new();
    }
    let profile = args.get("profile").map_or("usrp", String::as_str);
    let bench = args.get("bench").map_or("default", String::as_str);
    let serials = match args.get("serial") {
        Some(serial) => vec![serial.as_str()],
        None => vec!["server", "client0", "client1", "client2", "client3"],
    };
    let line = |serial| {
        format!(
            "profile={profile},bench={bench},serial={serial},label=virtual {profile} {serial}\n"
        )
    };
    serials.into_iter().map(line).collect()
}

fn open(args: Kwargs) -> Result<u64, String> {
    static OPENED: AtomicU64 = AtomicU64::new(0);
    let radio = VirtualRadio::new(args)?;
    let name = radio.board.arg("bench").unwrap_or_default().to_owned();
    let wall = match radio.board.arg("clock") {
        None | Some("virtual") => false,
        Some("wall") => true,
        Some(other) => return Err(format!("there is no clock {other}; use virtual or wall")),
    };
    let mut benches = benches();
    let index = benches
        .iter()
        .position(|bench| bench.name == name)
        .unwrap_or(benches.len());
    if index == benches.len() {
        benches.push(Bench {
            name,
            now_s: 0.0,
            wall: wall.then(Instant::now),
            medium: None,
            radios: BTreeMap::new(),
        });
    }
    let id = OPENED.fetch_add(1, Ordering::Relaxed) + 1;
    benches[index].radios.insert(id, radio);
    Ok(id)
}

fn close(id: u64) {
    let mut benches = benches();
    if let Some(bench) = bench_of(&mut benches, id) {
        bench.radio(id).close_streams();
        bench.apply(id);
        bench.radios.remove(&id);
    }
    benches.retain(|bench| !bench.radios.is_empty());
}

pub fn ask(id: u64, question: &Question) -> Result<String, String> {
    match (question.what, question.name) {
        ("find", _) => return Ok(find(&kwargs(question.value))),
        ("open", _) => return open(kwargs(question.value)).map(|id| id.to_string()),
        ("close", _) => close(id),
        ("setting", "sleep_s") => sleep(id, number(question.value)?.clamp(0.0, 3600.0)),
        ("set time", "UNKNOWN_PPS") => set_at_unknown_pulse(id, question)?,
        ("time", "PPS") => {
            sleep(id, 1e-3);
            return answer(id, question);
        }
        _ => return answer(id, question),
    }
    Ok(String::new())
}

fn answer(id: u64, question: &Question) -> Result<String, String> {
    let mut benches = benches();
    let bench = bench_of(&mut benches, id).ok_or("the radio is closed")?;
    if question.what == "info" {
        return Ok(format!(
            "clock={}",
            if bench.wall.is_some() {
                "wall"
            } else {
                "virtual"
            }
        ));
    }
    let place = bench.radio(id).board.place;
    let oscillator_s = oscillator_s(&bench.medium, place, bench.now_s);
    let answer = bench.radio(id).ask(question, oscillator_s);
    bench.apply(id);
    if !bench.radios.values().any(VirtualRadio::has_streams) {
        bench.medium = None;
    }
    if let Some(medium) = bench
        .medium
        .as_mut()
        .filter(|_| question.what == "set gain")
    {
        medium.settings += 1;
    }
    answer
}

/// Waits for a pulse, sets the time at the next, and sleeps past that.
fn set_at_unknown_pulse(id: u64, question: &Question) -> Result<(), String> {
    let asking = |what| Question {
        what,
        name: "PPS",
        ..*question
    };
    let before = answer(id, &asking("time"))?;
    for _ in 0..1100 {
        if ask(id, &asking("time"))? != before {
            answer(id, &asking("set time"))?;
            sleep(id, 1.0);
            return Ok(());
        }
    }
    Err("no PPS detected within the time interval".into())
}

pub fn stream(id: u64, operation: Operation, direction: Direction, transfer: &mut Transfer) -> i32 {
    let timeout_s = transfer.timeout_us as f64 / 1e6;
    let mut call = Call {
        transfer,
        moved: 0,
        expired: false,
    };
    let mut deadline_s = None;
    loop {
        let mut benches = benches();
        let Some(bench) = bench_of(&mut benches, id) else {
            return STREAM_ERROR;
        };
        let left_s = *deadline_s.get_or_insert(bench.now_s + timeout_s) - bench.now_s;
        call.expired = left_s < 1e-9;
        let outcome = bench.try_call(id, operation, direction, &mut call);
        let stalls = std::mem::take(&mut bench.radio(id).board.stalls);
        drop(benches);
        if stalls {
            sleep(id, STALL_S);
        }
        match outcome {
            Some(code) => return code,
            None => sleep(id, left_s.clamp(0.0, STEP_S)),
        }
    }
}

fn oscillator_s(medium: &Option<Medium>, place: usize, true_s: f64) -> f64 {
    medium
        .as_ref()
        .map_or(true_s, |medium| medium.oscillator_s(place, true_s))
}

impl Bench {
    fn radio(&mut self, id: u64) -> &mut VirtualRadio {
        self.radios
            .get_mut(&id)
            .expect("the bench was found by this radio")
    }

    fn apply(&mut self, id: u64) {
        if let Some((radio, medium)) = self.radios.get_mut(&id).zip(self.medium.as_mut()) {
            radio.apply(medium, self.now_s);
        }
    }

    fn advance_to(&mut self, then_s: f64) {
        for second in self.now_s as u64 + 1..=then_s as u64 {
            for board in self.radios.values_mut().map(|radio| &mut radio.board) {
                if board.has_pulses() {
                    board
                        .clock
                        .pulse(oscillator_s(&self.medium, board.place, second as f64));
                }
            }
        }
        self.now_s = self.now_s.max(then_s);
        if let Some(medium) = &mut self.medium {
            self.radios
                .values_mut()
                .for_each(|radio| radio.advance(medium, self.now_s));
        }
    }

    /// Makes the air if there is none, and checks that radio `id` can join it.
    fn join_air(&mut self, id: u64, direction: Direction) -> Result<(), String> {
        let radio = &self.radios[&id];
        match &self.medium {
            Some(medium) if radio.fits(medium) => return Ok(()),
            Some(_) => {
                return Err("open all radios of a bench, at one rate, before any streams".into());
            }
            None => {}
        }
        let radios: Vec<_> = self.radios.values().collect();
        let medium = self
            .medium
            .insert(Medium::new(&radios, &radio.board, direction, self.now_s)?);
        for radio in self.radios.values_mut() {
            radio.enter_new_air();
            radio.apply(medium, self.now_s);
        }
        Ok(())
    }

    fn try_call(
        &mut self,
        id: u64,
        operation: Operation,
        direction: Direction,
        call: &mut Call,
    ) -> Option<i32> {
        if let Err(why) = self.join_air(id, direction) {
            // A stream call has only its code to return.
            eprintln!("airsum virtual driver: {why}");
            return Some(STREAM_ERROR);
        }
        let (radio, medium) = self.radios.get_mut(&id).zip(self.medium.as_mut())?;
        let outcome = radio.stream(operation, direction, call, medium, self.now_s);
        radio.apply(medium, self.now_s);
        outcome
    }
}
