//! What the services of one process call: each other, the object store and the job queue.

use anyhow::Result;
use rotorwatch_queue::Queue;
use rotorwatch_rpc::{Address, Detector, Dialer, Inference, Readiness, Registry, ServiceTokens};
use rotorwatch_store::{Objects, StateFolder};

use crate::{Plan, Service, exposure::requires_tokens};

pub(crate) struct Dependencies {
    pub(crate) registry: Registry,
    pub(crate) inference: Inference,
    pub(crate) detector: Detector,
    pub(crate) dialer: Dialer,
    /// `Some` if the process runs the registry, a trainer or a detector.
    pub(crate) objects: Option<Objects>,
    /// `Some` if NATS is configured, and the process runs the registry or a trainer.
    pub(crate) queue: Option<Queue>,
}

impl Dependencies {
    /// Makes the clients. They reach this process's services at `local_url`, and present
    /// `service_tokens`.
    pub(crate) async fn connect(
        plan: &Plan,
        local_url: &Address,
        service_tokens: Option<ServiceTokens>,
    ) -> Result<Self> {
        let dialer = Dialer {
            tls: plan.tls.clone(),
            token: None,
            service_tokens,
            actor: plan.service.actor().to_owned(),
        };
        let url_of = |service: Service, configured: Option<&Address>| {
            if plan.runs(service) {
                return Ok(local_url.clone());
            }
            match configured {
                Some(url) => Ok(url.clone()),
                None => service.default_url(),
            }
        };

        let mut replica_urls = vec![url_of(Service::Inference, plan.inference_urls.first())?];
        if plan.service != Service::All {
            replica_urls.extend(plan.inference_urls.iter().skip(1).cloned());
        }
        let registry_url = url_of(Service::Registry, plan.registry_url.as_ref())?;
        let registry = Registry::new(&registry_url, &dialer)?;
        let inference = Inference::new(&replica_urls, &dialer)?;
        let detector_url = url_of(Service::Detector, plan.detector_url.as_ref())?;
        let detector = Detector::new(&detector_url, &dialer)?;

        let handles_jobs = plan.runs(Service::Registry) || plan.runs(Service::Trainer);
        let objects = if handles_jobs || plan.runs(Service::Detector) {
            Some(open_objects(plan)?)
        } else {
            None
        };
        let queue = match &plan.nats_url {
            Some(url) if handles_jobs => Some(Queue::connect(url).await?),
            _ => None,
        };

        Ok(Self {
            registry,
            inference,
            detector,
            dialer,
            objects,
            queue,
        })
    }

    /// Adds a readiness check for each dependency outside the process.
    ///
    /// A trainer and the console can do nothing without the registry, nor a trainer without the
    /// store, so for them those checks are essential. The other services can still do much.
    pub(crate) fn add_readiness_checks(&self, service: Service, readiness: &mut Readiness) {
        let is_essential = matches!(service, Service::Trainer | Service::Console);

        if let Some(objects) = self.objects.clone() {
            let ping = |objects: Objects| async move { objects.ping().await };
            readiness.check("object_storage", is_essential, objects, ping);
        }

        if service == Service::Console {
            // The console has no token, so being asked for one counts as an answer.
            let ping = |registry| async move { requires_tokens(&registry).await.map(drop) };
            readiness.check("registry", is_essential, self.registry.clone(), ping);
        } else if !service.includes(Service::Registry) {
            let ping = |registry: Registry| async move { registry.caller().await.map(drop) };
            readiness.check("registry", is_essential, self.registry.clone(), ping);
        }

        if let Some(queue) = self.queue.clone() {
            let is_essential = false;
            let ping = |queue: Queue| async move { queue.ping().await };
            readiness.check("nats", is_essential, queue, ping);
        }
    }
}

fn open_objects(plan: &Plan) -> rotorwatch_domain::Result<Objects> {
    match &plan.objects {
        Some(location) => Objects::open(location),
        None => Objects::in_folder(&StateFolder::open(&plan.data_dir)?.objects()),
    }
}
