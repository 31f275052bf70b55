//! Exclusive canonical XML, without comments.

use std::collections::BTreeSet;
use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;

use super::{Element, c_string, ffi, is_space};
use crate::names::XSI;

impl<'d> Element<'d> {
    /// The form that a signature digests. Namespaces in `also` are kept though no name uses them.
    /// There is none if a namespace is a relative URI.
    pub(crate) fn canonical(self, also: &BTreeSet<&str>) -> Option<Vec<u8>> {
        let prefixes: Vec<_> =
            also.iter().map(|prefix| c_string(if prefix.is_empty() { "#default" } else { prefix })).collect();
        let mut list: Vec<*mut u8> =
            prefixes.iter().map(|p| p.as_ptr().cast_mut().cast()).chain([null_mut()]).collect();
        let is_whole = self.node.prev.is_null() && self.node.next.is_null() && self.parent().is_none();
        let mut bytes: Vec<u8> = Vec::new();
        // SAFETY: libxml2 only reads the tree and the list, and the buffer is closed while `bytes`
        // lives. The bytes are taken as they come: a chunk may end inside a character.
        let status = unsafe {
            let output = ffi::xmlOutputBufferCreateIO(Some(append), None, (&raw mut bytes).cast(), null_mut());
            assert!(!output.is_null(), "out of memory");
            let status = ffi::xmlC14NExecute(
                self.node.doc,
                if is_whole { None } else { Some(is_inside) },
                std::ptr::from_ref(self.node).cast_mut().cast(),
                ffi::xmlC14NMode_XML_C14N_EXCLUSIVE_1_0 as c_int,
                list.as_mut_ptr(),
                0,
                output,
            );
            status.min(ffi::xmlOutputBufferClose(output))
        };
        (status >= 0).then_some(bytes)
    }

    /// The element as XML that means the same wherever it is put.
    pub fn standalone(self) -> Option<String> {
        String::from_utf8(self.canonical(&self.prefixes_in_values())?).ok()
    }

    /// The declared prefixes that values use, as `xs` in `xsi:type="xs:string"`. Canonicalisation
    /// would drop them. The default namespace is the empty prefix.
    pub(crate) fn prefixes_in_values(self) -> BTreeSet<&'d str> {
        let outer = std::iter::successors(self.parent(), |element| element.parent());
        let mut declared: BTreeSet<&str> = outer.flat_map(Self::declarations).map(|(prefix, _)| prefix).collect();
        let mut used = BTreeSet::new();
        for element in self.subtree() {
            declared.extend(element.declarations().map(|(prefix, _)| prefix));
            for value in element.attributes().map(|attribute| attribute.value).chain(element.text_parts()) {
                let value = value.trim_start_matches(is_space);
                let start = &value[..value.floor_char_boundary(256)];
                used.extend(
                    start.split_once(':').and_then(|(prefix, _)| declared.get(prefix)).filter(|p| !p.is_empty()),
                );
            }
            if element.attribute_in(XSI, "type").is_some_and(|value| !value.contains(':')) {
                used.insert("");
            }
        }
        used
    }
}

unsafe extern "C" fn append(bytes: *mut c_void, chunk: *const c_char, length: c_int) -> c_int {
    if length > 0 {
        // SAFETY: `bytes` is the vector of `canonical`, and libxml2 passes `length` readable bytes.
        unsafe {
            (*bytes.cast::<Vec<u8>>()).extend_from_slice(std::slice::from_raw_parts(chunk.cast(), length as usize))
        };
    }
    length
}

unsafe extern "C" fn is_inside(top: *mut c_void, node: *mut ffi::xmlNode, parent: *mut ffi::xmlNode) -> c_int {
    // SAFETY: libxml2 passes nodes of the live tree. A namespace is not a node, but has its type
    // at the same offset, and nothing else of it is read.
    unsafe {
        let is_namespace = node.is_null() || (*node).type_ == ffi::xmlElementType_XML_NAMESPACE_DECL;
        let mut current = if is_namespace { parent } else { node };
        while !current.is_null() && current != top.cast() {
            current = (*current).parent;
        }
        c_int::from(!current.is_null())
    }
}
