//! Reads rows into typed values, and splits lists into pages. A query must name its columns after the type's fields.

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio_postgres::types::Json;

use crate::database::Params;
use crate::{Result, Tx};

/// Which page of a list is wanted.
#[derive(Clone, Copy, Debug, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct Paging {
    /// The page number, starting at 1.
    pub page: u32,
    /// The number of items on a page. More than 200 counts as 200.
    pub per_page: u32,
    /// Whether to return the whole list. An HTTP request cannot set this.
    #[serde(skip)]
    is_whole: bool,
}

/// One page of a list.
#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
#[schemars(rename = "{T}Page")]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The length of the whole list.
    pub total: i64,
    pub page: u32,
    pub per_page: u32,
}

impl Paging {
    pub const LARGEST: Self = Self::first(200);
    /// Asks for the whole list as one page.
    pub const WHOLE: Self = Self { is_whole: true, ..Self::first(u32::MAX) };

    pub const fn first(per_page: u32) -> Self {
        Self { page: 1, per_page, is_whole: false }
    }
}

impl Default for Paging {
    fn default() -> Self {
        Self::first(50)
    }
}

impl Tx {
    pub(crate) async fn all<T: DeserializeOwned>(&self, sql: &str, params: Params<'_>) -> Result<Vec<T>> {
        let rows = self.rows(&format!("WITH q AS ({sql}) SELECT row_to_json(q) AS item FROM q"), params).await?;
        rows.iter().map(|row| Ok(row.try_get::<_, Json<T>>("item")?.0)).collect()
    }

    pub(crate) async fn first<T: DeserializeOwned>(&self, sql: &str, params: Params<'_>) -> Result<Option<T>> {
        Ok(self.all(sql, params).await?.into_iter().next())
    }

    pub(crate) async fn page<T: DeserializeOwned>(
        &self,
        sql: &str,
        order: &str,
        params: Params<'_>,
        paging: Paging,
    ) -> Result<Page<T>> {
        let most = if paging.is_whole { Paging::WHOLE } else { Paging::LARGEST }.per_page;
        let page = paging.page.max(1);
        let per_page = paging.per_page.clamp(1, most);
        let limit = i64::from(per_page);
        let offset = i64::from(page - 1) * i64::from(per_page);
        // A plan made without the values could not drop the filters that are not in use.
        self.batch("SET LOCAL plan_cache_mode = force_custom_plan").await?;
        let total = self.row(&format!("SELECT count(*) AS total FROM ({sql}) q"), params).await?.get("total");
        let part = format!("{sql} ORDER BY {order} LIMIT ${} OFFSET ${}", params.len() + 1, params.len() + 2);
        Ok(Page { items: self.all(&part, &[params, &[&limit, &offset]].concat()).await?, total, page, per_page })
    }
}

/// Returns the name of an enum variant as the database, the API and the audit log spell it.
pub fn variant_name(variant: impl Serialize) -> String {
    serde_json::json!(variant).as_str().unwrap_or_default().to_owned()
}

/// Turns each of the first ten search words into a pattern for `LIKE ALL`.
pub(crate) fn patterns(search: &str) -> Vec<String> {
    let literal = |word: &str| word.replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_");
    search.split_whitespace().take(10).map(|word| format!("%{}%", literal(word))).collect()
}
