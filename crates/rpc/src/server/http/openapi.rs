//! The OpenAPI document of the JSON calls, made from the protos and the table of who may call what.

use std::{collections::BTreeMap, sync::LazyLock};

use prost_reflect::{
    EnumDescriptor, FieldDescriptor, FileDescriptor, Kind, MessageDescriptor, MethodDescriptor,
};
use rotorwatch_domain::AccessRole;
use serde_json::{Map, Value, json};

use super::{codes::CODES, json::DESCRIPTORS};
use crate::Method;

const PACKAGE: &str = "rotorwatch.v1";
/// The schemas of messages have no dot in their names, so this one cannot collide with them.
const ERROR_SCHEMA: &str = "connect.Error";
const INTRODUCTION: &str = "Every call is a POST in the form of the Connect protocol, with protobuf's canonical JSON. \
    An answer leaves out the fields that are zero or empty. A stream is sent as `application/jsonl`, with a message on \
    each line, or as `application/connect+json`, with each message in a Connect envelope; its schema is that of one message.";

pub(super) fn document() -> &'static Value {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(build);
    &DOCUMENT
}

fn build() -> Value {
    let mut schemas = Schemas::default();
    let mut tags = Vec::new();
    let mut paths = Map::new();
    for service in DESCRIPTORS
        .services()
        .filter(|service| service.package_name() == PACKAGE)
    {
        tags.push(
            json!({ "name": service.name(), "description": comment(&service.parent_file(), service.path()) }),
        );
        for method in service.methods() {
            let path = format!("/{}/{}", service.full_name(), method.name());
            // The calls between the services are not for users.
            if let Some(access) =
                Method::at(&path).filter(|access| access.role != Some(AccessRole::Service))
            {
                paths.insert(
                    path,
                    json!({ "post": operation(&method, access, &mut schemas) }),
                );
            }
        }
    }
    let code_names = CODES.map(|(_, name, _)| name);
    let error = json!({
        "type": "object",
        "required": ["code"],
        "properties": { "code": { "type": "string", "enum": code_names }, "message": { "type": "string" } },
    });
    schemas.0.insert(ERROR_SCHEMA.to_owned(), error);
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Rotorwatch", "version": env!("CARGO_PKG_VERSION"), "description": INTRODUCTION },
        "servers": [{ "url": "{server}", "variables": { "server": { "default": "http://127.0.0.1:7350" } } }],
        // A server without tokens asks for none.
        "security": [{ "token": [] }, {}],
        "tags": tags,
        "paths": paths,
        "components": {
            "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
            "responses": {
                "Error": {
                    "description": "The call failed.",
                    "content": { "application/json": { "schema": reference(ERROR_SCHEMA) } },
                },
            },
            "schemas": schemas.0,
        },
    })
}

fn operation(method: &MethodDescriptor, access: Method, schemas: &mut Schemas) -> Value {
    let request = schemas.of_message(&method.input());
    let response = schemas.of_message(&method.output());
    let mut request_content = Map::new();
    let mut response_content = Map::new();
    let mut offer = |content_type: &str, response: Value| {
        request_content.insert(content_type.to_owned(), json!({ "schema": request }));
        response_content.insert(content_type.to_owned(), json!({ "schema": response }));
    };
    if !method.is_server_streaming() {
        offer("application/json", response.clone());
    }
    if access.streams {
        let line = json!({
            "type": "object",
            "description": "Each line but the last has a result. The last is empty, or has the error.",
            "properties": { "result": response, "error": reference(ERROR_SCHEMA) },
        });
        offer("application/jsonl", line);
        offer("application/connect+json", response);
    }

    let purpose = comment(&method.parent_file(), method.path());
    let role = access.role.map_or("any", |role| role.as_str());
    let reach = if access.all_farms {
        ", for all farms"
    } else {
        ""
    };
    json!({
        "operationId": method.name(),
        "tags": [method.parent_service().name()],
        "description": format!("{purpose} Role: {role}{reach}."),
        "requestBody": { "required": true, "content": request_content },
        "responses": {
            "200": { "description": comment(&method.output().parent_file(), method.output().path()), "content": response_content },
            "default": { "$ref": "#/components/responses/Error" },
        },
    })
}

