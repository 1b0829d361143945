//! One connection to a broker, by MQTT 3.1.1, with a session that outlasts it.
//!
//! rumqttc encodes and decodes the packets. Its event loop is not used: it drops the connection at a message that is too
//! large, which the broker then sends again for ever, and it writes each acknowledgement by itself.

use std::{sync::Arc, time::Duration};

use bytes::{Buf, Bytes, BytesMut};
use futures::FutureExt;
use rotorwatch_domain::{Error, Result};
use rumqttc::{
    Connect, ConnectReturnCode, Packet, PubAck, QoS, Subscribe, SubscribeFilter,
    SubscribeReasonCode, Unsubscribe, mqttbytes,
};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, ServerName, pem::PemObject},
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, timeout, timeout_at},
};
use tokio_rustls::TlsConnector;

use crate::Broker;

/// Of a message with its topic.
pub(super) const LARGEST_MESSAGE_BYTES: usize = 4 << 20;
/// What has arrived is read until there is this much, and then stored in one write.
const BATCH_BYTES: usize = 256 << 10;
/// The broker ends a connection that is silent for one and a half times this.
const KEEP_ALIVE_SECONDS: u16 = 60;
const PING_INTERVAL: Duration = Duration::from_secs(15);
/// For connecting, for a write, and for the answer to a ping.
const PATIENCE: Duration = Duration::from_secs(30);
/// The first four bits of a PUBLISH packet.
const PUBLISH: u8 = 3;

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub(super) struct Message {
    pub(super) topic: String,
    /// Absent if it is too large.
    pub(super) payload: Option<Bytes>,
    /// Absent at QoS 0, which is not acknowledged.
    pub(super) packet_id: Option<u16>,
    /// Whether the broker may have sent it before.
    pub(super) is_redelivered: bool,
    /// Whether it is a topic's last message, sent because of a new subscription.
    pub(super) is_retained: bool,
}

pub(super) struct Connection {
    stream: Box<dyn Stream>,
    received: BytesMut,
    /// A message that is too large, and how many of its bytes are still to be thrown away.
    oversized: Option<(Message, usize)>,
    pinged_at: Instant,
    heard_at: Instant,
    /// Whether the broker had kept the session.
    pub(super) has_session: bool,
    /// The QoS that the broker has granted, once it has answered the subscription.
    pub(super) granted: Option<QoS>,
}

pub(super) fn tls_connector(broker: &Broker) -> Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    match &broker.authority {
        Some(path) => {
            let pem =
                std::fs::read(path).map_err(|error| Error::invalid_from(error).in_file(path))?;
            roots.add_parsable_certificates(CertificateDer::pem_slice_iter(&pem).flatten());
            if roots.is_empty() {
                return Err(Error::invalid("it holds no certificate in PEM form").in_file(path));
            }
        }
        None => _ = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs),
    }
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds quickly with a C compiler alone"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = builder
        .map_err(Error::internal_from)?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}

async fn dial(broker: &Broker) -> Result<Box<dyn Stream>> {
    let host = broker.host.trim_matches(['[', ']']);
    let stream = TcpStream::connect((host, broker.port))
        .await
        .map_err(Error::unavailable_from)?;
    stream.set_nodelay(true).map_err(Error::unavailable_from)?;
    if !broker.uses_tls {
        return Ok(Box::new(stream));
    }
    let name = ServerName::try_from(host.to_owned()).map_err(Error::invalid_from)?;
    Ok(Box::new(
        tls_connector(broker)?
            .connect(name, stream)
            .await
            .map_err(Error::unavailable_from)?,
    ))
}

fn silent(_: tokio::time::error::Elapsed) -> Error {
    Error::unavailable(format!(
        "it has not answered for {} seconds",
        PATIENCE.as_secs()
    ))
}

