"""One method on one instance: run apart, timed, judged and saved."""
