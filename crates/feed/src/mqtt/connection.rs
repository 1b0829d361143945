//! One connection to a broker, by MQTT 3.1.1, with a session that outlasts it.
//!
//! rumqttc encodes and decodes the packets. Its event loop is not used: it drops the connection at
//! a message that is too large, which the broker then sends again for ever, and it writes each
//! acknowledgement by itself.

use std::{sync::Arc, time::Duration};

use bytes::{Buf, Bytes, BytesMut};
use futures::FutureExt;
use rotorwatch_domain::{Error, Result, Secret};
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

/// The size limit of a message, including its topic.
pub(super) const LARGEST_MESSAGE_BYTES: usize = 4 << 20;
/// Data that has arrived is read until the buffer holds this much, and is then stored in one write.
const BATCH_BYTES: usize = 256 << 10;
/// The broker ends a connection that is silent for one and a half times this.
const KEEP_ALIVE_SECONDS: u16 = 60;
const PING_INTERVAL: Duration = Duration::from_secs(15);
/// The time limit for connecting, for a write, and for the answer to a ping.
const TIMEOUT: Duration = Duration::from_secs(30);
/// The packet type of PUBLISH. A packet's type is in the high four bits of its first byte.
const PUBLISH: u8 = 3;
const UNSUBSCRIBE_PACKET_ID: u16 = 1;
const SUBSCRIBE_PACKET_ID: u16 = 2;

/// A TCP stream, with or without TLS.
trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub(super) struct Message {
    pub(super) topic: String,
    /// `None` if the message is larger than [`LARGEST_MESSAGE_BYTES`].
    pub(super) payload: Option<Bytes>,
    /// The id to acknowledge. `None` at QoS 0, which has no acknowledgements.
    pub(super) packet_id: Option<u16>,
    /// Whether the broker may have sent it before.
    pub(super) is_redelivered: bool,
    /// Whether it is a topic's last message, sent because of a new subscription.
    pub(super) is_retained: bool,
}

/// A message that is too large, and is being discarded as it arrives.
struct Oversized {
    /// The message, without its payload.
    message: Message,
    /// The number of bytes of its packet that are still to be discarded.
    bytes_left: usize,
}

pub(super) struct Connection {
    stream: Box<dyn Stream>,
    /// The bytes that have been read and not parsed yet.
    buffer: BytesMut,
    oversized: Option<Oversized>,
    last_ping_at: Instant,
    last_read_at: Instant,
    /// Whether the broker had kept the session.
    pub(super) has_session: bool,
    /// The QoS that the broker has granted, once it has answered the subscription.
    pub(super) granted_qos: Option<QoS>,
}

