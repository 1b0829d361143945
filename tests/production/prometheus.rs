//! The rules and the dashboard of `deploy/`, tried on a real Prometheus, which must be on the PATH.

use std::{path::Path, process::Command};

use reqwest::Url;
use serde_json::{Value, json};

use super::{outside::*, wait_until};
use crate::binary::*;

fn read_deploy_file(file: &str) -> String {
    std::fs::read_to_string(format!("{ROOT}/deploy/{file}")).unwrap()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

async fn start(folder: &Path, targets: &[&str]) -> Process {
    let settings = json!({
        "global": { "scrape_interval": "1s", "evaluation_interval": "1s" },
        "rule_files": [format!("{ROOT}/deploy/prometheus-rules.yaml")],
        "scrape_configs": [
            { "job_name": "rotorwatch", "static_configs": [{ "targets": targets }] },
        ],
    });
    std::fs::write(folder.join("prometheus.yml"), settings.to_string()).unwrap();
    let address = free_address();
    let mut command = Command::new("prometheus");
    command.args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=series",
        "--web.listen-address",
    ]);
    command.arg(&address);
    Process::start(folder, "prometheus", &address, command).await
}

/// The `data` of Prometheus's answer. It is null while the server starts, and for a refused query.
async fn call_api(prometheus: &Process, route: &str, query: &str) -> Value {
    let url = format!("http://{}/api/v1/{route}", prometheus.address);
    let url = Url::parse_with_params(&url, [("query", query)]).unwrap();
    let (_, body) = get(url.as_str()).await;
    let mut answer: Value = serde_json::from_str(&body).unwrap_or_default();
    answer["data"].take()
}

/// `targets` are the metrics addresses of services that have trained and monitored a farm.
/// `process_counts` says how many of them each service has.
pub(super) async fn assert_rules_and_dashboard_work(
    folder: &Path,
    targets: &[&str],
    process_counts: &[(&str, u32)],
) {
    let prometheus = start(folder, targets).await;
    let count_series =
        async |query: &str| items(&call_api(&prometheus, "query", query).await["result"]).count();
    wait_until("every service is scraped", async || {
        count_series("up == 1").await == targets.len()
    })
    .await;

    for (service, count) in process_counts {
        let query = format!("rotorwatch:processes{{service=\"{service}\"}} == {count}");
        wait_until(&format!("the rules find each {service}"), async || {
            count_series(&query).await == 1
        })
        .await;
    }

    let dashboard: Value =
        serde_json::from_str(&read_deploy_file("grafana-dashboard.json")).unwrap();
    let queries = items(&dashboard["panels"]).flat_map(|panel| items(&panel["targets"]));
    let queries: Vec<&str> = queries
        .map(|query| query["expr"].as_str().unwrap())
        .collect();
    assert!(queries.len() > 10);
    for query in queries {
        wait_until(&format!("{query} has a series"), async || {
            count_series(query).await > 0
        })
        .await;
    }

    // A rule is silent on a healthy cluster, so a misspelt name would go unseen in its result.
    let rules = read_deploy_file("prometheus-rules.yaml");
    let words = rules.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    for name in words.filter(|word| word.starts_with("rotorwatch_")) {
        assert!(count_series(name).await > 0, "{name}");
    }
    wait_until("every rule is evaluated", async || {
        let loaded = call_api(&prometheus, "rules", "").await;
        let healthy_rules =
            items(&loaded["groups"][0]["rules"]).filter(|rule| rule["health"] == "ok");
        healthy_rules.count() == rules.matches(" expr: ").count()
    })
    .await;
}
