from ccs_hw.scan.record.ring_buffer import RingBuffer


def filled(max_samples, *looks):
    """Each look is a string, with a character for each sample."""
    buffer = RingBuffer(len, max_samples)
    for key, look in looks:
        buffer.append(key, look)
    return buffer


def test_a_full_buffer_drops_the_oldest_looks_of_the_key_least_recently_added_to():
    buffer = filled(8, (0, "aa"), (1, "bb"), (1, "cc"), (0, "dd"), (0, "e"))
    assert (buffer[0], buffer[1]) == (("aa", "dd", "e"), ("cc",))
    buffer.append(2, "fffff")
    assert (buffer[0], buffer[1], buffer[2]) == (("dd", "e"), (), ("fffff",))


def test_dropped_looks_free_their_space_and_stay_in_a_snapshot():
    buffer = filled(4, (0, "aa"), (1, "bb"))
    snapshot = buffer[1]
    buffer.drop_oldest(1, 1)
    buffer.append(1, "cc")
    assert (buffer[0], buffer[1], snapshot) == (("aa",), ("cc",), ("bb",))


def test_a_look_larger_than_the_buffer_is_not_kept():
    assert filled(4, (0, "aaaaa"))[0] == ()
