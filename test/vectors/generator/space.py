"""Sections 4 and 8 of SPEC.md. Distances and faces go by brute force over the torus's images, unlike src/can."""
import hashlib
import itertools
import random
import unicodedata

BITS = 24
SIDE = 1 << BITS


def locate(key, d):
    return format(int.from_bytes(hashlib.sha256(key).digest(), 'big'), '0256b')[:BITS * d]


def box(zone, d):
    low, size = [0] * d, [SIDE] * d
    for index, bit in enumerate(zone):
        size[index % d] //= 2
        low[index % d] += int(bit) * size[index % d]
    return low, size


def path(coordinates):
    return ''.join(''.join(bits) for bits in zip(*(format(value, '024b') for value in coordinates)))


def distance(zone, point, d):
    def gap(low, size, at):
        return min(max(low - image, image - (low + size - 1), 0) for image in (at - SIDE, at, at + SIDE))
    return sum(gap(*axis) ** 2 for axis in zip(*box(zone, d), box(point, d)[0]))


def touches(a, b, d):
    def shared(low, size, other, span):
        return max(min(low + size, image + span) - max(low, image) for image in (other - SIDE, other, other + SIDE))
    lengths = [shared(*axis) for axis in zip(*box(a, d), *box(b, d))]
    return min(lengths) >= 0 and lengths.count(0) <= 1


def cells(zones, depth=8):
    every = (''.join(bits) for bits in itertools.product('01', repeat=depth))
    return {cell for cell in every if any(cell.startswith(zone) for zone in zones)}


def cover(wanted, under=''):
    inside = cells([under])
    if inside <= wanted:
        return [under]
    return cover(wanted, under + '0') + cover(wanted, under + '1') if inside & wanted else []


