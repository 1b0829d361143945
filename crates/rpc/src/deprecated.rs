//! Names from release 0.1.0 that have been replaced.

use std::{str::FromStr, sync::Arc};

use rotorwatch_domain::{Error, Result, Secret};
use rotorwatch_proto::v1;
use tracing::Span;

use crate::{
    Deadline, Guard, Keyring, LabelledCounter, Metrics, RequestId,
    wire::{
        Wire, check_batch_size, optional_enum, parse_names, parse_optional, summaries_by_position,
    },
};

#[deprecated(since = "0.2.0", note = "use `LabelledCounter`")]
pub type Tally = LabelledCounter;

#[deprecated(since = "0.2.0", note = "use `optional_enum`")]
pub fn chosen<T: Wire<Message = i32>>(number: i32) -> Result<Option<T>> {
    optional_enum(number)
}

#[deprecated(since = "0.2.0", note = "use `parse_optional`")]
pub fn optional<T: FromStr<Err = Error>>(text: &str) -> Result<Option<T>> {
    parse_optional(text)
}

#[deprecated(since = "0.2.0", note = "use `parse_names`")]
pub fn parsed<T: FromStr<Err = Error>>(names: Vec<String>) -> Result<Vec<T>> {
    parse_names(names)
}

#[deprecated(since = "0.2.0", note = "use `check_batch_size`")]
pub fn batch<T>(names: Vec<T>) -> Result<Vec<T>> {
    check_batch_size(names)
}

#[deprecated(since = "0.2.0", note = "use `summaries_by_position`")]
pub fn with_gaps(
    response: v1::BatchGetFarmSummariesResponse,
    count: usize,
) -> Vec<Option<v1::FarmSummary>> {
    summaries_by_position(response, count)
}

impl Metrics {
    #[deprecated(since = "0.2.0", note = "use `labelled_counter`")]
    pub fn tally(
        &self,
        name: &str,
        help: &str,
        label: &'static str,
        values: &[&'static str],
    ) -> LabelledCounter {
        self.labelled_counter(name, help, label, values)
    }
}

impl Guard {
    #[deprecated(since = "0.2.0", note = "use `with_service_token`")]
    pub fn locked(
        service_token: &Secret,
        requires_mutual_tls: bool,
        keyring: Arc<dyn Keyring>,
    ) -> Result<Self> {
        Self::with_service_token(service_token, requires_mutual_tls, keyring)
    }
}

impl RequestId {
    #[deprecated(since = "0.2.0", note = "use `given_or_new`")]
    pub fn given(text: Option<&str>) -> Self {
        Self::given_or_new(text)
    }

    #[deprecated(since = "0.2.0", note = "use `scope`")]
    pub fn follow<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        self.scope(work)
    }

    #[deprecated(since = "0.2.0", note = "use `scope_in_span`")]
    pub fn follow_in<F: Future>(self, span: Span, work: F) -> impl Future<Output = F::Output> {
        self.scope_in_span(span, work)
    }
}

impl Deadline {
    #[deprecated(since = "0.2.0", note = "use `enforce`")]
    pub async fn bound<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.enforce(work).await
    }
}
