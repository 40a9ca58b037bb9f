"""Small design models with mixed variables, written for these benchmarks. They are plausible, not calibrated.

Each returns its objectives, all minimised, and its constraints, which are met at 0 or less.
"""

import math

from deap_ahx import Choice, Integer, Real

# Density, modulus, yield stress, conductivity, and price by mass.
METALS = {
    "steel": (7850, 210e9, 350e6, 50, 1.0),
    "titanium": (4500, 114e9, 880e6, 7, 25.0),
    "aluminium": (2700, 69e9, 240e6, 200, 3.5),
    "copper": (8960, 117e9, 200e6, 390, 9.0),
    "magnesium": (1800, 45e9, 160e6, 90, 6.0),
}


def bracket(metal, section, height, width, wall, ribs):
    density, modulus, strength, _, price = METALS[metal]
    hollow = {"box": width - 2 * wall, "channel": width - wall, "tee": width - 0.5 * wall, "bar": 0.0}[section]
    area = width * height - hollow * (height - 2 * wall)
    inertia = (width * height**3 - hollow * (height - 2 * wall) ** 3) / 12 * (0.6 if section == "tee" else 1.0)
    mass = density * area * (1.5 + 0.03 * ribs)
    sag = 4000 * 1.5**3 / (3 * modulus * inertia)
    slenderness = 0.0 if section == "bar" else height / wall / (1 + 0.4 * ribs) / (30 if section == "box" else 18)
    cost = mass * price + 2 * ribs + 6 * (section == "box")
    return (cost, mass + 400 * sag), (3000 * height / inertia / strength - 1, slenderness - 1, sag / 0.03 - 1)


def heat_sink(metal, fan, fins, thickness, height, length, speed):
    density, _, _, conductivity, price = METALS[metal]
    push, hum, fan_price = {"axial": (1.0, 22, 4), "blower": (1.7, 31, 9), "ducted": (1.3, 20, 15)}[fan]
    gap = max((0.1 - fins * thickness) / fins, 1e-4)
    film = 8 + 28 * (push * speed * gap / (gap + 0.002)) ** 0.7 * (0.1 / length) ** 0.3
    reach = height * math.sqrt(2 * film / (conductivity * thickness))
    resistance = 1 / (2 * fins * film * height * length * math.tanh(reach) / reach) + 0.4 / (conductivity * length)
    mass = density * length * (fins * thickness * height + 4e-4)
    noise = hum + 22 * math.log10(1 + speed)
    return (resistance, mass * price + fan_price, noise), (resistance / 1.2 - 1, 1 - gap / 0.001)


def battery(cell, cooling, series, parallel, spacing, depth):
    volts, charge, ohms, mass, price, cycles = {
        "nmc": (3.7, 4.8, 0.025, 0.069, 4.0, 1200),
        "lto": (2.4, 2.9, 0.006, 0.085, 8.0, 9000),
        "lfp": (3.2, 3.4, 0.015, 0.082, 2.6, 3500),
        "nca": (3.6, 5.2, 0.035, 0.068, 4.8, 800),
    }[cell]
    removal, upkeep = {"air": (0.03, 20), "liquid": (0.2, 260), "none": (0.012, 0), "plate": (0.07, 110)}[cooling]
    count = series * parallel
    rise = min((3000 / (count * volts)) ** 2 * ohms / (removal * (1 + spacing / 3)), 200)
    life = cycles * depth**-1.6 * 2 ** (-rise / 12)
    energy, weight = count * volts * charge * depth, count * mass * (1.1 + spacing / 15) + upkeep / 60
    stress = (rise / 35 - 1, 1 - series * volts / 44, series * volts / 75 - 1, 1 - energy / 1200)
    return ((count * price + upkeep) / math.sqrt(life), 1000 * weight / energy), stress


