//! Defines a page with its actions, and answers requests for it.

use std::rc::Rc;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, web};
use futures_util::future::LocalBoxFuture;
use metaseal_registry::accounts::people::sign_in::{SignedIn, Stage};
use metaseal_registry::{Actor, Error, FieldError, Language, Registry, Result, Text, TokenScope};
use serde_json::{Value, json};

use crate::cookies::Cookie;
use crate::render;
use crate::request::PageRequest;

type Handler = Box<dyn for<'v> Fn(&'v PageRequest) -> LocalBoxFuture<'v, Result<Outcome>>>;

pub struct Page {
    pub path: &'static str,
    template: &'static str,
    is_public: bool,
    leads_away: bool,
    view: Handler,
    actions: Vec<Action>,
}

struct Action {
    name: &'static str,
    body: Body,
    is_ours: bool,
    run: Handler,
}

/// What a form may hold, which decides its limits.
#[derive(Clone, Copy)]
pub enum Body {
    Fields,
    Metadata,
    Capture,
}

pub enum Outcome {
    /// Renders the page with these values. An action's values are merged with those of the view.
    Show(Value),
    /// Renders another template with these values, in place of the page.
    Other(&'static str, Value),
    /// Does the same in this language, for a form from another site. That comes without our cookies.
    InLanguage(Language, &'static str, Value),
    /// Shows the page again with this error, and with values from which it fills in its form.
    Refused(Error, Value),
    /// Redirects back to the page, which shows this notice.
    Done(Text),
    /// Redirects to this URL, with an optional notice.
    Go(String, Option<Text>),
    /// A session has started or has been completed.
    SignedIn(Option<SignedIn>),
    NotSignedIn(metaseal_registry::accounts::sso::SignInFailure),
    SignedOut,
    Download(HttpResponse),
}

fn boxed(handler: impl AsyncFn(&Registry, &Actor, &PageRequest) -> Result<Outcome> + Copy + 'static) -> Handler {
    Box::new(move |request| Box::pin(async move { handler(&request.registry, &request.actor, request).await }))
}

impl Page {
    pub fn new(
        path: &'static str,
        template: &'static str,
        view: impl AsyncFn(&Registry, &Actor, &PageRequest) -> Result<Outcome> + Copy + 'static,
    ) -> Self {
        Self { path, template, is_public: false, leads_away: false, view: boxed(view), actions: Vec::new() }
    }

    /// Makes the page available without signing in.
    pub fn public(self) -> Self {
        Self { is_public: true, ..self }
    }

    /// Lets the page's forms redirect to another site.
    pub fn leading_away(self) -> Self {
        Self { leads_away: true, ..self }
    }

    /// Marks the last action as one that another site posts to. Its form carries a signature instead of our CSRF token.
    pub fn sent_by_others(mut self) -> Self {
        self.actions.last_mut().into_iter().for_each(|action| action.is_ours = false);
        self.with_metadata()
    }

    /// Adds an action, which handles a form that is posted to the page's path followed by `/name`.
    pub fn action(
        mut self,
        name: &'static str,
        run: impl AsyncFn(&Registry, &Actor, &PageRequest) -> Result<Outcome> + Copy + 'static,
    ) -> Self {
        self.actions.push(Action { name, body: Body::Fields, is_ours: true, run: boxed(run) });
        self
    }

    /// Marks the last action as one that takes metadata or another file, so that the limits for uploads apply.
    pub fn with_metadata(mut self) -> Self {
        self.actions.last_mut().into_iter().for_each(|action| action.body = Body::Metadata);
        self
    }

    /// Marks the last action as one that takes a capture, which has a limit of its own and is never shown again.
    pub fn with_capture(mut self) -> Self {
        self.actions.last_mut().into_iter().for_each(|action| action.body = Body::Capture);
        self
    }

    pub fn action_paths(&self) -> impl Iterator<Item = String> {
        self.actions.iter().map(|action| format!("{}/{}", self.path, action.name))
    }

    pub async fn answer(
        self: Rc<Self>,
        action: Option<usize>,
        registry: Registry,
        http: HttpRequest,
        body: web::Payload,
    ) -> HttpResponse {
        let appearance = registry.appearance().await;
        let mut request = PageRequest::new(registry, appearance, http);
        let action = action.map(|index| &self.actions[index]);
        let path = request.http.path();
        let here = action.and_then(|_| path.rsplit_once('/')).map_or(path, |(page, _)| page).to_owned();
        let mut answer = match self.respond(&mut request, action, &here, body).await {
            Ok(answer) => answer,
            Err(Error::Unauthenticated(_)) => {
                let asked = request.http.uri().path_and_query().filter(|_| action.is_none()).map(ToString::to_string);
                request.cookies.set(Cookie::Next, &asked.unwrap_or(here));
                redirect(if request.actor.session().is_some() { "/sign-in/second-factor" } else { "/sign-in" })
            }
            Err(error) => {
                let (status, message) = refusal(&request, &error);
                render::page(
                    &mut request,
                    "error.html",
                    &here,
                    status,
                    json!({"status": status.as_u16(), "message": message}),
                )
            }
        };
        for cookie in request.cookies.changes {
            answer.headers_mut().append(header::SET_COOKIE, cookie);
        }
        render::protect(&mut answer, self.leads_away);
        answer
    }

    async fn respond(
        &self,
        request: &mut PageRequest,
        action: Option<&Action>,
        here: &str,
        body: web::Payload,
    ) -> Result<HttpResponse> {
        request.identify().await?;
        if !self.is_public {
            request.actor.authorized_organisations(TokenScope::Read)?;
        }
        let acted = match action {
            // A form from another site is not shown again, because one more click would then submit it.
            Some(action) => {
                request.read_form(body, action.body).await?;
                if action.is_ours {
                    request.check_origin()?;
                }
                (action.run)(request).await
            }
            None => Ok(Outcome::Show(json!({}))),
        };
        let (acted, entered) = match acted {
            Ok(Outcome::Refused(error, entered)) => (Err(error), entered),
            acted => (acted, json!({})),
        };
        let (status, mut values) = match acted {
            Ok(Outcome::Show(values)) => (StatusCode::OK, values),
            Ok(outcome) => return Ok(conclude(request, here, outcome)),
            Err(error @ (Error::Database(_) | Error::Damaged(_))) => return Err(error),
            Err(error) if action.is_some_and(|action| !action.is_ours) => return Err(error),
            // Only the sign-in pages show this error beside the form. The others redirect to sign-in.
            Err(error @ Error::Unauthenticated(_)) if !self.path.starts_with("/sign-in") => return Err(error),
            Err(error) => with_error(request, &error, entered),
        };
        // What was typed stays in its form, except for passwords and captures.
        if let Some(action) = action.filter(|action| !matches!(action.body, Body::Capture)) {
            let typed = request.fields.iter().filter(|(name, _)| !name.contains("password"));
            values["typed"] = typed.map(|(name, value)| (name.clone(), json!(value))).collect();
            values["typed"]["xml"] = json!(request.metadata_text());
            values["acted"] = json!(action.name);
        }
        let view = (self.view)(request).await;
        if let (Some(message), Err(_)) = (values.get("error"), &view) {
            return Ok(render::page(
                request,
                "error.html",
                here,
                status,
                json!({"status": status.as_u16(), "message": message}),
            ));
        }
        match view? {
            Outcome::Show(Value::Object(shown)) => {
                shown.into_iter().for_each(|(name, value)| values[name] = value);
                Ok(render::page(request, self.template, here, status, values))
            }
            outcome => Ok(conclude(request, here, outcome)),
        }
    }
}

/// Adds to a page's values what it needs to explain an error beside its form.
fn with_error(request: &PageRequest, error: &Error, mut values: Value) -> (StatusCode, Value) {
    let (status, message) = refusal(request, error);
    values["error"] = json!(message);
    match error {
        Error::Refused(assessment) => values["refused"] = json!(assessment),
        Error::Fields(errors) => {
            let said = |error: &FieldError| json!({"field": error.field, "message": render::say(request.language, &error.message)});
            values["field_errors"] = errors.iter().map(said).collect();
        }
        _ => {}
    }
    (status, values)
}

fn refusal(request: &PageRequest, error: &Error) -> (StatusCode, String) {
    let (status, text) = error.answer();
    // 401 would promise HTTP authentication.
    let status = StatusCode::from_u16(if status == 401 { 400 } else { status });
    (status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR), render::say(request.language, &text))
}

fn conclude(request: &mut PageRequest, here: &str, outcome: Outcome) -> HttpResponse {
    let (target, notice) = match outcome {
        Outcome::Download(answer) => return answer,
        Outcome::NotSignedIn(failure) => {
            let values = json!({
                "message": render::say(request.language, &failure.why),
                "help": failure.help,
                "contact": request.registry.config.sso.contact,
            });
            return render::page(request, "not-signed-in.html", "/sign-in", StatusCode::FORBIDDEN, values);
        }
        Outcome::Other(template, values) => return render::page(request, template, here, StatusCode::OK, values),
        Outcome::InLanguage(language, template, values) => {
            request.language = language;
            return render::page(request, template, here, StatusCode::OK, values);
        }
        Outcome::Show(_) | Outcome::Refused(..) => (here.to_owned(), None),
        Outcome::Done(notice) => (here.to_owned(), Some(notice)),
        Outcome::Go(target, notice) => (target, notice),
        Outcome::SignedOut => {
            request.cookies.set(Cookie::Session, "");
            ("/".to_owned(), None)
        }
        Outcome::SignedIn(started) => {
            started.iter().for_each(|session| request.cookies.set(Cookie::Session, session.secret.reveal()));
            match started.is_some_and(|session| session.stage != Stage::Complete) {
                true => ("/sign-in/second-factor".to_owned(), None),
                false => (
                    request.cookies.take(Cookie::Next).filter(|next| is_local(next)).unwrap_or("/home".to_owned()),
                    None,
                ),
            }
        }
    };
    notice.inspect(|notice| request.cookies.set(Cookie::Notice, &render::say(request.language, notice)));
    redirect(&target)
}

/// Returns whether `path` stays on this site. Browsers read `//host` and `/\host` as another site.
fn is_local(path: &str) -> bool {
    path.starts_with('/') && !path[1..].starts_with(['/', '\\']) && path.bytes().all(|byte| byte.is_ascii_graphic())
}

fn redirect(target: &str) -> HttpResponse {
    HttpResponse::SeeOther().insert_header((header::LOCATION, target)).finish()
}

/// Names an entity's file after its entityID, as in `sp.example.org-shibboleth.xml`.
pub fn file_name(entity_id: &str, suffix: &str) -> String {
    let without_scheme = entity_id.split_once("://").map_or(entity_id, |(_, rest)| rest);
    let words = without_scheme.split(|c: char| !c.is_ascii_alphanumeric() && c != '.').filter(|word| !word.is_empty());
    let name: String = words.collect::<Vec<_>>().join("-").trim_matches('.').chars().take(100).collect();
    format!("{}{suffix}.xml", if name.is_empty() { "entity" } else { &name })
}

/// Starts a response that the browser saves as a file. It must not be displayed, since metadata may hold XHTML.
pub fn download(name: &str, content_type: &str) -> actix_web::HttpResponseBuilder {
    let mut answer = HttpResponse::Ok();
    answer
        .content_type(content_type)
        .insert_header((header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")));
    answer
}
