//! Keeps an HSM that does not answer from holding up its callers, and with them the jobs' locks.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use super::module::TokenError;

#[derive(Default)]
pub struct CallTimeout {
    /// The calls that timed out and may still be running. A PKCS#11 call cannot be cancelled.
    abandoned: Mutex<Vec<JoinHandle<()>>>,
}

impl CallTimeout {
    /// Runs `work` on its own thread. It fails after `limit`, or at once if an earlier call still hangs.
    pub fn call<T: Send + 'static>(
        &self,
        limit: Duration,
        work: impl FnOnce() -> Result<T, TokenError> + Send + 'static,
    ) -> Result<T, TokenError> {
        let abandoned = || self.abandoned.lock().unwrap_or_else(PoisonError::into_inner);
        let silent = || TokenError::Away(format!("the HSM has not answered for {} seconds or more", limit.as_secs()));
        abandoned().retain(|call| !call.is_finished());
        if !abandoned().is_empty() {
            return Err(silent());
        }
        let (sender, outcome) = channel();
        let call = std::thread::Builder::new().spawn(move || _ = sender.send(work()));
        let call = call.map_err(|error| TokenError::Other(format!("the HSM cannot be called: {error}")))?;
        match outcome.recv_timeout(limit) {
            Ok(outcome) => outcome,
            Err(RecvTimeoutError::Disconnected) => Err(TokenError::Other("the call of the HSM broke off".to_owned())),
            Err(RecvTimeoutError::Timeout) => {
                abandoned().push(call);
                Err(silent())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_that_hangs_fails_and_no_other_is_made_until_it_returns() {
        let call_timeout = CallTimeout::default();
        let (release, held) = channel::<()>();
        let ample = Duration::from_secs(60);
        assert!(matches!(call_timeout.call(Duration::ZERO, move || Ok(held.recv())), Err(TokenError::Away(_))));
        assert!(matches!(call_timeout.call(ample, || Ok(())), Err(TokenError::Away(_))));
        drop(release);
        let tries = (0..6000).map(|_| std::thread::sleep(Duration::from_millis(10)));
        assert_eq!(tries.filter_map(|()| call_timeout.call(ample, || Ok(7)).ok()).next(), Some(7));
    }
}