impl Connection {
    pub(super) async fn open(broker: &Broker, client_id: &str) -> Result<Self> {
        let mut connection = Self {
            stream: timeout(PATIENCE, dial(broker)).await.map_err(silent)??,
            received: BytesMut::new(),
            oversized: None,
            pinged_at: Instant::now(),
            heard_at: Instant::now(),
            has_session: false,
            granted: None,
        };
        let mut connect = Connect {
            keep_alive: KEEP_ALIVE_SECONDS,
            clean_session: false,
            ..Connect::new(client_id)
        };
        if let Some(user) = &broker.user {
            connect.set_login(
                user.reveal(),
                broker
                    .password
                    .as_ref()
                    .map_or("", |password| password.reveal()),
            );
        }
        connection.send([Packet::Connect(connect)]).await?;
        timeout(PATIENCE, connection.await_acceptance())
            .await
            .map_err(silent)??;
        Ok(connection)
    }

    async fn await_acceptance(&mut self) -> Result<()> {
        const CONNACK_BYTES: usize = 4;
        while self.received.len() < CONNACK_BYTES {
            self.read().await?;
        }
        let Ok(Packet::ConnAck(answer)) = Packet::read(&mut self.received, CONNACK_BYTES) else {
            return Err(Error::unavailable(
                "it does not answer as an MQTT broker does; check the port, and mqtt or mqtts",
            ));
        };
        self.has_session = answer.session_present;
        Err(Error::unavailable(match answer.code {
            ConnectReturnCode::Success => return Ok(()),
            ConnectReturnCode::RefusedProtocolVersion => "it does not speak MQTT 3.1.1",
            ConnectReturnCode::BadClientId => {
                "it refuses the client id; pass another --mqtt-client-id"
            }
            ConnectReturnCode::ServiceUnavailable => "it says that it is unavailable",
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized => {
                "it refuses the login; check --mqtt-user and --mqtt-password"
            }
        }))
    }

    /// Asks for `filters` at QoS 1, and no longer for `former_filters`. The answer comes among the messages.
    pub(super) async fn subscribe(
        &mut self,
        filters: &[String],
        former_filters: Vec<String>,
    ) -> Result<()> {
        let mut packets = Vec::new();
        if !former_filters.is_empty() {
            packets.push(Packet::Unsubscribe(Unsubscribe {
                pkid: 1,
                topics: former_filters,
            }));
        }
        let filters = filters
            .iter()
            .map(|filter| SubscribeFilter::new(filter.clone(), QoS::AtLeastOnce));
        packets.push(Packet::Subscribe(Subscribe {
            pkid: 2,
            filters: filters.collect(),
        }));
        self.send(packets).await
    }

    /// The broker forgets a message once it has this, so it must be on disk by then.
    pub(super) async fn acknowledge(&mut self, packet_ids: Vec<u16>) -> Result<()> {
        self.send(
            packet_ids
                .into_iter()
                .map(|id| Packet::PubAck(PubAck::new(id))),
        )
        .await
    }

    async fn send(&mut self, packets: impl IntoIterator<Item = Packet>) -> Result<()> {
        let mut bytes = BytesMut::new();
        for packet in packets {
            packet
                .write(&mut bytes, LARGEST_MESSAGE_BYTES)
                .map_err(Error::invalid_from)?;
        }
        let writing = async {
            self.stream.write_all(&bytes).await?;
            self.stream.flush().await
        };
        timeout(PATIENCE, writing)
            .await
            .map_err(silent)?
            .map_err(Error::unavailable_from)
    }

    async fn read(&mut self) -> Result<()> {
        self.received.reserve(BATCH_BYTES);
        if self
            .stream
            .read_buf(&mut self.received)
            .await
            .map_err(Error::unavailable_from)?
            == 0
        {
            return Err(Error::unavailable("it has closed the connection"));
        }
        self.heard_at = Instant::now();
        Ok(())
    }

