"""The `export` command. What its objects compute is in test_steps.py and codegen/test_targets.py."""

import pytest

from pixmill.cli import main

from support.emulation import output_of, tool


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_it_writes_an_object_and_a_header(folder):
    assert main(["export", "nv12:65x33:range=full", "rgb24:20x10", "camera.o", "--target", "neon"]) == 0
    assert (folder / "camera.o").read_bytes()[:4] == b"\x7fELF"
    header = (folder / "camera.h").read_text()
    for expected in "void camera(", "SRC_ROW_BYTES {65, 66}", "SRC_ROWS {33, 17}", "DST_ROW_BYTES {60}", "range full":
        assert expected in header


def test_the_size_defaults_to_the_cropped_and_rotated_one(folder):
    assert (
        main(["export", "pal8:64x48", "gray", "a.o", "--target", "sse2", "--crop", "0,0,30,20", "--rotate", "90"]) == 0
    )
    for expected in "SRC_ROW_BYTES {64, 1024}", "SRC_ROWS {48, 1}", "DST_WIDTH 20", "DST_HEIGHT 30":
        assert expected in (folder / "a.h").read_text()


@pytest.mark.parametrize("name", ["rows", "kernel0", "entry"])
def test_any_name_links_into_a_shared_library(name):
    assert main(["export", "gray:8x8", "rgb24", "a-b.o", "--target", "neon", "--name", name]) == 0
    output_of(tool("aarch64-linux-gnu-gcc"), "-shared", "-nostdlib", "-Wl,-z,text,-z,defs", "a-b.o", "-o", "a.so")
    assert output_of(tool("aarch64-linux-gnu-nm"), "-Dj", "a.so").decode().split() == [name]


def test_it_overwrites_only_by_force(folder, capsys):
    command = ["export", "gray:8x8", "rgb24", "grey.o", "--target", "sse2"]
    (folder / "grey.h").write_text("mine")
    assert main(command) == 1
    assert "--force" in capsys.readouterr().err
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]
    assert main([*command, "--force"]) == 0
    assert "void grey(" in (folder / "grey.h").read_text()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("gray rgb24 out.o --target noen", "did you mean 'neon'"),
        ("gray rgb24 out.h --target neon", "must end in .o"),
        ("gray rgb24 2-out.o --target neon", "name of a C function"),
        ("gray rgb24 nowhere/out.o --target neon", "nowhere/out.o"),
        ("gray:8x8 rgb24 out.o --target neon --crop 0,0,9,9", "crop"),
    ],
)
def test_refusals_leave_no_file(arguments, complaint, folder, capsys):
    assert main(["export", *arguments.split()]) == 1
    assert complaint in capsys.readouterr().err
    assert not list(folder.iterdir())
