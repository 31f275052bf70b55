//! Limits the shape of XML that comes from outside. The parser applies these limits as it reads.
//!
//! A limit on size is not enough. libxml2 and xmlsec do some work for each pair of attributes or
//! namespaces, and canonical XML writes a namespace out again for each element that uses it.

use quick_xml::events::Event;

use crate::{Limits, show_size};

/// Canonical XML may add this many bytes to any text, however short the text is.
const FREE_GROWTH: usize = 4 << 10;
const FREE_STEPS: usize = 1 << 20;
/// Looking through this many namespaces takes as long as one step to a parent.
const SCOPE_PER_STEP: usize = 8;

/// The limits that apply to one document.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub depth: usize,
    /// The most elements and attributes, counted together.
    nodes: usize,
    attributes_per_tag: usize,
    in_scope: usize,
    name_length: usize,
    /// The most bytes of namespace declarations that canonical XML may write, for each byte of the text.
    growth: usize,
    /// The most steps that xmlsec may take from all elements up to the root, for each byte of the text.
    steps: usize,
}

/// The limit that a document exceeds.
#[derive(Clone, Copy, Debug)]
pub enum Excess {
    Depth(usize),
    Nodes(usize),
    AttributesPerTag(usize),
    InScope(usize),
    NameLength(usize),
    Growth(usize),
    Steps,
}

impl Bounds {
    /// The widest bounds, for text that this crate wrote itself.
    pub const NONE: Self = Self {
        depth: Limits::MAX_DEPTH,
        nodes: usize::MAX,
        attributes_per_tag: usize::MAX,
        in_scope: usize::MAX,
        name_length: usize::MAX,
        growth: usize::MAX,
        steps: usize::MAX,
    };

    /// Returns the bounds for an entity, or for the header of an aggregate.
    pub fn entity(limits: &Limits) -> Self {
        let nodes_for_size = usize::try_from(limits.entity_size / Limits::BYTES_PER_NODE).unwrap_or(usize::MAX);
        Self {
            depth: limits.depth.min(Limits::MAX_DEPTH),
            nodes: nodes_for_size.max(Limits::NODES),
            attributes_per_tag: Limits::ATTRIBUTES_PER_TAG,
            in_scope: Limits::NAMESPACES_IN_SCOPE,
            name_length: Limits::NAME_LENGTH,
            growth: Limits::CANONICAL_GROWTH,
            steps: usize::MAX,
        }
    }

    /// Returns the bounds for a protocol message, and for what is decrypted from one.
    pub fn message() -> Self {
        Self::entity(&Limits::default())
    }

    /// Returns the bounds for a stored entity. They are wider, because the canonical form has moved its
    /// declarations about.
    pub fn stored() -> Self {
        Self::entity(&Limits::NONE).widened(|limit| limit + limit / 2)
    }

    /// Returns the bounds for a whole document whose signature is to be checked. There is room for every
    /// entity that can be stored, and for a member that will be refused alone once the signature has been
    /// checked.
    pub fn signed(limits: &Limits) -> Self {
        // No entity that can be published needs more steps, because a canonical element has at least seven
        // bytes.
        let steps =
            (limits.depth.min(Limits::PUBLISHED_DEPTH + 2) + Limits::NAMESPACES_IN_SCOPE / SCOPE_PER_STEP) / 7 + 1;
        Self { steps, ..Self::entity(&Limits::NONE).widened(|limit| 2 * limit) }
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

    /// Returns where the first tag with too many attributes begins. libxml2 compares them all with each other
    /// before it tells us of the tag, so this is asked before it starts.
    pub(super) fn find_crowded_tag(&self, text: &str) -> Option<(usize, Excess)> {
        // `<` cannot stand inside a tag, and an attribute takes at least five bytes.
        let shortest = self.attributes_per_tag.checked_mul(5).filter(|shortest| *shortest < text.len())?;
        let mut start = 0;
        let may_be_crowded = memchr::memchr_iter(b'<', text.as_bytes()).chain([text.len()]).any(|end| {
            let stretch = &text[std::mem::replace(&mut start, end)..end];
            stretch.len() > shortest && count_equals_signs(stretch) > self.attributes_per_tag
        });
        if !may_be_crowded {
            return None;
        }
        let start = first_tag_with_more(self.attributes_per_tag, text)?;
        Some((start, Excess::AttributesPerTag(self.attributes_per_tag)))
    }
}

fn count_equals_signs(text: &str) -> usize {
    memchr::memchr_iter(b'=', text.as_bytes()).count()
}

/// Returns where the first start tag with more than this many attributes begins.
fn first_tag_with_more(attributes: usize, text: &str) -> Option<usize> {
    let mut reader = quick_xml::Reader::from_str(text);
    reader.config_mut().allow_dangling_amp = true;
    reader.config_mut().check_end_names = false;
    loop {
        let start = reader.buffer_position() as usize;
        let count = match reader.read_event() {
            Ok(Event::Start(tag) | Event::Empty(tag)) => tag.attributes().with_checks(false).count(),
            Ok(Event::Eof) => return None,
            Ok(_) => 0,
            // libxml2 reads the attributes of a tag that never ends, too.
            Err(_) => return (count_equals_signs(text.get(start..).unwrap_or(text)) > attributes).then_some(start),
        };
        if count > attributes {
            return Some(start);
        }
    }
}

impl Excess {
    pub fn message(self) -> String {
        match self {
            Self::Depth(most) => format!("elements are nested deeper than the limit of {most} levels"),
            Self::Nodes(most) => format!("there are more than the limit of {most} elements and attributes"),
            Self::AttributesPerTag(most) => format!("a tag has more than the limit of {most} attributes"),
            Self::InScope(most) => format!(
                "an element and those around it have more than the limit of {most} namespace declarations and \
                 prefixed attributes"
            ),
            Self::NameLength(most) => {
                format!("a name or a namespace is longer than the limit of {}", show_size(most as u64))
            }
            Self::Steps => {
                "so many elements lie so deep that checking a signature would pass the limit on work".to_owned()
            }
            Self::Growth(most) => format!(
                "signing would repeat its namespaces until they take more than the limit of {most} times its size"
            ),
        }
    }

