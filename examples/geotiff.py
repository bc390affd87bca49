"""From a GeoPackage of points to a GeoTIFF of the mean and the standard deviation.

    python examples/geotiff.py [points.gpkg column] map.tif

Without the first two arguments it maps the Meuse zinc survey. It needs the geo extra.
"""

import sys
from pathlib import Path

import geopandas

from skspatial_models import LocallyCalibratedRegressor, predict_grid
from skspatial_models.datasets import load_meuse

AMERSFOORT = 28992  # The EPSG code of the Dutch national grid.


def write_meuse(path: Path) -> Path:
    X, zinc = load_meuse(return_X_y=True)
    points = geopandas.points_from_xy(*X.T, crs=AMERSFOORT)
    geopandas.GeoDataFrame({"zinc": zinc}, geometry=points).to_file(path)
    return path


def make_map(source: Path, column: str, target: Path) -> None:
    survey = geopandas.read_file(source).dropna(subset=column)
    if survey.crs and survey.crs.is_geographic:
        survey = survey.to_crs(survey.estimate_utm_crs())
    model = LocallyCalibratedRegressor().fit(survey.geometry, survey[column])
    study_area = survey.geometry.union_all().convex_hull
    grid = predict_grid(model, resolution=200, mask=study_area)
    grid.to_xarray().rio.to_raster(target)
    print(f"{target}: {len(grid.x)} by {len(grid.y)} cells, from {len(survey)} points")


def main(arguments: list[str]) -> None:
    if len(arguments) not in (1, 3):
        sys.exit(__doc__)
    target = Path(arguments[-1])
    if len(arguments) == 1:
        make_map(write_meuse(target.with_suffix(".gpkg")), "zinc", target)
    else:
        make_map(Path(arguments[0]), arguments[1], target)


if __name__ == "__main__":
    main(sys.argv[1:])
