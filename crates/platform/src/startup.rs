//! Binding the ports, starting the services, and stopping them again.

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use async_recursion::async_recursion as compiled_once;
use rotorwatch_rpc::{
    Address, Detector, Guard, Keyring, Listener, ServiceTokens, Services, Shutdown, Tls, new_secret,
};
use rotorwatch_store::{Objects, StateFolder};
use rotorwatch_trainer::Worker;
use tokio::task::JoinHandle;

use crate::{FREE_PORT, Plan, Service, dependencies::Dependencies, exposure};

/// The running services of this process.
pub struct Platform {
    /// Where gRPC is served, or the console's address if it runs alone.
    pub address: Address,
    pub console: Option<Address>,
    pub metrics: Option<Address>,
    server_shutdown: Shutdown,
    server: JoinHandle<rotorwatch_domain::Result<()>>,
    trainer: Option<JoinHandle<()>>,
    trainer_shutdown: Shutdown,
}

impl Platform {
    /// Stops the trainer first, so that it can hand its job back, and then the other services.
    #[compiled_once(?Send)]
    pub async fn stop(self) -> Result<()> {
        self.trainer_shutdown.cancel();
        if let Some(trainer) = self.trainer {
            trainer.await?;
        }

        self.server_shutdown.cancel();
        Ok(self.server.await??)
    }
}

/// How the services of one process reach each other.
struct LocalRoute {
    /// A second gRPC port, if they do not use the public one.
    listener: Option<Listener>,
    url: Address,
    /// The tokens that they present.
    tokens: Option<ServiceTokens>,
}

impl Plan {
    /// Binds every port, and then starts the services.
    #[compiled_once(?Send)]
    pub async fn start(mut self) -> Result<Platform> {
        exposure::check_lone_console(&self).await?;

        let grpc_listener = bind_first_free(self.grpc_address.as_slice()).await?;
        let console_listener = bind_first_free(&self.console_addresses).await?;
        let metrics_listener = bind_first_free(self.metrics_address.as_slice()).await?;

        let metrics_use_tls = false;
        let console_url = url_of(&console_listener, self.serves_tls())?;
        let metrics_url = url_of(&metrics_listener, metrics_use_tls)?;
        let public_url = url_of(&grpc_listener, self.serves_tls())?
            .or(console_url.clone())
            .context("there is nowhere to listen")?;
        if self.notifications.public_url.is_none()
            && let Some(console_url) = &console_url
        {
            self.notifications.public_url = console_url.to_string().parse().ok();
        }

        let local_route = self.local_route(&public_url).await?;
        let dependencies =
            Dependencies::connect(&self, &local_route.url, local_route.tokens).await?;

        let mut services = Services::default();
        let server_shutdown = Shutdown::new();
        dependencies.add_readiness_checks(self.service, &mut services.readiness);
        let keyring = self
            .add_grpc_services(&dependencies, &mut services, &server_shutdown)
            .await?;
        if let Some(listener) = console_listener {
            self.add_console(listener, &dependencies, &mut services, &server_shutdown)?;
        }

        let mut ports = Vec::new();
        if let Some(listener) = grpc_listener {
            let guard = guard(&self.service_tokens, &self.tls, &keyring);
            ports.push((listener, guard, self.tls.clone()));
        }
        if let Some(listener) = local_route.listener {
            let no_tls = Tls::default();
            let guard = guard(&dependencies.dialer.service_tokens, &no_tls, &keyring);
            ports.push((listener, guard, no_tls));
        }
        let serving = services.serve(ports, metrics_listener, server_shutdown.clone())?;
        let server = tokio::spawn(serving);

        let trainer_shutdown = Shutdown::new();
        let trainer = self.spawn_trainer(dependencies, &trainer_shutdown);

        Ok(Platform {
            address: public_url,
            console: console_url,
            metrics: metrics_url,
            server_shutdown,
            server,
            trainer,
            trainer_shutdown,
        })
    }

    /// A certificate need not name loopback. So under TLS, the services of one process talk through
    /// a second, plain port on loopback, with a token that never leaves the process.
    async fn local_route(&self, public_url: &Address) -> Result<LocalRoute> {
        let needs_second_port = self.serves_tls() && self.service == Service::All;
        if !needs_second_port {
            return Ok(LocalRoute {
                listener: None,
                url: public_url.clone(),
                tokens: self.service_tokens.clone(),
            });
        }

        let listener = Listener::bind(FREE_PORT).await?;
        let uses_tls = false;
        let url = listener.address(uses_tls)?;
        let local_token = ServiceTokens::fixed(&new_secret()?)?;
        Ok(LocalRoute {
            listener: Some(listener),
            url,
            tokens: self.service_tokens.is_some().then_some(local_token),
        })
    }

