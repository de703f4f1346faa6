//! A folder, and the processes that a test starts in it.

use std::cell::Cell;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::relay::Relay;

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(300);
/// Less than the server sends to four clients in two rounds.
pub const STRIDE_BYTES: usize = 8000;

/// A running `airsum`. Dropping it kills it with SIGKILL.
pub struct Process {
    child: Child,
    stem: PathBuf,
}

impl Process {
    /// Its standard error so far.
    pub fn log(&self) -> String {
        fs::read_to_string(self.stem.with_extension("err")).unwrap()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) {
        signal(self.id(), name);
    }

    /// Waits for its end, checks its exit status, and gives its standard output.
    #[track_caller]
    pub fn exits_with(&mut self, code: i32) -> String {
        let ended = wait_for(|| self.child.try_wait().unwrap().is_some());
        assert!(ended, "it hangs: {}", self.log());
        assert_eq!(
            self.child.wait().unwrap().code(),
            Some(code),
            "{}",
            self.log()
        );
        fs::read_to_string(self.stem.with_extension("out")).unwrap()
    }

    #[track_caller]
    pub fn json(&mut self) -> Value {
        serde_json::from_str(&self.exits_with(0)).unwrap()
    }

    #[track_caller]
    pub fn fails(&mut self, code: i32, part: &str) {
        assert_eq!(self.exits_with(code), "");
        assert!(self.log().contains(part), "no {part:?} in: {}", self.log());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- {}\n{}", self.stem.display(), self.log());
        }
    }
}

pub fn signal(process: u32, name: &str) {
    let script = format!("kill -{name} {process}");
    assert!(
        Command::new("sh")
            .args(["-c", &script])
            .status()
            .unwrap()
            .success()
    );
}

/// Whether `condition` comes true in time.
pub fn wait_for(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > PATIENCE {
            return false;
        }
        std::thread::sleep(Duration::from_millis(3));
    }
    true
}

pub struct Lab {
    folder: tempfile::TempDir,
    started: Cell<usize>,
    pub relay: Relay,
}

impl Lab {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            started: Cell::new(0),
            relay: Relay::new(),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Starts `airsum` with the arguments in `line`.
    pub fn start(&self, line: &str) -> Process {
        let number = self.started.replace(self.started.get() + 1);
        let words: Vec<&str> = line.split_whitespace().collect();
        let stem = self.path(&format!("{number}-{}", words[0]));
        let child = Command::new(env!("CARGO_BIN_EXE_airsum"))
            .args(words)
            .current_dir(&self.folder)
            .env("TMPDIR", self.folder.path())
            // Resident memory then follows what is in use, and not the allocator's huge pages.
            .envs([("MIMALLOC_ALLOW_THP", "0"), ("MIMALLOC_PURGE_DELAY", "0")])
            .stdin(Stdio::null())
            .stdout(File::create(stem.with_extension("out")).unwrap())
            .stderr(File::create(stem.with_extension("err")).unwrap())
            .spawn()
            .unwrap();
        Process { child, stem }
    }

    /// Starts an air, which writes `air.toml`.
    pub fn air(&self, flags: &str) -> Process {
        let mut air = self.start(&format!("air {flags}"));
        self.await_file("air.toml", &mut air);
        air
    }

    /// Starts a server behind the relay, whose run goes to `run`.
    pub fn server(&self, flags: &str) -> Process {
        let _ = fs::remove_file(self.path("address"));
        let mut server = self.start(&format!(
            "server --air air.toml --out run --json --listen 127.0.0.1:0 --address-file address {flags}"
        ));
        self.await_file("address", &mut server);
        self.relay.lead_to(Some(self.server_address()));
        server
    }

    pub fn server_address(&self) -> SocketAddr {
        fs::read_to_string(self.path("address"))
            .unwrap()
            .trim()
            .parse()
            .unwrap()
    }

    /// Starts a client that calls the relay.
    pub fn client(&self, id: usize, flags: &str) -> Process {
        let relay = self.relay.address;
        self.start(&format!(
            "client --id {id} --air air.toml --server {relay} --json {flags}"
        ))
    }

    pub fn clients(&self, count: usize, flags: &str) -> Vec<Process> {
        (0..count).map(|id| self.client(id, flags)).collect()
    }

    /// Lets the run go on until `condition` holds, and at most a stride further.
    #[track_caller]
    pub fn run_until(&self, mut condition: impl FnMut() -> bool) {
        let is_met = wait_for(|| {
            self.relay.grant(STRIDE_BYTES);
            condition()
        });
        assert!(is_met, "the run is stuck after round {}", self.logged());
    }

    #[track_caller]
    pub fn run_past(&self, round: usize) {
        self.run_until(|| self.logged() >= round);
    }

    /// Lets the run end, checks that each of its rounds is logged once, and gives the result and the log.
    #[track_caller]
    pub fn finish(&self, server: &mut Process, rounds: usize) -> (Value, Vec<Value>) {
        self.relay.grant(usize::MAX);
        let result = server.json();
        self.relay.lead_to(None);
        let log = self.rounds("run");
        let numbers: Vec<_> = log.iter().map(|round| round["round"].clone()).collect();
        assert_eq!(numbers, (1..=rounds).collect::<Vec<_>>());
        assert_eq!(result["rounds"], rounds);
        let energy: f64 = log
            .iter()
            .map(|round| number(&round["uplink_energy"]))
            .sum();
        assert!((energy / number(&result["uplink_energy"]) - 1.0).abs() < 1e-9);
        (result, log)
    }

    pub fn rounds(&self, run: &str) -> Vec<Value> {
        let log = fs::read_to_string(self.path(run).join("rounds.jsonl")).unwrap();
        log.lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    pub fn logged(&self) -> usize {
        let log = fs::read_to_string(self.path("run/rounds.jsonl")).unwrap_or_default();
        log.matches('\n').count()
    }

    #[track_caller]
    fn await_file(&self, name: &str, writer: &mut Process) {
        wait_for(|| self.path(name).exists() || writer.child.try_wait().unwrap().is_some());
        assert!(self.path(name).exists(), "no {name}: {}", writer.log());
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The rounds that lack `client`.
pub fn rounds_without(log: &[Value], client: usize) -> Vec<usize> {
    let lacks = |round: &usize| {
        log[round - 1]["dropped"]
            .as_array()
            .unwrap()
            .contains(&client.into())
    };
    (1..=log.len()).filter(lacks).collect()
}

/// Asserts that a run on the digits has learned. Weights that did not sum to 1 would shrink the
/// model in every round, which shows in the loss.
#[track_caller]
pub fn assert_learned(result: &Value) {
    assert!(
        number(&result["final_accuracy"]) > 0.8 && number(&result["final_loss"]) < 0.7,
        "{result}"
    );
}
