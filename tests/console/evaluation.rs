//! Starting an evaluation, and reading its result.

use rotorwatch_domain::*;

use super::Visitor;
use crate::{binary::*, farm::*, production::wait_until};

#[tokio::test]
async fn an_operator_compares_the_farms_setup_with_another_and_finds_the_result_again() {
    let folder = folder("console-evaluation");
    write_rows(&folder.join("scada.csv"), Period::ALWAYS);
    let logbook = "Turbine,Component,Time,Remarks\nWT01,Gearbox,2024-07-30,<b>Damaged</b>\n";
    std::fs::write(folder.join("log.csv"), logbook).unwrap();
    let portfolio = "[farms.farm]\nrecipe = 'meyer-thermal-tree'\n";
    std::fs::write(folder.join("farms.toml"), portfolio).unwrap();

    let server = Server::start(&folder, "all", "");
    server
        .command(&folder, "import scada.csv --events log.csv")
        .succeeds();
    server.command(&folder, "apply farms.toml").succeeds();
    let registry = server.registry();
    let mut visitor = Visitor::of(&server.console());
    visitor
        .get("/models?farm=farm")
        .await
        .says(200, "There is no result yet");

    visitor
        .post("/evaluate?farm=farm", "compare=oracle")
        .await
        .says(400, "Unknown recipe");

    // A form that is sent twice makes one job.
    for _ in 0..2 {
        let fields = "request=once&split=2024-07-01&compare=meyer-tree";
        visitor
            .post("/evaluate?farm=farm", fields)
            .await
            .says(200, "is submitted");
    }
    let jobs = async || registry.jobs(&Default::default()).await.unwrap();
    wait_until("the job has ended", async || {
        jobs().await[0].state.is_finished()
    })
    .await;
    let [job] = jobs().await.try_into().unwrap();
    let evaluation = registry.evaluation(job.id).await.unwrap();

    let models = visitor.get("/models?farm=farm").await;
    let link = models
        .attributes(r#"id="latest-evaluation" href=""#)
        .remove(0);
    assert_eq!(link, format!("/job?id={}", job.id));
    for (number, result) in (1..).zip(&evaluation.setups) {
        let summary = format!(
            "found <b>{} of {}</b> injected faults",
            result.faults.found, result.faults.faults
        );
        let page = visitor
            .get(&format!("{link}&setup={number}"))
            .await
            .says(200, &summary);
        page.says(200, "The faults are injected")
            .says(200, "Side by side")
            .says(200, "&lt;b&gt;Damaged");
    }
    assert_eq!(evaluation.setups.len(), 2);
    visitor
        .get(&link)
        .await
        .says(200, "monitored 2024-07-01 to 2024-07-30")
        .says(200, "Gearbox");
    visitor
        .get(&format!("{link}&setup=3"))
        .await
        .says(404, "no set-up 3");
}