    /// Adds whichever of the registry, inference and the detector the plan has. Returns the keyring
    /// in which callers' tokens are looked up.
    async fn add_grpc_services(
        &self,
        dependencies: &Dependencies,
        services: &mut Services,
        shutdown: &Shutdown,
    ) -> Result<Arc<dyn Keyring>> {
        let keyring = match self.objects_for(Service::Registry, dependencies) {
            Some(objects) => {
                self.add_registry(objects, dependencies, services, shutdown)
                    .await?
            }
            None => Guard::keyring_of(dependencies.registry.clone()),
        };

        if self.runs(Service::Inference) {
            let registry = dependencies.registry.clone();
            rotorwatch_inference::start(registry, self.capacity, services, shutdown.clone())?;
        }

        if let Some(objects) = self.objects_for(Service::Detector, dependencies) {
            self.add_detector(objects, dependencies, services, shutdown)
                .await?;
        }
        Ok(keyring)
    }

    /// The object store for `service`, or `None` if this process does not run that service.
    fn objects_for(&self, service: Service, dependencies: &Dependencies) -> Option<Objects> {
        dependencies.objects.clone().filter(|_| self.runs(service))
    }

    async fn add_registry(
        &self,
        objects: Objects,
        dependencies: &Dependencies,
        services: &mut Services,
        shutdown: &Shutdown,
    ) -> Result<Arc<dyn Keyring>> {
        let settings = rotorwatch_registry::Settings {
            folder: StateFolder::open(&self.data_dir)?.registry(),
            objects,
            detector: dependencies.detector.clone(),
            queue: dependencies.queue.clone(),
            clock: self.clock.clone(),
            patience: self.patience,
        };
        let options = rotorwatch_registry::Options {
            retention: self.retention,
            foreign_store: self.foreign_store,
            service_tokens: self.service_tokens.clone(),
        };
        let keyring = rotorwatch_registry::start_with(
            settings,
            options,
            self.notifications.clone(),
            services,
            shutdown.clone(),
        )
        .await?;
        Ok(keyring)
    }

    async fn add_detector(
        &self,
        objects: Objects,
        dependencies: &Dependencies,
        services: &mut Services,
        shutdown: &Shutdown,
    ) -> Result<()> {
        let folder = StateFolder::open(&self.data_dir)?;
        let mut shards = Vec::new();
        for url in &self.shard_urls {
            shards.push((url.clone(), Detector::new(url, &dependencies.dialer)?));
        }

        let settings = rotorwatch_detector::Settings {
            folder,
            objects,
            registry: dependencies.registry.with_actor("detector"),
            inference: dependencies.inference.clone(),
            shard: self.shard,
            shards,
            bounds: self.bounds,
        };
        rotorwatch_detector::start_with(settings, self.foreign_store, services, shutdown.clone())
            .await?;
        Ok(())
    }

    fn add_console(
        &self,
        listener: Listener,
        dependencies: &Dependencies,
        services: &mut Services,
        shutdown: &Shutdown,
    ) -> Result<()> {
        let settings = rotorwatch_console::Settings {
            listener,
            registry: dependencies.registry.clone(),
            detector: dependencies.detector.clone(),
            tls: self.tls.clone(),
            allow_unauthenticated: self.allow_unauthenticated,
        };
        rotorwatch_console::start(settings, services, shutdown.clone())?;
        Ok(())
    }

    /// Starts the trainer, if the plan has one.
    fn spawn_trainer(
        &self,
        dependencies: Dependencies,
        shutdown: &Shutdown,
    ) -> Option<JoinHandle<()>> {
        let objects = self.objects_for(Service::Trainer, &dependencies)?;
        let worker = Worker {
            registry: dependencies.registry.with_actor("trainer"),
            detector: dependencies.detector,
            objects,
            queue: dependencies.queue,
            device: self.device,
        };
        let working = worker.work_on_several(self.jobs_at_once, shutdown.clone());
        Some(tokio::spawn(working))
    }
}

/// Binds the first of `addresses` that is free. If none is, the last one's error is returned.
/// Returns `None` if there are no addresses.
async fn bind_first_free(addresses: &[SocketAddr]) -> Result<Option<Listener>> {
    let mut last_error = None;
    for &address in addresses {
        match Listener::bind(address).await {
            Ok(listener) => return Ok(Some(listener)),
            Err(error) => last_error = Some(error),
        }
    }
    match last_error {
        Some(error) => Err(error.into()),
        None => Ok(None),
    }
}

fn url_of(listener: &Option<Listener>, uses_tls: bool) -> Result<Option<Address>> {
    let url = listener.as_ref().map(|listener| listener.address(uses_tls));
    Ok(url.transpose()?)
}

/// The authentication of one port. Without service tokens, the port lets everyone in.
fn guard(service_tokens: &Option<ServiceTokens>, tls: &Tls, keyring: &Arc<dyn Keyring>) -> Guard {
    match service_tokens {
        Some(tokens) => {
            Guard::with_service_tokens(tokens.clone(), tls.is_mutual(), keyring.clone())
        }
        None => Guard::open(),
    }
}
