//! Collects one route's parameters, body and responses for the OpenAPI document.

use actix_web::http::StatusCode;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use crate::answer::JSON;

/// One route's part of the OpenAPI document. The route's arguments add to it in order.
pub struct Description<'g> {
    pub status: StatusCode,
    schemas: &'g mut SchemaGenerator,
    segments: std::vec::IntoIter<&'static str>,
    wants_body: bool,
    pub parameters: Vec<Value>,
    pub body: Option<Value>,
    pub responses: Map<String, Value>,
}

impl<'g> Description<'g> {
    /// Starts an empty description. `segments` are the names of the variable parts of the route's path.
    pub fn new(
        status: StatusCode,
        segments: Vec<&'static str>,
        wants_body: bool,
        schemas: &'g mut SchemaGenerator,
    ) -> Self {
        let segments = segments.into_iter();
        Self { status, schemas, segments, wants_body, parameters: Vec::new(), body: None, responses: Map::new() }
    }

    pub fn argument<T: JsonSchema>(&mut self) {
        if let Some(name) = self.segments.next() {
            let schema = self.schemas.subschema_for::<T>();
            self.parameters.push(json!({"name": name, "in": "path", "required": true, "schema": schema}));
        } else if std::mem::take(&mut self.wants_body) {
            self.body =
                Some(json!({"required": true, "content": {JSON: {"schema": self.schemas.subschema_for::<T>()}}}));
        } else {
            let fields = T::json_schema(self.schemas).to_value();
            for (name, schema) in fields["properties"].as_object().into_iter().flatten() {
                let required = fields["required"].as_array().is_some_and(|names| names.contains(&json!(name)));
                let about = schema["description"].as_str().unwrap_or_default();
                let parameter =
                    json!({"name": name, "in": "query", "required": required, "description": about, "schema": schema});
                self.parameters.push(parameter);
            }
        }
    }

    pub fn text_body(&mut self, content_types: &[&str]) {
        self.wants_body = false;
        let text = |content_type: &&str| ((*content_type).to_owned(), json!({"schema": {"type": "string"}}));
        self.body = Some(json!({"required": true, "content": Map::from_iter(content_types.iter().map(text))}));
    }

    pub fn result<T: JsonSchema>(&mut self, status: StatusCode, content_type: &str) {
        let content = json!({content_type: {"schema": self.schemas.subschema_for::<T>()}});
        self.responses
            .insert(status.as_str().to_owned(), json!({"description": status.canonical_reason(), "content": content}));
    }
}
