//! Splitting a long list into pages.

use maud::{Markup, html};
use rotorwatch_domain::{Result, thousands};

use crate::visit::Visit;

/// The number of items on one page of a list.
pub(crate) const PAGE_SIZE: usize = 25;

/// The items of the page whose number is in the parameter `key`, and the links to the previous and
/// the next page. A number beyond the end gives the last page.
pub(crate) fn paginate<'a, T>(
    visit: &Visit,
    key: &str,
    items: &'a [T],
) -> Result<(&'a [T], Markup)> {
    let pages = items.len().div_ceil(PAGE_SIZE).max(1);
    let page = visit.params.get::<usize>(key)?.unwrap_or(1).clamp(1, pages);
    let first = (page - 1) * PAGE_SIZE;
    let end = items.len().min(page * PAGE_SIZE);
    let links = html! { @if pages > 1 { nav.pager aria-label="Pages" {
        span.soft { (first + 1) " to " (end) " of " (thousands(items.len() as u64)) }
        @if page > 1 { a href=(visit.here.with(key, page - 1)) rel="prev" { "Previous" } }
        @if page < pages { a href=(visit.here.with(key, page + 1)) rel="next" { "Next" } }
    } } };
    Ok((&items[first..end], links))
}