def long_links(zone, d):
    low, size = box(zone, d)
    centre = [start + span // 2 for start, span in zip(low, size)]
    moves = [(axis, sign << power) for axis in range(d) for power in range(BITS) for sign in (1, -1)]
    return sorted({
        path([(at + step * (index == axis)) % SIDE for index, at in enumerate(centre)])
        for axis, step in moves if abs(step) > size[axis]
    })


def next_hop(d, own, links, point):
    def nearest(zones):
        return min((distance(zone, point, d) for zone in zones), default=float('inf'))
    linked = {link['peer'] for link in links}
    direct = [(nearest(link['zones']), link['peer']) for link in links]
    relayed = [
        (nearest([zone for c in link['contacts'] if c['peer'] not in linked for zone in c['zones']]), link['peer'])
        for link in links if link['zones']
    ]
    for choices in (direct, relayed):
        if choices and min(choices)[0] < nearest(own):
            return min(choices)[1]
    return None


def heirs(zone, members, d):
    def score(other):
        common = next((i for i, pair in enumerate(zip(zone, other)) if pair[0] != pair[1]), min(len(zone), len(other)))
        return common + BITS * d * touches(zone, other, d)
    return [m['peer'] for m in sorted(members, key=lambda m: (-max(map(score, m['zones'])), m['peer']))]


def tiling(rng, count):
    zones = ['']
    while len(zones) < count:
        zone = zones.pop(rng.randrange(len(zones)))
        zones += [zone + '0', zone + '1'] if len(zone) < 7 else [zone]
    return sorted(zones)


def points(peers):
    def case(name, key, d=2, **source):
        point = locate(key, d)
        return {'name': name, **source, 'key': key.hex(), 'dimensions': d, 'point': point, 'coordinates': box(point, d)[0]}

    def text(name, words, d=2):
        return case(name, unicodedata.normalize('NFC', words).encode(), d, text=words)
    return {'points': [
        *(text(f'text in {d} dimensions', 'printer', d) for d in range(1, 9)),
        text('composed text', 'caf\u00e9'),
        text('decomposed text is composed first', 'cafe\u0301'),
        text('a ligature is kept, as NFC is not NFKC', '\ufb01le'),
        text('text beyond the basic plane', '\U0001f5a8 \u5370\u5237'),
        text('a peer id, as a joiner hashes it', peers[0]),
        case('bytes are not normalised', 'cafe\u0301'.encode()),
        case('one zero byte', b'\0'),
        case('bytes that are no UTF-8', bytes([0xff, 0xfe, 0x80, 0])),
        case('the longest key', bytes(range(256)) * 4),
        case('the multihash of a CID', b'\x12\x20' + hashlib.sha256(b'hello world').digest(),
             cid='bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e'),
    ]}


def zones(peers):
    rng = random.Random(1)

    def some(most):
        return ''.join(rng.choice('01') for _ in range(rng.randint(1, most)))
    last = SIDE - 1
    shapes = [(2, ''), (2, '0'), (2, '1'), (2, '01'), (2, '101'), (2, '1' * 48), (1, '011'), (3, '10110'), (8, '1' * 9)]
    spans = [(2, '00', path(at)) for at in ([0, 0], [SIDE // 2 - 1] * 2, [SIDE // 2, 0], [last, 0], [last, last])]
    spans += [(2, '', path([5, 7])), (8, '0' * 192, path([SIDE // 2] * 8))]
    spans += [(d, some(5 * d), locate(bytes([n]), d)) for d in (1, 2, 3, 8) for n in range(6)]
    pairs = [(2, *pair) for pair in [
        ('0', '1'), ('00', '01'), ('00', '11'), ('0', '011'), ('', '1'), ('0000', '1010'), ('0000', '1111'),
        ('0000', '1000'), ('0000', '0011'), ('0' * 48, '10' * 24), ('0' * 48, '1' * 48)]]
    pairs += [(d, some(3 * d), some(3 * d)) for d in (1, 2, 3) for _ in range(10)]
    lists = [[], ['1', '0'], ['01', '0'], ['11', '00', '10'], ['011', '1', '010', '00'], ['01', '10'], ['10', '10']]
    cuts = [([''], ['010']), (['01'], ['0']), (['0'], ['1']), (['0', '11'], ['001', '011', '110']), (['1'], ['10', '11'])]
    ranks = []
    for d, count in ((2, 6), (2, 12), (3, 10)):
        tiles = tiling(rng, count)
        zone = tiles.pop(rng.randrange(count))
        members = [{'peer': peer, 'zones': [tile]} for peer, tile in zip(rng.sample(peers, len(peers)), tiles[1:])]
        members[-1]['zones'].insert(0, tiles[0])
        ranks.append({'dimensions': d, 'zone': zone, 'members': members, 'ranked': heirs(zone, members, d)})
    return {
        'boxes': [{'dimensions': d, 'zone': z, 'low': box(z, d)[0], 'size': box(z, d)[1]} for d, z in shapes],
        'distances': [{'dimensions': d, 'zone': z, 'point': p, 'distance': distance(z, p, d)} for d, z, p in spans],
        'touching': [{'dimensions': d, 'a': a, 'b': b, 'touches': touches(a, b, d)} for d, a, b in pairs],
        'normalising': [{'zones': given, 'normalised': cover(cells(given))} for given in lists],
        'subtracting': [{'zones': a, 'holes': b, 'left': cover(cells(a) - cells(b))} for a, b in cuts],
        'longLinks': [
            {'dimensions': d, 'zone': z, 'points': long_links(z, d)}
            for d, z in ((2, ''), (2, '01'), (2, '011'), (2, '1011010'), (1, '0110'), (3, '1011010'))],
        'heirs': ranks,
    }


def routes(peers):
    rng = random.Random(2)
    low, middle, high = sorted(peers)[0], sorted(peers)[1], sorted(peers)[-1]

    def link(peer, zones, *contacts):
        return {'peer': peer, 'zones': zones, 'contacts': [{'peer': p, 'zones': z} for p, z in contacts]}

    def case(name, own, links, point, d=2):
        hop = next_hop(d, own, links, point)
        return {'name': name, 'dimensions': d, 'zones': own, 'links': links, 'point': point, 'nextHop': hop}
    quarter = SIDE // 4
    cases = [
        case('the owner is a link', ['00'], [link(low, ['01']), link(high, ['1'])], path([3 * quarter, 5])),
        case('a tie goes to the lower peer id', ['00'], [link(high, ['01']), link(low, ['10'])], path([3 * quarter] * 2)),
        case('the way round the torus is shorter', ['0000'], [link(low, ['0010']), link(high, ['1010'])],
             path([3 * quarter - 1, 5])),
        case("the nearest of a link's zones counts", ['0000'], [link(low, ['0010']), link(high, ['0001', '1000'])],
             path([2 * quarter + 9, quarter + 9])),
        case('a link without a zone is no hop', ['0'], [link(low, [])], path([3 * quarter, 5])),
        case('no link is nearer', ['0010'], [link(low, ['0000'])], path([2 * quarter, 5])),
        case('a link that is only as near is no hop', ['0010'], [link(low, ['1001'])], path([2 * quarter, quarter - 1])),
        case('a link vouches for a nearer member', ['0010'], [link(low, ['0000']), link(high, ['0011'], (middle, ['1']))],
             path([2 * quarter, 5])),
        case('a tie between vouched zones goes to the lower link', ['0010'],
             [link(high, ['0011'], (low, ['1000'])), link(middle, ['0000'], (sorted(peers)[2], ['1000']))], path([2 * quarter, 5])),
        case('what is vouched for a link does not count', ['0010'],
             [link(middle, ['0000']), link(high, ['0011'], (middle, ['1']))], path([2 * quarter, 5])),
    ]
    for d in (1, 2, 3):
        tiles = tiling(rng, 16)
        owners = dict(zip(tiles, rng.sample(peers, 16)))
        for n, own in enumerate(rng.sample(tiles, 5)):
            point = next(p for p in (locate(bytes([n, i]), d) for i in range(256)) if not p.startswith(own))
            links = [link(owners[tile], [tile]) for tile in tiles if tile != own and touches(own, tile, d)]
            cases.append(case(f'among 16 members in {d} dimensions, case {n + 1}', [own], links, point, d))
    return {'routes': cases}
