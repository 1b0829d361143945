//! Runs the services, a feed and the backup as the Helm chart renders them. Only addresses and
//! folders are replaced, with local ones. `tests/kubernetes` installs the chart on an API server,
//! and runs its hooks.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    process::Command,
};

use rotorwatch_cluster::Authority;
use rotorwatch_domain::Period;
use serde_json::{Value, json};

use super::{metric, outside::*, prometheus::assert_rules_and_dashboard_work, wait_until};
use crate::{binary::*, farm::*};

const SERVICE_TOKEN: &str = "dummy-service-token-of-the-chart-test";

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The manifests that the chart renders from these values.
fn render(values: &Value) -> Vec<Value> {
    let mut command = Command::new(std::env::var_os("CHART_PYTHON").expect("set CHART_PYTHON"));
    command
        .arg(format!("{ROOT}/.ci/chart.py"))
        .arg(values.to_string());
    serde_json::from_str(&command.succeeds()).unwrap()
}

fn of_kind<'a>(manifests: &'a [Value], kind: &'a str) -> impl Iterator<Item = &'a Value> {
    manifests
        .iter()
        .filter(move |manifest| manifest["kind"] == kind)
}

fn is_feed(workload: &Value) -> bool {
    text(&workload["metadata"]["name"]).starts_with("wind-feed-")
}

/// Writes the files that pods get from the Secrets, with a certificate for the names that the hook
/// is given.
fn write_credentials(folder: &Path, manifests: &[Value]) {
    let hook = of_kind(manifests, "Job").next().unwrap();
    let arguments = list(&hook["spec"]["template"]["spec"]["containers"][0]["args"]);
    let names = arguments
        .iter()
        .find_map(|argument| text(argument).strip_prefix("--tls-names="))
        .unwrap();
    let names: Vec<String> = names.split(',').map(str::to_owned).collect();

    let authority = Authority::generate().unwrap();
    let identity = authority.issue(&names).unwrap();
    std::fs::create_dir(folder.join("tls")).unwrap();
    std::fs::write(folder.join("tls/ca.crt"), authority.certificate().unwrap()).unwrap();
    std::fs::write(folder.join("tls/tls.crt"), identity.certificate).unwrap();
    std::fs::write(folder.join("tls/tls.key"), identity.key.reveal()).unwrap();
    std::fs::create_dir(folder.join("auth")).unwrap();
    std::fs::write(folder.join("auth/service-token"), SERVICE_TOKEN).unwrap();
}

/// A pod of a workload, with the local addresses that stand in for its ports.
struct Pod {
    name: String,
    index: u64,
    spec: Value,
    main_address: String,
    metrics_address: String,
}

impl Pod {
    fn new(name: String, index: u64, template: &Value) -> Self {
        let spec = template["spec"].clone();
        Self {
            name,
            index,
            spec,
            main_address: free_address(),
            metrics_address: free_address(),
        }
    }

    fn container(&self) -> &Value {
        &self.spec["containers"][0]
    }

    async fn wait_for_probes(&self) {
        for probe in ["startupProbe", "livenessProbe", "readinessProbe"] {
            let path = text(&self.container()[probe]["httpGet"]["path"]);
            let url = format!("http://{}{path}", self.metrics_address);
            let passes = async || get(&url).await.0 == 200;
            wait_until(&format!("{} passes its {probe}", self.name), passes).await;
        }
    }
}

/// This machine, as the one node of a cluster.
struct Node {
    folder: PathBuf,
    nats_url: String,
    pods: Vec<Pod>,
    /// Maps each `//host:port` of the chart's Services to the local `//host:port` of a pod behind
    /// it.
    hosts: BTreeMap<String, String>,
}

impl Node {
    fn new(folder: &Path, nats_url: String, manifests: &[Value]) -> Self {
        let mut node = Self {
            folder: folder.to_owned(),
            nats_url,
            pods: Vec::new(),
            hosts: BTreeMap::new(),
        };
        let workloads = of_kind(manifests, "StatefulSet").chain(of_kind(manifests, "Deployment"));
        for workload in workloads.filter(|workload| !is_feed(workload)) {
            for index in 0..workload["spec"]["replicas"].as_u64().unwrap() {
                node.add_pod(workload, index, manifests);
            }
        }
        node
    }

