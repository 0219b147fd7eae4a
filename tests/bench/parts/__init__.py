"""One module for each part of scripts/bench. Its measure() takes the share of the full run to make."""
