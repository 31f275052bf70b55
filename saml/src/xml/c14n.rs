//! Canonicalises a document with libxml2, as xmlsec does. It shares no code with our own writer, and so can judge it.

use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr::null_mut;

use super::edit::free;
use super::{Document, c_string, ffi, initialise, memory};
use crate::names::DS;

/// A method of canonicalisation. Comments are always left out, as they are wherever a signature refers to its own
/// document.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Canonicalisation {
    /// Exclusive XML Canonicalization 1.0, with the prefixes of its `InclusiveNamespaces`.
    Exclusive(Vec<String>),
    /// Canonical XML 1.0.
    Inclusive,
    /// Canonical XML 1.1.
    Inclusive11,
}

impl Canonicalisation {
    /// The method with which this crate signs.
    pub const OURS: Self = Self::Exclusive(Vec::new());
}

impl Document {
    /// Returns the canonical form of the whole document, or `None` if it has none.
    pub(crate) fn canonical_by_libxml2(&self, method: &Canonicalisation) -> Option<Vec<u8>> {
        let (mode, prefixes) = match method {
            Canonicalisation::Exclusive(prefixes) => (ffi::xmlC14NMode_XML_C14N_EXCLUSIVE_1_0, &prefixes[..]),
            Canonicalisation::Inclusive => (ffi::xmlC14NMode_XML_C14N_1_0, &[][..]),
            Canonicalisation::Inclusive11 => (ffi::xmlC14NMode_XML_C14N_1_1, &[][..]),
        };
        let prefixes: Vec<CString> = prefixes.iter().map(|prefix| c_string(prefix)).collect();
        let mut pointers: Vec<*mut u8> = prefixes.iter().map(|prefix| prefix.as_ptr().cast_mut().cast()).collect();
        pointers.push(null_mut());
        let list = if prefixes.is_empty() { null_mut() } else { pointers.as_mut_ptr() };
        let mut canonical: Vec<u8> = Vec::with_capacity(self.text_length() + self.text_length() / 8);
        initialise();

        // SAFETY: libxml2 only reads the tree and the list, which ends in a null pointer. The output buffer is closed
        // here, while `canonical` lives.
        let is_written = memory::pooled(|| unsafe {
            let output = ffi::xmlOutputBufferCreateIO(Some(append), None, (&raw mut canonical).cast(), null_mut());
            assert!(!output.is_null(), "out of memory");
            let written = ffi::xmlC14NExecute(self.doc.as_ptr(), None, null_mut(), mode as c_int, list, 0, output);
            let closed = ffi::xmlOutputBufferClose(output);
            written >= 0 && closed >= 0
        });
        is_written.then_some(canonical)
    }

    /// Removes the root's first `Signature` and leaves the text around it, as the enveloped-signature transform does.
    pub(crate) fn remove_signature(&mut self) {
        let Some(signature) = self.root().child(DS, "Signature") else { return };
        let node = std::ptr::from_ref(signature.node).cast_mut();
        // SAFETY: the node is in our tree, which is borrowed exclusively.
        unsafe { free(node) }
    }

    /// Removes the comments and processing instructions before and after the root element.
    pub(crate) fn remove_all_but_root(&mut self) {
        let root = self.root_node();
        // SAFETY: the root stays, and its siblings are in our tree, which is borrowed exclusively.
        unsafe {
            while !(*root).prev.is_null() {
                free((*root).prev);
            }
            while !(*root).next.is_null() {
                free((*root).next);
            }
        }
    }
}

unsafe extern "C" fn append(target: *mut c_void, bytes: *const c_char, length: c_int) -> c_int {
    if length > 0 {
        // SAFETY: libxml2 passes the vector of `canonical_by_libxml2`, and `length` bytes.
        unsafe {
            (*target.cast::<Vec<u8>>()).extend_from_slice(std::slice::from_raw_parts(bytes.cast(), length as usize));
        }
    }
    length
}
