//! Runs `metaseal org`, `user` and `token`.

use metaseal_registry::AccountRole;
use metaseal_registry::accounts::people::Access;
use metaseal_registry::accounts::people::invitations::Invitation;
use metaseal_registry::accounts::people::tokens::NewToken;
use metaseal_registry::members::domains::NewDomain;
use metaseal_registry::members::leaving::Merger;
use metaseal_registry::members::organisations::Named;
use metaseal_registry::moving::Description;
use metaseal_registry::review::Reason;
use metaseal_schema::organisations::Organisation;
use metaseal_schema::people::Person;
use metaseal_schema::{tokens, variant_name};

use super::{CommandContext, print_all};
use crate::cli::{Org, Token, User};
use crate::report::{self, count, note};

pub async fn org(context: &CommandContext, command: Org) -> anyhow::Result<()> {
    let CommandContext { registry, actor, .. } = context;
    let line = |organisation: Organisation| {
        vec![format!(
            "{:<5} {:<40} {:>14}  {}",
            organisation.id,
            organisation.name,
            count(organisation.entities as usize, "entity"),
            organisation.domains.join(" ")
        )]
    };
    match command {
        Org::List => {
            print_all(async |paging| registry.organisations(actor, Default::default(), paging).await, line).await
        }
        Org::Add { name } => report::lines(line(registry.add_organisation(actor, Named { name }).await?)),
        Org::Vouch { name, domain } => {
            let organisation = registry.organisation_named(actor, &name).await?.id;
            let domain = registry.add_domain(actor, NewDomain { organisation, name: domain }).await?;
            registry.vouch_for_domain(actor, domain.id).await?;
            report::lines(line(registry.organisation(actor, organisation).await?))
        }
        Org::Propose { apply } => {
            let proposal = registry.propose_organisations(actor).await?;
            if apply {
                let description = Description { organisations: proposal.organisations, ..Description::default() };
                return super::apply::apply(context, description, false).await;
            }
            report::result(|out| out.write_all(proposal.to_toml().as_bytes()))
        }
        Org::Merge { name, into } => {
            let old = registry.organisation_named(actor, &name).await?.id;
            let into = registry.organisation_named(actor, &into).await?.id;
            registry.merge_organisation(actor, old, Merger { into }).await?;
            report::lines(line(registry.organisation(actor, into).await?))
        }
        Org::Remove { name, reason } => {
            let organisation = registry.organisation_named(actor, &name).await?;
            registry.remove_organisation(actor, organisation.id, Reason { reason }).await?;
            report::lines([format!("removed {name}, and withdrew {}", count(organisation.entities as usize, "entity"))])
        }
    }
}

pub async fn user(context: &CommandContext, command: User) -> anyhow::Result<()> {
    let CommandContext { registry, actor, .. } = context;
    let set_disabled = async |email: String, disabled: bool| {
        let person = registry.person_at(actor, &email).await?;
        registry.set_access(actor, person.id, Access { role: person.role, disabled }).await?;
        report::lines(person_line(Person { disabled, ..person }))
    };
    match command {
        User::List => {
            print_all(async |paging| registry.people(actor, Default::default(), paging).await, person_line).await
        }
        User::Invite { email, role, language } => {
            let organisation = organisation_id(context, role.org).await?;
            let role = match organisation {
                Some(_) => AccountRole::Member,
                None if role.operator => AccountRole::Operator,
                None => AccountRole::Auditor,
            };
            let (_, link) = registry.invite(actor, Invitation { email, role, organisation, language }).await?;
            let Some(link) = link else {
                note("the invitation is held, and gets its link when you run `metaseal mail release`");
                return Ok(());
            };
            note("the invitation is being mailed; its link works once, within 7 days");
            report::result_line(link)
        }
        User::Recover { email } => {
            let link = registry.recover(actor, &email).await?;
            note("give this link to the account's owner; it works once, within an hour");
            report::result_line(link)
        }
        User::Disable { email } => set_disabled(email, true).await,
        User::Enable { email } => set_disabled(email, false).await,
    }
}

pub async fn token(context: &CommandContext, command: Token) -> anyhow::Result<()> {
    let CommandContext { registry, actor, .. } = context;
    match command {
        Token::Create { org, name, scope, days, .. } => {
            let issued = registry
                .create_service_token(actor, organisation_id(context, org).await?, NewToken { name, scope, days })
                .await?;
            note(format_args!("token {} expires on {}", issued.token.id, issued.token.expires_at.date_naive()));
            report::result_line(issued.secret.reveal())
        }
        Token::List => {
            let line = |token: tokens::Token| {
                let scope = variant_name(token.scope);
                let until = token.expires_at.date_naive();
                vec![format!("{:<5} {scope:<7} until {until}  {}  by {}", token.id, token.name, token.created_by)]
            };
            print_all(async |paging| registry.tokens(actor, paging).await, line).await
        }
        Token::Revoke { id } => {
            registry.revoke_token(actor, id).await?;
            report::result_line(format_args!("revoked token {id}"))
        }
    }
}

async fn organisation_id(
    CommandContext { registry, actor, .. }: &CommandContext,
    organisation: Option<String>,
) -> anyhow::Result<Option<i64>> {
    let Some(name) = organisation else { return Ok(None) };
    Ok(Some(registry.organisation_named(actor, &name).await?.id))
}

fn person_line(person: Person) -> Vec<String> {
    let role = if person.disabled { "disabled".to_owned() } else { variant_name(person.role) };
    let organisations: Vec<_> = person.organisations.into_iter().map(|organisation| organisation.name).collect();
    vec![format!("{:<40} {role:<9} {:<24} {}", person.email, person.name, organisations.join(", "))]
}
