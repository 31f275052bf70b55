//! Checks one signature against one key, with xmlsec.

use std::ffi::c_int;

use xmlsec::bindings as sec;
use xmlsec::{XmlSecKey, XmlSecKeyFormat, XmlSecSignatureContext};

use super::{Document, Element, c_string, ffi, initialise, memory};

unsafe extern "C" {
    fn xmlSecErrorsDefaultCallbackEnableOutput(enabled: c_int);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignatureCheck {
    Valid,
    /// The digest of the signed element is not the one in the signature.
    Altered,
    /// The digest matches, but this key did not make the signature.
    OtherKey,
    /// xmlsec could not process the signature with this key.
    Unusable,
}

/// Checks the signature that `find` picks, using only the key of `certificate` (DER). The caller must already
/// have checked what the signature refers to and which transforms it names. A reference by ID is resolved to the
/// signature's parent.
pub fn check_signature(
    document: &mut Document,
    find: impl FnOnce(Element<'_>) -> Option<Element<'_>>,
    certificate: &[u8],
) -> SignatureCheck {
    initialise();
    let mut context = XmlSecSignatureContext::new();
    // SAFETY: it only sets a flag.
    unsafe { xmlSecErrorsDefaultCallbackEnableOutput(0) };
    let Ok(key) = XmlSecKey::from_memory(certificate, XmlSecKeyFormat::CertDer, None) else {
        return SignatureCheck::Unusable;
    };
    context.insert_key(key);
    let Some(signature) = find(document.root()) else { return SignatureCheck::Unusable };
    let id = signature.parent().and_then(|signed| signed.attribute("ID")).map(c_string);
    let signature = std::ptr::from_ref(signature.node).cast_mut();

    // SAFETY: the document is borrowed exclusively, so xmlsec may register IDs in it. The context
    // is alive until the end of the function, and so are the references that it holds.
    let outcome = unsafe {
        if let Some(id) = id {
            let attribute = ffi::xmlHasNsProp((*signature).parent, c"ID".as_ptr().cast(), std::ptr::null());
            ffi::xmlAddID(std::ptr::null_mut(), document.doc.as_ptr(), id.as_ptr().cast(), attribute);
            if ffi::xmlGetID(document.doc.as_ptr(), id.as_ptr().cast()) != attribute {
                return SignatureCheck::Unusable;
            }
        }
        let raw = context.as_ptr();
        (*raw).flags |= sec::XMLSEC_DSIG_FLAGS_IGNORE_MANIFESTS;
        (*raw).enabledReferenceUris = sec::xmlSecTransformUriTypeEmpty | sec::xmlSecTransformUriTypeSameDocument;
        let status = memory::pooled(|| sec::xmlSecDSigCtxVerify(raw, signature.cast()));
        let references = &raw mut (*raw).signedInfoReferences;
        let digest = (sec::xmlSecPtrListGetSize(references) == 1)
            .then(|| (*sec::xmlSecPtrListGetItem(references, 0).cast::<sec::xmlSecDSigReferenceCtx>()).status);
        const SUCCEEDED: sec::xmlSecDSigStatus = sec::xmlSecDSigStatus_xmlSecDSigStatusSucceeded;
        match digest {
            Some(SUCCEEDED) if status == 0 && (*raw).status == SUCCEEDED => SignatureCheck::Valid,
            Some(SUCCEEDED) => SignatureCheck::OtherKey,
            Some(sec::xmlSecDSigStatus_xmlSecDSigStatusInvalid) => SignatureCheck::Altered,
            _ => SignatureCheck::Unusable,
        }
    };
    // A failed check leaves errors in OpenSSL's queue, where this thread's next call would find them.
    drop(openssl::error::ErrorStack::get());
    outcome
}
