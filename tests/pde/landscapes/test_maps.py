"""Parameters, starts and habitats from maps, pictures, transects and series."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from PIL import Image

import ecopde
from support import close, identical, line, refusal

NORTH_UP = np.arange(1.0, 25).reshape(4, 6)  # as a map shows it
AS_STORED = NORTH_UP[::-1].T
HEADER = "ncols 6\nnrows 4\nxllcorner 500000\nyllcorner 4000000\ncellsize 30\nNODATA_value -9999\n"


def geotiff(name, rows, cell=30, corner=(500_000, 4_000_000), crs="EPSG:32633", transform=None, **options):
    bands = np.reshape(rows, (-1, *np.shape(rows)[-2:]))
    transform = transform or rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1] + cell * bands.shape[1])
    size = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype}
    with rasterio.open(name, "w", "GTiff", crs=crs, transform=transform, **size, **options) as file:
        file.write(bands)
    return {"file": name}


def written(name, text, encoding="utf-8"):
    Path(name).write_text(text, encoding)
    return {"file": name}


def esri(rows=NORTH_UP, header=HEADER):
    return header + "".join(" ".join(f"{value:.1f}" for value in row) + "\n" for row in rows)


def growing(source, **named):
    """After one unit of time, u is K."""
    base = {
        "equations": {"u": "K"},
        "parameters": {"K": source},
        "initial": {"u": 0},
        "domain": {"boundary": "no-flux"},
    }
    return ecopde.load(base | {"time": {"end": 1, "save_every": 1}}, **named)


def as_read(source, **named):
    return ecopde.run(growing(source, **named))["u"][-1]


@pytest.mark.parametrize(
    "source",
    [
        lambda: geotiff("K.tif", NORTH_UP),
        lambda: geotiff("K.TIFF", NORTH_UP.astype("int16"), compress="lzw"),
        lambda: geotiff("K.tif", NORTH_UP[::-1], transform=rasterio.Affine(30, 0, 500_000, 0, 30, 4_000_000)),
        lambda: geotiff("K.tif", [0 * NORTH_UP, NORTH_UP]) | {"column": "2"},
        lambda: written("K.asc", esri()),
        lambda: written("K.txt", "Capacity\n" + esri().upper().replace("\n", " \r\n").replace(" ", "\t"), "utf-16"),
        lambda: written("K.asc", esri().replace(".", ",")),
        lambda: written(
            "K.asc",
            esri().replace("llcorner 500000", "llcenter 500015").replace("llcorner 4000000", "llcenter 4000015"),
        ),
    ],
)
def test_north_is_up_and_the_cells_are_the_grid(source):
    result = ecopde.run(growing(source()), "run.h5")
    assert result["u"][-1] == close(AS_STORED, 1e-12) and result.x == close(15 + 30 * np.arange(6))
    with h5py.File("run.h5") as file:
        assert [file[letter].attrs["origin"] for letter in "xy"] == result.origin == [500_000, 4_000_000]
    assert (
        ecopde.open_result("run.h5").crs == result.crs == ("EPSG:32633" if "tif" in source()["file"].lower() else None)
    )


def test_maps_of_different_resolution_are_aligned_by_their_coordinates():
    x, y = np.meshgrid(-105 + 90 * np.arange(7), 225 - 90 * np.arange(5))
    coarse = geotiff("coarse.tif", 9 + 0.01 * x + 0.02 * y, 90, (500_000 - 150, 4_000_000 - 180))
    result = ecopde.run(growing(coarse, habitat=written("land.asc", esri())))
    assert result["u"][-1] == close(9 + 0.01 * result.x[:, None] + 0.02 * result.y) and result.points == [6, 4]


def test_no_data_is_outside_for_parameters_and_starts():
    holed = written("K.asc", esri(np.where(NORTH_UP == 9, -9999, NORTH_UP)))
    expected = np.where(AS_STORED == 9, np.nan, AS_STORED)
    assert np.allclose(as_read(holed), expected, equal_nan=True)
    assert np.allclose(as_read(0, initial={"u": holed}), expected, equal_nan=True)
    assert np.allclose(as_read(holed, habitat="K > 0.5"), expected, equal_nan=True)
    assert "x = 75, y = 75 (row 2, column 3)" in refusal(growing, holed, habitat="x > 0")


def test_classes_are_not_mixed_and_conduct_in_series():
    cover = geotiff("cover.tif", np.repeat([[1, 1, 1, 7, 7, 7]], 4, 0).astype("uint8"), 1) | {"classes": {1: 1, 7: 3}}
    assert set(as_read(cover, points=[12, 8]).round(12).ravel()) == {1, 3}
    sides = {"left": {"value": 1}, "right": "dirichlet", "top": "neumann", "bottom": "neumann"}
    found = ecopde.steady(growing(cover, boundary=sides, equations={"u": "div(K*grad(u))"}))
    assert found["u"][:, 0] == close([7 / 8, 5 / 8, 3 / 8, 5 / 24, 3 / 24, 1 / 24], 1e-7)
    assert "the class 7 at x = 3.5" in refusal(growing, cover | {"classes": {1: 1}})


def test_what_a_map_says_at_sea_does_not_close_a_hostile_shore():
    land = np.pad(np.ones((20, 20)), 2)
    changes = {"habitat": geotiff("land.tif", land, 1), "boundary": "dirichlet", "equations": {"u": "div(K*grad(u))"}}
    assert ecopde.steady(growing({"file": "land.tif"}, **changes)).eigenvalues[0].real == close(
        -2 * (np.pi / 20) ** 2, 3e-3
    )


def picture(name, pixels, mode=None, **options):
    image = Image.fromarray(pixels)
    (image.convert(mode, palette=Image.Palette.ADAPTIVE) if mode else image).save(name, **options)
    return {"file": name}


GREY = (10 * NORTH_UP).astype("uint8")


@pytest.mark.parametrize(
    "source",
    [
        lambda: picture("K.png", GREY),
        lambda: picture("K.png", GREY.astype("uint16") * 257),
        lambda: picture("K.png", np.dstack([GREY] * 3), "P"),
        lambda: picture("K.png", GREY, "RGBA"),
        lambda: picture("K.bmp", GREY),
    ],
)
def test_a_picture_gives_its_brightness_stretched_over_the_domain(source):
    assert as_read(source(), L=[1, 7]) == close(AS_STORED * 10 / 255, 1e-12)


def test_black_and_transparent_are_outside_and_colours_are_classes():
    pixels = np.full((4, 6, 4), 255, "uint8")
    pixels[0, 0, :3], pixels[3, 5, 3], pixels[1, :, :3] = 0, 0, (34, 139, 34)
    source = picture("land.png", pixels)
    found = as_read(source | {"classes": {"#ffffff": 1, "#228B22": 5}}, habitat=source, L=[6, 4])
    assert np.argwhere(np.isnan(found)).tolist() == [[0, 3], [5, 0]] and found[2] == close([1, 1, 5, 1])
    assert "by colour" in refusal(growing, source | {"classes": {1: 2}}, L=[6, 4])


def test_arrays_and_tables_keep_their_rows_along_x():
    np.save("K.npy", AS_STORED)
    np.savetxt("matrix.csv", AS_STORED, delimiter=",")
    rows = "".join(f"{j + 0.5};{i + 0.5};{value}\n" for (i, j), value in np.ndenumerate(AS_STORED))
    for source in ({"file": "K.npy"}, {"file": "matrix.csv"}):
        assert as_read(source, L=[6, 4]) == close(AS_STORED)
    table = as_read(written("K.csv", "y;x;K\n" + rows), L=[6, 4], points=[6, 4])
    assert table[1:-1, 1:-1] == close(AS_STORED[1:-1, 1:-1])


@pytest.mark.parametrize(
    "head", ["t,r\n", "Rain at the station\n\nTime (d),rain\n", "t,r\ny,1/y\n", "t,r\nd,1\n", "t,r\n-,-\n"]
)
@pytest.mark.parametrize("domain", [None, {"L": 1, "boundary": "neumann"}], ids=["ode", "line"])
def test_no_step_jumps_over_a_corner_of_a_series(head, domain):
    series = written("r.csv", head + "0,0\n400,0\n400.001,1000\n400.002,0\n1000,0\n")
    base = {"equations": {"u": "r*u"}, "parameters": {"r": series}, "initial": {"u": 1}, "domain": domain}
    assert ecopde.run(base | {"time": {"end": 1000, "save_every": 500}})["u"][-1] == close(np.e, 1e-5)


def test_a_series_can_feed_an_end_and_a_stiff_model():
    series = {"c": written("c.csv", "t,c\n0,0\n1,2\n9,2\n")}
    assert ecopde.run(line("100*laplace(u)", 0, {"value": "c"}, 1, 5, parameters=series))["u"][-1] == close(2, 1e-5)


def test_a_narrow_peak_of_a_transect_keeps_its_total():
    transect = written("K.csv", "x,K\n0,0\n3.3,0\n3.3001,1e4\n3.3002,0\n10,0\n")
    result = ecopde.run(growing(transect, L=10, equations={"u": "laplace(u) + K"}))
    assert result.diagnostics["mean"][-1, 0] == close(0.1, 1e-4)


@pytest.mark.parametrize(("length", "order"), [(10, None), (10, 2), ([10, 3], None)])
def test_taxis_up_a_transect_gives_boltzmanns_profile(length, order):
    transect = written("K.csv", "x,K\n0,0\n4,1\n10,0.4\n")
    changes = {"equations": {"u": "laplace(u) - div(u*grad(K))"}, "initial": {"u": 1}, "end": 200, "save_every": 100}
    result = ecopde.run(growing(transect, L=length, order=order, **changes))
    ratios = result["u"][-1].T / np.exp(np.interp(result.x, [0, 4, 10], [0, 1, 0.4]))
    assert ratios == close(ratios.mean(), 8e-3)  # the cell at the corner has its mean


def landscape():
    changes = {
        "equations": {"u": "99*laplace(u) + r*u*(1 - u/K)"},
        "parameters.r": written("r.csv", "t,r\n0,1\n2.5,0\n9,2\n"),
        "habitat": geotiff("land.tif", 1.0 * (NORTH_UP != 9)),
        "initial.u": written("u.asc", esri(NORTH_UP / 9)),
    }
    return growing(written("K.asc", esri()), **changes, end=4)


def test_a_run_repeats_resumes_and_sweeps_without_its_files():
    problem = landscape()
    whole, _ = ecopde.run(problem), ecopde.run(problem.replace(end=2), "run.h5")
    written("K.asc", esri(NORTH_UP + 1))
    assert "data of parameters.K" in refusal(
        ecopde.run, ecopde.load(dict(problem._setup.settings)), "run.h5", resume=True
    )
    for name in ("r.csv", "land.tif", "u.asc", "K.asc"):
        os.remove(name)
    assert identical(ecopde.run(ecopde.load("run.h5", end=4), "run.h5", resume=True), whole)
    assert identical(ecopde.run("run.h5", "again.h5"), whole) and identical(ecopde.run("again.h5"), whole)
    for _ in range(2):
        study = ecopde.sweep(problem, {"end": [3, 4]}, "study", jobs=2)
    assert (
        identical(ecopde.open_result(study.runs[1].file), whole) and ecopde.open_result("again.h5").crs == "EPSG:32633"
    )


def test_a_stored_steady_state_keeps_the_shape_of_its_start():
    holed = written("u.asc", esri(np.where(NORTH_UP == 9, -9999, NORTH_UP)))
    ecopde.steady(growing(2, initial={"u": holed}, equations={"u": "99*laplace(u) + u*(K - u)"}), output="state.h5")
    os.remove("u.asc")
    result = ecopde.run(ecopde.load("state.h5", end=1, save_every=1))
    assert np.isnan(result["u"][-1]).sum() == 1 and result.origin == [500_000, 4_000_000]


def huge_picture():
    Image.new("1", (6000, 6000)).save("K.png")
    return {"file": "K.png"}


@pytest.mark.parametrize(
    ("source", "changes", "words"),
    [
        (lambda: geotiff("K.tif", NORTH_UP, 0.5, (10, 50), "EPSG:4326"), {}, "in degrees"),
        (lambda: written("K.asc", esri(header=HEADER.replace("00000", "").replace("30", "0.0083"))), {}, "in degrees"),
        (lambda: geotiff("K.tif", NORTH_UP), {"L": [181, 120]}, "does not cover"),
        (lambda: geotiff("K.tif", NORTH_UP), {"L": 100}, "Give L = [Lx, Ly]"),
        (lambda: geotiff("K.tif", NORTH_UP, transform=rasterio.Affine(30, 1, 0, 1, -30, 0)), {}, "rotated"),
        (lambda: geotiff("K.tif", [NORTH_UP] * 2), {}, "2 bands"),
        (lambda: geotiff("K.tif", np.where(NORTH_UP == 9, -9999, 1.0)), {}, "-a_nodata"),
        (
            lambda: geotiff("a.tif", NORTH_UP, crs="EPSG:32632") and geotiff("K.tif", NORTH_UP),
            {"habitat": {"file": "a.tif"}},
            "gdalwarp",
        ),
        (lambda: written("K.tif", "<VRTDataset/>"), {}, "not a whole GeoTIFF"),
        (lambda: written("K.asc", esri().replace(" 9.0", " 9.O")), {}, "line 8: '9.O'"),
        (lambda: written("K.asc", esri().replace(" 9.0", "")), {}, "line 8"),
        (lambda: written("K.asc", HEADER.replace("6", "60000").replace("s 4", "s 40000")), {}, "over the limit"),
        (huge_picture, {"L": [1, 1]}, "over the limit"),
        (lambda: picture("K.png", GREY), {}, "domain.L is missing"),
        (lambda: picture("K.jpg", GREY), {"L": [1, 1]}, "as a PNG"),
        (lambda: written("K.csv", "t,K\n0,1\n0.5,NA\n1,2\n"), {"L": 1}, "line 3"),
        (lambda: written("K.csv", "t,K\n0,1\n#N/A,5\n1,2\n"), {"L": 1}, "line 3"),
        (lambda: written("K.csv", "t,K\nNA,NA\n0,1\n1,2\n"), {"L": 1}, "line 2"),
        (lambda: written("K.csv", "t,K\n0,1\n0,3\n1,2\n"), {"L": 1}, "2 for t = 0"),
        (lambda: written("K.csv", "t,K\n0,1\n0.5,2\n"), {"L": 1}, "time.end = 0.5"),
        (lambda: written("K.csv", "t,K\n1990,1\n1995,2\n"), {"L": 1}, "first time be 0"),
        (lambda: written("K.csv", "x,K\n0,1\n1,2\n2,2\n"), {"L": 9}, "stretch = true"),
        (lambda: written("K.csv", "t,x,K\n0,1,1\n1,2,1\n"), {"L": 1}, "a column t, or x"),
        (lambda: written("K.csv", "x,K\n0,1\n1,2\n"), {"L": 1, "boundary": {"value": "K"}}, "no map"),
        (lambda: written("K.csv", "x,K\n0,1\n1,2\n"), {"L": 1, "method": "spectral"}, "transects"),
    ],
)
def test_bad_data_is_refused_with_its_fix(source, changes, words):
    assert words in refusal(as_read, source(), **changes)


@pytest.mark.parametrize("command", [ecopde.equilibria, ecopde.cycle, ecopde.dispersion, ecopde.floquet, ecopde.waves])
@pytest.mark.parametrize("letter", "tx")
def test_analyses_of_uniform_states_do_not_ignore_data(command, letter):
    problem = growing(written("K.csv", f"{letter},K\n0,1\n1,2\n"), L=1, equations={"u": "laplace(u) + K - u"})
    assert "var" in refusal(command, problem)
