//! What a release promises: its stored formats, its manual and its API reference.

pub(crate) mod formats;
mod manual;
mod reference;
mod settings;

use crate::{binary::*, farm::folder};

#[test]
fn each_shell_gets_its_completions() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = rotorwatch(&folder("completions"), &format!("completions {shell}")).succeeds();
        assert!(script.contains("acknowledge"), "{shell}");
        assert!(script.contains("train-until"), "{shell}");
    }
}
