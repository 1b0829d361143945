//! A web page cannot use a browser to call a server that has no tokens.

use rotorwatch_proto::v1::{self, registry_service_client::RegistryServiceClient};
use serde_json::json;

use super::client::*;
use crate::{binary::*, farm::folder, production::cluster::SERVICE_TOKEN};

const PUT_FARM: &str = "RegistryService/PutFarm";
const NEW_FARM: &str = r#"{"farm": "planted"}"#;

#[tokio::test]
async fn without_tokens_nothing_that_a_page_can_send_is_answered() {
    let folder = folder("http_pages");
    let server = Server::start(&folder, "all", "");
    let url_of = |path: &str| format!("{}{path}", server.url);
    let from_page = |content_type| {
        post(&server, PUT_FARM, content_type).header("origin", "http://site.example")
    };
    let requests = [
        from_page("application/json").body(NEW_FARM),
        from_page("text/plain").body(NEW_FARM),
        from_page("application/grpc").body(envelope(UNCOMPRESSED, b"\x0a\x07planted")),
        post(&server, PUT_FARM, "application/json")
            .header("host", "site.example")
            .body(NEW_FARM),
        http_client()
            .request(reqwest::Method::OPTIONS, url_of("/v2"))
            .header("origin", "http://site.example"),
        http_client()
            .post(url_of("/v2/models/farm/WT01/infer"))
            .header("origin", "null")
            .body("{}"),
        http_client()
            .get(url_of("/v2/health/live"))
            .header("sec-fetch-site", "cross-site"),
        http_client()
            .get(url_of("/v2/health/live"))
            .header("host", "site.example"),
    ];

    for request in requests {
        let response = request.send().await.unwrap();
        assert_eq!(response.status(), 403);
        assert!(
            !response
                .headers()
                .contains_key("access-control-allow-origin")
        );
    }

    // Over TLS a browser speaks HTTP/2, and a page could then send gRPC itself.
    let mut over_grpc = tonic::Request::new(v1::PutFarmRequest {
        farm: "planted".into(),
        ..Default::default()
    });
    over_grpc
        .metadata_mut()
        .insert("origin", "https://site.example".parse().unwrap());
    let mut registry = RegistryServiceClient::connect(server.url.clone())
        .await
        .unwrap();
    assert!(registry.put_farm(over_grpc).await.is_err());

    // No farm was made, and the same request succeeds when it does not come from a page.
    assert_eq!(
        call(&server, "RegistryService/ListFarms", json!({})).await,
        (200, json!({}))
    );
    let from_program = post(&server, PUT_FARM, "application/json").body(NEW_FARM);
    let (status, _) = status_and_json(from_program).await;
    assert_eq!(status, 200);
}

#[tokio::test]
async fn with_tokens_any_host_name_will_do_and_the_token_decides() {
    let folder = folder("http_proxied");
    let server = Server::start(
        &folder,
        "registry",
        &format!("--service-token {SERVICE_TOKEN}"),
    );
    let proxied = || {
        post(&server, PUT_FARM, "application/json")
            .header("host", "wind.example")
            .body(NEW_FARM)
    };

    let refusal = proxied().send().await.unwrap();
    assert_eq!(refusal.status(), 401);
    assert_eq!(refusal.headers()["www-authenticate"], "Bearer");

    let (status, _) = status_and_json(proxied().bearer_auth(SERVICE_TOKEN)).await;
    assert_eq!(status, 200);
}
