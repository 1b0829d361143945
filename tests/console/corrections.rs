//! Correcting from the console: each change is reviewed before it is made.

use super::*;
use crate::{binary::*, farm::*};

#[tokio::test]
async fn each_correction_is_a_dry_run_until_it_is_confirmed() {
    let folder = with_state("console-corrections", &FULL_RUN);
    let server = Server::start(&folder, "all", "--data-dir state");
    let mut visitor = Visitor::of(&server.console());
    let audit = || server.command(&folder, "audit --by console").succeeds();
    let add_stop = "events add stop --turbine WT02 --at 2024-07-29 --end 2024-07-30";
    server.command(&folder, add_stop).succeeds();
    let event_id = || {
        server.command(&folder, "events list").json()[0]["id"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    visitor
        .get("/")
        .await
        .says(200, "of the last week's producing time was charted");
    visitor
        .get("/turbine?farm=farm&turbine=WT02")
        .await
        .says(200, &event_id());

    // Submits a correction, checks that its review changes nothing, and confirms it. Returns the
    // page that follows.
    let mut correct = async |query: &str, fields: &str, review_words: &str| {
        let audit_before = audit();
        let path = format!("/corrections?farm=farm&{query}");
        let review = visitor.post(&path, fields).await.says(200, review_words);
        assert_eq!(audit(), audit_before, "{query}");

        // The confirmation form has a hidden field for each field that was submitted.
        let submitted = format!("farm=farm&{query}&{fields}");
        let mut hidden_names = review.attributes(r#"type="hidden" name=""#);
        hidden_names.retain(|name| name != "proof");
        assert_eq!(hidden_names.len(), submitted.split('&').count(), "{query}");

        let confirmation = format!("{submitted}&confirmed=yes");
        let page = visitor.post("/corrections", &confirmation).await;
        assert_eq!(page.status, 200, "{query}: {}", page.text);
        assert_ne!(audit(), audit_before, "{query}: {}", page.text);
        page
    };

    correct(
        "action=withdraw",
        "turbine=WT03&from=2024-07-30T00:00",
        "Withdraw ",
    )
    .await
    .says(200, "rows of WT03 withdrawn");
    correct("action=undo", "number=1", "Undo correction")
        .await
        .says(200, "Undone");
    let edit = format!("event={}&kind=standby&at=2024-07-29T00:00", event_id());
    correct("action=edit-event&turbine=WT02", &edit, "→ standby")
        .await
        .says(200, "Standby");
    correct(
        "action=delete-event&turbine=WT02",
        &format!("event={}", event_id()),
        "Delete event",
    )
    .await;
    correct("action=retire&turbine=WT03", "note=sold", "sold")
        .await
        .says(200, "This turbine is retired");
    correct(
        "action=rename-turbine&turbine=WT01",
        "to=%3Cb%3E",
        "renamed to &lt;b&gt;",
    )
    .await;
    correct(
        "action=rename-signal",
        "signal=Stator+temperature+(%C2%B0C)&to=Stator",
        "renamed to Stator",
    )
    .await;
    correct(
        "action=replay",
        "from=2024-07-20T00:00",
        "again from 2024-07-20",
    )
    .await;
    correct("action=delete-farm", "note=none", "cannot be undone")
        .await
        .says(200, "There is no farm here yet");
}
