//! `metaseal verify`.

use std::fs::File;

use anyhow::{Context, ensure};
use metaseal_saml::{Refusal, Splitter, Verifier, time};
use openssl::x509::X509;

use crate::cli::Verify;
use crate::report::{self, count};
use crate::{Verdict, inputs};

pub fn run(verify: &Verify) -> anyhow::Result<Verdict> {
    let bytes = std::fs::read(&verify.cert)
        .with_context(|| format!("cannot read the certificate {}", verify.cert.display()))?;
    let certificates =
        X509::from_der(&bytes).map(|one| vec![one]).or_else(|_| X509::stack_from_pem(&bytes)).unwrap_or_default();
    ensure!(!certificates.is_empty(), "{} holds no X.509 certificate in PEM or DER form", verify.cert.display());

    let (context, limits) = (verify.judging.context(), verify.judging.limits());
    let verifier = Verifier {
        pinned: &certificates.iter().map(|certificate| certificate.to_der()).collect::<Result<Vec<_>, _>>()?,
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
