//! What a handler returns.

use crate::{confirmation::Done, layout::Page, link::Link};

pub(crate) enum Reply {
    Page(Page),
    /// After a form: redirects to the link, where the confirmation is shown.
    Done(Link, Done),
    /// After signing in or out: sets the cookie and redirects to `next`.
    SetCookie {
        cookie: String,
        next: String,
    },
    /// A download. Its name goes into a header, so it must be plain ASCII.
    Csv {
        file_name: String,
        bytes: Vec<u8>,
    },
}
