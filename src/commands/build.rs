//! Runs `metaseal build`.

use std::io::{BufWriter, Write};

use anyhow::Context;
use metaseal_policies::Checker;
use metaseal_saml::{
    AGGREGATE_END, Aggregate, Curated, EntityId, Fragment, Publisher, RegistrationInfo, SigningCertificate, Verifier,
    Window, time,
};
use rayon::prelude::*;

use crate::cli::Build;
use crate::keys::{read_certificate, signer};
use crate::report::{self, count};
use crate::{Verdict, inputs, outputs, values};

pub fn run(build: &Build) -> anyhow::Result<Verdict> {
    let policy = build.registrar.load_policy(&build.policy)?.without_notices();
    anyhow::ensure!(
        policy.laboratory_demands().require.is_empty(),
        "the policy `{}` demands results of the laboratory, which only a registry has",
        policy.name
    );
    let signer = signer(&build.key, read_certificate(&build.cert)?)?;
    if let Some(demands) = policy.feed_demands() {
        let key_fault = demands.key_fault(&signer.certificate().details().key);
        if let Some(fault) = key_fault.or(demands.validity_fault(build.valid_for)) {
            anyhow::bail!("under the policy `{}`, {fault}", policy.name);
        }
    }
    values::validity_warning(build.valid_for).inspect(|warning| report::note(warning));
    let mut context = build.judging.context();
    context.federation_keys.push(signer.certificate().details().key.clone());
    let inputs = inputs::open(&build.paths, build.judging.limits(), Some(&build.output))?;
    // An aggregator wants to know who registered each entity.
    let given_authority = build.registrar.registration_authority.as_deref();
    let authority = given_authority.or(policy.feed_demands().map(|_| build.name.as_str()));
    let registration = authority.map(|authority| RegistrationInfo {
        authority: authority.to_owned(),
        instant: None,
        policies: build.registration_policy.clone(),
    });
    let register = |curated: &mut Curated| curated.register_as(registration.as_ref(), &[]);
    let checker = Checker { policies: &[policy], context: &context };
    let judged = checker.check_all_prepared(inputs, register, |curated, _| curated.fragment());
    if !super::may_go_on(&judged, build.skip_invalid, "nothing was written") {
        return Ok(Verdict::Failed);
    }

    let mut passed: Vec<_> =
        judged.iter().filter_map(|entity| Some((&entity.entity_id, entity.passed.as_ref()?))).collect();
    passed.sort_unstable_by_key(|(id, _)| *id);
    let fragments = || passed.iter().map(|(_, fragment)| *fragment);
    let window = Window {
        signed_at: context.at,
        valid_until: context.at + build.valid_for,
        cache_duration: build.cache_duration,
    };
    let publisher = Publisher { name: &build.name, authority: &build.name };
    let head = || {
        let head = Aggregate::sign(publisher, window, fragments(), &*signer)?.head;
        if build.verify {
            verify(&head, &passed, signer.certificate(), window).context("nothing was written")?;
        }
        Ok(head)
    };
    let rest = |file: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(1 << 20, file);
        fragments().try_for_each(|fragment| out.write_all(fragment.served()))?;
        out.write_all(AGGREGATE_END.as_bytes())?;
        out.flush()
    };
    let entities = count(passed.len(), "entity");
    let until = time::show(window.valid_until);
    let summary = format!("signed {entities}, valid until {until}{}", super::caveats(&judged, &build.policy));
    let length = Aggregate::head_length(publisher, window, signer.certificate());
    outputs::write_under_head(&build.output, length, head, rest)?;
    // The process is about to end, and freeing each entity takes a noticeable time.
    std::mem::forget(judged);
    if inputs::is_standard(&build.output) {
        report::note(summary);
    } else {
        report::result_line(format_args!("{}: {summary}", build.output.display()))?;
    }
    Ok(Verdict::Passed)
}

/// Makes the checks that the registry makes before it serves a feed.
fn verify(
    head: &str,
    entities: &[(&Option<EntityId>, &Fragment)],
    certificate: &SigningCertificate,
    window: Window,
) -> anyhow::Result<()> {
    entities.par_iter().try_for_each(|(id, fragment)| {
        let name = || id.as_ref().map(EntityId::to_string).unwrap_or_default();
        fragment.check().with_context(|| format!("the entity {} fails its check", name()))
    })?;
    let pinned = [certificate.details().der.clone()];
    let fragments = entities.iter().map(|(_, fragment)| *fragment);
    Verifier::of_own(&pinned, window.signed_at)
        .verify_fragments(head, fragments)
        .context("the feed fails its check")?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use metaseal_saml::Piece;
    use metaseal_saml::sample::{Identity, Sample};

    use super::*;

    #[test]
    fn a_feed_whose_head_was_signed_over_other_entities_or_with_another_key_fails_its_check() {
        let fragment = |host: &str| Piece::stored(Sample::sp(host).0).curate().ok()?.fragment();
        let [signed, other] = ["a.example.org", "b.example.org"].map(|host| fragment(host).expect("it is valid"));
        let [signer, stranger] = [Identity::ec().signer(), Identity::ec().signer()];
        let now = chrono::Utc::now();
        let day = chrono::TimeDelta::days(1);
        let window = Window { signed_at: now, valid_until: now + day, cache_duration: day };
        let publisher = Publisher { name: "https://example.org/", authority: "https://example.org/" };
        let head = Aggregate::sign(publisher, window, [&signed], &signer).expect("it can sign").head;

        let passes = |fragment: &Fragment, key: &dyn metaseal_saml::Signer| {
            verify(&head, &[(&None, fragment)], key.certificate(), window).is_ok()
        };
        assert!(passes(&signed, &signer));
        assert!(!passes(&other, &signer));
        assert!(!passes(&signed, &stranger));
    }
}
