//! `metaseal build`.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, anyhow};
use metaseal_policies::{Checker, Policy};
use metaseal_saml::{AGGREGATE_END, Aggregate, PemSigner, Publisher, Signer, Window, time};
use metaseal_worker::token::{TokenSigner, Uri};

use crate::cli::Build;
use crate::data_folder::token::read_certificate;
use crate::report::{self, count};
use crate::{Verdict, inputs, values};

pub fn run(build: &Build) -> anyhow::Result<Verdict> {
    let (policy, signer) = (Policy::load(&build.policy)?.without_notices(), signer(build)?);
    values::doubt_about_validity(build.valid_for).inspect(|doubt| report::note(doubt));
    let mut context = build.judging.context();
    context.federation_keys.push(signer.certificate().details().key.clone());
    let inputs = inputs::open(&build.paths, build.judging.limits(), Some(&build.output))?;
    let judged = Checker { policies: &[policy], context: &context }.check_all(inputs, |curated, _| curated.fragment());
    if !super::may_go_on(&judged, build.skip_invalid, "nothing was written") {
        return Ok(Verdict::Failed);
    }

    let mut passed: Vec<_> = judged.iter().filter_map(|one| Some((&one.entity_id, one.passed.as_ref()?))).collect();
    passed.sort_unstable_by_key(|(id, _)| *id);
    let fragments = || passed.iter().map(|(_, fragment)| *fragment);
    let window = Window {
        signed_at: context.at,
        valid_until: context.at + build.valid_for,
        cache_duration: build.cache_duration,
    };
    let aggregate =
        Aggregate::sign(Publisher { name: &build.name, authority: &build.name }, window, fragments(), &*signer)?;

    let write = |file: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(1 << 20, file);
        out.write_all(aggregate.head.as_bytes())?;
        fragments().try_for_each(|fragment| out.write_all(fragment.served()))?;
        out.write_all(AGGREGATE_END.as_bytes())?;
        out.flush()
    };
    let (entities, until) = (count(passed.len(), "entity"), time::show(window.valid_until));
    let summary = format!("signed {entities}, valid until {until}{}", super::reservations(&judged, &build.policy));
    if inputs::is_standard(&build.output) {
        write(&mut io::stdout().lock()).context("cannot write the feed")?;
        report::note(summary);
    } else {
        replace(&build.output, write).with_context(|| format!("cannot write {}", build.output.display()))?;
        report::result_line(format_args!("{}: {summary}", build.output.display()))?;
    }
    Ok(Verdict::Passed)
}

fn signer(build: &Build) -> anyhow::Result<Box<dyn Signer>> {
    let certificate = read_certificate(&build.cert)?;
    if build.key.starts_with("pkcs11:") {
        let uri = build.key.parse::<Uri>().map_err(|error| anyhow!("--key: {error}"))?;
        let uri = uri.with_default("pin-value", std::env::var("METASEAL_SIGNING_PIN").ok());
        return Ok(Box::new(TokenSigner::open(uri, Some(certificate)).context("the signing key cannot be used")?));
    }
    // A mistyped URI could hold a PIN.
    let shown = build.key.split("pin-value").next().unwrap_or_default();
    let pem = std::fs::read(&build.key).with_context(|| format!("cannot read the key {shown}"))?;
    Ok(Box::new(PemSigner::new(&pem, certificate).with_context(|| format!("the key {shown} cannot be used"))?))
}

/// Whoever reads the file sees the old feed or the new one, never a part. Its permissions stay,
/// and a link to it stays a link.
fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return write(&mut File::options().write(true).open(path)?);
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    let mut new =
        tempfile::Builder::new().prefix(".metaseal-").permissions(Permissions::from_mode(0o666)).tempfile_in(folder)?;
    if let Some(existing) = existing {
        new.as_file().set_permissions(existing.permissions())?;
    }
    write(new.as_file_mut())?;
    new.as_file().sync_all()?;
    new.persist(&path)?;
    File::open(folder)?.sync_all()
}
