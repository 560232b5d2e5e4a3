"""The messages of the additions (section 2.4 of SPEC.md) that have come since version 0.2."""
from messages import case, will
from records import ADDRESS, ALICE, NETWORK, NOW, WITHDRAWAL, entry
from schema import build


def multicast_cases(alice):
    point, incarnation = '01' * 24, 0xdeadbeef
    reach = {'incarnation': incarnation, 'scope': ['01' * 12, '110' * 8], 'places': ['1' + '0' * 23]}
    last, refutation = will(alice, **reach), will(alice, alive=True, sequence=NOW * 1000 + 1, **reach)
    final = will(alice, incarnation=incarnation, final=True, scope=[''])
    recall = {'recall': {'id': 7, 'zones': ['01'], 'age_ms': 40, 'awaited': True}}
    ephemeral = {'remember': 599_000, 'ephemeral': True, 'incarnation': incarnation}
    hidden = {**entry(0, **ephemeral), 'hidden_ms': 299_000}

    def multicast(outcome, name, notice, scope=('',)):
        return case('query', outcome, name, multicast={'id': 1, 'hops': 1, 'scope': scope, 'notice': notice})

    def backlog(**fields):
        return {'backlog': {'id': 7, 'provider': alice.id, **fields}}

    def release(signed):
        return {'release': {'will': signed}}

    def refused(name, notice):
        return {**multicast('refuse', name, notice), 'fault': 'FAULT_INVALID'}

    return [
        case('can', 'accept', 'a State with the feature', state={
            'network': NETWORK, 'dimensions': 2, 'features': ['FEATURE_NOTICES', 'FEATURE_MULTICAST']}),
        case('can', 'accept', 'a local Recall', notice={'recall': {**recall['recall'], 'local': True}}),
        case('can', 'accept', 'a partial Relisted', notice={'relisted': {'id': 7, 'partial': True}}),
        case('can', 'accept', 'a Deposit of a will with a scope', notice={'deposit': {'will': last}}),
        case('can', 'accept', 'a local Release', notice={'release': {'will': last, 'age_ms': 12, 'local': True}}),
        multicast('accept', 'a Recall for every member', recall),
        multicast('accept', 'a last will for its scope', release(last), reach['scope']),
        multicast('accept', 'a refutation', release(refutation), reach['scope']),
        multicast('accept', 'a final will', release(final)),
        multicast('accept', 'a Backlog with a settled point', backlog(more=True, settled=[point]), ['01']),
        multicast('accept', 'the last Backlog', backlog(), ['01']),
        multicast('accept', 'a Multicast with the most zones', recall, [f'{n:07b}0' for n in range(128)]),
        case('query', 'accept', 'a Publish with an incarnation', publish={'id': 2, 'hops': 1, 'entry': entry(**ephemeral)}),
        case('query', 'accept', 'a Copy of a hidden entry and its will', copy={'id': 3, 'entries': [hidden], 'wills': [last]}),
        case('query', 'accept', 'a Copy of a refutation alone', copy={'id': 3, 'wills': [refutation]}),
        case('update', 'accept', 'a Handover with wills', handover={'id': 4, 'entries': [hidden], 'whole': True, 'wills': [last]}),
        case('update', 'accept', 'an Ack with missed zones', ack={'id': 1, 'missed': ['00', '110']}),
        case('update', 'accept', 'an Ack that is blocked', ack={'id': 1, 'missed': [''], 'blocked': True}),
        case('update', 'accept', 'an Ack with wanted points', ack={'id': 1, 'wanted': [point, '10' * 24]}),

        refused('a Multicast without a notice', None),
        refused('a Multicast of a CatchUp', {'catch_up': {}}),
        refused('a Multicast of a forged will', release({**last, 'signature': refutation['signature']})),
        refused("a Multicast of another network's will", release(will(alice, network='other', **reach))),
        {**case('query', 'refuse', 'an entry that is hidden for longer than it lives', publish={
            'id': 1, 'hops': 1, 'entry': {**hidden, 'hidden_ms': 300_001}}), 'fault': 'FAULT_INVALID'},

        multicast('malformed', 'a scope that is no zone', recall, ['012']),
        multicast('malformed', 'too deep a scope', recall, ['0' * 193]),
        multicast('malformed', 'too many zones in a scope', recall, ['0'] * 129),
        multicast('malformed', 'a Release without a will', {'release': {}}),
        multicast('malformed', 'a Backlog without a provider', {'backlog': {'id': 7}}),
        multicast('malformed', 'a settled zone that is no point', backlog(settled=['01'])),
        multicast('malformed', 'a will with too many places', release(will(alice, incarnation=1, places=['0'] * 5))),
        multicast('malformed', 'a will with too many zones', release(will(alice, incarnation=1, scope=['0'] * 129))),
        multicast('malformed', 'a will over its size', release(will(alice, incarnation=1, scope=['0' * 48] * 82))),
        case('query', 'malformed', 'a Copy with a will that names no key', copy={'id': 1, 'wills': [{}]}),
        case('update', 'malformed', 'too many missed zones', ack={'id': 1, 'missed': ['0'] * 129}),
        case('update', 'malformed', 'the whole space as a wanted point', ack={'id': 1, 'wanted': ['']}),
    ]


