//! The inference service: raw rows in, predictive distributions out.
//!
//! Start reading at [`start`], and then at `service`, which has Rotorwatch's API. `open` serves the
//! same models by the Open Inference Protocol. A call is admitted to the queue of `pool`, gets its
//! model from `live` and `cache`, and is predicted on one of the pool's threads.
//!
//! The service must not store anything or depend on another service's crate. Models come from the
//! registry, and callers hold the carry-over between calls. Loaded models must go on serving while
//! the registry is unreachable.

mod answer_limit;
mod cache;
mod carry;
mod input_names;
mod live;
mod model;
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

use crate::{
    cache::Cache,
    live::Models,
    pool::{Pool, Ticket},
};

/// The limits on the service's memory and load.
#[derive(Clone, Copy)]
pub struct Capacity {
    /// The size of the model cache. Beyond it, the least recently used models are evicted.
    pub model_bytes: usize,
    /// The most rows that may be queued or being predicted at one time.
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

/// The state that the handlers of both APIs share.
#[derive(Clone)]
struct Inference {
    models: Arc<Models>,
    pool: Arc<Pool>,
    shutdown: Shutdown,
}

/// Adds Rotorwatch's inference API and the Open Inference Protocol to `services`.
pub fn start(
    registry: Registry,
    capacity: Capacity,
    services: &mut Services,
    shutdown: Shutdown,
) -> Result<()> {
    let thread_count = std::thread::available_parallelism().map_or(1, usize::from);
    let pool = Pool::new(thread_count, capacity.queue_rows)?;
    let background = services.background(&shutdown);
    let models = Arc::new(Models::new(
        registry,
        capacity.model_bytes,
        &services.metrics,
        background.clone(),
    ));

    let is_essential = true;
    services.readiness.check(
        "models",
        is_essential,
        models.clone(),
        |models| async move { models.require_ready().await },
    );
    register_cache_gauges(services, &models.cache);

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

fn register_cache_gauges(services: &mut Services, cache: &Arc<Cache>) {
    services
        .metrics
        .gauge("model_cache_models", "Models that are loaded", {
            let cache = cache.clone();
            move || std::future::ready(Ok(cache.model_count() as f64))
        });
    services.metrics.gauge("model_cache_bytes", "Their size", {
        let cache = cache.clone();
        move || std::future::ready(Ok(cache.bytes() as f64))
    });
}

impl Inference {
    /// Reserves room in the queue for a call. Fails if it has too many rows or the queue is full.
    fn admit(&self, rows: usize) -> Result<Ticket> {
        if rows > MAX_PREDICT_ROWS {
            return Err(Error::invalid(format!(
                "{rows} rows are more than the {MAX_PREDICT_ROWS} that one call takes; \
                 send them in turn, with the carry-over"
            )));
        }
        self.pool.admit(rows)
    }
}