/// The comment before the element at `path` of a proto file, on one line.
fn comment(file: &FileDescriptor, path: &[i32]) -> String {
    let mut locations = file
        .file_descriptor_proto()
        .source_code_info
        .iter()
        .flat_map(|info| &info.location);
    let text = locations
        .find(|location| location.path == path)
        .map(|location| location.leading_comments());
    text.unwrap_or_default()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

/// The schemas of the messages and enums that have been referred to, by name.
#[derive(Default)]
struct Schemas(BTreeMap<String, Value>);

impl Schemas {
    /// Adds a message and all that it holds, and gives a reference to it.
    fn of_message(&mut self, message: &MessageDescriptor) -> Value {
        if message.full_name() == "google.protobuf.Timestamp" {
            return json!({ "type": "string", "format": "date-time" });
        }
        let name = message.name();
        if !self.0.contains_key(name) {
            // A message may hold itself, so its place is taken before its fields are looked at.
            self.0.insert(name.to_owned(), Value::Null);
            let mut properties = Map::new();
            for field in message.fields() {
                let mut schema = self.of_field(&field);
                schema["description"] = comment(&message.parent_file(), field.path()).into();
                properties.insert(field.json_name().to_owned(), schema);
            }
            let description = comment(&message.parent_file(), message.path());
            let schema =
                json!({ "type": "object", "description": description, "properties": properties });
            self.0.insert(name.to_owned(), schema);
        }
        reference(name)
    }

    fn of_enum(&mut self, enumeration: &EnumDescriptor) -> Value {
        let file = enumeration.parent_file();
        let mut description = comment(&file, enumeration.path());
        let mut names = Vec::new();
        for value in enumeration.values() {
            description += &format!("\n- `{}`: {}", value.name(), comment(&file, value.path()));
            names.push(value.name().to_owned());
        }
        let schema = json!({ "type": "string", "description": description, "enum": names });
        self.0.insert(enumeration.name().to_owned(), schema);
        reference(enumeration.name())
    }

    fn of_field(&mut self, field: &FieldDescriptor) -> Value {
        match field.kind() {
            Kind::Message(entry) if field.is_map() => {
                json!({ "type": "object", "additionalProperties": self.of_field(&entry.map_entry_value_field()) })
            }
            kind if field.is_list() => json!({ "type": "array", "items": self.of_kind(&kind) }),
            kind => self.of_kind(&kind),
        }
    }

    fn of_kind(&mut self, kind: &Kind) -> Value {
        let number_or_word = |format: &str| {
            let word = json!({ "type": "string", "enum": ["NaN", "Infinity", "-Infinity"] });
            json!({ "oneOf": [{ "type": "number", "format": format }, word] })
        };
        match kind {
            Kind::Message(message) => self.of_message(message),
            Kind::Enum(enumeration) => self.of_enum(enumeration),
            Kind::Bool => json!({ "type": "boolean" }),
            Kind::String => json!({ "type": "string" }),
            Kind::Bytes => json!({ "type": "string", "contentEncoding": "base64" }),
            Kind::Float => number_or_word("float"),
            Kind::Double => number_or_word("double"),
            Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 => {
                json!({ "type": "integer", "format": "int32" })
            }
            Kind::Uint32 | Kind::Fixed32 => {
                json!({ "type": "integer", "minimum": 0, "maximum": u32::MAX })
            }
            // Answers have these as strings, since JavaScript's numbers cannot hold them. Requests may have either.
            Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 | Kind::Uint64 | Kind::Fixed64 => {
                json!({ "type": ["string", "integer"], "format": "int64", "pattern": "^-?[0-9]+$" })
            }
        }
    }
}
