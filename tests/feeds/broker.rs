//! A mosquitto of the test's own, which must be on the PATH, and a publisher for it.

use std::{io, path::Path, process::Command};

use bytes::BytesMut;
use rumqttc::{Connect, Packet, Publish, QoS, mqttbytes};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::production::{
    outside::{Process, free_address},
    until,
};

const LARGEST_PACKET_BYTES: usize = 16 << 20;

/// A topic and a payload.
pub(super) type Message = (String, String);

/// It saves every change at once, so that it can be killed. `more_settings` are further lines of its file.
pub(super) async fn start_broker(folder: &Path, more_settings: &str) -> Process {
    let address = free_address();
    let (host, port) = address.split_once(':').unwrap();
    // Started as root, it would change to a user that cannot write here. For any other user the line has no effect.
    let settings = format!(
        "user root\nper_listener_settings true\npersistence true\nautosave_on_changes true\nautosave_interval 1\n\
         max_queued_messages 0\nlistener {port} {host}\nallow_anonymous true\n{more_settings}"
    );
    std::fs::write(folder.join("mosquitto.conf"), settings).unwrap();
    let mut command = Command::new("mosquitto");
    command.args(["-c", "mosquitto.conf"]);
    Process::start(folder, "broker", &address, command).await
}

/// A broker keeps messages only for those who have subscribed.
pub(super) async fn await_subscription(folder: &Path) {
    let log = || std::fs::read_to_string(folder.join("feed.log")).unwrap();
    until("the feed has subscribed", async || {
        log().contains("subscribed")
    })
    .await;
}

/// Sends the messages again until the broker has acknowledged and saved them all.
pub(super) async fn publish(address: &str, messages: &[Message]) {
    until("the broker has the messages", async || {
        try_to_publish(address, messages).await.is_ok()
    })
    .await;
}

async fn try_to_publish(address: &str, messages: &[Message]) -> io::Result<()> {
    let mut publisher = Publisher {
        stream: TcpStream::connect(address).await?,
        received: BytesMut::new(),
    };
    publisher
        .exchange(Packet::Connect(Connect::new("publisher")))
        .await?;
    for (pkid, (topic, payload)) in (1..).zip(messages) {
        let message = Publish {
            pkid,
            ..Publish::new(topic, QoS::AtLeastOnce, payload.as_bytes())
        };
        assert!(matches!(
            publisher.exchange(Packet::Publish(message)).await?,
            Packet::PubAck(_)
        ));
    }
    // mosquitto saves after it has acknowledged a message, and before it reads the next packet.
    publisher.exchange(Packet::PingReq).await.map(drop)
}

struct Publisher {
    stream: TcpStream,
    received: BytesMut,
}

impl Publisher {
    /// Sends a packet, and gives the answer.
    async fn exchange(&mut self, packet: Packet) -> io::Result<Packet> {
        let mut bytes = BytesMut::new();
        packet.write(&mut bytes, LARGEST_PACKET_BYTES).unwrap();
        self.stream.write_all(&bytes).await?;
        loop {
            match Packet::read(&mut self.received, LARGEST_PACKET_BYTES) {
                Err(mqttbytes::Error::InsufficientBytes(_)) => {}
                answer => return Ok(answer.unwrap()),
            }
            if self.stream.read_buf(&mut self.received).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
    }
}
