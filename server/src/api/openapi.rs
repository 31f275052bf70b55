//! Builds the OpenAPI 3.1 description from the types that the routes take and return.

use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::description::Description;
use super::input::has_body;
use super::output::{PROBLEM, Problem};
use super::route::Route;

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
    let about = "The registry of a SAML federation. Send an API token or a session's secret as a bearer token.";
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "metaseal",
            "version": env!("CARGO_PKG_VERSION"),
            "description": about,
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
    let mut description = Description::new(route.status, segments, has_body(&route.method), schemas);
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
