//! The whole product, with real PostgreSQL, SoftHSM and consumers. A missing part fails its tests.
#![allow(clippy::unwrap_used)]

mod accounts;
mod alerts;
mod api;
mod building;
mod checking;
mod consumers;
mod corpus;
mod domains;
mod dynamic;
mod fastfed;
mod faults;
mod history;
mod hostile;
mod importing;
mod lifecycle;
mod mail;
mod nodes;
mod oauth;
mod operations;
mod own_parts;
mod pages;
mod permissions;
mod polling;
mod reviewing;
mod rollover;
mod serving;
mod single_sign_on;
mod support;
mod time;
mod upgrade;
mod upstream;
mod year;
