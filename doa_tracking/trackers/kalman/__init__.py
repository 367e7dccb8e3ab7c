"""The published Kalman trackers and their geometric baseline, on the shared track management."""
