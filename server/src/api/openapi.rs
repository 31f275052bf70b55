//! The OpenAPI 3.1 description, made from the types that the routes take and give.

use actix_web::http::StatusCode;
use metaseal_saml::names::METADATA_TYPE;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::input::has_body;
use super::output::{PROBLEM, Problem};
use super::route::Route;
use crate::answer::JSON;

/// One route's part, as its arguments add to it in order.
pub struct Description<'g> {
    pub status: StatusCode,
    schemas: &'g mut SchemaGenerator,
    segments: std::vec::IntoIter<&'static str>,
    wants_body: bool,
    parameters: Vec<Value>,
    body: Option<Value>,
    responses: Map<String, Value>,
}

impl Description<'_> {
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

    pub fn xml_body(&mut self) {
        self.wants_body = false;
        let text = json!({"schema": {"type": "string"}});
        self.body = Some(json!({"required": true, "content": {METADATA_TYPE: text, "text/plain": text}}));
    }

    pub fn result<T: JsonSchema>(&mut self, status: StatusCode, content_type: &str) {
        let content = json!({content_type: {"schema": self.schemas.subschema_for::<T>()}});
        self.responses
            .insert(status.as_str().to_owned(), json!({"description": status.canonical_reason(), "content": content}));
    }
}

pub fn document(routes: &[Route]) -> Value {
    let settings =
        SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = "/components/schemas".into());
    let mut schemas = settings.into_generator();
    let mut paths = json!({});
    for route in routes {
        let method = route.method.as_str().to_lowercase();
        paths[format!("{}{}", super::ROOT, route.path)][&method] = operation(route, &method, &mut schemas);
    }
    let refusal =
        json!({"description": "A refusal", "content": {PROBLEM: {"schema": schemas.subschema_for::<Problem<'_>>()}}});
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "metaseal",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "The registry of a SAML federation. Send an API token or a session's secret as a bearer token.",
        },
        "paths": paths,
        "components": {
            "schemas": schemas.take_definitions(true),
            "responses": {"Problem": refusal},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    })
}

fn operation(route: &Route, method: &str, schemas: &mut SchemaGenerator) -> Value {
    let parts = || route.path.split('/').skip(1);
    let segments: Vec<_> = parts().filter_map(|part| part.strip_prefix('{')?.strip_suffix('}')).collect();
    let mut description = Description {
        status: route.status,
        schemas,
        segments: segments.into_iter(),
        wants_body: has_body(&route.method),
        parameters: Vec::new(),
        body: None,
        responses: Map::new(),
    };
    (route.describe)(&mut description);
    let Description { parameters, body, mut responses, .. } = description;
    if responses.is_empty() {
        responses.insert("204".to_owned(), json!({"description": "Done"}));
    }
    responses.insert("default".to_owned(), json!({"$ref": "#/components/responses/Problem"}));
    let mut operation = json!({
        "operationId": format!("{method}{}", route.path).replace(['{', '}'], "").replace(['/', '-'], "_"),
        "summary": route.summary,
        "tags": [parts().next()],
        "security": if route.is_public { json!([{}, {"token": []}]) } else { json!([{"token": []}]) },
        "parameters": parameters,
        "responses": responses,
    });
    if let Some(body) = body {
        operation["requestBody"] = body;
    }
    operation
}
