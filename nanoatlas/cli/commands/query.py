from nanoatlas.cli import options
from nanoatlas.cli.printing import note, say_fields, say_json
from nanoatlas.cli.summaries import extent, result_fields


def query(
    store: options.StorePath,
    ball: options.BallText = None,
    cube: options.CubeText = None,
    box: options.BoxText = None,
    region: options.RegionName = None,
    space: options.Space = "specimen",
    of: options.Of = "somata",
    at: options.Version = None,
    min_confidence: options.MinConfidence = None,
    json: options.Json = False,
) -> None:
    """Say what lies in a ball, a box or a brain region.

    Example: nanoatlas query brain.zarr --ball 80,30,81,5um
    """
    from nanoatlas.query.store import open

    svoi = options.parse_svoi(ball, cube, box, region, space, required=True)
    opened = open(store, version=at, min_confidence=min_confidence)
    result = opened.query(svoi, of=of)
    if json:
        say_json(result.to_dict())
        return
    info = opened.info()
    say_fields(result_fields(result, info))
    if not result.neurons:
        note(f"No neuron is here. The store spans {extent(info)} in specimen space.")