    fn add_pod(&mut self, workload: &Value, index: u64, manifests: &[Value]) {
        let template = &workload["spec"]["template"];
        let pod_name = format!("{}-{index}", text(&workload["metadata"]["name"]));
        let pod = Pod::new(pod_name, index, template);
        let local_host = format!("//{}", pod.main_address.replace("127.0.0.1", "localhost"));
        for service in of_kind(manifests, "Service") {
            if service["spec"]["selector"] != template["metadata"]["labels"] {
                continue;
            }
            let name = text(&service["metadata"]["name"]);
            let host = format!("{name}.plant.svc:{}", service["spec"]["ports"][0]["port"]);
            if workload["spec"]["serviceName"] == name {
                self.hosts
                    .insert(format!("//{}.{host}", pod.name), local_host.clone());
            }
            self.hosts.insert(format!("//{host}"), local_host.clone());
        }
        self.pods.push(pod);
    }

    /// Replaces the cluster's addresses and folders with local ones, in an argument or a variable's
    /// value.
    fn localise(&self, pod: &Pod, container: &Value, value: &str) -> String {
        let mut value = value.to_owned();
        let local_addresses = [&pod.main_address, &pod.metrics_address];
        for (port, address) in list(&container["ports"]).iter().zip(local_addresses) {
            value = value.replace(&format!("0.0.0.0:{}", port["containerPort"]), address);
        }
        for mount in list(&container["volumeMounts"]) {
            match text(&mount["name"]) {
                "tmp" => {}
                "state" => value = value.replace(text(&mount["mountPath"]), &pod.name),
                volume => value = value.replace(text(&mount["mountPath"]), volume),
            }
        }
        for (host, local_host) in &self.hosts {
            value = value.replace(host, local_host);
        }
        assert!(
            !value.contains(".svc") && !value.contains("0.0.0.0"),
            "{value}"
        );
        value
    }

    /// The command that runs the binary with a container's arguments and environment.
    fn command(&self, pod: &Pod, container: &Value) -> Command {
        let mut command = rotorwatch(&self.folder, "");
        for argument in list(&container["args"]) {
            command.arg(self.localise(pod, container, text(argument)));
        }
        for variable in list(&container["env"]) {
            let secret_name = variable["valueFrom"]["secretKeyRef"]["name"].as_str();
            let value = match (variable["value"].as_str(), secret_name) {
                (Some(value), _) => self.localise(pod, container, value),
                (None, Some("nats")) => self.nats_url.clone(),
                (None, Some("wind-auth")) => SERVICE_TOKEN.to_owned(),
                (None, Some(unknown)) => panic!("there is no Secret {unknown}"),
                // A variable with neither a value nor a Secret is taken to be the pod's index.
                (None, None) => pod.index.to_string(),
            };
            command.env(text(&variable["name"]), value);
        }
        command
    }

    async fn start(&self, pod: &Pod) -> Process {
        for container in list(&pod.spec["initContainers"]) {
            self.command(pod, container).succeeds();
        }
        let command = self.command(pod, pod.container());
        Process::start(&self.folder, &pod.name, &pod.main_address, command).await
    }

    async fn start_all(&self) -> Vec<Process> {
        let mut processes = Vec::new();
        for pod in &self.pods {
            processes.push(self.start(pod).await);
        }
        for pod in &self.pods {
            pod.wait_for_probes().await;
        }
        processes
    }

