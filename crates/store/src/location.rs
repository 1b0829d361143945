//! The location of an object store, as a user writes it.

use std::{fmt, path::PathBuf, str::FromStr};

use rotorwatch_domain::{Error, Result};
use url::Url;

/// A folder, or a URL like `s3://bucket/prefix`, `gs://bucket/prefix` or `az://container/prefix`.
#[derive(Clone, Debug)]
pub enum Location {
    Folder(PathBuf),
    Cloud(Url),
}

impl FromStr for Location {
    type Err = Error;

    /// Errors never quote the text, because it may contain a key by mistake.
    fn from_str(text: &str) -> Result<Self> {
        if !text.contains("://") {
            return Ok(Self::Folder(text.into()));
        }
        let url =
            Url::parse(text).map_err(|error| Error::invalid_from(error).at("it is not a URL"))?;

        let has_credentials = !url.username().is_empty() || url.password().is_some();
        if has_credentials || url.query().is_some() {
            return Err(Error::invalid(
                "it takes no keys or options; set the cloud's own variables, such as \
                 AWS_ACCESS_KEY_ID",
            ));
        }

        match url.scheme() {
            "file" => url
                .to_file_path()
                .map(Self::Folder)
                .map_err(|()| Error::invalid("write it as file:///folder")),
            "s3" | "gs" | "az" if url.has_host() => Ok(Self::Cloud(url)),
            _ => Err(Error::invalid(
                "write a folder, s3://bucket/prefix, gs://bucket/prefix or az://container/prefix",
            )),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(f),
            Self::Cloud(url) => url.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_is_a_folder_or_a_bucket_and_never_holds_a_key() {
        for text in [
            "state/objects",
            "s3://bucket/a/b",
            "gs://bucket",
            "az://container/a",
        ] {
            assert_eq!(text.parse::<Location>().unwrap().to_string(), text);
        }
        for text in [
            "s3://key:hush@bucket",
            "az://container?sig=hush",
            "http://hush",
            "s3:///hush",
        ] {
            let error = text.parse::<Location>().unwrap_err();
            assert!(!error.message.contains("hush"));
        }
    }
}
