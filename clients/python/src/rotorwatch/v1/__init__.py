"""Generated from `proto/rotorwatch/v1` by `.ci/stubs`. Do not edit."""
