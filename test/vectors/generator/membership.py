"""Sections 8.1, 8.8 and 8.9 of SPEC.md: gaps, who takes a zone over and when, and how two rivals settle."""
import itertools
from fractions import Fraction

from space import BITS, touches

TURN = 2000


def overlap(zones, others):
    return any(a.startswith(b) or b.startswith(a) for a in zones for b in others)


def touch(zones, others, d):
    return any(touches(a, b, d) for a in zones for b in others)


def select(wanted, *lists, under=''):
    """The normalised space whose membership of each of the lists satisfies `wanted`."""
    if not any(zone.startswith(under) and zone != under for zones in lists for zone in zones):
        return [under] if wanted(*(overlap([under], zones) for zones in lists)) else []
    parts = [zone for half in '01' for zone in select(wanted, *lists, under=under + half)]
    return [under] if parts == [under + '0', under + '1'] else parts


def without(zones, holes):
    return select(lambda inside, in_hole: inside and not in_hole, zones, holes)


def volume(zones):
    return sum(Fraction(1, 2 ** len(zone)) for zone in zones)


def vouched(link, peer):
    return [zone for contact in link['contacts'] if contact['peer'] == peer for zone in contact['zones']]


def keeps(me, rival, thirds, d):
    """What `me` has left after applying 8.9 once. No third's claim overlaps another's, so each is accepted whole."""
    lower = me['peer'] < rival['peer']
    known = any(vouched(third, rival['peer']) for third in thirds)
    given = []
    if not known and not any(without(third['zones'], me['zones']) for third in thirds):
        both = select(lambda ours, theirs: ours and theirs, me['zones'], rival['zones'])
        for zone in reversed(both) if lower else both:
            excess = volume(me['zones']) - volume(given) - Fraction(1, 2)
            if excess > 0:
                halves = (zone + ('1' if lower else '0') * n for n in itertools.count())
                given.append(next(half for half in halves if volume([half]) <= excess))
        return without(me['zones'], given)

    for ours, theirs in itertools.product(me['zones'], rival['zones']):
        if not overlap([ours], [theirs]):
            continue
        contested = max(ours, theirs, key=len)

        def backed(member):
            return any(touch(t['zones'], [contested], d) and overlap(vouched(t, member['peer']), [contested]) for t in thirds)
        around = [link for link in [rival, *thirds] if touch(without(link['zones'], me['zones']), [ours], d)]
        if not (known if all(overlap(link['zones'], [contested]) for link in around) else backed(rival)):
            continue
        if not backed(me):
            given.append(contested)
        elif ours != theirs:
            given += [theirs] * (theirs == contested)
        elif len(ours) == BITS * d:
            given += [ours] * (not lower)
        else:
            given.append(ours + ('1' if lower else '0'))
    return without(me['zones'], given)


def overlaps(peers):
    a, b, *others = sorted(peers)

    def case(name, first, second, *thirds, d=2):
        """Each third is its zone and the rival that it vouches for, if any."""
        rivals = [{'peer': a, 'zones': first}, {'peer': b, 'zones': second}]
        links = [{'peer': peer, 'zones': [zone], 'contacts': [r for r in rivals if r['peer'] == backs]}
                 for peer, (zone, backs) in zip(others, thirds)]
        assert not overlap(first + second, [zone for zone, _ in thirds]), f'{name}: a third is a rival too'
        left = [keeps(rivals[i], rivals[1 - i], links, d) for i in (0, 1)]
        for i in (0, 1):
            moved = {**rivals[1 - i], 'zones': left[1 - i]}
            assert keeps(rivals[i], moved, links, d) == left[i], f'{name}: it matters who moves first'
        assert volume(without(first + second, left[0] + left[1])) == 0, f'{name}: space is lost'
        return {'name': name, 'dimensions': d, 'rivals': [{**r, 'keeps': k} for r, k in zip(rivals, left)], 'thirds': links}
    cell = '0' * BITS
    return [
        case('two founders', [''], ['']),
        case('two alone, the lower id with the whole space', [''], ['01']),
        case('two alone, the higher id with the whole space', ['1'], ['']),
        case('two alone, with three quarters each', ['0', '10'], ['0', '11']),
        case('two alone, with several zones contested', ['00', '010', '1'], ['0', '101', '11']),
        case('only the higher id is backed', ['11'], ['11'], ('01', b), ('10', b), ('00', None)),
        case('only the lower id is backed', ['11'], ['11'], ('01', a), ('10', a), ('00', None)),
        case('both are backed in the same zone', ['11'], ['11'], ('01', a), ('10', b), ('00', None)),
        case('both are backed, and the smaller zone stands', ['1'], ['11'], ('010', a), ('011', b), ('00', None)),
        case('both are backed, and the lower id has the smaller zone', ['11'], ['1'], ('010', a), ('011', b), ('00', None)),
        case('only the larger zone is backed', ['1'], ['11'], ('00', a), ('01', a)),
        case('a third that shares only a corner backs no one', ['11'], ['11'], ('00', a), ('01', b), ('10', None)),
        case('neither is backed, so the overlap stays for now', ['11'], ['11'], ('00', None), ('01', None), ('10', None)),
        case('with no one impartial around, any third that knows the rival backs it', ['11'], ['11'], ('00', b)),
        case('each pair of zones is settled by itself', ['001', '111'], ['001', '110'],
             ('000', a), ('01', b), ('10', None)),
        case('both are backed in a single cell', [cell], [cell], (cell[:-1] + '1', a), ('1', b), d=1),
        case('both are backed in three dimensions', ['111'], ['111'], ('0', a), ('10', b), ('110', None), d=3),
    ]


