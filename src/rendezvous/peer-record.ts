/** Signed peer records (libp2p's RFCs 2 and 3), in the standard form and in the older one that rust-libp2p keeps. */
import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { concatBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import { encode as encodeVarint } from 'uint8-varint'
import { sameBytes } from '../core/entry.ts'
import type { Peer } from '../core/overlay.ts'
import { decodeAddresses, decodePublicKey, encodePeer, multiaddrOf } from '../wire/identity.ts'
import { sign, verify } from '../wire/signatures.ts'
import { encodeFields, Fields } from './fields.ts'

export type Form = 'standard' | 'legacy'

/** With its namespace and times, it must fit an entry's value. So must a peer's records of both forms together. */
const MAX_ENVELOPE_BYTES = 3584

const FORMS = {
  standard: { domain: utf8ToBytes('libp2p-peer-record'), type: Uint8Array.of(3, 1) },
  legacy: { domain: utf8ToBytes('libp2p-routing-state'), type: utf8ToBytes('/libp2p/routing-state-record') }
}
const ALL_FORMS = ['standard', 'legacy'] as const

/** The protocols that every rust-libp2p reads as we do. It rejects a whole reply for one address that it can't read. */
const LEGACY_PROTOCOLS = new Set(
  'ip4 ip6 dns dns4 dns6 dnsaddr tcp udp quic quic-v1 tls sni noise http https ws wss webrtc webrtc-direct'
    .concat(' webtransport certhash p2p p2p-circuit onion3')
    .split(' ')
)

export interface PeerRecord {
  readonly peer: Peer
  readonly form: Form
  readonly addresses: readonly string[]
  readonly envelope: Uint8Array
}

function signedBytes(form: Form, payload: Uint8Array): Uint8Array {
  const { domain, type } = FORMS[form]
  return concatBytes(...[domain, type, payload].flatMap((part) => [encodeVarint(part.length), part]))
}

function encodePayload(peer: Peer, sequence: bigint | undefined, addresses: readonly Uint8Array[]): Uint8Array {
  return encodeFields({ 1: encodePeer(peer), 2: sequence, 3: addresses.map((bytes) => encodeFields({ 1: bytes })) })
}

function suits(form: Form, address: string): boolean {
  if (form === 'standard') return true
  return multiaddrOf(address)
    .getComponents()
    .every(({ name }) => LEGACY_PROTOCOLS.has(name))
}

function readAddress(form: Form, bytes: Uint8Array): string {
  const [text] = decodeAddresses([bytes])
  const sound = text !== undefined && sameBytes(multiaddrOf(text).bytes, bytes) && suits(form, text)
  if (sound) return text
  throw new Error(`it has an address that other clients could not read${text === undefined ? '' : `: ${text}`}`)
}

/** Checks that the peer that the record names has signed it, and that clients of its form can read it. */
export async function openPeerRecord(bytes: Uint8Array): Promise<PeerRecord> {
  if (bytes.length > MAX_ENVELOPE_BYTES) throw new Error(`it is over ${MAX_ENVELOPE_BYTES} bytes`)
  const fields = new Fields(bytes)
  const [key, type, payload, signature] = [1, 2, 3, 5].map((number) => fields.bytes(number))
  if (key === undefined || payload === undefined || signature === undefined) throw new Error('it is no signed envelope')
  const form = ALL_FORMS.find((each) => sameBytes(FORMS[each].type, type))
  if (form === undefined) throw new Error('its envelope holds something else')
  const { peer, publicKey } = decodePublicKey(key)
  if (!(await verify(publicKey, signedBytes(form, payload), signature))) throw new Error('its signature is wrong')

  const record = new Fields(payload)
  if (!sameBytes(record.bytes(1), encodePeer(peer))) throw new Error('it names another peer than its signer')
  const listed = record.list(3).map((address) => new Fields(address).bytes(1) ?? new Uint8Array())
  // What we would skip or read leniently, a stricter client might choke on.
  if (!sameBytes(payload, encodePayload(peer, record.integer(2), listed))) throw new Error('it has unknown fields')
  const envelope = encodeFields({ 1: publicKeyToProtobuf(publicKey), 2: type, 3: payload, 5: signature })
  return { peer, form, addresses: listed.map((address) => readAddress(form, address)), envelope }
}

/** Our own record in both forms, so that every client can read it, with as many of the addresses as fit. */
export function sealPeerRecords(key: PrivateKey, peer: Peer, all: readonly string[]): Promise<PeerRecord[]> {
  const seal = async (form: Form, addresses: string[]): Promise<PeerRecord> => {
    // Peer stores compare these numbers with those of identify's records, which js-libp2p counts in ms.
    const sequence = BigInt(form === 'standard' ? Date.now() : Math.floor(Date.now() / 1000))
    const listed = addresses.map((address) => multiaddrOf(address).bytes)
    const payload = encodePayload(peer, sequence, listed)
    const signature = await sign(key, signedBytes(form, payload))
    const envelope = encodeFields({
      1: publicKeyToProtobuf(key.publicKey),
      2: FORMS[form].type,
      3: payload,
      5: signature
    })
    const fits = envelope.length <= MAX_ENVELOPE_BYTES / 2 || addresses.length === 0
    return fits ? { peer, form, addresses, envelope } : await seal(form, addresses.slice(0, -1))
  }
  const suitable = (form: Form): string[] => all.filter((address) => suits(form, address))
  return Promise.all(ALL_FORMS.map((form) => seal(form, suitable(form))))
}
