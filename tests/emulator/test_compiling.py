from orbswarm.emulator.compiling import compiled


def test_a_function_is_compiled_though_it_cannot_be_cached():
    source = {}
    exec("def twice(x): return 2 * x", source)  # with no file, it has no place for a cache
    twice = compiled(source["twice"])
    assert twice(21) == 42
    assert twice.signatures