def takeover(me, lost, links, d):
    """The parts of the lost member's zones that `me` claims if no one else does, when, and whom it fetches from."""
    live = {link['peer'] for link in links} | {me['peer']}
    still_held = [zone for link in links for zone in vouched(link, lost['peer'])]
    claims = []
    for holding in lost['holdings']:
        zone, heirs = holding['zone'], holding['heirs']
        is_heir = me['peer'] in heirs
        ahead = heirs[:heirs.index(me['peer'])] if is_heir else heirs
        wait = TURN * (len(live.intersection(ahead)) if heirs else 1)
        # While anyone vouches, the count starts anew, so a turn that is not due at once never comes.
        if (is_heir or touch(me['zones'], [zone], d)) and not (still_held and (wait or not is_heir)):
            claims += [{'zone': part, 'earliestMs': wait, 'latestMs': wait + TURN * (not is_heir)}
                       for part in without([zone], still_held)]
    zones = [claim['zone'] for claim in claims]
    sources = {contact['peer'] for contact in lost['contacts']} | {link['peer'] for link in links if touch(link['zones'], zones, d)}
    return {'claims': claims, 'sources': sorted(sources & live - {me['peer']}) if claims else []}


def takeovers(peers):
    def cases(name, tiles, heirs, observers, dead=(), vouching=None, keepers=(), d=2):
        """`tiles` are the other members' zones, which also name them. `heirs` has the lost member's zones."""
        owner, *rest = peers
        ids = dict(zip(tiles, rest))

        def contacts(zones, among):
            return [{'peer': ids[tile], 'zones': [tile]} for tile in among if tile not in zones and touch(zones, [tile], d)]
        holders = [tile for tile in dict.fromkeys(itertools.chain(*heirs.values(), keepers)) if not touch(heirs, [tile], d)]
        lost = {
            'peer': owner,
            'holdings': [{'zone': zone, 'heirs': [ids[tile] for tile in named]} for zone, named in heirs.items()],
            'contacts': contacts(heirs, tiles) + [{'peer': ids[tile], 'zones': []} for tile in holders]}
        live = [tile for tile in tiles if tile not in dead]
        extra = {tile: [{'peer': owner, 'zones': zones}] for tile, zones in (vouching or {}).items()}
        for own in observers:
            me = {'peer': ids[own], 'zones': [own]}
            links = [{'peer': ids[t], 'zones': [t], 'contacts': contacts([t], live) + extra.get(t, [])} for t in live if t != own]
            yield {'name': f'{name}, as the holder of {own} sees it', 'dimensions': d, **me, 'lost': lost, 'links': links,
                   **takeover(me, lost, links, d)}
    three = ['00', '01', '10']
    six = ['000', '001', '010', '011', '10', '110']
    return [
        *cases('a member is killed', three, {'11': ['10', '01']}, three),
        *cases('its first heir is killed too', three, {'11': ['10', '01']}, ['01'], dead=['10']),
        *cases('a neighbour still vouches for it', three, {'11': ['10', '01']}, ['10'], vouching={'01': ['11']}),
        *cases('a neighbour vouches for half', three, {'11': ['10', '01']}, ['10'], vouching={'01': ['111']}),
        *cases('among seven', six, {'111': ['110', '10']}, ['110', '10', '010']),
        *cases('both heirs are killed too', six, {'111': ['110', '10']}, ['010'], dead=['110', '10']),
        *cases('a former heir may hold copies', six, {'111': ['110', '10']}, ['110'], keepers=['000']),
        *cases('an heir is no neighbour', three, {'11': ['00', '10']}, ['00', '10', '01']),
        *cases('the only other member is killed', ['0'], {'1': ['0']}, ['0']),
    ]


def gaps():
    def case(own, accepted, d=2):
        found = [zone for zone in without([''], own + accepted) if touch(own, [zone], d)]
        return {'dimensions': d, 'zones': own, 'accepted': accepted, 'gaps': found}
    return [
        case([''], []), case(['00'], ['01', '10']), case(['00'], ['01']), case(['0000'], []),
        case(['0000'], ['0001', '0010', '1010']), case(['000', '111'], ['01', '100']), case(['010'], ['011'], 1),
        case(['101'], ['100', '00'], 3)]


def membership(peers):
    return {'gaps': gaps(), 'takeovers': takeovers(peers), 'overlaps': overlaps(peers)}
