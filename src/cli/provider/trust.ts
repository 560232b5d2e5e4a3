/** Which certificates an `https` check trusts. By itself, Node ignores those that the system's operator has added. */
import { readFileSync } from 'node:fs'
import tls from 'node:tls'

/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep them. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem'
]

function readBundle(path: string | undefined): string[] {
  try {
    return path === undefined ? [] : [readFileSync(path, 'utf8')]
  } catch {
    return []
  }
}

/** Node's own certificates, those of `NODE_EXTRA_CA_CERTS`, and the system's. */
export function systemTrust(): tls.SecureContext {
  const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env
  // Before version 22.15, Node has no call that reads the system's store.
  const ca =
    typeof tls.getCACertificates === 'function'
      ? [...tls.getCACertificates('default'), ...tls.getCACertificates('system')]
      : [...tls.rootCertificates, ...[NODE_EXTRA_CA_CERTS, SSL_CERT_FILE, ...BUNDLES].flatMap(readBundle)]
  return tls.createSecureContext({ ca })
}
