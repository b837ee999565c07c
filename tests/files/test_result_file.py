"""Writing and reading results, alone and on several ranks."""

import errno
import logging
import os
import resource
import signal
from contextlib import contextmanager

import numpy as np
import pytest
from stored_files import (
    assert_same_arrays,
    assert_same_mesh,
    datasets,
    made_up_polynomials,
    made_up_result,
    tagged_mesh,
)

from pcdg.errors import InputError, PcdgError
from pcdg.files.result import read_result, write_result
from pcdg.files.storage import output, writer
from pcdg.files.storage.output import check_writable, remove_unfinished
from pcdg.files.visualisation.vtkhdf import index_type
from pcdg.formats import read_any_mesh
from pcdg.parallel.team import Team


@pytest.fixture(params=["alone", pytest.param("world", marks=pytest.mark.mpi)])
def team(request):
    """One rank, or all of them."""
    return Team.alone() if request.param == "alone" else Team()


@pytest.fixture
def folder(team, tmp_path, shared_tmp):
    return tmp_path if team.size == 1 else shared_tmp


def small_result(team, dim=2, cells=30):
    return made_up_result(team, tagged_mesh(dim, cells), 1 + np.arange(cells) % 4)


def listing(team, folder):
    """The folder's files, once every rank has got here."""
    team.sum(0)
    return team.on_root(lambda: sorted(os.listdir(folder)))


@pytest.mark.sweep
@pytest.mark.parametrize(("dim", "cells"), [(2, 30), (3, 12), (2, 1), (3, 2)])
@pytest.mark.parametrize("is_partitioned", [None, True])
def test_the_file_is_in_the_inputs_order_whatever_the_ranks(
    is_partitioned, dim, cells, team, folder
):
    """With one cell or two, some ranks have none."""
    mesh, degrees = tagged_mesh(dim, cells), 1 + np.arange(cells) % 4
    write_result(
        folder / "r.vtkhdf", made_up_result(team, mesh, degrees), partitions=is_partitioned
    )
    assert_same_mesh(read_any_mesh(folder / "r.vtkhdf"), mesh)
    whole, data = made_up_polynomials(mesh, degrees), datasets(folder / "r.vtkhdf")
    assert_same_arrays(
        {name.split("/")[2]: data[name] for name in data if name.startswith("pcdg/cells/")},
        {
            "degree": degrees,
            "region": np.arange(cells) % 3,
            "centre": whole.frames.centres,
            "axes": whole.frames.axes,
            "offsets": whole.offsets,
            "coefficients": whole.coefficients,
        },
    )
    counts, n_simplices = data["VTKHDF/NumberOfPoints"], data["VTKHDF/NumberOfCells"]
    assert len(counts) == (min(team.size, cells) if is_partitioned else 1)
    assert np.array_equal(data["VTKHDF/Connectivity"], np.concatenate(list(map(np.arange, counts))))
    partitions = np.split(data["VTKHDF/Offsets"], np.cumsum(n_simplices + 1)[:-1])
    for offsets, count in zip(partitions, counts, strict=True):
        assert (offsets[0], offsets[-1]) == (0, count)
        assert (np.diff(offsets) > dim).all()
    assert listing(team, folder) == ["r.vtkhdf"]


@pytest.mark.parametrize("cells", [30, 1])
def test_a_result_of_one_rank_loads_on_any_number(cells, team, folder):
    first, second = folder / "first.h5", folder / "second.h5"
    team.on_root(lambda: write_result(first, small_result(Team.alone(), 2, cells), picture=False))
    loaded = read_result(first, team)
    assert (loaded.case_text, loaded.summary) == ("# é\n", {"cells": cells})
    assert team.sum(loaded.part.n_own) == cells
    write_result(second, loaded, picture=False)
    assert_same_arrays(datasets(second), datasets(first))
    assert not any(name.startswith("VTKHDF") for name in datasets(second))


def test_the_summary_comes_from_finish_before_the_file_has_its_name(team, folder):
    def finish():
        return {"named": team.any((folder / "r.h5").exists()), "ranks": team.sum(1)}

    write_result(folder / "r.h5", small_result(team), finish=finish)
    assert read_result(folder / "r.h5", team).summary == {"named": False, "ranks": team.size}


def test_long_slices_are_written_in_pieces(team, folder, monkeypatch):
    result = small_result(team)
    write_result(folder / "whole.h5", result)
    monkeypatch.setattr(writer, "_MOST_BYTES", 1000)
    write_result(folder / "pieces.h5", result)
    assert_same_arrays(datasets(folder / "pieces.h5"), datasets(folder / "whole.h5"))


def test_rows_beyond_two_to_the_31_land_in_their_place(team, folder, monkeypatch):
    monkeypatch.setattr(writer, "_reserve", lambda path: None)  # the file stays sparse
    path, skipped = folder / "long.h5", 2**32
    out = writer.Writer(path, path, team)
    out.lay_out({"a/b": writer.Extent((skipped + 1,), np.int16)}, lambda file: None)
    out._next_row["a/b"] += skipped
    out.fill([("a/b", np.array([7 + team.rank]))])
    with writer.load_h5py().File(path, "r") as file:
        assert file["a/b"][(skipped + 1) * team.rank + skipped] == 7 + team.rank
    assert np.iinfo(index_type(2**31)).max >= 2**31


