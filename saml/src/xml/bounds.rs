//! The limits on the shape of XML from outside, which the parser applies as it goes.
//!
//! A limit on size is not enough. libxml2 and xmlsec do some work for each pair of attributes or
//! namespaces, and canonical XML writes a namespace out again for each element that uses it.

use crate::{Limits, show_size};

/// Canonical XML may add this much to any text, however short.
const FREE_GROWTH: usize = 4 << 10;

/// How much of each kind one document may hold.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub depth: usize,
    /// Elements and attributes together.
    nodes: usize,
    attributes_per_tag: usize,
    in_scope: usize,
    name_length: usize,
    /// The bytes of namespace declarations that canonical XML may write, for each byte of the text.
    growth: usize,
}

/// The limit that a document passes.
#[derive(Clone, Copy, Debug)]
pub enum Excess {
    Depth(usize),
    Nodes(usize),
    AttributesPerTag(usize),
    InScope(usize),
    NameLength(usize),
    Growth(usize),
}

impl Bounds {
    /// For text that this crate wrote itself.
    pub const NONE: Self = Self {
        depth: Limits::MAX_DEPTH,
        nodes: usize::MAX,
        attributes_per_tag: usize::MAX,
        in_scope: usize::MAX,
        name_length: usize::MAX,
        growth: usize::MAX,
    };

    /// For an entity, or the header of an aggregate.
    pub fn entity(limits: &Limits) -> Self {
        let nodes_for_size = usize::try_from(limits.entity_size / Limits::BYTES_PER_NODE).unwrap_or(usize::MAX);
        Self {
            depth: limits.depth.min(Limits::MAX_DEPTH),
            nodes: nodes_for_size.max(Limits::NODES),
            attributes_per_tag: Limits::ATTRIBUTES_PER_TAG,
            in_scope: Limits::NAMESPACES_IN_SCOPE,
            name_length: Limits::NAME_LENGTH,
            growth: Limits::CANONICAL_GROWTH,
        }
    }

    /// For a protocol message, and for what is decrypted from one.
    pub fn message() -> Self {
        Self::entity(&Limits::default())
    }

    /// For an entity as it was stored. Writing it in canonical form has moved its declarations about.
    pub fn stored() -> Self {
        Self::entity(&Limits::NONE).widened(|limit| limit + limit / 2)
    }

    /// For a whole document whose signature is to be checked. There is room for every entity that can
    /// be stored, and for a member that will be refused alone once the signature has been checked.
    pub fn signed(limits: &Limits, text_length: usize) -> Self {
        let entity = Self::entity(limits);
        Self {
            depth: Limits::MAX_DEPTH.min(2 * entity.depth),
            nodes: entity.nodes.saturating_add(text_length / Limits::BYTES_PER_NODE as usize),
            ..entity.widened(|limit| 2 * limit)
        }
    }

    fn widened(self, widen: fn(usize) -> usize) -> Self {
        Self {
            attributes_per_tag: widen(self.attributes_per_tag),
            in_scope: widen(self.in_scope),
            name_length: widen(self.name_length),
            growth: widen(self.growth),
            ..self
        }
    }

    /// Where the first tag with too many attributes begins. libxml2 compares them all with each
    /// other before it tells us of the tag, so this is asked before it starts.
    pub(super) fn find_crowded_tag(&self, text: &str) -> Option<(usize, Excess)> {
        // `<` cannot stand inside a tag, and an attribute takes at least five bytes.
        let shortest = self.attributes_per_tag.checked_mul(5).filter(|shortest| *shortest < text.len())?;
        let mut start = 0;
        for end in memchr::memchr_iter(b'<', text.as_bytes()).chain([text.len()]) {
            if end - start > shortest && count_attributes(&text[start..end]) > self.attributes_per_tag {
                return Some((start, Excess::AttributesPerTag(self.attributes_per_tag)));
            }
            start = end;
        }
        None
    }
}

