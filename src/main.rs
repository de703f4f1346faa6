//! The `airsum` command.

fn main() -> std::process::ExitCode {
    airsum::cli::main()
}
