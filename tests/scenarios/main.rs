//! The whole product, with real PostgreSQL, SoftHSM and consumers. A missing part fails its tests.
#![allow(clippy::unwrap_used)]

// Tests start in the order of their names, and this is the longest.
mod a_year;
mod accounts;
mod alerts;
mod api;
mod building;
mod checking;
mod consumers;
mod corpus;
mod credentials;
mod domains;
mod dynamic;
mod edugain;
mod fastfed;
mod faults;
mod gate;
mod history;
mod hostile;
mod importing;
mod least_privilege;
mod lifecycle;
mod mail;
mod model;
mod nodes;
mod normal_form;
mod oauth;
mod operations;
mod own_parts;
mod pages;
mod permissions;
mod polling;
mod reviewing;
mod revoking;
mod rollover;
mod serving;
mod single_sign_on;
mod support;
mod time;
mod trust;
mod tutorial;
mod upgrade;
mod upstream;
