//! Generates the protocol's code with a compiler written in Rust, so that no protoc is needed.

use std::{env, error::Error, fmt::Write, fs, path::PathBuf};

use prost::Message;
use prost_types::{DescriptorProto, FileDescriptorSet, field_descriptor_proto::Type};

const SYNC: [&str; 2] = ["sgard/v1/garden_sync.proto", "sgard/v1/revision_sync.proto"];
const HUB: [&str; 6] =
    ["accounts", "repositories", "administration", "documents", "proposals", "live"];
/// The fields whose text is JSON. The daemon's OpenAPI schema has the same list.
const JSON_FIELDS: [&str; 3] =
    ["Document.frontmatter", "CreateLiveRequest.content", "LiveContent.content"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=sgard");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let sync = protox::compile(SYNC, ["."])?;
    let hub = protox::compile(HUB.map(|name| format!("sgard/hub/v1/{name}.proto")), ["."])?;
    // Two encoded sets in a row are the encoding of both together.
    fs::write(out.join("descriptors.bin"), [sync.encode_to_vec(), hub.encode_to_vec()].concat())?;
    fs::write(out.join("calls.rs"), calls(&hub)?)?;
    tonic_prost_build::configure().compile_fds(sync)?;

    let mut messages = tonic_prost_build::configure()
        .build_client(false)
        .build_server(false)
        .btree_map(".")
        .message_attribute(".", "#[derive(serde::Serialize, serde::Deserialize)] #[serde(default, deny_unknown_fields)]");
    for message in hub.file.iter().flat_map(|file| &file.message_type) {
        for field in message.field.iter().filter(|field| field.r#type() == Type::Bytes) {
            let form = if field.proto3_optional() { "optional" } else { "required" };
            let path = format!(".sgard.hub.v1.{}.{}", message.name(), field.name());
            messages = messages
                .field_attribute(path, format!("#[serde(with = \"crate::json_bytes::{form}\")]"));
        }
    }
    for field in JSON_FIELDS {
        messages = messages.field_attribute(
            format!(".sgard.hub.v1.{field}"),
            "#[serde(with = \"crate::json_text\")]",
        );
    }
    Ok(messages.compile_fds(hub)?)
}

/// Ties each request to its call and its reply, so that neither end needs a stub for each call.
fn calls(hub: &FileDescriptorSet) -> Result<String, Box<dyn Error>> {
    let messages: Vec<&DescriptorProto> =
        hub.file.iter().flat_map(|file| &file.message_type).collect();
    let short = |name: &str| name.rsplit('.').next().unwrap_or_default().to_owned();
    let field = |message: &str, name: &str| {
        let message = messages.iter().find(|known| known.name() == message)?;
        message.field.iter().find(|field| field.name() == name)
    };
    let mut code = String::new();
    for service in hub.file.iter().flat_map(|file| &file.service) {
        for method in &service.method {
            let request = short(method.input_type());
            let reply = short(method.output_type());
            let path = format!("/sgard.hub.v1.{}/{}", service.name(), method.name());
            writeln!(
                code,
                "impl crate::Call for {request} {{ type Reply = {reply}; const PATH: &str = {path:?}; }}"
            )?;
            // A call is paged if its request has `skip` and its reply has `items`.
            if field(&request, "skip").is_some()
                && let Some(items) = field(&reply, "items")
            {
                writeln!(
                    code,
                    "impl crate::Listing for {request} {{
                        type Item = {};
                        fn page(&self, skip: u32, take: u32) -> Self {{
                            let mut page = self.clone();
                            page.skip = skip;
                            page.take = take;
                            page
                        }}
                        fn items(reply: {reply}) -> (Vec<Self::Item>, u32) {{ (reply.items, reply.total) }}
                    }}",
                    short(items.type_name())
                )?;
            }
        }
    }
    Ok(code)
}