def pipeline(lining, pump, diameter, wall, stations, additive):
    roughness, lining_price = {"bare": (2e-4, 0), "epoxy": (1e-5, 60), "cement": (6e-4, -25), "glass": (2e-6, 150)}[
        lining
    ]
    best_head, peak, pump_price = {"radial": (120, 0.8, 2.0), "axial": (25, 0.86, 1.2), "screw": (300, 0.7, 3.0)}[pump]
    speed = 0.4 / (math.pi * diameter**2 / 4)
    friction = 0.25 / math.log10(roughness / diameter / 3.7 + 5.74 / (speed * diameter * 1e6) ** 0.9) ** 2
    head = 60 + friction * (1 - 0.45 * additive / (additive + 2e-5)) * 4e4 / diameter * speed**2 / 19.6
    efficiency = peak / (1 + 0.25 * math.log(head / stations / best_head) ** 2)
    capital = 0.04 * diameter * (3.0e4 * wall + 300 + lining_price) + pump_price * stations
    running = 3.9e-3 * head / efficiency + 4e3 * additive
    return (capital, running), (9810 * head / stations * diameter / (2 * wall) / 1.1e8 - 1,)


def facade(core, glazing, frame, core_depth, brick_depth, window_share, overhang, vents):
    conductivity, core_price, core_carbon = {
        "wool": (0.038, 90, 45),
        "aerogel": (0.015, 1500, 400),
        "cork": (0.043, 330, 5),
        "foam": (0.023, 210, 130),
        "straw": (0.065, 35, 2),
    }[core]
    leak, gain, glass_price = {"double": (2.7, 0.75, 120), "coated": (1.2, 0.5, 190), "triple": (0.7, 0.45, 310)}[
        glazing
    ]
    bridge, frame_price, frame_carbon = {"timber": (0.2, 70, 10), "metal": (0.9, 40, 90), "vinyl": (0.3, 25, 55)}[frame]
    solid = 1 - window_share
    loss = solid / (0.17 + core_depth / conductivity + brick_depth / 0.7) + window_share * (leak + bridge)
    sun = window_share * gain * (1 - 0.6 * overhang)
    energy = 70 * loss + 3 * vents + 150 * sun / (1 + 0.5 * vents + 5 * brick_depth) + 30 * math.exp(-9 * sun)
    cost = solid * (core_price * core_depth + 300 * brick_depth) + window_share * (glass_price + frame_price)
    carbon = solid * (core_carbon * core_depth + 200 * brick_depth) + window_share * (0.2 * glass_price + frame_carbon)
    return (energy, cost + 25 * overhang + 6 * vents, carbon + 5 * overhang), ()


def flywheel(metal, bearing, radius, bore, depth, speed, pressure, spokes):
    density, _, strength, _, price = METALS[metal]
    drag, fastest, bearing_price = {"ball": (2e-5, 1500, 40), "magnet": (1e-6, 6000, 900), "oil": (6e-5, 3000, 120)}[
        bearing
    ]
    mass = density * math.pi * radius**2 * depth * (1 - bore**2 + 0.02 * spokes * bore)
    energy = 0.25 * mass * radius**2 * (1 + bore**2) * speed**2
    stress = density * (speed * radius) ** 2 * (0.83 + 0.17 * bore**2) * (1 + 2 * bore / spokes)
    loss = 10 * drag * mass * speed + 2e-8 * pressure**0.8 * speed**2.8 * radius**4.6 + 8 * math.log(1e5 / pressure)
    cost = mass * price + bearing_price + 15 * spokes + 60 * math.log10(1e5 / pressure)
    limits = (1.5 * stress / strength - 1, speed / fastest - 1, 1 - energy / 5e4)
    return (math.log(cost / math.sqrt(energy)), math.log(loss / energy)), limits


