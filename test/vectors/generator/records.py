"""Section 5 of SPEC.md, with keys and signatures from the cryptography package."""
import hashlib

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, utils
from cryptography.hazmat.primitives.serialization import (
    Encoding, NoEncryption, PrivateFormat, PublicFormat, load_der_private_key)

from schema import build, to_json, varint

NETWORK = 'cup'
NOW = 1_800_000_000_000
DOMAIN = b'libp2p-cup-record:'
ADDRESS = bytes.fromhex('047f000001060fa1')  # /ip4/127.0.0.1/tcp/4001
ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141


def base58(data):
    number, text = int.from_bytes(data, 'big'), ''
    while number:
        number, digit = divmod(number, 58)
        text = '123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz'[digit] + text
    return '1' * (len(data) - len(data.lstrip(b'\0'))) + text


class Signer:
    def __init__(self, kind, number, public, private, sign):
        self.kind, self.sign = kind, sign
        self.public, self.private = (bytes([8, number, 18]) + varint(len(data)) + data for data in (public, private))
        inline = len(self.public) <= 42
        self.id = bytes([0, len(self.public)]) + self.public if inline else b'\x12\x20' + hashlib.sha256(self.public).digest()
        self.peer = base58(self.id)


def ed25519_signer(name):
    seed = hashlib.sha256(name.encode()).digest()
    key = ed25519.Ed25519PrivateKey.from_private_bytes(seed)
    public = key.public_key().public_bytes_raw()
    return Signer('Ed25519', 1, public, seed + public, key.sign)


def secp256k1_signer(name):
    seed = hashlib.sha256(name.encode()).digest()
    key = ec.derive_private_key(int.from_bytes(seed, 'big'), ec.SECP256K1())

    def sign(message):
        r, s = utils.decode_dss_signature(key.sign(message, ec.ECDSA(hashes.SHA256(), deterministic_signing=True)))
        return utils.encode_dss_signature(r, min(s, ORDER - s))
    return Signer('secp256k1', 2, key.public_key().public_bytes(Encoding.X962, PublicFormat.CompressedPoint), seed, sign)


def rsa_signer(earlier):
    """RSA keys can't be derived from a seed, so the one in the earlier vectors is kept."""
    key = load_der_private_key(earlier[5:], None) if earlier else rsa.generate_private_key(65537, 2048)
    public = key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    private = key.private_bytes(Encoding.DER, PrivateFormat.TraditionalOpenSSL, NoEncryption())
    return Signer('RSA', 0, public, private, lambda message: key.sign(message, padding.PKCS1v15(), hashes.SHA256()))


ALICE = ed25519_signer('alice')
WITHDRAWAL = {'ttl_ms': 0, 'value': None, 'addresses': []}


def record(signer=ALICE, **fields):
    return build('Record', **{
        'network': NETWORK, 'key': b'printer', 'public_key': signer.public, 'addresses': [ADDRESS], 'value': b'colour',
        'sequence': NOW * 1000, 'time_ms': NOW, 'ttl_ms': 300_000, **fields}).SerializeToString()


def entry(remaining=299_000, remember=0, **fields):
    body = record(**fields)
    return {'record': body, 'signature': ALICE.sign(DOMAIN + body), 'remaining_ms': remaining, 'remember_ms': remember}


