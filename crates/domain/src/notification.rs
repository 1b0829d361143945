//! Where operators are told of alarms: mail, Slack and Microsoft Teams.
