//! `docs/api.md`, generated from `proto/` and the table of who may call what.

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

fn comment(file: &FileDescriptor, path: &[i32]) -> String {
    let locations = &file
        .file_descriptor_proto()
        .source_code_info
        .as_ref()
        .unwrap()
        .location;
    let text = locations
        .iter()
        .find(|location| location.path == path)
        .unwrap()
        .leading_comments();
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

fn kind(field: &FieldDescriptor) -> String {
    let name = match field.kind() {
        Kind::Message(entry) if field.is_map() => {
            return format!(
                "map of {} to {}",
                kind(&entry.map_entry_key_field()),
                kind(&entry.map_entry_value_field())
            );
        }
        Kind::Message(message) if message.package_name() == "rotorwatch.v1" => link(message.name()),
        Kind::Message(message) => message.full_name().to_owned(),
        Kind::Enum(vocabulary) => link(vocabulary.name()),
        scalar => format!("{scalar:?}"),
    };
    match (
        field.is_list(),
        field.field_descriptor_proto().proto3_optional(),
    ) {
        (true, _) => format!("repeated {name}"),
        (_, true) => format!("optional {name}"),
        _ => name,
    }
}

fn section(name: &str, about: String, header: &str, rows: impl Iterator<Item = String>) -> String {
    let rows = rows.map(|row| format!("| {row} |\n")).collect::<String>();
    let rule = "|---".repeat(header.split('|').count());
    let table = if rows.is_empty() {
        String::new()
    } else {
        format!("\n| {header} |\n{rule}|\n{rows}")
    };
    format!("\n### {name}\n\n{about}\n{table}")
}

fn service(service: ServiceDescriptor) -> String {
    let file = service.parent_file();
    let stream = |streams| if streams { "stream " } else { "" };
    let calls = service.methods().map(|call| {
        let Method {
            role, all_farms, ..
        } = Method::at(&format!("/{}/{}", service.full_name(), call.name())).unwrap();
        format!(
            "`{}` | {}{} → {}{} | {}{} | {}",
            call.name(),
            stream(call.is_client_streaming()),
            link(call.input().name()),
            stream(call.is_server_streaming()),
            link(call.output().name()),
            role.map_or("any", |role| role.as_str()),
            if all_farms { ", all farms" } else { "" },
            comment(&file, call.path())
        )
    });
    section(
        service.name(),
        comment(&file, service.path()),
        "Call | Messages | Role | ",
        calls,
    )
}

fn message(message: MessageDescriptor) -> String {
    let file = message.parent_file();
    let fields = message.fields().map(|own| {
        format!(
            "`{}` | {} | {}",
            own.name(),
            kind(&own),
            comment(&file, own.path())
        )
    });
    section(
        message.name(),
        comment(&file, message.path()),
        "Field | Type | ",
        fields,
    )
}

fn vocabulary(vocabulary: EnumDescriptor) -> String {
    let file = vocabulary.parent_file();
    let values = vocabulary
        .values()
        .map(|own| format!("`{}` | {}", own.name(), comment(&file, own.path())));
    section(
        vocabulary.name(),
        comment(&file, vocabulary.path()),
        "Value | ",
        values,
    )
}

#[test]
fn the_api_reference_is_what_the_protos_say() {
    let pool = DescriptorPool::decode(rotorwatch_proto::DESCRIPTORS).unwrap();
    let files = || {
        pool.files()
            .filter(|file| file.package_name() == "rotorwatch.v1")
    };
    let services: String = files()
        .map(|file| file.services().map(service).collect::<String>())
        .collect();
    let messages: String = files()
        .map(|file| file.messages().map(message).collect::<String>())
        .collect();
    let enums: String = files()
        .map(|file| file.enums().map(vocabulary).collect::<String>())
        .collect();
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
