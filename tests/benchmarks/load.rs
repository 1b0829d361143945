//! A load generator for any unary gRPC call. It speaks bare HTTP/2, to leave the cores to the server.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures::future::try_join_all;
use tokio::task::JoinSet;
use tonic::codegen::http::{Request, Uri};

use crate::support::Timings;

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
        let body = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
        Ok(Self {
            client,
            uri: format!("http://{host}/{method}").parse()?,
            body: body.into(),
        })
    }

    /// Gives the answer's message, and fails unless its status is OK.
    pub(crate) async fn call(&self) -> Result<Vec<u8>> {
        let request = Request::post(self.uri.clone())
            .header("content-type", "application/grpc")
            .header("te", "trailers")
            .body(())?;
        let (response, mut stream) = self
            .client
            .clone()
            .ready()
            .await?
            .send_request(request, false)?;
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
        Ok(answer.get(5..).context("an empty answer")?.to_vec())
    }

    /// Calls a second, from so many callers who each wait for their answer.
    pub(crate) async fn closed(&self, callers: usize, span: Duration) -> Result<f64> {
        let start = Instant::now();
        let caller = move |load: Self| async move {
            let mut calls = 0_u32;
            while start.elapsed() < span {
                load.call().await?;
                calls += 1;
            }
            anyhow::Ok(calls)
        };
        let calls = try_join_all((0..callers).map(|_| tokio::spawn(caller(self.clone())))).await?;
        Ok(f64::from(calls.into_iter().sum::<Result<u32>>()?) / start.elapsed().as_secs_f64())
    }

    /// Calls at a steady rate, whatever has been answered. Each is timed from when it was due.
    pub(crate) async fn open(&self, rate: f64, span: Duration) -> Result<Timings> {
        let (sender, mut dues) = tokio::sync::mpsc::unbounded_channel();
        // A thread keeps the pace. Tokio's timer is up to two milliseconds late, and would send the calls in bursts.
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
        while let Some(due) = dues.recv().await {
            let load = self.clone();
            calls.spawn(async move { load.call().await.map(|_| due.elapsed()) });
            while let Some(call) = calls.try_join_next() {
                timings.0.push(call??);
            }
        }
        timings.0.extend(
            calls
                .join_all()
                .await
                .into_iter()
                .collect::<Result<Vec<_>>>()?,
        );
        Ok(timings)
    }
}
