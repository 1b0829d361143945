//! The OpenAPI document of the JSON calls. It is built from the protos and the access rules in
//! `methods.rs`.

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
const INTRODUCTION: &str = "Every call is a POST in the form of the Connect protocol, with \
    protobuf's canonical JSON. An answer leaves out the fields that are zero or empty. A stream is \
    sent as `application/jsonl`, with a message on each line, or as `application/connect+json`, \
    with each message in a Connect envelope; its schema is that of one message.";

pub(super) fn document() -> &'static Value {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(build);
    &DOCUMENT
}

fn build() -> Value {
    let mut schemas = Schemas::default();
    let mut tags = Vec::new();
    let mut paths = Map::new();
    for service in DESCRIPTORS.services() {
        if service.package_name() != PACKAGE {
            continue;
        }
        let description = comment(&service.parent_file(), service.path());
        tags.push(json!({ "name": service.name(), "description": description }));

        for method in service.methods() {
            let path = format!("/{}/{}", service.full_name(), method.name());
            // The calls between the services are not for users.
            if let Some(access) = Method::at(&path)
                && access.role != Some(AccessRole::Service)
            {
                let post = operation(&method, access, &mut schemas);
                paths.insert(path, json!({ "post": post }));
            }
        }
    }

    let code_names = CODES.map(|(_, name, _)| name);
    let error = json!({
        "type": "object",
        "required": ["code"],
        "properties": {
            "code": { "type": "string", "enum": code_names },
            "message": { "type": "string" },
        },
    });
    schemas.0.insert(ERROR_SCHEMA.to_owned(), error);

    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Rotorwatch",
            "version": env!("CARGO_PKG_VERSION"),
            "description": INTRODUCTION,
        },
        "servers": [{
            "url": "{server}",
            "variables": { "server": { "default": "http://127.0.0.1:7350" } },
        }],
        // The empty entry makes the token optional, because a server may run without tokens.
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

/// The OpenAPI operation of one method. The schemas of its messages are added to `schemas`.
fn operation(method: &MethodDescriptor, access: Method, schemas: &mut Schemas) -> Value {
    let request = schemas.message_schema(&method.input());
    let response = schemas.message_schema(&method.output());
    let mut request_content = Map::new();
    let mut response_content = Map::new();
    let mut add_content_type = |content_type: &str, response: Value| {
        request_content.insert(content_type.to_owned(), json!({ "schema": request }));
        response_content.insert(content_type.to_owned(), json!({ "schema": response }));
    };
    if !method.is_server_streaming() {
        add_content_type("application/json", response.clone());
    }
    if access.streams {
        let line = json!({
            "type": "object",
            "description": "Each line but the last has a result. \
                The last is empty, or has the error.",
            "properties": { "result": response, "error": reference(ERROR_SCHEMA) },
        });
        add_content_type("application/jsonl", line);
        add_content_type("application/connect+json", response);
    }

    let purpose = comment(&method.parent_file(), method.path());
    let role = access.role.map_or("any", |role| role.as_str());
    let farm_scope = if access.all_farms {
        ", for all farms"
    } else {
        ""
    };
    let output = method.output();
    let response_description = comment(&output.parent_file(), output.path());
    json!({
        "operationId": method.name(),
        "tags": [method.parent_service().name()],
        "description": format!("{purpose} Role: {role}{farm_scope}."),
        "requestBody": { "required": true, "content": request_content },
        "responses": {
            "200": { "description": response_description, "content": response_content },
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
    /// Adds the schemas of a message and of every type in it, and returns a reference to the
    /// message.
    fn message_schema(&mut self, message: &MessageDescriptor) -> Value {
        if message.full_name() == "google.protobuf.Timestamp" {
            return json!({ "type": "string", "format": "date-time" });
        }
        let name = message.name();
        if !self.0.contains_key(name) {
            // A message may contain itself, so a placeholder is inserted to end the recursion.
            self.0.insert(name.to_owned(), Value::Null);
            let mut properties = Map::new();
            for field in message.fields() {
                let mut schema = self.field_schema(&field);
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

    fn enum_schema(&mut self, enumeration: &EnumDescriptor) -> Value {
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

    fn field_schema(&mut self, field: &FieldDescriptor) -> Value {
        match field.kind() {
            Kind::Message(entry) if field.is_map() => {
                let value_schema = self.field_schema(&entry.map_entry_value_field());
                json!({ "type": "object", "additionalProperties": value_schema })
            }
            kind if field.is_list() => json!({ "type": "array", "items": self.kind_schema(&kind) }),
            kind => self.kind_schema(&kind),
        }
    }

    fn kind_schema(&mut self, kind: &Kind) -> Value {
        let float_schema = |format: &str| {
            let non_finite = json!({ "type": "string", "enum": ["NaN", "Infinity", "-Infinity"] });
            json!({ "oneOf": [{ "type": "number", "format": format }, non_finite] })
        };
        match kind {
            Kind::Message(message) => self.message_schema(message),
            Kind::Enum(enumeration) => self.enum_schema(enumeration),
            Kind::Bool => json!({ "type": "boolean" }),
            Kind::String => json!({ "type": "string" }),
            Kind::Bytes => json!({ "type": "string", "contentEncoding": "base64" }),
            Kind::Float => float_schema("float"),
            Kind::Double => float_schema("double"),
            Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 => {
                json!({ "type": "integer", "format": "int32" })
            }
            Kind::Uint32 | Kind::Fixed32 => {
                json!({ "type": "integer", "minimum": 0, "maximum": u32::MAX })
            }
            // Responses have 64-bit integers as strings, because JavaScript's numbers cannot hold
            // them. Requests may have strings or numbers.
            Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 | Kind::Uint64 | Kind::Fixed64 => {
                json!({ "type": ["string", "integer"], "format": "int64", "pattern": "^-?[0-9]+$" })
            }
        }
    }
}
