"""Sections 2 and 10 of SPEC.md: every message, and what makes one skipped or malformed."""
from records import ADDRESS, NETWORK, NOW, WITHDRAWAL, entry
from schema import build, to_json, varint

TYPES = {'can': 'CanMessage', 'query': 'QueryMessage', 'update': 'UpdateMessage'}
KEY = b'printer'


def case(protocol, outcome, name, raw=None, extra=b'', **body):
    message = build(TYPES[protocol], **body)
    data = message.SerializeToString() + extra if raw is None else raw
    if 'clock' in body:
        # Go's encoder puts a oneof last, whatever its numbers, so a receiver meets this order too.
        clock = body.pop('clock')
        data = build(TYPES[protocol], clock=clock).SerializeToString() + build(TYPES[protocol], **body).SerializeToString()
    known = {'canonical': not extra and data == message.SerializeToString(), 'json': to_json(message)} if outcome == 'accept' else {}
    return {'name': name, 'protocol': f'/cup/{protocol}', 'bytes': data.hex(), 'outcome': outcome, **known}


def will(signer, **fields):
    body = build('Testimony', **{'network': NETWORK, 'public_key': signer.public, 'sequence': NOW * 1000, **fields}).SerializeToString()
    return {'body': body, 'signature': signer.sign(b'libp2p-cup-will:' + body)}