def records(signers):
    cases = []

    def case(name, fault=None, signer=ALICE, remaining=299_000, body=None, signature=None, **fields):
        canonical = body is None
        body = record(signer, **fields) if canonical else body
        signature = signer.sign(DOMAIN + body) if signature is None else signature
        outcome = {'fault': f'FAULT_{fault}'} if fault else {
            'provider': signer.peer, 'canonical': canonical, 'json': to_json(build('Record').FromString(body))}
        cases.append({
            'name': name, 'record': body.hex(), 'signature': signature.hex(), 'remainingMs': remaining,
            'valid': fault is None, **outcome})

    for signer in signers:
        kind, body = signer.kind, record(signer)
        good = signer.sign(DOMAIN + body)
        case(f'{kind}: an entry', signer=signer)
        case(f'{kind}: a withdrawal', signer=signer, remaining=0, **WITHDRAWAL)
        case(f'{kind}: a bit of the signature is flipped', 'INVALID', signer, signature=good[:-9] + bytes([good[-9] ^ 1]) + good[-8:])
        case(f'{kind}: the value is altered', 'INVALID', signer, signature=good, value=b'mono')
        case(f'{kind}: signed without the prefix', 'INVALID', signer, signature=signer.sign(body))
        case(f'{kind}: signed by another', 'INVALID', signer, signature=ed25519_signer('mallory').sign(DOMAIN + body))
        case(f'{kind}: the signature is cut short', 'INVALID', signer, signature=good[:-1])
        case(f'{kind}: no signature', 'INVALID', signer, signature=b'')

    case('no value and no address', value=None, addresses=[])
    case('an empty value', value=b'')
    case('the longest key and value', key=b'k' * 1024, value=b'v' * 4096)
    case('the shortest lifetime', ttl_ms=1000, remaining=1000)
    case('the longest lifetime', ttl_ms=86_400_000, remaining=86_400_000)
    case('the highest sequence number', sequence=2 ** 53 - 1)
    case('a sequence number of 0', sequence=0)
    case('a public key with an unknown field', body=record(public_key=ALICE.public + b'\x18\x01'))
    secp = signers[1]
    point = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256K1(), secp.public[4:])
    uncompressed = b'\x08\x02\x12\x41' + point.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    case('an uncompressed secp256k1 point', signer=secp, body=record(public_key=uncompressed))
    case('a sequence number between 2^31 and 2^32', sequence=3_000_000_000)
    case('16 addresses', addresses=[ADDRESS[:-1] + bytes([n]) for n in range(16)])
    case('an unknown field', body=record() + bytes.fromhex('a2060178'))
    case('fields out of order', body=record(network='') + b'\x0a\x03cup')
    case('an address of an unknown transport', body=record(addresses=[bytes.fromhex('ffff7f00'), ADDRESS]))
    case('signed as far ahead as is tolerated', time_ms=NOW + 150_000)
    case('as much life left as is tolerated', time_ms=NOW - 400_000, remaining=50_000)
    case('an old entry with no life left', time_ms=NOW - 10 ** 9, remaining=0)
    case('an old withdrawal', time_ms=NOW - 10 ** 9, remaining=0, **WITHDRAWAL)

    case('check 1: a record over the limit', 'LIMIT', body=record() + b'\xa2\x06' + varint(16_384) + bytes(16_384))
    case('check 1: a signature over the limit', 'LIMIT', signature=bytes(1025))
    case('check 2: a record that is cut short', 'INVALID', body=record()[:20])
    case('check 2: a network name that is not UTF-8', 'INVALID', body=b'\x0a\x01\xff' + record())
    case('check 3: another network', 'INVALID', network='other')
    case('check 3 comes before check 4', 'INVALID', network='other', key=b'')
    case('check 4: an empty key', 'LIMIT', key=b'')
    case('check 4: a key over the limit', 'LIMIT', key=b'k' * 1025)
    case('check 4: a value over the limit', 'LIMIT', value=b'v' * 4097)
    case('check 4: too short a lifetime', 'LIMIT', ttl_ms=999, remaining=999)
    case('check 4: too long a lifetime', 'LIMIT', ttl_ms=86_400_001)
    case('check 4 comes before check 9', 'LIMIT', key=b'', signature=bytes(64))
    case('check 5: signed too far ahead', 'INVALID', time_ms=NOW + 150_001)
    case('check 5: a time of 2^64 - 1', 'INVALID', time_ms=2 ** 64 - 1, remaining=0)
    case('check 6: more life left than the lifetime', 'INVALID', remaining=300_001)
    case('check 6: more life left than is tolerated', 'INVALID', time_ms=NOW - 400_000, remaining=50_001)
    case('check 6: a replay after the end', 'INVALID', time_ms=NOW - 450_000, remaining=1)
    case('check 6: a withdrawal with life left', 'INVALID', remaining=1, **WITHDRAWAL)
    case('check 8: no public key', 'INVALID', public_key=b'')
    case('check 8: a public key that is not wrapped in protobuf', 'INVALID', public_key=ALICE.public[4:])
    case('check 8: a sequence number of 2^53', 'INVALID', sequence=2 ** 53)
    case('check 8: 17 addresses', 'INVALID', addresses=[ADDRESS] * 17)
    case('check 8: an address over the limit', 'INVALID', addresses=[b'\x35' + varint(254) + b'a' * 254])
    keys = [
        {'type': s.kind, 'privateKey': s.private.hex(), 'publicKey': s.public.hex(), 'peer': s.peer, 'peerBytes': s.id.hex()}
        for s in signers]
    return {'network': NETWORK, 'nowMs': NOW, 'keys': keys, 'entries': cases}
