//! Parses the REST paths of the Open Inference Protocol.

use percent_encoding::percent_decode_str;
use tonic::codegen::http::Method;

/// The model that a path names.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct ModelPath {
    /// The model's name, which is `farm/turbine`.
    pub(super) name: String,
    /// The version number, or an empty string for the live version.
    pub(super) version: String,
}

#[derive(Debug, PartialEq)]
pub(super) enum Route {
    ServerLive,
    ServerReady,
    ServerMetadata,
    ModelReady(ModelPath),
    ModelMetadata(ModelPath),
    ModelInfer(ModelPath),
}

impl Route {
    pub(super) fn of(method: &Method, path: &str) -> Option<Self> {
        let model_path = path.strip_prefix("/v2/models/");
        if method == Method::POST {
            let model = ModelPath::parse(model_path?.strip_suffix("/infer")?)?;
            return Some(Self::ModelInfer(model));
        }
        if method != Method::GET {
            return None;
        }
        match path {
            "/v2" | "/v2/" => Some(Self::ServerMetadata),
            "/v2/health/live" => Some(Self::ServerLive),
            "/v2/health/ready" => Some(Self::ServerReady),
            _ => Self::of_model_get(model_path?),
        }
    }

    /// The route of a GET request. `model_path` is the part of its path after `/v2/models/`.
    fn of_model_get(model_path: &str) -> Option<Self> {
        // `north/ready` is not a readiness probe: it names the turbine `ready` of the farm `north`.
        if let Some(probed_path) = model_path.strip_suffix("/ready")
            && let Some(model) = ModelPath::parse(probed_path)
            && model.names_turbine()
        {
            return Some(Self::ModelReady(model));
        }
        ModelPath::parse(model_path).map(Self::ModelMetadata)
    }
}

impl ModelPath {
    /// Parses `NAME` or `NAME/versions/VERSION`. The slash within the name may be escaped or not.
    fn parse(path: &str) -> Option<Self> {
        if let Some((name, version)) = path.rsplit_once("/versions/") {
            let versioned = Self {
                name: percent_decode(name)?,
                version: percent_decode(version)?,
            };
            if versioned.names_turbine() {
                return Some(versioned);
            }
        }
        Some(Self {
            name: percent_decode(path)?,
            version: String::new(),
        })
    }

    fn names_turbine(&self) -> bool {
        self.name.contains('/')
    }
}

fn percent_decode(escaped: &str) -> Option<String> {
    Some(percent_decode_str(escaped).decode_utf8().ok()?.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_model_is_found_however_its_name_is_escaped() {
        let model = |name: &str, version: &str| ModelPath {
            name: name.to_owned(),
            version: version.to_owned(),
        };
        let cases = [
            (
                Method::GET,
                "north/A",
                Some(Route::ModelMetadata(model("north/A", ""))),
            ),
            (
                Method::GET,
                "north%2FA/versions/3",
                Some(Route::ModelMetadata(model("north/A", "3"))),
            ),
            (
                Method::GET,
                "north/A/versions/3/ready",
                Some(Route::ModelReady(model("north/A", "3"))),
            ),
            (
                Method::GET,
                "north/ready",
                Some(Route::ModelMetadata(model("north/ready", ""))),
            ),
            (
                Method::GET,
                "north/ready/ready",
                Some(Route::ModelReady(model("north/ready", ""))),
            ),
            (
                Method::POST,
                "a%252Fb%20%C3%A9/A/infer",
                Some(Route::ModelInfer(model("a%2Fb é/A", ""))),
            ),
            (Method::POST, "north/A", None),
            (Method::DELETE, "north/A", None),
            (Method::GET, "north/%FF", None),
        ];
        for (method, path, expected) in cases {
            assert_eq!(
                Route::of(&method, &format!("/v2/models/{path}")),
                expected,
                "{path}"
            );
        }
    }
}
