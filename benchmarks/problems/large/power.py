"""Power systems: dispatch, expansion and unit commitment."""

import csv
import io
import json
import re

import numpy as np

from .model import Model


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def field(rows, key):
    return np.array([float(row[key]) for row in rows])


def series(text, hours, start=0):
    header, *lines = csv.reader(io.StringIO(text))
    return header[4:], np.array(lines[start : start + hours], float)[:, 4:]


def grid(model, demand, tail, head, reactance, rating):
    """DC power flow in angles and flows, with load shed at 10,000 a MWh. Gives the buses' rows."""
    hours, buses = demand.shape
    free = np.where(np.arange(buses), np.inf, 0)
    angle = model.columns(demand.shape, 0, -free, free)
    flow = model.columns((hours, len(tail)), 0, -rating, rating)
    balance, law = model.rows(demand.shape, demand, demand), model.rows(flow.shape, 0, 0)
    model.put(balance[:, tail], flow, -1)
    model.put(balance[:, head], flow)
    model.put(law, flow)
    model.put(law, angle[:, tail], -100 / reactance)
    model.put(law, angle[:, head], 100 / reactance)
    loaded = demand.max(0) > 0
    model.put(balance[:, loaded], model.columns(demand[:, loaded].shape, 1e4, 0, demand[:, loaded]))
    return balance


def ramps(model, power, limit):
    change = model.rows(power[1:].shape, -limit, limit)
    model.put(change, power[1:])
    model.put(change, power[:-1], -1)


def dispatch(case, load, hours):
    """A MATPOWER grid under RTS-GMLC's load shape. Output moves by a tenth of capacity an hour."""

    def part(name):
        body = re.search(rf"mpc\.{name} = \[(.*?)\];", case, re.DOTALL)[1]
        return np.array([line.split(";")[0].split() for line in body.strip().splitlines()], float)

    bus, gen, cost, branch = map(part, ("bus", "gen", "gencost", "branch"))
    number = np.zeros(int(bus[:, 0].max()) + 1, int)
    number[bus[:, 0].astype(int)] = np.arange(len(bus))
    on, branch = (gen[:, 7] > 0) & (gen[:, 8] > 0), branch[branch[:, 10] > 0]
    shape = series(load, hours, 4800)[1].sum(1)
    model, ends = Model(), number[branch[:, :2].astype(int)].T
    demand = np.outer(shape / shape.max(), np.maximum(bus[:, 2], 0))
    balance = grid(
        model, demand, *ends, branch[:, 3], np.where(branch[:, 5] > 0, branch[:, 5], np.inf)
    )
    power = model.columns((hours, on.sum()), cost[on, 5] + cost[on, 4] * gen[on, 8], 0, gen[on, 8])
    model.put(balance[:, number[gen[on, 0].astype(int)]], power)
    ramps(model, power, gen[on, 8] / 10)
    return model.finished()


