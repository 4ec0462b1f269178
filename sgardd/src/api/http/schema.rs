//! What the .proto files say about each call, for reading a query string and for the OpenAPI
//! description.

use std::{collections::HashMap, sync::LazyLock};

use prost::Message as _;
use prost_types::{
    DescriptorProto, FieldDescriptorProto, FileDescriptorProto, FileDescriptorSet,
    field_descriptor_proto::{Label, Type},
};
use serde_json::{Map, Value, json};

const PACKAGE: &str = "sgard.hub.v1";

/// The fields that are text in protobuf but any value in JSON, as proto/build.rs lists them.
const JSON_FIELDS: [(&str, &str); 3] =
    [("Document", "frontmatter"), ("CreateLiveRequest", "content"), ("LiveContent", "content")];

// The marks in a field's comment.
const ONE_OF: &str = "One of: ";
const REQUIRED: &str = "Required.";

// Field numbers in descriptor.proto, by which a comment is looked up.
const FILE_MESSAGES: usize = 4;
const FILE_SERVICES: usize = 6;
const MESSAGE_FIELDS: usize = 2;
const SERVICE_METHODS: usize = 2;

pub(super) static SCHEMA: LazyLock<Schema> = LazyLock::new(Schema::load);

#[derive(Default)]
pub(super) struct Schema {
    /// By gRPC path.
    pub(super) calls: HashMap<String, CallSchema>,
    /// Each message's JSON Schema, by name.
    pub(super) messages: Map<String, Value>,
}

pub(super) struct CallSchema {
    pub(super) service: String,
    pub(super) name: String,
    pub(super) summary: String,
    pub(super) request: String,
    pub(super) reply: String,
}

fn short(name: &str) -> String {
    name.rsplit('.').next().unwrap_or_default().into()
}

pub(super) fn reference(message: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{message}") })
}

/// `path` is the way to a declaration, in the field numbers of descriptor.proto.
fn comment(file: &FileDescriptorProto, path: &[usize]) -> String {
    let mut places = file.source_code_info.iter().flat_map(|info| &info.location);
    let place =
        places.find(|place| place.path.iter().map(|&step| step as usize).eq(path.iter().copied()));
    place.map_or(String::new(), |place| {
        place.leading_comments().split_whitespace().collect::<Vec<_>>().join(" ")
    })
}

fn field_schema(message: &DescriptorProto, field: &FieldDescriptorProto, about: &str) -> Value {
    // Protobuf describes a map as a nested message, whose fields are a key and a value.
    if let Some(pair) =
        message.nested_type.iter().find(|nested| nested.name() == short(field.type_name()))
    {
        let values = pair.field.last().map(|value| field_schema(pair, value, ""));
        return json!({ "type": "object", "additionalProperties": values });
    }
    let one = match field.r#type() {
        Type::Message => reference(&short(field.type_name())),
        Type::Bool => json!({ "type": "boolean" }),
        Type::String => match about.split_once(ONE_OF).and_then(|(_, rest)| rest.split('.').next())
        {
            Some(words) => {
                json!({ "type": "string", "enum": words.split(", ").collect::<Vec<_>>() })
            }
            None => json!({ "type": "string" }),
        },
        Type::Bytes => json!({ "type": "string", "contentEncoding": "base64" }),
        Type::Uint32 => json!({ "type": "integer", "minimum": 0, "maximum": u32::MAX }),
        Type::Uint64 => json!({ "type": "integer", "minimum": 0 }),
        _ => json!({ "type": "integer" }),
    };
    match field.label() {
        Label::Repeated => json!({ "type": "array", "items": one }),
        _ if field.proto3_optional() || field.r#type() == Type::Message => {
            json!({ "anyOf": [one, { "type": "null" }] })
        }
        _ => one,
    }
}

impl Schema {
    fn load() -> Self {
        let mut schema = Self::default();
        let files = FileDescriptorSet::decode(sgard_proto::DESCRIPTORS).unwrap_or_default().file;
        for file in files.iter().filter(|file| file.package() == PACKAGE) {
            for (at, message) in file.message_type.iter().enumerate() {
                let property = |(number, field): (usize, &FieldDescriptorProto)| {
                    let about = comment(file, &[FILE_MESSAGES, at, MESSAGE_FIELDS, number]);
                    let mut property = if JSON_FIELDS.contains(&(message.name(), field.name())) {
                        json!({})
                    } else {
                        field_schema(message, field, &about)
                    };
                    property["description"] = about.into();
                    (field.name().to_owned(), property)
                };
                let properties: Map<String, Value> =
                    message.field.iter().enumerate().map(property).collect();
                // An answer always has every field, if only as null.
                let is_required = |property: &Value| {
                    !message.name().ends_with("Request")
                        || property["description"]
                            .as_str()
                            .is_some_and(|about| about.ends_with(REQUIRED))
                };
                let required = properties.iter().filter(|(_, property)| is_required(property));
                let required: Vec<&String> = required.map(|(name, _)| name).collect();
                let described = json!({
                    "type": "object",
                    "required": required,
                    "description": comment(file, &[FILE_MESSAGES, at]),
                    "properties": properties,
                });
                schema.messages.insert(message.name().into(), described);
            }
            for (at, service) in file.service.iter().enumerate() {
                for (number, method) in service.method.iter().enumerate() {
                    let call = CallSchema {
                        service: service.name().into(),
                        name: method.name().into(),
                        summary: comment(file, &[FILE_SERVICES, at, SERVICE_METHODS, number]),
                        request: short(method.input_type()),
                        reply: short(method.output_type()),
                    };
                    schema.calls.insert(format!("/{PACKAGE}.{}/{}", call.service, call.name), call);
                }
            }
        }
        schema
    }

    /// The fields of a call's request, each with its schema.
    pub(super) fn fields(&self, grpc_path: &str) -> Option<&Map<String, Value>> {
        self.messages.get(&self.calls.get(grpc_path)?.request)?["properties"].as_object()
    }

    /// The fields that a call's request must have.
    pub(super) fn required(&self, grpc_path: &str) -> impl Iterator<Item = &str> {
        let request = self.calls.get(grpc_path).and_then(|call| self.messages.get(&call.request));
        request
            .and_then(|it| it["required"].as_array())
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
    }

    /// Reads text from a URL as the type that its field has. What does not fit stays text, and is
    /// refused when the request is read.
    pub(super) fn typed(&self, grpc_path: &str, name: &str, text: &str) -> Value {
        let field =
            self.fields(grpc_path).and_then(|fields| fields.get(name)).unwrap_or(&Value::Null);
        match (field["type"].as_str().or(field["anyOf"][0]["type"].as_str()), text) {
            (Some("boolean"), "" | "true" | "1") => true.into(),
            (Some("boolean"), "false" | "0") => false.into(),
            (Some("integer"), _) => text.parse::<i64>().map_or(text.into(), Into::into),
            (Some("array"), _) => text.split(',').collect(),
            _ => text.into(),
        }
    }
}
