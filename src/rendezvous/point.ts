/** Serves `/rendezvous/1.0.0`. */
import type { Connection, Logger, PeerId, Stream } from '@libp2p/interface'
import { lpStream } from '@libp2p/utils'
import { sameBytes } from '../core/entry.ts'
import { MAX_TTL } from '../core/limits.ts'
import { LimitError } from '../errors.ts'
import { printable } from '../wire/checks.ts'
import { inTime, pause } from './deadline.ts'
import { decodeRequest, encodePage, encodeRefusal, encodeRegistered, type Request, StatusError } from './messages.ts'
import { Cookies, formFor, nextPage } from './pages.ts'
import { type Form, openPeerRecord, type PeerRecord } from './peer-record.ts'
import { PeerLimitError, type Registry } from './registry.ts'
import { isNamespace, MAX_NAMESPACE_BYTES } from './report.ts'

export const PROTOCOL = '/rendezvous/1.0.0'
export const DEFAULT_TTL = 2 * 60 * 60_000
/** The longest that the specification lets a peer ask for. It is granted no longer than an entry can outlive its point. */
const MAX_ASKED_SECONDS = 72 * 60 * 60

/** As many as rust-libp2p's client opens at once. */
export const STREAMS_A_CONNECTION = 100
const MAX_STREAMS = 4096
const MAX_REQUEST_BYTES = 8192
/** Requests that wait their turn on one stream. */
const MAX_BUFFERED_BYTES = 32 * 1024
/** Of all the replies that their askers have not taken yet. */
const MAX_UNREAD_BYTES = 64 * 2 ** 20
/** For a request to arrive, and for a reply to be taken. */
const STREAM_TIMEOUT = 30_000

export interface PointSettings {
  readonly minTtl: number
  allowPeer(peer: PeerId, namespace: string): boolean | Promise<boolean>
}

function toStatus(error: unknown): StatusError {
  if (error instanceof StatusError) return error
  const { name, message } = error instanceof Error ? error : new Error(String(error))
  if (error instanceof PeerLimitError) return new StatusError('E_NOT_AUTHORIZED', message)
  const passing =
    /^(Unavailable|Limit|Rejected|NotStarted|Join|ClockSkew|NetworkMismatch|DuplicateIdentity)Error$/.test(name)
  return new StatusError(
    passing ? 'E_UNAVAILABLE' : 'E_INTERNAL_ERROR',
    passing ? message : `The point failed: ${name}`
  )
}

/** Nothing in a request says which records its sender reads. But rust-libp2p closes its side at once, and others wait. */
async function guessForm(stream: Stream): Promise<Form> {
  for (let waits = 0; waits < 5 && stream.remoteWriteStatus === 'writable'; waits++) await pause()
  return stream.remoteWriteStatus === 'writable' ? 'standard' : 'legacy'
}

export class Point {
  private readonly registry: Registry
  private readonly settings: PointSettings
  private readonly log: Logger
  private readonly cookies = new Cookies()
  private streams = 0
  private unread = 0

  constructor(registry: Registry, settings: PointSettings, log: Logger) {
    this.registry = registry
    this.settings = settings
    this.log = log
  }

  /** Answers a stream's requests in order, until its peer has no more. */
  readonly handle = async (stream: Stream, { remotePeer }: Connection): Promise<void> => {
    if (this.streams >= MAX_STREAMS) return stream.abort(new LimitError(`${MAX_STREAMS} streams are open already`))
    const frames = lpStream(stream, { maxDataLength: MAX_REQUEST_BYTES, maxBufferSize: MAX_BUFFERED_BYTES })
    let timer: ReturnType<typeof setTimeout> | undefined
    const wait = (): void => {
      clearTimeout(timer)
      timer = setTimeout(() => stream.abort(new Error('the peer has stalled')), STREAM_TIMEOUT)
    }
    this.streams++
    try {
      for (wait(); ; wait()) {
        const request = decodeRequest((await frames.read()).subarray())
        wait()
        const reply = await this.answer(request, remotePeer, stream)
        if (reply === undefined) continue
        this.unread += reply.length
        await frames.write(reply).finally(() => (this.unread -= reply.length))
      }
    } catch (error) {
      if ((error as Error).name === 'UnexpectedEOFError') await stream.close().catch(() => {})
      else stream.abort(error as Error)
    } finally {
      clearTimeout(timer)
      this.streams--
    }
  }

