//! Lets plain cargo link the module on macOS, whose linker refuses undefined symbols by default.

fn main() {
    pyo3_build_config::add_extension_module_link_args();
}
