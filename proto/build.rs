//! Compiles the API with protox, so that building needs no `protoc`.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=rotorwatch");
    println!("cargo:rerun-if-changed=inference");
    let mut files = fs::read_dir("rotorwatch/v1")?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    files.sort();
    files.push("inference/open_inference.proto".into());
    let descriptors = protox::compile(files, ["."])?;
    fs::write(
        PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin"),
        descriptors.encode_to_vec(),
    )?;
    let mut messages = tonic_prost_build::Config::new();
    // The codec looks a message's type up by its name.
    messages.enable_type_names();
    let services = tonic_prost_build::configure()
        .btree_map(".")
        .codec_path("crate::codec::CheckedCodec");
    services.compile_fds_with_config(descriptors, messages)?;
    Ok(())
}
