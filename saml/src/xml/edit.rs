//! Changes a parsed tree.

use std::marker::PhantomData;
use std::ptr::{null, null_mut};

use super::element::{ELEMENT, TEXT};
use super::{Attribute, Document, Element, borrowed, c_string, ffi, is_space};

/// An element that may be changed, along with everything inside it.
pub struct ElementMut<'d> {
    node: *mut ffi::xmlNode,
    document: PhantomData<&'d mut Document>,
}

/// A child node that [`ElementMut::retain_children`] asks about. Text is always kept, so it has no variant.
pub enum Child<'d> {
    Element(ElementMut<'d>),
    Comment,
    Instruction,
}

impl ElementMut<'_> {
    /// # Safety
    /// `node` is an element of a tree that nothing else uses while the result lives.
    pub(super) unsafe fn new(node: *mut ffi::xmlNode) -> Self {
        Self { node, document: PhantomData }
    }

    pub fn get(&self) -> Element<'_> {
        // SAFETY: the tree cannot change while `self` is borrowed.
        unsafe { Element::new(self.node) }
    }

    pub fn child_mut(&mut self, namespace: &str, name: &str) -> Option<ElementMut<'_>> {
        let wanted = self.get().children().position(|child| child.is(namespace, name))?;
        // SAFETY: the child is part of our tree, and `self` stays borrowed while it is used.
        unsafe { Some(ElementMut::new(self.nth_element(wanted))) }
    }

    /// Removes the children for which `keep` is false, with the indentation before them.
    pub fn retain_children(&mut self, mut keep: impl FnMut(Child<'_>) -> bool) {
        let mut has_elements = false;
        let mut has_removed = false;
        // SAFETY: `keep` can reach only the child's own subtree for changes, and no borrow that it
        // takes outlives the call. `next` is read before a node is freed.
        unsafe {
            let mut node = (*self.node).children;
            while !node.is_null() {
                let kept = match (*node).type_ {
                    TEXT => true,
                    ELEMENT => keep(Child::Element(ElementMut::new(node))),
                    ffi::xmlElementType_XML_COMMENT_NODE => keep(Child::Comment),
                    _ => keep(Child::Instruction),
                };
                let next = (*node).next;
                if kept {
                    has_elements |= (*node).type_ == ELEMENT;
                } else {
                    free(node);
                    has_removed = true;
                }
                node = next;
            }
        }
        if has_removed {
            self.join_texts(has_elements);
        }
    }

    /// Joins adjacent text nodes. Between elements, one indentation stands for several.
    fn join_texts(&mut self, has_elements: bool) {
        // SAFETY: only links of the live tree are followed. A text is copied before its node is freed,
        // and `xmlNodeSetContent` copies the new one as it is.
        unsafe {
            let mut node = (*self.node).children;
            while !node.is_null() {
                if is_text(node) && is_text((*node).next) {
                    let mut joined = borrowed((*node).content).to_owned();
                    let mut is_only_indentation = has_elements && is_indentation(node);
                    while is_text((*node).next) {
                        is_only_indentation &= is_indentation((*node).next);
                        if is_only_indentation {
                            joined.clear();
                        }
                        joined.push_str(borrowed((*(*node).next).content));
                        free((*node).next);
                    }
                    ffi::xmlNodeSetContent(node, c_string(&joined).as_ptr().cast());
                }
                node = (*node).next;
            }
        }
    }

    /// Calls `edit` on each attribute. `edit` returns `Some(Some(value))` to change the attribute, `Some(None)`
    /// to remove it, or `None` to leave it alone.
    pub fn edit_attributes(&mut self, mut edit: impl FnMut(Element<'_>, Attribute<'_>) -> Option<Option<String>>) {
        // SAFETY: the borrows given to `edit` end before the attribute is changed or freed.
        unsafe {
            let mut node = (*self.node).properties;
            while !node.is_null() {
                let next = (*node).next;
                match edit(self.get(), self.get().read_attribute(&*node)) {
                    None => {}
                    Some(None) => _ = ffi::xmlRemoveProp(node),
                    Some(Some(value)) => {
                        ffi::xmlSetNsProp(self.node, (*node).ns, (*node).name, c_string(&value).as_ptr().cast());
                    }
                }
                node = next;
            }
        }
    }

    /// Sets an attribute without a prefix.
    pub fn set_attribute(&mut self, name: &str, value: &str) {
        let name = c_string(name);
        let value = c_string(value);
        // SAFETY: libxml2 copies both strings.
        unsafe { ffi::xmlSetNsProp(self.node, null_mut(), name.as_ptr().cast(), value.as_ptr().cast()) };
    }

    /// Calls `edit` on each text node directly inside the element, and replaces the text if `edit` returns a new
    /// one.
    pub fn edit_text(&mut self, mut edit: impl FnMut(Element<'_>, &str) -> Option<String>) {
        // SAFETY: the borrows given to `edit` end before the node changes. On a text node,
        // `xmlNodeSetContent` copies the text as it is.
        unsafe {
            let mut node = (*self.node).children;
            while !node.is_null() {
                if is_text(node)
                    && let Some(text) = edit(self.get(), borrowed((*node).content))
                {
                    ffi::xmlNodeSetContent(node, c_string(&text).as_ptr().cast());
                }
                node = (*node).next;
            }
        }
    }

    /// Puts the elements of `xml`, which this crate wrote, before the child element at `index`, or last. Each
    /// must declare its own namespaces. Returns whether the text could be parsed.
    pub fn insert(&mut self, index: usize, xml: &str) -> bool {
        let Ok(list) = Document::parse_own(&format!("<list>{xml}</list>")) else { return false };
        let has_default_namespace = self.get().resolve("").is_some();
        let before = self.nth_element(index);
        for element in list.root().children() {
            // SAFETY: libxml2 only reads the original. The copy belongs to our document, and is
            // linked into it at once.
            unsafe {
                let copy = ffi::xmlDocCopyNode(std::ptr::from_ref(element.node).cast_mut(), (*self.node).doc, 1);
                assert!(!copy.is_null(), "out of memory");
                // Names without a prefix must not fall into a default namespace declared further up.
                if has_default_namespace && element.resolve("").is_none() {
                    ffi::xmlNewNs(copy, c"".as_ptr().cast(), null());
                }
                if before.is_null() {
                    ffi::xmlAddChild(self.node, copy);
                } else {
                    ffi::xmlAddPrevSibling(before, copy);
                }
            }
        }
        true
    }

    /// Returns the child element at `index`, or null.
    fn nth_element(&mut self, index: usize) -> *mut ffi::xmlNode {
        // SAFETY: only links of the live tree are followed.
        unsafe {
            let next = |node: &*mut ffi::xmlNode| (!node.is_null()).then(|| ffi::xmlNextElementSibling(*node));
            std::iter::successors(Some(ffi::xmlFirstElementChild(self.node)), next).nth(index).unwrap_or(null_mut())
        }
    }
}

/// # Safety
/// `node` is null or alive.
pub(super) unsafe fn is_text(node: *mut ffi::xmlNode) -> bool {
    // SAFETY: as the caller promises.
    unsafe { !node.is_null() && (*node).type_ == TEXT }
}

/// # Safety
/// `node` is a live text node.
unsafe fn is_indentation(node: *mut ffi::xmlNode) -> bool {
    // SAFETY: as the caller promises.
    let text = unsafe { borrowed((*node).content) };
    text.contains('\n') && text.chars().all(is_space)
}

/// # Safety
/// `node` is alive, and nothing refers to it or its subtree.
pub(super) unsafe fn free(node: *mut ffi::xmlNode) {
    // SAFETY: as the caller promises.
    unsafe {
        ffi::xmlUnlinkNode(node);
        ffi::xmlFreeNode(node);
    }
}