    fn client(&self, line: &str) -> Command {
        let registry = &self.hosts["//wind-registry.plant.svc:7350"];
        let detector = &self.hosts["//wind-detector.plant.svc:7350"];
        let flags = format!(
            "--server https:{registry} --detector-url https:{detector} --tls-ca tls/ca.crt"
        );
        rotorwatch(&self.folder, &format!("{line} {flags}"))
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs s3s-fs, nats-server, helm, prometheus, and CHART_PYTHON with kubernetes-validate"]
async fn the_workloads_run_back_up_and_restore_as_the_chart_renders_them() {
    let folder = folder("chart");
    let s3 = Process::s3(&folder).await;
    let nats = Process::nats(&folder).await;
    let manifests = render(&json!({
        "objects": { "url": BUCKET, "env": BTreeMap::from_iter(s3.aws_settings()) },
        "nats": { "existingSecret": "nats" },
        "backup": { "url": "s3://bucket/backups" },
        "registry": { "eventDays": 3650, "jobDays": 3650, "auditDays": 3650 },
        "detector": { "shards": 2, "historyDays": 800, "alarmStepDays": 3650 },
        "inference": { "replicas": 1 },
        "feeds": { "exports": {
            "farm": "farm",
            "source": "/mnt/exports",
            "tokenSecret": "feed-token",
            "extraArgs": ["--once", "--settle=0s"],
            "extraVolumes": [
                { "name": "exports", "persistentVolumeClaim": { "claimName": "exports" } },
            ],
            "extraVolumeMounts": [{ "name": "exports", "mountPath": "/mnt/exports" }],
        } },
    }));
    write_credentials(&folder, &manifests);
    let node = Node::new(&folder, nats.nats_url(), &manifests);
    let processes = node.start_all().await;

    let as_service = "--token-file auth/service-token --tls-cert tls/tls.crt --tls-key tls/tls.key";
    let token = node
        .client(&format!("tokens create admin --role admin {as_service}"))
        .succeeds();
    let as_admin = |line: &str| node.client(&format!("{line} --token {token}"));
    let feed_token = as_admin("tokens create feed --role ingest --farm farm").succeeds();
    std::fs::write(folder.join("auth/token"), feed_token).unwrap();

    // Send rows through the chart's feed, then train and monitor the farm.
    std::fs::create_dir(folder.join("exports")).unwrap();
    write_rows(&folder.join("exports/rows.csv"), Period::ALWAYS);
    let feed = of_kind(&manifests, "Deployment")
        .find(|workload| is_feed(workload))
        .unwrap();
    let feed = Pod::new("feed".to_owned(), 0, &feed["spec"]["template"]);
    node.command(&feed, feed.container()).succeeds();
    for line in [
        &format!("train {TRAIN_FLAGS}"),
        "shards move --to 0",
        "import exports/rows.csv --wait",
    ] {
        as_admin(line).succeeds();
    }
    let alarm_ids = || {
        let alarms = as_admin("alarms list").json();
        Vec::from_iter(
            list(&alarms)
                .iter()
                .map(|alarm| text(&alarm["id"]).to_owned()),
        )
    };
    let alarms_before = alarm_ids();
    assert_eq!(
        alarms_before.len(),
        read_csv(&FULL_RUN.join("alarms.csv")).len()
    );

    // The job went through NATS, and the shipped rules and dashboard find their metrics.
    let registry = node
        .pods
        .iter()
        .find(|pod| pod.name == "wind-registry-0")
        .unwrap();
    let nats_claims = "jobs_claimed_total{via=\"nats\"}";
    assert_eq!(metric(&registry.metrics_address, nats_claims).await, 1.0);
    let targets: Vec<&str> = node
        .pods
        .iter()
        .map(|pod| pod.metrics_address.as_str())
        .collect();
    let process_counts = [
        ("registry", 1),
        ("detector", 2),
        ("trainer", 1),
        ("inference", 1),
        ("console", 1),
    ];
    assert_rules_and_dashboard_work(&folder, &targets, &process_counts).await;

    // Back up, and lose the services' volumes. The init containers then restore them.
    let cron_job = of_kind(&manifests, "CronJob").next().unwrap();
    let backup = Pod::new(
        "backup".to_owned(),
        0,
        &cron_job["spec"]["jobTemplate"]["spec"]["template"],
    );
    node.command(&backup, backup.container()).succeeds();
    drop(processes);
    for volume in ["wind-registry-0", "wind-detector-0", "wind-detector-1"] {
        std::fs::remove_dir_all(folder.join(volume)).unwrap();
    }
    let _restored_processes = node.start_all().await;
    assert_eq!(alarm_ids(), alarms_before);
}