    /// Waits up to `longest_wait` for anything to arrive, and gives all the messages that have. There may be none.
    pub(super) async fn receive(&mut self, longest_wait: Duration) -> Result<Vec<Message>> {
        if self.pinged_at.elapsed() >= PING_INTERVAL {
            self.pinged_at = Instant::now();
            self.send([Packet::PingReq]).await?;
        }
        let messages = self.take_messages()?;
        if !messages.is_empty() {
            return Ok(messages);
        }
        let deadline = (self.pinged_at + PING_INTERVAL).min(Instant::now() + longest_wait);
        match timeout_at(deadline, self.read()).await {
            Ok(read) => read?,
            Err(elapsed) if self.heard_at.elapsed() > PING_INTERVAL + PATIENCE => {
                return Err(silent(elapsed));
            }
            Err(_) => {}
        }
        // A failure here comes again at the next read, once these messages are stored.
        while self.received.len() < BATCH_BYTES
            && matches!(self.read().now_or_never(), Some(Ok(())))
        {}
        self.take_messages()
    }

    fn take_messages(&mut self) -> Result<Vec<Message>> {
        let mut messages = Vec::new();
        loop {
            if let Some((message, bytes_left)) = self.oversized.take() {
                let skipped = bytes_left.min(self.received.len());
                self.received.advance(skipped);
                if skipped < bytes_left {
                    self.oversized = Some((message, bytes_left - skipped));
                    return Ok(messages);
                }
                messages.push(message);
            }
            match Packet::read(&mut self.received, LARGEST_MESSAGE_BYTES) {
                Ok(Packet::Publish(publish)) => messages.push(Message {
                    topic: publish.topic,
                    payload: Some(publish.payload),
                    packet_id: (publish.qos != QoS::AtMostOnce).then_some(publish.pkid),
                    is_redelivered: publish.dup,
                    is_retained: publish.retain,
                }),
                Ok(Packet::SubAck(answer)) => {
                    self.granted = Some(lowest_qos(&answer.return_codes)?)
                }
                Ok(_) => {}
                Err(mqttbytes::Error::InsufficientBytes(_)) => return Ok(messages),
                Err(mqttbytes::Error::PayloadSizeLimitExceeded(bytes))
                    if self.received[0] >> 4 == PUBLISH =>
                {
                    self.oversized = start_of_oversized(&self.received, bytes);
                    if self.oversized.is_none() {
                        return Ok(messages);
                    }
                }
                Err(error) => {
                    return Err(Error::unavailable_from(error)
                        .at("it has sent a packet that cannot be read"));
                }
            }
        }
    }
}

fn lowest_qos(answers: &[SubscribeReasonCode]) -> Result<QoS> {
    if answers.contains(&SubscribeReasonCode::Failure) {
        return Err(Error::unavailable(
            "it refuses a topic filter; check --topic and the user's rights",
        ));
    }
    let has_qos_0 = answers.contains(&SubscribeReasonCode::Success(QoS::AtMostOnce));
    Ok(if has_qos_0 {
        QoS::AtMostOnce
    } else {
        QoS::AtLeastOnce
    })
}

/// The header of a PUBLISH packet whose body has `body_bytes`, and the packet's size. Absent until the header has arrived.
fn start_of_oversized(packet: &[u8], body_bytes: usize) -> Option<(Message, usize)> {
    // A length above 2 MiB takes four bytes, after the byte of the type and flags.
    const FIXED_HEADER_BYTES: usize = 5;
    const QOS_BITS: u8 = 0b110;
    let (topic_bytes, rest) = packet.get(FIXED_HEADER_BYTES..)?.split_first_chunk::<2>()?;
    let (topic, rest) = rest.split_at_checked(u16::from_be_bytes(*topic_bytes).into())?;
    let packet_id = u16::from_be_bytes(*rest.first_chunk::<2>()?);
    let message = Message {
        topic: String::from_utf8_lossy(topic).into_owned(),
        payload: None,
        packet_id: (packet[0] & QOS_BITS != 0).then_some(packet_id),
        is_redelivered: false,
        is_retained: false,
    };
    Some((message, FIXED_HEADER_BYTES + body_bytes))
}
