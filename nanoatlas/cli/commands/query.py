from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say_fields, say_json
from nanoatlas.cli.summaries import extent, result_fields


def query(
    store: o.StorePath,
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    of: o.Of = "somata",
    at: o.Version = None,
    min_confidence: o.MinConfidence = None,
    json: o.Json = False,
) -> None:
    """Say what lies in a ball, a box or a brain region."""
    from nanoatlas.query.store import open

    svoi = o.parse_svoi(ball, cube, box, region, space, required=True)
    atlas = open(store, version=at, min_confidence=min_confidence)
    result = atlas.query(svoi, of=of)
    if json:
        say_json(result.to_dict())
        return
    say_fields(result_fields(result, atlas.info()))
    if not result.neurons:
        note(f"No neuron is here. The store spans {extent(atlas.info())} in specimen space.")
