"""What real devices hold, as raw numbers from their makers' register maps. Nothing here comes from a profile."""

# 512.0 V, charging at 25.00 A, 55 %, limits of 50.00 A and -60.00 A, hottest cell 31.5 degC
PYLONTECH = {
    0x1100: [1, 0, 0, 5120, 0, 2500, 280, 55, 120, 5400, 0, 5000, 4400, 0xFFFF, 0xE890],
    0x1114: [315, 270],
    0x1120: 98,
    0x1138: [0, 0],
}
# IEEE 754: 230 V, 4000 W on L1, 12500 W in all, 50 Hz, 1024 kWh
EASTRON = {0x00: [0x4366, 0], 0x0C: [0x457A, 0], 0x34: [0x4643, 0x5000], 0x46: [0x4248, 0, 0x4480, 0]}
DSE_STOPPED = {772: 1, 1024: [0, 30, 0, 76, 0, 254, 0, 0], 1536: [0, 0], 4104: [0, 0]}
DSE_RUNNING = DSE_STOPPED | {1024: [400, 82, 0, 76, 0, 276, 1500, 501], 1536: [0, 18000]}


def model(number, length, points):
    """A SunSpec model. Offsets count from its ID."""
    words = [number, length] + [0xFFFF] * length
    for offset, word in points.items():
        words[offset] = word
    return words


def sunspec(*models, base=40000):
    # Model 1 is one register short, as it is on SolarEdge.
    return {base: [0x5375, 0x6E53, *model(1, 65, {}), *(word for one in models for word in one), 0xFFFF, 0]}


# 2530 * 10 W, 50.02 Hz, 100000 * 10 Wh
MODEL_103 = model(103, 50, {14: 2530, 15: 1, 16: 5002, 17: 0xFFFE, 24: 1, 25: 0x86A0, 26: 1})
MODEL_121 = model(121, 30, {2: 4000, 22: 1})  # 40 kW
MODEL_123 = model(123, 24, {5: 1000, 9: 0, 23: 0xFFFF})  # in tenths of a percent
PV_INVERTER = sunspec(MODEL_103, MODEL_121, MODEL_123)
AT_103, AT_123 = 40069, 40153
