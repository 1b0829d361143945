//! The services, started with what the Helm chart renders. Only addresses and folders are changed, to local ones.

use std::{collections::BTreeMap, process::Command};

use rotorwatch_domain::Period;
use serde_json::{Value, json};

use super::{outside::*, prometheus::assert_rules_and_dashboard_work, until};
use crate::{binary::*, farm::*};

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs, nats-server, helm, prometheus, and CHART_PYTHON with kubernetes-validate"]
async fn the_five_workloads_run_as_the_chart_renders_them() {
    let folder = folder("chart");
    let (s3, nats) = (Process::s3(&folder).await, Process::nats(&folder).await);
    let values = json!({
        "objects": { "url": BUCKET, "env": BTreeMap::from_iter(s3.s3_settings().into_iter().skip(1)) },
        "nats": { "existingSecret": "nats" },
        "detector": { "shards": 2, "historyDays": 800 },
        "inference": { "replicas": 1 },
    });
    let mut render = Command::new(std::env::var_os("CHART_PYTHON").expect("set CHART_PYTHON"));
    let manifests: Vec<Value> =
        serde_json::from_str(&render.arg(format!("{ROOT}/.ci/chart.py")).arg(values.to_string()).succeeds())
            .unwrap();
    let of_kind = |kinds: &'static [&str]| {
        manifests.iter().filter(move |manifest| kinds.contains(&text(&manifest["kind"])))
    };
    let secret = |name: &str, key: &str| match of_kind(&["Secret"])
        .find(|secret| secret["metadata"]["name"] == name)
    {
        Some(secret) => {
            Command::new("sh").args(["-c", "echo \"$0\" | base64 -d", text(&secret["data"][key])]).succeeds()
        }
        None => nats.nats_url(),
    };
    std::fs::create_dir(folder.join("tls")).unwrap();
    for key in ["tls.crt", "tls.key", "ca.crt"] {
        std::fs::write(folder.join("tls").join(key), secret("wind-tls", key)).unwrap();
    }

    // Each pod gets two ports, and each name that the chart's Services give leads to a pod's first.
    let (mut pods, mut hosts) = (Vec::new(), BTreeMap::new());
    for workload in of_kind(&["StatefulSet", "Deployment"]) {
        for index in 0..workload["spec"]["replicas"].as_u64().unwrap() {
            let (pod, main) = (format!("{}-{index}", text(&workload["metadata"]["name"])), free_address());
            let template = &workload["spec"]["template"];
            for service in of_kind(&["Service"])
                .filter(|service| service["spec"]["selector"] == template["metadata"]["labels"])
            {
                let (name, local) = (&service["metadata"]["name"], main.replace("127.0.0.1", "localhost"));
                let host = format!("{}.plant.svc:{}", text(name), service["spec"]["ports"][0]["port"]);
                hosts.extend(
                    (workload["spec"]["serviceName"] == *name)
                        .then(|| (format!("//{pod}.{host}"), format!("//{local}"))),
                );
                hosts.insert(format!("//{host}"), format!("//{local}"));
            }
            pods.push((pod, index, &template["spec"]["containers"][0], main, free_address()));
        }
    }
    let (mut running, mut all_metrics) = (Vec::new(), String::new());
    for (pod, index, container, main, metrics) in &pods {
        let local = |value: &str| {
            let ports = list(&container["ports"]).iter().zip([main, metrics]);
            let ports =
                ports.map(|(port, local)| (format!("0.0.0.0:{}", port["containerPort"]), local.clone()));
            let mounts = list(&container["volumeMounts"]).iter().filter(|mount| mount["name"] != "tmp");
            let mounts = mounts.map(|mount| {
                (text(&mount["mountPath"]).to_owned(), text(&mount["name"]).replace("state", pod))
            });
            let value = ports
                .chain(mounts)
                .chain(hosts.clone())
                .fold(value.to_owned(), |value, (from, to)| value.replace(&from, &to));
            assert!(!value.contains(".svc") && !value.contains("0.0.0.0"), "{value}");
            value
        };
        let mut command = rotorwatch(&folder, "");
        command.args(list(&container["args"]).iter().map(|argument| local(text(argument))));
        for variable in list(&container["env"]) {
            let value = match (&variable["value"], &variable["valueFrom"]["secretKeyRef"]) {
                (Value::String(value), _) => local(value),
                (_, Value::Null) => index.to_string(),
                (_, key) => secret(text(&key["name"]), text(&key["key"])),
            };
            command.env(text(&variable["name"]), value);
        }
        running.push(Process::start(&folder, pod, main, command).await);
    }
    for (pod, _, container, _, metrics) in &pods {
        for probe in ["startupProbe", "livenessProbe", "readinessProbe"] {
            let url = format!("http://{metrics}{}", text(&container[probe]["httpGet"]["path"]));
            until(&format!("{pod} passes its {probe}"), async || get(&url).await.0 == 200).await;
        }
    }

    let url = |service: &str| format!("https:{}", hosts[&format!("//wind-{service}")]);
    let [registry, detector] = ["registry.plant.svc:7350", "detector.plant.svc:7350"].map(url);
    let client = |line: &str, token: &str| {
        rotorwatch(
            &folder,
            &format!(
                "{line} --server {registry} --detector-url {detector} --tls-ca tls/ca.crt --token {token}"
            ),
        )
    };
    let first = "tokens create admin --role admin --tls-cert tls/tls.crt --tls-key tls/tls.key";
    let token = client(first, &secret("wind-auth", "service-token")).succeeds();
    write(&folder.join("rows.csv"), Period::ALWAYS);
    for line in ["import rows.csv", &format!("train {TRAIN}"), "shards move --to 0", "import rows.csv --wait"]
    {
        client(line, &token).succeeds();
    }
    assert_eq!(list(&client("alarms list", &token).json()).len(), read_csv(&WHOLE.join("alarms.csv")).len());

    for (.., metrics) in &pods {
        all_metrics += &get(&format!("http://{metrics}/metrics")).await.1;
    }
    assert!(all_metrics.contains("rotorwatch_jobs_claimed_total{via=\"nats\"} 1\n"));
    let targets: Vec<&str> = pods.iter().map(|(.., metrics)| metrics.as_str()).collect();
    assert_rules_and_dashboard_work(&folder, &targets).await;
}