@pytest.mark.mpi
def test_rank_by_rank_gives_the_same_file_with_one_notice(shared_tmp, monkeypatch, caplog):
    team = Team()
    if output.io_mode(team) != "mpi-io":
        pytest.skip("h5py is serial")
    result = small_result(team)
    monkeypatch.setattr(logging.getLogger("pcdg"), "propagate", True)
    write_result(shared_tmp / "together.h5", result)
    assert not caplog.records
    monkeypatch.setattr(output, "is_parallel", lambda: team.rank != 1)
    assert output.io_mode(team) == "rank-by-rank"
    write_result(shared_tmp / "in-turn.h5", result)
    assert team.sum(caplog.text.count("rank by rank")) == 1
    assert_same_arrays(datasets(shared_tmp / "in-turn.h5"), datasets(shared_tmp / "together.h5"))


@pytest.mark.mpi
@pytest.mark.parametrize("refusing", [range(99), [1]], ids=["all", "one"])
def test_ranks_take_turns_where_hdf5_refuses_independent_writes(refusing, shared_tmp, monkeypatch):
    team, dataset = Team(), writer.load_h5py().Dataset
    if output.io_mode(team) != "mpi-io":
        pytest.skip("h5py is serial")
    result, summary = small_result(team), {"io": "mpi-io"}
    write_result(shared_tmp / "together.h5", result, finish=lambda: summary)
    assert summary == {"io": "mpi-io"}

    def refuse(*_):
        raise OSError("Can't perform independent write when MPI_File_sync is required")

    if team.rank in refusing:
        monkeypatch.setattr(dataset, "__setitem__", refuse)
    write_result(shared_tmp / "in-turn.h5", result, finish=lambda: summary)
    found, expected = (datasets(shared_tmp / name) for name in ("in-turn.h5", "together.h5"))
    assert summary == {"io": "rank-by-rank"}
    assert_same_arrays(found, expected | {"pcdg/summary": b'{"io": "rank-by-rank"}'})


@pytest.mark.parametrize(
    "name", ["12:30 é.vtkhdf", "a" * 250 + "/" + "b" * 250], ids=["odd", "long"]
)
def test_odd_names_are_written(name, team, folder):
    (folder / name).parent.mkdir(exist_ok=True)
    write_result(folder / name, small_result(team))
    assert read_result(folder / name, team).part.n_total == 30


@contextmanager
def file_size_limit(size):
    """Writes past this place in a file fail, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size or before[0], before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("parallel", [True, False])
@pytest.mark.parametrize("stage", ["lay_out", "fill", "add_text"])
def test_a_full_disk_on_one_rank_fails_all_and_spares_the_earlier_result(
    stage, parallel, team, folder, monkeypatch
):
    path, result = folder / "r.vtkhdf", small_result(team, cells=200)
    write_result(path, small_result(team))
    earlier, step = path.read_bytes(), getattr(writer.Writer, stage)
    unlucky = team.size - 1 if stage == "fill" else 0

    def limited(*arguments):
        with file_size_limit(50_000 if team.rank == unlucky else None):
            step(*arguments)

    monkeypatch.setattr(writer.Writer, stage, limited)
    if not parallel:
        monkeypatch.setattr(output, "is_parallel", lambda: False)
    with pytest.raises(PcdgError, match=r"cannot write .*r\.vtkhdf: ") as raised:
        write_result(path, result)
    assert not isinstance(raised.value, InputError)
    assert len(set(team.all_gather(str(raised.value)))) == 1
    assert listing(team, folder) == ["r.vtkhdf"]
    assert path.read_bytes() == earlier

    monkeypatch.undo()
    write_result(path, result)
    assert read_result(path, team).part.n_total == 200


def test_a_signal_handler_can_remove_the_unfinished_file(tmp_path):
    def finish():
        assert len(os.listdir(tmp_path)) == 1
        remove_unfinished()
        assert not os.listdir(tmp_path)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_result(tmp_path / "r.h5", small_result(Team.alone()), finish=finish)


def test_a_link_keeps_pointing_at_the_result(tmp_path):
    (tmp_path / "link.h5").symlink_to("r.h5")
    write_result(tmp_path / "link.h5", small_result(Team.alone()))
    assert (tmp_path / "link.h5").is_symlink()
    assert read_any_mesh(tmp_path / "r.h5").n_cells == 30


def test_a_path_that_cannot_be_written_is_refused(team, folder, monkeypatch):
    team.on_root(lambda: os.mkfifo(folder / "pipe"))
    for name, reason in [("", "is a folder"), ("no/r.h5", "no folder"), ("pipe", "not a regular")]:
        with pytest.raises(InputError, match=reason):
            check_writable(folder / name, team)

    def refuse(**_):
        raise OSError(errno.EROFS, "")

    # Permissions would not stop the superuser.
    monkeypatch.setattr(output.tempfile, "TemporaryFile", refuse)
    with pytest.raises(InputError, match=os.strerror(errno.EROFS)):
        check_writable(folder / "r.h5", team)
