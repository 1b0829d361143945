//! Keeps a farm supplied with rows from a folder, a bucket or an MQTT broker.
