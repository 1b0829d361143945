//! A value that is reloaded when its files change, so that it can be replaced without a restart.
//!
//! The files' contents are polled. That works equally for a file that is rewritten, a file that is
//! renamed into place, and a Kubernetes volume, which swaps a symbolic link.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use rotorwatch_domain::{Error, Result};
use tokio::sync::watch;

/// The time between reads of the files. A change counts only once two polls in a row have seen it,
/// so that files which are still being written are ignored.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// A set of files, and the way to parse them into a value.
pub(crate) trait Source: Send + Sync + 'static {
    type Value: Send + Sync + 'static;

    /// What the files hold, for the log.
    const SUBJECT: &str;

    fn paths(&self) -> Vec<PathBuf>;

    /// Parses the files' contents, which are in the order of [`paths`](Self::paths). An error must
    /// not quote them, because they are secret.
    fn parse(&self, texts: &[String]) -> Result<Self::Value>;

    fn log_change(&self, previous: &Self::Value, current: &Self::Value);
}

/// The latest valid value of some files. The files are polled for as long as any clone exists.
pub struct Rotating<T>(watch::Receiver<Arc<T>>);

impl<T> Clone for Rotating<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> Rotating<T> {
    /// A value that never changes.
    pub(crate) fn fixed(value: T) -> Self {
        let (_, receiver) = watch::channel(Arc::new(value));
        Self(receiver)
    }

    /// Reads the files and starts polling them. Fails unless they are valid now.
    pub(crate) fn follow(source: impl Source<Value = T>) -> Result<Self> {
        let texts = read_texts(&source.paths())?;
        let (sender, receiver) = watch::channel(Arc::new(source.parse(&texts)?));
        tokio::spawn(poll_files(source, texts, sender));
        Ok(Self(receiver))
    }

    pub(crate) fn current(&self) -> Arc<T> {
        self.0.borrow().clone()
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<Arc<T>> {
        self.0.clone()
    }
}

/// Reads a file's text, without any byte order mark.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let bytes =
        std::fs::read(path).map_err(|error| Error::invalid_from(error).at(path.display()))?;
    Ok(String::from_utf8_lossy(&bytes)
        .trim_start_matches('\u{feff}')
        .to_owned())
}

pub(crate) fn read_texts(paths: &[PathBuf]) -> Result<Vec<String>> {
    paths.iter().map(|path| read_text(path)).collect()
}

/// Sends a new value whenever the files have changed and are valid. It warns once for each change
/// that makes them invalid or unreadable.
async fn poll_files<S: Source>(
    source: S,
    first_texts: Vec<String>,
    sender: watch::Sender<Arc<S::Value>>,
) {
    let mut current_texts = first_texts.clone();
    let mut last_read = Ok(first_texts);
    let mut is_change_handled = true;

    while !sender.is_closed() {
        tokio::time::sleep(POLL_INTERVAL).await;
        let paths = source.paths();
        // The task fails only if the runtime is shutting down.
        let Ok(read) = tokio::task::spawn_blocking(move || read_texts(&paths)).await else {
            return;
        };

        if read != last_read {
            // The files may still be being written, so wait for the next poll to confirm them.
            last_read = read;
            is_change_handled = false;
            continue;
        }
        if is_change_handled || read.as_ref() == Ok(&current_texts) {
            continue;
        }

        is_change_handled = true;
        let parsed = read.and_then(|texts| Ok((source.parse(&texts)?, texts)));
        match parsed {
            Ok((value, texts)) => {
                current_texts = texts;
                let current = Arc::new(value);
                let previous = sender.send_replace(current.clone());
                source.log_change(&previous, &current);
            }
            Err(error) => {
                tracing::warn!(
                    %error,
                    "the new {} cannot be used, so the former stay in force",
                    S::SUBJECT
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Log, wait_for_polls};

    struct NumberFile(PathBuf);

    impl Source for NumberFile {
        type Value = u32;

        const SUBJECT: &str = "numbers";

        fn paths(&self) -> Vec<PathBuf> {
            vec![self.0.clone()]
        }

        fn parse(&self, texts: &[String]) -> Result<u32> {
            texts[0].parse().map_err(Error::invalid_from)
        }

        fn log_change(&self, previous: &u32, current: &u32) {
            tracing::info!("changed from {previous} to {current}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn an_invalid_or_missing_file_keeps_the_value_and_warns_once() {
        let log = Log::capture();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("number");
        std::fs::write(&path, "1").unwrap();
        let number = Rotating::follow(NumberFile(path.clone())).unwrap();

        std::fs::write(&path, "two").unwrap();
        wait_for_polls().await;
        assert_eq!(log.lines_with("stay in force").len(), 1);
        std::fs::remove_file(&path).unwrap();
        wait_for_polls().await;
        assert_eq!(log.lines_with("stay in force").len(), 2);
        assert_eq!(*number.current(), 1);

        std::fs::write(&path, "2").unwrap();
        wait_for_polls().await;
        assert_eq!(*number.current(), 2);
    }

    #[tokio::test(start_paused = true)]
    async fn contents_that_only_one_poll_sees_are_ignored() {
        let log = Log::capture();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("number");
        std::fs::write(&path, "1").unwrap();
        let _number = Rotating::follow(NumberFile(path.clone())).unwrap();

        std::fs::write(&path, "23").unwrap();
        tokio::time::sleep(POLL_INTERVAL * 3 / 2).await;
        std::fs::write(&path, "2345").unwrap();
        wait_for_polls().await;
        let changes = log.lines_with("changed");
        assert!(
            changes.len() == 1 && changes[0].ends_with("from 1 to 2345"),
            "{changes:?}"
        );
    }

    #[cfg(unix)]
    #[tokio::test(start_paused = true)]
    async fn a_swapped_symbolic_link_is_followed() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        std::fs::write(path("first"), "1").unwrap();
        std::fs::write(path("second"), "2").unwrap();
        std::os::unix::fs::symlink("first", path("number")).unwrap();
        let number = Rotating::follow(NumberFile(path("number"))).unwrap();

        std::os::unix::fs::symlink("second", path("next")).unwrap();
        std::fs::rename(path("next"), path("number")).unwrap();
        wait_for_polls().await;
        assert_eq!(*number.current(), 2);
    }
}
