//! How people keep watch: alerts, the audit log and the dashboard.

pub mod alerts;
pub(crate) mod audit;
pub mod dashboard;
