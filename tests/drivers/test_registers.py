import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.modbus.registers import Span, blocks, decode, encode, position, span_of
from drivers.points import Lever, Sensor
from drivers.profile import Timing
from drivers.values import Unknown

BITS = {"u16": 16, "s16": 16, "u32": 32, "s32": 32, "u64": 64, "s64": 64}
kinds, orders = st.sampled_from(sorted(BITS)), st.sampled_from(["high-first", "low-first"])
scales = st.sampled_from([1, 10, 0.1, 0.001, -0.001])
word = st.integers(0, 0xFFFF)


def point(make, kind, **more):
    return make(asset="site", quantity="x", type=kind, address=0, **more)


def read(words, kind, **more):
    sensor = point(Sensor, kind, **more)
    return decode(sensor, {span_of(sensor): words})


def write(value, kind, **more):
    return encode(point(Lever, kind, **more), value)[0][0].words


def integer(words, kind, order):
    ordered = words if order == "high-first" else words[::-1]
    return int.from_bytes(b"".join(word.to_bytes(2) for word in ordered), signed=kind[0] == "s")


@pytest.mark.parametrize(
    ("kind", "more", "words", "value"),
    [
        ("u16", {"scale": 0.0001}, [0x1388], 0.5),
        ("s16", {"scale": 0.01}, [0xFF38], -2.0),
        ("u16", {"scale": 0.1, "offset": -100}, [1250], 25.0),
        ("u32", {"scale": 0.001}, [0x0001, 0x86A0], 100.0),
        ("u32", {"scale": 0.001, "word_order": "low-first"}, [0x86A0, 0x0001], 100.0),
        ("s32", {"scale": 0.001}, [0xFFFF, 0xCFC7], -12.345),
        ("s32", {"scale": -0.001}, [0x0000, 0x03E8], -1.0),
        ("f32", {}, [0x41C8, 0x0000], 25.0),
        ("f64", {}, [0x4039, 0, 0, 0], 25.0),
    ],
)
def test_values_match_the_bytes_on_the_wire(kind, more, words, value):
    assert read(words, kind, **more) == value
    assert write(value, kind, **more) == words


@given(kinds, orders, scales, st.lists(word, min_size=4, max_size=4))
def test_any_words_decode_as_the_integer_that_they_spell(kind, order, scale, words):
    words = words[: BITS[kind] // 16]
    assert read(words, kind, word_order=order, scale=scale) == pytest.approx(integer(words, kind, order) * scale)


@given(kinds, orders, scales, st.floats(allow_nan=False))
def test_any_value_is_written_as_the_nearest_that_fits_and_never_wraps(kind, order, scale, value):
    lowest = -(2 ** (BITS[kind] - 1)) if kind[0] == "s" else 0
    nearest = min(max(value / scale, lowest), lowest + 2 ** BITS[kind] - 1)
    assert abs(integer(write(value, kind, word_order=order, scale=scale), kind, order) - nearest) <= 0.5


@given(st.sampled_from([*BITS, "f32", "f64"]), orders, scales, st.floats(allow_nan=False), st.integers(-3, 3))
def test_a_write_reads_back_as_what_it_claims_to_be(kind, order, scale, value, exponent):
    lever = point(Lever, kind, word_order=order, scale=scale, exponent_at=4)
    (frame,), held = encode(lever, value, exponent)
    memory = {span_of(lever): [*frame.words, *[0] * (4 - len(frame.words)), exponent & 0xFFFF]}
    assert position(lever, memory) == held


@given(word, word)
def test_a_float_is_finite_or_unknown(high, low):
    assert isinstance(read([high, low], "f32"), Unknown) == (high & 0x7F80 == 0x7F80)


@given(st.sampled_from(["u16", "s16"]), word, word)
def test_a_sentinel_is_matched_by_its_bits_whatever_the_sign(kind, sentinel, sent):
    assert isinstance(read([sentinel], kind, missing=[sentinel]), Unknown)
    assert isinstance(read([sent], kind, missing=[sentinel]), Unknown) == (sent == sentinel)


@given(
    st.sets(st.tuples(st.sampled_from(["holding", "input"]), st.integers(0, 200), st.sampled_from([1, 2, 4]))),
    st.integers(4, 125),
    st.integers(0, 5),
)
def test_blocks_hold_each_value_whole_and_bridge_no_more_than_allowed(points, max_block, max_gap):
    spans = [Span(table, start, start + size) for table, start, size in points]
    found = blocks(spans, Timing(max_block=max_block, max_gap=max_gap))
    assert sorted(span for block in found for span in block.spans) == sorted(spans)
    for block in found:
        assert block.end - block.start <= max_block
        assert all(s.table == block.table and block.start <= s.start and s.end <= block.end for s in block.spans)
        used = "".join(".#"[any(s.start <= at < s.end for s in block.spans)] for at in range(block.start, block.end))
        assert "." * (max_gap + 1) not in used


def test_neighbours_share_a_request():
    spans = [Span("holding", 0, 2), Span("holding", 2, 3), Span("holding", 4, 5)]
    assert [(block.start, block.end) for block in blocks(spans, Timing())] == [(0, 3), (4, 5)]
    assert [(block.start, block.end) for block in blocks(spans, Timing(max_gap=1))] == [(0, 5)]


@pytest.mark.parametrize("kind", BITS)
def test_minus_one_stands_for_all_ones_in_any_integer_type(kind):
    ones = [0xFFFF] * (BITS[kind] // 16)
    assert isinstance(read(ones, kind, missing=[-1]), Unknown)
    assert not isinstance(read([*ones[1:], 0xFFFE], kind, missing=[-1]), Unknown)
