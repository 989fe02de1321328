"""Pairing and queries straight from their definitions, in Python's exact fractions. Lengths are nanometres."""

import math
from collections import Counter, namedtuple
from fractions import Fraction
from itertools import pairwise

Site = namedtuple("Site", "order neuron at diameter node")


def nm(point):
    return tuple(round(value * 1000) for value in point)


def sites(neurons, pre):
    """`order` ranks by neuron id, of the form n12, and then by terminal id."""
    found = []
    for neuron in neurons:
        t = neuron.terminals
        for at, kind, diameter, node, id in zip(t.points, t.pre, t.diameters, t.nodes, t.numbered(), strict=True):
            if kind == pre:
                size = 0 if math.isnan(diameter) else round(diameter * 1000)
                found.append(Site((int(neuron.id[1:]), id), neuron, nm(at), size, node))
    return sorted(found, key=lambda site: site.order)


def pair(neurons, reach=(400, 400, 400), autapses=False, one_to_one=False, surfaces=False):
    """A list of (presynaptic, postsynaptic) sites."""
    pres, options = sites(neurons, True), []
    for post in sites(neurons, False):
        for pre in pres:
            if surfaces:
                cost = math.sqrt(sum((a - b) ** 2 for a, b in zip(pre.at, post.at, strict=True)))
                cost, limit = cost - (pre.diameter + post.diameter) / 2, reach[0]
            elif all(abs(a - b) <= r for a, b, r in zip(pre.at, post.at, reach, strict=True)):
                cost, limit = sum(Fraction(a - b, r) ** 2 for a, b, r in zip(pre.at, post.at, reach, strict=True)), 1
            else:
                continue
            if cost <= limit and (autapses or pre.neuron is not post.neuron):
                options.append((cost, pre.order, post.order, pre, post))
    synapses, served, used = [], set(), set()
    for *_, pre, post in sorted(options, key=lambda option: option[:3]):
        use = pre.order if one_to_one else (pre.order, post.neuron.id, post.at)
        if post.order not in served and use not in used:
            served.add(post.order)
            used.add(use)
            synapses.append((pre, post))
    return synapses


def as_set(synapses):
    return Counter((pre.neuron.id, post.neuron.id, *pre.at, *post.at) for pre, post in synapses)


def meets_ball(center, radius):
    def meets(a, b):
        step, to_center = ([q - p for p, q in zip(a, end, strict=True)] for end in (b, center))
        square = sum(d * d for d in step)
        t = min(max(Fraction(sum(d * c for d, c in zip(step, to_center, strict=True))) / square, 0), 1) if square else 0
        return sum((t * d - c) ** 2 for d, c in zip(step, to_center, strict=True)) <= radius**2

    return meets


def meets_box(low, high):
    """Try the ends, every crossing of a face's plane, and the middles between those."""

    def meets(a, b):
        ts = {Fraction(0), Fraction(1)}
        for p, q, *faces in zip(a, b, low, high, strict=True):
            ts |= {t for face in faces if p != q and 0 <= (t := Fraction(face - p) / (q - p)) <= 1}
        ts |= {(s + t) / 2 for s, t in pairwise(sorted(ts))}
        return any(all(lo <= p + t * (q - p) < hi for p, q, lo, hi in zip(a, b, low, high, strict=True)) for t in ts)

    return meets


def path_to(site):
    """The positions from the soma, or from the root of the site's piece, to the site."""
    neuron = site.neuron
    if site.node < 0 or not neuron.linked:
        return [nm(neuron.soma.center), site.at] if neuron.soma else [site.at]

    def up(node):
        return [node, *up(neuron.parents[node])] if node >= 0 else []

    nodes = up(site.node)
    from_soma = next((up(i) for i, type in enumerate(neuron.types) if type == 1), [])
    if from_soma and from_soma[-1] == nodes[-1]:
        fork = next(node for node in nodes if node in from_soma)
        nodes = nodes[: nodes.index(fork)] + from_soma[from_soma.index(fork) :: -1]
    return [*(nm(neuron.points[node]) for node in reversed(nodes)), site.at]


def route(pre, post):
    return path_to(pre) + path_to(post)[::-1]


def query(neurons, synapses, meets, of="somata"):
    def holds(at):
        return meets(at, at)

    def present(neuron):
        points = [nm(point) for point in neuron.points]
        links = [
            (at, points[parent if parent >= 0 else i])
            for i, (at, parent) in enumerate(zip(points, neuron.parents, strict=True))
        ]
        return any(holds(nm(at)) for at in neuron.terminals.points) or (
            neuron.linked and any(meets(*link) for link in links)
        )

    somata = {neuron.id for neuron in neurons if neuron.soma and holds(nm(neuron.soma.center))}
    inside = somata | {neuron.id for neuron in neurons if present(neuron)}
    chosen = somata if of == "somata" else inside
    weights = Counter((pre.neuron.id, post.neuron.id) for pre, post in synapses)
    middles = [tuple(Fraction(a + b, 2) for a, b in zip(pre.at, post.at, strict=True)) for pre, post in synapses]
    return {
        "neurons": sorted(inside),
        "somata": sorted(somata),
        "synapses": sum(map(holds, middles)),
        "afferent": sorted((*pair, count) for pair, count in weights.items() if pair[1] in chosen),
        "efferent": sorted((*pair, count) for pair, count in weights.items() if pair[0] in chosen),
        "circuits": sorted(
            {
                (pre.neuron.id, post.neuron.id)
                for pre, post in synapses
                if any(meets(*leg) for leg in pairwise(route(pre, post)))
            }
        ),
    }


def comparable(answer):
    """`Result.to_dict()` in the form that `query` gives."""
    lists = {key: sorted(answer[key]) for key in ("neurons", "somata")}
    lists |= {key: sorted(tuple(row.values()) for row in answer[key]) for key in ("afferent", "efferent")}
    circuits = sorted((row["pre"], row["post"]) for row in answer["circuits"])
    return lists | {"synapses": answer["synapses"], "circuits": circuits}