  private async answer(request: Request, peer: PeerId, stream: Stream): Promise<Uint8Array | undefined> {
    try {
      return await inTime(undefined, async (signal) => {
        const namespace = await this.admit(request, peer)
        if (request.type === 'register') return await this.register(namespace, request, peer, signal)
        if (request.type === 'discover') return await this.discover(namespace, request, peer, stream, signal)
        if (request.id.length > 0 && !sameBytes(request.id, peer.toMultihash().bytes)) {
          throw new StatusError('E_NOT_AUTHORIZED', 'A peer can unregister only itself')
        }
        return void (await this.registry.unregister(namespace, `${peer}`, signal))
      }).then((reply) => (reply === undefined ? reply : this.sendable(reply)))
    } catch (error) {
      this.log('refused %s from %p: %s', request.type, peer, printable(String(error)))
      return request.type === 'unregister' ? undefined : encodeRefusal(request.type, toStatus(error))
    }
  }

  private sendable(reply: Uint8Array): Uint8Array {
    if (reply.length < MAX_REQUEST_BYTES || this.unread + reply.length <= MAX_UNREAD_BYTES) return reply
    throw new LimitError('Too many replies are still unread')
  }

  private async admit({ type, namespace }: Request, peer: PeerId): Promise<string> {
    if (!isNamespace(namespace) && !(type === 'discover' && namespace === '')) {
      throw new StatusError('E_INVALID_NAMESPACE', `A namespace has 1 to ${MAX_NAMESPACE_BYTES} bytes of UTF-8`)
    }
    // A peer that is no longer welcome may still leave.
    if (type === 'unregister' || (await this.settings.allowPeer(peer, namespace))) return namespace
    throw new StatusError('E_NOT_AUTHORIZED', 'This point does not serve you in this namespace')
  }

  private async register(
    namespace: string,
    { envelope, seconds }: Request & { type: 'register' },
    peer: PeerId,
    signal: AbortSignal
  ): Promise<Uint8Array> {
    const { minTtl } = this.settings
    const asked = seconds === 0 ? Math.max(DEFAULT_TTL, minTtl) : seconds * 1000
    if (asked < minTtl || seconds > MAX_ASKED_SECONDS) {
      throw new StatusError('E_INVALID_TTL', `A lifetime is from ${minTtl / 1000} to ${MAX_ASKED_SECONDS} seconds`)
    }
    const records = async (): Promise<PeerRecord[]> => {
      const record = await openPeerRecord(envelope).catch(({ message }: Error) => {
        throw new StatusError('E_INVALID_SIGNED_PEER_RECORD', `The signed peer record is not valid: ${message}`)
      })
      if (record.peer !== `${peer}`) throw new StatusError('E_NOT_AUTHORIZED', 'A peer can register only itself')
      return [record]
    }
    const ttl = Math.min(asked, MAX_TTL)
    await this.registry.register({ namespace, peer: `${peer}`, ttl, records }, signal)
    return encodeRegistered(Math.floor(ttl / 1000))
  }

  private async discover(
    namespace: string,
    { limit, cookie }: Request & { type: 'discover' },
    peer: PeerId,
    stream: Stream,
    signal: AbortSignal
  ): Promise<Uint8Array> {
    const { registry, cookies } = this
    const after = cookies.positionOf(namespace, cookie)
    const views =
      namespace === '' ? await registry.readAll(signal) : [await registry.read(namespace, `${peer}`, signal)]
    const form = formFor(`${peer}`, views) ?? (await guessForm(stream))
    await Promise.all(views.map((view) => view.current(signal)))
    const { registrations, position } = nextPage(views, { form, after, limit })
    return encodePage({ registrations, cookie: cookies.make(namespace, position) })
  }
}
