//! The one function that parses.

use std::ffi::{c_int, c_void};
use std::ptr::{NonNull, null};

use super::{Element, ElementMut, ffi, initialise, memory, message_of};
use crate::Limits;

/// The tree of a text above this size is worth returning to the system.
const LARGE: usize = 8 << 20;

/// A parsed XML document.
pub struct Document {
    pub(super) doc: NonNull<ffi::xmlDoc>,
    is_large: bool,
}

/// The first thing that libxml2 objected to.
#[derive(Debug)]
pub struct SyntaxError {
    pub code: u32,
    /// The byte of the text at which the parser stood.
    pub offset: usize,
    pub message: String,
}

impl Document {
    /// Parses strictly: no recovery, no network, no DTD. The text has no encoding declaration.
    pub(crate) fn parse(text: &str) -> Result<Self, SyntaxError> {
        // HUGE lifts libxml2's own limits, since ours have been applied and are settable. OLD10
        // allows only the names that Xerces, and so Shibboleth, can read.
        const OPTIONS: u32 = ffi::xmlParserOption_XML_PARSE_NONET
            | ffi::xmlParserOption_XML_PARSE_NOCDATA
            | ffi::xmlParserOption_XML_PARSE_HUGE
            | ffi::xmlParserOption_XML_PARSE_OLD10
            | ffi::xmlParserOption_XML_PARSE_IGNORE_ENC;
        let failure = |message: &str| SyntaxError { code: 0, offset: 0, message: message.to_owned() };
        let length = c_int::try_from(text.len()).map_err(|_| failure("the text is too long to parse whole"))?;
        initialise();

        let mut first_error: Option<SyntaxError> = None;
        // SAFETY: the context is used and freed here, while `text` and `first_error` live. It owns
        // its SAX table, so changing that affects no other parser.
        let doc = memory::pooled(|| unsafe {
            let context = ffi::xmlNewParserCtxt();
            assert!(!context.is_null(), "out of memory");
            (*context)._private = (&raw mut first_error).cast();
            let sax = &mut *(*context).sax;
            sax.startElementNs = Some(start_element);
            sax.internalSubset = Some(refuse_dtd);
            sax.serror = Some(keep_first_error);
            let doc = ffi::xmlCtxtReadMemory(context, text.as_ptr().cast(), length, null(), null(), OPTIONS as c_int);
            ffi::xmlFreeParserCtxt(context);
            doc
        });
        let document = NonNull::new(doc).map(|doc| Self { doc, is_large: text.len() > LARGE });
        match (first_error, document) {
            (Some(error), _) => Err(error),
            (None, Some(document)) if !document.root_node().is_null() => Ok(document),
            (None, _) => Err(failure("there is no root element")),
        }
    }

    pub fn root(&self) -> Element<'_> {
        // SAFETY: parsing made sure of a root, no edit removes it, and it lives as long as `self`.
        unsafe { Element::new(self.root_node()) }
    }

    pub(crate) fn root_mut(&mut self) -> ElementMut<'_> {
        // SAFETY: as in `root`, and the borrow is exclusive.
        unsafe { ElementMut::new(self.root_node()) }
    }

    pub(super) fn root_node(&self) -> *mut ffi::xmlNode {
        // SAFETY: the document is alive.
        unsafe { ffi::xmlDocGetRootElement(self.doc.as_ptr()) }
    }
}

impl Drop for Document {
    fn drop(&mut self) {
        // SAFETY: we own the document, and nothing borrows it any more.
        unsafe { ffi::xmlFreeDoc(self.doc.as_ptr()) };
        if self.is_large {
            memory::give_back();
        }
    }
}

/// Builds the element as usual, then notes where its start tag ends. libxml2's own line numbers
/// stop at 65,535 and say nothing about a file that is all on one line.
unsafe extern "C" fn start_element(
    context: *mut c_void,
    name: *const u8,
    prefix: *const u8,
    uri: *const u8,
    namespace_count: c_int,
    namespaces: *mut *const u8,
    attribute_count: c_int,
    defaulted_count: c_int,
    attributes: *mut *const u8,
) {
    // SAFETY: libxml2 passes the parser context of `parse`, and arguments that fit its own handler.
    unsafe {
        let parser = context.cast::<ffi::xmlParserCtxt>();
        if (*parser).nodeNr as usize > Limits::MAX_DEPTH {
            return stop(parser, 0, format!("elements are nested more than {} levels deep", Limits::MAX_DEPTH));
        }
        ffi::xmlSAX2StartElementNs(
            context,
            name,
            prefix,
            uri,
            namespace_count,
            namespaces,
            attribute_count,
            defaulted_count,
            attributes,
        );
        if let Some(node) = (*parser).node.as_mut() {
            node._private = std::ptr::without_provenance_mut(ffi::xmlByteConsumed(parser).max(0) as usize);
        }
    }
}

unsafe extern "C" fn refuse_dtd(context: *mut c_void, _: *const u8, _: *const u8, _: *const u8) {
    // SAFETY: libxml2 passes the parser context of `parse`.
    unsafe { stop(context.cast(), 0, "it has a DTD".to_owned()) }
}

unsafe extern "C" fn keep_first_error(context: *mut c_void, error: ffi::xmlErrorPtr) {
    // SAFETY: libxml2 passes the parser context of `parse` and a live error.
    unsafe {
        let error = &*error;
        // An `xml:id` that is no name or stands twice is reported as invalid; curation removes it.
        let is_about_ids = error.domain as u32 == ffi::xmlErrorDomain_XML_FROM_VALID
            || error.code as u32 == ffi::xmlParserErrors_XML_DTD_XMLID_VALUE;
        if error.level >= ffi::xmlErrorLevel_XML_ERR_ERROR && !is_about_ids {
            note(context.cast(), error.code as u32, || message_of(error));
        }
    }
}

/// # Safety
/// `parser` is the live context of `parse`.
unsafe fn note(parser: *mut ffi::xmlParserCtxt, code: u32, message: impl FnOnce() -> String) {
    // SAFETY: `parse` pointed `_private` at its `first_error`.
    unsafe {
        (*(*parser)._private.cast::<Option<SyntaxError>>()).get_or_insert_with(|| SyntaxError {
            code,
            offset: ffi::xmlByteConsumed(parser).max(0) as usize,
            message: message(),
        });
    }
}

/// # Safety
/// `parser` is the live context of `parse`, and the caller is a SAX content handler.
unsafe fn stop(parser: *mut ffi::xmlParserCtxt, code: u32, message: String) {
    // SAFETY: as the caller promises.
    unsafe {
        note(parser, code, || message);
        ffi::xmlStopParser(parser);
    }
}
