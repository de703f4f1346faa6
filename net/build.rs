//! Generates the gRPC stubs from a description in Rust, so that no `protoc` is needed.

use tonic_build::manual::{Builder, Method, Service};

fn main() {
    let open = Method::builder()
        .name("open")
        .route_name("Open")
        .input_type("bytes::Bytes")
        .output_type("bytes::Bytes")
        .client_streaming()
        .server_streaming()
        .codec_path("crate::codec::Frames")
        .build();
    let service = Service::builder()
        .name("Exchange")
        .package("airsum")
        .method(open)
        .build();
    Builder::new().compile(&[service]);
    println!("cargo::rerun-if-changed=build.rs");
}