    pub fn fix(self) -> &'static str {
        match self {
            Self::Depth(_) => "Flatten the nesting, or raise the limit (`--max-depth`, or the setting `limits.depth`).",
            Self::Nodes(_) | Self::Steps => "Remove the elements that are not needed.",
            Self::AttributesPerTag(_) | Self::InScope(_) => "Remove the attributes and namespaces that are not needed.",
            Self::NameLength(_) => "Shorten it.",
            Self::Growth(_) => "Put the elements of each foreign namespace inside one element of that namespace.",
        }
    }
}

/// A prefix and its namespace. The parser stores each distinct string once, so comparing addresses is enough.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Binding {
    pub prefix: *const u8,
    pub namespace: *const u8,
}

/// What a start tag adds to a document.
pub(super) struct TagShape {
    /// The number of the element's ancestors.
    pub depth: usize,
    pub attributes: usize,
    /// The number of its namespace declarations and prefixed attributes.
    pub in_scope: usize,
    /// The length of the tag's longest name, prefix or namespace.
    pub longest_name: usize,
}

/// Counts what the parser has seen so far.
pub(super) struct Tally {
    bounds: Bounds,
    nodes: usize,
    /// Two counts for each open element: the declarations and prefixed attributes in scope inside it, and the
    /// entries of `written` that it inherits.
    open: Vec<(usize, usize)>,
    /// The bindings that canonical XML would have declared in the open elements.
    written: Vec<Binding>,
    growth: usize,
    steps: usize,
    /// The highest count so far of either the attributes in one tag or the items in scope.
    busiest: usize,
    deepest: usize,
    text_length: usize,
}

impl Tally {
    pub fn new(bounds: Bounds, text_length: usize) -> Self {
        let open = Vec::with_capacity(16);
        let written = Vec::with_capacity(16);
        Self { bounds, nodes: 0, open, written, growth: 0, steps: 0, busiest: 0, deepest: 0, text_length }
    }

    /// Returns whether the canonical form could pass a limit, though the text does not. It is shorter where
    /// comments go, and has each declaration on the tag that uses it.
    pub fn is_near_a_limit(&self) -> bool {
        self.growth > 2 * FREE_GROWTH || self.busiest > Limits::ATTRIBUTES_PER_TAG / 4
    }

    /// Returns the most elements that stand around one element.
    pub fn depth(&self) -> usize {
        self.deepest
    }

    pub fn start_tag(&mut self, tag: &TagShape) -> Result<(), Excess> {
        if let Some((_, inherited)) = self.open.get(tag.depth) {
            self.written.truncate(*inherited);
            self.open.truncate(tag.depth);
        }
        let in_scope = self.open.last().map_or(0, |(outer, _)| *outer) + tag.in_scope;
        self.open.push((in_scope, self.written.len()));
        self.nodes += 1 + tag.attributes;
        self.steps += tag.depth + in_scope / SCOPE_PER_STEP;
        self.deepest = self.deepest.max(tag.depth);
        self.busiest = self.busiest.max(in_scope).max(tag.attributes);

        let Bounds { depth, nodes, name_length, .. } = self.bounds;
        if tag.depth > depth {
            Err(Excess::Depth(depth))
        } else if self.nodes > nodes {
            Err(Excess::Nodes(nodes))
        } else if in_scope > self.bounds.in_scope {
            Err(Excess::InScope(self.bounds.in_scope))
        } else if tag.longest_name > name_length {
            Err(Excess::NameLength(name_length))
        } else if self.steps.saturating_sub(FREE_STEPS) > self.bounds.steps.saturating_mul(self.text_length) {
            Err(Excess::Steps)
        } else {
            Ok(())
        }
    }

    /// Records that the current tag uses a binding, whose declaration takes `length` bytes wherever it is written.
    pub fn use_binding(&mut self, binding: Binding, length: impl FnOnce() -> usize) -> Result<(), Excess> {
        if self.written.iter().rfind(|written| written.prefix == binding.prefix) != Some(&binding) {
            self.written.push(binding);
            self.growth += length();
        }
        if self.growth.saturating_sub(FREE_GROWTH) > self.bounds.growth.saturating_mul(self.text_length) {
            return Err(Excess::Growth(self.bounds.growth));
        }
        Ok(())
    }
}
