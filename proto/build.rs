//! Compiles the API with protox, so that building needs no `protoc`.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=rotorwatch");
    println!("cargo:rerun-if-changed=inference");

    let mut files = Vec::new();
    for entry in fs::read_dir("rotorwatch/v1")? {
        files.push(entry?.path());
    }
    files.sort();
    files.push("inference/open_inference.proto".into());

    let descriptors = protox::compile(files, ["."])?;
    let descriptors_path = PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin");
    fs::write(descriptors_path, descriptors.encode_to_vec())?;

    let mut message_config = tonic_prost_build::Config::new();
    // The codec looks up a message's type by its name.
    message_config.enable_type_names();
    tonic_prost_build::configure()
        .btree_map(".")
        .codec_path("crate::codec::CheckedCodec")
        .compile_fds_with_config(descriptors, message_config)?;
    Ok(())
}
