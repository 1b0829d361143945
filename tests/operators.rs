//! Acting on alarms, and receiving them by webhook.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
    sync::mpsc::{Receiver, channel},
};

use hmac::{Hmac, KeyInit, Mac};
use rotorwatch_domain::Period;
use serde_json::Value;

use crate::{binary::*, farm::*};

pub(crate) const SECRET: &str = "sixteen-bytes-or-more";

/// A webhook receiver that refuses its first request. It gives each body, and whether its signature was right.
pub(crate) fn receiver(address: &str) -> (String, Receiver<(Value, bool)>) {
    let listener = TcpListener::bind(address).unwrap();
    let (sender, received) = channel();
    let url = format!("http://{}/alarms", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for (count, stream) in listener.incoming().take(100).enumerate() {
            let mut stream = BufReader::new(stream.unwrap());
            let head: Vec<String> = (&mut stream)
                .lines()
                .map(Result::unwrap)
                .take_while(|line| !line.is_empty())
                .collect();
            let header = |name: &str| {
                head.iter()
                    .find_map(|line| line.strip_prefix(&format!("{name}: ")))
                    .unwrap()
            };
            let mut body = vec![0; header("content-length").parse().unwrap()];
            stream.read_exact(&mut body).unwrap();
            let mac = Hmac::<sha2::Sha256>::new_from_slice(SECRET.as_bytes())
                .unwrap()
                .chain_update(format!("{}.", header("rotorwatch-timestamp")));
            let expected: String = mac
                .chain_update(&body)
                .finalize()
                .into_bytes()
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect();
            write!(
                stream.get_mut(),
                "HTTP/1.1 {}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n",
                if count == 0 { "503 Busy" } else { "200 OK" }
            )
            .unwrap();
            let _ = sender.send((
                serde_json::from_slice(&body).unwrap(),
                header("rotorwatch-signature") == format!("sha256={expected}"),
            ));
        }
    });
    (url, received)
}

#[test]
fn an_alarm_is_posted_until_taken_then_acknowledged_snoozed_and_closed() {
    let folder = with_state("operators", &EARLY);
    write(&folder.join("first.csv"), Period::new(day(1), day(16)));
    write(&folder.join("second.csv"), Period::new(day(16), day(DAYS)));
    let mut server = Server::start(&folder, "all", "--data-dir state");
    let (url, received) = receiver("127.0.0.1:0");
    let next = || {
        let (body, signed) = received.recv_timeout(PATIENCE).unwrap();
        assert!(signed);
        format!(
            "{} {} {}",
            body["cursor"], body["step"], body["alarm"]["turbine"]
        )
        .replace('"', "")
    };
    assert!(
        server
            .client(&folder, &format!("webhooks add {url} --secret short"))
            .fails()
            .contains("at least 16 bytes")
    );
    server
        .client(&folder, &format!("webhooks add {url} --secret {SECRET}"))
        .succeeds();
    server.client(&folder, "import first.csv --wait").succeeds();
    assert_eq!([next(), next()], ["1 raised WT01"; 2]);

    let id = server.client(&folder, "alarms list --open").json()[0]["id"]
        .as_str()
        .unwrap()[..8]
        .to_owned();
    assert!(
        server
            .client(&folder, &format!("alarms ack {id}"))
            .succeeds()
            .contains("acknowledged")
    );
    assert_eq!(next(), "2 acknowledged WT01");
    server
        .client(&folder, &format!("alarms snooze {id} --for 2d"))
        .succeeds();
    server
        .client(
            &folder,
            &format!("alarms close {id} --verdict expected-change --note new-oil"),
        )
        .succeeds();
    assert_eq!(next(), "4 closed WT01");
    assert!(
        server
            .client(&folder, &format!("alarms ack {id}"))
            .fails()
            .contains("is closed")
    );
    assert!(
        !server
            .client(&folder, "webhooks list")
            .json()
            .to_string()
            .contains(SECRET)
    );

    // The verdict, the new baseline and the webhook all outlast a kill. A step may come twice.
    server.process.kill();
    let server = Server::start(&folder, "all", "--data-dir state");
    server
        .client(&folder, "import second.csv --wait")
        .succeeds();
    assert_eq!(
        std::iter::repeat_with(next)
            .take(2)
            .find(|step| step != "4 closed WT01")
            .unwrap(),
        "5 raised WT02"
    );
    let alarms = server.client(&folder, "alarms list --turbine WT01").json();
    assert_eq!(
        (
            alarms.as_array().unwrap().len(),
            &alarms[0]["verdict"],
            &alarms[0]["history"][3]["note"]
        ),
        (1, &"expected_change".into(), &"new-oil".into())
    );
    assert!(
        Running::start(&mut server.client(&folder, "alarms follow --cursor 4"))
            .line()
            .starts_with("5  2024-07-21")
    );
}

#[test]
fn a_repair_that_is_logged_afterwards_clears_its_alarm_and_a_stop_shows_as_paused() {
    let folder = with_state("repair", &EARLY);
    write(&folder.join("first.csv"), Period::new(day(1), day(16)));
    write(&folder.join("second.csv"), Period::new(day(16), day(19)));
    let server = Server::start(&folder, "all", "--data-dir state");
    server.client(&folder, "import first.csv --wait").succeeds();
    server
        .client(
            &folder,
            "events add repair --turbine WT01 --component gearbox --at 2024-07-15",
        )
        .succeeds();
    server
        .client(
            &folder,
            "events add stop --turbine WT03 --at 2024-07-18 --end 2024-08-01",
        )
        .succeeds();
    server
        .client(&folder, "import second.csv --wait")
        .succeeds();
    let alarms = server.client(&folder, "alarms list").json();
    assert_eq!(
        (&alarms[0]["cleared_at"], &alarms[0]["history"][1]["note"]),
        (
            &"2024-07-15T00:00:00Z".into(),
            &"A repair was logged.".into()
        )
    );
    let turbines = server.client(&folder, "turbines list").succeeds();
    assert!(
        turbines
            .lines()
            .last()
            .unwrap()
            .contains("paused since 2024-07-1"),
        "{turbines}"
    );
}
