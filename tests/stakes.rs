//! What alarms tell of their course, their past and their cost, and the order in which they are listed.