def expansion(source, hours, carbon=0.3):
    """RTS-GMLC with wind, sun and four-hour batteries to build, under a cap on carbon.

    The costs of building are round figures of our own.
    """
    buses, branches, units = (table(source(f"rts-{k}.csv")) for k in ("bus", "branch", "gen"))
    number = {bus["Bus ID"]: i for i, bus in enumerate(buses)}

    def at(rows, key="Bus ID"):
        return np.array([number[row[key]] for row in rows])

    area, peak = field(buses, "Area").astype(int) - 1, field(buses, "MW Load")
    demand = (
        series(source("rts-load.csv"), hours)[1][:, area] * peak / np.bincount(area, peak)[area]
    )
    model, hours = Model(), len(demand)
    ends = at(branches, "From Bus"), at(branches, "To Bus")
    balance = grid(model, demand, *ends, field(branches, "X"), field(branches, "Cont Rating"))
    thermal = [u for u in units if u["Unit Type"] in ("CC", "CT", "STEAM", "NUCLEAR")]
    heat, size = field(thermal, "HR_avg_0") / 1000, field(thermal, "PMax MW")
    power = model.columns((hours, len(size)), heat * field(thermal, "Fuel Price $/MMBTU"), 0, size)
    model.put(balance[:, at(thermal)], power)
    slow = 60 * field(thermal, "Ramp Rate MW/Min") < size
    ramps(model, power[:, slow], 60 * field(thermal, "Ramp Rate MW/Min")[slow])
    tonnes = heat * field(thermal, "Emissions CO2 Lbs/MMBTU") / 2205
    model.put(model.rows(1, upper=carbon * demand.sum()), power, tonnes)
    for name, yearly in (("hydro", None), ("wind", 1.2e5), ("pv", 6e4)):
        names, output = series(source(f"rts-{name}.csv"), hours)
        sites = [next(u for u in units if u["GEN UID"] == name) for name in names]
        made = model.columns(output.shape, 0, 0, np.inf if yearly else output)
        model.put(balance[:, at(sites)], made)
        if yearly:
            built, weather = (
                model.columns(len(sites), yearly * hours / 8784),
                model.rows(output.shape, upper=output),
            )
            model.put(weather, made)
            model.put(weather, built, -output / field(sites, "PMax MW"))
    sites = np.arange(0, len(buses), 4)
    built = model.columns(len(sites), 9e4 * hours / 8784)
    charge, discharge, level = (model.columns((hours, len(sites))) for _ in range(3))
    for columns, hours_of_storage in ((charge, 1), (discharge, 1), (level, 4)):
        limit = model.rows(level.shape, upper=0)
        model.put(limit, columns)
        model.put(limit, built, -hours_of_storage)
    stock = model.rows(level.shape, 0, 0)
    model.put(stock, level)
    model.put(stock, np.roll(level, 1, 0), -1)
    model.put(stock, charge, -0.92)
    model.put(stock, discharge, 1 / 0.92)
    model.put(balance[:, sites], charge, -1)
    model.put(balance[:, sites], discharge)
    return model.finished()


def commitment(text, hours):
    """The relaxed three-binary unit commitment of pglib-uc, with each unit's dearest start."""
    case, model = json.loads(text), Model()
    hours = min(hours, case["time_periods"])
    demand = np.array(case["demand"][:hours])
    balance, reserve = (
        model.rows(hours, demand, demand),
        model.rows(hours, case["reserves"][:hours]),
    )
    for unit in case["renewable_generators"].values():
        limits = (unit[f"power_output_{side}"][:hours] for side in ("minimum", "maximum"))
        model.put(balance, model.columns(hours, 0, *limits))
    for unit in case["thermal_generators"].values():
        least, most = unit["power_output_minimum"], unit["power_output_maximum"]
        mw, cost = np.array([[p["mw"], p["cost"]] for p in unit["piecewise_production"]]).T
        on, starts = (
            model.columns(hours, cost[0], unit["must_run"], 1),
            model.columns(hours, unit["startup"][-1]["cost"], 0, 1),
        )
        stops, power, spare = (
            model.columns(hours, 0, 0, 1),
            model.columns(hours),
            model.columns(hours),
        )
        weights = model.columns((len(mw), hours), (cost - cost[0])[:, None], 0, 1)
        model.put(balance, power)
        model.put(balance, on, least)
        model.put(reserve, spare)
        for total, share in ((power, (mw - mw[0])[:, None]), (on, 1)):
            rows = model.rows(hours, 0, 0)
            model.put(rows, total)
            model.put(rows, weights, -share)
        was = np.eye(1, hours)[0] * unit["unit_on_t0"]
        rows = model.rows(hours, was, was)
        model.put(rows, on)
        model.put(rows[1:], on[:-1], -1)
        model.put(rows, starts, -1)
        model.put(rows, stops)
        for changes, key, sign in (
            (starts, "time_up_minimum", -1),
            (stops, "time_down_minimum", 1),
        ):
            rows = model.rows(hours, upper=max(sign, 0))
            model.put(rows, on, sign)
            for lag in range(min(unit[key], hours)):
                model.put(rows[lag:], changes[: hours - lag])
        for changes, key in ((starts, "ramp_startup_limit"), (stops[1:], "ramp_shutdown_limit")):
            rows = model.rows(count := len(changes), upper=0)
            model.put(rows, power[:count])
            model.put(rows, spare[:count])
            model.put(rows, on[:count], least - most)
            model.put(rows, changes, max(most - unit[key], 0))
        up, down = (
            model.rows(hours - 1, upper=unit[f"ramp_{way}_limit"]) for way in ("up", "down")
        )
        model.put(up, power[1:])
        model.put(up, spare[1:])
        model.put(up, power[:-1], -1)
        model.put(down, power[:-1])
        model.put(down, power[1:], -1)
    return model.finished()
