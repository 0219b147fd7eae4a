# The chip takes no settings while it converts, so a new daemon waits for what the dead one began.
version: 1
name: The daemon dies just as its eleventh scan begins
steps:
  - {wait_s: 0.97952}
  - {daemon: crash}
  - {wait_s: 0.9796}
  - {daemon: crash}
  - {wait_s: 0.9797}
  - {daemon: crash}
  - {expect: {state: connected}, within_s: 2}
