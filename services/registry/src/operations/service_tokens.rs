//! The background task that enters changes of the services' tokens in the audit log.

use futures::{StreamExt, stream::BoxStream};
use rotorwatch_domain::{Deed, Timestamp};
use rotorwatch_rpc::{Retry, ServiceTokenChange};

use crate::{records::audit::Author, state::Registry};

pub(crate) async fn audit_changes(
    registry: Registry,
    mut changes: BoxStream<'static, ServiceTokenChange>,
) {
    while let Some(change) = changes.next().await {
        let write_entry = || {
            let mut author = Author::new("registry", Timestamp::now());
            let detail = change.to_string();
            registry.records.write(move |records| {
                author.log_without_farm(records, Deed::ChangeServiceTokens, detail)
            })
        };
        Retry::default()
            .until_done("the audit of a change of service tokens", write_entry)
            .await;
    }
}
