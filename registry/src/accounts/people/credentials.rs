//! Passwords and one-time codes, and the limits on guessing them.

use argon2::{Argon2, PasswordHasher, PasswordVerifier};
use chrono::TimeDelta;
use metaseal_schema::{Instant, attempts};
use totp_rs::{Builder, Totp};

use crate::{Error, Registry, Result, Secret, blocking, text};

const PASSWORD_LENGTH: std::ops::RangeInclusive<usize> = 12..=256;
/// How long a failed try counts.
const MEMORY: TimeDelta = TimeDelta::minutes(15);

impl Registry {
    /// Checks a new password's length, and hashes it with Argon2id at the costs that OWASP recommends.
    pub(super) async fn hash(&self, password: Secret) -> Result<String> {
        if !PASSWORD_LENGTH.contains(&password.reveal().chars().count()) {
            return Err(Error::Invalid(text!("a password needs 12 to 256 characters")));
        }
        let _permit = self.throttle.passwords.permit().await?;
        let hash = move || Argon2::default().hash_password(password.reveal().as_bytes()).map(|hash| hash.to_string());
        blocking(hash).await?.map_err(|error| Error::Damaged(error.to_string()))
    }

    /// Checks a password against a hash. It takes as long without a hash, so that timing does not reveal who has an
    /// account.
    pub(super) async fn is_password(&self, password: Secret, hash: Option<String>) -> Result<bool> {
        let _permit = self.throttle.passwords.permit().await?;
        blocking(move || {
            let password = password.reveal().as_bytes();
            match hash.and_then(|hash| argon2::PasswordHash::new(&hash).ok()) {
                Some(hash) => Argon2::default().verify_password(password, &hash).is_ok(),
                None => std::hint::black_box(Argon2::default().hash_password(password)).is_ok_and(|_| false),
            }
        })
        .await
    }

    /// Counts a try before it is judged, so that parallel tries gain nothing. Each pair is a key and the most tries
    /// that it allows.
    pub(super) async fn attempt(&self, limits: &[(String, i64)]) -> Result<Vec<i64>> {
        let tx = self.database.begin().await?;
        let now = self.clock.now();
        let counted = attempts::add(&tx, limits, now - MEMORY, now).await?;
        tx.commit().await?;
        counted.ok_or_else(|| Error::TooMany(text!("there have been too many tries; wait 15 minutes")))
    }

    /// Builds the TOTP generator for a secret in base32.
    pub(super) fn totp(&self, secret: &str, email: &str) -> Result<Totp> {
        let damaged = |error: &dyn std::error::Error| Error::Damaged(format!("a TOTP secret: {error}"));
        let secret = totp_rs::Secret::try_from_base32(secret).map_err(|error| damaged(&error))?;
        // A colon separates the two names in the URL.
        let builder = Builder::new().with_secret(secret).with_account_name(email.replace(':', " "));
        builder.with_issuer(Some(self.config.name.replace(':', " "))).build().map_err(|error| damaged(&error))
    }
}

pub(super) fn new_totp_secret() -> String {
    totp_rs::Secret::new_stack(crate::plumbing::secret::random()).to_base32()
}

/// Returns the time step of a correct code. A code from the step before or after the current one is correct too.
pub(super) fn step_of(totp: &Totp, code: &str, now: Instant) -> Option<i64> {
    totp.check(&code.replace(' ', ""), now.timestamp() as u64).map(|step| step as i64)
}

pub(super) fn wrong_code() -> Error {
    Error::Invalid(text!("the code is wrong, or has been used; wait for the next one"))
}
