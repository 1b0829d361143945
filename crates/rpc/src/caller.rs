//! Who a call says that it is from. Nothing checks it.

use tonic::{Request, Status, metadata::AsciiMetadataValue, service::Interceptor};

const HEADER: &str = "rotorwatch-actor";
const LONGEST: usize = 100;

/// The name that a request gives, for the audit log.
pub fn actor<T>(request: &Request<T>) -> String {
    let given = request.metadata().get(HEADER).map(|value| String::from_utf8_lossy(value.as_bytes()));
    given.map_or_else(|| "unnamed".to_owned(), |name| name.chars().take(LONGEST).collect())
}

/// Names a client in each of its calls.
#[derive(Clone, Default)]
pub(crate) struct Caller(Option<AsciiMetadataValue>);

impl Caller {
    /// A header holds only printable ASCII, so anything else is escaped.
    pub(crate) fn named(name: &str) -> Self {
        let escaped = name.trim().chars().take(LONGEST).map(|c| match c {
            ' '..='~' => c.to_string(),
            _ => c.escape_unicode().to_string(),
        });
        Self(escaped.collect::<String>().parse().ok().filter(|value: &AsciiMetadataValue| !value.is_empty()))
    }
}

impl Interceptor for Caller {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(name) = &self.0 {
            request.metadata_mut().insert(HEADER, name.clone());
        }
        Ok(request)
    }
}