def instance_cases(owner, other):
    instances, catalog, owned = b'\xffcupi', b'\xffcupc', f'owned:{owner.peer}'.encode()
    key, listing = owned + b'/models/llama', {'addresses': [], 'value': None}

    def grant(signer=owner, **fields):
        terms = build('KeyGrantTerms', **{
            'public_key': signer.public, 'scope': owned + b'/models/', 'grantee': ALICE.id, 'serial': 7,
            'expires_ms': NOW + 3_600_000, **fields}).SerializeToString()
        return build('KeyGrant', terms=terms, signature=signer.sign(b'libp2p-cup-grant:' + terms)).SerializeToString()

    def publish(name, outcome='accept', **fields):
        return case('query', outcome, name, publish={'id': 1, 'hops': 1, 'entry': entry(**fields)})

    def refused(name, fault='FAULT_INVALID', **fields):
        return {**publish(name, 'refuse', **fields), 'fault': fault}

    return [
        case('can', 'accept', 'a State with instances', state={'network': NETWORK, 'dimensions': 2, 'features': ['FEATURE_INSTANCES']}),
        publish('an instance', key=instances + b'printer', instance=b'tray 1'),
        publish('a stand-in', instances='INSTANCES_ONLY'),
        publish('an entry beside instances', instances='INSTANCES_BESIDE'),
        publish('a name in a catalog', key=catalog + b'models/', instance=b'llama', **listing),
        case('update', 'accept', "an instance's Lapse", update={
            'kind': 'UPDATE_KIND_DELETE', 'key': instances + b'printer',
            'lapses': [{'provider': ALICE.id, 'sequence': NOW * 1000, 'instance': b'tray 1'}]}),
        publish("an owner's own entry", key=f'owned:{ALICE.peer}/billing'.encode()),
        publish('a grant for a prefix', key=key, grant=grant()),
        publish('a grant for a name', key=key, grant=grant(scope=key)),
        publish('an instance of an owned key', key=instances + key, instance=b'a', grant=grant()),
        publish('an owned name in a catalog', key=catalog + owned + b'/models/', instance=b'llama', grant=grant(scope=key), **listing),
        publish('a withdrawal whose grant has ended', remaining=0, key=key, grant=grant(expires_ms=NOW - 1), **WITHDRAWAL),
        publish('a revocation', key=owned, grant=grant(scope=owned), value=(7).to_bytes(8, 'big') + (NOW + 3_600_000).to_bytes(8, 'big')),
        publish('a key that only looks owned', key=owned + b'!/billing'),

        refused('an instance under a key that is not derived', instance=b'a'),
        refused('no instance under a derived key', key=instances + b'printer'),
        refused('a name with a slash', key=catalog + b'models/', instance=b'meta/llama', **listing),
        refused('too long an instance', 'FAULT_LIMIT', key=instances + b'printer', instance=b'a' * 1025),
        refused("a stranger's entry", key=key),
        refused("a stranger's withdrawal", remaining=0, key=key, **WITHDRAWAL),
        refused("a stranger's instance", key=instances + key, instance=b'a'),
        refused("a stranger's name in a catalog", key=catalog + owned + b'/', instance=b'billing', **listing),
        refused('a grant from another than the owner', key=key, grant=grant(other)),
        refused('a forged grant', key=key, grant=grant(other, public_key=owner.public)),
        refused('a grant to another peer', key=key, grant=grant(grantee=other.id)),
        refused('a grant for a name that only begins the key', key=key, grant=grant(scope=owned + b'/models')),
        refused('a grant for every name, as a revocation', key=owned, grant=grant(scope=owned + b'/')),
        refused('a grant that has ended', key=key, grant=grant(expires_ms=NOW)),
        refused('a grant that cannot be read', key=key, grant=b'\xff'),
    ]


def referral_cases(signers):
    others = [{'peer': signer.id, 'addresses': [ADDRESS]} for signer in signers[:2]]
    full = {'reason': 'DECLINE_REASON_FULL', 'detail': 'no room'}
    return [case('can', 'accept', 'a Decline that names other members', decline={**full, 'others': others})]


def additions(signers):
    by_feature = {'FEATURE_MULTICAST': multicast_cases(signers[0]), 'FEATURE_INSTANCES': instance_cases(*signers[1:])}
    cases = [{'feature': feature, **each} for feature, cases in by_feature.items() for each in cases]
    return {'network': NETWORK, 'dimensions': 2, 'nowMs': NOW, 'messages': cases + referral_cases(signers)}
