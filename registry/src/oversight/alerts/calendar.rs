//! An organisation's deadlines, as a list and as a calendar (RFC 5545).

use chrono::TimeDelta;
use icalendar::{Calendar, Component, Event, EventLike};
use metaseal_schema::alerts::{self, Cause, MemberNotice};
use metaseal_schema::{audit, organisations, variant_name};

use super::member_alerts::describe;
use crate::members::organisations::existing;
use crate::{Actor, Error, Registry, Result, TokenScope, text};

#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Deadlines {
    /// The deadlines, the earliest first.
    pub items: Vec<MemberNotice>,
    /// The URL to subscribe to in a calendar program. Anybody who has it can read the deadlines.
    pub calendar_url: String,
}

impl Registry {
    pub async fn deadlines(&self, actor: &Actor, organisation: i64) -> Result<Deadlines> {
        actor.authorize(TokenScope::Read, Some(organisation))?;
        let tx = self.database.snapshot().await?;
        existing(&tx, organisation).await?;
        Ok(Deadlines {
            items: alerts::deadlines(&tx, Some(&[organisation]), self.clock.now(), None, None).await?,
            calendar_url: format!(
                "{}/calendars/{}.ics",
                self.site(&tx).await?,
                organisations::calendar(&tx, organisation).await?
            ),
        })
    }

    /// Gives an organisation's calendar a new URL. The old URL stops working.
    pub async fn renew_calendar(&self, actor: &Actor, organisation: i64) -> Result<()> {
        actor.authorize(TokenScope::Write, Some(organisation))?;
        let tx = self.database.begin().await?;
        let name = existing(&tx, organisation).await?.name;
        organisations::renew_calendar(&tx, organisation).await?;
        self.commit(tx, actor, &[audit::Event::new("organisation.calendar-renewed", name, serde_json::json!({}))]).await
    }

    pub async fn calendar(&self, secret: &str) -> Result<String> {
        let tx = self.database.snapshot().await?;
        let now = self.clock.now();
        let organisation =
            organisations::by_calendar(&tx, secret).await?.ok_or_else(|| Error::no_such(text!("calendar")))?;
        let site = self.site(&tx).await?;
        let mut calendar = Calendar::new();
        let line = |text: String| text.replace(char::is_control, " ");
        calendar.name(&line(format!("{}: {}", self.config.name, organisation.name)));
        for notice in alerts::deadlines(&tx, Some(&[organisation.id]), now, None, None).await? {
            let Some(at) = notice.at else { continue };
            // Describe it as of just before the deadline, so that the text is true on whichever day it is read.
            let (what, remedy) = describe(&notice, at - TimeDelta::seconds(1));
            let thing = match notice.cause {
                Cause::Certificate | Cause::IdpCertificate => "Certificate",
                Cause::Waiver => "Waiver",
                Cause::Grace => "Grace period",
                Cause::Assertion => "Assertion",
                _ => "Metadata",
            };
            let uid = format!("{} {} {} {at}", self.authority, variant_name(notice.cause), notice.key);
            let mut event = Event::new();
            event.uid(&hex::encode(&openssl::sha::sha256(uid.as_bytes())[..16])).timestamp(now).starts(at);
            event.summary(&line(format!("{thing} ends: {}", notice.entity_id)));
            event.description(&line(format!("{what} {remedy}"))).url(&format!("{site}{}", notice.page));
            calendar.push(event.done());
        }
        Ok(calendar.to_string())
    }
}
