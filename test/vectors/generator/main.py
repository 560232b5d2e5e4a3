"""Writes protocols/vectors/ from SPEC.md's rules, with none of the code in src/.

Run `python3 -B test/vectors/generator/main.py`. It needs the packages protobuf and cryptography (43 or later).
"""
import json

import space
from additions import additions
from membership import membership
from messages import frames, messages
from records import ALICE, ed25519_signer, records, rsa_signer, secp256k1_signer
from schema import ROOT

FOLDER = ROOT / 'protocols/vectors'


def write(name, content):
    """One case a line, so that a change shows as one."""
    def value(item):
        return '[\n' + ',\n'.join(f'    {json.dumps(case)}' for case in item) + '\n  ]' if isinstance(item, list) else json.dumps(item)
    (FOLDER / name).write_text('{\n' + ',\n'.join(f'  "{key}": {value(item)}' for key, item in content.items()) + '\n}\n')


earlier = FOLDER / 'records.json'
rsa_key = bytes.fromhex(json.loads(earlier.read_text())['keys'][2]['privateKey']) if earlier.exists() else None
signers = [ALICE, secp256k1_signer('bob'), rsa_signer(rsa_key)]
peers = [signer.peer for signer in signers + [ed25519_signer(f'member {n}') for n in range(13)]]

write('points.json', space.points(peers))
write('zones.json', space.zones(peers))
write('routes.json', space.routes(peers))
write('membership.json', membership(peers))
write('frames.json', frames())
write('messages.json', messages(signers))
write('records.json', records(signers))
write('additions/messages.json', additions(signers))
