//! The operator's web pages. They are rendered on the server and need no script.
//!
//! Start reading at `routes`, which maps each path to its handler in `pages`. A handler takes a
//! `Visit` and returns a `Reply`.
//!
//! The modules form layers. None imports from a layer above its own, and within a layer no files
//! import each other in a circle.
//!
//! 1. `routes` lists the paths.
//! 2. `dispatch` checks a request, calls its handler and builds the response.
//! 3. `pages` and `error_page` build each page, and handle the forms that it sends.
//! 4. `widgets` are the pieces of HTML that several pages share.
//! 5. `reply` is what a handler returns, and `layout` is the frame around every page.
//! 6. `visit` is one request, with clients that carry the visitor's token.
//! 7. `state`, `session`, `confirmation`, `link` and `params` are the settings, cookies and URLs.
//!
//! The console must store nothing and have no rights of its own. All that it shows comes from the
//! other services over gRPC, and is requested with the visitor's token.

mod confirmation;
mod dispatch;
mod error_page;
mod layout;
mod link;
mod pages;
mod params;
mod reply;
mod routes;
mod session;
mod state;
mod visit;
mod widgets;

use std::sync::Arc;

use axum::serve::ListenerExt;
use futures::FutureExt;
use rotorwatch_domain::{Error, Result};
use rotorwatch_rpc::{Detector, Listener, Registry, Services, Shutdown, Tls, TlsListener};

use self::state::{Console, OpenTo};

pub struct Settings {
    pub listener: Listener,
    pub registry: Registry,
    pub detector: Detector,
    /// The console serves HTTPS if this has an identity, and plain HTTP otherwise.
    pub tls: Tls,
    /// Whether other machines may use the console while the services ask for no token.
    pub allow_unauthenticated: bool,
}

/// Adds the console's web server to `services`. It stops on `shutdown`.
pub fn start(settings: Settings, services: &mut Services, shutdown: Shutdown) -> Result<()> {
    let Settings {
        listener,
        registry,
        detector,
        tls,
        allow_unauthenticated,
    } = settings;

    // Who may use the console if the services ask for no token.
    let open_to = if allow_unauthenticated {
        OpenTo::Anyone
    } else if listener.is_loopback() {
        OpenTo::ThisMachine
    } else {
        OpenTo::Nobody
    };
    let responses = services.metrics.labelled_counter(
        "pages",
        "The console's answers",
        "outcome",
        &dispatch::OUTCOMES,
    );
    let console = Console {
        registry,
        detector,
        is_https: tls.identity.is_some(),
        open_to,
        responses,
    };
    let routes = routes::router().with_state(Arc::new(console));

    let stop = shutdown.cancelled_owned();
    let socket = listener.into_socket();
    let serving = if tls.identity.is_some() {
        axum::serve(TlsListener::for_web(socket, &tls)?, routes)
            .with_graceful_shutdown(stop)
            .into_future()
            .boxed()
    } else {
        let socket = socket.tap_io(|stream| _ = stream.set_nodelay(true));
        axum::serve(socket, routes)
            .with_graceful_shutdown(stop)
            .into_future()
            .boxed()
    };
    services.add_server(async { serving.await.map_err(Error::internal_from) });
    Ok(())
}