def service(machine, codec, policy, replicas, batch, cache, patience, threads):
    pace, cores, rent = {"small": (1, 2, 1), "vector": (5, 4, 6.5), "wide": (1.2, 16, 5), "memory": (1.1, 8, 4)}[
        machine
    ]
    packing, wire = {"raw": (0.0, 6.0), "dense": (2.5, 1.0), "quick": (0.5, 2.5)}[codec]
    skew = {"recent": 0.35, "random": 0.22, "frequent": 0.45}[policy]
    hits = 0.8 * (cache / (cache + (300 if machine == "memory" else 1500))) ** (1 - skew)
    work = (12 + batch * (2 + packing + 0.6 * (policy == "frequent"))) / pace * (1 + 0.04 * threads)
    load = 2 * (1 - hits) * work / (batch * replicas * min(threads, cores))
    wait = min(patience, batch * replicas / 2)
    delay = wire + (1 - hits) * (wait + work / max(1 - load * (batch * replicas / 2 / wait) ** 0.3, 0.05))
    return (replicas * (rent + cache / 900), delay + 200 * max(load - 0.8, 0)), ()


# For each: its variables, and its numbers of objectives and constraints.
MODELS = {
    bracket: (
        {
            "metal": Choice(list(METALS)),
            "section": Choice(["box", "channel", "tee", "bar"]),
            "height": Real(0.04, 0.25),
            "width": Real(0.03, 0.15),
            "wall": Real(0.002, 0.014, step=0.001),
            "ribs": Integer(0, 8),
        },
        2,
        3,
    ),
    heat_sink: (
        {
            "metal": Choice(list(METALS)),
            "fan": Choice(["axial", "blower", "ducted"]),
            "fins": Integer(4, 50),
            "thickness": Real(0.0004, 0.003, step=0.0002),
            "height": Real(0.01, 0.08),
            "length": Real(0.04, 0.2),
            "speed": Real(0.3, 10, log=True),
        },
        3,
        2,
    ),
    battery: (
        {
            "cell": Choice(["nmc", "lto", "lfp", "nca"]),
            "cooling": Choice(["air", "liquid", "none", "plate"]),
            "series": Integer(8, 32),
            "parallel": Integer(2, 30),
            "spacing": Real(0, 6, step=0.5),
            "depth": Real(0.4, 1),
        },
        2,
        4,
    ),
    pipeline: (
        {
            "lining": Choice(["bare", "epoxy", "cement", "glass"]),
            "pump": Choice(["radial", "axial", "screw"]),
            "diameter": Real(0.3, 1.2, step=0.05),
            "wall": Real(0.003, 0.025),
            "stations": Integer(1, 10),
            "additive": Real(1e-7, 1e-3, log=True),
        },
        2,
        1,
    ),
    facade: (
        {
            "core": Choice(["wool", "aerogel", "cork", "foam", "straw"]),
            "glazing": Choice(["double", "coated", "triple"]),
            "frame": Choice(["timber", "metal", "vinyl"]),
            "core_depth": Real(0.02, 0.4, step=0.02),
            "brick_depth": Real(0.05, 0.35),
            "window_share": Real(0.1, 0.7),
            "overhang": Real(0, 1),
            "vents": Integer(0, 6),
        },
        3,
        0,
    ),
    flywheel: (
        {
            "metal": Choice(list(METALS)),
            "bearing": Choice(["ball", "magnet", "oil"]),
            "radius": Real(0.1, 0.6),
            "bore": Real(0.1, 0.9),
            "depth": Real(0.02, 0.3, step=0.01),
            "speed": Real(100, 5000, log=True),
            "pressure": Real(0.1, 9e4, log=True),
            "spokes": Integer(3, 12),
        },
        2,
        3,
    ),
    service: (
        {
            "machine": Choice(["small", "vector", "wide", "memory"]),
            "codec": Choice(["raw", "dense", "quick"]),
            "policy": Choice(["recent", "random", "frequent"]),
            "replicas": Integer(1, 20),
            "batch": Integer(1, 64),
            "cache": Real(10, 20_000, log=True),
            "patience": Real(0.5, 100, log=True),
            "threads": Integer(1, 16),
        },
        2,
        0,
    ),
}
