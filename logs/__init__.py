"""From a log to advice: choice of types, replay and tuning."""
