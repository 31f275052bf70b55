//! Reads a parsed tree.

use std::borrow::Cow;
use std::iter::successors;
use std::marker::PhantomData;
use std::ptr::null;

use super::{Document, borrowed, ffi, is_space};

pub(super) const ELEMENT: u32 = ffi::xmlElementType_XML_ELEMENT_NODE;
pub(super) const TEXT: u32 = ffi::xmlElementType_XML_TEXT_NODE;

/// An element of a [`Document`].
#[derive(Clone, Copy)]
pub struct Element<'d> {
    pub(super) node: &'d ffi::xmlNode,
    document: PhantomData<&'d Document>,
}

#[derive(Clone, Copy, Debug)]
pub struct Attribute<'d> {
    /// The namespace, which is empty for an attribute without a prefix.
    pub namespace: &'d str,
    pub prefix: &'d str,
    pub name: &'d str,
    pub value: &'d str,
    /// This is true if schema validation found the attribute to have the type `xs:ID`.
    pub is_id: bool,
}

/// One item of an element's content. Comments and processing instructions are not included.
pub(super) enum Content<'d> {
    Element(Element<'d>),
    Text(&'d str),
}

impl PartialEq for Element<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.node, other.node)
    }
}

impl<'d> Element<'d> {
    /// # Safety
    /// `node` is an element of a tree that lives, unchanged, for `'d`.
    pub(super) unsafe fn new(node: *const ffi::xmlNode) -> Self {
        // SAFETY: as the caller promises.
        Self { node: unsafe { &*node }, document: PhantomData }
    }

