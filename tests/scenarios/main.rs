//! The whole product, with real PostgreSQL, SoftHSM and consumers. A missing part fails its tests.
#![allow(clippy::unwrap_used)]

mod building;
mod checking;
mod consumers;
mod corpus;
mod hostile;
mod importing;
mod lifecycle;
mod own_parts;
mod serving;
mod support;
mod time;
