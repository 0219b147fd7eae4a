"""Writes the scenario of a week in the life of a pack. The currents suit the 100 Ah packs beside this file."""

import random

HOUR_S = 3600
DAY_S = 24 * HOUR_S

# What the panels give at noon under a clear sky. The winter's is too little for the house.
NOON_A = {"winter": 18, "spring": 35, "summer": 55, "autumn": 25}
# Days of the week, from 0, on which the pack is run flat in the night before.
FLAT_MORNINGS = (1, 4)


class Week:
    def __init__(self, name, seed):
        self.name = name
        self.dice = random.Random(f"{name} {seed}")
        self.steps = []

    def add(self, at_s, step):
        self.steps.append((at_s, step))

    def sim(self, at_s, *lines):
        for line in lines:
            self.add(at_s, f"sim: {line}")

    def around(self, day, hour):
        """Some time in the half hour from then."""
        return day * DAY_S + (hour + self.dice.uniform(0, 0.5)) * HOUR_S

    def reboot(self, at_s, action, down_s):
        self.add(at_s, f"daemon: {action}")
        self.add(at_s + down_s, "daemon: start")

    def text(self, hours):
        end_s = hours * HOUR_S
        steps = sorted((step for step in self.steps if step[0] < end_s), key=lambda step: step[0])
        rows = [f"  - {{at_s: {at_s:.3f}, {step}}}\n" for at_s, step in steps]
        return f"version: 1\nname: {self.name}\nsteps:\n{''.join(rows)}  - {{at_s: {end_s:g}, wait_s: 0}}\n"


def household(week, from_s, to_s, least_a, most_a):
    while from_s < to_s:
        week.sim(from_s, f"load {-week.dice.uniform(least_a, most_a):.2f}")
        from_s += week.dice.uniform(120, 1500)
    week.sim(to_s, "load off")


def kettle(week, at_s):
    week.sim(at_s, "load -45")
    week.sim(at_s + 180, "load off")


def home(week, season):
    week.sim(0, "ripple 70 100.08", "standby 0.6", "inrush 60 0.05", "charger lag 20", f"solar {NOON_A[season]}")
    # The well's pump starts at more than the discharge trip, for less than its delay.
    week.sim(600, "motor 130 0.4 every 2700")
    for day in range(7):
        if day in FLAT_MORNINGS:
            household(week, week.around(day, 0), week.around(day, 5.5), 18, 26)
        kettle(week, week.around(day, 6.5))
        household(week, week.around(day, 7.5), week.around(day, 15.5), 0.5, 4)
        kettle(week, week.around(day, 16.5))
        household(week, week.around(day, 17.5), week.around(day, 22.5), 2, 8)


def drive(week, from_s, minutes):
    """From stop to stop. Braking charges as far as the published limit lets it."""
    dice, at_s = week.dice, from_s
    week.sim(from_s - 1, "charger off", "charger lag 0.3")
    while at_s < from_s + 60 * minutes:
        week.sim(at_s, f"load {-dice.uniform(50, 80):.1f}", "motor 90 0.5")
        at_s += dice.uniform(4, 10)
        week.sim(at_s, f"load {-dice.uniform(25, 55):.1f}")
        at_s += dice.uniform(30, 180)
        week.sim(at_s, "load off", f"charger on {dice.uniform(20, 45):.1f}")
        at_s += dice.uniform(3, 7)
        week.sim(at_s, "charger off")
        at_s += dice.uniform(5, 40)


def plug_in(week, at_s):
    week.sim(at_s, "charger lag 5", "charger on 20")


def vehicle(week, _season):
    week.sim(0, "ripple 40 120.1", "standby 0.1", "inrush 60 0.05", "charger feed on")
    for day in range(7):
        if day in FLAT_MORNINGS:
            plug_in(week, week.around(day, 7))
        else:
            drive(week, week.around(day, 7), 25)
        drive(week, week.around(day, 13), 25)
        if day + 1 in FLAT_MORNINGS:
            # The heater is left on, and the plug forgotten.
            week.sim(week.around(day, 15), "load -9")
            week.sim(week.around(day + 1, 6), "load off")
        else:
            plug_in(week, week.around(day, 15))


def scenario(kind, season, seed, hours):
    week = Week(f"{kind} in {season}", seed)
    week.sim(0, "clock 0", f"season {season}")
    {"home": home, "vehicle": vehicle}[kind](week, season)
    # Two crashes, after which systemd starts the daemon again, and a reboot while the loads need the pack.
    week.reboot(week.around(0, 5), "kill", 1)
    week.reboot(week.around(FLAT_MORNINGS[0], 6), "kill", 1)
    week.reboot(week.around(2, 20.5) if kind == "home" else week.around(2, 13.5), "stop", 15)
    return week.text(hours)
