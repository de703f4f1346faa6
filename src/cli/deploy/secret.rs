//! `airsum secret`.

use std::path::PathBuf;

use airsum_net::Secret;
use clap::ValueHint;

use crate::Result;
use crate::cli::output::Output;

#[derive(clap::Args)]
pub struct Args {
    /// The folder for server.secret and client.secret
    #[arg(long, value_name = "DIR", default_value = "secrets", value_hint = ValueHint::DirPath)]
    out: PathBuf,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    let [server, client] = Secret::generate(&args.out)?.map(|path| path.display().to_string());
    let document = serde_json::json!({ "server": server, "client": client });
    args.output.show(&document, || {
        format!(
            "{server}  stays on the server:   airsum server --secret FILE --listen HOST:PORT\n\
             {client}  goes to every client:  airsum client --secret FILE --server HOST:PORT\n\n\
             Whoever reads either can join a run. Copy with `scp -p`, and keep both out of version control."
        )
    })
}
