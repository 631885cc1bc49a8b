import pytest

from drivers.profile import Point
from drivers.registers import blocks, decode, encode


def point(kind, address=0, **more):
    return Point(asset="site", quantity="x", type=kind, address=address, **more)


@pytest.mark.parametrize(
    ("kind", "scale", "words", "value"),
    [
        ("u16", 0.0001, [0x1388], 0.5),
        ("s16", 0.01, [0xFF38], -2.0),
        ("u32", 0.001, [0x0001, 0x86A0], 100.0),
        ("s32", 0.001, [0xFFFF, 0xCFC7], -12.345),
        ("s32", -0.001, [0x0000, 0x03E8], -1.0),
        ("f32", 1, [0x41C8, 0x0000], 25.0),
    ],
)
def test_values_match_the_bytes_on_the_wire(kind, scale, words, value):
    assert decode(point(kind, scale=scale), words) == value
    assert encode(point(kind, scale=scale), value) == words


def test_a_number_that_cannot_be_true_is_unknown():
    assert decode(point("u16", scale=0.0001, max=1), [0xFFFF]) is None
    assert decode(point("f32"), [0x7FC0, 0x0000]) is None


def test_a_setpoint_too_large_for_its_register_does_not_wrap_around():
    assert (encode(point("s16"), 40_000), encode(point("u16"), -1)) == ([0x7FFF], [0])


def test_blocks_join_neighbours_but_bridge_no_gap_and_mix_no_tables():
    points = {"a": point("u32", 0), "b": point("u16", 2), "c": point("u16", 4), "d": point("u16", 5, table="input")}
    found = [(block.table, block.address, block.count) for block in blocks(points)]
    assert found == [("holding", 0, 3), ("holding", 4, 1), ("input", 5, 1)]
