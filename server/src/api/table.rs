//! Lists every route of the API. The registry checks permissions, so this table does not.

use actix_web::http::Method;
use metaseal_registry::accounts::people::invitations::Invitation;
use metaseal_registry::drafts::{DraftSubmission, ExportOptions, Started};
use metaseal_registry::entities::EntityKey;
use metaseal_registry::entities::history::Form;
use metaseal_registry::entities::rollover::NewRollover;
use metaseal_registry::laboratory::{TraceOptions, Traced};
use metaseal_registry::moving::{SyncOptions, Synced};
use metaseal_registry::review::check::CheckOptions;
use metaseal_registry::review::{Approval, SubmitOptions};
use metaseal_registry::{Actor, AuditFilter, Registry as R, Result};
use metaseal_schema::links::Link;
use metaseal_schema::submissions::Submission;

use super::input::{Captured, Optional, Xml};
use super::output::{Csv, Document, Filed, Findings};
use super::route::Route;

const GET: Method = Method::GET;
const POST: Method = Method::POST;
const PUT: Method = Method::PUT;
const DELETE: Method = Method::DELETE;

/// Returns the routes. If two paths match a request, the first one wins.
#[rustfmt::skip]
pub fn table() -> Vec<Route> {
    vec![
        Route::new(POST, "/check", "Check metadata against policies", check).public(),
        Route::new(GET, "/policies", "List the policies", R::policies).public(),

        Route::new(GET, "/feeds", "The feeds and the signing certificate", R::federation).public(),
        Route::new(GET, "/feeds/{feed}", "One feed", R::feed).public(),
        Route::new(PUT, "/feeds/{feed}", "Add or change a feed", R::set_feed),
        Route::new(DELETE, "/feeds/{feed}", "Remove a feed", R::remove_feed),
        Route::new(POST, "/feeds/{feed}/preview", "See which entities a change would move", R::preview_feed),
        Route::new(GET, "/feeds/{feed}/exclusions", "Entities that it selects but does not admit", R::exclusions),
        Route::new(GET, "/feeds/{feed}/publications", "Its latest publications", R::publications),
        Route::new(GET, "/feeds/{feed}/history", "What it held at some time, and who approved that", R::feed_history),
        Route::new(POST, "/publications", "Have every feed signed again", R::sign_again),

        Route::new(GET, "/entities", "Search the directory", R::entities).public(),
        Route::new(GET, "/entities/{entity}", "What an entity says", R::entity).public(),
        Route::new(GET, "/entities/{entity}/metadata", "Its XML as it is published, unsigned", metadata).public(),
        Route::new(GET, "/entities/{entity}/status", "Its findings, feeds, grants and waivers", R::entity_status),
        Route::new(GET, "/entities/{entity}/revisions", "Its history", R::revisions),
        Route::new(GET, "/entities/{entity}/revisions/{number}", "The XML of a revision", revision),
        Route::new(POST, "/entities/{entity}/revisions/{number}/restore", "Bring a revision back", restore),
        Route::new(GET, "/entities/{entity}/diff", "Compare two revisions", R::compare),
        Route::new(POST, "/entities/{entity}/confirm", "Confirm that it is still in use", R::confirm_entity),
        Route::new(POST, "/entities/{entity}/withdraw", "Take it out of all feeds", R::withdraw),
        Route::new(PUT, "/entities/{entity}/organisation", "Give it to an organisation", R::transfer),
        Route::new(POST, "/entities/{entity}/release", "Let upstreams supply a withdrawn entity", R::release),
        Route::new(POST, "/entities/{entity}/questions", "Mail the operators a question about it", R::ask_about_entity),
        Route::new(GET, "/entities/{entity}/editors", "Who else may change it", R::editors),
        Route::new(POST, "/entities/{entity}/editors", "Invite somebody to change it", R::invite_editor).created(),
        Route::new(DELETE, "/entities/{entity}/editors/{person}", "Take that right away", R::remove_editor),
        Route::new(GET, "/entities/{entity}/rollover", "Its certificates, and any rollover", R::rollover),
        Route::new(POST, "/entities/{entity}/rollover", "Start to replace a certificate", start_rollover),
        Route::new(POST, "/entities/{entity}/rollover/finish", "Remove the old certificate", finish_rollover),
        Route::new(DELETE, "/entities/{entity}/rollover", "Stop guiding the rollover", R::cancel_rollover),
        Route::new(POST, "/selection", "Label, transfer or waive many entities at once", R::change_many),

        Route::new(POST, "/entities/{entity}/draft", "Open its draft", R::open_draft),
        Route::new(GET, "/drafts", "List drafts", R::drafts),
        Route::new(POST, "/drafts", "Make a file the draft of its entity", draft_from_file).created(),
        Route::new(POST, "/register/values", "Start a draft from a few values", R::draft_from_values).created(),
        Route::new(POST, "/register/url", "Register an entity by its URL", R::register_url).created(),
        Route::new(GET, "/drafts/{id}", "A draft's details", R::draft_details),
        Route::new(PUT, "/drafts/{id}", "Change its details", R::edit_draft),
        Route::new(DELETE, "/drafts/{id}", "Discard it", R::discard_draft),
        Route::new(GET, "/drafts/{id}/file", "Its XML", draft_file),
        Route::new(PUT, "/drafts/{id}/goal", "Choose the feed that it is to join", R::set_goal),
        Route::new(GET, "/drafts/{id}/tasks", "What is left to do, and what would change", R::draft_tasks),
        Route::new(POST, "/drafts/{id}/fixes", "Apply a fix that needs no knowledge", R::fix_draft),
        Route::new(POST, "/drafts/{id}/submit", "Submit it", submit_draft),

        Route::new(GET, "/labels", "List labels", R::labels),
        Route::new(PUT, "/labels/{label}", "Define a label", R::define_label),
        Route::new(DELETE, "/labels/{label}", "Delete it from every entity", R::delete_label),
        Route::new(POST, "/entities/{entity}/labels", "Give it labels, and take others", R::change_labels),
        Route::new(POST, "/entities/{entity}/label-requests", "Ask to get or lose a label", R::request_label).created(),
        Route::new(GET, "/label-requests", "List the waiting requests for labels", R::label_requests),
        Route::new(POST, "/label-requests/{id}/approve", "Approve one", R::approve_label_request),
        Route::new(POST, "/label-requests/{id}/reject", "Reject one", R::reject_label_request),
        Route::new(DELETE, "/label-requests/{id}", "Take one back", R::cancel_label_request),

        Route::new(POST, "/sync", "Make an aggregate the master of its entities", sync),
        Route::new(DELETE, "/sync", "Hand the synced entities back to the portal", R::end_sync),
        Route::new(POST, "/apply", "Bring the federation into line with a description", R::apply_description),
        Route::new(GET, "/proposal", "Propose organisations for entities that have none", R::propose_organisations),
        Route::new(GET, "/holds", "Which mail to members is held", R::holds),
        Route::new(POST, "/holds", "Hold invitations and members' alerts", R::hold_mail),
        Route::new(POST, "/holds/release", "Release them", R::release_mail),

        Route::new(GET, "/sources", "List sources", R::sources),
        Route::new(POST, "/sources", "Add a source", R::add_source).created(),
        Route::new(GET, "/sources/{id}", "A source, and how its last fetch went", R::source),
        Route::new(PUT, "/sources/{id}", "Replace its options", R::set_source_options),
        Route::new(DELETE, "/sources/{id}", "Remove it, with its entities", R::remove_source),
        Route::new(GET, "/sources/{id}/untaken", "Entities of an upstream that are not taken", R::untaken),
        Route::new(POST, "/sources/{id}/fetch", "Fetch it now", R::fetch_source),
        Route::new(POST, "/sources/{id}/accept", "Accept the removals of a held copy", R::accept_removal),
        Route::new(GET, "/authorities", "List trusted external authorities", R::authorities),
        Route::new(POST, "/authorities", "Trust an authority, or change one", R::trust_authority).created(),
        Route::new(DELETE, "/authorities/{id}", "Stop trusting it", R::distrust_authority),

        Route::new(GET, "/submissions", "List submissions", R::submissions),
        Route::new(POST, "/submissions", "Submit one entity", submit),
        Route::new(GET, "/submissions/{id}", "A submission with its findings and changes", R::review),
        Route::new(GET, "/submissions/{id}/file", "The file as it was sent", submitted_file),
        Route::new(POST, "/submissions/{id}/approve", "Approve it, and grant what it asks for", approve),
        Route::new(POST, "/submissions/{id}/reject", "Reject it", R::reject),
        Route::new(POST, "/submissions/{id}/cancel", "Take it back", R::cancel),
        Route::new(GET, "/submissions/{id}/messages", "Its conversation", R::messages),
        Route::new(POST, "/submissions/{id}/messages", "Write to the other side", R::add_message).created(),

        Route::new(GET, "/grants", "List granted entity attributes", R::grants),
        Route::new(POST, "/grants", "Grant an entity attribute", R::grant).created(),
        Route::new(POST, "/grants/preview", "See what a grant would do", R::preview_grant),
        Route::new(DELETE, "/grants/{id}", "Take a grant away", R::remove_grant),
        Route::new(GET, "/waivers", "List waivers", R::waivers),
        Route::new(POST, "/waivers", "Waive one rule for one entity", R::waive).created(),
        Route::new(DELETE, "/waivers/{id}", "End a waiver", R::remove_waiver),
        Route::new(GET, "/revocations", "List revoked keys", R::revocations),
        Route::new(POST, "/revocations", "Revoke a key from every entity", R::revoke_key).created(),

        Route::new(GET, "/organisations", "List organisations", R::organisations),
        Route::new(POST, "/organisations", "Add an organisation", R::add_organisation).created(),
        Route::new(GET, "/organisations/{id}", "One organisation", R::organisation),
        Route::new(PUT, "/organisations/{id}", "Rename it", R::rename_organisation),
        Route::new(POST, "/organisations/{id}/merge", "Merge it into another", R::merge_organisation),
        Route::new(POST, "/organisations/{id}/remove", "Remove it, and withdraw its entities", R::remove_organisation),
        Route::new(DELETE, "/organisations/{id}/people/{person}", "Remove an administrator from it", R::remove_member),
        Route::new(GET, "/organisations/{id}/deadlines", "What will run out, and its calendar's URL", R::deadlines),
        Route::new(POST, "/organisations/{id}/calendar", "Give its calendar a new URL", R::renew_calendar),
        Route::new(GET, "/domains", "List domains", R::domains),
        Route::new(POST, "/domains", "Claim a domain, and get its challenge", R::add_domain).created(),
        Route::new(DELETE, "/domains/{id}", "Give a domain up", R::remove_domain),
        Route::new(POST, "/domains/{id}/check", "Look for its challenge now", R::check_domain),
        Route::new(POST, "/domains/{id}/vouch", "Accept it without proof", R::vouch_for_domain),

        Route::new(GET, "/people", "List people", R::people),
        Route::new(PUT, "/people/{id}", "Change a person's role, or disable them", R::set_access),
        Route::new(DELETE, "/people/{id}/sessions", "Sign a person out everywhere", R::end_sessions_of),
        Route::new(GET, "/invitations", "List open invitations", R::invitations),
        Route::new(POST, "/invitations", "Invite somebody by mail", invite).created(),
        Route::new(DELETE, "/invitations/{id}", "Cancel an invitation", R::cancel_invitation),
        Route::new(POST, "/password-resets", "Ask for a link to reset a password", R::request_reset).public(),
        Route::new(GET, "/links/{secret}", "What a mailed link is for", R::link).public(),
        Route::new(POST, "/links/{secret}", "Use a mailed link", R::use_link).public(),

        Route::new(POST, "/sessions", "Sign in", R::sign_in).public().created(),
        Route::new(GET, "/sessions", "List your sessions", R::sessions),
        Route::new(POST, "/sessions/code", "Finish signing in with a TOTP code", R::confirm_code),
        Route::new(DELETE, "/sessions/{id}", "End one of your sessions", R::end_session),
        Route::new(GET, "/account", "Your account", R::account),
        Route::new(PUT, "/account", "Change your name and language", R::set_profile),
        Route::new(PUT, "/account/password", "Change your password", R::change_password),
        Route::new(POST, "/account/totp", "Get a secret for an authenticator", R::offer_totp),
        Route::new(PUT, "/account/totp", "Confirm it with a code", R::enable_totp),
        Route::new(POST, "/account/totp/remove", "Remove your authenticator", R::remove_totp),
        Route::new(POST, "/account/recovery-codes", "Get new recovery codes", R::renew_recovery_codes),
        Route::new(GET, "/account/identities", "Your identities at IdPs", R::identities),
        Route::new(DELETE, "/account/identities/{id}", "Unlink one", R::unlink_identity),
        Route::new(
            GET,
            "/identity-providers",
            "The IdPs through which people can sign in",
            R::identity_providers,
        ).public(),
        Route::new(
            PUT,
            "/entities/{entity}/sign-in",
            "Let people sign in through an IdP, or stop that",
            R::allow_sign_in,
        ),
        Route::new(GET, "/handshakes", "List FastFed handshakes", R::handshakes),
        Route::new(POST, "/handshakes", "Start a FastFed handshake", R::start_handshake).created(),
        Route::new(GET, "/tokens", "List API tokens", R::tokens),
        Route::new(POST, "/tokens", "Create an API token", R::create_token).created(),
        Route::new(DELETE, "/tokens/{id}", "Revoke an API token", R::revoke_token),

        Route::new(GET, "/campaigns", "List campaigns", R::campaigns),
        Route::new(POST, "/campaigns", "Start a campaign, and mail the members", R::start_campaign).created(),
        Route::new(POST, "/campaigns/preview", "See who fails a rule", R::preview_campaign),
        Route::new(GET, "/campaigns/{id}", "A campaign, and its count over time", R::campaign),
        Route::new(POST, "/campaigns/{id}/remind", "Mail those who still fail", R::remind_of_campaign),
        Route::new(POST, "/campaigns/{id}/end", "End it", R::end_campaign),

        Route::new(POST, "/trace", "Judge a HAR file, a SAML-tracer export, a redirect URL or a message", trace),
        Route::new(GET, "/entities/{entity}/conformance", "Every requirement, with its result", R::conformance),
        Route::new(GET, "/entities/{entity}/declaration", "What is declared about its software", R::declaration),
        Route::new(PUT, "/entities/{entity}/declaration", "Declare that", R::declare),
        Route::new(PUT, "/entities/{entity}/attestations/{check}", "Attest that a check holds", R::attest),
        Route::new(DELETE, "/entities/{entity}/attestations/{check}", "Take that back", R::retract_attestation),
        Route::new(POST, "/entities/{entity}/probes", "Have its servers probed now", R::ask_for_probes),

        Route::new(GET, "/branding", "The federation's own name, colour and links", R::branding).public(),
        Route::new(PUT, "/branding", "Change them", R::set_branding),
        Route::new(GET, "/dashboard", "The federation in figures", R::dashboard),
        Route::new(GET, "/audit", "Search the audit log", R::audit),
        Route::new(GET, "/audit/export", "The audit log as CSV", export_audit),
    ]
}

