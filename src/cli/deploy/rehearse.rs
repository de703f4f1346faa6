//! `airsum rehearse`: this process is the server, and its children are the air and the clients.

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use airsum_net::Access;
use airsum_net::air::AirFile;

use super::session::{Session, SessionFlags};
use super::site::Site;
use crate::{Error, Result};

/// Each client is a process with two connections, and systems allow about a thousand open files.
const MOST_CLIENTS: usize = 200;
const TIMEOUT: Duration = Duration::from_secs(30);
const GLANCE: Duration = Duration::from_millis(10);

const EXAMPLES: &str = "\
Examples:
  airsum rehearse --clients 4                       the digits over the indoor channel
  airsum rehearse --clients 2 --air free-running --rounds 20

It runs what `airsum air`, `airsum server` and one `airsum client` for each client would.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    session: SessionFlags,
}

pub fn run(args: Args) -> Result<()> {
    let session = Session::new(args.session, "rehearse", None)?;
    let experiment = session.experiment().clone();
    let scenario = super::air::scenario(&experiment.air, &experiment.link, experiment.seed)?;
    let clients = experiment.training.clients;
    if clients > MOST_CLIENTS {
        return Err(Error::Input(format!(
            "the experiment has {clients} clients, and a rehearsal starts a process for each; give --clients {MOST_CLIENTS} or fewer"
        )));
    }
    let scratch = tempfile::tempdir()
        .map_err(|error| Error::Run(format!("cannot make a temporary folder: {error}")))?;
    let (path, mut cast) = (scratch.path().join("air.toml"), Cast(Vec::new()));
    let air = [
        "air".into(),
        format!("--clients={clients}").into(),
        format!("--seed={}", experiment.seed).into(),
        format!("--carrier-hz={}", scenario.carrier_hz).into(),
        format!("--sample-rate-hz={}", scenario.sample_rate_hz).into(),
        with_path("--out=", &path),
        experiment.air.clone().into(),
    ];
    cast.start("the air".into(), air)?;
    while !path.exists() {
        cast.check()?;
        std::thread::sleep(GLANCE);
    }
    let site = Site::of(&experiment, AirFile::read(&path)?)?;
    let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    let hosts = session.open(&site, &Access::new(any_port.into(), None, TIMEOUT)?)?;
    let address = hosts.fleet.address();
    for id in 0..clients {
        let client = [
            "client".into(),
            format!("--id={id}").into(),
            format!("--server={address}").into(),
            with_path("--air=", &path),
        ];
        let data = experiment
            .data
            .path
            .iter()
            .map(|data| with_path("--share-of=", data));
        cast.start(format!("client {id}"), client.into_iter().chain(data))?;
    }
    tracing::info!("the server is listening on {address}");
    session.run(hosts, &site, || cast.check())?;
    cast.await_exits();
    Ok(())
}

fn with_path(flag: &str, path: &Path) -> OsString {
    let mut argument = OsString::from(flag);
    argument.push(path);
    argument
}

/// The processes that a rehearsal has started, by name. Dropping it ends them.
struct Cast(Vec<(String, Child)>);

impl Cast {
    fn start(&mut self, name: String, arguments: impl IntoIterator<Item = OsString>) -> Result<()> {
        let spawn = |program| {
            let mut command = Command::new(program);
            command.args(arguments).args(["--quiet", "--lifeline"]);
            // Ctrl-C is then reported once, by this process.
            #[cfg(unix)]
            std::os::unix::process::CommandExt::process_group(&mut command, 0);
            command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn()
        };
        let child = std::env::current_exe()
            .and_then(spawn)
            .map_err(|error| Error::Run(format!("cannot start {name}: {error}")))?;
        tracing::info!("{name} is process {}", child.id());
        self.0.push((name, child));
        Ok(())
    }

    /// Fails if a process has ended. It will have said why.
    fn check(&mut self) -> Result<()> {
        for (name, child) in &mut self.0 {
            if let Ok(Some(status)) = child.try_wait() {
                return Err(Error::Run(format!(
                    "{name} ended before the run began ({status})"
                )));
            }
        }
        Ok(())
    }

    /// Gives them a moment to end by themselves, as they would on their own hosts.
    fn await_exits(&mut self) {
        let deadline = Instant::now() + Duration::from_secs(2);
        for (_, child) in &mut self.0 {
            while matches!(child.try_wait(), Ok(None)) && Instant::now() < deadline {
                std::thread::sleep(GLANCE);
            }
        }
    }
}

impl Drop for Cast {
    fn drop(&mut self) {
        // The air goes last, so that no client sees it fail.
        for (_, child) in self.0.iter_mut().rev() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

/// Ties a child to its rehearsal, however that ends.
#[derive(clap::Args)]
pub struct Lifeline {
    /// End when standard input closes
    #[arg(long, hide = true)]
    lifeline: bool,
}

impl Lifeline {
    /// Ends this process, after `tidy`, when the rehearsal has gone.
    pub fn hold(&self, tidy: impl FnOnce() + Send + 'static) {
        if self.lifeline {
            std::thread::spawn(|| {
                let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
                tidy();
                std::process::exit(1);
            });
        }
    }
}
