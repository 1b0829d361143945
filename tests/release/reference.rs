//! Generates `docs/api.md` from `proto/` and the table of who may call what, and checks that the
//! committed page is the same.

use prost_reflect::{
    DescriptorPool, EnumDescriptor, FieldDescriptor, FileDescriptor, Kind, MessageDescriptor,
    ServiceDescriptor,
};
use rotorwatch_rpc::Method;

use crate::{binary::ROOT, farm::folder};

const INTRODUCTION: &str = "# The API

Package `rotorwatch.v1`, generated from [`proto/`](../proto/rotorwatch/v1). [Running it](running.md#the-api) has the conventions,
[security](security.md) the roles and limits, and [serving](serving.md#the-open-inference-protocol) the Open Inference Protocol.
";

/// The comment on the item at `path` of a proto file, on one line and escaped for a table.
fn comment(file: &FileDescriptor, path: &[i32]) -> String {
    let source_info = file.file_descriptor_proto().source_code_info.as_ref();
    let mut locations = source_info.unwrap().location.iter();
    let location = locations.find(|location| location.path == path).unwrap();
    let text = location.leading_comments();
    assert!(
        !text.is_empty(),
        "{} has no comment at {path:?}",
        file.name()
    );
    text.split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .replace('|', "\\|")
}

fn link(name: &str) -> String {
    format!("[{name}](#{})", name.to_lowercase())
}

fn field_type(field: &FieldDescriptor) -> String {
    let name = match field.kind() {
        Kind::Message(entry) if field.is_map() => {
            let key = field_type(&entry.map_entry_key_field());
            let value = field_type(&entry.map_entry_value_field());
            return format!("map of {key} to {value}");
        }
        Kind::Message(message) if message.package_name() == "rotorwatch.v1" => link(message.name()),
        Kind::Message(message) => message.full_name().to_owned(),
        Kind::Enum(enumeration) => link(enumeration.name()),
        scalar => format!("{scalar:?}"),
    };
    if field.is_list() {
        format!("repeated {name}")
    } else if field.field_descriptor_proto().proto3_optional() {
        format!("optional {name}")
    } else {
        name
    }
}

/// A heading, a description and a table. The table is left out if it has no rows.
fn section(
    name: &str,
    description: String,
    header: &str,
    rows: impl Iterator<Item = String>,
) -> String {
    let rows = rows.map(|row| format!("| {row} |\n")).collect::<String>();
    let rule = "|---".repeat(header.split('|').count());
    let table = if rows.is_empty() {
        String::new()
    } else {
        format!("\n| {header} |\n{rule}|\n{rows}")
    };
    format!("\n### {name}\n\n{description}\n{table}")
}

fn service_section(service: ServiceDescriptor) -> String {
    let file = service.parent_file();
    let message = |is_stream: bool, descriptor: MessageDescriptor| {
        let prefix = if is_stream { "stream " } else { "" };
        format!("{prefix}{}", link(descriptor.name()))
    };
    let rows = service.methods().map(|call| {
        let name = call.name();
        let input = message(call.is_client_streaming(), call.input());
        let output = message(call.is_server_streaming(), call.output());
        let method = Method::at(&format!("/{}/{name}", service.full_name())).unwrap();
        let role = method.role.map_or("any", |role| role.as_str());
        let scope = if method.all_farms { ", all farms" } else { "" };
        let meaning = comment(&file, call.path());
        format!("`{name}` | {input} → {output} | {role}{scope} | {meaning}")
    });
    let description = comment(&file, service.path());
    section(
        service.name(),
        description,
        "Call | Messages | Role | ",
        rows,
    )
}

fn message_section(message: MessageDescriptor) -> String {
    let file = message.parent_file();
    let rows = message.fields().map(|field| {
        let meaning = comment(&file, field.path());
        format!("`{}` | {} | {meaning}", field.name(), field_type(&field))
    });
    let description = comment(&file, message.path());
    section(message.name(), description, "Field | Type | ", rows)
}

fn enum_section(enumeration: EnumDescriptor) -> String {
    let file = enumeration.parent_file();
    let rows = enumeration
        .values()
        .map(|value| format!("`{}` | {}", value.name(), comment(&file, value.path())));
    let description = comment(&file, enumeration.path());
    section(enumeration.name(), description, "Value | ", rows)
}

#[test]
fn the_api_reference_is_what_the_protos_say() {
    let pool = DescriptorPool::decode(rotorwatch_proto::DESCRIPTORS).unwrap();
    let mut services = String::new();
    let mut messages = String::new();
    let mut enums = String::new();
    for file in pool.files() {
        if file.package_name() == "rotorwatch.v1" {
            services.extend(file.services().map(service_section));
            messages.extend(file.messages().map(message_section));
            enums.extend(file.enums().map(enum_section));
        }
    }
    let text = format!(
        "{INTRODUCTION}\n## Services\n{services}\n## Messages\n{messages}\n## Enums\n{enums}"
    );
    let generated = folder("reference").join("api.md");
    std::fs::write(&generated, &text).unwrap();

    let stored = std::fs::read_to_string(format!("{ROOT}/docs/api.md")).unwrap_or_default();
    assert!(
        stored == text,
        "the protos have changed: copy {} to docs/api.md",
        generated.display()
    );
}
