from mzkern._typing import Doubles, Floats, Integers

def survey(
    values: Floats, taps: Doubles, step: int, windows: Integers, threads: int, /
) -> tuple[Doubles, Doubles, Doubles, Doubles, Floats]: ...
def columns_to_rows(
    values: Floats, ions: Integers, divisors: Doubles, threads: int, /
) -> Floats: ...
def compare(
    traces: Floats,
    limits: Floats,
    models: Floats,
    trace_of: Integers,
    model_of: Integers,
    taps: Doubles,
    threads: int,
    /,
) -> Doubles: ...
def find_within(
    rising: Doubles, wanted: Doubles, reach: Doubles, /
) -> tuple[Integers, Integers]: ...
