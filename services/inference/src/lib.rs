//! The inference service: raw rows in, predictive distributions out.

mod answer_limit;
mod cache;
mod carry;
mod input_names;
mod live;
mod open;
mod pool;
mod service;
mod tensors;

use std::sync::Arc;

use rotorwatch_domain::{Error, Result};
use rotorwatch_proto::{
    inference::grpc_inference_service_server::GrpcInferenceServiceServer,
    v1::inference_service_server::InferenceServiceServer,
};
use rotorwatch_rpc::{MAX_MESSAGE_BYTES, MAX_PREDICT_ROWS, Registry, Services, Shutdown};

use crate::{live::Models, pool::Pool};

#[derive(Clone, Copy)]
pub struct Capacity {
    /// Beyond this, the models that were used least lately go.
    pub model_bytes: usize,
    /// The rows that may be waiting or being predicted.
    pub queue_rows: u32,
}

impl Default for Capacity {
    fn default() -> Self {
        Self {
            model_bytes: 3 << 30,
            queue_rows: 1_000_000,
        }
    }
}

#[derive(Clone)]
struct Inference {
    models: Arc<Models>,
    pool: Arc<Pool>,
    shutdown: Shutdown,
}

/// Adds our own API and the Open Inference Protocol to `services`.
pub fn start(
    registry: Registry,
    capacity: Capacity,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<()> {
    let pool = Pool::new(
        std::thread::available_parallelism().map_or(1, usize::from),
        capacity.queue_rows,
    )?;
    let background = services.background(&shutdown);
    let models = Arc::new(Models::new(
        registry,
        capacity.model_bytes,
        &services.metrics,
        background.clone(),
    ));
    let counted = models.cache.clone();
    let weighed = models.cache.clone();
    services
        .readiness
        .check("models", true, models.clone(), |models| async move {
            models.require_ready().await
        });
    services
        .metrics
        .gauge("model_cache_models", "Models that are loaded", move || {
            std::future::ready(Ok(counted.size().0 as f64))
        });
    services
        .metrics
        .gauge("model_cache_bytes", "Their size", move || {
            std::future::ready(Ok(weighed.size().1 as f64))
        });
    let inference = Inference {
        models: models.clone(),
        pool: pool.into(),
        shutdown: shutdown.clone(),
    };
    background.spawn(async move { models.follow_registry().await });
    services.add(
        GrpcInferenceServiceServer::new(inference.clone())
            .max_decoding_message_size(MAX_MESSAGE_BYTES),
    );
    services
        .add(InferenceServiceServer::new(inference).max_decoding_message_size(MAX_MESSAGE_BYTES));
    Ok(())
}

impl Inference {
    fn admit(&self, rows: usize) -> Result<pool::Ticket> {
        if rows > MAX_PREDICT_ROWS {
            return Err(Error::invalid(format!(
                "{rows} rows are more than the {MAX_PREDICT_ROWS} that one call takes; send them in turn, with the carry-over"
            )));
        }
        self.pool.admit(rows)
    }
}
