//! Runs `metaseal verify`.

use std::fs::File;

use metaseal_saml::{Refusal, Splitter, Verifier, time};

use crate::cli::Verify;
use crate::report::{self, count};
use crate::{Verdict, inputs};

pub fn run(verify: &Verify) -> anyhow::Result<Verdict> {
    let certificates = inputs::certificates(&verify.cert)?;

    let context = verify.judging.context();
    let limits = verify.judging.limits();
    let verifier = Verifier {
        pinned: &certificates.into_iter().map(|certificate| certificate.der).collect::<Vec<_>>(),
        at: context.at,
        skew: context.skew,
        max_validity: verify.max_validity.0,
        allow_sha1: verify.allow_sha1,
        limits,
    };
    let outcome = match Splitter::<File>::refuse_size(inputs::size_of_file(&verify.file)?, &limits) {
        Some(refusal) => Err(Refusal::from(refusal.problem)),
        None => verifier.verify(inputs::reader(&verify.file)?),
    };
    let file = verify.file.display();
    match outcome {
        Ok(verified) => {
            let until = verified
                .valid_until
                .map_or("no validUntil".to_owned(), |end| format!("valid until {}", time::show(end)));
            report::result_line(format_args!(
                "{file}: verified: {}, signed with {}, {until}",
                count(verified.entities, "entity"),
                verified.method
            ))?;
            Ok(Verdict::Passed)
        }
        Err(refusal) => report::result_line(format_args!("{file}: refused: {refusal}")).map(|()| Verdict::Failed),
    }
}