def messages(signers):
    a, b, c = (signer.id for signer in signers)
    cases = []

    def add(*parameters, **fields):
        cases.append(case(*parameters, **fields))

    def state(**fields):
        return {'network': NETWORK, 'dimensions': 2, **fields}

    def contact(peer, *zones):
        return {'peer': peer, 'addresses': [ADDRESS], 'zones': zones}

    def update(kind, **fields):
        return {'kind': f'UPDATE_KIND_{kind}', 'key': KEY, **fields}
    point = '01' * 24
    stored = entry(remember=599_000)

    add('can', 'accept', "a client's State", state=state(client=True, need='NEED_CONTACTS'))
    add('can', 'accept', "a joiner's State", state=state(addresses=[ADDRESS], need='NEED_CONTACTS'))
    add('can', 'accept', "a founder's State, whose zone is the empty string", state=state(addresses=[ADDRESS], holdings=[{}]))
    add('can', 'accept', 'a detailed State', state=state(
        leaving=True, addresses=[ADDRESS], holdings=[{'zone': '00', 'heirs': [b, a]}, {'zone': '110', 'heirs': [a]}],
        need='NEED_ZONES', detailed=True, arriving=['110'], contacts=[contact(a, '01', '111'), contact(b, '10'), contact(c)]))
    add('can', 'accept', 'a State of another overlay, with a zone too deep for ours',
        state={'network': 'other', 'dimensions': 3, 'holdings': [{'zone': '1' * 72}]})
    add('can', 'accept', 'a State with the most zones', state=state(holdings=[{'zone': f'{n:07b}0'} for n in range(128)]))
    add('can', 'accept', 'a State of no possible overlay', state={'dimensions': 9})
    add('can', 'accept', 'Ping', ping={})
    add('can', 'accept', 'Pong', pong={})
    add('can', 'accept', 'a Find from its origin', find={'id': 1, 'point': point})
    add('can', 'accept', 'a Find on its way', find={'id': 2 ** 32 - 1, 'point': point, 'trail': [a, b, c], 'detours': 1})
    add('can', 'accept', 'Found', found={'id': 7, 'trail': [a], 'owner': contact(b, '0'), 'neighbours': [contact(c, '1')], 'hops': 2})
    add('can', 'accept', 'a Found without an owner', found={'id': 7, 'hops': 9})
    add('can', 'accept', 'Join', join={'zone': '01'})
    add('can', 'accept', 'a Join for the whole space', join={})
    add('can', 'accept', 'Grant', grant={'zone': '011', 'contacts': [contact(a, '1'), contact(b)], 'keepers': [a, b]})
    for reason in ('BUSY', 'MISMATCH', 'DENIED', 'FULL'):
        add('can', 'accept', f'Decline: {reason}', decline={'reason': f'DECLINE_REASON_{reason}', 'detail': 'not now'})

    add('can', 'accept', 'a State with additions', state=state(
        holdings=[{'zone': '0', 'heirs': [b, a], 'behind': [a]}], detailed=True, features=['FEATURE_NOTICES'], epoch=NOW))
    add('can', 'accept', 'Recall', notice={'recall': {'id': 7, 'zones': ['01', '110'], 'age_ms': 40, 'awaited': True}})
    add('can', 'accept', 'Relisted', notice={'relisted': {'id': 7}})
    add('can', 'accept', 'CatchUp', notice={'catch_up': {'known': [7, 2 ** 32 - 1], 'providers': [a, b]}})
    add('can', 'accept', 'Deposit', notice={'deposit': {'will': will(signers[0])}})
    add('can', 'accept', 'a Deposit that takes a will back', notice={'deposit': {}})
    add('can', 'accept', 'a Release of a will', notice={'release': {'will': will(signers[0]), 'age_ms': 12}})
    add('can', 'accept', 'a Release of a refutation', notice={'release': {'will': will(signers[0], alive=True)}})
    add('can', 'accept', 'a State with receipts and dial-back', state=state(features=['FEATURE_RECEIPTS', 'FEATURE_DIAL_BACK']))
    add('can', 'accept', 'DialBack', dial_back={'id': 1, 'addresses': [ADDRESS]})
    for outcome in ('UNSPECIFIED', 'REACHED', 'FAILED'):
        add('can', 'accept', f'DialResult: {outcome}', dial_result={'id': 1, 'outcome': f'DIAL_OUTCOME_{outcome}'})
    run = {'id': 0xdeadbeef, 'since_ms': NOW - 60_000}
    add('can', 'accept', 'a Ping with a steady clock', ping={}, clock={'time_ms': NOW, 'steady': True})
    add('can', 'accept', "a client's State with a clock", state=state(client=True), clock={'time_ms': NOW})
    add('can', 'accept', 'a State with options', state=state(
        options={'copies': 3, 'failure_timeout_ms': 9000, 'limited_capacity': True}))
    add('can', 'accept', 'a State with a run', state=state(holdings=[{'zone': '1'}], run=run))
    add('can', 'accept', 'a State with a run that has no place yet', state=state(run={'id': 1}))
    add('can', 'accept', "a survivor's State", state=state(holdings=[{}], detailed=True, survivor=True))
    add('can', 'accept', "a client's State with an epoch and all features", state=state(
        client=True, epoch=NOW - 86_400_000, features=['FEATURE_NOTICES', 'FEATURE_RECEIPTS', 'FEATURE_DIAL_BACK']))
    add('can', 'accept', 'a Find with an Inquiry', find={'id': 2, 'point': point, 'inquiry': {'peer': a, 'run': run, 'at': '10' * 24}})
    add('can', 'accept', 'a Found with a Sighting', found={
        'id': 2, 'owner': contact(b, '0'), 'hops': 1, 'sighting': {'elsewhere': [point], 'twin': run, 'quiet_ms': 250}})
    add('can', 'accept', 'a Recall of the whole space that no one awaits', notice={'recall': {'id': 8, 'zones': ['']}})
    add('can', 'accept', 'an empty CatchUp', notice={'catch_up': {}})
    for reason in ('CLOCK', 'DUPLICATE'):
        add('can', 'accept', f'Decline: {reason}', decline={'reason': f'DECLINE_REASON_{reason}', 'detail': 'not you'})

    add('query', 'accept', 'Query', query={'key': KEY, 'hops': 1})
    add('query', 'accept', 'a Query for the answer alone', query={'key': KEY, 'hops': 1, 'reach': 0})
    add('query', 'accept', 'a Query with a reach', query={'key': b'\xff\0', 'hops': 3, 'reach': 5})
    add('query', 'accept', 'ClearBit', clear_bit={'key': KEY})
    add('query', 'accept', 'Publish', publish={'id': 1, 'hops': 1, 'entry': stored})
    add('query', 'accept', 'a Publish of a withdrawal', publish={'id': 2, 'hops': 2, 'entry': entry(0, 599_000, **WITHDRAWAL)})
    add('query', 'accept', 'Copy', copy={'id': 3, 'entries': [stored, entry(0, 1000, key=b'scanner')]})
    add('query', 'accept', 'a first Fetch', fetch={'id': 4, 'zone': '011'})
    add('query', 'accept', 'a later Fetch', fetch={'id': 5, 'zone': '011', 'cursor': 9})

    add('update', 'accept', 'a first-time update', update=update('FIRST_TIME', entries=[entry()], supplied=True))
    add('update', 'accept', 'an empty first-time update', update=update('FIRST_TIME', distance=2, supplied=True, empty_ms=30_000))
    add('update', 'accept', 'a page of a partial answer', update=update('FIRST_TIME', entries=[entry()], partial=True, more=True))
    add('update', 'accept', 'an append', update=update('APPEND', entries=[entry()], distance=1))
    add('update', 'accept', 'a refresh', update=update('REFRESH', entries=[entry()]))
    add('update', 'accept', 'a delete with a withdrawal', update=update('DELETE', entries=[entry(0, **WITHDRAWAL)]))
    add('update', 'accept', 'a delete with lapses', update=update(
        'DELETE', lapses=[{'provider': a, 'sequence': 3_000_000_000}, {'provider': c, 'sequence': 2 ** 53 - 1}]))
    for fault in ('UNAVAILABLE', 'BUSY', 'LIMIT', 'INVALID'):
        add('update', 'accept', f'Refusal: {fault}', refusal={'key': KEY, 'fault': f'FAULT_{fault}', 'detail': 'no'})
    add('update', 'accept', 'Progress', progress={'key': KEY})
    add('update', 'accept', 'Ack', ack={'id': 1})
    add('update', 'accept', 'an Ack with a beat', ack={'id': 1, 'refresh_in_ms': 120_000})
    add('update', 'accept', 'an Ack for a superseded entry', ack={'id': 1, 'superseded_by': NOW * 1000 + 1})
    add('update', 'accept', 'an Ack with a fault', ack={'id': 1, 'fault': 'FAULT_INVALID', 'detail': 'the signature does not match'})
    add('update', 'accept', 'Handover', handover={'id': 4, 'entries': [stored], 'cursor': 9})
    add('update', 'accept', 'an empty last Handover', handover={'id': 5})
    add('update', 'accept', 'a Handover from a peer that has all entries', handover={'id': 5, 'entries': [stored], 'whole': True})
    add('update', 'accept', 'a Handover from a peer that lacks entries', handover={'id': 5, 'whole': False})

    for protocol, body in (('can', {'ping': {}}), ('query', {'clear_bit': {'key': KEY}}), ('update', {'ack': {'id': 1}})):
        add(protocol, 'accept', 'an unknown field', extra=bytes.fromhex('a00601'), **body)
        add(protocol, 'skip', 'an empty frame', raw=b'')
        add(protocol, 'skip', 'an unknown kind of message', raw=bytes.fromhex('a206020801'))
        add(protocol, 'malformed', 'a message that is cut short', raw=bytes.fromhex('0a050a'))
        add(protocol, 'malformed', 'no protobuf', raw=bytes.fromhex('ffffff'))
    add('update', 'skip', 'an unknown kind of update, with a bad lapse', update={'kind': 9, 'key': KEY, 'lapses': [{}]})
    add('update', 'skip', 'an update without a kind', update={'key': KEY})
    add('update', 'skip', 'an unknown kind of update', update={'kind': 9, 'key': KEY})

    add('can', 'malformed', 'a zone with another character', join={'zone': '012'})
    add('can', 'malformed', 'too deep a zone', grant={'zone': '0' * 49})
    add('can', 'malformed', 'a string that is not UTF-8', raw=bytes.fromhex('42031201ff'))
    add('can', 'malformed', 'a peer id with another hash', found={'id': 1, 'trail': [b'\x11\x14' + bytes(20)]})
    add('can', 'malformed', 'a peer id that holds no key', found={'id': 1, 'trail': [b'\0\x04abcd']})
    add('can', 'malformed', 'too short a point', find={'id': 1, 'point': point[1:]})
    add('can', 'malformed', 'too long a trail', find={'id': 1, 'point': point, 'trail': [c] * 256})
    add('can', 'malformed', 'a peer id that is no multihash', found={'id': 1, 'trail': [a[:-1]]})
    add('can', 'malformed', 'a contact without a peer id', grant={'zone': '1', 'contacts': [{}]})
    add('can', 'malformed', 'too long a network name', state=state(network='n' * 65))
    add('can', 'malformed', 'a network name of 33 characters and 66 bytes', state=state(network='\u00e9' * 33))
    add('can', 'malformed', 'a peer id with too short a hash', found={'id': 1, 'trail': [b'\x12\x04abcd']})
    add('can', 'malformed', 'too many zones', state=state(holdings=[{'zone': f'{n:08b}0'} for n in range(129)]))
    add('can', 'malformed', 'too many heirs', state=state(holdings=[{'zone': '0', 'heirs': [c] * 8}]))
    add('can', 'malformed', 'too many contacts', state=state(contacts=[{'peer': c}] * 129))
    add('can', 'malformed', 'too many zones in the contacts', state=state(contacts=[contact(c, *['0'] * 103)] * 5))
    add('can', 'malformed', 'too many addresses', state=state(addresses=[ADDRESS] * 17))
    add('can', 'malformed', 'too long an address', state=state(addresses=[b'\x35' + varint(254) + b'a' * 254]))
    add('query', 'malformed', 'a Publish without an entry', publish={'id': 1, 'hops': 1})
    add('query', 'malformed', 'a key too long to refuse', query={'key': b'k' * 8193, 'hops': 1})
    add('query', 'malformed', 'a Fetch for no zone', fetch={'id': 1, 'zone': 'x'})
    add('query', 'malformed', 'too many entries', copy={'id': 1, 'entries': [{}] * 1001})
    add('update', 'malformed', 'too many entries', update=update('APPEND', entries=[{}] * 1001))
    add('update', 'malformed', 'a lapse without a provider', update=update('DELETE', lapses=[{'sequence': 1}]))
    add('update', 'malformed', 'a lapse with too high a number', update=update('DELETE', lapses=[{'provider': a, 'sequence': 2 ** 53}]))
    add('update', 'malformed', 'an Ack with too high a number', ack={'id': 1, 'superseded_by': 2 ** 53})
    return {'network': NETWORK, 'dimensions': 2, 'nowMs': NOW, 'messages': cases}


def frames():
    def stream_of(name, bodies, rest='', malformed=False):
        stream = b''.join(varint(len(body)) + body for body in bodies).hex() + rest
        return {'name': name, 'bytes': stream, 'frames': [body.hex() for body in bodies], 'malformed': malformed}
    ping = bytes.fromhex('1200')
    return {'streams': [
        stream_of('one frame', [ping]),
        stream_of('several frames, one of them empty', [ping, b'', bytes.fromhex('1a00')]),
        stream_of('lengths of one and two bytes', [bytes(127), bytes(128)]),
        {**stream_of('a padded length', [ping]), 'bytes': '82001200'},
        stream_of('a body that is still to come', [ping], '051200'),
        stream_of('a length that is still to come', [ping], '80'),
        stream_of('the greatest length, its body still to come', [], varint(1 << 20).hex()),
        stream_of('a length over the limit', [ping], varint((1 << 20) + 1).hex(), True),
        stream_of('a length of four bytes', [], '80808000', True),
    ]}
