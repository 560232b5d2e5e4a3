import type { PrivateKey, PublicKey } from '@libp2p/interface'

/** Ed25519 is synchronous in Node, and a promise there would cost more than the rest of a hop. */
export type Eventually<T> = T | Promise<T>

export function andThen<T, U>(value: Eventually<T>, next: (value: T) => Eventually<U>): Eventually<U> {
  return value instanceof Promise ? value.then(next) : next(value)
}

interface Sodium {
  crypto_sign_detached(signature: Uint8Array, message: Uint8Array, secretKey: Uint8Array): void
  crypto_sign_verify_detached(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean
}

const ED25519_BYTES = 64

/**
 * libsodium does Ed25519 several times as fast as libp2p's keys, and every hop checks a signature. It is an optional
 * dependency, and is looked for at run time so that a browser's bundler never sees it.
 */
function loadSodium(): Sodium | undefined {
  try {
    return globalThis.process.getBuiltinModule('node:module').createRequire(import.meta.url)('sodium-native')
  } catch {
    return undefined
  }
}

const sodium = loadSodium()

export type SigningKey = Pick<PrivateKey, 'publicKey' | 'sign'> & Partial<Pick<PrivateKey, 'type' | 'raw'>>

export function sign(key: SigningKey, message: Uint8Array): Eventually<Uint8Array> {
  if (sodium === undefined || key.type !== 'Ed25519' || key.raw?.length !== ED25519_BYTES) return key.sign(message)
  const signature = new Uint8Array(ED25519_BYTES)
  sodium.crypto_sign_detached(signature, message, key.raw)
  return signature
}

export function verify(key: PublicKey, message: Uint8Array, signature: Uint8Array): Eventually<boolean> {
  try {
    const native = key.type === 'Ed25519' && signature.length === ED25519_BYTES ? sodium : undefined
    // libsodium is stricter about odd keys. Its "no" is checked again, so that nodes with and without it agree.
    const valid = native?.crypto_sign_verify_detached(signature, message, key.raw) || key.verify(message, signature)
    return valid instanceof Promise ? valid.catch(() => false) : valid
  } catch {
    // A signature of the wrong length throws.
    return false
  }
}