pub(super) fn tls_connector(broker: &Broker) -> Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    match &broker.ca_file {
        Some(path) => {
            let pem =
                std::fs::read(path).map_err(|error| Error::invalid_from(error).in_file(path))?;
            roots.add_parsable_certificates(CertificateDer::pem_slice_iter(&pem).flatten());
            if roots.is_empty() {
                return Err(Error::invalid("it holds no certificate in PEM form").in_file(path));
            }
        }
        None => {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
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
    // An IPv6 address has brackets in a URL.
    let host = broker.host.trim_matches(['[', ']']);
    let stream = TcpStream::connect((host, broker.port))
        .await
        .map_err(Error::unavailable_from)?;
    stream.set_nodelay(true).map_err(Error::unavailable_from)?;
    if !broker.uses_tls {
        return Ok(Box::new(stream));
    }
    let name = ServerName::try_from(host.to_owned()).map_err(Error::invalid_from)?;
    let connecting = tls_connector(broker)?.connect(name, stream);
    let tls_stream = connecting.await.map_err(Error::unavailable_from)?;
    Ok(Box::new(tls_stream))
}

fn timed_out(_: tokio::time::error::Elapsed) -> Error {
    Error::unavailable(format!(
        "it has not answered for {} seconds",
        TIMEOUT.as_secs()
    ))
}

impl Connection {
    pub(super) async fn open(broker: &Broker, client_id: &str) -> Result<Self> {
        let mut connection = Self {
            stream: timeout(TIMEOUT, dial(broker)).await.map_err(timed_out)??,
            buffer: BytesMut::new(),
            oversized: None,
            last_ping_at: Instant::now(),
            last_read_at: Instant::now(),
            has_session: false,
            granted_qos: None,
        };
        let mut connect = Connect {
            keep_alive: KEEP_ALIVE_SECONDS,
            clean_session: false,
            ..Connect::new(client_id)
        };
        if let Some(user) = &broker.user {
            let password = broker.password.as_ref().map_or("", Secret::reveal);
            connect.set_login(user.reveal(), password);
        }
        connection.send([Packet::Connect(connect)]).await?;
        timeout(TIMEOUT, connection.await_acceptance())
            .await
            .map_err(timed_out)??;
        Ok(connection)
    }

    /// Reads the broker's answer to CONNECT, and fails if that is a refusal.
    async fn await_acceptance(&mut self) -> Result<()> {
        const CONNACK_BYTES: usize = 4;
        while self.buffer.len() < CONNACK_BYTES {
            self.read().await?;
        }
        let Ok(Packet::ConnAck(answer)) = Packet::read(&mut self.buffer, CONNACK_BYTES) else {
            return Err(Error::unavailable(
                "it does not answer as an MQTT broker does; check the port, and mqtt or mqtts",
            ));
        };
        self.has_session = answer.session_present;
        let refusal = match answer.code {
            ConnectReturnCode::Success => return Ok(()),
            ConnectReturnCode::RefusedProtocolVersion => "it does not speak MQTT 3.1.1",
            ConnectReturnCode::BadClientId => {
                "it refuses the client id; pass another --mqtt-client-id"
            }
            ConnectReturnCode::ServiceUnavailable => "it says that it is unavailable",
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized => {
                "it refuses the login; check --mqtt-user and --mqtt-password"
            }
        };
        Err(Error::unavailable(refusal))
    }

    /// Subscribes to `filters` at QoS 1, and unsubscribes from `former_filters`. The broker's
    /// answer arrives later, in [`Self::receive`], and sets `granted_qos`.
    pub(super) async fn subscribe(
        &mut self,
        filters: &[String],
        former_filters: Vec<String>,
    ) -> Result<()> {
        let mut packets = Vec::new();
        if !former_filters.is_empty() {
            packets.push(Packet::Unsubscribe(Unsubscribe {
                pkid: UNSUBSCRIBE_PACKET_ID,
                topics: former_filters,
            }));
        }
        let filters = filters
            .iter()
            .map(|filter| SubscribeFilter::new(filter.clone(), QoS::AtLeastOnce));
        packets.push(Packet::Subscribe(Subscribe {
            pkid: SUBSCRIBE_PACKET_ID,
            filters: filters.collect(),
        }));
        self.send(packets).await
    }

    /// Acknowledges messages. The broker then forgets them, so they must be on disk already.
    pub(super) async fn acknowledge(&mut self, packet_ids: Vec<u16>) -> Result<()> {
        let packets = packet_ids
            .into_iter()
            .map(|id| Packet::PubAck(PubAck::new(id)));
        self.send(packets).await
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
        timeout(TIMEOUT, writing)
            .await
            .map_err(timed_out)?
            .map_err(Error::unavailable_from)
    }

    /// Waits for bytes from the broker, and appends them to the buffer.
    async fn read(&mut self) -> Result<()> {
        self.buffer.reserve(BATCH_BYTES);
        let bytes_read = self
            .stream
            .read_buf(&mut self.buffer)
            .await
            .map_err(Error::unavailable_from)?;
        if bytes_read == 0 {
            return Err(Error::unavailable("it has closed the connection"));
        }
        self.last_read_at = Instant::now();
        Ok(())
    }

    /// Waits up to `longest_wait` for data, and returns the complete messages that have arrived,
    /// which may be none. It also sends the pings that keep the connection alive.
    pub(super) async fn receive(&mut self, longest_wait: Duration) -> Result<Vec<Message>> {
        if self.last_ping_at.elapsed() >= PING_INTERVAL {
            self.last_ping_at = Instant::now();
            self.send([Packet::PingReq]).await?;
        }
        let messages = self.take_messages()?;
        if !messages.is_empty() {
            return Ok(messages);
        }

        let deadline = (self.last_ping_at + PING_INTERVAL).min(Instant::now() + longest_wait);
        match timeout_at(deadline, self.read()).await {
            Ok(read) => read?,
            Err(elapsed) if self.last_read_at.elapsed() > PING_INTERVAL + TIMEOUT => {
                return Err(timed_out(elapsed));
            }
            Err(_) => {}
        }

        // Add whatever else can be read without waiting. A failure is ignored here, since it recurs
        // at the next read, after these messages are stored.
        while self.buffer.len() < BATCH_BYTES {
            let Some(Ok(())) = self.read().now_or_never() else {
                break;
            };
        }
        self.take_messages()
    }

    /// Parses the complete packets in the buffer, and returns the messages among them.
    fn take_messages(&mut self) -> Result<Vec<Message>> {
        let mut messages = Vec::new();
        loop {
            if let Some(mut oversized) = self.oversized.take() {
                let discarded = oversized.bytes_left.min(self.buffer.len());
                self.buffer.advance(discarded);
                oversized.bytes_left -= discarded;
                if oversized.bytes_left > 0 {
                    self.oversized = Some(oversized);
                    return Ok(messages);
                }
                messages.push(oversized.message);
            }

            match Packet::read(&mut self.buffer, LARGEST_MESSAGE_BYTES) {
                Ok(Packet::Publish(publish)) => messages.push(Message {
                    topic: publish.topic,
                    payload: Some(publish.payload),
                    packet_id: (publish.qos != QoS::AtMostOnce).then_some(publish.pkid),
                    is_redelivered: publish.dup,
                    is_retained: publish.retain,
                }),
                Ok(Packet::SubAck(answer)) => {
                    self.granted_qos = Some(lowest_qos(&answer.return_codes)?)
                }
                Ok(_) => {}
                Err(mqttbytes::Error::InsufficientBytes(_)) => return Ok(messages),
                Err(mqttbytes::Error::PayloadSizeLimitExceeded(bytes))
                    if self.buffer[0] >> 4 == PUBLISH =>
                {
                    self.oversized = parse_oversized_header(&self.buffer, bytes);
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

/// The lowest QoS that the broker granted to any filter. Fails if it refused one.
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

/// Parses the header of a PUBLISH packet that is too large, whose body has `body_bytes`. `None`
/// until the whole header has arrived.
fn parse_oversized_header(packet: &[u8], body_bytes: usize) -> Option<Oversized> {
    // A length above 2 MiB takes four bytes, after the byte of the type and flags.
    const FIXED_HEADER_BYTES: usize = 5;
    const QOS_BITS: u8 = 0b110;

    let body = packet.get(FIXED_HEADER_BYTES..)?;
    let (topic_length, after_length) = body.split_first_chunk::<2>()?;
    let (topic, after_topic) =
        after_length.split_at_checked(u16::from_be_bytes(*topic_length).into())?;
    let packet_id = u16::from_be_bytes(*after_topic.first_chunk::<2>()?);
    let message = Message {
        topic: String::from_utf8_lossy(topic).into_owned(),
        payload: None,
        packet_id: (packet[0] & QOS_BITS != 0).then_some(packet_id),
        is_redelivered: false,
        is_retained: false,
    };
    Some(Oversized {
        message,
        bytes_left: FIXED_HEADER_BYTES + body_bytes,
    })
}
