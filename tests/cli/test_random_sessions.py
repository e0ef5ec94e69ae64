"""Whatever commands and edits follow each other in one folder, nothing is lost or left stale."""

import contextlib
import functools
import itertools
import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, example, given, settings, strategies as st

from reference.folders import contents, put, put_matrix

# Names that clash with each other, with outputs, and with the subfolders of other inputs.
INPUTS = ("a.csv", "1/b.csv", "2/b.csv", "spectra.csv", "a/profiles.csv", "comparison.csv")
PLACES = ("settings.json", "classes.csv", "a/spectra.csv", "b/settings.json", "a.zarr/mine.txt")
COMMANDS = {
    "unmix": ("unmix", "-k", 1, "--no-report", "-o"),
    "sims": ("sims", "--charge", -1, "--class", "acids", "--decoys", 0, "--no-report", "-o"),
    "formula": ("formula", "--elements", "C H O", "--charge", -1, "--count", "-o"),
    "convert": ("convert",),
}

inputs = st.lists(st.sampled_from(INPUTS), min_size=1, max_size=3, unique=True)
folders = st.sampled_from([".", ".", "a", "out"])
flags = st.sampled_from([(), (), ("--subfolder",), ("--force",)])
steps = st.one_of(
    st.tuples(st.just("run"), st.sampled_from(["unmix", "sims"]), inputs, folders, flags),
    st.tuples(st.just("run"), st.just("unmix"), inputs, st.just("."), flags),
    st.tuples(st.just("run"), st.just("formula"), inputs, st.sampled_from(INPUTS + PLACES[:3])),
    st.tuples(st.just("run"), st.just("convert"), inputs, st.just("."), st.just(("--subfolder",))),
    st.tuples(st.just("measure"), st.sampled_from(INPUTS)),
    st.tuples(st.just("write"), st.sampled_from(PLACES)),
    st.tuples(st.sampled_from(["edit", "empty", "delete"]), st.integers(0, 99)),
    st.tuples(st.just("edit"), st.integers(0, 99)),
)


class Session:
    """A user at work, who remembers the content of each file that they made or edited."""

    def __init__(self, cli, expected):
        self.cli, self.expected = cli, expected
        self.serial = itertools.count()
        self.mine, self.seeds, self.subfolders = set(), {}, {}

    def measure(self, name):
        seed = next(self.serial)
        with self.by_hand(name):
            put_matrix(name, seed)
        self.seeds[Path(name).read_bytes()] = seed

    def write(self, name):
        with self.by_hand(name):
            put(name, f"note {next(self.serial)}\n")

    def edit(self, place):
        with self.by_hand(path := self.some_file(place)):
            path.write_bytes(path.read_bytes() + b" " * (1 + next(self.serial)))

    def empty(self, place):
        self.mine.discard((path := self.some_file(place)).read_bytes())
        path.write_bytes(b"")

    def delete(self, place):
        self.mine.discard((path := self.some_file(place)).read_bytes())
        path.unlink()

    def some_file(self, place):
        names = sorted(contents()) or [put("new.txt", "")]
        return Path(names[place % len(names)])

    @contextlib.contextmanager
    def by_hand(self, name):
        self.mine.discard(contents().get(Path(name).as_posix()))
        yield
        self.mine.add(Path(name).read_bytes())

    def run(self, command, names, output, flags=()):
        for name in names:
            if contents().get(name) not in self.seeds:
                self.measure(name)
        before = contents()
        where = (*names, output) if command == "convert" else (output, *names)
        result = self.cli(*COMMANDS[command], *where, *flags)
        after = contents()
        assert self.mine <= set(after.values())
        assert all(after[name] == before[name] for name in names)
        assert not [name for name in after if re.search("mzkern-(?!.*sha256)|partial|lock", name)]
        if "would overwrite this input" in result.err:
            assert (result.status, after) == (2, before)
        elif result.status:
            assert re.search("is no mzkern store|No such file", result.err), result.err
        elif command == "unmix":
            self.check_results(names, output, flags, result.out)

    def check_results(self, names, output, flags, said):
        """Each input's result is that of a fresh run, and took the place of no other input's."""
        if len(names) == 1 and "--subfolder" not in flags:
            folders = {names[0]: Path(output)}
        else:
            for name, folder in re.findall(r"(?m)^(\S+) -> (\S+):", said):
                self.subfolders[name, output] = Path(folder)
            folders = {name: self.subfolders.get((name, output)) for name in names}
            assert len(known := [*filter(None, folders.values())]) == len(set(known))
        for name, folder in folders.items():
            if folder:
                seed = self.seeds[Path(name).read_bytes()]
                assert (folder / "spectra.csv").read_bytes() == self.expected(seed)


@pytest.fixture
def expected(cli, tmp_path):
    @functools.cache
    def spectra_of(seed):
        source = put_matrix(tmp_path / "fresh.csv", seed)
        assert cli(*COMMANDS["unmix"], tmp_path / str(seed), source).status == 0
        return (tmp_path / str(seed) / "spectra.csv").read_bytes()

    return spectra_of


@settings(max_examples=15, phases=[Phase.explicit, Phase.generate])  # shrinking takes minutes
@given(st.lists(steps, min_size=8, max_size=16))
@example(
    [
        ("run", "convert", ["a.csv"], ".", ("--subfolder",)),
        ("write", "a.zarr/mine.txt"),
        ("run", "convert", ["a.csv", "1/b.csv"], "."),
    ]
)
def test_nothing_is_lost(cli, expected, tmp_path, steps):
    with contextlib.chdir(tempfile.mkdtemp(dir=tmp_path)):
        session = Session(cli, expected)
        for action, *arguments in steps:
            getattr(session, action)(*arguments)
