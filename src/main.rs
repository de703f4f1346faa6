//! The `airsum` command.

/// A round makes and drops dozens of model-sized vectors. The system allocator maps each one afresh,
/// and the page faults cost more than the noise that fills them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    airsum::cli::main()
}