async fn check(registry: &R, actor: &Actor, Xml(xml): Xml, options: CheckOptions) -> Result<Findings> {
    registry.check(actor, xml, options).await.map(Findings)
}

async fn trace(registry: &R, actor: &Actor, Captured(file): Captured, options: TraceOptions) -> Result<Traced> {
    registry.trace(actor, file, options).await
}

async fn submit(registry: &R, actor: &Actor, Xml(xml): Xml, options: SubmitOptions) -> Result<Filed> {
    registry.submit(actor, xml, options).await.map(Filed)
}

async fn draft_from_file(registry: &R, actor: &Actor, Xml(xml): Xml, options: ExportOptions) -> Result<Started> {
    registry.draft_from_file(actor, xml, options).await
}

async fn draft_file(registry: &R, actor: &Actor, id: i64) -> Result<Document> {
    registry.draft_file(actor, id).await.map(|xml| Document(xml.into()))
}

async fn submit_draft(registry: &R, actor: &Actor, id: i64, Optional(how): Optional<DraftSubmission>) -> Result<Filed> {
    registry.submit_draft(actor, id, how).await.map(Filed)
}

async fn start_rollover(registry: &R, actor: &Actor, entity: EntityKey, new: NewRollover) -> Result<Filed> {
    registry.start_rollover(actor, entity, new).await.map(Filed)
}

