//! A load generator for any unary gRPC call. It uses bare HTTP/2, to leave the cores to the server.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures::future::try_join_all;
use tokio::task::JoinSet;
use tonic::codegen::http::{Request, Uri};

use crate::timings::Timings;

/// A gRPC message is preceded by a byte that says whether it is compressed, and four of length.
const GRPC_PREFIX_BYTES: usize = 5;
const NOT_COMPRESSED: u8 = 0;

/// A connection, and one request that is sent over it again and again.
#[derive(Clone)]
pub(crate) struct Load {
    client: h2::client::SendRequest<Bytes>,
    uri: Uri,
    body: Bytes,
}

impl Load {
    pub(crate) async fn connect(
        host: &str,
        method: &str,
        message: &impl prost::Message,
    ) -> Result<Self> {
        let socket = tokio::net::TcpStream::connect(host).await?;
        socket.set_nodelay(true)?;
        let (client, connection) = h2::client::Builder::new()
            .initial_connection_window_size(8 << 20)
            .handshake(socket)
            .await?;
        tokio::spawn(connection);

        let message = message.encode_to_vec();
        let length = (message.len() as u32).to_be_bytes();
        let body = [&[NOT_COMPRESSED][..], &length, &message].concat();
        Ok(Self {
            client,
            uri: format!("http://{host}/{method}").parse()?,
            body: body.into(),
        })
    }

    /// Makes one call, and returns the encoded answer. Fails unless the status is OK.
    pub(crate) async fn call(&self) -> Result<Vec<u8>> {
        let request = Request::post(self.uri.clone())
            .header("content-type", "application/grpc")
            .header("te", "trailers")
            .body(())?;
        let mut client = self.client.clone().ready().await?;
        let (response, mut stream) = client.send_request(request, false)?;
        drop(client);
        stream.send_data(self.body.clone(), true)?;

        let (head, mut body) = response.await?.into_parts();
        let mut answer = Vec::new();
        while let Some(chunk) = body.data().await.transpose()? {
            body.flow_control().release_capacity(chunk.len())?;
            answer.extend_from_slice(&chunk);
        }

        let trailers = body.trailers().await?.unwrap_or(head.headers);
        ensure!(
            trailers
                .get("grpc-status")
                .is_some_and(|status| status == "0"),
            "the call failed: {trailers:?}"
        );
        let message = answer.get(GRPC_PREFIX_BYTES..).context("an empty answer")?;
        Ok(message.to_vec())
    }

    /// A closed loop: each caller waits for its answer before it calls again. Returns the calls per
    /// second.
    pub(crate) async fn closed_loop(&self, callers: usize, span: Duration) -> Result<f64> {
        let start = Instant::now();
        let caller = move |load: Self| async move {
            let mut calls = 0_u32;
            while start.elapsed() < span {
                load.call().await?;
                calls += 1;
            }
            anyhow::Ok(calls)
        };
        let tasks = (0..callers).map(|_| tokio::spawn(caller(self.clone())));
        let total_calls = try_join_all(tasks)
            .await?
            .into_iter()
            .sum::<Result<u32>>()?;
        Ok(f64::from(total_calls) / start.elapsed().as_secs_f64())
    }

    /// An open loop: calls at a steady rate, whether or not earlier calls have been answered. Each
    /// call is timed from when it was due.
    pub(crate) async fn open_loop(&self, rate: f64, span: Duration) -> Result<Timings> {
        let (sender, mut due_times) = tokio::sync::mpsc::unbounded_channel();
        // A thread keeps the pace, because Tokio's timer is up to two milliseconds late, and would
        // send the calls in bursts.
        std::thread::spawn(move || {
            let start = Instant::now();
            (0..(rate * span.as_secs_f64()) as u32).try_for_each(|number| {
                let due = start + Duration::from_secs_f64(f64::from(number) / rate);
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                sender.send(due)
            })
        });

        let mut calls = JoinSet::new();
        let mut timings = Timings::default();
        while let Some(due) = due_times.recv().await {
            let load = self.clone();
            calls.spawn(async move { load.call().await.map(|_| due.elapsed()) });
            while let Some(call) = calls.try_join_next() {
                timings.push(call??);
            }
        }
        for call in calls.join_all().await {
            timings.push(call?);
        }
        Ok(timings)
    }
}
