//! The protocol's REST paths.

use percent_encoding::percent_decode_str;
use tonic::codegen::http::Method;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct ModelPath {
    /// `farm/turbine`.
    pub(super) name: String,
    /// Empty for the live version.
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
        let model = path.strip_prefix("/v2/models/");
        if method == Method::POST {
            return ModelPath::parse(model?.strip_suffix("/infer")?).map(Self::ModelInfer);
        }
        if method != Method::GET {
            return None;
        }
        match path {
            "/v2" | "/v2/" => Some(Self::ServerMetadata),
            "/v2/health/live" => Some(Self::ServerLive),
            "/v2/health/ready" => Some(Self::ServerReady),
            // `north/ready` means the turbine that is called `ready`.
            _ => match model?
                .strip_suffix("/ready")
                .and_then(ModelPath::parse)
                .filter(ModelPath::names_turbine)
            {
                Some(model) => Some(Self::ModelReady(model)),
                None => ModelPath::parse(model?).map(Self::ModelMetadata),
            },
        }
    }
}

impl ModelPath {
    /// From `NAME` or `NAME/versions/VERSION`. The slash within the name may be escaped or not.
    fn parse(path: &str) -> Option<Self> {
        if let Some((name, version)) = path.rsplit_once("/versions/") {
            let versioned = Self {
                name: decoded(name)?,
                version: decoded(version)?,
            };
            if versioned.names_turbine() {
                return Some(versioned);
            }
        }
        Some(Self {
            name: decoded(path)?,
            version: String::new(),
        })
    }

    fn names_turbine(&self) -> bool {
        self.name.contains('/')
    }
}

fn decoded(escaped: &str) -> Option<String> {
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
