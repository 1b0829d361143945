//! A TCP proxy on loopback that simulates a slow link. All its connections share the bandwidth.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::Mutex,
};

const PACKET_BYTES: usize = 32 << 10;

pub(super) struct Link {
    pub(super) url: String,
    bytes_per_second: u64,
    /// Locked while a packet is in transit, so that connections take turns.
    wire: Mutex<()>,
    /// While this is set, connections are accepted but no data passes.
    pub(super) is_hung: AtomicBool,
    /// A connection is cut once it has carried this much in one direction.
    pub(super) cut_after_bytes: AtomicU64,
    pub(super) carried_bytes: AtomicU64,
}

impl Link {
    pub(super) async fn to(server: SocketAddr, bytes_per_second: u64) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let link = Arc::new(Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            bytes_per_second,
            wire: Mutex::default(),
            is_hung: AtomicBool::new(false),
            cut_after_bytes: AtomicU64::new(u64::MAX),
            carried_bytes: AtomicU64::new(0),
        });
        let shared = link.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(shared.clone().connect(client, server));
            }
        });
        link
    }

    async fn connect(
        self: Arc<Self>,
        mut client: TcpStream,
        server: SocketAddr,
    ) -> std::io::Result<()> {
        let mut server = TcpStream::connect(server).await?;
        let (from_client, to_client) = client.split();
        let (from_server, to_server) = server.split();
        tokio::select! {
            ended = self.carry(from_client, to_server) => ended,
            ended = self.carry(from_server, to_client) => ended,
        }
    }

    async fn carry(
        &self,
        mut from: impl AsyncRead + Unpin,
        mut to: impl AsyncWrite + Unpin,
    ) -> std::io::Result<()> {
        let mut packet = vec![0; PACKET_BYTES];
        let mut carried = 0;
        while carried < self.cut_after_bytes.load(SeqCst) {
            let length = from.read(&mut packet).await?;
            if length == 0 {
                break;
            }
            while self.is_hung.load(SeqCst) {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            let wire = self.wire.lock().await;
            let transit_seconds = length as f64 / self.bytes_per_second as f64;
            tokio::time::sleep(Duration::from_secs_f64(transit_seconds)).await;
            drop(wire);
            to.write_all(&packet[..length]).await?;
            carried += length as u64;
            self.carried_bytes.fetch_add(length as u64, SeqCst);
        }
        Ok(())
    }
}
