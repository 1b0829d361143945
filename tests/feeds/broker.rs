//! A mosquitto broker for one test, and a publisher for it. `mosquitto` must be on the PATH.

use std::{io, path::Path, process::Command};

use bytes::BytesMut;
use rumqttc::{Connect, Packet, Publish, QoS, mqttbytes};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::production::{
    outside::{Process, free_address},
    wait_until,
};

const LARGEST_PACKET_BYTES: usize = 16 << 20;

/// A topic and a payload.
pub(super) type Message = (String, String);

/// Starts a broker that saves every change at once, so that a kill loses nothing. `more_settings`
/// are added to its configuration file.
pub(super) async fn start_broker(folder: &Path, more_settings: &str) -> Process {
    let address = free_address();
    let (host, port) = address.split_once(':').unwrap();
    // Without `user root`, a mosquitto that root starts changes to a user that cannot write here.
    // For any other user the line has no effect.
    let settings = format!(
        "user root\n\
         per_listener_settings true\n\
         persistence true\n\
         autosave_on_changes true\n\
         autosave_interval 1\n\
         max_queued_messages 0\n\
         listener {port} {host}\n\
         allow_anonymous true\n\
         {more_settings}"
    );
    std::fs::write(folder.join("mosquitto.conf"), settings).unwrap();
    let mut command = Command::new("mosquitto");
    command.args(["-c", "mosquitto.conf"]);
    Process::start(folder, "broker", &address, command).await
}

/// Waits until the feed has subscribed, since a broker keeps messages only for its subscribers.
pub(super) async fn await_subscription(folder: &Path) {
    let log = || std::fs::read_to_string(folder.join("feed.log")).unwrap();
    wait_until("the feed has subscribed", async || {
        log().contains("subscribed")
    })
    .await;
}

/// Sends the messages again until the broker has acknowledged and saved them all.
pub(super) async fn publish(address: &str, messages: &[Message]) {
    wait_until("the broker has the messages", async || {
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
        let answer = publisher.exchange(Packet::Publish(message)).await?;
        assert!(matches!(answer, Packet::PubAck(_)));
    }

    // mosquitto saves after it has acknowledged a message, and before it reads the next packet.
    publisher.exchange(Packet::PingReq).await.map(drop)
}

struct Publisher {
    stream: TcpStream,
    received: BytesMut,
}

impl Publisher {
    /// Sends a packet, and returns the broker's answer.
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
