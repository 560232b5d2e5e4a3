import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { sha256 } from '@noble/hashes/sha2.js'
import { bytesToHex, hexToBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import { type Datastore, Key as Path } from 'interface-datastore'
import type { Contact } from '../../can/index.ts'
import { keyFromBytes, keyToBytes } from '../../core/key.ts'
import { MAX_KEY_BYTES, MAX_TTL, MAX_VALUE_BYTES, MIN_TTL } from '../../core/limits.ts'
import { splitInstance, withInstance } from '../../core/slots.ts'
import { StorageError } from '../../errors.ts'
import type { Offer } from '../../provider/provider.ts'
import { decodeGrant } from '../../wire/grants.ts'
import { guardLevel } from './level.ts'

/** The version of all that is stored under /cup. docs/storage.md describes it. */
const FORMAT = 1
const FORMAT_PATH = '/cup/format'

/** Where the saved peers come from. */
export interface Origin {
  /** The last bootstrap addresses that the node was given. */
  readonly bootstrap: readonly string[]
  readonly epoch: number | undefined
}

export interface Saved {
  peers: Contact[]
  /** Versions up to 0.2 stored none. */
  origin?: Origin
  /** Whether an earlier incarnation has been in an overlay, if only alone. */
  joined: boolean
  /** No sequence number above this has been signed. */
  sequence: number
  /** By key, with its instance if it has one. */
  offers: Map<string, Offer>
}

function digest(bytes: Uint8Array): string {
  return bytesToHex(sha256(bytes))
}

/** Earlier versions skip the names of instances, as they do every name that they don't know. */
function offerName(id: string): string {
  const digests = splitInstance(id).map((part = '') => digest(keyToBytes(part)))
  return [digests.length > 1 ? '/instance' : '/provide', ...digests].join('/')
}

function demand(condition: boolean, problem: string): asserts condition {
  if (!condition) throw new Error(problem)
}

function checksum(json: string): string {
  return digest(utf8ToBytes(json)).slice(0, 8)
}

function seal(content: unknown): Uint8Array {
  const json = JSON.stringify(content)
  return utf8ToBytes(`${checksum(json)} ${json}`)
}

function unseal(bytes: Uint8Array): unknown {
  const text = new TextDecoder().decode(bytes)
  demand(text.slice(0, 9) === `${checksum(text.slice(9))} `, 'its checksum does not match')
  return JSON.parse(text.slice(9))
}

function readPeers(content: unknown): Contact[] {
  return (content as Array<{ id: string; addresses: string[] }>).map(({ id, addresses }) => ({
    peer: peerIdFromString(id).toString(),
    addresses: addresses.map((address) => multiaddr(address).toString()),
    zones: []
  }))
}

function readOrigin(content: unknown): Origin {
  const { bootstrap, epoch } = content as Origin
  demand(epoch === undefined || Number.isSafeInteger(epoch), 'its epoch is no number')
  return { bootstrap: bootstrap.map((address) => multiaddr(address).toString()), epoch }
}

/** Bytes are in hex. */
type StoredOffer = Record<'key', string> &
  Partial<Record<'value' | 'instance' | 'grant', string>> &
  Pick<Offer, 'ttl' | 'ephemeral' | 'catalog'>

function readOffer(content: unknown): [string, Offer] {
  const stored = content as StoredOffer
  const key = hexToBytes(stored.key)
  const value = stored.value === undefined ? undefined : hexToBytes(stored.value)
  demand(key.length > 0 && key.length <= MAX_KEY_BYTES && (value?.length ?? 0) <= MAX_VALUE_BYTES, 'it is over a limit')
  demand(Number.isInteger(stored.ttl) && stored.ttl >= MIN_TTL && stored.ttl <= MAX_TTL, 'its lifetime is out of range')
  const offer = {
    value,
    ttl: stored.ttl,
    ...(stored.ephemeral === true && { ephemeral: true }),
    ...(stored.catalog === true && { catalog: true }),
    ...(stored.grant !== undefined && { grant: decodeGrant(hexToBytes(stored.grant)) })
  }
  return [withInstance(keyFromBytes(key), stored.instance && keyFromBytes(hexToBytes(stored.instance))), offer]
}

/** What one node keeps in libp2p's datastore for one network. Writes are batched, and land in the order of the calls. */
export class Store {
  onFailure: ((cause: Error) => void) | undefined
  private readonly datastore: Datastore
  private readonly prefix: string
  private marked = false
  private changes = new Map<string, Uint8Array | undefined>()
  private next: Promise<void> | undefined
  private last: Promise<void> = Promise.resolve()

  constructor(datastore: Datastore, network: string) {
    guardLevel(datastore)
    this.datastore = datastore
    this.prefix = `/cup/${bytesToHex(utf8ToBytes(network))}`
  }

  /** Reads and checks everything, and writes nothing. */
  async load(): Promise<Saved> {
    try {
      return await this.readAll()
    } catch (cause) {
      if (cause instanceof StorageError) throw cause
      throw new StorageError(`Cannot read the datastore: ${(cause as Error).message}`, { cause })
    }
  }

  savePeers(peers: readonly Contact[], origin: Origin): Promise<void> {
    this.changes.set(`${this.prefix}/origin`, seal(origin))
    return this.write('/peers', seal(peers.map(({ peer, addresses }) => ({ id: peer, addresses }))))
  }

  saveSequence(sequence: number): Promise<void> {
    return this.write('/sequence', seal(sequence))
  }

  saveOffer(id: string, offer: Offer | undefined): Promise<void> {
    const [key, instance] = splitInstance(id)
    const content =
      offer &&
      seal({
        key: bytesToHex(keyToBytes(key)),
        value: offer.value && bytesToHex(offer.value),
        ttl: offer.ttl,
        ephemeral: offer.ephemeral || undefined,
        instance: instance && bytesToHex(keyToBytes(instance)),
        catalog: offer.catalog,
        grant: offer.grant && bytesToHex(offer.grant.bytes)
      })
    return this.write(offerName(id), offer?.persist === false ? undefined : content)
  }

  /** For a service that keeps a folder of its own. `undefined` deletes the record. */
  save(name: string, content: unknown): Promise<void> {
    return this.write(name, content === undefined ? undefined : seal(content))
  }

  /** A record for which `read` rejects counts as damaged. */
  readFolder(folder: string, read: (name: string, content: unknown) => Promise<void>): Promise<void> {
    return this.visit(folder, (name, bytes) => read(name, unseal(bytes)))
  }

  /** Waits for all writes so far, and gives those that failed one more try. */
  async flush(): Promise<void> {
    await this.last
    if (this.changes.size > 0) await this.commitSoon()
  }

  /** Writes what has failed so far, and something even if nothing of ours has. */
  retry(): Promise<void> {
    this.marked = false
    return this.commitSoon()
  }

  private async readAll(): Promise<Saved> {
    const saved: Saved = { peers: [], joined: false, sequence: 0, offers: new Map() }
    await this.checkFormat()
    await this.visit('/', (name, bytes) => this.read(saved, name, bytes))
    return saved
  }

  private async visit(folder: string, read: (name: string, bytes: Uint8Array) => unknown): Promise<void> {
    for await (const { key, value } of this.datastore.query({ prefix: this.prefix + folder })) {
      try {
        demand(this.marked, `${FORMAT_PATH} is missing`)
        await read(key.toString().slice(this.prefix.length), value)
      } catch (cause) {
        const advice = 'Restore the datastore from a backup, or delete that record to start without it'
        throw new StorageError(`The stored record ${key} is damaged: ${(cause as Error).message}. ${advice}.`, {
          cause
        })
      }
    }
  }

  private async checkFormat(): Promise<void> {
    const path = new Path(FORMAT_PATH)
    if (!(await this.datastore.has(path))) return
    const format = new TextDecoder().decode(await this.datastore.get(path))
    if (!/^[1-9]\d{0,8}$/.test(format)) {
      throw new StorageError(`The stored record ${FORMAT_PATH} is damaged: it holds no version number.`)
    }
    if (Number(format) > FORMAT) {
      throw new StorageError(
        `The datastore has CUP format ${format}, and this version of libp2p-cup reads up to ${FORMAT}. Upgrade libp2p-cup.`
      )
    }
    this.marked = true
  }

  private read(saved: Saved, name: string, bytes: Uint8Array): void {
    if (name === '/peers') {
      saved.peers = readPeers(unseal(bytes))
      saved.joined = true
    } else if (name === '/origin') {
      saved.origin = readOrigin(unseal(bytes))
    } else if (name === '/sequence') {
      saved.sequence = unseal(bytes) as number
      demand(Number.isSafeInteger(saved.sequence), 'it holds no sequence number')
    } else if (/^\/(provide|instance)\//.test(name)) {
      const [key, offer] = readOffer(unseal(bytes))
      // Under any other name, a withdrawal would never delete it.
      demand(name === offerName(key), 'it holds another key')
      saved.offers.set(key, offer)
    }
  }

  private write(name: string, content: Uint8Array | undefined): Promise<void> {
    this.changes.set(this.prefix + name, content)
    return this.commitSoon()
  }

  private commitSoon(): Promise<void> {
    if (this.next === undefined) {
      this.next = this.last.then(() => this.commit())
      this.last = this.next.catch(() => {})
    }
    return this.next
  }

  private async commit(): Promise<void> {
    const { changes } = this
    this.changes = new Map()
    this.next = undefined
    try {
      if (!this.marked) await this.datastore.put(new Path(FORMAT_PATH), utf8ToBytes(String(FORMAT)))
      this.marked = true
      const batch = this.datastore.batch()
      for (const [path, content] of changes) {
        if (content === undefined) batch.delete(new Path(path, false))
        else batch.put(new Path(path, false), content)
      }
      await batch.commit()
    } catch (cause) {
      // They go with the next write, unless something newer has been asked for.
      for (const [path, content] of this.changes) changes.set(path, content)
      this.changes = changes
      this.onFailure?.(cause as Error)
      throw new StorageError(`Cannot write to the datastore: ${(cause as Error).message}`, { cause })
    }
  }
}
