//! Acting on alarms, and receiving them by webhook.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::mpsc::{Receiver, channel},
};

use hmac::{Hmac, KeyInit, Mac};
use serde_json::Value;

use crate::{binary::*, checks::*, farm::*};

pub(crate) const SECRET: &str = "sixteen-bytes-or-more";

/// Starts a webhook receiver that refuses its first request, and returns its URL and a channel.
/// The channel yields each request's body, and whether its signature was right.
pub(crate) fn start_webhook_receiver(address: &str) -> (String, Receiver<(Value, bool)>) {
    let listener = TcpListener::bind(address).unwrap();
    let url = format!("http://{}/alarms", listener.local_addr().unwrap());
    let (sender, received) = channel();
    std::thread::spawn(move || {
        for (index, stream) in listener.incoming().take(100).enumerate() {
            let mut stream = BufReader::new(stream.unwrap());
            let request = read_request(&mut stream);

            let status = if index == 0 { "503 Busy" } else { "200 OK" };
            write!(
                stream.get_mut(),
                "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n"
            )
            .unwrap();
            let _ = sender.send(request);
        }
    });
    (url, received)
}

/// Reads one webhook request, and returns its body and whether its signature is right.
fn read_request(stream: &mut BufReader<TcpStream>) -> (Value, bool) {
    let head: Vec<String> = stream
        .by_ref()
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.is_empty())
        .collect();
    let header = |name: &str| {
        let prefix = format!("{name}: ");
        head.iter()
            .find_map(|line| line.strip_prefix(&prefix))
            .unwrap()
    };
    let mut body = vec![0; header("content-length").parse().unwrap()];
    stream.read_exact(&mut body).unwrap();

    let expected_signature = signature(header("rotorwatch-timestamp"), &body);
    let is_signed = header("rotorwatch-signature") == expected_signature;
    (serde_json::from_slice(&body).unwrap(), is_signed)
}

fn signature(timestamp: &str, body: &[u8]) -> String {
    let mut mac = Hmac::<sha2::Sha256>::new_from_slice(SECRET.as_bytes()).unwrap();
    mac.update(format!("{timestamp}.").as_bytes());
    mac.update(body);
    let digest = mac.finalize().into_bytes();
    let hex: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("sha256={hex}")
}

#[test]
fn an_alarm_is_posted_until_taken_then_acknowledged_snoozed_and_closed() {
    let folder = with_state("operators", &EARLY_RUN);
    write_rows(&folder.join("first.csv"), days(1, 16));
    write_rows(&folder.join("second.csv"), days(16, DAYS));
    let mut server = Server::start(&folder, "all", "--data-dir state");
    let (url, received) = start_webhook_receiver("127.0.0.1:0");
    let next_post = || {
        let (body, is_signed) = received.recv_timeout(TIMEOUT).unwrap();
        assert!(is_signed);
        let turbine = &body["alarm"]["turbine"];
        format!("{} {} {turbine}", body["cursor"], body["step"]).replace('"', "")
    };

    let error = server
        .command(&folder, &format!("webhooks add {url} --secret short"))
        .fails();
    assert_contains(&error, "at least 16 bytes");
    server.run(&folder, &format!("webhooks add {url} --secret {SECRET}"));

    // The receiver refuses the first post, so the same step comes twice.
    server.run(&folder, "import first.csv --wait");
    assert_eq!([next_post(), next_post()], ["1 raised WT01"; 2]);

    // A prefix of an alarm's id is enough.
    let open_alarms = server.command(&folder, "alarms list --open").json();
    let id = &as_text(&open_alarms[0]["id"])[..8];
    let output = server.run(&folder, &format!("alarms ack {id}"));
    assert_contains(&output, "acknowledged");
    assert_eq!(next_post(), "2 acknowledged WT01");

    server.run(&folder, &format!("alarms snooze {id} --for 2d"));
    server.run(
        &folder,
        &format!("alarms close {id} --verdict expected-change --note new-oil"),
    );
    assert_eq!(next_post(), "4 closed WT01");

    let error = server.command(&folder, &format!("alarms ack {id}")).fails();
    assert_contains(&error, "is closed");
    let webhooks = server.command(&folder, "webhooks list").json();
    assert_lacks(&webhooks.to_string(), SECRET);

    // The verdict, the new baseline and the webhook survive a kill. The last step may be repeated.
    server.process.kill();
    let server = Server::start(&folder, "all", "--data-dir state");
    server.run(&folder, "import second.csv --wait");
    let mut post = next_post();
    if post == "4 closed WT01" {
        post = next_post();
    }
    assert_eq!(post, "5 raised WT02");

    let alarms = server.command(&folder, "alarms list --turbine WT01").json();
    assert_eq!(as_list(&alarms).len(), 1);
    assert_eq!(alarms[0]["verdict"], "expected_change");
    assert_eq!(alarms[0]["history"][3]["note"], "new-oil");

    let follower = ChildProcess::start(&mut server.command(&folder, "alarms follow --cursor 4"));
    let line = follower.next_line();
    assert!(line.starts_with("5  2024-07-21"), "{line}");
}

#[test]
fn a_repair_that_is_logged_afterwards_clears_its_alarm_and_a_stop_shows_as_paused() {
    let folder = with_state("repair", &EARLY_RUN);
    write_rows(&folder.join("first.csv"), days(1, 16));
    write_rows(&folder.join("second.csv"), days(16, 19));
    let server = Server::start(&folder, "all", "--data-dir state");
    server.run(&folder, "import first.csv --wait");

    server.run(
        &folder,
        "events add repair --turbine WT01 --component gearbox --at 2024-07-15",
    );
    server.run(
        &folder,
        "events add stop --turbine WT03 --at 2024-07-18 --end 2024-08-01",
    );
    server.run(&folder, "import second.csv --wait");

    let alarms = server.command(&folder, "alarms list").json();
    assert_eq!(alarms[0]["cleared_at"], "2024-07-15T00:00:00Z");
    assert_eq!(alarms[0]["history"][1]["note"], "A repair was logged.");

    let turbines = server.run(&folder, "turbines list");
    let last_turbine = turbines.lines().last().unwrap();
    assert_contains(last_turbine, "paused since 2024-07-1");
}
