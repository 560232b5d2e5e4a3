/** The messages of `/rendezvous/1.0.0`: https://github.com/libp2p/specs/blob/master/rendezvous/README.md */
import { encodeFields, Fields } from './fields.ts'

const TYPE = { register: 0, registerResponse: 1, unregister: 2, discover: 3, discoverResponse: 4 }

const STATUS = {
  OK: 0,
  E_INVALID_NAMESPACE: 100,
  E_INVALID_SIGNED_PEER_RECORD: 101,
  E_INVALID_TTL: 102,
  E_INVALID_COOKIE: 103,
  E_NOT_AUTHORIZED: 200,
  E_INTERNAL_ERROR: 300,
  E_UNAVAILABLE: 400
}

/** A request that is answered with a status other than OK. */
export class StatusError extends Error {
  override name = 'StatusError'
  readonly status: keyof typeof STATUS

  constructor(status: StatusError['status'], message: string) {
    super(message)
    this.status = status
  }
}

/** A `namespace` is `undefined` if it is not UTF-8. Absent fields are empty or 0, since clients send either. */
export type Request = { namespace: string | undefined } & (
  | { type: 'register'; envelope: Uint8Array; seconds: number }
  | { type: 'unregister'; id: Uint8Array }
  | { type: 'discover'; limit: number; cookie: Uint8Array }
)

export interface Page {
  readonly registrations: ReadonlyArray<{ namespace: string; envelope: Uint8Array; seconds: number }>
  readonly cookie: Uint8Array
}

/** Throws on anything but a request. */
export function decodeRequest(bytes: Uint8Array): Request {
  const message = new Fields(bytes)
  const type = Number(message.integer(1) ?? TYPE.register)
  // Each type's body is the field whose number is two higher.
  const body = new Fields(message.bytes(type + 2))
  const namespace = body.text(1)
  const number = (field: number): number => Number(body.integer(field) ?? 0)
  const data = (field: number): Uint8Array => body.bytes(field) ?? new Uint8Array()
  if (type === TYPE.register) return { type: 'register', namespace, envelope: data(2), seconds: number(3) }
  if (type === TYPE.unregister) return { type: 'unregister', namespace, id: data(2) }
  if (type === TYPE.discover) return { type: 'discover', namespace, limit: number(2), cookie: data(3) }
  throw new Error(`a message of type ${type} is no request`)
}

export function encodeRegistered(seconds: number): Uint8Array {
  return encodeFields({ 1: TYPE.registerResponse, 3: encodeFields({ 1: STATUS.OK, 3: seconds }) })
}

export function encodePage({ registrations, cookie }: Page): Uint8Array {
  const each = registrations.map(({ namespace, envelope, seconds }) =>
    encodeFields({ 1: namespace, 2: envelope, 3: seconds })
  )
  return encodeFields({ 1: TYPE.discoverResponse, 6: encodeFields({ 1: each, 2: cookie, 3: STATUS.OK }) })
}

export function encodeRefusal(request: 'register' | 'discover', { status, message }: StatusError): Uint8Array {
  return request === 'register'
    ? encodeFields({ 1: TYPE.registerResponse, 3: encodeFields({ 1: STATUS[status], 2: message }) })
    : encodeFields({ 1: TYPE.discoverResponse, 6: encodeFields({ 3: STATUS[status], 4: message }) })
}