async fn finish_rollover(registry: &R, actor: &Actor, entity: EntityKey) -> Result<Filed> {
    registry.finish_rollover(actor, entity).await.map(Filed)
}

async fn approve(registry: &R, actor: &Actor, id: i64, Optional(approval): Optional<Approval>) -> Result<Submission> {
    registry.approve(actor, id, approval).await
}

async fn sync(registry: &R, actor: &Actor, Xml(xml): Xml, options: SyncOptions) -> Result<Synced> {
    registry.sync_aggregate(actor, xml, options).await
}

async fn submitted_file(registry: &R, actor: &Actor, id: i64) -> Result<Document> {
    registry.submitted_file(actor, id).await.map(|xml| Document(xml.into()))
}

async fn metadata(registry: &R, actor: &Actor, entity: EntityKey) -> Result<Document> {
    registry.metadata(actor, entity).await.map(Document)
}

async fn revision(registry: &R, actor: &Actor, entity: EntityKey, number: i32, form: Form) -> Result<Document> {
    registry.revision(actor, entity, number, form).await.map(|xml| Document(xml.into()))
}

async fn restore(registry: &R, actor: &Actor, entity: EntityKey, number: i32) -> Result<Filed> {
    registry.restore(actor, entity, number).await.map(Filed)
}

/// Sends an invitation. The response leaves out the secret link, which goes only to the invited mailbox.
async fn invite(registry: &R, actor: &Actor, invitation: Invitation) -> Result<Link> {
    registry.invite(actor, invitation).await.map(|(invitation, _)| invitation)
}

async fn export_audit(registry: &R, actor: &Actor, filter: AuditFilter) -> Result<Csv> {
    registry.export_audit(actor, filter).await.map(Csv)
}
