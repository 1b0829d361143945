//! Adding, testing and removing channels.

use serde_json::json;

use super::{
    Deployment,
    receiver::{Receiver, URL_SECRET},
};
use crate::{binary::CommandExt, farm::folder, production::outside::free_address};

#[tokio::test(flavor = "multi_thread")]
async fn a_test_message_gives_the_real_error_and_nothing_shows_a_url() {
    let folder = folder("notify-secrets");
    let deployment = Deployment::start(&folder, "all", "--log trace");
    let receiver = Receiver::start();

    // Everything that is printed or logged is collected, and searched for the secret at the end.
    let url = &receiver.url;
    let mut all_output = deployment.run(&format!("notifications add <!channel> --slack {url}"));
    all_output += &deployment.run("notifications test <!channel>");
    assert_eq!(
        receiver.next().json["text"],
        "Rotorwatch test message for channel &lt;!channel&gt;"
    );

    receiver.set_refusing(true);
    deployment.run(&format!(
        "notifications add nobody --teams http://{}/{URL_SECRET}",
        free_address()
    ));
    let refusals = [
        (
            "test <!channel>".to_owned(),
            "410 Gone (channel_is_archived)",
        ),
        (
            "test nobody".to_owned(),
            "cannot be reached: Connection refused",
        ),
        ("test unknown".to_owned(), "there is no channel unknown"),
        (
            format!("add a --slack ftp://127.0.0.1/{URL_SECRET}"),
            "http or https URL",
        ),
        (
            format!("add a --slack {url} --teams {url}"),
            "exactly one of",
        ),
        (format!("add a --slack {url} --farm nroth"), "nroth"),
        (
            format!("add a --slack {url} --digest daily --digest-hour 24"),
            "from 0 to 23",
        ),
        (
            format!("add a --slack {url} --digest daily --digest-timezone Mars"),
            "unknown time zone",
        ),
        (
            format!("add a --slack {url} --digest-only"),
            "need --digest",
        ),
        ("add a --mail room".to_owned(), "not a mail address"),
        ("add a --mail room@wind.example".to_owned(), "--smtp-url"),
    ];
    for (line, cause) in refusals {
        let error = deployment.client(&format!("notifications {line}")).fails();
        assert!(error.contains(cause), "{line}: {error}");
        all_output += &error;
    }

    for line in [
        "notifications list",
        "notifications list --json",
        "notifications remove nobody",
        "audit",
    ] {
        all_output += &deployment.run(line);
    }
    assert!(
        all_output.contains("put_channel") && all_output.contains("delete_channel"),
        "{all_output}"
    );
    all_output += &std::fs::read_to_string(folder.join("all.log")).unwrap();
    assert!(!all_output.contains(URL_SECRET));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deleted_farm_leaves_its_channels_and_never_widens_one() {
    let deployment = Deployment::start(&folder("notify-deletion"), "all", "");
    deployment.add_farm("north").await;
    deployment.add_farm("south").await;
    let receiver = Receiver::start();
    for flags in [
        "all",
        "both --farm north --farm south",
        "north --farm north",
    ] {
        deployment.run(&format!(
            "notifications add {flags} --slack {}",
            receiver.url
        ));
    }

    deployment.run("farms delete north");

    let channels = deployment.client("notifications list").json();
    let farms: Vec<_> = channels
        .as_array()
        .unwrap()
        .iter()
        .map(|channel| [&channel["name"], &channel["farms"]])
        .collect();
    assert_eq!(json!(farms), json!([["all", []], ["both", ["south"]]]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_registry_that_cannot_link_to_a_console_names_the_flag() {
    let flags = format!("--detector-url {}", free_address());
    let deployment = Deployment::start(&folder("notify-no-console"), "registry", &flags);
    let line = format!("notifications add room --slack http://{}/", free_address());
    let error = deployment.client(&line).fails();
    assert!(error.contains("--public-url"), "{error}");
    assert_eq!(deployment.client("notifications list").json(), json!([]));
}
