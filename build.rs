//! Builds every file of `experiments/` into the binary, as a list of names and texts.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=experiments");
    let mut presets = Vec::new();
    for entry in fs::read_dir("experiments")? {
        let file = entry?.file_name().to_string_lossy().into_owned();
        if let Some(name) = file
            .strip_suffix(".toml")
            .filter(|_| !file.starts_with('.'))
        {
            let path = format!("/experiments/{file}");
            let text = format!("include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), {path:?}))");
            presets.push(format!("({name:?}, {text})"));
        }
    }
    presets.sort();
    let list = PathBuf::from(env::var("OUT_DIR")?).join("presets.rs");
    Ok(fs::write(list, format!("&[{}]", presets.join(", ")))?)
}