    /// Returns the name without its prefix.
    pub fn name(self) -> &'d str {
        self.string(self.node.name)
    }

    pub fn namespace(self) -> &'d str {
        self.follow(self.node.ns).map_or("", |ns| self.string(ns.href))
    }

    pub fn prefix(self) -> &'d str {
        self.follow(self.node.ns).map_or("", |ns| self.string(ns.prefix))
    }

    pub fn is(self, namespace: &str, name: &str) -> bool {
        self.is_called(self.node.name, name) && self.namespace() == namespace
    }

    /// Compares a name of the tree with `name`. Most names differ in their first letter, which is far cheaper
    /// to read than their length.
    fn is_called(self, text: *const u8, name: &str) -> bool {
        self.follow(text.cast_mut()) == name.as_bytes().first() && self.string(text) == name
    }

    pub fn parent(self) -> Option<Self> {
        self.follow(self.node.parent).and_then(Self::from_node)
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        self.nodes().filter_map(Self::from_node)
    }

    pub fn children_named<'n>(self, namespace: &'n str, name: &'n str) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.is(namespace, name))
    }

    pub fn child(self, namespace: &str, name: &str) -> Option<Self> {
        self.children_named(namespace, name).next()
    }

    /// Returns this element and all below it, in document order.
    pub fn subtree(self) -> impl Iterator<Item = Self> {
        successors(Some(self), move |current| {
            current.children().next().or_else(|| {
                successors(Some(*current), |element| element.parent())
                    .take_while(|element| *element != self)
                    .find_map(Self::next_sibling)
            })
        })
    }

    pub fn next_sibling(self) -> Option<Self> {
        successors(self.follow(self.node.next), |node| self.follow(node.next)).find_map(Self::from_node)
    }

    pub fn attributes(self) -> impl Iterator<Item = Attribute<'d>> {
        self.attribute_nodes().map(move |node| self.read_attribute(node))
    }

    /// Returns the value of an attribute without a prefix.
    pub fn attribute(self, name: &str) -> Option<&'d str> {
        self.attribute_in("", name)
    }

    pub fn attribute_in(self, namespace: &str, name: &str) -> Option<&'d str> {
        let is_in = |node: &ffi::xmlAttr| {
            self.follow(node.ns).map_or(namespace.is_empty(), |ns| self.string(ns.href) == namespace)
        };
        let node = self.attribute_nodes().find(|node| self.is_called(node.name, name) && is_in(node))?;
        Some(self.value_of(node))
    }

    /// Returns all the text directly inside, so that a comment in the middle hides none of it.
    pub fn text(self) -> Cow<'d, str> {
        let mut parts = self.text_parts();
        let first = parts.next().unwrap_or_default();
        match parts.next() {
            None => Cow::Borrowed(first),
            Some(second) => Cow::Owned([first, second].into_iter().chain(parts).collect()),
        }
    }

    /// Returns whether it holds no element and no text but white space.
    pub fn is_blank(self) -> bool {
        self.children().next().is_none() && self.text_parts().all(|part| part.chars().all(is_space))
    }

    /// Returns the prefix (empty for the default) and namespace of each declaration in the start tag.
    pub fn declarations(self) -> impl Iterator<Item = (&'d str, &'d str)> {
        successors(self.follow(self.node.nsDef), move |ns| self.follow(ns.next))
            .map(move |ns| (self.string(ns.prefix), self.string(ns.href)))
    }

    /// Returns the namespace that a prefix has here.
    pub fn resolve(self, prefix: &str) -> Option<&'d str> {
        successors(Some(self), |element| element.parent())
            .flat_map(Self::declarations)
            .find_map(|(declared, namespace)| (declared == prefix).then_some(namespace))
    }

    /// Returns the namespace and name that `xsi:type` gives.
    pub fn xsi_type(self) -> Option<(&'d str, &'d str)> {
        let value = self.attribute_in(crate::names::XSI, "type")?.trim_matches(is_space);
        let (prefix, name) = value.split_once(':').unwrap_or(("", value));
        Some((self.resolve(prefix).unwrap_or_default(), name))
    }

    /// Returns where the start tag ends in the parsed text. An element added later has its parent's place.
    pub(crate) fn offset(self) -> usize {
        let mut offsets =
            successors(Some(self), |element| element.parent()).map(|element| element.node._private.addr());
        offsets.find(|offset| *offset > 0).unwrap_or(0)
    }

    pub(crate) fn text_parts(self) -> impl Iterator<Item = &'d str> {
        self.nodes().filter(|node| node.type_ == TEXT).map(move |node| self.string(node.content))
    }

    pub(super) fn content(self) -> impl Iterator<Item = Content<'d>> {
        self.nodes().filter_map(move |node| match node.type_ {
            TEXT => Some(Content::Text(self.string(node.content))),
            _ => Self::from_node(node).map(Content::Element),
        })
    }

    fn nodes(self) -> impl Iterator<Item = &'d ffi::xmlNode> {
        successors(self.follow(self.node.children), move |node| self.follow(node.next))
    }

    fn attribute_nodes(self) -> impl Iterator<Item = &'d ffi::xmlAttr> {
        successors(self.follow(self.node.properties), move |node| self.follow(node.next))
    }

    pub(super) fn read_attribute(self, node: &'d ffi::xmlAttr) -> Attribute<'d> {
        let (prefix, namespace) = self.follow(node.ns).map_or((null(), null()), |ns| (ns.prefix, ns.href));
        Attribute {
            namespace: self.string(namespace),
            prefix: self.string(prefix),
            name: self.string(node.name),
            value: self.value_of(node),
            is_id: node.atype == ffi::xmlAttributeType_XML_ATTRIBUTE_ID,
        }
    }

    /// Returns an attribute's value. Without a DTD there are no entity nodes, so a value is one text node.
    fn value_of(self, node: &'d ffi::xmlAttr) -> &'d str {
        self.follow(node.children).map_or("", |text| self.string(text.content))
    }

    fn from_node(node: &'d ffi::xmlNode) -> Option<Self> {
        (node.type_ == ELEMENT).then_some(Self { node, document: PhantomData })
    }

    /// Follows a link of this element's tree.
    fn follow<T>(self, link: *mut T) -> Option<&'d T> {
        // SAFETY: callers pass only links read from the tree, which are null or live for `'d`. The
        // root's parent is the document, which begins like a node and is larger than one.
        unsafe { link.as_ref() }
    }

    /// Borrows a string of this element's tree.
    fn string(self, text: *const u8) -> &'d str {
        // SAFETY: callers pass only strings read from the tree, which lives for `'d`.
        unsafe { borrowed(text) }
    }
}
