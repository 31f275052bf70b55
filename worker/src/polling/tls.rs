//! Finds out what CATS asks of a server's TLS: its versions, its suites, and the root of its chain.

use anyhow::Context;
use metaseal_lab::probe::{GOOD_SUITES, OUTGOING_SUITES, TlsDetails, UNLISTED_SUITE_1_3};
use openssl::error::ErrorStack;
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::{X509, X509StoreContext};

use crate::fetch::{Fetcher, Offer};

/// Each handshake offers a whole class of suites. If the server accepts any of them, it chooses one.
pub async fn details(fetcher: &Fetcher, origin: &str, root_stores: &[(String, Vec<u8>)]) -> anyhow::Result<TlsDetails> {
    let origin = origin.parse()?;
    let chain = fetcher.handshake(&origin, Offer::Usual).await?.context("the handshake failed")?.chain;
    let listed = GOOD_SUITES.split_whitespace().chain(OUTGOING_SUITES.split_whitespace());
    let all_others: String = listed.fold("ALL:COMPLEMENTOFALL".to_owned(), |list, suite| format!("{list}:!{suite}"));

    let mut unlisted = fetcher.handshake(&origin, Offer::OldVersions).await?.map(|accepted| accepted.version);
    for offer in [Offer::Tls12(all_others), Offer::Tls13(UNLISTED_SUITE_1_3)] {
        if unlisted.is_none() {
            unlisted = fetcher.handshake(&origin, offer).await?.map(|accepted| accepted.suite);
        }
    }
    let outgoing = Offer::Tls12(Vec::from_iter(OUTGOING_SUITES.split_whitespace()).join(":"));
    let outgoing = fetcher.handshake(&origin, outgoing).await?.map(|accepted| accepted.suite);

    let mut distrusted_by = Vec::new();
    for (name, roots) in root_stores {
        if !leads_to_root(&chain, roots)? {
            distrusted_by.push(name.clone());
        }
    }
    Ok(TlsDetails {
        unlisted: unlisted.map(str::to_owned),
        outgoing: outgoing.map(str::to_owned),
        distrusted_by: (!root_stores.is_empty()).then_some(distrusted_by),
    })
}

fn leads_to_root(chain: &[X509], roots: &[u8]) -> Result<bool, ErrorStack> {
    let Some((own, others)) = chain.split_first() else { return Ok(false) };
    let mut store = X509StoreBuilder::new()?;
    X509::stack_from_pem(roots)?.into_iter().try_for_each(|root| store.add_cert(root))?;
    let mut intermediates = Stack::new()?;
    others.iter().try_for_each(|certificate| intermediates.push(certificate.clone()))?;
    X509StoreContext::new()?.init(&store.build(), own, &intermediates, |context| context.verify_cert())
}