/// Those of the start tag with which the text begins, if it does.
fn count_attributes(text: &str) -> usize {
    match quick_xml::Reader::from_str(text).read_event() {
        Ok(quick_xml::events::Event::Start(tag) | quick_xml::events::Event::Empty(tag)) => {
            tag.attributes().with_checks(false).count()
        }
        // libxml2 reads the attributes of a tag that never ends, too.
        Err(_) => memchr::memchr_iter(b'=', text.as_bytes()).count(),
        Ok(_) => 0,
    }
}

impl Excess {
    pub fn message(self) -> String {
        match self {
            Self::Depth(most) => format!("elements are nested deeper than the limit of {most} levels"),
            Self::Nodes(most) => format!("there are more than the limit of {most} elements and attributes"),
            Self::AttributesPerTag(most) => format!("a tag has more than the limit of {most} attributes"),
            Self::InScope(most) => format!(
                "an element and those around it have more than the limit of {most} namespace declarations and prefixed attributes"
            ),
            Self::NameLength(most) => {
                format!("a name or a namespace is longer than the limit of {}", show_size(most as u64))
            }
            Self::Growth(most) => format!(
                "signing would repeat its namespaces until they take more than the limit of {most} times its size"
            ),
        }
    }

    pub fn fix(self) -> &'static str {
        match self {
            Self::Depth(_) => "Flatten the nesting, or raise the limit (`--max-depth`, or the setting `limits.depth`).",
            Self::Nodes(_) => "Remove the elements that are not needed.",
            Self::AttributesPerTag(_) | Self::InScope(_) => "Remove the attributes and namespaces that are not needed.",
            Self::NameLength(_) => "Shorten it.",
            Self::Growth(_) => "Put the elements of each foreign namespace inside one element of that namespace.",
        }
    }
}

/// A prefix and its namespace. The parser keeps each distinct string once, so addresses are compared.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Binding {
    pub prefix: *const u8,
    pub namespace: *const u8,
}

/// What a start tag adds to a document.
pub(super) struct TagShape {
    /// The number of elements around it.
    pub depth: usize,
    pub attributes: usize,
    /// Its namespace declarations and prefixed attributes.
    pub in_scope: usize,
    /// The length of its longest name, prefix or namespace.
    pub longest_name: usize,
}

/// Counts what the parser has seen so far.
pub(super) struct Tally {
    bounds: Bounds,
    nodes: usize,
    /// For each open element, how much is in scope inside it, and how many of `written` it inherits.
    open: Vec<(usize, usize)>,
    /// What canonical XML has declared in the open elements.
    written: Vec<Binding>,
    growth_left: usize,
}

impl Tally {
    pub fn new(bounds: Bounds, text_length: usize) -> Self {
        let growth_left = bounds.growth.saturating_mul(text_length).saturating_add(FREE_GROWTH);
        Self { bounds, nodes: 0, open: Vec::with_capacity(16), written: Vec::with_capacity(16), growth_left }
    }

    pub fn start_tag(&mut self, tag: &TagShape) -> Result<(), Excess> {
        if let Some((_, inherited)) = self.open.get(tag.depth) {
            self.written.truncate(*inherited);
            self.open.truncate(tag.depth);
        }
        let in_scope = self.open.last().map_or(0, |(outer, _)| *outer) + tag.in_scope;
        self.open.push((in_scope, self.written.len()));
        self.nodes += 1 + tag.attributes;

        let Bounds { depth, nodes, name_length, .. } = self.bounds;
        if tag.depth > depth {
            Err(Excess::Depth(depth))
        } else if self.nodes > nodes {
            Err(Excess::Nodes(nodes))
        } else if in_scope > self.bounds.in_scope {
            Err(Excess::InScope(self.bounds.in_scope))
        } else if tag.longest_name > name_length {
            Err(Excess::NameLength(name_length))
        } else {
            Ok(())
        }
    }

    /// The current tag uses a binding, whose declaration takes `length` bytes wherever it is written.
    pub fn use_binding(&mut self, binding: Binding, length: impl FnOnce() -> usize) -> Result<(), Excess> {
        if self.written.iter().rfind(|written| written.prefix == binding.prefix) != Some(&binding) {
            self.written.push(binding);
            self.growth_left = self.growth_left.checked_sub(length()).ok_or(Excess::Growth(self.bounds.growth))?;
        }
        Ok(())
    }
}
