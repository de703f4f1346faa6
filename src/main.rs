//! The `airsum` command.

fn main() {}
